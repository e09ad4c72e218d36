"""Number time stamps in whole steps, or say why they are not evenly spaced."""

from collections.abc import Callable

import numpy as np

from climext._core.errors import InputError, InPython, Option
from climext._kernels.jit import Floats, Integers

HOUR, DAY, YEAR = 3600, 86400, 365 * 86400
_JITTER = 30  # seconds
_COARSE_RUN = 24  # this many equal, longer intervals in a row are no longer holes
_FOR_FITS = " Return levels and attribution also take one value a year" + InPython(
    ", as from climext.to_yearly.", "."
)


def describe(seconds: float) -> str:
    """Return an interval in words, such as "hourly" or "spaced 6 hours apart"."""
    if 28 * DAY <= seconds <= 31 * DAY:
        return "monthly"
    if 360 * DAY <= seconds <= 366 * DAY:
        return "yearly"
    for size, unit, adjective in ((DAY, "day", "daily"), (HOUR, "hour", "hourly")):
        if seconds % size == 0:
            return adjective if seconds == size else f"spaced {seconds / size:g} {unit}s apart"
    return f"spaced {seconds / 60:g} minutes apart"


def needs_daily(seconds: float, dim: str) -> InputError:
    """Return the error for data whose interval is `seconds`, where it must be a day."""
    opening, remedy = f"The data are {describe(seconds)}", _make_daily(dim) + "."
    if seconds < DAY:
        return InputError(f"{opening}; daily values are needed: use " + remedy)
    return InputError(
        f"{opening}, too coarse to show clusters, and daily values are needed. Get daily data, or "
        "finer data and " + remedy + _FOR_FITS
    )


def _make_daily(dim: str) -> str:
    """Return the advice on how to make daily values."""
    return InPython(
        f'da.resample({dim}="1D").max() (or .min(), .mean(), .sum(min_count=1))',
        Option("daily", "max") + " (or min, mean, or for rain sum)",
    )


def usual_interval(seconds: Integers) -> int:
    """Return the commonest seconds between sorted stamps, ignoring jitter and clock changes."""
    intervals = np.diff(seconds)
    intervals = intervals[intervals > 0]
    if np.any(intervals > 20 * _JITTER):
        coarse = np.round(intervals / 60).astype(np.int64) * 60
        intervals = coarse[coarse > 0] if np.median(intervals) >= 2 * _JITTER else intervals
    if not intervals.size:
        return DAY
    days = np.round(intervals / DAY).astype(np.int64) * DAY
    return int(_mode(np.where((days > 0) & (abs(intervals - days) <= 2 * HOUR), days, intervals)))


def day_numbers(seconds: Integers) -> Integers:
    """Return the day of each stamp in a daily record."""
    clock = seconds % DAY
    # Stamps on both sides of midnight are midnights, moved by jitter or a clock change.
    straddles = np.any(clock >= DAY - HOUR - _JITTER) and np.any(clock <= HOUR)
    return (seconds + straddles * (HOUR + _JITTER)) // DAY


def step_numbers(
    seconds: Integers, interval: int, dim: str, date: Callable[[int], str]
) -> Integers:
    """Return the step of each sorted stamp. Repeats share one, and absent stamps leave holes."""
    intervals = np.diff(seconds)
    tolerance = min(_JITTER, interval // 4)
    if interval == DAY:
        steps = day_numbers(seconds)
        uneven = (np.diff(steps) == 0) & (intervals > 2 * tolerance)
    else:
        steps = np.round((seconds - seconds[0]) / interval).astype(np.int64)
        # A clock change moves stamps that are days apart by an hour.
        slack = 2 * tolerance + (HOUR if interval > DAY else 0)
        uneven = np.abs(intervals - np.diff(steps) * interval) > slack
    odd = np.flatnonzero(uneven) if uneven.any() else _coarse_stretches(intervals, interval)
    if odd.size:
        raise InputError(
            f"The record is mostly {describe(interval)}, but {describe(intervals[odd[0]])} at "
            f"{date(odd[0])}, and one spacing is needed. Select one part, or use "
            + _make_daily(dim)
            + "."
        )
    return steps


def numeric_steps(coordinate: Floats, dim: str) -> Integers:
    """Return the step of each value of a sorted coordinate of plain numbers."""
    intervals = np.diff(coordinate)
    if not np.any(intervals > 0):
        return np.zeros(len(coordinate), np.int64)
    multiples = intervals / intervals[intervals > 0].min()
    if np.any(np.abs(multiples - np.round(multiples)) > 0.25):
        raise InputError(
            f"The coordinate {dim!r} is not evenly spaced, and K is counted in steps. Give it "
            "dates"
            + InPython(
                f", or, if the values do follow each other evenly, use da.drop_vars({dim!r})"
            )
            + "."
        )
    return np.cumsum(np.round(np.append(0, multiples)).astype(np.int64))


def _mode(values: Integers) -> int:
    """Return the commonest value."""
    unique, counts = np.unique(values, return_counts=True)
    return int(unique[np.argmax(counts)])


def _coarse_stretches(intervals: Integers, interval: int) -> Integers:
    """Return where long runs of a coarser spacing begin."""
    long = intervals > 1.5 * interval
    if np.count_nonzero(long) < _COARSE_RUN:
        return np.empty(0, np.int64)
    alike = long[1:] & long[:-1] & (np.abs(np.diff(intervals)) <= 0.11 * intervals[1:])
    so_far = np.append(0, np.cumsum(alike))
    return np.flatnonzero(so_far[_COARSE_RUN:] - so_far[:-_COARSE_RUN] == _COARSE_RUN)
