"""A test for a linear trend in θ. See "A trend in θ".

A gap is positive if its cluster ends, with probability θ, and no other begins by chance within K
steps, with probability (1 − λ)^K. So [T > K] / (1 − λ)^K has mean θ, and is regressed on time. The
hazard λ of a new cluster is log-linear in time, and fitted to the lengths of the positive gaps.
"""

import numpy as np
from scipy.special import stdtr

from climext._kernels.exceedances import Exceedances
from climext._kernels.faults import Fault
from climext._kernels.gaps import Gaps, clusters_and_status, gaps_between
from climext._kernels.jit import Arrays, Floats, Integers, compiled

MIN_GAPS = 5  # of each kind


def trend_test(found: Exceedances, *, k: Floats, time: Floats) -> Arrays:
    """`time` is that of each column of the block, in the unit of the slope."""
    gaps = gaps_between(found)
    slope, se, n_positive = _trends(gaps, time[found.columns()], k)
    n_gaps = (gaps.stop - gaps.start)[:, None]
    result = clusters_and_status(found, k, n_gaps - n_positive)
    status, has_gaps = result["status"].reshape(slope.shape), ~np.isnan(gaps.rate[:, None])
    rarer = np.minimum(n_positive, n_gaps - n_positive)
    too_few = rarer < MIN_GAPS
    failed = has_gaps & np.isnan(slope) & (status & Fault.NO_PARAMETERS == 0)
    status[failed & too_few] |= Fault.TOO_FEW_GAPS
    status[failed & ~too_few] |= Fault.NO_CONVERGENCE
    # The standard error is only as good as the count of the rarer kind of gap.
    p_value = 2 * stdtr(np.maximum(rarer - 1, 1), -np.abs(slope / se))
    return result | {"slope": slope, "se": se, "p_value": p_value}


@compiled
def _trends(gaps: Gaps, opened: Floats, k: Floats) -> tuple[Floats, Floats, Integers]:
    shape = (len(gaps.rate), k.shape[1])
    slope, se, n_positive = (
        np.full(shape, np.nan),
        np.full(shape, np.nan),
        np.zeros(shape, np.int32),
    )
    for row in range(shape[0]):
        own = slice(gaps.start[row], gaps.stop[row])
        for column in range(shape[1]):
            run, at = k[row * len(k) // shape[0], column], (row, column)
            excess = np.maximum(gaps.times[own] - run, 0.0)
            n_positive[at] = np.count_nonzero(excess > 0)
            if min(n_positive[at], len(excess) - n_positive[at]) >= MIN_GAPS:
                slope[at], se[at] = _regress(excess, opened[own] - opened[own].mean(), run)
    return slope, se, n_positive


@compiled
def _regress(excess: Floats, t: Floats, k: float) -> tuple[float, float]:
    """The slope, and a sandwich standard error that allows for the hazard being estimated."""
    positive = (excess > 0).astype(np.float64)
    hazard = _hazard(positive, excess, t)
    if not hazard.max() < 1:
        return np.nan, np.nan
    z, pull = positive / (1 - hazard) ** k, t / np.sum(t * t)
    slope = np.sum(pull * z)
    leverage = 1 / len(t) + pull * t
    influence = pull * (z - z.mean() - slope * t) / (1 - leverage)
    # Each gap also moves the hazard's two parameters, and they move the slope.
    expected, response = hazard * excess, pull * z * k * hazard / (1 - hazard)
    centred = t - np.sum(expected * t) / expected.sum()
    through = response.sum() / expected.sum()
    through_slope = np.sum(response * centred) / np.sum(expected * centred**2)
    influence += (positive - expected) * (through + through_slope * centred)
    return slope, np.sqrt(np.sum(influence**2))


@compiled
def _hazard(positive: Floats, excess: Floats, t: Floats) -> Floats:
    """Poisson regression of the positive gaps on time, with their lengths as the exposure."""
    target, growth, span = np.sum(positive * t) / positive.sum(), 0.0, t[-1] - t[0]
    for _ in range(100):
        weights = excess * np.exp(growth * t)
        mean = np.sum(weights * t) / weights.sum()
        step = (target - mean) * weights.sum() / np.sum(weights * (t - mean) ** 2)
        if abs(step) * span < 1e-12:
            return np.asarray(np.exp(growth * t) * positive.sum() / weights.sum())
        growth += step / max(1.0, abs(step) * span / 2)  # damped far from the solution
    return t * np.nan
