"""Prepare a plot's input: migrate it, pick one series from it, and load it."""

import functools
from collections.abc import Callable, Collection, Hashable
from typing import Any, TypeVar, cast

import dask.base
import numpy as np
import xarray as xr

from climext._core import migration, results
from climext._core.errors import InputError
from climext.plot._labels import one_line

Data = TypeVar("Data", xr.DataArray, xr.Dataset)
Function = TypeVar("Function", bound=Callable[..., Any])


def migrating(plot: Function) -> Function:
    """Wrap a plot so that it gets every result among its arguments in today's format."""

    @functools.wraps(plot)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        options = {name: _migrated(value) for name, value in kwargs.items()}
        return plot(*map(_migrated, args), **options)

    return cast(Function, wrapper)


def _migrated(value: Any) -> Any:
    """Return a result, or a list of results, in today's format, and anything else as it is."""
    if isinstance(value, list | tuple) and any(isinstance(item, xr.Dataset) for item in value):
        return [_migrated(item) for item in value]
    return migration.current(value) if isinstance(value, xr.Dataset) else value


def one_series(data: Data, drawn: Collection[Hashable], name: str = "result") -> Data:
    """Return `data` with only the dimensions that are `drawn`. Others must have length 1."""
    extra = [dim for dim, size in data.sizes.items() if dim not in drawn and size != 1]
    if extra:
        noun = "dimensions" if len(extra) > 1 else "dimension"
        raise InputError(
            f"This plot cannot show the {noun} {', '.join(map(repr, extra))}. Choose first: "
            f"{name}{_selection(data, extra)}"
        )
    return data.squeeze([dim for dim in data.sizes if dim not in drawn])


def by_hue(result: xr.Dataset, hue: Hashable) -> dict[str, xr.Dataset]:
    """Return each series along the dimension `hue`, by its name."""
    if not isinstance(result, xr.Dataset) or hue not in result.dims:
        dims = list(getattr(result, "dims", ()))
        raise InputError(f"hue={hue!r} is not among the result's dimensions, {dims}.")
    names = results.series_names(result[hue], hue)
    return {
        one_line(name) or f"{hue} {at + 1}": result.isel({hue: at}) for at, name in enumerate(names)
    }


def load(*objects: Any) -> tuple[Any, ...]:
    """Compute lazy objects together, so that the work they share is done once."""
    return tuple(dask.base.compute(*objects))


def position(coordinate: xr.DataArray, value: Any, option: str) -> int:
    """Return the index of `value` on a coordinate. `option` is named in the error."""
    held, wanted = coordinate.to_numpy(), np.asarray(value)
    if wanted.ndim == 0 and wanted.dtype.kind in "iuf":
        matches = np.flatnonzero(np.isclose(held, wanted, rtol=1e-7, atol=0))
        if matches.size:
            return int(matches[0])
    shown = [f"{one:g}" for one in held]
    shown = shown if len(shown) <= 12 else [*shown[:2], "…", shown[-1]]
    raise InputError(
        f"{option}= asks for {coordinate.name} = {wanted.tolist()!r}, but the result has "
        f"{', '.join(shown)}."
    )


def _selection(data: xr.DataArray | xr.Dataset, dims: list[Hashable]) -> str:
    """Return the code that selects the first entry along each of `dims`."""
    labelled = {dim: _first(data[dim]) for dim in dims if dim in data.indexes and data.sizes[dim]}
    numbered = {dim: 0 for dim in dims if dim not in labelled}
    return _call("sel", labelled) + _call("isel", numbered)


def _first(coordinate: xr.DataArray) -> Any:
    """Return a coordinate's first value, as a user would type it."""
    first = coordinate.to_numpy()[0]
    return first.item() if coordinate.dtype.kind in "iufb" else str(first)


def _call(method: str, choices: dict[Hashable, Any]) -> str:
    """Return the code of a method call, or "" if there is nothing to choose."""
    if not all(str(dim).isidentifier() for dim in choices):
        return f".{method}({choices!r})"
    arguments = ", ".join(f"{dim}={value!r}" for dim, value in choices.items())
    return f".{method}({arguments})" if choices else ""
