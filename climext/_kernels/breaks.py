"""Gaps in a record that off-seasons and holes break into runs."""

import numpy as np

from climext._kernels.gaps import BROKEN, CENSORED, WHOLE, Exceedances, Gaps
from climext._kernels.jit import Floats, Integers, compiled
from climext._kernels.sample import Sample, Windows

GAPS = ("joined", "within", "censored")


def split_at_breaks(
    joined: Gaps,
    exceedances: Exceedances,
    sample: Sample,
    windows: Windows,
    step: Integers,
    censored: bool,
) -> Gaps:
    """Mark the gaps that cross a break, and add the ends of each run if they are `censored`.

    A run without an exceedance has no ends.
    """
    run_start, run_stop = _runs(step[sample.steps], sample.size.copy())
    times, weights, kinds, start, stop = _split(
        *exceedances, joined.weights, run_start, run_stop, *windows, censored
    )
    return Gaps(times, weights, kinds, start, stop, joined.rate)


@compiled
def _runs(time: Integers, size: Integers) -> tuple[Integers, Integers]:
    """The first position of the unbroken run that each position lies in, and the one after it."""
    start, stop = np.zeros(time.shape, np.int64), np.zeros(time.shape, np.int64)
    for cell in range(len(time)):
        first = 0
        for position in range(1, size[cell] + 1):
            if position == size[cell] or time[cell, position] != time[cell, position - 1] + 1:
                start[cell, first:position], stop[cell, first:position] = first, position
                first = position
    return start, stop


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
    room = 3 * len(positions)
    times, kinds = np.empty(room, np.int32), np.empty(room, np.int8)
    owners, ends = np.empty(room, np.int64), np.zeros(count.size + 1, np.int64)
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
                    times[used], kinds[used], owners[used] = time, kind, at
                    used += 1
        first, ends[row + 1] = last + 1, used
    own_weights = weights[owners[:used]] if len(weights) else weights
    return times[:used], own_weights, kinds[:used], ends[:-1], ends[1:]
