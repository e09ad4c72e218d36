"""An argsort at the speed of NumPy's plain sort, which is about three times as fast."""

import numpy as np

from climext._kernels.jit import Floats, Integers, filling

_ALL_BUT_SIGN, _INFINITY = 0x7FFF_FFFF_FFFF_FFFF, 0x7FF0_0000_0000_0000


def sort_with_order(series: Floats) -> tuple[Floats, Integers]:
    """The values that are not NaN in rising order, and where each stands in `series`.

    Each value's index replaces its last bits. The few values that differ only in those bits are put
    right afterwards.
    """
    index_mask = (1 << len(series).bit_length()) - 1
    keys, rising = np.empty(len(series), np.int64), np.empty(len(series))
    size = _fill_keys(series.view(np.int64), index_mask, keys)
    keys, rising = keys[:size], rising[:size]
    keys.view(np.float64).sort()  # faster than as integers, on processors without AVX-512
    if _unpack(series, keys, index_mask, rising):
        return rising, keys
    order = np.argsort(series)[:size]
    return series[order], order


def mid_ranks(rows: Floats) -> Floats:
    """From 0, with NaN last. Tied values share their rank, or they would rise with time."""
    first, last = (
        np.argsort(np.argsort(own, axis=1, kind="stable"), axis=1) for own in (rows, rows[:, ::-1])
    )
    return np.asarray((first + last[:, ::-1]) / 2)


@filling
def _fill_keys(bits: Integers, index_mask: int, keys: Integers) -> int:
    size = 0
    for index in range(len(bits)):
        magnitude = bits[index] & _ALL_BUT_SIGN
        # An infinity with an index in it would be NaN.
        finite = bits[index] - (magnitude == _INFINITY)
        keys[np.uint64(size)] = finite & ~index_mask | index
        size += magnitude <= _INFINITY
    return size


@filling
def _unpack(series: Floats, keys: Integers, index_mask: int, rising: Floats) -> bool:
    """Turn `keys` into indices, with an insertion sort that gives up if it has much to do."""
    budget = 8 * len(keys)
    for rank in range(len(keys)):
        index = keys[rank] & index_mask
        value, place = series[np.uint64(index)], rank
        while place > 0 and rising[np.uint64(place - 1)] > value:
            rising[place], keys[place] = rising[place - 1], keys[place - 1]
            place, budget = place - 1, budget - 1
        if budget < 0:
            return False
        rising[np.uint64(place)], keys[np.uint64(place)] = value, index
    return True
