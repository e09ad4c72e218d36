"""What a saved result needs to follow the CF conventions."""

import numpy as np
import xarray as xr

from climext._series import geography
from climext._version import __version__

_POSITIONS = {"latitude": "degrees_north", "longitude": "degrees_east"}
# These describe the input's files, or name variables that the result does not hold.
_STALE = ("bounds", "climatology", "actual_range", "valid_range", "valid_min", "valid_max")


def follow_cf(result: xr.Dataset, title: str) -> xr.Dataset:
    result = result.copy()
    for what, units in _POSITIONS.items():
        if (position := geography.find(result, what)) is not None:
            result[position.name].attrs |= {"standard_name": what, "units": units}
    for name in result.coords:
        _describe_coordinate(result.variables[name], str(name))
    history = f"made by climext {__version__}"
    return result.assign_attrs(Conventions="CF-1.11", title=title, history=history)


def _describe_coordinate(coordinate: xr.Variable, name: str) -> None:
    attrs = {key: value for key, value in coordinate.attrs.items() if key not in _STALE}
    attrs.setdefault("long_name", attrs.get("standard_name", name))
    if coordinate.dims != (name,):
        attrs.pop("axis", None)
    else:
        coordinate.encoding["_FillValue"] = None
    if coordinate.dtype.kind == "M" or hasattr(np.ravel(coordinate.data)[0], "calendar"):
        attrs["standard_name"] = "time"
        if coordinate.dtype.kind == "M" or coordinate.data.flat[0].calendar.endswith("rian"):
            attrs["units_metadata"] = "leap_seconds: none"
    coordinate.attrs = attrs
