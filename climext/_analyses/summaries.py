"""The short table of any result that is not a whole analysis, found from its variables' names."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from climext import kgaps
from climext._core import results
from climext._core.errors import InputError
from climext._fits.datasets import relabelled
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._report import tables
from climext._report.tables import Estimate

# In the order of the table. `lower` and `upper` belong to the first that a result has.
_TITLES = {
    "difference": "Difference",
    "probability_ratio": "Probability ratio",
    "intensity_change": "Change in intensity",
    "relative_change": "Relative change in intensity",
    "return_level": "Return level",
    "predictive_return_level": "Predictive return level",
    "return_period": "Return period",
    "predictive_return_period": "Predictive return period",
    "reference_return_period": "Return period in the reference climate",
    "theta": "Extremal index",
    "slope": "Slope",
    "location": "Location",
    "scale": "Scale",
    "shape": "Shape",
    "spread": "Spread",
    "n_spells": "Spells",
    "n_days": "Days in spells",
    "longest": "Longest spell",
    "excess": "Summed excess",
    "n_tests": "Tests made",
    "n_above": "Tests with T > 3.84",
    "chosen_q": "Chosen quantile",
    "chosen_threshold": "Chosen threshold",
    "chosen_k": "Chosen K",
    "chosen_theta": "Extremal index at that pair",
    "chosen_statistic": "T at that pair",
    "statistic": "Test statistic T",
    "p_value": "P-value",
    "slope_p_value": "P-value of the slope",
    "aic": "AIC",
    "rate": "Rate of events",
    "n_clusters": "Clusters",
}
# The dimensions and coordinates that make rows. Any other dimension holds separate series.
_QUESTIONS = (
    "days",
    "period",
    "value",
    "climate_year",
    "reference_year",
    "covariate_value",
    "reference_covariate_value",
    "term",
    "q",
    "threshold",
    "k",
    "block",
    "year",
)
# These are named in the row even if there is only one.
_ALWAYS_NAMED = {
    "return_level": ("period", "climate_year"),
    "return_period": ("value", "climate_year"),
}
_MOST_YEARS = 6
_UNITS = {"0.1 year-1": "a decade", "year-1": "a year", "year": "years"}


def table(result: xr.Dataset) -> pd.DataFrame:
    """Return a row for each estimate, or for each series if they lie along one dimension."""
    result = relabelled(result)
    if result.attrs.get("analysis") == "study":
        result = _main_of_study(result)
    elif "statistic" in result and {"q", "threshold", "k"} & set(result.dims):
        result = _over_pairs(result)
    names = [name for name in _TITLES if name in result.data_vars]
    if not names:
        raise InputError(f"This Dataset holds no estimate of climext's: it has {list(result)[:9]}.")
    main, level = result[names[0]], result.attrs.get("level", 0.95)
    result = result.rename(
        {end: f"{main.name}_{end}" for end in ("lower", "upper", "se") if end in result}
    )
    cells = [dim for dim, size in main.sizes.items() if dim not in _QUESTIONS and size > 1]
    rows = [row for name in names for row in _rows(result, name, cells, level)]
    if not rows or not main.size:
        raise InputError("This result is empty: a selection or a mask has left nothing of it.")
    if len(cells) == 1:
        return tables.of_network(rows, results.series_names(main, cells[0]), level=level).frame
    return (tables.of_field(rows, "cells") if cells else tables.of_series(rows, level=level)).frame


def _main_of_study(study: xr.Dataset) -> xr.Dataset:
    """Return the θ, trend and T that a study leads with, under their plain names."""
    lead = results.Lead.of(study)
    names = {f"{lead.record}_theta": "theta", f"{lead.trend}_slope": "slope"}
    for end in ("lower", "upper"):
        names |= {f"{lead.record}_{end}": f"theta_{end}", f"{lead.trend}_{end}": f"slope_{end}"}
    names["record_statistic"] = "statistic"
    held = {old: new for old, new in names.items() if old in study}
    return results.without_pair(study[list(held)].rename(held))


def _over_pairs(test: xr.Dataset) -> xr.Dataset:
    """Reduce the tests of many pairs to their counts, and the pair that the rule chooses."""
    statistic, choice = test["statistic"].compute(), kgaps.select(test)
    dims = [dim for dim in statistic.dims if dim in _QUESTIONS]
    chosen = {
        f"chosen_{name}": choice[name].variable
        for name in ("q", "threshold", "k", "theta", "statistic")
        if name in choice
    }
    n_tests, n_above = statistic.count(dims), (statistic > CRITICAL_VALUE).sum(dims)
    counts = xr.Dataset({"n_tests": n_tests, "n_above": n_above}).drop_attrs()
    return counts.where(n_tests > 0).assign(chosen)  # masked cells have no counts


def _rows(result: xr.Dataset, name: str, cells: list[Hashable], level: float) -> list[Estimate]:
    """Return one variable's estimate for each period, climate and so on, and for a few years."""
    held = [name + end for end in ("", "_lower", "_upper", "_se") if name + end in result]
    part = result[held].transpose(..., *cells, missing_dims="ignore")
    if (n_years := part.sizes.get("year", 0)) > _MOST_YEARS:
        part = part.isel(year=np.linspace(0, n_years - 1, _MOST_YEARS).round().astype(int))
    part = part.compute()
    sizes = {dim: size for dim, size in part.sizes.items() if dim not in cells}
    named = [dim for dim in _QUESTIONS if dim in (*sizes, *_ALWAYS_NAMED.get(name, ()))]
    units, rows = results.unit_symbol(part[name]), []
    for index in np.ndindex(*sizes.values()):
        one = part.isel(dict(zip(sizes, index, strict=True)))
        labels = [_label(one[dim]) for dim in named if dim in one.coords and not one[dim].ndim]
        title = ", ".join([_TITLES[name], *labels]).replace("_", " ")
        row = Estimate.of(title, one, name, _UNITS.get(units, units))
        has_only_se = f"{name}_se" in one and f"{name}_lower" not in one
        rows.append(row.within(one[f"{name}_se"], level) if has_only_se else row)
    return rows


def _label(coordinate: xr.DataArray) -> str:
    """Write a scalar coordinate with its name: "period 100"."""
    value = coordinate.item()
    return f"{coordinate.name} {format(value, 'g') if isinstance(value, float) else value}"
