"""Let the public functions take pandas objects where they take a DataArray."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import pandas as pd
import xarray as xr

Function = TypeVar("Function", bound=Callable[..., Any])

_DATA = ("da", "series")
_ON_YEARS = ("covariate", "threshold")  # if they have no dates


def accepting_pandas(function: Function) -> Function:
    """Wrap a function so that it converts its pandas arguments to xarray."""
    names = list(inspect.signature(function).parameters)
    if not set(_DATA) & set(names):
        return function

    @functools.wraps(function)
    def converting(*args: Any, **kwargs: Any) -> Any:
        given = [as_xarray(name, value) for name, value in zip(names, args, strict=False)]
        options = {name: as_xarray(name, value) for name, value in kwargs.items()}
        return function(*given, *args[len(given) :], **options)

    return cast(Function, converting)


def as_xarray(name: str, value: Any) -> Any:
    """Return the argument `name` as xarray, if it holds data as a Series or DataFrame."""
    if not isinstance(value, pd.Series | pd.DataFrame) or name not in (*_DATA, *_ON_YEARS):
        return value
    index = value.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        index = pd.DatetimeIndex(index)
    dim = "year" if name in _ON_YEARS and index.dtype.kind in "iuf" else "time"
    dtypes = value.dtypes if isinstance(value, pd.DataFrame) else [value.dtype]
    values = value.to_numpy()
    if values.dtype == object and all(map(pd.api.types.is_numeric_dtype, dtypes)):
        values = value.astype(float).to_numpy()  # pandas' nullable numbers hold pd.NA
    coords = {dim: index.rename(dim)}
    if isinstance(value, pd.Series):
        label = None if value.name is None else str(value.name)
        return xr.DataArray(values, coords, [dim], label, value.attrs)
    stations = {"station": value.columns.astype(str).to_numpy(str)}
    table = xr.DataArray(values, coords | stations, [dim, "station"], attrs=value.attrs)
    return table.to_dataset("station") if name == "covariate" else table
