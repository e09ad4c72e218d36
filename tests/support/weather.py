"""Daily weather with dates and units, up to 2024."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter


def _days(years):
    return xr.date_range(str(2025 - years), "2024-12-31")


def heat(years, seed=0):
    days = _days(years)
    noise = lfilter([2.5], [1, -0.7], np.random.default_rng(seed).normal(size=len(days)))
    values = 14 - 10 * np.cos(2 * np.pi * (days.day_of_year.values - 15) / 365.25) + noise
    return xr.DataArray(values, {"time": days}, name="tmax", attrs={"units": "degC"})


def rain(years, seed=0):
    days, random = _days(years), np.random.default_rng(seed)
    values = 50 * random.pareto(8, len(days)) * (random.random(len(days)) < 0.4)
    return xr.DataArray(values, {"time": days}, name="pr", attrs={"units": "mm"})
