"""Label results: their variables' names and units, their attributes, and the CF conventions."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from climext._core import geography
from climext._core.errors import InputError, InPython, listed
from climext._kernels.faults import Fault
from climext._kernels.sizes.form import FLAG_MASKS, Form
from climext._version import __version__

FORMAT_VERSION = 2
UNKNOWN_UNITS = "unknown"

# What the input says about its origin stays with every result.
PROVENANCE = ("station", "source", "credit", "license", "simulated", "day_starts_at")

_DATA_UNITS = None
_VARIABLES: dict[Hashable, tuple[str, str | None]] = {
    "aic": ("Akaike's information criterion", "1"),
    "block": ("number of values in a block", "1"),
    "calendar_day": ("day of the year, without 29 February", "1"),
    "center": ("median", _DATA_UNITS),
    "central_location": ("location of the yearly maximum, at the covariates' mean", _DATA_UNITS),
    "central_scale": ("scale of the yearly maximum, at the covariates' mean", _DATA_UNITS),
    "climate_year": ("year whose climate is meant", "1"),
    "cluster": ("number of the cluster, in time order", "1"),
    "corrected_k": ("run length K of the corrected estimate, in time steps", "1"),
    "covariance": ("covariance of the scale and the shape", _DATA_UNITS),
    "covariate_source": ("where a model's covariate was read from", "1"),
    "covariate_value": ("value of the covariate", _DATA_UNITS),
    "day": ("day of the month", "1"),
    "end": ("time of the last exceedance", "1"),
    "event_value": ("value of the event", _DATA_UNITS),
    "event_incomplete": ("whether the event's season lacks over a tenth of its days", "1"),
    "evaluation": ("grade of the model against the observations", "1"),
    "excess": ("summed excess over the threshold, on the days of spells", _DATA_UNITS),
    "exposure": ("observed share of the season, by when extremes come", "1"),
    "fewest_exceedances": ("fewest exceedances in a tested window", "1"),
    "form": ("what was fitted, and how", "1"),
    "graded_n_years": ("number of the observed years that it has", "1"),
    "graded_scale": ("scale in the observed years; if scaled, over the location", _DATA_UNITS),
    "graded_shape": ("shape in the observed years", "1"),
    "impossible_share": ("share of the draws that make the event impossible in both climates", "1"),
    "included": ("whether the synthesis uses it", "1"),
    "intensity_change": ("change in the level of equally rare events", _DATA_UNITS),
    "k": ("run length K, in time steps", "1"),
    "kind": ("observation, model or combination", "1"),
    "largest_anomaly": ("largest absolute anomaly", "1"),
    "location": ("location of the yearly maximum, at any covariate's zero", _DATA_UNITS),
    "location_se": ("standard error of the location", _DATA_UNITS),
    "log_likelihood": ("log-likelihood of the fit", "1"),
    "longest": ("time steps in the longest spell", "1"),
    "lower": ("lower confidence limit", "1"),
    "maximum": ("most extreme value of the season", _DATA_UNITS),
    "mean_excess": ("mean excess over the threshold", _DATA_UNITS),
    "mean_statistic": ("mean T over the windows", "1"),
    "modified_scale": ("generalized Pareto scale less shape × threshold", _DATA_UNITS),
    "month": ("month", "1"),
    "n_clusters": ("number of clusters", "1"),
    "n_days": ("time steps in spells", "1"),
    "n_exceedances": ("number of exceedances", "1"),
    "n_incomplete": ("number of seasons with an exposure under 0.9", "1"),
    "n_peaks": ("number of peaks or maxima fitted", "1"),
    "n_series": ("number of series that were pooled", "1"),
    "n_spells": ("number of spells", "1"),
    "n_years": ("number of years fitted", "1"),
    "origin": ("value from which the excesses are measured", _DATA_UNITS),
    "p_adjusted": ("p-value adjusted for many tests", "1"),
    "p_value": ("p-value of the information matrix test", "1"),
    "pareto_scale": ("generalized Pareto scale", _DATA_UNITS),
    "peak": ("most extreme value of the cluster", _DATA_UNITS),
    "peak_threshold": ("threshold at the time of the peak", _DATA_UNITS),
    "peak_time": ("time of the peak", "1"),
    "peak_year": ("season-year of the peak", "1"),
    "period": ("return period", None),
    "predictive_return_level": ("return level, allowing for the fit's uncertainty", _DATA_UNITS),
    "predictive_return_period": ("return period, allowing for the fit's uncertainty", "year"),
    "probability_ratio": ("probability ratio", "1"),
    "process_scale": ("scale of the yearly maximum, at any covariate's zero", _DATA_UNITS),
    "process_shape": ("shape of the tail", "1"),
    "q": ("quantile of the threshold", "1"),
    "rate": ("events for each observed year", "year-1"),
    "rate_p_value": ("two-sided p-value of a drift in the rate of exceedance", "1"),
    "rate_slope": ("change per decade in the rate of exceedance, over its mean", "0.1 year-1"),
    "reason": ("why the model was left out", "1"),
    "record_beyond_endpoint": ("the record holds a value beyond the fitted bound", "1"),
    "reference_covariate_value": ("value of the covariate in the reference climate", _DATA_UNITS),
    "reference_return_period": ("return period in the reference climate", "year"),
    "reference_year": ("year of the reference climate", "1"),
    "rejected": ("null hypothesis rejected, allowing for many tests", "1"),
    "relative_change": ("change in the level of equally rare events, as a share", "percent"),
    "return_level": ("return level", _DATA_UNITS),
    "return_level_max": ("highest return level among the pairs not rejected", _DATA_UNITS),
    "return_level_min": ("lowest return level among the pairs not rejected", _DATA_UNITS),
    "return_period": ("return period", "year"),
    "rounding_step": ("step of rounding that the fit allows for, or 0", _DATA_UNITS),
    "scale": ("median absolute deviation, scaled to the normal", _DATA_UNITS),
    "scale_se": ("standard error of the scale", _DATA_UNITS),
    "se": ("standard error of the extremal index", "1"),
    "season_year": ("year in which the season ends", "1"),
    "shape": ("generalized Pareto shape", "1"),
    "shape_se": ("standard error of the shape", "1"),
    "share_above_critical": ("share of the windows with T above 3.84", "1"),
    "share_rejected": ("share of the windows rejected at the false discovery rate", "1"),
    "size": ("number of exceedances in the cluster", "1"),
    "sizes_p_value": ("p-value of the Anderson-Darling test of the sizes", "1"),
    "sizes_statistic": ("Anderson-Darling statistic of the sizes", "1"),
    "slope": ("change in the extremal index per decade", "0.1 year-1"),
    "slope_p_value": ("two-sided p-value of the test for a trend", "1"),
    "slope_se": ("standard error of the change per decade", "0.1 year-1"),
    "source": ("name of the record, the model or the combination", "1"),
    "start": ("time of the first exceedance", "1"),
    "statistic": ("information matrix test statistic T", "1"),
    "status": ("faults found in the values", "1"),
    "term": ("name of the covariate", "1"),
    "theta": ("extremal index", "1"),
    "theta_change": ("change in the extremal index, first third of the years to last", "1"),
    "theta_change_se": ("standard error of the change in the extremal index", "1"),
    "threshold": ("threshold", _DATA_UNITS),
    "trend_k": ("run length K of the trend's pairs, in time steps", "1"),
    "trend_q": ("quantile of the threshold of the trend's pairs", "1"),
    "trend_p_value": ("two-sided p-value of the test for a trend", "1"),
    "upper": ("upper confidence limit", "1"),
    "value": ("value whose return period is given", _DATA_UNITS),
    "well_specified": ("the chosen threshold and K pass the rule", "1"),
    "worst_statistic": ("largest T over the windows", "1"),
    "worst_year": ("season-year of the window with the largest T", "1"),
    "yearly_threshold": ("threshold", _DATA_UNITS),
    "year": ("season-year at the middle of the window", "1"),
}

_PREFIXES = {
    "chosen": "chosen by the rule",
    "smooth": "smoothed",
    "trend": "trend test",
    "record": "whole record",
    "corrected": "corrected for chance clusters",
    "by_q": "corrected for chance clusters, whole record",
    "overall": "over fixed pairs",
    "averaged": "corrected for chance clusters, mean over fixed pairs",
    "curve": "corrected for chance clusters, at the thresholds of the curve",
    "longer": "corrected for chance clusters, mean over fixed quantiles at the longest K",
    "by_pair": "at each fixed pair",
    "field": "all cells pooled",
    "maxima": "from yearly maxima",
    "peaks": "from peaks",
    "present": "with a quadratic trend, in today's climate",
    "season": "of the five months with the highest level",
    "without": "without the event's year",
    "maxima_without": "from yearly maxima, without the event's year",
    "region": "of the area mean",
    "observed": "of each observed record",
    "future": "in a warmer climate, against the present",
    "all": "with all the models that could be fitted",
    "protocol": "combined from the records' own ratios",
    "intervals": "intervals estimator",
    "iwls": "iterated least squares estimator",
}

_MASKS = np.array(list(Fault), np.int32)
_MEANINGS = " ".join(str(fault.name).lower() for fault in Fault)
_POSITIONS = {"latitude": "degrees_north", "longitude": "degrees_east"}
# These describe the input's files, or name variables that the result does not hold.
_STALE = ("bounds", "climatology", "actual_range", "valid_range", "valid_min", "valid_max")


class Lead(NamedTuple):
    """The estimate of θ that a study's report, plots and comparisons use.

    The first three fields are prefixes of the study's variables.
    """

    record: str  # θ over the whole record
    curve: str  # θ over the years
    trend: str  # its trend
    estimator: str = "corrected"

    @classmethod
    def of(cls, study: xr.Dataset) -> "Lead":
        """Return the lead that the study's attribute `leads_with` names."""
        return _LEADS[study.attrs.get("leads_with", "twelve pairs")]

    def pair(self, study: xr.Dataset) -> dict[str, float]:
        """Return the q and K of this estimate, or nothing for the mean over twelve pairs."""
        if self == TWELVE_PAIRS:
            return {}
        k = study.get("corrected_k") if self.estimator == "corrected" else None
        return {"q": study.attrs["q"], "k": float(study.attrs["k"] if k is None else k.max())}


TWELVE_PAIRS = Lead("record_averaged", "averaged", "overall")
_LEADS = {
    "twelve pairs": TWELVE_PAIRS,
    "one pair": Lead("record_curve", "corrected", "trend"),
    "one pair, trend of twelve": Lead("record_corrected", "corrected", "overall"),
    "one pair, uncorrected": Lead("record", "smooth", "trend", "mle"),
}
# For a study's attribute `holds`: the paper's θ̂, θ̃ at one pair, and θ̃ at each fixed pair.
ALL_ESTIMATES = "mle corrected by_pair"


def holds(study: xr.Dataset, estimate: str) -> bool:
    """Return whether a study has one of `ALL_ESTIMATES`."""
    return estimate in study.attrs["holds"].split()


def bare(variable: xr.Variable) -> xr.Variable:
    """Return the variable without its attributes and encoding."""
    return xr.Variable(variable.dims, variable.data)


def is_described(name: Hashable) -> bool:
    """Return whether climext gives this name to a variable or coordinate of its results."""
    return name in _VARIABLES


def describe(name: Hashable, data_units: str = UNKNOWN_UNITS) -> dict[str, Any]:
    """Return the attributes of a result's variable: `long_name`, `units` and any flags."""
    stem, _, side = str(name).rpartition("_")
    if name not in _VARIABLES and side in ("lower", "upper"):
        attrs = describe(stem, data_units)
        return attrs | {"long_name": f"{side} confidence limit of the {attrs['long_name']}"}
    long_name, units = _VARIABLES[name]
    attrs = {"long_name": long_name, "units": units or data_units}
    if name == "status":
        attrs |= {"flag_masks": _MASKS.copy(), "flag_meanings": _MEANINGS}
    return attrs


def with_form(fit: xr.Dataset, form: Form) -> xr.Dataset:
    """Return `fit` with the CF flag variable `form`, which says in each cell what was fitted."""
    masks = np.array(list(FLAG_MASKS.values()), np.int32)
    attrs = describe("form") | {"flag_masks": masks, "flag_meanings": " ".join(FLAG_MASKS)}
    code = xr.full_like(fit.variables["status"], form.code, np.int32)
    added: dict[str, Any] = {"form": (code.dims, code.data, attrs)}
    if "cluster" in fit.dims:  # with an index, fits to different numbers of peaks can be joined
        numbers = np.arange(fit.sizes["cluster"], dtype=np.int32)
        added["cluster"] = ("cluster", numbers, describe("cluster"))
    return fit.assign(added)


def describe_part(name: str, data_units: str) -> dict[str, Any]:
    """Return the attributes of a variable whose name may have prefixes, as a study's do."""
    prefix, _, rest = name.partition("_")
    if name in _VARIABLES or prefix not in _PREFIXES:
        return describe(name, data_units)
    is_of_slope = prefix in ("trend", "overall") and rest in ("se", "p_value", "lower", "upper")
    return _with_prefix_meaning(
        prefix, describe_part(f"slope_{rest}" if is_of_slope else rest, data_units)
    )


def _with_prefix_meaning(prefix: str, attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Add what `prefix` means to the long name, in brackets."""
    name = f"{attrs['long_name']} ({_PREFIXES[prefix]})"
    return {**attrs, "long_name": name.replace(") (", ", ")}


def units_of(da: xr.DataArray) -> str:
    """Return the `units` attribute, or "unknown"."""
    return str(da.attrs.get("units") or UNKNOWN_UNITS)


def provenance(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the attributes that say where the data came from."""
    return {key: attrs[key] for key in PROVENANCE if attrs.get(key) is not None}


def subject(da: xr.DataArray) -> dict[str, Any]:
    """Return the attributes that name the analysed variable and its origin."""
    name = da.attrs.get("long_name") or da.name
    return provenance(da.attrs) | ({} if name is None else {"variable": str(name)})


def stamp(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings as attributes, without those that are None, plus climext's versions."""
    return {
        **{key: value for key, value in settings.items() if value is not None},
        "climext_version": __version__,
        "climext_format_version": FORMAT_VERSION,
    }


def label(result: xr.Dataset, da: xr.DataArray, settings: Mapping[str, Any]) -> xr.Dataset:
    """Describe the variables that climext made from `da`, and record the settings."""
    coords, units = set(result.coords), units_of(da)
    for name, variable in result.variables.items():
        if name not in coords or (name in _VARIABLES and not variable.attrs):
            variable.attrs = describe(name, units)
    result.attrs = subject(da) | stamp(settings)
    return result


def require(result: xr.Dataset, names: tuple[str, ...], made_by: str) -> None:
    """Raise an InputError unless `result` is a Dataset with the variables `names`.

    `made_by` names the function that makes such a result.
    """
    if not isinstance(result, xr.Dataset) or not all(name in result.variables for name in names):
        if _needs_full(result, names):
            raise InputError(
                "This result was saved without the tests or peaks that are needed here. "
                "Run the analysis again with --full" + InPython(", or in Python full=True") + "."
            )
        held = (
            listed(list(map(str, result.data_vars)), 12)
            if isinstance(result, xr.Dataset)
            else type(result).__name__
        )
        raise InputError(f"Got {held}, but the result of {made_by} is needed, with {list(names)}.")


def _needs_full(result: Any, names: tuple[str, ...]) -> bool:
    """Return whether the result lacks `names` only because it was made without full=True."""
    kept_in_full = {"study": "statistic", "pot": "peak"}.get(
        getattr(result, "attrs", {}).get("analysis", "")
    )
    return isinstance(result, xr.Dataset) and kept_in_full in names and kept_in_full not in result


def prefixed(prefix: str, result: xr.Dataset, names: Sequence[str] | None = None) -> xr.Dataset:
    """Return the variables of `result`, or only `names`, renamed to `prefix_name`."""
    part = without_pair(result if names is None else result[list(names)]).copy()
    if prefix in _PREFIXES:
        for name in part.data_vars:
            part.variables[name].attrs = _with_prefix_meaning(prefix, part.variables[name].attrs)
    return part.rename({name: f"{prefix}_{name}" for name in part.data_vars})


def unprefixed(prefix: str, result: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Return the variables `prefix_name` under their plain `names`."""
    renames = {f"{prefix}_{name}": name for name in names}
    require(result, tuple(renames), "a whole analysis")
    return result[list(renames)].rename(renames)


def without_pair(result: xr.Dataset) -> xr.Dataset:
    """Drop scalar coordinates q and k, which would clash with another part's dimensions."""
    return result.drop_vars({"q", "k"} & set(result.coords) - set(result.dims))


def described(variables: Mapping[Any, Any], data_units: str = UNKNOWN_UNITS) -> xr.Dataset:
    """Return the variables as a Dataset, with their standard attributes and no coordinates."""
    return xr.Dataset(
        {
            name: (array.dims, array.data, describe(name, data_units))
            for name, array in variables.items()
        }
    )


def merge(*parts: xr.Dataset) -> xr.Dataset:
    """Merge the parts of a result. The first part's attributes win."""
    return xr.merge(parts, compat="override", join="exact", combine_attrs="override")


def follow_cf(result: xr.Dataset, title: str) -> xr.Dataset:
    """Return a copy with the attributes that the CF conventions ask for."""
    result = result.copy()
    for what, units in _POSITIONS.items():
        if (position := geography.find(result, what)) is not None:
            result[position.name].attrs |= {"standard_name": what, "units": units}
    for name in result.coords:
        _describe_coordinate(result.variables[name], str(name))
    history = f"made by climext {__version__}"
    return result.assign_attrs(Conventions="CF-1.11", title=title, history=history)


def _describe_coordinate(coordinate: xr.Variable, name: str) -> None:
    """Give a coordinate its CF attributes, in place."""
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


def printable(text: str) -> str:
    """Return the text on one line, without control characters."""
    if not text.isprintable():
        text = "".join(c if c.isprintable() else " " for c in text)
    return " ".join(text.split())


def one_line(text: object, width: int = 80) -> str:
    """Return printable text, cut to `width` characters."""
    line = printable(str(text))
    return line if len(line) <= width else f"{line[: width - 1]}…"


def unit_symbol(da: xr.DataArray) -> str:
    """Return the units for display, such as "°C", or "" if there are none."""
    units = one_line(units_of(da), 24)
    if degrees := re.fullmatch(r"deg(?:rees?)?[_ ]?([CF])\w*|(C)elsius|(F)ahrenheit", units):
        return f"°{degrees[degrees.lastindex or 1]}"
    return "" if units in ("1", UNKNOWN_UNITS) else units


def series_names(da: xr.DataArray, dim: Hashable) -> "pd.Index[str]":
    """Return a name for each series along `dim`: its unique name, or else its label."""
    along = [coord for coord in da.coords.values() if coord.dims == (dim,)]
    for labels in (*(coord for coord in along if "name" in str(coord.name)), da[dim]):
        values = labels.to_numpy()
        names = pd.Index(
            [
                one_line(value.decode() if isinstance(value, bytes) else value, 60)
                for value in values
            ],
            name=str(dim),
        )
        if names.is_unique and all(names):
            break
    return names
