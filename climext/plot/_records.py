"""Plot a record over time: with its moving median, or with its threshold and peaks."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from climext import robust
from climext._core import results
from climext._core.docstrings import documented
from climext._core.errors import InputError
from climext._core.time.axis import TimeAxis, date_coordinate, time_axis
from climext._core.time.seasons import months_of
from climext._core.time.spacing import DAY
from climext._kernels.jit import Floats, Integers
from climext.plot import _canvas, _labels, _picking, _style
from climext.pot._peaks import stamps_for_table

_KNOTS_PER_WINDOW = 40
# The spline's penalty is the fourth power of its bandwidth in knots: a tenth of the window.
_PENALTY = (_KNOTS_PER_WINDOW / 10) ** 4

_EVENT_NAMES = ("peak", "peak_time", "threshold")
_IN_SEASON, _OFF_SEASON = "#808080", "#D9D9D9"


@documented()
def trend(
    da: xr.DataArray,
    *,
    years: float = 10,
    color: str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> list[Line2D]:
    """Plot a daily series with its moving median, smoothed by a cubic spline.

    Time is drawn in decimal years, whatever the calendar. The median is broken where data are
    missing for over a year.

    Parameters
    ----------
    da : xarray.DataArray
        One daily series. Deseasonalize it first, or the seasons hide the rest.
    years : float
        The length of the moving window.

    Returns
    -------
    list of matplotlib.lines.Line2D
        The series and the median.

    References
    ----------
    Süveges and Davison (2010), Fig. 4.

    Examples
    --------
    >>> import climext
    >>> from matplotlib.figure import Figure
    >>> da = climext.simulate.station(years=45, seed=1)
    >>> series, median = da.robust.deseasonalize().robust.plot.trend(ax=Figure().subplots())
    """
    if not isinstance(da, xr.DataArray):
        raise InputError(f"Got {type(da).__name__}, but a daily series as a DataArray is needed.")
    axis = time_axis(da, None)
    da = _picking.one_series(da, [axis.dim], "da").compute()
    center = robust.trend(da, years=years)["center"]
    time = _decimal_years(center, axis)
    values = da.to_numpy()[axis.positions].astype(float)
    known = np.isfinite(values) & np.isfinite(center.to_numpy())

    ax = _canvas.one_axes(ax, (8, 3.8))
    series = _draw_series(ax, time, values, axis, _style.GREY)
    series.set_linewidth(0.3)
    (median,) = ax.plot(*_smoothed(time[known], center.to_numpy()[known], years), zorder=3)
    median.set(color=_style.BLUE, linewidth=2.2, label=f"{years:g}-year moving median, smoothed")
    median.set_path_effects([withStroke(linewidth=4, foreground="white")])
    _style.restyle(median, color, label)
    _frame(ax, da, axis, margin=0)
    limits = ax.get_ylim()
    ax.axhline(0, color=_style.INK, linewidth=0.8, zorder=2.5, gid="zero")
    ax.set_ylim(limits)  # a series in kelvin must not be squashed to show zero
    swatch = Line2D([], [], color=_style.GREY, label="daily values")
    _canvas.head(ax, _labels.title(da.attrs), [swatch, median], bool(label))
    return [series, median]


def _smoothed(time: Floats, center: Floats, years: float) -> Floats:
    """Return the x and y of a spline for each stretch of data, with NaN after each."""
    starts = np.flatnonzero(np.diff(time) > 1) + 1
    pieces = [np.empty((2, 0))]
    for x, y in zip(np.split(time, starts), np.split(center, starts), strict=True):
        if len(x) > 1:
            pieces += [_spline(x, y, years), np.full((2, 1), np.nan)]
    return np.hstack(pieces)


def _spline(time: Floats, center: Floats, years: float) -> Floats:
    """Return the x and y of a smoothing spline through the moving median."""
    from scipy.interpolate import make_smoothing_spline  # slow to load

    count = max(5, math.ceil(np.ptp(time) / years * _KNOTS_PER_WINDOW))
    knots, index = np.linspace(time[0], time[-1], count), np.arange(count, dtype=float)
    spline = make_smoothing_spline(index, np.interp(knots, time, center), lam=_PENALTY)
    return np.array([knots, spline(index)])


@documented()
@_picking.migrating
def events(
    table: xr.Dataset,
    series: xr.DataArray,
    *,
    color: str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> list[Line2D]:
    """Plot a series with its threshold and the peaks of its clusters.

    Time is drawn in decimal years, and without dates in steps. Values outside the season are pale.

    Parameters
    ----------
    table : xarray.Dataset
        The result of `pot.decluster` for one series.
    series : xarray.DataArray
        That series. To look closely at a few years, pass a slice of it.

    Returns
    -------
    list of matplotlib.lines.Line2D
        The series, the threshold, and the marks of the peaks.

    Examples
    --------
    >>> import climext
    >>> from matplotlib.figure import Figure
    >>> da = climext.simulate.station(years=45, seed=1)
    >>> table = da.pot.decluster(q=0.99, k=2, season="JJA")
    >>> line, threshold, peaks = table.pot.plot.events(da, ax=Figure().subplots())
    """
    results.require(table, _EVENT_NAMES, "pot.decluster")
    if not isinstance(series, xr.DataArray):
        raise InputError(f"Got {type(series).__name__}, but series= must be a DataArray.")
    axis = time_axis(series, series.dims[0] if series.ndim == 1 else None)
    names = [name for name in (*_EVENT_NAMES, "peak_threshold") if name in table.variables]
    table, series = _picking.load(
        _picking.one_series(table[names], ["cluster"], "table"),
        _picking.one_series(series, [axis.dim], "series"),
    )
    ordered = series.isel({axis.dim: axis.positions})
    time, values = _decimal_years(ordered, axis), ordered.to_numpy().astype(float)
    in_season = _in_season(table, axis)
    shown, at = _peak_positions(table.dropna("cluster", subset=["peak"]), ordered, in_season)

    ax = _canvas.one_axes(ax, (9, 3.8))
    line = _draw_series(ax, time, np.where(in_season, values, np.nan), axis, _IN_SEASON)
    swatches: list[Artist] = [Line2D([], [], color=_IN_SEASON, label="values")]
    if np.isfinite(values[~in_season]).any():
        _draw_series(ax, time, np.where(in_season, np.nan, values), axis, _OFF_SEASON).set_zorder(1)
        swatches.append(Line2D([], [], color=_OFF_SEASON, label="out of season"))
    if "peak_threshold" in table:  # one that moves is known at the peaks alone
        crossed = table["peak_threshold"].to_numpy()[shown]
        (threshold,) = ax.plot(time[at], crossed, "_", color=_style.BLUE, label="threshold")
    else:
        threshold = ax.axhline(
            float(table["threshold"]), color=_style.BLUE, lw=1.2, label="threshold"
        )
    (peaks,) = ax.plot(time[at], values[at], "o", color=_style.VERMILION, ms=3.5, mec="white")
    peaks.set(markeredgewidth=0.3, label=f"peaks ({len(at):,})")
    _style.restyle(peaks, color, label)
    _frame(ax, series, axis, margin=0.01)
    title = _labels.title(table.attrs, *_labels.pair_of(table))
    _canvas.head(ax, title, [*swatches, threshold, peaks], bool(label))
    return [line, threshold, peaks]


def _decimal_years(ordered: xr.DataArray, axis: TimeAxis) -> Floats:
    """Return each step in decimal years, or its number if there are no dates.

    cftime's dates are placed to within a day, because xarray's `decimal_year` is slow on them.
    """
    stamps = date_coordinate(ordered, axis.dim)
    if stamps is None or axis.dates is None:
        return axis.step.astype(float)
    if isinstance(index := stamps.to_index(), xr.CFTimeIndex):
        (year, month, day), lengths = axis.dates, np.ceil(axis.month_days())
        hours = 0 if axis.interval == DAY else index.hour + index.minute / 60
        days = (np.cumsum(lengths) - lengths)[month - 1] + day - 1 + hours / 24
        return np.asarray(year + days / lengths.sum())
    clock = pd.DatetimeIndex(index).to_numpy()
    start = clock.astype("M8[Y]")
    length = (start + 1).astype("M8[D]") - start
    return np.asarray(1970 + start.astype(int) + (clock - start) / length)


def _in_season(table: xr.Dataset, axis: TimeAxis) -> NDArray[np.bool_]:
    """Return which steps lie in the table's season."""
    if axis.dates is None or "season" not in table.attrs:
        return np.ones(len(axis.step), bool)
    return np.isin(axis.dates[1], months_of(table.attrs["season"]))


def _peak_positions(
    table: xr.Dataset, ordered: xr.DataArray, in_season: NDArray[Any]
) -> tuple[Integers, Integers]:
    """Return which of the table's peaks lie within the series, and their steps."""
    if not table.sizes["cluster"]:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    when, analysed = table["peak_time"].to_numpy(), np.flatnonzero(in_season)
    at = np.full(len(when), -1)
    if analysed.size:
        stamps, _ = stamps_for_table(
            ordered[ordered.dims[0]].to_numpy()[analysed], when.dtype.kind == "f"
        )
        at = pd.Index(stamps[: len(analysed)]).get_indexer(pd.Index(when))
    shown = np.flatnonzero(at >= 0)
    peaks, at = table["peak"].to_numpy()[shown], analysed[at[shown]]
    if not at.size or not np.allclose(ordered.to_numpy()[at], peaks):
        raise InputError(
            "The peaks of this table are not in this series. Pass the one that was declustered."
        )
    return shown, np.asarray(at)


def _draw_series(ax: Axes, time: Floats, values: Floats, axis: TimeAxis, colour: str) -> Line2D:
    """Draw the values as a line that breaks where steps are absent."""
    absent = np.flatnonzero(np.diff(axis.step) > 1) + 1
    broken = np.insert([time, values], absent, np.nan, axis=1)
    width = 0.4 if len(time) > 2000 else 0.9
    return ax.plot(*broken, color=colour, linewidth=width, rasterized=True)[0]


def _frame(ax: Axes, series: xr.DataArray, axis: TimeAxis, margin: float) -> None:
    """Label the axes of a record over time."""
    ax.margins(x=margin)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_xlabel("time step" if axis.dates is None else "year")
    ax.set_ylabel(_labels.axis_label(series), **_labels.LITERAL)
    _style.open_frame(ax)
