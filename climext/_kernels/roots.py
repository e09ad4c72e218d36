"""Bisection on whole arrays."""

from collections.abc import Callable

import numpy as np

from climext._kernels.jit import Floats, Mask


def last_true(holds: Callable[[Floats], Mask], start: Floats, end: float) -> Floats:
    """How far from `start` towards `end` a condition holds, to the last digit."""
    inside, outside = start, np.full_like(start, end)
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(53):
            middle = (inside + outside) / 2
            is_inside = holds(middle)
            inside = np.where(is_inside, middle, inside)
            outside = np.where(is_inside, outside, middle)
    return np.where((outside == end) & ~np.isnan(start), end, inside)
