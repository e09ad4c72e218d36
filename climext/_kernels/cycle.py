"""The annual cycle of the median and the MAD."""

import numpy as np

from climext._kernels.jit import Floats, Integers, compiled


def annual_cycle(
    values: Floats, calendar_day: Integers, n_days: int, depth: int, smooth: int
) -> tuple[Floats, Floats]:
    """The smoothed median of each calendar day, and the smoothed, unscaled MAD about it.

    `depth` is the most steps that share a calendar day.
    """
    table, counts = _by_calendar_day(values, calendar_day, n_days, depth)
    center = _circular_mean(_medians(table, counts), smooth)
    table -= np.nan_to_num(center)[..., None]
    return center, _circular_mean(_medians(np.abs(table, out=table), counts), smooth)


def _medians(table: Floats, counts: Integers) -> Floats:
    table.sort()  # NumPy's vectorised sort beats any selection written for numba
    middle = np.stack([(counts - 1) // 2, counts // 2], axis=-1)
    return np.where(counts > 0, np.take_along_axis(table, middle, -1).mean(axis=-1), np.nan)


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
