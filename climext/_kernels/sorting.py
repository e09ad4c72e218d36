"""Sorting and ranking along the last axis."""

import numpy as np

from climext._kernels.jit import Floats, Integers, compiled


def sort_with_order(rows: Floats) -> tuple[Floats, Integers]:
    """Return each row, which holds no NaN, in rising order, and where each value stood.

    NumPy sorts several times as fast as it finds an order. So each value's position replaces its
    last bits, and is sorted along with it. Ties keep their order.
    """
    rising, order = np.empty(rows.shape), np.empty(rows.shape, np.int32)
    keys, last_bits = np.empty(rows.shape[1], np.int64), 2 ** rows.shape[1].bit_length() - 1
    for at, row in enumerate(rows):
        _pack(row.view(np.int64), last_bits, keys)
        keys.sort()
        if not _unpack(row, keys, last_bits, rising[at], order[at]):  # those bits did matter
            exact = rising[at].argsort(kind="stable")
            rising[at], order[at] = rising[at].take(exact), order[at].take(exact)
    return rising, order


@compiled
def _pack(bits: Integers, last_bits: int, keys: Integers) -> None:
    """Fill in `keys` that rise with the floats of these `bits`, and end in their positions."""
    for at in range(len(bits)):
        magnitude = bits[at] & 0x7FFF_FFFF_FFFF_FFFF
        keys[at] = (-magnitude if bits[at] < 0 else magnitude) & ~last_bits | at


@compiled
def _unpack(row: Floats, keys: Integers, last_bits: int, rising: Floats, order: Integers) -> bool:
    """Fill in the `order` of the `keys` and the values in it. Return whether those are `rising`."""
    is_rising, previous = True, -np.inf
    for rank in range(len(keys)):
        at = np.uint64(keys[rank] & last_bits)
        is_rising &= previous <= row[at]
        previous = rising[rank] = row[at]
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
