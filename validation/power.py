"""How often the information matrix test notices a run length that is too short."""

import numpy as np
import xarray as xr

from climext import simulate
from validation._experiment import SEED, Table, percent, replicate, run

EXCEEDANCES, RUN_LENGTHS, QUANTILE = (40, 80, 160, 400, 1500), (1, 3, 5, 6), 0.95


def power(replications: int = 2000) -> Table:
    """Tabulate the rejections on a process that needs K = 6."""

    def analyse(series: xr.DataArray) -> xr.Dataset:
        return series.kgaps.test(q=QUANTILE, k=RUN_LENGTHS, null="simulated")[["p_value"]]

    random, rows = np.random.default_rng(SEED), []
    for count in EXCEEDANCES:
        n = round(count / (1 - QUANTILE))
        rejected = replicate(simulate.ar2, n, analyse, replications, random)["p_value"] < 0.05
        rows.append([f"{count:,}", *(percent(rejected.sel(k=k)) for k in RUN_LENGTHS)])
    title = (
        f"Rejections in % at the 5 % level, with the simulated null: Pareto AR(2) at the "
        f"{QUANTILE} quantile; {replications:,} replications."
    )
    table = Table(title, ["exceedances", *(f"K = {k}" for k in RUN_LENGTHS)], rows)
    too_short = table.values("K = 5")
    table.claims = {
        "the power at K = 5 grows with the sample": too_short[0] < 25 < 90 < too_short[-1],
        "K = 6 is seldom rejected": table.values("K = 6").mean() < 10,
    }
    return table


TABLES = (power,)

if __name__ == "__main__":
    run(TABLES)
