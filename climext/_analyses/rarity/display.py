"""A result as its report shows it: one fit, with rain in millimetres."""

from typing import Any

import numpy as np
import xarray as xr

from climext._analyses.rarity import today
from climext._core import results
from climext._core.time.spacing import DAY
from climext._core.units import Quantity


def as_shown(result: xr.Dataset) -> xr.Dataset:
    """Return the leading fit, in the units that people read."""
    return today.leading_fit(in_millimetres(result))


def in_millimetres(result: xr.Dataset) -> xr.Dataset:
    """Convert rain in metres, kg m-2 or a flux. A flux's mean over days becomes a depth."""
    kind, attrs = Quantity.of_fit(result), dict(result.attrs)
    factor: float | xr.Variable | None = kind.millimetres(attrs.get("time_step_seconds", DAY))
    if factor is None:
        return result
    old, is_mean = results.units_of(result["rounding_step"]), attrs.get("aggregate") == "mean"
    is_daily_rate = kind.seconds and (is_mean or attrs.get("values") == "yearly" or factor == 1)
    new = "mm/day" if is_daily_rate and "time_step_seconds" not in attrs else "mm"
    if is_mean and not kind.is_daily_total and not {"days", "value"} <= set(result.dims):
        days = result["days"].variable if "days" in result.dims else attrs.get("days", 1)
        factor, new, attrs["aggregate"] = factor * days, "mm", "sum"
    if "given_threshold" in attrs and not np.ndim(factor):
        attrs["given_threshold"] *= factor
    if old == new and np.all(factor == 1):
        return result

    converted: dict[Any, Any] = {}
    for name, variable in result.variables.items():
        units, is_data = str(variable.attrs.get("units")), not str(name).endswith("covariate")
        # A slope has no units if its covariate states none.
        if units == results.UNKNOWN_UNITS and "in the location for" in variable.attrs.get(
            "long_name", ""
        ):
            converted[name] = variable.copy(data=(variable * factor).data)
        elif is_data and (units == old or units.startswith(f"{old}/")):
            scaled = variable.to_base_variable() * factor
            converted[name] = (
                scaled.dims,
                scaled.data,
                variable.attrs | {"units": new + units[len(old) :]},
            )
        elif attrs.get("distribution") == "lognormal" and str(name).endswith("location"):
            converted[name] = variable + np.log(factor)
    return result.assign(converted).assign_attrs(attrs)
