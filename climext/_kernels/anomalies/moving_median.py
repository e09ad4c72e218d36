"""The exact moving median and MAD: step 2 of docs/method.md, "Anomalies".

They rest on three places in the sorted window: its middle, and the two ends of the half that is
nearest to that. So the window is only dealt into *buckets* by value, and a *zone* of a few buckets
around each place is kept sorted. Most days touch no zone, and only change a count. The buckets set
the speed alone: any that keep the values in order give the same result.

Unsigned indices spare numba its check for negative ones.
"""

from typing import NamedTuple, cast

import numpy as np

from climext._kernels.jit import Floats, Integers, Mask, compiled, inlined

MIN_VALUES = 30

_PER_BUCKET = 8  # values of a window, on average
_PARTS, _CROWDED = 30, 10  # of a series by rank; and how many times the mean density is too much
_SPARE = 16  # values that a new zone holds on either side of its place
_LOOK = 3  # how far from its place a zone is read. As many infinities stand at either end of it
_LEAP = 100  # steps at once, from which the zones are made afresh
_MANY_TIES = 100  # in a bucket, from which a pass for each would be too slow
# For each of Python's own integers, numba would compile a helper anew.
_LOW, _MIDDLE, _HIGH = cast(list[int], np.arange(3))
_FIRST, _STOP, _BELOW, _SIZE = range(4)  # a zone's buckets, and the values below and in it
# One addition counts for all zones: each has 16 bits of the sum, and starts in their middle.
_BITS, _NO_CHANGE = 16, 0x8000_8000_8000


class _Window(NamedTuple):
    series: Floats
    bucket: Integers  # of each step. The last is for missing values
    earlier: Integers  # for each step, the one before it in its bucket
    newest: Integers  # the last step to enter each bucket
    held: Integers  # how many steps each bucket holds
    in_zones: Integers  # how many zones each bucket is in
    under_zones: Integers  # a 1 in the bits of each zone that a bucket lies below
    zones: Floats  # a row for each
    state: Integers  # four numbers for each


class Trend(NamedTuple):
    wanted: Integers  # the steps that get an anomaly; all enter the window
    start: Integers  # the first step in the window of each
    stop: Integers

    @classmethod
    def of(cls, day: Integers, reach: int, wanted: Integers) -> "Trend":
        edges = np.searchsorted(day, [day[wanted] - reach, day[wanted] + reach + 1])
        return cls(wanted, *edges)

    def estimate(self, values: Floats) -> tuple[Floats, Floats]:
        """The median and the unscaled MAD of each window."""
        median, mad = np.empty((2, len(values), len(self.start)))
        n_steps, n_buckets = values.shape[1], int((self.stop - self.start).max()) // _PER_BUCKET + 2
        by_step, zones = np.empty((2, n_steps), np.int32), np.empty((3, n_steps + 2 * _LOOK))
        by_bucket, state = np.empty((4, n_buckets), np.int64), np.empty(12, np.int64)
        shared, (lowest, highest, is_even) = [*by_step, *by_bucket, zones, state], _bulk(values)
        for cell, series in enumerate(values):
            if is_even[cell]:
                _deal(series, lowest[cell], highest[cell], n_buckets - 1.0, by_step[0])
            else:
                _deal_by_rank(series, n_buckets - 1, by_step[0])
            by_bucket[:] = state[:] = 0
            window = _Window._make([series, *shared])
            _follow(window, self.start, self.stop, median[cell], mad[cell])
        return median, mad


def _bulk(values: Floats) -> tuple[Floats, Floats, Mask]:
    """Roughly the range of each row without its outliers, and whether no part of it is crowded."""
    some = np.sort(values[:, :: values.shape[1] // 256 | 1])
    n_known = np.count_nonzero(~np.isnan(some), axis=1, keepdims=True)
    marks = np.take_along_axis(some, n_known * np.arange(1, _PARTS) // _PARTS, axis=1)
    with np.errstate(over="ignore", invalid="ignore"):
        is_even = np.diff(marks).min(axis=1) > (marks[:, -1] - marks[:, 0]) / (_CROWDED * _PARTS)
    return marks[:, 0], marks[:, -1], is_even


def _deal_by_rank(series: Floats, missing: int, bucket: Integers) -> None:
    """This costs a sort, but fills the buckets evenly, whatever the skew or the ties."""
    # Ties in the order of time would crowd each window into a few buckets.
    known = np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(series)))
    bucket[:] = missing
    bucket[known[np.argsort(series[known])]] = np.arange(len(known)) * missing // max(len(known), 1)


@compiled
def _deal(series: Floats, lowest: float, highest: float, missing: float, bucket: Integers) -> None:
    scale = missing / (highest - lowest)
    for step in range(len(series)):
        place = (series[step] - lowest) * scale
        place = place if place > 0 else 0.0
        place = place if place < missing - 1 else missing - 1
        bucket[step] = missing if np.isnan(series[step]) else place


@compiled
def _follow(window: _Window, start: Integers, stop: Integers, median: Floats, mad: Floats) -> None:
    lows, middles, highs = window.zones[_LOW], window.zones[_MIDDLE], window.zones[_HIGH]
    entered = left = lean = 0
    for today in range(len(start)):
        _advance(window, entered, stop[today], left, start[today])
        entered, left = stop[today], start[today]
        count = entered - left - window.held[np.uint64(len(window.held) - 1)]
        if count < MIN_VALUES:
            median[today] = mad[today] = np.nan
            continue
        half, is_even = (count - 1) >> 1, not count & 1
        at = _find(window, _MIDDLE, half, count)
        center = _value(middles, at)
        if is_even:
            center = (center + _value(middles, at + 1)) / 2

        # The nearest half + 1 values start at the first that is no farther than the one after them.
        # Four are tried at once, since no processor can predict which way it has moved.
        low = min(max((count >> 2) + lean, 0), count - 1 - half)
        while True:
            first, last = _find(window, _LOW, low, count), _find(window, _HIGH, low + half, count)
            moved = -2
            for offset in range(-2, 2):
                over = _value(highs, last + offset + 1) - center
                moved += over < center - _value(lows, first + offset)
            moved = max(moved, -low)
            low, first, last = low + moved, first + moved, last + moved
            if abs(moved) < 2:
                break
        lean = low - (count >> 2)  # from the lower quartile, so that it keeps up with the count
        spread = max(center - _value(lows, first), _value(highs, last) - center)
        if is_even:
            under, over = _value(lows, first - 1), _value(highs, last + 1)
            spread = (spread + min(center - under, over - center)) / 2
        median[today], mad[today] = center, spread


@inlined
def _advance(window: _Window, entered: int, stop: int, left: int, start: int) -> None:
    if stop - entered + start - left > _LEAP:
        for zone in range(3):
            _claim(window, zone, window.state[4 * zone + _FIRST], window.state[4 * zone + _FIRST])
    change = _NO_CHANGE
    for step in range(np.uint64(entered), np.uint64(stop)):
        bucket = np.uint64(window.bucket[step])
        window.earlier[step], window.newest[bucket] = window.newest[bucket], step
        window.held[bucket] += 1
        change += window.under_zones[bucket]
        if window.in_zones[bucket]:
            _change_zones(window, window.bucket[step], window.series[step], True)
    for step in range(np.uint64(left), np.uint64(start)):
        bucket = np.uint64(window.bucket[step])
        window.held[bucket] -= 1
        change -= window.under_zones[bucket]
        if window.in_zones[bucket]:
            _change_zones(window, window.bucket[step], window.series[step], False)
    for zone in range(3):
        window.state[4 * zone + _BELOW] += (change >> _BITS * zone & 0xFFFF) - 0x8000


@inlined
def _change_zones(window: _Window, bucket: int, value: float, enters: bool) -> None:
    for zone in range(3):
        if window.state[4 * zone + _FIRST] <= bucket < window.state[4 * zone + _STOP]:
            size = window.state[4 * zone + _SIZE]
            if enters:
                _insert(window.zones[zone], int(_LOOK), size + 2 * _LOOK, value)
            else:
                _remove(window.zones[zone], size + 2 * _LOOK, value)
            window.state[4 * zone + _SIZE] += 1 if enters else -1


@inlined
def _insert(rising: Floats, first: int, size: int, value: float) -> None:
    """The value belongs at `first` or later. A full pass costs less than a branch to end it."""
    if size - first > _MANY_TIES and rising[size - 1] <= value:
        first = size
    for at in range(np.uint64(first), np.uint64(size)):
        rising[at], value = min(rising[at], value), max(rising[at], value)
    rising[np.uint64(size)] = value


@inlined
def _remove(rising: Floats, size: int, value: float) -> None:
    lifted = np.inf
    while lifted > value:
        size -= 1
        rising[np.uint64(size)], lifted = lifted, rising[np.uint64(size)]


@inlined
def _value(rising: Floats, at: int) -> float:
    value: float = rising[np.uint64(at)]
    return value


@inlined
def _find(window: _Window, zone: int, rank: int, count: int) -> int:
    """Where in the zone the value of that rank stands, with its neighbours around it."""
    below, size = window.state[4 * zone + _BELOW], window.state[4 * zone + _SIZE]
    if not _LOOK <= rank - below < size - _LOOK:
        _move(window, zone, rank, count)
    return rank - int(window.state[4 * zone + _BELOW]) + _LOOK


@inlined
def _claim(window: _Window, zone: int, first: int, stop: int) -> None:
    """Give a zone these buckets, with no values yet."""
    was_first, was_stop = window.state[4 * zone + _FIRST], window.state[4 * zone + _STOP]
    for bucket in range(min(first, was_first), max(stop, was_stop)):
        window.in_zones[bucket] += int(first <= bucket < stop) - int(was_first <= bucket < was_stop)
        window.under_zones[bucket] += int(bucket < first) - int(bucket < was_first) << _BITS * zone
    window.state[4 * zone + _FIRST], window.state[4 * zone + _STOP] = first, stop
    window.state[4 * zone + _SIZE] = 0


@compiled
def _move(window: _Window, zone: int, rank: int, count: int) -> None:
    first, size, below = window.state[4 * zone + _FIRST], window.state[4 * zone + _SIZE], 0
    for bucket in range(np.uint64(first)):
        below += window.held[bucket]
    if below <= max(rank - _LOOK, 0) and min(rank + _LOOK, count - 1) < below + size:
        return  # the infinities serve
    while below > max(rank - _SPARE, 0):
        first, below = first - 1, below - window.held[first - 1]
    while below + window.held[first] <= rank - _SPARE:
        first, below = first + 1, below + window.held[first]
    _refill(window, zone, first, min(rank + _SPARE, count) - below)
    window.state[4 * zone + _BELOW] = below


@inlined
def _refill(window: _Window, zone: int, first: int, wanted: int) -> None:
    """With the buckets from `first` on, until it holds the `wanted` number of values."""
    rising, stop, size = window.zones[zone], first, 0
    while size < wanted:
        step, start = window.newest[stop], _LOOK + size
        for _ in range(window.held[stop]):
            _insert(rising, start, _LOOK + size, window.series[np.uint64(step)])
            step, size = window.earlier[np.uint64(step)], size + 1
        stop += 1
    for at in range(_LOOK):
        rising[at], rising[_LOOK + size + at] = -np.inf, np.inf
    _claim(window, zone, first, stop)
    window.state[4 * zone + _SIZE] = size
