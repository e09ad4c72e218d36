"""The estimates that both reports show, under the names that their tables give them.

A `prefix` picks one of the result's fits, such as "maxima_". Without it, the peaks are meant.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from climext._core import results
from climext._kernels.faults import Fault
from climext._report import wording
from climext._report.tables import Estimate

_FITS = {
    "": "Peaks",
    "without_": "Peaks, without {}",
    "maxima_": "Yearly maxima",
    "maxima_without_": "Yearly maxima, without {}",
}
_two_digits = partial(wording.signed_number, digits=2)


def each(result: xr.Dataset, dim: str) -> list[xr.Dataset]:
    """Return the result at each position along `dim`; nothing if it lacks that dimension."""
    return [result.isel({dim: at}) for at in range(result.sizes.get(dim, 0))]


def in_each_climate(result: xr.Dataset) -> list[xr.Dataset]:
    """Return the result in the present climate, and then in the reference climate if it has one."""
    if "climate_year" not in result.dims:
        return [result]
    return [result.sel(climate_year=result.attrs[key]) for key in ("year", "reference_year")]


def present(result: xr.Dataset) -> xr.Dataset:
    """Return the result for the longest period, in the present climate."""
    return in_each_climate(result.isel(period=-1))[0]


def units(result: xr.Dataset) -> str:
    """Return the symbol of the data's units."""
    return results.unit_symbol(result["scale"])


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


def period(result: xr.Dataset) -> Estimate:
    """Return the period of one value, in one climate."""
    name = f"Return period of {asked_value(result)}{_in_year(result)}"
    estimate = Estimate.of(name, result, "return_period", "years", wording.in_years)
    return _marked(estimate, result["return_period_status"])


def of_event(result: xr.Dataset, prefix: str = "") -> list[Estimate]:
    """Return the probability ratio, the change in intensity, and the period in each climate."""
    now, then = result.attrs["year"], result.attrs["reference_year"]
    rows: dict[str, tuple[str, str, Callable[[float], str]]] = {
        "probability_ratio": ("Probability ratio", "", ratio_text),
        "intensity_change": ("Change in intensity", units(result), _two_digits),
        "return_period": (f"Return period in {now}", "years", wording.in_years),
        "reference_return_period": (f"Return period in {then}", "years", wording.in_years),
    }
    status = result[f"{prefix}attribution_status"]
    return [
        _marked(Estimate.of(name, result, prefix + variable, symbol, shown), status)
        for variable, (name, symbol, shown) in rows.items()
    ]


def slopes(result: xr.Dataset, prefix: str = "") -> list[Estimate]:
    """Return the change for each unit of each covariate: in per cent under the scale model."""
    found = []
    for term in each(result, "term") or [result]:
        name = term["term"].item() if "term" in term.coords else result.attrs["covariate"]
        step = f"{results.unit_symbol(term['covariate']) or 'unit'} of {name}"
        label = f"Change for each {'decade' if name == 'year' else step}"
        slope = Estimate.of(label, term, f"{prefix}slope", units(term), wording.signed_number)
        if result.attrs["model"] == "scale":  # the slope is that of the logarithm
            value, lower, upper = (100 * np.expm1(np.minimum(log, 50)) for log in slope[1:4])
            slope = Estimate(label, value, lower, upper, "%", _two_digits)
        found.append(_marked(slope, result[f"{prefix}status"]))
    return found


def answers(result: xr.Dataset, prefix: str = "", all_periods: bool = True) -> list[Estimate]:
    """Return the main table's rows: any event, levels, periods, and the slopes or shape."""
    found = of_event(result, prefix) if "event_value" in result else []
    periods = each(result, "period") if all_periods else [result.isel(period=-1)]
    found += [level(climate, prefix) for one in periods for climate in in_each_climate(one)]
    found += [period(climate) for one in each(result, "value") for climate in in_each_climate(one)]
    return found + (slopes(result, prefix) if "covariate" in result else [shape(result)])


def shape(result: xr.Dataset) -> Estimate:
    """Return the shape, with normal limits."""
    return Estimate.of("Shape ξ", result, "shape", "", wording.two_decimals).within(
        result["shape_se"]
    )


def details(result: xr.Dataset) -> list[Estimate]:
    """Return what the spreadsheet adds about a fit without a covariate."""
    return [
        Estimate.of("Scale", result, "scale", units(result)).within(result["scale_se"]),
        Estimate.of("Threshold", result, "threshold", units(result), wording.measured),
        Estimate.of("Run length K", result, "chosen_k", "time steps", wording.plain),
        Estimate.of("Events", result, "n_clusters", shown=wording.plain),
        Estimate.of("Test statistic T", result, "chosen_statistic"),
    ]


def by_fit(result: xr.Dataset) -> dict[str, list[Estimate]]:
    """Return the main answers of each fit that a result with a covariate holds, by its name."""
    names = {prefix: name.format(result.attrs.get("event_year")) for prefix, name in _FITS.items()}
    if "event_value" in result:
        held = [prefix for prefix in names if f"{prefix}probability_ratio" in result]
        return {names[prefix]: of_event(result, prefix)[:3] for prefix in held}
    climates = in_each_climate(result.isel(period=-1))
    return {names[prefix]: [level(one, prefix) for one in climates] for prefix in ("", "maxima_")}


def _in_year(result: xr.Dataset) -> str:
    """Name the one climate that was selected, if there is any."""
    return f" in {int(result['climate_year'])}" if "climate_year" in result.coords else ""


def _marked(estimate: Estimate, status: xr.DataArray) -> Estimate:
    """Note where the limits are the posterior's."""
    return estimate._replace(from_posterior=status.to_numpy() & int(Fault.POSTERIOR_LIMITS) != 0)
