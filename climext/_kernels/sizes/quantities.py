"""The quantities ψ(θ) that a fit is asked for, and their derivatives.

Each is of a `target`, in a present climate 1 and a reference climate 0 (Philip et al. 2020):

    kind        target    ψ
    LEVEL       −log Λ    the level z that has this Λ₁
    LOG_RATE    z         log Λ₁(z)
    LOG_RATIO   z         log of the period of z in climate 0, over that in climate 1
    INTENSITY   z         z, less the level that is as rare in climate 0 as z is in climate 1
    MARGIN      z         1 + ξ (z − μ₁) / σ₁, which falls through 0 as the endpoint passes z
    LOCATION              μ₁
    LOG_SCALE             log σ₁
    PARAMETER   i         θ[i]
    DISPERSION            log (σ₁ / |μ₁|)

ψ needs no data, so its derivatives are simply taken from differences.
"""

import math
from typing import NamedTuple

import numpy as np

from climext._kernels.jit import Floats, compiled, inlined
from climext._kernels.sizes.distributions import log_rate, standard_level
from climext._kernels.sizes.likelihood import (
    FIRST_SLOPE,
    SCALE,
    SHAPE,
    SHIFT_AND_SPREAD,
    Model,
    Point,
    new_point,
)

LEVEL, LOG_RATE, LOG_RATIO, INTENSITY, MARGIN, LOCATION, LOG_SCALE, PARAMETER, DISPERSION = range(9)
PRESENT, REFERENCE = 0, 1

_VERY_RARE = -40  # below this log Λ, a maximum's chance equals Λ to the last digit


class Questions(NamedTuple):
    """One kind of quantity, for each cell and each of several columns."""

    kind: int
    target: Floats  # (cells, columns); NaN where nothing is asked
    climates: Floats  # (cells, columns, 2, covariates): the PRESENT and the REFERENCE


class Goal(NamedTuple):
    """One question. A search for a limit maximises `side` · ψ."""

    model: Model
    kind: int
    target: float
    climates: Floats
    side: float  # +1 for the upper limit, −1 for the lower
    reached: float  # NaN for ψ itself; else the ψ at which `_distance` takes its place


@inlined
def _in_climate(theta: Floats, kind: int, covariate: Floats, row: int) -> tuple[float, float]:
    """Return μ and log σ at the covariates in one `row`."""
    shift = spread = 0.0
    n_terms = covariate.shape[1]
    for term in range(n_terms):
        shift += theta[FIRST_SLOPE + term] * covariate[row, term]
        if kind == SHIFT_AND_SPREAD:
            spread += theta[FIRST_SLOPE + n_terms + term] * covariate[row, term]
    if kind == SCALE:
        return theta[0] * math.exp(shift), theta[1] + shift
    return theta[0] + shift, theta[1] + spread


@inlined
def _log_chance(log_events: float, of_maxima: bool) -> float:
    """Return −log of the period: log Λ for peaks, and log(1 − exp(−Λ)) for maxima."""
    if of_maxima and log_events > _VERY_RARE:
        return math.log(-math.expm1(-math.exp(log_events)))
    return log_events


@compiled
def quantity(goal: Goal, theta: Floats) -> float:
    """Return `goal.side` · ψ(θ)."""
    z, code = goal.target, goal.model.distribution.code
    xi = theta[SHAPE] if goal.model.distribution.has_shape else 0.0
    if goal.kind == PARAMETER:
        return float(goal.side * theta[int(z)])
    mu, log_scale = _in_climate(theta, goal.model.kind, goal.climates, PRESENT)
    mu_0, log_scale_0 = _in_climate(theta, goal.model.kind, goal.climates, REFERENCE)
    if not np.isnan(goal.reached):
        value = _distance(goal, xi, mu, math.exp(log_scale), mu_0, math.exp(log_scale_0))
    elif goal.kind == LEVEL:
        value = mu + math.exp(log_scale) * standard_level(code, goal.target, xi)
    elif goal.kind == LOG_RATE:
        value = log_rate(code, z, mu, math.exp(-log_scale), xi)[0]
    elif goal.kind == LOG_RATIO:
        now = log_rate(code, z, mu, math.exp(-log_scale), xi)[0]
        then = log_rate(code, z, mu_0, math.exp(-log_scale_0), xi)[0]
        value = _log_chance(now, goal.model.of_maxima) - _log_chance(then, goal.model.of_maxima)
    elif goal.kind == INTENSITY:
        value = z - mu_0 - math.exp(log_scale_0 - log_scale) * (z - mu)
    elif goal.kind == MARGIN:
        value = 1 + xi * (z - mu) * math.exp(-log_scale)
    elif goal.kind == DISPERSION:
        value = log_scale - math.log(abs(mu))
    else:
        value = mu if goal.kind == LOCATION else log_scale
    return goal.side * value


@inlined
def _distance(goal: Goal, xi: float, mu: float, scale: float, mu_0: float, scale_0: float) -> float:
    """Return how far z lies from the level that would give a rate or ratio of `goal.reached`.

    It is positive where ψ is greater than that, and unlike ψ it stays smooth at the endpoint.
    """
    z, code = goal.target, goal.model.distribution.code
    if goal.kind == LOG_RATE:
        return mu + scale * standard_level(code, -goal.reached, xi) - z
    now, log_ratio = log_rate(code, z, mu, 1 / scale, xi)[0], goal.reached
    if goal.model.of_maxima and now > _VERY_RARE:  # turn the ratio of chances into one of rates
        chance = math.exp(_log_chance(now, True) - goal.reached)
        log_ratio = now - math.log(-math.log1p(-min(chance, 1 - 1e-12)))
    rarer = (z - mu) / scale * math.exp(xi * log_ratio) + standard_level(code, log_ratio, xi)
    return z - mu_0 - scale_0 * rarer


@compiled
def differentiate(goal: Goal, widths: Floats, point: Point, with_hessian: bool) -> float:
    """Return the quantity at `point.theta`, and fill in its derivatives, from steps of `widths`."""
    theta, gradient, hessian, shifted = point
    value = quantity(goal, theta)
    hessian.fill(0.0)
    for row in range(len(theta)):
        middle, width = theta[row], widths[row]
        theta[row] = middle - width
        below = quantity(goal, theta)
        theta[row] = middle + width
        above = shifted[row] = quantity(goal, theta)
        gradient[row] = (above - below) / (2 * width)
        if with_hessian:
            hessian[row, row] = (above - 2 * value + below) / width**2
            for column in range(row):
                other = theta[column]
                theta[column] += widths[column]
                mixed = quantity(goal, theta) - above - shifted[column] + value
                hessian[row, column] = hessian[column, row] = mixed / (width * widths[column])
                theta[column] = other
        theta[row] = middle
    return value


@compiled
def with_gradients(
    model: Model, asked: Questions, theta: Floats, widths: Floats
) -> tuple[Floats, Floats]:
    """Return ψ and its gradient for every question, given each cell's `theta` and `widths`."""
    (n_cells, n_columns), size = asked.target.shape, theta.shape[1]
    found = np.full((n_cells, n_columns), np.nan)
    gradients, point = np.full((n_cells, n_columns, size), np.nan), new_point(size)
    for cell in range(n_cells):
        for column in range(n_columns):
            target = asked.target[cell, column]
            if np.isnan(target + theta[cell, 0]):
                continue
            for index in range(size):
                point.theta[index] = theta[cell, index]
            goal = Goal(model, asked.kind, target, asked.climates[cell, column], 1.0, np.nan)
            found[cell, column] = differentiate(goal, widths[cell], point, False)
            for index in range(size):
                gradients[cell, column, index] = point.gradient[index]
    return found, gradients


@compiled
def values(model: Model, asked: Questions, thetas: Floats) -> Floats:
    """Return ψ on (cells, draws, columns), for `thetas` on (cells, draws, parameters)."""
    n_cells, n_draws, _ = thetas.shape
    found = np.full((n_cells, n_draws, asked.target.shape[1]), np.nan)
    for cell in range(n_cells):
        for column in range(asked.target.shape[1]):
            target = asked.target[cell, column]
            goal = Goal(model, asked.kind, target, asked.climates[cell, column], 1.0, np.nan)
            for draw in range(n_draws):
                if not np.isnan(target + thetas[cell, draw, 0]):
                    found[cell, draw, column] = quantity(goal, thetas[cell, draw])
    return found
