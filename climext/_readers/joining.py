"""Join the parts of one record along time."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from climext._errors import InputError


def date_dims(data: xr.DataArray) -> list[Hashable]:
    """The dimensions that hold dates, whatever their names."""
    kinds = (pd.DatetimeIndex, xr.CFTimeIndex)
    return [dim for dim in data.dims if isinstance(data.indexes.get(dim), kinds)]


def join_along_time(parts: Sequence[tuple[str, xr.DataArray]]) -> xr.DataArray:
    """One array in time order. Repeated stamps and holes are left for the analysis to judge."""
    if len(parts) == 1:
        return parts[0][1]
    parts = [(path, _with_time_dim(part, path)) for path, part in parts]
    _check_alike(parts)
    arrays = [part for _, part in parts]
    (dim,) = date_dims(arrays[0])
    arrays = sorted(_with_one_date_type(arrays, dim), key=lambda part: part.indexes[dim].min())
    joined = xr.concat(
        _with_shared_coords(arrays), dim, coords="minimal", compat="override", join="exact"
    )
    if joined.indexes[dim].is_monotonic_increasing:
        return joined
    return joined.isel({dim: np.argsort(joined[dim].to_numpy(), kind="stable")})


def _with_time_dim(part: xr.DataArray, path: str) -> xr.DataArray:
    if not date_dims(part):  # a file of one step may hold its date as a scalar
        scalars = [name for name in ("time", "valid_time") if name in part.coords]
        if scalars and part[scalars[0]].ndim == 0:
            part = part.expand_dims(scalars[0])
    if len(date_dims(part)) != 1:
        raise InputError(
            f"{path}: files are joined along time, which needs exactly one dimension of dates; "
            f"{part.name!r} has the dimensions {part.dims}. Leave this file out."
        )
    return part


def _check_alike(parts: Sequence[tuple[str, xr.DataArray]]) -> None:
    (first_path, first), *others = parts
    for path, part in others:
        if difference := _difference(first, part):
            raise InputError(
                f"{first_path} and {path} cannot be joined along time: they differ in "
                f"{difference}. Give a pattern that matches the files of one record only."
            )


def _difference(first: xr.DataArray, second: xr.DataArray) -> str | None:
    ours, theirs = _traits(first), _traits(second)
    for trait in ours:
        if ours[trait] != theirs[trait]:
            return f"{trait} ({ours[trait]!r} and {theirs[trait]!r})"
    (dim,) = date_dims(first)
    for name, coord in first.coords.items():
        is_fixed = dim not in coord.dims and name in second.coords
        if is_fixed and not coord.variable.equals(second[name].variable):
            return f"the coordinate {name!r}"
    return None


def _traits(part: xr.DataArray) -> dict[str, object]:
    """What all parts of a record have in common."""
    (dim,) = date_dims(part)
    calendar = part[dim].dt.calendar
    return {
        "variable": part.name,
        "units": part.attrs.get("units"),
        "station": part.attrs.get("station"),
        "the name of time": dim,
        "calendar": "standard" if calendar == "proleptic_gregorian" else calendar,
        "shape": {name: size for name, size in part.sizes.items() if name != dim},
    }


def _with_one_date_type(parts: list[xr.DataArray], dim: Hashable) -> list[xr.DataArray]:
    """Files that reach past 2262 come as cftime and the others as datetime64, which do not mix."""
    calendars = [part[dim].dt.calendar for part in parts if part[dim].dtype == object]
    if not calendars or (len(calendars) == len(parts) and len(set(calendars)) == 1):
        return parts
    return [part.convert_calendar(calendars[0], dim=str(dim), use_cftime=True) for part in parts]


def _with_shared_coords(parts: list[xr.DataArray]) -> list[xr.DataArray]:
    shared = set.intersection(*(set(part.coords) for part in parts))
    return [part.drop_vars(set(part.coords) - shared) for part in parts]
