"""How often the test of the sizes rejects a true model, on exact and on rounded values."""

from functools import partial

import numpy as np
import xarray as xr
from scipy import stats

from validation._experiment import SEED, Table, percent, replicate, run

SCALE = 2.0
STEPS = (0, 0.1, 1)
_EVERY = 5  # steps between peaks


def _peaks(n: int, *, shape: float, step: float, replications: int, seed: int) -> xr.DataArray:
    """Simulate `n` Pareto peaks above −0.5, of which those that are recorded above 0 count."""
    random = np.random.default_rng(seed)
    values = np.full((replications, _EVERY * n), -5.0)
    values[:, ::_EVERY] = stats.genpareto(shape, -0.5, SCALE).rvs((replications, n), random)
    return _rounded(xr.DataArray(values, dims=("replication", "time")), step)


def _yearly(
    n: int, *, law: stats.rv_continuous, slope: float, step: float, replications: int, seed: int
) -> xr.DataArray:
    """Simulate `n` yearly values, which rise by `slope` a decade."""
    values = law.rvs((replications, n), np.random.default_rng(seed)) + slope * np.arange(n) / 10
    years = {"year": 1950 + np.arange(n)}
    return _rounded(xr.DataArray(values, years, ("replication", "year")), step)


def _rounded(da: xr.DataArray, step: float) -> xr.DataArray:
    """Round to the step, unless that is 0."""
    return step * (da / step).round() if step else da


def _cases() -> dict[str, tuple]:
    """Return each case's process, its length, and its fit."""
    cases: dict[str, tuple] = {}
    for shape, n in ((-0.2, 50), (-0.2, 250), (0.2, 250)):
        fit = partial(lambda da: da.pot.fit(threshold=0, k=1))
        cases[f"about {0.8 * n:.0f} peaks, ξ = {shape}"] = partial(_peaks, shape=shape), n, fit
    laws = {
        "GEV, ξ = −0.2": ("gev", stats.genextreme(0.2, 30, SCALE), 100, 0),
        "GEV, ξ = 0.1": ("gev", stats.genextreme(-0.1, 30, SCALE), 30, 0),
        "GEV with a trend": ("gev", stats.genextreme(0.2, 30, SCALE), 60, 0.5),
        "Gumbel": ("gumbel", stats.gumbel_r(30, SCALE), 50, 0),
        "normal with a trend": ("normal", stats.norm(30, SCALE), 50, 0.5),
        "lognormal": ("lognormal", stats.lognorm(0.2, scale=10), 50, 0),
    }
    for name, (distribution, law, n, slope) in laws.items():
        fit = partial(_fit_yearly, distribution=distribution, has_trend=bool(slope))
        cases[f"{n} years, {name}"] = partial(_yearly, law=law, slope=slope), n, fit
    return cases


def _fit_yearly(da: xr.DataArray, distribution: str, has_trend: bool) -> xr.Dataset:
    """Fit the true model."""
    if has_trend:
        return da.gev.regress("year", distribution=distribution)
    return da.gev.fit(distribution=distribution)


def size(replications: int = 1000) -> Table:
    """Tabulate the rejections at the 5 % level."""
    random, rows = np.random.default_rng(SEED), []
    for name, (process, n, fit) in _cases().items():
        tested = partial(lambda da, fit: fit(da).pot.goodness_of_fit(), fit=fit)
        found = [
            replicate(partial(process, step=h), n, tested, replications, random) for h in STEPS
        ]
        rows.append([name, *(percent(one["p_value"] < 0.05) for one in found)])
    columns = [f"steps of {step}" if step else "exact" for step in STEPS]
    title = f"Rejections in %, at a scale of {SCALE:g}; {replications:,} replications."
    table = Table(title, ["sample", *columns], rows)
    table.claims = {
        f"the size is right, {name}": abs(table.values(name) - 5).max() < 2.5 for name in columns
    }
    return table


TABLES = (size,)

if __name__ == "__main__":
    run(TABLES)
