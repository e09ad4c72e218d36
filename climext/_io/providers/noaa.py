"""NOAA's GHCN-Daily in its three layouts, and Climate Data Online.

.dly: a line for each element of each month. Station (11 characters), year (4), month (2), element
(4); then for 31 days a value (5), and one character each for the measurement, quality and source
flags. -9999 for missing.

Long CSV: a row for each element of each day, with or without this header:

    ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME

Wide CSV: a column for each element.

    STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,TMIN,TMIN_ATTRIBUTES,...    GHCN-Daily, in tenths
    STATION,NAME,DATE,TMIN,...                                                 Climate Data Online
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from climext._core.errors import InputError, Option, warn
from climext._io.missing import noting_withheld
from climext._io.providers import products
from climext._io.providers.products import Element, Product, Rows
from climext._io.records import ReadOptions, Record
from climext._io.tables.cells import refuse
from climext._io.tables.dates import parse_dates
from climext._io.tables.rows import Header, find_header, read_table

_STATION_ID = r"[A-Z]{2}[0-9A-Z][0-9A-Za-z_-]{8}"
_GHCN = Product(
    name="GHCN-Daily",
    network="NOAA",
    terms={"credit": "NOAA NCEI, GHCN-Daily (Menne et al. 2012)"},
    elements={
        "TMIN": Element("daily minimum air temperature", "degC", 10),
        "TMAX": Element("daily maximum air temperature", "degC", 10),
        "TAVG": Element("daily mean air temperature", "degC", 10),
        "TOBS": Element("air temperature at the time of observation", "degC", 10),
        "ADPT": Element("daily mean dew point", "degC", 10),
        "PRCP": Element("daily precipitation", "mm", 10),
        "SNOW": Element("daily snowfall", "mm"),
        "SNWD": Element("snow depth", "mm"),
        "EVAP": Element("daily pan evaporation", "mm", 10),
        "AWND": Element("daily mean wind speed", "m s-1", 10),
        "WSF1": Element("daily fastest 1-minute wind speed", "m s-1", 10),
        "WSF2": Element("daily fastest 2-minute wind speed", "m s-1", 10),
        "WSF5": Element("daily fastest 5-second wind speed", "m s-1", 10),
        "WSFG": Element("daily maximum wind gust", "m s-1", 10),
        "WSFI": Element("daily highest instantaneous wind speed", "m s-1", 10),
        "WSFM": Element("daily fastest-mile wind speed", "m s-1", 10),
        "MNPN": Element("daily minimum water temperature in the pan", "degC", 10),
        "MXPN": Element("daily maximum water temperature in the pan", "degC", 10),
        "THIC": Element("thickness of the ice on water", "mm", 10),
        "MDPR": Element("precipitation of several days", "mm", 10),
        "DAPR": Element("days in the precipitation of several days", "1"),
        "MDEV": Element("pan evaporation of several days", "mm", 10),
        "MDTN": Element("minimum air temperature of several days", "degC", 10),
        "MDTX": Element("maximum air temperature of several days", "degC", 10),
        "AWBT": Element("daily mean wet-bulb temperature", "degC", 10),
        "ASLP": Element("daily mean sea level pressure", "hPa", 10),
        "ASTP": Element("daily mean pressure at station level", "hPa", 10),
        "WESD": Element("water equivalent of the snow on the ground", "mm", 10),
        "WESF": Element("water equivalent of the snowfall", "mm", 10),
        "TSUN": Element("daily sunshine duration", "min"),
    },
    short_names={"tmin": ["TMIN"], "tmax": ["TMAX"], "tmean": ["TAVG"], "precip": ["PRCP"]},
)
# The units are chosen when ordering, and the file does not record the choice.
_CLIMATE_DATA_ONLINE = replace(
    _GHCN,
    name="NOAA Climate Data Online",
    elements={
        name: Element(element.long_name, codes=(9999,)) for name, element in _GHCN.elements.items()
    },
)

_START, _WIDTH = 21, 269
_LABEL = rf"{_STATION_ID}\d{{4}}(?:0[1-9]|1[0-2])[A-Z][A-Z0-9*]{{3}}"
_MARK = re.compile(rf'^[ "]*{_LABEL}\s*-?\d', re.MULTILINE | re.ASCII)
_VALUE = r"(?: {4}| {3}[-\d]| {2}[-\d]\d| [-\d]\d\d|[-\d]\d{3})\d"
_LINE = re.compile(rf"{_LABEL}(?:{_VALUE}[ -~]{{3}}){{31}}", re.ASCII)

_COLUMNS = ["id", "date", "element", "data_value", "m_flag", "q_flag", "s_flag", "obs_time"]
_ELEMENT = r"[A-Z][A-Z0-9*]{3}"
_ROW = re.compile(
    rf'^[ "]*{_STATION_ID}[ "]*([,;\t])[ "]*[\d./-]{{8,10}}[ "]*\1[ "]*{_ELEMENT}[ "]*\1',
    re.MULTILINE,
)

_GHCN_START = ["STATION", "DATE", "LATITUDE", "LONGITUDE", "ELEVATION", "NAME"]
_STATION = re.compile(rf"\b(?=[A-Za-z_]*\d){_STATION_ID}\b")
_PADDED = re.compile(r'"(?=[ \d-]{5}") +-?\d+"')
_ELEMENT_COLUMN = re.compile(r"(?!DATE|NAME)[A-Z][A-Z0-9]{3}")
_ONLY_IN_SUMMARIES = {"EMXT", "EMNT", "EMXP", "DP01", "DT32", "DX90", "HTDD", "CLDD"}
_DAILY_ONLY = "Order the Daily Summaries, or download the station from GHCN-Daily."


def recognises(head: str) -> bool:
    """Return whether the text is in one of the three layouts."""
    return _is_dly(head) or _is_long(head) or _is_wide(head)


def read(text: str, options: ReadOptions) -> list[Record]:
    """Return a series for each station, in whole units if the file is GHCN-Daily's."""
    head = text[:65536]
    layout = _read_dly if _is_dly(head) else _read_long if _is_long(head) else _read_wide
    return layout(text, options)


def _is_dly(head: str) -> bool:
    return _MARK.search(head) is not None


def _read_dly(text: str, options: ReadOptions) -> list[Record]:
    """Read the fixed-width layout, with a line for each element of each month."""
    lines = _lines(text)
    names = list(dict.fromkeys(line[17:_START] for line in lines.values()))
    name = _GHCN.choose(names, options)
    chosen = {number: line for number, line in lines.items() if line[17:_START] == name}
    totals = {number: line for number, line in lines.items() if line[17:_START] == "MDPR"}
    records = _GHCN.records(name, names, _days(chosen, name), options)
    if name == "PRCP" and totals:
        return _with_totals(records, _GHCN, _days(totals, "MDPR"), options)
    return records


def _lines(text: str) -> dict[int, str]:
    """Return the lines of a .dly file by their numbers. Raise on a damaged one."""
    # Editors trim the blank flags at the end of a line.
    numbered = enumerate(text.replace("−", "-").split("\n"), 1)
    lines = {n: line.strip().ljust(_WIDTH) for n, line in numbered if line.strip()}
    lines = {n: line for n, line in lines.items() if not line.startswith("#")}
    for number, line in lines.items():
        if not _LINE.fullmatch(line):
            raise InputError(
                f"line {number} is not a month of GHCN-Daily's {_WIDTH} characters. "
                "The file is truncated or was edited: download it again."
            )
    return lines


def _days(lines: dict[int, str], name: str) -> Rows:
    """Unfold one element's monthly lines into a row for each day that exists."""
    months = np.array([f"{line[11:15]}-{line[15:17]}" for line in lines.values()], "datetime64[M]")
    days = months.astype("datetime64[D]")[:, None] + np.arange(31)
    exists = days.astype("datetime64[M]") == months[:, None]  # every month is padded to 31 days
    layout = [("value", "S5"), ("measurement", "S1"), ("quality", "S1"), ("source", "S1")]
    packed = "".join(line[_START:] for line in lines.values()).encode()
    cells = np.frombuffer(packed, layout)[exists.ravel()]
    stations = np.array([line[:11] for line in lines.values()], object).repeat(exists.sum(axis=1))
    values = np.char.strip(cells["value"]).astype(str)
    return Rows(  # without line numbers, since every line has been checked
        pd.Series(values, name=name, dtype=object),
        days[exists].astype("datetime64[s]"),
        pd.Series(stations, dtype=object),
        cells["quality"] != b" ",
    )


def _is_long(head: str) -> bool:
    return bool(_ROW.search(head) or find_header(head, _is_long_header))


def _read_long(text: str, options: ReadOptions) -> list[Record]:
    """Read the CSV layout with a row for each element of each day."""
    table = read_table(
        text.split("\n"), find_header(text, _is_long_header) or _implied_header(text)
    )
    cells = table["element"]
    known = {cell: cell.upper() for cell in cells.unique() if re.fullmatch(_ELEMENT, cell.upper())}
    elements = cells.map(known)
    refuse(cells, elements.isna(), "is not an element of GHCN-Daily, such as TMIN. Correct it")
    names = list(elements.unique())
    name = _GHCN.choose(names, options)
    chosen = table[elements == name]
    flagged = (chosen["q_flag"] != "").to_numpy() if "q_flag" in table else None
    time = parse_dates(chosen["date"], options.date_format)
    rows = Rows(chosen["data_value"], time, chosen.get("id"), flagged)
    records = _GHCN.records(name, names, rows, options)
    if name == "PRCP" and (is_total := elements == "MDPR").any():
        # All the dates are read, since those of a few totals may not show day from month.
        time = parse_dates(table["date"], options.date_format)[is_total]
        rows = Rows(table["data_value"][is_total], time, table[is_total].get("id"))
        return _with_totals(records, _GHCN, rows, options)
    return records


def _implied_header(text: str) -> Header:
    """Return the header of a long CSV that has none, placed above its first row."""
    first = _ROW.search(text)
    assert first is not None  # the text was recognised
    above = text[: first.start()].split("\n")[:-1]
    # A title is passed over. A damaged row is not, and then raises.
    damaged = (n for n, line in enumerate(above) if re.match(rf'[ "]*{_STATION_ID}\b', line))
    return Header(next(damaged, len(above)), first[1], _COLUMNS)


def _is_long_header(names: Sequence[str]) -> bool:
    return {"date", "element", "data_value"} <= set(names)


def _is_wide(head: str) -> bool:
    """Return whether the text has NOAA's column names, and also its flags or station codes."""
    header = find_header(head, _GHCN.is_header)
    if header is None:
        return False
    # Anybody may name a column TMIN.
    has_flags = any(name.endswith("_attributes") for name in header.names)
    return has_flags or ("station" in header.names and _STATION.search(head) is not None)


def _read_wide(text: str, options: ReadOptions) -> list[Record]:
    """Read the CSV layout with a column for each element."""
    table = products.table_of(text, _GHCN.is_header, "NOAA").rename(columns=str.upper)
    _check_daily(table)
    names = [name for name in table.columns if _ELEMENT_COLUMN.fullmatch(name)]
    product = _GHCN if _is_in_tenths(table, text) else _CLIMATE_DATA_ONLINE
    name = product.choose(names, options)
    if product is _CLIMATE_DATA_ONLINE and list(table.columns[:2]) != ["STATION", "NAME"]:
        _check_not_tenths(table[name], options)
    flagged = None
    if (flags := table.get(f"{name}_ATTRIBUTES")) is not None:
        failed = [cell for cell in flags.unique() if "".join(cell.split(",")[1:2]).strip()]
        flagged = flags.isin(failed).to_numpy()  # of measurement, quality, source and time
    time = parse_dates(table["DATE"], options.date_format)
    rows = Rows(table[name], time, table.get("STATION"), flagged)
    records = product.records(
        name, names, rows, options, products.stations_in(table, product.network)
    )
    if name == "PRCP" and "MDPR" in table:
        return _with_totals(records, product, Rows(table["MDPR"], time, rows.stations), options)
    return records


def _check_daily(table: pd.DataFrame) -> None:
    """Raise if the table is a monthly or yearly summary."""
    is_month = re.fullmatch(r"\d{4}(-\d\d)?", table["DATE"].iloc[0])
    if is_month or _ONLY_IN_SUMMARIES.intersection(table.columns):
        raise InputError(
            f"this is NOAA's monthly or yearly summary, and daily values are needed. {_DAILY_ONLY}"
        )


def _is_in_tenths(table: pd.DataFrame, text: str) -> bool:
    """Return whether a wide table is GHCN-Daily's, and not from Climate Data Online.

    GHCN-Daily pads its whole numbers. A spreadsheet strips the padding, but keeps the columns.
    """
    if _PADDED.search(text[:65536]):
        return True
    has_flags = table.columns.str.endswith("_ATTRIBUTES").any()
    if list(table.columns[:6]) != _GHCN_START or not has_flags:
        return False
    cells = (cell for name in _GHCN.elements if name in table for cell in table[name].unique())
    return not any(re.search(r"[.,]\d*[1-9]", cell) for cell in cells)


def _check_not_tenths(cells: pd.Series[str], options: ReadOptions) -> None:
    """Refuse whole numbers, which may be tenths from an edited GHCN-Daily file."""
    if not options.states_scale and not cells.str.contains(r"[.,]\d*[1-9]").any():
        advice = "Give " + Option("scale", 0.1) + ", or their " + Option("units") + " if not."
        raise InputError(
            f"{cells.name} holds whole numbers, and nothing shows whether they are tenths, as in "
            "GHCN-Daily. " + advice
        )


def _with_totals(
    records: list[Record], product: Product, rows: Rows, options: ReadOptions
) -> list[Record]:
    """Allow for the rain totals of several days, which PRCP leaves out, as `keep_flagged` says."""
    by_station = {
        record.station and record.station.id: record.data.dropna("time")
        for record in product.records("MDPR", [], rows, options)
    }
    count = sum(totals.size for totals in by_station.values())
    if count and not options.keep_flagged:
        warn(
            f"PRCP leaves out {count:,} totals of several days, which may hold the heaviest rain. "
            "To count each on its last day, give " + Option("keep_flagged", True) + "."
        )
    for at, record in enumerate(records):
        data = record.data
        totals = by_station.get(record.station and record.station.id, data[:0])
        totals = totals[~totals["time"].isin(data.dropna("time")["time"])]
        if options.keep_flagged:
            data = xr.concat([data[~data["time"].isin(totals["time"])], totals], "time")
            records[at] = replace(record, data=data.sortby("time").rename(record.data.name))
        elif options.keep_flagged is None:
            records[at] = replace(record, data=noting_withheld(data, totals, "total"))
    return records
