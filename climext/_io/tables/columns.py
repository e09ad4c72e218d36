"""Read one column of a table from no known provider as a series."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from climext._core.errors import InputError, Option, warn
from climext._core.time.hourly import AT_END, STAMPS, STAMPS_OFFSET
from climext._io.files import excerpt
from climext._io.missing import mask_missing_codes
from climext._io.records import ReadOptions
from climext._io.tables import matrix
from climext._io.tables.cells import Kind, check_points, kind_of, parse_numbers
from climext._io.tables.delimited import MINUS_SIGNS, refuse
from climext._io.tables.headings import (
    Role,
    declared_codes,
    is_rain,
    name_and_units,
    role_of,
    spellings,
    units_in_legend,
    units_of,
)
from climext._io.tables.layout import Table, find_table, repeats
from climext._io.tables.timing import Timing
from climext._io.variables import choose_variable
from climext._kernels.extremes.screening import is_missing_code

NAME = "table"

# Damaged values count, or their column would drop out and leave another to be read in its place.
_LIKE_A_VALUE = re.compile(r"[-+−–<>~$'.,( ]{0,3}\d|=|#")
_UNIT_HEADING = re.compile(r"(?:(.+)[_ ])?(?:units?|einheit|unité)(?:_\d+)?", re.IGNORECASE)
_TRACES = ("t", "tr", "trace")
_ROWS_SAMPLED, _COLUMNS_INSPECTED = 200, 100


def read(text: str, options: ReadOptions) -> xr.DataArray:
    """Return one column as float64 on `time`: in time order, or in row order if undated."""
    found = find_table(text, options.header)
    found, skipped = _without_middle_columns(found, options.variable)
    table = matrix.unfolded(found) or found
    timing = Timing.of(table, options.date_format)
    others = [name for name in map(str, table.cells) if name not in timing.columns]
    columns = _by_name([*_value_columns(table, others), *skipped])
    name, heading = _choose(columns, others, options.variable)
    if heading in table.repeated:
        raise repeats(heading, table.header)
    units = name_and_units(heading)[1] or units_in_legend(name, table.above)
    values = _values(table.cells, heading, is_rain(name, units), options.missing)
    codes = [*declared_codes(table.above), *options.codes]
    time = timing.time(np.isnan(values) | is_missing_code(values) | np.isin(values, codes))
    _check_one_series(table.cells[[other for other in others if other != heading]], time)
    _check_one_unit(table.cells[others], {other.lower() for other in columns if other != name})
    attrs = {"format": NAME, "variables": ", ".join(columns)} | _station(table.cells[others])
    if Role.HOUR in timing.parts and {"24"} == set(timing.parts[Role.HOUR]) & {"0", "00", "24"}:
        attrs[STAMPS] = AT_END  # hours from 1 to 24
    data = xr.DataArray(
        values, dims="time", name=name, attrs=attrs | ({"units": units} if units else {})
    )
    if (offset := timing.utc_offset(time)) is not None:
        data.attrs[STAMPS_OFFSET] = offset
    data = _in_order(data, time, table)
    if table is not found and found.unnamed and not np.any(values % 1 > 0):
        warn(
            "The table has no header, and whole numbers. If they are tenths, as in HadCET, give "
            + Option("scale", 0.1)
            + "."
        )
    return mask_missing_codes(data, codes) if codes else data


def _without_middle_columns(table: Table, variable: str | None) -> tuple[Table, list[str]]:
    """Return a very wide table without its middle columns, and their headings.

    Inspecting thousands of columns is slow, so these are assumed to hold values.
    """
    skipped = [
        heading
        for heading in map(str, table.cells.columns[_COLUMNS_INSPECTED:-_COLUMNS_INSPECTED])
        if role_of(heading) is None
        and not (variable and variable.lower() in {heading.lower(), *spellings(heading)})
    ]
    return replace(table, cells=table.cells.drop(columns=skipped)) if skipped else table, skipped


def _value_columns(table: Table, headings: list[str]) -> list[str]:
    """Return the headings of the columns that hold values."""
    unlabelled = [heading for heading in headings if not _is_label(table.cells[heading])]
    found = [heading for heading in unlabelled if _may_hold_values(table, heading)]
    return found or [heading for heading in unlabelled if heading not in table.unnamed]


def _is_label(cells: pd.Series[str]) -> bool:
    """Return whether a column labels the rows. A varying elevation, as of a lake, does not."""
    role = role_of(str(cells.name))
    if role is Role.PLACE:
        return cells.nunique() <= 2
    return role in (Role.SERIES, Role.ID, Role.REMARK, Role.DATE, Role.TIME)


def _may_hold_values(table: Table, heading: str) -> bool:
    """Return whether any cell starts like a number, or the column is named but empty."""
    cells = table.cells[heading]
    if heading in table.unnamed and heading == table.cells.columns[0] and _is_row_labels(table):
        return False
    distinct = cells.unique()
    if any(map(_LIKE_A_VALUE.match, distinct)):
        return True
    return heading not in table.unnamed and all(kind_of(cell) is Kind.BLANK for cell in distinct)


def _is_row_labels(table: Table) -> bool:
    """Return whether the first column numbers the rows, as pandas and R write it."""
    first = table.cells.iloc[:, 0]
    has_header = len(table.unnamed) < table.cells.shape[1]
    return has_header and first.is_unique and bool(first.str.isdigit().all())


def _by_name(headings: list[str]) -> dict[str, str]:
    """Map names without units to headings. If only the units differ, the name keeps them."""
    names = [name_and_units(heading)[0] for heading in headings]
    counts = Counter(names)
    return {n if counts[n] == 1 else h: h for n, h in zip(names, headings, strict=True)}


def _choose(columns: dict[str, str], others: list[str], variable: str | None) -> tuple[str, str]:
    """Return the name and heading of the column to read. Any column can be named in full."""
    if variable is not None and variable.lower() not in map(str.lower, columns):
        whole = [heading for heading in others if heading.lower() == variable.lower()]
        meant = whole[:1] or [
            heading for heading in others if variable.lower() in spellings(heading)
        ]
        if len(meant) == 1:
            return name_and_units(meant[0])[0], meant[0]
    if not columns and others:
        raise InputError(
            f"no column seems to hold values. If {excerpt(others[-1])} or another does, "
            "name it with " + Option("variable") + "."
        )
    name = choose_variable(list(columns), variable)
    return name, columns[name]


def _values(
    cells: pd.DataFrame, heading: str, has_traces: bool, marks: Sequence[str]
) -> NDArray[np.float64]:
    """Parse a column's numbers. If it `has_traces`, as rain does, "T" and "trace" are 0."""
    column = cells[heading]
    if has_traces:
        traces = [cell for cell in column.unique() if cell.lower() in _TRACES and cell not in marks]
        column = column.mask(column.isin(traces), "0")
    values = parse_numbers(column, marks)
    sample = cells.iloc[:_ROWS_SAMPLED].to_numpy().ravel()
    has_commas = any(re.fullmatch(rf"[{MINUS_SIGNS}]?\d+,\d+", cell) for cell in sample)
    check_points(cells[heading], among_decimal_commas=has_commas)
    return values


def _check_one_series(labels: pd.DataFrame, time: NDArray[Any] | None) -> None:
    """Raise if a column of labels shows several stations or elements."""
    has_repeats = time is not None and not pd.Index(time).is_unique
    for heading in map(str, labels):
        role, cells = role_of(heading), labels[heading]
        names = cells[cells != ""].drop_duplicates()
        if len(names) < 2 or role is Role.REMARK:
            continue
        is_id = role is Role.ID and heading.lower() == "id" and 2 * len(names) <= len(cells)
        is_label = role is Role.PLACE or kind_of(names.iloc[0]) is Kind.TEXT
        if role is Role.SERIES or is_id or (has_repeats and is_label and _tells_apart(cells, time)):
            raise InputError(
                f"line {names.index[1]} is for the {excerpt(heading)} {excerpt(names.iloc[1])}, "
                f"and earlier lines for {excerpt(names.iloc[0])}. Keep one station and one "
                "series in a file, or give each a column."
            )


def _check_one_unit(cells: pd.DataFrame, unread: set[str]) -> None:
    """Raise if a column of units changes, unless it belongs to a variable that is `unread`."""
    for heading in map(str, cells):
        parts = _UNIT_HEADING.fullmatch(heading)
        if parts is None or (parts[1] or "").lower() in unread:
            continue
        stated = cells[heading].drop_duplicates()
        stated = stated[[kind_of(cell) is Kind.TEXT for cell in stated]]
        if len(stated) > 1:
            units = stated.map(lambda cell: (units_of(cell) or cell).lower())
            complaint = f"follows rows in {excerpt(stated.iloc[0])}. Convert all values to one unit"
            refuse(stated, units != units.iloc[0], complaint)


def _tells_apart(cells: pd.Series[str], time: NDArray[Any] | None) -> bool:
    """Return whether the labels distinguish all rows that share a date."""
    return not pd.DataFrame({"label": cells, "time": time}).duplicated().any()


def _station(labels: pd.DataFrame) -> dict[str, str]:
    """Return the attribute `station`, if a column names it. It keeps stations' files apart."""
    for heading in map(str, labels):
        if role_of(heading) is Role.SERIES and re.match("sta|stn|site", heading.lower()):
            station = max(labels[heading].unique())  # the only one, but for empty cells
            return {"station": station} if station else {}
    return {}


def _in_order(data: xr.DataArray, time: NDArray[Any] | None, table: Table) -> xr.DataArray:
    """Sort the series by time, without impossible days. If undated, warn of empty lines."""
    if time is not None:
        order = time.argsort(kind="stable")[: np.count_nonzero(~pd.isna(time))]  # NaT sorts last
        if not order.size:
            raise InputError("none of its days exists. Check that this is the right file.")
        return data.assign_coords(time=time).isel(time=order)
    lines = table.cells.index.to_numpy()
    gaps = np.flatnonzero(np.diff(lines) > 1)
    if 0 < len(gaps) < len(lines) - 1:  # not if every row is followed by one
        warn(
            f"The table has no dates, and its rows break off in {len(gaps)} places, first at line "
            f"{lines[gaps[0]] + 1}. The gaps were closed: write NA for each missing value."
        )
    return data
