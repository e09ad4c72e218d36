"""Cut a record to a period, in any calendar."""

import datetime
import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from climext._errors import InputError
from climext._kernels.jit import Integers
from climext._series.text import iso_date
from climext._series.timeaxis import TimeAxis, time_axis

Date = str | int | datetime.date | np.datetime64

_DATE = re.compile(r"(\d{1,4})(?:-(0?[1-9]|1[0-2])(?:-(0?[1-9]|[12]\d|3[01])(?:[ T].*)?)?)?")


def daily_record(
    da: xr.DataArray, start: Date | None, end: Date | None, dim: Hashable | None = None
) -> tuple[xr.DataArray, TimeAxis]:
    """What a whole analysis starts from: daily values in time order, and their axis."""
    axis = time_axis(da, dim)
    axis.require_daily("This analysis")
    da = within(da, axis, start, end)
    if getattr(da.indexes.get(axis.dim), "tz", None):  # files cannot hold a time zone
        da = da.assign_coords({axis.dim: da.indexes[axis.dim].tz_localize(None)})
    return da, time_axis(da, axis.dim)


def within(da: xr.DataArray, axis: TimeAxis, start: Date | None, end: Date | None) -> xr.DataArray:
    """The steps from `start` to `end`, both included, in time order."""
    year, month, day = axis.require_dates("A period")
    dates = (year * 100 + month) * 100 + day
    keep = np.ones(len(dates), bool)
    if start is not None:
        keep &= dates >= _as_number("start", start, fill=1)
    if end is not None:
        keep &= dates <= _as_number("end", end, fill=31)
    if not keep.any():
        first, last = extent(axis).values()
        raise InputError(
            f"No data lie between {start or 'the start'} and {end or 'the end'}: the record runs "
            f"from {first} to {last}. Choose a period within it."
        )
    return da.isel({axis.dim: _as_slice(axis.positions[keep])})


def extent(axis: TimeAxis) -> dict[str, str]:
    dates = axis.require_dates("A period")
    first, last = (iso_date(dates, at) for at in (0, -1))
    return {"start": first, "end": last}


def _as_number(name: str, date: Date, fill: int) -> int:
    match = _DATE.fullmatch(str(date))
    if match is None:
        raise InputError(f"{name}={date!r} is not a date. Write 1901, 1901-06 or 1901-06-15.")
    year, month, day = (int(part or fill) for part in match.groups())
    return (year * 100 + month) * 100 + day


def _as_slice(positions: Integers) -> slice | Integers:
    """A slice where one will do: it costs lazy data no tasks."""
    is_run = np.all(np.diff(positions) == 1)
    return slice(int(positions[0]), int(positions[-1]) + 1) if is_run else positions
