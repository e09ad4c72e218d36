"""The exact moving median and MAD: step 2 of docs/method.md, "Anomalies".

Each series is ranked once, and the window is one bit for each rank, so that a day enters or leaves
at almost no cost. Three pointers follow the median and the two ends of the half of the values
nearest to it. They move a step or two a day, in a direction that no processor can predict, so
both neighbours are looked up and arithmetic picks one.
"""

import numpy as np
from numpy.typing import NDArray

from climext._kernels.jit import Floats, Integers, compiled, inlined, leading_zeros, trailing_zeros
from climext._kernels.sorting import sort_with_order

MIN_VALUES = 30

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]  # the 64 bits that start at each of those bytes

# Ranks at either end that hold an infinity and are always members, so that no search leaves them.
_MARGIN = 72
_LOOK = 56  # the bits of a word that are sure to lie on one side of a rank


def moving_median_mad(
    values: Floats, day: Integers, reach: int, wanted: Integers
) -> tuple[Floats, Floats]:
    """The median of the values within `reach` days of each `wanted` step, and their MAD."""
    median, mad = np.empty((2, len(values), len(wanted)))
    margin, days = np.full(_MARGIN, np.inf), day if len(wanted) == len(day) else day[wanted]
    for cell, series in enumerate(values):
        rising, order = sort_with_order(series)
        ranked = np.concatenate([-margin, rising, margin])
        is_member = np.ones(len(ranked) + 64, bool)
        is_member[_MARGIN : _MARGIN + len(rising)] = False
        members = np.packbits(is_member, bitorder="little")
        words: Words = np.ndarray(len(members) - 7, "<u8", members, strides=(1,))
        ranks = np.zeros(len(day), np.int32)  # 0 for a missing value
        _follow(ranked, order, ranks, members, words, day, reach, days, median[cell], mad[cell])
    return median, mad


@compiled
def _follow(
    ranked: Floats,
    order: Integers,
    ranks: Integers,
    members: Bytes,
    words: Words,
    day: Integers,
    reach: int,
    wanted: Integers,
    median: Floats,
    mad: Floats,
) -> None:
    for place in range(len(order)):
        ranks[np.uint64(order[place])] = _MARGIN + place
    count = entered = left = 0
    # Each pointer is a member's rank, and knows how many members lie below it.
    middle = low = high = _MARGIN + len(order)
    below_middle = below_low = below_high = 0
    for today in range(len(wanted)):
        while entered < len(day) and day[np.uint64(entered)] <= wanted[today] + reach:
            rank, entered = int(np.int64(ranks[np.uint64(entered)])), entered + 1
            if rank:
                members[np.uint64(rank >> 3)] |= 1 << (rank & 7)
                count, below_middle = count + 1, below_middle + (rank < middle)
                below_low, below_high = below_low + (rank < low), below_high + (rank < high)
        while day[np.uint64(left)] < wanted[today] - reach:
            rank, left = int(np.int64(ranks[np.uint64(left)])), left + 1
            if rank:
                members[np.uint64(rank >> 3)] ^= 1 << (rank & 7)
                count, below_middle = count - 1, below_middle - (rank < middle)
                below_low, below_high = below_low - (rank < low), below_high - (rank < high)
                if (rank == middle) | (rank == low) | (rank == high):
                    step = _above(words, rank) - rank
                    middle += step * (middle == rank)
                    low, high = low + step * (low == rank), high + step * (high == rank)
        if count < MIN_VALUES:
            median[today] = mad[today] = np.nan
            continue

        half, is_even = (count - 1) >> 1, not count & 1
        middle, below_middle = _walk(words, middle, half - below_middle), half
        center = ranked[np.uint64(middle)]
        if is_even:
            center = (center + ranked[np.uint64(_above(words, middle))]) / 2

        if below_low + half >= count:
            low, below_low = _walk(words, low, count - 1 - half - below_low), count - 1 - half
        high = _walk(words, high, below_low + half - below_high)
        for moves in range(count):
            lower, higher = _below(words, low), _above(words, high)
            under, over = center - ranked[np.uint64(low)], ranked[np.uint64(high)] - center
            next_under = center - ranked[np.uint64(lower)]
            next_over = ranked[np.uint64(higher)] - center
            rises, falls = next_over < under, next_under < over
            # One move is made blindly: a second look costs less than a wrong guess.
            if (rises == falls) & (moves > 0):
                break
            low += (_above(words, low) - low) * rises + (lower - low) * falls
            high += (higher - high) * rises + (_below(words, high) - high) * falls
            below_low += int(rises) - int(falls)
        below_high = below_low + half

        spread = max(under, over)
        median[today] = center
        mad[today] = (spread + min(next_under, next_over)) / 2 if is_even else spread


@inlined
def _walk(words: Words, rank: int, steps: int) -> int:
    while steps > 1:
        rank, steps = _above(words, rank), steps - 1
    while steps < -1:
        rank, steps = _below(words, rank), steps + 1
    up, down = _above(words, rank) - rank, _below(words, rank) - rank
    return rank + up * (steps > 0) + down * (steps < 0)


@inlined
def _above(words: Words, rank: int) -> int:
    """The next member. Unsigned indices spare numba its check for negative ones."""
    while True:
        word = words[np.uint64((rank + 1) >> 3)] >> np.uint64((rank + 1) & 7)
        if word:
            return rank + 1 + trailing_zeros(word)
        rank += _LOOK


@inlined
def _below(words: Words, rank: int) -> int:
    while True:
        word = words[np.uint64((rank - 57) >> 3)] << np.uint64(-rank & 7)
        if word:
            return rank - 1 - leading_zeros(word)
        rank -= _LOOK
