"""Maps of return levels and periods: what `map` must be told about them."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import Collection

from climext._series import labels
from climext.plot import _inputs, _map

_LONGEST = 1e6
_ENDS = {"lower": "lower limit", "upper": "upper limit", "min": "lowest", "max": "highest"}


def return_map(
    result: xr.Dataset, *, variable: str | None = None, ax: Axes | None = None
) -> Collection:
    """A map of the return level of one period, or of any other `variable`: see `climext.plot.map`.

    The result of `return_period` shows its periods, on a logarithmic scale whose top colour holds
    all from a million years to infinity. A fit shows its `shape`.

    Returns the mesh of a grid, or the points of a network.
    """
    labels.require(result, (), "pot.return_level")
    main = next((name for name in ("return_level", "return_period") if name in result), None)
    if variable is None:
        labels.require(result, (main or "shape",), "pot.return_level, pot.return_period or pot.fit")
        variable = main or "shape"
    if main and variable in ("lower", "upper") and variable in result:  # or they pass for θ's
        result, variable = result.rename({variable: f"{main}_{variable}"}), f"{main}_{variable}"
    if isinstance(variable, str) and variable.startswith("return_") and variable in result:
        result = _described(result[variable]).to_dataset().assign_attrs(result.attrs)
    return _map.map(result, variable=variable, ax=ax)


def _described(da: xr.DataArray) -> xr.DataArray:
    """One period or value of `da`, which its label names."""
    da = _inputs.one_series(da, set(da.dims) - {"period", "value"})
    _, kind, *ends = str(da.name).split("_")
    given = "period" if kind == "level" else "value"
    if given not in da.coords or not set(ends) <= set(_ENDS):
        return da
    number, end = float(da[given]), "".join(f", {_ENDS[one]}" for one in ends)
    if kind == "level":
        unit = "step" if labels.units_of(da[given]) == "1" else "year"
        return da.assign_attrs(long_name=f"{number:,g}-{unit} return level{end}")
    unit = "steps" if labels.units_of(da) == "1" else "years"
    name = f"log₁₀ of the {unit} between events beyond {number:g}{end}, capped at 6"
    logarithm: xr.DataArray = xr.apply_ufunc(np.log10, da.clip(max=_LONGEST), dask="allowed")
    return logarithm.assign_attrs(long_name=name, units="1")
