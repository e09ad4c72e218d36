"""A radix argsort. NumPy's own takes several times as long."""

import numpy as np

from climext._kernels.jit import Floats, Integers, Mask, compiled, inlined

# A key is the 32 bits of a value in single precision, in three digits, above those of its index.
_INDEX_BITS, _DIGIT_BITS, _N_DIGITS = 31, 11, 3
_BASE = 2**_DIGIT_BITS


def sort_with_order(rows: Floats) -> tuple[Floats, Integers]:
    """Each row, which holds no NaN, in rising order; and where each stood, ties in any order.

    They are sorted in single precision. The few that this cannot tell apart are put right after,
    and a row with many such is left to NumPy.
    """
    with np.errstate(over="ignore", under="ignore"):
        bits = rows.astype(np.float32).view(np.int32)
    rising, order = np.empty(rows.shape), np.empty(rows.shape, np.int32)
    keys, places = np.empty((2, rows.shape[1]), np.int64), np.empty((_N_DIGITS, _BASE), np.int32)
    is_sorted = np.empty(len(rows), bool)
    _sort(rows, bits, keys, places, rising, order, is_sorted)
    for row in np.flatnonzero(~is_sorted):
        order[row] = np.argsort(rows[row])
        rising[row] = rows[row, order[row]]
    return rising, order


def mid_ranks(rows: Floats) -> Floats:
    """From 0, with NaN last. Tied values share their rank, or they would rise with time."""
    first, last = (
        np.argsort(np.argsort(own, axis=1, kind="stable"), axis=1) for own in (rows, rows[:, ::-1])
    )
    return np.asarray((first + last[:, ::-1]) / 2)


@compiled
def _sort(
    rows: Floats,
    bits: Integers,
    keys: Integers,
    places: Integers,
    rising: Floats,
    order: Integers,
    is_sorted: Mask,
) -> None:
    for row in range(len(rows)):
        for digit in range(_N_DIGITS):
            for value in range(_BASE):
                places[digit, value] = 0
        for index in range(bits.shape[1]):
            signed = int(bits[row, index])
            # With its sign flipped, or all bits if it is negative, a float sorts as an integer.
            unsigned = (signed ^ ((signed >> 31) | 0x8000_0000)) & 0xFFFF_FFFF
            key = keys[0, index] = (unsigned << _INDEX_BITS) | index
            for digit in range(_N_DIGITS):
                places[digit, _digit(key, digit)] += 1
        for digit in range(_N_DIGITS):
            _deal(keys[digit % 2], digit, places[digit], keys[1 - digit % 2])  # to and fro
        is_sorted[row] = _unpack(rows[row], keys[_N_DIGITS % 2], rising[row], order[row])


@inlined
def _digit(key: int, digit: int) -> np.uint64:
    return np.uint64((key >> (_INDEX_BITS + digit * _DIGIT_BITS)) & (_BASE - 1))


@inlined
def _deal(keys: Integers, digit: int, places: Integers, dealt: Integers) -> None:
    """By one digit, and else in the same order. `places` comes with the count of each value."""
    below = 0
    for value in range(_BASE):
        places[value], below = below, below + places[value]
    for at in range(len(keys)):
        own = _digit(keys[at], digit)
        dealt[np.uint64(places[own])], places[own] = keys[at], places[own] + 1


@inlined
def _unpack(series: Floats, keys: Integers, rising: Floats, order: Integers) -> bool:
    """With an insertion sort that gives up if it has much to do."""
    budget = 8 * len(keys)
    for rank in range(len(keys)):
        index = keys[rank] & ((1 << _INDEX_BITS) - 1)
        value, place = series[np.uint64(index)], rank
        while place > 0 and rising[np.uint64(place - 1)] > value:
            rising[place], order[place] = rising[place - 1], order[place - 1]
            place, budget = place - 1, budget - 1
        if budget < 0:
            return False
        rising[np.uint64(place)], order[np.uint64(place)] = value, index
    return True
