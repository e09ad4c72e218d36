"""The times T between exceedances, in a joined series or in one that breaks split into runs.

The K-gaps are max(T − K, 0) (Süveges and Davison 2010, equation 2). A gap is *zero* if T ≤ K, and
otherwise *positive*. Models of gaps give a row for each set and a column for each K. Their `k` has
a row for each cell, and every cell has the same number of sets.
"""

from typing import NamedTuple

import numpy as np

from climext._kernels.extremes.exceedances import Exceedances
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats, Integers, compiled

TREATMENTS = ("joined", "within", "censored")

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


def gaps_between(found: Exceedances, treatment: str = "joined") -> Gaps:
    """Return the times between exceedances, each with the weight of the one that opens it.

    Unless they are "joined", the gaps that cross a break are marked, and "censored" adds the ends
    of each run. A run without an exceedance has no ends.
    """
    if treatment == "joined":
        return joined_gaps(found.positions, found.count, found.rate.ravel(), found.weights)
    runs = _runs(found.sampling.step[found.sample.steps])
    sets = (found.positions, found.count, found.weights)
    return Gaps(*_split(*sets, *runs, *found.windows, treatment == "censored"), found.rate.ravel())


def joined_gaps(positions: Integers, count: Integers, rate: Floats, weights: Floats) -> Gaps:
    """Return the gaps between `positions`, which hold `count` exceedances for each set."""
    end = np.cumsum(count)
    start = end - count.ravel()
    times, kinds = np.diff(positions), np.empty(0, np.int8)
    return Gaps(times, weights, kinds, start, np.maximum(end - 1, start), rate)


def for_each_set(gaps: Gaps, k: Floats) -> Floats:
    """Repeat each cell's row of `k` for each of its sets."""
    return np.repeat(k, len(gaps.rate) // len(k), axis=0)


def clusters_and_status(
    found: Exceedances, k: Floats, n_zero: Integers, theta: Floats | None = None
) -> Arrays:
    """Return the number of clusters, N − n₀, and the status, which flags a `theta` of 0 or NaN."""
    status = found.status_for(k)
    n_clusters = np.subtract(found.count[..., None], n_zero.reshape(status.shape), dtype=np.int32)
    if np.isnan(k).any():
        np.copyto(n_clusters, 0, where=np.isnan(k)[:, None, None])
    if theta is not None:
        theta = theta.reshape(status.shape)
        status[theta == 0] |= Fault.SINGLE_CLUSTER
        if (is_missing := np.isnan(theta)).any():
            is_usable = ~np.isnan(found.rate[..., None] + k[:, None, None])
            status[is_missing & is_usable] |= Fault.NO_WHOLE_GAP
    return {"n_clusters": n_clusters, "status": status}


def count_gaps(gaps: Gaps, k: Floats) -> tuple[Integers, Integers]:
    """Return the unweighted numbers n₀ and n₁ of zero and positive whole gaps, on (sets, K)."""
    zero, positive = np.zeros((2, len(gaps.rate), k.shape[1]), np.int32)
    _count(gaps.times, gaps.kinds, gaps.start, gaps.stop, k, zero, positive)
    return zero, positive


@compiled
def _count(
    times: Integers,
    kinds: Integers,
    start: Integers,
    stop: Integers,
    k: Floats,
    zero: Integers,
    positive: Integers,
) -> None:
    """Fill in the counts of `count_gaps`."""
    for row, column in np.ndindex(zero.shape):
        run, short, long = k[row * len(k) // len(zero), column], 0, 0
        for gap in range(start[row], stop[row]):
            is_whole = len(kinds) == 0 or kinds[gap] == WHOLE
            short += is_whole & (times[np.uint64(gap)] <= run)
            long += is_whole & (times[np.uint64(gap)] > run)
        zero[row, column], positive[row, column] = short, long


def _runs(time: Integers) -> tuple[Integers, Integers]:
    """Return the first position of each position's unbroken run, and the one after its last."""
    position, end = np.arange(time.shape[1]), time.shape[1]
    is_break = np.pad(np.diff(time) != 1, [(0, 0), (1, 1)], constant_values=True)
    start = np.maximum.accumulate(np.where(is_break[:, :-1], position, 0), axis=1)
    stop = np.minimum.accumulate(np.where(is_break[:, 1:], position + 1, end)[:, ::-1], axis=1)
    return start, stop[:, ::-1].copy()


@compiled
def _split(
    positions: Integers,
    count: Integers,
    weights: Floats,
    run_start: Integers,
    run_stop: Integers,
    window_start: Integers,
    window_stop: Integers,
    censored: bool,
) -> tuple[Integers, Floats, Integers, Integers, Integers]:
    """Return the first five fields of `Gaps`, for a series that breaks split into runs."""
    room = 3 * len(positions)
    times, kinds = np.empty(room, np.int32), np.empty(room, np.int8)
    exceedance, ends = np.empty(room, np.int64), np.zeros(count.size + 1, np.int64)
    used = first = 0
    for row, (cell, window, column) in enumerate(np.ndindex(count.shape)):
        last = first + int(count[cell, window, column]) - 1
        for at in range(first, last + 1):
            here = positions[at]
            start = max(run_start[cell, here], window_start[cell, window])
            stop = min(run_stop[cell, here], window_stop[cell, window])
            opens_run = at == first or positions[at - 1] < start
            closes_run = at == last or positions[at + 1] >= stop
            following = positions[min(at + 1, last)] - here
            for is_there, time, kind in (
                (censored and opens_run, here - start, CENSORED),
                (at < last, following, BROKEN if closes_run else WHOLE),
                (censored and closes_run, stop - 1 - here, CENSORED),
            ):
                if is_there:
                    times[used], kinds[used], exceedance[used] = time, kind, at
                    used += 1
        first, ends[row + 1] = last + 1, used
    gap_weights = weights[exceedance[:used]] if len(weights) else weights
    return times[:used], gap_weights, kinds[:used], ends[:-1], ends[1:]
