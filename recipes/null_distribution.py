# %% [markdown]
# # Is T really χ² when the model holds?
#
# Süveges and Davison (2010), *Model misspecification in peaks over threshold analysis*, Annals of
# Applied Statistics 4(1), 203–221, doi:10.1214/09-AOAS292, report in section 2.3 that χ²₁ is a good
# approximation from 80 exceedances on, and conservative below. They do not show their probability
# plots. Here are ours, with the same for climext's `null="simulated"`.
#
# Run it with `python recipes/null_distribution.py`, or open it as a notebook.
# `CLIMEXT_REPLICATIONS` sets the number of series, by default 2,000. Figures go to the folder named
# by `CLIMEXT_OUTPUT`, by default `output/null_distribution`.

# %%
import itertools
import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.stats import beta, chi2

import climext
from climext import simulate

OUTPUT = Path(os.environ.get("CLIMEXT_OUTPUT") or "output/null_distribution")
REPLICATIONS = int(os.environ.get("CLIMEXT_REPLICATIONS") or 2000)
BATCH = 100  # series in memory at a time

# Each process with a K at which the model holds.
PROCESSES = {"AR(1)": (simulate.ar1, 1), "AR(2)": (simulate.ar2, 6)}
QUANTILES = (0.98, 0.995)
COUNTS = (20, 40, 80, 160, 400)
NULLS = ("chi2", "simulated")

# %% [markdown]
# ## Simulate and test
#
# The threshold is a sample quantile, so the length of a series fixes N, the number of exceedances.
# We simulate the longest series needed and test its beginnings. The paper does not name its
# thresholds; we take a usual one and a high one.


# %%
def p_values(series, k):
    """Return the p-values under both nulls, for each quantile and number of exceedances."""
    parts = []
    for q, count in itertools.product(QUANTILES, COUNTS):
        with warnings.catch_warnings():
            # These series have no T. They are counted below, and left out of the shares.
            warnings.filterwarnings("ignore", ".*form one cluster", climext.DataWarning)
            test = series.head(time=round(count / (1 - q))).kgaps.test(q=q, k=k, null="simulated")
        parts.append([chi2.sf(test.statistic, df=1), test.p_value.to_numpy()])
    coords = {"q": list(QUANTILES), "N": list(COUNTS), "null": list(NULLS)}
    values = np.reshape(parts, (*map(len, coords.values()), -1))
    return xr.DataArray(values, coords, (*coords, "replication"))


longest, seeds = round(max(COUNTS) / (1 - max(QUANTILES))), itertools.count()
batches = [min(BATCH, REPLICATIONS - start) for start in range(0, REPLICATIONS, BATCH)]
by_process = []
for name, (process, k) in PROCESSES.items():
    parts = [p_values(process(longest, replications=n, seed=next(seeds)), k) for n in batches]
    by_process.append(xr.concat(parts, "replication").expand_dims(process=[name]))
p = xr.concat(by_process, "process")

level = xr.DataArray([0.05, 0.01], {"level": [0.05, 0.01]})
size = (p < level).sum("replication") / p.count("replication")

table = (100 * size).to_series().unstack(["null", "level"], sort=False)
print(f"Percent rejected, of {REPLICATIONS:,} series\n{table.round(1).to_string()}")
print(f"\nAt most {int(p.isnull().sum('replication').max())} series of any one setting have no T.")

# %% [markdown]
# ## Probability plots
#
# The first figure sets the ordered T against the quantiles of χ²₁. The second does the same for the
# χ²₁ value that has the simulated null's p-value. Below the diagonal a test is conservative. The
# grey band holds 95 % of the points of a true χ²₁ sample, pointwise. A few points at
# N = 20 may lie above the frame: the smallest p-values are printed at the end.


# %%
def draw_probability_plot(ax, p):
    """Draw the ordered statistics against the quantiles of χ²₁, a line for each N."""
    rank = np.arange(1, REPLICATIONS + 1)
    band = chi2.ppf(beta.ppf([[0.025], [0.975]], rank, rank[::-1]), df=1)
    ax.fill_between(chi2.ppf(rank / (REPLICATIONS + 1), df=1), *band, color="0.9")
    ax.axline((0, 0), slope=1, color="black", linewidth=0.8)
    ax.axvline(chi2.isf(0.05, df=1), color="0.4", linestyle=":", label="5 % point")
    colors = plt.colormaps["viridis"](np.linspace(0.9, 0, len(COUNTS)))
    for count, color in zip(COUNTS, colors, strict=True):
        ordered = np.sort(chi2.isf(p.sel(N=count).dropna("replication"), df=1))
        expected = chi2.ppf(np.arange(1, ordered.size + 1) / (ordered.size + 1), df=1)
        ax.plot(expected, ordered, ".-", color=color, markersize=3, lw=1, label=f"N = {count}")
    ax.set(xlim=(0, 1.03 * expected[-1]), xlabel="quantile of χ²₁")
    ax.spines[["top", "right"]].set_visible(False)


OUTPUT.mkdir(parents=True, exist_ok=True)
for null, label in {"chi2": "T", "simulated": "T, calibrated by the simulated null"}.items():
    figure, axes = plt.subplots(
        2, 2, figsize=(9, 8), sharex=True, sharey=True, layout="constrained"
    )
    figure.suptitle(f"{label}: {REPLICATIONS:,} series with N exceedances each")
    for ax, (name, q) in zip(axes.flat, itertools.product(PROCESSES, QUANTILES), strict=True):
        draw_probability_plot(ax, p.sel(process=name, q=q, null=null))
        ax.set(title=f"{name}, K = {PROCESSES[name][1]}, {q} quantile", ylabel=label)
        ax.label_outer()
    ax.set_ylim(0, 1.5 * ax.get_xlim()[1])
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    figure.savefig(OUTPUT / f"{null}.png", dpi=100)

# %% [markdown]
# ## What reproduces
#
# We call a null *good* if its 5 % test rejects 3 to 7 % of the series, for both processes at both
# thresholds, and *conservative* if it rejects under 5 %.
#
# T depends on the number of clusters, not of exceedances, and with θ near 0.3 there are only about
# 24 clusters in 80 exceedances. The simulated null allows for that count. But it is made for the
# limit of high thresholds, so on these series it is an approximation too.


# %%
def judged(null, counts, low, high):
    """Return whether the 5 % test always rejects between `low` and `high`, and the evidence."""
    shares = size.sel(level=0.05, null=null, N=counts)
    found = ", ".join(
        f"{100 * float(row.min()):.1f}–{100 * float(row.max()):.1f} % at N = {int(row.N)}"
        for row in shares.transpose("N", ...)
    )
    return bool(((shares >= low) & (shares < high)).all()), found


few, many = [N for N in COUNTS if N < 80], [N for N in COUNTS if N >= 80]
CLAIMS = {
    "conservative_below_80": ("The paper: χ²₁ is conservative for N < 80", "chi2", few, 0, 0.05),
    "good_from_80": ("The paper: χ²₁ is good for N ≥ 80", "chi2", many, 0.03, 0.07),
    "simulated_good": ("The simulated null is good for N ≥ 80", "simulated", many, 0.03, 0.07),
    "simulated_safe": ("Its 5 % test is never too liberal", "simulated", list(COUNTS), 0, 0.07),
}
findings = {}
for key, (claim, *check) in CLAIMS.items():
    holds, evidence = findings[key] = judged(*check)
    print(f"\n{claim}\n  {'holds' if holds else 'does NOT hold':13}  {evidence}")

# %% [markdown]
# ## The far tail
#
# Discoveries on a map rest on its smallest p-values. The least of M valid ones is about 1 / M.
# With 20 exceedances, which may form only two to five clusters, the simulated null can give far
# smaller ones than that.

# %%
pooled = ["process", "q", "replication"]
smallest = p.min(pooled).to_pandas().to_string(float_format="{:.0e}".format)
print(f"\nSmallest p-value, where about {len(COUNTS) / p.sel(null='chi2').size:.0e} is expected")
print(f"{smallest}\n\nFigures are in {OUTPUT}")
