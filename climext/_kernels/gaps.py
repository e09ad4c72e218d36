"""The times between exceedances, for every cell, window and threshold."""

from typing import NamedTuple

import numpy as np

from climext._kernels.jit import Floats, Integers, compiled, inlined
from climext._kernels.sample import Sample, Windows

# A gap lies within a run of data, or crosses a break; or it is the stretch to the end of a run.
WHOLE, BROKEN, CENSORED = range(3)


class Gaps(NamedTuple):
    """Many sets of gaps, end to end: set `i` is `times[start[i]:stop[i]]`."""

    times: Integers
    weights: Floats  # one for each time, or empty for equal weights
    kinds: Integers  # one for each time, or empty if all are whole
    start: Integers
    stop: Integers
    rate: Floats  # the tail probability of each set; NaN where it gets no estimate


class Exceedances(NamedTuple):
    """Their positions, set after set in the order (cell, window, threshold)."""

    positions: Integers
    count: Integers  # type: ignore[assignment]  # (cells, windows, thresholds)

    def gaps(self, rate: Floats, weights: Floats) -> Gaps:
        """Each gap takes the weight of the exceedance that opens it."""
        end = np.cumsum(self.count)
        start = end - self.count.ravel()
        times, kinds = np.diff(self.positions), np.empty(0, np.int8)
        return Gaps(times, weights, kinds, start, np.maximum(end - 1, start), rate)


def find_exceedances(sample: Sample, windows: Windows, thresholds: Floats) -> Exceedances:
    """Where the values exceed `thresholds` (cells, windows, n), window by window."""
    lowest = np.fmin.reduce(thresholds, axis=(1, 2))
    # Few values exceed any threshold. They are numbered through the whole block.
    candidates = np.flatnonzero(sample.values > lowest[:, None])
    offset = np.arange(len(lowest))[:, None] * sample.values.shape[1]
    first, stop = np.searchsorted(candidates, np.array(windows) + offset)
    candidates = (candidates % sample.values.shape[1]).astype(np.int32)
    return Exceedances(*_filter(sample.values, candidates, first, stop, thresholds))


def weigh(
    sample: Sample, exceedances: Exceedances, first_year: Integers, kernel: Floats
) -> tuple[Floats, Floats]:
    """The weighted rate of each set and the weight of each exceedance.

    `kernel` holds the weight of each year of a window, from the window's `first_year`.
    """
    return _weigh(sample.year_start, *exceedances, first_year, kernel)


@compiled
def _weigh(
    year_start: Integers, positions: Integers, count: Integers, first_year: Integers, kernel: Floats
) -> tuple[Floats, Floats]:
    rate, weights, at = np.empty(count.shape), np.empty(len(positions)), 0
    for cell, window, column in np.ndindex(count.shape):
        first, stop = int(first_year[window]), at + count[cell, window, column]
        total = days = 0.0
        for year in range(max(first, 0), min(first + len(kernel), year_start.shape[1] - 1)):
            weight, end = kernel[year - first], year_start[cell, year + 1]
            days += weight * (end - year_start[cell, year])
            while at < stop and positions[at] < end:
                weights[at], total, at = weight, total + weight, at + 1
        rate[cell, window, column] = total / days
    return rate, weights


@compiled
def _filter(
    values: Floats, candidates: Integers, first: Integers, stop: Integers, thresholds: Floats
) -> tuple[Integers, Integers]:
    positions = np.empty((stop - first).sum() * thresholds.shape[2] + 1, np.int32)
    count, used = np.empty(thresholds.shape, np.int32), 0
    for cell, window in np.ndindex(first.shape):
        previous, begin = np.inf, used
        for column in range(thresholds.shape[2]):
            threshold = thresholds[cell, window, column]
            if threshold >= previous:  # then only thin out the exceedances of the last
                end = _keep_above(values[cell], threshold, positions, begin, used, positions, used)
            else:
                low, high = int(first[cell, window]), int(stop[cell, window])
                end = _keep_above(values[cell], threshold, candidates, low, high, positions, used)
            count[cell, window, column] = end - used
            previous, begin, used = threshold, used, end
    return positions[:used], count


@inlined
def _keep_above(
    values: Floats,
    threshold: float,
    source: Integers,
    start: int,
    stop: int,
    kept: Integers,
    used: int,
) -> int:
    for index in range(start, stop):
        position = kept[np.uint64(used)] = source[np.uint64(index)]
        used += values[np.uint64(position)] > threshold
    return used
