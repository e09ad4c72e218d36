"""Stationary processes without dates."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from climext._errors import InputError
from climext._kernels import processes
from climext._kernels.jit import Floats
from climext._series import options

TRUE_THETA = {"long_name": "true extremal index", "units": "1"}


def ar1(
    n: int = 8000, *, phi: float = 0.7, replications: int | None = None, seed: int | None = None
) -> xr.DataArray:
    """`n` steps of Y[t] = φ Y[t − 1] + Z[t], with standard Cauchy Z. θ is 1 − φ, and K = 1.

    >>> ar1(5, replications=3, seed=0).sizes
    Frozen({'replication': 3, 'time': 5})
    """
    shape, seed = _shape(n, replications), options.seed_or_fresh(seed)
    _check_range("phi", phi, 0, 1)
    noise = np.random.default_rng(seed).standard_cauchy(shape)
    noise[:, 0] /= 1 - phi  # the stationary law
    values = _autoregress([phi], noise)
    return _labelled(values, replications, "Cauchy AR(1)", seed=seed, true_theta=round(1 - phi, 12))


def ar2(
    n: int = 8000,
    *,
    phi: tuple[float, float] = (0.95, -0.89),
    replications: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """Y[t] = φ₁ Y[t − 1] + φ₂ Y[t − 2] + Z[t], with Pareto Z of tail index 2.

    A large Z echoes in the impulse response ψ, so θ is max ψ² / Σψ² over the positive ψ: 0.265 by
    default (the paper has 0.25), with echoes up to six steps apart.
    """
    (rows, n), seed = _shape(n, replications), options.seed_or_fresh(seed)
    if np.shape(phi) != (2,):
        raise InputError(f"phi={phi!r} must be two numbers, such as (0.95, -0.89).")
    lead = _run_in(phi)
    noise = 1 + np.random.default_rng(seed).pareto(2, (rows, lead + n))
    echoes = np.maximum(_autoregress(phi, np.eye(1, lead + 2)), 0) ** 2
    theta = float(echoes.max() / echoes.sum())
    values = _autoregress(phi, noise)[:, lead:]
    return _labelled(values, replications, "Pareto AR(2)", seed=seed, true_theta=theta)


def logistic_chain(
    n: int = 8000, *, r: float = 2.0, replications: int | None = None, seed: int | None = None
) -> xr.DataArray:
    """A Markov chain with Gumbel margins, whose neighbours are symmetric logistic.

    `r` is the dependence, 1 for none. θ is 0.33 for r = 2 (Smith 1992), and has no closed form.
    """
    shape, seed = _shape(n, replications), options.seed_or_fresh(seed)
    _check_range("r", r, 1, 1000)
    values, second = np.random.default_rng(seed).standard_exponential((2, *shape))
    processes.logistic_chain(values, second, float(r))
    known = {1.0: {"true_theta": 1.0}, 2.0: {"true_theta": 0.33}}.get(r, {})
    return _labelled(-np.log(values), replications, "logistic Markov chain", seed=seed, **known)


def arfima(
    n: int = 8000,
    *,
    d: float = 0.3,
    phi: float = 0.5,
    replications: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """Gaussian ARFIMA(1, d, 0), with long memory for d > 0.

    θ is 1, as for any Gaussian series whose correlations fall as a power of the lag. No threshold
    that data can reach shows that.
    """
    (rows, n), seed = _shape(n, replications), options.seed_or_fresh(seed)
    _check_range("d", d, 0, 0.5)
    lead = _run_in([phi])
    values = _autoregress([phi], _fractional_noise(np.random.default_rng(seed), d, rows, lead + n))
    return _labelled(values[:, lead:], replications, "ARFIMA(1, d, 0)", seed=seed, true_theta=1.0)


def max_ar(
    n: int = 8000,
    *,
    theta: float | Sequence[float] | Floats = 0.5,
    replications: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """`n` steps of X[t] = max((1 − θ) X[t − 1], θ Z[t]), with unit Fréchet X and Z.

    `theta` is one number, or one for each step.
    """
    shape, seed = _shape(n, replications), options.seed_or_fresh(seed)
    truth = checked_theta(theta, shape[1])
    values = frechet_chains(np.random.default_rng(seed), truth, shape)
    series = _labelled(values, replications, "max-autoregressive process", seed=seed)
    if truth.ndim:
        return series.assign_coords(true_theta=("time", truth, TRUE_THETA))
    return series.assign_attrs(true_theta=float(truth))


def frechet_chains(random: np.random.Generator, theta: Floats, shape: tuple[int, int]) -> Floats:
    values = 1 / random.standard_exponential(shape)
    processes.max_autoregression(values, np.broadcast_to(theta, shape))
    return values


def checked_theta(theta: Any, length: int) -> Floats:
    array = np.asarray(theta)
    array = array.astype(float) if array.dtype.kind in "iuf" else np.array(np.nan)
    if array.shape not in ((), (length,)) or not np.all((array > 0) & (array <= 1)):
        raise InputError(f"theta must be one number in (0, 1], or {length} of them; got {theta!r}.")
    return array


def _autoregress(phi: Sequence[float], noise: Floats) -> Floats:
    from scipy.signal import lfilter  # slow to load

    return np.asarray(lfilter([1.0], [1.0, *(-np.asarray(phi))], noise), np.float64)


def _run_in(phi: Sequence[float]) -> int:
    """The steps after which the start is forgotten, to the last digit."""
    decay = np.abs(np.roots([1.0, *(-float(options.numbers("phi", own)) for own in phi)])).max()
    if not decay < 0.999:
        raise InputError(f"phi={phi!r} gives no stationary process, or nearly none. Reduce it.")
    return math.ceil(math.log(1e-16) / math.log(max(decay, 0.1)))


def _fractional_noise(random: np.random.Generator, d: float, rows: int, n: int) -> Floats:
    """Exact, by embedding the covariances in a circle (Davies and Harte 1987)."""
    lags = np.arange(1, 2 ** math.ceil(math.log2(n)) + 1)
    variance = math.gamma(1 - 2 * d) / math.gamma(1 - d) ** 2
    covariances = variance * np.cumprod([1, *((lags - 1 + d) / (lags - d))])
    gain = np.sqrt(np.fft.hfft(covariances)[: len(covariances)])
    series = [
        np.fft.irfft(gain * np.fft.rfft(random.normal(size=2 * len(lags))))[:n].copy()
        for _ in range(rows)
    ]
    return np.array(series)


def _check_range(name: str, value: float, least: float, below: float) -> None:
    if not least <= options.numbers(name, value).item() < below:
        raise InputError(f"{name}={value!r} must be at least {least} and below {below}.")


def _shape(n: int, replications: int | None) -> tuple[int, int]:
    rows = 1 if replications is None else options.whole_number("replications", replications)
    return rows, options.whole_number("n", n)


def _labelled(values: Floats, replications: int | None, name: str, **attrs: float) -> xr.DataArray:
    series = xr.DataArray(
        values,
        dims=("replication", "time"),
        coords={"time": np.arange(values.shape[1])},
        name="x",
        attrs={"long_name": name, "units": "1", "simulated": "yes", **attrs},
    )
    return series.squeeze("replication") if replications is None else series
