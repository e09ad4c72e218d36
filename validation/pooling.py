"""Coverage of a pooled θ̃, and the size of one test for a whole field."""

from functools import partial

import numpy as np
import xarray as xr

from climext import simulate
from validation import trend
from validation._experiment import SEED, SUMMERS, Table, covers, mean, percent, replicate, run

SERIES = 16
PAIR = {"q": 0.97, "k": 4, "pool": "series"}


def max_ar_field(
    n: int, *, theta: float, shared: float, replications: int, seed: int
) -> xr.DataArray:
    """Simulate max-AR cells: each is the larger of a shared process and a separate one."""
    values = simulate.max_ar(n, theta=theta, replications=replications * (SERIES + 1), seed=seed)
    values = values.to_numpy().reshape(replications, SERIES + 1, n)
    return _field(np.maximum(shared * values[:, :1], (1 - shared) * values[:, 1:]))


def gaussian_field(n: int, *, shared: float, replications: int, seed: int) -> xr.DataArray:
    """Simulate AR(1) cells with year effects, and the correlation `shared` between any two."""
    values = trend.with_year_effects(n, replications=replications * (SERIES + 1), seed=seed)
    values = values.to_numpy().reshape(replications, SERIES + 1, n)
    return _field(np.sqrt(shared) * values[:, :1] + np.sqrt(1 - shared) * values[:, 1:])


def _field(values: np.ndarray) -> xr.DataArray:
    """Label the values with their dimensions and summer dates."""
    time = {"time": SUMMERS[: values.shape[-1]]}
    return xr.DataArray(values, time, ("replication", "series", "time"))


def coverage(replications: int = 2000) -> Table:
    """Tabulate the coverage of the pooled θ̃, with and without `independent`."""

    def analyse(field: xr.DataArray) -> xr.Dataset:
        fits = [field.kgaps.fit(independent=answer, **PAIR) for answer in (False, True)]
        return xr.concat(fits, "independent")

    random, rows = np.random.default_rng(SEED), []
    for kind, shared, years in (("cells", 0.7, 41), ("members", 0, 41), ("members", 0, 10)):
        for theta in (0.25, 0.5, 0.9):
            process = partial(max_ar_field, theta=theta, shared=shared)
            found = replicate(process, 92 * years, analyse, replications, random, SERIES)
            shares = map(percent, covers(found, theta).transpose("independent", ...))
            rows.append([kind, years, theta, mean(found["theta"][0] - theta), *shares])
    title = (
        f"Coverage in % of θ̃ at (0.97, 4), pooled over {SERIES} max-AR series; the cells share "
        f"70 % of their extremes, and the members none; {replications:,} replications."
    )
    table = Table(title, ["series", "summers", "θ", "bias", "default", "`independent=True`"], rows)
    independent = table.values("`independent=True`")
    table.claims = {
        "the default interval covers": table.values("default").mean() > 91,
        "independent=True falls far short on cells": independent[:3].mean() < 75,
        "independent=True covers on members": independent[3:].mean() > 91,
    }
    return table


def field_test(replications: int = 2000) -> Table:
    """Tabulate how often the pooled test finds a trend where there is none."""
    processes = {
        "max-AR, θ = 0.5, 70 % shared": partial(max_ar_field, theta=0.5, shared=0.7),
        "max-AR, θ = 0.5, independent": partial(max_ar_field, theta=0.5, shared=0),
        "Gaussian AR(1) with year effects, correlation 0.7": partial(gaussian_field, shared=0.7),
    }

    def analyse(field: xr.DataArray) -> xr.Dataset:
        short = field.isel(time=slice(92 * 41))
        tests = [record.kgaps.overall_trend(pool="series") for record in (short, field)]
        return xr.concat(tests, "span")

    random, rows = np.random.default_rng(SEED), []
    for name, process in processes.items():
        found = replicate(process, len(SUMMERS), analyse, replications, random, SERIES)
        rows.append([name, *map(percent, found["p_value"].transpose("span", ...) < 0.05)])
    title = (
        f"Rejections in % by `overall_trend` at the 5 % level, pooled over {SERIES} cells without "
        f"a trend; {replications:,} replications."
    )
    table = Table(title, ["cells", "41 summers", "105 summers"], rows)
    table.claims = {"the pooled test keeps near its level": table.values("41 summers").mean() < 12}
    return table


TABLES = (coverage, field_test)

if __name__ == "__main__":
    run(TABLES)
