"""Find the columns of a table that give the date and time, and build the time coordinate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from climext._core.errors import InputError, InPython, Option
from climext._io.files import excerpt
from climext._io.tables.cells import Kind, kind_of, parse_numbers
from climext._io.tables.dates import (
    MONTHS,
    OTHER_CALENDARS,
    Mask,
    Stamps,
    is_daily,
    parse_dates,
    read_format,
    standard_offset,
)
from climext._io.tables.delimited import refuse
from climext._io.tables.headings import Role, role_of
from climext._io.tables.layout import Table

_CELLS_SAMPLED = 25
_RANGES = {
    Role.YEAR: (1000, 9999),
    Role.MONTH: (1, 12),
    Role.DAY: (1, 31),
    Role.DAY_OF_YEAR: (1, 366),
    Role.HOUR: (0, 24),
    Role.MINUTE: (0, 59),
}
_YMD = (Role.YEAR, Role.MONTH, Role.DAY)

_Parts = Mapping[Role, "pd.Series[str]"]


@dataclass(frozen=True)
class Timing:
    """The columns of a table that give the date and time."""

    table: Table
    date_format: str | None
    parts: _Parts  # the columns for the year, month, day and so on
    dated: list[str]  # the headings of the columns of whole dates
    columns: frozenset[str]  # the headings of all these, which hold no values

    @classmethod
    def of(cls, table: Table, date_format: str | None) -> Timing:
        """Find those columns, by their headings and their content."""
        cells, parts = table.cells, _parts(table)
        dated = [str(name) for name in cells if _holds_dates(cells[name], date_format)]
        clocks = [name for name in cells if _mostly(cells[name], Kind.CLOCK)]
        used = frozenset(map(str, [*dated, *clocks, *(part.name for part in parts.values())]))
        return cls(table, date_format, parts, dated, used)

    def time(self, is_missing: Mask) -> NDArray[Any] | None:
        """Return dates, step numbers or None. An impossible day is NaT if it `is_missing`."""
        cells, parts = self.table.cells, self.parts
        if self.dated:
            days = parse_dates(cells[_date_column(cells, self.dated)], self.date_format, is_missing)
        elif Role.YEAR in parts and (Role.DATE not in parts or Role.MONTH in parts):
            days = _from_parts(parts, cells, is_missing)
        else:
            return _without_dates(parts, self.date_format)
        return _with_hours(days, self.table, parts)

    def utc_offset(self, time: NDArray[Any] | None) -> float | None:
        """Return the hours by which `time` is ahead of UTC, if it is sub-daily and states that."""
        if time is None or not self.dated or is_daily(time):
            return None
        return standard_offset(self.table.cells[_date_column(self.table.cells, self.dated)])


def _parts(table: Table) -> dict[Role, pd.Series[str]]:
    """Return the columns that each give a part of the date, by heading or else by content."""
    cells = table.cells
    parts: dict[Role, pd.Series[str]] = {}
    for name in map(str, cells):
        role = role_of(name)
        if role in (*_RANGES, Role.DATE, Role.TIME):
            parts.setdefault(role, cells[name])
    for role, short in ((Role.MONTH, "mm"), (Role.DAY, "dd")):  # also rain, and wind direction
        if Role.YEAR not in parts and role in parts and str(parts[role].name).lower() == short:
            del parts[role]
    letters = {str(name).lower(): name for name in cells}
    if {"y", "m", "d"} <= set(letters):
        return parts | {role: cells[letters[role.name[0].lower()]] for role in _YMD}
    return parts | _unnamed_parts(table)


def _unnamed_parts(table: Table) -> dict[Role, pd.Series[str]]:
    """Find year, month and day among the columns without headings, by their ranges."""
    columns = [table.cells[name] for name in table.cells if name in table.unnamed][:6]
    numbers = [pd.to_numeric(column, errors="coerce") for column in columns]
    for at in range(len(columns) - 3):
        fits = {
            order: min(
                column.between(*_RANGES[role]).mean()
                for role, column in zip(order, numbers[at:], strict=False)
            )
            for order in (_YMD, _YMD[::-1], (Role.MONTH, Role.DAY, Role.YEAR))
        }
        best, second, _ = sorted(fits, key=fits.__getitem__, reverse=True)
        if fits[best] > max(0.5, fits[second]):
            return dict(zip(best, columns[at:], strict=False))
    return {}


def _sample(cells: pd.Series[str]) -> pd.Series[str]:
    """Return a few cells, evenly spread down the column."""
    return cells.iloc[:: max(1, len(cells) // _CELLS_SAMPLED)]


def _mostly(cells: pd.Series[str], kind: Kind) -> bool:
    """Return whether at least half of the filled cells in a sample are of this kind."""
    kinds: list[Kind] = [found for found in map(kind_of, _sample(cells)) if found is not Kind.BLANK]
    return 0 < len(kinds) <= 2 * kinds.count(kind)


def _holds_dates(cells: pd.Series[str], date_format: str | None) -> bool:
    """Return whether a column holds whole dates."""
    role = role_of(str(cells.name))
    if role in (Role.SERIES, Role.ID) and cells.nunique() == 1:  # may have eight digits
        return False
    if _mostly(cells, Kind.DATE):
        return True
    if date_format is None or role in (Role.YEAR, Role.SERIES):
        return False
    return bool(np.isnat(read_format(_sample(cells), date_format)).mean() < 0.5)


def _date_column(cells: pd.DataFrame, dated: list[str]) -> str:
    """Return the heading of the one column of dates to use, or raise if that is unclear."""
    plain = [name for name in dated if name.lower() in ("date", "datum", "time", "day")]
    named = [name for name in dated if role_of(name) in (Role.DATE, Role.TIME)]
    changing = [name for name in dated if cells[name].nunique() > 1]
    # Beside the start and the end of each period, the day that it stands for.
    whole_days = []
    if len(changing) == 3:
        whole_days = [name for name in changing if ":" not in cells[name].iloc[0]]
    for found in (dated, plain, changing, named, whole_days):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"the columns {excerpt(dated[0])} and {excerpt(dated[1])} both hold dates. "
        "Name the one to use 'date', or remove the other."
    )


def _whole_numbers(cells: pd.Series[str], role: Role) -> NDArray[np.int64]:
    """Parse a column of years, months, days, hours or minutes, and check its range."""
    if role is Role.MONTH:
        cells = cells.map(lambda cell: str(MONTHS.get(cell.lower().rstrip("."), cell)))
    numbers, (low, high) = pd.Series(parse_numbers(cells), index=cells.index), _RANGES[role]
    what = role.name.lower().replace("_", " ")
    refuse(
        cells,
        ~numbers.between(low, high) | (numbers != numbers.round()),
        f"is not a valid {what}. Write a whole number from {low} to {high}",
    )
    return np.array(numbers, dtype=np.int64)


def _from_parts(parts: _Parts, cells: pd.DataFrame, is_missing: Mask) -> Stamps:
    """Build dates from a year, with perhaps a month and a day, or a day of the year."""
    start = (_whole_numbers(parts[Role.YEAR], Role.YEAR) - 1970).astype("datetime64[Y]")
    day, role = parts.get(Role.DAY_OF_YEAR, parts.get(Role.DAY)), Role.DAY_OF_YEAR
    if Role.MONTH in parts and (day is None or Role.DAY in parts or Role.DATE in parts):
        months = _whole_numbers(parts[Role.MONTH], Role.MONTH) - 1
        start = start + months.astype("timedelta64[M]")
        day, role = parts.get(Role.DAY, parts.get(Role.DATE)), Role.DAY
    elif Role.DAY_OF_YEAR not in parts and day is not None:
        _check_days_of_year(day)
    if day is None:
        _check_one_row_each(start, parts[Role.YEAR], cells)
        return start.astype("datetime64[s]")
    days = start + (_whole_numbers(day, role) - 1).astype("timedelta64[D]")
    overruns = pd.Series(days.astype(start.dtype) != start, index=day.index)
    complaint = f"is a day that its month or year does not have. Remove the row. {OTHER_CALENDARS}"
    refuse(day, overruns & ~is_missing, complaint)
    return np.where(overruns, np.datetime64("NaT"), days).astype("datetime64[s]")


def _check_days_of_year(days: pd.Series[str]) -> None:
    """Raise if days without a month never exceed 31, and so are days of the month."""
    if _whole_numbers(days, Role.DAY_OF_YEAR).max() <= 31:
        raise InputError(
            "there are columns for the year and the day, but none named 'month'. Give each day a "
            "row with its whole date, or name the day of the year 'doy'."
        )


def _check_one_row_each(periods: Stamps, years: pd.Series[str], cells: pd.DataFrame) -> None:
    """Raise unless a table without days has one row for each year or month."""
    headings = [str(name).lower() for name in cells]
    if len(headings) > 12 and sum(h in MONTHS or h[-1].isdigit() for h in headings) >= 12:
        raise InputError(
            "the days or months run across the columns. Give each day a row, with its date"
            + InPython(" (pandas.melt does that)")
            + "."
        )
    refuse(
        years,
        pd.Series(periods, index=years.index).duplicated(),
        "comes again, and no column gives the day. Name the columns 'year', 'month' and 'day'",
    )


def _with_hours(days: Stamps, table: Table, parts: _Parts) -> Stamps:
    """Add the time of day if days repeat. Otherwise it may be the time of the day's peak."""
    if len(np.unique(real := days[~np.isnat(days)])) == len(real):
        return days
    clocks = [table.cells[name] for name in table.cells if _mostly(table.cells[name], Kind.CLOCK)]
    if clocks and role_of(str(clocks[0].name)) is not None:
        refuse(clocks[0], clocks[0].map(kind_of) != Kind.CLOCK, "is not a time of day. Correct it")
        return days + (parse_dates("1970-01-01 " + clocks[0]) - np.datetime64("1970-01-01"))
    for role, unit in ((Role.HOUR, "h"), (Role.MINUTE, "m")):
        if role in parts:
            days = days + _whole_numbers(parts[role], role).astype(f"timedelta64[{unit}]")
    return days


def _without_dates(parts: _Parts, date_format: str | None) -> NDArray[Any] | None:
    """Return step numbers, or None. Raise if a column is headed as dates but holds none."""
    if Role.DATE in parts:
        return parse_dates(parts[Role.DATE], date_format)
    if Role.MONTH in parts:
        raise InputError("there is a column for the month but none named 'year'. Add or rename it.")
    steps = parts.get(Role.TIME, parts.get(Role.DAY))
    if steps is None:
        if date_format is not None:
            raise InputError(
                "no column holds dates in " + Option("date_format", date_format) + ". Check it."
            )
        return None
    if date_format is None and steps.str.fullmatch(r"[0-9]{1,7}").all():
        return steps.map(int).to_numpy(dtype=np.int64)
    return parse_dates(steps, date_format)
