"""The exact moving median and median absolute deviation (MAD).

This is the second step of the anomalies of Süveges and Davison (2010, section 4.1). A day's window
holds the values within `reach` days of it. With those n values sorted as x[0] ≤ … ≤ x[n − 1], and
h = ⌊(n − 1) / 2⌋,

    median = x[h]                                            for odd n
           = (x[h] + x[h + 1]) / 2                           for even n
    MAD    = median of |x − median|

The h + 1 values nearest to the median are consecutive, say x[j] to x[j + h]. Here j is the first
rank whose value is no farther from the median than x[j + h + 1] is. With x[−1] = −∞ and x[n] = ∞,

    d      = max(median − x[j], x[j + h] − median)           the (h + 1)th smallest distance
    d′     = min(median − x[j − 1], x[j + h + 1] − median)   the next one
    MAD    = d for odd n, and (d + d′) / 2 for even n

`_slide` evaluates these formulas. The rest of the module, whose algorithm is climext's, only finds
x near the three ranks j, h and j + h without sorting the whole window:

1. Each value is assigned to a *bucket*, so that no value exceeds one in a higher bucket. The
   buckets affect the speed alone: any such assignment gives the same result.
2. Around each of the three ranks, the values of a few buckets are kept sorted. That is a *zone*.
   It also counts the values below it, so x[r] is its entry number r − below.
3. A value that enters or leaves the window changes those counts. Only if its bucket lies in a zone,
   which is rare, is it inserted there or removed (`_advance`).
4. When a rank drifts to the edge of its zone, or the zone has doubled in size, it is rebuilt around
   the rank (`_rebuild`).

Unsigned indices spare numba its check for negative ones.
"""

from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from climext._kernels.jit import Floats, Integers, compiled, inlined

MIN_VALUES = 30  # in a window; fewer give NaN

_PER_BUCKET = 8  # values of a window, on average
_MARGIN = 16  # values that a new zone holds on either side of its rank
_PADDING = 3  # infinities at each end of a zone, which is read this far from its rank
_LONG_JUMP = 100  # steps at once, beyond which rebuilding the zones is quicker than updating them
_MANY_TIES = 100  # in a bucket, beyond which a full pass for each insertion is too slow
# The zones of the ranks j, h and j + h. numba would compile a helper anew for each Python integer.
_LOW, _MIDDLE, _HIGH = cast(list[int], np.arange(3))
_ENTERS, _LEAVES = cast(list[int], np.array([1, -1]))
# A zone's first bucket and number of buckets; the values below it and in it; and its largest size.
_FIRST, _WIDTH, _BELOW, _SIZE, _LIMIT = range(5)


class _Window(NamedTuple):
    """The state of one series' window. Each bucket is a linked list of steps, newest first."""

    series: Floats
    bucket: Integers  # of each step; the last bucket takes the missing values
    previous: Integers  # for each step, the one that entered its bucket before it
    newest: Integers  # the last step to enter each bucket
    held: Integers  # how many of the window's steps each bucket holds
    zones: Floats  # the sorted values of each zone, between infinities
    state: Integers  # on (zones, 5): _FIRST, _WIDTH, _BELOW, _SIZE and _LIMIT


class Trend(NamedTuple):
    """The windows of a moving median: `series[start[i]:stop[i]]` is that of step `wanted[i]`."""

    wanted: Integers
    start: Integers
    stop: Integers

    @classmethod
    def of(cls, day: Integers, reach: int, wanted: Integers) -> "Trend":
        """Place a window of ± `reach` days on each `wanted` step, given the `day` of every step."""
        edges = np.searchsorted(day, [day[wanted] - reach, day[wanted] + reach + 1])
        return cls(wanted, *edges)

    def estimate(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the median and the unscaled MAD, on (cells, windows)."""
        median, mad = np.empty((2, len(values), len(self.start)))
        n_buckets = int((self.stop - self.start).max()) // _PER_BUCKET + 1
        previous = np.empty(values.shape[1], np.int32)
        zones = np.empty((3, values.shape[1] + 2 * _PADDING))
        for cell, series in enumerate(values):
            newest, held = np.zeros((2, n_buckets + 1), np.int64)
            bucket, state = _buckets(series, n_buckets), np.zeros((3, 5), np.int64)
            window = _Window(series, bucket, previous, newest, held, zones, state)
            _slide(window, self.start, self.stop, median[cell], mad[cell])
        return median, mad


def _buckets(series: Floats, n_buckets: int) -> Integers:
    """Return the bucket of each value, and `n_buckets` for a missing one.

    The buckets are of equal width if that fills them evenly enough. For skewed or tied values they
    lie between quantiles, which takes longer.
    """
    bucket = np.empty(len(series), np.int32)
    quantiles = _rough_quantiles(series, 30).tolist()
    spread = quantiles[-1] - quantiles[0]
    if min(high - low for low, high in pairwise(quantiles)) > spread / 300:  # 10 × the mean density
        _equal_buckets(series, quantiles[0], n_buckets / spread, n_buckets - 1.0, bucket)
    else:
        edges = np.append(-np.inf, _rough_quantiles(series, n_buckets))
        _buckets_between(series, edges, np.arange(n_buckets) - edges.searchsorted(edges), bucket)
    return bucket


def _rough_quantiles(series: Floats, n_parts: int) -> Floats:
    """Return the values that cut a subsample into equal parts, or NaN if it has no values."""
    some = np.sort(series[:: len(series) // (8 * n_parts) | 1])
    return some[np.count_nonzero(~np.isnan(some)) * np.arange(1, n_parts) // n_parts]


@compiled
def _buckets_between(series: Floats, edges: Floats, n_equal: Integers, bucket: Integers) -> None:
    """Fill in the last of the `edges` that each value reaches, or their number for a missing one.

    If `n_equal` earlier edges equal the value too, it goes to any of them, which spreads ties out.
    """
    bucket[:], left = 0, len(edges)
    while left > 1:  # a bisection for all values at once, without branches
        half = left // 2
        for step in range(len(series)):
            bucket[step] += half * (edges[np.uint64(bucket[step] + half)] <= series[step])
        left -= half
    for step in range(len(series)):
        at, chance = np.uint64(bucket[step]), step * 40_503 & 0xFFFF  # 2¹⁶ over the golden ratio
        bucket[step] -= (edges[at] == series[step]) * (chance * (n_equal[at] + 1) >> 16)
        if np.isnan(series[step]):
            bucket[step] = len(edges)


@compiled
def _equal_buckets(series: Floats, low: float, scale: float, last: float, bucket: Integers) -> None:
    """Fill in (x − low) · scale, cut to [0, last], and last + 1 for a missing value."""
    for step in range(len(series)):
        place = (series[step] - low) * scale
        place = place if place > 0 else 0.0
        place = place if place < last else last
        bucket[step] = last + 1 if np.isnan(series[step]) else place


@compiled
def _slide(window: _Window, start: Integers, stop: Integers, median: Floats, mad: Floats) -> None:
    """Fill in the `median` and the `mad` of each window, by the formulas at the top.

    `_rebuild` is called from here: through a helper, numba would count references on every day.
    """
    lows, middles, highs = window.zones[_LOW], window.zones[_MIDDLE], window.zones[_HIGH]
    state = window.state
    old_start = old_stop = from_quartile = 0
    for today in range(len(start)):
        if start[today] - old_start + stop[today] - old_stop > _LONG_JUMP:
            _jump(window, old_start, start[today], old_stop, stop[today])
        else:
            _advance(window, old_start, start[today], old_stop, stop[today])
        old_start, old_stop = start[today], stop[today]
        n = old_stop - old_start - window.held[np.uint64(len(window.held) - 1)]
        if n < MIN_VALUES:
            median[today] = mad[today] = np.nan
            continue
        h, is_even = (n - 1) // 2, n % 2 == 0
        if not _covers(state, _MIDDLE, h):
            _rebuild(window, _MIDDLE, h, n)
        middle = _PADDING + h - state[_MIDDLE, _BELOW]
        center = _at(middles, middle)
        if is_even:
            center = (center + _at(middles, middle + 1)) / 2

        # Search for j from where it last stood, relative to the lower quartile. Four ranks are
        # tried at once, without a branch, since no processor can predict which way it has moved.
        j = min(max(n // 4 + from_quartile, 0), n - 1 - h)
        while True:
            if not _covers(state, _LOW, j):
                _rebuild(window, _LOW, j, n)
            if not _covers(state, _HIGH, j + h):
                _rebuild(window, _HIGH, j + h, n)
            low, high = _PADDING + j - state[_LOW, _BELOW], _PADDING + j + h - state[_HIGH, _BELOW]
            moved = -2
            for offset in range(-2, 2):
                moved += _at(highs, high + offset + 1) - center < center - _at(lows, low + offset)
            moved = max(moved, -j)
            j, low, high = j + moved, low + moved, high + moved
            if abs(moved) < 2:
                break
        from_quartile = j - n // 4
        distance = max(center - _at(lows, low), _at(highs, high) - center)
        if is_even:
            following = min(center - _at(lows, low - 1), _at(highs, high + 1) - center)
            distance = (distance + following) / 2
        median[today], mad[today] = center, distance


@inlined
def _advance(window: _Window, old_start: int, start: int, old_stop: int, stop: int) -> None:
    """Move the window from the steps `old_start:old_stop` to the steps `start:stop`."""
    for step in range(np.uint64(old_stop), np.uint64(stop)):
        _enter(window, step)
        _count(window, step, _ENTERS)
    for step in range(np.uint64(old_start), np.uint64(start)):
        window.held[np.uint64(window.bucket[step])] -= 1
        _count(window, step, _LEAVES)


@inlined
def _jump(window: _Window, old_start: int, start: int, old_stop: int, stop: int) -> None:
    """Do as `_advance`, but empty the zones in place of updating them."""
    for zone in range(3):
        for entry in range(5):
            window.state[zone, entry] = 0
    for step in range(np.uint64(old_stop), np.uint64(stop)):
        _enter(window, step)
    for step in range(np.uint64(old_start), np.uint64(start)):
        window.held[np.uint64(window.bucket[step])] -= 1


@inlined
def _enter(window: _Window, step: int) -> None:
    """Add `step` to its bucket."""
    bucket = np.uint64(window.bucket[step])
    window.previous[step], window.newest[bucket] = window.newest[bucket], step
    window.held[bucket] += 1


@inlined
def _count(window: _Window, step: int, change: int) -> None:
    """Add the value of `step` to the zones, or take it out of them."""
    bucket, value = window.bucket[step], window.series[step]
    for zone in range(3):
        place = bucket - window.state[zone, _FIRST]
        window.state[zone, _BELOW] += change * (place < 0)
        if np.uint64(place) < np.uint64(window.state[zone, _WIDTH]):  # 0 ≤ place < width
            end = window.state[zone, _SIZE] + 2 * _PADDING
            if change == _ENTERS:
                _insert(window.zones[zone], int(_PADDING), end, value)
            else:
                _remove(window.zones[zone], end, value)
            window.state[zone, _SIZE] += change
            if window.state[zone, _SIZE] > window.state[zone, _LIMIT]:  # as when a record begins
                window.state[zone, _WIDTH] = window.state[zone, _SIZE] = 0


@inlined
def _insert(ordered: Floats, first: int, end: int, value: float) -> None:
    """Insert `value` into `ordered[first:end]`. A full pass costs less than a branch to end it."""
    if end - first > _MANY_TIES and ordered[end - 1] <= value:
        first = end
    below = -np.inf
    for at in range(np.uint64(first), np.uint64(end)):
        here = ordered[at]
        ordered[at], below = max(below, min(here, value)), here
    ordered[np.uint64(end)] = max(below, value)


@inlined
def _remove(ordered: Floats, end: int, value: float) -> None:
    """Remove `value` from `ordered[:end]`, moving the larger values down by one."""
    for at in range(end - 1):
        here, above = ordered[at], ordered[at + 1]
        ordered[at] = (here if here < value else above) + 0.0  # the zero avoids a masked store


@inlined
def _at(ordered: Floats, index: int) -> float:
    """Return `ordered[index]`, for an index that is not negative."""
    value: float = ordered[np.uint64(index)]
    return value


@inlined
def _covers(state: Integers, zone: int, rank: int) -> bool:
    """Return whether the zone holds x[rank] and its neighbours."""
    return bool(_PADDING <= rank - state[zone, _BELOW] < state[zone, _SIZE] - _PADDING)


@compiled
def _rebuild(window: _Window, zone: int, rank: int, n: int) -> None:
    """Refill a zone with the buckets that hold the ranks within `_MARGIN` of `rank`."""
    state, held, ordered = window.state[zone], window.held, window.zones[zone]
    first, below = state[_FIRST], state[_BELOW]
    if below <= max(rank - _PADDING, 0) and min(rank + _PADDING, n - 1) < below + state[_SIZE]:
        return  # the rank is near an end of the window, where the infinities are its neighbours
    while below > max(rank - _MARGIN, 0):
        first, below = first - 1, below - held[first - 1]
    while below + held[first] <= rank - _MARGIN:
        first, below = first + 1, below + held[first]

    stop, size = first, 0
    while below + size < min(rank + _MARGIN, n):
        step, bucket_start = window.newest[stop], _PADDING + size
        for _ in range(held[stop]):
            _insert(ordered, bucket_start, _PADDING + size, window.series[np.uint64(step)])
            step, size = window.previous[np.uint64(step)], size + 1
        stop += 1
    for at in range(_PADDING):
        ordered[at], ordered[_PADDING + size + at] = -np.inf, np.inf
    state[_FIRST], state[_WIDTH], state[_BELOW], state[_SIZE] = first, stop - first, below, size
    state[_LIMIT] = 2 * size
