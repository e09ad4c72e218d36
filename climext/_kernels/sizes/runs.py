"""The mean, the sum or the least extreme day of each run of several days.

A run is dated by its last day. One that lacks a day is missing, unless it is extreme already: with
modest values in its holes, it still passes the 0.98 quantile of the complete runs. Gauges fail in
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
    values: Floats,
    *,
    step: Integers,
    clock: Clock,
    days: int,
    aggregate: str,
    sign: float,
    is_rain: bool,
) -> Arrays:
    """Return the `run` that ends at each `step`."""
    screen(values)  # a code for missing data must not hide in a sum
    values *= sign
    at = step - step[0]
    every = np.full((len(values), at[-1] + 1), np.nan)
    every[:, at] = values
    runs = _combined(every, days, aggregate)[:, at]
    is_broken = np.isnan(runs) & ~np.isnan(values)
    # Only a calendar day that ends a whole run in some year is in season, as 1 June is not in a
    # record of summers.
    is_broken[:, : days - 1] = False
    for cell in np.flatnonzero(is_broken.any(axis=1)):
        whole = np.flatnonzero(~np.isnan(runs[cell]))
        if (is_open := is_broken[cell] & (clock.by_day(whole) > 0)[clock.day]).any():
            modest = _filled(every[cell], 0 if is_rain else days - 1)
            filled = _combined(modest, days, aggregate)[at]
            is_kept = is_open & (filled > np.quantile(runs[cell, whole], _EXTREME))
            runs[cell, is_kept] = filled[is_kept]
    # Equal sums must be equal to the last bit, or ties and the step of rounding would not show.
    size = np.fmax.reduce(np.abs(runs), axis=1, initial=1e-100, keepdims=True)
    factor = 10 ** (_DIGITS - np.ceil(np.log10(size)))
    return {"run": sign * np.round(runs * factor) / factor}


def _filled(series: Floats, longest: int) -> Floats:
    """Give each hole of up to `longest` days its milder neighbour, and others an ordinary value.

    Heat and low flows last, so their neighbours tell. Those of a rainy day do not.
    """
    known, holes = np.flatnonzero(~np.isnan(series)), np.flatnonzero(np.isnan(series))
    later = np.searchsorted(known, holes)
    before, after = known[(later - 1).clip(0)], known[later.clip(max=len(known) - 1)]
    is_short = (before < after) & (after - before - 1 <= longest)
    filled, ordinary = series.copy(), min(np.nanmean(series), np.nanmedian(series))
    filled[holes] = np.where(is_short, np.minimum(series[before], series[after]), ordinary)
    return filled


def _combined(every: Floats, days: int, aggregate: str) -> Floats:
    """Return the runs of an upper tail, from values for every day on the last axis."""
    combine, runs = np.minimum if aggregate == "sustained" else np.add, every.copy()
    for lag in range(1, days):
        combine(runs[..., lag:], every[..., :-lag], out=runs[..., lag:])
    runs[..., : days - 1] = np.nan
    return runs / (days if aggregate == "mean" else 1)
