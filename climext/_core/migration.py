"""Bring a result that an earlier release saved up to today's format.

Every public function that takes a result calls `current` first, so no other code knows of earlier
formats. A migration adds variables and attributes, computes nothing at once, and leaves the
caller's Dataset as it is.
"""

import numpy as np
import xarray as xr

from climext._core import results
from climext._core.errors import InputError
from climext._core.results import FORMAT_VERSION
from climext._kernels.sizes.form import Form
from climext._version import __version__


def current(result: xr.Dataset) -> xr.Dataset:
    """Return `result` in today's format. Refuse one from a later release."""
    results.require(result, (), "an analysis")
    version = result.attrs.get("climext_format_version", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise InputError(
            f"This result has format {version}, and climext {__version__} reads up to format "
            f"{FORMAT_VERSION}. Upgrade climext."
        )
    if version == 1:
        result = _fit_from_format_1(_study_from_format_1(result))
    return result.assign_attrs(climext_format_version=FORMAT_VERSION) if version == 1 else result


def _study_from_format_1(result: xr.Dataset) -> xr.Dataset:
    return result


# ------------------------------------------------------------------------------------------ fits


def _fit_from_format_1(result: xr.Dataset) -> xr.Dataset:
    """Add `form`, which was in the attributes alone, and the parameters that format 1 lacked."""
    if not {"scale", "shape", "status"} <= set(result.data_vars) or "form" in result:
        return result
    needed = {"tail", *(["extremes"] if "location" in result.data_vars else [])}
    if lost := sorted((needed | ({"model"} if "slope" in result else set())) - set(result.attrs)):
        raise InputError(f"This fit has lost its attributes {lost}. Open or make it again.")
    added = {}
    if "origin" not in result and "location" not in result.data_vars and "threshold" in result:
        # 0.1.0 took all values as exact.
        zero = xr.zeros_like(result["scale"].variable)
        added = {"rounding_step": zero, "origin": zero + result["threshold"].variable}
    if {"slope", "covariate", "exposure"} <= set(result.data_vars):
        added = _central_parameters(result)
    described = results.described(added, results.units_of(result["scale"]))
    return results.with_form(result.assign(described), Form.from_settings(result.attrs))


def _central_parameters(fit: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the location and the scale at the covariates' mean, from those at zero."""
    is_used = fit["exposure"].variable > 0
    dims = [dim for dim in is_used.dims if dim not in fit["status"].dims]
    mean = fit["covariate"].variable.where(is_used).sum(dims) / is_used.sum(dims).clip(1)

    def change(name: str) -> xr.Variable:
        terms: xr.Variable = mean * (fit[name].variable if name in fit else 0)
        return terms.sum("term", skipna=False) if "term" in terms.dims else terms

    location, scale = fit["location"].variable, fit["scale"].variable
    if fit.attrs["model"] == "scale":
        growth = np.exp(change("slope"))
        return {"central_location": location * growth, "central_scale": scale * growth}
    growth = np.exp(change("spread"))
    return {"central_location": location + change("slope"), "central_scale": scale * growth}
