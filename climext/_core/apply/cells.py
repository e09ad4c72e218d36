"""Apply a kernel to every cell, at once or lazily with dask, and label its outputs.

A cell is one series: one position along all the dimensions other than time.
"""

import math
import operator
import os
import sys
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from climext._core import inputs
from climext._core.apply import chunking
from climext._core.apply.batches import Job, run_block
from climext._core.errors import InputError, InPython
from climext._core.time.axis import TimeAxis
from climext._kernels.jit import Arrays, Integers

_TASK_BYTES = 96 * 2**20


def _use_no_threads() -> None:
    """Turn threads off in a forked child, which would wait forever for its parent's."""
    xr.set_options(use_numbagg=False)  # xarray would reduce on numba's threads
    if dask := sys.modules.get("dask"):
        dask.config.set(scheduler="synchronous")


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_use_no_threads)


def cell_dims(da: xr.DataArray, dim: str) -> list[str]:
    """Return the dimensions other than `dim`."""
    return [str(name) for name in da.dims if name != dim]


def is_field(da: xr.DataArray, dim: str, pool: Sequence[str] = ()) -> bool:
    """Return whether `da` holds more than one series, or more than one pool."""
    return any(size != 1 for name, size in da.sizes.items() if name not in (dim, *pool))


def only_series(da: xr.DataArray, dim: str, pool: Sequence[str] = ()) -> xr.DataArray:
    """Return the one series or pool that `da` holds, in memory and with no other dimension."""
    return da.squeeze([name for name in cell_dims(da, dim) if name not in pool]).compute()


def along_time(
    job: Job,
    da: xr.DataArray,
    axis: TimeAxis,
    per_cell: Mapping[str, xr.Variable] | None = None,
    years: Integers | None = None,
    years_per_task: int | None = None,
    labels: Mapping[str, xr.Variable | None] | None = None,
) -> xr.Dataset:
    """Run `job` on each cell's series. The job's dimensions take the place of time.

    `per_cell` holds further arguments of the kernel: a list for all cells, or a value for each.
    `years` is passed too. It labels the dimension "year", and may be split into parallel tasks.
    `labels` are the coordinates of the job's dimensions. A scalar or None drops its dimension.
    """
    check_input(job, da, axis.dim)
    cells, per_cell = cell_dims(da, axis.dim), per_cell or {}
    series = chunking.without_empty_chunks(da.variable).transpose(*cells, axis.dim)
    arguments = [over_cells(variable, cells) for variable in per_cell.values()]
    task = partial(run_block, job, axis.positions, list(per_cell))
    is_lazy = any(variable.chunks is not None for variable in (series, *per_cell.values()))
    if is_lazy or years_per_task is not None:
        chunking.warn_if_joining_is_costly(da, axis.dim)
        arrays = _as_graph(task, job, series, arguments, years, years_per_task)
    else:
        n_results = max(math.prod(job.cell_shape(name, series.shape[:-1])) for name in job.outputs)
        inputs.check_fits_in_memory(job.result_bytes() * n_results)
        arrays = task(series.to_numpy(), years, *arguments, is_in_memory=True)
    result = as_dataset(arrays, job, da, axis.dim, labels)
    is_split = any(variable.chunks for variable in result.variables.values())
    return result.compute() if is_split and not is_lazy else result


def as_dataset(
    arrays: Mapping[str, Any],
    job: Job,
    da: xr.DataArray,
    dim: str,
    labels: Mapping[str, xr.Variable | None] | None = None,
) -> xr.Dataset:
    """Label the job's `arrays`, whose first axes are the cells of `da`, and finish their sums."""
    cells, before, labels = cell_dims(da, dim), da.get_axis_num(dim), labels or {}
    dropped = [name for name, label in labels.items() if label is None or label.dims != (name,)]
    variables = {}
    for name, (job_dims, _) in job.outputs.items():
        summed = job.sums_over(name, len(cells))
        array = arrays[name].sum(axis=summed) if summed else arrays[name]
        dims = [*(cell for axis, cell in enumerate(cells) if axis not in summed), *job_dims]
        array = array[(*(0 if one in dropped else slice(None) for one in dims), ...)]
        dims = [one for one in dims if one not in dropped]
        order = [one for one in (*cells[:before], *job_dims, *cells[before:]) if one in dims]
        if order != dims:  # dask would make tasks even of a transposition that changes nothing
            array = array.transpose([*map(dims.index, order)])
        variables[name] = xr.Variable(order, array)
    remaining = {one for variable in variables.values() for one in variable.dims}
    # Coordinates along a pooled dimension do not apply to the sums.
    kept = {
        name: label
        for name, label in labels.items()
        if label is not None and set(label.dims) <= remaining
    }
    of_cells = coords_without(da, [dim, *(cell for cell in cells if cell not in remaining)])
    if of_cells or any(kept[name].chunks for name in kept.keys() - remaining):
        return with_coords(with_coords(xr.Dataset(variables), of_cells), kept)
    return xr.Dataset(variables, kept)


def with_coords(result: xr.Dataset, coords: Mapping[Any, Any]) -> xr.Dataset:
    """Add coordinates. Lazy ones take the result's chunks, so that Zarr can save it."""
    chunks, result = result.chunksizes, result.assign_coords(coords)
    rechunked = {
        name: coord.chunk({dim: chunks.get(dim, -1) for dim in coord.dims})
        for name, coord in result.coords.variables.items()
        if coord.chunks is not None
    }
    return result.assign_coords(rechunked) if rechunked else result


def over_dims(
    kernel: Callable[..., Arrays],
    operands: Sequence[chunking.Array],
    dims: Sequence[Hashable],
    outputs: Mapping[str, tuple[tuple[Hashable, ...], DTypeLike]],
    sizes: Mapping[Hashable, int],
) -> xr.Dataset:
    """Run `kernel` on arrays of shape (cells, *dims), where all other dimensions are cells.

    `outputs` gives each result's dimensions and type, and `sizes` the lengths of those dimensions.
    """
    output_dims: list[tuple[Hashable, ...]] = [own for own, _ in outputs.values()]
    shapes = {name: tuple(sizes[dim] for dim in outputs[name][0]) for name in outputs}
    core_dims = [[dim for dim in dims if dim in array.dims] for array in operands]
    for array in operands:
        check_names(array, dims, {*outputs, *(dim for new in output_dims for dim in new)})
    if not any(array.chunks for array in operands):
        cells = {dim: n for array in operands for dim, n in array.sizes.items() if dim not in dims}
        cell_bytes = sum(
            math.prod(shape) * np.dtype(outputs[name][1]).itemsize for name, shape in shapes.items()
        )
        inputs.check_fits_in_memory(cell_bytes * math.prod(cells.values()))
    # dask cannot pass on an array of length 0, such as the covariate of a fit that has none.
    empty, passed = {}, {}
    for at, (array, core) in enumerate(zip(operands, core_dims, strict=True)):
        if not array.size and array.ndim == len(core):
            empty[at] = np.empty([array.sizes[dim] for dim in core])
        elif array.chunks:
            passed[at] = chunking.without_empty_chunks(array).chunk(dict.fromkeys(core, -1))
        else:
            passed[at] = array
    results = xr.apply_ufunc(
        partial(_run_flat, kernel, shapes, list(map(len, core_dims)), empty),
        *passed.values(),
        input_core_dims=[core_dims[at] for at in passed],
        output_core_dims=output_dims,
        output_dtypes=[dtype for _, dtype in outputs.values()],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": dict(sizes)},
        keep_attrs="drop_conflicts",
    )
    arrays = results if isinstance(results, tuple) else (results,)
    return xr.Dataset(dict(zip(outputs, arrays, strict=True)))


def coords_without(source: xr.DataArray | xr.Dataset, dims: Sequence[Hashable]) -> xr.Coordinates:
    """Return the coordinates that do not involve `dims`, without encoding or bounds."""
    if all(set(coord.dims) & set(dims) for coord in source.coords.variables.values()):
        return xr.Coordinates()
    coords = source.coords.to_dataset().drop_dims(dims, errors="ignore").drop_encoding().copy()
    for variable in coords.variables.values():
        variable.attrs = {key: value for key, value in variable.attrs.items() if key != "bounds"}
    return coords.coords


def check_input(job: Job, da: xr.DataArray, dim: str) -> None:
    """Check that `da` holds real numbers, and uses no name that the job's result needs."""
    if da.dtype.kind not in "iuf":
        conversion = " / np.timedelta64(1, 'D')" if da.dtype.kind == "m" else ".astype(float)"
        raise InputError(
            f"The values are of type {da.dtype}, but real numbers are needed"
            + InPython(f": use da{conversion}")
            + "."
        )
    if da.size == 0:
        raise InputError(f"The data are empty, of shape {dict(da.sizes)}. Check your selection.")
    check_names(da, [dim], {*job.sizes, *job.outputs})


def check_names(
    data: xr.DataArray | xr.Dataset | xr.Variable,
    dims: Sequence[Hashable],
    needed: Iterable[Hashable],
) -> None:
    """Refuse data with a dimension or coordinate among the names that a result needs.

    The `dims` that the analysis consumes do not count, and nor do the coordinates along them.
    """
    coords = {} if isinstance(data, xr.Variable) else data.coords.variables
    taken = {*data.dims, *(name for name in coords if set(dims).isdisjoint(coords[name].dims))}
    inputs.check_names(taken.difference(dims), needed)


def over_cells(variable: xr.Variable, cells: list[str]) -> Any:
    """Return floats with an axis for each of `cells`, and a last one for any list of values."""
    last = [str(dim) for dim in variable.dims if dim not in cells] or ["climext value"]
    return variable.set_dims([*cells, *last]).data.astype(float)


def _run_flat(
    kernel: Callable[..., Arrays],
    shapes: Mapping[str, tuple[int, ...]],
    n_core_dims: list[int],
    empty: Mapping[int, NDArray[Any]],
    *passed: NDArray[Any],
) -> NDArray[Any] | tuple[NDArray[Any], ...]:
    """Call the kernel with all cells on one axis, and restore their shape afterwards."""
    arrays = list(passed)
    for at, array in empty.items():
        arrays.insert(at, array)
    splits = [array.ndim - n for array, n in zip(arrays, n_core_dims, strict=True)]
    cell_shape = np.broadcast_shapes(*(a.shape[:n] for a, n in zip(arrays, splits, strict=True)))
    found = kernel(
        *(
            np.broadcast_to(array, cell_shape + array.shape[n:]).reshape(
                math.prod(cell_shape), *array.shape[n:]
            )
            for array, n in zip(arrays, splits, strict=True)
        )
    )
    results = tuple(found[name].reshape(cell_shape + shape) for name, shape in shapes.items())
    return results if len(results) > 1 else results[0]


def _as_graph(
    task: Callable[..., Arrays],
    job: Job,
    series: xr.Variable,
    arguments: list[Any],
    years: Integers | None,
    years_per_task: int | None,
) -> dict[str, Any]:
    """Return the job's outputs as dask arrays, with a task for each chunk of cells and years."""
    import dask.array

    # A cell costs a task its series, or its results if those are larger.
    sizes = {"year": min(years_per_task, job.sizes["year"])} if years_per_task else {}
    cost = max(job.result_bytes(**sizes), series.shape[-1] * series.dtype.itemsize)
    data = series.data if series.chunks is not None else dask.array.from_array(series.data, -1)
    chunks = chunking.split_evenly(data.chunks[:-1], max(_TASK_BYTES // cost, 1))

    cells = [f"cell {dim}" for dim in series.dims[:-1]]
    split = () if years is None else ("year",)
    operands: list[Any] = [data.rechunk((*chunks, -1)), (*cells, "time"), None, None]
    if years is not None:
        operands[2:] = dask.array.from_array(years, sizes.get("year", -1)), split
    for number, array in enumerate(arguments):
        aligned = [chunk if n > 1 else 1 for chunk, n in zip(chunks, array.shape, strict=False)]
        operands += [dask.array.asarray(array).rechunk((*aligned, -1)), (*cells, f"list {number}")]
    index = (*cells, *split)
    meta = np.empty((0,) * len(index), object)
    blocks = dask.array.blockwise(
        task, index, *operands, concatenate=True, meta=meta, token="climext"
    )
    return {
        name: dask.array.blockwise(
            operator.itemgetter(name),
            (*cells, *dims),
            blocks,
            index,
            new_axes={dim: job.sizes[dim] for dim in dims if dim not in split},
            adjust_chunks={cells[axis]: 1 for axis in job.sums_over(name, len(cells))},
            meta=np.empty((0,) * (len(cells) + len(dims)), dtype),
            token=name,
        )
        for name, (dims, dtype) in job.outputs.items()
    }
