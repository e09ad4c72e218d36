"""Profile-likelihood limits, including the infinite ones of rates and ratios.

`_kernels.sizes.profile` searches for a finite limit. But a short tail has an endpoint, beyond which
Λ is 0. If some parameters in the confidence region put the endpoint below the value, the limit of
its period is infinite. The quantity MARGIN tells: it is negative just there.

Each function returns rows of the estimate, the lower and the upper limit, on (cells, columns). A
limit that was not found is NaN.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from climext._fits.fit import Fit
from climext._kernels.confidence import normal_quantile
from climext._kernels.jit import Floats
from climext._kernels.sizes import profile
from climext._kernels.sizes.quantities import INTENSITY, LOG_RATE, LOG_RATIO, MARGIN, Questions

LOWER, UPPER = -1.0, 1.0


class _Found(NamedTuple):
    limit: Floats  # NaN unless the search converged
    farthest: Floats  # in the region, even if it did not
    theta: Floats  # where it ended


def limits(fit: Fit, asked: Questions, level: float, earlier: Mapping[str, Floats]) -> Floats:
    """Return a quantity with its limits. A ratio draws on the `earlier` limits of its parts."""
    if asked.kind == LOG_RATE:
        return _of_rate(fit, asked, level)
    if asked.kind == LOG_RATIO:
        return _of_ratio(fit, asked, level, earlier["now"], earlier["then"], earlier["change"])
    estimate, drop = _estimate_and_drop(fit, asked, level, asked.kind)
    return np.array([estimate, *(_search(fit, asked, side, drop).limit for side in (LOWER, UPPER))])


def _estimate_and_drop(
    fit: Fit, asked: Questions, level: float, finite_kind: int
) -> tuple[Floats, Floats]:
    """Return the estimate, and how far ℓ may fall; NaN where the profile does not hold.

    An infinite estimate has no variance, so it takes the inflation of a `finite_kind` of quantity.
    """
    estimate, _, inflation = fit.delta(asked)
    if np.isinf(estimate).any() or asked.kind == LOG_RATIO:
        other = fit.delta(asked._replace(kind=finite_kind)).inflation
        inflation = np.where(np.isnan(inflation), other, inflation)
    holds = ~fit.is_irregular & fit.has_peaks
    return estimate, np.where(holds[:, None], inflation * normal_quantile(level) ** 2 / 2, np.nan)


def _search(
    fit: Fit, asked: Questions, side: float, drop: Floats, start: Floats | None = None
) -> _Found:
    """Search on one `side`, by default from the estimates, wherever `drop` is not NaN."""
    theta = np.repeat(fit.theta[:, None], drop.shape[1], axis=1) if start is None else start.copy()
    least, widths = fit.curvature.least, fit.curvature.widths
    found, is_limit = profile.search(fit.sample.problem, asked, side, least, drop, widths, theta)
    return _Found(np.where(is_limit, found, np.nan), found, theta)


def _of_rate(fit: Fit, asked: Questions, level: float) -> Floats:
    """Return log Λ with its limits."""
    estimate, drop = _estimate_and_drop(fit, asked, level, MARGIN)
    margin, is_impossible = asked._replace(kind=MARGIN), estimate == -np.inf
    # For a common value, a margin of 0 would be the lower endpoint, and make it certain.
    is_rare = (estimate < 0) & ~is_impossible
    least = _search(fit, margin, LOWER, np.where(is_rare, drop, np.nan))
    may_be_impossible = (is_impossible & ~np.isnan(drop)) | (least.farthest <= 0)
    lower = _search(fit, asked, LOWER, np.where(may_be_impossible, np.nan, drop)).limit

    # The search for the upper limit must start where the value is possible.
    most = _search(fit, margin, UPPER, np.where(is_impossible, drop, np.nan))
    is_stuck = is_impossible & ~(most.farthest > 0)
    upper = _search(fit, asked, UPPER, np.where(is_stuck, np.nan, drop), most.theta).limit
    lower[may_be_impossible], upper[most.limit <= 0] = -np.inf, -np.inf
    return np.array([estimate, lower, upper])


def _of_ratio(
    fit: Fit, asked: Questions, level: float, now: Floats, then: Floats, change: Floats
) -> Floats:
    """Return the log of the ratio with its limits, given those of both rates and of the change."""
    estimate, drop = _estimate_and_drop(fit, asked, level, INTENSITY)
    swapped = asked._replace(climates=np.ascontiguousarray(asked.climates[:, :, ::-1]))
    # The searches must start where the value is possible even in the milder climate.
    is_reference_milder = (change[0] > 0)[..., None, None]
    milder = np.where(is_reference_milder, swapped.climates, asked.climates)
    margin, is_finite = Questions(MARGIN, asked.target, milder), np.isfinite(estimate)
    most = _search(fit, margin, UPPER, np.where(is_finite, np.nan, drop))
    is_stuck = ~is_finite & ~(most.farthest > 0)

    found = [estimate]
    # The ratio can reach 0 if the value may be impossible now, and the climate may have become
    # milder; and the reverse for infinity.
    for side, rate, change_limit in ((LOWER, now, change[1]), (UPPER, then, change[2])):
        is_infinite = (rate[1] == -np.inf) & (side * change_limit > 0)
        is_finite = (rate[1] > -np.inf) | (side * change_limit <= 0)
        searched = np.where(is_finite & ~is_stuck, drop, np.nan)
        limit = _search(fit, asked, side, searched, most.theta).limit
        # The search is surest from the climate in which the value is more common.
        again = np.where(np.isnan(limit), searched, np.nan)
        limit = np.fmin(limit, -_search(fit, swapped, -side, again, most.theta).limit)
        found.append(np.select([is_infinite, most.limit <= 0], [side * np.inf, estimate], limit))
    return np.array(found)
