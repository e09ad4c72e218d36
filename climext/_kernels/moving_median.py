"""The exact moving median and MAD: step 2 of docs/method.md, "Anomalies".

Each series is ranked once, and the window is a list of ranks linked in order. Three pointers follow
the median and the two ends of the half of the values nearest to it. They move a step or two a day,
in a direction that no processor can predict, so moves are table look-ups and not branches.
"""

import numpy as np
from numpy.typing import NDArray

from climext._kernels.jit import Floats, Integers, compiled, highest_bit, inlined
from climext._kernels.sorting import sort_with_order

MIN_VALUES = 30

Bits = NDArray[np.uint64]
Links = NDArray[np.uint32]  # for each rank: the member before it, itself, and the one after

_ALL = ~np.uint64(0)


def moving_median_mad(
    values: Floats, day: Integers, reach: int, wanted: Integers
) -> tuple[Floats, Floats]:
    """The median of the values within `reach` days of each `wanted` step, and their MAD."""
    median, mad = np.empty((2, len(values), len(wanted)))
    for cell, series in enumerate(values):
        _follow(*sort_with_order(series), day, reach, day[wanted], median[cell], mad[cell])
    return median, mad


@compiled
def _follow(
    rising: Floats,
    order: Integers,
    day: Integers,
    reach: int,
    wanted: Integers,
    median: Floats,
    mad: Floats,
) -> None:
    ranks, ranked, links, members = _empty_window(rising, order, len(day))
    count = entered = left = 0
    # Each pointer is a member's rank, and knows how many members lie below it.
    middle = low = high = len(ranked) - 1
    below_middle = below_low = below_high = 0
    for today in range(len(wanted)):
        while entered < len(day) and day[np.uint64(entered)] <= wanted[today] + reach:
            rank, entered = ranks[np.uint64(entered)], entered + 1
            if rank:
                _insert(links, members, rank)
                count, below_middle = count + 1, below_middle + (rank < middle)
                below_low, below_high = below_low + (rank < low), below_high + (rank < high)
        while day[np.uint64(left)] < wanted[today] - reach:
            rank, left = ranks[np.uint64(left)], left + 1
            if rank:
                _remove(links, members, rank)
                count, below_middle = count - 1, below_middle - (rank < middle)
                below_low, below_high = below_low - (rank < low), below_high - (rank < high)
                if rank in (middle, low, high):
                    middle = _move(links, middle, middle == rank)
                    low, high = _move(links, low, low == rank), _move(links, high, high == rank)
        if count < MIN_VALUES:
            median[today] = mad[today] = np.nan
            continue

        half, is_even = (count - 1) // 2, 1 - count % 2
        middle, below_middle = _walk(links, middle, half - below_middle), half
        center = (_value(ranked, middle) + _value(ranked, _move(links, middle, is_even))) / 2

        if below_low + half >= count:
            low, below_low = _walk(links, low, count - 1 - half - below_low), count - 1 - half
        high = _walk(links, high, below_low + half - below_high)
        moves = 0
        while True:
            under, over = center - _value(ranked, low), _value(ranked, high) - center
            next_under = center - _value(ranked, _move(links, low, -1))
            next_over = _value(ranked, _move(links, high, 1)) - center
            step = int(next_over < under) - int(next_under < over)
            # One move is made blindly: a second look costs less than a wrong guess.
            if (step == 0) & (moves > 0):
                break
            low, high = _move(links, low, step), _move(links, high, step)
            below_low, moves = below_low + step, moves + 1
        below_high = below_low + half

        spread = max(under, over)
        median[today] = center
        mad[today] = (spread + min(next_under, next_over)) / 2 if is_even else spread


@compiled
def _empty_window(rising: Floats, order: Integers, n: int) -> tuple[Integers, Floats, Links, Bits]:
    """Ranks from 1 (0 if missing) and their values. Two infinite sentinels are the only members."""
    ranks, ranked = np.zeros(n, np.int32), np.empty(len(order) + 2)
    for index, step in enumerate(order):
        ranks[np.uint64(step)], ranked[index + 1] = index + 1, rising[index]
    ranked[0], ranked[-1] = -np.inf, np.inf
    links = np.empty((len(ranked), 3), np.uint32)
    links[0], links[-1] = len(ranked) - 1, len(ranked) - 1
    links[0, :2] = links[-1, 0] = 0
    members = np.zeros(len(ranked) // 64 + 1, np.uint64)
    members[0] = 1
    return ranks, ranked, links, members


@inlined
def _insert(links: Links, members: Bits, rank: int) -> None:
    """Link `rank` in after the nearest member below it, which one bit for each rank finds."""
    index = rank >> 6
    word = members[np.uint64(index)] & (_ALL >> np.uint64(~rank & 63))
    members[np.uint64(index)] |= np.uint64(1) << np.uint64(rank & 63)
    earlier = members[np.uint64(max(index - 1, 0))]
    index, word = index - (word == 0), word | earlier * np.uint64(word == 0)
    while word == 0:
        index -= 1
        word = members[index]
    before = np.uint64(index * 64 + highest_bit(word))
    after, own = links[before, 2], np.uint64(rank)
    links[own, 0], links[own, 1], links[own, 2] = before, rank, after
    links[before, 2] = links[after, 0] = rank


@inlined
def _remove(links: Links, members: Bits, rank: int) -> None:
    members[np.uint64(rank >> 6)] ^= np.uint64(1) << np.uint64(rank & 63)
    before, after = links[np.uint64(rank), 0], links[np.uint64(rank), 2]
    links[before, 2], links[after, 0] = after, before


@inlined
def _walk(links: Links, rank: int, steps: int) -> int:
    while abs(steps) > 1:
        step = 1 if steps > 0 else -1
        rank, steps = _move(links, rank, step), steps - step
    return _move(links, rank, steps)


@inlined
def _move(links: Links, rank: int, step: int) -> int:
    # Unsigned indices spare numba its check for negative ones.
    return int(np.int64(links[np.uint64(rank), np.uint64(step + 1)]))


@inlined
def _value(ranked: Floats, rank: int) -> float:
    return float(ranked[np.uint64(rank)])
