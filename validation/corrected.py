"""Bias and coverage of the corrected estimate θ̃, at fixed pairs and at a chosen one."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.special import ndtri_exp

import climext
from climext import simulate
from climext._analyses.study.analysis import ADDED_TO_CHOSEN_K
from validation._experiment import (
    SEED,
    SUMMERS,
    Table,
    covers,
    mean,
    percent,
    replicate,
    root_mean_square,
    run,
)

PAIRS = ((0.95, 1), (0.95, 12), (0.97, 4), (0.99, 4))
THETAS = {"white noise": 1.0} | {f"max-AR, θ = {theta}": theta for theta in (0.25, 0.5, 0.75, 0.9)}
PROCESSES = {name: partial(simulate.max_ar, theta=theta) for name, theta in THETAS.items()}
MONTHS = {None: range(1, 13), "JJA": (6, 7, 8), "MAM": (3, 4, 5)}
OTHERS = {
    "Cauchy AR(1)": simulate.ar1,
    "Pareto AR(2)": simulate.ar2,
    "logistic chain": simulate.logistic_chain,
}


def fixed_pairs(replications: int = 4000) -> Table:
    """Tabulate the means of θ̂ and θ̃, and the coverage of θ̃, at fixed pairs."""

    def analyse(series: xr.DataArray) -> xr.Dataset:
        grid = {"q": sorted({q for q, _ in PAIRS}), "k": sorted({k for _, k in PAIRS})}
        corrected = series.kgaps.fit(**grid)
        return corrected.assign(paper=series.kgaps.fit(estimator="mle", **grid)["theta"])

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
    covered = np.mean([share.value for row in rows[2::3] for share in row[2:]])
    claims = {"θ̃ covers at fixed pairs": 93 < covered < 99}
    return Table(title, ["process", "", *map(str, PAIRS)], rows, claims)


def chosen_pairs(replications: int = 2000) -> Table:
    """Tabulate the error and the coverage at the pair that the test chooses."""

    def analyse(series: xr.DataArray) -> xr.Dataset:
        choice, theta = series.kgaps.test().kgaps.select(), series.attrs["true_theta"]
        paper = series.kgaps.fit(q=choice["q"], k=choice["k"], estimator="mle")
        fit = series.kgaps.fit(q=choice["q"], k=choice["k"] + ADDED_TO_CHOSEN_K)
        found = {
            "error": fit["theta"] - theta,
            "covered": covers(fit, theta),
            "paper": covers(paper, theta),
        }
        return xr.Dataset({name: array.variable for name, array in found.items()})

    random, rows = np.random.default_rng(SEED), []
    for name, process in (PROCESSES | OTHERS).items():
        found = replicate(process, 8000, analyse, replications, random)
        errors = (mean(found["error"]), root_mean_square(found["error"]))
        rows.append([name, *errors, percent(found["covered"]), percent(found["paper"])])
    title = (
        f"θ̃ at the chosen threshold and the chosen K + {ADDED_TO_CHOSEN_K}, with coverages in %; "
        f"series of 8,000 values, {replications:,} replications."
    )
    table = Table(title, ["process", "bias", "RMSE", "coverage", "coverage of θ̂"], rows)
    table.claims = {
        "θ̃ covers at a chosen pair": table.values("coverage").mean() > 90,
        "θ̂ does not": table.values("coverage of θ̂").mean() < 75,
    }
    return table


def _temperatures(
    n: int, *, theta: float, added: np.ndarray, step: float = 0, **options: int
) -> xr.DataArray:
    """Simulate max-AR with standard normal margins, on top of a cycle or a warming."""
    values = ndtri_exp(-1 / simulate.max_ar(n, theta=theta, **options)) + added
    return step * np.round(values / step) if step else values


def in_a_study(replications: int = 2000) -> Table:
    """Tabulate the coverage of a study's mean over twelve pairs, and of its curve at one pair."""
    shown = {
        "record": ("record_averaged", {}),
        "middle year": ("averaged", {"year": 1953}),
        "last year": ("averaged", {"year": 2005}),
        "`smooth`, middle year": ("corrected", {"year": 1953}),
    }

    def analyse(series: xr.DataArray) -> xr.Dataset:
        study = climext.study(series.assign_coords(time=SUMMERS), anomalies=False)
        ends = ("theta", "lower", "upper")
        return study[[f"{prefix}_{end}" for prefix, _ in shown.values() for end in ends]]

    random, rows = np.random.default_rng(SEED), []
    warming = np.linspace(0, 1, len(SUMMERS)) ** 2
    cases = [(name, theta, 0) for name, theta in THETAS.items()]
    cases += [(f"θ = {t}, rounded to {step} sd", t, step) for step in (0.5, 1) for t in (0.5, 0.9)]
    for name, theta, step in cases:
        process = partial(_temperatures, theta=theta, added=warming, step=step)
        found = replicate(process, len(SUMMERS), analyse, replications, random)
        shares = [
            percent(covers(found, theta, f"{prefix}_").sel(at)) for prefix, at in shown.values()
        ]
        rows.append([name, mean(found["record_averaged_theta"] - theta), *shares])
    title = (
        "Bias of a study's θ̃, and coverage in %, on 105 summers that warm by one standard "
        f"deviation; {replications:,} replications."
    )
    table = Table(title, ["process", "bias", *shown], rows)
    table.claims = {
        f"a study covers on exact values: {name}": table.values(name)[: len(THETAS)].mean() > 90
        for name in shown
    }
    return table


def annual_cycle(replications: int = 1000) -> Table:
    """Tabulate θ̃ under an annual cycle, with the dates and without them."""
    days = xr.date_range("1961", "2020-12-31")
    wave = np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 200) / 365.25)
    cases = [(0.1, None), (0.25, None), (0.5, None), (3, None), (3, "JJA"), (3, "MAM")]

    def analyse(series: xr.DataArray, season: str | None) -> xr.Dataset:
        dated = series.assign_coords(time=days)
        undated = dated.sel(time=days.month.isin(MONTHS[season])).drop_vars("time")
        theta = undated.kgaps.fit(q=0.97, k=4)["theta"]
        return dated.kgaps.fit(q=0.97, k=4, season=season).assign(undated=theta)

    random, rows = np.random.default_rng(SEED), []
    for amplitude, season in cases:
        for theta in (0.5, 1):
            process = partial(_temperatures, theta=theta, added=amplitude * wave)
            found = replicate(
                process, len(days), partial(analyse, season=season), replications, random
            )
            given = found.dropna("replication", subset=["theta"])
            kept = (
                [mean(given["theta"]), percent(covers(given, theta))]
                if given["theta"].size
                else ["", ""]
            )
            refused = percent(found["theta"].isnull())
            rows.append([amplitude, season or "all", theta, mean(found["undated"]), refused, *kept])
    title = (
        "θ̃ at (0.97, 4), on 60 years of max-AR with a cycle whose amplitude is in standard "
        f"deviations; {replications:,} replications."
    )
    header = ["amplitude", "season", "θ", "mean without dates", "NaN, %", "mean", "coverage, %"]
    return Table(title, header, rows)


def block_maxima(replications: int = 2000) -> Table:
    """Tabulate the coverage of the two estimators from block maxima."""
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
    table = Table(title, ["process", *(f'`"{m}"`, b = {b}' for m in methods for b in blocks)], rows)
    covered = table.values('`"northrop"`, b = 100').mean()
    table.claims = {"Northrop's estimator covers": covered > 90}
    return table


TABLES = (fixed_pairs, chosen_pairs, in_a_study, annual_cycle, block_maxima)

if __name__ == "__main__":
    run(TABLES)
