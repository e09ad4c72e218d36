"""The standard meteorological data of NOAA's National Data Buoy Center.

#YY  MM DD hh mm WDIR WSPD GST  WVHT ...      each column has its own nines for missing,
#yr  mo dy hr mn degT m/s  m/s     m ...      and the latest data have MM
"""

import re
from dataclasses import replace

import pandas as pd

from climext._io.providers.products import Element, Product, Rows
from climext._io.records import ReadOptions, Record
from climext._io.tables.dates import parse_dates
from climext._io.tables.rows import Header, read_table

_ELEMENTS = {
    "WDIR": Element("wind direction", "degree", codes=(999,)),
    "WSPD": Element("wind speed", "m s-1", codes=(99,)),
    "GST": Element("wind gust", "m s-1", codes=(99,)),
    "WVHT": Element("significant wave height", "m", codes=(99,)),
    "DPD": Element("dominant wave period", "s", codes=(99,)),
    "APD": Element("mean wave period", "s", codes=(99,)),
    "MWD": Element("wave direction", "degree", codes=(999,)),
    "PRES": Element("sea level pressure", "hPa", codes=(9999,)),
    "ATMP": Element("air temperature", "degC", codes=(99, 999)),
    "WTMP": Element("sea surface temperature", "degC", codes=(99, 999)),
    "DEWP": Element("dew point", "degC", codes=(99, 999)),
    "VIS": Element("visibility", "nautical_mile", codes=(99,)),
    "PTDY": Element("pressure tendency", "hPa", codes=(99,)),
    "TIDE": Element("water level", "ft", codes=(99,)),
}
_PRODUCT = Product(
    name="NDBC",
    network="NDBC",
    terms={"credit": "NOAA National Data Buoy Center"},
    elements=_ELEMENTS,
    short_names={},
)
_OLDER_NAMES = {"WD": "WDIR", "BAR": "PRES"}
_HEADER = re.compile(
    r'^[#" ]*YY(?:YY)?"?([ ,;\t])[ "]*MM\W+DD\W+hh\W.*\b(?:WSPD|WVHT|[AW]TMP)\b.*$', re.M
)


def recognises(head: str) -> bool:
    """Return whether the text has NDBC's header."""
    return _HEADER.search(head[:5000]) is not None


def read(text: str, options: ReadOptions) -> list[Record]:
    """Return the buoy's series, oldest first."""
    found = _HEADER.search(text)
    assert found is not None  # the text was recognised
    delimiter, header_line = found[1], text.count("\n", 0, found.start()) + 1
    lines = [line.strip(" ") for line in text.split("\n")]
    if delimiter == " ":
        lines, delimiter = ["\t".join(line.split()) for line in lines], "\t"
    names = [_OLDER_NAMES.get(name, name) for name in re.findall(r"\w+", lines[header_line - 1])]
    wanted = (options.variable or "").upper()
    options = replace(options, variable=_OLDER_NAMES.get(wanted, options.variable))
    lines = ["" if re.match(r'"?(#|YY)', line) else line for line in lines]
    table = read_table(lines, Header(header_line, delimiter, names))
    offered = [name for name in names[4:] if name != "mm"]
    name = _PRODUCT.choose(offered, options)
    year = table[names[0]].map(lambda cell: "19" + cell if len(cell) == 2 else cell)
    minute = table.get("mm", pd.Series("00", table.index)).str.zfill(2)
    stamps = year + "-" + table["MM"] + "-" + table["DD"] + " " + table["hh"] + ":" + minute
    time = parse_dates(stamps.rename("YY"))
    options = replace(options, missing=(*options.missing, "MM"))
    (record,) = _PRODUCT.records(name, offered, Rows(table[name], time), options)
    return [replace(record, data=record.data.sortby("time"))]  # the latest data come newest first
