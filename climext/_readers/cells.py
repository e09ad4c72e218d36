"""Columns of text, indexed by line number, to numbers and dates."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from climext._errors import InputError
from climext._readers.text import excerpt

_BLANKS = ("", "-", "na", "n/a", "#n/a", "nan", "null")
_MINUS_SIGNS = str.maketrans("−–—", "---")
# A point or comma marks thousands beyond doubt only where the other one follows as decimal mark.
_THOUSANDS_MARK = r"(?<=\d)(?:['’ \xa0\u202f](?=\d{3}(?!\d))|,(?=\d{3}\.)|\.(?=\d{3},))"
_NUMBER = r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]{1,2})?"

_CLOCK = r"[ T]+(\d{1,2}:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?)Z?$"
# The shape is checked first because strptime would take 2020111 for a date.
_DATE_FORMATS = {
    r"\d{8}": "%Y%m%d",
    r"\d\d?\.\d\d?\.\d{4}": "%d.%m.%Y",
    r"\d{8}\.0": "%Y%m%d.0",  # the column went through floats
    r"\d{4}-\d\d?-\d\d?": "%Y-%m-%d",
    r"\d{4}/\d\d?/\d\d?": "%Y/%m/%d",
    r"\d\d? [A-Za-z]{3} \d{4}": "%d %b %Y",
    r"\d\d?-[A-Za-z]{3}-\d{4}": "%d-%b-%Y",
}
_EITHER_ORDER = r"\d\d?[/-]\d\d?[/-]\d{4}"


def parse_numbers(cells: pd.Series[str]) -> NDArray[np.float64]:
    """Numbers with a decimal point or comma; NaN for blanks."""
    distinct = cells.drop_duplicates()  # a few hundred in a century of tenths
    plain = distinct.str.translate(_MINUS_SIGNS).str.replace(_THOUSANDS_MARK, "", regex=True)
    filled = plain[~plain.str.lower().isin(_BLANKS)]
    _refuse(
        cells,
        ~filled.str.fullmatch(_NUMBER),
        "is not a number. Correct it, or leave the cell empty if the value is missing",
    )
    _check_commas(filled)
    numbers = filled.str.replace(",", ".").astype("float64")
    return np.array(cells.map(numbers.set_axis(distinct.loc[numbers.index])), dtype=np.float64)


def parse_dates(cells: pd.Series[str]) -> NDArray[np.datetime64]:
    """Dates, with or without a time of day.

    Forms may mix, since a spreadsheet rewrites the dates from 1900 on and leaves the earlier ones.
    """
    stamps = _days(cells.str.replace(_CLOCK, "", regex=True)) + _times_of_day(cells)
    _refuse(
        cells,
        pd.Series(stamps, index=cells.index).isna(),
        "is not a date. Write it like 1950-12-31, 31.12.1950 or 19501231, with the year in full",
    )
    return stamps


def _check_commas(numbers: pd.Series[str]) -> None:
    has_comma, has_point = (numbers.str.contains(mark, regex=False) for mark in ",.")
    if has_comma.any() and has_point.any():
        rarer = has_comma if has_comma.sum() <= has_point.sum() else has_point
        _refuse(numbers, rarer, "has another decimal mark than the rest. Use one throughout")
    if numbers[has_comma].str.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}").all():
        _refuse(numbers, has_comma, "may mark decimals or thousands. Use a point for decimals only")


def _days(dates: pd.Series[str]) -> NDArray[np.datetime64]:
    days = np.full(len(dates), "NaT", dtype="datetime64[s]")
    for shape, date_format in _DATE_FORMATS.items():
        fits = _unread_of_shape(dates, days, shape)
        days[fits] = _to_datetime(dates.iloc[fits], date_format)
    fits = _unread_of_shape(dates, days, _EITHER_ORDER)
    days[fits] = _settle_day_and_month(dates.iloc[fits])
    return days


def _unread_of_shape(
    dates: pd.Series[str], days: NDArray[np.datetime64], shape: str
) -> NDArray[np.intp]:
    unread = np.flatnonzero(np.isnat(days))
    return unread[dates.iloc[unread].str.fullmatch(shape).to_numpy(dtype=bool)]


def _settle_day_and_month(dates: pd.Series[str]) -> NDArray[np.datetime64]:
    """Read 01/02/1950 in the order that the rest of the column allows."""
    slashed = dates.str.replace("-", "/")
    day_first, month_first = _to_datetime(slashed, "%d/%m/%Y"), _to_datetime(slashed, "%m/%d/%Y")
    lead = np.isnat(month_first).sum() - np.isnat(day_first).sum()
    if lead == 0:
        _refuse(
            dates,
            pd.Series(~np.isnat(day_first) & (day_first != month_first), index=dates.index),
            "may have the day or the month first. Save the dates like 1950-12-31",
        )
    return day_first if lead >= 0 else month_first


def _times_of_day(cells: pd.Series[str]) -> NDArray[np.timedelta64]:
    clocks = cells.str.extract(_CLOCK, expand=False).fillna("00:00")
    which, distinct = pd.factorize(clocks)  # a daily record has one
    stamps = _to_datetime("1970-01-01 " + pd.Series(distinct, dtype=object), "mixed")
    return (stamps - np.datetime64("1970-01-01"))[which]


def _to_datetime(dates: pd.Series[str], date_format: str) -> NDArray[np.datetime64]:
    stamps = pd.to_datetime(dates, format=date_format, errors="coerce")
    return stamps.to_numpy(dtype="datetime64[s]")


def _refuse(cells: pd.Series[str], faulty: pd.Series[bool], complaint: str) -> None:
    """Raise on the first faulty cell, if there is one."""
    lines = faulty.index[faulty.to_numpy(dtype=bool)]
    if len(lines):
        raise InputError(
            f"line {lines[0]}, column {excerpt(str(cells.name))}: "
            f"{excerpt(cells.loc[lines[0]])} {complaint}."
        )
