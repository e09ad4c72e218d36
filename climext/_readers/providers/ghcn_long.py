"""GHCN-Daily's CSV with a row for each element of each day, with or without this header:

ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME
"""

import re
from collections.abc import Sequence

from climext._readers.dates import parse_dates
from climext._readers.parts import Part, Request
from climext._readers.providers import common
from climext._readers.providers.ghcn import PRODUCT, STATION_ID
from climext._readers.table import Header, find_header, read_table, refuse

_COLUMNS = ["id", "date", "element", "data_value", "m_flag", "q_flag", "s_flag", "obs_time"]
_ELEMENT = r"[A-Z][A-Z0-9*]{3}"
_ROW = re.compile(
    rf'^[ "]*{STATION_ID}[ "]*([,;\t])[ "]*[\d./-]{{8,10}}[ "]*\1[ "]*{_ELEMENT}[ "]*\1',
    re.MULTILINE,
)


def recognises(head: str) -> bool:
    return bool(_ROW.search(head) or find_header(head, _is_header))


def read(text: str, request: Request) -> list[Part]:
    table = read_table(text, find_header(text, _is_header) or _implied_header(text))
    cells = table["element"]
    known = {cell: cell.upper() for cell in cells.unique() if re.fullmatch(_ELEMENT, cell.upper())}
    elements = cells.map(known)
    refuse(cells, elements.isna(), "is no element of GHCN-Daily, such as TMIN. Correct it")
    names = list(elements.unique())
    name = PRODUCT.choose(names, request)
    table = table[elements == name]
    flagged = (table["q_flag"] != "").to_numpy() if "q_flag" in table else None
    time = parse_dates(table["date"], request.date_format)
    rows = common.Rows(table["data_value"], time, table.get("id"), flagged)
    return PRODUCT.parts(name, names, rows, request)


def _implied_header(text: str) -> Header:
    first = _ROW.search(text)
    assert first is not None  # the text was recognised
    above = text[: first.start()].split("\n")[:-1]
    # A title is passed over. A damaged row is not, and then raises.
    damaged = (n for n, line in enumerate(above) if re.match(rf'[ "]*{STATION_ID}\b', line))
    return Header(next(damaged, len(above)), first[1], _COLUMNS)


def _is_header(names: Sequence[str]) -> bool:
    return {"date", "element", "data_value"} <= set(names)
