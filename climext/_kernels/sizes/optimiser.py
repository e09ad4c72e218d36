"""Maximum likelihood by Newton's method, with exact derivatives and halving of steps.

Where the Hessian is not positive definite, its diagonal is raised until it is (Marquardt 1963).
"""

import math

import numpy as np

from climext._kernels.jit import Floats, Mask, compiled
from climext._kernels.sizes.likelihood import (
    LOWEST_SHAPE,
    SHAPE,
    Problem,
    evaluate,
    new_point,
    terms_of,
)

NONE_HELD = -1

_MOST_STEPS = 200
_MOST_HALVINGS = 40
# A longer step could leap over the maximum, into the corner at ξ = −1.
_LONGEST_IN_SHAPE, _LONGEST_IN_LOG_SCALE = 0.15, 0.5


@compiled
def maximise(problem: Problem, theta: Floats, held: int) -> tuple[Floats, Mask]:
    """Move each row of `theta` to its fit's maximum. Return −ℓ there, and whether it converged.

    The parameter at position `held` stays as it is. So does a start on the boundary, ξ = −1.
    """
    n_fits, size = theta.shape
    least, converged = np.full(n_fits, np.inf), np.zeros(n_fits, np.bool_)
    point, factor, step = new_point(size), np.zeros((size, size)), np.zeros(size)
    for fit in range(n_fits):
        if not theta[fit, SHAPE] > LOWEST_SHAPE + 1e-6:
            continue
        terms = terms_of(problem, fit)
        step.fill(0.0)
        for _ in range(_MOST_STEPS):
            length, value = 1.0, np.inf
            for _ in range(_MOST_HALVINGS):
                for index in range(size):
                    point.theta[index] = theta[fit, index] - length * step[index]
                value = evaluate(terms, point)
                if value < least[fit] + 1e-9:
                    break
                length /= 2
            if not value < least[fit] + 1e-9:
                break
            least[fit] = value
            for index in range(size):
                theta[fit, index] = point.theta[index]
                if held != NONE_HELD:
                    point.hessian[index, held] = point.hessian[held, index] = index == held
                    point.gradient[held] = 0.0
            if not cholesky(point.hessian, factor):
                break
            gain = solve(factor, point.gradient, step) / 2  # in ℓ, if it were quadratic
            converged[fit] = gain < 5e-8
            excess = max(abs(step[SHAPE]) / _LONGEST_IN_SHAPE, abs(step[1]) / _LONGEST_IN_LOG_SCALE)
            for index in range(size):
                step[index] /= max(excess, 1.0)
                if converged[fit]:  # the last step needs no check
                    theta[fit, index] -= step[index]
            if converged[fit]:
                least[fit] -= gain
                break
    return least, converged


@compiled
def cholesky(matrix: Floats, factor: Floats) -> bool:
    """Fill in Cholesky's `factor` of `matrix`, raising the diagonal as needed. Return success."""
    size, lift = len(matrix), 0.0
    for _ in range(_MOST_HALVINGS):
        is_positive = True
        for row in range(size):
            for column in range(row + 1):
                rest = matrix[row, column]
                for k in range(column):
                    rest -= factor[row, k] * factor[column, k]
                if row == column:
                    rest += lift * (abs(matrix[row, row]) + 1e-9)
                    is_positive &= rest > 0
                    factor[row, row] = math.sqrt(abs(rest))
                else:
                    factor[row, column] = rest / factor[column, column]
        if is_positive:
            return True
        lift = max(4 * lift, 1e-3)
    return False


@compiled
def solve(factor: Floats, b: Floats, solution: Floats) -> float:
    """Fill in the `solution` A⁻¹b from Cholesky's `factor` of A, and return bᵀA⁻¹b."""
    size, square = len(b), 0.0
    for row in range(size):
        rest = b[row]
        for k in range(row):
            rest -= factor[row, k] * solution[k]
        solution[row] = rest / factor[row, row]
        square += solution[row] ** 2
    for row in range(size - 1, -1, -1):
        for k in range(row + 1, size):
            solution[row] -= factor[k, row] * solution[k]
        solution[row] /= factor[row, row]
    return square
