"""Whole peaks-over-threshold analyses of a block: the events, the fit, and its stability.

Results have a row for each cell, window, threshold and K.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from climext._kernels import gpd
from climext._kernels.clusters import Clusters, find_clusters
from climext._kernels.confidence import normal_quantile
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Flags, Floats, Integers, Mask, compiled
from climext._kernels.survey import Plan, Survey, survey

# These concern estimates of θ, and not the sizes of peaks.
_NOT_OURS = Fault.TOO_FEW_EXCEEDANCES | Fault.SEASONAL_CROWDING
_NOTHING_TO_FIT = Fault.NO_DATA | Fault.CONSTANT | Fault.NO_PARAMETERS | Fault.SPARSE_WINDOW


class Clock(NamedTuple):
    month: Integers | None  # None without dates, when rates are per step
    steps_in_month: Floats


def events(
    values: Floats, *, plan: Plan, levels: Floats, years: Integers, k: Floats, n: int
) -> Arrays:
    """The first `n` events. Times are columns of the block."""
    found = _survey(values, plan, levels, years)
    clusters = find_clusters(found, plan.step, k)
    times = dict(zip(("peak_time", "start", "end"), _padded(clusters.steps, n, -1), strict=True))
    size = _padded(np.where(clusters.size > 0, clusters.size, np.nan), n, np.nan)
    return _shared(found, clusters, plan, k, n) | times | {"size": size}


def pareto_fit(
    values: Floats,
    *,
    plan: Plan,
    levels: Floats,
    years: Integers,
    k: Floats,
    clock: Clock,
    n: int,
    rate: str,
) -> Arrays:
    """The fit uses every peak, of which the first `n` are returned."""
    found = _survey(values, plan, levels, years)
    clusters = find_clusters(found, plan.step, k)
    result = _shared(found, clusters, plan, k, n)
    fits = _fit(_excesses(found, clusters, plan, k), result["status"])
    counts = found.exceedances.count[..., None]
    if rate == "clusters":
        counts = clusters.count.reshape(*counts.shape[:3], -1)
    observed = _observed_years(found, clock)[..., None, None]
    per_year = np.broadcast_to(counts / observed, (*counts.shape[:3], k.shape[1])).ravel()
    return (
        result
        | fits._asdict()
        | {"rate": np.where(fits.status & _NOTHING_TO_FIT, np.nan, per_year)}
    )


def stability(
    values: Floats,
    *,
    plan: Plan,
    levels: Floats,
    years: Integers,
    k: Floats,
    level: float,
) -> Arrays:
    found = _survey(values, plan, levels, years)
    clusters = find_clusters(found, plan.step, k)
    result = _shared(found, clusters, plan, k, clusters.peak.shape[1])
    excesses = _excesses(found, clusters, plan, k)
    fits, u = _fit(excesses, result["status"]), _thresholds(found, plan, k)
    count = np.where(fits.status & (_NOTHING_TO_FIT | Fault.TOO_FEW_PEAKS), np.nan, clusters.count)
    # Summed in order, so that the padding, and with it the block, cannot change the rounding.
    mean = np.nancumsum(excesses, axis=1)[:, -1] / count
    squares = np.nancumsum((excesses - mean[:, None]) ** 2, axis=1)[:, -1]
    estimates = {
        "mean_excess": (mean, squares / (count - 1) / count),
        "modified_scale": (
            fits.scale - fits.shape * u,
            fits.scale_se**2 - 2 * u * fits.covariance + (u * fits.shape_se) ** 2,
        ),
        "shape": (fits.shape, fits.shape_se**2),
    }
    for name, (estimate, variance) in estimates.items():
        margin = normal_quantile(level) * np.sqrt(variance)
        result |= {name: estimate, f"{name}_lower": estimate - margin}
        result[f"{name}_upper"] = estimate + margin
    return result | {"status": fits.status}


def _survey(values: Floats, plan: Plan, levels: Floats, years: Integers) -> Survey:
    """Of the checks by month, only that of a split winter concerns us, and only in windows."""
    return survey(values, plan if plan.window else replace(plan, month=None), levels, years)


def _shared(found: Survey, clusters: Clusters, plan: Plan, k: Floats, n: int) -> Arrays:
    status = found.status_for(k).ravel() & ~np.int32(_NOT_OURS)
    status[clusters.count > n] |= Fault.TOO_MANY_CLUSTERS
    return {
        "peak": plan.sign * _padded(clusters.peak, n, np.nan),
        "n_clusters": clusters.count,
        "n_exceedances": found.exceedances.count,
        "threshold": found.threshold,
        "status": status,
    }


def _thresholds(found: Survey, plan: Plan, k: Floats) -> Floats:
    return np.repeat(plan.sign * found.threshold.ravel(), k.shape[1])


def _excesses(found: Survey, clusters: Clusters, plan: Plan, k: Floats) -> Floats:
    return clusters.peak - _thresholds(found, plan, k)[:, None]


def _fit(excesses: Floats, status: Flags) -> gpd.Fits:
    is_void = status & _NOTHING_TO_FIT != 0
    fits = gpd.fit(np.where(is_void[:, None], np.nan, excesses))
    fits.status[_is_coarse(excesses) & ~np.isnan(fits.scale)] |= Fault.COARSE_ROUNDING
    return fits._replace(status=np.where(is_void, status, status | fits.status))


def _is_coarse(excesses: Floats) -> Mask:
    """Rounded excesses are unbiased only if the threshold lies midway between two steps."""
    rising = np.sort(excesses, axis=1)
    rises, count = np.diff(rising, axis=1), np.count_nonzero(~np.isnan(rising), axis=1)
    step = np.min(rises, axis=1, where=rises > 0, initial=np.inf)
    is_rounded = (2 * np.count_nonzero(rises == 0, axis=1) > count) & np.isfinite(step)
    bias = np.abs(rising[:, 0] - step / 2)
    return np.asarray(is_rounded & (bias * np.maximum(count, 1) > 0.1 * np.nansum(rising, axis=1)))


def _observed_years(found: Survey, clock: Clock) -> Floats:
    """For each window. A month in which a series never has data is outside its season."""
    sample, size = found.sample, found.windows.stop - found.windows.start
    n_values = np.where(size > 0, size, np.nan)
    if clock.month is None:
        return n_values
    observed = _months_with_data(sample.steps, sample.size.copy(), clock.month)
    return np.asarray(n_values / (observed * clock.steps_in_month).sum(axis=1, keepdims=True))


@compiled
def _months_with_data(steps: Integers, size: Integers, month: Integers) -> Floats:
    observed = np.zeros((len(steps), 12))
    for cell in range(len(steps)):
        for step in steps[cell, : size[cell]]:
            observed[cell, np.uint64(month[np.uint64(step)] - 1)] = 1
    return observed


def _padded(rows: NDArray[Any], n: int, fill: float) -> NDArray[Any]:
    result = np.full((*rows.shape[:-1], n), fill, rows.dtype)
    result[..., : rows.shape[-1]] = rows[..., :n]
    return result
