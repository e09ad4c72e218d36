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
from climext._core.units import Quantity
from climext._kernels.confidence import normal_quantile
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
        result = _fit_from_format_1(_study_from_format_1(_with_n_series(result)))
        result = _answers_from_format_1(result).assign_attrs(climext_format_version=2)
    return result


def _with_n_series(result: xr.Dataset) -> xr.Dataset:
    """Record how many series a whole analysis of a field holds, as 0.1.0 did not."""
    attrs = result.attrs
    if "n_series" in attrs:
        return result
    if "record_fdr_dim" in attrs and "record_status" in result:
        return result.assign_attrs(n_series=result["record_status"].size)
    if "fixed" in attrs and "q" not in attrs and "status" in result:
        return result.assign_attrs(n_series=result["status"].size)
    return result


def _study_from_format_1(result: xr.Dataset) -> xr.Dataset:
    """Record in attributes which estimates a study holds, and which one it leads with.

    Format 1 had three generations. The first held only the paper's θ̂, with standard errors and no
    limits. The second added the corrected θ̃ at one pair, and the third the mean over twelve
    pairs. The first two took their trends at one threshold for the whole record.
    """
    if result.attrs.get("analysis") != "study":
        return result
    if "leads_with" in result.attrs:
        return result.assign_attrs(holds=results.ALL_ESTIMATES)
    result = result.assign_attrs(trend_thresholds="record")
    if any("corrected" in str(name) for name in result.data_vars):
        return result.assign_attrs(holds="mle corrected", leads_with="one pair, trend of twelve")
    for prefix, name in (("record", "theta"), ("trend", "slope")):
        if {f"{prefix}_{name}", f"{prefix}_se"} <= set(result.data_vars):
            margin = normal_quantile(0.95) * result[f"{prefix}_se"].variable
            for side, sign in (("lower", -1), ("upper", 1)):
                limit = result[f"{prefix}_{name}"].variable + sign * margin
                limit = limit.clip(0, 1) if name == "theta" else limit
                limit.attrs = results.describe_part(f"{prefix}_{side}", "1")
                result[f"{prefix}_{side}"] = limit
    return result.assign_attrs(holds="mle", leads_with="one pair, uncorrected")


def _fit_from_format_1(result: xr.Dataset) -> xr.Dataset:
    """Add `form`, which was in the attributes alone, and the parameters that format 1 lacked."""
    if not {"scale", "shape", "status"} <= set(result.data_vars) or "form" in result:
        return result
    needed = {"tail", *(["extremes"] if "location" in result.data_vars else [])}
    if lost := sorted((needed | ({"model"} if "slope" in result else set())) - set(result.attrs)):
        raise InputError(f"This fit has lost its attributes {lost}. Open or make it again.")
    added = {}
    if "origin" not in result and "location" not in result.data_vars and "threshold" in result:
        # 0.1.0 took all values as exact, and looked neither for a trend nor at the bound.
        zero = xr.zeros_like(result["scale"].variable)
        added = {
            "rounding_step": zero,
            "origin": zero + result["threshold"].variable,
            "trend_p_value": zero + np.nan,
            "record_beyond_endpoint": zero > 0,
        }
    if {"slope", "covariate", "exposure"} <= set(result.data_vars):
        added = _central_parameters(result)
    described = results.described(added, results.units_of(result["scale"]))
    return results.with_form(result.assign(described), Form.from_settings(result.attrs))


def _answers_from_format_1(result: xr.Dataset) -> xr.Dataset:
    """Add what reports now show of `return_levels` and `attribute`: NaN where it was not kept."""
    if not ("fixed" in result.attrs and {"form", "return_level"} <= set(result.data_vars)):
        return result
    units = results.units_of(result["scale"])
    unknown = {"sizes_p_value": "shape", "predictive_return_level": "return_level"}
    added = results.described(
        {name: result[like] * np.nan for name, like in unknown.items()}, units
    )
    if result.attrs.get("model") == "scale":
        for name in (str(name) for name in result if "intensity_change" in str(name)):
            change, new = result[name], name.replace("intensity", "relative")
            share = 100 * change / (result["event_value"] - change)
            added[new] = share.dims, share.data, results.describe(new[new.index("relative") :])
    aggregate = "sum" if Quantity.of(units).is_daily_total else "mean"
    return result.assign(added).assign_attrs(
        {"aggregate": aggregate} if "days" in result.attrs else {}
    )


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
