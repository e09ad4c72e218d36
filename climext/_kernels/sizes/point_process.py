"""The likelihood of peaks or maxima whose distribution follows covariates g, and its maximum.

    Λ(z, g) = [1 + ξ (z − μ(g)) / σ(g)]₊ ^ (−1/ξ)        events above z in a season-year
    −ℓ = Σ_years e Λ(u, g) + Σ_peaks [log σ − (1 + ξ) log Λ(z, g)]

This is Coles (2001), section 7.6. A maximum is a year's one peak, and also its threshold u. See
docs/attribution.md, "Method". The parameters are μ₀, log σ₀, ξ, the slopes, then any spreads.
"""

import math
from typing import NamedTuple

import numpy as np

from climext._kernels.jit import Floats, Integers, Mask, compiled, inlined

MODELS = ("shift", "scale", "shift_and_spread")
SHIFT, SCALE, SHIFT_AND_SPREAD = range(3)
FIRST_SLOPE = 3
LOWEST_SHAPE, HIGHEST_SHAPE = -1.0, 5.0

_MOST_STEPS = 200
_MOST_HALVINGS = 40

# A value, then its first and second derivatives in m = μ, s = log σ and x = ξ:
# value, m, s, x, mm, ms, mx, ss, sx, xx.
Jet = tuple[float, float, float, float, float, float, float, float, float, float]
_NOTHING = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


class Problem(NamedTuple):
    """Many fits, end to end. A *group* is one observed season-year of one series."""

    first_group: Integers  # of each fit, and the end
    first_peak: Integers  # of each group, and the end
    peak: Floats
    threshold: Floats  # of each group, like all below
    exposure: Floats
    step: Floats  # of the rounding, or 0
    covariate: Floats  # (groups, terms)
    model: int
    of_maxima: bool


class Point(NamedTuple):
    """Room for parameters, and for the derivatives of −ℓ there."""

    theta: Floats
    gradient: Floats
    hessian: Floats
    chain: Floats  # (2, parameters): the derivatives of μ and log σ


@compiled
def new_point(size: int) -> Point:
    return Point(np.zeros(size), np.zeros(size), np.zeros((size, size)), np.zeros((2, size)))


@inlined
def place(theta: Floats, model: int, covariate: Floats, row: int) -> tuple[float, float, float]:
    """μ(g) and log σ(g), and the factor by which the scale model has grown."""
    shift = spread = 0.0
    n_terms = covariate.shape[1]
    for term in range(n_terms):
        shift += theta[FIRST_SLOPE + term] * covariate[row, term]
        if model == SHIFT_AND_SPREAD:
            spread += theta[FIRST_SLOPE + n_terms + term] * covariate[row, term]
    if model == SCALE:
        growth = math.exp(shift)
        return theta[0] * growth, theta[1] + shift, growth
    return theta[0] + shift, theta[1] + spread, 1.0


@inlined
def log_rate(z: float, mu: float, inverse: float, xi: float) -> Jet:
    """log Λ = −w R(ξw), with w = (z − μ) / σ and R(x) = log(1 + x) / x. `inverse` is 1 / σ."""
    w = (z - mu) * inverse
    x = xi * w
    if not x > -1:  # beyond the upper endpoint, or below the lower
        return (-np.inf if xi < 0 else np.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    a = 1 / (1 + x)
    if abs(x) < 1e-3:  # the differences below cancel, so take their series
        r = 1 + x * (-1 / 2 + x * (1 / 3 + x * (-1 / 4 + x / 5)))
        r1, r2 = -1 / 2 + x * (2 / 3 + x * (-3 / 4 + x * 4 / 5)), 2 / 3 + x * (-3 / 2 + x * 12 / 5)
    else:
        over = 1 / x
        r = math.log(1 + x) * over
        r1 = (a - r) * over
        r2 = -(a * a + 2 * r1) * over
    m, s = a * inverse, a * w
    return (-w * r, m, s, -w * w * r1, xi * m * m, -a * m, -m * s, -a * s, -s * s, -(w**3) * r2)


@inlined
def _through(j: Jet, value: float, d1: float, d2: float) -> Jet:
    """A function of `j`, given its value and two derivatives."""
    return (
        value,
        d1 * j[1],
        d1 * j[2],
        d1 * j[3],
        d1 * j[4] + d2 * j[1] * j[1],
        d1 * j[5] + d2 * j[1] * j[2],
        d1 * j[6] + d2 * j[1] * j[3],
        d1 * j[7] + d2 * j[2] * j[2],
        d1 * j[8] + d2 * j[2] * j[3],
        d1 * j[9] + d2 * j[3] * j[3],
    )


@inlined
def _plus(a: Jet, factor: float, b: Jet) -> Jet:
    return (
        a[0] + factor * b[0],
        a[1] + factor * b[1],
        a[2] + factor * b[2],
        a[3] + factor * b[3],
        a[4] + factor * b[4],
        a[5] + factor * b[5],
        a[6] + factor * b[6],
        a[7] + factor * b[7],
        a[8] + factor * b[8],
        a[9] + factor * b[9],
    )


@inlined
def _exp(j: Jet, sign: float) -> Jet:
    value = math.exp(sign * j[0])
    return _through(j, value, sign * value, value)


@inlined
def _of_exact_peak(j: Jet, log_scale: float, xi: float) -> Jet:
    """log σ − (1 + ξ) log Λ."""
    rest = (log_scale, 0.0, 1.0, -j[0], 0.0, 0.0, -j[1], 0.0, -j[2], -2 * j[3])
    return _plus(rest, -(1 + xi), j)


@inlined
def _of_rounded_peak(low: Jet, high: Jet, of_maxima: bool) -> Jet:
    """−log of the rate of events between two values, or of the chance that a maximum lies there."""
    low, high = _exp(low, 1.0), _exp(high, 1.0)
    if of_maxima and low[0] == np.inf:
        return high
    inside = _plus(_exp(high, -1.0), -1.0, _exp(low, -1.0)) if of_maxima else _plus(low, -1.0, high)
    return _through(inside, -math.log(inside[0]), -1 / inside[0], 1 / inside[0] ** 2)


@inlined
def _of_group(
    problem: Problem, group: int, mu: float, log_scale: float, inverse: float, xi: float
) -> Jet:
    half = problem.step[group] / 2
    at_threshold = log_rate(problem.threshold[group], mu, inverse, xi)
    # A rounded maximum has all its likelihood in its interval.
    rate = (
        0.0 if problem.of_maxima and half else problem.exposure[group] * math.exp(at_threshold[0])
    )
    total = _through(at_threshold, rate, rate, rate)
    for at in range(problem.first_peak[group], problem.first_peak[group + 1]):
        z = problem.peak[at]
        if half:
            low, high = log_rate(z - half, mu, inverse, xi), log_rate(z + half, mu, inverse, xi)
            own = _of_rounded_peak(low, high, problem.of_maxima)
        else:
            own = at_threshold if problem.of_maxima else log_rate(z, mu, inverse, xi)
            own = _of_exact_peak(own, log_scale, xi)
        total = _plus(total, 1.0, own)
    return total


@compiled
def evaluate(problem: Problem, fit: int, point: Point, scores: Floats) -> float:
    """−ℓ, infinite where the data are impossible. Each group's gradient goes to any `scores`."""
    theta, gradient, hessian, chain = point
    size, n_terms, g = len(theta), problem.covariate.shape[1], problem.covariate
    if not LOWEST_SHAPE < theta[2] < HIGHEST_SHAPE:
        return np.inf
    gradient.fill(0.0)
    hessian.fill(0.0)
    total, inverse = _NOTHING, math.exp(-theta[1])  # in μ₀, log σ₀ and ξ
    for group in range(problem.first_group[fit], problem.first_group[fit + 1]):
        mu, log_scale, growth = place(theta, problem.model, g, group)
        if problem.model != SHIFT:
            inverse = math.exp(-log_scale)
        j = _of_group(problem, group, mu, log_scale, inverse, theta[2])
        if not abs(j[0]) < np.inf:
            return np.inf
        mm, ms, mx = growth * j[4] * growth, growth * j[5], growth * j[6]
        total = _plus(total, 1.0, (j[0], growth * j[1], j[2], j[3], mm, ms, mx, j[7], j[8], j[9]))
        if len(scores):
            scores[group, 0], scores[group, 1], scores[group, 2] = growth * j[1], j[2], j[3]
        for row in range(FIRST_SLOPE, size):
            is_spread = row >= FIRST_SLOPE + n_terms
            own = g[group, row - FIRST_SLOPE - n_terms * is_spread]
            m, s, bend = own * (not is_spread), own * is_spread, 0.0
            if problem.model == SCALE:  # whose μ is not linear in the slopes
                m, s, bend = mu * own, own, j[1] * own
            chain[0, row], chain[1, row], score = m, s, j[1] * m + j[2] * s
            gradient[row] += score
            if len(scores):
                scores[group, row] = score
            by_m, by_s = j[4] * m + j[5] * s + bend, j[5] * m + j[7] * s
            hessian[row, 0] += by_m * growth
            hessian[row, 1] += by_s
            hessian[row, 2] += j[6] * m + j[8] * s
            for column in range(FIRST_SLOPE, row + 1):
                hessian[row, column] += by_m * chain[0, column] + by_s * chain[1, column]
    gradient[0], gradient[1], gradient[2] = total[1:4]
    hessian[0, 0], hessian[1, 0], hessian[2, 0], hessian[1, 1], hessian[2, 1], hessian[2, 2] = (
        total[4:]
    )
    for row in range(size):
        for column in range(row):
            hessian[column, row] = hessian[row, column]
    return total[0]


@compiled
def factorise(matrix: Floats, factor: Floats) -> bool:
    """Cholesky's factor of `matrix`, with its diagonal raised as far as is needed to have one."""
    size, lift = len(matrix), 0.0
    for _ in range(_MOST_HALVINGS):
        is_positive = True
        for row in range(size):
            for column in range(row + 1):
                rest = matrix[row, column] + (row == column) * lift * (abs(matrix[row, row]) + 1e-9)
                for k in range(column):
                    rest -= factor[row, k] * factor[column, k]
                is_positive &= row != column or rest > 0
                factor[row, column] = (
                    math.sqrt(abs(rest)) if row == column else rest / factor[column, column]
                )
        if is_positive:
            return True
        lift = max(4 * lift, 1e-3)
    return False


@compiled
def solve(factor: Floats, right: Floats, solution: Floats) -> float:
    """Fill in A⁻¹b from A's factor, and return bᵀA⁻¹b."""
    size, square = len(right), 0.0
    for row in range(size):
        rest = right[row]
        for k in range(row):
            rest -= factor[row, k] * solution[k]
        solution[row] = rest / factor[row, row]
        square += solution[row] ** 2
    for row in range(size - 1, -1, -1):
        for k in range(row + 1, size):
            solution[row] -= factor[k, row] * solution[k]
        solution[row] /= factor[row, row]
    return square


@compiled
def maximise(problem: Problem, theta: Floats, held: int) -> tuple[Floats, Mask]:
    """Newton's method from each row of `theta`, in place. Gives −ℓ, and whether it converged.

    The parameter `held`, unless that is negative, stays as it is.
    """
    n_fits, size = theta.shape
    best, converged = np.full(n_fits, np.inf), np.zeros(n_fits, np.bool_)
    point, no_scores = new_point(size), np.zeros((0, size))
    factor, step = np.zeros((size, size)), np.zeros(size)
    for fit in range(n_fits):
        step.fill(0.0)
        for _ in range(_MOST_STEPS):
            length, value = 1.0, np.inf
            for _ in range(_MOST_HALVINGS):
                for at in range(size):
                    point.theta[at] = theta[fit, at] - length * step[at]
                value = evaluate(problem, fit, point, no_scores)
                if value < best[fit] + 1e-9:
                    break
                length /= 2
            if not value < best[fit] + 1e-9:
                break
            best[fit] = value
            for at in range(size):
                theta[fit, at] = point.theta[at]
                if held >= 0:
                    point.hessian[at, held] = point.hessian[held, at] = at == held
                    point.gradient[held] = 0.0
            if not factorise(point.hessian, factor):
                break
            gain = solve(factor, point.gradient, step)
            # A long step could leap over the maximum, into the corner at ξ = −1.
            shortened = max(1.0, abs(step[2]) / 0.15, abs(step[1]) / 0.5)
            converged[fit] = gain < 1e-7
            for at in range(size):
                step[at] /= shortened
                theta[fit, at] -= step[at] * converged[fit]  # the last step needs no check
            if converged[fit]:
                best[fit] -= gain / 2
                break
    return best, converged


@compiled
def curvature(problem: Problem, theta: Floats) -> tuple[Floats, Floats, Floats]:
    """−ℓ and the observed information of each fit, and each group's score."""
    n_fits, size = theta.shape
    value, information = np.zeros(n_fits), np.full((n_fits, size, size), np.nan)
    point, scores = new_point(size), np.zeros((len(problem.exposure), size))
    for fit in range(n_fits):
        for at in range(size):
            point.theta[at] = theta[fit, at]
        value[fit] = evaluate(problem, fit, point, scores)
        if value[fit] < np.inf:
            for row in range(size):
                for column in range(size):
                    information[fit, row, column] = point.hessian[row, column]
    return value, information, scores
