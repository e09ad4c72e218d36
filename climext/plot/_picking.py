"""Check that a plot was given one series, and pick from it."""

from collections.abc import Collection, Hashable
from typing import Any, TypeVar

import dask.base
import numpy as np
import xarray as xr

from climext._core import results
from climext._core.errors import InputError
from climext.plot._labels import one_line

Data = TypeVar("Data", xr.DataArray, xr.Dataset)


def one_series(data: Data, drawn: Collection[Hashable], name: str = "result") -> Data:
    """`data` with no dimension but those that are `drawn`."""
    extra = [dim for dim, size in data.sizes.items() if dim not in drawn and size != 1]
    if extra:
        raise InputError(
            f"This plot cannot show the dimension{'s' * (len(extra) > 1)} "
            f"{', '.join(map(repr, extra))}. Choose first: {name}{_selection(data, extra)}"
        )
    return data.squeeze([dim for dim in data.sizes if dim not in drawn])


def by_hue(result: xr.Dataset, hue: Hashable) -> dict[str, xr.Dataset]:
    """Each series along a dimension, by its name."""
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
    """Where `value` is on a one-dimensional coordinate."""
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
    labelled = {dim: _first(data[dim]) for dim in dims if dim in data.indexes and data.sizes[dim]}
    numbered = {dim: 0 for dim in dims if dim not in labelled}
    return _call("sel", labelled) + _call("isel", numbered)


def _first(coordinate: xr.DataArray) -> Any:
    first = coordinate.to_numpy()[0]
    return first.item() if coordinate.dtype.kind in "iufb" else str(first)


def _call(method: str, choices: dict[Hashable, Any]) -> str:
    if not all(str(dim).isidentifier() for dim in choices):
        return f".{method}({choices!r})"
    arguments = ", ".join(f"{dim}={value!r}" for dim, value in choices.items())
    return f".{method}({arguments})" if choices else ""
