"""Find what looks wrong in a record: wild values, a stuck sensor, or a switch of units.

These are climext's rules of thumb. They only point at values, and never change them.
"""

import numpy as np
import xarray as xr

from climext._core.time.axis import TimeAxis, iso_date, time_axis
from climext._core.time.spacing import DAY, YEAR
from climext._kernels.jit import Floats, Integers
from climext._report import wording

_STUCK = 7  # equal values in a row
_MOST_SHOWN = 3  # wild values
_MOST_SERIES = 50  # that are searched for a switch of units


def in_series(series: xr.DataArray) -> list[str]:
    """Return a phrase for each suspicious thing in one series."""
    axis = time_axis(series)
    return in_rows(series.to_numpy()[None, axis.positions].astype(float), axis)


def in_rows(rows: Floats, axis: TimeAxis) -> list[str]:
    """Return a phrase for each suspicious thing in these series, none of which is empty."""
    found = []
    if len(wild := _wild_values(rows)):
        worst = (f"{rows[row, at]:g} ({date_at(axis, at)})" for row, at in wild[:_MOST_SHOWN])
        found.append(f"{wording.count(len(wild), 'value')} far from the rest: {', '.join(worst)}")
    length, start, value = max(map(_longest_repeat, rows))
    if length >= _STUCK:
        found.append(f"{value:g} repeats for {duration(axis, length)} from {date_at(axis, start)}")
    if axis.dates is not None:
        switches = (_switch_of_units(row, axis.dates[0]) for row in rows[:_MOST_SERIES])
        if switch := next(filter(None, switches), None):
            year, before, after = switch
            found.append(
                f"the units may switch around {year}, where high values go from {before:.4g} to "
                f"{after:.4g}"
            )
    return found


def date_at(axis: TimeAxis, at: int) -> str:
    """Write the date of a position on the axis, or without dates its step."""
    return f"step {axis.step[at] + 1:,}" if axis.dates is None else iso_date(axis.dates, at)


def duration(axis: TimeAxis, n_steps: int) -> str:
    """Write a number of days, or of other time steps."""
    return wording.count(n_steps, {DAY: "day", YEAR: "year"}.get(axis.interval or 0, "step"))


def _wild_values(rows: Floats) -> Integers:
    """Return the row and position of values far outside their series' bulk, the farthest first.

    The bulk runs from the 0.01 to the 0.99 quantile, but leaves out two values at each end. Far is
    twice its width. In a series as skewed as rain, far is ten widths above it, or a tenth below.
    """
    finite = np.where(np.isfinite(rows), rows, np.nan)
    end = np.clip(2 / rows.shape[1], 0.01, 0.1)
    low, middle, high = np.nanquantile(finite, [end, 0.5, 1 - end], axis=1, keepdims=True)
    is_skewed = high - middle > 5 * (middle - low)
    width = np.where(high > low, high - low, np.nan)
    below = (low - rows) / np.where(is_skewed, 0.1 * width, 2 * width)
    distance = np.fmax(below, (rows - high) / np.where(is_skewed, 10 * width, 2 * width))
    for index, row in enumerate(finite):
        distance[index, np.isin(row, _likely_codes(row))] = np.inf
    return np.argwhere(distance > 1)[np.argsort(-distance[distance > 1], kind="stable")]


def _likely_codes(row: Floats) -> list[float]:
    """Return the lowest or highest value if it recurs and stands apart, as a missing code does."""
    values, counts = np.unique(row[~np.isnan(row)], return_counts=True)
    if len(values) < 20:
        return []
    apart = (values[-2] - values[1]) / 4
    is_below_dry = values[1] == 0 and counts[1] > counts.sum() / 4
    is_odd = (values[1] - values[0] > apart or is_below_dry, values[-1] - values[-2] > apart)
    return [values[end] for end in (0, -1) if is_odd[end] and counts[end] >= 3]


def _longest_repeat(row: Floats) -> tuple[int, int, float]:
    """Return the length, start and value of the longest run of one value, but for dry spells."""
    starts = np.flatnonzero(np.append(True, row[1:] != row[:-1]))
    lengths = np.diff(starts, append=len(row))
    if np.count_nonzero(row < 0) < 0.02 * np.count_nonzero(~np.isnan(row)):  # amounts
        lengths[row[starts] == 0] = 0
    start = starts[lengths.argmax()]
    return int(lengths.max()), int(start), float(row[start])


def _switch_of_units(row: Floats, year: Integers) -> tuple[int, float, float] | None:
    """Return a year in which high values jump far more than weather can, and those on each side."""
    is_there = np.isfinite(row)
    years, first, count = np.unique(year[is_there], return_index=True, return_counts=True)
    by_year = np.split(row[is_there], first[1:])
    complete = np.flatnonzero(count >= max(0.8 * np.median(count), 30))
    if not 3 <= len(complete) <= 2000:
        return None
    years = years[complete]
    low, high = np.array([np.quantile(by_year[at], [0.02, 0.98]) for at in complete]).T

    # A lasting switch: at one of the two largest jumps, all later years part from all earlier ones.
    for at in np.argsort(-np.abs(np.diff(high)))[:2] + 1:
        for before, after in ((at, at), (at - 1, at), (at, at + 1)):  # one year may hold both units
            if before < 1 or after >= len(high):
                continue
            sides = (slice(before), slice(after, None))
            lower, higher = sorted(sides, key=lambda side: np.median(high[side]))
            if high[higher].min() - high[lower].max() > 0.6 * np.median((high - low)[lower]) > 0:
                earlier, later = (float(np.median(high[side])) for side in sides)
                return int(years[before]), earlier, later

    # A few years in other units, amid the rest.
    usual, reach = float(np.median(high)), 1.5 * np.median(high - low)
    odd = np.flatnonzero((np.abs(high - usual) > reach) & (reach > 0))
    is_apart = odd.size and np.abs(high[odd[0]] - usual) > 20 * np.median(np.abs(high - usual))
    return (int(years[odd[0]]), usual, float(high[odd[0]])) if is_apart else None
