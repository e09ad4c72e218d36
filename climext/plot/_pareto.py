"""The generalized Pareto fit: against its peaks, and against the threshold."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.special import betaincinv

from climext import _inputs, _results, _status, pot
from climext._docstrings import documented
from climext._errors import InputError
from climext._kernels.jit import Floats
from climext._kernels.return_levels import Models, excess_at
from climext.plot import _canvas, _climates, _cube, _labels, _picking, _style
from climext.plot._labels import pair_of
from climext.plot._statistic import surface
from climext.pot._return_levels import Interval, with_rounding

_FIT_NAMES = ("status", "threshold", *Models._fields)
_RECORDS_AHEAD = 10

_QUANTITIES = {"mean_excess": "mean excess", "modified_scale": "modified scale", "shape": "shape ξ"}
_STABILITY_NAMES = tuple(name + end for name in _QUANTITIES for end in ("", "_lower", "_upper"))
_MOST_WINDOWS = 6

_OPTIONS = """
fit : xarray.Dataset
    Of `pot.fit`, `pot.regress`, `gev.fit` or `gev.regress`, for one cell.
"""


@documented(_OPTIONS)
def qq(fit: xr.Dataset, *, level: float = 0.95, ax: Axes | None = None) -> list[Line2D]:
    """The ordered peaks against the model's quantiles. They follow the diagonal if it fits.

    With a covariate, and for maxima, each is first transformed to a standard exponential.

    Parameters
    ----------
    level : float
        The probability with which each peak falls within the envelope, under the fitted model. That
        the model was estimated is not allowed for.

    Returns
    -------
    list of matplotlib.lines.Line2D
        The marks of the peaks, and the diagonal.

    References
    ----------
    Süveges and Davison (2010), Fig. 9.

    Examples
    --------
    >>> import climext
    >>> from matplotlib.figure import Figure
    >>> da = climext.simulate.station(years=45, seed=1)
    >>> fit = da.pot.fit(q=0.97, k=2, season="JJA")
    >>> peaks, diagonal = fit.pot.plot.qq(ax=Figure().subplots())
    """
    if isinstance(fit, xr.Dataset) and "location" in fit:
        return _climates.qq(fit, level, ax)
    level, fit = _inputs.confidence_level(level), _checked_fit(fit)
    peaks = _ordered(fit)
    n, rank = len(peaks), np.arange(1, len(peaks) + 1)
    model = _passed_by(fit, rank / (n + 1))
    # The share of the distribution beyond the peak of a given rank has a beta law.
    tails = np.array([[1 - level], [1 + level]]) / 2
    shares = np.asarray(betaincinv(rank, n + 1 - rank, tails), float)
    limits = np.sort(_passed_by(fit, shares), axis=0)

    ax = _canvas.one_axes(ax, (5.6, 4.6))
    band = _style.band(ax, model, limits, level, "envelope")
    lines = _draw_fit(ax, (model, peaks), (model, model))
    _style.keep_in_view(ax, np.append(peaks, model), limits, room=0.4)
    ax.set_xlabel(_labels.label_like("quantile of the model", fit["threshold"]), **_labels.LITERAL)
    _frame(ax, fit, "peak", [*lines, *band])
    return lines


@documented(_OPTIONS)
def return_levels(
    fit: xr.Dataset,
    *,
    year: int | Sequence[int] | None = None,
    event: float | None = None,
    interval: Interval = "auto",
    level: float = 0.95,
    ax: Axes | None = None,
) -> list[Line2D]:
    """Return levels against the period, up to ten times the length of the record.

    Of n peaks, the i-th most extreme is drawn at the period (n + 1) / (i × rate). A band that
    reaches far beyond the peaks runs off the axes.

    Parameters
    ----------
    year : int or list of int
        For a fit with a covariate: the climates to draw, each with the peaks moved into it. The
        result of `climext.attribute` knows its own.
    event : float
        A value to mark.
    interval : {"auto", "profile", "delta", "bootstrap", None}
        The band, as in `pot.return_level`.

    Returns
    -------
    list of matplotlib.lines.Line2D
        The marks of the peaks and the model's curve, for each climate; then any event.

    References
    ----------
    Süveges and Davison (2010), Fig. 9.

    Examples
    --------
    >>> import climext
    >>> from matplotlib.figure import Figure
    >>> da = climext.simulate.station(years=45, seed=1)
    >>> fit = da.pot.fit(q=0.97, k=2, season="JJA")
    >>> peaks, model = fit.pot.plot.return_levels(ax=Figure().subplots())
    """
    if isinstance(fit, xr.Dataset) and "location" in fit:
        return _climates.return_levels(fit, year, event, interval, level, ax)
    fit = _checked_fit(fit)
    peaks = _ordered(fit)
    seen = (len(peaks) + 1) / np.arange(1, len(peaks) + 1) / float(fit["rate"])
    periods = np.geomspace(seen[-1], _RECORDS_AHEAD * seen[0], 60)
    # With a seed, the same fit always gives the same figure.
    levels = pot.return_level(fit, periods, year=year, interval=interval, level=level, seed=0)
    curve, limits = levels["return_level"].to_numpy(), np.array([levels["lower"], levels["upper"]])

    ax = _canvas.one_axes(ax, (5.6, 4.6))
    band = _style.band(ax, periods, limits, level, f"{levels.attrs['interval']} interval")
    lines = _draw_fit(ax, (seen, peaks), (periods, curve))
    if event is not None:
        lines.append(_style.mark_event(ax, event))
    _style.keep_in_view(
        ax, np.hstack([peaks, curve, [] if event is None else event]), limits, room=0.4
    )
    unit = "years" if _results.units_of(levels["period"]) == "year" else "time steps"
    _style.period_axis(ax, periods, unit)
    _frame(ax, fit, "return level", [*lines, *band])
    return lines


def _checked_fit(fit: xr.Dataset) -> xr.Dataset:
    _results.require(fit := with_rounding(fit), _FIT_NAMES, "pot.fit")
    _inputs.one_of("fit.attrs['tail']", fit.attrs.get("tail"), ("upper", "lower"))
    fit = _picking.one_series(fit[list(_FIT_NAMES)], ["cluster"], "fit").compute()
    if fit["scale"].isnull():
        reasons = _status.explain(fit["status"].fillna(0).astype(int), []) or ["it is NaN"]
        raise InputError(f"There is no fit to draw: {'; '.join(reasons)}.")
    if fit["peak"].count() < fit["n_clusters"]:
        raise InputError(
            f"This fit holds only {int(fit['peak'].count())} of its {int(fit['n_clusters'])} "
            "peaks. Fit again with a larger max_clusters=."
        )
    return fit


def _sign(fit: xr.Dataset) -> int:
    return -1 if fit.attrs["tail"] == "lower" else 1


def _ordered(fit: xr.Dataset) -> Floats:
    """The most extreme first."""
    return np.sort(fit["peak"].dropna("cluster").to_numpy())[:: -_sign(fit)]


def _passed_by(fit: xr.Dataset, share: Floats) -> Floats:
    """The value that `share` of the model's peaks lie beyond."""
    excess = excess_at(-np.log(share), fit["scale"].to_numpy(), fit["shape"].to_numpy())
    return float(fit["origin"]) + _sign(fit) * excess


def _draw_fit(ax: Axes, peaks: tuple[Floats, Floats], model: tuple[Floats, Floats]) -> list[Line2D]:
    marks = ax.plot(*peaks, "x", color=_style.INK, ms=4.5, mew=0.9, zorder=3, label="peaks")
    return marks + ax.plot(*model, color=_style.BLUE, linewidth=1.8, label="model")


def _frame(ax: Axes, fit: xr.Dataset, name: str, handles: list[Artist]) -> None:
    ax.set_ylabel(_labels.label_like(name, fit["threshold"]), **_labels.LITERAL)
    _style.open_frame(ax)
    _canvas.head(ax, _labels.title(fit.attrs, *pair_of(fit)), handles)


@documented(_OPTIONS)
def stability(
    result: xr.Dataset, *, test: xr.Dataset | None = None, ax: _canvas.AxesLike | None = None
) -> list[Line2D]:
    """Mean excess, modified scale and shape against the threshold.

    Above a good threshold the first is linear, and the others keep to a level such as their mean.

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
    (drawn,) = _picking.load(_checked_stability(result))
    rows = [row.squeeze("year") for _, row in drawn.groupby("year")] if _slides(drawn) else [drawn]
    tests = [] if test is None else [_test_of(test, row) for row in rows]
    grid = _grid(ax, len(rows), has_test=bool(tests))
    for axes, own in zip(grid, tests, strict=False):
        surface(own, ax=axes[3])
        axes[3].set_title("", pad=22)  # the row has one already
        axes[3].set(zlabel="")  # it would run into the colour bar, which says the same
    lines = []
    for axes, row in zip(grid, rows, strict=True):
        for one, name in zip(axes, _QUANTITIES, strict=False):
            line, handles = _draw_quantity(one, row, name)
            lines.append(line)
            _canvas.head(one, _heading(row, name, ax is None), handles if axes is grid[0] else [])
    if ax is None:
        grid[0][0].figure.suptitle(_title(drawn), **_labels.LITERAL)
    return lines


def _slides(result: xr.Dataset) -> bool:
    return "year" in result.dims


def _checked_stability(result: xr.Dataset) -> xr.Dataset:
    if isinstance(result, xr.Dataset) and "stability_shape" in result:  # saved by `climext pot`
        result = _results.unprefixed("stability", result, (*_STABILITY_NAMES, "threshold"))
    _results.require(result, (*_STABILITY_NAMES, "threshold"), "pot.stability")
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
    _results.require(test, ("statistic",), "kgaps.test")
    if not _slides(test):
        return test
    if "year" not in row.coords:
        raise InputError("test= has windows, but this result has none. Pass that of kgaps.test.")
    return test.isel(year=_picking.position(test["year"], int(row["year"]), "test"))


def _grid(ax: _canvas.AxesLike | None, rows: int, *, has_test: bool) -> list[list[Axes]]:
    columns = 3 + has_test
    if ax is None:
        figure = _canvas.new_figure((3.3 * 3 + 4.6 * has_test, 2.6 * rows + 0.9 + 0.5 * has_test))
        cells = figure.add_gridspec(rows, columns, width_ratios=[1, 1, 1, 1.5][:columns])
        ax = [
            figure.add_subplot(cells[row, column], projection="3d" if column == 3 else None)
            for row, column in np.ndindex(rows, columns)
        ]
    axes = list(np.ravel(np.asarray(ax, object)))
    if len(axes) != rows * columns or not all(isinstance(one, Axes) for one in axes):
        raise InputError(
            f"ax= must hold {rows * columns} matplotlib Axes, in {rows} row{'s' * (rows > 1)} of "
            f"{columns}: mean excess, modified scale, shape{', and T in 3-D' * has_test}."
        )
    return [axes[start : start + columns] for start in range(0, len(axes), columns)]


def _draw_quantity(ax: Axes, row: xr.Dataset, name: str) -> tuple[Line2D, list[Artist]]:
    """The estimate, and the part of the legend that stands over this panel."""
    x, y = row["threshold"].to_numpy(), row[name].to_numpy()
    limits = np.array([row[f"{name}_lower"], row[f"{name}_upper"]])
    band = _style.band(ax, x, limits, row.attrs.get("level"), "limits")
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


def _heading(row: xr.Dataset, name: str, owns_figure: bool) -> str:
    if name != "modified_scale":
        return ""
    window = f"window around {int(row['year'])}" if "year" in row.coords else ""
    return window if window or owns_figure else _title(row)


def _title(result: xr.Dataset) -> str:
    k = float(result["k"] if "k" in result.coords else result.attrs.get("k", 0))
    return _labels.title(result.attrs, f"peaks at K = {k:g}" if k else "all exceedances")
