"""Daily station files of the Deutscher Wetterdienst's Climate Data Center.

STATIONS_ID;MESS_DATUM;QN_3;FX;FM;QN_4;RSK;...;TNK;TGK;eor      -999 for missing

The QN columns say which checks were run, not whether a value failed, so no value is flagged.
"""

import re
from collections.abc import Sequence

from climext._core.errors import InputError
from climext._io.providers import products
from climext._io.providers.products import Element, Product, Rows
from climext._io.records import ReadOptions, Record, Station
from climext._io.tables.dates import parse_dates

_PRODUCT = Product(
    name="DWD",
    network="DWD",
    terms={"credit": "Deutscher Wetterdienst"},
    elements={
        "TNK": Element("daily minimum air temperature", "degC"),
        "TXK": Element("daily maximum air temperature", "degC"),
        "TMK": Element("daily mean air temperature", "degC"),
        "TGK": Element("daily minimum air temperature at 5 cm", "degC"),
        "RSK": Element("daily precipitation", "mm"),
        "RS": Element("daily precipitation", "mm"),
        "FX": Element("daily maximum wind gust", "m s-1"),
        "FM": Element("daily mean wind speed", "m s-1"),
        "SDK": Element("daily sunshine duration", "h"),
        "SHK_TAG": Element("snow depth", "cm"),
        "SH_TAG": Element("snow depth", "cm"),
        "VPM": Element("daily mean vapour pressure", "hPa"),
        "PM": Element("daily mean pressure at station level", "hPa"),
        "UPM": Element("daily mean relative humidity", "%"),
        "NM": Element("daily mean cloud cover in oktas"),
    },
    short_names={"tmin": ["TNK"], "tmax": ["TXK"], "tmean": ["TMK"], "precip": ["RSK", "RS"]},
)
_MARK = re.compile(r"\bMESS[_ ]DATUM(\b|_BEGINN)", re.IGNORECASE)
_NO_VALUES = re.compile(r"STATIONS_ID|MESS_DATUM.*|QN(_.*)?|QUALITAETS_NIVEAU|EOR")
_DAILY_ONLY = "Download the daily values, named produkt_klima_tag or produkt_nieder_tag"


def recognises(head: str) -> bool:
    """Return whether the text has DWD's column of dates."""
    return _MARK.search(head) is not None


def read(text: str, options: ReadOptions) -> list[Record]:
    """Return a series for each station. Raise unless the values are daily."""
    table = products.table_of(text, _is_header, "DWD").rename(columns=str.upper)
    if "MESS_DATUM" not in table:
        raise InputError(f"these are DWD's monthly or yearly values. {_DAILY_ONLY}.")
    if re.fullmatch(r"\d{10}(:?\d\d)?", table["MESS_DATUM"].iloc[0]) and not options.date_format:
        raise InputError(f"these are DWD's values by the hour or minute. {_DAILY_ONLY}.")
    names = [name for name in table.columns if not _NO_VALUES.fullmatch(name)]
    name = _PRODUCT.choose(names, options)
    time = parse_dates(table["MESS_DATUM"], options.date_format)
    return _PRODUCT.records(name, names, Rows(table[name], time, table.get("STATIONS_ID")), options)


def stations(text: str) -> list[Station]:
    """Return the sites in Metadaten_Geographie, of which the present one comes last."""
    rows = [[cell.strip() for cell in line.split(";")] for line in text.splitlines()]
    return [
        Station(
            "DWD", products.station_id(row[0]), row[6], *map(products.number, row[2:4] + row[1:2])
        )
        for row in rows
        if len(row) >= 7 and row[0].isdigit()
    ]


def _is_header(names: Sequence[str]) -> bool:
    return len(names) > 1 and ("mess_datum" in names or "mess_datum_beginn" in names)
