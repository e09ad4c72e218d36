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
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from climext._fits.fit import Fit
from climext._kernels.jit import Floats, Integers, Mask
from climext._kernels.sizes import in_bulk
from climext._kernels.sizes.likelihood import FIRST_SLOPE, SHAPE

_SHAPE_SD = 0.35
_FREEDOM = 5
_MOST_ROUNDS = 30


class Draws(NamedTuple):
    """Plausible parameters of one cell's fit."""

    theta: Floats  # (draws, parameters)
    weight: Floats  # summing to 1; 0 where the data are impossible
    is_enough: bool


def is_beyond_prior(fit: Fit) -> Mask:
    """Tell where the data clearly show a heavier tail than the prior allows for."""
    se = np.sqrt(fit.curvature.covariance[:, SHAPE, SHAPE])
    return np.asarray(fit.theta[:, SHAPE] - 2 * se > 2 * _SHAPE_SD)


def draws(fit: Fit, cells: Integers) -> Iterator[Draws]:
    """Yield draws from the posterior of each of the `cells`."""
    centre, spread = _adapted(fit, cells)
    centre += spread[:, :, :1] / 2
    for at in range(len(cells)):
        here = slice(at, at + 1)
        for n in (2048, 8192):
            theta, log_weight = _weigh(fit, cells[here], centre[here], spread[here], n)
            weight, size = _normalized(log_weight)
            if size[0] >= 200:
                break
        yield Draws(theta[0].T, weight[0], size[0] >= 200)


def _adapted(fit: Fit, cells: Integers) -> tuple[Floats, Floats]:
    """Return the centre of each cell's points as a column, and the matrix that spreads them."""
    centre, sd = (part[cells, :, None] for part in _start(fit, cells))
    # The spread is Cholesky's factor in this order, so that its first column follows the shape.
    order = [SHAPE, 1, 0, *range(FIRST_SLOPE, centre.shape[1])]  # it is its own inverse
    spread, is_open = sd * np.eye(len(order))[order], np.ones(len(cells), bool)
    for done in range(_MOST_ROUNDS):
        if not len(at := np.flatnonzero(is_open)):
            break
        theta, log_weight = _weigh(fit, cells[at], centre[at], spread[at], 256)
        has_many = np.isfinite(log_weight).sum(axis=1) >= 25
        spread[at[~has_many]] /= 2  # nearly all lie where the data are impossible
        at, theta, log_weight = at[has_many], theta[has_many], log_weight[has_many]
        weight, size = _normalized(log_weight)
        is_open[at] = (size < 64) | (done == 0)
        while (is_few := size < 20).any():
            log_weight[is_few] /= 2
            weight[is_few], size[is_few] = _normalized(log_weight[is_few])
        centre[at] = theta @ weight[..., None]
        deviation = (theta - centre[at])[:, order]
        covariance = deviation * weight[:, None] @ deviation.swapaxes(1, 2)
        spread[at] = 1.2 * np.linalg.cholesky(covariance)[:, order]
    return centre, spread


def _start(fit: Fit, cells: Integers) -> tuple[Floats, Floats]:
    """Return the first centre, and a rough standard deviation of each parameter."""
    sample, is_usual = fit.sample, np.abs(fit.theta[:, [SHAPE]]) < 0.5
    centre = fit.theta
    if not is_usual[cells].all():
        centre = np.where(is_usual, centre, fit.as_gumbel.theta)
    scale = np.exp(centre[:, 1:2])
    slope = scale / np.hypot(centre[:, :1], scale) if fit.form.model == "scale" else scale
    g = np.sqrt(np.sum(sample.covariate**2, axis=1) / sample.is_used.sum(axis=(1, 2))[:, None])
    sd = np.hstack([scale, np.ones((len(scale), 2)), slope / g, 1 / g])
    return centre, sd[:, : centre.shape[1]] / np.sqrt(sample.n_peaks)[:, None]


def _weigh(
    fit: Fit, cells: Integers, centre: Floats, spread: Floats, n: int
) -> tuple[Floats, Floats]:
    """Return `n` points on (cells, parameters, n), and their log weights."""
    points, log_density = _student_points(n, centre.shape[1])
    theta = centre + spread @ points
    value = in_bulk.values_at(fit.sample.problem, cells, theta)
    shape = theta[:, SHAPE]
    log_weight = -value / fit.dependence[cells, None] - (shape / _SHAPE_SD) ** 2 / 2 - log_density
    return theta, np.where((np.abs(value) < 1e30) & (np.abs(shape) < 1), log_weight, -np.inf)


@functools.cache
def _student_points(n: int, size: int) -> tuple[Floats, Floats]:
    """Return `n` Sobol points with a t₅ distribution in each row, and their log density."""
    from scipy.stats import qmc  # slow to import

    points = stdtrit(_FREEDOM, qmc.Sobol(size, scramble=False).random(n) + 1 / (2 * n)).T.copy()
    return points, -(_FREEDOM + 1) / 2 * np.log1p(points**2 / _FREEDOM).sum(axis=0)


def _normalized(log_weight: Floats) -> tuple[Floats, Floats]:
    """Return each row's weights with a sum of 1, and its effective size, 1 / Σw²."""
    weight = np.exp(log_weight - log_weight.max(axis=1, keepdims=True))
    weight /= weight.sum(axis=1, keepdims=True)
    return weight, 1 / np.sum(weight**2, axis=1)
