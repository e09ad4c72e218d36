"""The K-gaps likelihood of Süveges and Davison (2010, equation 3): θ̂, its error and its limits.

    ℓ(θ) = n₀ log(1 − θ) + 2 n₁ log θ − θ Σc,   c = p · max(T − K, 0)

Here n₀ gaps have c = 0 and n₁ have c > 0. When smoothing, each term takes its gap's weight w. A gap
across a break adds nothing, and a censored end that is longer than K adds log θ − θc.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlog1py, xlogy

from climext._kernels.clustering import pooling
from climext._kernels.clustering.bootstrap import Bootstrap, percentile_limits
from climext._kernels.clustering.gaps import (
    CENSORED,
    WHOLE,
    Gaps,
    clusters_and_status,
    count_gaps,
    gaps_between,
)
from climext._kernels.clustering.pooling import Moments, Total
from climext._kernels.confidence import last_true, normal_quantile, student_quantile
from climext._kernels.extremes.exceedances import Exceedances
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats, Integers, compiled, inlined

VARIANCES = ("adjusted", "sandwich", "information")
ADJUSTED, INFORMATION = VARIANCES.index("adjusted"), VARIANCES.index("information")


class Likelihood(NamedTuple):
    """The weighted sums that ℓ depends on, on (sets, K). NaN where a set gets no estimate."""

    zero: Floats  # n₀
    positive: Floats  # n₁
    censored: Floats  # the ends longer than K
    c: Floats

    @classmethod
    def of(cls, gaps: Gaps, k: Floats) -> "Likelihood":
        """Add up the gaps of each set, at each K."""
        sums = np.full((4, len(gaps.rate), k.shape[1]), np.nan)
        _fill_sums(gaps, k, sums)
        return cls(*sums)

    def at(self, theta: Floats) -> Floats:
        """Return ℓ(θ)."""
        power = 2 * self.positive + self.censored
        return np.asarray(xlog1py(self.zero, -theta) + xlogy(power, theta) - theta * self.c)

    def maximiser(self) -> Floats:
        """Return θ̂."""
        # A censored end adds log θ, where a positive gap adds twice that.
        n1 = self.positive + self.censored / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.zero == 0, 1.0, _root(self.zero, n1, self.c))

    def limits(self, theta: Floats, drop: Floats) -> Floats:
        """Return the two θ at which ℓ has fallen by `drop` from its maximum at `theta`."""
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
    """Return θ̂ for each set and K, with its standard error, interval, clusters and status."""
    gaps = gaps_between(found, treatment)
    likelihood = Likelihood.of(gaps, k)
    theta = likelihood.maximiser()
    se, information = standard_errors(gaps, k, theta, VARIANCES.index(variance), False)
    limits = _limits(likelihood, theta, normal_quantile(level) * se, information, interval)
    if bootstrap:
        limits = percentile_limits(k_gaps, found, gaps, k, level, bootstrap)
    result = {"theta": theta, "se": se, "lower": limits[0], "upper": limits[1]}
    return result | clusters_and_status(found, k, count_gaps(gaps, k)[0], theta)


def sums(
    found: Exceedances, *, k: Floats, weight: Floats, independent: bool, variance: str
) -> Arrays:
    """Return what each series adds to a pool, by season-year: m, n₁, Σc, and a fourth sum.

    That is what ψ subtracts: Σc, less the term for p being estimated if the variance is "adjusted".
    """
    gaps = gaps_between(found)
    by_year = pooling.sums_by_year(found, gaps, k, weight, np.nan_to_num(found.rate))
    m, _, time, c = np.moveaxis(by_year, -1, 0)
    loss = c
    if variance == "adjusted":
        share_of_time = time / np.maximum(time.sum(axis=-1, keepdims=True), 1e-300)
        share_of_gaps = m / np.maximum(m.sum(axis=-1, keepdims=True), 1e-300)
        loss = c - c.sum(axis=-1, keepdims=True) * (share_of_time - share_of_gaps)
    by_year[..., 2], by_year[..., 3] = c, loss
    return pooling.moment_vectors(found, k, weight, by_year, count_gaps(gaps, k)[0], independent)


def pooled(sums: Floats, *, independent: bool, interval: str | None, level: float) -> Arrays:
    """Return θ̂ of a pool and Student's interval, from the total of its series' `sums`."""
    total = Total.of(sums)
    moments = Moments.of_total(total, independent)
    pooling.flag_few_years(total, moments.groups - 1)
    m, n1, c, _ = moments.total.T
    n0 = np.where(m > 0, m - n1, np.nan)
    likelihood = Likelihood(*(column[:, None].copy() for column in (n0, n1, 0 * n1, c)))
    theta = likelihood.maximiser()[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        of_positive, of_zero = np.where(n1, 1 / theta, 0), np.where(n0, 1 / (1 - theta), 0)
        information = 2 * n1 * of_positive**2 + n0 * of_zero**2
        # A group's ψ is 2 n₁ / θ − n₀ / (1 − θ), less its fourth sum.
        gradient = (-of_zero, 2 * of_positive + of_zero, 0 * m, 0 * m - 1)
        se = moments.standard_error(*gradient) / information
    margin = student_quantile(level, moments.groups - 1) * se
    lower, upper = _limits(
        likelihood, theta[:, None], margin[:, None], information[:, None], interval
    )
    total.reported["status"][theta == 0] |= Fault.SINGLE_CLUSTER
    return {"theta": theta, "se": se, "lower": lower, "upper": upper} | total.reported


def _limits(
    likelihood: Likelihood, theta: Floats, margin: Floats, information: Floats, interval: str | None
) -> Floats:
    """Return the normal or the likelihood limits, where `margin` is z · se.

    The likelihood falls by z²/2 times se² Σi, which scales its interval to the chosen variance.
    """
    if interval == "likelihood":
        limits = likelihood.limits(theta, margin**2 / 2 * information)
        return np.where(np.isnan(margin), np.nan, limits)
    margin = margin if interval == "normal" else margin * np.nan
    return np.clip([theta - margin, theta + margin], 0, 1)


def k_gaps(gaps: Gaps, k: Floats) -> Floats:
    """Return θ̂ alone, on (sets, K)."""
    return Likelihood.of(gaps, k).maximiser()


@inlined
def theta_hat(n0: float, n1: float, sum_c: float) -> float:
    """Return θ̂ = 4 n₁ / (b + √(b² − 8 n₁ Σc)), with b = n₀ + 2 n₁ + Σc; or 1 if n₀ = 0."""
    return 1.0 if n0 == 0 else float(_root(n0, n1, sum_c))


@inlined
def _root(n0: Any, n1: Any, sum_c: Any) -> Any:
    """Return the smaller root of ℓ′, in a form without cancellation."""
    b = n0 + 2 * n1 + sum_c
    return 4 * n1 / (b + np.sqrt(b * b - 8 * n1 * sum_c))


@inlined
def terms_of_gap(
    time: int, k: float, kind: int, p: float, theta: float, d_gaps: bool
) -> tuple[float, float, float, float]:
    """Return a gap's c = −p ∂ℓ′/∂p, its score ℓ′, its information i, and d′ = ∂(ℓ′² − i)/∂θ.

    These are in the paper's appendix. `d_gaps` gives those of Holešovský and Fusek (2020) with
    D = K, whose long times are not shortened.
    """
    c, a, z = p * (time if d_gaps else time - k), 1 / theta, 1 / (1 - theta)
    if time > k and kind == WHOLE:
        return c, 2 * a - c, 2 * a**2, 4 * (c - a) * a**2
    if time > k and kind == CENSORED:
        return c, a - c, a**2, 2 * c * a**2
    if kind == WHOLE and d_gaps:
        return _terms_of_short_time(p * k, theta)
    if kind == WHOLE:
        return 0.0, -z, z**2, 0.0
    return 0.0, 0.0, 0.0, 0.0


@inlined
def _terms_of_short_time(d: float, theta: float) -> tuple[float, float, float, float]:
    """Return the same terms for ℓ = log(1 − h), with h = θ exp(−θd) and d = pD."""
    e = math.exp(-theta * d)
    share, x = e / (1 - theta * e), theta * d
    # The derivatives of h, each over 1 − h.
    first, second, third = share * (1 - x), share * d * (x - 2), share * d**2 * (3 - x)
    c = x * share * (x - 2 - theta * first)
    return c, -first, second + first**2, -third - first * second


def standard_errors(gaps: Gaps, k: Floats, theta: Floats, variance: int, d_gaps: bool) -> Floats:
    """Return se = √Σ(wψ)² / Σwi, and Σwi. `variance` is an index into `VARIANCES`.

    The sandwich of the paper's section 2.2 has ψ = ℓ′, and "information" has ψ² = i. The adjusted
    variance, which is climext's, allows for p being estimated: ψ = ℓ′ + mean(c) (T / mean(T) − 1).
    """
    result = np.full((2, *theta.shape), np.nan)
    _fill_errors(gaps, k, theta, variance, d_gaps, result)
    return result


@compiled
def _fill_errors(
    gaps: Gaps, k: Floats, theta: Floats, variance: int, d_gaps: bool, result: Floats
) -> None:
    """Fill in the `result` of `standard_errors`."""
    for row, column in np.ndindex(theta.shape):
        if not np.isnan(theta[row, column]):
            span, run = (
                slice(gaps.start[row], gaps.stop[row]),
                k[row * len(k) // len(theta), column],
            )
            result[0, row, column], result[1, row, column] = _standard_error(
                gaps.times[span],
                gaps.weights[span],
                gaps.kinds[span],
                float(gaps.rate[row]),
                run,
                float(theta[row, column]),
                variance,
                d_gaps,
            )


@inlined
def _standard_error(
    times: Integers,
    weights: Floats,
    kinds: Integers,
    p: float,
    k: float,
    theta: float,
    variance: int,
    d_gaps: bool,
) -> tuple[float, float]:
    """Return se and Σwi for one set of gaps."""
    number = total = sum_c = information = spread = 0.0
    for gap in range(len(times)):
        w, kind = weights[gap] if len(weights) else 1.0, kinds[gap] if len(kinds) else WHOLE
        c, _, i, _ = terms_of_gap(times[gap], k, kind, p, theta, d_gaps)
        sum_c, information = sum_c + w * c, information + w * i
        if kind != CENSORED:  # the rate comes from all times between exceedances, broken or not
            number, total = number + w, total + w * times[gap]
    for gap in range(len(times)):
        w, kind = weights[gap] if len(weights) else 1.0, kinds[gap] if len(kinds) else WHOLE
        _, score, i, _ = terms_of_gap(times[gap], k, kind, p, theta, d_gaps)
        if variance == ADJUSTED and kind != CENSORED:
            score += times[gap] * (sum_c / total) - sum_c / number
        spread += w**2 * (i if variance == INFORMATION else score**2)
    return math.sqrt(spread) / information if information > 0 else np.nan, information


@compiled
def _fill_sums(gaps: Gaps, k: Floats, result: Floats) -> None:
    """Fill in the four sums of `Likelihood`."""
    times, weights, kinds = gaps.times, gaps.weights, gaps.kinds
    for row, column in np.ndindex(result.shape[1], result.shape[2]):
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
