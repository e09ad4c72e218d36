"""The marks on a map where the model is rejected."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from climext._kernels.jit import Floats
from climext.plot import _map_frame, _style
from climext.plot._places import Places

_MOST_DOTS_ACROSS = 72


def draw(ax: Axes, places: Places, rejected: Floats) -> None:
    """A dot on each rejected cell. Where cells are finer than dots, a dot stands for a block."""
    step = block_size(places)
    x, y, share = (_block_means(own, step) for own in (places.x, places.y, rejected))
    if places.kind == "points":
        diameter = max(0.45 * point_size(ax, places), 4)
    else:
        spacing = _map_frame.drawn_width(ax, places) / share.shape[1]
        diameter = float(np.clip(0.55 * spacing, 1.5, 7))
    # The area shows the share, but one rejected cell in hundreds must still be seen.
    marked = share > 0
    area = diameter**2 * np.maximum(share[marked], 0.2)
    dots = ax.scatter(x[marked], y[marked], area, _style.INK, **_map_frame.placing(ax))
    # A light rim makes them show on dark colours too.
    dots.set(edgecolor="white", linewidth=np.sqrt(area) / 8, gid="rejected", zorder=4)


def handle(places: Places, count: int, total: int, level: float | None, verdict: str) -> Line2D:
    rate = f"FDR {100 * level:g} %" if level else "the FDR"
    note = "; larger dot, larger share" if count and block_size(places) > 1 else ""
    label = f"{verdict} at {rate} ({f'{count:,} of {total:,}' if count else 'none'}{note})"
    return Line2D([], [], label=label, marker="o", ls="none", mfc=_style.INK, mec="white", mew=0.6)


def point_size(ax: Axes, places: Places) -> float:
    """The diameter of a station, in points."""
    spacing = _map_frame.drawn_width(ax, places) / math.sqrt(places.x.size)
    return float(np.clip(0.55 * spacing, 1.5, 13))


def block_size(places: Places) -> int:
    return 1 if places.kind == "points" else math.ceil(max(places.x.shape) / _MOST_DOTS_ACROSS)


def _block_means(values: Floats, step: int) -> Floats:
    for axis, size in enumerate(values.shape):
        starts = np.arange(0, size, step)
        sums = np.add.reduceat(values, starts, axis=axis).swapaxes(axis, -1)
        values = (sums / np.diff(starts, append=size)).swapaxes(axis, -1)
    return values
