"""The annual cycle of the median and the median absolute deviation (MAD).

This is the first step of the anomalies of Süveges and Davison (2010, section 4.1). For each
calendar day, the centre is the median over the years, and the scale is the MAD about the smoothed
centre. climext smooths both by a running mean around the year.

A series is laid out as a table, with a column for each calendar day and a row for each year. A
sorting network orders all columns at once, which is several times as fast as sorting each.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate1d

from climext._kernels.jit import Floats, Integers, compiled, inlined

MAD_OF_NORMAL = NormalDist().inv_cdf(0.75)

_ENOUGH_YEARS = 10  # for half of a day's values to be equal by more than chance
_FAR_OUT = 5 / MAD_OF_NORMAL  # five standard deviations, in MADs


class Cycle(NamedTuple):
    """Where each step of a time axis stands in the table, and the width of the running mean."""

    day: Integers  # the column of each step
    row: Integers
    in_use: Integers  # for each row, its first column and the one after its last
    n_days: int
    smooth: int  # in days

    @classmethod
    def of(cls, day: Integers, n_days: int, smooth: int) -> "Cycle":
        """Lay out the table, from the calendar `day` of each step, which counts from 0."""
        day, depth = day.astype(np.int64), np.bincount(day)
        row, first = np.empty(len(day), np.int32), np.cumsum(depth) - depth
        by_day = np.argsort(day.astype(np.int16), kind="stable")
        row[by_day] = np.arange(len(day)) - np.repeat(first, depth)
        is_used = np.arange(depth.max())[:, None] < depth
        ends = [is_used.argmax(axis=1), len(depth) - is_used[:, ::-1].argmax(axis=1)]
        return cls(day, row, np.stack(ends, axis=1), n_days, smooth)

    def estimate(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the smoothed median and the smoothed, unscaled MAD, on (cells, calendar days)."""
        table = np.full((len(values), len(self.in_use), self.n_days), np.inf)  # which sorts last
        count = np.zeros((len(values), self.n_days), np.int64)
        for cell, series in enumerate(values):
            _sort_by_day(series, self.day, self.row, self.in_use, table[cell], count[cell])
        ranks = np.stack([(count - 1) // 2, count // 2, count - 1], axis=1)
        lower, upper, highest = np.take_along_axis(table, ranks, axis=1).swapaxes(0, 1)
        median = np.where(count > 0, (lower + upper) / 2, np.nan)
        center, mad = _running_mean(median, self.smooth, follows_slope=True), np.empty(count.shape)
        for cell in range(len(values)):
            _median_distances(table[cell], count[cell], center[cell], mad[cell])
        mad = _running_mean(mad, self.smooth, follows_slope=False)

        # A sea that mostly lies at freezing has a scale only through smoothing, and far too small.
        is_at_floor = (count >= _ENOUGH_YEARS) & (lower == table[:, 0])
        is_small = 2 * mad < np.fmax.reduce(mad, axis=1, keepdims=True)
        mad[is_at_floor & is_small & (highest - center > _FAR_OUT * mad)] = 0
        return center, mad


@compiled
def _sort_by_day(
    series: Floats, day: Integers, row: Integers, in_use: Integers, table: Floats, count: Integers
) -> None:
    """Fill the `table`, `count` each column's values, and sort them by Batcher's merge exchange."""
    for step in range(len(series)):
        value = series[step]
        table[np.uint64(row[step]), np.uint64(day[step])] = value if value < np.inf else np.inf
    for year in range(len(table)):
        for column in range(len(count)):
            count[column] += table[year, column] < np.inf
    top = 1
    while 2 * top < len(table):
        top *= 2
    bit = top
    while bit:
        merged, wanted, apart = 2 * top, 0, bit
        while apart:
            for high in range(apart, len(table)):
                if (high - apart) & bit == wanted:
                    _exchange(table[high - apart], table[high], in_use[high, 0], in_use[high, 1])
            merged //= 2
            wanted, apart = bit, merged - bit
        bit //= 2


@inlined
def _exchange(low: Floats, high: Floats, first: int, stop: int) -> None:
    """In the columns `first:stop`, put the smaller of two rows' values into `low`."""
    for day in range(np.uint64(first), np.uint64(stop)):
        one, other = low[day], high[day]
        # Without the zeros, LLVM would use masked stores, which are slow on some processors.
        low[day], high[day] = min(one, other) + 0.0, max(one, other) + 0.0


@compiled
def _median_distances(table: Floats, count: Integers, center: Floats, mad: Floats) -> None:
    """Fill in the median distance of each sorted column from its centre.

    The nearest half of the values are consecutive, as `moving_median` explains.
    """
    for day in range(len(count)):
        size, middle = count[day], center[day]
        half, first, left = (size + 1) >> 1, 0, (size >> 1) + 1
        while left > 1:  # a bisection for the first of them, without branches
            at = first + (left >> 1)
            below, above = table[np.uint64(at - 1), day], table[np.uint64(at - 1 + half), day]
            first += (left >> 1) * (middle - below > above - middle)
            left -= left >> 1
        distance = max(middle - table[first, day], table[first + half - 1, day] - middle)
        if size and size % 2 == 0:
            under = middle - table[first - 1, day] if first else np.inf
            over = table[first + half, day] - middle if first + half < size else np.inf
            distance = (distance + min(under, over)) / 2
        mad[day] = distance if size else np.nan


def _running_mean(cycle: Floats, width: int, follows_slope: bool) -> Floats:
    """Return the circular running mean over the days with data, and NaN on the other days.

    At the edge of a season the mean is one-sided. If `follows_slope`, it is replaced there by a
    straight line through the window, provided that over half of the window has data.
    """
    offset, has_data = np.arange(width) - width // 2, ~np.isnan(cycle)

    def moment(series: Floats | float, power: int) -> Floats:
        return np.asarray(correlate1d(np.where(has_data, series, 0.0), offset**power, mode="wrap"))

    total = moment(cycle, 0)
    if has_data.all():
        return total / width
    n, first, second = (moment(1.0, power) for power in range(3))
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = (n * moment(cycle, 1) - first * total) / (n * second - first**2)
        total -= np.where(follows_slope & (first != 0) & (2 * n > width), first * slope, 0)
        return np.where(has_data, total / n, np.nan)
