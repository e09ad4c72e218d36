"""The annual cycle of the median and the MAD."""

import numpy as np

from climext._kernels.jit import Floats, Integers, compiled, inlined


def annual_cycle(
    values: Floats, calendar_day: Integers, n_days: int, depth: int, smooth: int
) -> tuple[Floats, Floats]:
    """The smoothed median of each calendar day, and the smoothed, unscaled MAD about it.

    `depth` is the most steps that share a calendar day.
    """
    table, counts = _by_calendar_day(values, calendar_day, n_days, depth)
    table.sort()  # NumPy's vectorised sort beats any selection written for numba
    middle = np.take_along_axis(table, np.stack([(counts - 1) // 2, counts // 2], axis=-1), -1)
    center = _circular_mean(np.where(counts > 0, middle.mean(axis=-1), np.nan), smooth)
    return center, _circular_mean(_deviations(table, counts, center), smooth)


@compiled
def _deviations(table: Floats, counts: Integers, center: Floats) -> Floats:
    """The median distance of each sorted row from its centre."""
    mad = np.full(center.shape, np.nan)
    for cell, day in np.ndindex(center.shape):
        row, middle = table[cell, day, : counts[cell, day]], float(center[cell, day])
        if len(row):
            lower, upper = (len(row) + 1) // 2, len(row) // 2 + 1
            mad[cell, day] = (_reach(row, middle, lower) + _reach(row, middle, upper)) / 2
    return mad


@inlined
def _reach(rising: Floats, center: float, count: int) -> float:
    """How far from `center` its `count` nearest values reach. They are neighbours in `rising`."""
    first = 0
    for at in range(len(rising) - count):
        first += center - rising[at] > rising[np.uint64(at + count)] - center
    return float(max(center - rising[first], rising[first + count - 1] - center))


@compiled
def _by_calendar_day(
    values: Floats, calendar_day: Integers, n_days: int, depth: int
) -> tuple[Floats, Integers]:
    """One row of values for each calendar day, padded with infinity, which sorts last."""
    table = np.full((len(values), n_days, depth), np.inf)
    counts = np.zeros((len(values), n_days), np.int64)
    for cell in range(len(values)):
        for step in range(values.shape[1]):
            if not np.isnan(values[cell, step]):
                day = np.uint64(calendar_day[step])
                table[cell, day, np.uint64(counts[cell, day])] = values[cell, step]
                counts[cell, day] += 1
    return table, counts


@compiled
def _circular_mean(cycles: Floats, width: int) -> Floats:
    """The running mean over the days that have data, around the year."""
    n_days = cycles.shape[1]
    means = np.full_like(cycles, np.nan)
    for cell, cycle in enumerate(cycles):
        wrapped = np.concatenate((cycle[n_days - width // 2 :], cycle, cycle[: width // 2]))
        for day in range(n_days):
            if not np.isnan(cycle[day]):
                means[cell, day] = np.nanmean(wrapped[day : day + width])
    return means
