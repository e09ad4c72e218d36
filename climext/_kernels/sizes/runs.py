"""The mean, the sum or the least extreme day of each run of several days.

A run is dated by its last day. One that lacks a day is missing, unless it is extreme already: with
ordinary values in its holes, it still passes the 0.98 quantile of the complete runs. Gauges fail in
storms, so dropping such runs would drop the very events. That rule is climext's.
"""

import numpy as np

from climext._kernels.extremes.screening import screen
from climext._kernels.jit import Arrays, Floats, Integers
from climext._kernels.sizes.exposure import Clock

AGGREGATES = ("mean", "sum", "sustained")

_EXTREME = 0.98
_DIGITS = 9


def over_days(
    values: Floats, *, step: Integers, clock: Clock, days: int, aggregate: str, sign: float
) -> Arrays:
    """Return the `run` that ends at each `step`."""
    screen(values)  # a code for missing data must not hide in a sum
    values *= sign
    runs = _combined(values, step, days, aggregate, np.nan)
    is_broken = np.isnan(runs) & ~np.isnan(values)
    # Only a calendar day that ends a whole run in some year is in season, as 1 June is not in a
    # record of summers.
    is_broken[:, : days - 1] = False
    for cell in np.flatnonzero(is_broken.any(axis=1)):
        series, whole = values[cell], np.flatnonzero(~np.isnan(runs[cell]))
        if (is_open := is_broken[cell] & (clock.by_day(whole) > 0)[clock.day]).any():
            ordinary = min(np.nanmean(series), np.nanmedian(series))
            filled = _combined(series[None], step, days, aggregate, ordinary)[0]
            is_kept = is_open & (filled > np.quantile(runs[cell, whole], _EXTREME))
            runs[cell, is_kept] = filled[is_kept]
    # Equal sums must be equal to the last bit, or ties and the step of rounding would not show.
    size = np.fmax.reduce(np.abs(runs), axis=1, initial=1e-100, keepdims=True)
    factor = 10 ** (_DIGITS - np.ceil(np.log10(size)))
    return {"run": sign * np.round(runs * factor) / factor}


def _combined(values: Floats, step: Integers, days: int, aggregate: str, fill: float) -> Floats:
    """Return the runs of an upper tail, with `fill` on the days that are missing or absent."""
    at, n_days = step - step[0], step[-1] - step[0] + 1
    every = np.full((len(values), n_days + days - 1), fill)
    every[:, at + days - 1] = np.where(np.isnan(values), fill, values)
    combine, runs = np.minimum if aggregate == "sustained" else np.add, every[:, :n_days].copy()
    for lag in range(1, days):
        combine(runs, every[:, lag : lag + n_days], out=runs)
    return np.asarray(runs[:, at] / (days if aggregate == "mean" else 1))
