"""A series with its threshold and the peaks of its clusters."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from climext._errors import InputError
from climext._kernels.jit import Floats, Integers
from climext._series import labels
from climext._series.seasons import months_of
from climext._series.timeaxis import TimeAxis, time_axis
from climext.plot import _canvas, _fit, _inputs, _style, _text
from climext.pot._events import _labels

_NAMES = ("peak", "peak_time", "threshold")
_IN_SEASON, _OFF_SEASON = "#808080", "#D9D9D9"


def events(table: xr.Dataset, series: xr.DataArray, *, ax: Axes | None = None) -> list[Line2D]:
    """`series` with the threshold and the peaks of `table`, its result of `pot.decluster`.

    Time is drawn in decimal years, whatever the calendar, and without dates in steps. Values
    outside the season are pale. To look closely at a few years, pass a slice of the series.

    Returns the lines of the series and of the threshold, and the marks of the peaks.
    """
    labels.require(table, _NAMES, "pot.decluster")
    if not isinstance(series, xr.DataArray):
        raise InputError(f"Got {type(series).__name__}, but series= must be a DataArray.")
    axis = time_axis(series, series.dims[0] if series.ndim == 1 else None)
    table, series = _inputs.load(
        _inputs.one_series(table[list(_NAMES)], ["cluster"], "table"),
        _inputs.one_series(series, [axis.dim], "series"),
    )
    ordered = series.isel({axis.dim: axis.positions})
    time, values = _time(ordered, axis), ordered.to_numpy().astype(float)
    in_season = _in_season(table, axis)
    at = _peak_positions(table.dropna("cluster", subset=["peak"]), ordered, in_season)

    ax = _canvas.one_axes(ax, (9, 3.8))
    line = _draw_series(ax, time, np.where(in_season, values, np.nan), axis, _IN_SEASON)
    swatches: list[Artist] = [Line2D([], [], color=_IN_SEASON, label="values")]
    if np.isfinite(values[~in_season]).any():
        _draw_series(ax, time, np.where(in_season, np.nan, values), axis, _OFF_SEASON).set_zorder(1)
        swatches.append(Line2D([], [], color=_OFF_SEASON, label="out of season"))
    threshold = ax.axhline(float(table["threshold"]), color=_style.BLUE, lw=1.2, label="threshold")
    (peaks,) = ax.plot(time[at], values[at], "o", color=_style.VERMILION, ms=3.5, mec="white")
    peaks.set(markeredgewidth=0.3, label=f"peaks ({len(at):,})")
    _frame(ax, series, axis)
    _canvas.head(ax, _text.title(table.attrs, *_fit.pair_of(table)), [*swatches, threshold, peaks])
    return [line, threshold, peaks]


def _time(ordered: xr.DataArray, axis: TimeAxis) -> Floats:
    if axis.dates is None:
        return axis.step.astype(float)
    return np.asarray(ordered[axis.dim].dt.decimal_year, float)


def _in_season(table: xr.Dataset, axis: TimeAxis) -> NDArray[np.bool_]:
    if axis.dates is None or "season" not in table.attrs:
        return np.ones(len(axis.step), bool)
    return np.isin(axis.dates[1], months_of(table.attrs["season"]))


def _peak_positions(table: xr.Dataset, ordered: xr.DataArray, in_season: NDArray[Any]) -> Integers:
    """Where the peaks are in the series. Those outside its span are left out."""
    if not table.sizes["cluster"]:
        return np.empty(0, np.int64)
    when, analysed = table["peak_time"].to_numpy(), np.flatnonzero(in_season)
    at = np.full(len(when), -1)
    if analysed.size:
        stamps, _ = _labels(ordered[ordered.dims[0]].to_numpy()[analysed], when.dtype.kind == "f")
        at = pd.Index(stamps[: len(analysed)]).get_indexer(pd.Index(when))
    peaks, at = table["peak"].to_numpy()[at >= 0], analysed[at[at >= 0]]
    if not at.size or not np.allclose(ordered.to_numpy()[at], peaks):
        raise InputError(
            "The peaks of this table are not in this series. Pass the one that was declustered."
        )
    return np.asarray(at)


def _draw_series(ax: Axes, time: Floats, values: Floats, axis: TimeAxis, colour: str) -> Line2D:
    absent = np.flatnonzero(np.diff(axis.step) > 1) + 1
    broken = np.insert([time, values], absent, np.nan, axis=1)
    width = 0.4 if len(time) > 2000 else 0.9
    return ax.plot(*broken, color=colour, linewidth=width, rasterized=True)[0]


def _frame(ax: Axes, series: xr.DataArray, axis: TimeAxis) -> None:
    ax.margins(x=0.01)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_xlabel("time step" if axis.dates is None else "year")
    ax.set_ylabel(_text.axis_label(series), **_text.LITERAL)
    _style.open_frame(ax)
