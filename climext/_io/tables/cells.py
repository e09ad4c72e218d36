"""Tell what a cell looks like, and parse a column of numbers."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from climext._core.errors import InputError
from climext._io.files import excerpt
from climext._kernels.jit import Floats

# English, German, French, Italian and Spanish. strptime knows only the machine's own language.
_MONTH_NAMES = (
    "january januar jänner janvier gennaio enero",
    "february februar février febbraio febrero",
    "march märz mrz mars marzo",
    "april avril aprile abril",
    "may mai maggio mayo",
    "june juni juin giugno junio",
    "july juli juillet luglio julio",
    "august août agosto",
    "september septembre settembre septiembre",
    "october oktober octobre ottobre octubre",
    "november novembre noviembre",
    "december dezember décembre dicembre diciembre",
)
MONTHS = {
    short: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for short in (name, name[:4], name[:3])
    if short != "jui"  # juin or juillet
}
MONTH, GAP = "|".join(sorted(MONTHS, key=len, reverse=True)), r"[-/., ]{0,3}"
WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
TIME_OF_DAY = r"\d\d?:\d\d(?::\d\d(?:\.\d{1,9})?)?(?: ?[AaPp][Mm])?"
CLOCK = rf"(?<=\d)(?:[Tt]|,? +)({TIME_OF_DAY}) ?([Zz]|UTC|GMT|([+-]\d\d):?(\d\d)?)?$"
_YYYYMMDD = r"[12]\d{3}(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
# Wider than what is read: a two-digit year must be refused as a date, not passed over as text.
DATE_SHAPE = (
    rf"(?:\d{{1,4}}(?:-\d\d?-|/\d\d?/|\.\d\d?\.)\d{{1,4}}"
    rf"|[12]\d{{3}}[-/](?:\d\d?|[12]\d{{3}})|\d\d?/[12]\d{{3}}"
    rf"|{_YYYYMMDD}(?:\.0|[0-2]\d(?:[0-5]\d)?)?"
    rf"|(?i:{WEEKDAY}(?:\d{{1,4}}(?:st|nd|rd|th)?{GAP}(?:{MONTH})"
    rf"|(?:{MONTH}){GAP}\d\d?(?:st|nd|rd|th)?\b){GAP}\d{{2,4}}))(?:{CLOCK[:-1]})?"
)
MINUS_SIGNS = "-−–—‐‑"  # the hyphen is first, so that this can open a set in a pattern

_BLANK = re.compile(r"-{0,3}|#?n/?a|nan|null|\*{2,}", re.IGNORECASE)
_TO_HYPHEN = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-"))
# A point or comma marks thousands beyond doubt only where the other one follows as decimal mark.
_THOUSANDS = re.compile(r"(?<=\d)(?:['’ \xa0\u202f](?=\d{3}(?!\d))|,(?=\d{3}\.)|\.(?=\d{3},))")
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?0?[0-9]{1,2})?")
_DATE = re.compile(DATE_SHAPE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Kind(Enum):
    """What a cell looks like."""

    BLANK, DATE, CLOCK, NUMBER, TEXT = range(5)


DATA = frozenset({Kind.DATE, Kind.CLOCK, Kind.NUMBER})


@functools.lru_cache(2**12)
def kind_of(cell: str) -> Kind:
    """Return what one cell looks like."""
    if _BLANK.fullmatch(plain := _plain(cell)):
        return Kind.BLANK
    if _DATE.fullmatch(cell):
        return Kind.DATE
    if re.fullmatch(TIME_OF_DAY, cell):
        return Kind.CLOCK
    return Kind.NUMBER if _NUMBER.fullmatch(plain) else Kind.TEXT


def refuse(cells: pd.Series[str], is_faulty: Any, complaint: str) -> None:
    """Raise an error that quotes the first faulty cell and its line, if there is one."""
    for at in np.flatnonzero(is_faulty)[:1]:
        place = f"line {cells.index[at]}, column {excerpt(str(cells.name))}"
        raise InputError(f"{place}: {excerpt(cells.iloc[at])} " + complaint + ".")


def parse_numbers(
    cells: pd.Series[str],
    marks: Mapping[str, float] = {},
    advice: str = "",
    has_commas: bool = False,
) -> Floats:
    """Parse numbers with a decimal point or comma. Blanks are NaN, and `marks` have their values.

    `has_commas` says that other columns have decimal commas, so that a point is suspect.
    """
    which, distinct = pd.factorize(cells.to_numpy())  # a few hundred in a century of tenths
    plain = ["" if cell in marks else _plain(cell) for cell in distinct]
    plain = ["" if _BLANK.fullmatch(cell) else cell for cell in plain]

    def refuse_any(is_faulty: Any, complaint: str) -> None:
        refuse(cells, np.array(is_faulty, bool)[which], complaint)

    unsaved = (
        "is a formula without a result. Open the workbook in a spreadsheet program and save it"
    )
    refuse_any([cell.startswith("=") for cell in plain], unsaved)
    is_number = [not cell or _NUMBER.fullmatch(cell) is not None for cell in plain]
    refuse_any(np.logical_not(is_number), "is not a number. Correct it" + advice)

    has_comma, has_point = (np.array([mark in cell for cell in plain], bool) for mark in ",.")
    rarer = min(has_comma, has_point, key=np.count_nonzero)
    refuse_any(rarer, "has another decimal mark than the rest. Use one throughout")
    marked = [cell for cell in plain if "," in cell or "." in cell]
    if marked and all(map(_MAYBE_THOUSANDS.fullmatch, marked)):
        either = "may mark decimals or thousands. "
        refuse_any(has_comma, either + "Use a point for decimals only")
        follows_hundreds = any(re.fullmatch(r"\d{3}", cell) for cell in plain)  # 998, 1.004
        if has_commas or (follows_hundreds and all(len(cell) == 5 for cell in marked)):
            refuse_any(has_point, either + "Remove the point, or write a fourth decimal")

    numbers = [
        float(cell.replace(",", ".")) if cell else marks.get(given, math.nan)
        for cell, given in zip(plain, distinct, strict=True)
    ]
    refuse_any(np.isinf(numbers), "is too large a number. Correct it")
    return np.asarray(np.array(numbers, float)[which])


def _plain(cell: str) -> str:
    """Return a cell with a hyphen as its minus sign, and without marks for thousands."""
    return _THOUSANDS.sub("", cell.translate(_TO_HYPHEN))
