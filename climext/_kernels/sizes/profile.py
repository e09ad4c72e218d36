"""Quantities of a point-process fit, and their profile limits. See docs/attribution.md, "Method".

A limit is the extreme of a quantity ψ over the parameters whose −ℓ lies within `drop` of its least.
There ∇(−ℓ) = ν ∇ψ, which Newton's method solves, as in Venzon and Moolgavkar (1988). ψ needs no
data, so its derivatives are simply taken from differences.

Rates and ratios run to infinity at the endpoint, which would defeat that search. So it follows a
smooth stand-in: how far the value lies from the level that would give the ψ reached so far. Each
such search improves ψ, and a few bring it to its extreme.
"""

import math
from typing import NamedTuple

import numpy as np

from climext._kernels.jit import Floats, compiled, inlined
from climext._kernels.sizes.point_process import (
    Point,
    Problem,
    evaluate,
    factorise,
    log_rate,
    new_point,
    place,
    solve,
)

# What `target` is for each: −log Λ; a value, four times; nothing; the parameter's number.
# ROOM is 1 + ξ (z − μ) / σ, which passes smoothly through 0 as the endpoint passes z.
LEVEL, LOG_RATE, LOG_RATIO, INTENSITY, ROOM, LOG_SCALE, PARAMETER = range(7)

_MOST_STEPS = 150
_MOST_HALVINGS = 25
_MOST_SEARCHES = 30


class Questions(NamedTuple):
    """The same number for each fit, end to end."""

    target: Floats  # NaN where nothing is asked
    climate: Floats  # (questions, terms)
    reference: Floats


class Goal(NamedTuple):
    kind: int
    side: float  # +1 for the upper limit, −1 for the lower
    row: int
    model: int
    of_maxima: bool
    reached: float  # NaN for ψ itself, else for its stand-in


@inlined
def _log_chance(z: float, mu: float, log_scale: float, xi: float, of_maxima: bool) -> float:
    """−log of the return period."""
    rate = log_rate(z, mu, math.exp(-log_scale), xi)[0]
    return math.log(-math.expm1(-math.exp(rate))) if of_maxima and rate > -40 else rate


@inlined
def _reduced(log_events: float, xi: float) -> float:
    """(z − μ) / σ of the level whose Λ is exp(−log_events)."""
    return math.expm1(xi * log_events) / xi if xi else log_events


@compiled
def _quantity(goal: Goal, asked: Questions, theta: Floats) -> float:
    """ψ, times the side, so that every limit is a maximum."""
    target, xi = asked.target[goal.row], theta[2]
    if goal.kind == PARAMETER:
        return float(goal.side * theta[int(target)])
    mu, log_scale, _ = place(theta, goal.model, asked.climate, goal.row)
    mu_then, log_scale_then, _ = place(theta, goal.model, asked.reference, goal.row)
    if goal.kind == LEVEL:
        value = mu + math.exp(log_scale) * _reduced(target, xi)
    elif goal.kind == LOG_RATE and not np.isnan(goal.reached):
        value = mu + math.exp(log_scale) * _reduced(-goal.reached, xi) - target
    elif goal.kind == LOG_RATIO and not np.isnan(goal.reached):
        apart, now = goal.reached, _log_chance(target, mu, log_scale, xi, False)
        if goal.of_maxima and now > -40:  # a ratio of chances is not quite one of rates
            chance = math.exp(_log_chance(target, mu, log_scale, xi, True) - goal.reached)
            apart = now - math.log(-math.log1p(-min(chance, 1 - 1e-12)))
        then = (target - mu) * math.exp(xi * apart - log_scale) + _reduced(apart, xi)
        value = target - mu_then - math.exp(log_scale_then) * then
    elif goal.kind == LOG_RATE:
        value = _log_chance(target, mu, log_scale, xi, False)
    elif goal.kind == LOG_RATIO:
        value = _log_chance(target, mu, log_scale, xi, goal.of_maxima)
        value -= _log_chance(target, mu_then, log_scale_then, xi, goal.of_maxima)
    elif goal.kind == INTENSITY:
        value = target - mu_then - math.exp(log_scale_then - log_scale) * (target - mu)
    elif goal.kind == ROOM:
        value = 1 + xi * (target - mu) * math.exp(-log_scale)
    else:
        value = log_scale
    return goal.side * value


@compiled
def _differences(goal: Goal, asked: Questions, widths: Floats, psi: Point, bends: bool) -> float:
    """ψ at `psi.theta`. Its gradient, and its Hessian if it `bends`, are filled in."""
    theta = psi.theta
    value = _quantity(goal, asked, theta)
    for row in range(len(theta)):
        middle, width = theta[row], widths[row]
        for side in range(2):
            theta[row] = middle + (2 * side - 1) * width
            psi.chain[side, row] = _quantity(goal, asked, theta)
        below, above = psi.chain[0, row], psi.chain[1, row]
        psi.gradient[row] = (above - below) / (2 * width)
        psi.hessian[row, row] = (above - 2 * value + below) / width**2 * bends
        for column in range(row * bends):
            other = theta[column]
            theta[column] += widths[column]
            mixed = _quantity(goal, asked, theta) - above - psi.chain[1, column] + value
            psi.hessian[row, column] = psi.hessian[column, row] = mixed / (width * widths[column])
            theta[column] = other
        theta[row] = middle
    return value


@compiled
def measure(
    problem: Problem, theta: Floats, widths: Floats, asked: Questions, kind: int
) -> tuple[Floats, Floats]:
    """Each question's ψ and its gradient. `widths` are each fit's steps for the differences."""
    n, size = len(asked.target), theta.shape[1]
    values, gradients, psi = np.full(n, np.nan), np.full((n, size), np.nan), new_point(size)
    for row in range(n):
        fit = row * len(theta) // n
        if not np.isnan(asked.target[row] + theta[fit, 0]):
            for at in range(size):
                psi.theta[at] = theta[fit, at]
            goal = Goal(kind, 1.0, row, problem.model, problem.of_maxima, np.nan)
            values[row] = _differences(goal, asked, widths[fit], psi, False)
            for at in range(size):
                gradients[row, at] = psi.gradient[at]
    return values, gradients


@compiled
def limits(
    problem: Problem,
    least: Floats,
    widths: Floats,
    asked: Questions,
    kind: int,
    side: float,
    drop: Floats,
    start: Floats,
) -> Floats:
    """One limit for each question, or NaN. Each row of `start` ends up where its limit lies."""
    n, size = start.shape
    found, point, psi = np.full(n, np.nan), new_point(size), new_point(size)
    for row in range(n):
        fit = row * len(least) // n
        if np.isnan(asked.target[row] + drop[row] + start[row, 0]):
            continue
        goal = Goal(kind, side, row, problem.model, problem.of_maxima, np.nan)
        is_steep, height = kind in (LOG_RATE, LOG_RATIO), (least[fit] + drop[row], drop[row])
        reached = side * _quantity(goal, asked, start[row]) if is_steep else np.nan
        for _ in range(_MOST_SEARCHES):
            for at in range(size):
                point.theta[at] = start[row, at]
            own = Goal(kind, side, row, problem.model, problem.of_maxima, reached)
            best = _climb(problem, fit, own, asked, widths[fit], *height, point, psi)
            for at in range(size):
                start[row, at] = psi.theta[at]
            if is_steep and not np.isnan(best):
                best = _quantity(goal, asked, psi.theta)
            if not 1e-4 < abs(side * best - reached) < np.inf:
                found[row] = side * best
                break
            reached = side * best
    return found


@compiled
def _climb(
    problem: Problem,
    fit: int,
    goal: Goal,
    asked: Questions,
    widths: Floats,
    ceiling: float,
    drop: float,
    point: Point,
    psi: Point,
) -> float:
    size, nu = len(widths), 0.0
    factor, no_scores = np.zeros((size, size)), np.zeros((0, size))
    downhill, uphill, step = np.zeros(size), np.zeros(size), np.zeros(size)
    over = evaluate(problem, fit, point, no_scores) - ceiling
    for _ in range(_MOST_STEPS):
        for at in range(size):
            psi.theta[at] = point.theta[at]
        value = _differences(goal, asked, widths, psi, goal.kind != PARAMETER)
        for row in range(size):
            for column in range(size):
                # Only the curvature along the edge counts. That across it is made positive.
                across = point.gradient[row] * point.gradient[column] / drop
                point.hessian[row, column] += across * (nu > 0) - nu * psi.hessian[row, column]
        if not factorise(point.hessian, factor):
            return np.nan
        slack = solve(factor, point.gradient, downhill) - 2 * over
        reach = solve(factor, psi.gradient, uphill)
        if not 0 < reach < np.inf:  # the two climates are the same, say
            return value if reach == 0 else np.nan
        nu, change = math.sqrt(max(slack, 0.01 * drop) / reach), 0.0
        for at in range(size):
            step[at] = nu * uphill[at] - downhill[at]
            change += step[at] * (nu * psi.gradient[at] - point.gradient[at])
        if change < 1e-7 and abs(over) < 1e-3:
            return value - over / nu
        # Steps are judged by the augmented Lagrangian.
        merit, length = over + over**2 / (2 * drop) - nu * value, 1.0
        for halvings in range(_MOST_HALVINGS + 1):
            if halvings == _MOST_HALVINGS:  # against the wall at ξ = −1
                return value if over < 1e-3 else np.nan
            for at in range(size):
                point.theta[at] = psi.theta[at] + length * step[at]
            tried = evaluate(problem, fit, point, no_scores) - ceiling
            gain = _quantity(goal, asked, point.theta)
            if abs(gain) < np.inf and tried + tried**2 / (2 * drop) - nu * gain < merit:
                over = tried
                break
            length /= 2
    return np.nan
