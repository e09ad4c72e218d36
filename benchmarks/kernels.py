"""Anomalies and the sliding test, on one thread, against bottleneck's moving median.

Run with `python -m benchmarks.kernels`. It exits with an error if a target is missed.
"""

import sys
import warnings

import bottleneck
import dask
import numpy as np
import xarray as xr
from scipy.stats import norm

import climext
from benchmarks.timing import fastest, machine, temperatures
from tests.support import literal

CELLS, YEARS, WINDOW = 64, 106, 3653
CHI2 = 'the same with null="chi2"'
TARGETS = {"anomalies": 2.0, "sliding_test": 0.8}


def with_xarray(da: xr.DataArray) -> xr.DataArray:
    """Return anomalies the usual way. The MAD is inexact: each day has a different centre."""

    def smoothed(cycle: xr.DataArray) -> xr.DataArray:
        wrapped = cycle.pad(dayofyear=15, mode="wrap").rolling(dayofyear=31, center=True).mean()
        return wrapped.isel(dayofyear=slice(15, -15))

    def moving(values: xr.DataArray) -> xr.DataArray:
        with xr.set_options(use_bottleneck=True):  # without it, this takes seconds a cell
            return values.rolling(time=WINDOW, center=True, min_periods=30).median()

    days = "time.dayofyear"
    centred = da.groupby(days) - smoothed(da.groupby(days).median())
    scaled = centred.groupby(days) / smoothed(abs(centred).groupby(days).median())
    deviation = scaled - moving(scaled)
    return norm.ppf(0.75) * deviation / moving(abs(deviation))


def per_cell_times() -> dict[str, float]:
    """Return the seconds that each way takes for one cell."""
    raw = temperatures(CELLS, YEARS)
    anomalies = raw.robust.anomalies()
    block = {
        "move_median of the temperatures": lambda: bottleneck.move_median(raw.values, WINDOW),
        "move_median of the anomalies": lambda: bottleneck.move_median(anomalies.values, WINDOW),
        "anomalies": raw.robust.anomalies,
        "sliding_test": lambda: anomalies.kgaps.sliding_test(season="JJA"),
        "np.sort": lambda: np.sort(anomalies.values),
        "block maxima, with the interval": lambda: anomalies.pot.extremal_index(
            "northrop", block=50
        ),
        CHI2: lambda: anomalies.kgaps.sliding_test(season="JJA", null="chi2"),
    }
    times = {name: seconds / CELLS for name, seconds in fastest(block, rounds=15).items()}

    year, month, day = (getattr(raw.time.dt, part).values for part in ("year", "month", "day"))
    number = (raw.time - raw.time[0]).dt.days.values
    one_cell = {
        "anomalies, plain NumPy": lambda: literal.anomalies(raw.values[0], month, day, number),
        "sliding_test, plain NumPy": lambda: literal.sliding_test(
            anomalies.values[0], year, month, season=(6, 7, 8)
        ),
    }
    usual = {"anomalies, xarray groupby and rolling": lambda: with_xarray(raw)}
    usual_times = {name: seconds / CELLS for name, seconds in fastest(usual, rounds=2).items()}
    return times | fastest(one_cell, rounds=1) | usual_times


def uneven_ratios() -> dict[str, tuple[float, float]]:
    """Return the time for anomalies of awkward data over that for smooth data, and its limit."""
    smooth = temperatures(CELLS // 4, YEARS)
    weather = smooth.robust.anomalies()
    series = {
        "tenths of a degree": (smooth.round(1), 1.5),
        "whole degrees": (smooth.round(), 1.5),
        "rain": ((8 * weather.clip(0) ** 2).round(1), 1.5),
        "lognormal flows": (np.exp(2 * weather + smooth / 9), 1.5),
        "huge outliers": (smooth.where(weather < 3, 1e6), 1.5),
        "a record that starts late": (smooth.where(smooth.time.dt.year > 1910), 1.5),
        "flows in whole numbers": (np.exp(weather + smooth / 9).round(), 4),
        "values so coarse that they get noise": (weather.round(), 4),
        "a trend of 30 standard deviations": (weather + np.linspace(0, 30, smooth.time.size), 4),
    }
    tasks = {name: da.robust.anomalies for name, (da, _) in series.items()}
    with warnings.catch_warnings(action="ignore", category=climext.DataWarning):
        times = fastest(tasks | {"smooth": smooth.robust.anomalies}, rounds=15)
    return {name: (times[name] / times["smooth"], limit) for name, (_, limit) in series.items()}


def main() -> int:
    """Print the times, and return whether a target is missed."""
    times = per_cell_times()
    times["both"] = times["anomalies"] + times["sliding_test"]
    # The yardstick is quicker on seasonal data, which makes it the harder one to beat.
    hard, easy = times["move_median of the temperatures"], times["move_median of the anomalies"]
    print(f"{machine()}; {CELLS} cells of {YEARS} years\n")
    print(f"{'':40}{'ms a cell':>10}{'÷ temperatures':>16}{'÷ anomalies':>13}{'target':>8}")
    for name, seconds in times.items():
        ratios = f"{seconds / hard:16.2f}{seconds / easy:13.2f}"
        print(f"{name:40}{1e3 * seconds:10.2f}{ratios}{TARGETS.get(name, ''):>8}")
    surcharge = times["sliding_test"] / times[CHI2] - 1
    print(f"\nThe simulated null adds {surcharge:.0%} (at most 30%).")
    print("\nAnomalies, against those of smooth data:")
    is_missed = any(times[name] / hard > target for name, target in TARGETS.items())
    for name, (ratio, limit) in uneven_ratios().items():
        print(f"{name:40}{ratio:10.2f} (at most {limit})")
        is_missed |= ratio > limit
    return surcharge > 0.3 or is_missed


if __name__ == "__main__":
    dask.config.set(num_workers=1)
    sys.exit(main())
