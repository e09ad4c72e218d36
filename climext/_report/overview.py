"""What a record looks like before any analysis, as labelled lines."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from climext._core.apply import cells
from climext._core.errors import InputError, message_of
from climext._core.time import spacing
from climext._core.time.axis import TimeAxis, iso_date, time_axis
from climext._kernels.jit import Floats, Integers
from climext._report import wording
from climext._report.wording import when

_WINDOW, _STUCK = 41, 7
_ENOUGH_FOR_FIT = 10  # years

_MOST_VALUES = 2**24  # of a grid, only this many are read
_STEPS = (10, 5, 1, 0.5, 0.254, 0.25, 0.2, 0.1, 0.05, 0.01, 0.001)
_SHOWN = 3
_MOST_ROWS = 50


@dataclass(frozen=True)
class Hole:
    length: int  # in steps
    after: int  # the index on the axis of the last value before it


@dataclass(frozen=True)
class Overview:
    """Of the steps from each series' first value to its last."""

    n_series: int
    n_read: int
    n_empty: int
    first: int
    last: int
    missing_share: float
    hole: Hole | None
    low: float
    high: float
    rounding: float | None
    outliers: list[tuple[int, float]]  # the index on the axis, and the value
    n_outliers: int
    longest_repeat: tuple[int, int, float]  # its length, where it starts, and the value
    years_with_data: tuple[int, int]  # the fewest and the most of any series
    switch: tuple[int, float, float] | None  # a year, and the high values before and after it

    @classmethod
    def of(cls, da: xr.DataArray, axis: TimeAxis) -> Self | None:
        """None if there is no value at all."""
        rows = _some_series(da, axis)
        known = np.isfinite(rows)
        live = known.any(axis=1)
        if not live.any():
            return None
        present = np.flatnonzero(known.any(axis=0))
        spans = [np.ptp(axis.step[row]) + 1 for row in known[live]]
        year = np.zeros_like(axis.step) if axis.dates is None else axis.dates[0]
        years = [len(np.unique(year[row])) for row in known[live]]
        values, far = rows[known], _far_out(rows[live])
        return cls(
            n_series=da.size // da.sizes[axis.dim],
            n_read=len(rows),
            n_empty=int((~live).sum()),
            first=int(present[0]),
            last=int(present[-1]),
            missing_share=float(1 - values.size / sum(spans)),
            hole=max(
                filter(None, (_hole(row, axis.step) for row in known)), key=_length, default=None
            ),
            low=float(values.min()),
            high=float(values.max()),
            rounding=_rounding(values),
            outliers=[(int(at), float(rows[live][row, at])) for row, at in far[:_SHOWN]],
            n_outliers=len(far),
            longest_repeat=max(map(_longest_repeat, rows[live])),
            years_with_data=(min(years), max(years)),
            switch=next(
                filter(None, (_switch(row, year) for row in rows[live][:_MOST_ROWS])), None
            ),
        )


def describe(da: xr.DataArray) -> dict[str, str]:
    name = ", ".join(dict.fromkeys(str(own) for own in (da.name, da.attrs.get("long_name")) if own))
    lines = {"variable": name, "units": str(da.attrs.get("units", "not stated"))}
    try:
        axis = time_axis(da)
    except InputError as error:
        return lines | {"unusable": message_of(error)}
    if (overview := Overview.of(da, axis)) is None:
        return lines | {"unusable": "No value was found" + when(da.ndim > 1, " in the cells read")}
    if cells.is_field(da, axis.dim):
        lines["cells"] = _cells(da, axis, overview)
    first, last = _when(axis, overview.first), _when(axis, overview.last)
    return lines | {
        "period": f"{first} to {last}, {_spacing(axis)}",
        "calendar": axis.calendar if axis.dates is not None else "none",
        "range": f"{overview.low:g} to {overview.high:g}",
        "missing": _missing(da, overview),
        "longest hole": _hole_in_words(axis, overview),
        "rounding": f"to {overview.rounding:g}" if overview.rounding else "none found",
        "suspicious": "; ".join(suspicions(axis, overview)) or "nothing",
        "long enough": _long_enough(axis, overview),
    }


def by_station(da: xr.DataArray) -> list[tuple[str, ...]]:
    """A header and a row for each station of a network; none for anything else."""
    dims = [dim for dim in da.dims if "station" in str(dim) or dim == "site"]
    if da.ndim != 2 or not dims:
        return []
    rows: list[tuple[str, ...]] = [("station", "period", "range", "missing", "suspicious")]
    for one in da.head({dims[0]: _MOST_ROWS}).transpose(dims[0], ...):
        names = dict.fromkeys(
            str(one[own].values) for own in (dims[0], "station_name") if own in one.coords
        )
        lines = describe(one.drop_attrs())
        cells = [lines.get(key, "") for key in rows[0][1:]]
        rows.append(
            (" ".join(names), lines.get("unusable") or cells[0].partition(",")[0], *cells[1:])
        )
    more = da.sizes[dims[0]] - _MOST_ROWS
    return rows + [(f"and {more:,} more", "", "", "", "")] * (more > 0)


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
    return shape + when(overview.n_empty, f", {overview.n_empty:,} empty")


def _missing(da: xr.DataArray, overview: Overview) -> str:
    causes = {"n_missing_codes": "codes for missing data", "n_flagged": "flagged by the provider"}
    counted = [f"{da.attrs[key]:,} {cause}" for key, cause in causes.items() if da.attrs.get(key)]
    share = "none" if overview.missing_share == 0 else f"{100 * overview.missing_share:.2g} %"
    return share + when(counted, f" (in the whole file: {', '.join(counted)})")


def _hole_in_words(axis: TimeAxis, overview: Overview) -> str:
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
    if overview.switch:
        year, before, after = overview.switch
        found.append(
            f"the units may switch around {year}, where high values go from {before:.4g} to "
            f"{after:.4g}"
        )
    return found


def _long_enough(axis: TimeAxis, overview: Overview) -> str:
    if axis.dates is None:
        return "no: study and attribute need dates"
    (years, most), needed = overview.years_with_data, math.ceil(_WINDOW / 2)
    held = when(years < most, f"{years} to ") + f"{wording.count(most, 'calendar year')} with data"
    daily = (
        "" if axis.interval == spacing.DAY else "; study and attribute need daily values (--daily)"
    )
    if years >= needed:
        return f"yes: {held}, and {_WINDOW}-year windows need {needed}{daily}"
    if most >= needed:
        return f"in part: {held}, and {_WINDOW}-year windows need {needed}{daily}"
    rest = "pot, or a shorter --window, will work" if years >= _ENOUGH_FOR_FIT else "few extremes"
    return f"no: {held}, and {_WINDOW}-year windows need {needed}; {rest}{daily}"


def _some_series(da: xr.DataArray, axis: TimeAxis) -> Floats:
    """All cells of a small field, and the middle of a large one."""
    dims = cells.cell_dims(da, axis.dim)
    while da.size > _MOST_VALUES and cells.is_field(da, axis.dim):
        longest = max(dims, key=da.sizes.__getitem__)
        size = da.sizes[longest]
        da = da.isel({longest: slice(size // 4, size // 4 + size // 2)})
    rows = da.transpose(*dims, axis.dim).to_numpy().reshape(-1, da.sizes[axis.dim])
    return rows[:, axis.positions].astype(float)


def _length(hole: Hole) -> int:
    return hole.length


def _hole(known: np.ndarray, step: Integers) -> Hole | None:
    present = np.flatnonzero(known)
    lengths = np.diff(step[present]) - 1
    return Hole(int(lengths.max()), int(present[lengths.argmax()])) if lengths.any() else None


def _rounding(values: Floats) -> float | None:
    """The coarsest usual step of which nearly all values are multiples."""
    values = values[values != 0][:: max(values.size // 100_000, 1)]
    for step in _STEPS:
        multiples = values / step
        is_whole = (np.abs(multiples - np.round(multiples)) < 0.02) & (np.abs(multiples) > 0.5)
        if values.size and is_whole.mean() > 0.99:
            return step
    return None


def _far_out(rows: Floats) -> Integers:
    """The (row, step) of values far outside the bulk of their series, the farthest first.

    Far is twice the width of the bulk, and ten times above it if it is as skewed as rain.
    """
    finite = np.where(np.isfinite(rows), rows, np.nan)
    low, middle, high = np.nanquantile(finite, [0.01, 0.5, 0.99], axis=1, keepdims=True)
    is_skewed = high - middle > 5 * (middle - low)
    width = np.where(high > low, high - low, np.nan)
    below = (low - rows) / np.where(is_skewed, 0.1 * width, 2 * width)
    distance = np.fmax(below, (rows - high) / np.where(is_skewed, 10 * width, 2 * width))
    for row, own in zip(finite, distance, strict=True):
        own[np.isin(row, _detached(row))] = np.inf
    far = np.argwhere(distance > 1)
    return far[np.argsort(-distance[distance > 1], kind="stable")]


def _detached(row: Floats) -> list[float]:
    """An end of the range that is repeated and stands apart, as a code does however common."""
    values, counts = np.unique(row[~np.isnan(row)], return_counts=True)
    if len(values) < 20:
        return []
    apart = (values[-2] - values[1]) / 4
    below_dry = values[1] == 0 and counts[1] > counts.sum() / 4
    is_odd = (values[1] - values[0] > apart or below_dry, values[-1] - values[-2] > apart)
    return [values[end] for end in (0, -1) if is_odd[end] and counts[end] >= 3]


def _switch(row: Floats, year: Integers) -> tuple[int, float, float] | None:
    """Where the years' high values jump by far more than weather or climate moves them."""
    is_there = np.isfinite(row)
    years, first, count = np.unique(year[is_there], return_index=True, return_counts=True)
    parts = np.split(row[is_there], first[1:])
    whole = np.flatnonzero(count >= max(0.8 * np.median(count), 30))
    if not 3 <= len(whole) <= 2000:
        return None
    low, high = np.array([np.quantile(parts[at], [0.02, 0.98]) for at in whole]).T
    for at in np.argsort(-np.abs(np.diff(high)))[:2] + 1:
        for before, after in ((at, at), (at - 1, at), (at, at + 1)):  # one year may hold both
            if before < 1 or after >= len(high):
                continue
            one, other = sorted(
                (slice(before), slice(after, None)), key=lambda own: np.median(high[own])
            )
            if high[other].min() - high[one].max() > 0.6 * np.median((high - low)[one]) > 0:
                return (
                    int(years[whole[before]]),
                    float(np.median(high[:before])),
                    float(np.median(high[after:])),
                )
    # A few years in other units, amid the rest.
    usual, reach = float(np.median(high)), 1.5 * np.median(high - low)
    odd = np.flatnonzero((np.abs(high - usual) > reach) & (reach > 0))
    is_apart = odd.size and np.abs(high[odd[0]] - usual) > 20 * np.median(np.abs(high - usual))
    return (int(years[whole[odd[0]]]), usual, float(high[odd[0]])) if is_apart else None


def _longest_repeat(row: Floats) -> tuple[int, int, float]:
    """Dry spells are no fault."""
    is_amount = np.count_nonzero(row < 0) < 0.02 * np.count_nonzero(~np.isnan(row))
    starts = np.flatnonzero(np.append(True, row[1:] != row[:-1]))
    lengths = np.diff(starts, append=len(row)) * ~(is_amount & (row[starts] == 0))
    at = starts[lengths.argmax()]
    return int(lengths.max()), int(at), float(row[at])
