"""Today's levels, for an analysis without a covariate.

A fit without a trend describes the whole record, and users read it as today's. So a second fit
shifts the distribution, or for an amount scales it, by a quadratic in the year. A straight line
would lag behind a warming that has quickened. The result holds that fit under `present_…`.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from climext._analyses.rarity import answers, fits
from climext._analyses.rarity.settings import Settings
from climext._core import results
from climext._core.apply.cellwise import CELL
from climext._core.time.axis import time_axis
from climext._kernels.faults import Fault

TREND = "a quadratic in the year"
FEWEST_YEARS = 30  # of a record whose report leads with today's levels
LEVEL_OF_TREND = 0.05

BEYOND_CHANCE = 3 * LEVEL_OF_TREND  # the share of a field's series that shows a trend
_OWN_DIMS = ("cluster", "q", "k")
_PREFIX = "present_"


def with_todays_fit(
    result: xr.Dataset, da: xr.DataArray, settings: Settings, in_detail: bool = False
) -> xr.Dataset:
    """Add the fit with a trend, and its answers. `in_detail` adds those at other pairs."""
    da = da.drop_vars([name for name, coord in da.coords.items() if not coord.dims])
    axis = time_axis(da, settings.dim)
    held = da["year"].to_numpy() if settings.is_yearly else axis.in_season(settings.season)[2]
    years = np.arange(held.min(), held.max() + 1)
    decades = xr.DataArray((years - years.mean()) / 10, {"year": years})
    quadratic = xr.Dataset({"decades": decades, "squared": decades**2})
    moving = replace(settings, covariate=quadratic, model=settings.usual_model, threshold=None)
    fit = fits.main_fit(da, moving)
    # What looks like an amount may be an anomaly, or too often dry to take logarithms of.
    is_lacking = fit["shape"].isnull() & result["shape"].notnull()
    if moving.model == "scale" and is_lacking.any():
        shifting = replace(moving, model="shift")
        if CELL in da.dims:
            other = fits.main_fit(da.isel({CELL: is_lacking.values}), shifting)
            fit = fits.with_rows(fit, is_lacking.values, other)
        else:
            moving, fit = shifting, fits.main_fit(da, shifting)
    parts = [fit, answers.of_one_fit(fit, None, moving), answers.predictive(fit, None, moving)]
    attrs = {"present_year": settings.year, "present_model": moving.model}
    result = result.assign_attrs(attrs)
    if in_detail and has_trend(result) and fit["shape"].notnull():
        parts.append(answers.over_pairs(da, None, moving))
    found = results.prefixed("present", results.merge(*parts).squeeze("climate_year", drop=True))
    return results.merge(
        result, found.rename({d: _PREFIX + d for d in _OWN_DIMS if d in found.dims})
    )


def without_its_sample(result: xr.Dataset) -> xr.Dataset:
    """Drop what the fit with a trend rests on, which would be most of a grid's result."""
    long = {"present_cluster", "year", "term"}
    names = [name for name, array in result.items() if long & set(array.dims)]
    result = result.drop_vars([name for name in names if str(name).startswith(_PREFIX)])
    return result.drop_vars(
        long - {dim for array in result.values() for dim in array.dims}, errors="ignore"
    )


def years_of_data(result: xr.Dataset) -> xr.DataArray:
    """Return the observed years of each fit; for a pool, those of all its members."""
    count = result["n_clusters" if "origin" in result else "n_peaks"]
    return (count / result["rate"]).where(result["shape"].notnull())


def has_trend(result: xr.Dataset) -> bool:
    """Tell whether the extremes have a trend: in a field, in far more series than chance gives."""
    first, last = (int(result.attrs[end][:-6]) for end in ("start", "end"))
    is_long = years_of_data(result).round().clip(max=last - first + 1) >= FEWEST_YEARS
    p_value = result["trend_p_value"]
    return bool(((p_value < LEVEL_OF_TREND) & is_long).sum() > BEYOND_CHANCE * p_value.count())


def leading_fit(result: xr.Dataset) -> xr.Dataset:
    """Return the fit that a report shows: today's under the plain names, if there is a trend.

    The levels without a trend are then under `stationary_…`.
    """
    levels = result.get(f"{_PREFIX}return_level")
    if levels is None or not has_trend(result) or levels.isnull().all():
        return result
    if "location" in {*result.dims, *result.coords}:  # this fit has a parameter of that name
        result = result.rename(location="place" if "station" in result.coords else "station")
    names = [str(name) for name in result.variables if str(name).startswith(_PREFIX)]
    today = result[names].rename({name: name.removeprefix(_PREFIX) for name in names})
    stationary = [f"return_level{end}" for end in ("", "_lower", "_upper", "_status")]
    shared = ("trend_p_value", "series", "season_")
    today = results.merge(
        today,
        results.prefixed("stationary", result, stationary),
        result[[name for name in result if str(name).startswith(shared)]],
    )
    doubt = result["status"] & int(Fault.IMPLAUSIBLE_VALUES)
    is_blank = (doubt > 0) & result["shape"].isnull()  # its other faults only follow from that
    today["status"] = (today["status"] | doubt).where(~is_blank, doubt)
    attrs = {"year": result.attrs["present_year"], "model": result.attrs["present_model"]}
    today.attrs = result.attrs | attrs | {"covariate": TREND}
    if "given_threshold" in today.attrs:  # this fit's threshold moves
        del today.attrs["given_threshold"]
        today.attrs["fixed"] = today.attrs["fixed"].removeprefix("q").strip() or "none"
    if "q" in today.attrs:
        today.attrs |= {"q": float(today["chosen_q"]), "k": int(today["chosen_k"])}
    return today.assign_coords(climate_year=attrs["year"])
