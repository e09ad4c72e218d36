"""Anomalies: (x − median) / (MAD / Φ⁻¹(0.75)), by calendar day, in a moving window, or both.

See "Anomalies". The paper takes them in its section 4.1.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from climext._kernels.jit import Arrays, Floats, Integers, compiled, inlined
from climext._kernels.moving_median import moving_median_mad
from climext._kernels.screening import screen

_MAD_OF_NORMAL = NormalDist().inv_cdf(0.75)
# Averaging a constant leaves rounding error, which must not pass for a scale.
_NEGLIGIBLE = 1e-12
_ENOUGH_YEARS = 10  # for half of a day's values to be equal by more than chance
_FAR = 5 / _MAD_OF_NORMAL

# No weather is this many scales from its median. An undeclared missing code is.
IMPLAUSIBLE_ANOMALY = 15


class Cycle(NamedTuple):
    calendar_day: Integers
    n_days: int
    depth: int
    smooth: int

    def estimate(self, values: Floats) -> tuple[Floats, Floats]:
        return annual_cycle(values, *self)


class Trend(NamedTuple):
    wanted: Integers  # the steps that get an anomaly; all enter the window
    start: Integers  # the first step in the window of each
    stop: Integers

    @classmethod
    def of(cls, day: Integers, reach: int, wanted: Integers) -> "Trend":
        edges = np.searchsorted(day, [day[wanted] - reach, day[wanted] + reach + 1])
        return cls(wanted, *edges)

    def estimate(self, values: Floats) -> tuple[Floats, Floats]:
        return moving_median_mad(values, self.start, self.stop)


def center_and_scale(values: Floats, *, baseline: Cycle | Trend) -> Arrays:
    faults = screen(values)
    center, mad = baseline.estimate(values)
    mad[mad <= _NEGLIGIBLE * np.abs(center)] = 0.0
    return {"center": center, "scale": mad / _MAD_OF_NORMAL, "status": faults}


def standardize(values: Floats, *, baselines: tuple[Cycle | Trend, ...]) -> Arrays:
    """Remove each baseline in turn, and count the values that this costs, by cause."""
    faults = screen(values)
    counts = np.zeros((len(values), 3), np.int64)
    _blank_dry_records(values, counts)
    for baseline in baselines:
        center, mad = baseline.estimate(values)
        if isinstance(baseline, Trend) and len(baseline.wanted) < values.shape[1]:
            values = values.take(baseline.wanted, axis=1)
        if isinstance(baseline, Cycle):
            center, mad = (own.take(baseline.calendar_day, axis=1) for own in (center, mad))
        _remove(values, center, mad, counts)
    kept, zero_scale, too_few = counts.T
    return {
        "values": values,
        "status": faults,
        "n_kept": kept,
        "n_zero_scale": zero_scale,
        "n_too_few": too_few,
    }


def _blank_dry_records(values: Floats, counts: Integers) -> None:
    """Where a quarter of the days are dry, the scale is zero in all but name.

    Smoothing would turn it into a tiny number, and drizzle into the extremes.
    """
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    for cell in np.flatnonzero(np.abs(low) < 0.01 * high):
        present = values[cell][~np.isnan(values[cell])]
        top = np.quantile(present, 0.999, method="lower")  # which one wild value cannot move
        is_amount = abs(low[cell]) <= 0.05 * top or top <= 0 <= np.median(present)
        if is_amount and 4 * np.count_nonzero(np.abs(present) <= 3e-6 * top) >= len(present):
            values[cell], counts[cell, 1] = np.nan, len(present)


@compiled
def _remove(values: Floats, center: Floats, mad: Floats, counts: Integers) -> None:
    for cell in range(len(values)):
        series, middle, spread = values[cell], center[cell], mad[cell]
        present = kept = too_few = 0
        for step in range(len(series)):
            is_present = not np.isnan(series[step])
            is_usable = spread[step] > _NEGLIGIBLE * abs(middle[step])
            standardized = (series[step] - middle[step]) * _MAD_OF_NORMAL / spread[step]
            series[step] = standardized if is_usable else np.nan
            present, kept = present + is_present, kept + (is_present & is_usable)
            too_few += is_present & np.isnan(spread[step])
        counts[cell, 0] = kept
        counts[cell, 1] += present - kept - too_few
        counts[cell, 2] += too_few


def annual_cycle(
    values: Floats, calendar_day: Integers, n_days: int, depth: int, smooth: int
) -> tuple[Floats, Floats]:
    """The smoothed median of each calendar day, and the smoothed, unscaled MAD about it.

    `depth` is the most steps that share a calendar day.
    """
    table = np.full((len(values), n_days, depth), np.inf)  # which sorts last
    counts = np.zeros((len(values), n_days), np.int64)
    _by_calendar_day(values, calendar_day, table, counts)
    table.sort()  # NumPy's vectorised sort beats any selection written for numba
    rows = depth * np.arange(counts.size).reshape(counts.shape)
    lower, upper, highest = table.take(
        [rows + (counts - 1) // 2, rows + counts // 2, rows + counts - 1]
    )
    center, deviations, mad = np.full((3, *counts.shape), np.nan)
    _smooth(np.where(counts > 0, (lower + upper) / 2, np.nan), smooth, True, center)
    _deviations(table, counts, center, deviations)
    _smooth(deviations, smooth, False, mad)
    # Where the sea mostly lies at freezing, only smoothing gives it a scale, far too small a one.
    is_at_floor = (lower == table[..., 0]) & (counts >= _ENOUGH_YEARS)
    is_small = 2 * mad < np.fmax.reduce(mad, axis=1, keepdims=True)
    mad[is_at_floor & is_small & (highest - center > _FAR * mad)] = 0
    return center, mad


@compiled
def _deviations(table: Floats, counts: Integers, center: Floats, mad: Floats) -> None:
    """The median distance of each sorted row from its centre."""
    for cell in range(len(table)):
        for day in range(table.shape[1]):
            row, count, middle = table[cell, day], counts[cell, day], center[cell, day]
            if count > 0:
                lower = _reach(row, count, middle, (count + 1) // 2)
                upper = _reach(row, count, middle, count // 2 + 1)
                mad[cell, day] = (lower + upper) / 2


@inlined
def _reach(rising: Floats, size: int, center: float, count: int) -> float:
    """How far from `center` its `count` nearest values reach. They are neighbours in `rising`."""
    first = 0
    for at in range(size - count):
        first += center - rising[at] > rising[np.uint64(at + count)] - center
    return float(max(center - rising[first], rising[first + count - 1] - center))


@compiled
def _by_calendar_day(
    values: Floats, calendar_day: Integers, table: Floats, counts: Integers
) -> None:
    """Fill in one row of values for each calendar day."""
    for cell in range(len(values)):
        for step in range(values.shape[1]):
            if not np.isnan(values[cell, step]):
                day = np.uint64(calendar_day[step])
                table[cell, day, np.uint64(counts[cell, day])] = values[cell, step]
                counts[cell, day] += 1


@compiled
def _smooth(cycles: Floats, width: int, follows_slope: bool, means: Floats) -> None:
    """Fill in the running mean over the days that have data, around the year.

    At the edge of a season that mean is one-sided, which a local straight line mends.
    """
    n_days = cycles.shape[1]
    for at in range(cycles.size):
        cell, day = at // n_days, at % n_days
        if np.isnan(cycles[cell, day]):
            continue
        n = lean = squares = 0
        total = moment = 0.0
        for offset in range(-(width // 2), width // 2 + 1):
            value = cycles[cell, day + offset - n_days * (day + offset >= n_days)]
            if not np.isnan(value):
                n, total, lean = n + 1, total + value, lean + offset
                squares, moment = squares + offset * offset, moment + offset * value
        if follows_slope and lean and 2 * n > width:
            total -= lean * (n * moment - lean * total) / (n * squares - lean * lean)
        means[cell, day] = total / n
