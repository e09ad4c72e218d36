"""The times between exceedances, for every cell, window and threshold."""

from typing import NamedTuple

import numpy as np

from climext._kernels.jit import Floats, Integers, compiled
from climext._kernels.sample import Sample, Windows


class Gaps(NamedTuple):
    """Many sets of gaps, end to end: set `i` is `times[start[i]:stop[i]]`."""

    times: Integers
    weights: Floats  # one for each time, or empty for equal weights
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
        return Gaps(np.diff(self.positions), weights, start, np.maximum(end - 1, start), rate)


def find_exceedances(sample: Sample, windows: Windows, thresholds: Floats) -> Exceedances:
    """Where the values exceed `thresholds` (cells, windows, n), window by window."""
    lowest = np.fmin.reduce(thresholds, axis=(1, 2))
    candidates = [np.flatnonzero(row > low) for row, low in zip(sample.values, lowest, strict=True)]
    count = np.zeros(thresholds.shape, np.int32)
    positions = []
    for cell, found in enumerate(candidates):
        first = np.searchsorted(found, windows.start[cell])
        stop = np.searchsorted(found, windows.stop[cell])
        positions.append(
            _filter(sample.values[cell], found, first, stop, thresholds[cell], count[cell])
        )
    return Exceedances(np.concatenate(positions), count)


def weigh(
    sample: Sample, exceedances: Exceedances, year: Integers, year_weights: Floats
) -> tuple[Floats, Floats]:
    """The weighted rate of each set and the weight of each exceedance.

    `year_weights` is of shape (windows, years).
    """
    shape = exceedances.count.shape
    owner = np.repeat(np.arange(exceedances.count.size), exceedances.count.ravel())
    cell, window = owner // (shape[1] * shape[2]), owner // shape[2] % shape[1]
    weights = year_weights[window, year[sample.steps[cell, exceedances.positions]]]
    total = np.bincount(owner, weights, exceedances.count.size).reshape(shape)
    # Not a matrix product, whose rounding would depend on the number of cells.
    days = (np.diff(sample.year_start)[:, None, :] * year_weights).sum(axis=-1)
    return total / np.where(days > 0, days, np.nan)[..., None], weights


@compiled
def _filter(
    values: Floats,
    candidates: Integers,
    first: Integers,
    stop: Integers,
    thresholds: Floats,
    count: Integers,
) -> Integers:
    positions = np.empty((stop - first).sum() * thresholds.shape[1] + 1, np.int32)
    narrow = candidates.astype(np.int32)
    used = 0
    for window in range(len(first)):
        previous, source = np.inf, narrow[:0]
        for column, threshold in enumerate(thresholds[window]):
            # A higher threshold need only thin out the exceedances of the last.
            if not threshold >= previous:
                source = narrow[first[window] : stop[window]]
            begin = used
            for position in source:
                positions[np.uint64(used)] = position
                used += values[np.uint64(position)] > threshold
            count[window, column] = used - begin
            previous, source = threshold, positions[begin:used]
    return positions[:used]
