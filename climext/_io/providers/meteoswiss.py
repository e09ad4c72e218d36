"""MeteoSwiss's station files, in the older layout and the current one.

station/location;date;tre200dn;...               "-" for missing, dates like 18640101
station_abbr;reference_timestamp;tre200dn;...    blank for missing, dates like 01.01.1864 00:00
"""

from collections.abc import Sequence

from climext._core.time.hourly import AT_END, STAMPS, STAMPS_OFFSET
from climext._io.providers import products
from climext._io.providers.products import Element, Product, Rows
from climext._io.records import ReadOptions, Record
from climext._io.tables.dates import is_daily, parse_dates
from climext._io.tables.rows import find_header

_STATION_COLUMNS = ("station/location", "station_abbr")
_DATE_COLUMNS = ("date", "reference_timestamp")
# The files state no units. These are from MeteoSwiss's parameter lists; other columns get none.
_PARAMETERS = {
    "gre000d0": Element("daily mean global radiation", "W m-2"),
    "hto000d0": Element("snow depth at 06 UTC", "cm"),
    "nto000d0": Element("daily mean cloud cover", "%"),
    "prestad0": Element("daily mean pressure at station level", "hPa"),
    "rre150d0": Element("daily precipitation, 06 UTC to 06 UTC of the next day", "mm"),
    "rre150h0": Element("hourly precipitation", "mm"),
    "tre200h0": Element("hourly mean air temperature", "degC"),
    "sre000d0": Element("daily sunshine duration", "min"),
    "tre200d0": Element("daily mean air temperature", "degC"),
    "tre200dn": Element("daily minimum air temperature", "degC"),
    "tre200dx": Element("daily maximum air temperature", "degC"),
    "ure200d0": Element("daily mean relative humidity", "%"),
    "ths200d0": Element("homogenised daily mean air temperature", "degC"),
    "ths200dn": Element("homogenised daily minimum air temperature", "degC"),
    "ths200dx": Element("homogenised daily maximum air temperature", "degC"),
    "rhs150d0": Element("homogenised daily precipitation, 06 UTC to 06 UTC of the next day", "mm"),
    "th9120dv": Element("deviation of the daily mean from the 1991–2020 normal"),
    "th91dndv": Element("deviation of the daily minimum from the 1991–2020 normal"),
    "th91dxdv": Element("deviation of the daily maximum from the 1991–2020 normal"),
}
_PRODUCT = Product(
    name="MeteoSwiss",
    network="MeteoSwiss",
    terms={"credit": "MeteoSwiss", "license": "CC BY 4.0"},
    elements=_PARAMETERS,
    short_names={
        "tmin": ["tre200dn", "ths200dn"],
        "tmax": ["tre200dx", "ths200dx"],
        "tmean": ["tre200d0", "ths200d0"],
        "precip": ["rre150d0", "rhs150d0"],
    },
)


def recognises(head: str) -> bool:
    """Return whether the text has one of MeteoSwiss's headers."""
    return find_header(head, _is_header) is not None


def read(text: str, options: ReadOptions) -> list[Record]:
    """Return a series for each station."""
    table = products.table_of(text, _is_header, "MeteoSwiss")
    names = [name for name in table.columns if name not in _STATION_COLUMNS + _DATE_COLUMNS]
    name = _PRODUCT.choose(names, options)
    time = parse_dates(
        next(table[date] for date in _DATE_COLUMNS if date in table), options.date_format
    )
    stations = next((table[column] for column in _STATION_COLUMNS if column in table), None)
    records = _PRODUCT.records(name, names, Rows(table[name], time, stations), options)
    for record in records:
        if not is_daily(record.data["time"].to_numpy()):  # hours are in UTC, stamped at their end
            record.data.attrs |= {STAMPS: AT_END, STAMPS_OFFSET: 0.0}
    return records


def _is_header(names: Sequence[str]) -> bool:
    """Return whether there are dates and a name that only MeteoSwiss uses. Users delete others."""
    has_dates = any(name in _DATE_COLUMNS for name in names)
    return has_dates and any(name in _STATION_COLUMNS or name in _PARAMETERS for name in names)
