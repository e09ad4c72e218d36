# %% [markdown]
# # Could the Venezuelan rain of December 1999 have been foreseen?
#
# This redoes section 4.2 of Süveges and Davison (2010), *Model misspecification in peaks over
# threshold analysis*, Annals of Applied Statistics 4(1), 203–221, doi:10.1214/09-AOAS292.
#
# On 15 December 1999, 410.4 mm fell at Maiquetia airport, almost three times the record of the 39
# years before. Two thresholds that both pass the test give that day return periods of centuries and
# of millions of years. We refit both, set our figures beside the paper's, and then simulate a
# mixture that misleads in the same way.
#
# Run it with `python recipes/maiquetia.py`, or open it as a notebook. Figures go to the folder
# named by `CLIMEXT_OUTPUT`, by default `output/maiquetia`. The data are J. R. Cordova's and
# M. González's, through the R package mev.

# %%
import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.stats import chi2, genpareto

import climext

OUTPUT = Path(os.environ.get("CLIMEXT_OUTPUT") or "output/maiquetia")
SEASON, K, QUANTILES, DISASTER = "DJFMA", 3, [0.97, 0.99], 410.4
CRITICAL = chi2.ppf(0.95, df=1)
BEFORE, AFTER = "to April 1999", "with December 1999"

# What the paper found: σ and its standard error, ξ and its, and the return period of the disaster.
PAPER = {
    (BEFORE, 0.97): ("14.8", "2.4", "0.27", "0.14", 600),
    (BEFORE, 0.99): ("26.6", "5.3", "-0.03", "0.14", 3e7),
    (AFTER, 0.97): ("12.6", "2.2", "0.5", "0.15", 65),
    (AFTER, 0.99): ("25.1", "5.2", "0.27", "0.15", 300),
}

rain = climext.open_dataarray("maiquetia").rename("rain")
records = {BEFORE: rain.sel(time=slice(None, "1999-04-30")), AFTER: rain}
print(f"{rain.size} days; the wettest {BEFORE} had {float(records[BEFORE].max())} mm")


def save(figure, name, credit=f"Data: {rain.attrs['credit']}"):
    """Save a figure with the credit for its data."""
    # Just under the figure, where it covers nothing; the tight box takes it in.
    figure.text(1, 0, credit, ha="right", va="top", fontsize="small", color="0.35")
    OUTPUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUTPUT / f"{name}.png", dpi=100, bbox_inches="tight")


# %% [markdown]
# ## The events
#
# We keep December to April. Wet days up to three days apart are one event, and only its peak is
# fitted: the 120, 410.4 and 290 mm of 14 to 16 December 1999 count once.

# %%
events = rain.pot.decluster(q=0.97, k=K, season=SEASON)
save(events.pot.plot.events(rain)[0].figure, "events")

# %% [markdown]
# ## Which threshold?
#
# Above a good threshold the mean excess is linear, and the modified scale and the shape are
# constant. Here they drift. Beside them goes the statistic T, which rejects a pair of threshold and
# K above 3.84 (the paper's Fig. 8).

# %%
tests = {name: record.kgaps.test(season=SEASON, null="chi2") for name, record in records.items()}
stability = records[BEFORE].pot.stability(season=SEASON)
save(stability.pot.plot.stability(test=tests[BEFORE])[0].figure, "stability")

# %% [markdown]
# ## Two thresholds, before and after
#
# The paper's return periods follow from the yearly number of exceedances. climext counts clusters
# by default, since it is their peaks that are fitted, and that makes periods longer. We print both.
# The figure is the paper's Fig. 9.

# %%
fits = {
    (name, q, rate): records[name].pot.fit(q=q, k=K, season=SEASON, rate=rate)
    for name, q in PAPER
    for rate in ("exceedances", "clusters")
}
periods = {key: fit.pot.return_period(DISASTER) for key, fit in fits.items()}

figure, axes = plt.subplots(2, 4, figsize=(18, 8.6), layout="constrained")
for (name, q), (left, right) in zip(PAPER, axes.reshape(4, 2), strict=True):
    fits[name, q, "clusters"].pot.plot.qq(ax=left)
    fits[name, q, "clusters"].pot.plot.return_levels(ax=right)
    for ax in (left, right):
        ax.title.set_text(f"{name}, q = {q}")
save(figure, "fits")


def years(period):
    """Return a return period as text."""
    return f"{float(period):.0f}" if period < 1e5 else f"{float(period):.1e}"


ROW = "{:20}{:6}{:7}{:14}{:15}{:>14}{:>13}  {}"
print(f"\nFits at K = {K}, and the return period of {DISASTER} mm in years")
print(ROW.format("", "q", "", "σ (se)", "ξ (se)", "by exceedances", "by clusters", "95 % limits"))
for (name, q), (scale, scale_se, shape, shape_se, period) in PAPER.items():
    fit, ours = fits[name, q, "clusters"], periods[name, q, "clusters"]
    theirs = f"{scale} ({scale_se})", f"{shape} ({shape_se})", years(period), "", ""
    print(ROW.format(name, str(q), "paper", *theirs).rstrip())
    here = (
        f"{float(fit.scale):.2f} ({float(fit.scale_se):.2f})",
        f"{float(fit.shape):.3f} ({float(fit.shape_se):.3f})",
        years(periods[name, q, "exceedances"].return_period),
        years(ours.return_period),
        f"{years(ours.lower)} to {years(ours.upper)}",
    )
    print(ROW.format("", "", "here", *here))

# %% [markdown]
# ## What reproduces
#
# Each of the paper's claims becomes a check, which returns whether it holds and the evidence.
#
# - An estimate counts if it rounds to what the paper prints, and a return period if it is within
#   a tenth.
# - A *ridge* is a threshold at which T is above that of both neighbours for most K.


# %%
def low_pairs_fail():
    statistic = tests[BEFORE].statistic
    low, rest = statistic.sel(q=slice(None, 0.955), k=[1, 2]), statistic.sel(q=slice(0.97, None))
    return (low > CRITICAL).all() and (rest < CRITICAL).all(), (
        f"T is at least {float(low.min()):.1f} below 0.96 at K ≤ 2, and at most "
        f"{float(rest.max()):.1f} from 0.97 up"
    )


def ridge():
    below, at, above = tests[BEFORE].statistic.sel(q=[0.975, 0.98, 0.985])
    count = int(((at > below) & (at > above)).sum())
    evidence = f"T tops both neighbours for {count} of {at.size} K, and is at most "
    return count > at.size / 2, f"{evidence}{float(at.max()):.1f}"


def both_pairs_pass():
    chosen = [test.statistic.sel(q=QUANTILES, k=K) for test in tests.values()]
    default = tests[BEFORE].kgaps.select()
    return np.max(chosen) < CRITICAL, (
        f"T is at most {np.max(chosen):.2f}; the default rule picks "
        f"({float(default.q):g}, K = {int(default.k)})"
    )


def estimates(name, q):
    fit, symbols = fits[name, q, "clusters"], {"scale": "σ", "shape": "ξ"}
    misses = [
        f"{symbol} is {float(fit[parameter]):.2f}, not {printed}"
        for (parameter, symbol), printed in zip(symbols.items(), PAPER[name, q][:4:2], strict=True)
        if round(float(fit[parameter]), len(printed.partition(".")[2])) != float(printed)
    ]
    return not misses, "; ".join(misses) or "as printed"


def return_period(name, q):
    ratio = float(periods[name, q, "exceedances"].return_period) / PAPER[name, q][-1]
    return abs(ratio - 1) < 0.1, f"{ratio:.2f} times the paper's"


findings = {
    "Low thresholds and K ≤ 2 are misspecified": low_pairs_fail(),
    "A ridge in T along 0.98": ridge(),
    "0.97 and 0.99 pass at K = 3, before and after": both_pairs_pass(),
}
for name, q in PAPER:
    findings[f"σ and ξ at {q}, {name}"] = estimates(name, q)
    findings[f"The period at {q}, {name}"] = return_period(name, q)

print()
for claim, (holds, evidence) in findings.items():
    print(f"{claim:47}{'reproduced' if holds else 'NOT reproduced':16}{evidence}")

# %% [markdown]
# The largest miss means little. So far out, the period depends on the third decimal of ξ, though
# rounding alone does not quite explain the difference. Its interval runs from a few centuries to
# infinity. The intervals of the two thresholds overlap widely: the years before 1999 say little
# about 410 mm.

# %%
high = fits[BEFORE, 0.99, "exceedances"]
shortest, longest = (
    years(high.assign(shape=shape).pot.return_period(DISASTER, interval=None).return_period)
    for shape in (-0.025, -0.035)
)
print(f"\nShapes that round to -0.03 give periods from {shortest} to {longest} years.")

# %% [markdown]
# ## How a mixture misleads
#
# The paper suggests two kinds of rain: one that is heavy but bounded (ξ = −1/2), and one that is
# mostly slight but has a long tail (ξ = 1). The first brings most of the days around the 0.99
# quantile. The second is the rarer there, but prevails lower down, and makes the disasters. We
# chose the weights and scales so that the shape drifts as at Maiquetia: an illustration, not a fit.
# Days are independent, so every exceedance is an event.

# %%
COMPONENTS = [(0.015, genpareto(-0.5, loc=10, scale=35)), (0.05, genpareto(1, scale=0.7))]
DAYS_A_YEAR, N_YEARS, N_RECORDS = 151, 39, 500

random, size = np.random.default_rng(1), (N_RECORDS, N_YEARS * DAYS_A_YEAR)
weights = [weight for weight, _ in COMPONENTS]
kind = random.choice(3, size, p=[*weights, 1 - sum(weights)])
values = np.zeros(size)
for index, (_, law) in enumerate(COMPONENTS):
    values[kind == index] = law.rvs(np.count_nonzero(kind == index), random_state=random)
# So heavy a tail gives a few values beyond any real rain, which a fit would otherwise refuse.
attrs = {"units": "mm", "keep_flagged": "yes"}
mixture = xr.DataArray(values, dims=("record", "time"), name="rain", attrs=attrs)
truth = 1 / sum(DAYS_A_YEAR * weight * law.sf(DISASTER) for weight, law in COMPONENTS)

with warnings.catch_warnings():
    # A record that has seen only the bounded rain has a short tail, which is the point.
    warnings.filterwarnings("ignore", ".*standard errors", climext.DataWarning)
    simulated = mixture.pot.fit(q=np.arange(0.95, 0.9951, 0.005), k=0)
# Without dates, periods are in days.
found = simulated.sel(q=QUANTILES).pot.return_period(DISASTER) / DAYS_A_YEAR
largest = mixture.max("time")
is_unwarned = largest < float(records[BEFORE].max())

print(f"\nIn the mixture, {DISASTER} mm comes once in {truth:.0f} years. Of {N_RECORDS} records:")
groups = {"no wetter than Maiquetia's before 1999": is_unwarned, "the others": ~is_unwarned}
for label, members in groups.items():
    print(f"  {int(members.sum())}, {label}")
    for q in QUANTILES:
        group = found.sel(q=q, record=members)
        covered = (group.lower <= truth) & (truth <= group.upper)
        print(
            f"    at {q}: median period {years(np.median(group.return_period))} years; "
            f"{float((group.return_period > 1e6).mean()):.0%} say over a million; "
            f"{float(covered.mean()):.0%} of the intervals hold the truth"
        )

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.6), layout="constrained")
for label, members in groups.items():
    low, middle, top = simulated.shape.sel(record=members).quantile([0.1, 0.5, 0.9], "record")
    left.plot(simulated.q, middle, label=label)
    left.fill_between(simulated.q, low, top, alpha=0.2, linewidth=0)
left.axhline(1, color="0.3", linestyle="--", label="the true tail")
left.set_ylim(bottom=-1.1)  # room for the legend
left.set(title="Fitted shape: median, and 80 % of records", xlabel="quantile", ylabel="ξ")
left.legend(loc="lower left", fontsize="small")
for q, color in zip(QUANTILES, ("C2", "C4"), strict=True):
    shown = found.return_period.sel(q=q).clip(max=1e9)
    right.loglog(largest, shown, ".", color=color, markersize=4, label=f"q = {q}")
right.axhline(truth, color="0.3", linestyle="--", label="the truth")
right.set(
    title=f"Fitted return period of {DISASTER} mm",
    xlabel=f"wettest day in {N_YEARS} years (mm)",
    ylabel="years (longer and infinite ones at 10⁹)",
)
right.legend()
save(figure, "mixture", credit="Simulated")
print(f"\nFigures are in {OUTPUT}")

# %% [markdown]
# As at Maiquetia, the shape falls as the threshold rises into the bounded rain, so the higher
# threshold can give the worse answer. In records without a disaster, its fit makes one nearly
# impossible, and the intervals do not help: they allow for chance, not for a wrong model. The
# K-gaps test cannot warn of this either, since it looks at when exceedances come and not at their
# size.
