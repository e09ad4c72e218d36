"""The likelihood of every fit: of peaks or of yearly maxima, with or without covariates g.

It is that of a Poisson process (Coles 2001, section 7.6). With Λ as in `distributions`, a threshold
u and an exposure e for each year,

    −ℓ = Σ_years e Λ(u) + Σ_peaks −log(−Λ′(z))

A maximum is its year's one peak and also its threshold; one that is only known to lie below u has
no peak. A generalized Pareto fit is a single "year" that holds all peaks. A value rounded to steps
of h counts with the probability of the interval z ± h/2.

The parameters θ are μ₀, log σ₀, ξ, a slope for each covariate, and in the third model a spread:

    shift               μ = μ₀ + slope · g           σ = σ₀
    scale               μ = μ₀ exp(slope · g)        σ = σ₀ exp(slope · g)
    shift_and_spread    μ = μ₀ + slope · g           σ = σ₀ exp(spread · g)

`evaluate` makes three passes over a table of these terms: for their μ and σ, for their derivatives,
and for the sums. Each pass is simple enough for the processor to take several terms at once.
"""

import math
from typing import NamedTuple

import numpy as np

from climext._kernels.jit import Floats, Integers, compiled, fused, inlined, summing
from climext._kernels.sizes.distributions import (
    GEV,
    ZERO,
    Derivatives,
    Distribution,
    chain_rule,
    log_rate,
    peak_term,
    plus,
)
from climext._kernels.sizes.double_precision import exp

SHIFT, SCALE, SHIFT_AND_SPREAD = range(3)  # in the order of `form.MODELS`
SHAPE, FIRST_SLOPE = 2, 3  # positions in θ
LOWEST_SHAPE, HIGHEST_SHAPE = -1.0, 5.0  # below −1 the likelihood has no bound

# The table's rows: a term's ten `Derivatives`, its climate, and its data. The last rows hold the
# covariate of each slope and spread.
_MU, _LOG_SCALE, _INVERSE_SCALE, _GROWTH = range(10, 14)  # the growth is ∂μ/∂μ₀
_VALUE, _EXPOSURE, _IS_PEAK, _STEP, _GROUP, _COVARIATE = range(14, 20)
_AT_ONCE = 16  # columns


class Model(NamedTuple):
    """How the parameters are read."""

    distribution: Distribution
    kind: int  # SHIFT, SCALE or SHIFT_AND_SPREAD
    of_maxima: bool


class Problem(NamedTuple):
    """The data of many fits, end to end. A *group* is one observed year of one series."""

    model: Model
    first_group: Integers  # of each fit, and then the end
    first_peak: Integers  # of each group, and then the end
    peak: Floats
    threshold: Floats  # of each group, like all below
    exposure: Floats
    step: Floats  # of the rounding, or 0
    covariate: Floats  # (groups, covariates)


class Terms(NamedTuple):
    """One fit's thresholds and peaks, each in a column of the `table`.

    Columns of 0 pad it. They have neither an exposure nor a peak, and so add nothing.
    """

    model: Model
    is_exact: bool  # none is rounded
    table: Floats


class Point(NamedTuple):
    """Parameters, and working arrays for the derivatives of a function there."""

    theta: Floats
    gradient: Floats
    hessian: Floats
    scratch: Floats


@compiled
def new_point(size: int) -> Point:
    """Return a `Point` for `size` parameters."""
    return Point(np.zeros(size), np.zeros(size), np.zeros((size, size)), np.zeros(size))


@inlined
def _exp(a: Derivatives) -> Derivatives:
    """Return exp(a)."""
    value = math.exp(a[0])
    return chain_rule(a, value, value, value)


@inlined
def _rounded_term(low: Derivatives, high: Derivatives, e: float) -> Derivatives:
    """Return −log of the rate of events between two values, or of a maximum's chance to lie there.

    `low` and `high` are log Λ at the two values, and `e` is a maximum's exposure, or 0 for a peak.
    """
    low, high = _exp(low), _exp(high)
    if e and low[0] == np.inf:
        return plus(ZERO, e, high)
    inside = plus(low, -1.0, high)
    if not e:
        return chain_rule(inside, -math.log(inside[0]), -1 / inside[0], 1 / inside[0] ** 2)
    # The chance is exp(−e Λ_high) (1 − exp(−e ΔΛ)). In this form it keeps its digits far out.
    rest, odds = -math.expm1(-e * inside[0]), 1 / math.expm1(e * inside[0])
    return plus(chain_rule(inside, -math.log(rest), -e * odds, e * e * odds / rest), e, high)


@compiled
def terms_of(problem: Problem, fit: int) -> Terms:
    """Return one fit's terms. A threshold has an exposure, a peak has none, and a maximum both."""
    model, n_covariates = problem.model, problem.covariate.shape[1]
    first, stop = problem.first_group[fit], problem.first_group[fit + 1]
    n_peaks = problem.first_peak[stop] - problem.first_peak[first]
    n = stop - first + (0 if model.of_maxima else n_peaks)
    n_slopes = n_covariates * (2 if model.kind == SHIFT_AND_SPREAD else 1)
    table, at, is_exact = np.zeros((_COVARIATE + n_slopes, n + -n % _AT_ONCE)), 0, True
    for group in range(first, stop):
        start = at
        table[_VALUE, at], table[_EXPOSURE, at] = problem.threshold[group], problem.exposure[group]
        for peak in range(problem.first_peak[group], problem.first_peak[group + 1]):
            at += 0 if model.of_maxima else 1  # a maximum shares its threshold's column
            table[_VALUE, at], table[_STEP, at] = problem.peak[peak], problem.step[group]
            table[_IS_PEAK, at] = 1.0
            is_exact &= problem.step[group] == 0
        at += 1
        for term in range(start, at):
            table[_GROUP, term] = group
            for slope in range(n_slopes):
                table[_COVARIATE + slope, term] = problem.covariate[group, slope % n_covariates]
    return Terms(model, is_exact, table)


@compiled
def evaluate(terms: Terms, point: Point) -> float:
    """Return −ℓ at `point.theta`, and fill in its gradient and Hessian.

    It is infinite where the data are impossible.
    """
    (distribution, kind, _), is_exact, table = terms
    theta, gradient, hessian, _ = point
    if not LOWEST_SHAPE < theta[SHAPE] < HIGHEST_SHAPE:
        return np.inf
    _fill_in_climates(table, kind, theta)
    xi = theta[SHAPE] * distribution.has_shape
    if is_exact and distribution.code == GEV.code:  # the usual case, without the others' branches
        for at in range(table.shape[1]):
            _fill_in_term(table, at, GEV.code, 0.0, xi)
    else:
        for at in range(table.shape[1]):
            _fill_in_term(table, at, distribution.code, table[_STEP, at] / 2, xi)
    value = _add_up(table, kind, gradient, hessian)
    for row in range(len(theta)):
        for column in range(row + 1):
            if SHAPE in (row, column) and not distribution.has_shape:  # no step may move ξ
                gradient[SHAPE], hessian[row, column] = 0.0, row == column
            hessian[column, row] = hessian[row, column]
    return value if abs(value) < np.inf else np.inf


@inlined
def _moves_scale(table: Floats, kind: int, slope: int) -> bool:
    """Tell whether a slope, counted from the first, moves log σ. If not, it shifts μ."""
    return kind == SCALE or (kind == SHIFT_AND_SPREAD and 2 * slope >= len(table) - _COVARIATE)


@fused
def _fill_in_climates(table: Floats, kind: int, theta: Floats) -> None:
    """Fill in each term's μ and σ."""
    mu, log_scale, inverse_scale, n = theta[0], theta[1], math.exp(-theta[1]), table.shape[1]
    for at in range(n):
        table[_MU, at], table[_LOG_SCALE, at] = mu, log_scale
        table[_INVERSE_SCALE, at], table[_GROWTH, at] = inverse_scale, 1.0
    for slope in range(len(table) - _COVARIATE):
        moved = _LOG_SCALE if _moves_scale(table, kind, slope) else _MU
        factor = theta[FIRST_SLOPE + slope]
        for at in range(n):
            table[moved, at] += factor * table[_COVARIATE + slope, at]
    if kind != SHIFT:
        for at in range(n):
            table[_INVERSE_SCALE, at] = exp(-table[_LOG_SCALE, at])
    if kind == SCALE:
        for at in range(n):
            table[_GROWTH, at] = inverse_scale / table[_INVERSE_SCALE, at]
            table[_MU, at] *= table[_GROWTH, at]


@fused
def _fill_in_term(table: Floats, at: int, code: int, half_step: float, xi: float) -> None:
    """Fill in one term's part of −ℓ, with its derivatives in that year's μ, log σ and ξ."""
    z, e, mu = table[_VALUE, at], table[_EXPOSURE, at], table[_MU, at]
    log_scale, inverse_scale = table[_LOG_SCALE, at], table[_INVERSE_SCALE, at]
    rate = log_rate(code, z - half_step, mu, inverse_scale, xi)
    if half_step:
        term = _rounded_term(rate, log_rate(code, z + half_step, mu, inverse_scale, xi), e)
    else:
        expected = e * exp(rate[0]) if e else 0.0
        term = chain_rule(rate, expected, expected, expected)
        if table[_IS_PEAK, at]:
            w = (z - mu) * inverse_scale
            term = plus(term, 1.0, peak_term(code, rate, w, log_scale, inverse_scale, xi))
    table[0, at], table[1, at], table[2, at], table[3, at], table[4, at] = term[:5]
    table[5, at], table[6, at], table[7, at], table[8, at], table[9, at] = term[5:]


@inlined
def _term(table: Floats, at: int, growth: float) -> Derivatives:
    """Return a term's derivatives. With its `growth` they are in μ₀, and with 1 in its own μ."""
    value, m, s, x, mm = table[0, at], table[1, at], table[2, at], table[3, at], table[4, at]
    ms, mx, ss, sx, xx = table[5, at], table[6, at], table[7, at], table[8, at], table[9, at]
    return value, growth * m, s, x, growth**2 * mm, growth * ms, growth * mx, ss, sx, xx


@inlined
def _by_slope(table: Floats, at: int, kind: int, slope: int) -> tuple[float, float]:
    """Return the derivatives of a term's μ and log σ by a slope."""
    g = table[_COVARIATE + slope, at]
    if kind == SCALE:
        return table[_MU, at] * g, g
    return (0.0, g) if _moves_scale(table, kind, slope) else (g, 0.0)


@inlined
def _score(table: Floats, at: int, kind: int, slope: int) -> tuple[float, float, float, float]:
    """Return a term's derivative by a slope, and the derivatives of that in μ, log σ and ξ."""
    _, m, s, _, mm, ms, mx, ss, sx, _ = _term(table, at, 1.0)
    d_mu, d_log_scale = _by_slope(table, at, kind, slope)
    bend = m * d_log_scale if kind == SCALE else 0.0  # whose μ is not linear in the slopes
    in_mu, in_log_scale = mm * d_mu + ms * d_log_scale + bend, ms * d_mu + ss * d_log_scale
    return m * d_mu + s * d_log_scale, in_mu, in_log_scale, mx * d_mu + sx * d_log_scale


@summing
def _add_up(table: Floats, kind: int, gradient: Floats, hessian: Floats) -> float:
    """Return the sum of the terms, and fill in its gradient and the lower half of its Hessian."""
    total, n = ZERO, table.shape[1]
    for at in range(n):
        total = plus(total, 1.0, _term(table, at, table[_GROWTH, at]))
    gradient[0], gradient[1], gradient[2] = total[1:4]
    hessian[0, 0], hessian[1, 0], hessian[2, 0] = total[4:7]
    hessian[1, 1], hessian[2, 1], hessian[2, 2] = total[7:]
    for slope in range(len(table) - _COVARIATE):
        row, first, with_mu, with_scale, with_xi = FIRST_SLOPE + slope, 0.0, 0.0, 0.0, 0.0
        for at in range(n):
            score, in_mu, in_log_scale, in_xi = _score(table, at, kind, slope)
            first, with_mu = first + score, with_mu + in_mu * table[_GROWTH, at]
            with_scale, with_xi = with_scale + in_log_scale, with_xi + in_xi
        gradient[row] = first
        hessian[row, 0], hessian[row, 1], hessian[row, 2] = with_mu, with_scale, with_xi
        for other in range(slope + 1):
            with_other = 0.0
            for at in range(n):
                _, in_mu, in_log_scale, _ = _score(table, at, kind, slope)
                d_mu, d_log_scale = _by_slope(table, at, kind, other)
                with_other += in_mu * d_mu + in_log_scale * d_log_scale
            hessian[row, FIRST_SLOPE + other] = with_other
    return total[0]


@compiled
def derivatives(problem: Problem, theta: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each fit's −ℓ and information at its row of `theta`, and each group's score."""
    (n_fits, size), model = theta.shape, problem.model
    value, information = np.zeros(n_fits), np.full((n_fits, size, size), np.nan)
    point, scores = new_point(size), np.zeros((len(problem.exposure), size))
    for fit in range(n_fits):
        for index in range(size):
            point.theta[index] = theta[fit, index]
        terms = terms_of(problem, fit)
        value[fit], table = evaluate(terms, point), terms.table
        if value[fit] == np.inf:
            continue
        for row in range(size):
            for column in range(size):
                information[fit, row, column] = point.hessian[row, column]
        for at in range(table.shape[1]):
            group, (m, s, x) = int(table[_GROUP, at]), _term(table, at, table[_GROWTH, at])[1:4]
            scores[group, 0] += m
            scores[group, 1] += s
            scores[group, SHAPE] += x * model.distribution.has_shape
            for slope in range(size - FIRST_SLOPE):
                scores[group, FIRST_SLOPE + slope] += _score(table, at, model.kind, slope)[0]
    return value, information, scores
