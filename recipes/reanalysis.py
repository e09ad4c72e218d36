# %% [markdown]
# # Where do warm summer nights come in spells?
#
# This maps the extremal index θ over a grid, with the places where the peaks-over-threshold model
# fails. It is the notebook way to what `climext study` does in one command.
#
# It uses E-OBS daily minimum temperature if `eobs_tn_0.25deg_reg_1950-2016.nc` is in the folder
# named by `CLIMEXT_DATA`, or below it. Otherwise it uses a simulated grid, whose θ is known.
#
# Run it with `python recipes/reanalysis.py`, or open it as a notebook. Figures go to the folder
# named by `CLIMEXT_OUTPUT`, by default `output/reanalysis`. For coastlines, install
# `climext[maps]` and run `cartopy_feature_download physical` once.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import climext

OUTPUT = Path(os.environ.get("CLIMEXT_OUTPUT") or "output/reanalysis")
EOBS = "eobs_tn_0.25deg_reg_1950-2016.nc"

folder = os.environ.get("CLIMEXT_DATA")
path = next(Path(folder).expanduser().rglob(EOBS), None) if folder else None
if path:
    temperature, credit = climext.open_dataarray(path), "E-OBS, ECA&D project"
else:
    temperature, credit = climext.simulate.grid(seed=1), "simulated by climext"


def save(figure, name):
    """Save a figure with the credit for its data."""
    # Just under the figure, where it covers nothing; the tight box takes it in.
    figure.text(1, 0, f"Data: {credit}", ha="right", va="top", fontsize="small", color="0.35")
    OUTPUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUTPUT / f"{name}.png", dpi=100, bbox_inches="tight")


# %% [markdown]
# ## Chunk in space
#
# Each cell is analysed separately and needs its whole series, so a chunk holds all the days of a
# few cells. From here on nothing is computed until we ask. Dask then uses this computer's cores,
# or a cluster if a `dask.distributed.Client` is open. (Many compressed yearly files are slow to
# read this way. The command first copies those into whole series.)

# %%
space = [dim for dim in temperature.dims if dim != "time"]
temperature = temperature.chunk({"time": -1} | dict.fromkeys(space, 12))
print(f"{credit}: {dict(temperature.sizes)}")

# %% [markdown]
# ## One test in every cell
#
# Maps must compare like with like, so one threshold and one run length K serve all cells, and they
# are fixed before looking. Among many tests some fail by chance. The procedure of Benjamini and
# Hochberg holds the false discovery rate across the map at 5 %, and dots mark what it rejects.

# %%
anomalies = temperature.robust.anomalies()
lazy_test = anomalies.kgaps.test(q=0.97, k=4, season="JJA").kgaps.fdr(dim=space, method="bh")
test = lazy_test.compute()

# %% [markdown]
# The map shows the corrected estimate of θ, since the paper's is biased low: unrelated extremes
# sometimes fall close together. Pooling all cells gives one figure for the region, with an interval
# that allows for neighbours sharing their weather.

# %%
options = {"q": 0.97, "k": 4, "season": "JJA"}
fit = anomalies.kgaps.fit(**options).compute()
pooled = anomalies.kgaps.fit(pool=space, **options).compute()

theta_map = fit.assign(rejected=test.rejected).kgaps.plot.map()
save(theta_map.figure, "theta")
print(f"The model is rejected in {int(test.rejected.sum())} of {int(test.p_value.count())} cells.")
print(f"Pooled θ: {pooled.theta:.2f} (95 % interval {pooled.lower:.2f} to {pooled.upper:.2f})")

# %% [markdown]
# ## The whole study
#
# `climext.study` adds the tests in sliding windows and θ over the years. It keeps only summaries
# of each cell, and we write those to a file as they come, so neither the input nor the result
# needs to fit in memory. Each map then reads just one variable.
#
# Chance alone gives patches of rising and falling θ, so trust only the trends that have dots. The
# rule that chooses each cell's threshold and K favours the lowest that pass. So the common pair is
# in doubt only where a whole region chooses a higher one.

# %%
lazy_study = climext.study(temperature, season="JJA")
lazy_study.to_netcdf(OUTPUT / "study.nc")

PANELS = {
    "overall_slope": "Trend in θ",
    "share_above_critical": "Where the model fails for a time",
    "chosen_q": "Threshold chosen in each cell",
    "chosen_k": "K chosen in each cell",
}
figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
with xr.open_dataset(OUTPUT / "study.nc", chunks={}) as study:
    for ax, (variable, title) in zip(axes.flat, PANELS.items(), strict=True):
        study.kgaps.plot.map(variable=variable, ax=ax)
        ax.title.set_text(title)
save(figure, "study")

# %% [markdown]
# ## Does the map find the truth?
#
# The simulated grid carries its true θ, which rises from the south-east to the north-west. It is
# constant in time, so there the map of trends above shows what chance alone gives.

# %%
if "true_theta" in test.coords:
    figure, axes = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
    for ax, variable, title in zip(
        axes, ["true_theta", "theta"], ["True", "Estimated"], strict=True
    ):
        fit.kgaps.plot.map(variable=variable, ax=ax)
        ax.title.set_text(f"{title} θ")
    save(figure, "truth")
    error = fit.theta - fit.true_theta
    print(
        f"Against the true θ: correlation {float(xr.corr(fit.theta, fit.true_theta)):.2f}, "
        f"bias {float(error.mean()):+.3f}, RMSE {float(np.sqrt((error**2).mean())):.3f}"
    )
print(f"Figures are in {OUTPUT}")
