"""An argsort at the speed of NumPy's plain sort, which is about three times as fast."""

import numpy as np

from climext._kernels.jit import Floats, Integers, compiled


def sort_with_order(series: Floats) -> tuple[Floats, Integers]:
    """The values that are not NaN in rising order, and where each stands in `series`.

    Each value's index replaces the last bits of its sort key. The few values that differ only in
    those bits are put right afterwards.
    """
    index_mask = (1 << len(series).bit_length()) - 1
    keys = _keys(series, index_mask)
    keys.sort()
    rising, is_sorted = _unpack(series, keys, index_mask)
    if is_sorted:
        return rising, keys
    order = np.argsort(series)[: len(keys)]
    return series[order], order


def mid_ranks(rows: Floats) -> Floats:
    """From 0, with NaN last. Tied values share their rank, or they would rise with time."""
    first, last = (
        np.argsort(np.argsort(own, axis=1, kind="stable"), axis=1) for own in (rows, rows[:, ::-1])
    )
    return np.asarray((first + last[:, ::-1]) / 2)


@compiled
def _keys(series: Floats, index_mask: int) -> Integers:
    keys, size = np.empty(len(series), np.int64), 0
    for index, bits in enumerate(series.view(np.int64)):
        # As integers, negative floats run backwards.
        key = bits ^ ((bits >> 63) & 0x7FFF_FFFF_FFFF_FFFF)
        keys[np.uint64(size)] = key & ~index_mask | index
        size += not np.isnan(series[index])
    return keys[:size]


@compiled
def _unpack(series: Floats, keys: Integers, index_mask: int) -> tuple[Floats, bool]:
    """Turn `keys` into indices, with an insertion sort that gives up if it has much to do."""
    rising, budget = np.empty(len(keys)), 8 * len(keys)
    for rank in range(len(keys)):
        index = keys[rank] & index_mask
        value, place = series[np.uint64(index)], rank
        while place > 0 and rising[np.uint64(place - 1)] > value:
            rising[place], keys[place] = rising[place - 1], keys[place - 1]
            place, budget = place - 1, budget - 1
        if budget < 0:
            return rising, False
        rising[np.uint64(place)], keys[np.uint64(place)] = value, index
    return rising, True
