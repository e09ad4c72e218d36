"""Notice dates whose day and month a spreadsheet has exchanged.

Set for the other order, it takes days 1 to 12 for months and leaves days 13 to 31 as text. Every
result is a valid date, so only the column as a whole gives it away.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from climext._readers.table import refuse

_FEWEST = 6  # fewer dates could fit either sign by chance
_COMPLAINT = (
    "seems to have day and month swapped, like the other dates on days 1 to 12. A spreadsheet "
    "such as Excel does that to a CSV with the other order, and leaves days 13 to 31 as text. "
    "Read the original CSV, or import it again with the right order of day and month"
)


def check_not_swapped(cells: pd.Series[str], days: NDArray[np.datetime64]) -> None:
    exchanged = _exchanged(days)
    moved = exchanged != days
    if moved.sum() >= _FEWEST and (_restores_order(days, exchanged) or _half_is_text(cells, days)):
        refuse(cells, pd.Series(moved, index=cells.index), _COMPLAINT)


def _exchanged(days: NDArray[np.datetime64]) -> NDArray[np.datetime64]:
    years, months = days.astype("datetime64[Y]"), days.astype("datetime64[M]")
    month, day = (months - years).astype(int), (days.astype("datetime64[D]") - months).astype(int)
    shift = day.astype("timedelta64[M]")
    return np.where(day < 12, years + shift + month.astype("timedelta64[D]"), days)


def _restores_order(days: NDArray[np.datetime64], exchanged: NDArray[np.datetime64]) -> bool:
    """Not to perfection, since a stray row or a second station also breaks the order."""
    return _reversals(days) > 4 * _reversals(exchanged)


def _reversals(days: NDArray[np.datetime64]) -> int:
    """Steps against the usual direction, which may be newest first."""
    return int(min((days[1:] > days[:-1]).sum(), (days[1:] < days[:-1]).sum()))


def _half_is_text(cells: pd.Series[str], days: NDArray[np.datetime64]) -> bool:
    """A workbook shows it even in a sparse or sorted record: date cells end at day 12."""
    stamps = pd.DatetimeIndex(days)
    modern = np.asarray(stamps.year >= 1900)  # earlier dates stay text whatever their day
    early = np.asarray(stamps.day <= 12)[modern]
    if early.all() or not early.any():
        return False
    pairs = zip(cells[modern], early, strict=True)
    return all((cell[:4].isdigit() and cell[4:5] == "-") == is_early for cell, is_early in pairs)
