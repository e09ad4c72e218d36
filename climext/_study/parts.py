"""The parts that every study has, under the names that its flat result gives them."""

import numpy as np
import xarray as xr

from climext import kgaps
from climext._series import labels, period
from climext._series.conventions import follow_cf
from climext._series.seasons import Season
from climext._series.timeaxis import TimeAxis, time_axis

# No weather is this many scales from its median. An undeclared missing code is.
IMPLAUSIBLE_ANOMALY = 15

_PREFIXES = {
    "chosen": "chosen by the rule",
    "smooth": "smoothed",
    "trend": "trend test",
    "record": "whole record",
    "intervals": "intervals estimator",
    "iwls": "iterated least squares estimator",
}


def prefixed(prefix: str, result: xr.Dataset, names: list[str]) -> xr.Dataset:
    """The variables `names` as `prefix_name`, without the pair as coordinates."""
    part = result[names].drop_vars({"q", "k"} & set(result.coords))
    for name in names:
        long_name = f"{part[name].attrs['long_name']} ({_PREFIXES[prefix]})"
        part[name] = part[name].assign_attrs(long_name=long_name)
    return part.rename({name: f"{prefix}_{name}" for name in names})


def own_choice(cube: xr.Dataset) -> xr.Dataset:
    choice = kgaps.select(cube)
    return prefixed("chosen", choice, ["q", "k"]).assign(well_specified=choice["well_specified"])


def in_season(da: xr.DataArray, season: Season | None, dim: str) -> xr.DataArray:
    """Cut out once, which spares each later step reading the whole year."""
    return (
        da if season is None else da.isel({dim: time_axis(da, dim).in_season(season)[0].positions})
    )


def without_empty_ends(da: xr.DataArray) -> xr.DataArray:
    """Providers start every column at the station's first date, whenever its values begin."""
    present = np.flatnonzero(da.notnull().to_numpy())
    return da[present[0] : present[-1] + 1] if present.size else da


def described(
    result: xr.Dataset,
    da: xr.DataArray,
    axis: TimeAxis,
    analysis: str = "study",
    title: str = "Clustering of extremes",
) -> xr.Dataset:
    about = {"analysis": analysis, **period.extent(axis), "level": 0.95}
    return follow_cf(result.assign_attrs(labels.subject(da) | about), title)


def merge(*parts: xr.Dataset) -> xr.Dataset:
    return xr.merge(parts, compat="override", join="exact", combine_attrs="override")
