"""Anomalies: (x − median) / (MAD / Φ⁻¹(0.75)), by calendar day, in a moving window, or both.

See "Anomalies". The paper takes them in its section 4.1.
"""

import numpy as np

from climext._kernels.anomalies.annual_cycle import MAD_OF_NORMAL, Cycle
from climext._kernels.anomalies.moving_median import Trend
from climext._kernels.extremes import rounding
from climext._kernels.extremes.screening import extent, screen
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats, Integers, compiled

# Averaging a constant leaves rounding error, which must not pass for a scale.
_NEGLIGIBLE = 1e-12

# No weather is this many scales from its median. An undeclared missing code is.
IMPLAUSIBLE_ANOMALY = 15


def center_and_scale(values: Floats, *, baseline: Cycle | Trend) -> Arrays:
    faults = screen(values)
    center, mad = baseline.estimate(values)
    mad[mad <= _NEGLIGIBLE * np.abs(center)] = 0.0
    return {"center": center, "scale": mad / MAD_OF_NORMAL, "status": faults}


def standardize(
    values: Floats, *, baselines: tuple[Cycle | Trend, ...], adds_noise: bool
) -> Arrays:
    """Remove each baseline in turn, and count the values that this costs, by cause."""
    ends, counts = extent(values), np.zeros((len(values), 3), np.int64)
    faults = screen(values, ends)
    _blank_dry_records(values, *ends, counts)
    if adds_noise:
        faults[_spread_out_coarse_values(values, baselines[0])] |= Fault.COARSE_ROUNDING
    for baseline in baselines:
        center, mad = baseline.estimate(values)
        if isinstance(baseline, Trend) and len(baseline.wanted) < values.shape[1]:
            values = values.take(baseline.wanted, axis=1)
        _remove(values, _runs(baseline, values), center, mad, counts)
    kept, zero_scale, too_few = counts.T
    return {
        "values": values,
        "status": faults,
        "n_kept": kept,
        "n_zero_scale": zero_scale,
        "n_too_few": too_few,
    }


def _runs(baseline: Cycle | Trend, values: Floats) -> Integers:
    return baseline.runs if isinstance(baseline, Cycle) else np.array([[0, values.shape[1], 0]])


def _spread_out_coarse_values(values: Floats, baseline: Cycle | Trend) -> list[int]:
    """Add noise where medians and MADs would jump by whole steps, and return those cells."""
    # Coarse values often repeat, which a few pairs of days show without a sort.
    stride, coarse = max(values.shape[1] // 500, 1), []
    today, tomorrow = values[:, :-1:stride], values[:, 1::stride]
    repeats = np.count_nonzero(today == tomorrow, axis=1)
    for cell in np.flatnonzero(10 * repeats > np.count_nonzero(~np.isnan(today), axis=1)):
        series = values[cell : cell + 1]
        rising = np.sort(series[~np.isnan(series)])[None]
        (step,) = rounding.steps(rising, np.array([rising.size]), 1.0)
        center, _ = baseline.estimate(series)
        departures, unit = series.copy(), np.full_like(center, MAD_OF_NORMAL)
        _remove(departures, _runs(baseline, series), center, unit, np.zeros((1, 3), np.int64))
        if step and step > rounding.HARMFUL_STEP * np.nanstd(departures):
            values[cell] = rounding.with_noise(values[cell], step)
            coarse.append(int(cell))
    return coarse


def _blank_dry_records(values: Floats, low: Floats, high: Floats, counts: Integers) -> None:
    """Where a quarter of the days are dry, the scale is zero in all but name.

    Smoothing would turn it into a tiny number, and drizzle into the extremes.
    """
    for cell in np.flatnonzero(np.abs(low) < 0.01 * high):
        present = values[cell][~np.isnan(values[cell])]
        top = np.quantile(present, 0.999, method="lower")  # which one wild value cannot move
        is_amount = abs(low[cell]) <= 0.05 * top or top <= 0 <= np.median(present)
        if is_amount and 4 * np.count_nonzero(np.abs(present) <= 3e-6 * top) >= len(present):
            values[cell], counts[cell, 1] = np.nan, len(present)


@compiled
def _remove(values: Floats, runs: Integers, center: Floats, mad: Floats, counts: Integers) -> None:
    """Each of the `runs` has its first step, its length, and where its baseline starts."""
    for cell in range(len(values)):
        series, middles, spreads = values[cell], center[cell], mad[cell]
        present = kept = too_few = 0
        for run in range(len(runs)):
            step, first = np.uint64(runs[run, 0]), np.uint64(runs[run, 2])
            for at in range(np.uint64(runs[run, 1])):
                value, middle, spread = series[step + at], middles[first + at], spreads[first + at]
                is_present, is_usable = not np.isnan(value), spread > _NEGLIGIBLE * abs(middle)
                standardized = (value - middle) * MAD_OF_NORMAL / spread
                series[step + at] = standardized if is_usable else np.nan
                present, kept = present + is_present, kept + (is_present & is_usable)
                too_few += is_present & np.isnan(spread)
        counts[cell, 0] = kept
        counts[cell, 1] += present - kept - too_few
        counts[cell, 2] += too_few
