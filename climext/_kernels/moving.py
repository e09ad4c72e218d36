"""The exact moving median and MAD.

Each series is ranked once. The window is then a set of ranks, one bit each, and three pointers
follow the median and the two ends of the half of the values that lie nearest to it. A pointer is a
rank with the number of members below it; it moves a step or two a day.
"""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numpy.typing import NDArray

from climext._kernels.jit import Floats, Integers, compiled

MIN_VALUES = 30

Bits = NDArray[np.uint64]
_ALL = ~np.uint64(0)


def moving_median_mad(values: Floats, day: Integers, reach: int) -> tuple[Floats, Floats]:
    """The median of the values within `reach` days of each day, and their unscaled MAD."""
    median, mad = np.full((2, *values.shape), np.nan)
    first = np.searchsorted(day, day - reach)
    stop = np.searchsorted(day, day + reach, side="right")
    for cell, series in enumerate(values):
        missing = np.isnan(series)
        n_values = len(series) - np.count_nonzero(missing)
        if n_values >= MIN_VALUES:
            # NaN would send NumPy to its slow sort.
            order = np.argsort(np.where(missing, np.inf, series))[:n_values]
            _follow(series, order, first, stop, median[cell], mad[cell])
    return median, mad


@compiled
def _follow(
    series: Floats, order: Integers, first: Integers, stop: Integers, median: Floats, mad: Floats
) -> None:
    ranks, ranked, members = _rank(series, order)
    count = entered = left = 0
    middle = low = high = 1
    below_middle = below_low = below_high = 0
    for today in range(len(series)):
        while entered < stop[today] or left < first[today]:
            if entered < stop[today]:
                rank, change = ranks[entered], 1
                entered += 1
            else:
                rank, change = ranks[left], -1
                left += 1
            if rank:
                _toggle(members, rank)
                count += change
                below_middle += change * (rank < middle)
                below_low += change * (rank < low)
                below_high += change * (rank < high)
        if count < MIN_VALUES:
            continue

        half = (count - 1) // 2
        middle, below_middle = _seek(members, middle, below_middle, half), half
        center = ranked[middle]
        if count % 2 == 0:
            center = (center + ranked[_next(members, middle)]) / 2

        start = min(below_low, count - 1 - half)
        low = _seek(members, low, below_low, start)
        high = _seek(members, high, below_high, start + half)
        before, after = _previous(members, low), _next(members, high)
        while ranked[after] - center < center - ranked[low]:
            before, low, high, after = low, _next(members, low), after, _next(members, after)
            start += 1
        while center - ranked[before] < ranked[high] - center:
            after, high = high, _previous(members, high)
            low, before = before, _previous(members, before)
            start -= 1
        below_low, below_high = start, start + half

        spread = max(center - ranked[low], ranked[high] - center)
        if count % 2 == 0:
            spread = (spread + min(center - ranked[before], ranked[after] - center)) / 2
        median[today], mad[today] = center, spread


@compiled
def _rank(series: Floats, order: Integers) -> tuple[Integers, Floats, Bits]:
    """Ranks from 1 (0 if missing), the sorted values, and an empty window.

    Two infinite sentinels are always members, so that no search runs off an end.
    """
    ranks = np.zeros(len(series), np.int32)
    ranked = np.empty(len(order) + 2)
    for index, step in enumerate(order):
        ranks[step] = index + 1
        ranked[index + 1] = series[step]
    ranked[0], ranked[-1] = -np.inf, np.inf
    members = np.zeros(len(ranked) // 64 + 1, np.uint64)
    _toggle(members, 0)
    _toggle(members, len(ranked) - 1)
    return ranks, ranked, members


@compiled
def _seek(members: Bits, rank: int, below: int, wanted: int) -> int:
    """The member with `wanted` members below it, from a rank with `below`."""
    if below > wanted:
        for _ in range(below - wanted):
            rank = _previous(members, rank)
        return rank
    rank -= 1
    for _ in range(wanted - below + 1):
        rank = _next(members, rank)
    return rank


@compiled
def _toggle(members: Bits, rank: int) -> None:
    members[rank >> 6] ^= np.uint64(1) << np.uint64(rank & 63)


@compiled
def _next(members: Bits, rank: int) -> int:
    index = (rank + 1) >> 6
    word = members[np.uint64(index)] & (_ALL << np.uint64((rank + 1) & 63))
    while word == 0:
        index += 1
        word = members[index]
    return index * 64 + int(np.int64(trailing_zeros(word)))


@compiled
def _previous(members: Bits, rank: int) -> int:
    index = (rank - 1) >> 6
    word = members[np.uint64(index)] & (_ALL >> np.uint64(-rank & 63))
    while word == 0:
        index -= 1
        word = members[index]
    return index * 64 + 63 - int(np.int64(leading_zeros(word)))
