"""What was understood of a record, as labelled lines."""

import math

import xarray as xr

from climext._errors import InputError
from climext._report import wording
from climext._series import cells, spacing
from climext._series.timeaxis import TimeAxis, time_axis
from climext._study.profile import Profile

_WINDOW, _STUCK = 41, 7
_ENOUGH_FOR_FIT = 10  # years


def describe(da: xr.DataArray) -> dict[str, str]:
    name = ", ".join(dict.fromkeys(str(own) for own in (da.name, da.attrs.get("long_name")) if own))
    lines = {"variable": name, "units": str(da.attrs.get("units", "not stated"))}
    try:
        axis = time_axis(da)
    except InputError as error:
        return lines | {"unusable": str(error)}
    if (profile := Profile.of(da, axis)) is None:
        return lines | {"unusable": "No value was found" + " in the cells read" * (da.ndim > 1)}
    if cells.is_field(da, axis.dim):
        lines["cells"] = _cells(da, axis, profile)
    return lines | {
        "period": f"{_when(axis, profile.first)} to {_when(axis, profile.last)}, {_spacing(axis)}",
        "calendar": axis.calendar if axis.dates is not None else "none",
        "range": f"{profile.low:g} to {profile.high:g}",
        "missing": _missing(da, profile),
        "longest hole": _hole(axis, profile),
        "rounding": f"to {profile.rounding:g}" if profile.rounding else "none found",
        "suspicious": "; ".join(_suspicions(axis, profile)) or "nothing",
        "long enough": _length(axis, profile),
    }


def _when(axis: TimeAxis, at: int) -> str:
    if axis.dates is None:
        return f"step {axis.step[at] + 1:,}"
    return "{:04}-{:02}-{:02}".format(*axis.dates[:, at])


def _spacing(axis: TimeAxis) -> str:
    return spacing.describe(axis.interval) if axis.interval else "without dates"


def _steps(axis: TimeAxis, count: int) -> str:
    return wording.count(count, "day" if axis.interval == spacing.DAY else "step")


def _cells(da: xr.DataArray, axis: TimeAxis, profile: Profile) -> str:
    shape = " × ".join(f"{da.sizes[dim]:,} {dim}" for dim in cells.cell_dims(da, axis.dim))
    if profile.n_read < profile.n_series:
        shape += f"; what follows is of the {profile.n_read:,} in the middle"
    return shape + f", {profile.n_empty:,} empty" * bool(profile.n_empty)


def _missing(da: xr.DataArray, profile: Profile) -> str:
    causes = {"n_missing_codes": "codes for missing data", "n_flagged": "flagged by the provider"}
    counted = [f"{da.attrs[key]:,} {cause}" for key, cause in causes.items() if da.attrs.get(key)]
    share = "none" if profile.missing_share == 0 else f"{100 * profile.missing_share:.2g} %"
    return share + f" (in the whole file: {', '.join(counted)})" * bool(counted)


def _hole(axis: TimeAxis, profile: Profile) -> str:
    if (hole := profile.hole) is None:
        return "none"
    return f"{_steps(axis, hole.length)}, after {_when(axis, hole.after)}"


def _suspicions(axis: TimeAxis, profile: Profile) -> list[str]:
    found = []
    if profile.outliers:
        worst = ", ".join(f"{value:g} ({_when(axis, at)})" for at, value in profile.outliers)
        found.append(f"{wording.count(profile.n_outliers, 'value')} far from the rest: {worst}")
    length, start, value = profile.longest_repeat
    if length >= _STUCK:
        found.append(f"{value:g} stands for {_steps(axis, length)} from {_when(axis, start)}")
    return found


def _length(axis: TimeAxis, profile: Profile) -> str:
    if axis.dates is None:
        return "the commands need dates; in Python, kgaps.test and pot.fit do not"
    years, needed = profile.years_with_data, math.ceil(_WINDOW / 2)
    held = f"{wording.count(years, 'calendar year')} with data"
    daily = "" if axis.interval == spacing.DAY else "; the commands need daily values (--daily)"
    if years >= needed:
        return f"yes: {held}, and {_WINDOW}-year windows need {needed}{daily}"
    rest = "pot, or a shorter --window, will work" if years >= _ENOUGH_FOR_FIT else "few extremes"
    return f"no: {held}, and {_WINDOW}-year windows need {needed}; {rest}{daily}"
