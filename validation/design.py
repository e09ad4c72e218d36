"""Whether levels come true: today's level under warming, and predictive levels at real stations.

Both need real files: GISTEMP, and two tables of yearly maxima in the folder CLIMEXT_DATA.
"""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import climext
from climext._analyses.rarity.today import LEVEL_OF_TREND
from validation._experiment import SEED, Table, covers, mean, percent, replicate, run
from validation.attribution import NOW, PERIOD, SUMMERS, Weather, temperature, truth

NETWORKS = {"US summer heat": "us_summer_maxima.csv", "Swiss summer rain": "swiss_summer_rain.csv"}
FITTED_YEARS = 30
_SLOPE = 0.7 * 3.5  # 0.7 standard deviations for each degree


def _warming(
    n: int, *, gistemp: xr.DataArray, first: int, replications: int, seed: int
) -> xr.DataArray:
    """Simulate the summers from `first` on, which warm with GISTEMP."""
    days = SUMMERS[SUMMERS.year >= first]
    values = temperature(np.random.default_rng(seed), replications * len(days) // 92)
    values = values.reshape(replications, -1) + _SLOPE * gistemp.sel(year=days.year).to_numpy()
    return xr.DataArray(values, {"time": days}, ("replication", "time"), attrs={"units": "degC"})


def _levels(da: xr.DataArray, level: float) -> xr.Dataset:
    """Return the error and the coverage of both levels, and the coverage of the headline."""
    result = climext.return_levels(da, periods=PERIOD).squeeze("period")
    found = {"has_trend": result["trend_p_value"] < LEVEL_OF_TREND}
    for name, stem in (("stationary", "return_level"), ("present", "present_return_level")):
        found[f"{name}_error"] = result[stem] - level
        found[name] = covers(result, level, f"{stem}_")
    found["leading"] = found["present"].where(found["has_trend"], found["stationary"])
    return xr.Dataset(found)


def today(replications: int = 1000, n_summers: int = 2_000_000) -> Table:
    """Tabulate the error and the coverage of the last year's level."""
    gistemp, random, rows = climext.open_covariate("gistemp"), np.random.default_rng(SEED), []
    unwarmed = truth(Weather(temperature, "shift", 0), n_summers)[False][0]
    analyse = partial(_levels, level=unwarmed + _SLOPE * float(gistemp.sel(year=NOW)))
    for first in (1901, 1965):
        process = partial(_warming, gistemp=gistemp, first=first)
        found = replicate(process, len(SUMMERS), analyse, replications, random)
        errors = [mean(found[f"{name}_error"], 2) for name in ("stationary", "present")]
        shares = [
            percent(found[name]) for name in ("stationary", "present", "has_trend", "leading")
        ]
        rows.append([f"{first}–{NOW}", *errors, *shares])
    header = ["record", "error: no trend", "error: today's", "no trend covers", "today's covers"]
    title = f"{NOW}'s {PERIOD}-year level, in °C and %; {replications:,} replications."
    table = Table(title, [*header, "trend found", "the headline covers"], rows)
    table.claims = {"today's level covers": table.values("today's covers").mean() > 85}
    return table


def held_out(replications: int = 10) -> Table:
    """Fit 30 random years of each station, and count the other years above its 100-year level."""
    random, rows = np.random.default_rng(SEED), []
    for name, file in NETWORKS.items():
        (path,) = Path(os.environ["CLIMEXT_DATA"]).rglob(file)
        maxima = xr.DataArray(pd.read_csv(path, index_col="year"), dims=("year", "station"))
        maxima = maxima.expand_dims(draw=replications).transpose(..., "year")
        rank = np.where(maxima.isnull(), 1, random.random(maxima.shape)).argsort().argsort()
        with warnings.catch_warnings(action="ignore", category=climext.DataWarning):
            fit = maxima.where(rank < FITTED_YEARS).gev.fit()
            levels = fit.gev.return_level(100, interval="posterior")
        others = maxima.where(rank >= FITTED_YEARS)
        shares = [
            100 * (others > levels[level]).sum(["draw", "year"]) / others.count(["draw", "year"])
            for level in ("return_level", "predictive_return_level")
        ]
        rows.append([name, maxima.sizes["station"], *(mean(share, 2) for share in shares)])
    title = f"Held-out years above the 100-year level, in %; {replications:,} draws a station."
    table = Table(title, ["network", "stations", "fitted", "predictive"], rows)
    passed = table.values("predictive")
    table.claims = {"the predictive level comes true": passed.min() > 0.7 and passed.max() < 1.6}
    return table


TABLES = (today, held_out)

if __name__ == "__main__":
    run(TABLES)
