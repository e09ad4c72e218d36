"""Apply the conventions of CF and ECMWF for values and their times that xarray leaves out."""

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
from climext._io.runs import Run

_MEMBER_NAMES = ("realization", "member", "member_id", "ensemble_member", "number")

_ABSOLUTE_TIME = re.compile(r"days? as %Y%m%d(\.%f)?")
_IN_MONTHS = re.compile(r"(month|year)s? since (\d+)(?:-(\d+))?(?:-(\d+))?")
_ORIGIN = re.compile(
    r"(?i)((d|h|mi|s)\w* since \d+-\d+-\d+)[ T]+(\d\d?)(:[\d:.]+)? ?(?:UTC|GMT|Z)? ?"
    r"(?:([+-])(\d\d?):?(\d\d)?|([A-Z]{3,4}))?"
)
_PER_DAY = {"d": 1, "h": 24, "m": 1440, "s": 86400}
# The last two are what NetCDF leaves in unsigned cells that were never written.
_INTEGER_CODES = (-2147483647, -32768, -32767, -9999, -999, 65535, 4294967295)
_CODE_MARGIN = 0.15  # an undeclared code lies this share of its size beyond all other stored values
# ERA5's accumulations, means and extremes are of the hour that ends at their stamp.
_PERIOD_STEP_TYPES = ("accum", "avg", "max", "min")
_ECMWF_PERIODS = re.compile("tp|cp|lsp|sf|ro|sro|ssrd|strd|mtpr|mx2t|mn2t|fg10")
_VALUES_SAMPLED = 200_000
_FEW_CODES, _MOST_CODES = 2, 30  # distinct values outside a valid range that may still be codes


def with_plain_calendar(raw: xr.Dataset) -> xr.Dataset:
    """Rewrite the time axes that xarray cannot decode, or would put on the wrong day.

    The calendars "utc" and "tai" become "standard", since leap seconds move no date. Days in a
    time zone keep their local dates, which xarray would turn to UTC.
    """
    for name, axis in list(raw.variables.items()):
        attrs, units = axis.attrs, str(axis.attrs.get("units"))
        if str(attrs.get("calendar")).lower() in ("utc", "tai"):
            attrs["calendar"] = "standard"
        if axis.ndim != 1 or not axis.size:
            continue
        if origin := _ORIGIN.fullmatch(units):
            plain = _plain_origin(origin, axis)
            for other in raw.variables.values():  # the bounds too
                other.attrs |= {"units": plain} if other.attrs.get("units") == units else {}
        calendar = attrs.get("calendar", "standard")
        if _ABSOLUTE_TIME.fullmatch(units):  # CDO's, as in 19500101.5
            days = np.floor(axis.to_numpy()).astype(int)
            parts = days // 10000, days // 100 % 100, days % 100
            time_of_day = np.round((axis.to_numpy() - days) * 1440) / 1440  # to the minute
        elif (since := _IN_MONTHS.match(units)) and (calendar, since[1]) != ("360_day", "month"):
            steps = np.floor(axis.to_numpy() + 1e-3).astype(int) * (12 if since[1] == "year" else 1)
            year, month = np.divmod(12 * int(since[2]) + int(since[3] or 1) - 1 + steps, 12)
            parts = year, month + 1, np.full_like(year, min(int(since[4] or 1), 28))
            time_of_day = np.zeros(len(steps))
        else:
            continue
        dates = [
            cftime.datetime(*map(int, date), calendar=calendar) for date in zip(*parts, strict=True)
        ]
        units = f"days since {dates[0].year:04}-01-01"
        raw = raw.drop_vars(attrs.pop("bounds", []), errors="ignore")
        attrs.pop("_FillValue", None)
        days = cftime.date2num(dates, units, calendar) + time_of_day
        raw = raw.assign_coords({name: (axis.dims, days, attrs | {"units": units})})
    return raw


def _plain_origin(origin: re.Match[str], axis: xr.Variable) -> str:
    """Spell the units of time as xarray reads them. It passes over "6", "UTC+8" and "EST"."""
    since, step, hour, rest, sign, hours, minutes, zone = origin.groups()
    local = f"{since} {hour:0>2}{rest or ':00'}"
    if not (sign or zone) or np.all(np.diff(np.unique(axis)) >= 0.9 * _PER_DAY[step[0].lower()]):
        return local
    if zone:
        raise InputError(
            f"its time zone {zone!r} is not known. Write it as an offset, like -05:00."
        )
    return f"{local}{sign}{hours:0>2}:{minutes or '00'}"


def is_index(array: xr.DataArray) -> bool:
    """Return whether the variable says which values of a ragged array belong to which station."""
    return bool({"sample_dimension", "instance_dimension"} & set(array.attrs))


def without_invalid(data: xr.DataArray, declared: Sequence[float]) -> xr.DataArray:
    """Return the data with NaN outside the valid range, and for `declared` or obvious codes."""
    scale = float(data.encoding.get("scale_factor", 1))
    offset = float(data.encoding.get("add_offset", 0))
    is_integer = np.dtype(data.encoding.get("dtype", float)).kind in "iu"
    # Packing to the full range of the type has an odd scale, and there every integer is a value.
    has_codes = (
        is_integer
        and "_FillValue" not in data.encoding
        and math.isclose(scale, float(f"{scale:.2g}"), rel_tol=1e-6)
    )
    low, high = _valid_range(data, scale, offset, is_integer)
    if not (has_codes or declared) and (low, high) == (-np.inf, np.inf):
        return data
    mask = partial(
        _masked,
        valid_range=(low, high),
        codes=[*declared, *(code * scale + offset for code in declared)],
        tolerance=0.99 * abs(scale) / 2 if is_integer else 0.0,
        packing=(scale, offset) if has_codes else None,
    )
    if data.chunks is not None:
        meta = np.empty((0,) * data.ndim, np.result_type(data.dtype, np.float32))
        return data.copy(data=data.data.map_blocks(mask, meta=meta))
    masked = data.copy(data=mask(data.to_numpy()))
    lost = int(data.count() - masked.count())
    return masked.assign_attrs(n_missing_codes=lost) if lost else data


def _valid_range(
    data: xr.DataArray, scale: float, offset: float, is_integer: bool
) -> tuple[float, float]:
    """Return the valid range in unpacked units. It is infinite if absent or evidently stale."""
    attrs = data.attrs
    ends = np.ravel(attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")]))
    if len(ends) != 2 or all(end is None for end in ends):
        return -np.inf, np.inf
    found = []
    for end, side in zip(ends, (-1, 1), strict=True):
        if not isinstance(end, np.number | int | float):
            found.append(side * math.copysign(np.inf, scale))
        elif is_integer and isinstance(end, np.integer | int):  # in stored units, as CF has it
            stored = int(end)
            if str(data.encoding.get("_Unsigned")).lower() == "true":
                stored %= 256 ** np.dtype(data.encoding["dtype"]).itemsize
            found.append((stored + side / 2) * scale + offset)
        else:
            found.append(float(end) + side * 1e-6 * abs(float(end)))
    low, high = sorted(found)
    step = max(round((data.size / _VALUES_SAMPLED) ** (1 / data.ndim)), 1)
    first = data.head({dim: size[0] for dim, size in data.chunksizes.items()})
    sample = first[(slice(None, None, step if data.ndim > 1 else 1),) * data.ndim].to_numpy()
    # Many distinct values outside are data, not codes. Fewer suffice if the range, read as
    # unpacked units, would hold them.
    outside = np.unique(sample[(sample < low) | (sample > high)])
    as_written = [np.nan if end is None or isinstance(end, str) else float(end) for end in ends]
    fits_unpacked = not np.any((outside < as_written[0]) | (outside > as_written[1]))
    if len(outside) > (_FEW_CODES if fits_unpacked else _MOST_CODES):
        warn(
            f"The values of {data.name!r} do not fit its valid range, {low:.6g} to {high:.6g}, "
            "which was ignored. They may have been converted since it was written."
        )
        return -np.inf, np.inf
    return low, high


def _masked(
    values: NDArray[Any],
    valid_range: tuple[float, float],
    codes: list[float],
    tolerance: float,
    packing: tuple[float, float] | None,
) -> NDArray[Any]:
    """Return one chunk with NaN outside the valid range and within `tolerance` of the codes.

    Given the scale and offset as `packing`, a stored integer such as -32767 is masked too, if no
    other value comes near it.
    """
    is_invalid = (values < valid_range[0]) | (values > valid_range[1])
    for declared in codes:
        is_invalid |= np.isclose(values, declared, rtol=2e-7, atol=tolerance)
    if packing and values.size:
        scale, offset = packing
        stored = np.round((values - offset) / scale)
        for code in _INTEGER_CODES:
            if (is_code := stored == code).any():
                is_near = (stored / code > 1 - _CODE_MARGIN) & ~is_code & ~is_invalid
                if not is_near.any():
                    is_invalid |= is_code
    return np.where(is_invalid, np.nan, values.astype(np.result_type(values, np.float32)))


def as_series(data: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Return the data on one dimension of dates, with each value at the date it belongs to."""
    return _dated_by_period(_along_valid_time(_by_station(data, dataset)), dataset)


def _by_station(data: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Return a ragged array, contiguous or indexed, on (time, station). Others pass through."""
    for index in filter(is_index, (dataset[name] for name in dataset.variables)):
        sample = index.attrs.get("sample_dimension", index.dims[0])
        dim = index.attrs.get("instance_dimension", index.dims[0])
        along = [array for array in dataset.variables.values() if array.dims == (sample,)]
        times = [array for array in along if array.dtype.kind == "M"]
        if data.dims != (sample,) or not times:
            continue
        station = index.to_numpy().astype(int)
        if "sample_dimension" in index.attrs:  # it holds each station's count of values
            station = np.repeat(np.arange(len(station)), station)
        time, row = np.unique(times[0].to_numpy()[: len(station)], return_inverse=True)
        limits.check_network(n := dataset.sizes.get(dim, station.max() + 1), len(time))
        if len(np.unique(row * n + station)) < len(station):
            raise InputError("a station has two values at one time. Keep one of them.")
        values = np.full((len(time), n), np.nan, np.result_type(data.dtype, np.float32))
        values[row, station] = data.to_numpy()[: len(station)]
        coords = {
            name: array
            for name, array in dataset.variables.items()
            if array.dims == (dim,) and name != index.name
        }
        for array in list(coords.values()):
            if array.attrs.get("cf_role") == "timeseries_id":
                coords[dim] = array.astype(str) if array.dtype.kind in "SO" else array
        return xr.DataArray(values, {"time": time, **coords}, ("time", dim), data.name, data.attrs)
    return data


def _along_valid_time(data: xr.DataArray) -> xr.DataArray:
    """Flatten forecasts into one series, if no two of their steps have the same time."""
    for name, valid in data.coords.items():
        is_valid_time = name == "valid_time" or valid.attrs.get("standard_name") == "time"
        if not is_valid_time or name in data.dims or valid.dtype.kind != "M" or not valid.ndim:
            continue
        if not date_dims(valid) or not pd.Index(valid.to_numpy().ravel()).is_unique:
            continue
        dims = sorted(valid.dims, key=lambda dim: dim not in date_dims(valid))
        stamps = valid.transpose(*dims).to_numpy().ravel()
        bare = data.drop_vars([key for key in data.coords if set(data[key].dims) & set(dims)])
        bare = bare.chunk(dict.fromkeys(dims[1:], -1)) if bare.chunks else bare
        flat = bare.stack({"_stamp": dims}, create_index=False).transpose("_stamp", ...)
        flat = flat.rename(_stamp="time").assign_coords(time=stamps)
        flat = flat if flat.indexes["time"].is_monotonic_increasing else flat.sortby("time")
        # The first and the last forecast are padded with the steps that the file lacks.
        n_steps = valid.size // valid.sizes[dims[0]]
        first, last = (
            int(end.notnull().any(end.dims[1:]).to_numpy().argmax()) if n_steps > 1 else 0
            for end in (flat[:n_steps], flat[::-1][:n_steps])
        )
        return flat[first : len(flat) - last]
    return data


def _dated_by_period(data: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Date a day that is stamped at its end by its start.

    Shorter periods keep their stamps, and an attribute records that these mark the end.
    """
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
        if len(start) > 1 and start[0] == end[0] == start[1] != end[1]:  # CAM's initial state
            data, start, end = data.isel({dims[0]: slice(1, None)}), start[1:], end[1:]
            stamps = data[dims[0]]
        length = pd.to_timedelta(end - start)
        if np.array_equal(end, stamps) and length.min() > pd.Timedelta(0):
            if length.min() < pd.Timedelta(hours=23):
                return data.assign_attrs({STAMPS: AT_END})
            middle = stamps.copy(data=start + (end - start) / 2)
            if (middle.dt.day != stamps.dt.day).any():
                return data.assign_coords({dims[0]: stamps.copy(data=start).variable})
    elif "time_shift" not in stamps.attrs and (  # the daily statistics of the CDS have that
        data.attrs.get("GRIB_stepType") in _PERIOD_STEP_TYPES
        or (_ECMWF_PERIODS.fullmatch(str(data.name)) and "longitude" in data.coords)
    ):
        return data.assign_attrs({STAMPS: AT_END_OF_HOUR})
    return data


def member_coords(data: xr.DataArray) -> list[str]:
    """Return the names of the scalar coordinates that identify an ensemble member."""
    return [name for name in _MEMBER_NAMES if name in data.coords and not data[name].ndim]


def run_of(data: xr.DataArray, attrs: Mapping[str, Any], file_name: str) -> Run:
    """Return the run that a file belongs to. A scalar coordinate names its member best."""
    run, coords = Run.of(file_name, attrs), member_coords(data)
    return run._replace(member=str(data[coords[0]].item())) if coords else run
