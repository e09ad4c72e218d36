# %% [markdown]
# # Design rain
#
# How much rain should a drain or a basin in New York be built for? We take the daily record of
# Central Park, and ask for the totals of one to five days that are passed once in 10 and 100 years.
#
# Data: NOAA NCEI, GHCN-Daily (Menne et al. 2012).

# %%
import matplotlib.pyplot as plt

import climext

rain = climext.open_dataarray("central_park").sel(time=slice("1901", "2019"))
result = climext.return_levels(rain, days=[1, 2, 3, 5], periods=[10, 100])
print(climext.report(result))

# %% [markdown]
# ## Which level
#
# The fitted level is the best estimate. But the true one is as likely to lie above it as below, and
# an error upwards costs more, so it is passed more often than its period says. The predictive level
# allows for that. Both describe the record as a whole; the `present_…` ones describe its last year.

# %%
names = {
    "return_level": "fitted",
    "predictive_return_level": "predictive",
    "present_return_level": "today's",
    "present_predictive_return_level": "today's predictive",
}
hundred = result[list(names)].sel(period=100, drop=True).rename(names).reset_coords(drop=True)
print(hundred.to_pandas().round())

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
result.pot.plot.return_levels(hue="days", ax=left)
hundred.to_pandas().plot(ax=right, marker="o", xticks=hundred.days.values, ylim=0)
right.set(xlabel="days", ylabel="100-year total (mm)")
plt.show()

# %% [markdown]
# ## A check from yearly maxima
#
# Design manuals often fit Gumbel's distribution to each year's wettest day. The GEV adds a shape to
# it, which here raises the level a little. Their AIC is about the same.

# %%
fits = {name: rain.gev.fit(distribution=name) for name in ("gumbel", "gev")}
levels = {name: float(fit.gev.return_level(100).return_level) for name, fit in fits.items()}
for name, fit in fits.items():
    print(f"{name}: {levels[name]:.0f} mm, AIC {fit.aic:.1f}")

# %% [markdown]
# These are totals of fixed days. The wettest 24 hours can straddle two of them, and are somewhat
# wetter: for those, use hourly values.
