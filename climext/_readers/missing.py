"""Turn the usual codes for a missing value into NaN, and say what became missing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from climext._errors import Option, warn
from climext._kernels.screening import is_missing_code
from climext._readers.records import date_dims


def mask_missing_codes(data: xr.DataArray, declared: Sequence[float] = ()) -> xr.DataArray:
    """NaN for each code, counted for data in memory. A count would compute lazy data."""
    if data.chunks is not None:  # in one step, since a run sends this graph with every task
        meta = _masked(np.empty((0,) * data.ndim, data.dtype), declared)
        return data.copy(deep=False, data=data.data.map_blocks(_masked, tuple(declared), meta=meta))
    is_code = data.copy(deep=False, data=_is_code(data.to_numpy(), declared))
    if not is_code.any():
        return data
    masked = data.where(~is_code)
    total = data.attrs.get("n_missing_codes", 0) + _count_along_time(is_code, masked)
    return masked.assign_attrs(data.attrs | ({"n_missing_codes": total} if total else {}))


def _is_code(values: NDArray[Any], declared: Sequence[float]) -> NDArray[np.bool_]:
    return is_missing_code(values) | np.isin(values, declared)


def _masked(values: NDArray[Any], declared: Sequence[float]) -> NDArray[Any]:
    return np.where(_is_code(values, declared), np.nan, values)


def _count_along_time(is_code: xr.DataArray, masked: xr.DataArray) -> int:
    dims = [dim for dim in masked.dims if dim == "time"] or date_dims(masked)
    if not dims:
        return int(is_code.sum())
    codes, values = (a.transpose(dims[0], ...).to_numpy() for a in (is_code, masked.notnull()))
    return count_in_record(codes, values)


def count_in_record(is_code: NDArray[np.bool_], is_value: NDArray[np.bool_]) -> int:
    """Codes between the first and last value along the first axis. The others are only padding.

    In a series without any value all count, since they explain why it is empty.
    """
    begun = np.logical_or.accumulate(is_value)
    unfinished = np.logical_or.accumulate(is_value[::-1])[::-1]
    return int((is_code & ((begun & unfinished) | ~is_value.any(axis=0))).sum())


def warn_of_losses(data: xr.DataArray, *, keep_flagged: bool) -> None:
    values = f"of the {data.size} values of {data.name!r}"
    if count := data.attrs.get("n_missing_codes"):
        warn(
            f"{data.attrs['source']}: {count} {values} held a code for missing data and became NaN."
        )
    if (count := data.attrs.get("n_flagged")) and not keep_flagged:
        warn(
            f"{data.attrs['source']}: {count} {values} failed the provider's quality checks and "
            "became NaN. Pass " + Option("keep_flagged", True) + " to keep them."
        )
