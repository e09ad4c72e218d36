"""Maximum likelihood for the generalized Pareto distribution, with shape ξ > −1.

For a fixed τ = ξ/σ the best scale is mean(log(1 + τy))/τ, so the search has one dimension. With the
excesses y divided by their largest, it runs over s = log(1 + τ), whatever the units. The likelihood
may have several peaks, so all of s is scanned.
"""

import math
from typing import NamedTuple

import numpy as np

from climext._kernels.faults import Fault
from climext._kernels.jit import Flags, Floats, compiled, inlined

MIN_PEAKS = 10
_MAX_SHAPE = 5.0
_SCAN_STEP = 0.25
_SMALL_TAU = 0.05  # below this, 1 + τy loses digits that the slope needs
_EDGE = 1e-9  # how far inside ξ = −1 a boundary estimate is put


class Fits(NamedTuple):
    scale: Floats
    shape: Floats
    scale_se: Floats
    shape_se: Floats
    covariance: Floats
    status: Flags


def fit(excesses: Floats) -> Fits:
    """Fit each row of positive excesses, which is padded with NaN at its end."""
    scale, shape, scale_se, shape_se, covariance = _fit_rows(excesses)
    status = np.zeros(len(excesses), np.int32)
    too_few = np.count_nonzero(~np.isnan(excesses), axis=1) < MIN_PEAKS
    status[shape <= -0.5] = Fault.IRREGULAR_SHAPE
    status[shape == _EDGE - 1] = Fault.BOUNDARY_ESTIMATE
    status[np.isnan(scale)] = Fault.NO_CONVERGENCE
    status[too_few] = Fault.TOO_FEW_PEAKS
    return Fits(scale, shape, scale_se, shape_se, covariance, status)


@compiled
def _fit_rows(excesses: Floats) -> Floats:
    result = np.full((5, len(excesses)), np.nan)
    for row in range(len(excesses)):
        y = excesses[row][~np.isnan(excesses[row])]
        if len(y) >= MIN_PEAKS:
            largest = y.max()
            y /= largest
            scale, shape = _maximise(y)
            result[0, row], result[1, row] = scale * largest, shape
            if shape > _EDGE - 1:
                scale_se, shape_se, covariance = _errors(y, scale, shape)
                result[2, row], result[3, row] = scale_se * largest, shape_se
                result[4, row] = covariance * largest
    return result


@inlined
def _maximise(y: Floats) -> tuple[float, float]:
    # Towards ξ = −1 the log-likelihood tends to 0, that of a uniform law up to the largest value.
    best, best_scale, best_shape = 0.0, 1.0, _EDGE - 1
    s, was_rising = -math.log(len(y)) - 8.01, False
    while True:
        scale, shape, is_rising = _at(y, s)
        if was_rising and not is_rising:
            peak_scale, peak_shape = _climb(y, s - _SCAN_STEP, s)
            height = -math.log(peak_scale) - peak_shape - 1
            if height > best and peak_shape > _EDGE - 1:
                best, best_scale, best_shape = height, peak_scale, peak_shape
        if not shape < _MAX_SHAPE:
            runs_away = is_rising and -math.log(scale) - shape - 1 > best
            return (np.nan, np.nan) if runs_away else (best_scale, best_shape)
        s, was_rising = s + _SCAN_STEP, is_rising


@inlined
def _climb(y: Floats, low: float, high: float) -> tuple[float, float]:
    scale = shape = np.nan
    for _ in range(38):
        middle = (low + high) / 2
        scale, shape, is_rising = _at(y, middle)
        low, high = (middle, high) if is_rising else (low, middle)
    return scale, shape


@inlined
def _at(y: Floats, s: float) -> tuple[float, float, bool]:
    """The best scale and shape at `s`, and whether the likelihood rises there."""
    tau = math.expm1(s) or 1e-9
    shape, pull, product = 0.0, 0.0, 1.0
    for value in y:
        if abs(tau) < _SMALL_TAU:
            shape += math.log1p(tau * value)
        else:  # one logarithm for many terms, since it is most of the cost
            product *= 1 + tau * value
            if not 1e-100 < product < 1e100:
                shape, product = shape + math.log(product), 1.0
        pull += tau * value / (1 + tau * value)
    shape, pull = (shape + math.log(product)) / len(y), pull / len(y)
    return shape / tau, shape, shape - pull > shape * pull


@inlined
def _errors(y: Floats, scale: float, shape: float) -> tuple[float, float, float]:
    """Two standard errors and the covariance, from the observed information; NaN if singular."""
    scale_scale = scale_shape = shape_shape = 0.0
    for value in y:
        z = value / scale
        x = shape * z
        ratio = z / (1 + x)
        scale_scale += (1 + shape) * ratio * (2 + x) / (1 + x) - 1
        scale_shape += (1 + shape) * ratio**2 - ratio
        if abs(x) < 1e-3:  # the terms below cancel, so take their series
            bend = 2 / 3 - 1.5 * x + 2.4 * x**2
        else:
            bend = (2 * math.log1p(x) - x * (2 + 3 * x) / (1 + x) ** 2) / x**3
        shape_shape += z**3 * bend - ratio**2
    determinant = scale_scale * shape_shape - scale_shape**2
    if not (determinant > 0 and scale_scale > 0):
        return np.nan, np.nan, np.nan
    return (
        scale * math.sqrt(shape_shape / determinant),
        math.sqrt(scale_scale / determinant),
        -scale * scale_shape / determinant,
    )
