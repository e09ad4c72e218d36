"""What whole degrees do to a Pareto fit, with and without the allowance for them."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.stats import genpareto

from validation._experiment import SEED, Table, covers, mean, percent, replicate, run

_N, _SHARE, _PERIOD = 5000, 0.04, 5000 * 2  # values, those in the tail, and steps in "100 years"


def _values(n: int, *, shape: float, scale: float, replications: int, seed: int) -> xr.DataArray:
    """Simulate Pareto peaks above 0.5, far enough apart to be separate events."""
    random = np.random.default_rng(seed)
    values = -random.uniform(0, 10, (replications, n))
    tail = genpareto(shape, scale=scale).rvs((replications, n // 5), random_state=random)
    values[:, ::5] = np.where(random.random(tail.shape) < 5 * _SHARE, tail, values[:, ::5])
    # Beside so flat a bulk, a rare true peak would pass for a faulty value.
    return xr.DataArray(values + 0.5, dims=("replication", "time"), attrs={"keep_flagged": "yes"})


def _fits(da: xr.DataArray, truth: float) -> xr.Dataset:
    """Fit the exact values, then the rounded ones as if exact, then those as rounded."""
    fits = [
        da.pot.fit(threshold=0.5, k=1),
        da.round().pot.fit(threshold=0, k=1, rounding=None),
        da.round().pot.fit(threshold=0, k=1),
    ]
    covered = [covers(fit.pot.return_level(_PERIOD), truth) for fit in fits]
    found = {"shape": [fit["shape"] for fit in fits], "covered": covered}
    return xr.Dataset(
        {name: (("fit", "replication"), np.array(rows)) for name, rows in found.items()}
    )


def table(replications: int = 4000) -> Table:
    """Tabulate the mean shape, and the coverage of the 100-year level's interval."""
    random, rows = np.random.default_rng(SEED), []
    for shape, scale in ((-0.2, 1.5), (-0.2, 3), (0, 1.5), (0.2, 1.5)):
        truth = 0.5 + genpareto(shape, scale=scale).isf(1 / (_PERIOD * _SHARE))
        process = partial(_values, shape=shape, scale=scale)
        found = replicate(process, _N, partial(_fits, truth=truth), replications, random)
        rows.append([shape, scale, *map(mean, found["shape"]), *map(percent, found["covered"])])
    kinds = ["exact", "rounded, `None`", 'rounded, `"auto"`']
    largest = np.max([abs(allowed.value - exact.value) for _, _, exact, _, allowed, *_ in rows])
    return Table(
        f"About 200 peaks in 50 years, in steps of 1; {replications:,} replications.",
        ["ξ", "σ", *(f"{what}: {kind}" for what in ("mean ξ̂", "coverage") for kind in kinds)],
        rows,
        {"with the allowance, rounding moves the shape by under 0.03": largest < 0.03},
    )


TABLES = (table,)

if __name__ == "__main__":
    run(TABLES)
