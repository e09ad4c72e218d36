"""Parse a column of values, with the marks that providers write in place of numbers."""

from __future__ import annotations

import math
import re

import numpy as np
import pandas as pd

from climext._core.errors import Option
from climext._core.results import UNKNOWN_UNITS
from climext._core.units import Quantity
from climext._io.records import ReadOptions, numbers_among
from climext._io.tables.cells import Kind, kind_of, parse_numbers, refuse
from climext._kernels.jit import Floats
from climext._kernels.sizes.plausibility import looks_like_rain

# Why a gauge has no value: ice, equipment, the season, backwater and so on. Most are the USGS's.
_GAP = re.compile(
    r"ice|eis|glace|eqp|equip(ment)?|ssn|bkw|dis|rat|mnt|fld|pr|tst|nd|m", re.IGNORECASE
)
_NO_FLOW = re.compile("zfl|dry", re.IGNORECASE)
_TRACE = re.compile(r"t|tr\.?|trac(es?|ce|cia)|spur(en)?|ip|trazas?|微量", re.IGNORECASE)
_BELOW = re.compile(r"[<≤]=? ?(\d+(?:[.,]\d+)?)")
_TEMPERATURE = re.compile(r"\bt_?(max|min|mean|avg|emp|as|[xng]\b)")
_DRY = -1.0  # as the Nordic services write a day without rain
_LONGEST_DRY_RUN = 120

ADVICE = ", or name it as a mark with " + Option("missing") + " or " + Option("zero")
_UNKNOWN_MARK = "is not a number. Correct it" + ADVICE


def user_marks(options: ReadOptions) -> dict[str, float]:
    """Return the value of each mark that the user named. Numbers among `missing` are codes."""
    words = [mark for mark in options.missing if kind_of(mark) is not Kind.NUMBER]
    return dict.fromkeys(words, math.nan) | dict.fromkeys(options.zero, 0.0)


def limits_in(cells: pd.DataFrame, options: ReadOptions) -> list[str]:
    """Return the marks such as "<31" that the user has not named."""
    words = (cell for cell in pd.unique(cells.to_numpy().ravel()) if _BELOW.fullmatch(cell))
    return [word for word in words if word not in user_marks(options)]


def parse(
    cells: pd.Series[str], quantity: Quantity, options: ReadOptions, has_commas: bool
) -> Floats:
    """Return the values, with NaN for a gap, 0 for a trace or a dry day, and half of any limit."""
    given = user_marks(options)
    words = [cell for cell in cells.unique() if cell[:1] not in "0123456789-" and cell not in given]
    traces = [word for word in words if _TRACE.fullmatch(word)]
    limits = {w: float(at[1].replace(",", ".")) for w in words if (at := _BELOW.fullmatch(w))}
    marks = {word: math.nan for word in words if _GAP.fullmatch(word)} | given
    dry = list(filter(_NO_FLOW.fullmatch, words))
    marks |= dict.fromkeys([*traces, *limits, *dry], 0.0)
    values = parse_numbers(cells, marks, ADVICE, has_commas)
    values[np.isin(values, numbers_among(options.zero))] = 0
    if not (traces or limits or dry or _DRY in values):
        return values

    known = values[(values > -9) & ~np.isin(values, options.codes)]
    may_be_amount = quantity.is_amount is not False and not _TEMPERATURE.search(quantity.words)
    is_amount = may_be_amount and known.size > 0 and set(known[known < 0]) <= {_DRY}
    is_unknown = quantity.base == UNKNOWN_UNITS
    is_rain = is_amount and (quantity.is_rain or (is_unknown and looks_like_rain(known.clip(0))))
    refuse(cells, cells.isin(traces) & (not is_rain), _UNKNOWN_MARK)
    above = known[known > 0]
    # A dry well is deep, and a dry gauge may stand at any height.
    runs_dry = quantity.is_amount or (is_unknown and above.size and above.min() < above.mean() / 3)
    refuse(cells, cells.isin(dry) & (not (is_amount and runs_dry)), _UNKNOWN_MARK)
    fewest = 1 if quantity.is_amount else 10  # measured values, against which a limit is judged
    for word, limit in limits.items():
        # A value that is only known to lie below a limit can stand in only if that is no extreme.
        is_word = (cells == word).to_numpy()
        is_low = is_amount and above.size >= fewest and limit <= np.median(above)
        has_zero = quantity.is_amount or above.max(initial=0) > 1.5 * limit  # unlike a stage
        refuse(cells, is_word & (not (is_low and has_zero)), _UNKNOWN_MARK)
        values[is_word] = 0 if is_rain else limit / 2
    if is_rain and _DRY in known:
        is_code = values == _DRY
        longest = np.diff(np.flatnonzero(np.r_[True, ~is_code, True])).max()
        is_dry = is_code.sum() > np.count_nonzero(known == 0) and longest < _LONGEST_DRY_RUN
        ways = Option("zero", -1) + " or " + Option("missing", -1)
        refuse(cells, is_code & (not is_dry), "may mark a dry day or a missing one. Give " + ways)
        values[is_code] = 0
    return values
