"""What the providers share: turn a column of cells into a scaled series for each station."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from climext._core.errors import InputError
from climext._io.missing import count_in_record, noting_withheld
from climext._io.records import ReadOptions, Record, Station
from climext._io.tables.cells import parse_numbers, refuse
from climext._io.tables.rows import by_station, find_header, read_table
from climext._io.tables.values import ADVICE, user_marks
from climext._io.variables import choose_variable
from climext._kernels.extremes.screening import is_missing_code


@dataclass(frozen=True)
class Element:
    """A weather element, such as the daily minimum, and how a provider stores it."""

    long_name: str
    units: str | None = None
    per_unit: int = 1  # 10 where the file counts tenths
    trace: int | None = None  # stands for an amount too small to measure
    codes: tuple[float, ...] = ()  # for missing values, besides those that every format has


@dataclass(frozen=True)
class Rows:
    """One variable's rows. The cells are indexed by line number."""

    values: pd.Series[str]
    time: NDArray[np.datetime64]
    stations: pd.Series[str] | None = None
    flagged: NDArray[np.bool_] | None = None

    def by_station(self) -> dict[str, NDArray[np.intp]]:
        """Return the positions of each station's rows. The key is "" if none is named."""
        if (names := self.stations) is None:
            return {"": np.arange(len(self.time))}
        return by_station(names.map({cell: station_id(cell) for cell in names.unique()}))


@dataclass(frozen=True)
class Product:
    """A provider's conventions for one kind of file."""

    name: str
    network: str
    terms: Mapping[str, str]  # the attributes `credit` and `license`
    elements: Mapping[str, Element]
    short_names: Mapping[str, Sequence[str]]  # the columns for tmin and so on, the best first

    def is_header(self, names: Sequence[str]) -> bool:
        """Return whether the names, in lower case, include "date" and a known element."""
        return "date" in names and any(name.upper() in self.elements for name in names)

    def choose(self, names: Sequence[str], options: ReadOptions) -> str:
        """Return the column that the user asked for, by its name or a short name."""
        return choose_variable(names, options.variable, self._offered(names))

    def records(
        self,
        name: str,
        names: Sequence[str],
        rows: Rows,
        options: ReadOptions,
        known: Sequence[Station] = (),
    ) -> list[Record]:
        """Return a series for each station in the rows, with any details that are `known`."""
        element = self.elements.get(name, Element(name))
        values, coded = _in_units(rows.values, element, options)
        is_value = ~np.isnan(values)
        flagged = np.zeros_like(coded) if rows.flagged is None else rows.flagged & is_value
        attrs = {"long_name": element.long_name, "units": element.units, **self.terms}
        attrs |= {"format": self.name, "variables": ", ".join(names)}
        stations = {station.id: station for station in known}
        records = []
        for label, indices in sorted(rows.by_station().items()):
            order = rows.time[indices].argsort(kind="stable")
            counts = {
                "n_flagged": int(flagged[indices].sum()),
                "n_missing_codes": count_in_record(coded[indices][order], is_value[indices][order]),
            }
            filled = {key: value for key, value in (attrs | counts).items() if value}
            data = xr.DataArray(values[indices], {"time": rows.time[indices]}, "time", name, filled)
            if not options.keep_flagged and (is_flagged := flagged[indices]).any():
                kept = data.copy(data=np.where(is_flagged, np.nan, data))
                is_undecided = options.keep_flagged is None
                data = noting_withheld(kept, data[is_flagged], "flagged") if is_undecided else kept
            station = stations.get(label, Station(self.network, label)) if label else None
            if station is None and len(known) == 1:  # named above the table only
                station = known[0]
            records.append(Record(data, station, tuple(self._offered(names))))
        return records

    def _offered(self, names: Sequence[str]) -> dict[str, str]:
        """Return the best column among `names` for each short name that has one."""
        found = {key: [n for n in best if n in names] for key, best in self.short_names.items()}
        return {key: columns[0] for key, columns in found.items() if columns}


def table_of(
    text: str, is_header: Callable[[Sequence[str]], object], name: str, start: int = 0
) -> pd.DataFrame:
    """Return the cells under the provider's header, with the column names in lower case.

    The search for the header begins at the character `start`.
    """
    header = find_header(text[start:], is_header)
    if header is None:  # read as a plain table, it would lose its scale and flags
        raise InputError(
            f"this looks like a file from {name}, but its row of column names is missing or "
            "changed. Download it again."
        )
    header = header._replace(line=header.line + text.count("\n", 0, start))
    return read_table(text.split("\n"), header)


def station_id(cell: str) -> str:
    """Return a station's identifier, the same for 01346, 1346 and a spreadsheet's 1346.0."""
    number = re.fullmatch(r"0*(\d+)([.,]0*)?", cell)
    return number[1] if number else cell.upper().removeprefix("GHCND:")


def number(cell: str) -> float | None:
    """Parse a station's position or height. A faulty one is None: the values do not need it."""
    plain = cell.strip().replace(",", ".").replace("−", "-")
    is_number = re.fullmatch(r"[+-]?\d+(\.\d*)?", plain) and not is_missing_code(float(plain))
    return float(plain) if is_number else None


def stations_in(table: pd.DataFrame, network: str) -> list[Station]:
    """Return the stations in NOAA's columns of details, each at its last site."""
    if "STATION" not in table:
        return []
    last = table.loc[~table["STATION"].duplicated(keep="last")]
    return [
        Station(
            network,
            station_id(row["STATION"]),
            row.get("NAME") or row.get("STATION_NAME"),
            *(number(row.get(name, "")) for name in ("LATITUDE", "LONGITUDE", "ELEVATION")),
        )
        for row in last.to_dict("records")
        if row["STATION"]
    ]


def _in_units(
    cells: pd.Series[str], element: Element, options: ReadOptions
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return the values in whole units, and where they held a code for a missing value."""
    values = parse_numbers(cells, user_marks(options), ADVICE)
    is_code = is_missing_code(values) | np.isin(values, options.codes)
    is_code |= np.isin(values, element.codes)
    if element.per_unit != 1:  # someone may have converted the column and kept its header
        complaint = f"has decimals, but this format counts whole tenths of {element.units}"
        refuse(cells, ~is_code & (values % 1 > 0), f"{complaint}. Use the provider's own file")
    if element.trace is not None:
        values[values == element.trace] = 0
    values[is_code] = np.nan
    return values / element.per_unit, is_code
