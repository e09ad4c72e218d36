"""The generalized Pareto distribution, the paper's equation 1, fitted to the peaks of events.

    P(excess > y) = (1 + ξ y / σ)^(−1/ξ),   ξ > −1

For a fixed τ = ξ/σ the best scale is mean(log(1 + τy))/τ, so the search has one dimension. With the
excesses y divided by their largest, it runs over s = log(1 + τ), whatever the units. The likelihood
may have several peaks, so all of s is scanned. See docs/return-levels.md, "Method".
"""

import math
from typing import NamedTuple

import numpy as np

from climext._kernels.confidence import normal_quantile
from climext._kernels.extremes import rounding
from climext._kernels.extremes.exceedances import Exceedances
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Flags, Floats, Mask, compiled, inlined
from climext._kernels.sizes import regression
from climext._kernels.sizes.events import (
    MIN_PEAKS,
    Clock,
    Events,
    decluster,
    observed_years,
    trend_p_values,
)
from climext._kernels.sizes.point_process import SHIFT

_NOTHING_TO_FIT = Fault.NO_DATA | Fault.CONSTANT | Fault.NO_PARAMETERS | Fault.SPARSE_WINDOW

_MAX_SHAPE = 5.0
_SCAN_STEP = 0.25
MOST_SCAN_STEPS = 3000  # by then exp(s) has overflowed
_SMALL_TAU = 0.05  # below this, 1 + τy loses digits that the slope needs
_EDGE = 1e-9  # how far inside ξ = −1 a boundary estimate is put


class Fits(NamedTuple):
    scale: Floats
    shape: Floats
    scale_se: Floats
    shape_se: Floats
    covariance: Floats
    status: Flags


def estimate(
    found: Exceedances, *, k: Floats, clock: Clock, n: int, rate: str, step: float
) -> Arrays:
    """The fit uses every peak, of which the first `n` are returned."""
    events, origin, steps = _events_and_origins(found, k, step)
    fits, result = _fit_events(events, steps), events.listed(n)
    result |= {"origin": found.sampling.sign * origin, "rounding_step": steps}
    result["threshold"] = result["origin"][:: k.shape[1]]
    counts = found.count[..., None]
    if rate == "clusters":
        counts = events.count.reshape(*found.count.shape, -1)
    observed = observed_years(found, clock)[..., None, None]
    per_year = np.broadcast_to(counts / observed, (*found.count.shape, k.shape[1])).ravel()
    result["rate"] = np.where(fits.status & _NOTHING_TO_FIT, np.nan, per_year)
    result["trend_p_value"] = np.where(np.isnan(fits.scale), np.nan, trend_p_values(events))
    top = np.repeat(found.sample.rising[:, -1], len(fits.scale) // len(found.count))
    beyond = top - origin - steps / 2
    result["record_beyond_endpoint"] = fits.shape * beyond < -fits.scale * (1 + 1e-6)
    return result | fits._asdict() | {"status": result["status"] | fits.status}


def stability(found: Exceedances, *, k: Floats, level: float, step: float) -> Arrays:
    """The mean excess, the modified scale σ − ξu and the shape: the paper's Figs. 5 and 8."""
    events, u, steps = _events_and_origins(found, k, step)
    fits, excesses = _fit_events(events, steps), events.excess
    count = np.where(fits.status & (_NOTHING_TO_FIT | Fault.TOO_FEW_PEAKS), np.nan, events.count)
    result: Arrays = {"n_clusters": events.count, "status": fits.status}
    result["threshold"] = found.sampling.sign * u[:: k.shape[1]]
    # Summed in order, so that the padding, and with it the block, cannot change the rounding.
    mean = np.nancumsum(excesses, axis=1)[:, -1] / count
    # Squares are taken of ratios, which no units can overflow.
    squares = np.nancumsum((excesses / mean[:, None] - 1) ** 2, axis=1)[:, -1]
    ratio, relative = u / fits.scale, fits.scale_se / fits.scale
    variance = relative**2 - 2 * ratio * fits.covariance / fits.scale + (ratio * fits.shape_se) ** 2
    estimates = {
        "mean_excess": (mean, mean * np.sqrt(squares / (count - 1) / count)),
        "modified_scale": (fits.scale - fits.shape * u, fits.scale * np.sqrt(variance)),
        "shape": (fits.shape, fits.shape_se),
    }
    for name, (value, se) in estimates.items():
        margin = normal_quantile(level) * se
        result |= {name: value, f"{name}_lower": value - margin}
        result[f"{name}_upper"] = value + margin
    return result


def _events_and_origins(
    found: Exceedances, k: Floats, step: float
) -> tuple[Events, Floats, Floats]:
    """What excesses are measured from, and the step of rounding that is allowed for, by row."""
    events, sample, origin = decluster(found, k), found.sample, found.threshold.copy()
    steps = np.zeros(len(origin))
    if step == rounding.AUTO:
        steps = rounding.steps(sample.rising, sample.size, rounding.TOP_SHARE)
    if not (step > 0 or steps.any()):
        return events, np.repeat(origin, k.shape[1]), np.zeros(len(events.count))
    sets = np.repeat(np.arange(origin.size), found.count.ravel())
    mean = np.bincount(sets, found.excess(), origin.size).reshape(origin.shape) / found.count.clip(
        1
    )
    steps = rounding.used(steps[:, None, None], mean, step) * (found.count > 0)
    for cell, own in enumerate(steps):
        if own.any():
            origin[cell][own > 0] = rounding.shifted(
                origin[cell][own > 0], sample.rising[cell], own.max()
            )
    moved, origin, steps = (
        np.repeat(own, k.shape[1]) for own in (origin - found.threshold, origin, steps)
    )
    return events._replace(excess=events.excess - moved[:, None]), origin, steps


def _fit_events(events: Events, steps: Floats) -> Fits:
    excesses, status = events.excess, events.status
    is_void, is_rounded = status & _NOTHING_TO_FIT != 0, steps > 0
    fits = fit(np.where((is_void | is_rounded)[:, None], np.nan, excesses))
    is_coarse = _is_coarse(excesses)
    if (rows := is_rounded & ~is_void).any():
        for name, part in _fit_rounded(excesses[rows], steps[rows])._asdict().items():
            getattr(fits, name)[rows] = part
        is_coarse[rows] = rounding.is_doubtful(excesses[rows], steps[rows])
    fits.status[is_coarse & (rows | ~np.isnan(fits.scale))] |= Fault.COARSE_ROUNDING
    return fits._replace(status=np.where(is_void, status, status | fits.status))


def as_point_process(excesses: Floats, steps: Floats) -> tuple[regression.Data, regression.Form]:
    """With one event a year, its location is 0, and its scale and shape are Pareto's."""
    n = np.count_nonzero(~np.isnan(excesses), axis=1)[:, None, None]
    peaks, no_terms = excesses[:, None], np.empty((*n.shape, 0))
    data = regression.Data(peaks, 0 * peaks, 0.0 * n, 1.0 * n, no_terms, steps[:, None])
    return data, regression.Form(SHIFT, False, 1.0, False)


def _fit_rounded(excesses: Floats, steps: Floats) -> Fits:
    with np.errstate(all="ignore"):
        found, fitted = regression.fit(*as_point_process(excesses, steps), None)
    scale, covariance = found["scale"], fitted.covariance
    # σ at the threshold is σ − ξμ, since μ is known only as well as the rate.
    slopes = np.column_stack([-found["shape"], scale / fitted.data.unit, 0 * scale])
    spread = fitted.data.unit[:, None] * np.einsum("ri,rij->rj", slopes, covariance)
    scale_se = fitted.data.unit * np.sqrt(np.einsum("ri,rij,rj->r", slopes, covariance, slopes))
    return Fits(
        scale, found["shape"], scale_se, np.sqrt(covariance[:, 2, 2]), spread[:, 2], found["status"]
    )


def _is_coarse(excesses: Floats) -> Mask:
    """Rounded excesses are unbiased only if the threshold lies midway between two steps."""
    rising = np.sort(excesses, axis=1)
    rises, count = np.diff(rising, axis=1), np.count_nonzero(~np.isnan(rising), axis=1)
    step = np.min(rises, axis=1, where=rises > 0, initial=np.inf)
    is_rounded = (2 * np.count_nonzero(rises == 0, axis=1) > count) & np.isfinite(step)
    bias = np.abs(rising[:, 0] - step / 2)
    return np.asarray(is_rounded & (bias * np.maximum(count, 1) > 0.1 * np.nansum(rising, axis=1)))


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
    for _ in range(MOST_SCAN_STEPS):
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
    return np.nan, np.nan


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
