"""The standard meteorological data of NOAA's National Data Buoy Center.

#YY  MM DD hh mm WDIR WSPD GST  WVHT ...      each column has its own nines for missing,
#yr  mo dy hr mn degT m/s  m/s     m ...      and the latest data have MM
"""

import re
from dataclasses import replace

import pandas as pd

from climext._io.providers.products import Product, Quantity, Rows
from climext._io.records import ReadOptions, Record
from climext._io.tables.dates import parse_dates
from climext._io.tables.rows import Header, read_table

_QUANTITIES = {
    "WDIR": Quantity("wind direction", "degree", codes=(999,)),
    "WSPD": Quantity("wind speed", "m s-1", codes=(99,)),
    "GST": Quantity("wind gust", "m s-1", codes=(99,)),
    "WVHT": Quantity("significant wave height", "m", codes=(99,)),
    "DPD": Quantity("dominant wave period", "s", codes=(99,)),
    "APD": Quantity("mean wave period", "s", codes=(99,)),
    "MWD": Quantity("wave direction", "degree", codes=(999,)),
    "PRES": Quantity("sea level pressure", "hPa", codes=(9999,)),
    "ATMP": Quantity("air temperature", "degC", codes=(99, 999)),
    "WTMP": Quantity("sea surface temperature", "degC", codes=(99, 999)),
    "DEWP": Quantity("dew point", "degC", codes=(99, 999)),
    "VIS": Quantity("visibility", "nautical_mile", codes=(99,)),
    "PTDY": Quantity("pressure tendency", "hPa", codes=(99,)),
    "TIDE": Quantity("water level", "ft", codes=(99,)),
}
_PRODUCT = Product(
    name="NDBC",
    network="NDBC",
    terms={"credit": "NOAA National Data Buoy Center"},
    quantities=_QUANTITIES,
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
    stamps = (
        year + "-" + table["MM"] + "-" + table["DD"] + " " + table["hh"] + ":" + minute
    ).rename("YY")
    options = replace(options, missing=(*options.missing, "MM"))
    (record,) = _PRODUCT.records(name, offered, Rows(table[name], parse_dates(stamps)), options)
    return [replace(record, data=record.data.sortby("time"))]  # the latest data come newest first
