"""From each series' peaks or maxima to a labelled fit, and from that back to the kernels' data.

A fit holds all that it was made from, so that a reopened one can give profile intervals.
"""

import math
import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
import xarray as xr

from climext._core import diagnostics, inputs, results
from climext._core.apply import cells
from climext._core.covariates import Yearly
from climext._core.errors import InputError, InPython, Option, warn
from climext._kernels.extremes import rounding
from climext._kernels.extremes.screening import is_missing_code
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats
from climext._kernels.sizes import regression
from climext._kernels.sizes.events import MIN_PEAKS
from climext._kernels.sizes.point_process import MODELS
from climext._kernels.sizes.regression import Data, Form

Model = Literal["shift", "scale", "shift_and_spread"]
Rounding = Literal["auto"] | float | None

SERIES = "pooled series"
CLEAR_TREND = 0.001  # the p-value under which a stationary fit warns

_PARAMETERS = ("location", "scale", "shape")
_CELLS_AT_ONCE, _ANSWERS_AT_ONCE = 256, 2**17
_TYPES = {"n_peaks": np.int32, "status": np.int32, "record_beyond_endpoint": np.bool_}


def checked_model(model: str, tail: str, da: xr.DataArray) -> None:
    inputs.one_of("model", model, MODELS)
    if model != "scale":
        return
    if tail == "lower":
        raise InputError(
            Option("model", model)
            + " is for the upper tail of amounts. Use "
            + Option("model", "shift")
            + "."
        )
    if da.chunks is None and not diagnostics.is_silenced():
        values = da.to_numpy()
        low = np.min(values, where=np.isfinite(values) & ~is_missing_code(values), initial=0)
        if low < -0.01 * np.max(values, where=np.isfinite(values), initial=0):
            raise InputError(
                Option("model", model)
                + f" needs amounts, but the values go down to {low:g}. Use "
                + Option("model", "shift")
                + "."
            )


def step_of(option: Rounding) -> float:
    """As the kernels take it."""
    if option is None or (isinstance(option, str) and option == "auto"):
        return 0.0 if option is None else rounding.AUTO
    if isinstance(option, bool) or not isinstance(option, Real) or not 0 < option < np.inf:
        raise InputError(
            Option("rounding", option) + " must be 'auto', None or the step, such as 0.5."
        )
    return float(option)


@dataclass(frozen=True)
class Basis:
    """What a fit rests on, as arrays whose pooled dimensions are stacked into one."""

    arrays: list[xr.DataArray]  # the fields of `Data`, then each year's extreme
    form: Form
    first_year: int

    @classmethod
    def of(cls, fit: xr.Dataset) -> Self:
        """Of a fit, or of the part of one that each series gives."""
        attrs, of_maxima = fit.attrs, fit.attrs["extremes"] == "maxima"
        form = Form(
            MODELS.index(attrs.get("model", "shift")),
            of_maxima,
            -1.0 if attrs["tail"] == "lower" else 1.0,
            attrs.get("independent") == "yes",
        )
        pooled = attrs.get("pool", "").split()
        covariate = fit.get(
            "covariate", xr.DataArray(np.empty((fit.sizes["year"], 0)), dims=("year", "term"))
        )
        if "term" not in covariate.dims:
            covariate = covariate.drop_vars("term", errors="ignore").expand_dims("term")
        # A maximum is its year's one peak, and its threshold too.
        own = (
            ["maximum", "exposure", "maximum"] if of_maxima else ["peak", "peak_year", "threshold"]
        )
        arrays = [
            *(fit[name] for name in own),
            fit["exposure"],
            covariate,
            fit["rounding_step"],
            fit["maximum"],
        ]
        sizes = {dim: fit.sizes[dim] for dim in pooled}
        return cls([_stacked(own, sizes) for own in arrays], form, int(fit["year"][0]))

    @property
    def core_dims(self) -> list[Hashable]:
        return [SERIES, "cluster", "year", "term"]

    def data(self, *arrays: Floats) -> Data:
        peak, year, threshold, exposure, covariate, step, _ = arrays
        if self.form.of_maxima:
            peak = np.where(exposure > 0, peak, np.nan)
            year = np.broadcast_to(np.arange(peak.shape[-1]) + self.first_year, peak.shape)
        return Data(peak, year - self.first_year, threshold, exposure, covariate, step)


def _stacked(array: xr.DataArray, sizes: Mapping[str, int]) -> xr.DataArray:
    if sizes and array.size:
        stacked = array.variable.set_dims({**array.sizes, **sizes}).stack({SERIES: list(sizes)})
    else:  # xarray cannot stack an empty array, such as the covariate of a fit that has none
        stacked = array.variable.set_dims({**array.sizes, SERIES: math.prod(sizes.values())})
    return xr.DataArray(results.bare(stacked))


def in_batches(kernel: Callable[..., Arrays], *arrays: Floats) -> Arrays:
    """So that the working arrays do not grow with the cells."""
    n_cells = min(
        _CELLS_AT_ONCE // arrays[0].shape[1], _ANSWERS_AT_ONCE // max(arrays[-1][0].size, 1)
    )
    starts = range(0, len(arrays[0]), max(n_cells, 1))
    with np.errstate(all="ignore"):
        parts = [kernel(*(own[at : at + starts.step] for own in arrays)) for at in starts]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def fitted(
    series: xr.Dataset,
    da: xr.DataArray,
    covariate: Yearly | None,
    settings: Mapping[str, Any],
    estimate: Callable[[Data, Form], tuple[Arrays, regression.Fitted]],
    more: tuple[str, ...] = (),
) -> xr.Dataset:
    """Add the parameters to what each series gave, on `year`."""
    if "location" in {*series.dims, *series.coords}:
        raise InputError(
            "The data have a coordinate 'location', which is also a parameter of this fit. "
            "Rename it" + InPython(": da.rename(location='station')") + "."
        )
    if covariate is not None:
        series = series.reindex(year=covariate.values["year"], fill_value={"exposure": 0.0})
        values = (
            covariate.values if covariate.has_terms else covariate.values.squeeze("term", drop=True)
        )
        series = series.assign(covariate=values)
        settings = {**settings, "covariate": covariate.name}
    basis = Basis.of(series.assign_attrs(settings))
    names = [*_PARAMETERS, *(f"{name}_se" for name in _PARAMETERS), "n_peaks", "rate", *more]
    outputs: dict[str, Any] = {
        name: ((), _TYPES.get(name, float)) for name in (*names, "record_beyond_endpoint", "status")
    }
    sizes: dict[Hashable, int] = {}
    if covariate is not None:
        by_term = [f"slope{end}" for end in ("", "_se", "_lower", "_upper", "_p_value")]
        by_term += ["spread", "spread_se"] * (settings["model"] == "shift_and_spread")
        outputs |= dict.fromkeys(by_term, (("term",), float))
        sizes = {"term": covariate.values.sizes["term"]}
    faults = _stacked(
        series["status"], {dim: series.sizes[dim] for dim in settings.get("pool", "").split()}
    )
    kernel = partial(in_batches, partial(_estimate, basis.data, basis.form, estimate))
    found = cells.over_dims(kernel, [*basis.arrays, faults], basis.core_dims, outputs, sizes)
    if covariate is not None and not covariate.has_terms:
        found = found.squeeze("term")
    result = xr.Dataset({**found.data_vars, **series.drop_vars("status").data_vars}, series.coords)
    return _described(result, da, covariate, settings)


def _estimate(
    data_of: Callable[..., Data],
    form: Form,
    estimate: Callable[[Data, Form], tuple[Arrays, regression.Fitted]],
    *arrays: Floats,
) -> Arrays:
    data, extreme, faults = data_of(*arrays[:-1]), arrays[-2], arrays[-1].astype(np.int32)
    result, fit = estimate(data, form)
    takes_part = np.asarray((data.exposure > 0).any(axis=-1))
    # Why a series takes no part is the whole story only if none does.
    own = np.bitwise_or.reduce(
        faults * (takes_part | ~takes_part.any(axis=1, keepdims=True)), axis=1
    )
    status = np.where(takes_part.any(axis=1) | (own == 0), own | result["status"], own)
    is_coarse = rounding.is_doubtful(data.peak.reshape(len(status), -1), data.step.min(axis=1))
    status[is_coarse & (result["n_peaks"] >= MIN_PEAKS)] |= Fault.COARSE_ROUNDING
    lowered = extreme - form.sign * np.nan_to_num(data.step)[..., None] / 2
    return result | {
        "status": status,
        "record_beyond_endpoint": fit.is_impossible(lowered, data.covariate),
    }


def _described(
    result: xr.Dataset, da: xr.DataArray, covariate: Yearly | None, settings: Mapping[str, Any]
) -> xr.Dataset:
    units = results.units_of(da)
    own = {"scale": "process_scale", "shape": "process_shape", "year": "season_year"}
    for name, variable in result.variables.items():
        if name == "covariate" or (name not in result.data_vars and name not in ("year", "term")):
            continue
        if covariate is not None and str(name).startswith(("slope", "spread")):
            variable.attrs = _of_slope(str(name), units, settings["model"], covariate)
        else:
            variable.attrs = results.describe_part(own.get(str(name), str(name)), units)
    result.attrs = results.subject(da) | results.stamp(settings)
    if diagnostics.should_speak(result["status"]):
        diagnostics.speak(result["status"], list(map(str, result["status"].dims)))
        speak_of_doubts(result)
    return result


def _of_slope(name: str, units: str, model: str, covariate: Yearly) -> dict[str, str]:
    stem, _, part = name.partition("_")
    is_share = stem == "spread" or model == "scale"
    what = (
        "log of the scale" if stem == "spread" else "log of all levels" if is_share else "location"
    )
    meaning = f"change in the {what} for each unit of the covariate"
    if part == "p_value":
        return {"long_name": "two-sided p-value of no change with the covariate", "units": "1"}
    named = {"": "", "se": "standard error of the "}.get(part, f"{part} confidence limit of the ")
    top, bottom = ("1" if is_share else units), results.units_of(covariate.values)
    if results.UNKNOWN_UNITS in (top, bottom):
        return {"long_name": named + meaning, "units": results.UNKNOWN_UNITS}
    top, bottom = (re.sub(r"deg(rees?)?[_ ]?C\w*|Celsius", "K", own) for own in (top, bottom))
    ratio = f"{top}/{bottom}" if bottom.isalnum() else f"{top}/({bottom})"
    return {"long_name": named + meaning, "units": ratio}


def speak_of_doubts(fit: xr.Dataset) -> None:
    """What shows that the model is wrong, though it could be fitted."""
    if not diagnostics.should_speak(fit["status"]):
        return
    if "trend_p_value" in fit:
        p_value = fit["trend_p_value"]
        # In a large field some are small by chance.
        if (clear := int((p_value < CLEAR_TREND).sum())) > 20 * CLEAR_TREND * int(p_value.count()):
            where = f"in {clear:,} of {p_value.size:,} fits " * (p_value.size > 1)
            warn(
                f"The extremes show a clear trend {where}(p < {CLEAR_TREND}), which this fit "
                "ignores, so its levels describe neither end of the record. Let it follow a "
                "covariate" + InPython(" with regress().", " with --covariate.")
            )
    if beyond := int(fit["record_beyond_endpoint"].sum()):
        where = (
            f"In {beyond:,} of {fit['status'].size:,} fits, the"
            if fit["status"].size > 1
            else "The"
        )
        warn(f"{where} tail ends short of a value in the record, which it so calls impossible.")
