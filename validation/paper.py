"""Whether the three recipes that redo the paper's simulations find what the manual reports.

The paper is Süveges and Davison (2010), sections 2.3 and 3. The recipes print the evidence.
"""

import contextlib
import io
import os
import runpy
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt

from validation._experiment import Table, run

RECIPES = Path(__file__).parents[1] / "recipes"

# Whether each of the paper's claims reproduces. That the AR(2) needs K = 6 is left out: at K = 5 it
# holds at just half of the thresholds, so chance decides.
VERDICTS = {
    "theta_is_recovered": True,
    "ar1_fails_low": False,
    "ar2_is_overestimated": True,
    "markov_passes": False,
    "markov_improves": True,
    "moderate_memory_fails": False,
    "strong_memory_fails": False,
    "rejection_grows": False,
    "length_restores_power": True,
}


def simulated_examples(names: dict) -> dict[str, bool]:
    """Judge what the test sees in known processes. `names` are the recipe's variables."""
    theta, rejected = names["theta"], names["rejected"]
    truths = [("AR(1)", 1, 0.3), ("AR(2)", 6, 0.265), ("Markov", 5, 0.33)]
    errors = [abs(theta[name].sel(q=[0.95, 0.98], k=k) - true).max() for name, k, true in truths]
    ar1, ar2, markov = (rejected[name].sel(q=0.95) for name, _, _ in truths)
    overall = {d: share.mean() for d, share in names["by_memory"].items()}
    lowest = {d: share.sel(q=0.95, k=1) for d, share in names["by_memory"].items()}
    verdicts = {check: bool(names["findings"][check][0]) for check in VERDICTS}
    return {
        "θ̂ is within 0.03 of the truth at the paper's K": max(errors) < 0.03,
        "the AR(2) is rejected for K up to 5": ar2.sel(k=slice(1, 5)).min() > 0.75,
        "the AR(2) passes at K = 6": ar2.sel(k=6) < 0.1,
        "the AR(1) passes at K = 1": ar1.sel(k=1) < 0.1,
        "the Markov chain is often rejected at K = 1": markov.sel(k=1) > 0.3,
        "rejections grow with d up to 0.3": overall[0] < overall[0.1] < overall[0.2] < overall[0.3],
        "towards d = 0.5 the test loses power": lowest[0] + 0.25
        < lowest[0.49]
        < lowest[0.3] - 0.25,
        "the verdicts on the paper's claims are the manual's": verdicts == VERDICTS,
    }


def estimators(names: dict) -> dict[str, bool]:
    """Judge the errors of the estimators of θ."""
    errors = names["errors"]
    short, long = errors.sel(n=2000), errors.sel(n=30_000)
    kgaps, intervals = (errors.rmse.sel(estimator=name) for name in ("kgaps", "intervals"))
    bias = abs(long.bias.sel(process="AR(2)", q=[0.98, 0.99])).mean("q")
    return {
        "every estimator errs less on longer series": (long.rmse < short.rmse).all(),
        "on those, K-gaps errs by under 0.05": kgaps.sel(n=30_000).max() < 0.05,
        "and its bias is under a tenth": abs(long.bias.sel(estimator="kgaps")).max() < 0.1,
        "K-gaps always errs less than the intervals estimator": (kgaps < intervals).all(),
        "least squares is less biased on the AR(2) at high thresholds": (
            bias.sel(estimator="iwls") < bias.sel(estimator="kgaps")
        ),
    }


def null_distribution(names: dict) -> dict[str, bool]:
    """Judge the size of the 5 % test, as a mean over the processes and thresholds."""
    size = names["size"].sel(level=0.05).mean(["process", "q"])
    chi2, simulated = size.sel(null="chi2"), size.sel(null="simulated")
    gain = simulated - chi2
    return {
        "at least 98 % of the series have a T": names["p"].notnull().mean("replication").min()
        >= 0.98,
        "χ²₁ is conservative up to N = 80": chi2.sel(N=[20, 40, 80]).max() < 0.04,
        "χ²₁ is good at N = 400": 0.025 < chi2.sel(N=400) < 0.075,
        "χ²₁ is not good at every N from 80": not names["findings"]["good_from_80"][0],
        "the simulated null is never too liberal": simulated.max() < 0.07,
        "it rejects more than χ²₁ at N = 40, and less at 400": gain.sel(N=40) > 0 > gain.sel(N=400),
    }


CLAIMS = {judge.__name__: judge for judge in (simulated_examples, estimators, null_distribution)}


def run_recipe(name: str, folder: str | Path, replications: int | None = None) -> dict:
    """Run a recipe with its figures going to `folder`, and return its variables."""
    settings = {"CLIMEXT_OUTPUT": str(folder), "CLIMEXT_REPLICATIONS": str(replications or "")}
    with mock.patch.dict(os.environ, settings):
        names = runpy.run_path(str(RECIPES / f"{name}.py"))
    plt.close("all")
    return names


def findings(name: str, replications: int | None = None) -> Table:
    """Tabulate the claims that rest on one recipe."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        names = run_recipe(name, folder, replications)
    claims = CLAIMS[name](names)
    rows = [[claim, "yes" if holds else "no"] for claim, holds in claims.items()]
    title = f"recipes/{name}.py, on {names['REPLICATIONS']:,} series."
    return Table(title, ["claim", "holds"], rows, claims)


TABLES = tuple(partial(findings, name) for name in CLAIMS)

if __name__ == "__main__":
    run(TABLES)
