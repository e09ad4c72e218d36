# %% [markdown]
# # How much likelier has warming made Basel's heat of 2003, and New York's rain?
#
# A return level that ignores warming is wrong for today. Here the whole distribution of extremes
# follows the global mean temperature, so it can be read off in any year's climate.
#
# Run it with `python recipes/attribution.py`, or open it as a notebook. Figures go to the folder
# named by `CLIMEXT_OUTPUT`, by default `output/attribution`. The data are from MeteoSwiss, NOAA and
# NASA, and are downloaded on first use.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt

import climext

OUTPUT = Path(os.environ.get("CLIMEXT_OUTPUT") or "output/attribution")

warming = climext.open_covariate("gistemp")
tmax = climext.open_dataarray("basel").sel(time=slice("1901", "2024"))
rain = climext.open_dataarray("central_park").sel(time=slice("1901", "2019"))


def save(figure, name, data):
    """Save a figure with the credit for its data."""
    credit = f"Data: {data.attrs['credit']}; {warming.attrs['credit']}"
    # Just under the figure, where it covers nothing; the tight box takes it in.
    figure.text(1, 0, credit, ha="right", va="top", fontsize="small", color="0.35")
    OUTPUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUTPUT / f"{name}.png", dpi=100, bbox_inches="tight")


def with_limits(result, name, form=".3g"):
    """Return an estimate and its interval as text."""
    value, lower, upper = (float(result[name + end]) for end in ("", "_lower", "_upper"))
    return f"{value:{form}} ({lower:{form}} to {upper:{form}})"


# %% [markdown]
# ## Why the threshold must move
#
# Above a fixed threshold, hot days crowd into the last decades, and the K-gaps test rejects the
# model. A threshold that follows the warming is passed as often in every climate.

# %%
moving = tmax.pot.moving_threshold(warming, q=0.95, season="JJA")
tests = {
    "fixed": tmax.kgaps.test(q=0.95, k=5, season="JJA"),
    "moving": tmax.kgaps.test(threshold=moving, k=5, season="JJA"),
}
for name, test in tests.items():
    print(f"T = {float(test.statistic):.1f} with the {name} threshold (above 3.84 rejects)")

# %% [markdown]
# ## Basel's summer of 2003
#
# `regress` chooses the threshold and K by that test, and fits the peaks. On the right, each curve
# is one climate, with all the record's peaks moved into it.

# %%
heat = tmax.pot.regress(warming, season="JJA")
event = float(tmax.sel(time="2003").max())

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.4), layout="constrained")
heat.pot.plot.covariate(ax=left)
heat.pot.plot.return_levels(year=[1950, 2024], event=event, ax=right)
left.title.set_text("Basel's summer heat follows global warming")
right.title.set_text(f"How rare {event} °C was, and is")
save(figure, "basel", tmax)

# %% [markdown]
# Most studies fit yearly maxima, which use less of the data. The summer of 2003 prompted the
# question, so keeping it biases the fit one way, and dropping it the other. Trust the answer as far
# as these four fits agree.

# %%
fits = {
    "peaks": heat,
    "peaks, without 2003": tmax.pot.regress(warming, season="JJA", exclude=2003),
    "maxima": tmax.gev.regress(warming, season="JJA"),
    "maxima, without 2003": tmax.gev.regress(warming, season="JJA", exclude=2003),
}
changes = {
    name: fit.pot.attribution(event, year=2024, reference_year=1950) for name, fit in fits.items()
}
print(f"\n{event} °C in 2024 against 1950, with 95 % intervals")
print(f"{'':22}{'probability ratio':24}{'°C hotter':24}return period now")
for name, change in changes.items():
    ratio = with_limits(change, "probability_ratio")
    hotter = with_limits(change, "intensity_change")
    print(f"{name:22}{ratio:24}{hotter:24}{with_limits(change, 'return_period')}")

# %% [markdown]
# ## Central Park's rain
#
# Rain scales with warming, where temperature shifts. So the slope is a relative change a degree.
# Warmer air holds about 7 % more water a degree, but one station is too noisy to pin that down, and
# the answer moves with the threshold.

# %%
storms = {
    "peaks": rain.pot.regress(warming, model="scale"),
    "peaks above 0.95": rain.pot.regress(warming, model="scale", q=0.95),
    "maxima": rain.gev.regress(warming, model="scale"),
}
print("\nChange in the log of heavy rain for each °C of global warming")
for name, fit in storms.items():
    print(f"{name:22}{with_limits(fit, 'slope', '.2f')}")

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.4), layout="constrained")
storms["peaks"].pot.plot.return_levels(year=[1901, 2019], ax=left)
storms["peaks"].pot.plot.qq(ax=right)
save(figure, "central_park", rain)

# %% [markdown]
# All of this shows an association with global warming, in one record. A full attribution study adds
# climate models, whose members `pool=` can fit together.

# %%
print(f"\nFigures are in {OUTPUT}")
