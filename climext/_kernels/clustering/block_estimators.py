"""Estimate θ from the maxima M of all runs of b consecutive values.

With F the sample's empirical distribution, 1 / θ is the mean of −b log F(M) (Northrop 2015), or of
b (1 − F(M)) (Berghaus and Bücher 2018). Everything works on ranks, in linear time after the sort.
The standard error and the interval are climext's.
"""

import math

import numpy as np

from climext._kernels.confidence import student_quantile
from climext._kernels.extremes.exceedances import Sampling, Screened, in_windows
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats, Integers, compiled, inlined

METHODS = ("northrop", "berghaus")
MIN_BLOCKS = 10
_BLOCKS_LEFT_OUT = 3  # at a time: the runs overlap, so shorter stretches are not independent


def estimate(
    values: Floats,
    *,
    sampling: Sampling,
    levels: Floats,
    years: Integers,
    method: str,
    level: float | None,
) -> Arrays:
    """Return θ for the block lengths `levels`, with Student's interval for log θ at `level`."""
    sample, faults, _, is_crowded, *_ = Screened.of(values, sampling)
    windows, is_sparse = in_windows(sample, sampling, years)
    estimates = _estimate_all(sample.rising, sample.order, *windows, levels, method == "northrop")
    is_empty = faults & (Fault.NO_DATA | Fault.CONSTANT) != 0
    estimates[:, is_sparse | (is_empty | is_crowded)[:, None]] = np.nan
    theta, se, stretches, tied = estimates
    status = np.zeros(theta.shape, np.int32)
    status[tied > 0.1] = Fault.COARSE_ROUNDING
    status[np.isnan(theta)] = Fault.TOO_FEW_PEAKS
    status[is_crowded] = Fault.SEASONAL_CROWDING
    status[is_sparse] = Fault.SPARSE_WINDOW
    np.copyto(status, np.int32(Fault.NO_PARAMETERS), where=np.isnan(levels)[:, None])
    status[is_empty] = 0
    factor = np.exp(student_quantile(level, stretches - 1) * se / theta) if level else np.nan
    # A cluster that a run's end cuts counts whole, and b (1 − F) lies below −b log F.
    bias = (1 - np.minimum(theta, 1) + (method == "berghaus")) / levels[:, None]
    limits = np.clip([np.minimum(theta, 1) / factor - bias, theta * factor], 0, 1)
    result = {"theta": np.minimum(theta, 1), "se": se, "lower": limits[0], "upper": limits[1]}
    return result | {"status": status | faults[:, None, None]}


@compiled
def _estimate_all(
    rising: Floats, order: Integers, start: Integers, stop: Integers, block: Floats, takes_log: bool
) -> Floats:
    """Return the four results of `_estimate`, each on (cells, windows, block lengths)."""
    estimates = np.full((4, *start.shape, block.shape[1]), np.nan)
    rank, ties = np.empty(order.shape[1], np.int64), np.empty(order.shape[1] + 1, np.int64)
    for cell, window in np.ndindex(start.shape):
        first, n = int(start[cell, window]), stop[cell, window] - start[cell, window]
        _ranks(rising[cell], order[cell], first, rank[:n], ties)
        for column in range(block.shape[1]):
            if n >= MIN_BLOCKS * block[cell, column]:
                b = int(block[cell, column])
                estimates[:, cell, window, column] = _estimate(rank[:n], ties, b, takes_log)
    return estimates


@inlined
def _ranks(rising: Floats, order: Integers, first: int, rank: Integers, ties: Integers) -> None:
    """Fill in n F(x) for each value of the window from `first`, and the `ties` at each rank."""
    left, current, last = len(rank), len(rank), np.nan
    for at in range(len(order) - 1, -1, -1):
        if 0 <= order[at] - first < len(rank):
            if rising[at] != last:
                current, last, ties[left] = left, rising[at], 0
            rank[order[at] - first], left = current, left - 1
            ties[current] += 1


@compiled
def _estimate(
    rank: Integers, ties: Integers, b: int, takes_log: bool
) -> tuple[float, float, float, float]:
    """Return θ, its standard error, the number of stretches, and the relative error from ties.

    The standard error is the jackknife's over stretches of three blocks, to first order. Leaving a
    stretch out takes away the maxima that lie in it, and also changes F.
    """
    n, n_runs = len(rank), _count_maxima(rank, b)
    z, above = np.zeros(n), np.zeros(n + 2)
    mean = hidden = by_f = 0.0
    for at in range(n):
        if n_runs[at]:
            f, share = rank[at] / n, n_runs[at] / (n - b + 1)
            z[at], steepness = (-b * math.log(f), b / f) if takes_log else (b * (1 - f), 1.0 * b)
            mean, by_f = mean + share * z[at], by_f + share * steepness * f
            hidden += share * steepness * (ties[rank[at]] - 1) / (2 * n)
            above[rank[at]] += share * steepness
    for level in range(n - 1, 0, -1):
        above[level] += above[level + 1]
    stretches = n // (_BLOCKS_LEFT_OUT * b)
    squares = 0.0
    for stretch in range(stretches):
        influence = 0.0
        for at in range(stretch * n // stretches, (stretch + 1) * n // stretches):
            influence += n_runs[at] * (z[at] - mean) / (n - b + 1) - (above[rank[at]] - by_f) / n
        squares += influence**2
    if mean == 0:  # every run holds the largest value
        return np.nan, np.nan, np.nan, np.inf
    se = math.sqrt(squares * stretches / (stretches - 1)) / mean**2
    return 1 / mean, se, float(stretches), hidden / mean


@compiled
def _count_maxima(rank: Integers, b: int) -> Integers:
    """Return of how many runs each value is the maximum. A queue holds the candidates."""
    n_runs, queue = np.zeros(len(rank), np.int64), np.empty(len(rank), np.int64)
    head = tail = 0
    for at in range(len(rank)):
        while tail > head and rank[queue[tail - 1]] <= rank[at]:
            tail -= 1
        queue[tail], tail = at, tail + 1
        head += queue[head] <= at - b
        n_runs[queue[head]] += at >= b - 1
    return n_runs
