"""Sorting and ranking along the last axis."""

import numpy as np
from numpy.typing import NDArray

from climext._kernels.jit import Floats, Integers, compiled


def sort_with_order(rows: Floats) -> tuple[Floats, Integers]:
    """Return each row in rising order, and where each value stood. Rows may end in −∞, not NaN.

    Ties keep their order. NumPy orders 16-bit numbers by counting them, which is several times as
    fast as comparing floats. So the values are ordered by their place in the row's range: a
    32-bit number, taken in two halves.
    """
    rising, order = np.empty(rows.shape), np.empty(rows.shape, np.int32)
    halves = np.empty((2, rows.shape[1]), np.uint16)
    for at, row in enumerate(rows):
        low = row.min() if row[-1] > -np.inf else row[row > -np.inf].min(initial=np.inf)
        _split(row, low, row.max(), halves)
        if not _take(row, np.lexsort(halves), rising[at], order[at]):  # the rounding did matter
            exact = rising[at].argsort(kind="stable")
            rising[at], order[at] = rising[at].take(exact), order[at].take(exact)
    return rising, order


@compiled
def _split(row: Floats, low: float, high: float, halves: NDArray[np.uint16]) -> None:
    """Fill in the low and the high half of each value's place in the row's range; 0 for −∞."""
    scale = (2**32 - 2) / ((high - low) or 1.0)
    for at in range(len(row)):
        place = 1 + int((row[at] - low) * scale) if row[at] > -np.inf else 0
        halves[0, at], halves[1, at] = place & 0xFFFF, place >> 16


@compiled
def _take(row: Floats, positions: Integers, taken: Floats, order: Integers) -> bool:
    """Copy the `positions` to `order`, and their values to `taken`. Return whether those rise."""
    is_rising, previous = True, -np.inf
    for rank in range(len(row)):
        at = np.uint64(positions[rank])
        is_rising &= previous <= row[at]
        previous = taken[rank] = row[at]
        order[rank] = at
    return is_rising


def mid_ranks(rows: Floats) -> Floats:
    """Return the ranks from 0, with NaN last. Ties share their mean rank, so they show no trend."""
    ranks = np.empty(rows.shape)
    _fill_ranks(rows, np.argsort(np.where(np.isnan(rows), np.inf, rows)), ranks)
    return ranks


@compiled
def _fill_ranks(rows: Floats, order: Integers, ranks: Floats) -> None:
    """Fill in the mean rank of each run of equal values."""
    for row in range(len(rows)):
        first, n = 0, rows.shape[1]
        for last in range(n):
            if last == n - 1 or rows[row, order[row, last + 1]] != rows[row, order[row, last]]:
                for rank in range(first, last + 1):
                    ranks[row, order[row, rank]] = (first + last) / 2
                first = last + 1
