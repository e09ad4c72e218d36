"""Find the columns of a table that give the date and time, and read them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from climext._core.errors import InputError, Option
from climext._io.files import excerpt
from climext._io.tables import dates
from climext._io.tables.cells import Kind, kind_of, parse_numbers, refuse
from climext._io.tables.dates import Stamps
from climext._io.tables.headings import Role, month_of, role_of
from climext._io.tables.layout import Table
from climext._kernels.jit import Mask

_RANGES = {
    Role.YEAR: (1000, 9999),
    Role.MONTH: (1, 12),
    Role.DAY: (1, 31),
    Role.DAY_OF_YEAR: (1, 366),
    Role.HOUR: (0, 24),
    Role.MINUTE: (0, 59),
}
_YMD = (Role.YEAR, Role.MONTH, Role.DAY)

_Parts = dict[Role, "pd.Series[str]"]


@dataclass(frozen=True)
class Timing:
    """The columns of a table that give the date and time."""

    date_format: str | None
    parts: _Parts  # the columns for the year, month, day and so on
    dated: pd.Series[str] | None  # the column of whole dates
    clock: pd.Series[str] | None  # that of the times of day
    columns: frozenset[str]  # the headings of all these, which hold no values

    @classmethod
    def of(cls, table: Table, date_format: str | None) -> Timing:
        """Find those columns, by their headings and their content."""
        cells, parts = table.cells, _named_parts(table)
        dated = [name for name in table.kinds if _holds_dates(table, name, date_format)]
        if not dated and Role.YEAR not in parts:
            if Role.DATE in (found := _parts_by_content(table, date_format)):
                dated = [str(found[Role.DATE].name)]
            taken = [column.name for column in found.values()]
            parts = {role: at for role, at in parts.items() if at.name not in taken} | found
        clocks = [name for name, kind in table.kinds.items() if kind is Kind.CLOCK]
        clock = next(
            (cells[name] for name in clocks if role_of(name) or name in table.unnamed), None
        )
        used = frozenset(map(str, [*dated, *clocks, *(part.name for part in parts.values())]))
        return cls(
            date_format, parts, cells[_date_column(cells, dated)] if dated else None, clock, used
        )

    @property
    def has_no_days(self) -> bool:
        """Whether the columns give years or months alone."""
        days = {Role.DAY, Role.DAY_OF_YEAR, *([Role.DATE] if Role.MONTH in self.parts else [])}
        return self.dated is None and Role.YEAR in self.parts and not days & set(self.parts)

    @property
    def is_coarse(self) -> bool:
        """Whether the values are yearly or monthly."""
        return self.has_no_days or (self.dated is not None and dates.are_coarse(self.dated))

    @property
    def counts_hours_to_24(self) -> bool:
        """Whether a column of hours has 24 and no 0, so that each value is stamped at its end."""
        cells = set(self.parts.get(Role.HOUR, ()))
        hours = {float(cell.replace(",", ".")) for cell in cells if kind_of(cell) is Kind.NUMBER}
        return hours & {0, 24, 2400} in ({24}, {2400})

    def days(self, is_missing: Mask) -> NDArray[Any] | None:
        """Return dates, step numbers or None. An impossible day is NaT if it `is_missing`."""
        parts, date_format = self.parts, self.date_format
        if self.dated is not None:
            return dates.parse_dates(self.dated, date_format, is_missing)
        if Role.YEAR in parts and (Role.DATE not in parts or Role.MONTH in parts):
            return _from_parts(parts, is_missing)
        if Role.MONTH in parts and Role.DATE not in parts:
            raise InputError(
                "there is a column for the month but none named 'year'. Add or rename it."
            )
        steps = parts.get(Role.DATE, parts.get(Role.TIME, parts.get(Role.DAY)))
        if steps is None and date_format is not None:
            raise InputError(
                "no column holds dates in " + Option("date_format", date_format) + ". Check it."
            )
        if steps is None:
            return None
        if Role.DATE not in parts and not date_format and steps.str.fullmatch(r"[0-9]{1,7}").all():
            return steps.map(int).to_numpy(dtype=np.int64)
        return dates.parse_dates(steps, date_format)

    def times_of_day(self) -> NDArray[np.timedelta64] | np.timedelta64:
        """Return the time since midnight that a column of its own gives."""
        if (clock := self.clock) is not None:
            refuse(clock, clock.map(kind_of) != Kind.CLOCK, "is not a time of day. Correct it")
            return dates.parse_dates("1970-01-01 " + clock) - np.datetime64("1970-01-01")
        minutes = np.zeros((), np.int64)
        if (hours := self.parts.get(Role.HOUR)) is not None:
            numbers = parse_numbers(hours)
            if np.nanmax(numbers, initial=0) >= 100:  # as in 0630
                return (numbers // 100 * 60 + numbers % 100).astype("timedelta64[m]")
            minutes = minutes + 60 * _whole_numbers(hours, Role.HOUR)
        if Role.MINUTE in self.parts:
            minutes = minutes + _whole_numbers(self.parts[Role.MINUTE], Role.MINUTE)
        return minutes.astype("timedelta64[m]")


def _named_parts(table: Table) -> _Parts:
    """Return the columns whose headings say that they give a part of the date."""
    parts: _Parts = {}
    for name in table.kinds:
        if (role := role_of(name)) in (*_RANGES, Role.DATE, Role.TIME):
            parts.setdefault(role, table.cells[name])
    for role, short in ((Role.MONTH, "mm"), (Role.DAY, "dd")):  # also rain, and wind direction
        if Role.YEAR not in parts and role in parts and str(parts[role].name).lower() == short:
            del parts[role]
    short_names = {name.lower(): name for name in table.kinds}
    if {"m", "d"} <= set(short_names) and (Role.YEAR in parts or "y" in short_names):
        initials = {"y": Role.YEAR, "m": Role.MONTH, "d": Role.DAY}
        found = [key for key in initials if key in short_names]
        return {initials[key]: table.cells[short_names[key]] for key in found} | parts
    season = short_names.get("seas", short_names.get("season"))  # as CPC labels its months
    if season and Role.MONTH not in parts and table.cells[season].map(month_of).notna().all():
        parts[Role.MONTH] = table.cells[season]
    return parts


def _parts_by_content(table: Table, date_format: str | None) -> _Parts:
    """Find year, month and day in columns without headings, or years under any first heading."""
    columns = [table.cells[name] for name in table.kinds if name in table.unnamed][:6]
    numbers = [pd.to_numeric(column, errors="coerce") for column in columns]
    for at in range(len(columns) - 3):
        fits = {
            order: min(
                (column.between(*_RANGES[role]) & (column % 1 == 0)).mean()
                for role, column in zip(order, numbers[at:], strict=False)
            )
            for order in (_YMD, _YMD[::-1], (Role.MONTH, Role.DAY, Role.YEAR))
        }
        best, second, _ = sorted(fits, key=fits.__getitem__, reverse=True)
        if fits[best] > max(0.5, fits[second]):
            return dict(zip(best, columns[at:], strict=False))
    timed = [name for name in table.kinds if role_of(name) in (Role.DATE, Role.TIME)]
    first = table.cells[(timed or list(table.kinds))[0]]
    has_other_role = role_of(str(first.name)) not in (None, Role.DATE, Role.TIME)
    if date_format or len(table.kinds) == 1 or has_other_role:
        return {}
    number = pd.to_numeric(first.str.replace(",", "."), errors="coerce")
    steps = number.diff().abs()
    if number.between(150_001, 240_012).mean() > 0.5 and (number % 100).between(1, 12).mean() > 0.9:
        return {Role.DATE: first}  # as in 195001
    are_years = number.between(1500, 2400).mean() > 0.5 and steps.median() <= 1
    if not (are_years and (timed or steps.max() > 0)):
        return {}
    if (number % 1 > 0).any():  # decimal years, a month or a year apart
        return {Role.DATE: first} if 0.08 < steps.median() < 0.09 or steps.median() == 1 else {}
    has_months = len(numbers) > 2 and steps.median() == 0 and numbers[1].between(1, 12).mean() > 0.5
    return {Role.YEAR: first} | ({Role.MONTH: columns[1]} if has_months else {})


def _holds_dates(table: Table, name: str, date_format: str | None) -> bool:
    """Tell whether a column holds whole dates."""
    role, kind = role_of(name), table.kinds[name]
    if role is Role.YEAR and kind is Kind.NUMBER:
        return bool(table.cells[name].str.contains(r"[.,]\d*[1-9]").any())  # decimal years
    if role in (Role.STATION, Role.ID):  # it may have eight digits
        return kind is Kind.DATE and table.cells[name].nunique() > len(table.cells) / 2
    if kind is Kind.DATE or date_format is None or name not in list(table.kinds)[:100]:
        return kind is Kind.DATE
    sample = table.cells[name].iloc[:: max(1, len(table.cells) // 25)]
    return bool(np.isnat(dates.read_format(sample, date_format)).mean() < 0.5)


def _date_column(cells: pd.DataFrame, dated: list[str]) -> str:
    """Return the heading of the one column of dates to use, or raise if that is unclear."""
    plain = [name for name in dated if name.lower() in ("date", "datum", "time", "day")]
    named = [name for name in dated if role_of(name) in (Role.DATE, Role.TIME)]
    changing = [name for name in dated if cells[name].nunique() > 1]
    # Beside the start and the end of each period, or the time of a peak, the day itself.
    whole_days = [name for name in changing if ":" not in cells[name].iloc[0]]
    for found in (dated, plain, changing, named, whole_days):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"the columns {excerpt(dated[0])} and {excerpt(dated[1])} both hold dates. "
        "Name the one to use 'date', or remove the other."
    )


def _whole_numbers(
    cells: pd.Series[str], role: Role, lowest: int | None = None
) -> NDArray[np.int64]:
    """Parse a column of years, months, days, hours or minutes, and check its range."""
    (low, high), what = _RANGES[role], role.name.lower().replace("_", " ")
    months = {cell: month_of(cell) for cell in cells.unique()} if role is Role.MONTH else {}
    numbers, low = parse_numbers(cells, {k: v for k, v in months.items() if v}), lowest or low
    is_valid = (numbers >= low) & (numbers <= high) & (numbers % 1 == 0)
    refuse(cells, ~is_valid, f"is not a valid {what}. Write a whole number from {low} to {high}")
    return numbers.astype(np.int64)


def _from_parts(parts: _Parts, is_missing: Mask) -> Stamps:
    """Build dates from a year, with perhaps a month and a day, or a day of the year."""
    day, role = parts.get(Role.DAY_OF_YEAR, parts.get(Role.DAY)), Role.DAY_OF_YEAR
    # A model's years may start at 1. Beside days, or under "yy", small ones lack their century.
    is_short = day is not None or str(parts[Role.YEAR].name).lower() == "yy"
    years = _whole_numbers(parts[Role.YEAR], Role.YEAR, None if is_short else 1)
    start = (years - 1970).astype("datetime64[Y]")
    if Role.MONTH in parts and (day is None or Role.DAY in parts or Role.DATE in parts):
        start = start + (_whole_numbers(parts[Role.MONTH], Role.MONTH) - 1).astype("timedelta64[M]")
        day, role = parts.get(Role.DAY, parts.get(Role.DATE)), Role.DAY
    if day is None:
        return start.astype("datetime64[s]")
    numbers = _whole_numbers(day, role)
    if role is Role.DAY_OF_YEAR and role not in parts and numbers.max() <= 31:
        raise InputError(
            "there are columns for the year and the day, but none named 'month'. Give each day a "
            "row with its whole date, or name the day of the year 'doy'."
        )
    days = start + (numbers - 1).astype("timedelta64[D]")
    overruns = days.astype(start.dtype) != start
    complaint = "is a day that its month or year does not have. Remove the row. "
    refuse(day, overruns & ~is_missing, complaint + dates.OTHER_CALENDARS)
    return np.where(overruns, np.datetime64("NaT"), days).astype("datetime64[s]")
