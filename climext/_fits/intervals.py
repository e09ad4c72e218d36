"""Any quantity of a fit, with limits by any of the four methods.

    profile      the extremes of the quantity over the parameters that the likelihood accepts
    delta        the estimate ± z standard errors
    bootstrap    its percentiles over refits to simulated samples
    posterior    its quantiles over the posterior

Where a profile limit is not found, or the shape is irregular, the posterior's takes its place.

A ratio is undefined for a draw that makes the value impossible in both climates. Such draws are
dropped, so the limits hold given that the value is possible at all.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from climext._fits import bootstrap, posterior
from climext._fits.fit import Fit
from climext._fits.profiling import Profile
from climext._kernels.clustering.bootstrap import Bootstrap
from climext._kernels.confidence import normal_quantile
from climext._kernels.faults import Fault
from climext._kernels.jit import Flags, Floats
from climext._kernels.sizes import in_bulk, quantities
from climext._kernels.sizes.likelihood import SHAPE
from climext._kernels.sizes.quantities import LEVEL, LOG_RATE, Questions

METHODS = ("profile", "delta", "bootstrap", "posterior")
ESTIMATE, LOWER, UPPER, PREDICTIVE = range(4)

_LEAST_DEFINED = 0.05  # of the weight


class Interval(NamedTuple):
    """How limits are found."""

    method: str | None  # one of METHODS, "auto", "predictive", or None for no limits
    level: float
    bootstrap: Bootstrap | None = None


# For the whole analyses, whose limits are the profile's. It saves sorting the draws.
PREDICTIVE_ALONE = Interval("predictive", 0.95)


def answer(
    fit: Fit, questions: Mapping[str, Questions], interval: Interval
) -> tuple[dict[str, Floats], Flags]:
    """Answer questions that share their cells and columns, in standard units.

    Return for each the rows ESTIMATE, LOWER, UPPER and PREDICTIVE, and then the faults of all. The
    last row is filled in only by the posterior, for levels and rates, and if its sampler converged.
    """
    method, level = interval.method, interval.level
    if fit.form.method == "lmoments":  # they have no likelihood
        method = "bootstrap" if method in ("auto", "bootstrap") else None
    method = "profile" if method == "auto" else method

    found: dict[str, Floats] = {}
    profile, reached = Profile(fit, level), {}
    for name, asked in questions.items():
        found[name] = rows = np.full((4, *asked.target.shape), np.nan)
        if method == "profile":
            estimate, lower, upper = profile.limits(asked)
            rows[:PREDICTIVE] = estimate, lower.limit, upper.limit
            # A search that runs to a huge shape has found the likelihood's spike at tied values.
            ends = [
                np.where(at.theta[..., SHAPE] < 1, at.farthest, np.nan) for at in (lower, upper)
            ]
            reached[name] = np.stack([estimate, *ends], axis=-1)
        elif method == "delta":
            estimate, se, _ = fit.delta(asked)
            margin = normal_quantile(level) * se
            rows[:PREDICTIVE] = estimate, estimate - margin, estimate + margin
        else:
            rows[ESTIMATE] = fit.value(asked)
    faults = np.zeros(rows.shape[1:], np.int32)
    if method in (None, "delta"):
        return found, faults

    can_draw = ~np.isnan(fit.theta[:, 0])
    if method != "bootstrap":
        faults[can_draw & np.logical_not(fit.has_peaks)] = Fault.TOO_MANY_CLUSTERS
        can_draw &= fit.has_peaks
    if predicts := method in ("posterior", "predictive"):
        is_beyond_prior = posterior.is_beyond_prior(fit)
        faults[is_beyond_prior] = Fault.NO_CONVERGENCE
        can_draw &= ~is_beyond_prior
    is_open = {
        name: np.isnan(found[name][LOWER:PREDICTIVE]).any(axis=0) & ~np.isnan(asked.target)
        for name, asked in questions.items()
    }
    model, shares = fit.sample.problem.model, [(1 - level) / 2, (1 + level) / 2]
    if not len(cells := np.flatnonzero(can_draw & np.any(list(is_open.values()), axis=(0, 2)))):
        return found, faults
    drawing = posterior.draws(fit, cells)
    if method == "bootstrap" and interval.bootstrap:
        drawing = (bootstrap.draws(fit, cell, interval.bootstrap) for cell in cells.tolist())
    for cell, drawn in zip(cells.tolist(), drawing, strict=True):
        for name, asked in questions.items():
            rows, columns = found[name][:, cell], np.flatnonzero(is_open[name][cell])
            faults[cell, columns] |= Fault.NO_CONVERGENCE * (not drawn.is_enough)
            if predicts and drawn.is_enough and asked.kind in (LEVEL, LOG_RATE):
                rows[PREDICTIVE] = in_bulk.predictive(
                    model, asked, cell, drawn.theta.T, drawn.weight
                )
            for column in columns if method != "predictive" else ():
                here, row = np.s_[cell : cell + 1, column : column + 1], rows[:, column]
                question = Questions(asked.kind, asked.target[here], asked.climates[here])
                values = quantities.values(model, question, drawn.theta.copy()[None])
                limits = quantiles(values.ravel(), drawn.weight, shares)
                if method == "profile":
                    faults[here] |= _fill_in(row, limits, reached[name][cell, column])
                else:
                    row[LOWER:PREDICTIVE] = limits
                if np.isnan(limits[0]) and not np.isnan(row[ESTIMATE]):
                    faults[here] |= Fault.NO_CONVERGENCE
    return found, faults


def quantiles(values: Floats, weight: Floats, shares: list[float]) -> Floats:
    """Return weighted quantiles. Each is one of the values, since those may be infinite."""
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    so_far = np.cumsum(weight[order])
    if not len(order) or not so_far[-1] >= _LEAST_DEFINED:
        return np.full(len(shares), np.nan)
    return np.asarray(values[order[np.searchsorted(so_far, np.array(shares) * so_far[-1])]])


def _fill_in(row: Floats, limits: Floats, reached: Floats) -> int:
    """Put the posterior's `limits` where `row` lacks its own, and return the flag that says so.

    They are widened to hold what is `reached`: the estimate, and the ends of the failed searches.
    """
    if np.isnan(limits[0]):
        return 0
    if np.isnan(row[LOWER]):
        row[LOWER] = np.nanmin([limits[0], *reached])
    if np.isnan(row[UPPER]):
        row[UPPER] = np.nanmax([limits[1], *reached])
    return Fault.POSTERIOR_LIMITS
