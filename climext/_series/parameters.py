"""The quantile, threshold and run length: a number, a list, or a value for each cell."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from climext._errors import InputError
from climext._kernels.jit import Floats, Integers
from climext._series import options
from climext._series.labels import bare

Values = float | Sequence[float] | Floats | Integers | xr.DataArray

# The grid of the paper.
QUANTILES = tuple(round(0.95 + 0.005 * step, 3) for step in range(10))
RUN_LENGTHS = tuple(range(1, 13))


@dataclass(frozen=True)
class Parameter:
    name: str
    coordinate: xr.Variable  # along `name`, or over some of the cells, or a scalar
    lowest: float | None  # None where that cannot be known without computing

    @property
    def is_list(self) -> bool:
        return self.coordinate.dims == (self.name,)

    @property
    def size(self) -> int:
        return self.coordinate.size if self.is_list else 1


def exceedance_level(
    da: xr.DataArray, dim: str, q: Values | None, threshold: Values | None, tail: str
) -> Parameter:
    if (q is None) == (threshold is None):
        raise InputError(
            "Give either q, a quantile such as q=0.97, or threshold, in the data's units."
        )
    if q is None:
        return _parameter("threshold", threshold, da, dim, lambda values: values)
    return _parameter("q", q, da, dim, lambda values: checked_quantiles(values, tail))


def run_length(da: xr.DataArray, dim: str, k: Values | None) -> Parameter:
    if k is None:
        raise InputError("Give k, the run length in time steps, such as k=4.")
    return _parameter("k", k, da, dim, _checked_run_lengths)


def _parameter(
    name: str,
    value: Values | None,
    da: xr.DataArray,
    dim: str,
    check: Callable[[Floats], Floats | Integers],
) -> Parameter:
    if not isinstance(value, xr.DataArray) or value.dims == (name,):
        array = options.numbers(name, value)
        return Parameter(name, xr.Variable([name] * array.ndim, check(array)), _lowest(array))
    _check_cells(name, value, da, dim)
    variable = bare(value.variable.astype(float))
    if variable.chunks is None:
        values = variable.to_numpy()
        return Parameter(name, variable.copy(data=check(values)), _lowest(values))
    # Lazy values cannot be checked, so impossible ones give NaN.
    possible = {
        "q": (variable >= 0.5) & (variable < 1),
        "k": (variable >= 0) & (variable % 1 == 0),
    }
    return Parameter(name, variable.where(possible.get(name, True)), value.attrs.get("valid_min"))


def _lowest(values: Floats) -> float:
    return 1.0 if np.isnan(values).all() else float(np.nanmin(values))


def _check_cells(name: str, value: xr.DataArray, da: xr.DataArray, dim: str) -> None:
    cells = [other for other in da.dims if other != dim]
    if not set(value.dims) <= set(cells):
        raise InputError(
            f"{name} has the dimensions {list(value.dims)}, but may vary only over the cells "
            f"{cells}. To try several values, give a list."
        )
    try:
        xr.align(da, value, join="exact", copy=False)
    except ValueError:
        raise InputError(
            f"{name} is given on other cells than the data. Match them first, for example with "
            f"{name}.reindex_like(da)."
        ) from None


def checked_quantiles(q: Floats, tail: str) -> Floats:
    for value in np.unique(q[~np.isnan(q)]).tolist():
        if options.probability("q", value if value % 1 else int(value)) < 0.5:
            side = "lowest" if tail == "lower" else "highest"
            raise InputError(
                f"q={value:g} would make most values extreme: q counts towards the chosen tail. "
                f"For the lowest {value:.1%}, write q={1 - value:g}, tail='lower'"
                + ("." if side == "lowest" else f"; for the highest, q={1 - value:g}.")
            )
    return np.round(q, 12)  # so that .sel(q=0.97) finds what np.arange made


def _checked_run_lengths(k: Floats) -> Floats | Integers:
    for value in np.unique(k[~np.isnan(k)]).tolist():
        if not 0 <= value < 2**31 or value % 1:
            raise InputError(
                f"k={value:g} must be a whole number of time steps, 0 or more. "
                f"Did you mean k={min(abs(np.round(value)), RUN_LENGTHS[-1]):g}?"
            )
    return k if np.isnan(k).any() else k.astype(np.int32)
