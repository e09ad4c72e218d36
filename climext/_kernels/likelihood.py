"""The K-gaps likelihood, gap by gap: for weights, breaks and censored ends.

Symbols are those of docs/method.md. Results have a row for each set of gaps and a column for each
K. `k` has a row for each cell, and the sets are shared equally among those.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import xlog1py, xlogy

from climext._kernels.confidence import normal_quantile
from climext._kernels.gaps import CENSORED, WHOLE, Gaps
from climext._kernels.jit import Floats, Integers, compiled, inlined
from climext._kernels.kgaps import ADJUSTED, INFORMATION, maximum_likelihood
from climext._kernels.roots import last_true


class Sums(NamedTuple):
    """Weighted, and NaN where a set gets no estimate."""

    zero: Floats  # n₀
    positive: Floats  # n₁
    censored: Floats  # the ends longer than K
    c: Floats

    def theta(self) -> Floats:
        # A censored end adds log θ, where a positive gap adds twice that.
        return maximum_likelihood(self.zero, self.positive + self.censored / 2, self.c)

    def log_likelihood(self, theta: Floats) -> Floats:
        power = 2 * self.positive + self.censored
        return np.asarray(xlog1py(self.zero, -theta) + xlogy(power, theta) - theta * self.c)


class Terms(NamedTuple):
    se: Floats
    information: Floats
    statistic: Floats  # for equal weights only


def sums(gaps: Gaps, k: Floats) -> Sums:
    return Sums(*_sums(gaps, k))


def terms(gaps: Gaps, k: Floats, theta: Floats, variance: int) -> Terms:
    return Terms(*_terms(gaps, k, theta, variance))


def likelihood_limits(found: Sums, theta: Floats, own: Terms, level: float) -> Floats:
    """Where the log-likelihood has fallen by χ²/2, scaled to the chosen variance."""
    drop = normal_quantile(level) ** 2 / 2 * own.se**2 * own.information
    floor = found.log_likelihood(theta) - drop
    return np.array(
        [last_true(lambda x: found.log_likelihood(x) >= floor, theta, end) for end in (0.0, 1.0)]
    )


@compiled
def count_gaps(gaps: Gaps, k: Floats) -> tuple[Integers, Integers]:
    """The plain numbers of whole gaps that are zero, and positive."""
    zero = np.zeros((len(gaps.rate), k.shape[1]), np.int32)
    positive, times, kinds = zero.copy(), gaps.times, gaps.kinds
    for row, column in np.ndindex(zero.shape):
        run = k[row * len(k) // len(zero), column]
        for gap in range(gaps.start[row], gaps.stop[row]):
            if len(kinds) == 0 or kinds[gap] == WHOLE:
                zero[row, column] += times[gap] <= run
                positive[row, column] += times[gap] > run
    return zero, positive


@compiled
def _sums(gaps: Gaps, k: Floats) -> Floats:
    result = np.full((4, len(gaps.rate), k.shape[1]), np.nan)
    times, weights, kinds = gaps.times, gaps.weights, gaps.kinds
    for row, column in np.ndindex(result.shape[1:]):
        p, run = gaps.rate[row], k[row * len(k) // len(gaps.rate), column]
        zero = positive = censored = excess = 0.0
        for gap in range(gaps.start[row], gaps.stop[row]):
            weight = weights[gap] if len(weights) else 1.0
            kind = kinds[gap] if len(kinds) else WHOLE
            long = weight * (times[gap] > run)
            if kind == WHOLE:
                zero, positive = zero + (weight - long), positive + long
            elif kind == CENSORED:
                censored += long
            else:
                continue
            excess += long * (times[gap] - run)
        if not np.isnan(p + run) and zero + positive + censored > 0:
            result[0, row, column], result[1, row, column] = zero, positive
            result[2, row, column], result[3, row, column] = censored, p * excess
    return result


@compiled
def _terms(gaps: Gaps, k: Floats, theta: Floats, variance: int) -> Floats:
    result = np.full((3, *theta.shape), np.nan)
    for row, column in np.ndindex(theta.shape):
        if not np.isnan(theta[row, column]):
            own, run = slice(gaps.start[row], gaps.stop[row]), k[row * len(k) // len(theta), column]
            one_set = (gaps.times[own], gaps.weights[own], gaps.kinds[own])
            at = (float(gaps.rate[row]), run, float(theta[row, column]))
            result[:, row, column] = _terms_of_set(*one_set, *at, variance)
    return result


@inlined
def _terms_of_set(
    times: Integers,
    weights: Floats,
    kinds: Integers,
    p: float,
    k: float,
    theta: float,
    variance: int,
) -> tuple[float, float, float]:
    number = total = sum_c = information = sum_d = sum_slope = 0.0
    for gap in range(len(times)):
        w, kind = weights[gap] if len(weights) else 1.0, kinds[gap] if len(kinds) else WHOLE
        c, score, own, slope = _of_gap(times[gap] - k, kind, p, theta)
        sum_c, information = sum_c + w * c, information + w * own
        sum_d, sum_slope = sum_d + score**2 - own, sum_slope + slope
        if kind != CENSORED:  # the rate comes from all times between exceedances, broken or not
            number, total = number + w, total + w * times[gap]
    spread = v = 0.0
    for gap in range(len(times)):
        w, kind = weights[gap] if len(weights) else 1.0, kinds[gap] if len(kinds) else WHOLE
        _, score, own, _ = _of_gap(times[gap] - k, kind, p, theta)
        v += (score**2 - own - sum_slope / information * score) ** 2
        if variance == ADJUSTED and kind != CENSORED:
            score += sum_c * (times[gap] / total - 1 / number)
        spread += w**2 * (own if variance == INFORMATION else score**2)
    statistic = sum_d**2 / v if theta > 0 and v > 0 else np.nan
    return math.sqrt(spread) / information, information, statistic


@inlined
def _of_gap(excess: float, kind: int, p: float, theta: float) -> tuple[float, float, float, float]:
    """c, the score ℓ′, the information i, and the derivative of ℓ′² − i."""
    c = p * excess
    if excess > 0 and kind == WHOLE:
        return c, 2 / theta - c, 2 / theta**2, 4 * (c - 1 / theta) / theta**2
    if excess > 0 and kind == CENSORED:
        return c, 1 / theta - c, 1 / theta**2, 2 * c / theta**2
    if kind == WHOLE:
        return 0.0, -1 / (1 - theta), (1 / (1 - theta)) ** 2, 0.0
    return 0.0, 0.0, 0.0, 0.0
