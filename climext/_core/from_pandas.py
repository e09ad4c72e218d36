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
    names = list(inspect.signature(function).parameters)
    if not set(_DATA) & set(names):
        return function

    @functools.wraps(function)
    def converting(*args: Any, **kwargs: Any) -> Any:
        given = [_converted(name, own) for name, own in zip(names, args, strict=False)]
        options = {name: _converted(name, own) for name, own in kwargs.items()}
        return function(*given, *args[len(given) :], **options)

    return cast(Function, converting)


def _converted(name: str, value: Any) -> Any:
    if not isinstance(value, pd.Series | pd.DataFrame) or name not in (*_DATA, *_ON_YEARS):
        return value
    index = value.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        index = pd.DatetimeIndex(index)
    dim = "year" if name in _ON_YEARS and index.dtype.kind in "iuf" else "time"
    is_numeric = all(
        map(
            pd.api.types.is_numeric_dtype,
            value.dtypes if isinstance(value, pd.DataFrame) else [value.dtype],
        )
    )
    # pandas' own types of number have a missing value that NumPy lacks.
    values = value.to_numpy()
    values = value.astype(float).to_numpy() if is_numeric and values.dtype == object else values
    coords = {dim: index.rename(dim)}
    if isinstance(value, pd.Series):
        return xr.DataArray(
            values, coords, [dim], None if value.name is None else str(value.name), value.attrs
        )
    table = xr.DataArray(
        values,
        coords | {"station": value.columns.astype(str).to_numpy(str)},
        [dim, "station"],
        attrs=value.attrs,
    )
    return table.to_dataset("station") if name == "covariate" else table
