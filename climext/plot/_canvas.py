"""The axes to draw on, and the place of titles and legends. Only this module may touch pyplot."""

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
    if ax is None:
        return new_figure(size).add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax= must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def given_axes(ax: AxesLike | None) -> list[Axes] | None:
    if ax is None:
        return None
    axes = list(np.ravel(np.asarray(ax, object)))
    if not axes or not all(isinstance(one, Axes) for one in axes):
        raise InputError("ax= must be a matplotlib Axes, or a sequence with one for each year.")
    return axes


def new_panels(count: int, size: Size, projection: str | None = None) -> list[Axes]:
    """A figure of `count` panels, each of `size` inches if there are several."""
    rows = math.ceil(count / 4)
    columns = math.ceil(count / rows)
    whole = (columns * size[0] + 1.2, rows * size[1] + 1) if count > 1 else (6.4, 4.8)
    figure = new_figure(whole)
    return [figure.add_subplot(rows, columns, i + 1, projection=projection) for i in range(count)]


def is_on_rim(ax: Axes, axes: Sequence[Axes]) -> tuple[bool, bool]:
    """Whether none of `axes` lies below `ax`, and whether none lies to its left."""
    own = ax.get_subplotspec()
    if own is None:
        return True, True
    specs = [other.get_subplotspec() for other in axes]
    grid = [spec for spec in specs if spec and spec.get_gridspec() is own.get_gridspec()]
    return (
        not any(s.colspan == own.colspan and s.rowspan.start > own.rowspan.start for s in grid),
        not any(s.rowspan == own.rowspan and s.colspan.start < own.colspan.start for s in grid),
    )


def head(ax: Axes, title: str, handles: Sequence[Artist], adds: bool = False) -> None:
    """A title, and under it a legend that hides no data. One that `adds` keeps earlier entries."""
    if adds and (earlier := ax.get_legend()):
        named = {own.get_label(): own for own in (*earlier.legend_handles, *handles) if own}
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
    if handles:
        axes[0].figure.legend(
            handles=handles, loc="outside lower center", ncols=len(handles), **_KEY
        )


def new_figure(size: Size) -> Figure:
    from matplotlib import pyplot  # picks a backend, which a caller with `ax` may not want

    return pyplot.figure(figsize=size, layout="constrained")
