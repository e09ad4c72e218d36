"""What a needlessly large K costs, on max-autoregressive series that need K = 1."""

from functools import partial

import numpy as np
import xarray as xr

from climext import simulate
from validation._experiment import SEED, Table, covers, mean, percent, replicate, run

THETAS, RUN_LENGTHS, EXCEEDANCES, QUANTILES = (0.5, 0.8), (1, 4, 8, 12), 300, (0.99, 0.95)


def cost(replications: int = 2000) -> Table:
    """Tabulate the bias of θ̂ and its coverage, by K."""

    def analyse(series: xr.DataArray, q: float) -> xr.Dataset:
        return series.kgaps.fit(q=q, k=RUN_LENGTHS, estimator="mle")[["theta", "lower", "upper"]]

    random, rows = np.random.default_rng(SEED), []
    for q in QUANTILES:
        for theta in THETAS:
            process, n = partial(simulate.max_ar, theta=theta), round(EXCEEDANCES / (1 - q))
            found = replicate(process, n, partial(analyse, q=q), replications, random)
            fits = [found.sel(k=k) for k in RUN_LENGTHS]
            rows.append([q, theta, "bias", *(mean(fit["theta"] - theta) for fit in fits)])
            rows.append([q, theta, "coverage", *(percent(covers(fit, theta)) for fit in fits)])
    title = (
        f"Bias of θ̂, and coverage in % of its normal interval; {EXCEEDANCES} exceedances, "
        f"{replications:,} replications."
    )
    table = Table(title, ["quantile", "θ", "", *(f"K = {k}" for k in RUN_LENGTHS)], rows)
    short, long = table.values("K = 1"), table.values("K = 12")
    table.claims = {
        "a large K lowers θ̂": np.all(long[::2] < short[::2]),
        "at a low threshold and a large θ, its interval then hardly covers": long[-1] < 10,
    }
    return table


TABLES = (cost,)

if __name__ == "__main__":
    run(TABLES)
