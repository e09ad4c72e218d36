"""Series of one value a year: recognising them, and giving each value its season-year."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from climext._core.errors import InputError, InPython, Option
from climext._core.time import daily
from climext._core.time.axis import (
    MOST_YEARS,
    TimeAxis,
    date_coordinate,
    date_parts,
    find_time_dim,
    time_axis,
)
from climext._core.time.seasons import Season, months_of, season_name
from climext._core.time.spacing import YEAR
from climext._kernels.jit import Integers

_WHOLE_YEAR = tuple(range(1, 13))
_OF_CALENDAR_YEARS = {(12, 31), (6, 30), (7, 1), (7, 2)}  # stamps at their end or middle


def time_dim(da: xr.DataArray, dim: Hashable | None) -> str:
    """Return the time dimension, which may be "year"."""
    return "year" if dim is None and "year" in getattr(da, "dims", ()) else find_time_dim(da, dim)


def is_yearly(da: xr.DataArray, dim: str) -> bool:
    """Tell whether `dim` is "year", or has dates that mostly lie over half a year apart."""
    if (stamps := date_coordinate(da, dim)) is None:
        return dim == "year"
    first = stamps.to_index()[:64].unique().sort_values()  # spares a long record the rest
    if len(first) < 2 or first.hasnans or (first[-1] - first[0]).days < 200 * (len(first) - 1):
        return False
    months = np.unique(12 * stamps.dt.year + stamps.dt.month)
    return bool(np.median(np.diff(months)) > 6)


def or_finer(
    da: xr.DataArray,
    start: daily.Date | None,
    end: daily.Date | None,
    season: Season | None,
    needs_season: bool,
    dim: Hashable | None = None,
) -> tuple[xr.DataArray, TimeAxis]:
    """Return what `daily.record` does, but take yearly values too, and put them on "year"."""
    if not is_yearly(da, name := time_dim(da, dim)):
        return daily.record(da, start, end, name)
    da = _within(on_years(da, name, season, needs_season), start, end)
    return da, time_axis(da, "year")


def season_years(stamps: xr.DataArray, months: Sequence[int]) -> Integers:
    """Return the year of each of the stamps of yearly values: that in which its season ends.

    Stamps that all mark the end or the middle of a calendar year keep that year.
    """
    year, month, day = date_parts(stamps)
    days = set(zip(month.tolist(), day.tolist(), strict=True))
    if months[0] <= months[-1] or (days <= _OF_CALENDAR_YEARS and days != {(months[0], 1)}):
        return np.asarray(year)
    return np.asarray(year + (month >= months[0]))


def on_years(
    da: xr.DataArray, dim: str, season: Season | None, needs_season: bool = False
) -> xr.DataArray:
    """Return yearly values on the dimension "year", in order, with any season as an attribute.

    If it `needs_season`, stamps that leave the year open are refused.
    """
    season = da.attrs.get("season") if season is None else season
    months = _WHOLE_YEAR if season is None else months_of(season)
    if set(months_of(stated := da.attrs.get("season", months))) != set(months):
        raise InputError(
            f"These yearly values are of the months {stated}, so they cannot give "
            + Option("season", season_name(months))
            + ". Leave that out, or start from the daily values."
        )
    if (stamps := date_coordinate(da, dim)) is None:
        years = _numbered(da, dim)
    else:
        if needs_season:
            _check_unambiguous(stamps, None if season is None else months)
        if len(np.unique(years := season_years(stamps, months))) < len(years):
            raise _not_one_a_year(stamps, years)
        first = _starting_month(stamps)
        if first > months[-1] + 1 and first != 7 and (years == stamps.dt.year).all():
            years = years + 1  # each opens twelve months in which the next year's season falls
    apart, counts = np.unique(np.diff(np.sort(years)), return_counts=True)
    if counts.size and (usual := apart[counts.argmax()]) > 1:
        raise InputError(
            f"The values are mostly {usual} years apart, but return periods need one for each "
            "year. Give yearly values; if the other years are missing, give them as NaN."
        )
    along = [name for name, coord in da.coords.items() if dim in coord.dims]
    da = da.drop_vars(along).rename({dim: "year"}) if dim != "year" else da.drop_vars(along)
    da = da.assign_coords(year=years.astype(np.int32))
    da = da if da.indexes["year"].is_monotonic_increasing else da.sortby("year")
    return da if season is None else da.assign_attrs(season=season_name(months))


def as_dated(da: xr.DataArray, dim: str) -> TimeAxis:
    """Return an axis that describes yearly values with their dates, whichever their season."""
    if (stamps := date_coordinate(da, dim)) is None:
        year = _numbered(da, dim)
        dates = np.array([year, np.ones_like(year), np.ones_like(year)])
    else:
        dates = date_parts(stamps)
    order = np.lexsort(dates[::-1])
    months = 12 * dates[0, order] + dates[1, order]
    # Dated peaks of successive years can lie nearly two years apart.
    return TimeAxis(
        dim, order, np.append(0, np.cumsum((np.diff(months) // 12).clip(1))), dates[:, order], YEAR
    )


def _within(da: xr.DataArray, start: daily.Date | None, end: daily.Date | None) -> xr.DataArray:
    """Return the yearly values from the year of `start` to that of `end`."""
    first, last = (
        None if date is None else daily.as_number(name, date, 1) // 10_000
        for name, date in (("start", start), ("end", end))
    )
    if not (kept := da.sel(year=slice(first, last))).sizes["year"]:
        raise InputError(
            f"No data lie between {start or 'the start'} and {end or 'the end'}: the record runs "
            f"from {int(da['year'][0])} to {int(da['year'][-1])}. Choose a period within it."
        )
    return kept


def _numbered(da: xr.DataArray, dim: str) -> Integers:
    """Return the years of a dimension without dates."""
    labels = da[dim].to_numpy()
    is_each_once = labels.dtype.kind in "iuf" and len(np.unique(labels)) == len(labels) > 0
    if not is_each_once or np.any(labels % 1) or np.ptp(labels) > MOST_YEARS:
        raise InputError(
            f"The dimension {dim!r} has no dates, so its values are taken as one a year. Its "
            f"coordinate must then be whole years, each once, over at most {MOST_YEARS:,}."
        )
    return labels.astype(np.int64)


def _starting_month(stamps: xr.DataArray) -> int:
    """Return the month on whose first day all the stamps fall, or 0."""
    first = int(stamps.dt.month[0])
    return first if ((stamps.dt.month == first) & (stamps.dt.day == 1)).all() else 0


def _check_unambiguous(stamps: xr.DataArray, months: Sequence[int] | None) -> None:
    """Refuse stamps that may be the first days of years whose season ends in the next."""
    first = _starting_month(stamps)
    if months is not None and first == 7 and months[0] != 7 and months[-1] < 6:
        raise InputError(
            "These yearly values are stamped on 1 July, which may be the middle of their year or "
            "the start of the twelve months before it ends. Label them with the years in which "
            "their seasons end" + InPython(", on a dimension 'year'") + "."
        )
    if months is None and first > 6:
        raise InputError(
            f"These yearly values are stamped on the first day of month {first}, so they may "
            "belong to that year or to the next. Name their months, as in "
            + Option("season", _year_from(first))
            + " or "
            + Option("season", _year_from(1))
            + "."
        )


def _not_one_a_year(stamps: xr.DataArray, years: Integers) -> InputError:
    """Return the error for a year with several values, with a season that would part them."""
    distinct, counts = np.unique(years, return_counts=True)
    found = f"These are yearly values, but {distinct[counts.argmax()]} has {counts.max()} of them. "
    if not stamps.to_index().is_unique:
        return InputError(
            found + "Keep an ensemble's members on their own dimension, and name it with "
            + Option("pool", "member")
            + InPython(", in place of stacking them")
            + "."
        )  # fmt: skip
    for first in (10, *range(1, 13)):
        if len(np.unique(season_years(stamps, months_of(_year_from(first))))) == len(years):
            advice = "Name the months of your year, as in " + Option("season", _year_from(first))
            return InputError(found + advice + ".")
    return InputError(found + "Keep only each year's extreme, or give daily values.")


def _year_from(month: int) -> str:
    """Return the twelve months from `month` on, as a season's initials."""
    return season_name([(month + later - 1) % 12 + 1 for later in range(12)])
