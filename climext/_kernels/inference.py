"""Whole analyses of a block: the test, and estimates of θ with their intervals.

Results are of shape (cells, windows, levels, K), less the axes that they do not depend on.
"""

from collections.abc import Callable, Sequence
from functools import partial
from statistics import NormalDist

import numpy as np

from climext._kernels import estimators, kgaps, nulls
from climext._kernels.bootstrap import Bootstrap, percentile_limits
from climext._kernels.faults import Fault
from climext._kernels.gaps import Gaps
from climext._kernels.jit import Arrays, Floats, Integers
from climext._kernels.survey import Plan, Survey, survey
from climext._kernels.thresholds import Mask


def misspecification_test(
    values: Floats,
    *,
    plan: Plan,
    levels: Floats,
    years: Integers,
    k: Floats,
    variance: str,
    null: str,
) -> Arrays:
    found = survey(values, plan, levels, years)
    theta, se, statistic, n_positive = kgaps.surfaces(
        found.gaps, k, kgaps.VARIANCES.index(variance)
    )
    result = {"theta": theta, "se": se, "statistic": statistic}
    result["p_value"] = nulls.p_values(statistic, n_positive, null)
    return result | counts(found, k, n_positive, theta == 0)


def kgaps_estimate(
    values: Floats,
    *,
    plan: Plan,
    levels: Floats,
    years: Integers,
    k: Floats,
    variance: str,
    level: float,
    bootstrap: Bootstrap | None,
) -> Arrays:
    """The limits are normal unless a bootstrap is given."""
    found = survey(values, plan, levels, years)
    theta = kgaps.estimates(found.gaps, k)
    se, n_positive = kgaps.standard_errors(found.gaps, k, theta, kgaps.VARIANCES.index(variance))
    if bootstrap is None:
        margin = NormalDist().inv_cdf((1 + level) / 2) * se
        limits = np.clip([theta - margin, theta + margin], 0, 1)
    else:
        per_cell = [partial(kgaps.estimates, k=own[None]) for own in k]
        limits = _bootstrap(per_cell, found, theta.shape, years, level, bootstrap)
    result = {"theta": theta, "se": se, "lower": limits[0], "upper": limits[1]}
    return result | counts(found, k, n_positive, theta == 0)


def other_estimate(
    values: Floats,
    *,
    plan: Plan,
    levels: Floats,
    years: Integers,
    method: str,
    level: float,
    bootstrap: Bootstrap | None,
) -> Arrays:
    """An estimator that takes no K. The limits are NaN unless a bootstrap is given."""
    found = survey(values, plan, levels, years)
    status = found.status
    estimator: Callable[[Gaps], Floats]
    if method == "intervals":
        estimator, theta = estimators.intervals, estimators.intervals(found.gaps)
    else:
        estimator = lambda gaps: estimators.least_squares(gaps)[0]  # noqa: E731
        theta, stuck = estimators.least_squares(found.gaps)
        status[stuck.reshape(status.shape)] |= Fault.NO_CONVERGENCE
    limits = np.full((2, len(theta)), np.nan)
    if bootstrap is not None:
        limits = _bootstrap([estimator] * len(values), found, theta.shape, years, level, bootstrap)
    return {
        "theta": theta,
        "lower": limits[0],
        "upper": limits[1],
        "threshold": found.threshold,
        "n_exceedances": found.exceedances.count,
        "status": status,
    }


def _bootstrap(
    per_cell: Sequence[Callable[[Gaps], Floats]],
    found: Survey,
    shape: tuple[int, ...],
    years: Integers,
    level: float,
    bootstrap: Bootstrap,
) -> Floats:
    limits = np.full((2, *shape), np.nan)
    for row in np.flatnonzero(~np.isnan(found.gaps.rate)):
        cell, window, _ = np.unravel_index(row, found.status.shape)
        limits[:, row] = percentile_limits(
            per_cell[int(cell)], found.gaps, int(row), int(years[window]), level, bootstrap
        )
    return limits


def counts(found: Survey, k: Floats, n_positive: Integers, is_single: Mask | None = None) -> Arrays:
    """The counts, thresholds and status that go with every estimate. Overwrites `n_positive`."""
    count = found.exceedances.count
    n_clusters = n_positive.reshape(*count.shape, -1)
    n_clusters += (count > 0)[..., None]
    n_clusters[np.broadcast_to(np.isnan(k)[:, None, None], n_clusters.shape)] = 0
    status = found.status_for(k)
    if is_single is not None:
        status[is_single.reshape(status.shape)] |= Fault.SINGLE_CLUSTER
    return {
        "n_clusters": n_clusters,
        "threshold": found.threshold,
        "n_exceedances": count,
        "status": status,
    }
