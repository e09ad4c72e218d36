"""Turn running totals that restart, as ERA5-Land's rain does each day, into amounts."""

import functools
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from climext._core.arrays import quiet_nans
from climext._core.errors import InputError, Option
from climext._core.time.axis import TimeAxis
from climext._core.time.by_day import in_whole_days
from climext._kernels.jit import Floats, Integers

_DAYS_SAMPLED, _CELLS_SAMPLED, _MOVES_SAMPLED = 30, 400, 1000


class Restart(NamedTuple):
    """When totals start again: at this `step` of the day, and `every` so many steps."""

    step: int
    every: int


def restart(
    da: xr.DataArray, axis: TimeAxis, per_day: int, is_known: bool, is_sum: bool
) -> Restart | None:
    """Return when the totals restart, or None if these are not totals.

    This looks at a sample of days and cells. Totals collapse at evenly spaced steps of the day, and
    either hardly fall at any other, or move far less. If they are known to be totals, the step with
    the largest fall will do.
    """
    cells = [dim for dim in da.dims if dim != axis.dim]
    across = _CELLS_SAMPLED ** (1 / max(len(cells), 1))
    sample = da.isel({dim: slice(None, None, max(int(da.sizes[dim] / across), 1)) for dim in cells})
    sums, n_moves, length = np.zeros((7, per_day)), 0, _DAYS_SAMPLED * per_day
    for first in range(0, len(axis.step), length):
        values = sample.isel({axis.dim: slice(first, first + length)}).transpose(..., axis.dim)
        step = axis.step[first : first + length]
        size = np.abs(quiet_nans(values.to_numpy()).reshape(-1, len(step)), dtype=float)
        is_pair = ~np.isnan(np.diff(size)) & (np.diff(step) == 1)
        before, after = (np.where(is_pair, side, 0) for side in (size[:, :-1], size[:, 1:]))
        rise, fall = (after - before).clip(0), (before - after).clip(0)
        terms = before, after, rise, fall, before > 0, fall > 0, after * (fall > 0)
        sums += [np.bincount(step[1:] % per_day, term.sum(axis=0), per_day) for term in terms]
        n_moves += int(np.count_nonzero(before != after))
        if n_moves >= _MOVES_SAMPLED and (cells or da.chunks):  # a station's clock may change
            break
    before, after, rises, falls, n_positive, n_falls, remains = sums
    found = _regular(before, after, rises, falls)
    unexplained = falls.sum() - (falls[found.step :: found.every].sum() if found else 0)
    # Amounts fall at about every second step; totals seldom, and then to almost nothing.
    are_totals = n_falls.sum() < 0.15 * n_positive.sum() and 3 * remains.sum() <= falls.sum()
    are_totals |= falls.sum() < 1e-3 * rises.sum()
    is_irregular = not found or unexplained > 0.05 * falls.sum()
    if (is_known or is_sum) and n_moves > per_day and are_totals and is_irregular:
        raise InputError(
            "The values look like running totals that never restart, or not at the same time each "
            "day. Turn them into amounts first: each step's rise, or after a restart the value "
            "itself. If they are amounts, give " + Option("running_totals", False) + "."
        )
    return found or (Restart(int(falls.argmax()), per_day) if is_known else None)


def _regular(before: Floats, after: Floats, rises: Floats, falls: Floats) -> Restart | None:
    """Find evenly spaced collapses, from the sums of values and moves at each step of the day."""
    per_day = len(falls)
    for every in (n for n in range(2, per_day + 1) if per_day % n == 0):
        first = int(falls.argmax()) % every
        is_restart = np.arange(per_day) % every == first
        # One spike also rises and collapses, so a rise just before the collapse is no evidence.
        earlier = rises[~is_restart & ~(np.roll(is_restart, -1) & (every > 2))].sum()
        is_steady = falls[~is_restart].sum() < 0.1 * earlier
        is_steady |= falls[is_restart].min() > 2 * (rises + falls)[~is_restart].max()
        is_due = is_restart & (before > 0)
        collapses = is_due.any() and np.all(after[is_due] < (0.25 + 1 / every) * before[is_due])
        if is_steady and collapses:
            return Restart(first, every)
    return None


def differenced(da: xr.DataArray, axis: TimeAxis, period: Integers) -> xr.DataArray:
    """Return each step's amount, from totals that restart where `period` changes."""
    starts = np.flatnonzero(np.diff(period, prepend=period[0] - 1))
    at = da.get_axis_num(axis.dim)
    if da.chunks is None:
        return da.copy(data=_amounts(at, da.to_numpy(), starts))
    data, edges = in_whole_days(da, axis.dim, starts)
    task = functools.partial(_amounts_of_chunk, at, np.split(starts, edges[1:-1]))
    meta = np.empty((0,) * da.ndim, np.result_type(da.dtype, np.float32))
    return da.copy(data=data.map_blocks(task, meta=meta))


def _amounts_of_chunk(
    axis: int, starts: list[Integers], totals: NDArray[Any], block_id: tuple[int, ...] = ()
) -> NDArray[Any]:
    """Return `_amounts` for one of dask's chunks."""
    in_chunk = starts[block_id[axis]]
    return _amounts(axis, totals, in_chunk - in_chunk[0])


def _amounts(axis: int, totals: NDArray[Any], starts: Integers) -> NDArray[Any]:
    """Subtract from each total the last known one, so that a missing step loses no amount."""
    series = quiet_nans(np.moveaxis(totals, axis, -1))
    series = series.astype(np.result_type(totals.dtype, np.float32), copy=False)
    place = np.arange(series.shape[-1], dtype=np.int32)
    known = np.roll(np.maximum.accumulate(np.where(np.isnan(series), -1, place), axis=-1), 1, -1)
    begun = np.repeat(starts, np.diff(starts, append=len(place)))
    before = np.where((known >= begun) & (place > begun), np.take_along_axis(series, known, -1), 0)
    return np.asarray(np.moveaxis(series - before, -1, axis))
