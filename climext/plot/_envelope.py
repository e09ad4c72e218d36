"""Pointwise limits around an estimate, which may be far wider than what they surround."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from climext._kernels.jit import Floats
from climext.plot import _style, _text

_FAR = 1e3


def band(ax: Axes, x: Floats, limits: Floats, level: float | None, noun: str) -> list[Artist]:
    """Shade between the two rows of `limits`. Returns the legend's entry, if there is a band."""
    finite = limits[np.isfinite(limits)]
    if not finite.size:
        return []
    # An infinite limit runs off the axes; matplotlib would leave a hole.
    far = _FAR * (np.ptp(finite) or 1)
    lower, upper = np.clip(limits, finite.min() - far, finite.max() + far)
    name = f"{100 * level:g} % {noun}" if level else noun
    return [ax.fill_between(x, lower, upper, color=_style.BLUE, alpha=0.18, lw=0, label=name)]


def keep_in_view(ax: Axes, shown: Floats, limits: Floats, room: float) -> None:
    """Show all of `shown`, and the limits up to `room` times its range beyond it."""
    shown = shown[np.isfinite(shown)]
    if not shown.size or not (span := np.ptp(shown)):
        return
    both = np.append(shown, limits[~np.isnan(limits)])
    low = max(both.min(), shown.min() - room * span)
    high = min(both.max(), shown.max() + room * span)
    ax.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))


def label(name: str, like: xr.DataArray) -> str:
    """`name`, with the units of `like`."""
    return _text.axis_label(like.assign_attrs(long_name=name))
