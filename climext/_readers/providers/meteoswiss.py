"""MeteoSwiss's station files, in the older layout and the current one.

station/location;date;tre200dn;...               "-" for missing, dates like 18640101
station_abbr;reference_timestamp;tre200dn;...    blank for missing, dates like 01.01.1864 00:00
"""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from climext._errors import InputError
from climext._readers.cells import parse_dates, parse_numbers
from climext._readers.table import find_header, read_table
from climext._readers.text import excerpt
from climext._readers.variables import choose_variable

NAME = "MeteoSwiss station files"

_TERMS = {"credit": "MeteoSwiss", "license": "CC BY 4.0"}
_STATION_COLUMNS = ("station/location", "station_abbr")
_DATE_COLUMNS = ("date", "reference_timestamp")
# The files state no units. These are from MeteoSwiss's parameter lists; other columns get none.
_PARAMETERS = {
    "gre000d0": ("daily mean global radiation", "W m-2"),
    "hto000d0": ("snow depth at 06 UTC", "cm"),
    "nto000d0": ("daily mean cloud cover", "%"),
    "prestad0": ("daily mean pressure at station level", "hPa"),
    "rre150d0": ("daily precipitation, 06 UTC to 06 UTC of the next day", "mm"),
    "sre000d0": ("daily sunshine duration", "min"),
    "tre200d0": ("daily mean air temperature", "degC"),
    "tre200dn": ("daily minimum air temperature", "degC"),
    "tre200dx": ("daily maximum air temperature", "degC"),
    "ure200d0": ("daily mean relative humidity", "%"),
    "ths200d0": ("homogenised daily mean air temperature", "degC"),
    "ths200dn": ("homogenised daily minimum air temperature", "degC"),
    "ths200dx": ("homogenised daily maximum air temperature", "degC"),
    "th9120dv": ("deviation of the daily mean from the 1991–2020 normal", None),
    "th91dndv": ("deviation of the daily minimum from the 1991–2020 normal", None),
    "th91dxdv": ("deviation of the daily maximum from the 1991–2020 normal", None),
}


def recognises(head: str) -> bool:
    return find_header(head, _is_header) is not None


def read(text: str, variable: str | None) -> xr.DataArray:
    header = find_header(text, _is_header)
    assert header is not None  # the text was recognised
    table = read_table(text, header)
    labels = _STATION_COLUMNS + _DATE_COLUMNS
    name = choose_variable([name for name in table.columns if name not in labels], variable)
    time = parse_dates(next(table[date] for date in _DATE_COLUMNS if date in table))
    attrs = _describe(name) | _station(table) | _TERMS
    return xr.DataArray(parse_numbers(table[name]), {"time": time}, "time", name, attrs)


def _is_header(names: Sequence[str]) -> bool:
    """Dates, and a name that only MeteoSwiss uses. People delete the other columns."""
    has_dates = any(name in _DATE_COLUMNS for name in names)
    return has_dates and any(name in _STATION_COLUMNS or name in _PARAMETERS for name in names)


def _describe(name: str) -> dict[str, str]:
    long_name, units = _PARAMETERS.get(name, (name, None))
    return {"long_name": long_name} | ({"units": units} if units else {})


def _station(table: pd.DataFrame) -> dict[str, str]:
    cells = next((table[name] for name in _STATION_COLUMNS if name in table), pd.Series())
    stations = cells[cells != ""].drop_duplicates()
    if len(stations) > 1:
        raise InputError(
            f"line {stations.index[1]} is for the station {excerpt(stations.iloc[1])}, and earlier "
            f"lines for {excerpt(stations.iloc[0])}. Keep one station in a file."
        )
    return {"station": stations.iloc[0]} if len(stations) else {}
