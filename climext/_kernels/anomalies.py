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

    def columns(self) -> Integers:
        return self.calendar_day


class Trend(NamedTuple):
    day: Integers
    reach: int
    wanted: Integers  # the steps that get an anomaly; all enter the window

    def estimate(self, values: Floats) -> tuple[Floats, Floats]:
        return moving_median_mad(values, *self)

    def columns(self) -> None:
        return None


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
        _remove(values, center, mad, baseline.columns(), counts)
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
def _remove(
    values: Floats, center: Floats, mad: Floats, columns: Integers | None, counts: Integers
) -> None:
    """`columns` says which of `center` and `mad` each step takes, if not its own."""
    for cell in range(len(values)):
        series, middle, spread = values[cell], center[cell], mad[cell]
        present = kept = too_few = 0
        for step in range(len(series)):
            at = np.uint64(step if columns is None else columns[step])
            is_present = not np.isnan(series[step])
            is_usable = spread[at] > _NEGLIGIBLE * abs(middle[at])
            standardized = (series[step] - middle[at]) * _MAD_OF_NORMAL / spread[at]
            series[step] = standardized if is_usable else np.nan
            present, kept = present + is_present, kept + (is_present & is_usable)
            too_few += is_present & np.isnan(spread[at])
        counts[cell, 0] = kept
        counts[cell, 1] += present - kept - too_few
        counts[cell, 2] += too_few


def annual_cycle(
    values: Floats, calendar_day: Integers, n_days: int, depth: int, smooth: int
) -> tuple[Floats, Floats]:
    """The smoothed median of each calendar day, and the smoothed, unscaled MAD about it.

    `depth` is the most steps that share a calendar day.
    """
    table, counts = _by_calendar_day(values, calendar_day, n_days, depth)
    table.sort()  # NumPy's vectorised sort beats any selection written for numba
    middle = np.take_along_axis(table, np.stack([(counts - 1) // 2, counts // 2], axis=-1), -1)
    center = _smoothed(np.where(counts > 0, middle.mean(axis=-1), np.nan), smooth, True)
    mad = _smoothed(_deviations(table, counts, center), smooth, False)
    # Where the sea mostly lies at freezing, only smoothing gives it a scale, far too small a one.
    highest = np.take_along_axis(table, counts[..., None] - 1, -1)[..., 0]
    is_at_floor = (middle[..., 0] == table[..., 0]) & (counts >= _ENOUGH_YEARS)
    is_small = 2 * mad < np.fmax.reduce(mad, axis=1, keepdims=True)
    mad[is_at_floor & is_small & (highest - center > _FAR * mad)] = 0
    return center, mad


@compiled
def _deviations(table: Floats, counts: Integers, center: Floats) -> Floats:
    """The median distance of each sorted row from its centre."""
    mad = np.full(center.shape, np.nan)
    for cell, day in np.ndindex(center.shape):
        row, middle = table[cell, day, : counts[cell, day]], float(center[cell, day])
        if len(row):
            lower, upper = (len(row) + 1) // 2, len(row) // 2 + 1
            mad[cell, day] = (_reach(row, middle, lower) + _reach(row, middle, upper)) / 2
    return mad


@inlined
def _reach(rising: Floats, center: float, count: int) -> float:
    """How far from `center` its `count` nearest values reach. They are neighbours in `rising`."""
    first = 0
    for at in range(len(rising) - count):
        first += center - rising[at] > rising[np.uint64(at + count)] - center
    return float(max(center - rising[first], rising[first + count - 1] - center))


@compiled
def _by_calendar_day(
    values: Floats, calendar_day: Integers, n_days: int, depth: int
) -> tuple[Floats, Integers]:
    """One row of values for each calendar day, padded with infinity, which sorts last."""
    table = np.full((len(values), n_days, depth), np.inf)
    counts = np.zeros((len(values), n_days), np.int64)
    for cell in range(len(values)):
        for step in range(values.shape[1]):
            if not np.isnan(values[cell, step]):
                day = np.uint64(calendar_day[step])
                table[cell, day, np.uint64(counts[cell, day])] = values[cell, step]
                counts[cell, day] += 1
    return table, counts


@compiled
def _smoothed(cycles: Floats, width: int, follows_slope: bool) -> Floats:
    """The running mean over the days that have data, around the year.

    At the edge of a season that mean is one-sided, which a local straight line mends.
    """
    n_days = cycles.shape[1]
    means = np.full(cycles.shape, np.nan)
    for cell, day in np.ndindex(cycles.shape):
        n = total = lean = squares = moment = 0.0
        for offset in range(
            -(width // 2), (width // 2 + 1) if not np.isnan(cycles[cell, day]) else -n_days
        ):
            at = day + offset
            value = cycles[cell, at - n_days * (at >= n_days)]
            if not np.isnan(value):
                n, total, lean = n + 1, total + value, lean + offset
                squares, moment = squares + offset**2, moment + offset * value
        if follows_slope and lean and 2 * n > width:
            total -= lean * (n * moment - lean * total) / (n * squares - lean**2)
        means[cell, day] = total / n
    return means
