"""Parse a column of dates in any common form, and refuse ambiguous or swapped ones."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from climext._core.errors import InputError, Option, joined, warn
from climext._io.tables.cells import CLOCK, GAP, MONTH, MONTHS, WEEKDAY, refuse
from climext._kernels.jit import Mask

Stamps = NDArray[np.datetime64]

_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_WORDED = [
    re.compile(WEEKDAY + GAP.join(parts), re.IGNORECASE)
    for parts in (
        (_DAY, f"(?P<month>{MONTH})", r"(?P<year>\d{4})"),
        (f"(?P<month>{MONTH})", _DAY + r"\b", r"(?P<year>\d{4})"),
        (r"(?P<year>\d{4})", "(?P<month>[a-z]{3})", _DAY),
    )
]
# The shape is checked first because strptime would take 2020111 for a date.
_FORMATS = {
    r"\d{4}-\d\d?-\d\d?": "%Y-%m-%d",
    r"\d{8}": "%Y%m%d",
    r"\d{8}\.0": "%Y%m%d.0",  # the column went through floats
    r"\d{4}/\d\d?/\d\d?": "%Y/%m/%d",
    r"\d{4}\.\d\d?\.\d\d?": "%Y.%m.%d",
    r"\d{10}": "%Y%m%d%H",
    r"\d{12}": "%Y%m%d%H%M",
}
# Years and months without a day: 1950-01, 195001, 01/1950, the winter 1950/51, or 1950.042.
_COARSE = re.compile(
    r"(?P<year>[12]\d{3})(?:[-/]?(?P<after>\d\d|(?<=[-/])(?:\d|\d{4}))|[.,](?P<share>\d+))?"
    r"|(?P<before>\d\d?)/(?P<year_last>\d{4})"
)
_DOTTED = r"\d\d?\.\d\d?\.\d{4}"
_EITHER_ORDER = r"\d\d?[/-]\d\d?[/-]\d{4}"
_END_OF_FEBRUARY = (
    r"\d{4}[-/.]?0?2[-/.]?(?:29|30)|(?:(?:29|30)[-/.]0?2|0?2[-/.](?:29|30))[-/.]\d{4}"
)
_END_OF_MONTH = (
    r"\d{4}[-/.]?\d\d?[-/.]?(?:29|3[01])"
    r"|(?:(?:29|3[01])[-/. ]\w+|\d\d?[-/.](?:29|3[01]))[-/. ]\d{4}"
)
OTHER_CALENDARS = "Data in other calendars, such as a model's 360 days, need NetCDF"
_HALF_A_CENTURY = np.timedelta64(50 * 365, "D")

_FEWEST_SWAPPED = 6  # fewer dates could fit either sign by chance
_SWAPPED = (
    "seems to have day and month swapped, like the other dates on days 1 to 12. A spreadsheet "
    "such as Excel does that to a CSV with the other order, and leaves days 13 to 31 as text. "
    "Read the original CSV, or import it again with the right order of day and month"
)


def parse_dates(
    cells: pd.Series[str], date_format: str | None = None, is_missing: Mask | None = None
) -> Stamps:
    """Parse dates, with or without a time of day. An impossible day is NaT if it `is_missing`.

    Forms may mix, since a spreadsheet rewrites the dates from 1900 on and leaves the earlier ones.
    """
    if date_format is None and _COARSE.fullmatch(cells.iloc[len(cells) // 2]) and are_coarse(cells):
        return _years_or_months(cells)
    has_clock = ":" in "".join(cells.tolist())
    dates = cells.str.replace(CLOCK, "", regex=True) if has_clock else cells
    days = _days(dates) if date_format is None else _days_in_format(dates, date_format)
    stamps = days + _times_of_day(cells, days) if has_clock else days
    unread = np.isnat(stamps)
    if is_missing is not None and unread.any():  # such as 29 February 1900, to fill up a month
        unread &= ~(is_missing & dates.str.fullmatch(_END_OF_MONTH).to_numpy(dtype=bool))
    if unread.any():
        complaint = _complaint(dates, dates[unread].iloc[0], date_format)
        refuse(cells, unread, complaint)
    _check_not_swapped(cells[~np.isnat(stamps)], days[~np.isnat(stamps)])
    return stamps


def are_coarse(cells: pd.Series[str]) -> bool:
    """Tell whether most cells give a year or a month, and no day."""
    return sum(bool(_COARSE.fullmatch(cell)) for cell in cells.head(99)) > len(cells.head(99)) / 2


def _years_or_months(cells: pd.Series[str]) -> Stamps:
    """Parse years or months. A winter takes the year in which it ends."""
    parts = cells.str.extract(f"^(?:{_COARSE.pattern})$")
    year = parts["year"].fillna(parts["year_last"]).astype(float)
    month = parts["after"].fillna(parts["before"]).astype(float)
    is_winter = parts["after"].notna() & (month % 100 == (year + 1) % 100)
    if is_winter.mean() > 0.5 and cells.str.contains("[-/]").any():
        refuse(cells, ~is_winter, "is not a winter such as 1950/51, as the others are. Correct it")
        year, month = year + 1, 0 * month + 1
    elif month.isna().all():  # decimal years may mark the start of their month, or its middle
        share = ("0." + parts["share"].fillna("0")).astype(float)
        month = (12 * share + 0.1) // 1 * (share.nunique() > 1) + 1
    complaint = "is not a year and a month. Write it like 1950-12, or give " + Option("date_format")
    refuse(cells, ~month.between(1, 12) | year.isna(), complaint)
    months = np.array(12 * (year - 1970) + month - 1, np.int64)
    if parts["share"].notna().any():
        is_new = cells.duplicated().to_numpy() == pd.Index(months).duplicated()
        refuse(
            cells, ~is_new, "is a share of a year, which can give only months. Write whole dates"
        )
    return months.astype("datetime64[M]").astype("datetime64[s]")


def _complaint(dates: pd.Series[str], faulty: str, date_format: str | None) -> str:
    """Return what is wrong with a date that could not be parsed, and how to fix it."""
    if re.fullmatch(_END_OF_FEBRUARY, faulty) and np.isnat(_days(pd.Series([faulty]))).all():
        return f"is not a date in the standard calendar. Correct it. {OTHER_CALENDARS}"
    if date_format is not None:
        return "is not a date in " + Option("date_format", date_format) + ". Correct one of them"
    if formats := _short_year_formats(dates, faulty):
        options = joined(" or ", [Option("date_format", form) for form in formats])
        return "is not a date with the year in full. Give " + options
    return (
        "is not a date. Write it like 1950-12-31, 31.12.1950 or 19501231, with the year in "
        "full, or give " + Option("date_format")
    )


def _short_year_formats(dates: pd.Series[str], example: str) -> list[str]:
    """Return the formats with a two-digit year that parse the whole column."""
    marks = re.fullmatch(r"\w+([-/., ]{1,2})\w+([-/., ]{1,2})\w+|\d{6}", example)
    if marks is None:
        return []
    first, second = marks.groups("")
    month = "%B" if re.search("[A-Za-z]{4}", "".join(dates.tolist())) else "%b"
    month = month if re.search("[A-Za-z]", example) else "%m"
    orders = (("%d", month, "%y"), (month, "%d", "%y"), ("%y", month, "%d"))
    formats = [f"{a}{first}{b}{second}{c}" for a, b, c in orders]
    return [form for form in formats if not np.isnat(_to_datetime(dates, form)).any()]


def _days(dates: pd.Series[str]) -> Stamps:
    """Parse dates by trying each known form in turn. Those that fit none are NaT."""
    days = np.full(len(dates), "NaT", dtype="datetime64[s]")
    for shape, date_format in _FORMATS.items():
        fits = _unread_of_shape(dates, days, shape)
        days[fits] = _to_datetime(dates.iloc[fits], date_format)
    for shape, read in ((_DOTTED, _dotted), (_EITHER_ORDER, _either_order), (".{8,40}", _worded)):
        fits = _unread_of_shape(dates, days, shape)
        days[fits] = read(dates.iloc[fits])
    return days


def _unread_of_shape(dates: pd.Series[str], days: Stamps, shape: str) -> NDArray[np.intp]:
    """Return the indices of the dates that are still NaT and match the pattern."""
    unread = np.flatnonzero(np.isnat(days))
    return unread[dates.iloc[unread].str.fullmatch(shape).to_numpy(dtype=bool)]


def _dotted(dates: pd.Series[str]) -> Stamps:
    """Parse 01.02.1950 day first, unless several rows say otherwise: one may be a slip."""
    day_first = _to_datetime(dates, "%d.%m.%Y")
    if (failures := np.isnat(day_first).sum()) < 2:
        return day_first
    month_first = _to_datetime(dates, "%m.%d.%Y")
    return month_first if np.isnat(month_first).sum() < failures else day_first


def _either_order(dates: pd.Series[str]) -> Stamps:
    """Read 01/02/1950 in the order that the rest of the column allows."""
    slashed = dates.str.replace("-", "/")
    day_first, month_first = _to_datetime(slashed, "%d/%m/%Y"), _to_datetime(slashed, "%m/%d/%Y")
    lead = np.isnat(month_first).sum() - np.isnat(day_first).sum()
    if lead == 0 and len(dates) > 12 and not np.isnat(day_first).any():
        # Monthly values keep their day, and go through all the months.
        first = pd.DatetimeIndex(day_first)
        lead = {(1, 12): 1, (12, 1): -1}.get((first.day.nunique(), first.month.nunique()), 0)
    if lead == 0 and not np.isnat(day_first).any():
        mark = "-" if "-" in "".join(dates.iloc[:1]) else "/"
        forms = [Option("date_format", f"%{a}{mark}%{b}{mark}%Y") for a, b in ("dm", "md")]
        advice = "Give " + joined(" or ", forms) + ", or save the dates like 1950-12-31"
        refuse(dates, day_first != month_first, "may have the day or the month first. " + advice)
    return day_first if lead >= 0 else month_first


def _worded(dates: pd.Series[str]) -> Stamps:
    """Parse dates with the name of the month."""
    return _to_datetime(dates.map(_worded_to_iso).astype(object), "%Y-%m-%d")


def _worded_to_iso(date: str) -> str:
    """Rewrite a date such as "31 Dec 1950" as "1950-12-31", or return ""."""
    for form in _WORDED:
        if parts := form.fullmatch(date):
            return f"{parts['year']}-{MONTHS.get(parts['month'].lower())}-{parts['day']}"
    return ""


def read_format(dates: pd.Series[str], date_format: str) -> Stamps:
    """Parse dates in the user's format. Those that do not fit are NaT."""
    if not re.search("%[Yy]", date_format):
        raise InputError(
            Option("date_format", date_format) + " has no year. Write it with strftime's codes, "
            "such as '%d/%m/%Y'."
        )
    # The time of day is read apart, whatever its form.
    day_format = re.sub(r",?[ T]%[HI]:%M[^Yydmb]*$", "", date_format)
    dates = dates.str.replace(CLOCK, "", regex=True)
    try:
        return _to_datetime(dates.mask(dates.isin(["now", "today"]), ""), day_format)
    except (ValueError, re.error):
        raise InputError(
            Option("date_format", date_format) + " cannot be used. Write it with strftime's "
            "codes, each once, such as '%d/%m/%Y'."
        ) from None


def _days_in_format(dates: pd.Series[str], date_format: str) -> Stamps:
    """Parse dates in the user's format, allowing for two-digit years and date cells."""
    days = read_format(dates, date_format)
    if "%y" in date_format and not np.isnat(days).any():
        return _in_the_last_century(dates, days)
    if not date_format.startswith("%Y"):  # a workbook's date cells, among dates kept as text
        fits = _unread_of_shape(dates, days, r"\d{4}-\d\d-\d\d")
        days[fits] = _to_datetime(dates.iloc[fits], "%Y-%m-%d")
    return days


def _in_the_last_century(dates: pd.Series[str], days: Stamps) -> Stamps:
    """Put two-digit years in the last hundred years. strptime would read 50 as 2050."""
    stamps = pd.DatetimeIndex(days)
    earlier = (stamps - pd.DateOffset(years=100)).to_numpy(dtype="datetime64[s]")
    days = np.where(stamps.year > pd.Timestamp.now().year, earlier, days)
    leaps = np.append(False, np.abs(np.diff(days)) > _HALF_A_CENTURY)
    refuse(dates, leaps, "has no clear century. Write years in full")
    first, last = np.datetime_as_string(np.array([days.min(), days.max()]), "Y")
    warn(f"The years have two digits, and were read as {first} to {last}. If not, write them out.")
    return days


def _times_of_day(cells: pd.Series[str], days: Stamps) -> NDArray[np.timedelta64]:
    """Return each cell's time since midnight, in standard time if the data are sub-daily."""
    parts = cells.str.extract(CLOCK)
    which, distinct = pd.factorize(parts[0].fillna("00:00"))  # a daily record has one
    texts = "1970-01-01 " + pd.Series(distinct, dtype=object)
    stamps = _to_datetime(texts.str.replace("01 24:00", "02 00:00"), "mixed")
    times: NDArray[np.timedelta64] = (stamps - np.datetime64("1970-01-01"))[which]
    # Days keep their local dates. Hours need one zone, or a clock change would repeat one.
    if is_daily(days):  # and one that is stamped 24:00 is still that day
        return np.where(times == np.timedelta64(1, "D"), np.timedelta64(0, "s"), times)
    if parts[1].nunique() < 2:
        return times
    offsets = _offsets(parts)
    times -= np.array((offsets - offsets.min()).fillna(0), np.int64).astype("timedelta64[m]")
    return times


def is_daily(stamps: Stamps) -> bool:
    """Return whether there are fewer than two stamps a day on average."""
    return len(np.unique(stamps.astype("datetime64[D]"))) > len(stamps) / 2


def standard_offset(cells: pd.Series[str]) -> float | None:
    """Return the least offset from UTC that the stamps state, in hours: that of standard time."""
    offsets = _offsets(cells.str.extract(CLOCK)).dropna()
    return float(offsets.min() / 60) if len(offsets) else None


def _offsets(parts: pd.DataFrame) -> pd.Series[float]:
    """Return the minutes ahead of UTC, from the groups of `CLOCK`, or NaN where none is stated."""
    hours, minutes = (parts[n].fillna("0").astype(float) for n in (2, 3))
    offsets: pd.Series[float] = hours * 60 + np.copysign(minutes, hours)
    return offsets.where(parts[1].notna())


def _to_datetime(dates: pd.Series[str], date_format: str) -> Stamps:
    """Parse dates in one format, with NaT for those that do not fit."""
    stamps = pd.to_datetime(dates, format=date_format, errors="coerce")
    return np.array(stamps.to_numpy(dtype="datetime64[s]"))


def _check_not_swapped(cells: pd.Series[str], days: Stamps) -> None:
    """Raise if a spreadsheet seems to have swapped day and month on days 1 to 12."""
    exchanged = _exchanged(days)
    moved = exchanged != days
    if moved.sum() < _FEWEST_SWAPPED:
        return
    restores_order = _reversals(days) > 4 * _reversals(exchanged)  # stray rows may leave some
    if restores_order or _half_is_text(cells, days):
        refuse(cells, moved, _SWAPPED)


def _exchanged(days: Stamps) -> Stamps:
    """Return the dates with day and month swapped, where the day is at most 12."""
    years, months = days.astype("datetime64[Y]"), days.astype("datetime64[M]")
    month, day = (months - years).astype(int), (days.astype("datetime64[D]") - months).astype(int)
    shift = day.astype("timedelta64[M]")
    return np.where(day < 12, years + shift + month.astype("timedelta64[D]"), days)


def _reversals(days: Stamps) -> int:
    """Count the steps against the usual direction, which may be newest first."""
    return int(min((days[1:] > days[:-1]).sum(), (days[1:] < days[:-1]).sum()))


def _half_is_text(cells: pd.Series[str], days: Stamps) -> bool:
    """Return whether exactly days 1 to 12 are a workbook's date cells, and the rest text."""
    stamps = pd.DatetimeIndex(days)
    modern = np.asarray(stamps.year >= 1900)  # earlier dates stay text whatever their day
    early = np.asarray(stamps.day <= 12)[modern]
    if early.all() or not early.any():
        return False
    pairs = zip(cells[modern], early, strict=True)
    return all((cell[:4].isdigit() and cell[4:5] == "-") == is_early for cell, is_early in pairs)
