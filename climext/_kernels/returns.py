"""Return levels and periods of fitted models, one to a row, with their intervals.

Both directions go between an excess over the threshold and `log_events`, the logarithm of the
number of events expected in the period.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from climext._kernels import gpd
from climext._kernels.bootstrap import Bootstrap
from climext._kernels.confidence import normal_quantile
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Flags, Floats
from climext._kernels.profile import profile_limits

_VALUES_AT_ONCE = 2**18


class Models(NamedTuple):
    """Columns of shape (rows, 1), but for the peaks."""

    scale: Floats
    shape: Floats
    scale_se: Floats
    shape_se: Floats
    covariance: Floats
    threshold: Floats
    rate: Floats
    n_clusters: Floats
    peak: Floats


def excess_at(log_events: Floats, scale: Floats, shape: Floats) -> Floats:
    return np.asarray(scale * log_events * exprel(shape * log_events))


def log_events_at(excess: Floats, scale: Floats, shape: Floats) -> Floats:
    """Infinite beyond a finite endpoint."""
    z = excess / scale
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(shape == 0, z, np.log1p(np.maximum(shape * z, -1)) / shape)


def returns(
    wanted: Floats,
    status: Flags,
    *fields: Floats,
    of_level: bool,
    sign: float,
    interval: str | None,
    level: float,
    bootstrap: Bootstrap | None,
) -> Arrays:
    """The levels of the periods `wanted`, or else the periods of those values."""
    models = Models(*(np.asarray(field, float).reshape(len(status), -1) for field in fields))
    # A cell without a fit has its own fault, and perhaps a rate of zero.
    wanted = np.where(np.isnan(models.scale), np.nan, wanted)
    targets = np.log(models.rate * wanted) if of_level else sign * (wanted - models.threshold)
    status = status[:, None] | (targets < 0) * np.int32(Fault.BELOW_THRESHOLD)
    targets = np.where(targets < 0, np.nan, targets)
    with np.errstate(over="ignore"):
        estimate = (excess_at if of_level else log_events_at)(targets, models.scale, models.shape)
        limits = np.full((2, *estimate.shape), np.nan)
        if interval == "delta":
            limits = _delta(models, targets, estimate, of_level, level)
        elif interval == "profile":
            limits = _profile(models, sign, targets, of_level, level)
        elif bootstrap is not None:
            for row in np.flatnonzero(~np.isnan(models.scale[:, 0])):
                model = Models(*(field[row] for field in models))
                limits[:, row] = _bootstrap(model, targets[row], of_level, level, bootstrap)
        found = np.array([estimate, *(limits[::-1] if of_level and sign < 0 else limits)])
        found = models.threshold + sign * found if of_level else np.exp(found) / models.rate
    return {"estimate": found[0], "lower": found[1], "upper": found[2], "status": status}


def _delta(
    models: Models, targets: Floats, estimate: Floats, of_level: bool, level: float
) -> Floats:
    """Periods get their limits on the log scale. The count of clusters is taken as Poisson."""
    log_events = targets if of_level else np.where(np.isinf(estimate), np.nan, estimate)
    x = models.shape * log_events
    by_scale, by_log_events = log_events * exprel(x), models.scale * np.exp(x)
    is_small = np.abs(x) < 1e-5
    slope = np.where(is_small, 0.5 + x / 3, (np.exp(x) - exprel(x)) / np.where(is_small, 1, x))
    by_shape = models.scale * log_events**2 * slope
    variance = (by_scale * models.scale_se) ** 2 + (by_shape * models.shape_se) ** 2
    variance += 2 * by_scale * by_shape * models.covariance + by_log_events**2 / models.n_clusters
    margin = normal_quantile(level) * np.sqrt(variance)
    margin = margin if of_level else margin / by_log_events
    return np.array([estimate - margin, estimate + margin])


def _profile(models: Models, sign: float, targets: Floats, of_level: bool, level: float) -> Floats:
    excesses = sign * (models.peak - models.threshold)
    has_all = np.count_nonzero(~np.isnan(excesses), axis=1) == models.n_clusters[:, 0]
    scale, shape = np.where(has_all, models.scale[:, 0], np.nan), models.shape[:, 0].copy()
    drop = normal_quantile(level) ** 2 / 2
    contiguous = np.ascontiguousarray
    return profile_limits(contiguous(excesses), scale, shape, contiguous(targets), of_level, drop)


def _bootstrap(
    model: Models, targets: Floats, of_level: bool, level: float, bootstrap: Bootstrap
) -> Floats:
    """Percentiles over refits to samples from the fitted model."""
    random, n = np.random.default_rng(bootstrap.seed), int(model.n_clusters[0])
    log_rate = np.log(np.maximum(random.poisson(n, (bootstrap.n_resamples, 1)), 1) / n)
    found = []
    for own in np.array_split(log_rate, 1 + log_rate.size * n // _VALUES_AT_ONCE):
        fits = gpd.fit(excess_at(random.standard_exponential((len(own), n)), *model[:2]))
        scale, shape = fits.scale[:, None], fits.shape[:, None]
        if of_level:
            found.append(excess_at(targets + own, scale, shape))
        else:
            found.append(log_events_at(targets, scale, shape) - own)
    # Order statistics, because nothing lies between a number and an infinite period.
    ordered = np.sort(np.concatenate(found), axis=0)
    ranks = np.outer([1 - level, 1 + level], np.count_nonzero(~np.isnan(ordered), axis=0) - 1) / 2
    return np.take_along_axis(ordered, np.round(ranks).astype(int), axis=0)
