"""All that the test needs to know of a set of joined gaps, at every K up to some longest one.

A *tally* has the sums of T, T², T³ and T⁴ over the longer times; then how many times are 1, 2, … up
to that K; and last, how many are longer. Tallies are of shape (cells, these rows, sets). A cell's
sets go level by level, with the windows of each side by side.
"""

from typing import Any, cast

import numpy as np

from climext._kernels.extremes.sample import Sample, Windows
from climext._kernels.jit import Floats, Integers, compiled, inlined

POWERS = 4

_LONGEST_WINDOW = 55_000  # steps, whose fourth power an integer still holds
# For each of Python's own integers, numba would compile a helper anew.
_IN, _OUT = cast(list[int], np.array([1, -1]))


def by_level(array: Any) -> Any:
    """From (cells, windows, levels) to (cells, sets)."""
    return np.ascontiguousarray(array.swapaxes(1, 2)).reshape(len(array), -1)


def of_times(times: Integers, start: Integers, stop: Integers, k: int) -> Floats:
    """Of the sets `times[start:stop]`, one by one. Their ends are on (cells, windows, levels)."""
    tallies = np.zeros((len(start), POWERS + k + 1, start[0].size))
    _tally(times, by_level(start), by_level(stop), tallies)
    return tallies


@compiled
def _tally(times: Integers, start: Integers, stop: Integers, tallies: Floats) -> None:
    longer = tallies.shape[1] - POWERS
    for cell, at in np.ndindex(start.shape):
        own, s1, s2, s3, s4 = tallies[cell], 0.0, 0.0, 0.0, 0.0
        for gap in range(np.uint64(start[cell, at]), np.uint64(stop[cell, at])):
            own[np.uint64(POWERS - 1 + min(times[gap], longer)), at] += 1
            t = float(times[gap] * (times[gap] >= longer))
            s1, s2, s3, s4 = s1 + t, s2 + t * t, s3 + t * t * t, s4 + (t * t) * (t * t)
        own[0, at], own[1, at], own[2, at], own[3, at] = s1, s2, s3, s4


def can_sweep(windows: Windows) -> bool:
    is_in_order = all((np.diff(ends) >= 0).all() for ends in windows)
    is_exact = (windows.stop - windows.start).max() <= _LONGEST_WINDOW
    return bool(is_in_order and is_exact)


def sweep(sample: Sample, windows: Windows, thresholds: Floats, k: int) -> tuple[Floats, Integers]:
    """The tallies at `thresholds` (cells, windows, n), and the numbers of exceedances.

    Sliding windows share most of their gaps, so none is listed. One threshold rises through the
    whole record. As it passes a value, two gaps become one, in each window that holds them.
    Whenever it reaches a window's own threshold, that window's tally is read off.
    """
    n_cells, n_windows, _ = thresholds.shape
    flat = by_level(thresholds)
    tallies = np.empty((n_cells, POWERS + k + 1, flat.shape[1]))
    count = np.empty(flat.shape, np.int32)
    links = np.empty((4, sample.values.shape[1] + 1), np.int64)
    running = np.zeros((n_cells, tallies.shape[1] + 1, n_windows), np.int64)  # and last, the count
    sets = (*windows, flat, np.argsort(flat))
    _sweep(sample.values, sample.order, *sets, links, running, tallies, count)
    return tallies, count.reshape(n_cells, -1, n_windows).swapaxes(1, 2).copy()


@compiled
def _sweep(
    values: Floats,
    order: Integers,
    start: Integers,
    stop: Integers,
    thresholds: Floats,
    rising_sets: Integers,
    links: Integers,
    running: Integers,
    tallies: Floats,
    count: Integers,
) -> None:
    # Each exceedance has its neighbours, and lies in the windows from `since` up to `until`.
    before, after, since, until = links[0], links[1], links[2], links[3]
    n_windows, end = start.shape[1], values.shape[1]
    since[end], until[end] = n_windows, 0  # the neighbour of the first and the last is in none
    for cell in range(len(values)):
        series, sums, lowest = values[cell], running[cell], thresholds[cell, rising_sets[cell, 0]]
        last, rank, closed, opened = end, end, 0, 0
        for at in range(end):
            if series[at] > lowest:
                while closed < n_windows and stop[cell, closed] <= at:
                    closed += 1
                while opened < n_windows and start[cell, opened] <= at:
                    opened += 1
                before[at], after[last], since[at], until[at] = last, at, closed, opened
                _add(sums[-1], closed, opened, _IN)
                _add_gap(sums, closed, until[last], at - last, _IN)
                last, rank = at, rank - 1
        after[last] = end
        for turn in range(rising_sets.shape[1]):
            own = rising_sets[cell, turn]
            while rank < end and not series[order[cell, rank]] > thresholds[cell, own]:
                gone, rank = int(np.int64(order[cell, rank])), rank + 1
                left, right = before[gone], after[gone]
                after[left], before[right] = right, left
                _add(sums[-1], since[gone], until[gone], _OUT)
                changes = ((left, gone, _OUT), (gone, right, _OUT), (left, right, _IN))
                for one, other, sign in changes:
                    _add_gap(sums, since[other], until[one], other - one, sign)
            window = own % n_windows
            for row in range(tallies.shape[1]):
                tallies[cell, row, np.uint64(own)] = sums[row, np.uint64(window)]
            count[cell, own] = sums[-1, window]


@inlined
def _add_gap(sums: Integers, first: int, stop: int, time: int, sign: int) -> None:
    """To the tallies of the windows from `first` up to `stop`."""
    longer = len(sums) - 1 - POWERS
    if first < stop:
        _add(sums[POWERS - 1 + min(time, longer)], first, stop, sign)
        if time >= longer:
            term = sign
            for power in range(POWERS):
                term *= time
                _add(sums[power], first, stop, term)


@inlined
def _add(row: Integers, first: int, stop: int, term: int) -> None:
    for window in range(np.uint64(first), np.uint64(stop)):
        row[window] += term
