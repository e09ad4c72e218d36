"""NOAA's Global Summary of the Day, as CSV: °F, inches and knots, with nines for missing.

STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,TEMP,TEMP_ATTRIBUTES,...,MAX,MIN,PRCP,SNDP,FRSHTT
"""

import re

from climext._io.providers import products
from climext._io.providers.products import Element, Product, Rows
from climext._io.records import ReadOptions, Record
from climext._io.tables.dates import parse_dates
from climext._io.tables.rows import find_header

_PRODUCT = Product(
    name="NOAA Global Summary of the Day",
    network="GSOD",
    terms={"credit": "NOAA NCEI, Global Surface Summary of the Day"},
    elements={
        "TEMP": Element("daily mean air temperature", "degF", codes=(9999.9,)),
        "MAX": Element("daily maximum air temperature", "degF", codes=(9999.9,)),
        "MIN": Element("daily minimum air temperature", "degF", codes=(9999.9,)),
        "DEWP": Element("daily mean dew point", "degF", codes=(9999.9,)),
        "SLP": Element("daily mean sea level pressure", "hPa", codes=(9999.9,)),
        "VISIB": Element("daily mean visibility", "mile", codes=(999.9,)),
        "WDSP": Element("daily mean wind speed", "knot", codes=(999.9,)),
        "MXSPD": Element("daily maximum sustained wind speed", "knot", codes=(999.9,)),
        "GUST": Element("daily maximum wind gust", "knot", codes=(999.9,)),
        "PRCP": Element("daily precipitation", "inch", codes=(99.99,)),
        "SNDP": Element("snow depth", "inch", codes=(999.9,)),
    },
    short_names={"tmin": ["MIN"], "tmax": ["MAX"], "tmean": ["TEMP"], "precip": ["PRCP"]},
)
# A six-character identifier and a five-digit one. A spreadsheet may drop a zero, or round it.
_STATION = re.compile(
    r'(^|[,;\t|])"?([A\d]?\d{10}(\.0)?|\d[.,]\d+E\+(09|10))"?[,;\t|]', re.MULTILINE
)
# These days read 0, though the station did not report its rain, or contradicted the 0.
_UNREPORTED = ("H", "I")


def recognises(head: str) -> bool:
    """Return whether the text has GSOD's column names, and also FRSHTT or its station codes."""
    header = find_header(head, _PRODUCT.is_header)
    if header is None:
        return False
    return "frshtt" in header.names or (
        "station" in header.names and _STATION.search(head) is not None
    )


def read(text: str, options: ReadOptions) -> list[Record]:
    """Return a series for each station. Rain that was not reported is flagged."""
    table = products.table_of(text, _PRODUCT.is_header, "NOAA").rename(columns=str.upper)
    names = [name for name in table.columns if name in _PRODUCT.elements]
    name = _PRODUCT.choose(names, options)
    flags = table.get("PRCP_ATTRIBUTES") if name == "PRCP" else None
    flagged = None if flags is None else flags.isin(_UNREPORTED).to_numpy()
    rows = Rows(
        table[name], parse_dates(table["DATE"], options.date_format), table.get("STATION"), flagged
    )
    return _PRODUCT.records(
        name, names, rows, options, products.stations_in(table, _PRODUCT.network)
    )
