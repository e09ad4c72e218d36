"""Plot the generalized Pareto fit against the threshold."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from climext._core import results
from climext._core.docstrings import documented
from climext._core.errors import InputError
from climext.plot import _canvas, _cube, _labels, _picking, _style
from climext.plot._statistic import surface

_QUANTITIES = {"mean_excess": "mean excess", "modified_scale": "modified scale", "shape": "shape ξ"}
_STABILITY_NAMES = tuple(name + end for name in _QUANTITIES for end in ("", "_lower", "_upper"))
_MOST_WINDOWS = 6


@documented()
@_picking.migrating
def stability(
    result: xr.Dataset,
    *,
    test: xr.Dataset | None = None,
    color: str | None = None,
    label: str | None = None,
    ax: _canvas.AxesLike | None = None,
) -> list[Line2D]:
    """Plot the mean excess, modified scale and shape against the threshold.

    Above a good threshold the mean excess is linear, and the other two are constant.

    Parameters
    ----------
    result : xarray.Dataset
        Of `pot.stability`. Each window gets a row, up to six.
    test : xarray.Dataset
        Of `kgaps.test`, or of `sliding_test` in the same windows, to add T to each row.
    ax : sequence of matplotlib.axes.Axes
        Three for each row, and with `test` a fourth with ``projection="3d"``.

    Returns
    -------
    list of matplotlib.lines.Line2D
        Each estimate, row by row.

    References
    ----------
    Süveges and Davison (2010), Figs. 5 and 8.

    Examples
    --------
    >>> import climext
    >>> from matplotlib.figure import Figure
    >>> da = climext.simulate.station(years=45, seed=1)
    >>> fits = da.pot.stability(k=2, season="JJA", q=[0.9, 0.92, 0.94, 0.96])
    >>> len(fits.pot.plot.stability(ax=Figure().subplots(1, 3)))
    3
    """
    drawn = _checked_stability(result).compute()
    rows = [drawn]
    if "year" in drawn.dims:
        rows = [row.squeeze("year") for _, row in drawn.groupby("year")]
    tests = [] if test is None else [_test_of(test, row) for row in rows]
    grid = _grid(ax, len(rows), has_test=bool(tests))
    for axes, row_test in zip(grid, tests, strict=False):
        surface(row_test, ax=axes[3])
        axes[3].set_title("", pad=22)  # the row has one already
        axes[3].set(zlabel="")  # it would run into the colour bar, which says the same
    lines = []
    for axes, row in zip(grid, rows, strict=True):
        for one, name in zip(axes, _QUANTITIES, strict=False):
            line, handles = _draw_quantity(one, row, name, color)
            _style.restyle(line, color, label)
            lines.append(line)
            heading = _heading(row, ax is None) if name == "modified_scale" else ""
            _canvas.head(one, heading, handles if axes is grid[0] else [], bool(label))
    if ax is None:
        grid[0][0].figure.suptitle(_title(drawn), **_labels.LITERAL)
    return lines


def _checked_stability(result: xr.Dataset) -> xr.Dataset:
    """Return the variables to draw, for one series, sorted by threshold."""
    if isinstance(result, xr.Dataset) and "stability_shape" in result:  # saved by `climext pot`
        result = results.unprefixed("stability", result, (*_STABILITY_NAMES, "threshold"))
    results.require(result, (*_STABILITY_NAMES, "threshold"), "pot.stability")
    level = _cube.level_of(result)
    if result.sizes.get(level, 0) < 2:
        raise InputError("This plot needs two thresholds or more. Give pot.stability a list as q=.")
    drawn = _picking.one_series(result[[*_STABILITY_NAMES, "threshold"]], ["year", level])
    if not 0 < drawn.sizes.get("year", 1) <= _MOST_WINDOWS:
        years = drawn["year"].to_numpy()
        some = [int(part[len(part) // 2]) for part in np.array_split(years, 3) if part.size]
        raise InputError(
            f"This plot shows 1 to {_MOST_WINDOWS} windows, not {len(years)}. Choose first: "
            f"result.sel(year={some})"
        )
    return drawn.sortby(level)


def _test_of(test: xr.Dataset, row: xr.Dataset) -> xr.Dataset:
    """Return the test in the same window as `row`."""
    results.require(test, ("statistic",), "kgaps.test")
    if "year" not in test.dims:
        return test
    if "year" not in row.coords:
        raise InputError("test= has windows, but this result has none. Pass that of kgaps.test.")
    return test.isel(year=_picking.position(test["year"], int(row["year"]), "test"))


def _grid(ax: _canvas.AxesLike | None, rows: int, *, has_test: bool) -> list[list[Axes]]:
    """Return the axes as rows of three, or of four with the test."""
    columns, width, margin = (4, 14.5, 1.4) if has_test else (3, 9.9, 0.9)
    if ax is None:
        figure = _canvas.new_figure((width, 2.6 * rows + margin))
        cells = figure.add_gridspec(rows, columns, width_ratios=[1, 1, 1, 1.5][:columns])
        ax = [
            figure.add_subplot(cells[row, column], projection="3d" if column == 3 else None)
            for row, column in np.ndindex(rows, columns)
        ]
    axes = list(np.ravel(np.asarray(ax, object)))
    if len(axes) != rows * columns or not all(isinstance(one, Axes) for one in axes):
        panels = ", ".join(["mean excess", "modified scale", "shape", "and T in 3-D"][:columns])
        raise InputError(
            f"ax= must hold {rows * columns} matplotlib Axes, in {rows} "
            f"{'rows' if rows > 1 else 'row'} of {columns}: {panels}."
        )
    return [axes[start : start + columns] for start in range(0, len(axes), columns)]


def _draw_quantity(
    ax: Axes, row: xr.Dataset, name: str, color: str | None
) -> tuple[Line2D, list[Artist]]:
    """Draw one panel. Return its line, and the legend entries that stand above it."""
    x, y = row["threshold"].to_numpy(), row[name].to_numpy()
    limits = np.array([row[f"{name}_lower"], row[f"{name}_upper"]])
    band = _style.band(ax, x, limits, row.attrs.get("level"), "limits", color)
    (line,) = ax.plot(x, y, "o-", color=_style.BLUE, ms=3, linewidth=1.8, label="estimate")
    handles: list[Artist] = [line, *band] if name == "mean_excess" else []
    if np.isnan(y).all():
        ax.text(0.5, 0.5, "no result", ha="center", transform=ax.transAxes)
    elif name != "mean_excess" and (sound := y[np.isfinite(limits[0])]).size:
        # An estimate without limits is stuck at the edge, and would drag the mean along.
        mean = ax.axhline(sound.mean(), color=_style.INK, ls="--", lw=0.9, gid="mean")
        mean.set_label("mean of the estimates")
        handles.append(mean)
    _style.keep_in_view(ax, y, limits, room=2)
    ax.set_xlabel(_labels.parameter_label(row["threshold"]), **_labels.LITERAL)
    ax.set_ylabel(_labels.label_like(_QUANTITIES[name], row[name]), **_labels.LITERAL)
    _style.open_frame(ax)
    return line, handles


def _heading(row: xr.Dataset, owns_figure: bool) -> str:
    """Return a row's title: its window, or else the main title if the figure cannot have that."""
    if "year" in row.coords:
        return f"window around {int(row['year'])}"
    return "" if owns_figure else _title(row)


def _title(result: xr.Dataset) -> str:
    """Return the main title, which says whether the exceedances were declustered."""
    k = float(result["k"] if "k" in result.coords else result.attrs.get("k", 0))
    return _labels.title(result.attrs, f"peaks at K = {k:g}" if k else "all exceedances")
