"""Classify the cells of a table, and parse its numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import Enum

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from climext._core.errors import Option
from climext._io.tables.dates import DATE_SHAPE, TIME_OF_DAY
from climext._io.tables.delimited import MINUS_SIGNS, refuse

_STARS = ["*" * n for n in range(2, 9)]
_BLANKS = ["", "-", "--", "---", "na", "n/a", "#n/a", "nan", "null", *_STARS]
_TO_HYPHEN = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-"))
# A point or comma marks thousands beyond doubt only where the other one follows as decimal mark.
_THOUSANDS_MARK = r"(?<=\d)(?:['’ \xa0\u202f](?=\d{3}(?!\d))|,(?=\d{3}\.)|\.(?=\d{3},))"
_NUMBER = r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?0?[0-9]{1,2})?"
_POINTED_THOUSANDS = r"[+-]?[1-9]\d{0,2}\.\d{3}"
_EITHER_MARK = "may mark decimals or thousands"
_DATE = re.compile(DATE_SHAPE)


class Kind(Enum):
    """What a cell looks like."""

    BLANK = "blank"
    DATE = "date"
    CLOCK = "clock"
    NUMBER = "number"
    TEXT = "text"


def kind_of(cell: str) -> Kind:
    """Return what one cell looks like. This finds a layout, but is too slow for whole columns."""
    plain = cell.translate(_TO_HYPHEN)
    if plain.lower() in _BLANKS:
        return Kind.BLANK
    if _DATE.fullmatch(cell):
        return Kind.DATE
    if re.fullmatch(TIME_OF_DAY, cell):
        return Kind.CLOCK
    return Kind.NUMBER if re.fullmatch(_NUMBER, re.sub(_THOUSANDS_MARK, "", plain)) else Kind.TEXT


def parse_numbers(cells: pd.Series[str], marks: Sequence[str] | None = None) -> NDArray[np.float64]:
    """Parse numbers with a decimal point or comma. Blanks and the user's `marks` become NaN."""
    distinct = cells.drop_duplicates()  # a few hundred in a century of tenths
    plain = distinct.str.translate(_TO_HYPHEN).str.replace(_THOUSANDS_MARK, "", regex=True)
    words = [mark for mark in marks or () if kind_of(mark) is not Kind.NUMBER]
    filled = plain[~plain.str.lower().isin(_BLANKS) & ~distinct.isin(words)]
    refuse(
        cells,
        filled.str.startswith("="),
        "is a formula without a result. Open the workbook in a spreadsheet program and save it",
    )
    complaint = "is not a number. Correct it"
    if marks is not None:  # the column holds values, to which the option applies
        complaint += ", or if it marks a missing value, give it as " + Option("missing")
    refuse(cells, ~filled.str.fullmatch(_NUMBER), complaint)
    _check_commas(filled)
    numbers = filled.str.replace(",", ".").astype("float64")
    refuse(cells, numbers.abs() == np.inf, "is too large a number. Correct it")
    return np.array(cells.map(numbers.set_axis(distinct.loc[numbers.index])), dtype=np.float64)


def check_points(cells: pd.Series[str], *, among_decimal_commas: bool) -> None:
    """Refuse 1.004 where every point might mark thousands, and something suggests that it does."""
    distinct = cells.drop_duplicates()
    has_point = distinct.str.contains(".", regex=False)
    if not distinct[has_point].str.fullmatch(_POINTED_THOUSANDS).all():
        return
    small = distinct[has_point].str.fullmatch(r"[+-]?\d\.\d{3}").all()
    if among_decimal_commas or (small and distinct.str.fullmatch(r"\d{3}").any()):  # 998, 1.004
        refuse(cells, has_point, f"{_EITHER_MARK}. Remove the point, or write a fourth decimal")


def _check_commas(numbers: pd.Series[str]) -> None:
    """Raise if decimal points and commas are mixed, or every comma might mark thousands."""
    has_comma, has_point = (numbers.str.contains(mark, regex=False) for mark in ",.")
    if has_comma.any() and has_point.any():
        rarer = has_comma if has_comma.sum() <= has_point.sum() else has_point
        refuse(numbers, rarer, "has another decimal mark than the rest. Use one throughout")
    if numbers[has_comma].str.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}").all():
        refuse(numbers, has_comma, f"{_EITHER_MARK}. Use a point for decimals only")
