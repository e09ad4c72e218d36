"""The search for a profile-likelihood limit of a quantity ψ(θ).

The confidence region holds every θ whose −ℓ lies within `drop` of its least value, where the drop
is half the χ²₁ cut-off. The upper limit is the greatest ψ in that region, and the lower the least
(Coles 2001, section 2.6.6). So with `over` = −ℓ(θ) − least − drop, a limit solves

    over = 0    and    ∇(−ℓ) = ν ∇ψ

for some ν. Newton's method solves both at once, as in Venzon and Moolgavkar (1988). With the
gradients g of −ℓ and p of ψ, and the Hessian H of −ℓ − νψ, the step that would be exact for a
quadratic likelihood and a linear ψ is

    step = H⁻¹(νp − g),    ν² = (gᵀH⁻¹g − 2 · over) / pᵀH⁻¹p

It is halved until the merit, over + over² / (2 · drop) − νψ, falls. Two guards keep it defined far
from the limit: ggᵀ / drop is added to H, and the numerator of ν² is at least drop / 100.

A rate or a ratio runs to infinity at the distribution's endpoint, which would defeat this. For
those, the search maximises the distance between the value and the level that gives the best ψ so
far (see `quantities`). That improves ψ, and is repeated until ψ stays the same (Dinkelbach 1967).
"""

import math
from typing import NamedTuple

import numpy as np

from climext._kernels.jit import Floats, Mask, compiled
from climext._kernels.sizes.likelihood import Point, Problem, Terms, evaluate, new_point, terms_of
from climext._kernels.sizes.optimiser import cholesky, solve
from climext._kernels.sizes.quantities import (
    LOG_RATE,
    LOG_RATIO,
    PARAMETER,
    Goal,
    Questions,
    differentiate,
    quantity,
)

_MOST_STEPS = 150
_MOST_HALVINGS = 25
_MOST_SEARCHES = 30


class Summit(NamedTuple):
    """The likelihood at each cell's estimates."""

    theta: Floats
    least: Floats  # −ℓ
    information: Floats
    widths: Floats  # steps in each parameter that suit numerical derivatives


@compiled
def search(
    problem: Problem, summit: Summit, asked: Questions, side: float, drop: Floats, start: Floats
) -> tuple[Floats, Mask]:
    """Return the farthest ψ found on one `side` of the region, and whether it is the limit.

    `drop` and `start` have a row for each question, and `start` ends up where the search ended. A
    `drop` of NaN skips the question.
    """
    n_cells, n_columns, size = start.shape
    found, is_limit = np.full(drop.shape, np.nan), np.zeros(drop.shape, np.bool_)
    point, psi, model, kind = new_point(size), new_point(size), problem.model, asked.kind
    is_unbounded = kind in (LOG_RATE, LOG_RATIO) and model.distribution.has_shape
    for cell in range(n_cells):
        for column in range(n_columns):
            target, climates = asked.target[cell, column], asked.climates[cell, column]
            theta, cut_off = start[cell, column], drop[cell, column]
            if np.isnan(target + cut_off + theta[0]):
                continue
            itself = Goal(model, kind, target, climates, side, np.nan)
            reached = side * quantity(itself, theta) if is_unbounded else np.nan
            terms, edge = terms_of(problem, cell), summit.least[cell] + cut_off
            over = _begin(terms, summit, cell, theta, point) - edge
            for _ in range(_MOST_SEARCHES):
                goal = Goal(model, kind, target, climates, side, reached)
                over, converged = _climb(
                    terms, goal, summit.widths[cell], edge, cut_off, over, point, psi
                )
                best = side * quantity(itself, psi.theta) if converged or over < 1e-3 else np.nan
                for index in range(size):
                    theta[index] = point.theta[index]
                if not 1e-4 < abs(best - reached) < np.inf:
                    found[cell, column], is_limit[cell, column] = best, converged
                    break
                reached = best
    return found, is_limit


@compiled
def _begin(terms: Terms, summit: Summit, fit: int, theta: Floats, point: Point) -> float:
    """Move `point` to `theta`, and return −ℓ there. At the estimates, all is known already."""
    is_there = True
    for row in range(len(theta)):
        point.theta[row], point.gradient[row] = theta[row], 0.0
        is_there &= theta[row] == summit.theta[fit, row]
        for column in range(len(theta)):
            point.hessian[row, column] = summit.information[fit, row, column]
    return float(summit.least[fit]) if is_there else evaluate(terms, point)


@compiled
def _climb(
    terms: Terms,
    goal: Goal,
    widths: Floats,
    edge: float,
    drop: float,
    over: float,
    point: Point,
    psi: Point,
) -> tuple[float, bool]:
    """Maximise the goal's quantity where −ℓ ≤ `edge`, from a `point` that is `over` that.

    Return `over` at the last `point`, and whether it converged. The maximum is at `psi.theta`.
    """
    size, nu = len(widths), 0.0
    factor = np.zeros((size, size))
    along_g, along_p, step = np.zeros(size), np.zeros(size), np.zeros(size)
    for _ in range(_MOST_STEPS):
        for index in range(size):
            psi.theta[index] = point.theta[index]
        value = differentiate(goal, widths, psi, nu > 0 and goal.kind != PARAMETER)
        for row in range(size):
            for column in range(size):
                # Only the curvature along the edge counts. Across it, make it positive.
                across = point.gradient[row] * point.gradient[column] / drop
                of_psi = nu * psi.hessian[row, column]
                psi.hessian[row, column] = point.hessian[row, column] + across - of_psi
        if not cholesky(psi.hessian, factor):
            break
        slack = solve(factor, point.gradient, along_g) - 2 * over
        reach = solve(factor, psi.gradient, along_p)
        if reach == 0:  # ψ is constant, as when the two climates are the same
            return over, True
        if not reach < np.inf:
            break
        nu, gain = math.sqrt(max(slack, 0.01 * drop) / reach), 0.0
        for index in range(size):
            step[index] = nu * along_p[index] - along_g[index]
            gain += step[index] * (nu * psi.gradient[index] - point.gradient[index])
        if gain < 1e-4 and abs(over) < 0.02:  # the last step needs no check
            for index in range(size):
                psi.theta[index] += step[index]
            return over, True
        merit, length = over + over**2 / (2 * drop) - nu * value, 1.0
        for _ in range(_MOST_HALVINGS):
            for index in range(size):
                point.theta[index] = psi.theta[index] + length * step[index]
            new_over = evaluate(terms, point) - edge
            new_value = quantity(goal, point.theta)
            new_merit = new_over + new_over**2 / (2 * drop) - nu * new_value
            if abs(new_value) < np.inf and new_merit < merit:
                over = new_over
                break
            length /= 2
        else:  # no step helps, as against the boundary at ξ = −1
            for index in range(size):
                point.theta[index] = psi.theta[index]
            return evaluate(terms, point) - edge, False
    return np.nan, False
