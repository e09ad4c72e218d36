"""Simulated data whose extremal index θ is known.

Each series is stationary in distribution from its first value, and the same for the same `seed`.
A constant θ stands in the attribute `true_theta`, a varying one in the coordinate of that name.
It is the extremal index of the upper tail. `replications` adds a dimension `replication` of
independent series. The defaults are those of Süveges and Davison (2010, section 3).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri_exp

from climext._core import inputs
from climext._core.docstrings import documented
from climext._core.errors import InputError
from climext._kernels import processes
from climext._kernels.jit import Floats

__all__ = ["ar1", "ar2", "arfima", "grid", "logistic_chain", "max_ar", "station"]

_TRUE_THETA = {"long_name": "true extremal index", "units": "1"}

_OPTIONS = """
n : int
    The number of steps.
replications : int
    Add a dimension `replication` of so many independent series.
years : int
    The length of the record.
start : int
    Its first year.
"""


@documented(_OPTIONS)
def ar1(
    n: int = 8000, *, phi: float = 0.7, replications: int | None = None, seed: int | None = None
) -> xr.DataArray:
    """Simulate an AR(1) process with Cauchy noise. K = 1 suits it.

    Parameters
    ----------
    phi : float
        From 0 to under 1. The larger, the longer the clusters.

    Returns
    -------
    xarray.DataArray
        On `time`, with θ in the attribute `true_theta`.

    Notes
    -----
    Y[t] = φ Y[t − 1] + Z[t], and θ = 1 − φ.

    Examples
    --------
    >>> from climext import simulate
    >>> simulate.ar1(5, replications=3, seed=0).sizes
    Frozen({'replication': 3, 'time': 5})
    """
    shape, seed = _shape(n, replications), inputs.seed_or_fresh(seed)
    _check_range("phi", phi, 0, 1)
    noise = np.random.default_rng(seed).standard_cauchy(shape)
    noise[:, 0] /= 1 - phi  # the stationary law
    values = processes.autoregress([phi], noise)
    return _labelled(values, replications, "Cauchy AR(1)", seed=seed, true_theta=round(1 - phi, 12))


@documented(_OPTIONS)
def ar2(
    n: int = 8000,
    *,
    phi: tuple[float, float] = (0.95, -0.89),
    replications: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """Simulate an AR(2) process with Pareto noise, whose clusters have holes. K = 6 suits it.

    Parameters
    ----------
    phi : pair of float
        The two coefficients, of a stationary process.

    Returns
    -------
    xarray.DataArray
        On `time`, with θ in the attribute `true_theta`.

    Notes
    -----
    Y[t] = φ₁ Y[t − 1] + φ₂ Y[t − 2] + Z[t], where Z has the tail index 2. A large Z echoes in the
    impulse response ψ, so θ is max ψ² / Σψ² over the positive ψ. The paper rounds it to 0.25.

    Examples
    --------
    >>> from climext import simulate
    >>> round(simulate.ar2(5).true_theta, 3)
    0.265
    """
    (rows, n), seed = _shape(n, replications), inputs.seed_or_fresh(seed)
    if np.shape(phi) != (2,):
        raise InputError(f"phi={phi!r} must be two numbers, such as (0.95, -0.89).")
    lead = _burn_in(phi)
    noise = 1 + np.random.default_rng(seed).pareto(2, (rows, lead + n))
    echoes = np.maximum(processes.autoregress(phi, np.eye(1, lead + 2)), 0) ** 2
    theta = float(echoes.max() / echoes.sum())
    values = processes.autoregress(phi, noise)[:, lead:]
    return _labelled(values, replications, "Pareto AR(2)", seed=seed, true_theta=theta)


@documented(_OPTIONS)
def logistic_chain(
    n: int = 8000, *, r: float = 2.0, replications: int | None = None, seed: int | None = None
) -> xr.DataArray:
    """Simulate a Markov chain with Gumbel margins and symmetric logistic dependence.

    Parameters
    ----------
    r : float
        The dependence, 1 for none.

    Returns
    -------
    xarray.DataArray
        On `time`. θ has no closed form, so the attribute `true_theta` is there for r = 1 and r = 2
        only (Smith 1992).

    Examples
    --------
    >>> from climext import simulate
    >>> simulate.logistic_chain(5).true_theta
    0.33
    """
    shape, seed = _shape(n, replications), inputs.seed_or_fresh(seed)
    _check_range("r", r, 1, 1000)
    values, second = np.random.default_rng(seed).standard_exponential((2, *shape))
    processes.logistic_chain(values, second, float(r))
    known = {1.0: {"true_theta": 1.0}, 2.0: {"true_theta": 0.33}}.get(r, {})
    return _labelled(-np.log(values), replications, "logistic Markov chain", seed=seed, **known)


@documented(_OPTIONS)
def arfima(
    n: int = 8000,
    *,
    d: float = 0.3,
    phi: float = 0.5,
    replications: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """Simulate a Gaussian ARFIMA(1, d, 0) process, with long memory.

    Parameters
    ----------
    d : float
        The memory, from 0 (a plain AR(1)) to under 0.5.
    phi : float
        The autoregressive coefficient.

    Returns
    -------
    xarray.DataArray
        On `time`, with θ in the attribute `true_theta`.

    Notes
    -----
    θ is 1, as for any Gaussian series whose correlations fall as a power of the lag. No threshold
    that data can reach shows that.

    Examples
    --------
    >>> from climext import simulate
    >>> simulate.arfima(5, d=0.4).true_theta
    1.0
    """
    (rows, n), seed = _shape(n, replications), inputs.seed_or_fresh(seed)
    _check_range("d", d, 0, 0.5)
    lead = _burn_in([phi])
    noise = processes.fractional_noise(np.random.default_rng(seed), d, rows, lead + n)
    values = processes.autoregress([phi], noise)
    return _labelled(values[:, lead:], replications, "ARFIMA(1, d, 0)", seed=seed, true_theta=1.0)


@documented(_OPTIONS)
def max_ar(
    n: int = 8000,
    *,
    theta: float | Sequence[float] | Floats = 0.5,
    replications: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """Simulate a max-autoregressive process, with any θ. K = 1 suits it.

    Parameters
    ----------
    theta : float or sequence of float
        One number in (0, 1], or one for each step. At 1 the values are independent.

    Returns
    -------
    xarray.DataArray
        On `time`, with `true_theta` as an attribute, or as a coordinate if it varies.

    Notes
    -----
    X[t] = max((1 − θ) X[t − 1], θ Z[t]), with unit Fréchet X and Z.

    Examples
    --------
    >>> from climext import simulate
    >>> simulate.max_ar(3, theta=[0.9, 0.6, 0.3]).true_theta.values
    array([0.9, 0.6, 0.3])
    """
    shape, seed = _shape(n, replications), inputs.seed_or_fresh(seed)
    truth = _checked_theta(theta, shape[1])
    values = processes.frechet_chains(np.random.default_rng(seed), truth, shape)
    series = _labelled(values, replications, "max-autoregressive process", seed=seed)
    if truth.ndim:
        return series.assign_coords(true_theta=("time", truth, _TRUE_THETA))
    return series.assign_attrs(true_theta=float(truth))


def _checked_theta(theta: Any, length: int) -> Floats:
    """Return θ as an array, after checking that it is one number in (0, 1] or `length` of them."""
    array = np.asarray(theta)
    array = array.astype(float) if array.dtype.kind in "iuf" else np.array(np.nan)
    if array.shape not in ((), (length,)) or not np.all((array > 0) & (array <= 1)):
        raise InputError(f"theta must be one number in (0, 1], or {length} of them; got {theta!r}.")
    return array


def _burn_in(phi: Sequence[float]) -> int:
    """Return the number of steps after which an autoregression has forgotten its start."""
    decay = np.abs(
        np.roots([1.0, *(-float(inputs.numbers("phi", coefficient)) for coefficient in phi)])
    ).max()
    if not decay < 0.999:
        raise InputError(f"phi={phi!r} gives no stationary process, or nearly none. Reduce it.")
    return math.ceil(math.log(1e-16) / math.log(max(decay, 0.1)))


def _check_range(name: str, value: float, least: float, below: float) -> None:
    """Refuse a `value` outside [least, below)."""
    if not least <= inputs.numbers(name, value).item() < below:
        raise InputError(f"{name}={value!r} must be at least {least} and below {below}.")


def _shape(n: int, replications: int | None) -> tuple[int, int]:
    """Check the counts, and return (replications, steps)."""
    rows = 1 if replications is None else inputs.whole_number("replications", replications)
    return rows, inputs.whole_number("n", n)


def _labelled(values: Floats, replications: int | None, name: str, **attrs: float) -> xr.DataArray:
    """Return the rows of `values` as a DataArray on `time`, and on `replication` if asked for."""
    series = xr.DataArray(
        values,
        dims=("replication", "time"),
        coords={"time": np.arange(values.shape[1])},
        name="x",
        attrs={"long_name": name, "units": "1", "simulated": "yes", **attrs},
    )
    return series.squeeze("replication") if replications is None else series


@documented(_OPTIONS)
def station(
    *,
    years: int = 106,
    start: int = 1901,
    theta: float | tuple[float, float] = (0.75, 0.45),
    seed: int | None = None,
) -> xr.DataArray:
    """Simulate daily temperatures at a made-up station.

    Parameters
    ----------
    theta : float or pair of float
        Constant, or moving linearly from the first value to the second.

    Returns
    -------
    xarray.DataArray
        In °C on `time`, with the coordinate `true_theta`.

    Notes
    -----
    The weather is `max_ar` with normal margins, on top of an annual cycle and a warming of 2 °C.

    Examples
    --------
    >>> from climext import simulate
    >>> simulate.station(years=2, start=2001).size
    730
    """
    time, seed = _days(start, years), inputs.seed_or_fresh(seed)
    ends = np.broadcast_to(_checked_theta(theta, 2), 2)
    truth = np.linspace(ends[0], ends[1], len(time))
    values = _temperatures(np.random.default_rng(seed), time, truth[None])[0]
    return xr.DataArray(
        values,
        coords={"time": time, "true_theta": ("time", truth, _TRUE_THETA)},
        dims="time",
        name="temperature",
        attrs=_attrs(seed) | {"station": "Simulated station"},
    )


@documented(_OPTIONS)
def grid(
    *,
    shape: tuple[int, int] = (12, 16),
    years: int = 60,
    start: int = 1951,
    seed: int | None = None,
) -> xr.DataArray:
    """Simulate a `station` in each cell of a grid over Europe, in single precision.

    Parameters
    ----------
    shape : pair of int
        The numbers of latitudes and longitudes.

    Returns
    -------
    xarray.DataArray
        On (`time`, `lat`, `lon`), with the coordinate `true_theta`.

    Notes
    -----
    θ is constant in time. It rises from 0.35 in the south-east to 0.85 in the north-west. The
    cells are independent of each other.

    Examples
    --------
    >>> from climext import simulate
    >>> simulate.grid(shape=(2, 3), years=1).shape
    (365, 2, 3)
    """
    time, seed = _days(start, years), inputs.seed_or_fresh(seed)
    if np.shape(shape) != (2,):
        raise InputError(f"shape={shape!r} must be two counts, such as (12, 16).")
    north, east = (np.linspace(0, 1, inputs.whole_number("shape", size)) for size in shape)
    truth = 0.6 + 0.25 * (north[:, None] - east)
    random = np.random.default_rng(seed)
    values = np.empty((len(time), *truth.shape), np.float32)
    for row, theta in enumerate(truth):
        values[:, row] = _temperatures(random, time, theta[:, None]).T
    coords = {
        "time": time,
        "lat": ("lat", 38 + 22 * north, {"standard_name": "latitude", "units": "degrees_north"}),
        "lon": ("lon", 40 * east - 10, {"standard_name": "longitude", "units": "degrees_east"}),
        "true_theta": (("lat", "lon"), truth, _TRUE_THETA),
    }
    return xr.DataArray(values, coords, ("time", "lat", "lon"), "temperature", _attrs(seed))


def _days(start: int, years: int) -> pd.DatetimeIndex:
    """Return every date of so many whole `years`."""
    first = np.datetime64(f"{inputs.whole_number('start', start):04}")
    span = np.array([first, first + inputs.whole_number("years", years)], "M8[D]")
    return pd.DatetimeIndex(np.arange(*span).astype("M8[s]"))


def _temperatures(random: np.random.Generator, time: pd.DatetimeIndex, theta: Floats) -> Floats:
    """Return temperatures in °C, with a row for each row of `theta`."""
    weather = ndtri_exp(-1 / processes.frechet_chains(random, theta, (len(theta), len(time))))
    summer = np.cos(2 * np.pi * (time.day_of_year.to_numpy() - 200) / 365.25)
    warming = 2 * np.linspace(0, 1, len(time)) ** 2
    return np.asarray(10 + 9 * summer + warming + (3.5 - 0.5 * summer) * weather)


def _attrs(seed: int) -> dict[str, str | int]:
    """Return the attributes of simulated temperatures."""
    return {"long_name": "simulated temperature", "units": "degC", "simulated": "yes", "seed": seed}
