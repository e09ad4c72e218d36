# %% [markdown]
# # Do extreme summer nights at Neuchâtel cluster as they used to?
#
# This redoes section 4.1 of Süveges and Davison (2010), *Model misspecification in peaks over
# threshold analysis*, Annals of Applied Statistics 4(1), 203–221, doi:10.1214/09-AOAS292, and ends
# by setting the results beside the paper's.
#
# Two things stand in the way of an exact match. The paper used a homogenised series, and this is
# the series as measured. And the paper does not say whether its extremes are the coldest nights or
# the warmest, so we look at both tails. Every setting is the paper's: its χ² p-values, its
# estimate of θ, and its one threshold for the whole record. climext's defaults differ in all three.
#
# Run it with `python recipes/neuchatel.py`, or open it as a notebook. Figures go to the folder
# named by `CLIMEXT_OUTPUT`, by default `output/neuchatel`. The data are MeteoSwiss's (CC BY 4.0).

# %%
import os
import textwrap
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import find_peaks
from scipy.stats import chi2

import climext

OUTPUT = Path(os.environ.get("CLIMEXT_OUTPUT") or "output/neuchatel")
TAILS = {"lower": "Coldest summer nights", "upper": "Warmest summer nights"}
CRITICAL = chi2.ppf(0.95, df=1)

# What the paper found.
PAPER_Q, PAPER_K = 0.99, 4
RIDGE_Q, RIDGE_START, RIDGE_END = 0.98, 1935, 1970

tmin = climext.open_dataarray("neuchatel").sel(time=slice("1901-01-01", "2006-05-31"))
print(f"{int(tmin.count())} daily minima, {int(tmin.isnull().sum())} missing")


def save(figure, name):
    """Save a figure with the credit for its data."""
    credit = f"Data: {tmin.attrs['credit']} ({tmin.attrs['license']})"
    # Just under the figure, where it covers nothing; the tight box takes it in.
    figure.text(1, 0, credit, ha="right", va="top", fontsize="small", color="0.35")
    OUTPUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUTPUT / f"{name}.png", dpi=100, bbox_inches="tight")


# %% [markdown]
# ## Take out the seasons and the warming
#
# A fixed threshold means little in a series whose level drifts. We centre each day on the median
# for its date and divide by the median absolute deviation. What is left still rises, most steeply
# in the 1940s and the 1980s (the paper's Fig. 4), so a ten-year moving median and deviation come
# out too. Both steps use the whole year; the summers are picked afterwards.

# %%
daily, median = tmin.robust.deseasonalize().robust.plot.trend()
save(median.figure, "trend")
anomalies = tmin.robust.anomalies()

# %% [markdown]
# ## Does the model hold?
#
# Exceedances up to K days apart count as one cluster. If the threshold and K are well chosen, the
# times between clusters are exponential, and the statistic T is roughly χ² with one degree of
# freedom: above 3.84 it rejects the model at the 5 % level. We compute T for 10 thresholds and 12
# values of K, on the 41 summers around each year. The windows overlap, so the false discovery rate
# (FDR) across them is held by the procedure of Benjamini and Yekutieli.
#
# The surfaces are the paper's Fig. 6, and the heat maps show the same numbers with the pair that
# `select` picks. Look for a ridge along K in the middle of the century.

# %%
tests = {
    tail: anomalies.kgaps.sliding_test(season="JJA", tail=tail, null="chi2").kgaps.fdr()
    for tail in TAILS
}
for tail, test in tests.items():
    save(test.kgaps.plot.surface()[0].figure, f"surfaces_{tail}")
    save(test.kgaps.plot.heatmap(choice=test.kgaps.select())[0].figure, f"heatmaps_{tail}")

# %% [markdown]
# The classical way to choose a threshold is to look for stable generalized Pareto fits. These are
# the three windows of the paper's Fig. 5, for the cold nights.

# %%
windows = {"window": 41, "years": [1925, 1955, 1985]}
stability = anomalies.pot.stability(season="JJA", tail="lower", q=tests["lower"].q[:-1], **windows)
save(stability.pot.plot.stability()[0].figure, "stability_lower")

# %% [markdown]
# ## Has the clustering changed?
#
# The extremal index θ is one over the mean size of a cluster: at 1 extreme nights come alone, at
# 0.5 in pairs on average. We smooth its K-gaps estimate over the years at the paper's choice, the
# 0.99 quantile and K = 4. Beside it go two estimators that need no K, in sliding windows, with thin
# lines for their bootstrap limits (the paper's Fig. 7).


# %%
def other_estimate(method, tail):
    """Return θ in sliding windows, by an estimator that needs no K."""
    with warnings.catch_warnings():
        # Least squares cycles in a few windows. They are counted below instead.
        warnings.filterwarnings("ignore", ".*did not converge", climext.DataWarning)
        return anomalies.pot.extremal_index(
            method, q=PAPER_Q, window=41, season="JJA", tail=tail, seed=1
        )


curves, papers = {}, {"estimator": "mle", "thresholds": "record"}
for tail in TAILS:
    curves[tail] = anomalies.kgaps.smooth(q=PAPER_Q, k=PAPER_K, season="JJA", tail=tail, **papers)
    intervals, least_squares = other_estimate("intervals", tail), other_estimate("iwls", tail)
    lines = curves[tail].kgaps.plot.curve(compare=[intervals, least_squares])
    save(lines[0].figure, f"theta_{tail}")
    flagged = int((least_squares.status != 0).sum())
    print(f"{tail} tail: least squares is flagged in {flagged} of {intervals.year.size} windows")

# %% [markdown]
# ## The century at a glance
#
# Above, where and when the model fails at K = 4. Below, θ at the 0.99 quantile. The paper's θ̂ is
# biased low, because unrelated cold nights sometimes fall within four days, and its band shrinks to
# nothing at θ = 1. climext's default, θ̃, has neither fault, and its threshold follows the summers
# as they warm.
#
# The windows are cut short in the first and last twenty years, so the ends of each
# curve rest on few nights.

# %%
figure, axes = plt.subplots(2, 2, figsize=(12, 6.6), sharex=True, layout="constrained")
figure.suptitle("Neuchâtel: anomalies of the daily minimum temperature, June to August")
for (above, below), (tail, name) in zip(axes.T, TAILS.items(), strict=True):
    tests[tail].kgaps.plot.history(k=PAPER_K, ax=above)
    pair_and_season = {"q": PAPER_Q, "k": PAPER_K, "season": "JJA", "tail": tail}
    corrected = anomalies.kgaps.smooth(**pair_and_season)
    paper = anomalies.kgaps.smooth(**pair_and_season, **papers, interval=None)
    corrected.kgaps.plot.curve(compare=paper.assign_attrs(method="the paper's θ̂"), ax=below)
    above.title.set_text(f"{name}: test of the model at K = {PAPER_K}")
    below.title.set_text(f"{name}: θ at q = {PAPER_Q}, K = {PAPER_K}")
    above.set_xlabel("")
save(figure, "neuchatel")

# %% [markdown]
# ## What reproduces
#
# Each of the paper's claims becomes a check, which returns whether it holds and the evidence.
#
# - A *ridge* is a run of windows in which T exceeds 3.84 for every K. It counts if it covers at
#   least half of the paper's period.
# - A *dip* is a low of the smoothed θ with a rise of at least 0.03 on both sides, and *recent*
#   means the last twenty years. This describes the curve; it is no test of significance.


# %%
def spans(years):
    """Return years as text, with runs joined: '1933, 1937–1962'."""
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def pair(result):
    """Return the quantile and K as text."""
    return f"({float(result.q):g}, K = {int(result.k)})"


def ridge(tail):
    fails = (tests[tail].statistic.sel(q=RIDGE_Q) > CRITICAL).all("k")
    years = fails.year[fails].to_numpy()
    when = spans(years) if years.size else "no window"
    holds = fails.sel(year=slice(RIDGE_START, RIDGE_END)).mean() >= 0.5
    return holds, f"T > {CRITICAL:.2f} for every K at {RIDGE_Q} in {when}"


def high_threshold_holds(tail):
    statistic = tests[tail].statistic.sel(q=PAPER_Q)
    rejected = int((statistic > CRITICAL).any("k").sum())
    evidence = f"{rejected} of {statistic.year.size} windows rejected at {PAPER_Q} for any K"
    holds = statistic.sel(k=PAPER_K).max() <= CRITICAL
    return holds, f"{evidence}; largest T {float(statistic.max()):.2f}"


def dips(tail):
    theta = curves[tail].theta
    lows = theta.isel(year=find_peaks(-theta.to_numpy(), prominence=0.03)[0])
    in_1950s, is_recent = (lows.year // 10 == 195).any(), (lows.year > theta.year.max() - 20).any()
    found = " and ".join(f"{int(low.year)} ({float(low):.2f})" for low in lows)
    evidence = f"dips in {found or 'no year'}" + ("" if is_recent else "; no recent dip")
    return in_1950s and is_recent, evidence


def ridge_survives_fdr(tail):
    adjusted = tests[tail].p_adjusted
    smallest = adjusted.isel(adjusted.argmin(...))
    return tests[tail].rejected.sel(q=RIDGE_Q).all("k").any(), (
        f"smallest adjusted p {float(smallest):.2f}, at q = {float(smallest.q):g}; "
        f"{float(adjusted.sel(q=RIDGE_Q).min()):.2f} at {RIDGE_Q}"
    )


def closest_to_zero(tail):
    closest, default = tests[tail].kgaps.select(rule="closest"), tests[tail].kgaps.select()
    holds = (float(closest.q), int(closest.k)) == (PAPER_Q, PAPER_K)
    return holds, f"{pair(closest)}; the default rule picks {pair(default)}"


CLAIMS = {
    ridge: f"Misspecified {RIDGE_START}–{RIDGE_END} near the 0.97 and {RIDGE_Q} quantiles, all K",
    high_threshold_holds: f"({PAPER_Q}, K = {PAPER_K}) is well specified all century",
    dips: "θ dips in the 1950s and in recent years",
    ridge_survives_fdr: "The ridge survives Benjamini–Yekutieli",
    closest_to_zero: f"({PAPER_Q}, K = {PAPER_K}) has T closest to zero",
}
findings = {check.__name__: {tail: check(tail) for tail in TAILS} for check in CLAIMS}

for check, claim in CLAIMS.items():
    print(f"\nThe paper: {claim}")
    for tail, (holds, evidence) in findings[check.__name__].items():
        print(f"  {tail} tail  {'reproduced' if holds else 'NOT reproduced':14}  {evidence}")

# %% [markdown]
# ## How far to trust this
#
# With fewer than about 80 exceedances the test has little power, so a threshold can pass merely
# because it is high. And a dip in θ should be weighed against the width of its band.

# %%
most = max(int(test.n_exceedances.sel(q=PAPER_Q).max()) for test in tests.values())
fewest = min(int(curve.n_exceedances.min()) for curve in curves.values())
width = np.median([curve.upper - curve.lower for curve in curves.values()])
caveat = (
    f"At {PAPER_Q} no window of the test holds more than {most} exceedances. The smoothed θ rests "
    f"on as few as {fewest}, and its 95 % band is typically {width:.2f} wide."
)
print(f"\n{textwrap.fill(caveat, 96)}\n\nFigures are in {OUTPUT}")
