"""The K-gaps likelihood, the paper's equation 3: θ̂, its standard error and its intervals.

    ℓ(θ) = n₀ log(1 − θ) + 2 n₁ log θ − θ Σc,   c = p · max(T − K, 0)

See "The K-gaps estimate" and "Intervals". Weights, breaks and censored ends are allowed for.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import xlog1py, xlogy

from climext._kernels.bootstrap import Bootstrap, percentile_limits
from climext._kernels.confidence import last_true, normal_quantile
from climext._kernels.exceedances import Exceedances
from climext._kernels.gaps import (
    CENSORED,
    WHOLE,
    Gaps,
    clusters_and_status,
    count_gaps,
    gaps_between,
)
from climext._kernels.jit import Arrays, Floats, Integers, compiled, inlined

VARIANCES = ("adjusted", "sandwich", "information")
ADJUSTED, INFORMATION = VARIANCES.index("adjusted"), VARIANCES.index("information")


class Likelihood(NamedTuple):
    """Its sums: weighted, and NaN where a set gets no estimate."""

    zero: Floats  # n₀
    positive: Floats  # n₁
    censored: Floats  # the ends longer than K
    c: Floats

    @classmethod
    def of(cls, gaps: Gaps, k: Floats) -> "Likelihood":
        return cls(*_sums(gaps, k))

    def at(self, theta: Floats) -> Floats:
        """ℓ(θ)."""
        power = 2 * self.positive + self.censored
        return np.asarray(xlog1py(self.zero, -theta) + xlogy(power, theta) - theta * self.c)

    def maximiser(self) -> Floats:
        # A censored end adds log θ, where a positive gap adds twice that.
        return _theta_hats(self.zero, self.positive + self.censored / 2, self.c)

    def limits(self, theta: Floats, drop: Floats) -> Floats:
        """Where ℓ has fallen by `drop` from its maximum at `theta`."""
        floor = self.at(theta) - drop
        return np.array(
            [last_true(lambda x: self.at(x) >= floor, theta, end) for end in (0.0, 1.0)]
        )


def estimate(
    found: Exceedances,
    *,
    k: Floats,
    treatment: str,
    variance: str,
    interval: str | None,
    level: float,
    bootstrap: Bootstrap | None,
) -> Arrays:
    gaps = gaps_between(found, treatment)
    likelihood = Likelihood.of(gaps, k)
    theta, z = likelihood.maximiser(), normal_quantile(level)
    se, information = standard_errors(gaps, k, theta, VARIANCES.index(variance))
    if interval == "normal":
        limits = np.clip([theta - z * se, theta + z * se], 0, 1)
    elif interval == "likelihood":  # χ²/2, scaled to the chosen variance
        limits = likelihood.limits(theta, z**2 / 2 * se**2 * information)
    else:
        limits = percentile_limits(k_gaps, found, gaps, k, level, bootstrap)
    result = {"theta": theta, "se": se, "lower": limits[0], "upper": limits[1]}
    return result | clusters_and_status(found, k, count_gaps(gaps, k)[0], theta)


def k_gaps(gaps: Gaps, k: Floats) -> Floats:
    return Likelihood.of(gaps, k).maximiser()


@inlined
def theta_hat(n0: float, n1: float, sum_c: float) -> float:
    """θ̂ = 4 n₁ / (b + √(b² − 8 n₁ Σc)): the smaller root of ℓ′, in a form that does not cancel."""
    if n0 == 0:
        return 1.0
    b = n0 + 2 * n1 + sum_c
    return 4 * n1 / (b + math.sqrt(b * b - 8 * n1 * sum_c))


@inlined
def terms_of_gap(
    excess: float, kind: int, p: float, theta: float
) -> tuple[float, float, float, float]:
    """For `excess` = T − K: c, the score ℓ′, the information i, and the derivative of ℓ′² − i."""
    c = p * excess
    if excess > 0 and kind == WHOLE:
        return c, 2 / theta - c, 2 / theta**2, 4 * (c - 1 / theta) / theta**2
    if excess > 0 and kind == CENSORED:
        return c, 1 / theta - c, 1 / theta**2, 2 * c / theta**2
    if kind == WHOLE:
        return 0.0, -1 / (1 - theta), (1 / (1 - theta)) ** 2, 0.0
    return 0.0, 0.0, 0.0, 0.0


@compiled
def standard_errors(gaps: Gaps, k: Floats, theta: Floats, variance: int) -> Floats:
    """se = √Σ(wψ)² / Σwi, and Σwi. With ψ = ℓ′ this is the sandwich of the paper's section 2.2."""
    result = np.full((2, *theta.shape), np.nan)
    for row, column in np.ndindex(theta.shape):
        if not np.isnan(theta[row, column]):
            own, run = slice(gaps.start[row], gaps.stop[row]), k[row * len(k) // len(theta), column]
            one_set = (gaps.times[own], gaps.weights[own], gaps.kinds[own])
            at = (float(gaps.rate[row]), run, float(theta[row, column]))
            result[:, row, column] = _standard_error(*one_set, *at, variance)
    return result


@inlined
def _standard_error(
    times: Integers,
    weights: Floats,
    kinds: Integers,
    p: float,
    k: float,
    theta: float,
    variance: int,
) -> tuple[float, float]:
    number = total = sum_c = information = spread = 0.0
    for gap in range(len(times)):
        w, kind = weights[gap] if len(weights) else 1.0, kinds[gap] if len(kinds) else WHOLE
        c, _, own, _ = terms_of_gap(times[gap] - k, kind, p, theta)
        sum_c, information = sum_c + w * c, information + w * own
        if kind != CENSORED:  # the rate comes from all times between exceedances, broken or not
            number, total = number + w, total + w * times[gap]
    for gap in range(len(times)):
        w, kind = weights[gap] if len(weights) else 1.0, kinds[gap] if len(kinds) else WHOLE
        _, score, own, _ = terms_of_gap(times[gap] - k, kind, p, theta)
        if variance == ADJUSTED and kind != CENSORED:
            score += sum_c * (times[gap] / total - 1 / number)
        spread += w**2 * (own if variance == INFORMATION else score**2)
    return math.sqrt(spread) / information, information


@compiled
def _theta_hats(n0: Floats, n1: Floats, sum_c: Floats) -> Floats:
    theta = np.empty(n0.shape)
    for row in range(n0.shape[0]):
        for at in range(n0.shape[1]):
            theta[row, at] = theta_hat(n0[row, at], n1[row, at], sum_c[row, at])
    return theta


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
