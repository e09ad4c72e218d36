"""Seasons: runs of consecutive months."""

import functools
from collections.abc import Iterable, Sequence
from itertools import islice
from numbers import Integral

from climext._core.errors import InputError, InPython, Option, did_you_mean, joined

Season = str | Sequence[int]

_INITIALS = "JFMAMJJASOND"


def months_of(season: Season | int) -> tuple[int, ...]:
    """Return the month numbers of a season that is given as initials or as numbers."""
    if isinstance(season, str):
        return _from_initials(season)
    months = tuple(islice(season, 13)) if isinstance(season, Iterable) else (season,)
    if not months or not all(isinstance(month, Integral) and 1 <= month <= 12 for month in months):
        raise InputError(
            Option("season", season) + " is not understood: give initials such as 'JJA', "
            "or month numbers from 1 to 12 such as " + InPython("[6, 7, 8]", "6,7,8") + "."
        )
    months = tuple(map(int, months))
    if months != _run(months[0], min(len(months), 12)):
        raise InputError(
            Option("season", list(months))
            + " is not a run of consecutive months."
            + did_you_mean("season", list(spanning(months)))
        )
    return months


def spanning(months: Iterable[int]) -> tuple[int, ...]:
    """Return the shortest run that holds all `months`; on a tie, the one that starts first."""
    held = sorted(set(months))
    runs = [_run(first, max((month - first) % 12 for month in held) + 1) for first in held]
    return min(runs, key=len)


def season_name(months: Sequence[int]) -> str:
    """Return the months' initials, or a single month's number, as its initial is ambiguous."""
    return "".join(_INITIALS[month - 1] for month in months) if len(months) > 1 else str(months[0])


def _run(first: int, length: int) -> tuple[int, ...]:
    """Return `length` consecutive months, starting with `first`."""
    return tuple((first - 1 + offset) % 12 + 1 for offset in range(length))


@functools.cache
def _from_initials(season: str) -> tuple[int, ...]:
    """Return the months of a season that is written as "JJA" or "6,7,8"."""
    if all(part.strip().isdecimal() for part in season.split(",")):
        return months_of([int(part) for part in season.split(",")])
    initials = season.upper()
    runs = [_run(first, len(initials)) for first in range(1, 13)] if 0 < len(season) <= 12 else []
    spelled = {run: "".join(_INITIALS[month - 1] for month in run) for run in runs}
    matches = [run for run in runs if spelled[run] == initials]
    if len(matches) == 1:
        return matches[0]
    if matches:
        options = joined(" or ", [Option("season", list(run)) for run in matches])
        raise InputError(Option("season", season) + " is ambiguous: write " + options + ".")
    near = [name for name in spelled.values() if sorted(name) == sorted(initials)]
    hint = did_you_mean("season", near[0]) if near else " Write, for example, 'JJA' or 'DJFM'."
    raise InputError(
        Option("season", season) + " is not the initials of consecutive months." + hint
    )
