"""Describe a record before any analysis, for `climext info`."""

import math

import numpy as np
import xarray as xr

from climext._core.apply import cells
from climext._core.errors import InputError, message_of
from climext._core.time import spacing, yearly
from climext._core.time.axis import TimeAxis, time_axis
from climext._kernels.jit import Floats, Mask
from climext._report import suspicious, wording
from climext._report.suspicious import date_at

_WINDOW = 41  # years: a study's default
_ENOUGH_FOR_FIT = 10  # years
_MOST_VALUES = 2**24  # that are read of a grid
_MOST_STATIONS = 50
_ROUNDING_STEPS = (10, 5, 1, 0.5, 0.254, 0.25, 0.2, 0.1, 0.05, 0.01, 0.001)


def describe(da: xr.DataArray) -> dict[str, str]:
    """Return labelled lines on the record's period, range, holes and faults."""
    names = dict.fromkeys(str(name) for name in (da.name, da.attrs.get("long_name")) if name)
    lines = {"variable": ", ".join(names), "units": str(da.attrs.get("units", "not stated"))}
    try:
        is_yearly = yearly.is_yearly(da, dim := yearly.time_dim(da, None))
        axis = yearly.as_dated(da, dim) if is_yearly else time_axis(da)
    except InputError as error:
        return lines | {"unusable": message_of(error)}
    rows = _some_series(da, axis)
    has_values = np.count_nonzero(np.isfinite(rows), axis=1) > 0
    if not has_values.any():
        where = " in the cells read" if da.ndim > 1 else ""
        return lines | {"unusable": f"No value was found{where}"}
    if cells.is_field(da, axis.dim):
        lines["cells"] = _cells(da, axis, has_values)
    rows = rows[has_values]
    known = np.isfinite(rows)
    values, (first, last) = rows[known], np.flatnonzero(known.any(axis=0))[[0, -1]]
    every = spacing.describe(axis.interval) if axis.interval else "without dates"
    return lines | {
        "period": f"{date_at(axis, first)} to {date_at(axis, last)}, {every}",
        "calendar": axis.calendar if axis.dates is not None else "none",
        "range": f"{values.min():g} to {values.max():g}",
        "missing": _missing(da, axis, known),
        "longest hole": _longest_hole(axis, known),
        "rounding": _rounding(values),
        "suspicious": "; ".join(suspicious.in_rows(rows, axis)) or "nothing",
        "long enough": _enough_values(known) if is_yearly else _long_enough(axis, known),
    }


def by_station(da: xr.DataArray) -> list[tuple[str, ...]]:
    """Return a header and a row for each station of a network, and nothing for other data."""
    dim = next((dim for dim in da.dims if "station" in str(dim) or dim == "site"), None)
    if da.ndim != 2 or dim is None:
        return []
    columns = ("range", "missing", "suspicious")
    rows: list[tuple[str, ...]] = [("station", "period", *columns)]
    for station in da.head({dim: _MOST_STATIONS}).transpose(dim, ...):
        labels = [station[name].values for name in (dim, "station_name") if name in station.coords]
        name, lines = " ".join(dict.fromkeys(map(str, labels))), describe(station.drop_attrs())
        period = lines.get("unusable") or lines["period"].partition(",")[0]
        rows.append((name, period, *(lines.get(column, "") for column in columns)))
    if (more := da.sizes[dim] - _MOST_STATIONS) > 0:
        rows.append((f"and {more:,} more", "", "", "", ""))
    return rows


def _some_series(da: xr.DataArray, axis: TimeAxis) -> Floats:
    """Read all the series of a small field, or the middle of a large one, as rows."""
    dims = cells.cell_dims(da, axis.dim)
    while da.size > _MOST_VALUES and cells.is_field(da, axis.dim):
        longest = max(dims, key=da.sizes.__getitem__)
        size = da.sizes[longest]
        da = da.isel({longest: slice(size // 4, size // 4 + size // 2)})
    rows = da.transpose(*dims, axis.dim).to_numpy().reshape(-1, da.sizes[axis.dim])
    return rows[:, axis.positions].astype(float)


def _cells(da: xr.DataArray, axis: TimeAxis, has_values: Mask) -> str:
    """Give the field's shape, and say how many cells were read and how many of those are empty."""
    text = " × ".join(f"{dim} {da.sizes[dim]:,}" for dim in cells.cell_dims(da, axis.dim))
    if has_values.size < da.size // da.sizes[axis.dim]:
        text += f"; the lines below describe the {has_values.size:,} in the middle"
    return text if has_values.all() else f"{text}, {np.count_nonzero(~has_values):,} empty"


def _missing(da: xr.DataArray, axis: TimeAxis, known: Mask) -> str:
    """Give the share that is missing between each series' first and last value, and any causes."""
    share = 1 - known.sum() / sum(np.ptp(axis.step[row]) + 1 for row in known)
    text = f"{100 * share:.2g} %" if share else "none"
    causes = {"n_missing_codes": "codes for missing data", "n_flagged": "flagged by the provider"}
    counts = [f"{da.attrs[key]:,} {cause}" for key, cause in causes.items() if da.attrs.get(key)]
    return f"{text} (in the whole file: {', '.join(counts)})" if counts else text


def _longest_hole(axis: TimeAxis, known: Mask) -> str:
    """Give the length and place of the longest hole in any series."""
    longest, text = 0, "none"
    for row in known:
        holes = np.diff(axis.step[row]) - 1
        if holes.max(initial=0) > longest:
            longest, after = int(holes.max()), np.flatnonzero(row)[holes.argmax()]
            text = f"{suspicious.duration(axis, longest)}, after {date_at(axis, after)}"
    return text


def _rounding(values: Floats) -> str:
    """Name the coarsest usual step of which nearly all values are multiples."""
    values = values[values != 0][:: max(values.size // 100_000, 1)]
    for step in _ROUNDING_STEPS:
        multiples = values / step
        is_whole = (np.abs(multiples - np.round(multiples)) < 0.02) & (np.abs(multiples) > 0.5)
        if values.size and is_whole.mean() > 0.99:
            return f"to {step:g}"
    return "none found"


def _enough_values(known: Mask) -> str:
    """Say whether there are enough yearly values for a fit."""
    fewest, most = (int(end(known.sum(axis=1))) for end in (np.min, np.max))
    verdict = "yes" if fewest >= _ENOUGH_FOR_FIT else "in part" if most >= _ENOUGH_FOR_FIT else "no"
    return (
        f"{verdict}: {wording.when(fewest < most, f'{fewest} to ')}{most} yearly values, and "
        f"pot and attribute need {_ENOUGH_FOR_FIT}; study needs daily ones"
    )


def _long_enough(axis: TimeAxis, known: Mask) -> str:
    """Say whether the series have enough years for a study."""
    if axis.dates is None:
        return "no: study and attribute need dates"
    n_years = [len(np.unique(axis.dates[0][row])) for row in known]
    fewest, most, needed = min(n_years), max(n_years), math.ceil(_WINDOW / 2)
    text = "yes: " if fewest >= needed else "in part: " if most >= needed else "no: "
    text += f"{fewest} to " if fewest < most else ""
    text += f"{wording.count(most, 'calendar year')} with data, and {_WINDOW}-year windows need "
    text += str(needed)
    if most < needed:
        is_enough = fewest >= _ENOUGH_FOR_FIT
        text += "; pot, or a shorter --window, will work" if is_enough else "; few extremes"
    if axis.interval != spacing.DAY:
        text += "; study and attribute need daily values (--daily)"
    return text
