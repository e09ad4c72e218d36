"""What CF and ECMWF say of values and their times, beyond what xarray reads."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from climext._core.errors import InputError, warn
from climext._core.time.hourly import AT_END, AT_END_OF_HOUR, STAMPS
from climext._io import limits
from climext._io.records import date_dims

MEMBER_NAMES = ("realization", "member", "member_id", "ensemble_member", "number")

_ABSOLUTE_TIME = re.compile(r"days? as %Y%m%d(\.%f)?")
_INTEGER_CODES = (-2147483647, -32768, -32767, -9999, -999)
_APART = 0.15  # of an undeclared code's size, from all other stored values
# ERA5's accumulations, means and extremes are of the hour that ends at their stamp.
_OF_A_PERIOD = ("accum", "avg", "max", "min")
_ECMWF_PERIODS = {
    "tp",
    "cp",
    "lsp",
    "sf",
    "ro",
    "sro",
    "ssrd",
    "strd",
    "mtpr",
    "mx2t",
    "mn2t",
    "fg10",
}
_VALUES_SAMPLED, _FEW_CODES, _MOST_CODES = 200_000, 2, 30


def with_plain_calendar(raw: xr.Dataset) -> xr.Dataset:
    """Leap seconds move no date, and CDO's absolute axis writes the date as a number."""
    for name, own in list(raw.variables.items()):
        if str(own.attrs.get("calendar")).lower() in ("utc", "tai"):
            own.attrs["calendar"] = "standard"
        if _ABSOLUTE_TIME.fullmatch(str(own.attrs.get("units"))) and own.ndim == 1:
            calendar = own.attrs.get("calendar", "standard")
            days = np.floor(own.to_numpy()).astype(int)
            dates = [
                cftime.datetime(day // 10000, day // 100 % 100, day % 100, calendar=calendar)
                for day in days.tolist()
            ]
            units = f"days since {dates[0].year:04}-01-01"
            since = (
                cftime.date2num(dates, units, calendar)
                + np.round((own.to_numpy() - days) * 1440) / 1440
            )
            attrs = {key: value for key, value in own.attrs.items() if key != "bounds"}
            raw = raw.drop_vars(own.attrs.get("bounds", []), errors="ignore")
            raw = raw.assign_coords({name: (own.dims, since, attrs | {"units": units})})
    return raw


def is_index(array: xr.DataArray) -> bool:
    """Of a ragged array: it says which values are whose."""
    return bool({"sample_dimension", "instance_dimension"} & set(array.attrs))


def packing(data: xr.Variable) -> tuple[float, float, float] | None:
    """The scale, offset and shift that make its values from signed 16-bit integers, if any do."""
    stored = np.dtype(data.encoding.get("dtype", float))
    if stored.kind not in "iu" or stored.itemsize > 2:
        return None
    is_unsigned = str(data.encoding.get("_Unsigned", stored.kind == "u")).lower() == "true"
    return *_scale_and_offset(data.encoding), is_unsigned * (2.0**15 - 1)


def _scale_and_offset(encoding: Mapping[Any, Any]) -> tuple[float, float]:
    return float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))


def without_invalid(data: xr.DataArray, declared: Sequence[float]) -> xr.DataArray:
    """NaN outside the valid range, and for a stored number that is `declared` or must be a code."""
    packing = data.encoding
    scale, offset = _scale_and_offset(packing)
    is_whole = np.dtype(packing.get("dtype", float)).kind == "i"
    # Packing to the full range of the type has an odd scale, and there every integer is a value.
    has_codes = (
        is_whole
        and "_FillValue" not in packing
        and math.isclose(scale, float(f"{scale:.2g}"), rel_tol=1e-6)
    )
    low, high = _valid_range(data, scale, offset, is_whole)
    if not (has_codes or declared) and (low, high) == (-np.inf, np.inf):
        return data
    unpacked = [*declared, *(code * scale + offset for code in declared)]
    codes = (unpacked, abs(scale) / 2 if is_whole else 0.0)
    mask = partial(
        _masked, ends=(low, high), packing=(scale, offset) if has_codes else None, codes=codes
    )
    if data.chunks is not None and data.ndim > 1:
        meta = np.empty((0,) * data.ndim, np.result_type(data.dtype, np.float32))
        return data.copy(data=data.data.map_blocks(mask, meta=meta))
    masked = data.copy(data=mask(data.to_numpy()))
    lost = int(data.count() - masked.count())
    return masked.assign_attrs(n_missing_codes=lost) if lost else data


def _valid_range(
    data: xr.DataArray, scale: float, offset: float, is_whole: bool
) -> tuple[float, float]:
    attrs = data.attrs
    ends = np.ravel(attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")]))
    if len(ends) != 2 or all(end is None for end in ends):
        return -np.inf, np.inf
    found = []
    for end, side in zip(ends, (-1, 1), strict=True):
        if not isinstance(end, np.number | int | float):
            found.append(side * math.copysign(np.inf, scale))
        elif is_whole and isinstance(end, np.integer | int):  # in stored units, as CF has it
            is_unsigned = str(data.encoding.get("_Unsigned")).lower() == "true"
            stored = (
                int(end) % 256 ** np.dtype(data.encoding["dtype"]).itemsize
                if is_unsigned
                else int(end)
            )
            found.append((stored + side / 2) * scale + offset)
        else:
            found.append(float(end) + side * 1e-6 * abs(float(end)))
    low, high = sorted(found)
    step = max(round((data.size / _VALUES_SAMPLED) ** (1 / data.ndim)), 1)
    first = data.head({dim: size[0] for dim, size in data.chunksizes.items()})
    sample = first[(slice(None, None, step if data.ndim > 1 else 1),) * data.ndim].to_numpy()
    # Codes are a few values. Many different ones are data, and so are some that fit it unpacked.
    outside = np.unique(sample[(sample < low) | (sample > high)])
    as_written = [np.nan if end is None or isinstance(end, str) else float(end) for end in ends]
    fits_unpacked = not np.any((outside < as_written[0]) | (outside > as_written[1]))
    if len(outside) > (_FEW_CODES if fits_unpacked else _MOST_CODES):
        warn(
            f"The values of {data.name!r} do not fit its valid range, {low:.6g} to "
            f"{high:.6g}, which "
            "was ignored. They may have been converted since it was written."
        )
        return -np.inf, np.inf
    return low, high


def _masked(
    values: NDArray[Any],
    ends: tuple[float, float],
    packing: tuple[float, float] | None,
    codes: tuple[list[float], float],
) -> NDArray[Any]:
    is_invalid = (values < ends[0]) | (values > ends[1])
    for declared in codes[0]:
        is_invalid |= np.isclose(values, declared, rtol=2e-7, atol=0.99 * codes[1])
    if packing and values.size:
        stored = np.round((values - packing[1]) / packing[0])
        for code in _INTEGER_CODES:
            is_code = stored == code
            if is_code.any() and not np.any(
                (stored < code * (1 - _APART)) & ~is_code & ~is_invalid
            ):
                is_invalid |= is_code
    return np.where(is_invalid, np.nan, values.astype(np.result_type(values, np.float32)))


def as_series(data: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """On one dimension of dates, each of which is that of its own value."""
    return _dated_by_period(_along_valid_time(_by_station(data, dataset)), dataset)


def _by_station(data: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """A ragged array, contiguous or indexed, on (time, station)."""
    for index in filter(is_index, (dataset[name] for name in dataset.variables)):
        sample = index.attrs.get("sample_dimension", index.dims[0])
        dim = index.attrs.get("instance_dimension", index.dims[0])
        times = [
            own
            for own in dataset.variables.values()
            if own.dims == (sample,) and own.dtype.kind == "M"
        ]
        if data.dims != (sample,) or not times:
            continue
        owner = index.to_numpy().astype(int)
        owner = (
            np.repeat(np.arange(len(owner)), owner) if "sample_dimension" in index.attrs else owner
        )
        time, row = np.unique(times[0].to_numpy()[: len(owner)], return_inverse=True)
        limits.check_network(n := dataset.sizes.get(dim, owner.max() + 1), len(time))
        if len(np.unique(row * n + owner)) < len(owner):
            raise InputError("a station has two values at one time. Keep one of them.")
        values = np.full((len(time), n), np.nan, np.result_type(data.dtype, np.float32))
        values[row, owner] = data.to_numpy()[: len(owner)]
        about = {
            name: own
            for name, own in dataset.variables.items()
            if own.dims == (dim,) and name != index.name
        }
        for own in list(about.values()):
            if own.attrs.get("cf_role") == "timeseries_id":
                about[dim] = own.astype(str) if own.dtype.kind in "SO" else own
        return xr.DataArray(values, {"time": time, **about}, ("time", dim), data.name, data.attrs)
    return data


def _along_valid_time(data: xr.DataArray) -> xr.DataArray:
    """Forecasts whose steps fill the time between their starts are one series."""
    for name, valid in data.coords.items():
        is_valid_time = name == "valid_time" or valid.attrs.get("standard_name") == "time"
        if not is_valid_time or name in data.dims or valid.dtype.kind != "M" or not valid.ndim:
            continue
        if not date_dims(valid) or not pd.Index(valid.to_numpy().ravel()).is_unique:
            continue
        dims = sorted(valid.dims, key=lambda dim: dim not in date_dims(valid))
        stamps = valid.transpose(*dims).to_numpy().ravel()
        bare = data.drop_vars([own for own in data.coords if set(data[own].dims) & set(dims)])
        bare = bare.chunk(dict.fromkeys(dims[1:], -1)) if bare.chunks else bare
        flat = bare.stack({"_stamp": dims}, create_index=False).transpose("_stamp", ...)
        flat = flat.rename(_stamp="time").assign_coords(time=stamps)
        return flat if flat.indexes["time"].is_monotonic_increasing else flat.sortby("time")
    return data


def _dated_by_period(data: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """A day stamped at its end gets its own date. Shorter periods keep their stamps, and say so."""
    if len(dims := date_dims(data)) != 1:
        return data
    stamps = data[dims[0]]
    bounds = dataset.get(stamps.attrs.get("bounds", f"{dims[0]}_bnds"))
    if (
        bounds is not None
        and bounds.shape == (stamps.size, 2)
        and bounds.dtype.kind == stamps.dtype.kind
    ):
        start, end = bounds.to_numpy().T
        length = pd.to_timedelta(end - start)
        if np.array_equal(end, stamps) and length.min() > pd.Timedelta(0):
            if length.min() < pd.Timedelta(hours=23):
                return data.assign_attrs({STAMPS: AT_END})
            middle = stamps.copy(data=start + (end - start) / 2)
            if (middle.dt.day != stamps.dt.day).any():
                return data.assign_coords({dims[0]: stamps.copy(data=start).variable})
    elif data.attrs.get("GRIB_stepType") in _OF_A_PERIOD or (
        data.name in _ECMWF_PERIODS and "longitude" in data.coords
    ):
        return data.assign_attrs({STAMPS: AT_END_OF_HOUR})
    return data


def member(data: xr.DataArray, attrs: Mapping[str, Any], file_name: str) -> tuple[str, str]:
    """The model and the run that a file says it is of; empty where it does not."""
    names = ("driving_source_id", "driving_model_id", "source_id", "model_id")
    model = " ".join(str(attrs[name]) for name in names if name in attrs)
    for name in MEMBER_NAMES:
        if name in data.coords and not data[name].ndim:
            return model, str(data[name].item())
    named = re.search(
        r"r\d+i\d+p\d+(f\d+)?|(?<=member)_?\d+|(?<=\.)\d{3}(?=\.)|(?<=_)\d\d(?=_day_)", file_name
    )
    said = (
        attrs.get("variant_label") or (named and named[0].lstrip("_")) or attrs.get("realization")
    )
    return model, str("" if said is None else said)
