# %% [markdown]
# # The Amazon's drought of 2023: warming, or El Niño?
#
# We take the basin's rain from June to November, and its SPEI, an index of rain less evaporation.
# Both follow two covariates: the global mean temperature, and the Niño 3.4 index.
#
# The series are from `WorldWeatherAttribution/rwwa_mwe` on GitHub (MIT licence). Put its four files
# in a folder `amazon` under the one that `CLIMEXT_DATA` names.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr

import climext

[folder] = Path(os.environ["CLIMEXT_DATA"]).rglob("amazon")
rain = climext.open_dataarray(folder / "cx_pr6_ms.csv", units="mm")
spei = climext.open_dataarray(folder / "cx_spei6_ms.csv")
files = {"gmst": "gmst.dat", "nino": "nino_6monthly.csv"}
covariates = xr.Dataset(
    {name: climext.open_covariate(folder / file) for name, file in files.items()}
)

# %% [markdown]
# ## Warming
#
# A drought is the lower tail. Totals of rain suit the lognormal distribution, and an index the
# normal one. `warming` lowers the first covariate, and leaves El Niño as it was in 2023.

# %%
drought = {"event": 2023, "warming": 1.2, "tail": "lower"}
results = {
    "rain": climext.attribute(rain, covariates, distribution="lognormal", **drought),
    "SPEI": climext.attribute(spei, covariates, distribution="normal", **drought),
}
figure, axes = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
for ax, (name, result) in zip(axes, results.items(), strict=True):
    print(name, climext.summary(result).head(3).round(2), sep="\n")
    result.pot.plot.return_levels(ax=ax)
plt.show()

# %% [markdown]
# The rain shows no clear change. The SPEI does, which points to evaporation.
#
# ## El Niño
#
# To ask about that, keep the warming of 2023, and compare with a neutral Pacific.

# %%
neutral = {"gmst": float(covariates.gmst.sel(year=2023)), "nino": 0}
nino = {
    name: result.pot.attribution(result.event_value, year=2023, reference_covariate=neutral)
    for name, result in results.items()
}
for name, change in nino.items():
    print(f"El Niño made the {name} of 2023 {change.probability_ratio:.1f} times as likely")

# %% [markdown]
# The record begins in 1979, so the cooler climate is an extrapolation. Climate models have those
# years: with their series and covariates, `climext.synthesize` takes the same options.
