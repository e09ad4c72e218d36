"""Fits with a covariate, on one thread, against scipy's plain fit and the moving-median yardstick.

Run with `python -m benchmarks.attribution`. It exits with an error if a target is missed.
"""

import sys
import tracemalloc
import warnings

import bottleneck
import dask
import numpy as np
import xarray as xr
from scipy.stats import genextreme

import climext
from benchmarks.timing import fastest, machine, temperatures, warming

CELLS, SLOW_CELLS, YEARS = 512, 8, 106
WARMING = warming(YEARS)
GEV, SCIPY = "gev.regress, from daily values", "scipy: genextreme.fit alone"
PEAKS, YARDSTICK = "pot.regress and attribution", "move_median of the temperatures"


def attribute(da: xr.DataArray, **pair: float) -> xr.Dataset:
    """Fit the peaks, and attribute one event with all its intervals."""
    fit = da.pot.regress(WARMING, season="JJA", **pair)
    return fit.pot.attribution(29, year=2006, reference_year=1936)


def peak_memory(da: xr.DataArray, copies: int) -> int:
    """Return the most bytes in use while attributing lazy copies of 128 cells."""
    lazy = xr.concat([da[:128].chunk()] * copies, "cell") + 0
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        attribute(lazy, q=0.98, k=4).compute()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def main() -> int:
    """Print the times, and return whether a target is missed."""
    warnings.simplefilter("ignore", climext.DataWarning)
    dask.config.set(num_workers=1)
    da = temperatures(CELLS, YEARS)
    da += 2 * WARMING.sel(year=da.time.dt.year).to_numpy()
    maxima = da.gev.maxima(season="JJA")
    theirs = [-genextreme.fit(row)[0] for row in maxima.values[:SLOW_CELLS]]
    np.testing.assert_allclose(maxima[:SLOW_CELLS].gev.fit()["shape"], theirs, atol=0.002)
    tasks = {
        GEV: lambda: da.gev.regress(WARMING, season="JJA"),
        "gev.regress, from maxima": lambda: maxima.gev.regress(WARMING),
        PEAKS: lambda: attribute(da, q=0.98, k=4),
        "the same, choosing the pair": lambda: attribute(da),
        YARDSTICK: lambda: bottleneck.move_median(da.values, 3653),
        SCIPY: lambda: [genextreme.fit(row) for row in maxima.values[:SLOW_CELLS]],
    }
    times = {
        name: seconds / (SLOW_CELLS if name == SCIPY else CELLS)
        for name, seconds in fastest(tasks, 4).items()
    }
    print(f"{machine()}; {CELLS} cells of {YEARS} years\n")
    for name, seconds in times.items():
        print(f"{name:40}{1e3 * seconds:8.3f} ms a cell")
    faster, slower = times[SCIPY] / times[GEV], times[PEAKS] / times[YARDSTICK]
    growth = peak_memory(da, 20) / peak_memory(da, 2)
    print(f"\nscipy ÷ gev.regress: {faster:.0f} (at least 100)")
    print(f"peaks ÷ yardstick: {slower:.1f} (at most 8)")
    print(f"memory on ten times the cells: {growth:.2f} times (at most 1.5)")
    return faster < 100 or slower > 8 or growth > 1.5


if __name__ == "__main__":
    sys.exit(main())
