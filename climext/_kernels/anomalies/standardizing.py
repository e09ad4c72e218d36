"""Anomalies: (x − median) / (MAD / Φ⁻¹(0.75)), by calendar day, in a moving window, or both.

They are those of Süveges and Davison (2010, section 4.1). The guards for dry days and for rounded
values are climext's.
"""

import numpy as np

from climext._kernels.anomalies.annual_cycle import MAD_OF_NORMAL, Cycle
from climext._kernels.anomalies.moving_median import Trend
from climext._kernels.extremes import rounding
from climext._kernels.extremes.screening import screen
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats, Integers, compiled

# Averaging a constant leaves rounding error, which must not pass for a scale.
_NEGLIGIBLE = 1e-12

# No weather is this many scales from its median. An undeclared missing code is.
IMPLAUSIBLE_ANOMALY = 15


def center_and_scale(values: Floats, *, baseline: Cycle | Trend) -> Arrays:
    """Return the median, and the MAD scaled to the normal, in the data's units."""
    faults = screen(values)
    center, mad = baseline.estimate(values)
    mad[mad <= _NEGLIGIBLE * np.abs(center)] = 0.0
    return {"center": center, "scale": mad / MAD_OF_NORMAL, "status": faults}


def standardize(
    values: Floats, *, baselines: tuple[Cycle | Trend, ...], adds_noise: bool
) -> Arrays:
    """Remove each baseline in turn, and count the values that this turns into NaN, by cause."""
    faults, counts = screen(values), np.zeros((len(values), 3), np.int64)
    counts[:, 1] = _blank_dry_records(values)
    for baseline in baselines:
        center, mad = baseline.estimate(values)
        column = baseline.day if isinstance(baseline, Cycle) else np.arange(center.shape[1])
        is_first = baseline is baselines[0]
        if adds_noise and is_first and (coarse := _spread_out(values, center, column)):
            faults[coarse] |= Fault.COARSE_ROUNDING
            center[coarse], mad[coarse] = baseline.estimate(values[coarse])
        if isinstance(baseline, Trend) and len(baseline.wanted) < values.shape[1]:
            values = values.take(baseline.wanted, axis=1)
        _remove(values, center, mad, column, counts)
    kept, zero_scale, too_few = counts.T
    return {
        "values": values,
        "status": faults,
        "n_kept": kept,
        "n_zero_scale": zero_scale,
        "n_too_few": too_few,
    }


def _spread_out(values: Floats, center: Floats, column: Integers) -> list[int]:
    """Add noise to the cells whose values are coarsely rounded, and return those cells."""
    # Coarse values often repeat, which a few pairs of days show without a sort.
    stride, coarse = max(values.shape[1] // 500, 1), []
    today, tomorrow = values[:, :-1:stride], values[:, 1::stride]
    repeats = np.count_nonzero(today == tomorrow, axis=1)
    for cell in np.flatnonzero(10 * repeats > np.count_nonzero(~np.isnan(today), axis=1)):
        some = slice(None, None, values.shape[1] // 4000 + 1)
        step, spread = _step_and_spread(values[cell, some], center[cell].take(column[some]))
        if 0 < step < 0.75 * rounding.HARMFUL_STEP * spread:  # a part shows that it is harmless
            continue
        step, spread = _step_and_spread(values[cell], center[cell].take(column))
        if step and step > rounding.HARMFUL_STEP * spread:
            values[cell] = rounding.with_noise(values[cell], step)
            coarse.append(int(cell))
    return coarse


def _step_and_spread(series: Floats, center: Floats) -> tuple[float, float]:
    """Return the step of rounding, and the standard deviation about the `center`."""
    rising, residuals = (part[~np.isnan(part)] for part in (np.sort(series), series - center))
    if len(residuals) < 2:
        return 0.0, 0.0
    return rounding.steps(rising[None], np.array([rising.size]), 1.0)[0], residuals.std()


def _blank_dry_records(values: Floats) -> Integers:
    """Set to NaN each record of amounts of which a quarter are zero, and count the values lost.

    Its MAD is zero on many days. Smoothing would turn that into a tiny number, and drizzle into
    extremes.
    """
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    n_lost = np.zeros(len(values), np.int64)
    for cell in np.flatnonzero(np.abs(low) < 0.01 * high):
        is_present = ~np.isnan(values[cell])
        n_small = np.count_nonzero(np.abs(values[cell]) <= 3e-6 * high[cell])
        if 4 * n_small < np.count_nonzero(is_present):  # which spares most records the quantile
            continue
        present = values[cell][is_present]
        top = np.quantile(present, 0.999, method="lower")  # which one wild value cannot move
        is_amount = abs(low[cell]) <= 0.05 * top or top <= 0 <= np.median(present)
        if is_amount and 4 * np.count_nonzero(np.abs(present) <= 3e-6 * top) >= len(present):
            values[cell], n_lost[cell] = np.nan, len(present)
    return n_lost


@compiled
def _remove(
    values: Floats, center: Floats, mad: Floats, column: Integers, counts: Integers
) -> None:
    """Standardize the `values` in place, and update the `counts` of each cell.

    Those are of the values kept, those lost to a zero scale, and those lost to too small a window.
    Each step has its `column` of `center` and `mad`.
    """
    for cell in range(len(values)):
        series, middles, spreads = values[cell], center[cell], mad[cell]
        present = kept = too_few = 0
        for step in range(len(series)):
            at = np.uint64(column[step])
            value, middle, spread = series[step], middles[at], spreads[at]
            is_present, is_usable = not np.isnan(value), spread > _NEGLIGIBLE * abs(middle)
            standardized = (value - middle) * MAD_OF_NORMAL / spread
            series[step] = standardized if is_usable else np.nan
            present, kept = present + is_present, kept + (is_present & is_usable)
            too_few += is_present & np.isnan(spread)
        counts[cell, 0] = kept
        counts[cell, 1] += present - kept - too_few
        counts[cell, 2] += too_few
