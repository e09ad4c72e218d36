"""Find and check the time axis, and turn it into the integer arrays that kernels need."""

import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from climext._core.errors import InputError, InPython, Option
from climext._core.time import spacing
from climext._core.time.seasons import Season, months_of, season_name, spanning
from climext._kernels.jit import Floats, Integers
from climext._kernels.sizes.exposure import Clock

_YEAR_LENGTH = {"noleap": 365.0, "all_leap": 366.0, "360_day": 360.0}
_MONTH_LENGTHS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])

MOST_YEARS = 12_000

# Up to 31 stamps that lie over 100 years from the rest are taken for a typing error.
_STRAY_YEARS, _STRAY_STAMPS = 100, 31


@dataclass(frozen=True)
class TimeAxis:
    """The distinct time stamps of a dimension, in order. Each array has one entry for each."""

    dim: str
    positions: Integers  # where each stands in the input
    step: Integers  # in whole intervals; absent stamps leave holes
    dates: Integers | None = None  # rows of year, month and day
    interval: int | None = None  # in seconds
    calendar: str = "standard"

    @property
    def year_length(self) -> float:
        """The mean number of days in a year of this calendar."""
        return _YEAR_LENGTH.get(self.calendar, 365.25)

    @property
    def _common_year(self) -> Integers:
        """The number of days in each month, without a leap day."""
        return np.full(12, 30) if self.calendar == "360_day" else _MONTH_LENGTHS

    def month_days(self) -> Floats:
        """Return the mean number of days in each month."""
        days = self._common_year.astype(float)
        days[1] += self.year_length - days.sum()
        return days

    def month_lengths(self) -> Floats:
        """Return the mean number of steps in each month."""
        return np.asarray(self.month_days() * spacing.DAY / (self.interval or spacing.DAY))

    def clock(self) -> Clock:
        """Return what a kernel needs to count years. Steps of over a day are counted by month."""
        if self.dates is None:
            return Clock(np.zeros(len(self.step), np.int64), np.ones(1))
        _, month, day = self.dates
        if (interval := self.interval or spacing.DAY) > spacing.DAY:
            return Clock(month - 1, self.month_lengths())
        lengths = self._common_year
        number, n_days = (np.cumsum(lengths) - lengths)[month - 1] + day - 1, lengths.sum()
        number[day > lengths[month - 1]] = n_days  # 29 February gets a number of its own
        return Clock(number, np.full(n_days, spacing.DAY / interval), window=31)

    def elapsed_years(self, purpose: str) -> Floats:
        """Return the years from the first step to each step."""
        self.require_dates(purpose)
        return np.asarray((self.step - self.step[0]) / self.month_lengths().sum())

    def require_dates(self, purpose: str) -> Integers:
        """Return `dates`, or raise an InputError saying that `purpose` needs them."""
        if self.dates is None:
            raise InputError(
                f"{purpose} needs dates, but the dimension {self.dim!r} has none. "
                + InPython(
                    "Decode its times with xarray.decode_cf, or add them: "
                    f"da.assign_coords({self.dim}=dates).",
                    "Give the file a column of dates, or a time axis with CF units.",
                )
            )
        return self.dates

    def require_daily(self, purpose: str) -> Integers:
        """Return `dates`, or raise an InputError if the data are not daily."""
        dates = self.require_dates(purpose)
        if self.interval is not None and self.interval != spacing.DAY:
            raise spacing.needs_daily(self.interval, self.dim)
        return dates

    def calendar_days(self) -> tuple[Integers, Integers]:
        """Return each stamp's day of the year from 0, and each day's (month, day).

        29 February is pooled with the 28th, except in the 360-day calendar.
        """
        _, month, day = self.require_daily("The annual cycle")
        lengths = self._common_year
        before = np.cumsum(lengths) - lengths
        months = np.repeat(np.arange(1, 13), lengths)
        labels = np.stack([months, np.arange(len(months)) - before[months - 1] + 1])
        return before[month - 1] + np.minimum(day, lengths[month - 1]) - 1, labels

    def steps_of_the_year(self) -> Integers | None:
        """Number the steps so that a date and time has one number in all years."""
        if self.dates is None:
            return None
        per_day = max(spacing.DAY // (self.interval or spacing.DAY), 1)
        day = 31 * (self.dates[1] - 1) + self.dates[2] - 1
        return np.asarray(day * per_day + self.step % per_day, np.int32)

    def in_season(self, season: Season | None) -> tuple[Self, tuple[int, ...], Integers]:
        """Return the axis within the season, the season's months, and each stamp's season-year."""
        dates = self.require_dates("A season" if season is not None else "A window of years")
        present = spanning(np.flatnonzero(np.bincount(dates[1])).tolist())
        months = present if season is None else months_of(season)
        keep = np.flatnonzero(np.bincount(months, minlength=13).astype(bool).take(dates[1]))
        if not keep.size:
            raise InputError(
                Option("season", season) + " holds none of the record, whose months are "
                f"{season_name(present)}. Choose among those."
            )
        dates = dates.take(keep, axis=1)
        # A season that crosses New Year takes the year in which it ends.
        season_year = dates[0] + (dates[1] > months[-1])
        part = replace(self, positions=self.positions[keep], step=self.step[keep], dates=dates)
        return part, months, season_year


_last_axis: tuple[Any, Any, TimeAxis | None] = (None, None, None)


def time_axis(da: xr.DataArray, dim: Hashable | None = None) -> TimeAxis:
    """Find, order and check the time axis of `da`. Lazy values are not computed."""
    name = find_time_dim(da, dim)
    if da.sizes[name] == 0:
        raise InputError(f"The dimension {name!r} is empty. Check the period that you selected.")
    stamps = _date_index(da, name)
    axis = _undated_axis(da, name) if stamps is None else _cached_axis(stamps, name)
    return _collapse_repeats(axis, da)


def find_time_dim(da: xr.DataArray, dim: Hashable | None = None) -> str:
    """Return `dim` if given, or else the one dimension that has dates or is called time."""
    if not isinstance(da, xr.DataArray):
        raise InputError(
            f"Got a {type(da).__name__}, but a DataArray is needed."
            + InPython(
                " Take one variable of a Dataset with ds['name'], or wrap an array in "
                "xarray.DataArray."
            )
        )
    if dim is not None:
        if dim not in da.dims:
            raise InputError(Option("dim", dim) + f" is not among the dimensions {list(da.dims)}.")
        return str(dim)
    dated = [name for name in da.dims if zoned_coordinate(da, name) is not None]
    candidates = dated or list(da.dims)
    marked = [name for name in candidates if _is_marked_as_time(da[name])]
    for found in (candidates, marked):
        if len(found) == 1:
            return str(found[0])
    raise InputError(
        f"Cannot tell which of the dimensions {list(da.dims)} is time: "
        + InPython("name it with dim=.", "call it 'time' in the file.")
    )


def _is_marked_as_time(coordinate: xr.DataArray) -> bool:
    """Return whether a coordinate's name or CF attributes say that it is time."""
    attrs = coordinate.attrs
    return "time" in (coordinate.name, attrs.get("standard_name")) or attrs.get("axis") == "T"


def date_coordinate(da: xr.DataArray, dim: Hashable) -> xr.DataArray | None:
    """Return the dates as the local clock shows them, since xarray's `.dt` fails on a time zone."""
    stamps = zoned_coordinate(da, dim)
    if stamps is not None and isinstance(index := stamps.to_index(), pd.DatetimeIndex) and index.tz:
        return xr.DataArray(index.tz_localize(None).to_numpy(), dims=[dim], name=stamps.name)
    return stamps


def date_parts(stamps: xr.DataArray) -> Integers:
    """Return rows of year, month and day."""
    return np.array([stamps.dt.year, stamps.dt.month, stamps.dt.day])


def zoned_coordinate(da: xr.DataArray, dim: Hashable) -> xr.DataArray | None:
    """Return the dates along `dim`, with their time zone if they have one."""
    along: list[xr.DataArray] = [c for c in da.coords.values() if c.dims == (dim,)]
    # Dates that merely describe stations, such as when each opened, do not make a time axis.
    along = [c for c in along if c.name == dim or _is_marked_as_time(c) or da.ndim == 1]
    for coordinate in sorted(along, key=lambda coordinate: coordinate.name != dim):
        if coordinate.dtype.kind == "M" or (
            coordinate.dtype.kind == "O"
            and coordinate.size
            and isinstance(coordinate.values[0], cftime.datetime | pd.Timestamp)
        ):
            return coordinate
    return None


def _date_index(da: xr.DataArray, dim: str) -> "pd.Index[Any] | None":
    """Return the dates along `dim` as an index, or None if there are none."""
    coordinate = zoned_coordinate(da, dim)
    if coordinate is None:
        return None
    index = coordinate.to_index()
    if index.hasnans:
        raise InputError(
            f"{np.count_nonzero(index.isna())} time stamps are missing (NaT). Mend them, or drop "
            "those rows" + InPython(f" with da.isel({dim}=da[{coordinate.name!r}].notnull())") + "."
        )
    return (
        index if isinstance(index, xr.CFTimeIndex | pd.DatetimeIndex) else pd.DatetimeIndex(index)
    )


def _cached_axis(stamps: "pd.Index[Any]", dim: str) -> TimeAxis:
    """Return `_dated_axis`, reusing the last one: an analysis asks for it many times."""
    global _last_axis
    # For cftime the bytes are object addresses, which stay valid while the cache holds `stamps`.
    raw = stamps.view(np.int64) if isinstance(stamps, pd.DatetimeIndex) else stamps.to_numpy()
    key = (dim, stamps.dtype, raw.tobytes())
    known, _, axis = _last_axis
    if axis is None or key != known:
        axis = _dated_axis(stamps, dim)
        _last_axis = key, stamps, axis
    return axis


def _dated_axis(stamps: "pd.Index[Any]", dim: str) -> TimeAxis:
    """Sort the stamps, find their interval and number them."""
    elapsed, on_the_clock = seconds_of(stamps)
    order = np.argsort(elapsed, kind="stable")
    interval = spacing.usual_interval(elapsed[order])
    if interval >= 28 * spacing.DAY:
        raise spacing.needs_daily(interval, dim)
    seconds = (on_the_clock if interval >= spacing.DAY else elapsed)[order]
    step = spacing.step_numbers(seconds, interval, dim, lambda at: str(stamps[order[at]]))
    days = step if interval == spacing.DAY else on_the_clock[order] // spacing.DAY
    calendar = stamps[0].calendar if isinstance(stamps, xr.CFTimeIndex) else "standard"
    dates = _dates(stamps, order, days)
    check_span(dates)
    return TimeAxis(dim, order, step, dates, interval, calendar)


def seconds_of(stamps: "pd.Index[Any]") -> tuple[Integers, Integers]:
    """Return each stamp in seconds twice: as time elapses, and as the local clock shows it."""
    if isinstance(stamps, pd.DatetimeIndex):
        zones = (stamps.tz_convert(None), stamps.tz_localize(None)) if stamps.tz else (stamps,) * 2
        elapsed, clock = (zone.to_numpy().astype("M8[ms]").astype(np.int64) for zone in zones)
        return (elapsed + 500) // 1000, (clock + 500) // 1000
    seconds = np.array(
        [
            ((t.toordinal() * 24 + t.hour) * 60 + t.minute) * 60 + t.second + (t.microsecond > 5e5)
            for t in stamps.to_numpy()
        ]
    )
    return seconds, seconds


def _dates(stamps: "pd.Index[Any]", order: Integers, days: Integers) -> Integers:
    """Return rows of year, month and day. A stamp near midnight may count as the next day."""
    if isinstance(stamps, pd.DatetimeIndex):
        dates = pd.DatetimeIndex((days * spacing.DAY).astype("M8[s]"))
        return np.array([dates.year, dates.month, dates.day], np.int64)
    moved = [
        stamp if stamp.hour < 22 else stamp + pd.Timedelta(days=day - stamp.toordinal())
        for stamp, day in zip(stamps.to_numpy()[order], days.tolist(), strict=True)
    ]
    return np.array([(date.year, date.month, date.day) for date in moved]).T.copy()


def _undated_axis(da: xr.DataArray, dim: str) -> TimeAxis:
    """Return the axis of a dimension without dates, stepping by its numbers if it has any."""
    coordinate = da[dim].to_numpy()
    if coordinate.dtype.kind not in "iufm":
        return TimeAxis(dim, np.arange(len(coordinate)), np.arange(len(coordinate)))
    order = np.argsort(coordinate, kind="stable")
    return TimeAxis(dim, order, spacing.numeric_steps(coordinate[order].astype(float), dim))


def _collapse_repeats(axis: TimeAxis, da: xr.DataArray) -> TimeAxis:
    """Keep one of each repeated stamp, and refuse repeats whose values differ."""
    if (axis.step[1:] != axis.step[:-1]).all():
        return axis
    is_new, positions = np.append(True, np.diff(axis.step) != 0), axis.positions
    repeats = np.flatnonzero(~is_new)
    if da.chunks is None:
        rows = np.moveaxis(da.to_numpy(), da.get_axis_num(axis.dim), 0).reshape(len(positions), -1)
        # The fullest row of each stamp is kept, and an empty cell contradicts nothing.
        positions = positions[np.lexsort([pd.isna(rows).sum(axis=1)[positions], axis.step])]
        kept = positions[is_new][np.cumsum(is_new) - 1]
        this, first = rows[positions[repeats]], rows[kept[repeats]]
        repeats = repeats[~((this == first) | pd.isna(this)).all(axis=1)]
    if repeats.size:
        coordinate = zoned_coordinate(da, axis.dim)
        labels = (da[axis.dim] if coordinate is None else coordinate).to_index()
        named = ", ".join(str(labels[at]) for at in positions[repeats[:3]])
        how = "with different values" if da.chunks is None else "in lazy data"
        raise InputError(
            f"{repeats.size} time stamps are repeated {how}, first {named}. If they are of several "
            "stations or runs, keep those apart. Otherwise decide which to keep"
            + InPython(f", for example with da.drop_duplicates({axis.dim!r})")
            + "."
        )
    dates = None if axis.dates is None else axis.dates[:, is_new]
    return replace(axis, positions=positions[is_new], step=axis.step[is_new], dates=dates)


def check_span(dates: Integers) -> None:
    """Refuse a stray date or too long a record. `dates` are rows of year, month and day."""
    year = dates[0]
    for at in np.flatnonzero(np.diff(year) > _STRAY_YEARS):
        before, after = at + 1, len(year) - at - 1
        if min(before, after) <= _STRAY_STAMPS < max(before, after):
            stray = iso_date(dates, int(at if before < after else at + 1))
            raise InputError(
                f"The date {stray} lies {year[at + 1] - year[at]} years from the rest of the "
                "record. If its year is mistyped, correct it; otherwise leave it out."
            )
    if year[-1] - year[0] > MOST_YEARS:
        raise InputError(
            f"The time axis runs from the year {year[0]} to {year[-1]}, and the limit is "
            f"{MOST_YEARS:,} years. Check the dates, or analyse it in parts."
        )


def iso_date(dates: Integers, at: int) -> str:
    """Return column `at` of `dates` as YYYY-MM-DD, in any calendar."""
    return "{:04}-{:02}-{:02}".format(*dates[:, at])


@contextmanager
def quiet_about_cftime() -> Iterator[None]:
    """Silence xarray's warning that it decodes dates with cftime."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unable to decode time axis", xr.SerializationWarning)
        yield
