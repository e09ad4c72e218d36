"""How often the 95 % intervals of the paper's θ̂ hold the true θ."""

from functools import partial

import numpy as np
import xarray as xr

from climext import simulate
from validation._experiment import SEED, Table, covers, percent, replicate, run

THETAS, PAIR = (0.3, 0.5, 0.8), {"q": 0.99, "k": 1, "estimator": "mle"}
DAYS, MIDDLE = xr.date_range("1901", "2005-12-31"), 1953
WINDOWS = {90: 25, 150: 41, 300: 83}  # the years that hold about so many exceedances
FUNCTIONS = ("fit", "smooth")
VARIANCES = ("adjusted", "sandwich", "information")


def coverage(replications: int = 5000, bootstrapped: int = 2000) -> Table:
    """Tabulate the coverage. `fit` gets the exceedances named, and `smooth` about so many."""
    random, rows = np.random.default_rng(SEED), {function: [] for function in FUNCTIONS}
    normal = {variance: {"variance": variance} for variance in VARIANCES}
    bootstrap = {"bootstrap": {"interval": "bootstrap"}}
    for theta in THETAS:
        process, found = partial(simulate.max_ar, theta=theta), {}
        for kinds, size in ((normal, replications), (bootstrap, bootstrapped)):
            analyse = partial(_covered, kinds=kinds)
            found |= replicate(process, len(DAYS), analyse, size, random).data_vars
        for function in FUNCTIONS:
            for count in WINDOWS:
                shares = [percent(found[function, count, kind]) for kind in normal | bootstrap]
                rows[function].append([f"`{function}`", theta, count, *shares])
    title = (
        f"Coverage in % of 95 % intervals; {replications:,} replications, and {bootstrapped:,} "
        "for the bootstrap."
    )
    header = ["function", "θ", "exceedances", *normal, *bootstrap]
    table = Table(title, header, rows["fit"] + rows["smooth"])
    average = {name: table.values(name).mean() for name in header[3:]}
    table.claims = {
        "the adjusted interval covers": average["adjusted"] > 90,
        "the bootstrap covers": average["bootstrap"] > 85,
        "the sandwich falls short": average["adjusted"] > average["sandwich"] + 3,
    }
    return table


def _covered(series: xr.DataArray, kinds: dict[str, dict[str, str]]) -> xr.Dataset:
    """Tell for each function, count and kind of interval whether it holds the true θ."""
    dated, theta, found = series.assign_coords(time=DAYS), series.attrs["true_theta"], {}
    for kind, options in kinds.items():
        options = PAIR | options | {"seed": series.attrs["seed"] + 1}
        for count, window in WINDOWS.items():
            fit = series.isel(time=slice(round(count / (1 - PAIR["q"])))).kgaps.fit(**options)
            windows = {"window": window, "years": [MIDDLE], "thresholds": "record"}
            smooth = dated.kgaps.smooth(**windows, **options).isel(year=0)
            found["fit", count, kind] = covers(fit, theta).variable
            found["smooth", count, kind] = covers(smooth, theta).variable
    return xr.Dataset(found)


TABLES = (coverage,)

if __name__ == "__main__":
    run(TABLES)
