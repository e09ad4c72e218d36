"""Tallies: sufficient statistics of a set of times between exceedances, for every K up to some L.

At a run length K, the estimate θ̂, its standard error and the test statistic depend on the times T
only through ΣT⁰, …, ΣT⁴ over the T > K, and ΣT⁰, ΣT, ΣT² over all (see `misspecification`). All of
those follow from a *tally*, which has these rows:

    0 to 3        ΣT, ΣT², ΣT³ and ΣT⁴ over the T > L
    4 to 3 + L    how many times equal 1, 2, …, L
    4 + L         how many times exceed L

Tallies are on (cells, rows, sets). A cell's sets go level by level, and within a level by window.
`of_times` makes them from listed times, as defined above. `sweep` gives the same for sliding
windows, without listing any. The scheme is climext's.
"""

from typing import Any, cast

import numpy as np

from climext._kernels.extremes.sample import Sample, Windows
from climext._kernels.jit import Floats, Integers, compiled, inlined

POWERS = 4

_LONGEST_WINDOW = 55_000  # steps; a longer gap's fourth power would overflow 64 bits
# numba would compile a helper anew for each Python integer.
_IN, _OUT = cast(list[int], np.array([1, -1]))


def by_level(array: Any) -> Any:
    """Reshape an array from (cells, windows, levels) to (cells, sets)."""
    return np.ascontiguousarray(array.swapaxes(1, 2)).reshape(len(array), -1)


def of_times(times: Integers, start: Integers, stop: Integers, k: int) -> Floats:
    """Tally each `times[start:stop]` with L = `k`. The ends are on (cells, windows, levels)."""
    tallies = np.zeros((len(start), POWERS + k + 1, start[0].size))
    _tally(times, by_level(start), by_level(stop), tallies)
    return tallies


@compiled
def _tally(times: Integers, start: Integers, stop: Integers, tallies: Floats) -> None:
    """Fill in the `tallies`, one time after another."""
    longer = tallies.shape[1] - POWERS
    for cell, at in np.ndindex(start.shape):
        tally, s1, s2, s3, s4 = tallies[cell], 0.0, 0.0, 0.0, 0.0
        for gap in range(np.uint64(start[cell, at]), np.uint64(stop[cell, at])):
            tally[np.uint64(POWERS - 1 + min(times[gap], longer)), at] += 1
            t = float(times[gap] * (times[gap] >= longer))
            s1, s2, s3, s4 = s1 + t, s2 + t * t, s3 + t * t * t, s4 + (t * t) * (t * t)
        tally[0, at], tally[1, at], tally[2, at], tally[3, at] = s1, s2, s3, s4


def can_sweep(windows: Windows) -> bool:
    """Return whether the windows are in order, and short enough for exact sums in integers."""
    is_in_order = all((np.diff(ends) >= 0).all() for ends in windows)
    is_exact = (windows.stop - windows.start).max() <= _LONGEST_WINDOW
    return bool(is_in_order and is_exact)


def sweep(sample: Sample, windows: Windows, thresholds: Floats, k: int) -> tuple[Floats, Integers]:
    """Return the tallies (L = `k`) and the exceedance counts at `thresholds` (cells, windows, n).

    Sliding windows share most of their gaps, so one threshold rises through the whole record:

    1. Keep a running tally for each window, starting at the lowest of all the thresholds.
    2. When the threshold passes a value, the two gaps beside it merge into one. Update every window
       that holds them.
    3. When it reaches the threshold of a set, copy the running tally of that set's window.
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
    """Fill in the `tallies` and the `count` by the steps of `sweep`."""
    # The exceedances form a linked list. Each lies in the windows `since:until`.
    before, after, since, until = links[0], links[1], links[2], links[3]
    n_windows, end = start.shape[1], values.shape[1]
    since[end], until[end] = n_windows, 0  # the neighbour of the first and the last is in none
    for cell in range(len(values)):
        series, sums, lowest = values[cell], running[cell], thresholds[cell, rising_sets[cell, 0]]
        # Step 1: tally the exceedances of the lowest threshold.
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
        # Steps 2 and 3: raise the threshold to that of each set in turn, and copy its tally.
        for turn in range(rising_sets.shape[1]):
            index = rising_sets[cell, turn]
            while rank < end and not series[order[cell, rank]] > thresholds[cell, index]:
                passed, rank = int(np.int64(order[cell, rank])), rank + 1
                left, right = before[passed], after[passed]
                after[left], before[right] = right, left
                _add(sums[-1], since[passed], until[passed], _OUT)
                changes = ((left, passed, _OUT), (passed, right, _OUT), (left, right, _IN))
                for one, other, sign in changes:
                    _add_gap(sums, since[other], until[one], other - one, sign)
            window = index % n_windows
            for row in range(tallies.shape[1]):
                tallies[cell, row, np.uint64(index)] = sums[row, np.uint64(window)]
            count[cell, index] = sums[-1, window]


@inlined
def _add_gap(sums: Integers, first: int, stop: int, time: int, sign: int) -> None:
    """Add a gap to the running tallies of the windows `first:stop`, or with `sign` −1 remove it."""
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
    """Add `term` to `row[first:stop]`."""
    for window in range(np.uint64(first), np.uint64(stop)):
        row[window] += term
