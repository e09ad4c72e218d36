"""The quantile of each day of the year: of all the base years, and with each of them left out.

Leaving a year out follows Zhang, Hegerl, Zwiers and Kenyon (2005), without their resampling.
`steps` is on (days, years, window), and holds −1 where the record lacks a date.
"""

import numpy as np

from climext._kernels.extremes.screening import screen
from climext._kernels.jit import Arrays, Floats, Integers

_AGREEING_DAYS = 2 / 3  # rounded values of two different series agree by chance on fewer
_TOLERANCE = 1e-5  # of the values' size, which allows for single precision


def of_all_years(values: Floats, *, steps: Integers, q: float, least_years: int) -> Arrays:
    """Return each day's quantile `q`, or NaN on *thin* days: those with under `least_years`."""
    faults = screen(values)
    table = _table(values, steps)
    is_there, half = ~np.isnan(table), steps.shape[-1] // 2
    # A year counts if it has the day itself, or most of its window.
    n_years = np.count_nonzero(is_there[..., half] | (is_there.sum(axis=-1) > half), axis=-1)
    rising = np.sort(table.reshape(*table.shape[:2], -1))
    count = np.count_nonzero(~np.isnan(rising), axis=-1, keepdims=True)
    quantile = quantile_of_sorted(rising, count, q)[..., 0]
    is_thin = n_years < least_years
    return {
        "threshold": np.where(is_thin, np.nan, quantile),
        "n_thin": np.count_nonzero(is_thin & (n_years > 0), axis=-1),
        "status": faults,
    }


def leaving_out(values: Floats, *, steps: Integers, q: float) -> Floats:
    """Return the quantile of all years, and then without each in turn: (cells, days, 1 + years)."""
    screen(values)
    table = _table(values, steps)
    pooled = table.reshape(*table.shape[:2], -1)
    order = np.argsort(pooled)
    rising, rank = np.take_along_axis(pooled, order, -1), np.empty(order.shape, np.int32)
    np.put_along_axis(rank, order, np.arange(pooled.shape[-1]), -1)
    others_below = np.sort(rank.reshape(table.shape))
    others_below -= np.arange(table.shape[-1], dtype=np.int32)
    counts = np.count_nonzero(~np.isnan(table), axis=-1)
    count = counts.sum(axis=-1, keepdims=True)
    without = quantile_of_sorted(rising, count - counts, q, others_below)
    return np.concatenate([quantile_of_sorted(rising, count, q), without], axis=-1)


def in_base_years(quantiles: Floats, given: Floats) -> Floats:
    """Return the threshold that replaces the one `given` on (cells, days), in each base year.

    It is NaN unless `given` equals the `quantiles` of all the years, but for a constant. Any other
    threshold came from other data, and favours none of these years.
    """
    shift = given - quantiles[..., 0]
    n_days = np.count_nonzero(~np.isnan(shift), axis=-1, keepdims=True)
    usual = np.take_along_axis(np.sort(shift), n_days // 2, -1)
    size = np.fmax.reduce(np.abs(given) + np.abs(shift), axis=-1, keepdims=True)
    agrees = np.abs(shift - usual) <= _TOLERANCE * size
    agrees &= np.count_nonzero(agrees, axis=-1, keepdims=True) >= _AGREEING_DAYS * n_days
    return np.asarray(quantiles[..., 1:] + np.where(agrees, shift, np.nan)[..., None])


def _table(values: Floats, steps: Integers) -> Floats:
    """Return the values at `steps`, with NaN for the dates that the record lacks."""
    return np.column_stack([values, np.full(len(values), np.nan)]).take(steps, axis=1)


def quantile_of_sorted(
    rising: Floats, count: Integers, q: float, others_below: Integers | None = None
) -> Floats:
    """Return NumPy's default quantile of the first `count` values of each sorted row.

    To leave some values out, do not count them, and give the number of `others_below` each.
    """
    place = (count - 1).clip(0) * q
    ends = []
    for rank in (np.floor(place).astype(np.int32), np.ceil(place).astype(np.int32)):
        passed = 0 if others_below is None else (others_below <= rank[..., None]).sum(axis=-1)
        ends.append(np.take_along_axis(rising, (rank + passed).clip(max=rising.shape[-1] - 1), -1))
    low, high = ends
    return np.where(count > 0, low + (high - low) * (place % 1), np.nan)
