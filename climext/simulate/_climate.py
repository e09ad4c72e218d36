"""Daily temperatures with seasons, warming, and clusters of known size."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri_exp

from climext._errors import InputError
from climext._kernels.jit import Floats
from climext._series import options
from climext.simulate._processes import TRUE_THETA, checked_theta, frechet_chains


def station(
    *,
    years: int = 106,
    start: int = 1901,
    theta: float | tuple[float, float] = (0.75, 0.45),
    seed: int | None = None,
) -> xr.DataArray:
    """Daily temperatures at a made-up station, for `years` years from the year `start`.

    The weather is a max-autoregressive process with normal margins, on top of an annual cycle and
    a warming of 2 °C. `theta` is constant, or moves linearly from its first value to its second.
    """
    time, seed = _days(start, years), options.seed_or_fresh(seed)
    ends = np.broadcast_to(checked_theta(theta, 2), 2)
    truth = np.linspace(ends[0], ends[1], len(time))
    values = _temperatures(np.random.default_rng(seed), time, truth[None])[0]
    return xr.DataArray(
        values,
        coords={"time": time, "true_theta": ("time", truth, TRUE_THETA)},
        dims="time",
        name="temperature",
        attrs=_attrs(seed) | {"station": "Simulated station"},
    )


def grid(
    *,
    shape: tuple[int, int] = (12, 16),
    years: int = 60,
    start: int = 1951,
    seed: int | None = None,
) -> xr.DataArray:
    """The same as `station` on `shape` latitudes and longitudes over Europe, in single precision.

    θ is constant in time. It rises from 0.35 in the south-east to 0.85 in the north-west. The
    cells are independent of each other.
    """
    time, seed = _days(start, years), options.seed_or_fresh(seed)
    if np.shape(shape) != (2,):
        raise InputError(f"shape={shape!r} must be two counts, such as (12, 16).")
    north, east = (np.linspace(0, 1, options.whole_number("shape", size)) for size in shape)
    truth = 0.6 + 0.25 * (north[:, None] - east)
    random = np.random.default_rng(seed)
    values = np.empty((len(time), *truth.shape), np.float32)
    for row, theta in enumerate(truth):
        values[:, row] = _temperatures(random, time, theta[:, None]).T
    coords = {
        "time": time,
        "lat": ("lat", 38 + 22 * north, {"standard_name": "latitude", "units": "degrees_north"}),
        "lon": ("lon", 40 * east - 10, {"standard_name": "longitude", "units": "degrees_east"}),
        "true_theta": (("lat", "lon"), truth, TRUE_THETA),
    }
    return xr.DataArray(values, coords, ("time", "lat", "lon"), "temperature", _attrs(seed))


def _days(start: int, years: int) -> pd.DatetimeIndex:
    first = np.datetime64(f"{options.whole_number('start', start):04}")
    span = np.array([first, first + options.whole_number("years", years)], "M8[D]")
    return pd.DatetimeIndex(np.arange(*span).astype("M8[s]"))


def _temperatures(random: np.random.Generator, time: pd.DatetimeIndex, theta: Floats) -> Floats:
    weather = ndtri_exp(-1 / frechet_chains(random, theta, (len(theta), len(time))))
    summer = np.cos(2 * np.pi * (time.day_of_year.to_numpy() - 200) / 365.25)
    warming = 2 * np.linspace(0, 1, len(time)) ** 2
    return np.asarray(10 + 9 * summer + warming + (3.5 - 0.5 * summer) * weather)


def _attrs(seed: int) -> dict[str, str | int]:
    return {"long_name": "simulated temperature", "units": "degC", "simulated": "yes", "seed": seed}
