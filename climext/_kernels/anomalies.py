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

    def columns(self) -> Integers:
        return np.arange(len(self.day))


def center_and_scale(values: Floats, *, baseline: Cycle | Trend) -> Arrays:
    faults = screen(values)
    center, mad = baseline.estimate(values)
    mad[mad <= _NEGLIGIBLE * np.abs(center)] = 0.0
    return {"center": center, "scale": mad / _MAD_OF_NORMAL, "status": faults}


def standardize(values: Floats, *, baselines: tuple[Cycle | Trend, ...]) -> Arrays:
    """Remove each baseline in turn, and count the values that this costs, by cause."""
    faults = screen(values)
    counts = np.zeros((len(values), 3), np.int64)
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


@compiled
def _remove(
    values: Floats, center: Floats, mad: Floats, columns: Integers, counts: Integers
) -> None:
    for cell, series in enumerate(values):
        kept = 0
        for step, column in enumerate(columns):
            if np.isnan(series[step]):
                continue
            middle, spread = center[cell, column], mad[cell, column]
            if spread > _NEGLIGIBLE * abs(middle):
                series[step] = (series[step] - middle) / (spread / _MAD_OF_NORMAL)
                kept += 1
            else:
                series[step] = np.nan
                counts[cell, 2 if np.isnan(spread) else 1] += 1
        counts[cell, 0] = kept
