"""Turn the usual codes for a missing value into NaN, and say what became missing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from climext._core.errors import InputError, Option, warn
from climext._io.records import date_dims
from climext._kernels.extremes.screening import is_missing_code, needs_screening

# Codes in some archives, and values in others.
_NINES = (99.0, 99.9, 99.99, 999.0, 999.9, 9999.0, 9999.9, 99999.0, 32767.0)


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
    # In the values' own precision, in which a code such as -88.8 was stored.
    return is_missing_code(values) | np.isin(
        values, np.array(declared, np.result_type(values, np.float32))
    )


def _masked(values: NDArray[Any], declared: Sequence[float]) -> NDArray[Any]:
    if values.dtype.kind == "f" and values.size and not declared:
        ends = (own.reduce(values, axis=None) for own in (np.fmin, np.fmax))
        if not needs_screening(*ends):
            return values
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


def _days_of(data: xr.DataArray) -> pd.DatetimeIndex | None:
    dims = date_dims(data)
    stamps = data.indexes[dims[0]] if len(dims) == 1 else None
    is_daily = isinstance(stamps, pd.DatetimeIndex) and stamps.normalize().is_unique
    return pd.DatetimeIndex(stamps).normalize() if stamps is not None and is_daily else None


def with_dry_days(data: xr.DataArray) -> xr.DataArray:
    """Zero for each day without a row, between the first and the last."""
    if (days := _days_of(data)) is None:
        raise InputError(
            Option("absent", "zero") + " needs at most one value a day, with its date."
        )
    (dim,), every = date_dims(data), pd.date_range(days.min(), days.max(), unit=days.unit)
    return (
        data.assign_coords({dim: days})
        .reindex({dim: every}, fill_value=0)
        .assign_attrs(absent="zero")
    )


def warn_of_doubts(data: xr.DataArray) -> None:
    """Of a series that was read as it is written, which may not be as it was meant."""
    if data.ndim != 1 or not data.count():
        return
    values = data.to_numpy()
    for code in _NINES:
        is_code = np.isclose(values, code, rtol=1e-6)
        others = values[~is_code & ~np.isnan(values)]
        if is_code.sum() > 1 and others.size > 20 and code > others.max() + np.ptp(others):
            warn(
                f"{data.attrs['source']}: {code:g} stands {is_code.sum()} times, far above "
                "all other "
                "values. If it marks a missing value, pass " + Option("missing", code) + "."
            )
    if _days_of(data) is not None and _lists_wet_days(
        data.sortby(data.dims[0]).dropna(data.dims[0])
    ):
        warn(
            f"{data.attrs['source']} seems to list only wet days: no value is 0, and most runs of "
            "dates are short. Absent days count as unobserved, which makes events far too "
            "frequent. If they were dry, pass " + Option("absent", "zero") + "."
        )


def _lists_wet_days(series: xr.DataArray) -> bool:
    values, apart = (
        series.to_numpy(),
        np.diff(series[series.dims[0]].to_numpy()) / np.timedelta64(1, "D"),
    )
    if len(values) < 100 or values.min() < 0 or np.mean(values == 0) > 0.02:
        return False
    is_skewed = np.median(values) < 0.85 * values.mean() and values.min() < 0.25 * values.mean()
    return bool(is_skewed and 0.1 < np.mean(apart > 1.5) < 0.95)
