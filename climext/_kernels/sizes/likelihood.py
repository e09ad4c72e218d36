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
"""

import math
from typing import NamedTuple

import numpy as np

from climext._kernels.jit import Floats, Integers, compiled, inlined
from climext._kernels.sizes.distributions import (
    ZERO,
    Derivatives,
    Distribution,
    chain_rule,
    log_rate,
    peak_term,
    plus,
)

SHIFT, SCALE, SHIFT_AND_SPREAD = range(3)  # in the order of `form.MODELS`
SHAPE, FIRST_SLOPE = 2, 3  # positions in θ
LOWEST_SHAPE, HIGHEST_SHAPE = -1.0, 5.0  # below −1 the likelihood has no bound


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


class Point(NamedTuple):
    """Parameters, and working arrays for the derivatives of a function there."""

    theta: Floats
    gradient: Floats
    hessian: Floats
    scratch: Floats  # (2, parameters)


@compiled
def new_point(size: int) -> Point:
    """Return a `Point` for `size` parameters."""
    return Point(np.zeros(size), np.zeros(size), np.zeros((size, size)), np.zeros((2, size)))


@inlined
def in_climate(theta: Floats, kind: int, covariate: Floats, row: int) -> tuple[float, float, float]:
    """Return μ, log σ and ∂μ/∂μ₀ at the covariates in one `row`."""
    shift = spread = 0.0
    n_terms = covariate.shape[1]
    for term in range(n_terms):
        shift += theta[FIRST_SLOPE + term] * covariate[row, term]
        if kind == SHIFT_AND_SPREAD:
            spread += theta[FIRST_SLOPE + n_terms + term] * covariate[row, term]
    if kind == SCALE:
        growth = math.exp(shift)
        return theta[0] * growth, theta[1] + shift, growth
    return theta[0] + shift, theta[1] + spread, 1.0


@inlined
def _exp(a: Derivatives, factor: float) -> Derivatives:
    """Return exp(factor · a)."""
    value = math.exp(factor * a[0])
    return chain_rule(a, value, factor * value, factor**2 * value)


@inlined
def _rounded_term(low: Derivatives, high: Derivatives, of_maxima: bool, e: float) -> Derivatives:
    """Return −log of the rate of events between two values, or of a maximum's chance to lie there.

    `low` and `high` are log Λ at the two values, and `e` is the exposure.
    """
    low, high = _exp(low, 1.0), _exp(high, 1.0)
    if of_maxima and low[0] == np.inf:
        return plus(ZERO, e, high)
    inside = plus(low, -1.0, high)
    if not of_maxima:
        return chain_rule(inside, -math.log(inside[0]), -1 / inside[0], 1 / inside[0] ** 2)
    # The chance is exp(−e Λ_high) (1 − exp(−e ΔΛ)). In this form it keeps its digits far out.
    rest, odds = -math.expm1(-e * inside[0]), 1 / math.expm1(e * inside[0])
    return plus(chain_rule(inside, -math.log(rest), -e * odds, e * e * odds / rest), e, high)


@inlined
def _group_term(
    problem: Problem, group: int, mu: float, log_scale: float, inverse_scale: float, xi: float
) -> Derivatives:
    """Return one group's part of −ℓ, with its derivatives in that year's μ, log σ and ξ."""
    code, of_maxima = problem.model.distribution.code, problem.model.of_maxima
    half_step = problem.step[group] / 2
    at_threshold = log_rate(code, problem.threshold[group], mu, inverse_scale, xi)
    expected = problem.exposure[group] * math.exp(at_threshold[0])
    if of_maxima and half_step and problem.first_peak[group] < problem.first_peak[group + 1]:
        expected = 0.0  # the chance of its interval is all of its likelihood
    total = chain_rule(at_threshold, expected, expected, expected)
    for index in range(problem.first_peak[group], problem.first_peak[group + 1]):
        z = problem.peak[index]
        if half_step:
            low = log_rate(code, z - half_step, mu, inverse_scale, xi)
            high = log_rate(code, z + half_step, mu, inverse_scale, xi)
            term = _rounded_term(low, high, of_maxima, problem.exposure[group])
        else:
            at_peak = at_threshold if of_maxima else log_rate(code, z, mu, inverse_scale, xi)
            term = peak_term(code, at_peak, (z - mu) * inverse_scale, log_scale, inverse_scale, xi)
        total = plus(total, 1.0, term)
    return total


@compiled
def evaluate(problem: Problem, fit: int, point: Point, scores: Floats) -> float:
    """Return one fit's −ℓ at `point.theta`, and fill in its gradient and Hessian.

    It is infinite where the data are impossible. Each group's gradient goes to its row of `scores`,
    unless that has no rows.
    """
    theta, gradient, hessian, by_slope = point  # by_slope: ∂μ and ∂log σ by each slope and spread
    g, kind = problem.covariate, problem.model.kind
    size, n_terms = len(theta), g.shape[1]
    if not LOWEST_SHAPE < theta[SHAPE] < HIGHEST_SHAPE:
        return np.inf
    gradient.fill(0.0)
    hessian.fill(0.0)
    total, inverse_scale = ZERO, math.exp(-theta[1])  # the total's derivatives: in μ₀, log σ₀, ξ
    for group in range(problem.first_group[fit], problem.first_group[fit + 1]):
        mu, log_scale, growth = in_climate(theta, kind, g, group)
        if kind != SHIFT:
            inverse_scale = math.exp(-log_scale)
        term = _group_term(problem, group, mu, log_scale, inverse_scale, theta[SHAPE])
        value, m, s, x, mm, ms, mx, ss, sx, xx = term
        if not abs(value) < np.inf:
            return np.inf
        term = (value, growth * m, s, x, growth**2 * mm, growth * ms, growth * mx, ss, sx, xx)
        total = plus(total, 1.0, term)
        if len(scores):
            scores[group, 0], scores[group, 1], scores[group, 2] = term[1:4]
        for row in range(FIRST_SLOPE, size):
            covariate = g[group, (row - FIRST_SLOPE) % n_terms]
            if kind == SCALE:  # whose μ is not linear in the slopes
                d_mu, d_log_scale, curvature = mu * covariate, covariate, m * covariate
            elif row < FIRST_SLOPE + n_terms:
                d_mu, d_log_scale, curvature = covariate, 0.0, 0.0
            else:
                d_mu, d_log_scale, curvature = 0.0, covariate, 0.0
            by_slope[0, row], by_slope[1, row] = d_mu, d_log_scale
            score = m * d_mu + s * d_log_scale
            gradient[row] += score
            if len(scores):
                scores[group, row] = score
            with_m, with_s = mm * d_mu + ms * d_log_scale + curvature, ms * d_mu + ss * d_log_scale
            hessian[row, 0] += with_m * growth
            hessian[row, 1] += with_s
            hessian[row, 2] += mx * d_mu + sx * d_log_scale
            for column in range(FIRST_SLOPE, row + 1):
                hessian[row, column] += with_m * by_slope[0, column] + with_s * by_slope[1, column]
    gradient[0], gradient[1], gradient[2] = total[1:4]
    hessian[0, 0], hessian[1, 0], hessian[2, 0] = total[4:7]
    hessian[1, 1], hessian[2, 1], hessian[2, 2] = total[7:]
    if not problem.model.distribution.has_shape:  # nothing depends on ξ, and no step moves it
        hessian[SHAPE, SHAPE] = 1.0
    for row in range(size):
        for column in range(row):
            hessian[column, row] = hessian[row, column]
    return total[0]


@compiled
def derivatives(problem: Problem, theta: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each fit's −ℓ and information at its row of `theta`, and each group's score."""
    n_fits, size = theta.shape
    value, information = np.zeros(n_fits), np.full((n_fits, size, size), np.nan)
    point, scores = new_point(size), np.zeros((len(problem.exposure), size))
    for fit in range(n_fits):
        for index in range(size):
            point.theta[index] = theta[fit, index]
        value[fit] = evaluate(problem, fit, point, scores)
        if value[fit] < np.inf:
            for row in range(size):
                for column in range(size):
                    information[fit, row, column] = point.hessian[row, column]
    return value, information, scores
