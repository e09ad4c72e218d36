"""GHCN-Daily's fixed-width .dly files: a line for each element of each month.

Station (11 characters), year (4), month (2), element (4); then for 31 days a value (5), and one
character each for the measurement, quality and source flags. -9999 for missing.
"""

import re

import numpy as np
import pandas as pd

from climext._errors import InputError
from climext._readers.parts import Part, Request
from climext._readers.providers.common import Rows
from climext._readers.providers.ghcn import PRODUCT, STATION_ID

_START, _WIDTH = 21, 269
_LABEL = rf"{STATION_ID}\d{{4}}(?:0[1-9]|1[0-2])[A-Z][A-Z0-9*]{{3}}"
_MARK = re.compile(rf'^[ "]*{_LABEL}\s*-?\d', re.MULTILINE | re.ASCII)
_VALUE = r"(?: {4}| {3}[-\d]| {2}[-\d]\d| [-\d]\d\d|[-\d]\d{3})\d"
_LINE = re.compile(rf"{_LABEL}(?:{_VALUE}[ -~]{{3}}){{31}}", re.ASCII)


def recognises(head: str) -> bool:
    return _MARK.search(head) is not None


def read(text: str, request: Request) -> list[Part]:
    lines = _lines(text)
    names = list(dict.fromkeys(line[17:_START] for line in lines.values()))
    name = PRODUCT.choose(names, request)
    own = {number: line for number, line in lines.items() if line[17:_START] == name}
    return PRODUCT.parts(name, names, _days(own, name), request)


def _lines(text: str) -> dict[int, str]:
    # Editors trim the blank flags at the end of a line.
    numbered = enumerate(text.replace("−", "-").split("\n"), 1)
    lines = {n: line.strip().ljust(_WIDTH) for n, line in numbered if line.strip()}
    lines = {n: line for n, line in lines.items() if not line.startswith("#")}
    for number, line in lines.items():
        if not _LINE.fullmatch(line):
            raise InputError(
                f"line {number} is not a month of GHCN-Daily's {_WIDTH} characters. "
                "The file is truncated or was edited: download it again."
            )
    return lines


def _days(lines: dict[int, str], name: str) -> Rows:
    months = np.array([f"{line[11:15]}-{line[15:17]}" for line in lines.values()], "datetime64[M]")
    days = months.astype("datetime64[D]")[:, None] + np.arange(31)
    exists = days.astype("datetime64[M]") == months[:, None]  # every month is padded to 31 days
    layout = [("value", "S5"), ("measurement", "S1"), ("quality", "S1"), ("source", "S1")]
    packed = "".join(line[_START:] for line in lines.values()).encode()
    cells = np.frombuffer(packed, layout)[exists.ravel()]
    stations = np.array([line[:11] for line in lines.values()], object).repeat(exists.sum(axis=1))
    values = np.char.strip(cells["value"]).astype(str)
    return Rows(  # without line numbers, since every line has been checked
        pd.Series(values, name=name, dtype=object),
        days[exists].astype("datetime64[s]"),
        pd.Series(stations, dtype=object),
        cells["quality"] != b" ",
    )
