"""What confidence limits share: their quantiles, and a search by bisection."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np
from scipy.special import stdtrit

from climext._kernels.jit import Floats, Mask


def normal_quantile(level: float) -> float:
    """Return the z of the interval estimate ± z · se. A log-likelihood falls by z²/2 there."""
    return NormalDist().inv_cdf((1 + level) / 2)


def student_quantile(level: float, freedom: Floats) -> Floats:
    """Return Student's t in place of that z, or NaN without any degree of `freedom`."""
    return np.asarray(stdtrit(freedom, (1 + level) / 2))


def last_true(holds: Callable[[Floats], Mask], start: Floats, end: float) -> Floats:
    """Return the last point from `start` towards `end` at which a condition `holds`."""
    inside, outside = start, np.full_like(start, end)
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(53):
            middle = (inside + outside) / 2
            is_inside = holds(middle)
            inside = np.where(is_inside, middle, inside)
            outside = np.where(is_inside, outside, middle)
    return np.where((outside == end) & ~np.isnan(start), end, inside)
