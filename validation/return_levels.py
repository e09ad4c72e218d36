"""How often the 95 % intervals of the 100-year level hold the true one.

Each record has 50 years, and a Poisson number of independent generalized Pareto peaks: the model is
right, and the rate is unknown.
"""

import warnings

import numpy as np
import xarray as xr
from scipy.stats import genpareto

import climext
from validation._experiment import Table, covers, percent, run

YEARS, PERIOD = 50, 100
STEPS_A_YEAR = 5  # only as many as the peaks need
PEAKS, SHAPES = (100, 30, 20), (-0.3, 0, 0.3)
INTERVALS = ("profile", "posterior", "delta", "bootstrap")


def records(shape: float, peaks: int, n: int) -> xr.DataArray:
    """Return `n` records with `peaks` values above zero on average."""
    random = np.random.default_rng([peaks, round(100 * (1 + shape))])
    size = (n, YEARS * STEPS_A_YEAR)
    is_peak = np.arange(size[1]) < random.poisson(peaks, (n, 1))
    excesses = genpareto.rvs(shape, size=size, random_state=random)
    return xr.DataArray(np.where(is_peak, excesses, -random.random(size)), dims=("record", "time"))


def _levels(fits: xr.Dataset, interval: str) -> xr.Dataset:
    """Return the level of each record with its limits. Only a tenth get a bootstrap."""
    steps = PERIOD * STEPS_A_YEAR
    if interval != "bootstrap":
        return fits.pot.return_level(steps, interval=interval)
    # A seed for each record, or all would share the luck of one set of resamples.
    levels = [
        fits.isel(record=[i]).pot.return_level(steps, interval=interval, n_resamples=199, seed=i)
        for i in range(max(fits.sizes["record"] // 10, 1))
    ]
    return xr.concat(levels, "record")


def coverage(replications: int = 4000) -> Table:
    """Tabulate how often each interval covers, and on which side it misses."""
    rows = []
    for peaks in PEAKS:
        for shape in SHAPES:
            truth = genpareto.isf(YEARS / (peaks * PERIOD), shape)
            # Flagged fits count like any other.
            with warnings.catch_warnings(action="ignore", category=climext.DataWarning):
                fits = records(shape, peaks, replications).pot.fit(threshold=0, k=0)
                answers = {interval: _levels(fits, interval) for interval in INTERVALS}
            for interval, levels in answers.items():
                lower, upper = levels["lower"], levels["upper"]
                missing = lower.isnull() | upper.isnull()
                outcomes = (covers(levels, truth), upper < truth, lower > truth, missing)
                rows.append([peaks, shape, interval, *map(percent, outcomes)])
    title = (
        f"The 95 % intervals of the {PERIOD}-year level, in % of {replications:,} records; the "
        "bootstrap has a tenth of them, with 199 resamples each."
    )
    header = ["mean peaks", "ξ", "interval", "cover", "too low", "too high", "lack a limit"]
    return Table(title, header, rows)


TABLES = (coverage,)

if __name__ == "__main__":
    run(TABLES)
