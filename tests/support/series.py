"""Series to test with, and their dates as the integer arrays that the literal method takes."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter

MONTHS = {
    None: tuple(range(1, 13)),
    "JJA": (6, 7, 8),
    "DJF": (12, 1, 2),
    "DJFMA": (12, 1, 2, 3, 4),
    "SONDJ": (9, 10, 11, 12, 1),
    "ND": (11, 12),
}


def ar1(shape, seed=0, phi=0.6):
    """Gaussian AR(1) noise along the last axis: its extremes cluster at any usable threshold."""
    return lfilter([1], [1, -phi], np.random.default_rng(seed).standard_normal(shape))


def daily(values, start="1961-01-01", calendar="standard"):
    time = xr.date_range(start, periods=len(values), freq="D", calendar=calendar)
    return xr.DataArray(values, coords={"time": time}, name="tmin", attrs={"units": "degC"})


def station(years=12, seed=0, calendar="standard"):
    """Whole years from 1961, with no annual cycle."""
    time = xr.date_range("1961", str(1961 + years), calendar=calendar, inclusive="left")
    return daily(ar1(len(time), seed), calendar=calendar)


def grid(years=12):
    """Two by three independent stations, time first."""
    cells = np.array([station(years, seed).values for seed in range(6)])
    coords = {"time": station(years).time, "lat": [47.0, 46.5], "lon": [6.0, 6.5, 7.0]}
    return xr.DataArray(
        cells.T.reshape(-1, 2, 3), coords, list(coords), name="tmin", attrs={"units": "degC"}
    )


def spikes(times, n=None):
    """An undated series of small values, with ones separated by `times`."""
    positions = 3 + np.cumsum([0, *times])
    values = np.linspace(0, 0.1, n or positions[-1] + 4)
    values[positions] = 1
    return xr.DataArray(values, dims="step")


def year_month(da):
    return da.time.dt.year.values, da.time.dt.month.values


def month_day(da):
    return da.time.dt.month.values, da.time.dt.day.values


def day_number(da):
    time = da.indexes["time"]
    return np.asarray((time - time[0]).days)
