"""How often the posterior's intervals, and the profile's with that fallback, hold the truth.

The records are the last 40 summers of `validation.attribution`. In a pool, four series share their
year effects and half of the variance of their days, as neighbouring cells do.
"""

from functools import partial

import numpy as np
import xarray as xr

from validation._experiment import SEED, Table, covers, percent, replicate, run
from validation.attribution import (
    BEFORE,
    NOW,
    PERIOD,
    SUMMERS,
    WARMING,
    WEATHERS,
    Weather,
    records,
    truth,
    warmed,
)

YEARS, NEIGHBOURS = 40, 4
INTERVALS = ("profile", "posterior")
POOLED = "temperature, four neighbours pooled"


def neighbours(n: int, *, weather: Weather, replications: int, seed: int) -> xr.DataArray:
    """Return series that each have the weather's own distribution, and are correlated at 0.5."""
    made = records(n, weather=weather, replications=replications * (NEIGHBOURS + 1), seed=seed)
    mean = warmed(weather, np.array(24.0), WARMING.sel(year=made["time"].dt.year).to_numpy())
    noise = (made.to_numpy() - mean).reshape(replications, NEIGHBOURS + 1, n)
    values = mean + (noise[:, :1] + noise[:, 1:]) / np.sqrt(2)
    return xr.DataArray(values, {"time": SUMMERS}, ("replication", "cell", "time"))


def _covered(da: xr.DataArray, weather: Weather, known: dict) -> xr.Dataset:
    """Tell for each record, fit and interval whether the true level and ratio are held."""
    da, found = da.sel(time=slice(str(NOW - YEARS + 1), None)), []
    options = {"model": weather.model, "pool": "cell" if "cell" in da.dims else None}
    for of_maxima, accessor in ((False, da.pot), (True, da.gev)):
        fit, (level, ratio) = accessor.regress(WARMING, **options), known[of_maxima]
        for interval in INTERVALS:
            levels = fit.pot.return_level(PERIOD, year=NOW, interval=interval)
            change = fit.pot.attribution(level, year=NOW, reference_year=BEFORE, interval=interval)
            held = [covers(levels, level), covers(change, ratio, "probability_ratio_")]
            found += [covered.variable for covered in held]
    return xr.Dataset({"covered": xr.Variable.concat(found, "column")})


def coverage(replications: int = 1000, n_summers: int = 2_000_000) -> Table:
    """Tabulate the coverage of both intervals, from peaks and from maxima."""
    random, rows = np.random.default_rng(SEED), []
    for name, weather in (WEATHERS | {POOLED: WEATHERS["the same with year effects"]}).items():
        process = partial(neighbours if name == POOLED else records, weather=weather)
        analyse = partial(_covered, weather=weather, known=truth(weather, n_summers))
        found = replicate(process, len(SUMMERS), analyse, replications, random)["covered"]
        for fit, columns in (("peaks", found[:4]), ("maxima", found[4:])):
            rows.append([name, fit, *map(percent, columns)])
    columns = [f"{name}, {interval}" for interval in INTERVALS for name in ("level", "ratio")]
    title = (
        f"Coverage in % of 95 % intervals on {YEARS} summers: the last year's {PERIOD}-year level, "
        f"and its ratio against 70 years before; {replications:,} replications."
    )
    table = Table(title, ["daily series", "fit", *columns], rows)
    table.claims = {f"{name} covers": table.values(name).mean() > 90 for name in columns}
    return table


TABLES = (coverage,)

if __name__ == "__main__":
    run(TABLES)
