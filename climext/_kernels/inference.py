"""Whole analyses of a block: the test, and estimates of θ with their intervals.

Results are of shape (cells, windows, levels, K), less the axes that they do not depend on.
"""

import numpy as np

from climext._kernels import estimators, kgaps, likelihood, nulls
from climext._kernels.bootstrap import Bootstrap, percentile_limits
from climext._kernels.confidence import normal_quantile
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats, Integers, Mask
from climext._kernels.survey import Plan, Survey, survey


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
    found, which = survey(values, plan, levels, years), kgaps.VARIANCES.index(variance)
    if plan.gaps == "joined":
        theta, se, statistic, n_positive = kgaps.surfaces(found.gaps, k, which)
        n_zero = np.repeat(found.gaps.stop - found.gaps.start, k.shape[1]) - n_positive
    else:
        theta = estimators.k_gaps(found.gaps, k)
        se, _, statistic = likelihood.terms(found.gaps, k, theta, which)
        n_zero, n_positive = likelihood.count_gaps(found.gaps, k)
    p_value = nulls.p_values(statistic.ravel(), n_positive.ravel(), null)
    result = {"theta": theta, "se": se, "statistic": statistic, "p_value": p_value}
    return result | counts(found, k, n_zero, theta)


def kgaps_estimate(
    values: Floats,
    *,
    plan: Plan,
    levels: Floats,
    years: Integers,
    k: Floats,
    variance: str,
    interval: str | None,
    level: float,
    bootstrap: Bootstrap | None,
) -> Arrays:
    found = survey(values, plan, levels, years)
    sums = likelihood.sums(found.gaps, k)
    theta = sums.theta()
    terms = likelihood.terms(found.gaps, k, theta, kgaps.VARIANCES.index(variance))
    if interval == "normal":
        margin = normal_quantile(level) * terms.se
        limits = np.clip([theta - margin, theta + margin], 0, 1)
    elif interval == "likelihood":
        limits = likelihood.likelihood_limits(sums, theta, terms, level)
    else:
        limits = _bootstrap(estimators.k_gaps, found, k, years, level, bootstrap)
    result = {"theta": theta, "se": terms.se, "lower": limits[0], "upper": limits[1]}
    return result | counts(found, k, likelihood.count_gaps(found.gaps, k)[0], theta)


def other_estimate(
    values: Floats,
    *,
    plan: Plan,
    levels: Floats,
    years: Integers,
    method: str,
    level: float,
    bootstrap: Bootstrap | None,
    k: Floats | None = None,
) -> Arrays:
    found, estimator = survey(values, plan, levels, years), estimators.ESTIMATORS[method]
    k = np.zeros((len(values), 1)) if k is None else k
    theta = estimator(found.gaps, k)
    limits = _bootstrap(estimator, found, k, years, level, bootstrap)
    result = counts(found, k, likelihood.count_gaps(found.gaps, k)[0])
    if method == "iwls":
        is_stuck = estimators.least_squares_and_stuck(found.gaps)[1]
        result["status"][is_stuck.reshape(result["status"].shape)] |= Fault.NO_CONVERGENCE
    return result | {"theta": theta, "lower": limits[0], "upper": limits[1]}


def counts(found: Survey, k: Floats, n_zero: Integers, theta: Floats | None = None) -> Arrays:
    """The counts, thresholds and status that go with every estimate."""
    count, status = found.exceedances.count, found.status_for(k)
    n_clusters = count[..., None] - n_zero.reshape(status.shape)
    if np.isnan(k).any():
        n_clusters *= ~np.isnan(k)[:, None, None]
    if theta is not None:
        theta = theta.reshape(status.shape)
        status[theta == 0] |= Fault.SINGLE_CLUSTER
        if found.gaps.kinds.size:
            status[np.isnan(theta) & _is_usable(found, k)] |= Fault.NO_WHOLE_GAP
    return {
        "n_clusters": n_clusters,
        "threshold": found.threshold,
        "n_exceedances": count,
        "status": status,
    }


def _is_usable(found: Survey, k: Floats) -> Mask:
    rate = found.gaps.rate.reshape(found.status.shape)
    return ~np.isnan(rate[..., None] + k[:, None, None])


def _bootstrap(
    estimator: estimators.Estimator,
    found: Survey,
    k: Floats,
    years: Integers,
    level: float,
    bootstrap: Bootstrap | None,
) -> Floats:
    """NaN if no bootstrap is asked for."""
    limits = np.full((2, len(found.gaps.rate), k.shape[1]), np.nan)
    if bootstrap is not None:
        for row in np.flatnonzero(~np.isnan(found.gaps.rate)).tolist():
            cell, window, _ = np.unravel_index(row, found.status.shape)
            limits[:, row] = percentile_limits(
                estimator, found.gaps, row, k[cell][None], int(years[window]), level, bootstrap
            )
    return limits
