"""Events: clusters of exceedances in calendar time, their peaks, and how often they come.

Exceedances more than K steps apart start a new event. This is runs declustering (Coles 2001,
section 5.3.2). Results have a row for each cell, window, threshold and K.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from climext._kernels.extremes.exceedances import Exceedances
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Flags, Floats, Integers, compiled
from climext._kernels.sorting import mid_ranks

# These faults concern estimates of θ, and not the sizes of peaks.
FAULTS_OF_THETA = Fault.TOO_FEW_EXCEEDANCES | Fault.SEASONAL_CROWDING
MIN_PEAKS = 10
_STRETCHES = 40


class Events(NamedTuple):
    """A row of events for each set of exceedances and K, in time order and padded."""

    peak: Floats  # in the data's own sign; NaN pads
    excess: Floats  # of the peak over its threshold
    steps: Integers  # (3, rows, events): of the peak, the first and the last exceedance; -1 pads
    which: Integers  # of all the exceedances the peak is; -1 pads
    size: Integers
    count: Integers  # type: ignore[assignment]
    status: Flags

    def listed(self, n: int) -> Arrays:
        """Return the first `n` peaks, the number of events, and the faults."""
        status = self.status | (self.count > n) * np.int32(Fault.TOO_MANY_CLUSTERS)
        return {"peak": _padded(self.peak, n, np.nan), "n_clusters": self.count, "status": status}


def decluster(found: Exceedances, k: Floats) -> Events:
    """Group the exceedances into events, for each run length in `k`."""
    values, columns = found.values(), found.columns()
    members, size, count = _group(values, found.sampling.step[columns], found.count.ravel(), k)
    # The padding, −1, picks the last element.
    peak, excess = (np.append(array, np.nan)[members[0]] for array in (values, found.excess()))
    steps, status = np.append(columns, -1)[members], found.status_for(k).ravel()
    status &= ~np.int32(FAULTS_OF_THETA)
    return Events(found.sampling.sign * peak, excess, steps, members[0], size, count, status)


def table(found: Exceedances, *, k: Floats, n: int) -> Arrays:
    """List the first `n` events. Their times are positions in the block."""
    events = decluster(found, k)
    times = dict(zip(("peak_time", "start", "end"), _padded(events.steps, n, -1), strict=True))
    size = _padded(np.where(events.size > 0, events.size, np.nan), n, np.nan)
    crossed = _padded(events.peak - found.sampling.sign * events.excess, n, np.nan)
    return events.listed(n) | times | {"size": size, "peak_threshold": crossed}


def trend_p_values(events: Events, elapsed: Floats) -> Floats:
    """Return the p-value of no trend in the number or the size of the peaks; climext's own test.

    The ranks of the peaks are summed over 40 equal stretches of the observed time, of which the
    share `elapsed` lies before each exceedance. Those sums are regressed on time, which allows for
    peaks that come together. The residual variance is at least that of independent peaks.
    """
    rank = mid_ranks(events.excess) + 1
    rank[np.isnan(events.excess)] = 0
    stretch = (np.append(elapsed, 0)[events.which] * _STRETCHES).astype(int)
    stretch += _STRETCHES * np.arange(len(rank))[:, None]
    sums = np.bincount(stretch.ravel(), rank.ravel(), _STRETCHES * len(rank)).reshape(
        -1, _STRETCHES
    )
    time = np.arange(_STRETCHES) - (_STRETCHES - 1) / 2
    lean = (sums @ time) ** 2 / (time @ time)
    rest = (sums.var(axis=1) * _STRETCHES - lean) / (_STRETCHES - 2)
    variance = np.maximum(rest, np.sum(rank**2, axis=1) / _STRETCHES)
    return np.asarray(
        2 * stdtr(_STRETCHES - 2, -np.sqrt(lean / np.where(variance, variance, np.nan)))
    )


@compiled
def _group(
    values: Floats, time: Integers, counts: Integers, k: Floats
) -> tuple[Integers, Integers, Integers]:
    """Return each event's peak, first and last exceedance, its size, and each row's count."""
    shape = (len(counts) * k.shape[1], max(counts.max(), 1))
    members, size = np.full((3, *shape), -1, np.int32), np.zeros(shape, np.int32)
    count, start = np.zeros(shape[0], np.int32), 0
    for index, n_exceedances in enumerate(counts):
        for column, run in enumerate(k[index * len(k) // len(counts)]):
            row, event, peak = index * k.shape[1] + column, -1, -np.inf
            for at in range(start, start + n_exceedances * (not np.isnan(run))):
                if at == start or time[at] - time[at - 1] > run:
                    event, peak = event + 1, -np.inf
                    members[1, row, event] = at
                if values[at] > peak:
                    peak, members[0, row, event] = values[at], at
                members[2, row, event] = at
                size[row, event] += 1
            count[row] = event + 1
        start += n_exceedances
    return members, size, count


def _padded(rows: NDArray[Any], n: int, fill: float) -> NDArray[Any]:
    """Cut or pad the rows to the length `n`."""
    result = np.full((*rows.shape[:-1], n), fill, rows.dtype)
    result[..., : rows.shape[-1]] = rows[..., :n]
    return result
