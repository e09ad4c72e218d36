"""How often the intervals of fits with a covariate hold the true slope, level and ratio."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

from validation._experiment import SEED, Table, covers, percent, replicate, run

YEARS = np.arange(1901, 2025)
_DAYS = xr.date_range("1901", "2024-12-31")
SUMMERS = _DAYS[_DAYS.month.isin([6, 7, 8])]
# Much like the global mean temperature: it rises by 1.3, and by 1.0 in the last 70 years.
WARMING = xr.DataArray(1.3 * np.linspace(0, 1, len(YEARS)) ** 1.75, {"year": YEARS}, name="warming")
PERIOD, NOW, BEFORE = 50, 2024, 1954


class Weather(NamedTuple):
    summers: Callable[[np.random.Generator, int], np.ndarray]  # n rows of 92 days
    model: str
    slope: float


def temperature(random: np.random.Generator, n: int, year_effect: float = 0.0) -> np.ndarray:
    """Simulate `n` summers of a Gaussian AR(1) with φ = 0.7 and a standard deviation of 3.5."""
    noise = random.normal(size=(n, 92))
    noise[:, 1:] *= np.sqrt(1 - 0.7**2)
    return 24 + 3.5 * (lfilter([1], [1, -0.7], noise) + random.normal(0, year_effect, (n, 1)))


def rain(random: np.random.Generator, n: int, is_heavy: bool = False) -> np.ndarray:
    """Simulate `n` summers with 40 % wet days. Amounts are gamma, or Pareto with ξ = 0.15."""
    is_wet = temperature(random, n) > 24 + 0.25 * 3.5
    amounts = 40 * random.pareto(1 / 0.15, (n, 92)) if is_heavy else random.gamma(0.7, 10, (n, 92))
    return is_wet * amounts


WEATHERS = {
    "temperature": Weather(temperature, "shift", 2.5),
    "the same with year effects": Weather(partial(temperature, year_effect=0.3), "shift", 2.5),
    "rain, gamma": Weather(rain, "scale", 0.1),
    "rain, Pareto": Weather(partial(rain, is_heavy=True), "scale", 0.1),
}


def warmed(weather: Weather, values: np.ndarray, warming: np.ndarray | float) -> np.ndarray:
    """Return the values shifted or scaled into a warmer climate."""
    change = weather.slope * warming
    return values + change if weather.model == "shift" else values * np.exp(change)


def truth(weather: Weather, n_summers: int) -> dict[bool, tuple[float, float]]:
    """Count out the level and its ratio in a long simulation: of peaks, and (True) of maxima."""
    random, peaks, maxima = np.random.default_rng(SEED), [], []
    for _ in range(n_summers // 20_000):
        values = weather.summers(random, 20_000)
        is_peak = values == maximum_filter1d(values, 11, axis=1, mode="constant", cval=-np.inf)
        peaks.append(np.sort(values[is_peak])[-2000:])
        maxima.append(values.max(axis=1))
    found = {}
    for of_maxima, events in ((False, np.concatenate(peaks)), (True, np.concatenate(maxima))):
        now, before = (warmed(weather, events, float(WARMING.sel(year=y))) for y in (NOW, BEFORE))
        level = np.sort(now)[-n_summers // PERIOD]
        found[of_maxima] = level, np.sum(now >= level) / np.sum(before >= level)
    return found


def records(n: int, *, weather: Weather, replications: int, seed: int) -> xr.DataArray:
    """Simulate records of all the summers, which warm with the covariate."""
    values = weather.summers(np.random.default_rng(seed), replications * len(YEARS))
    values = warmed(weather, values.reshape(replications, -1, 92), WARMING.to_numpy()[:, None])
    return xr.DataArray(values.reshape(replications, n), {"time": SUMMERS}, ("replication", "time"))


def _covered(fit: xr.Dataset, slope: float, level: float, ratio: float) -> xr.Dataset:
    """Tell for each record whether the three intervals hold the true values."""
    levels = fit.pot.return_level(PERIOD, year=NOW)
    change = fit.pot.attribution(level, year=NOW, reference_year=BEFORE)
    found = {
        "slope": covers(fit, slope, "slope_"),
        "level": covers(levels, level),
        "ratio": covers(change, ratio, "probability_ratio_"),
    }
    return xr.Dataset({name: covered.variable for name, covered in found.items()})


FITS = {
    "peaks, default pair": lambda da, model: da.pot.regress(WARMING, model=model),
    "peaks, q = 0.95": lambda da, model: da.pot.regress(WARMING, model=model, q=0.95),
    "maxima": lambda da, model: da.gev.regress(WARMING, model=model),
}


def coverage(replications: int = 2000, n_summers: int = 2_000_000) -> Table:
    """Tabulate the coverage of each fit on each kind of weather."""

    def analyse(da: xr.DataArray, weather: Weather, known: dict) -> xr.Dataset:
        found = [
            _covered(fit(da, weather.model), weather.slope, *known[name == "maxima"])
            for name, fit in FITS.items()
        ]
        return xr.concat(found, "fit")

    random, rows = np.random.default_rng(SEED), []
    for name, weather in WEATHERS.items():
        process = partial(records, weather=weather)
        fit_all = partial(analyse, weather=weather, known=truth(weather, n_summers))
        found = replicate(process, len(SUMMERS), fit_all, replications, random)
        for at, fit in enumerate(FITS):
            rows.append([name, fit, *map(percent, found.isel(fit=at).values())])
    title = (
        f"Coverage in % of 95 % profile intervals, on {len(YEARS)} summers: the last year's "
        f"{PERIOD}-year level, and its ratio against 70 years before; {replications:,} "
        "replications."
    )
    table = Table(title, ["daily series", "fit", "slope", "level", "ratio"], rows)
    table.claims = {
        f"the default fit's interval of the {name} covers": table.values(name)[::3].mean() > 87
        for name in ("slope", "level", "ratio")
    }
    return table


TABLES = (coverage,)

if __name__ == "__main__":
    run(TABLES)
