"""Estimators of θ. Each gives a row for each set of gaps, and a column for each K."""

import math
from collections.abc import Callable

import numpy as np

from climext._kernels import likelihood
from climext._kernels.gaps import CENSORED, Gaps
from climext._kernels.jit import Floats, Mask, compiled
from climext._kernels.roots import last_true

Estimator = Callable[[Gaps, Floats], Floats]


def k_gaps(gaps: Gaps, k: Floats) -> Floats:
    return likelihood.sums(gaps, k).theta()


def d_gaps(gaps: Gaps, k: Floats) -> Floats:
    """Holešovský and Fusek (2020): times up to D = K are censored, and the others not shortened."""
    found = likelihood.sums(gaps, k)
    short = gaps.rate[:, None] * _for_each_set(gaps, k)
    power = 2 * found.positive + found.censored
    total = found.c + short * (found.positive + found.censored)

    def is_rising(theta: Floats) -> Mask:
        survives = np.exp(-theta * short)
        of_short = found.zero * survives * (1 - theta * short) / (1 - theta * survives)
        return np.asarray(power / theta - total > of_short)

    return np.where(power == 0, 0.0, last_true(is_rising, 0 * total, 1.0))


def runs(gaps: Gaps, k: Floats) -> Floats:
    """Clusters for each exceedance."""
    ends = np.append(0, np.cumsum(gaps.kinds == CENSORED))
    n_ends = ends[gaps.stop] - ends[gaps.start] if gaps.kinds.size else 0
    n_exceedances = (gaps.stop - gaps.start - n_ends + 1)[:, None]
    theta = 1 - likelihood.count_gaps(gaps, k)[0] / n_exceedances
    return np.where(np.isnan(gaps.rate[:, None] + _for_each_set(gaps, k)), np.nan, theta)


def intervals(gaps: Gaps, k: Floats) -> Floats:
    """Ferro and Segers (2003). It has no use for K."""
    return _intervals(gaps)[:, None]


def least_squares(gaps: Gaps, k: Floats) -> Floats:
    """Süveges (2007). It has no use for K."""
    return least_squares_and_stuck(gaps)[0][:, None]


ESTIMATORS: dict[str, Estimator] = {
    "intervals": intervals,
    "iwls": least_squares,
    "runs": runs,
    "dgaps": d_gaps,
}


def _for_each_set(gaps: Gaps, k: Floats) -> Floats:
    return np.repeat(k, len(gaps.rate) // len(k), axis=0)


@compiled
def _intervals(gaps: Gaps) -> Floats:
    theta = np.full(len(gaps.rate), np.nan)
    for row in np.flatnonzero(~np.isnan(gaps.rate)):
        times = gaps.times[gaps.start[row] : gaps.stop[row]]
        shift = 1.0 if times.max() > 2 else 0.0
        first = second = 0.0
        for time in times:
            first += time - shift
            second += (time - shift) * (time - 2 * shift)
        theta[row] = min(2 * first**2 / (len(times) * second), 1.0)
    return theta


def least_squares_and_stuck(gaps: Gaps) -> tuple[Floats, Mask]:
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


@compiled
def _iterate(samples: Floats, x: Floats, weights: Floats) -> tuple[Floats, Mask]:
    theta, stuck = np.empty(len(samples)), np.zeros(len(samples), np.bool_)
    size = samples.shape[1]
    # The regressors' sums are the same for every sample, and each sample's serve all its steps.
    total, sum_x = np.cumsum(weights), np.cumsum(weights * x)
    sum_xx, tried = np.cumsum(weights * x * x), np.empty(size + 1, np.bool_)
    sum_y, sum_xy = np.empty(size), np.empty(size)
    for row in range(len(samples)):
        so_far = so_far_x = 0.0
        for i in range(size):
            term = weights[i] * samples[row, i]
            so_far, so_far_x = so_far + term, so_far_x + term * x[i]
            sum_y[i], sum_xy[i] = so_far, so_far_x
        tried[2:], tried[:2] = False, True  # a line needs two points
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
    return theta, stuck
