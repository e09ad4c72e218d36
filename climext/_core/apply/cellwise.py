"""Run a whole analysis inside each task, so that only its end result is ever held."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
import xarray as xr

from climext._core import diagnostics, geography
from climext._core.apply import cells
from climext._core.apply.batches import Job
from climext._core.time.axis import TimeAxis
from climext._core.time.seasons import Season
from climext._kernels.jit import Arrays, Floats

OfBatch = Callable[[xr.DataArray], xr.Dataset]

CELL = "cell"
_BATCH_VALUES = 2**22  # enough that labelling costs little beside the kernels


@dataclass(frozen=True)
class Cellwise:
    """An analysis of independent cells, ready to run on `da`."""

    da: xr.DataArray
    axis: TimeAxis  # of the steps that are read
    job: Job
    template: xr.Dataset  # the result for an empty cell
    area: xr.Variable
    shared: Mapping[Hashable, xr.Variable] = field(default_factory=dict)  # the same for all cells

    @classmethod
    def of(
        cls,
        analysis: OfBatch,
        da: xr.DataArray,
        axis: TimeAxis,
        only: Season | None,
        pool: Sequence[str] = (),
    ) -> Self:
        """Wrap an analysis that is written with the public functions.

        It is first run on one empty cell, which checks its arguments and shows the result's layout.
        If it uses `only` one season, it gets no other steps. The series along `pool` belong to one
        cell.
        """
        read = axis if only is None else axis.in_season(only)[0]
        of_cells = [dim for dim in cells.cell_dims(da, axis.dim) if dim not in pool]
        coords = cells.coords_without(da, of_cells).to_dataset()
        coords = coords.drop_vars([name for name in coords.variables if not coords[name].ndim])
        empty = xr.DataArray(
            np.full((len(read.positions), *(da.sizes[dim] for dim in pool)), np.nan),
            coords.isel({axis.dim: read.positions}, missing_dims="ignore").coords,
            [axis.dim, *pool],
            da.name,
            da.attrs,
        )
        with diagnostics.silenced():
            batch = analysis(empty.expand_dims(CELL))
        shared = {name: array.variable for name, array in batch.items() if CELL not in array.dims}
        template = batch.drop_vars(list(shared)).isel({CELL: 0})
        cells.check_names(da, [axis.dim], shared)
        kernel = partial(_analyse, analysis, empty)
        if pool:
            da, read = _members_in_time(da, read, pool)
        found = cls.of_kernel(kernel, template, (), da, read, _BATCH_VALUES)
        # A constant cell has no fit, but its maxima depend on its value.
        return replace(found, job=replace(found.job, constants_agree=False), shared=shared)

    @classmethod
    def of_kernel(
        cls,
        kernel: Callable[..., Arrays],
        template: xr.Dataset,
        summed: Collection[str],
        da: xr.DataArray,
        axis: TimeAxis,
        batch_values: int,
    ) -> Self:
        """Wrap a kernel that takes the values and each cell's `area`.

        `template` is its result for an empty cell. Outputs in `summed` are added up over cells.
        """
        outputs = {str(name): (tuple(map(str, v.dims)), v.dtype) for name, v in template.items()}
        sizes = {str(dim): size for dim, size in template.sizes.items()}
        job = Job(kernel, outputs, sizes, batch_values, constants_agree=True, summed=summed)
        cells.check_input(job, da, axis.dim)
        cells.check_names(da, [axis.dim], template.coords)
        return cls(da, axis, job, template, geography.areas(da))

    def run(self) -> xr.Dataset:
        """Return the result for all cells, which is lazy if the data are."""
        return self._with_template(
            cells.along_time(self.job, self.da, self.axis, {"area": self.area})
        )

    def label(self, arrays: Arrays) -> xr.Dataset:
        """Return the result from arrays that workers made by running the job."""
        return self._with_template(cells.as_dataset(arrays, self.job, self.da, self.axis.dim))

    def _with_template(self, result: xr.Dataset) -> xr.Dataset:
        """Add the template's attributes and coordinates, and the shared variables."""
        for name in result.data_vars:
            result[name].attrs = self.template[name].attrs
        return (
            result.assign(self.shared)
            .assign_coords(self.template.coords)
            .assign_attrs(self.template.attrs)
        )


def _members_in_time(
    da: xr.DataArray, axis: TimeAxis, pool: Sequence[str]
) -> tuple[xr.DataArray, TimeAxis]:
    """Return each pool as one long series, with the members' values side by side at each step."""
    stacked = da.variable.stack(pooled_steps=(axis.dim, *pool))
    n = stacked.shape[-1] // da.sizes[axis.dim]
    dims, coords = (*stacked.dims[:-1], axis.dim), cells.coords_without(da, [axis.dim, *pool])
    positions = np.add.outer(n * axis.positions, np.arange(n)).ravel()
    dates = None if axis.dates is None else axis.dates.repeat(n, axis=1)
    long = replace(axis, positions=positions, step=axis.step.repeat(n), dates=dates)
    return xr.DataArray(stacked.data, coords, dims, attrs=da.attrs).rename(da.name), long


def _analyse(analysis: OfBatch, empty: xr.DataArray, values: Floats, area: Floats) -> Arrays:
    """Run an analysis on one batch."""
    values = values.reshape(len(values), *empty.shape)
    batch = xr.DataArray(values, empty.coords, (CELL, *empty.dims), empty.name, empty.attrs)
    with diagnostics.silenced():
        result = analysis(batch)
    return {
        str(name): array.transpose(CELL, ...).to_numpy()
        for name, array in result.items()
        if CELL in array.dims
    }
