"""Tables that are not a row for each time and a column for each variable.

The years, the months or the days may run across the columns, and variables or stations down one.
"""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from climext._core.results import UNKNOWN_UNITS
from climext._core.units import Quantity
from climext._io.runs import Run
from climext._io.tables.cells import MONTHS, Kind
from climext._io.tables.headings import CALENDAR, QUANTITY, Role, month_of, role_of
from climext._io.tables.layout import Table
from climext._io.tables.rows import labels
from climext._io.variables import needed

MONTHLY = "monthly"
STATIONS = "stations"  # as a variable, this takes every column or label for a station
VALUE = "value"  # the column that unfolding makes

_MOST_LABELS = 100  # columns that are searched for a label
_OF_DATES = CALENDAR | {Role.DAY_OF_YEAR}
_OF_SERIES = (Role.STATION, Role.ID, Role.PLACE)


def rows_of(table: Table, variable: str | None) -> tuple[Table, str | None, str | None]:
    """Keep the rows whose label is the `variable`. Return them, the label, and what else it names.

    "Basel/tmax" names a label and a column. A column of several variables must be chosen from.
    """
    labelled = [
        name
        for name in table.kinds
        if role_of(name) in (Role.STATION, Role.ELEMENT, Role.ID) or is_label(table, name)
    ][:_MOST_LABELS]
    for name in labelled:
        table = _spelled_one_way(table, name)
    cells, label, rest = table.cells, None, variable
    for name in labelled * 2:  # a station and a variable may be named in either order
        if rest and rest.lower() not in map(str.lower, table.kinds):
            by_case = {_plain(cell): cell for cell in cells[name].unique()}
            wanted, _, more = (rest, "", "") if _plain(rest) in by_case else rest.partition("/")
            if (found := by_case.get(_plain(wanted))) is not None:
                found = wanted if (cells[name] == wanted).any() else found
                cells, label, rest = cells[cells[name] == found], found, more or None
    for name in labelled:
        elements = labels(cells[name])
        if _are_apart(name, elements, rest):
            raise needed([f"{label}/{at}" if label else at for at in elements], [])
    table = table if label is None else replace(table, cells=cells)
    return table, label, rest


def _plain(label: str) -> str:
    """Return a label without its letter case, the width of its letters and a final period."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def _spelled_one_way(table: Table, column: str) -> Table:
    """Give the labels of one series, such as "Basel" and "BASEL", their commonest spelling."""
    names = table.cells[column]
    if table.kinds[column] is not Kind.TEXT:
        return table
    commonest: dict[str, str] = {}
    usual = {cell: commonest.setdefault(_plain(cell), cell) for cell in names.value_counts().index}
    if len(commonest) == len(usual):
        return table
    rows = table.cells.groupby(column).get_group
    for cell, other in usual.items():
        if cell != other and not _may_be_one(table, column, rows(cell), rows(other)):
            usual[cell] = cell
    return replace(table, cells=table.cells.assign(**{column: names.map(usual)}))


def _may_be_one(table: Table, column: str, one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Tell whether two labels' rows share no date, and no position or name sets them apart."""
    roles = {name: role_of(name) for name in table.kinds if name != column}
    dates = [at for at in roles if roles[at] in _OF_DATES or table.kinds[at] is Kind.DATE]
    keys = dates + [at for at in roles if roles[at] in (Role.STATION, Role.ELEMENT)]
    marks = [at for at in roles if roles[at] in _OF_SERIES or is_label(table, at)]
    return (
        bool(dates)
        and one[keys].merge(other[keys].drop_duplicates()).empty
        # A column that only numbers the rows sets nothing apart.
        and all(one[at].isin(other[at]).any() or table.cells[at].is_unique for at in marks)
    )


def is_label(table: Table, name: str) -> bool:
    """Tell whether a column holds words that may say what each row is of."""
    return table.kinds[name] is Kind.TEXT and (not role_of(name) or name.lower() == "source")


def _are_apart(heading: str, words: list[str], variable: str | None) -> bool:
    """Tell whether a column's labels are of different variables, models or scenarios."""
    if role_of(heading) is Role.ELEMENT:
        return len(words) > 1
    if heading.lower() in ("model", "scenario", "experiment"):
        return variable != STATIONS and sum(bool(Run(experiment=at).scenario) for at in words) > 1
    are_names = not role_of(heading) and len(words) < 9 and all(map(QUANTITY.fullmatch, words))
    return are_names and len({Quantity.of(UNKNOWN_UNITS, at).kind for at in words} - {None}) > 1


def with_years_down(table: Table) -> Table:
    """Unfold a table with a row for each station and the years across. Others pass through."""
    cells, is_headless = table.cells, len(table.unnamed) == len(table.kinds)
    top = dict(zip(table.kinds, cells.iloc[0] if is_headless else cells.columns, strict=True))
    years = {name: int(at) for name, at in top.items() if re.fullmatch(r"[12]\d{3}", at)}
    named = [name for name in top if name not in years]
    if len(years) < 5 or set(np.diff(list(years.values()))) != {1} or not named:
        return table
    label = next((name for name in named if role_of(top[name]) is Role.STATION), named[0])
    rows = cells.iloc[int(is_headless) :]
    if role_of(top[label]) in CALENDAR or rows.empty:
        return table
    kept = {"variable" if role_of(top[label]) is Role.ELEMENT else "station": label}
    return _melted(replace(table, cells=rows), kept, list(years), "year", years.values())


def across(table: Table) -> tuple[list[str], dict[str, str]]:
    """Return any columns of months or days, and those that give the rest of the date."""
    names, cells = list(table.kinds), table.cells
    roles = {role_of(name): name for name in reversed(names)}
    if len(table.unnamed) == len(names) and len(names) in (13, 14, 33):
        year, part = (pd.to_numeric(cells[name], errors="coerce") for name in names[:2])
        if not year.between(1000, 2999).all():
            return [], {}
        if len(names) < 33 and year.is_unique:  # a fourteenth column is the year's mean
            return names[1:13], {"year": names[0]}
        # Rows of year, month and day with many values would repeat the first two.
        down, most = ("day", 31) if len(names) == 14 else ("month", 12)
        is_dated = set(part) == set(range(1, most + 1)) and not cells[names[:2]].duplicated().any()
        if is_dated and len(names) > 13:
            return names[2:], {"year": names[0], down: names[1]}
        return [], {}
    if Role.YEAR not in roles or {Role.DAY, Role.MONTH} <= set(roles):
        return [], {}
    parts = {at.name.lower(): roles[at] for at in (Role.YEAR, Role.MONTH, Role.DAY) if at in roles}
    most = 31 if "month" in parts else 12
    for number_of in (lambda name: MONTHS.get(name.lower().rstrip(".")), month_of, _number):
        found = [name for name in names if number_of(name)]
        numbers = [number_of(name) or 0 for name in found]
        # From October to September, the year may be that of the first month or of the last.
        is_water_year = numbers[:1] != [1] and set(np.diff(numbers) % 12) == {1}
        if sorted(numbers) == list(range(1, most + 1)) and not is_water_year:
            return [found[at] for at in np.argsort(numbers)], parts
    return [], {}


def unfolded(table: Table, columns: list[str], parts: dict[str, str]) -> Table:
    """Return the table with a row for each of the cells in the `columns` of months or days."""
    kept = parts | {name: name for name in table.kinds if role_of(name) in (Role.STATION, Role.ID)}
    part = "day" if "month" in parts else "month"
    return _melted(table, kept, columns, part, range(1, len(columns) + 1))


def _melted(
    table: Table, kept: dict[str, str], columns: list[str], part: str, numbers: Iterable[int]
) -> Table:
    """Stack the `columns`, which stand for these `numbers` of a `part` of the date.

    `kept` maps new headings to the columns that are repeated. Each row keeps its line number.
    """
    cells, n = table.cells, len(columns)
    found = {new: cells[name].to_numpy().repeat(n) for new, name in kept.items()}
    found[part] = np.tile(list(map(str, numbers)), len(cells))
    found[VALUE] = cells[columns].to_numpy().ravel()
    long = pd.DataFrame(found, cells.index.repeat(n), dtype=object)
    return Table(long, frozenset([VALUE]), table.lines)


def _number(heading: str) -> int | None:
    """Return the month or day that a heading such as "7" or "day_7" stands for."""
    found = re.fullmatch(r"(?i)(?:m|d|month|day)?[ _]?(\d\d?)", heading)
    return int(found[1]) if found else None
