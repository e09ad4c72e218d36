"""The estimates that both reports show, under the names that their tables give them.

A `prefix` picks one of the result's fits, such as "maxima_". Without it, the main fit is meant.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from climext._analyses.rarity.today import TREND
from climext._core import covariates, results
from climext._kernels.faults import Fault
from climext._kernels.sizes.form import Form
from climext._report import wording
from climext._report.tables import Estimate

AGGREGATES = {"sum": "total", "mean": "mean", "sustained": "sustained value"}
DISTRIBUTIONS = {"gev": "GEV", "gumbel": "Gumbel", "normal": "normal", "lognormal": "lognormal"}

two_digits = partial(wording.signed_number, digits=2)


def each(result: xr.Dataset, dim: str) -> list[xr.Dataset]:
    """Return the result at each position along `dim`; nothing if it lacks that dimension."""
    return [result.isel({dim: at}) for at in range(result.sizes.get(dim, 0))]


def in_each_climate(result: xr.Dataset) -> list[xr.Dataset]:
    """Return the result in the present climate, and then in the reference climate if it has one."""
    if "covariate_value" in result.dims:
        climates = zip(each(result, "covariate_value")[::-1], climate_names(result), strict=True)
        return [one.assign_attrs(climate=name) for one, name in climates]
    if "climate_year" not in result.dims:
        return [result]
    return [result.sel(climate_year=result.attrs[key]) for key in ("year", "reference_year")]


def climate_names(result: xr.Dataset) -> tuple[str, str]:
    """Name the present and the reference, to follow "in": "2003", "a 1.3 °C cooler climate"."""
    attrs = result.attrs
    if "warming" in attrs:
        return str(attrs["year"]), covariates.climate_name(result["covariate"], -attrs["warming"])
    return str(attrs["year"]), str(attrs["reference_year"])


def present(result: xr.Dataset) -> xr.Dataset:
    """Return the result for the longest period, in the present climate."""
    return in_each_climate(result.isel(period=-1))[0]


def units(result: xr.Dataset) -> str:
    """Return the symbol of the data's units."""
    return results.unit_symbol(result["rounding_step"])


def with_units(result: xr.Dataset, value: float | xr.DataArray) -> str:
    """Write a value in the data's units: "38.6 °C"."""
    return f"{wording.measured(float(value))} {units(result)}".strip()


def asked_value(result: xr.Dataset) -> str:
    """Write the value whose period was asked for, with the digits that were typed."""
    return f"{float(result['value']):g}".replace("-", "−") + f" {units(result)}".rstrip()


def ratio_text(ratio: float) -> str:
    """Write a probability ratio to two significant figures."""
    if 1e6 < ratio < math.inf:
        return "over a million"
    return wording.number(float(f"{ratio:.2g}"), 2) if ratio else "0"


def level(result: xr.Dataset, prefix: str = "") -> Estimate:
    """Return the level of one period, in one climate."""
    name = f"{float(result['period']):,.10g}-year level{_in_year(result)}"
    estimate = Estimate.of(name, result, f"{prefix}return_level", units(result), wording.measured)
    return _marked(estimate, result[f"{prefix}return_level_status"])


def predictive_level(result: xr.Dataset) -> Estimate:
    """Return the predictive level of one period, in one climate."""
    name = f"Predictive {level(result).name}"
    return Estimate.of(name, result, "predictive_return_level", units(result), wording.measured)


def predictive_period(result: xr.Dataset) -> Estimate:
    """Return the predictive period of the event, or of one value in one climate."""
    if "event_value" in result:
        name = f"Predictive return period in {result.attrs['year']}"
    else:
        name = f"Predictive return period of {asked_value(result)}{_in_year(result)}"
    return Estimate.of(name, result, "predictive_return_period", "years", wording.in_years)


def period(result: xr.Dataset) -> Estimate:
    """Return the period of one value, in one climate."""
    name = f"Return period of {asked_value(result)}{_in_year(result)}"
    estimate = Estimate.of(name, result, "return_period", "years", wording.in_years)
    return _marked(estimate, result["return_period_status"])


def of_event(result: xr.Dataset, prefix: str = "") -> list[Estimate]:
    """Return the probability ratio, the change in intensity, and the period in each climate."""
    now, then = climate_names(result)
    change = ("intensity_change", units(result))
    change = ("relative_change", "%") if f"{prefix}relative_change" in result else change
    rows: dict[str, tuple[str, str, Callable[[float], str]]] = {
        "probability_ratio": ("Probability ratio", "", ratio_text),
        change[0]: ("Change in intensity", change[1], two_digits),
        "return_period": (f"Return period in {now}", "years", wording.in_years),
        "reference_return_period": (f"Return period in {then}", "years", wording.in_years),
    }
    status = result[f"{prefix}attribution_status"]
    return [
        _marked(Estimate.of(name, result, prefix + variable, symbol, shown), status)
        for variable, (name, symbol, shown) in rows.items()
    ]


def slopes(result: xr.Dataset) -> list[Estimate]:
    """Return the change for each unit of each covariate: in per cent under the scale model."""
    found = []
    for term in each(result, "term") or [result]:
        name = term["term"].item() if "term" in term.coords else result.attrs["covariate"]
        step = f"{results.unit_symbol(term['covariate']) or 'unit'} of {name}"
        label = f"Change for each {'decade' if name == 'year' else step}"
        slope = Estimate.of(label, term, "slope", units(term), wording.signed_number)
        if Form.from_settings(result.attrs).scales:  # the slope is that of the logarithm
            value, lower, upper = (100 * np.expm1(np.minimum(log, 50)) for log in slope[1:4])
            slope = Estimate(label, value, lower, upper, "%", two_digits)
        found.append(_marked(slope, result["status"]))
    return found


def answers(result: xr.Dataset, all_periods: bool = True) -> list[Estimate]:
    """Return the main table's rows: any event, levels, periods, and the slopes or shape."""
    periods = each(result, "period") if all_periods else [result.isel(period=-1)]
    values = each(result, "value")
    found = [level(climate) for one in periods for climate in in_each_climate(one)]
    predicted = [predictive_level(in_each_climate(one)[0]) for one in periods]
    found += [period(climate) for one in values for climate in in_each_climate(one)]
    predicted += [predictive_period(in_each_climate(one)[0]) for one in values]
    if "event_value" in result:
        found, predicted = of_event(result) + found, [predictive_period(result), *predicted]
    found += [row for row in predicted if not np.isnan(row.value).all()]
    if has_covariate(result):
        return found + slopes(result)
    return [*found, shape(result)] if Form.from_settings(result.attrs).has_shape else found


def has_covariate(result: xr.Dataset) -> bool:
    """Tell whether the user gave a covariate."""
    return "reference_year" in result.attrs or "warming" in result.attrs


def is_todays(result: xr.Dataset) -> bool:
    """Tell whether this is today's fit, which a report shows where there is a trend."""
    return result.attrs.get("covariate") == TREND


def of_peaks(result: xr.Dataset) -> bool:
    """Tell whether the main fit is to peaks, and not to one value a year."""
    return not Form.from_settings(result.attrs).of_maxima


def fitted(result: xr.Dataset) -> str:
    """Name what the main fit is to."""
    if of_peaks(result):
        return "peaks"
    if result.attrs.get("values") == "yearly":
        return "yearly values"
    return yearly_extremes(result)


def yearly_extremes(result: xr.Dataset) -> str:
    """Name each year's extreme in the tail of the result."""
    return "yearly minima" if result.attrs["tail"] == "lower" else "yearly maxima"


def duration(result: xr.Dataset) -> str:
    """Name one duration, as in "3-day total"; nothing for single days alone."""
    if "days" in result.coords and not result["days"].ndim:
        return f"{int(result['days'])}-day {AGGREGATES[result.attrs['aggregate']]}"
    days = result.attrs.get("days", 1)
    return f"{days}-day {AGGREGATES[result.attrs['aggregate']]}" if days > 1 else ""


def shape(result: xr.Dataset) -> Estimate:
    """Return the shape, with normal limits."""
    return Estimate.of("Shape ξ", result, "shape", "", wording.two_decimals).within(
        result["shape_se"]
    )


def details(result: xr.Dataset) -> list[Estimate]:
    """Return what the spreadsheet adds about a fit without a covariate."""
    rows = {
        "threshold": ("Threshold", units(result), wording.measured),
        "chosen_k": ("Run length K", "time steps", wording.plain),
        "n_clusters": ("Events", "", wording.plain),
        "chosen_statistic": ("Test statistic T", "", wording.number),
        "sizes_p_value": ("P-value of the sizes", "", wording.number),
    }
    found = []
    if "origin" in result:
        found.append(
            Estimate.of("Scale", result, "scale", units(result)).within(result["scale_se"])
        )
    return found + [
        Estimate.of(name, result, variable, symbol, shown)
        for variable, (name, symbol, shown) in rows.items()
        if variable in result and result[variable].dims == result["status"].dims
    ]


def by_fit(result: xr.Dataset) -> dict[str, list[Estimate]]:
    """Return the main answers of each fit that a result holds, by its name. The main is first."""
    main, last = fitted(result).capitalize(), result.isel(period=-1)
    if not has_covariate(result):
        trend = f"With a trend, in {result.attrs.get('present_year')}"
        names = {"": trend, "stationary_": "Without a trend"}
        names = names if is_todays(result) else {"": "Without a trend", "present_": trend}
        last = last.drop_vars("climate_year", errors="ignore")
        return {
            name: [level(last, at)] for at, name in names.items() if f"{at}return_level" in last
        }
    yearly = yearly_extremes(result).capitalize()
    other = ("maxima_", yearly) if of_peaks(result) else ("peaks_", "Peaks")
    if "event_value" not in result:
        held = {at: name for at, name in (("", main), other) if f"{at}return_level" in result}
        return {
            name: [level(one, at) for one in in_each_climate(last)] for at, name in held.items()
        }
    names = {}
    for prefix, name in (("", main), other):
        names |= {
            prefix: name,
            f"{prefix}without_": f"{name}, without {result.attrs.get('event_year')}",
        }
    held = {at: name for at, name in names.items() if f"{at}probability_ratio" in result}
    return {name: of_event(result, at)[:3] for at, name in held.items()}


def _in_year(result: xr.Dataset) -> str:
    """Name the one climate that was selected, if there is any."""
    name = int(result["climate_year"]) if "climate_year" in result.coords else ""
    return f" in {name}" if (name := result.attrs.get("climate", name)) else ""


def _marked(estimate: Estimate, status: xr.DataArray) -> Estimate:
    """Note where the limits are the posterior's."""
    return estimate._replace(from_posterior=status.to_numpy() & int(Fault.POSTERIOR_LIMITS) != 0)
