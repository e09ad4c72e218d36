"""KNMI's daily station files, from its download page or its script service.

# STN,YYYYMMDD,DDVEC,FHVEC,   FG,...      tenths; blank for missing; -1 for a trace
"""

import re
from collections.abc import Sequence

from climext._core.errors import InputError
from climext._io.providers import products
from climext._io.providers.products import Element, Product, Rows
from climext._io.records import ReadOptions, Record, Station
from climext._io.tables.dates import parse_dates

_PRODUCT = Product(
    name="KNMI",
    network="KNMI",
    terms={"credit": "Royal Netherlands Meteorological Institute (KNMI)"},
    elements={
        "TN": Element("daily minimum air temperature", "degC", 10),
        "TX": Element("daily maximum air temperature", "degC", 10),
        "TG": Element("daily mean air temperature", "degC", 10),
        "T10N": Element("daily minimum air temperature at 10 cm", "degC", 10),
        "RH": Element("daily precipitation", "mm", 10, trace=-1),
        "RHX": Element("daily maximum hourly precipitation", "mm", 10, trace=-1),
        "RD": Element("daily precipitation, from 08 UTC of the day before", "mm", 10),
        "SX": Element("snow depth", "cm", codes=(997, 998, 999)),  # broken cover, and drifts
        "DR": Element("daily duration of precipitation", "h", 10),
        "SQ": Element("daily sunshine duration", "h", 10, trace=-1),
        "SP": Element("share of the possible sunshine", "%"),
        "Q": Element("daily global radiation", "J cm-2"),
        "EV24": Element("daily potential evapotranspiration", "mm", 10),
        "DDVEC": Element("daily vector mean wind direction", "degree"),
        "FHVEC": Element("daily vector mean wind speed", "m s-1", 10),
        "FG": Element("daily mean wind speed", "m s-1", 10),
        "FHX": Element("daily maximum hourly wind speed", "m s-1", 10),
        "FHN": Element("daily minimum hourly wind speed", "m s-1", 10),
        "FXX": Element("daily maximum wind gust", "m s-1", 10),
        "PG": Element("daily mean sea level pressure", "hPa", 10),
        "PX": Element("daily maximum sea level pressure", "hPa", 10),
        "PN": Element("daily minimum sea level pressure", "hPa", 10),
        "UG": Element("daily mean relative humidity", "%"),
        "UX": Element("daily maximum relative humidity", "%"),
        "UN": Element("daily minimum relative humidity", "%"),
    },
    short_names={"tmin": ["TN"], "tmax": ["TX"], "tmean": ["TG"], "precip": ["RH", "RD"]},
)
_HEADER = re.compile(r"\bSTN\b.{1,400}\bYYYYMMDD\b|\bYYYYMMDD\b.{1,400}\bSTN\b", re.IGNORECASE)
_LEGEND = re.compile(r"^\W{0,5}(TN|TX|TG|RH|RD) +[=:] .*in \(?0\.1 ", re.MULTILINE)
_LISTED = re.compile(r"^# *(\d+):? +(-?[\d.]+) +(-?[\d.]+) +(-?[\d.]+) +([^,;\t\n]+)", re.MULTILINE)


def recognises(head: str) -> bool:
    """Return whether the text has KNMI's header or legend."""
    return bool(_HEADER.search(head) or ("KNMI" in head and _LEGEND.search(head)))


def read(text: str, options: ReadOptions) -> list[Record]:
    """Return a series for each station, with the positions listed above the table."""
    # The legend and the list of stations may be longer than the search for a header reaches.
    found = _HEADER.search(text[:65536])
    start = text.rfind("\n", 0, found.start()) + 1 if found else 0
    table = products.table_of(text, _is_header, "KNMI", start)
    table = table.rename(columns=lambda name: name.lstrip("#_").upper())
    if "HH" in table or "H" in table:
        raise InputError("these are KNMI's hourly values. Download the daily ones, named etmgeg.")
    names = [name for name in table.columns if name not in ("STN", "YYYYMMDD")]
    name = _PRODUCT.choose(names, options)
    rows = Rows(table[name], parse_dates(table["YYYYMMDD"], options.date_format), table.get("STN"))
    known = [
        Station(
            "KNMI", products.station_id(stn), title.strip(), *map(products.number, (lat, lon, alt))
        )
        for stn, lon, lat, alt, title in _LISTED.findall(text[:start])
    ]
    return _PRODUCT.records(name, names, rows, options, known)


def _is_header(names: Sequence[str]) -> bool:
    return len(names) > 1 and any(name.lstrip("#_") == "yyyymmdd" for name in names)
