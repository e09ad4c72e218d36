"""The parts that every study has, under the names that its flat result gives them."""

from typing import Any

import numpy as np
import xarray as xr

from climext import kgaps
from climext._kernels.selection import CRITICAL_VALUE
from climext._series import labels, period
from climext._series.conventions import follow_cf
from climext._series.timeaxis import TimeAxis
from climext._study.settings import Settings

# No weather is this many scales from its median. An undeclared missing code is.
IMPLAUSIBLE_ANOMALY = 15

_PREFIXES = {
    "chosen": "chosen by the rule",
    "smooth": "smoothed",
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


def at_pair(
    anomalies: xr.DataArray, cube: xr.Dataset, settings: Settings, pair: dict[str, Any]
) -> xr.Dataset:
    """θ̂ over the years, the whole-record test, and the windows' tests in sum, at one pair."""
    smooth = kgaps.smooth(anomalies, window=settings.window, **pair, **settings.sample)
    record = kgaps.test(anomalies, **pair, **settings.sample)
    counts = ["threshold", "n_exceedances", "n_clusters", "status"]
    result = merge(
        prefixed("smooth", smooth, ["theta", "se", "lower", "upper"]),
        prefixed("record", record, ["theta", "se", "statistic", "p_value", *counts]),
        _over_windows(kgaps.fdr(cube.sel(pair, drop=True)), smooth["theta"]),
    )
    if settings.anomalies:
        largest: Any = np.maximum(anomalies.max(settings.dim), -anomalies.min(settings.dim))
        result["largest_anomaly"] = (largest.dims, largest.data, labels.describe("largest_anomaly"))
    return result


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


def _over_windows(windows: xr.Dataset, theta: xr.DataArray) -> xr.Dataset:
    statistic = windows["statistic"]
    tested = statistic.notnull()
    # Thirds of the record, not of each cell's data, so that cells compare.
    third = max(theta.sizes["year"] // 3, 1)
    early, late = theta.head(year=third), theta.tail(year=third)
    summary = {
        "mean_statistic": statistic.mean("year"),
        "worst_statistic": statistic.max("year"),
        "worst_year": statistic.idxmax("year").astype(float),
        "share_above_critical": (statistic > CRITICAL_VALUE).where(tested).mean("year"),
        "share_rejected": windows["rejected"].where(tested).mean("year"),
        "fewest_exceedances": windows["n_exceedances"].where(tested).min("year"),
        "theta_change": late.mean("year") - early.mean("year"),
    }
    return xr.Dataset(
        {name: (own.dims, own.data, labels.describe(name)) for name, own in summary.items()}
    )
