"""The error of θ̂ at the threshold and K that each rule picks from the default grid."""

import numpy as np
import xarray as xr

from climext._kernels.clustering.selection import RULES
from validation._experiment import (
    PROCESSES,
    SEED,
    Table,
    covers,
    mean,
    percent,
    replicate,
    root_mean_square,
    show,
)

LENGTH = 8000


def errors(replications: int = 2000) -> Table:
    random, rows = np.random.default_rng(SEED), []
    for name, (process, _) in PROCESSES.items():
        found = replicate(process, LENGTH, _analyse, replications, random)
        rmse = [root_mean_square(found[rule]) for rule in RULES]
        rows.append([name, *rmse, mean(found["clusters"]), percent(found["covered"])])
    title = (
        "RMSE of the chosen θ̂, then the bias and the coverage in % after the default rule; series "
        f"of {LENGTH:,} values, {replications:,} replications."
    )
    return Table(title, ["process", *(f'`"{rule}"`' for rule in RULES), "bias", "coverage"], rows)


def _analyse(series: xr.DataArray) -> xr.Dataset:
    surfaces, theta = series.kgaps.test(), series.attrs["true_theta"]
    choices = {rule: surfaces.kgaps.select(rule=rule) for rule in RULES}
    fit = series.kgaps.fit(q=choices["clusters"]["q"], k=choices["clusters"]["k"], estimator="mle")
    found = {rule: choice["theta"].variable - theta for rule, choice in choices.items()}
    return xr.Dataset(found | {"covered": covers(fit, theta).variable})


if __name__ == "__main__":
    show([errors()])
