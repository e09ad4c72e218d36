"""The study of one series."""

import numpy as np
import xarray as xr

from climext import kgaps, pot, robust
from climext._errors import InputError, warn
from climext._kernels.survey import MIN_EXCEEDANCES
from climext._series import status
from climext._series.timeaxis import time_axis
from climext._study import parts
from climext._study.at_pair import at_pair
from climext._study.settings import Settings


def study_station(da: xr.DataArray, settings: Settings, seed: int) -> xr.Dataset:
    da = parts.without_empty_ends(da)
    series = _standardized(da, settings.dim) if settings.anomalies else xr.Dataset()
    anomalies = parts.in_season(series.get("anomaly", da), settings.season, settings.dim)
    cube = kgaps.sliding_test(anomalies, **settings.sliding)
    pair = _pair(cube, settings)
    with status.silenced():  # the test has named the faults
        result = parts.merge(
            kgaps.fdr(cube),
            parts.own_choice(cube),
            at_pair(anomalies, cube, settings, pair),
            *_other_estimators(anomalies, settings, pair["q"], seed),
        )
    result = parts.described(result.assign(series.data_vars), da, time_axis(da, settings.dim))
    return result.assign_attrs(pair | settings.recorded, seed=seed)


def _standardized(da: xr.DataArray, dim: str) -> xr.Dataset:
    deseasonalized = robust.deseasonalize(da, dim=dim)
    anomalies = robust.detrend(deseasonalized, dim=dim)
    if wild := int((abs(anomalies) > parts.IMPLAUSIBLE_ANOMALY).sum()):
        worst = da[int(np.nanargmax(abs(anomalies)))]
        warn(
            f"{wild} values lie over {parts.IMPLAUSIBLE_ANOMALY} scales from their median, the "
            f"farthest {float(worst):g} at {str(worst[dim].values)[:10]}. If they are codes for "
            "missing data, make them NaN; if the data are rain, pass anomalies=False."
        )
    deseasonalized.attrs = {"long_name": deseasonalized.attrs["long_name"], "units": "1"}
    anomalies.attrs = {"long_name": "anomaly", "units": "1"}
    return xr.Dataset({"deseasonalized": deseasonalized, "anomaly": anomalies})


def _pair(cube: xr.Dataset, settings: Settings) -> dict[str, float]:
    """What was asked for, and the rule's choice of the rest."""
    choice = kgaps.select(cube.sel(settings.fixed))
    if choice["q"].isnull():
        raise InputError(
            f"No window can be tested: that takes {MIN_EXCEEDANCES} exceedances in two or more "
            "clusters. Try a lower q=, a smaller k=, a longer season= or a longer window=."
        )
    return {"q": float(choice["q"]), "k": int(choice["k"])}


def _other_estimators(
    anomalies: xr.DataArray, settings: Settings, q: float, seed: int
) -> list[xr.Dataset]:
    shared = {"q": q, "window": settings.window, "seed": seed, **settings.sample}
    names = ["theta", "lower", "upper", "status"]
    return [
        parts.prefixed(method, pot.extremal_index(anomalies, method, **shared), names)
        for method in ("intervals", "iwls")
    ]
