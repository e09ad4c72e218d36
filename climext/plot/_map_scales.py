"""Choose the colour scale that suits each variable of a map."""

import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from climext._core.inputs import QUANTILES, RUN_LENGTHS
from climext._kernels.jit import Floats
from climext.plot import _labels, _style
from climext.plot._style import Scale, colour_map

_MOST_CLASSES = 20
_TRUE_OR_FALSE = ("well_specified", "rejected", "trend_rejected", "overall_rejected")
_CHANGES = {"theta_change": "change in θ"} | dict.fromkeys(
    ["slope", "trend_slope", "overall_slope"], "change in θ per decade"
)
# These say which part of a study a variable is from, and not what it measures.
_PREFIXES = re.compile("^((record|averaged|curve|corrected|smooth|chosen|true|mean|worst)_)+")


@dataclass(frozen=True)
class Classes(Scale):
    """A colour for each of a few values, which are the `ticks`."""

    names: Sequence[str] = ()


def scale_for(da: xr.DataArray) -> Scale:
    """Return the scale for a variable, by its name and its values."""
    name, label = _PREFIXES.sub("", str(da.name)), _labels.axis_label(da)
    values = da.to_numpy().astype(float)
    values = values[np.isfinite(values)]
    is_share = da.attrs.get("units") == "1" and np.all((values >= 0) & (values <= 1))
    if name == "theta":
        is_corrected = any(word in str(da.name) for word in ("corrected", "averaged", "curve"))
        label = "corrected extremal index θ̃" if is_corrected else _style.THETA_LABEL
    if name == "theta" or (name in ("lower", "upper") and is_share):
        return _of_theta(label, values)
    if name == "statistic":
        scale = _style.statistic_scale()
        return scale if da.name == name else replace(scale, label=label)
    # Masking turns true and false into floats.
    if da.dtype == bool or name in _TRUE_OR_FALSE:
        return _yes_or_no(label, is_good=name != "rejected")
    if name in ("q", "k"):
        usual = QUANTILES if name == "q" else RUN_LENGTHS
        levels = np.union1d(usual, values.round(6))
        return _classes(_labels.parameter_label(da.rename(name)), levels)
    if name == "status":
        return _classes(label, np.union1d([0], values))
    if "probability_ratio" in name:
        return _about_one(label, values)
    if name.endswith(("change", "slope")):
        # Red is for more clustering, which is a falling θ, and for higher extremes.
        colours = "RdBu" if name in _CHANGES else "RdBu_r"
        return _about_zero(_CHANGES.get(name, label), values, colours)
    if name.startswith("share_") or name in ("p_value", "p_adjusted"):
        colours = "YlOrBr" if name.startswith("share_") else "YlOrBr_r"
        return Scale(label, colour_map(colours), Normalize(0, 1), (0, 0.2, 0.4, 0.6, 0.8, 1))
    return _spanning(label, values)


def add_colorbar(ax: Axes, scale: Scale) -> None:
    """Add a bar as tall as the map, which may be shorter than its slot in the figure."""
    bar = ax.figure.colorbar(
        ScalarMappable(scale.norm, scale.cmap),
        cax=ax.inset_axes((1.025, 0, 0.03, 1)),
        extend=scale.extend,
    )
    bar.set_label(_balanced(scale.label), **_labels.LITERAL)
    if isinstance(scale, Classes) and isinstance(scale.norm, BoundaryNorm):
        borders = scale.norm.boundaries
        bar.set_ticks(list((borders[1:] + borders[:-1]) / 2), labels=scale.names)
        bar.ax.tick_params(which="both", length=0)
    elif scale.ticks:
        bar.set_ticks(scale.ticks, labels=[f"{tick:.4g}" for tick in scale.ticks])
    else:
        bar.ax.ticklabel_format(useOffset=False)


def _balanced(label: str) -> str:
    """Rewrap a label of several lines into two of similar length."""
    return label if "\n" not in label else textwrap.fill(label, len(label) // 2 + 8)


def _yes_or_no(label: str, *, is_good: bool) -> Scale:
    """Return two colours, with red for the bad answer."""
    colours = [_style.VERMILION, "#C6DBEF"][:: 1 if is_good else -1]
    cmap = colour_map(ListedColormap(colours))
    return Classes(label, cmap, BoundaryNorm([-0.5, 0.5, 1.5], 2), (0, 1), names=("no", "yes"))


def _classes(label: str, levels: Floats) -> Scale:
    """Return a colour for each level, or a continuous scale if there are too many."""
    if len(levels) > _MOST_CLASSES:
        return _spanning(label, levels)
    borders = [levels[0] - 1, *(levels[1:] + levels[:-1]) / 2, levels[-1] + 1]
    colours = mpl.colormaps["YlGnBu"](np.linspace(0.06, 1, len(levels)))
    cmap = colour_map(ListedColormap(colours))
    names = [f"{level:g}" for level in levels]
    return Classes(label, cmap, BoundaryNorm(borders, len(levels)), tuple(levels), names=names)


def _of_theta(label: str, values: Floats) -> Scale:
    """Return a scale over the middle 96 % of θ, at least 0.2 wide so as not to inflate noise."""
    ends = np.quantile(values, [0.02, 0.98]) if values.size else np.array([0.0, 1.0])
    low = float(np.clip(np.floor(20 * ends[0]) / 20, 0, 0.8))
    high = float(np.clip(np.ceil(20 * ends[1]) / 20, low + 0.2, 1))
    extend = "max" if np.any(values > high) else "neither"
    if np.any(values < low):
        extend = "both" if extend == "max" else "min"
    return Scale(label, colour_map("viridis"), Normalize(low, high), (), extend)


def _about_one(label: str, values: Floats) -> Scale:
    """Return a logarithmic scale around 1, out to a factor of at most 1,000."""
    far = np.abs(np.log10(values[values > 0])).max(initial=0.1)
    limit = 10 ** min(math.ceil(far), 3)
    ticks = tuple(np.geomspace(1 / limit, limit, 2 * round(math.log10(limit)) + 1))
    return Scale(label, colour_map("RdBu_r"), LogNorm(1 / limit, limit), ticks, "both")


def _about_zero(label: str, values: Floats, colours: str) -> Scale:
    """Return a scale that is symmetric around 0, and ignores the largest 1 % of values."""
    size = abs(values) if values.any() else np.array([0.1])
    usual = np.quantile(size, 0.99, method="higher") or size.max()
    limit = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, usual)[-1]
    extend = "both" if size.max() > limit else "neither"
    ticks = tuple(np.linspace(-limit, limit, 5))
    return Scale(label, colour_map(colours), Normalize(-limit, limit), ticks, extend)


def _spanning(label: str, values: Floats) -> Scale:
    """Return a scale from the lowest value to the highest."""
    low, high = (values.min(), values.max()) if values.size else (0, 1)
    margin = 0.5 if low == high else 0
    return Scale(label, colour_map("plasma"), Normalize(low - margin, high + margin), ())
