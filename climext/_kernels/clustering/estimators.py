"""The intervals, least-squares, runs and D-gaps estimators of θ.

To add one, write a function of `Gaps` and `k` that returns θ on (sets, K), and list it in
`ESTIMATORS`. It then has windows, grids and the bootstrap.
"""

import math
from typing import NamedTuple

import numpy as np

from climext._kernels.clustering.bootstrap import Bootstrap, Estimator, percentile_limits
from climext._kernels.clustering.gaps import (
    CENSORED,
    Gaps,
    clusters_and_status,
    count_gaps,
    for_each_set,
    gaps_between,
)
from climext._kernels.clustering.kgaps import Likelihood
from climext._kernels.confidence import last_true
from climext._kernels.extremes.exceedances import Exceedances
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats, Integers, Mask, compiled


class Method(NamedTuple):
    """An estimator, and whether it takes a run length."""

    estimator: Estimator
    uses_k: bool  # those that do not are defined for joined gaps only


def estimate(
    found: Exceedances,
    *,
    method: str,
    treatment: str,
    level: float,
    bootstrap: Bootstrap | None,
    k: Floats | None = None,
) -> Arrays:
    """Return θ by the `method` for each set and K, with its bootstrap limits and status."""
    gaps, estimator = gaps_between(found, treatment), ESTIMATORS[method].estimator
    k = np.zeros((len(found.count), 1)) if k is None else k
    result = clusters_and_status(found, k, count_gaps(gaps, k)[0])
    if method == "iwls":
        theta, is_stuck = _least_squares(gaps)
        result["status"][is_stuck.reshape(result["status"].shape)] |= Fault.NO_CONVERGENCE
    else:
        theta = estimator(gaps, k)
    lower, upper = percentile_limits(estimator, found, gaps, k, level, bootstrap)
    return result | {"theta": theta, "lower": lower, "upper": upper}


def d_gaps(gaps: Gaps, k: Floats) -> Floats:
    """Return the D-gaps estimate of Holešovský and Fusek (2020), with D = K.

    θ maximises n₀ log(1 − θ exp(−θpD)) + 2 n₁ log θ − θp ΣT, where the sum is over the T > D.
    """
    sums = Likelihood.of(gaps, k)
    p_d = gaps.rate[:, None] * for_each_set(gaps, k)
    power = 2 * sums.positive + sums.censored
    total = sums.c + p_d * (sums.positive + sums.censored)

    def is_rising(theta: Floats) -> Mask:
        survives = np.exp(-theta * p_d)
        of_short = sums.zero * survives * (1 - theta * p_d) / (1 - theta * survives)
        return np.asarray(power / theta - total > of_short)

    return np.where(power == 0, 0.0, last_true(is_rising, 0 * total, 1.0))


def runs(gaps: Gaps, k: Floats) -> Floats:
    """Return the runs estimate: the number of clusters over the number of exceedances."""
    ends = np.append(0, np.cumsum(gaps.kinds == CENSORED))
    n_ends = ends[gaps.stop] - ends[gaps.start] if gaps.kinds.size else 0
    n_exceedances = (gaps.stop - gaps.start - n_ends + 1)[:, None]
    theta = 1 - count_gaps(gaps, k)[0] / n_exceedances
    return np.where(np.isnan(gaps.rate[:, None] + for_each_set(gaps, k)), np.nan, theta)


def intervals(gaps: Gaps, k: Floats) -> Floats:
    """Return the intervals estimate of Ferro and Segers (2003), which has no use for K.

    θ = 2 (Σ(T − 1))² / (m Σ(T − 1)(T − 2)), or 2 (ΣT)² / (m ΣT²) if no T exceeds 2; at most 1.
    """
    theta = np.full(len(gaps.rate), np.nan)
    _fill_intervals(gaps.times, gaps.start, gaps.stop, gaps.rate, theta)
    return theta[:, None]


def least_squares(gaps: Gaps, k: Floats) -> Floats:
    """Return the iterated weighted least-squares estimate of Süveges (2007), which needs no K.

    The r largest p (T − 1) are regressed on x = −log(i / N), with the weights 1 / Σ j⁻² over j from
    i to N. Then θ = min(exp(intercept / slope), 1) and r = ⌊θm⌋, from r = m until r settles.
    """
    return _least_squares(gaps)[0][:, None]


ESTIMATORS = {
    "intervals": Method(intervals, uses_k=False),
    "iwls": Method(least_squares, uses_k=False),
    "runs": Method(runs, uses_k=True),
    "dgaps": Method(d_gaps, uses_k=True),
}


@compiled
def _fill_intervals(
    times: Integers, start: Integers, stop: Integers, rate: Floats, theta: Floats
) -> None:
    """Fill in the intervals estimate of each set that has a rate."""
    for row in range(len(rate)):
        if not np.isnan(rate[row]):
            m, total, squares, longest = stop[row] - start[row], 0, 0, 0
            for gap in range(start[row], stop[row]):
                time = int(np.int64(times[np.uint64(gap)]))
                total, squares, longest = total + time, squares + time * time, max(longest, time)
            if longest > 2:
                total, squares = total - m, squares - 3 * total + 2 * m
            theta[row] = min(2 * float(total) * total / (float(m) * squares), 1.0)


def _least_squares(gaps: Gaps) -> tuple[Floats, Mask]:
    """Return the least-squares θ of each set, and whether its iteration failed to settle."""
    theta, stuck = np.full(len(gaps.rate), np.nan), np.zeros(len(gaps.rate), bool)
    sizes = np.where(np.isnan(gaps.rate), 0, gaps.stop - gaps.start)
    # Sets of one size share their regressors, and sort as one array.
    for size in np.unique(sizes[sizes > 0]):
        rows, rank = np.flatnonzero(sizes == size), np.arange(1.0, size + 2)
        x, weights = -np.log(rank / rank[-1]), 1 / np.cumsum(rank[::-1] ** -2)[::-1]
        sums = np.cumsum([weights, weights * x, weights * x * x, 0 * x, 0 * x], axis=1)
        # θ depends on intercept / slope, from which the rate p cancels.
        samples = np.sort(gaps.times[gaps.start[rows, None] + np.arange(size)])[:, ::-1] - 1.0
        fitted, is_stuck = np.empty(len(rows)), np.empty(len(rows), bool)
        _iterate(samples, x, weights, sums, np.empty(size + 1, bool), fitted, is_stuck)
        theta[rows], stuck[rows] = fitted, is_stuck
    return theta, stuck


@compiled
def _iterate(
    samples: Floats,
    x: Floats,
    weights: Floats,
    sums: Floats,
    tried: Mask,
    theta: Floats,
    stuck: Mask,
) -> None:
    """Fill in `theta` and `stuck` for each row of `samples`, which is in falling order.

    `sums` holds the cumulative Σw, Σwx and Σwx², and has room for Σwy and Σwxy.
    """
    total, sum_x, sum_xx, sum_y, sum_xy = sums[0], sums[1], sums[2], sums[3], sums[4]
    size = samples.shape[1]
    for row in range(len(samples)):
        so_far = so_far_x = 0.0
        for i in range(size):
            term = weights[i] * samples[row, i]
            so_far, so_far_x = so_far + term, so_far_x + term * x[i]
            sum_y[i], sum_xy[i] = so_far, so_far_x
        for count in range(size + 1):
            tried[count] = count < 2  # a line needs two points
        used = following = size
        while not tried[following]:
            used, tried[following] = following, True
            last = used - 1
            if samples[row, 0] == samples[row, last]:  # flat: the slope is only rounding error
                theta[row] = samples[row, 0] > 0
            else:
                slope = total[last] * sum_xy[last] - sum_x[last] * sum_y[last]
                intercept = sum_xx[last] * sum_y[last] - sum_x[last] * sum_xy[last]
                theta[row] = math.exp(min(intercept / slope, 0.0))
            following = int(theta[row] * size)
        stuck[row] = following != used
