# %% [markdown]
# # What does the test see in processes that we know?
#
# This redoes Figs. 1 and 3 of Süveges and Davison (2010), *Model misspecification in peaks over
# threshold analysis*, Annals of Applied Statistics 4(1), 203–221, doi:10.1214/09-AOAS292. The paper
# draws one series of each process. So do we, but T varies a lot from one series to the next, so
# the paper's claims are judged on many.
#
# Run it with `python recipes/simulated_examples.py`, or open it as a notebook.
# `CLIMEXT_REPLICATIONS` sets the number of series, by default 1,000. Figures go to the folder named
# by `CLIMEXT_OUTPUT`, by default `output/simulated_examples`.

# %%
import itertools
import os
import warnings
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.stats import chi2
from statsmodels.tsa.stattools import acf

import climext
from climext import simulate

OUTPUT = Path(os.environ.get("CLIMEXT_OUTPUT") or "output/simulated_examples")
REPLICATIONS = int(os.environ.get("CLIMEXT_REPLICATIONS") or 1000)
LENGTH = 8000
CRITICAL = chi2.ppf(0.95, df=1)

SHORT_MEMORY = {"AR(1)": simulate.ar1, "AR(2)": simulate.ar2, "Markov": simulate.logistic_chain}
LONG_MEMORY = {f"d = {d}": partial(simulate.arfima, d=d) for d in (0, 0.3, 0.49)}
PAPER_K = {"AR(1)": 1, "AR(2)": 6, "Markov": 5}


def save(figure, name):
    """Save a figure in the output folder."""
    OUTPUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUTPUT / f"{name}.png", dpi=100)


# %% [markdown]
# ## Simulate and test
#
# The three short-memory processes are a Cauchy AR(1), a Pareto AR(2) and a logistic Markov chain.
# The others are Gaussian ARFIMA(1, d, 0), whose memory lengthens with d. `replication` is a
# dimension like any other, so one call tests all series at 10 thresholds and 12 values of K.
#
# The paper gives θ = 0.25 for the AR(2). With tail index 2, a large shock makes a cluster in the
# shape of the impulse response ψ, so θ is max ψ² / Σψ² over the positive ψ. That is 0.265, which is
# what we use.


# %%
def run_test(series):
    """Test every series at the default thresholds and K."""
    with warnings.catch_warnings():
        # Very rare, at the highest thresholds. Such a series has no T and counts as not rejected.
        warnings.filterwarnings("ignore", ".*form one cluster", climext.DataWarning)
        return series.kgaps.test(null="chi2")  # as in the paper


def longest_gap(series):
    """Return the median of the longest wait for an exceedance of the 0.95 quantile, in steps."""
    times = (np.flatnonzero(row > np.quantile(row, 0.95)) for row in series.to_numpy())
    return np.median([np.diff(row).max() for row in times])


examples, tests, longest_gaps, seeds = {}, {}, {}, itertools.count()
for name, process in (SHORT_MEMORY | LONG_MEMORY).items():
    series = process(LENGTH, replications=REPLICATIONS, seed=next(seeds))
    examples[name] = series.isel(replication=0).copy()
    tests[name], longest_gaps[name] = run_test(series), longest_gap(series)

truth = {name: example.attrs["true_theta"] for name, example in examples.items()}
theta = {name: test.theta.mean("replication") for name, test in tests.items()}
rejected = {name: (test.statistic > CRITICAL).mean("replication") for name, test in tests.items()}

# %% [markdown]
# ## One series of each
#
# These are the first replications, however they came out. For the short-memory processes the top
# row shows the steps around one extreme. Cauchy and Pareto noise of these kinds has no variance, so
# the autocorrelation of the two autoregressions describes the sample only.


# %%
def draw_series(ax, example, steps):
    """Draw `steps` values around one extreme, with two thresholds."""
    shown = example
    if steps < example.size:
        middle = int(np.argsort(example.to_numpy())[-example.size // 400])
        start = np.clip(middle - steps // 2, 0, example.size - steps)
        shown = example[start : start + steps]
    ax.plot(shown.time, shown, color="#0072B2", linewidth=1 if steps < 1000 else 0.3)
    for q, style in {0.95: "--", 0.99: ":"}.items():
        ax.axhline(example.quantile(q), color="black", linestyle=style, label=f"{q} quantile")
    ax.set(xlabel="time")


def draw_surface(ax, name, variable, *, with_colorbar):
    """Draw T or θ̂ of the first series over threshold and K."""
    tests[name].isel(replication=0).kgaps.plot.surface(variable=variable, ax=ax)
    if not with_colorbar:
        ax.figure.axes[-1].set_visible(False)
    handles = ax.get_legend().legend_handles
    if variable == "theta":
        q, k = tests[name].q[[0, -1, -1, 0, 0]], tests[name].k[[0, 0, -1, -1, 0]]
        label = f"true θ = {truth[name]:.3g}"
        handles += ax.plot(q, k, truth[name], "-.", color="#D55E00", label=label, zorder=3)
    ax.set_title("")
    ax.set_box_aspect((4, 4, 3), zoom=0.88)
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 1.02), ncols=2).set(
        frame_on=False
    )


def draw_examples(names, title, steps, lags):
    """Return a figure with a column for each process: series, autocorrelation, T and θ̂."""
    figure = plt.figure(figsize=(13, 12.5), layout="constrained")
    figure.suptitle(f"{title}: one series of {LENGTH:,} steps each")
    top, middle, bottom = figure.subfigures(3, height_ratios=(1.15, 1, 1))
    lines = top.subplots(2, 3)
    for name, above, below in zip(names, *lines, strict=True):
        draw_series(above, examples[name], steps)
        above.set_title(name)
        below.bar(range(lags + 1), acf(examples[name], nlags=lags), color="#0072B2")
        below.set(xlabel="lag", ylim=(-1 if name in SHORT_MEMORY else -0.1, 1))
    lines[0, 0].set_ylabel("value")
    lines[1, 0].set_ylabel("autocorrelation")
    top.legend(*above.get_legend_handles_labels(), loc="outside upper right", ncols=2)
    for row, variable in ((middle, "statistic"), (bottom, "theta")):
        for name, ax in zip(
            names, row.subplots(1, 3, subplot_kw={"projection": "3d"}), strict=True
        ):
            draw_surface(ax, name, variable, with_colorbar=name == names[-1])
    return figure


save(draw_examples(list(SHORT_MEMORY), "Short memory", steps=160, lags=30), "short_memory")
save(draw_examples(list(LONG_MEMORY), "ARFIMA(1, d, 0)", steps=LENGTH, lags=50), "long_memory")

# %% [markdown]
# ## All the series
#
# How often T exceeds 3.84. Where the model holds, that should be about 5 % of the time.

# %%
figure, axes = plt.subplots(2, 3, figsize=(13, 7), sharex=True, sharey=True, layout="constrained")
figure.suptitle(f"Percent of {REPLICATIONS:,} series that are rejected at the 5 % level")
for ax, (name, share) in zip(axes.flat, rejected.items(), strict=True):
    percent = 100 * share.transpose("q", "k")
    ax.pcolormesh(percent.k, percent.q, percent, cmap="YlOrBr", vmin=0, vmax=100)
    for (row, column), value in np.ndenumerate(percent):
        look = {"ha": "center", "va": "center", "color": "white" if value > 60 else "black"}
        ax.text(percent.k[column], percent.q[row], f"{value:.0f}", fontsize="small", **look)
    ax.set(title=name, xticks=percent.k, yticks=percent.q, xlabel="K", ylabel="threshold quantile")
    ax.label_outer()
save(figure, "rejections")

# %% [markdown]
# ## What reproduces
#
# Each claim becomes a check, which returns whether it holds and the evidence. A pair of threshold
# and K is *misspecified* if most series are rejected there, and *passes* if at most 10 % are.

# %%
MOST, FEW = 0.5, 0.1


def arfima_rejections(n, d):
    """Return the share of new ARFIMA series of length `n` that are rejected at each pair."""
    series = simulate.arfima(n, d=d, replications=REPLICATIONS, seed=next(seeds))
    return (run_test(series).statistic > CRITICAL).mean("replication")


# The paper's three values of d, and some between them.
by_memory = {
    d: rejected[f"d = {d}"] if f"d = {d}" in rejected else arfima_rejections(LENGTH, d)
    for d in (0, 0.1, 0.2, 0.3, 0.4, 0.49)
}


def span(shares):
    """Return the range of the shares as text."""
    return f"{100 * float(shares.min()):.0f}–{100 * float(shares.max()):.0f} %"


def at(shares, **where):
    """Return the mean of the selected shares as text."""
    return f"{100 * float(shares.sel(where).mean()):.0f} %"


def theta_is_recovered():
    means = {name: float(theta[name].sel(q=0.98, k=k)) for name, k in PAPER_K.items()}
    found = ", ".join(f"{name} {mean:.3f} (true {truth[name]:.3g})" for name, mean in means.items())
    return all(abs(means[name] - truth[name]) < 0.03 for name in means), f"at 0.98: {found}"


def ar1_fails_low():
    share = rejected["AR(1)"]
    evidence = f"{at(share, q=0.95, k=1)} rejected at (0.95, K = 1); {span(share)} over all pairs"
    return share.sel(q=0.95, k=1) > MOST, evidence


def ar2_needs_six():
    short, six = rejected["AR(2)"].sel(k=slice(1, 5)), rejected["AR(2)"].sel(k=6)
    thresholds = (short > MOST).sum("q")
    return (thresholds >= short.q.size / 2).all() and (six <= FEW).all(), (
        f"at 0.95, {span(short.sel(q=0.95))} rejected for K ≤ 5 and {at(six, q=0.95)} for K = 6; "
        f"of {short.q.size} thresholds, K = 1 to 5 fail at {', '.join(map(str, thresholds.values))}"
    )


def ar2_is_overestimated():
    means = theta["AR(2)"].sel(q=0.95)
    found = ", ".join(f"{float(means.sel(k=k)):.2f} at K = {k}" for k in (1, 4, 5, 6))
    return (means.sel(k=slice(1, 5)) > 1.2 * truth["AR(2)"]).all(), f"at 0.95, θ is {found}"


def markov_passes():
    share = rejected["Markov"]
    found = ", ".join(f"{span(share.sel(k=k))} at K = {k}" for k in (1, 2, 5))
    return (share.sel(k=[1, 2]) <= FEW).all(), f"rejected, by threshold: {found}"


def markov_improves():
    means = theta["Markov"].sel(q=0.98, k=[1, 2, 5])
    found = ", ".join(f"{float(mean):.3f} at K = {int(mean.k)}" for mean in means)
    return (abs(means - truth["Markov"]).diff("k") < 0).all(), f"at 0.98, θ is {found}"


def misspecified_up_to(name, q):
    share = rejected[name].sel(q=slice(None, q), k=slice(1, 7))
    return (share > MOST).all(), (
        f"{int((share > MOST).sum())} of those {share.size} pairs; {span(share.sel(q=0.95))} "
        f"rejected at 0.95 and {span(share.sel(q=q))} at {q}"
    )


def moderate_memory_fails():
    return misspecified_up_to("d = 0.3", 0.985)


def strong_memory_fails():
    return misspecified_up_to("d = 0.49", 0.995)


def rejection_grows():
    overall = [float(share.mean()) for share in by_memory.values()]
    found = ", ".join(f"{at(share)} at d = {d}" for d, share in by_memory.items())
    return (np.diff(overall) > 0).all(), f"over all pairs, {found}"


def length_restores_power():
    longer = arfima_rejections(4 * LENGTH, d=0.3)
    both = xr.concat([rejected["d = 0.3"], longer], "n").sel(q=0.995, k=1)
    return both[0] <= MOST < both[1], (
        f"at (0.995, K = 1), {at(both[0])} rejected, and {at(both[1])} with n = {4 * LENGTH:,}"
    )


CLAIMS = {
    theta_is_recovered: "θ is recovered at K = 1, 6 and 5",
    ar1_fails_low: "AR(1) is misspecified at low thresholds with small K",
    ar2_needs_six: "AR(2) is misspecified at most thresholds for K ≤ 5, and not for K = 6",
    ar2_is_overestimated: "θ of the AR(2) is much overestimated for K ≤ 5",
    markov_passes: "The Markov chain is not rejected at K = 1 and 2",
    markov_improves: "Its θ is closer to the truth at larger K",
    moderate_memory_fails: "d = 0.3 is misspecified up to the 0.985 quantile for K < 8",
    strong_memory_fails: "d = 0.49 is misspecified at all thresholds for K < 8",
    rejection_grows: "Misspecification spreads as d grows",
    length_restores_power: "d = 0.3 may pass at high thresholds only because the series is short",
}
findings = {check.__name__: check() for check in CLAIMS}

print(f"{REPLICATIONS:,} series of {LENGTH:,} steps for each process")
for check, claim in CLAIMS.items():
    holds, evidence = findings[check.__name__]
    print(f"\nThe paper: {claim}\n  {'reproduced' if holds else 'NOT reproduced':14}  {evidence}")

# %% [markdown]
# ## Passing is no proof
#
# The test sees long memory, but T does not measure it. Near d = 0.5 the exceedances gather in a few
# spells with very long gaps between them. T is scaled by a variance taken from the same gaps, so
# one that dwarfs the rest pulls T towards 1, and the test loses power.
#
# Nor does a pass mean that θ has reached its limit. For d = 0 that limit is 1, but a Gaussian
# series still clusters at any threshold that data can reach.

# %%
gaps = ", ".join(f"{longest_gaps[name]:,.0f} steps at {name}" for name in LONG_MEMORY)
print(f"\nThe longest gap at 0.95 is typically {gaps}.")

means = theta["d = 0"].sel(k=1)
print(
    f"\nd = 0 has θ = 1. At K = 1, {span(rejected['d = 0'].sel(k=1))} are rejected, yet the "
    f"estimate is {float(means[0]):.2f} at 0.95 and {float(means[-1]):.2f} at 0.995."
    f"\n\nFigures are in {OUTPUT}"
)
