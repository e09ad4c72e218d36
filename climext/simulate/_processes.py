"""Stationary processes without dates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from climext._errors import InputError
from climext._kernels.jit import Floats
from climext._kernels.processes import max_autoregression
from climext._series import options

TRUE_THETA = {"long_name": "true extremal index", "units": "1"}


def max_ar(
    n: int,
    *,
    theta: float | Sequence[float] | Floats = 0.5,
    replications: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """`n` steps of X[t] = max((1 − θ) X[t − 1], θ Z[t]), with unit Fréchet X and Z.

    `theta` is one number, or one for each step. `replications` adds a dimension `replication`.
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
    max_autoregression(values, np.broadcast_to(theta, shape))
    return values


def checked_theta(theta: Any, length: int) -> Floats:
    array = np.asarray(theta, dtype=float)
    if array.shape not in ((), (length,)) or not np.all((array > 0) & (array <= 1)):
        raise InputError(f"theta must be one number in (0, 1], or {length} of them; got {theta!r}.")
    return array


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
