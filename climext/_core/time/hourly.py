"""`to_daily`: make daily values from hourly or other sub-daily ones."""

from collections.abc import Hashable
from datetime import timedelta
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from climext._core import geography, inputs, units
from climext._core.docstrings import documented
from climext._core.errors import InputError, Option, warn
from climext._core.time import daily, spacing, totals
from climext._core.time.axis import TimeAxis, iso_date, seconds_of, time_axis, zoned_coordinate
from climext._core.time.by_day import REDUCTIONS, Days
from climext._kernels.jit import Floats, Integers

# The attribute by which a reader says that each value is of the period before its stamp.
STAMPS, AT_END = "stamped_at", "end of period"
AT_END_OF_HOUR = "end of an hour or of a running total"  # ECMWF's, however far apart the stamps are
# The attribute for the hours by which stamps without a zone are ahead of UTC; text if they differ.
STAMPS_OFFSET = "stamps_utc_offset"

_EXTREME = 0.02  # the share of complete days that count as extreme
_MOST_BYTES_JOINED = 2**30
_REMEDY = (
    "To keep a day that lacks up to a quarter of its steps, give "
    + Option("max_missing", 0.25)
    + "."
)


@documented()
def to_daily(
    da: xr.DataArray,
    how: Literal["min", "max", "mean", "sum"],
    *,
    utc_offset: float | None = None,
    max_missing: float = 0,
    running_totals: bool | None = None,
    start: daily.Date | None = None,
    end: daily.Date | None = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Make one value for each day, from hourly or other sub-daily values.

    Unlike ``resample``, this allows for running totals, as ERA5-Land's rain is, and for stamps at
    the end of their hour, where `open_dataarray` found those. A sum of a flux is an amount.

    Parameters
    ----------
    how : {"min", "max", "mean", "sum"}
        What to take of each day.
    utc_offset : float
        Take the days of the time that is so many hours ahead of UTC, such as -8 or 5.5; 0 gives
        UTC days. Stamps that state no time zone or offset are taken to be UTC. For the default,
        see the Notes.
    max_missing : float
        The share of a day's steps that may be missing. A day that lacks more is NaN, and a warning
        counts those. But a maximum, minimum or sum that is extreme already is kept.
    running_totals : bool
        Whether the values are totals that start again once a day or more often. By default the
        values show it. False also says that each of ECMWF's values covers its whole step.

    Returns
    -------
    xarray.DataArray
        On the dates of the stamps, at 00:00. The attribute ``day_starts_at`` says which days those
        are. Daily input is returned as it is, unless it is running totals.

    Notes
    -----
    Maxima and minima are over local solar days, at longitude / 15 whole hours from UTC, if the data
    have a longitude and their stamps are UTC. Stamps count as UTC unless they carry another time
    zone or offset, or were read from a table that states none; those, and all means and sums, keep
    the days of their stamps. So give ``utc_offset=0`` if stamps without a zone or offset are in
    local time already.

    A local day reaches into the UTC day before or after it. At one end of the record, and of each
    season if the others are absent, it therefore lacks steps and is NaN.

    A partial day is extreme if it passes the 0.98 quantile of the complete ones. Finding that in
    lazy input of over 1 GiB would mean reading it twice, so there every day with three quarters of
    its steps is kept instead.

    Examples
    --------
    >>> import climext, numpy as np, xarray as xr
    >>> hours = xr.date_range("2001-01-01", periods=48, freq="h")
    >>> flux = xr.DataArray(np.full(48, 1e-4), {"time": hours}, attrs={"units": "kg m-2 s-1"})
    >>> rain = climext.to_daily(flux, "sum")
    >>> rain.values, rain.units
    (array([8.64, 8.64]), 'kg m-2')
    """
    inputs.one_of("how", how, REDUCTIONS)
    if not isinstance(max_missing, Real) or not 0 <= float(max_missing) < 1:
        raise InputError(
            Option("max_missing", max_missing) + " must be a share of a day, such as 0.25."
        )
    if utc_offset is not None and not (isinstance(utc_offset, Real) and abs(utc_offset) < 24):
        raise InputError(
            Option("utc_offset", utc_offset)
            + " must be the hours by which local time is ahead of UTC, between -24 and 24, such as "
            + Option("utc_offset", -8)
            + "."
        )
    da, axis = daily.with_axis(da, start, end, dim)
    axis.require_dates("A daily value")
    if (interval := axis.interval) == spacing.DAY:
        return _daily_already(da, axis, how, running_totals, start, end)
    if interval is None or spacing.DAY % interval:
        raise InputError(
            f"The data are {spacing.describe(interval or 0)}, which does not divide a day. "
            "Daily values need hourly data, or the like."
        )
    per_day, is_at_end = spacing.DAY // interval, STAMPS in da.attrs
    da = daily.within(da, axis, None, None)  # in time order
    da, hours, day_starts_at = _local_time(da, axis.dim, how, utc_offset)
    axis = time_axis(da, axis.dim)
    restart = None
    if running_totals or (running_totals is None and (how == "sum" or is_at_end)):
        restart = totals.restart(da, axis, per_day, bool(running_totals), is_sum=how == "sum")
    # Each of ERA5's values covers one hour, but those of its ensemble cover their three hours.
    is_of_hour = da.attrs.get(STAMPS) == AT_END_OF_HOUR and interval > spacing.HOUR
    is_ensemble = "number" in da.dims and per_day == 8
    is_of_hour &= restart is None and running_totals is None and not is_ensemble
    if restart is not None:
        da = totals.differenced(da, axis, (axis.step - restart.step) // restart.every)
    elif is_of_hour and how != "mean":
        raise InputError(
            f"The data are {spacing.describe(interval)}, but each of ERA5's amounts and extremes "
            "covers one hour, so most of the day is absent. Download every hour. If each of these "
            "covers its whole step, give " + Option("running_totals", False) + "."
        )
    attrs = {key: value for key, value in da.attrs.items() if key not in (STAMPS, STAMPS_OFFSET)}
    attrs["long_name"] = f"daily {how} of {da.attrs.get('long_name') or da.name}"
    attrs, factor = units.summed(attrs, interval) if how == "sum" else (attrs, 1)
    attrs["day_starts_at"] = day_starts_at
    offset = np.round(hours * spacing.HOUR)
    if is_at_end or restart is not None:
        length = spacing.HOUR if is_of_hour else interval
        da = _stamped_earlier(da, axis.dim, length)
        offset = np.floor(offset / length + 0.5) * length  # a period goes whole to one day
        attrs["daily_from"] = "running totals" if restart else "periods stamped at their end"
    result = _reduce_to_days(da, axis.dim, how, offset.astype(np.int64), max_missing, start, end)
    values = result.data * factor if factor != 1 else result.data
    # The constructor would give an unnamed array the name of dask's task.
    return xr.DataArray(values, result.coords, da.dims, attrs=attrs).rename(da.name)


def _daily_already(
    da: xr.DataArray,
    axis: TimeAxis,
    how: str,
    running_totals: bool | None,
    *period: daily.Date | None,
) -> xr.DataArray:
    """Return daily input. A running total that is taken at midnight is that of the day before."""
    if running_totals is None and how == "sum" and da.attrs.get(STAMPS) == AT_END_OF_HOUR:
        are_totals, are_sums = Option("running_totals", True), Option("running_totals", False)
        raise InputError(
            "These are ECMWF's amounts, with one a day. If they are ERA5-Land's at 00:00, which "
            "are the totals of the day before, give " + are_totals + ". If you summed them by day, "
            "give " + are_sums + ". ERA5's own cover one hour each: download every hour."
        )
    if running_totals:
        if _stamps(da, axis.dim).dt.hour.any():
            raise InputError("Running totals give a whole day only at 00:00. Download that hour.")
        da = _stamped_earlier(da, axis.dim, spacing.DAY)
        da.attrs = {key: value for key, value in da.attrs.items() if key != STAMPS}
    return daily.within(da, time_axis(da, axis.dim), *period)


def _stamps(da: xr.DataArray, dim: str) -> xr.DataArray:
    """Return the dates along `dim`, which is known to have some."""
    stamps = zoned_coordinate(da, dim)
    assert stamps is not None
    return stamps


def _stamped_earlier(da: xr.DataArray, dim: str, seconds: int) -> xr.DataArray:
    """Move the stamps back, from the end of each period to its start."""
    stamps = _stamps(da, dim)
    index: Any = stamps.to_index()
    return da.assign_coords({stamps.name: (dim, index - timedelta(seconds=seconds))})


def _local_time(
    da: xr.DataArray, dim: str, how: str, utc_offset: float | None
) -> tuple[xr.DataArray, Floats, str]:
    """Return the data, the hours to add to their stamps, and when a day starts, in words.

    The hours have an axis for each of the data's, of length 1 where they do not vary.
    """
    stamps, one = _stamps(da, dim), np.ones((1,) * da.ndim)
    zone = getattr(index := stamps.to_index(), "tz", None)
    stated = None if zone else da.attrs.get(STAMPS_OFFSET)
    if utc_offset is not None:
        if isinstance(stated, str):
            raise InputError(
                f"The stations' stamps are in different local times (UTC {stated}). Leave out "
                + Option("utc_offset")
                + " to take each one's local days, or read them separately."
            )
        if zone:
            da = da.assign_coords({stamps.name: (dim, pd.DatetimeIndex(index).tz_convert(None))})
        return da, (utc_offset - (stated or 0)) * one, f"midnight, UTC{utc_offset:+g}"
    if stated and not isinstance(stated, str):
        return da, 0 * one, f"midnight, UTC{stated:+g}"
    elapsed, clock = seconds_of(index) if zone else (0, 0)
    if np.any(elapsed != clock):
        return da, 0 * one, f"midnight, {zone}"
    longitude = geography.find(da, "longitude")
    if (
        how not in ("max", "min")
        or longitude is None
        or longitude.dtype.kind not in "iuf"
        or dim in longitude.dims
        or (not zone and stated != 0 and "table" in str(da.attrs.get("format")).split(", "))
    ):
        return da, 0 * one, "midnight of the time stamps"
    degrees = longitude.variable.set_dims(da.dims).to_numpy().astype(float)
    degrees[~(np.abs(degrees) <= 720)] = 0  # a station of unknown place keeps UTC
    hours = np.floor((180 - (180 - degrees) % 360) / 15 + 0.5)
    span = " to ".join(f"UTC{end:+g}" for end in np.unique([hours.min(), hours.max()]))
    return da, hours, f"local solar midnight, {span}"


def _reduce_to_days(
    da: xr.DataArray,
    dim: str,
    how: str,
    offset: Integers,
    max_missing: float,
    start: daily.Date | None,
    end: daily.Date | None,
) -> xr.DataArray:
    """Return one value for each date from `start` to `end`. `offset` is in seconds."""
    axis, stamps, at = time_axis(da, dim), _stamps(da, dim), da.get_axis_num(dim)
    clock = seconds_of(index := stamps.to_index())[1]
    date, reach = clock // spacing.DAY, int(offset.any())
    first, last = daily.within(xr.DataArray(date, dims=dim), axis, start, end).to_numpy()[[0, -1]]
    # The hours just outside the period may belong to its first or last local day.
    used = slice(*np.searchsorted(date, [first - reach, last + reach + 1]))
    days = Days.of(clock[used])
    kept = slice(*np.searchsorted(days.dates, [first, last + 1]))
    starts, data = (days.starts + used.start)[kept], da.isel({dim: used})
    per_day = _steps_per_day(index, days.dates, axis.interval or spacing.DAY)
    least = np.round(per_day * (1 - max_missing) + 0.499).astype(np.int64).clip(1)
    if da.chunks is None:
        partial, count = days.reduce(data.to_numpy(), offset, how, at)
        values = _with_extremes(np.where(count >= least, partial, np.nan), partial, how, -1)
        is_lost = np.isnan(values) & ~days.reach_outside(np.moveaxis(offset, at, -1))
        values = values[..., kept]
        _warn_of_lost_days(how, np.where(is_lost, partial, np.nan)[..., kept], values, axis, starts)
        values = np.moveaxis(values, -1, at)
    else:
        is_large = data.nbytes > _MOST_BYTES_JOINED
        if is_large and how != "mean":
            least = np.minimum(least, np.ceil(0.75 * per_day).astype(np.int64))
        values, partial = days.reduce_lazily(data, dim, offset, how, [least, 0 * least + 1])
        if not is_large:
            whole, partial = (part.rechunk({at: -1}) for part in (values, partial))
            values = whole.map_blocks(_with_extremes, partial, how, at, dtype=values.dtype)
        values = values[(slice(None),) * at + (kept,)]
        is_short = np.diff(days.starts, append=len(days.clock)) < least
        if short := np.count_nonzero(is_short[kept][1:-1]):
            warn(f"{short:,} days lack steps, and are missing. " + _REMEDY)
    midnights: Any = index[starts]
    if getattr(midnights, "tz", None):
        midnights = midnights.tz_localize(None)
    labels = da.coords.to_dataset().isel({dim: starts})
    labels[stamps.name] = (dim, midnights.floor("D"), stamps.attrs)
    return xr.DataArray(values, labels.coords, da.dims, da.name)


def _with_extremes(whole: NDArray[Any], partial: NDArray[Any], how: str, axis: int) -> NDArray[Any]:
    """Return the complete days, and the partial ones whose extreme or sum is extreme already."""
    if how == "mean" or np.array_equal(np.isnan(whole), np.isnan(partial)):
        return whole
    sign = -1 if how == "min" else 1
    return np.where(sign * partial > _extreme_threshold(sign * whole, axis), partial, whole)


def _extreme_threshold(days: NDArray[Any], axis: int) -> NDArray[Any]:
    """Return the value that the top share `_EXTREME` of each series' days pass."""
    rank = (np.count_nonzero(~np.isnan(days), axis=axis, keepdims=True) * _EXTREME).astype(int)
    return -np.take_along_axis(np.sort(-days, axis=axis), rank, axis)


def _steps_per_day(stamps: Any, dates: Integers, interval: int) -> Integers:
    """Return the steps in each of `dates`, which summer time shortens or lengthens."""
    if not getattr(stamps, "tz", None):
        return np.full(len(dates), spacing.DAY // interval)
    margin = timedelta(days=2)
    every = pd.date_range(stamps[0] - margin, stamps[-1] + margin, freq=f"{interval}s")
    date = seconds_of(every)[1] // spacing.DAY
    return np.asarray(np.bincount(date - date[0])[dates - date[0]])


def _warn_of_lost_days(
    how: str, lost: NDArray[Any], kept: NDArray[Any], axis: TimeAxis, starts: Integers
) -> None:
    """Warn of days that lack too many steps, and name any that held an extreme.

    `lost` has their partial values, and `kept` those of the complete days. Days come last.
    """
    if not (count := np.count_nonzero(~np.isnan(lost))):
        return
    sign = -1 if how == "min" else 1
    lost, kept = (sign * part.reshape(-1, len(starts)) for part in (lost, kept))
    cell, day = np.nonzero(lost > _extreme_threshold(kept, -1))
    worst = np.argsort(-lost[cell, day])[:5]
    dates = axis.require_dates("A daily value")
    named = ", ".join(
        f"{sign * lost[cell[at], day[at]]:g} on {iso_date(dates, starts[day[at]])}" for at in worst
    )
    if len(day) > len(worst):
        named += ", …"
    held = f" {len(day)} of them held an extreme: {named}." if named else ""
    warn(f"{count:,} day(s) lack steps, and are missing.{held} " + _REMEDY)
