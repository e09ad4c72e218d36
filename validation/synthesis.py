"""How often the synthesis of observations and models holds the true change and the true ratio.

In each world two observed records of 76 years share their weather, and each model has 176 years of
its own. The models' sensitivities scatter by 30 % around a common one. The truth is either that
common sensitivity, or one more draw from the scatter.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

import climext
from validation._experiment import SEED, Table, covers, percent, run

EVENT, WARMING, SCATTER = 2025, 1.3, 0.3
YEARS = np.arange(1850, EVENT + 1)
GMST = xr.DataArray(WARMING * ((YEARS - 1850) / (EVENT - 1850)) ** 3, {"year": YEARS})


class World(NamedTuple):
    location: float
    scale: float
    shape: float
    slope: float
    options: dict

    def at(self, slope, gmst):
        """Return scipy's distribution of a year's value, times −1 in the lower tail."""
        if self.options.get("model") == "scale":
            growth = np.exp(slope * gmst)
            return stats.genextreme(-self.shape, self.location * growth, self.scale * growth)
        return stats.genextreme(-self.shape, self.location + slope * gmst, self.scale)


WORLDS = {
    "heat": World(20, 1.6, -0.2, 1.5, {}),
    "rain, scaled": World(50, 12, 0.1, 0.08, {"model": "scale"}),
    "cold, lower tail": World(10, 3, -0.2, -2, {"tail": "lower"}),
}


def one_study(world: World, n_models: int, is_drawn: bool, random: np.random.Generator) -> list:
    """Simulate a study, and tell whether its intervals hold the true change and ratio."""
    sign = -1 if "tail" in world.options else 1
    slope, *slopes = world.slope * (1 + SCATTER * random.normal(size=n_models + 1))
    slope = slope if is_drawn else world.slope

    def record(slope):
        return GMST.copy(data=sign * world.at(slope, GMST.values).rvs(random_state=random))

    weather = record(slope).sel(year=slice(1950, None))
    event = world.at(slope, WARMING).isf(random.uniform(0, 0.1))  # studies are of rare events
    weather.loc[EVENT] = sign * event
    observed = {"one": weather, "other": weather + 0.2 * world.scale * random.normal(size=76)}
    runs = {f"model {at}": (record(one), GMST) for at, one in enumerate(slopes)}
    try:
        result = climext.synthesize(
            observed, GMST, runs, event=EVENT, warming=WARMING, **world.options
        )
    except climext.InputError:  # every model was graded poor
        return [False, False]
    found = result.sel(source="synthesis")
    is_scaled = "model" in world.options
    change = 100 * np.expm1(slope * WARMING) if is_scaled else sign * slope * WARMING
    with np.errstate(divide="ignore"):
        ratio = world.at(slope, WARMING).sf(event) / world.at(slope, 0).sf(event)
    return [covers(found, change, "intensity_change_"), covers(found, ratio, "probability_ratio_")]


def coverage(replications: int = 300) -> Table:
    """Tabulate the coverage of the synthesis."""
    random, rows = np.random.default_rng(SEED), []
    cases = [(name, 10, True) for name in WORLDS] + [("heat", 10, False), ("heat", 3, True)]
    for name, n_models, is_drawn in cases:
        held = [one_study(WORLDS[name], n_models, is_drawn, random) for _ in range(replications)]
        truth = "like a model" if is_drawn else "the models' centre"
        rows.append([name, n_models, truth, *map(percent, np.array(held, bool).T)])
    title = f"Coverage in % of the synthesis's 95 % intervals; {replications:,} replications."
    table = Table(title, ["world", "models", "the truth is", "change", "ratio"], rows)
    table.claims = {"the change covers 93 %": table.values("change").min() >= 93}
    return table


TABLES = (coverage,)

if __name__ == "__main__":
    run(TABLES)
