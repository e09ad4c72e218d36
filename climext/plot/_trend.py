"""A daily series with its smoothed moving median."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from scipy.interpolate import make_smoothing_spline

from climext import robust
from climext._errors import InputError
from climext._kernels.jit import Floats
from climext._series.timeaxis import time_axis
from climext.plot import _canvas, _inputs, _style, _text

_KNOTS_PER_WINDOW = 40
# The spline's penalty is the fourth power of its bandwidth in knots: a tenth of the window.
_PENALTY = (_KNOTS_PER_WINDOW / 10) ** 4


def trend(da: xr.DataArray, *, years: float = 10, ax: Axes | None = None) -> list[Line2D]:
    """A daily series with its moving median over `years`, smoothed by a cubic spline.

    This is Fig. 4 of Süveges and Davison (2010) if `da` is deseasonalized. Time is drawn in decimal
    years, whatever the calendar. The median is broken where data are missing for over a year.

    Returns the lines of the series and of the median.
    """
    if not isinstance(da, xr.DataArray):
        raise InputError(f"Got {type(da).__name__}, but a daily series as a DataArray is needed.")
    axis = time_axis(da, None)
    da = _inputs.one_series(da, [axis.dim], "da").compute()
    center = robust.trend(da, years=years)["center"]
    time = center[axis.dim].dt.decimal_year.to_numpy()
    values = da.to_numpy()[axis.positions].astype(float)
    known = np.isfinite(values) & np.isfinite(center.to_numpy())
    absent = np.flatnonzero(np.diff(axis.step) > 1) + 1

    ax = _canvas.one_axes(ax, (8, 3.8))
    daily = np.insert([time, values], absent, np.nan, axis=1)
    (series,) = ax.plot(*daily, color=_style.GREY, linewidth=0.3, rasterized=True)
    (median,) = ax.plot(*_smoothed(time[known], center.to_numpy()[known], years), zorder=3)
    median.set(color=_style.BLUE, linewidth=2.2, label=f"{years:g}-year moving median, smoothed")
    median.set_path_effects([withStroke(linewidth=4, foreground="white")])
    _frame(ax, da)
    swatch = Line2D([], [], color=_style.GREY, label="daily values")
    _canvas.head(ax, _text.title(da.attrs), [swatch, median])
    return [series, median]


def _smoothed(time: Floats, center: Floats, years: float) -> Floats:
    """The x and y of one spline for each stretch of data, with NaN after each."""
    starts = np.flatnonzero(np.diff(time) > 1) + 1
    pieces = [np.empty((2, 0))]
    for x, y in zip(np.split(time, starts), np.split(center, starts), strict=True):
        if len(x) > 1:
            pieces += [_spline(x, y, years), np.full((2, 1), np.nan)]
    return np.hstack(pieces)


def _spline(time: Floats, center: Floats, years: float) -> Floats:
    count = max(5, math.ceil(np.ptp(time) / years * _KNOTS_PER_WINDOW))
    knots, index = np.linspace(time[0], time[-1], count), np.arange(count, dtype=float)
    spline = make_smoothing_spline(index, np.interp(knots, time, center), lam=_PENALTY)
    return np.array([knots, spline(index)])


def _frame(ax: Axes, da: xr.DataArray) -> None:
    ax.margins(x=0)
    limits = ax.get_ylim()
    ax.axhline(0, color=_style.INK, linewidth=0.8, zorder=2.5, gid="zero")
    ax.set_ylim(limits)  # a series in kelvin must not be squashed to show zero
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_xlabel("year")
    ax.set_ylabel(_text.axis_label(da), **_text.LITERAL)
    _style.open_frame(ax)
