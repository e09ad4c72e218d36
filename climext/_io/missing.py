"""Turn the usual codes for a missing value into NaN, and say what was lost or is absent."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from climext._core.apply.plausibility import WITHHELD
from climext._core.errors import InputError, Option, warn
from climext._core.units import Quantity
from climext._io.records import date_dims
from climext._kernels.extremes.screening import is_stray_code, needs_screening
from climext._kernels.sizes.plausibility import lists_wet_days

_MOST_WITHHELD = 200  # of one station
# These are codes in some files and values in others. Each counts as a code if its distance from the
# other values is more than so many times their range.
_NINES = {
    **dict.fromkeys([-9.0, -9.9], 5),
    **dict.fromkeys([-9.99, -9.999, -99.0, -99.999, -999.99, -9999.9], 1),
    **dict.fromkeys([99.0, 99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 9999.9, 99999.0], 10),
}


def mask_missing_codes(
    data: xr.DataArray, declared: Sequence[float] = (), with_nines: bool = False
) -> xr.DataArray:
    """Return the data with NaN for each usual or `declared` code.

    `with_nines` also masks a value such as 99.9 or -9 if it lies far from all the others.
    Data in memory get their count as the attribute `n_missing_codes`. Lazy data do not, since
    counting would compute them.
    """
    if data.chunks is not None:  # in one step, since a run sends this graph with every task
        meta = _masked(np.empty((0,) * data.ndim, data.dtype), declared)
        return data.copy(deep=False, data=data.data.map_blocks(_masked, tuple(declared), meta=meta))
    coded = _is_code(values := data.to_numpy(), declared)
    coded |= with_nines and _is_far_nines(np.where(coded, np.nan, values))
    if not coded.any():
        return data
    is_code = data.copy(deep=False, data=coded)
    masked = data.where(~is_code)
    total = data.attrs.get("n_missing_codes", 0) + _count_along_time(is_code, masked)
    return masked.assign_attrs(data.attrs | ({"n_missing_codes": total} if total else {}))


def _is_code(values: NDArray[Any], declared: Sequence[float]) -> NDArray[np.bool_]:
    """Return where the values are a declared code, or a usual one that cannot be a value."""
    # Compare in the precision of the values, in which a code such as -88.8 was stored.
    is_declared = np.isin(values, np.array(declared, np.result_type(values, np.float32)))
    return is_declared | is_stray_code(
        np.where(is_declared, np.nan, values) if declared else values
    )


def _is_far_nines(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Return where a run of nines lies so far from the other values that it must be a code."""
    single = values.astype(np.float32)
    is_nines = np.isin(single, np.array(list(_NINES), np.float32))
    others = values[~is_nines & np.isfinite(values)] if is_nines.any() else values[:0]
    if len(np.unique(others)) < 3:
        return np.zeros_like(is_nines)
    low, high = others.min(), others.max()
    far = [
        code
        for code, spans in _NINES.items()
        if max(low - code, code - high) > spans * (high - low) or (code <= -99 and low >= 0)
    ]
    return np.isin(single, np.array(far, np.float32))


def _masked(values: NDArray[Any], declared: Sequence[float]) -> NDArray[Any]:
    """Return one chunk with NaN for each code. Its range usually shows that it has none."""
    if values.dtype.kind == "f" and values.size and not declared:
        ends = (extreme.reduce(values, axis=None) for extreme in (np.fmin, np.fmax))
        if not needs_screening(*ends):
            return values
    return np.where(_is_code(values, declared), np.nan, values)


def _count_along_time(is_code: xr.DataArray, masked: xr.DataArray) -> int:
    """Return the number of codes, without those before or after each series' values."""
    dims = [dim for dim in masked.dims if dim == "time"] or date_dims(masked)
    if not dims:
        return int(is_code.sum())
    codes, values = (a.transpose(dims[0], ...).to_numpy() for a in (is_code, masked.notnull()))
    return count_in_record(codes, values)


def count_in_record(is_code: NDArray[np.bool_], is_value: NDArray[np.bool_]) -> int:
    """Count the codes between the first and last value along axis 0. The others are padding.

    In a series without any value all count, since they explain why it is empty.
    """
    begun = np.logical_or.accumulate(is_value)
    unfinished = np.logical_or.accumulate(is_value[::-1])[::-1]
    return int((is_code & ((begun & unfinished) | ~is_value.any(axis=0))).sum())


def warn_if_masked(data: xr.DataArray, *, keep_flagged: bool | None) -> None:
    """Warn of the values that became NaN for a missing code or a quality flag."""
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


def noting_withheld(data: xr.DataArray, withheld: xr.DataArray, cause: str) -> xr.DataArray:
    """List in an attribute the `withheld` values that are extreme for their month, for the fits."""
    if not withheld.size:
        return data
    kept, left_out, entries = data.to_series().dropna(), withheld.to_series(), []
    months = [pd.DatetimeIndex(series.index).month for series in (kept, left_out)]
    for tail, sign in (("upper", 1), ("lower", -1)):
        edge = (sign * kept).groupby(months[0]).quantile(0.95).reindex(months[1]).to_numpy()
        extreme = (sign * left_out)[sign * left_out.to_numpy() > edge].nlargest(_MOST_WITHHELD)
        entries += [
            f"{day:%Y-%m-%d} {tail} {sign * value:g} {cause}" for day, value in extreme.items()
        ]
    listed = "; ".join(filter(None, [data.attrs.get(WITHHELD), *entries]))
    return data.assign_attrs({WITHHELD: listed} if listed else {})


def scaled_withheld(data: xr.DataArray, scale: float) -> dict[str, str]:
    """Return the attribute of `noting_withheld`, for values that were multiplied by `scale`."""
    other = {"upper": "lower", "lower": "upper"}
    entries = [
        f"{day} {tail if scale > 0 else other[tail]} {float(value) * scale:g} {cause}"
        for day, tail, value, cause in map(
            str.split, filter(None, data.attrs.get(WITHHELD, "").split("; "))
        )
    ]
    return {WITHHELD: "; ".join(entries)} if entries else {}


def _days_of(data: xr.DataArray) -> pd.DatetimeIndex | None:
    """Return the dates without their times, or None unless each day has at most one value."""
    dims = date_dims(data)
    if len(dims) != 1 or not isinstance(stamps := data.indexes[dims[0]], pd.DatetimeIndex):
        return None
    days = stamps.normalize()
    return days if days.is_unique else None


def with_dry_days(data: xr.DataArray) -> xr.DataArray:
    """Return the series with 0 for each absent day between the first and the last."""
    if (days := _days_of(data)) is None:
        raise InputError(
            Option("absent", "zero") + " needs at most one value a day, with its date."
        )
    (dim,), every = date_dims(data), pd.date_range(days.min(), days.max(), unit=days.unit)
    return data.assign_coords({dim: days}).reindex({dim: every}, fill_value=0)


def check_dry_days(data: xr.DataArray) -> None:
    """Refuse rain that seems to list only its wet days, unless the user gave `absent`."""
    if data.ndim != 1 or "absent" in data.attrs or not Quantity.of_data(data).may_be_rain:
        return
    present = data.sortby(data.dims[0]).dropna(data.dims[0])
    days = _days_of(present) if present.size else None
    if days is not None and lists_wet_days(present.to_numpy(), (days - days[0]).days.to_numpy()):
        ways = Option("absent", "zero") + ", or " + Option("absent", "missing")
        raise InputError(
            f"{data.attrs['source']} seems to list only wet days: hardly a value is 0, and many "
            "days have none. If those were dry, give " + ways + " if they were not observed. If a "
            "mark stands for them, name it with " + Option("zero") + "."
        )
