"""The European Climate Assessment & Dataset: one variable of one station, under a preamble.

STAID, SOUID,    DATE,   TN, Q_TN      -9999 for missing; quality 0 valid, 1 suspect, 9 missing
"""

import re
from collections.abc import Sequence

import numpy as np

from climext._io.providers import products
from climext._io.providers.products import Element, Product, Rows
from climext._io.records import ReadOptions, Record, Station
from climext._io.tables.cells import parse_numbers, refuse
from climext._io.tables.dates import parse_dates
from climext._io.tables.rows import find_header

_PRODUCT = Product(
    name="ECA&D",
    network="ECA&D",
    terms={"credit": "ECA&D (Klein Tank et al. 2002)"},
    elements={
        "TN": Element("daily minimum air temperature", "degC", 10),
        "TX": Element("daily maximum air temperature", "degC", 10),
        "TG": Element("daily mean air temperature", "degC", 10),
        "RR": Element("daily precipitation", "mm", 10),
        "PP": Element("daily mean sea level pressure", "hPa", 10),
        "FG": Element("daily mean wind speed", "m s-1", 10),
        "FX": Element("daily maximum wind gust", "m s-1", 10),
        "SS": Element("daily sunshine duration", "h", 10),
        "SD": Element("snow depth", "cm"),
        "HU": Element("daily mean relative humidity", "%"),
        "QQ": Element("daily mean global radiation", "W m-2"),
        "DD": Element("wind direction", "degree"),
        "CC": Element("daily mean cloud cover in oktas"),
    },
    short_names={"tmin": ["TN"], "tmax": ["TX"], "tmean": ["TG"], "precip": ["RR"]},
)
_LEGEND = re.compile(r"Q_\w\w\s*: quality code for", re.IGNORECASE)
_STATION = re.compile(r"series (?:\(SOUID:[ \d]+\) )?of (?:station )?(.{1,200}?)\(STAID: *(\d+)\)")
_ANGLE = r" *([+-])(\d+):(\d\d):(\d\d) *"
_LISTED = re.compile(rf"^ *(\d+),(.{{1,80}}),[A-Z ]+,{_ANGLE},{_ANGLE},(.*)$", re.MULTILINE)


def recognises(head: str) -> bool:
    """Return whether the text has ECA&D's legend or header."""
    return bool(_LEGEND.search(head) or find_header(head, _is_distinctive_header))


def read(text: str, options: ReadOptions) -> list[Record]:
    """Return a series for each station. Any quality code but 0 flags its value."""
    table = products.table_of(text, _PRODUCT.is_header, "ECA&D").rename(columns=str.upper)
    names = [name for name in table.columns if name in _PRODUCT.elements]
    name = _PRODUCT.choose(names, options)
    flagged = None
    if (quality := table.get(f"Q_{name}")) is not None:
        codes = parse_numbers(quality)
        unknown = ~np.isin(codes, (0, 1, 9)) & ~np.isnan(parse_numbers(table[name]))
        complaint = "is not a quality code (0, 1 or 9). Download the file again"
        refuse(quality, unknown, complaint)
        flagged = codes != 0
    rows = Rows(
        table[name], parse_dates(table["DATE"], options.date_format), table.get("STAID"), flagged
    )
    named = _STATION.findall(text[:5000])
    known = [Station("ECA&D", products.station_id(n), title.strip()) for title, n in named]
    return _PRODUCT.records(name, names, rows, options, known)


def stations(text: str) -> list[Station]:
    """Return the stations in the stations.txt of a download."""
    return [
        Station(
            "ECA&D",
            products.station_id(row[0]),
            row[1].strip(),
            _degrees(*row[2:6]),
            _degrees(*row[6:10]),
            products.number(row[10]),
        )
        for row in _LISTED.findall(text)
    ]


def _degrees(sign: str, degrees: str, minutes: str, seconds: str) -> float:
    """Convert degrees, minutes and seconds to decimal degrees."""
    size = round(int(degrees) + int(minutes) / 60 + int(seconds) / 3600, 5)
    return -size if sign == "-" else size


def _is_distinctive_header(names: Sequence[str]) -> bool:
    """Return whether only ECA&D writes this header. TN alone could be in any unit."""
    return _PRODUCT.is_header(names) and (
        "souid" in names or any(f"q_{name}" in names for name in names)
    )
