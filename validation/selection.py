"""The error of θ̂ at the threshold and K that each rule picks from the default grid."""

import numpy as np
import xarray as xr

from validation._experiment import (
    PROCESSES,
    SEED,
    Table,
    covers,
    mean,
    percent,
    replicate,
    root_mean_square,
    run,
)

LENGTH = 8000
RULES = ("clusters", "closest", "fukutome")


def errors(replications: int = 2000) -> Table:
    """Tabulate the error after each rule, and the bias and coverage after the default one."""
    random, rows = np.random.default_rng(SEED), []
    for name, (process, _) in PROCESSES.items():
        found = replicate(process, LENGTH, _analyse, replications, random)
        rmse = [root_mean_square(found[rule]) for rule in RULES]
        rows.append([name, *rmse, mean(found["clusters"]), percent(found["covered"])])
    title = (
        "RMSE of the chosen θ̂, then the bias and the coverage in % after the default rule; series "
        f"of {LENGTH:,} values, {replications:,} replications."
    )
    table = Table(title, ["process", *(f'`"{rule}"`' for rule in RULES), "bias", "coverage"], rows)
    default, *others = (table.values(f'`"{rule}"`').mean() for rule in RULES)
    table.claims = {"the default rule errs least": default < min(others)}
    return table


def _analyse(series: xr.DataArray) -> xr.Dataset:
    """Return the error of each rule's θ̂, and whether the default rule's interval covers."""
    surfaces, theta = series.kgaps.test(), series.attrs["true_theta"]
    choices = {rule: surfaces.kgaps.select(rule=rule) for rule in RULES}
    fit = series.kgaps.fit(q=choices["clusters"]["q"], k=choices["clusters"]["k"], estimator="mle")
    found = {rule: choice["theta"].variable - theta for rule, choice in choices.items()}
    return xr.Dataset(found | {"covered": covers(fit, theta).variable})


TABLES = (errors,)

if __name__ == "__main__":
    run(TABLES)
