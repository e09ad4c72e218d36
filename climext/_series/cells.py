"""Apply a kernel across cells, at once or lazily with dask."""

import math
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from climext._errors import InputError, warn
from climext._kernels.jit import Arrays, Integers
from climext._series.timeaxis import TimeAxis

_BATCH_VALUES = 2**16  # a kernel's working arrays then stay in the processor's cache
_TASK_BYTES = 96 * 2**20


@dataclass(frozen=True)
class Job:
    """A kernel and the layout of what it returns, after the leading axis of cells."""

    kernel: Callable[..., Arrays]
    outputs: Mapping[str, tuple[tuple[str, ...], DTypeLike]]
    sizes: Mapping[str, int]
    # Keyword arguments that reach the kernel as (cells, n): a list for all, or a value for each.
    per_cell: Mapping[str, xr.Variable] = field(default_factory=dict)
    # The kernel's argument `years`, which labels the dimension "year" and may be split into tasks.
    years: Integers | None = None
    years_per_task: int | None = None


def cell_dims(da: xr.DataArray, dim: str) -> list[str]:
    return [str(name) for name in da.dims if name != dim]


def along_time(job: Job, da: xr.DataArray, axis: TimeAxis) -> xr.Dataset:
    """Run `job` on each cell's series. Its dimensions take the place of time."""
    _check_input(job, da, axis.dim)
    cells = cell_dims(da, axis.dim)
    series = da.variable.transpose(*cells, axis.dim)
    arguments = [_over_cells(variable, cells) for variable in job.per_cell.values()]
    # What goes to the workers must not hold the arguments a second time.
    task = partial(_run_block, job.kernel, job.outputs, job.sizes, [*job.per_cell], axis.positions)
    is_lazy = any(variable.chunks is not None for variable in (series, *job.per_cell.values()))
    if is_lazy or job.years_per_task is not None:
        arrays = _as_graph(task, job, series, arguments)
    else:
        arrays = task(series.to_numpy(), job.years, *arguments)

    before = da.get_axis_num(axis.dim)
    variables = {
        name: xr.Variable((*cells, *dims), arrays[name]).transpose(
            *cells[:before], *dims, *cells[before:]
        )
        for name, (dims, _) in job.outputs.items()
    }
    result = xr.Dataset(variables)
    return (result if is_lazy else result.compute()).assign_coords(coords_without(da, [axis.dim]))


def over_dims(
    kernel: Callable[..., Arrays],
    inputs: Sequence[xr.DataArray],
    dims: Sequence[Hashable],
    outputs: Mapping[str, tuple[tuple[Hashable, ...], DTypeLike]],
    sizes: Mapping[Hashable, int],
) -> xr.Dataset:
    """Run `kernel` on arrays of shape (cells, *dims), where all other dimensions are cells."""
    shapes = {name: tuple(sizes[dim] for dim in own) for name, (own, _) in outputs.items()}
    core_dims = [[dim for dim in dims if dim in array.dims] for array in inputs]
    joined = [
        array if array.chunks is None else array.chunk(dict.fromkeys(own, -1))
        for array, own in zip(inputs, core_dims, strict=True)
    ]
    results = xr.apply_ufunc(
        partial(_run_flat, kernel, shapes, [len(own) for own in core_dims]),
        *joined,
        input_core_dims=core_dims,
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
    coords = source.coords.to_dataset().drop_dims(dims, errors="ignore").drop_encoding().copy()
    for variable in coords.variables.values():
        variable.attrs = {key: value for key, value in variable.attrs.items() if key != "bounds"}
    return coords.coords


def _check_input(job: Job, da: xr.DataArray, dim: str) -> None:
    if da.dtype.kind not in "iuf":
        raise InputError(
            f"The values are of type {da.dtype}, but real numbers are needed: use da.astype(float)."
        )
    if da.size == 0:
        raise InputError(f"The data are empty, of shape {dict(da.sizes)}. Check your selection.")
    taken = {*cell_dims(da, dim), *coords_without(da, [dim])}
    if clash := sorted(map(str, taken & ({*job.sizes, *job.outputs} - {dim}))):
        raise InputError(
            f"The data have a coordinate {clash[0]!r}, a name that the result needs. Rename it: "
            f"da.rename({clash[0]}='{clash[0]}_in')."
        )


def _over_cells(variable: xr.Variable, cells: list[str]) -> Any:
    """The data with an axis for each of `cells`, of length 1 where it does not vary, plus one."""
    own = [str(dim) for dim in variable.dims if dim not in cells] or ["_value"]
    return variable.astype(float).set_dims([*cells, *own]).data


def _run_block(
    kernel: Callable[..., Arrays],
    outputs: Mapping[str, tuple[tuple[str, ...], DTypeLike]],
    sizes: Mapping[str, int],
    names: list[str],
    positions: Integers,
    block: NDArray[Any],
    years: Integers | None,
    *arguments: NDArray[Any],
) -> Arrays:
    if np.ma.isMaskedArray(block):
        block = np.ma.filled(block.astype(float), np.nan)
    cell_shape, rows = block.shape[:-1], block.reshape(-1, block.shape[-1])
    per_cell = {
        name: np.broadcast_to(array, (*cell_shape, array.shape[-1])).reshape(len(rows), -1)
        for name, array in zip(names, arguments, strict=True)
    }
    shared = {} if years is None else {"years": years}
    sizes = {**sizes} if years is None else {**sizes, "year": len(years)}
    results = {
        name: np.empty((len(rows), *(sizes[dim] for dim in dims)), dtype)
        for name, (dims, dtype) in outputs.items()
    }
    in_order = np.array_equal(positions, np.arange(rows.shape[1]))
    batch = max(_BATCH_VALUES // len(positions), 1)
    for first in range(0, len(rows), batch):
        some = slice(first, first + batch)
        values = rows[some] if in_order else rows[some].take(positions, axis=1)
        own = {name: array[some].copy() for name, array in per_cell.items()}
        found = kernel(np.array(values, np.float64, order="C"), **own, **shared)
        for name, result in results.items():
            result[some] = found[name].reshape(result[some].shape)
    return {name: array.reshape((*cell_shape, *array.shape[1:])) for name, array in results.items()}


def _run_flat(
    kernel: Callable[..., Arrays],
    shapes: Mapping[str, tuple[int, ...]],
    n_core_dims: list[int],
    *arrays: NDArray[Any],
) -> NDArray[Any] | tuple[NDArray[Any], ...]:
    splits = [array.ndim - n for array, n in zip(arrays, n_core_dims, strict=True)]
    cell_shape = np.broadcast_shapes(*(a.shape[:n] for a, n in zip(arrays, splits, strict=True)))
    found = kernel(
        *(
            np.broadcast_to(array, cell_shape + array.shape[n:]).reshape(-1, *array.shape[n:])
            for array, n in zip(arrays, splits, strict=True)
        )
    )
    results = tuple(found[name].reshape(cell_shape + shape) for name, shape in shapes.items())
    return results if len(results) > 1 else results[0]


def _as_graph(
    task: Callable[..., Arrays], job: Job, series: xr.Variable, arguments: list[Any]
) -> dict[str, Any]:
    import dask.array

    cells = [f"cell {dim}" for dim in series.dims[:-1]]
    data = _whole_series(series, _bytes_per_cell(job, series))
    operands: list[Any] = [data, (*cells, "time"), None, None]
    split: tuple[str, ...] = ()
    if job.years is not None:
        split = ("year",)
        operands[2:] = dask.array.from_array(job.years, job.years_per_task or -1), split
    for number, array in enumerate(arguments):
        chunks = [
            own if n > 1 else 1 for own, n in zip(data.chunks, array.shape[:-1], strict=False)
        ]
        operands += [dask.array.asarray(array).rechunk((*chunks, -1)), (*cells, f"list {number}")]
    index = (*cells, *split)
    name = getattr(job.kernel, "func", job.kernel).__name__
    meta = np.empty((0,) * len(index), object)
    blocks = dask.array.blockwise(task, index, *operands, concatenate=True, meta=meta, token=name)
    return {
        name: dask.array.blockwise(
            operator.itemgetter(name),
            (*cells, *dims),
            blocks,
            index,
            new_axes={dim: job.sizes[dim] for dim in dims if dim not in split},
            meta=np.empty((0,) * (len(cells) + len(dims)), dtype),
            token=name,
        )
        for name, (dims, dtype) in job.outputs.items()
    }


def _bytes_per_cell(job: Job, series: xr.Variable) -> int:
    """What one cell costs a task: its series, or its results if those are larger."""
    sizes = dict(job.sizes)
    if job.years is not None and job.years_per_task is not None:
        sizes["year"] = min(job.years_per_task, len(job.years))
    results = sum(
        math.prod(sizes[dim] for dim in dims) * np.dtype(dtype).itemsize
        for dims, dtype in job.outputs.values()
    )
    return max(results, series.shape[-1] * series.dtype.itemsize)


def _whole_series(series: xr.Variable, bytes_per_cell: int) -> Any:
    """A dask array with time in one chunk, and few enough cells in a chunk for one task."""
    data = series.data if series.chunks is not None else series.chunk(-1).data
    most = max(_TASK_BYTES // bytes_per_cell, 1)
    chunks: list[tuple[int, ...]] = []
    # Split the given chunks, never merge them, and the leading dimensions first.
    for given in reversed(data.chunks[:-1]):
        pieces = [piece for size in given for piece in _split(size, most)]
        chunks.insert(0, tuple(pieces))
        most = max(most // max(pieces), 1)
    if len(data.chunks[-1]) > 1:
        _warn_if_too_large(series, math.prod(data.chunksize[:-1]))
    return data.rechunk((*chunks, -1))


def _split(size: int, most: int) -> list[int]:
    count = -(-size // most)
    return [size // count + (piece < size % count) for piece in range(count)]


def _warn_if_too_large(series: xr.Variable, cells_per_chunk: int) -> None:
    import psutil

    needed = cells_per_chunk * series.shape[-1] * series.dtype.itemsize
    if needed > psutil.virtual_memory().total / 4:
        warn(
            f"The time axis is split into chunks, and joining it holds {needed / 2**30:.1f} GiB "
            "for each chunk of cells, which may not fit in memory. Open the data with small "
            "spatial chunks, or run `climext study` on the files, which stages them to disk."
        )
