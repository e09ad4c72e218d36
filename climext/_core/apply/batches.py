"""Run a kernel over a block of cells, in batches that fit the processor's cache.

A kernel takes an array of shape (cells, time) in double precision, without signalling NaNs, which
it may overwrite. It returns a dict of arrays with the cells on their first axis. All empty cells
share one result, so a masked sea costs almost nothing.
"""

import functools
import math
import multiprocessing
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from climext._core.arrays import as_slice, quiet_nans
from climext._core.notices import with_progress
from climext._kernels.extremes.screening import extent, needs_screening
from climext._kernels.jit import Arrays, Floats, Integers

_SERIAL_SCHEDULERS = ("sync", "synchronous", "single-threaded")
_is_in_a_batch = ContextVar("is_in_a_batch", default=False)


@dataclass(frozen=True)
class Job:
    """A kernel, and the dimensions and types of its outputs for one cell."""

    kernel: Callable[..., Arrays]
    outputs: Mapping[str, tuple[tuple[str, ...], DTypeLike]]
    sizes: Mapping[str, int]
    batch_values: int = 2**17  # input values in one call of the kernel
    constants_agree: bool = False  # whether all constant cells have the same result
    summed: Collection[str] = ()  # outputs that are added up over cells, as soon as they are made
    summed_axes: tuple[int, ...] | None = None  # the axes of cells to add up over; None for all

    def result_bytes(self, **sizes: int) -> int:
        """Return the bytes of one cell's results, without those that are summed over all cells."""
        return sum(
            math.prod({**self.sizes, **sizes}[dim] for dim in dims) * np.dtype(dtype).itemsize
            for name, (dims, dtype) in self.outputs.items()
            if name not in self.summed or self.summed_axes is not None
        )

    def sums_over(self, name: str, n_axes: int) -> tuple[int, ...]:
        """Return the axes of cells that an output is added up over."""
        axes = range(n_axes) if self.summed_axes is None else self.summed_axes
        return tuple(axes) if name in self.summed else ()

    def cell_shape(self, name: str, shape: Sequence[int]) -> tuple[int, ...]:
        """Return the shape of an output's cells, in which summed axes have length 1."""
        summed = self.sums_over(name, len(shape))
        return tuple(1 if axis in summed else size for axis, size in enumerate(shape))


def run_block(
    job: Job,
    positions: Integers,
    names: list[str],
    block: NDArray[Any],
    years: Integers | None = None,
    *arguments: NDArray[Any],
    is_in_memory: bool = False,
) -> Arrays:
    """Run `job` on the steps `positions` of `block`, whose last axis is time.

    The `arguments` reach the kernel under their `names`, with a row for each cell. A block that
    `is_in_memory` is not a dask task, and so may use all cores.
    """
    if np.ma.isMaskedArray(block):
        block = np.ma.filled(block.astype(float), np.nan)
    cell_shape, rows = block.shape[:-1], block.reshape(-1, block.shape[-1])
    per_cell = {
        name: np.broadcast_to(quiet_nans(array), (*cell_shape, array.shape[-1])).reshape(
            len(rows), -1
        )
        for name, array in zip(names, arguments, strict=True)
    }
    shared = {} if years is None else {"years": years}
    sizes = {**job.sizes} if years is None else {**job.sizes, "year": len(years)}
    shapes = {name: job.cell_shape(name, cell_shape) for name in job.outputs}
    results = {
        name: np.zeros((math.prod(shapes[name]), *(sizes[dim] for dim in dims)), dtype)
        for name, (dims, dtype) in job.outputs.items()
    }
    sum_of_cell = {name: _sum_numbers(shapes[name], cell_shape) for name in job.summed}
    # With several sums, each must get the faults of its empty cells, so none can be skipped.
    source = np.arange(len(rows))
    if job.summed_axes is None:
        source = _representatives(rows, job.constants_agree)
    is_analysed = source == np.arange(len(rows))
    n_batches = math.ceil(is_analysed.sum() / max(job.batch_values // len(positions), 1))
    batches = np.array_split(np.flatnonzero(is_analysed), n_batches)
    pieces = _pieces(positions, len(rows) > 1 and abs(rows.strides[0]) < abs(rows.strides[1]))

    def analyse(batch: Integers) -> Arrays:
        values = _as_floats(rows[as_slice(batch)], pieces)
        of_batch = {name: array[batch] for name, array in per_cell.items()}
        token = _is_in_a_batch.set(True)  # a kernel may call public functions
        try:
            return job.kernel(values, **of_batch, **shared)
        finally:
            _is_in_a_batch.reset(token)

    _keep_freed_memory()
    outputs = _map_batches(analyse, batches) if is_in_memory else map(analyse, batches)
    for batch, found in zip(batches, outputs, strict=True):
        for name, result in results.items():
            if name in sum_of_cell:  # a kernel may have added up its whole batch already
                parts = found[name].reshape(-1, *result.shape[1:])
                for number, part in zip(sum_of_cell[name][batch], parts, strict=False):
                    result[number] += part
            else:
                result[as_slice(batch)] = found[name].reshape(len(batch), *result.shape[1:])
    for row in np.unique(source[~is_analysed]):
        for name in results.keys() - sum_of_cell.keys():
            results[name][(source == row) & ~is_analysed] = results[name][row].copy()
    return {
        name: result.reshape((*shapes[name], *result.shape[1:])) for name, result in results.items()
    }


def _pieces(positions: Integers, is_time_first: bool) -> list[tuple[slice, slice | Integers]]:
    """Cut the `positions` into pieces that are quick to copy. Return each one's place and source.

    Runs of steps, such as seasons, are copied whole. Where time comes first in memory, copying is a
    transposition, which is faster in short pieces.
    """
    n, first = len(positions), np.flatnonzero(np.diff(positions, prepend=-2) != 1)
    if 16 * len(first) > n:
        return [(slice(0, n), positions)]
    edges = np.union1d(first, [*range(0, n, 512 if is_time_first else n), n])
    at, source = edges.tolist(), positions[edges[:-1]].tolist()
    return [
        (slice(start, stop), slice(step, step + stop - start))
        for start, stop, step in zip(at, at[1:], source, strict=False)
    ]


def _as_floats(rows: NDArray[Any], pieces: Sequence[tuple[slice, slice | Integers]]) -> Floats:
    """Return a contiguous copy of the `pieces` in double precision, without signalling NaNs."""
    copy = np.empty((len(rows), pieces[-1][0].stop))
    with np.errstate(invalid="ignore"):
        for place, source in pieces:
            copy[:, place] = rows[:, source]
    return quiet_nans(copy, out=copy)


@functools.cache
def _keep_freed_memory() -> None:
    """Make glibc reuse a batch's working memory, and not return it to the system each time.

    It keeps up to twice the largest block that was ever freed, if that is under 32 MiB.
    """
    np.empty(31 * 2**20, np.uint8)


def _map_batches(
    analyse: Callable[[Integers], Arrays], batches: list[Integers]
) -> Iterator[Arrays]:
    """Yield each batch's result in order, so that sums do not depend on the number of threads."""
    is_main = threading.current_thread() is threading.main_thread()
    is_nested = _is_in_a_batch.get() or not is_main or multiprocessing.parent_process() is not None
    if is_nested or len(batches) == 1:  # if nested, the caller has shared out the cores already
        yield from map(analyse, batches)
        return
    import dask.system

    n_threads = int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)
    if n_threads <= 1 or dask.config.get("scheduler", None) in _SERIAL_SCHEDULERS:
        yield from map(analyse, with_progress(batches))
        return
    context, threads = copy_context(), ThreadPoolExecutor(n_threads)
    try:
        found = threads.map(lambda batch: context.copy().run(analyse, batch), batches)
        yield from (next(found) for _ in with_progress(batches))
    finally:
        threads.shutdown(cancel_futures=True)


def _sum_numbers(kept: tuple[int, ...], shape: tuple[int, ...]) -> Integers:
    """Return the number of the sum that each cell is added to. `kept` is the shape of the sums."""
    return np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), shape).ravel()


def _representatives(rows: NDArray[Any], constants_agree: bool) -> Integers:
    """Return the row whose result each row takes: itself, or the first empty or constant one."""
    # Two different values among a few show that a row is neither, without reading the rest.
    low, high = extent(quiet_nans(rows[:, :: max(rows.shape[1] // 16, 1)]))
    doubtful = np.flatnonzero(~(low < high))
    source = np.arange(len(rows))
    if not doubtful.size:
        return source
    pieces = np.array_split(doubtful, math.ceil(len(doubtful) / 256))  # limits the copies' size
    low, high = np.hstack([extent(quiet_nans(rows[as_slice(piece)])) for piece in pieces])
    is_constant = (low == high) & ~needs_screening(low, high)
    for alike in (np.isnan(low), is_constant & constants_agree):
        source[doubtful[alike]] = doubtful[alike][:1]
    return source
