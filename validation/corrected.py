"""Bias and coverage of the corrected estimate θ̃, at fixed pairs and at a chosen one."""

from functools import partial

import numpy as np
import xarray as xr

from climext import simulate
from climext._analyses.study import ADDED_TO_CHOSEN_K
from validation._experiment import (
    SEED,
    SUMMERS,
    Table,
    covers,
    mean,
    percent,
    replicate,
    root_mean_square,
    show,
)

PAIRS = ((0.95, 1), (0.95, 12), (0.97, 4), (0.99, 4))
THETAS = {"white noise": 1.0} | {f"max-AR, θ = {theta}": theta for theta in (0.25, 0.5, 0.75, 0.9)}
PROCESSES = {name: partial(simulate.max_ar, theta=theta) for name, theta in THETAS.items()}
OTHERS = {
    "Cauchy AR(1)": simulate.ar1,
    "Pareto AR(2)": simulate.ar2,
    "logistic chain": simulate.logistic_chain,
}


def fixed_pairs(replications: int = 4000) -> Table:
    def analyse(series: xr.DataArray) -> xr.Dataset:
        grid = {"q": sorted({q for q, _ in PAIRS}), "k": sorted({k for _, k in PAIRS})}
        corrected = series.kgaps.fit(estimator="corrected", **grid)
        return corrected.assign(paper=series.kgaps.fit(**grid)["theta"])

    random, rows, n = np.random.default_rng(SEED), [], int(np.sum(SUMMERS.year <= 1941))
    for name, process in PROCESSES.items():
        found = replicate(process, n, analyse, replications, random)
        fits = [found.sel(q=q, k=k) for q, k in PAIRS]
        rows += [
            [name, "mean θ̂", *(mean(fit["paper"]) for fit in fits)],
            ["", "mean θ̃", *(mean(fit["theta"]) for fit in fits)],
            ["", "coverage", *(percent(covers(fit, THETAS[name])) for fit in fits)],
        ]
    title = (
        "The two estimates, and the coverage in % of θ̃'s interval, at pairs (q, K); 41 summers, "
        f"{replications:,} replications."
    )
    return Table(title, ["process", "", *map(str, PAIRS)], rows)


def chosen_pairs(replications: int = 2000) -> Table:
    def analyse(series: xr.DataArray) -> xr.Dataset:
        choice, theta = series.kgaps.test().kgaps.select(), series.attrs["true_theta"]
        paper = series.kgaps.fit(q=choice["q"], k=choice["k"])
        fit = series.kgaps.fit(
            q=choice["q"], k=choice["k"] + ADDED_TO_CHOSEN_K, estimator="corrected"
        )
        found = {
            "error": fit["theta"] - theta,
            "covered": covers(fit, theta),
            "paper": covers(paper, theta),
        }
        return xr.Dataset({name: own.variable for name, own in found.items()})

    random, rows = np.random.default_rng(SEED), []
    for name, process in (PROCESSES | OTHERS).items():
        found = replicate(process, 8000, analyse, replications, random)
        errors = (mean(found["error"]), root_mean_square(found["error"]))
        rows.append([name, *errors, percent(found["covered"]), percent(found["paper"])])
    title = (
        f"θ̃ at the chosen threshold and the chosen K + {ADDED_TO_CHOSEN_K}, with coverages in %; "
        f"series of 8,000 values, {replications:,} replications."
    )
    return Table(title, ["process", "bias", "RMSE", "coverage", "coverage of θ̂"], rows)


def block_maxima(replications: int = 2000) -> Table:
    methods, blocks = ("northrop", "berghaus"), [30, 100]

    def analyse(series: xr.DataArray) -> xr.Dataset:
        fits = [series.pot.extremal_index(method, block=blocks) for method in methods]
        return xr.concat(fits, xr.Variable("method", list(methods)))

    random, rows = np.random.default_rng(SEED), []
    for name, process in PROCESSES.items():
        found = replicate(process, 8000, analyse, replications, random)
        covered = covers(found, THETAS[name])
        shares = [percent(covered.loc[{"method": m, "block": b}]) for m in methods for b in blocks]
        rows.append([name, *shares])
    title = f"Coverage in %, on series of 8,000 values; {replications:,} replications."
    return Table(title, ["process", *(f'`"{m}"`, b = {b}' for m in methods for b in blocks)], rows)


if __name__ == "__main__":
    show([fixed_pairs(), chosen_pairs(), block_maxima()])
