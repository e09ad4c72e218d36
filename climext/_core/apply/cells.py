"""Apply a kernel across cells, at once or lazily with dask."""

import math
import operator
import os
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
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
_NO_COORDS = xr.Coordinates()


def _use_no_threads() -> None:
    """A forked child inherits its parent's pools but not their threads, and would wait forever."""
    xr.set_options(use_numbagg=False)  # xarray would reduce on numba's threads
    if dask := sys.modules.get("dask"):
        dask.config.set(scheduler="synchronous")


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_use_no_threads)


def cell_dims(da: xr.DataArray, dim: str) -> list[str]:
    return [str(name) for name in da.dims if name != dim]


def is_field(da: xr.DataArray, dim: str) -> bool:
    return da.size != da.sizes[dim]


def only_series(da: xr.DataArray, dim: str) -> xr.DataArray:
    """The one series of what is no field, in memory."""
    return da.squeeze(cell_dims(da, dim)).compute()


def along_time(
    job: Job,
    da: xr.DataArray,
    axis: TimeAxis,
    per_cell: Mapping[str, xr.Variable] | None = None,
    years: Integers | None = None,
    years_per_task: int | None = None,
    labels: Mapping[str, xr.Variable | None] | None = None,
) -> xr.Dataset:
    """Run `job` on each cell's series. Its dimensions take the place of time.

    `per_cell` holds further arguments of the kernel: a list for all cells, or a value for each.
    `years` is one too; it labels the dimension "year", and may be split into parallel tasks.
    `labels` are coordinates for the job's dimensions. One that is not along its own drops it.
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
    # Asking for chunks is slow, and only split years or coordinates without an index have any.
    may_be_lazy = years_per_task is not None or len(result.coords) > len(result.xindexes)
    return _computed(result) if not is_lazy and may_be_lazy and result.chunks else result


def _computed(result: xr.Dataset) -> xr.Dataset:
    """Left to choose, dask would load distributed, only to find that it has no client."""
    import dask.threaded

    is_chosen = "distributed" in sys.modules or dask.config.get("scheduler", None)
    return result.compute(scheduler=None if is_chosen else dask.threaded.get)


def as_dataset(
    arrays: Mapping[str, Any],
    job: Job,
    da: xr.DataArray,
    dim: str,
    labels: Mapping[str, xr.Variable | None] | None = None,
) -> xr.Dataset:
    """Label the job's `arrays`, whose cells come first, as the cells of `da`."""
    cells, before, labels = cell_dims(da, dim), da.get_axis_num(dim), labels or {}
    dropped = [name for name, own in labels.items() if own is None or own.dims != (name,)]
    variables = {}
    for name, (dims, _) in job.outputs.items():
        summed = job.sums_over(name, len(cells))
        array = arrays[name].sum(axis=summed) if summed else arrays[name]
        held = [*(own for axis, own in enumerate(cells) if axis not in summed), *dims]
        array = array[(*(0 if own in dropped else slice(None) for own in held), ...)]
        held = [own for own in held if own not in dropped]
        order = [own for own in (*cells[:before], *dims, *cells[before:]) if own in held]
        if order != held:  # dask would make tasks even of a transposition that changes nothing
            array = array.transpose([*map(held.index, order)])
        variables[name] = xr.Variable(order, array)
    left = {own for variable in variables.values() for own in variable.dims}
    # What differs between pooled series labels none of their sums.
    kept = {name: own for name, own in labels.items() if own is not None and set(own.dims) <= left}
    of_cells = coords_without(da, [dim, *(own for own in cells if own not in left)])
    if of_cells or any(kept[name].chunks for name in kept.keys() - left):
        return with_coords(with_coords(xr.Dataset(variables), of_cells), kept)
    return xr.Dataset(variables, kept)


def with_coords(result: xr.Dataset, coords: Mapping[Any, Any]) -> xr.Dataset:
    """Lazy coordinates take the chunks of the result, so that it can be saved as it is."""
    chunks, result = result.chunksizes, result.assign_coords(coords)
    lazy = {name: own for name, own in result.coords.variables.items() if own.chunks is not None}
    if not lazy:
        return result
    return result.assign_coords(
        {name: own.chunk({d: chunks.get(d, -1) for d in own.dims}) for name, own in lazy.items()}
    )


def over_dims(
    kernel: Callable[..., Arrays],
    operands: Sequence[xr.DataArray],
    dims: Sequence[Hashable],
    outputs: Mapping[str, tuple[tuple[Hashable, ...], DTypeLike]],
    sizes: Mapping[Hashable, int],
) -> xr.Dataset:
    """Run `kernel` on arrays of shape (cells, *dims), where all other dimensions are cells."""
    shapes = {name: tuple(sizes[dim] for dim in own) for name, (own, _) in outputs.items()}
    core_dims = [[dim for dim in dims if dim in array.dims] for array in operands]
    # dask cannot pass on an array of length 0, such as the covariate of a fit that has none.
    empty = {
        at: np.empty([array.sizes[dim] for dim in own])
        for at, (array, own) in enumerate(zip(operands, core_dims, strict=True))
        if not array.size and array.ndim == len(own)
    }
    passed = [
        (chunking.without_empty_chunks(array), core_dims[at])
        for at, array in enumerate(operands)
        if at not in empty
    ]
    if not any(array.chunks for array in operands):
        cells = {dim: n for array in operands for dim, n in array.sizes.items() if dim not in dims}
        cell_bytes = sum(
            math.prod(shapes[name]) * np.dtype(dtype).itemsize
            for name, (_, dtype) in outputs.items()
        )
        inputs.check_fits_in_memory(cell_bytes * math.prod(cells.values()))
    results = xr.apply_ufunc(
        partial(_run_flat, kernel, shapes, [len(own) for own in core_dims], empty),
        *(array.chunk(dict.fromkeys(own, -1)) if array.chunks else array for array, own in passed),
        input_core_dims=[own for _, own in passed],
        output_core_dims=[own for own, _ in outputs.values()],
        output_dtypes=[dtype for _, dtype in outputs.values()],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": dict(sizes)},
        keep_attrs="drop_conflicts",
    )
    arrays = results if isinstance(results, tuple) else (results,)
    return xr.Dataset(dict(zip(outputs, arrays, strict=True)))


def coords_without(source: xr.DataArray | xr.Dataset, dims: Sequence[Hashable]) -> xr.Coordinates:
    """The coordinates that do not involve `dims`, free of the input's encoding and bounds."""
    if all(set(own.dims) & set(dims) for own in source.coords.variables.values()):
        return _NO_COORDS
    coords = source.coords.to_dataset().drop_dims(dims, errors="ignore").drop_encoding().copy()
    for variable in coords.variables.values():
        variable.attrs = {key: value for key, value in variable.attrs.items() if key != "bounds"}
    return coords.coords


def check_input(job: Job, da: xr.DataArray, dim: str) -> None:
    if da.dtype.kind not in "iuf":
        raise InputError(
            f"The values are of type {da.dtype}, but real numbers are needed"
            + InPython(": use da.astype(float)")
            + "."
        )
    if da.size == 0:
        raise InputError(f"The data are empty, of shape {dict(da.sizes)}. Check your selection.")
    taken = {*cell_dims(da, dim), *coords_without(da, [dim])}
    if clash := sorted(map(str, taken & ({*job.sizes, *job.outputs} - {dim}))):
        raise InputError(
            f"The data have a coordinate {clash[0]!r}, a name that the result needs. Rename it"
            + InPython(f": da.rename({clash[0]}='{clash[0]}_in')")
            + "."
        )


def over_cells(variable: xr.Variable, cells: list[str]) -> Any:
    """The data with an axis for each of `cells`, of length 1 where it does not vary, plus one."""
    own = [str(dim) for dim in variable.dims if dim not in cells] or ["_value"]
    return variable.set_dims([*cells, *own]).data.astype(float)


def _run_flat(
    kernel: Callable[..., Arrays],
    shapes: Mapping[str, tuple[int, ...]],
    n_core_dims: list[int],
    empty: Mapping[int, NDArray[Any]],
    *passed: NDArray[Any],
) -> NDArray[Any] | tuple[NDArray[Any], ...]:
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
        own = [sizes if n > 1 else 1 for sizes, n in zip(chunks, array.shape, strict=False)]
        operands += [dask.array.asarray(array).rechunk((*own, -1)), (*cells, f"list {number}")]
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
