"""The estimates of a whole attribution study, one above the other."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from climext._core import results
from climext._core.docstrings import documented
from climext.plot import _canvas, _labels, _style

_COLOURS = {"observation": _style.BLUE, "model": _style.VERMILION, "synthesis": _style.INK}
_GROUPS = {"observations": "observation", "models": "model", "synthesis": "synthesis"}
_LOOKS: list[dict[str, Any]] = [
    {"lw": 1.3, "marker": "o", "ms": 4, "markevery": [1]},
    {"lw": 3.5, "marker": "D", "ms": 7, "markevery": [1], "solid_capstyle": "butt"},
]


@documented()
def forest(result: xr.Dataset, *, future: bool = False, ax: Axes | None = None) -> list[Line2D]:
    """The change in intensity of each observed record and each model used, and their synthesis.

    Parameters
    ----------
    result : xarray.Dataset
        Of `climext.synthesize`.
    future : bool
        Draw the change that is to come, which only the models have.

    Returns
    -------
    list of matplotlib.lines.Line2D
        The 95 % interval of each row, from the top, with its estimate as a mark.

    Examples
    --------
    >>> import numpy as np, xarray as xr, climext
    >>> from matplotlib.figure import Figure
    >>> gmst = xr.DataArray(np.linspace(0, 1.3, 100), {"year": np.arange(1926, 2026)})
    >>> era5, run = (2 * gmst + x for x in np.random.default_rng(1).gumbel(size=(2, 100)))
    >>> study = climext.synthesize({"ERA5": era5}, gmst, {"a": (run, gmst)}, event=2025, warming=1)
    >>> len(climext.plot.forest(study, ax=Figure().subplots()))
    5
    """
    name = "future_intensity_change" if future else "intensity_change"
    results.require(result, (name, "kind", "included"), "synthesize" + " with future=" * future)
    table = result[[name, f"{name}_lower", f"{name}_upper", "kind", "included"]].to_dataframe()
    table = table[table["included"].eq(True) & table[name].notnull()]
    # Each combination follows the rows that it is of. The future's synthesis is that of the models.
    groups = table["kind"].where(table["kind"] != "combination", table.index.map(_GROUPS))
    ax, lines, ticks, y = _canvas.one_axes(ax, (7, 1.1 + 0.21 * len(table))), [], {}, 0.0
    for group, colour in list(_COLOURS.items())[: 2 if future else 3]:
        for source, row in table[groups == group].iterrows():
            is_combined = row["kind"] == "combination"
            x = row[[f"{name}_lower", name, f"{name}_upper"]].to_numpy(float)
            lines += ax.plot(x, np.full(3, y), color=colour, **_LOOKS[is_combined])
            ticks[y] = str(source).capitalize() if is_combined else _labels.one_line(source, 40)
            y -= 1.6 if is_combined else 1
    ax.set_yticks(list(ticks), list(ticks.values()), fontsize="small", **_labels.LITERAL)
    for label, line in zip(ax.get_yticklabels(), lines, strict=True):
        label.set_fontweight("bold" if line.get_marker() == "D" else "normal")
    ax.set_ylim(y + 0.6, 1)
    ax.axvline(0, color=_style.GREY, lw=0.8, zorder=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x", color=_style.FAINT, linewidth=0.6)
    what = "change in intensity" + " to come" * future
    ax.set_xlabel(_labels.label_like(what, result[name]), **_labels.LITERAL)
    return lines
