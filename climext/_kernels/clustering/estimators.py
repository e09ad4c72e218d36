"""The other estimators of θ. See "Other estimators".

To add one, write a function of `Gaps` and `k`, and list it in `ESTIMATORS`. It then has windows,
grids and the bootstrap.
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
    """Holešovský and Fusek (2020): times up to D = K are censored, and the others not shortened.

    θ maximises n₀ log(1 − θ exp(−θpD)) + 2 n₁ log θ − θp ΣT, summed over the T > D.
    """
    found = Likelihood.of(gaps, k)
    short = gaps.rate[:, None] * for_each_set(gaps, k)
    power = 2 * found.positive + found.censored
    total = found.c + short * (found.positive + found.censored)

    def is_rising(theta: Floats) -> Mask:
        survives = np.exp(-theta * short)
        of_short = found.zero * survives * (1 - theta * short) / (1 - theta * survives)
        return np.asarray(power / theta - total > of_short)

    return np.where(power == 0, 0.0, last_true(is_rising, 0 * total, 1.0))


def runs(gaps: Gaps, k: Floats) -> Floats:
    """θ = clusters / N."""
    ends = np.append(0, np.cumsum(gaps.kinds == CENSORED))
    n_ends = ends[gaps.stop] - ends[gaps.start] if gaps.kinds.size else 0
    n_exceedances = (gaps.stop - gaps.start - n_ends + 1)[:, None]
    theta = 1 - count_gaps(gaps, k)[0] / n_exceedances
    return np.where(np.isnan(gaps.rate[:, None] + for_each_set(gaps, k)), np.nan, theta)


def intervals(gaps: Gaps, k: Floats) -> Floats:
    """Ferro and Segers (2003): θ = 2 (Σ(T − 1))² / (m Σ(T − 1)(T − 2)). It has no use for K."""
    return _intervals(gaps)[:, None]


def least_squares(gaps: Gaps, k: Floats) -> Floats:
    """Süveges (2007): θ = exp(intercept / slope), of p(T − 1) on exponential quantiles."""
    return _least_squares(gaps)[0][:, None]


ESTIMATORS = {
    "intervals": Method(intervals, uses_k=False),
    "iwls": Method(least_squares, uses_k=False),
    "runs": Method(runs, uses_k=True),
    "dgaps": Method(d_gaps, uses_k=True),
}


def _intervals(gaps: Gaps) -> Floats:
    theta = np.full(len(gaps.rate), np.nan)
    _fill_intervals(gaps.times, gaps.start, gaps.stop, gaps.rate, theta)
    return theta


@compiled
def _fill_intervals(
    times: Integers, start: Integers, stop: Integers, rate: Floats, theta: Floats
) -> None:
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
    theta, stuck = np.full(len(gaps.rate), np.nan), np.zeros(len(gaps.rate), bool)
    sizes = np.where(np.isnan(gaps.rate), 0, gaps.stop - gaps.start)
    # Sets of one size share their regressors, and sort as one array.
    for size in np.unique(sizes[sizes > 0]):
        rows = np.flatnonzero(sizes == size)
        rank = np.arange(1.0, size + 2)
        exponential_quantiles = -np.log(rank / rank[-1])
        weights = 1 / np.cumsum(rank[::-1] ** -2)[::-1]
        times = np.sort(gaps.times[gaps.start[rows, None] + np.arange(size)])
        # θ depends on intercept / slope, from which the tail probability cancels.
        theta[rows], stuck[rows] = _iterate(times[:, ::-1] - 1.0, exponential_quantiles, weights)
    return theta, stuck


def _iterate(samples: Floats, x: Floats, weights: Floats) -> tuple[Floats, Mask]:
    theta, stuck = np.empty(len(samples)), np.zeros(len(samples), np.bool_)
    # The regressors' sums are the same for every sample, and each sample's serve all its steps.
    sums = np.cumsum([weights, weights * x, weights * x * x, 0 * x, 0 * x], axis=1)
    _iterate_each(samples, x, weights, sums, np.empty(samples.shape[1] + 1, bool), theta, stuck)
    return theta, stuck


@compiled
def _iterate_each(
    samples: Floats,
    x: Floats,
    weights: Floats,
    sums: Floats,
    tried: Mask,
    theta: Floats,
    stuck: Mask,
) -> None:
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
