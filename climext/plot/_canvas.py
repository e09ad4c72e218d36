"""Make or check the axes, and place titles and legends. Only this module may use pyplot."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from climext._core.errors import InputError
from climext.plot._labels import LITERAL

AxesLike = Axes | Sequence[Axes] | NDArray[Any]
Size = tuple[float, float]

_KEY: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 1.4}


def one_axes(ax: Axes | None, size: Size) -> Axes:
    """Return the given axes, or those of a new figure of `size` inches."""
    if ax is None:
        return new_figure(size).add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax= must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def given_axes(ax: AxesLike | None) -> list[Axes] | None:
    """Return the given axes as a flat list, or None if there are none."""
    if ax is None:
        return None
    axes = list(np.ravel(np.asarray(ax, object)))
    if not axes or not all(isinstance(one, Axes) for one in axes):
        raise InputError("ax= must be a matplotlib Axes, or a sequence with one for each year.")
    return axes


def new_panels(count: int, size: Size, projection: str | None = None) -> list[Axes]:
    """Return the axes of a new figure of `count` panels, each of `size` inches if several."""
    rows = math.ceil(count / 4)
    columns = math.ceil(count / rows)
    whole = (columns * size[0] + 1.2, rows * size[1] + 1) if count > 1 else (6.4, 4.8)
    figure = new_figure(whole)
    return [figure.add_subplot(rows, columns, i + 1, projection=projection) for i in range(count)]


def is_on_rim(ax: Axes, axes: Sequence[Axes]) -> tuple[bool, bool]:
    """Return whether `ax` is the lowest of `axes` in its column, and the leftmost in its row."""
    here = ax.get_subplotspec()
    if here is None:
        return True, True
    specs = [other.get_subplotspec() for other in axes]
    grid = [spec for spec in specs if spec and spec.get_gridspec() is here.get_gridspec()]
    return (
        not any(s.colspan == here.colspan and s.rowspan.start > here.rowspan.start for s in grid),
        not any(s.rowspan == here.rowspan and s.colspan.start < here.colspan.start for s in grid),
    )


def head(ax: Axes, title: str, handles: Sequence[Artist], adds: bool = False) -> None:
    """Set the title, with the legend below it and above the data.

    With `adds`, the entries of an earlier legend are kept.
    """
    if adds and (earlier := ax.get_legend()):
        named = {one.get_label(): one for one in (*earlier.legend_handles, *handles) if one}
        handles = list(named.values())
    columns = len(handles) if len(handles) <= 3 else min(math.ceil(len(handles) / 2), 3)
    rows = math.ceil(len(handles) / columns) if handles else 0
    ax.set_title(title, pad=8 + 14 * rows, **LITERAL)
    if not handles:
        return
    legend = ax.legend(
        handles=handles,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        borderaxespad=0.1,
        ncols=columns,
        **_KEY,
    )
    for text in legend.get_texts():
        text.set(**LITERAL)


def shared_legend(axes: Sequence[Axes], handles: Sequence[Artist]) -> None:
    """Put one legend for all `axes` at the bottom of their figure."""
    if handles:
        axes[0].figure.legend(
            handles=handles, loc="outside lower center", ncols=len(handles), **_KEY
        )


def new_figure(size: Size) -> Figure:
    """Return a new pyplot figure of `size` inches."""
    from matplotlib import pyplot  # picks a backend, which a caller with `ax` may not want

    return pyplot.figure(figsize=size, layout="constrained")
