"""Estimators of θ that need no run length. Each gives one value for each set of gaps."""

import math

import numpy as np
from numpy.typing import NDArray

from climext._kernels.gaps import Gaps
from climext._kernels.jit import Floats, compiled


@compiled
def intervals(gaps: Gaps) -> Floats:
    """The intervals estimator of Ferro and Segers (2003)."""
    theta = np.full(len(gaps.rate), np.nan)
    for row in np.flatnonzero(~np.isnan(gaps.rate)):
        times = gaps.times[gaps.start[row] : gaps.stop[row]]
        shift = 1.0 if times.max() > 2 else 0.0
        first = second = 0.0
        for time in times:
            first += time - shift
            second += (time - shift) * (time - 2 * shift)
        theta[row] = min(2 * first**2 / (len(times) * second), 1.0)
    return theta


def least_squares(gaps: Gaps) -> tuple[Floats, NDArray[np.bool_]]:
    """The iterated weighted least squares estimator of Süveges (2007), and where it is stuck."""
    theta, stuck = np.full(len(gaps.rate), np.nan), np.zeros(len(gaps.rate), bool)
    sizes = np.where(np.isnan(gaps.rate), 0, gaps.stop - gaps.start)
    # Sets of one size share their regressors, and sort as one array.
    for size in np.unique(sizes[sizes > 0]):
        rows = np.flatnonzero(sizes == size)
        rank = np.arange(1.0, size + 2)
        exponential_quantiles = -np.log(rank / rank[-1])
        weights = 1 / np.cumsum(rank[::-1] ** -2)[::-1]
        times = np.sort(gaps.times[gaps.start[rows, None] + np.arange(size)])
        # θ depends on intercept / slope, from which the tail probability cancels.
        theta[rows], stuck[rows] = _iterate(times[:, ::-1] - 1.0, exponential_quantiles, weights)
    return theta, stuck


@compiled
def _iterate(samples: Floats, x: Floats, weights: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    theta, stuck = np.empty(len(samples)), np.zeros(len(samples), np.bool_)
    size = samples.shape[1]
    for row, y in enumerate(samples):
        tried = np.zeros(size + 1, np.bool_)
        tried[:2] = True  # a line needs two points
        used = following = size
        while not tried[following]:
            used, tried[following] = following, True
            theta[row] = _regress(y[:used], x, weights)
            following = int(theta[row] * size)
        stuck[row] = following != used
    return theta, stuck


@compiled
def _regress(y: Floats, x: Floats, weights: Floats) -> float:
    if y[0] == y[-1]:  # a flat line, where rounding would decide the sign of the slope
        return 1.0 if y[0] > 0 else 0.0
    total = mean_x = mean_y = 0.0
    for i in range(len(y)):
        total += weights[i]
        mean_x += weights[i] * x[i]
        mean_y += weights[i] * y[i]
    mean_x, mean_y = mean_x / total, mean_y / total
    covariance = variance = 0.0
    for i in range(len(y)):
        covariance += weights[i] * (x[i] - mean_x) * (y[i] - mean_y)
        variance += weights[i] * (x[i] - mean_x) ** 2
    return math.exp(min(mean_y * variance / covariance - mean_x, 0.0))
