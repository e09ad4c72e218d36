"""Fit the peaks or maxima that each series gave, year by year, and label the result.

This is the second half of every fit but Pareto's: `_kernels.sizes.yearly` has taken the sample from
each series, and here the pooled series of each cell get one fit.
"""

import re
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from climext._core import diagnostics, inputs, results
from climext._core.covariates import Yearly
from climext._core.errors import InputError, Option
from climext._fits import answers, checks, datasets, variables
from climext._fits.datasets import FitDataset
from climext._fits.fit import estimate
from climext._fits.sample import Standardized
from climext._kernels.extremes import rounding
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays
from climext._kernels.sizes import yearly
from climext._kernels.sizes.events import MIN_PEAKS
from climext._kernels.sizes.form import Form

_PARAMETERS = ("location", "scale", "shape", "location_se", "scale_se", "shape_se")
_OF_SLOPES = ("slope", "slope_se", "slope_lower", "slope_upper", "slope_p_value")
_DESCRIBED_AS = {"scale": "process_scale", "shape": "process_shape", "year": "season_year"}


def fit_series(
    series: xr.Dataset,
    da: xr.DataArray,
    covariate: Yearly | None,
    pooled: tuple[str, ...],
    settings: Mapping[str, Any],
) -> xr.Dataset:
    """Return `series`, which holds the sample of each series of `da`, with the fit added."""
    cell_names = {*series["status"].dims, *series["status"].coords}
    inputs.check_names(cell_names, ["term", "cluster", "form", "covariate"])
    if "days" in pooled:
        raise InputError(
            "Different durations cannot share a fit. Leave them out of " + Option("pool") + "."
        )
    years, sizes = series["year"].to_numpy(), dict[Hashable, int]()
    if covariate is not None:
        values, sizes = covariate.values.variable, {"term": covariate.values.sizes["term"]}
        if len(years) < values.sizes["year"]:
            series = series.reindex(year=covariate.values["year"], fill_value={"exposure": 0.0})
        series = series.assign(covariate=values if covariate.has_terms else values.squeeze("term"))
        if covariate.has_terms:
            series = series.assign_coords(term=covariate.values["term"])
        settings = {**settings, "covariate": covariate.name}
    form = Form.from_settings(settings)
    outputs = _outputs(form)
    inputs.check_names(cell_names, outputs)

    # Until it is fitted, a cell stands for itself with the status of its first series.
    faults = series["status"]
    unfitted = FitDataset(
        series.assign(status=faults.variable[dict.fromkeys(pooled, 0)]), frozenset()
    )
    level = settings.get("level", 0.95) if form.model else None
    kernel = partial(_fit_block, form, unfitted.first_year, level)
    names = list(dict.fromkeys([*variables.sample_names(form), "maximum"]))
    of_series = unfitted.by_series(faults.variable)
    found = unfitted.apply(kernel, names, [of_series], outputs, sizes)
    if covariate is not None and not covariate.has_terms:
        found = found.isel(term=0)
    kept = {name: series.variables[name] for name in series if name != "status"}
    result = xr.Dataset({**found.variables, **kept}, series.coords)

    _describe(result, results.units_of(da), covariate, form)
    result["exposure"].attrs |= datasets.extent(result, pooled, years)
    result = results.with_form(result, form)
    result.attrs = results.subject(da) | results.stamp(settings)
    if diagnostics.can_warn(result["status"]):
        diagnostics.warn_of_faults(result["status"], list(map(str, result["status"].dims)))
        checks.warn_if_misfit(result)
    return result


def _outputs(form: Form) -> datasets.Outputs:
    """Return the variables that the fit adds."""
    others = ["central_location", "central_scale"] if form.model else ["trend_p_value"]
    by_term = [*_OF_SLOPES] if form.model else []
    if form.model == "shift_and_spread":
        by_term += ["spread", "spread_se"]
    return {
        **dict.fromkeys([*_PARAMETERS, "rate", "log_likelihood", "aic", *others], ((), float)),
        **dict.fromkeys(by_term, (("term",), float)),
        **dict.fromkeys(["n_peaks", "status"], ((), np.int32)),
        "record_beyond_endpoint": ((), np.bool_),
    }


def _fit_block(
    form: Form, first_year: int, level: float | None, given: Arrays, faults: Any
) -> Arrays:
    """Fit a block of cells. `faults` are those of each of their series."""
    sample = variables.sample_from(given, form, first_year)
    fit, status = estimate(Standardized.of(sample, form))
    found, n_cells = answers.parameters(fit), len(status)
    if level is not None:  # only a fit with a covariate has one
        found = answers.slope_tests(fit, level) | found
        status |= found["status"]
    elif form.model:
        found = dict.fromkeys(_OF_SLOPES, np.nan * found["slope"]) | found
    else:
        is_complete = yearly.usable_as_complete(sample.exposure.reshape(n_cells, -1))
        maxima = np.where(is_complete.reshape(sample.exposure.shape), given["maximum"], np.nan)
        found["trend_p_value"] = yearly.trend_p_values(maxima) + 0 * found["shape"]

    # Why a series takes no part is the whole story only if none does.
    takes_part = np.asarray((sample.exposure > 0).any(axis=-1))
    is_empty = takes_part.sum(axis=1) == 0
    of_series = np.bitwise_or.reduce(faults.astype(np.int32) * (takes_part | is_empty[:, None]), 1)
    status = np.where(is_empty & (of_series != 0), of_series, of_series | status)
    status |= np.bitwise_or.reduce(faults.astype(np.int32), 1) & Fault.IMPLAUSIBLE_VALUES
    is_coarse = rounding.is_doubtful(sample.peak.reshape(n_cells, -1), sample.step.min(axis=1))
    status[is_coarse & (fit.sample.n_peaks >= MIN_PEAKS)] |= Fault.COARSE_ROUNDING

    # Years that were left out count here too. A rounded value may be half a step milder.
    mildest = given["maximum"] - form.sign * np.nan_to_num(sample.step)[..., None] / 2
    mildest = mildest.reshape(n_cells, -1)
    covariate = sample.covariate.reshape(*mildest.shape, fit.sample.n_terms)
    return found | {
        "n_peaks": fit.sample.n_peaks.astype(np.int32),
        "rate": fit.sample.rate,
        "record_beyond_endpoint": fit.is_beyond_endpoint(mildest, covariate),
        "status": status,
    }


def _describe(result: xr.Dataset, units: str, covariate: Yearly | None, form: Form) -> None:
    """Give each variable its long name and units."""
    for name in map(str, {*result.data_vars, "year", "term"} & set(result.variables)):
        if form.on_logs and re.match("(central_)?(location|scale)", name):
            attrs = results.describe(_DESCRIBED_AS.get(name, name), "1")
            result.variables[name].attrs = attrs | {"long_name": f"{attrs['long_name']}, in logs"}
        elif covariate is not None and name.startswith(("slope", "spread")):
            result.variables[name].attrs = _describe_slope(name, units, covariate, form)
        elif name != "covariate":
            result.variables[name].attrs = results.describe_part(
                _DESCRIBED_AS.get(name, name), units
            )


def _describe_slope(name: str, units: str, covariate: Yearly, form: Form) -> dict[str, str]:
    """Return the attributes of a slope or a spread, or of its error, limit or p-value."""
    stem, _, part = name.partition("_")
    if part == "p_value":
        return {"long_name": "two-sided p-value of no change with the covariate", "units": "1"}
    what = "location"
    if stem == "spread" or form.scales:
        what, units = "log of the scale" if stem == "spread" else "log of all levels", "1"
    prefix = {"": "", "se": "standard error of the "}.get(part, f"{part} confidence limit of the ")
    long_name = f"{prefix}change in the {what} for each unit of the covariate"
    both = units, results.units_of(covariate.values)
    if results.UNKNOWN_UNITS in both:
        return {"long_name": long_name, "units": results.UNKNOWN_UNITS}
    top, bottom = (re.sub(r"deg(rees?)?[_ ]?C\w*|Celsius", "K", text) for text in both)
    return {
        "long_name": long_name,
        "units": f"{top}/{bottom if bottom.isalnum() else f'({bottom})'}",
    }
