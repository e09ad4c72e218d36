"""Standardise by the annual cycle, by the moving median and MAD, or by both."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from climext._kernels.cycle import annual_cycle
from climext._kernels.jit import Arrays, Floats, Integers, compiled
from climext._kernels.moving import moving_median_mad
from climext._kernels.screening import screen

_MAD_OF_NORMAL = NormalDist().inv_cdf(0.75)
# Averaging a constant leaves rounding error, which must not pass for a scale.
_NEGLIGIBLE = 1e-12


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
        _remove(values, *baseline.estimate(values), baseline.columns(), counts)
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
        present = np.count_nonzero(~np.isnan(values[cell]))
        if 4 * np.count_nonzero(np.abs(values[cell]) <= 1e-6 * high[cell]) >= present:
            values[cell], counts[cell, 1] = np.nan, present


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
