"""Generalized Pareto fits to the peaks over one threshold, in each cell, window, threshold and K.

These are the kernels of `pot.fit` and `pot.stability`. Results have a row for each such fit.
"""

import numpy as np

from climext._fits.fit import estimate
from climext._fits.sample import Sample, Standardized
from climext._kernels.confidence import normal_quantile
from climext._kernels.extremes import rounding
from climext._kernels.extremes.exceedances import Exceedances
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats, Mask
from climext._kernels.sizes.events import Events, decluster, trend_p_values
from climext._kernels.sizes.exposure import Clock, observed_time
from climext._kernels.sizes.form import Form
from climext._kernels.sizes.likelihood import SHAPE

_NOTHING_TO_FIT = Fault.NO_DATA | Fault.CONSTANT | Fault.NO_PARAMETERS | Fault.SPARSE_WINDOW


def pareto_fits(
    found: Exceedances, *, k: Floats, clock: Clock, n: int, rate: str, step: float
) -> Arrays:
    """Fit all peaks, as in Süveges and Davison (2010), equation 1, and list the first `n`."""
    events, origin, steps = _events_and_origins(found, k, step)
    fits, listed, sign = _fit(events, steps), events.listed(n), found.sampling.sign
    counts = found.count[..., None]
    if rate == "clusters":
        counts = events.count.reshape(*found.count.shape, -1)
    years, elapsed = observed_time(found, clock)
    per_year = np.broadcast_to(counts / years[..., None], (*found.count.shape, k.shape[1])).ravel()
    largest = np.repeat(found.sample.rising[:, -1], len(origin) // len(found.count))
    largest_excess = largest - origin - steps / 2
    return {
        **listed,
        **fits,
        "origin": sign * origin,
        "threshold": sign * origin[:: k.shape[1]],
        "rounding_step": steps,
        "rate": np.where(fits["status"] & _NOTHING_TO_FIT, np.nan, per_year),
        "trend_p_value": np.where(np.isnan(fits["scale"]), np.nan, trend_p_values(events, elapsed)),
        "record_beyond_endpoint": fits["shape"] * largest_excess < -fits["scale"] * (1 + 1e-6),
        "status": listed["status"] | fits["status"],
    }


def stability(found: Exceedances, *, k: Floats, level: float, step: float) -> Arrays:
    """Return the mean excess, σ − ξu and ξ, as in Süveges and Davison (2010), Figs. 5 and 8."""
    events, u, steps = _events_and_origins(found, k, step)
    fits = _fit(events, steps)
    scale, shape, status = fits["scale"], fits["shape"], fits["status"]
    count = np.where(status & (_NOTHING_TO_FIT | Fault.TOO_FEW_PEAKS), np.nan, events.count)
    # Summed in order, so that the padding, and with it the block, cannot change the rounding.
    mean = np.nancumsum(events.excess, axis=1)[:, -1] / count
    # Squares are taken of ratios, which no units can overflow.
    squares = np.nancumsum((events.excess / mean[:, None] - 1) ** 2, axis=1)[:, -1]
    variance = (fits["scale_se"] / scale) ** 2 + (u / scale * fits["shape_se"]) ** 2
    variance -= 2 * u / scale * fits["covariance"] / scale
    estimates = {
        "mean_excess": (mean, mean * np.sqrt(squares / (count - 1) / count)),
        "modified_scale": (scale - shape * u, scale * np.sqrt(variance)),
        "shape": (shape, fits["shape_se"]),
    }
    result: Arrays = {"n_clusters": events.count, "status": status}
    result["threshold"] = found.sampling.sign * u[:: k.shape[1]]
    for name, (value, se) in estimates.items():
        margin = normal_quantile(level) * se
        result |= {name: value, f"{name}_lower": value - margin, f"{name}_upper": value + margin}
    return result


def _events_and_origins(
    found: Exceedances, k: Floats, step: float
) -> tuple[Events, Floats, Floats]:
    """Return the events, the value that excesses are measured from, and the step of rounding."""
    events, sample, origin = decluster(found, k), found.sample, found.threshold.copy()
    steps = np.zeros(len(origin))
    if step == rounding.AUTO:
        steps = rounding.steps(sample.rising, sample.size, rounding.TOP_SHARE)
    if not (step > 0 or steps.any()):
        return events, np.repeat(origin, k.shape[1]), np.zeros(len(events.count))
    sets = np.repeat(np.arange(origin.size), found.count.ravel())
    total = np.bincount(sets, found.excess(), origin.size).reshape(origin.shape)
    steps = rounding.step_to_use(steps[:, None, None], total / found.count.clip(1), step)
    steps[found.count == 0] = 0
    for cell in np.flatnonzero(steps.any(axis=(1, 2))):
        is_rounded = steps[cell] > 0
        origin[cell][is_rounded] = rounding.shifted_threshold(
            origin[cell][is_rounded], sample.rising[cell], steps[cell].max()
        )
    moved = np.repeat(origin - found.threshold, k.shape[1])
    events = events._replace(excess=events.excess - moved[:, None])
    return events, np.repeat(origin, k.shape[1]), np.repeat(steps, k.shape[1])


def _fit(events: Events, steps: Floats) -> Arrays:
    """Return the scale and shape of each row's excesses, with their errors and faults."""
    is_void = events.status & _NOTHING_TO_FIT != 0
    n = np.where(is_void, 0.0, events.count)
    excess = np.where(is_void[:, None], np.nan, events.excess[:, : max(events.count.max(), 1)])
    with np.errstate(all="ignore"):
        sample = Standardized.of(Sample.above_one_threshold(excess, 0 * n, n, steps), Form())
        fit, faults = estimate(sample)
        covariance, likelihood = fit.curvature.covariance, fit.log_likelihood()
    scale, shape = np.exp(fit.theta[:, 1]), fit.theta[:, SHAPE]
    # Pareto's scale is σ + ξ (u − μ). Its error has a part from μ, which stands for the rate.
    gradient = np.column_stack([-shape, scale, np.zeros(len(n))])
    with_scale = np.einsum("ri,rij->rj", gradient, covariance)

    is_coarse = _is_coarse(excess) & ~np.isnan(scale)
    if (is_rounded := steps > 0).any():
        is_coarse[is_rounded] = rounding.is_doubtful(excess[is_rounded], steps[is_rounded])
    faults[is_coarse] |= Fault.COARSE_ROUNDING
    return likelihood | {
        "scale": sample.unit * scale,
        "shape": shape,
        "scale_se": sample.unit * np.sqrt(np.sum(with_scale * gradient, axis=1)),
        "shape_se": np.sqrt(covariance[:, SHAPE, SHAPE]),
        "covariance": sample.unit * with_scale[:, SHAPE],
        "status": np.where(is_void, events.status, events.status | faults),
    }


def _is_coarse(excess: Floats) -> Mask:
    """Tell where excesses that are taken as exact are rounded enough to bias the fit.

    They are unbiased only if the threshold lies midway between two steps.
    """
    rising = np.sort(excess, axis=1)
    rises, count = np.diff(rising, axis=1), np.count_nonzero(~np.isnan(rising), axis=1)
    step = np.min(rises, axis=1, where=rises > 0, initial=np.inf)
    is_rounded = (2 * np.count_nonzero(rises == 0, axis=1) > count) & np.isfinite(step)
    bias = np.abs(rising[:, 0] - step / 2)
    return np.asarray(is_rounded & (bias * np.maximum(count, 1) > 0.1 * np.nansum(rising, axis=1)))
