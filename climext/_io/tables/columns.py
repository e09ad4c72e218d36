"""Choose what to read from a table of no known provider, and make a series of it."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from climext._core.apply.plausibility import BELOW_LIMIT
from climext._core.errors import InputError, InPython, Option
from climext._core.results import UNKNOWN_UNITS
from climext._core.time.hourly import AT_END, STAMPS, STAMPS_OFFSET
from climext._core.units import Quantity
from climext._io.files import excerpt
from climext._io.missing import mask_missing_codes
from climext._io.records import UNNAMED, ReadOptions, Record, Station
from climext._io.tables import dates, headings, indices, shapes, values
from climext._io.tables.cells import Kind, kind_of, refuse
from climext._io.tables.headings import Role, name_and_units, role_of
from climext._io.tables.layout import Table, find_table
from climext._io.tables.rows import by_station, labels
from climext._io.tables.shapes import STATIONS
from climext._io.tables.timing import Timing
from climext._io.variables import choose_variable, needed
from climext._kernels.extremes.screening import is_missing_code
from climext._kernels.jit import Mask

NAME = "table"

_SURELY_STATIONS = 14  # columns, more than the months and the year

# Damaged values count, or their column would drop out and leave another to be read in its place.
_LIKE_A_VALUE = re.compile(r"[-+−–<>~$'.,( ]{0,3}\d|=|#")
_UNIT_HEADING = re.compile(r"(?:(.+)[_ ])?(?:units?|einheit|unité)(?:_\d+)?", re.IGNORECASE)
_OF_THE_YEAR = re.compile(r"j-d|ann(ual)?|column_14", re.IGNORECASE)
_IF_STATIONS = "If they are stations, give " + Option("variable", STATIONS) + ". "
_BESIDE_AN_INDEX = re.compile(r"(?i).*(lower|upper|\bunc|limit|lowess|-year).*|climadjust")


def read(text: str, options: ReadOptions) -> list[Record]:
    """Return float64 on `time`, in time order or else in row order: a record for each station."""
    index = indices.as_plain_table(text, options.header)
    table = find_table(index.text, options.header, index.headings)
    table = shapes.with_years_down(table)
    table, label, variable = shapes.rows_of(table, options.variable or index.variable)
    table, timing, offered, chosen = _choose(table, variable, options)
    cells, is_network = table.cells, len(chosen) > 1
    name, units = _name_and_units(table, chosen, label, offered)
    quantity = Quantity.of(units or UNKNOWN_UNITS, name)
    has_commas = any(re.fullmatch(r".?\d+,\d+", cell) for cell in cells.head(50).to_numpy().flat)
    found = np.column_stack(
        [values.parse(cells[at], quantity, options, has_commas) for at in chosen]
    )

    codes = [*headings.declared_codes(table.above), *index.codes, *options.codes]
    is_empty: Any = (np.isnan(found) | is_missing_code(found) | np.isin(found, codes)).all(axis=1)
    attrs = {"format": NAME, "variables": ", ".join(offered)} | ({"units": units} if units else {})
    attrs |= {UNNAMED: "yes"} if name in table.unnamed or is_network else {}
    if limits := values.limits_in(cells[chosen], options):
        attrs[BELOW_LIMIT] = ", ".join(limits)
    data = xr.DataArray(found, {"station": chosen}, ("time", "station"), name, attrs)
    data = data if is_network else data.squeeze("station", drop=True)

    days, groups = timing.days(is_empty), _stations(table, timing, chosen, variable, is_empty)
    records = []
    for station, rows in groups.items():
        if days is not None and days.dtype.kind == "M":
            series = _dated(data, timing, days, rows, is_empty)
            place = Station(NAME, station) if station else None
        elif len(groups) > 1:
            raise InputError(
                "it has several stations but no dates. Name one with " + Option("variable") + "."
            )
        else:
            series, place = _undated(data, table, days, options), None
        series = mask_missing_codes(series, codes)
        records.append(Record(series.copy(data=series.data * index.factor), place))
    return records


def _choose(
    table: Table, variable: str | None, options: ReadOptions
) -> tuple[Table, Timing, list[str], list[str]]:
    """Return the table to read, its dates, the variables on offer, and the columns chosen."""
    across, parts = shapes.across(table)
    offered: list[str] = []
    if across:
        others = [name for name in table.kinds if name not in parts.values() and not role_of(name)]
        offered = [] if len(parts) > 1 else [*others, shapes.MONTHLY]
        if offered:
            usual = [*filter(_OF_THE_YEAR.fullmatch, others), shapes.MONTHLY]
            variable = choose_variable(offered, variable or usual[0])
        if not offered or variable == shapes.MONTHLY:
            if len(parts) > 1 and len(table.unnamed) > 1 and not options.states_scale:
                _check_not_tenths(table.cells[across])
            table, variable = shapes.unfolded(table, across, parts), None
    timing = Timing.of(table, options.date_format)
    columns = _value_columns(table, timing)
    offered = offered or list(columns)
    wants_stations = (variable or "").lower() == STATIONS
    if variable is None or (wants_stations and STATIONS not in map(str.lower, columns)):
        headed = list(columns.values())
        if len(headed) > 1 and (wants_stations or _are_stations(table, headed, timing.is_coarse)):
            return table, timing, offered, _every_station(table, timing, headed)
        usual = [name for name in columns if not _BESIDE_AN_INDEX.fullmatch(name)]
        if {*map(str.lower, usual)} == {"total", "anom"}:  # CPC's tables
            usual = [name for name in usual if name.lower() == "anom"]
        usual = [at for at in usual if at.startswith("Monthly ")] or usual
        variable = usual[0] if timing.is_coarse and len(usual) == 1 else None
    return table, timing, offered, [_named(table, timing, columns, variable)]


def _value_columns(table: Table, timing: Timing) -> dict[str, str]:
    """Return the headings of the columns of values, by their names without units."""
    found = []
    for at, (heading, kind) in enumerate(table.kinds.items()):
        role, is_unnamed = role_of(heading), heading in table.unnamed
        if heading in timing.columns or role not in (None, Role.PLACE, Role.ID, *headings.PARTS):
            continue
        if kind is Kind.NUMBER and not role and not is_unnamed:
            found.append(heading)
            continue
        distinct = table.cells[heading].unique()
        if role is Role.PLACE and len(distinct) <= 2:  # a lake's varying elevation is a value
            continue
        if role is Role.ID and not any(re.fullmatch(r".?\d*[.,]\d+", cell) for cell in distinct):
            continue  # but a climate index is a value
        has_header = len(table.unnamed) < len(table.kinds)
        if is_unnamed and not at and has_header and all(map(str.isdigit, distinct)):  # row numbers
            continue
        is_empty = not is_unnamed and all(kind_of(cell) is Kind.BLANK for cell in distinct)
        if is_empty or any(map(_LIKE_A_VALUE.match, distinct)):
            found.append(heading)
    found = found or [name for name in table.kinds if not (role_of(name) or name in timing.columns)]
    counts = Counter(name_and_units(heading)[0] for heading in found)
    return {name if counts[name := name_and_units(at)[0]] == 1 else at: at for at in found}


def _are_stations(table: Table, columns: list[str], is_coarse: bool) -> bool:
    """Tell whether columns are stations: one name with numbers, or like values under many names."""
    if table.unnamed & set(columns) or len({name_and_units(name)[1] for name in columns}) > 1:
        return False
    if 3 * sum(bool(headings.QUANTITY.search(name)) for name in columns) >= len(columns):
        return False
    stems = {re.sub(r"\d+$", "", name) for name in columns}
    if len(stems) == 1 and not stems & set(columns):
        return True
    if not is_coarse or not 2 < len(columns) < _SURELY_STATIONS:
        return is_coarse and len(columns) > 2
    numbers = (
        table.cells[columns].replace(",", ".", regex=True).apply(pd.to_numeric, errors="coerce")
    )
    sizes = numbers.abs().median()
    return bool(sizes.max() < 3 * sizes.min())


def _every_station(table: Table, timing: Timing, columns: list[str]) -> list[str]:
    """Add the stations whose names, such as Flag Island, made them pass for remarks or times."""
    has_dates = timing.dated is not None or Role.YEAR in timing.parts
    roles = (Role.REMARK, Role.TIME) if has_dates else (Role.REMARK,)
    return [
        name
        for name, kind in table.kinds.items()
        if name in columns
        or (kind is Kind.NUMBER and role_of(name) in roles and table.cells[name].nunique() > 9)
    ]


def _named(table: Table, timing: Timing, columns: dict[str, str], variable: str | None) -> str:
    """Return the heading to read. Any column can be named in full, or by its place as column_3."""
    every = list(table.kinds)
    if variable is not None and (wanted := variable.lower()) not in map(str.lower, columns):
        by_place = {f"column_{at}": heading for at, heading in enumerate(every, 1)}
        whole = [heading for heading in every if heading.lower() == wanted]
        meant = whole[:1] or [heading for heading in every if wanted in headings.spellings(heading)]
        if len(meant) == 1 or wanted in by_place:
            return by_place.get(wanted) or meant[0]
    if not columns and (others := [heading for heading in every if heading not in timing.columns]):
        raise InputError(
            f"no column seems to hold values. If {excerpt(others[-1])} or another does, "
            "name it with " + Option("variable") + "."
        )
    if variable is None and len(columns) > 1:
        names_quantity = all(map(headings.QUANTITY.search, columns))
        raise needed(list(columns), [], "" if names_quantity else _IF_STATIONS)
    return columns[choose_variable(list(columns), variable)]


def _name_and_units(
    table: Table, chosen: list[str], label: str | None, offered: list[str]
) -> tuple[str, str | None]:
    """Return what the heading, a label, the lines above or a column of units say of the values."""
    name, units = name_and_units(chosen[0])
    elements = [table.cells[at].max() for at in table.kinds if role_of(at) is Role.ELEMENT]
    if len(chosen) > 1:
        name = shapes.VALUE
    elif label and (label in elements or chosen[0] in table.unnamed):
        name = label
    if ((chosen[0] in table.unnamed and len(offered) in (1, 13)) or len(chosen) > 1) and not label:
        name, units = headings.described(table.above) or (name, units)
    units = units or headings.units_in_legend(name, table.above)
    unread = {other.lower() for other in offered if other != name}
    for heading in table.kinds:
        if (parts := _UNIT_HEADING.fullmatch(heading)) and (parts[1] or "").lower() not in unread:
            stated = table.cells[heading].drop_duplicates()
            stated = stated[[kind_of(cell) is Kind.TEXT for cell in stated]]
            spelt = [(headings.units_of(cell) or cell).lower() for cell in stated]
            for first in stated.head(1):
                complaint = f"follows rows in {excerpt(first)}. Convert all values to one unit"
                refuse(stated, [one != spelt[0] for one in spelt], complaint)
                units = units or (headings.units_of(first) if parts[1] or not unread else None)
    return name, units


def _check_not_tenths(cells: pd.DataFrame) -> None:
    """Refuse whole numbers in HadCET's layout, in which they are tenths."""
    if not any("." in cell or "," in cell for cell in cells.to_numpy().flat):
        raise InputError(
            "this table has no header, and whole numbers, which in HadCET's layout are tenths. "
            "Give " + Option("scale", 0.1) + ", or " + Option("scale", 1) + " if they are not."
        )


def _stations(
    table: Table, timing: Timing, chosen: list[str], variable: str | None, is_empty: Mask
) -> dict[str, NDArray[np.intp]]:
    """Return the rows of each station that a column names. Without one, the key is ""."""
    cells, every = table.cells, np.arange(len(table.cells))
    roles = {name: role_of(name) for name in table.kinds if name not in {*chosen, *timing.columns}}
    # An identifier outlasts a change of name.
    named = sorted(
        (at for at in roles if roles[at] is Role.STATION), key=lambda at: "name" in at.lower()
    )
    named += [at for at in roles if at.lower() == "id" and 2 * cells[at].nunique() <= len(cells)]
    when = cells[[name for name in table.kinds if name in timing.columns]][~is_empty]
    has_one = not named or cells[named[0]].nunique() == 1
    if has_one and when.shape[1] and when.duplicated().any():
        for name in roles:  # a column that tells the rows of one date apart
            if roles[name] is not Role.PLACE and not shapes.is_label(table, name):
                continue
            if not when.assign(label=cells[name][~is_empty].to_numpy()).duplicated().any():
                if (variable or "").lower() != STATIONS:
                    raise needed(labels(cells[name]), [], _IF_STATIONS)
                named = [name]
                break
    groups = by_station(cells[named[0]]) if named else {"": every}
    if len(groups) > 1 and len(chosen) > 1:
        raise needed(chosen, [])
    if len(groups) == 1 and named and not re.match("sta|stn|site", named[0].lower()):
        return {"": every}  # a lone name or city identifies no station
    return groups


def _dated(
    data: xr.DataArray, timing: Timing, days: dates.Stamps, rows: NDArray[np.intp], is_empty: Mask
) -> xr.DataArray:
    """Return some rows in time order. An empty row does not count as a repeat of its date."""
    rows, time = rows[~np.isnat(days[rows])], days
    if not rows.size:
        raise InputError("none of its days exists. Check that this is the right file.")
    # If no day has two values, a time of day may be that of its peak.
    if not pd.Index(days[rows[~is_empty[rows]]]).is_unique:
        time = days + timing.times_of_day()
    rows = rows[np.lexsort([is_empty[rows], time[rows]])]
    rows = rows[~(pd.Index(time[rows]).duplicated() & is_empty[rows])]
    if timing.has_no_days and (twice := rows[pd.Index(time[rows]).duplicated()]).size:
        advice = "Name the columns 'year', 'month' and 'day'" + InPython(", or use pandas.melt")
        years = timing.parts[Role.YEAR]
        is_repeat = np.isin(np.arange(len(years)), twice)
        refuse(years, is_repeat, "comes again, and no column gives the day. " + advice)
    series = data.isel(time=rows).assign_coords(time=time[rows])
    if time is not days and timing.counts_hours_to_24:
        series.attrs[STAMPS] = AT_END
    clock = timing.dated if timing.clock is None else timing.clock
    if clock is not None and not dates.is_daily(time[rows]):
        if clock.str.contains(r"(?<![:\d])24:00").any():
            series.attrs[STAMPS] = AT_END
        if timing.dated is not None and (offset := dates.standard_offset(timing.dated)) is not None:
            series.attrs[STAMPS_OFFSET] = offset
    return series


def _undated(
    data: xr.DataArray, table: Table, steps: NDArray[Any] | None, options: ReadOptions
) -> xr.DataArray:
    """Return the rows by their step numbers, or else as they stand."""
    if steps is not None:
        return data.assign_coords(time=steps).sortby("time")
    lines = table.cells.index.to_numpy()
    empty = [at + 1 for at in range(lines[0], lines[-1]) if not table.lines[at].strip(" ,;\t|")]
    if not empty or np.all(np.diff(lines) == 2):  # every row may be followed by an empty line
        return data
    if options.absent != "missing":
        raise InputError(
            f"the table has no dates, and line {empty[0]} is empty. Remove such lines, or if they "
            "are missing values, give " + Option("absent", "missing") + "."
        )
    return data.assign_coords(time=lines).reindex(time=np.union1d(lines, empty)).drop_vars("time")
