"""Reduce hourly values to daily ones, chunk by chunk."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from climext._errors import InputError
from climext._kernels.jit import Integers
from climext._series import period, spacing
from climext._series.timeaxis import time_axis

REDUCTIONS: dict[str, np.ufunc] = {
    "min": np.minimum,
    "max": np.maximum,
    "mean": np.add,
    "sum": np.add,
}


def to_daily(da: xr.DataArray, how: str) -> xr.DataArray:
    """One value for each date on the stamps. A day that lacks any of its steps is NaN."""
    axis = time_axis(da)
    year, month, day = axis.require_dates("A daily value")
    if axis.interval == spacing.DAY:
        return da
    if axis.interval is None or spacing.DAY % axis.interval:
        raise InputError(
            f"The data are {spacing.describe(axis.interval or 0)}, which does not divide a day. "
            "Daily values need hourly data, or the like."
        )
    da = period.within(da, axis, None, None)
    starts = np.flatnonzero(np.diff((year * 100 + month) * 100 + day, prepend=-1))
    reduce = partial(_reduce, how, spacing.DAY // axis.interval, da.get_axis_num(axis.dim))
    if da.chunks is None:
        values = reduce(da.to_numpy(), starts)
    else:
        values = _reduce_chunks(reduce, da, axis.dim, starts)
    days = da.coords.to_dataset().isel({axis.dim: starts})
    name = f"daily {how} of {da.attrs.get('long_name') or da.name}"
    return xr.DataArray(values, days.coords, da.dims, da.name, da.attrs | {"long_name": name})


def _reduce(how: str, per_day: int, axis: int, values: NDArray[Any], starts: Integers) -> Any:
    series = np.moveaxis(values, axis, -1)
    dtype = np.result_type(values.dtype, np.float32)
    # Sums in double precision, so that they do not depend on the order of the terms.
    daily = REDUCTIONS[how].reduceat(series, starts, axis=-1, dtype=np.float64)
    daily[..., np.diff(starts, append=series.shape[-1]) < per_day] = np.nan
    return np.moveaxis((daily / per_day if how == "mean" else daily).astype(dtype), -1, axis)


def _reduce_chunks(reduce: Any, da: xr.DataArray, dim: str, starts: Integers) -> Any:
    # Move each edge between chunks on to the start of a day.
    edges = np.unique(np.searchsorted(starts, np.cumsum([0, *da.chunksizes[dim]])))
    steps = np.append(starts, da.sizes[dim])[edges]
    data, axis = da.chunk({dim: tuple(np.diff(steps).tolist())}).data, da.get_axis_num(dim)
    chunks = [*data.chunks[:axis], tuple(np.diff(edges).tolist()), *data.chunks[axis + 1 :]]
    meta = np.empty((0,) * da.ndim, np.result_type(da.dtype, np.float32))
    task = partial(_reduce_chunk, reduce, axis, starts, edges)
    return data.map_blocks(task, chunks=chunks, meta=meta)


def _reduce_chunk(
    reduce: Any,
    axis: int,
    starts: Integers,
    edges: Integers,
    values: NDArray[Any],
    block_id: tuple[int, ...] = (),
) -> Any:
    own = starts[edges[block_id[axis]] : edges[block_id[axis] + 1]]
    return reduce(values, own - own[0])
