"""An argsort at the speed of NumPy's plain sort, which is about three times as fast."""

import numpy as np

from climext._kernels.jit import Floats, Integers, filling

_ALL_BUT_SIGN, _INFINITY = 0x7FFF_FFFF_FFFF_FFFF, 0x7FF0_0000_0000_0000


def sort_with_order(rows: Floats) -> tuple[Floats, Integers]:
    """Each row, which holds no NaN, in rising order; and where each value stood.

    Each value's index replaces its last bits. The few values that differ only in those bits are put
    right afterwards.
    """
    index_mask = (1 << rows.shape[1].bit_length()) - 1
    rising, order = np.empty(rows.shape), np.empty(rows.shape, np.int32)
    keys = np.empty(rows.shape[1], np.int64)
    for row, series in enumerate(rows):
        _fill_keys(series.view(np.int64), index_mask, keys)
        keys.view(np.float64).sort()  # faster than as integers, on processors without AVX-512
        if not _unpack(series, keys, index_mask, rising[row], order[row]):
            order[row] = np.argsort(series)
            rising[row] = series[order[row]]
    return rising, order


def mid_ranks(rows: Floats) -> Floats:
    """From 0, with NaN last. Tied values share their rank, or they would rise with time."""
    first, last = (
        np.argsort(np.argsort(own, axis=1, kind="stable"), axis=1) for own in (rows, rows[:, ::-1])
    )
    return np.asarray((first + last[:, ::-1]) / 2)


@filling
def _fill_keys(bits: Integers, index_mask: int, keys: Integers) -> None:
    for index in range(len(bits)):
        # An infinity with an index in it would be NaN.
        finite = bits[index] - (bits[index] & _ALL_BUT_SIGN == _INFINITY)
        keys[index] = finite & ~index_mask | index


@filling
def _unpack(
    series: Floats, keys: Integers, index_mask: int, rising: Floats, order: Integers
) -> bool:
    """With an insertion sort that gives up if it has much to do."""
    budget = 8 * len(keys)
    for rank in range(len(keys)):
        index = keys[rank] & index_mask
        value, place = series[np.uint64(index)], rank
        while place > 0 and rising[np.uint64(place - 1)] > value:
            rising[place], order[place] = rising[place - 1], order[place - 1]
            place, budget = place - 1, budget - 1
        if budget < 0:
            return False
        rising[np.uint64(place)], order[np.uint64(place)] = value, index
    return True
