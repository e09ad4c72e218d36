"""NOAA's CSV with a column for each element: GHCN-Daily in tenths, or Climate Data Online.

STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,TMIN,TMIN_ATTRIBUTES,...    GHCN-Daily
STATION,NAME,DATE,TMIN,...                                                 Climate Data Online
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from climext._errors import InputError, warn
from climext._readers.dates import parse_dates
from climext._readers.parts import Part, Request, Station
from climext._readers.providers import common
from climext._readers.providers.ghcn import CLIMATE_DATA_ONLINE, PRODUCT, STATION_ID
from climext._readers.table import find_header

_GHCN_START = ["STATION", "DATE", "LATITUDE", "LONGITUDE", "ELEVATION", "NAME"]
_STATION = re.compile(rf"\b(?=[A-Z]*\d){STATION_ID}\b")
_PADDED = re.compile(r'"(?=[ \d-]{5}") +-?\d+"')
_ELEMENT = re.compile(r"(?!DATE|NAME)[A-Z][A-Z0-9]{3}")
_ONLY_IN_SUMMARIES = {"EMXT", "EMNT", "EMXP", "DP01", "DT32", "DX90", "HTDD", "CLDD"}
_DAILY_ONLY = "Order the Daily Summaries, or download the station from GHCN-Daily."


def recognises(head: str) -> bool:
    header = find_header(head, _is_header)
    if header is None:
        return False
    # Anybody may name a column TMIN.
    has_flags = any(name.endswith("_attributes") for name in header.names)
    return has_flags or ("station" in header.names and _STATION.search(head) is not None)


def read(text: str, request: Request) -> list[Part]:
    table = common.table_of(text, _is_header, "NOAA").rename(columns=str.upper)
    _check_daily(table)
    names = [name for name in table.columns if _ELEMENT.fullmatch(name)]
    product = PRODUCT if _is_in_tenths(table, text) else CLIMATE_DATA_ONLINE
    name = product.choose(names, request)
    if product is CLIMATE_DATA_ONLINE and list(table.columns[:2]) != ["STATION", "NAME"]:
        _warn_if_whole(table[name])
    flagged = None
    if (flags := table.get(f"{name}_ATTRIBUTES")) is not None:
        failed = [cell for cell in flags.unique() if "".join(cell.split(",")[1:2]).strip()]
        flagged = flags.isin(failed).to_numpy()  # of measurement, quality, source and time
    time = parse_dates(table["DATE"], request.date_format)
    rows = common.Rows(table[name], time, table.get("STATION"), flagged)
    return product.parts(name, names, rows, request, _stations(table))


def _is_header(names: Sequence[str]) -> bool:
    return "date" in names and any(name.upper() in PRODUCT.quantities for name in names)


def _check_daily(table: pd.DataFrame) -> None:
    if "FRSHTT" in table:  # its columns have the same names, but 99.99 for missing
        raise InputError(f"this is NOAA's Global Summary of the Day, not read here. {_DAILY_ONLY}")
    is_month = re.fullmatch(r"\d{4}(-\d\d)?", table["DATE"].iloc[0])
    if is_month or _ONLY_IN_SUMMARIES.intersection(table.columns):
        raise InputError(
            f"this is NOAA's monthly or yearly summary, and daily values are needed. {_DAILY_ONLY}"
        )


def _is_in_tenths(table: pd.DataFrame, text: str) -> bool:
    """GHCN-Daily pads its whole numbers. A spreadsheet strips that, but keeps the columns."""
    if _PADDED.search(text[:65536]):
        return True
    if (
        list(table.columns[:6]) != _GHCN_START
        or not table.columns.str.endswith("_ATTRIBUTES").any()
    ):
        return False
    cells = (cell for name in PRODUCT.quantities if name in table for cell in table[name].unique())
    return not any(re.search(r"[.,]\d*[1-9]", cell) for cell in cells)


def _warn_if_whole(cells: pd.Series[str]) -> None:
    """Once padding and columns are gone, GHCN-Daily looks like an order in other units."""
    if not cells.str.contains(r"[.,]\d*[1-9]").any():
        warn(
            f"{cells.name} holds whole numbers, and nothing shows whether they are tenths, "
            "as in GHCN-Daily. They were left as written, without units."
        )


def _stations(table: pd.DataFrame) -> list[Station]:
    if "STATION" not in table:
        return []
    last = table.loc[~table["STATION"].duplicated(keep="last")]
    return [
        Station(
            PRODUCT.network,
            common.station_id(row["STATION"]),
            row.get("NAME") or row.get("STATION_NAME"),
            *(common.number(row.get(name, "")) for name in ("LATITUDE", "LONGITUDE", "ELEVATION")),
        )
        for row in last.to_dict("records")
        if row["STATION"]
    ]
