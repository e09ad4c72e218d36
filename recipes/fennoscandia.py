# %% [markdown]
# # Fennoscandia's heat of July 2025, from observations and climate models
#
# We redo World Weather Attribution's study of the hottest 14 days of the year, averaged over
# Norway, Sweden and Finland. It has two observed records, and 25 runs of CMIP6.
#
# The series are from Clair Barnes's repository `clairbarnes/wwa-current` on GitHub. Put them in a
# folder `fennoscandia` under the one that `CLIMEXT_DATA` names: `tx14x_era5.dat`, `tx14x_eobs.dat`
# and `gmst.txt` in `observed`, and each run's `tx14x_RUN.dat` and `gsat_RUN.dat` in `models`.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt

import climext

[folder] = Path(os.environ["CLIMEXT_DATA"]).rglob("fennoscandia")
gmst = climext.open_covariate(folder / "observed/gmst.txt")
observations = {
    name: climext.open_dataarray(folder / f"observed/tx14x_{stem}.dat", units="degC")
    for name, stem in {"ERA5": "era5", "E-OBS": "eobs"}.items()
}
runs = {}
for file in sorted(folder.glob("models/tx14x_*.dat")):
    run = file.stem.removeprefix("tx14x_")
    warming = climext.open_covariate(folder / f"models/gsat_{run}.dat")
    runs[run] = climext.open_dataarray(file), warming

# %% [markdown]
# ## With every model that passes
#
# Three runs are left out: one is too short, one varies too little, and one warms three times as
# fast as the others.

# %%
event = {"event": 2025, "warming": 1.3, "future": 1.3, "period": 50}
result = climext.synthesize(observations, gmst, runs, **event)
print(climext.report(result))
print(result.reason[~result.included].to_series().to_string())
result.pot.plot.forest()
plt.show()

# %% [markdown]
# ## With the study's own nine
#
# Its authors also judged each model's seasonal cycle and spatial pattern, and kept nine. They give
# 2.32 °C (0.65 to 3.96) for the observations and 2.25 °C (1.18 to 3.33) for those models. Their
# limits are from a bootstrap, and ours from the profile likelihood.

# %%
nine = [
    *("ACCESS-CM2_r1i1p1f1_gn", "CNRM-CM6-1_r1i1p1f2_gr", "EC-Earth3_r1i1p1f1_gr"),
    *("EC-Earth3-CC_r1i1p1f1_gr", "EC-Earth3-Veg-LR_r1i1p1f1_gr", "GFDL-CM4_r1i1p1f1_gr1"),
    *("HadGEM3-GC31-LL_r1i1p1f3_gn", "IPSL-CM6A-LR_r1i1p1f1_gr", "NESM3_r1i1p1f1_gn"),
]
theirs = climext.synthesize(
    observations, gmst, {run: runs[run] for run in nine}, **event, include=nine
)
table = climext.summary(theirs).tail(3).filter(regex="^(intensity|probability)")
print(table.T.round(2))

# %% [markdown]
# The choice of models moves the change in intensity by a few tenths of a degree, and the ratio by a
# factor of about three. Quote the first, and the lower limit of the second.
