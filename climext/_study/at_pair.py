"""What a study keeps at its one pair of threshold and K."""

from typing import Any

import numpy as np
import xarray as xr

from climext import kgaps
from climext._kernels.faults import Fault
from climext._kernels.selection import CRITICAL_VALUE
from climext._series import labels
from climext._study.parts import merge, prefixed
from climext._study.settings import Settings


def at_pair(
    anomalies: xr.DataArray, cube: xr.Dataset, settings: Settings, pair: dict[str, Any]
) -> xr.Dataset:
    """θ̂ over the years, the whole-record tests, and the windows' tests in sum."""
    options, windows = pair | settings.sample, kgaps.fdr(cube.sel(pair, drop=True))
    smooth = kgaps.smooth(anomalies, window=settings.window, **options)
    # A cell with a few years of data must not stand on the map beside those with decades.
    is_short = (windows["status"] & int(Fault.SPARSE_WINDOW) != 0).all("year")
    record = _blanked(kgaps.test(anomalies, null=settings.null, **options), is_short)
    trend = _blanked(kgaps.trend_test(anomalies, **options), is_short)
    summary = _over_windows(windows) | _change(anomalies, cube["year"], options)
    if settings.anomalies:
        largest: Any = np.maximum(anomalies.max(settings.dim), -anomalies.min(settings.dim))
        summary["largest_anomaly"] = largest
    counts = ["threshold", "n_exceedances", "n_clusters", "status"]
    return merge(
        prefixed("smooth", smooth, ["theta", "se", "lower", "upper"]),
        prefixed("record", record, ["theta", "se", "statistic", "p_value", *counts]),
        prefixed("trend", trend, ["slope", "se", "p_value", "status"]),
        xr.Dataset({name: (v.dims, v.data, labels.describe(name)) for name, v in summary.items()}),
    )


def _blanked(result: xr.Dataset, is_short: xr.DataArray) -> xr.Dataset:
    short = is_short.to_numpy()
    blanked = {name: np.where(short, np.nan, v) for name, v in result.items() if v.dtype == float}
    blanked["status"] = np.where(short, np.int32(Fault.SPARSE_WINDOW), result["status"])
    return result.assign({name: result[name].copy(data=data) for name, data in blanked.items()})


def _over_windows(windows: xr.Dataset) -> dict[str, xr.DataArray]:
    statistic = windows["statistic"]
    tested = statistic.notnull()
    return {
        "mean_statistic": statistic.mean("year"),
        "worst_statistic": statistic.max("year"),
        "worst_year": statistic.idxmax("year").astype(float),
        "share_above_critical": (statistic > CRITICAL_VALUE).where(tested).mean("year"),
        "share_rejected": windows["rejected"].where(tested).mean("year"),
        "fewest_exceedances": windows["n_exceedances"].where(tested).min("year"),
    }


def _change(
    anomalies: xr.DataArray, years: xr.DataArray, options: dict[str, Any]
) -> dict[str, xr.DataArray]:
    """Between separate fits to the outer thirds: overlapping windows would shrink the change."""
    third = max(years.size // 3, 1)
    middles = sorted({int(years[0]) + third // 2, int(years[-third]) + third // 2})
    fits = kgaps.smooth(anomalies, window=third, years=middles, kernel="uniform", **options)
    early, late = (fits.isel(year=at, drop=True) for at in (0, -1))
    change = (late["theta"] - early["theta"]).where(len(middles) > 1)
    se = (late["se"] ** 2 + early["se"] ** 2) ** 0.5
    return {"theta_change": change, "theta_change_se": se.where(change.notnull())}
