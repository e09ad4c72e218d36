"""Feed a block of cells to a kernel, a few at a time."""

import functools
import math
import multiprocessing
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from climext._core.notices import with_progress
from climext._kernels.extremes.screening import extent, needs_screening
from climext._kernels.jit import Arrays, Floats, Integers


@dataclass(frozen=True)
class Job:
    """A kernel and the layout of what it returns, after the leading axis of cells."""

    kernel: Callable[..., Arrays]
    outputs: Mapping[str, tuple[tuple[str, ...], DTypeLike]]
    sizes: Mapping[str, int]
    batch_values: int = 2**17  # so that the kernel's working arrays stay in the processor's cache
    constants_agree: bool = False  # whether all constant cells have one and the same result
    summed: Collection[str] = ()  # outputs that are added up over cells, as soon as they are made
    summed_axes: tuple[int, ...] | None = None  # of the cells; None for all

    def result_bytes(self, **sizes: int) -> int:
        """Of one cell. What is added up over all cells costs it nothing."""
        return sum(
            math.prod({**self.sizes, **sizes}[dim] for dim in dims) * np.dtype(dtype).itemsize
            for name, (dims, dtype) in self.outputs.items()
            if name not in self.summed or self.summed_axes is not None
        )

    def sums_over(self, name: str, n_axes: int) -> tuple[int, ...]:
        """The axes of cells that an output is added up over. A block keeps them, at length 1."""
        axes = range(n_axes) if self.summed_axes is None else self.summed_axes
        return tuple(axes) if name in self.summed else ()

    def cell_shape(self, name: str, shape: Sequence[int]) -> tuple[int, ...]:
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
    `is_in_memory` is all of the data, and no task of dask's.
    """
    if np.ma.isMaskedArray(block):
        block = np.ma.filled(block.astype(float), np.nan)
    cell_shape, rows = block.shape[:-1], block.reshape(-1, block.shape[-1])
    per_cell = {
        name: np.broadcast_to(array, (*cell_shape, array.shape[-1])).reshape(len(rows), -1)
        for name, array in zip(names, arguments, strict=True)
    }
    shared = {} if years is None else {"years": years}
    sizes = {**job.sizes} if years is None else {**job.sizes, "year": len(years)}
    shapes = {name: job.cell_shape(name, cell_shape) for name in job.outputs}
    results = {
        name: np.zeros((math.prod(shapes[name]), *(sizes[dim] for dim in dims)), dtype)
        for name, (dims, dtype) in job.outputs.items()
    }
    groups = {name: _groups(shapes[name], cell_shape) for name in job.summed}
    # Empty cells add nothing to a sum but their faults, which each of several sums must hear of.
    stand_in = np.arange(len(rows))
    if job.summed_axes is None:
        stand_in = _stand_ins(rows, job.constants_agree)
    is_own = stand_in == np.arange(len(rows))
    n_batches = math.ceil(is_own.sum() / max(job.batch_values // len(positions), 1))
    in_order = len(positions) == rows.shape[1] and (positions[1:] > positions[:-1]).all()
    batches = np.array_split(np.flatnonzero(is_own), n_batches)

    def analyse(some: Integers) -> Arrays:
        picked = rows[_as_slice(some)]  # so that there is one copy, which the kernel may overwrite
        values = picked if in_order else picked.take(positions, axis=1)
        own = {name: array[some] for name, array in per_cell.items()}
        return job.kernel(_as_floats(values), **own, **shared)

    _keep_freed_memory()
    spread = (
        _on_all_cores if is_in_memory and len(batches) > 1 and not _is_in_a_task() else _in_turn
    )
    for some, found in zip(batches, spread(analyse, batches), strict=True):
        for name, result in results.items():
            if name in groups:  # a kernel may have added up its whole batch already
                parts = found[name].reshape(-1, *result.shape[1:])
                for group, part in zip(groups[name][some], parts, strict=False):
                    result[group] += part
            else:
                result[_as_slice(some)] = found[name].reshape(len(some), *result.shape[1:])
    for row in np.unique(stand_in[~is_own]):
        for name in results.keys() - groups.keys():
            results[name][(stand_in == row) & ~is_own] = results[name][row].copy()
    return {name: own.reshape((*shapes[name], *own.shape[1:])) for name, own in results.items()}


def _as_floats(rows: NDArray[Any]) -> Floats:
    """A copy. Where time comes first in memory, it is made in pieces that stay in the cache."""
    is_time_first = abs(rows.strides[0]) < abs(rows.strides[1]) and len(rows) > 1
    copy, piece = np.empty(rows.shape), 512 if is_time_first else rows.shape[1]
    for first in range(0, rows.shape[1], piece):
        copy[:, first : first + piece] = rows[:, first : first + piece]
    return copy


def _as_slice(rising: Integers) -> slice | Integers:
    """If they are a run."""
    return slice(rising[0], rising[-1] + 1) if rising[-1] - rising[0] < len(rising) else rising


@functools.cache
def _keep_freed_memory() -> None:
    """glibc keeps up to twice the largest block that was ever freed, if that is under 32 MiB.

    Otherwise each batch would hand its working arrays back, and the next have them mapped again.
    """
    np.empty(31 * 2**20, np.uint8)


_SERIAL = ("sync", "synchronous", "single-threaded")
_OfBatch = Callable[[Integers], Arrays]
_is_in_a_batch = ContextVar("is_in_a_batch", default=False)


def _is_in_a_task() -> bool:
    """Of dask's or of anyone else's, who has then shared out the cores already."""
    is_main = threading.current_thread() is threading.main_thread()
    return _is_in_a_batch.get() or not is_main or multiprocessing.parent_process() is not None


def _as_batch(analyse: _OfBatch, some: Integers) -> Arrays:
    _is_in_a_batch.set(True)
    return analyse(some)


def _in_turn(analyse: _OfBatch, batches: Iterable[Integers]) -> Iterator[Arrays]:
    return (copy_context().run(_as_batch, analyse, some) for some in batches)


def _on_all_cores(analyse: _OfBatch, batches: list[Integers]) -> Iterator[Arrays]:
    """In order, so that sums do not depend on the number of threads."""
    import dask.system

    n_threads = int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)
    if n_threads <= 1 or dask.config.get("scheduler", None) in _SERIAL:
        yield from _in_turn(analyse, with_progress(batches))
        return
    with ThreadPoolExecutor(n_threads) as threads:
        running: deque[Future[Arrays]] = deque()
        for some in with_progress(batches):
            running.append(threads.submit(copy_context().run, _as_batch, analyse, some))
            if len(running) > n_threads:
                yield running.popleft().result()
        yield from (own.result() for own in running)


def _groups(kept: tuple[int, ...], shape: tuple[int, ...]) -> Integers:
    """Which sum each cell goes to."""
    return np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), shape).ravel()


def _stand_ins(rows: NDArray[Any], constants_agree: bool) -> Integers:
    """The row whose result each row takes: one empty cell stands for a whole sea."""
    # Two different values show that a row is neither, without reading the rest.
    doubtful = np.flatnonzero(~((rows[:, 0] < rows[:, -1]) | (rows[:, 0] > rows[:, -1])))
    some = rows if len(doubtful) == len(rows) else rows[doubtful]
    low, high = extent(some)
    is_plain = ~needs_screening(low, high)
    stand_in = np.arange(len(rows))
    for alike in (np.isnan(low), (low == high) & is_plain & constants_agree):
        stand_in[doubtful[alike]] = doubtful[alike][:1]
    return stand_in
