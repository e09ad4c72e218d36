"""The smoothed median and MAD of each calendar day: step 1 of docs/method.md, "Anomalies".

A series is laid out as a table, with a column for each calendar day. A sorting network orders all
columns at once, since it compares whole rows, as vectors.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from climext._kernels.jit import Floats, Integers, compiled, inlined

MAD_OF_NORMAL = NormalDist().inv_cdf(0.75)

_ENOUGH_YEARS = 10  # for half of a day's values to be equal by more than chance
_FAR = 5 / MAD_OF_NORMAL


class Cycle(NamedTuple):
    runs: Integers  # of steps that lie side by side in the table: the first step, length, day, row
    in_use: Integers  # for each row, its first day and the one after its last
    n_days: int
    smooth: int

    @classmethod
    def of(cls, day: Integers, n_days: int, smooth: int) -> "Cycle":
        """From the calendar `day` of each step."""
        order, depth = np.argsort(day.astype(np.int16), kind="stable"), np.bincount(day)
        row = np.empty(len(day), np.int64)
        row[order] = np.arange(len(day)) - np.repeat(np.cumsum(depth) - depth, depth)
        first = np.flatnonzero(np.append(True, (np.diff(day) != 1) | (np.diff(row) != 0)))
        runs = np.stack([first, np.diff(first, append=len(day)), day[first], row[first]], axis=1)
        is_used = np.arange(depth.max())[:, None] < depth
        ends = [is_used.argmax(axis=1), len(depth) - is_used[:, ::-1].argmax(axis=1)]
        return cls(runs, np.stack(ends, axis=1), n_days, smooth)

    def estimate(self, values: Floats) -> tuple[Floats, Floats]:
        """The smoothed median of each calendar day, and the smoothed, unscaled MAD about it."""
        table = np.full((len(self.in_use), self.n_days), np.inf)  # which sorts last
        counts = np.zeros((len(values), self.n_days), np.int64)
        center, mad, top_over_floor = np.empty((3, *counts.shape))
        around = np.empty(self.n_days + self.smooth - 1)
        for cell, count in enumerate(counts):
            _sort_by_day(values[cell], self.runs, self.in_use, table, count)
            _medians(table, count, center[cell], top_over_floor[cell])
            _smooth(center[cell], around, True)
            _deviations(table, count, center[cell], mad[cell])
            _smooth(mad[cell], around, False)
        # Where the sea mostly lies at freezing, only smoothing gives it a scale: far too small.
        if (is_far := top_over_floor - center > _FAR * mad).any():
            mad[is_far & (2 * mad < np.fmax.reduce(mad, axis=1, keepdims=True))] = 0
        return center, mad


@compiled
def _sort_by_day(
    series: Floats, runs: Integers, in_use: Integers, table: Floats, count: Integers
) -> None:
    """Fill the table and sort its columns, by Batcher's merge exchange."""
    for run in range(len(runs)):
        step, day, row = np.uint64(runs[run, 0]), np.uint64(runs[run, 2]), np.uint64(runs[run, 3])
        for at in range(np.uint64(runs[run, 1])):
            value = series[step + at]
            table[row, day + at] = value if value < np.inf else np.inf
            count[day + at] += value < np.inf
    top = 1
    while 2 * top < len(table):
        top *= 2
    bit = top
    while bit:
        merged, wanted, apart = 2 * top, 0, bit
        while apart:
            for high in range(apart, len(table)):
                if (high - apart) & bit == wanted:
                    _order(table[high - apart], table[high], in_use[high, 0], in_use[high, 1])
            merged //= 2
            wanted, apart = bit, merged - bit
        bit //= 2


@inlined
def _order(low: Floats, high: Floats, first: int, stop: int) -> None:
    for day in range(np.uint64(first), np.uint64(stop)):
        one, other = low[day], high[day]
        # Without the zeros, LLVM would use masked stores, which are slow on some processors.
        low[day], high[day] = min(one, other) + 0.0, max(one, other) + 0.0


@compiled
def _medians(table: Floats, count: Integers, center: Floats, top_over_floor: Floats) -> None:
    """Of each sorted column; and its highest value, if half of it lies at its lowest."""
    for day in range(len(count)):
        size = count[day]
        lower = table[(size - 1) >> 1, day]
        center[day] = (lower + table[size >> 1, day]) / 2 if size else np.nan
        is_at_floor = size >= _ENOUGH_YEARS and lower == table[0, day]
        top_over_floor[day] = table[size - 1, day] if is_at_floor else np.nan


@compiled
def _deviations(table: Floats, count: Integers, center: Floats, mad: Floats) -> None:
    """The median distance of each sorted column from its centre. The nearest half are a run."""
    for day in range(len(count)):
        size, middle = count[day], center[day]
        half, first, left = (size + 1) >> 1, 0, (size >> 1) + 1
        while left > 1:  # a bisection without branches
            at = first + (left >> 1)
            below, above = table[np.uint64(at - 1), day], table[np.uint64(at - 1 + half), day]
            first += (left >> 1) * (middle - below > above - middle)
            left -= left >> 1
        reach = max(middle - table[first, day], table[first + half - 1, day] - middle)
        if size and not size & 1:
            under = middle - table[first - 1, day] if first else np.inf
            over = table[first + half, day] - middle if first + half < size else np.inf
            reach = (reach + min(under, over)) / 2
        mad[day] = reach if size else np.nan


@compiled
def _smooth(cycle: Floats, around: Floats, follows_slope: bool) -> None:
    """Replace each day that has data by the running mean over such days, around the year.

    At the edge of a season that mean is one-sided, which a local straight line mends.
    """
    width = len(around) - len(cycle) + 1
    for at in range(len(around)):
        day = at - width // 2
        around[at] = cycle[day - len(cycle) * (day >= len(cycle))]
    for day in range(len(cycle)):
        cycle[day] = 0.0
    for offset in range(np.uint64(width)):
        for day in range(np.uint64(len(cycle))):
            cycle[day] += around[day + offset]
    for day in range(len(cycle)):
        n, total = width, cycle[day]
        if np.isnan(total) and not np.isnan(around[day + width // 2]):
            n = lean = squares = 0
            total = moment = 0.0
            for at in range(day, day + width):
                value, offset = around[at], at - day - width // 2
                if not np.isnan(value):
                    n, total, lean = n + 1, total + value, lean + offset
                    squares, moment = squares + offset * offset, moment + offset * value
            if follows_slope and lean and 2 * n > width:
                total -= lean * (n * moment - lean * total) / (n * squares - lean * lean)
        cycle[day] = total / n
