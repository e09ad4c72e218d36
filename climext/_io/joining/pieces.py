"""Join the pieces of one record along time, and refuse those that do not fit together."""

import itertools
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
import xarray as xr

from climext._core.errors import InputError
from climext._core.time.hourly import STAMPS_OFFSET
from climext._io.records import Record, date_dims

# The shortest and the longest interval of each kind of step, in days.
_STEPS = {"hours": (1e-6, 0.5), "days": (1, 1), "months": (28, 31), "years": (360, 366)}

Date = tuple[int, ...]  # from the year down to the second, which compares across calendars


class Conflict(InputError):
    """Two files have different values for one time."""


def along_time(parts: Sequence[Record]) -> xr.DataArray:
    """Join records in time order. Where two overlap, they must agree."""
    if len(parts) == 1:
        return parts[0].data
    arrays = aligned(parts)
    (dim,) = date_dims(arrays[0])
    offsets = {data.attrs[STAMPS_OFFSET] for data in arrays if STAMPS_OFFSET in data.attrs}
    if len(offsets) > 1:  # such as a file for each month, some of them in summer time
        arrays = [_at_offset(data, dim, min(offsets)) for data in arrays]
    arrays = with_one_date_type(arrays, dim)
    parts = [replace(part, data=data) for part, data in zip(parts, arrays, strict=True)]
    arrays = _without_overlaps(sorted(parts, key=lambda part: part.data.indexes[dim].min()), dim)
    joined = xr.concat(
        with_shared_coords(arrays), dim, coords="minimal", compat="override", join="exact"
    )
    return joined if joined.indexes[dim].is_monotonic_increasing else joined.sortby(dim)


def span(parts: Iterable[Record]) -> tuple[Date, Date]:
    """Return the first and last date of the records."""
    ends = [
        (end.year, end.month, end.day, end.hour, end.minute, end.second)
        for data in map(with_time_dim, parts)
        for end in data.indexes[date_dims(data)[0]][[0, -1]]
    ]
    return min(ends), max(ends)


def overlap(spans: Iterable[tuple[Date, Date]]) -> bool:
    """Tell whether any two of the spans share a date."""
    return any(later[0] <= earlier[1] for earlier, later in itertools.pairwise(sorted(spans)))


def _without_overlaps(parts: list[Record], dim: Hashable) -> list[xr.DataArray]:
    """Keep each stamp in the last file that has it, filled in from the others where it is empty."""
    kept: list[xr.DataArray] = []
    end = None
    for part in parts:
        data, index = part.data, part.data.indexes[dim]
        may_overlap = end is not None and index.min() <= end
        for at, earlier in enumerate(kept if may_overlap else []):
            is_shared = earlier.indexes[dim].isin(index)
            if not (is_shared.any() and index.is_unique and earlier.indexes[dim].is_unique):
                continue  # the analysis checks the repeats within one file
            old = earlier.isel({dim: is_shared})
            new = data.variable.isel({dim: index.get_indexer(old.indexes[dim])})
            differs = abs(old - new) > 1e-4 * abs(old)  # each file has its own packing
            for steps in (differs.head({dim: 2}), differs):  # members differ from the start
                if (found := steps.any(set(steps.dims) - {dim}).to_numpy()).any():
                    raise Conflict(
                        f"{parts[at].label} and {part.label} have different values for "
                        f"{old.indexes[dim][found.argmax()]}, and share {is_shared.sum():,} times. "
                        "Leave one out, or open each alone and choose their periods."
                    )
            data = data.copy(data=data.variable.fillna(old.reindex({dim: index}).variable).data)
            kept[at] = earlier.isel({dim: ~is_shared})
        kept.append(data)
        end = index.max() if end is None else max(end, index.max())
    return [data for data in kept if data.size]


def _at_offset(data: xr.DataArray, dim: Hashable, offset: float) -> xr.DataArray:
    """Return the data with their stamps moved to `offset` hours ahead of UTC."""
    shift = timedelta(hours=offset - data.attrs.get(STAMPS_OFFSET, offset))
    moved = data.assign_coords({dim: data.indexes[dim] + shift})
    return moved.assign_attrs({STAMPS_OFFSET: offset})


def with_time_dim(part: Record) -> xr.DataArray:
    """Return the record's data with exactly one dimension of dates, or raise."""
    data = part.data
    if not date_dims(data):  # a file of one step may hold its date as a scalar
        scalars = [name for name in ("time", "valid_time") if name in data.coords]
        if scalars and data[scalars[0]].ndim == 0:
            data = data.expand_dims(scalars[0])
    if len(date_dims(data)) != 1:
        raise InputError(
            f"{part.label}: files are joined along time, which needs exactly one dimension of "
            f"dates; {data.name!r} has the dimensions {data.dims}. Leave this file out."
        )
    return data


def aligned(parts: Sequence[Record]) -> list[xr.DataArray]:
    """Give all arrays the first one's time name and grid. Raise if they differ beyond rounding."""
    first = with_time_dim(parts[0])
    (dim,), arrays = date_dims(first), [first]
    grid = {name: coord.variable for name, coord in first.coords.items() if dim not in coord.dims}
    for part in parts[1:]:
        data = with_time_dim(part)
        if (other_dim := date_dims(data)[0]) != dim:
            data = data.drop_vars([dim], errors="ignore").rename({other_dim: dim})
        if difference := _difference(first, data):
            # Runs of different calendars may still be members.
            raise (Conflict if difference.startswith("calendar") else InputError)(
                f"{parts[0].label} and {part.label} cannot be joined: they differ in {difference}. "
                "Give a pattern that matches the files of one record only."
            )
        arrays.append(data.assign_coords({key: grid[key] for key in grid if key in data.coords}))
    return arrays


def _is_same(first: xr.Variable, second: xr.Variable) -> bool:
    """Return whether two coordinates are equal, apart from rounding to single precision."""
    if first.dtype.kind != "f" or second.dtype.kind != "f" or first.sizes != second.sizes:
        return bool(first.equals(second))
    return bool(
        np.allclose(first, second.transpose(*first.dims), rtol=1e-6, atol=2e-5, equal_nan=True)
    )


def _difference(first: xr.DataArray, second: xr.DataArray) -> str | None:
    """Return the first thing that keeps two arrays from being one record, or None."""
    ours, theirs = _traits(first), _traits(second)
    for trait in ours:
        if ours[trait] != theirs[trait]:
            return f"{trait} ({ours[trait]!r} and {theirs[trait]!r})"
    if len(steps := {_step(first), _step(second)} - {None}) > 1:
        return f"their steps ({' and '.join(sorted(map(str, steps)))})"
    (dim,) = date_dims(first)
    for name, coord in first.coords.items():
        is_fixed = dim not in coord.dims and name in second.coords
        if is_fixed and not _is_same(coord.variable, second[name].variable):
            return f"the coordinate {name!r}"
    return None


def _step(part: xr.DataArray) -> str | None:
    """Return the kind of step at the start of an array, or None if it varies, as on wet days."""
    index = part.indexes[date_dims(part)[0]][:13]
    days = np.array([(b - a).total_seconds() / 86400 for a, b in itertools.pairwise(index)])
    steady = (name for name, (low, high) in _STEPS.items() if all((days >= low) & (days <= high)))
    return next(steady, None) if len(days) > 3 else None


def _traits(part: xr.DataArray) -> dict[str, object]:
    """Return the properties that all files of one record must share."""
    (dim,) = date_dims(part)
    calendar = part[dim].dt.calendar
    return {
        "variable": part.name,
        "units": part.attrs.get("units"),
        "station": part.attrs.get("station"),
        "calendar": "standard" if calendar == "proleptic_gregorian" else calendar,
        "shape": {name: size for name, size in part.sizes.items() if name != dim},
    }


def with_one_date_type(parts: list[xr.DataArray], dim: Hashable) -> list[xr.DataArray]:
    """Convert all dates to cftime if some are, as in files that reach past 2262."""
    calendars = [part[dim].dt.calendar for part in parts if part[dim].dtype == object]
    if not calendars or (len(calendars) == len(parts) and len(set(calendars)) == 1):
        return parts
    return [part.convert_calendar(calendars[0], dim=str(dim), use_cftime=True) for part in parts]


def with_shared_coords(parts: list[xr.DataArray]) -> list[xr.DataArray]:
    """Drop the coordinates that not all arrays have."""
    shared = set.intersection(*(set(part.coords) for part in parts))
    return [part.drop_vars(set(part.coords) - shared) for part in parts]
