"""The study of many series: a grid, a network of stations, an ensemble."""

from dataclasses import replace
from functools import partial

import xarray as xr

from climext import kgaps, robust
from climext._series.cellwise import Cellwise
from climext._series.timeaxis import TimeAxis
from climext._study import parts
from climext._study.at_pair import at_pair
from climext._study.settings import Settings

# One pair serves all cells, so that maps compare like with like. In 41 summers this one leaves
# 113 exceedances, enough for the test to have power.
COMMON_QUANTILE, COMMON_RUN_LENGTH = 0.97, 4


def plan(da: xr.DataArray, axis: TimeAxis, settings: Settings) -> Cellwise:
    settings = replace(settings, q=settings.q or COMMON_QUANTILE, k=settings.k or COMMON_RUN_LENGTH)
    return Cellwise.of(partial(_study_cells, settings=settings), da, axis)


def finish(result: xr.Dataset, plan: Cellwise) -> xr.Dataset:
    """The one step that needs every cell: the false discovery rates of the maps."""
    result = kgaps.fdr(result, dim=list(result["record_p_value"].dims), method="bh")
    trends = xr.Dataset({"p_value": result["trend_p_value"]})
    trends = kgaps.fdr(trends, dim=list(trends["p_value"].dims), method="bh")
    result = parts.merge(result, parts.prefixed("trend", trends, ["p_adjusted", "rejected"]))
    result.attrs |= {f"trend_{name}": value for name, value in trends.attrs.items()}
    return parts.described(result, plan.da, plan.axis)


def _study_cells(da: xr.DataArray, settings: Settings) -> xr.Dataset:
    anomalies = robust.anomalies(da, dim=settings.dim) if settings.anomalies else da
    anomalies = parts.in_season(anomalies, settings.season, settings.dim)
    cube = kgaps.sliding_test(anomalies, **settings.sliding)
    pair = {"q": settings.q, "k": settings.k}
    result = parts.merge(
        kgaps.fdr(cube) if settings.full else xr.Dataset(attrs=cube.attrs),
        parts.own_choice(cube),
        at_pair(anomalies, cube, settings, pair),
    )
    return result.assign_attrs(pair | settings.recorded)
