"""Weighted draws from the posterior of a fit's parameters, and the predictions that they give.

The prior is flat in the slopes, and in the location and the log of the scale at the covariates'
mean. The shape is Normal(0, 0.35²) on (−1, 1). The likelihood is the fit's own, raised to the power
1 / `Fit.dependence`. For the use of such a posterior, see Coles and Pericchi (2003).

The sampler is climext's own form of adaptive importance sampling. It takes fixed Sobol points in
place of random numbers, so it gives the same result in every run:

1. Start at the fit, or at a Gumbel fit if |ξ̂| ≥ 0.5, with a spread of 1/√n in natural units.
2. Weigh 256 points of Student's t₅ distribution with that centre and spread. Halve the log weights
   until their effective size is 20. Take the weighted mean and covariance as centre and spread.
3. Repeat that until the effective size is 64 without halving.
4. Move the centre half a standard deviation towards a heavier tail, on which rare events rest.
   Weigh 2,048 points, or 8,192 if those have an effective size under 200.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from climext._fits.fit import Fit
from climext._kernels.jit import Floats, Mask
from climext._kernels.sizes import in_bulk, quantities
from climext._kernels.sizes.likelihood import FIRST_SLOPE, SHAPE, Model
from climext._kernels.sizes.quantities import LEVEL, LOG_RATE, PRESENT, Questions

_SHAPE_SD = 0.35
_FREEDOM = 5
_MOST_ROUNDS = 30
_MOST_EVENTS = 366.0  # for each unit of exposure


class Draws(NamedTuple):
    """Plausible parameters of one cell's fit."""

    theta: Floats  # (draws, parameters)
    weight: Floats  # summing to 1
    is_enough: bool

    def values(self, model: Model, question: Questions) -> Floats:
        """Return the quantity of one question at each draw."""
        return self.by_target(model, question.kind, question.climates)(question.target.item())

    def by_target(self, model: Model, kind: int, climates: Floats) -> Callable[[float], Floats]:
        """Return the function that gives one kind of quantity at each draw, for any target."""
        if model.distribution.has_shape and kind in (LEVEL, LOG_RATE):
            gev = in_bulk.Gev.of(self.theta, model.kind, climates[0, 0, PRESENT])
            return gev.level if kind == LEVEL else gev.log_rate
        return lambda target: quantities.values(
            model, Questions(kind, np.array([[target]]), climates), self.theta[None]
        )[0, :, 0]


def is_beyond_prior(fit: Fit) -> Mask:
    """Tell where the data clearly show a heavier tail than the prior allows for."""
    se = np.sqrt(fit.curvature.covariance[:, SHAPE, SHAPE])
    return np.asarray(fit.theta[:, SHAPE] - 2 * se > 2 * _SHAPE_SD)


def draws(fit: Fit, cell: int) -> Draws:
    """Return draws from one cell's posterior."""
    centre, spread = _start(fit, cell)
    # The spread is Cholesky's factor in this order, so that its first column follows the shape.
    order = [SHAPE, 1, 0, *range(FIRST_SLOPE, len(centre))]  # it is its own inverse
    spread = np.diag(spread)[:, order]
    for done in range(_MOST_ROUNDS):
        theta, log_weight = _weigh(fit, cell, centre, spread, 256)
        if len(theta) < 25:  # nearly all lie where the data are impossible
            spread /= 2
            continue
        is_good = _effective_size(log_weight) >= 64
        while _effective_size(log_weight) < 20:
            log_weight /= 2
        weight = np.exp(log_weight) / np.exp(log_weight).sum()
        centre = weight @ theta
        deviation = (theta - centre)[:, order]
        spread = 1.2 * np.linalg.cholesky(deviation.T * weight @ deviation)[order]
        if is_good and done:
            break
    for n in (2048, 8192):
        theta, log_weight = _weigh(fit, cell, centre + spread[:, 0] / 2, spread, n)
        if is_enough := _effective_size(log_weight) >= 200:
            break
    return Draws(theta, np.exp(log_weight) / np.exp(log_weight).sum(), is_enough)


def _start(fit: Fit, cell: int) -> tuple[Floats, Floats]:
    """Return the first centre, and a rough standard deviation of each parameter."""
    sample = fit.sample
    centre = (fit if abs(fit.theta[cell, SHAPE]) < 0.5 else fit.as_gumbel).theta[cell]
    scale, g = np.exp(centre[1]), sample.problem.covariate[sample.groups_of(cell)]
    slope = scale / np.hypot(centre[0], scale) if fit.form.model == "scale" else scale
    spread = np.hstack([scale, 1, 1, slope / g.std(axis=0), 1 / g.std(axis=0)])
    return centre, spread[: len(centre)] / np.sqrt(sample.n_peaks[cell])


def _weigh(fit: Fit, cell: int, centre: Floats, spread: Floats, n: int) -> tuple[Floats, Floats]:
    """Return those of `n` points that are possible, and their log weights, at most 0."""
    points, log_density = _student_points(n, len(centre))
    theta = centre + points @ spread.T
    log_likelihood = -in_bulk.values_at(fit.sample.problem, cell, theta) / fit.dependence[cell]
    log_weight = log_likelihood - (theta[:, SHAPE] / _SHAPE_SD) ** 2 / 2 - log_density
    log_weight[~(np.abs(theta[:, SHAPE]) < 1)] = -np.inf
    is_possible = log_weight > -np.inf
    return theta[is_possible], log_weight[is_possible] - log_weight.max()


@functools.cache
def _student_points(n: int, size: int) -> tuple[Floats, Floats]:
    """Return `n` Sobol points with a t₅ distribution in each coordinate, and their log density."""
    from scipy.stats import qmc  # slow to import

    points = stdtrit(_FREEDOM, qmc.Sobol(size, scramble=False).random(n) + 1 / (2 * n))
    return points, -(_FREEDOM + 1) / 2 * np.log1p(points**2 / _FREEDOM).sum(axis=1)


def _effective_size(log_weight: Floats) -> float:
    """Return (Σw)² / Σw²."""
    weight = np.exp(log_weight)
    return float(weight.sum() ** 2 / (weight @ weight)) if len(weight) else 0.0


def predictive(model: Model, drawn: Draws, question: Questions) -> float:
    """Return the log Λ of a value, or the level of a log Λ, with the parameters averaged out.

    What is averaged is Λ for peaks, and for maxima the chance 1 − exp(−Λ) of passing the value.
    Λ is capped, because it is infinite below a draw's lower endpoint.
    """
    from scipy.optimize import brentq  # slow to import

    log_rates = drawn.by_target(model, LOG_RATE, question.climates)

    def log_rate(z: float) -> float:
        rate = np.minimum(np.exp(log_rates(z)), _MOST_EVENTS)
        if model.of_maxima:
            chance = np.minimum(drawn.weight @ -np.expm1(-rate), 1)
            return float(np.log(-np.log1p(-chance)))
        return float(np.log(drawn.weight @ rate))

    target = question.target.item()
    if question.kind != LEVEL:
        return log_rate(target)
    # It lies among the draws' own levels. tanh bounds the infinite ends of the function.
    levels = drawn.values(model, question)
    if not np.isfinite(levels).all():
        return np.nan
    ends = float(levels.min()), float(levels.max())
    return float(brentq(lambda z: math.tanh(log_rate(z) + target), *ends, maxiter=2000))
