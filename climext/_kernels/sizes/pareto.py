"""The starting value of a generalized Pareto fit, from a scan of its whole likelihood.

    P(excess > y) = (1 + ξ y / σ)^(−1/ξ),   ξ > −1        Süveges and Davison (2010), equation 1

On few peaks the likelihood may have several maxima, or be highest at ξ = −1, and Newton's method
alone would not see that. For a fixed τ = ξ/σ the best shape is mean(log(1 + τy)) (Grimshaw 1993),
so the scan has one dimension. With the excesses divided by their largest, it runs over
s = log(1 + τ), whatever the units.
"""

import math

import numpy as np

from climext._kernels.jit import Floats, Integers, compiled, inlined
from climext._kernels.sizes.likelihood import HIGHEST_SHAPE, LOWEST_SHAPE

_STEP, _LONG_STEP, _MANY = 0.25, 0.75, 50  # the maxima of many peaks are sharp and far apart
_MOST_STEPS = 3000  # by then exp(s) has overflowed
_BISECTIONS = 16
_SMALL_TAU = 0.05  # below this, 1 + τy loses digits that the slope needs
_BOUNDARY = LOWEST_SHAPE + 1e-9


@compiled
def scan(excess: Floats, start: Integers, stop: Integers) -> tuple[Floats, Floats]:
    """Return the best scale and shape of each slice of `excess`; NaN if the shape runs away."""
    scale, shape = np.full(len(start), np.nan), np.full(len(start), np.nan)
    for fit in range(len(start)):
        y = excess[start[fit] : stop[fit]].copy()
        largest = y.max()
        for index in range(len(y)):
            y[index] /= largest
        scale[fit], shape[fit] = _highest_maximum(y)
        scale[fit] *= largest
    return scale, shape


@inlined
def _highest_maximum(y: Floats) -> tuple[float, float]:
    """Return the scale and shape at the highest of the likelihood's maxima."""
    # Towards ξ = −1 the log-likelihood tends to 0, that of a uniform law up to the largest value.
    best, best_scale, best_shape = 0.0, 1.0, _BOUNDARY
    s, was_rising = -math.log(len(y)) - 8.01, False
    step = _STEP if len(y) < _MANY else _LONG_STEP
    for _ in range(_MOST_STEPS):
        scale, shape, is_rising = _best_at(y, s)
        if was_rising and not is_rising:
            top_scale, top_shape = _maximum_between(y, s - step, s)
            height = -math.log(top_scale) - top_shape - 1
            if height > best and top_shape > _BOUNDARY:
                best, best_scale, best_shape = height, top_scale, top_shape
        if not shape < HIGHEST_SHAPE:
            runs_away = is_rising and -math.log(scale) - shape - 1 > best
            return (np.nan, np.nan) if runs_away else (best_scale, best_shape)
        s, was_rising = s + step, is_rising
    return np.nan, np.nan


@inlined
def _maximum_between(y: Floats, low: float, high: float) -> tuple[float, float]:
    """Return the scale and shape at the maximum between two values of s, by bisection."""
    scale = shape = np.nan
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        scale, shape, is_rising = _best_at(y, middle)
        low, high = (middle, high) if is_rising else (low, middle)
    return scale, shape


@inlined
def _best_at(y: Floats, s: float) -> tuple[float, float, bool]:
    """Return the best scale and shape at `s`, and whether the likelihood rises there."""
    tau = math.expm1(s) or 1e-9
    shape, slope, product = 0.0, 0.0, 1.0
    for value in y:
        if abs(tau) < _SMALL_TAU:
            shape += math.log1p(tau * value)
        else:  # one logarithm for many terms, since it is most of the cost
            product *= 1 + tau * value
            if not 1e-100 < product < 1e100:
                shape, product = shape + math.log(product), 1.0
        slope += tau * value / (1 + tau * value)
    shape, slope = (shape + math.log(product)) / len(y), slope / len(y)  # slope = τ dξ/dτ
    return shape / tau, shape, shape - slope > shape * slope
