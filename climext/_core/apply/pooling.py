"""Pool several series into one estimate.

A kernel gives each series a vector of sums. Those are added up as they are made, and a second
kernel turns the total into the estimate.
"""

import shlex
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from climext._core import geography, results
from climext._core.apply import cells
from climext._core.apply.batches import Job
from climext._core.apply.extremes import Extremes
from climext._core.errors import InputError, Option
from climext._kernels.clustering.pooling import HEAD
from climext._kernels.extremes.exceedances import analyse
from climext._kernels.jit import Arrays

Dims = Hashable | Sequence[Hashable]

POOLED_COUNTS = ("threshold", "n_exceedances", "n_series", "status")

_FEWEST_YEARS = 3
_TYPES = {
    "n_series": np.int32,
    "n_exceedances": np.int64,
    "n_clusters": np.int64,
    "status": np.int32,
}
_STRETCHES = 40  # stand in for the season-years of a record without dates


@dataclass(frozen=True)
class Pool:
    """The dimensions whose series share one estimate, and the weight of each series."""

    dims: tuple[str, ...]
    independent: bool
    weight: xr.Variable  # over some of the cells

    @classmethod
    def of(cls, extremes: Extremes, pool: Dims | None, independent: bool) -> Self:
        """Check the options. Without `pool`, each series is analysed alone."""
        cell_dims = cells.cell_dims(extremes.da, extremes.axis.dim)
        named = pooled_dims(cell_dims, pool, independent)
        area = geography.areas(extremes.da)
        weight = area if set(area.dims) <= set(named) else xr.Variable((), 1.0)
        return cls(named, bool(independent), weight)

    @property
    def recorded(self) -> dict[str, str]:
        """The settings that become attributes of the result."""
        return recorded(self.dims, self.independent)

    def check_years(self, extremes: Extremes, of_trend: bool = False) -> None:
        """Refuse too short a record: the standard error treats years as its samples."""
        n_years = min(len(np.unique(extremes.sampling.year)), extremes.sampling.years_in_window)
        needs_years = of_trend or not self.independent
        if extremes.axis.dates is not None and needs_years and n_years < _FEWEST_YEARS:
            raise InputError(
                f"This standard error needs {_FEWEST_YEARS} season-years or more, and the record "
                f"or its window holds {n_years}. Use a longer one."
            )

    def sums(
        self,
        extremes: Extremes,
        model: Callable[..., Arrays],
        length: Callable[[int], int],
        *,
        by_pair: bool = True,
        **arguments: Any,
    ) -> xr.DataArray:
        """Return the total of the vectors that `model` makes, on the dimension "sum".

        `length` gives the length of the model's part of a vector, from the number of years.
        """
        sampling, cell_dims = extremes.sampling, cells.cell_dims(extremes.da, extremes.axis.dim)
        cells.check_names(extremes.da, [extremes.axis.dim], {*POOLED_COUNTS, extremes.level.name})
        if extremes.axis.dates is None:
            n = len(sampling.year)
            sampling = replace(sampling, year=np.arange(n) * _STRETCHES // n)
        sizes = extremes.sizes() if by_pair else {"year": 1}
        sizes["sum"] = HEAD + length(sampling.years_in_window)
        job = Job(
            partial(
                analyse, model=model, sampling=sampling, independent=self.independent, **arguments
            ),
            {"sums": (tuple(sizes), np.float64)},
            sizes,
            constants_agree=True,
        )
        if self.dims:
            axes = (
                None if len(self.dims) == len(cell_dims) else tuple(map(cell_dims.index, self.dims))
            )
            job = replace(job, summed=["sums"], summed_axes=axes)
        return extremes.over_cells(job, {"weight": self.weight})["sums"]


def pooled_dims(cell_dims: list[str], pool: Dims | None, independent: bool) -> tuple[str, ...]:
    """Return the dimensions that `pool` names, checked, and in the data's order."""
    named = [] if pool is None else list(pool) if isinstance(pool, list | tuple) else [pool]
    if pool is not None and not (named and all(dim in cell_dims for dim in named)):
        raise InputError(
            Option("pool", pool)
            + f" must name dimensions that hold separate series. The data have "
            f"{cell_dims or 'none'}."
        )
    if not isinstance(independent, bool | np.bool_) or (independent and pool is None):
        raise InputError(
            Option("independent", independent)
            + " must be True or False, and concerns the series that are named with "
            + Option("pool")
            + "."
        )
    return tuple(dim for dim in cell_dims if dim in named)


def recorded(dims: tuple[str, ...], independent: bool) -> dict[str, str]:
    """Return the attributes that record a pool. `shlex.split` gives back the dimensions."""
    if not dims:
        return {}
    return {"pool": shlex.join(dims), "independent": "yes" if independent else "no"}


def from_sums(
    sums: xr.DataArray, kernel: Callable[..., Arrays], names: Sequence[str]
) -> xr.Dataset:
    """Return the variables `names` that `kernel` makes of each vector of sums."""
    outputs = {name: ((), _TYPES.get(name, np.float64)) for name in names}
    if "threshold" in sums.coords:  # it was given, and so is a coordinate already
        outputs.pop("threshold", None)
    result = cells.over_dims(kernel, [sums], ["sum"], outputs, {})
    return result.assign(results.described(result).data_vars)
