"""How often the interval of `compare` holds the true difference."""

from functools import partial

import numpy as np
import xarray as xr

import climext
from climext import simulate
from validation._experiment import SEED, Table, covers, percent, replicate, run

_N, _PERIOD = 2760, 9200  # 30 summers, and 100


def _theta(da: xr.DataArray) -> xr.Dataset:
    """Return θ̃ with its interval."""
    return da.kgaps.fit(q=0.95, k=2)


def _level(da: xr.DataArray) -> xr.Dataset:
    """Return the 100-year level of the logarithms, which have an exponential tail."""
    return np.log(da).pot.fit(q=0.95, k=2).pot.return_level(_PERIOD)


def table(replications: int = 2000) -> Table:
    """Tabulate the coverage for differences in θ̃ and in a return level."""
    random, rows = np.random.default_rng(SEED), []
    for thetas in ((0.5, 0.5), (0.7, 0.4), (0.95, 0.95)):
        row = [" and ".join(map(str, thetas))]
        for analyse, truth in (
            (_theta, thetas[1] - thetas[0]),
            (_level, np.log(thetas[1] / thetas[0])),
        ):
            processes = [partial(simulate.max_ar, theta=theta) for theta in thetas]
            results = [
                replicate(process, _N, analyse, replications, random) for process in processes
            ]
            row.append(percent(covers(climext.compare(*results), truth)))
        rows.append(row)
    title = f"Coverage in %, for two max-AR series of 30 summers; {replications:,} replications."
    shares = [share for row in rows for share in row[1:]]
    claims = {
        "every interval covers 89 to 99 %": all(abs(share.value - 94) < 5 for share in shares)
    }
    return Table(title, ["θ", "difference in θ̃", "in the 100-year level"], rows, claims)


TABLES = (table,)

if __name__ == "__main__":
    run(TABLES)
