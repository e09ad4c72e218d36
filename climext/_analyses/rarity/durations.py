"""Means or sums over runs of several days, also where a record holds its season alone.

A run is dated by its last day. In a record of summers, no run of 14 days can end before 14 June.
The summer is complete all the same, but the fits measure a season in calendar days, and would take
those 13 days for missing. So they also get a copy in which those days hold a value that is never
extreme. The method is climext's.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from climext._analyses.rarity.settings import Settings
from climext._core.time import daily
from climext._core.time.axis import TimeAxis, time_axis
from climext._kernels.jit import Mask


class Runs(NamedTuple):
    """The value of the run that ends on each day."""

    values: xr.DataArray
    padded: xr.DataArray | None = None  # None if every day of the season can end a run


def runs_of(da: xr.DataArray, settings: Settings) -> Runs:
    """Return the means or sums over `settings.days` days. A run that lacks a day is missing."""
    if settings.days == 1:
        return Runs(da)
    da = da.transpose(..., settings.dim)
    runs = daily.over_days(da, settings.days, settings.aggregate, settings.dim)
    axis = time_axis(da, settings.dim)
    season, _, years = axis.in_season(settings.season)
    values = runs.to_numpy()[..., season.positions]
    is_missing = np.isnan(values)
    too_early = _too_early(da.notnull().to_numpy(), axis, settings.days)[..., season.positions]
    too_early &= is_missing
    if not too_early.any():
        return Runs(runs)

    # Each season is padded in proportion to the runs it has, so real holes keep their weight.
    is_padded = np.zeros_like(too_early)
    for year in np.unique(years):
        early, missing = too_early[..., years == year], is_missing[..., years == year]
        n_early = early.sum(-1, keepdims=True)
        n_possible = np.maximum(early.shape[-1] - n_early, 1)
        n_padded = np.round(n_early * (~missing).sum(-1, keepdims=True) / n_possible)
        is_padded[..., years == year] = early & (early.cumsum(-1) <= n_padded)
    mildest = (np.fmax if settings.tail == "lower" else np.fmin).reduce(values, -1, keepdims=True)
    padded = runs.to_numpy().copy()
    padded[..., season.positions] = np.where(is_padded, mildest, values)
    return Runs(runs, runs.copy(data=padded))


def _too_early(is_observed: Mask, axis: TimeAxis, days: int) -> Mask:
    """Mark the days whose run would begin in a month in which the series never has data."""
    _, month, day = axis.require_dates("A duration")
    has_month = np.stack([is_observed[..., month == m].any(-1) for m in range(1, 13)], -1)
    # The days of data that precede each month without a break: infinite if all months have data.
    days_before = np.full(has_month.shape, np.inf)
    for _ in range(12):
        days_before = np.roll(np.where(has_month, days_before + axis.month_days(), 0), 1, -1)
    return np.asarray(has_month[..., month - 1] & (days_before[..., month - 1] + day < days))
