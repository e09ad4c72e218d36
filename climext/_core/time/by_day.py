"""Reduce the steps of each day to one value, where each series has its local midnight.

Lazy data are cut at the midnights of their stamps. Each chunk reduces its hours to local days,
including the partial days at its two ends. Neighbouring chunks then exchange and combine those
partial days, so no task needs the hours of two chunks.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from climext._core.arrays import quiet_nans
from climext._core.time.spacing import DAY
from climext._kernels.jit import Integers, Mask

REDUCTIONS: dict[str, np.ufunc] = {"min": np.fmin, "max": np.fmax, "mean": np.add, "sum": np.add}


@dataclass(frozen=True)
class Days:
    """The dates that the steps of a record fall on.

    In the methods, `offset` is the seconds from the stamps to local time. It has the data's axes,
    with length 1 where it does not vary.
    """

    clock: Integers  # of each step, in seconds
    starts: Integers  # the first step of each date
    dates: Integers  # as numbers of days

    @classmethod
    def of(cls, clock: Integers) -> Self:
        """Group the steps by date."""
        dates, starts = np.unique(clock // DAY, return_index=True)
        return cls(clock, starts, dates)

    def reduce(
        self, values: NDArray[Any], offset: Integers, how: str, axis: int
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return each local day's value and its number of steps, with days on the last axis."""
        found, count = _gather(values, offset, self.clock, self.dates, how, axis)
        return _finish(found, count, how, np.result_type(values.dtype, np.float32)), count

    def reduce_lazily(
        self, da: xr.DataArray, dim: str, offset: Integers, how: str, least_steps: list[Integers]
    ) -> list[Any]:
        """Return lazy daily values for each of `least_steps`, with NaN where a day has fewer."""
        import dask.array

        data, edges = in_whole_days(da, dim, self.starts)
        axis, reach = int(da.get_axis_num(dim)), int(offset.any())
        steps = np.append(self.starts, len(self.clock))[edges]
        clocks = np.split(self.clock, steps[1:-1])
        around = np.pad(self.dates, reach, constant_values=(self.dates[0] - 1, self.dates[-1] + 1))
        dates = [around[first : stop + 2 * reach] for first, stop in itertools.pairwise(edges)]
        by_cell = [
            sizes if n > 1 else 1 for sizes, n in zip(data.chunks, offset.shape, strict=True)
        ]
        chunks = [*data.chunks[:axis], tuple(map(len, dates)), *data.chunks[axis + 1 :]]
        parts = dask.array.map_blocks(
            functools.partial(_gather_chunk, clocks, dates, how, axis),
            data,
            dask.array.from_array(offset, by_cell),
            chunks=(*chunks, (2,)),
            new_axis=da.ndim,
            meta=np.empty((0,) * (da.ndim + 1)),
        )
        if reach:
            parts = dask.array.overlap.overlap(parts, {axis: 1}, "none")
        chunks[axis], dtype = tuple(np.diff(edges).tolist()), np.result_type(da.dtype, np.float32)
        return [
            parts.map_blocks(
                functools.partial(
                    _join_chunk, how, np.split(least, edges[1:-1]), dtype, axis, reach
                ),
                chunks=chunks,
                drop_axis=da.ndim,
                meta=np.empty((0,) * da.ndim, dtype),
            )
            for least in least_steps
        ]

    def reach_outside(self, offset: Integers) -> Mask:
        """Return which local days need a date that the record lacks. Days come last."""
        lacks_previous, lacks_next = (~np.isin(self.dates + by, self.dates) for by in (-1, 1))
        return np.asarray((offset > 0) & lacks_previous | (offset < 0) & lacks_next)


def in_whole_days(da: xr.DataArray, dim: str, starts: Integers) -> tuple[Any, Integers]:
    """Rechunk so that no day is split. Also return the days at which the chunks start."""
    edges = np.unique(np.searchsorted(starts, np.cumsum([0, *da.chunksizes[dim]])))
    steps = np.append(starts, da.sizes[dim])[edges]
    return da.variable.chunk({dim: tuple(np.diff(steps).tolist())}).data, edges


def _gather(
    values: NDArray[Any], offset: Integers, clock: Integers, dates: Integers, how: str, axis: int
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the extreme or the sum on each of the local `dates`, and its number of steps."""
    series, offset = np.moveaxis(values, axis, -1), np.moveaxis(offset, axis, -1)[..., 0]
    is_sum, shape = REDUCTIONS[how] is np.add, (*series.shape[:-1], len(dates))
    found, count = np.full(shape, 0.0 if is_sum else np.nan), np.zeros(shape, np.int32)
    for seconds in (distinct := np.unique(offset)):
        cells = np.broadcast_to(offset == seconds, shape[:-1]) if len(distinct) > 1 else ...
        local, starts = np.unique((clock + seconds) // DAY, return_index=True)
        picked, is_held = quiet_nans(series[cells]), np.isin(dates, local)
        is_there, at = ~np.isnan(picked), np.searchsorted(local, dates).clip(max=len(local) - 1)
        n_steps = np.add.reduceat(is_there, starts, axis=-1, dtype=np.int32)
        # Sums in double precision, so that they do not depend on the order of the terms.
        reduced = REDUCTIONS[how].reduceat(
            np.where(is_there, picked, 0) if is_sum else picked,
            starts,
            axis=-1,
            dtype=np.float64 if is_sum else None,
        )
        found[cells] = np.where(is_held, reduced[..., at], found[cells])
        count[cells] = is_held * n_steps[..., at]
    return found, count


def _finish(found: NDArray[Any], count: NDArray[Any], how: str, dtype: Any) -> NDArray[Any]:
    """Divide sums by counts for a mean, and make days without steps NaN."""
    values = found / count.clip(1) if how == "mean" else found
    return np.where(count > 0, values, np.nan).astype(dtype)


def _gather_chunk(
    clocks: list[Integers],
    dates: list[Integers],
    how: str,
    axis: int,
    values: NDArray[Any],
    offset: Integers,
    block_id: tuple[int, ...] = (),
) -> NDArray[Any]:
    """Return `_gather` for one chunk, with value and count on a new last axis."""
    at = block_id[axis]
    pair = np.stack(_gather(values, offset, clocks[at], dates[at], how, axis), axis=-1)
    return np.moveaxis(pair, -2, axis)


def _join_chunk(
    how: str,
    least: list[Integers],
    dtype: Any,
    axis: int,
    reach: int,
    parts: NDArray[Any],
    block_id: tuple[int, ...] = (),
) -> NDArray[Any]:
    """Combine a chunk's end days with its neighbours' parts of them, and finish the days.

    If `reach` is 1, `parts` has two more days at each end: the inner one belongs to the neighbour,
    and the outer one came from it. The record's two ends have no outer one.
    """
    parts = np.moveaxis(parts, axis, -1)
    got_before, got_after = (reach * (block_id[axis] != end) for end in (0, len(least) - 1))
    days = parts[..., reach + got_before : parts.shape[-1] - reach - got_after].copy()
    for end, got in ((0, got_before), (-1, got_after)):
        if got:
            days[..., 0, end] = REDUCTIONS[how](days[..., 0, end], parts[..., 0, end])
            days[..., 1, end] += parts[..., 1, end]
    found, count = days[..., 0, :], days[..., 1, :]
    is_whole = count >= least[block_id[axis]]
    return np.moveaxis(_finish(found, count * is_whole, how, dtype), -1, axis)
