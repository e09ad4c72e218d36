# %% [markdown]
# # Which estimator of θ errs least?
#
# This redoes Fig. 2 of Süveges and Davison (2010), *Model misspecification in peaks over threshold
# analysis*, Annals of Applied Statistics 4(1), 203–221, doi:10.1214/09-AOAS292, and adds the same
# for the short series that the paper simulates but does not show.
#
# Run it with `python recipes/estimators.py`, or open it as a notebook. `CLIMEXT_REPLICATIONS` sets
# the number of series, by default 1,000. Figures and the table of errors go to the folder named by
# `CLIMEXT_OUTPUT`, by default `output/estimators`.

# %%
import itertools
import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import climext
from climext import simulate

OUTPUT = Path(os.environ.get("CLIMEXT_OUTPUT") or "output/estimators")
REPLICATIONS = int(os.environ.get("CLIMEXT_REPLICATIONS") or 1000)
LENGTHS = (2000, 30_000)
QUANTILES = (0.95, 0.96, 0.97, 0.98, 0.99)

# The methods of `pot.extremal_index` to compare. The tables and figures follow this list.
ESTIMATORS = {
    "kgaps": "K-gaps",
    "intervals": "intervals",
    "iwls": "least squares",
    "dgaps": "D-gaps",
    "runs": "runs",
}

# Each process with the K that the paper chose for it.
PROCESSES = {
    "AR(1)": (simulate.ar1, 1),
    "AR(2)": (simulate.ar2, 6),
    "Markov": (simulate.logistic_chain, 5),
}

# %% [markdown]
# ## Simulate and estimate
#
# All estimators see the same series. `interval=None` skips the bootstrap, which would take nearly
# all of the time. An estimate with a flag is kept, as a user would get it, and counted: mostly it
# is least squares that cycles between two values.
#
# The true θ of the AR(2) is 0.265, from its impulse response, where the paper has 0.25. The
# difference is as large as the biases to be measured, so we report against both.


# %%
def estimate(series, method, k):
    """Return θ and its status for each series and quantile."""
    with warnings.catch_warnings():
        for counted in (".*did not converge", ".*form one cluster"):
            warnings.filterwarnings("ignore", counted, climext.DataWarning)
        result = series.pot.extremal_index(method, q=QUANTILES, k=k, interval=None)
    return result[["theta", "status"]].drop_vars("k", errors="ignore").drop_attrs()


results, true_theta = [], {}
for seed, (name, n) in enumerate(itertools.product(PROCESSES, LENGTHS)):
    process, k = PROCESSES[name]
    series = process(n, replications=REPLICATIONS, seed=seed)
    true_theta[name] = series.attrs["true_theta"]
    for method in ESTIMATORS:
        results.append(
            estimate(series, method, k).expand_dims(process=[name], n=[n], estimator=[method])
        )

estimates = xr.combine_by_coords(results).sel(process=list(PROCESSES), estimator=list(ESTIMATORS))
truth = xr.DataArray(list(true_theta.values()), {"process": list(true_theta)})


def errors_about(truth):
    """Return the root mean squared error and the median relative bias."""
    error = estimates.theta - truth
    rmse = np.sqrt((error**2).mean("replication"))
    return xr.Dataset({"rmse": rmse, "bias": (error / truth).median("replication")})


errors = errors_about(truth).assign(flagged=(estimates.status != 0).mean("replication"))
OUTPUT.mkdir(parents=True, exist_ok=True)
table = errors.to_dataframe(["n", "process", "estimator", "q"])
table.to_csv(OUTPUT / "errors.csv", float_format="%.4f")

print(f"{REPLICATIONS:,} series for each process and length")
for variable, title in {"rmse": "Root mean squared error", "bias": "Median relative bias"}.items():
    print(f"\n{title}\n{table[variable].unstack('q', sort=False).round(3).to_string()}")
print(f"\nShare flagged\n{errors.flagged.mean(['process', 'q']).to_pandas().round(3).to_string()}")

# %% [markdown]
# ## The errors against the threshold

# %%
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "black")
MARKERS = "os^Dvx"

for n in LENGTHS:
    figure, axes = plt.subplots(
        2, 3, figsize=(11, 6.4), sharex=True, sharey="row", layout="constrained"
    )
    figure.suptitle(f"Errors of the estimators of θ, over {REPLICATIONS:,} series of {n:,} steps")
    for (above, below), (name, (_, k)) in zip(axes.T, PROCESSES.items(), strict=True):
        below.axhline(0, color="0.5", linewidth=0.8)
        for at, (method, label) in enumerate(ESTIMATORS.items()):
            curve = errors.sel(process=name, n=n, estimator=method)
            look = {"color": COLORS[at], "marker": MARKERS[at], "label": label}
            above.plot(curve.q, curve.rmse, **look)
            below.plot(curve.q, 100 * curve.bias, **look)
        above.set_title(f"{name}: θ = {true_theta[name]:.3g}, K = {k}")
        below.set(xlabel="threshold quantile", xticks=QUANTILES)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(axis="y", color="0.9")
    axes[0, 0].set(ylabel="root mean squared error", ylim=(0, None))
    axes[1, 0].set(ylabel="median relative bias (%)")
    figure.legend(
        *above.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=len(ESTIMATORS),
        frameon=False,
    )
    figure.savefig(OUTPUT / f"errors_{n}.png", dpi=100)

# %% [markdown]
# ## What reproduces
#
# The paper finds that with a suitable K, K-gaps "generally" has the lower bias and the lower error.
# We take that to mean at least two thirds of the 15 combinations of process and threshold. Many
# biases are close to zero and to each other, so those counts move by one or two with the seed.


# %%
def kgaps_wins(errors, variable, rival, n):
    """Return whether K-gaps beats `rival` in two thirds of the cases, and the counts as text."""
    size = abs(errors[variable].sel(n=n))
    wins = size.sel(estimator="kgaps") < size.sel(estimator=rival)
    each = ", ".join(f"{name} {int(wins.sel(process=name).sum())}" for name in PROCESSES)
    return 3 * int(wins.sum()) >= 2 * wins.size, f"{int(wins.sum())} of {wins.size} ({each})"


papers_errors = errors_about(truth.where(truth.process != "AR(2)", 0.25))
rivals = ["intervals", "iwls"]  # the paper's
findings = {}
for variable, word in {"rmse": "error", "bias": "bias"}.items():
    print(f"\nThe paper: K-gaps generally has the lower {word}")
    for rival, n in itertools.product(rivals, LENGTHS):
        holds, evidence = findings[variable, rival, n] = kgaps_wins(errors, variable, rival, n)
        _, by_paper = kgaps_wins(papers_errors, variable, rival, n)
        print(
            f"  than {ESTIMATORS[rival]:13}  n = {n:6,}  "
            f"{'reproduced' if holds else 'NOT reproduced':14}  {evidence}; "
            f"{by_paper.partition(' (')[0]} with θ = 0.25"
        )
print(f"\nFigures are in {OUTPUT}")
