"""What was understood of a record, as labelled lines."""

import math

import xarray as xr

from climext._errors import InputError
from climext._report import wording
from climext._series import cells, spacing
from climext._series.text import iso_date
from climext._series.timeaxis import TimeAxis, time_axis
from climext._study.overview import Overview

_WINDOW, _STUCK = 41, 7
_ENOUGH_FOR_FIT = 10  # years


def describe(da: xr.DataArray) -> dict[str, str]:
    name = ", ".join(dict.fromkeys(str(own) for own in (da.name, da.attrs.get("long_name")) if own))
    lines = {"variable": name, "units": str(da.attrs.get("units", "not stated"))}
    try:
        axis = time_axis(da)
    except InputError as error:
        return lines | {"unusable": str(error)}
    if (overview := Overview.of(da, axis)) is None:
        return lines | {"unusable": "No value was found" + " in the cells read" * (da.ndim > 1)}
    if cells.is_field(da, axis.dim):
        lines["cells"] = _cells(da, axis, overview)
    first, last = _when(axis, overview.first), _when(axis, overview.last)
    return lines | {
        "period": f"{first} to {last}, {_spacing(axis)}",
        "calendar": axis.calendar if axis.dates is not None else "none",
        "range": f"{overview.low:g} to {overview.high:g}",
        "missing": _missing(da, overview),
        "longest hole": _hole(axis, overview),
        "rounding": f"to {overview.rounding:g}" if overview.rounding else "none found",
        "suspicious": "; ".join(suspicions(axis, overview)) or "nothing",
        "long enough": _length(axis, overview),
    }


def _when(axis: TimeAxis, at: int) -> str:
    if axis.dates is None:
        return f"step {axis.step[at] + 1:,}"
    return iso_date(axis.dates, at)


def _spacing(axis: TimeAxis) -> str:
    return spacing.describe(axis.interval) if axis.interval else "without dates"


def _steps(axis: TimeAxis, count: int) -> str:
    return wording.count(count, "day" if axis.interval == spacing.DAY else "step")


def _cells(da: xr.DataArray, axis: TimeAxis, overview: Overview) -> str:
    shape = " × ".join(f"{dim} {da.sizes[dim]:,}" for dim in cells.cell_dims(da, axis.dim))
    if overview.n_read < overview.n_series:
        shape += f"; what follows is of the {overview.n_read:,} in the middle"
    return shape + f", {overview.n_empty:,} empty" * bool(overview.n_empty)


def _missing(da: xr.DataArray, overview: Overview) -> str:
    causes = {"n_missing_codes": "codes for missing data", "n_flagged": "flagged by the provider"}
    counted = [f"{da.attrs[key]:,} {cause}" for key, cause in causes.items() if da.attrs.get(key)]
    share = "none" if overview.missing_share == 0 else f"{100 * overview.missing_share:.2g} %"
    return share + f" (in the whole file: {', '.join(counted)})" * bool(counted)


def _hole(axis: TimeAxis, overview: Overview) -> str:
    if (hole := overview.hole) is None:
        return "none"
    return f"{_steps(axis, hole.length)}, after {_when(axis, hole.after)}"


def suspicions(axis: TimeAxis, overview: Overview) -> list[str]:
    found = []
    if overview.outliers:
        worst = ", ".join(f"{value:g} ({_when(axis, at)})" for at, value in overview.outliers)
        found.append(f"{wording.count(overview.n_outliers, 'value')} far from the rest: {worst}")
    length, start, value = overview.longest_repeat
    if length >= _STUCK:
        found.append(f"{value:g} stands for {_steps(axis, length)} from {_when(axis, start)}")
    return found


def _length(axis: TimeAxis, overview: Overview) -> str:
    if axis.dates is None:
        return "the commands need dates; in Python, kgaps.test and pot.fit do not"
    (years, most), needed = overview.years_with_data, math.ceil(_WINDOW / 2)
    held = f"{years} to " * (years < most) + f"{wording.count(most, 'calendar year')} with data"
    daily = "" if axis.interval == spacing.DAY else "; the commands need daily values (--daily)"
    if years >= needed:
        return f"yes: {held}, and {_WINDOW}-year windows need {needed}{daily}"
    if most >= needed:
        return f"in part: {held}, and {_WINDOW}-year windows need {needed}{daily}"
    rest = "pot, or a shorter --window, will work" if years >= _ENOUGH_FOR_FIT else "few extremes"
    return f"no: {held}, and {_WINDOW}-year windows need {needed}; {rest}{daily}"
