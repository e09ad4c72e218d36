"""Cut a record to a period or a season."""

import datetime
import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from climext._core.arrays import as_slice
from climext._core.errors import InputError, Option, listed
from climext._core.time.axis import (
    TimeAxis,
    date_coordinate,
    date_parts,
    find_time_dim,
    iso_date,
    time_axis,
)
from climext._core.time.seasons import Season, months_of
from climext._core.time.spacing import DAY

Date = str | int | datetime.date | np.datetime64

_DATE = re.compile(r"(\d{1,4})(?:-(0?[1-9]|1[0-2])(?:-(0?[1-9]|[12]\d|3[01])(?:[ T].*)?)?)?")


def record(
    da: xr.DataArray, start: Date | None, end: Date | None, dim: Hashable | None = None
) -> tuple[xr.DataArray, TimeAxis]:
    """Return the values from `start` to `end` in time order, without time zone, and their axis."""
    da, axis = with_axis(da, start, end, dim)
    if start is None and end is None:
        da = da.isel({axis.dim: as_slice(axis.positions)})
    else:
        da = within(da, axis, start, end)
    if zone := getattr(da.indexes.get(axis.dim), "tz", None):  # files cannot hold a time zone
        stamps = da.indexes[axis.dim].tz_convert(zone if axis.interval == DAY else "UTC")
        da = da.assign_coords({axis.dim: stamps.tz_localize(None)})
    return da, time_axis(da, axis.dim)


def daily_record(
    da: xr.DataArray, start: Date | None, end: Date | None, dim: Hashable | None = None
) -> tuple[xr.DataArray, TimeAxis]:
    """Return what `record` does, and refuse data that are not daily."""
    da, axis = record(da, start, end, dim)
    axis.require_daily("This analysis")
    return da, axis


def with_axis(
    da: xr.DataArray, start: Date | None, end: Date | None, dim: Hashable | None = None
) -> tuple[xr.DataArray, TimeAxis]:
    """Return the data and their axis, first cut to the period if the rest is unevenly spaced."""
    try:
        return da, time_axis(da, dim)
    except InputError:
        stamps = date_coordinate(da, name := find_time_dim(da, dim))
        if stamps is None or (start is None and end is None):
            raise
    everything = np.arange(da.sizes[name])
    da = within(da, TimeAxis(name, everything, everything, date_parts(stamps)), start, end)
    return da, time_axis(da, name)


def within(da: xr.DataArray, axis: TimeAxis, start: Date | None, end: Date | None) -> xr.DataArray:
    """Return the steps from `start` to `end`, both included, in time order."""
    year, month, day = axis.require_dates("A period")
    dates = (year * 100 + month) * 100 + day
    keep = np.ones(len(dates), bool)
    if start is not None:
        keep &= dates >= as_number("start", start, fill=1)
    if end is not None:
        keep &= dates <= as_number("end", end, fill=31)
    if not keep.any():
        first, last = extent(axis).values()
        raise InputError(
            f"No data lie between {start or 'the start'} and {end or 'the end'}: the record runs "
            f"from {first} to {last}. Choose a period within it."
        )
    return da.isel({axis.dim: as_slice(axis.positions[keep])})


def extent(axis: TimeAxis) -> dict[str, str]:
    """Return the first and last date, as the attributes `start` and `end`."""
    dates = axis.require_dates("A period")
    first, last = (iso_date(dates, at) for at in (0, -1))
    return {"start": first, "end": last}


def absent_months(axis: TimeAxis, season: Season | None) -> str:
    """List the season's months that have no dates although most years have them.

    This suggests an absent file. A year that lacks all of them is named alone.
    """
    year, month, _ = axis.require_dates("A period")
    months = range(1, 13) if season is None else months_of(season)
    held = np.unique(12 * year + month - 1)
    absent = np.setdiff1d(np.arange(held[0], held[-1]), held)
    is_usual = 2 * np.bincount(held % 12, minlength=12) > len(np.unique(year))
    absent = absent[is_usual[absent % 12] & np.isin(absent % 12 + 1, months)]
    years, counts = np.unique(absent // 12, return_counts=True)
    in_a_year = np.count_nonzero(is_usual[np.array(months) - 1])
    whole_years = years[counts == in_a_year]
    names = [
        str(at // 12) if at // 12 in whole_years else f"{at // 12}-{at % 12 + 1:02}"
        for at in absent
    ]
    return listed(list(dict.fromkeys(names)), 8)


def as_number(name: str, date: Date, fill: int) -> int:
    """Return the option `name` as the number YYYYMMDD, with `fill` for an absent month or day."""
    match = _DATE.fullmatch(str(date))
    if match is None:
        raise InputError(Option(name, date) + " is not a date. Write 1901, 1901-06 or 1901-06-15.")
    year, month, day = (int(part or fill) for part in match.groups())
    return (year * 100 + month) * 100 + day


def in_season(da: xr.DataArray, season: Season | None, dim: str) -> xr.DataArray:
    """Return only the season's steps, so that later steps need not read the whole year."""
    if season is None:
        return da
    return da.isel({dim: time_axis(da, dim).in_season(season)[0].positions})


def without_empty_ends(da: xr.DataArray, dim: str) -> xr.DataArray:
    """Return the values in memory without the empty steps at their start and end."""
    present = np.flatnonzero(da.notnull().any([other for other in da.dims if other != dim]))
    return da.isel({dim: slice(present[0], present[-1] + 1)}) if present.size else da
