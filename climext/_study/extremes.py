"""The peaks-over-threshold study: from the test to return levels, in the data's own units."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from climext import kgaps, pot
from climext._errors import InputError
from climext._kernels.selection import CRITICAL_VALUE
from climext._series import labels, status
from climext._series.cellwise import Cellwise
from climext._series.timeaxis import TimeAxis, time_axis
from climext._study import parts
from climext._study.settings import PairSettings


@dataclass(frozen=True)
class PotSettings(PairSettings):
    periods: tuple[float, ...]
    values: tuple[float, ...]


def at_station(da: xr.DataArray, settings: PotSettings) -> xr.Dataset:
    da = parts.without_empty_ends(da)
    cube = kgaps.test(da, **settings.grid, **settings.sample)
    choice = kgaps.select(cube.sel(settings.fixed))
    if choice["q"].isnull():
        raise InputError(
            "No pair can be tested: that takes 5 exceedances in two or more clusters. Try a lower "
            "q=, a smaller k= or a longer season=."
        )
    pair: dict[str, Any] = {"q": float(choice["q"]), "k": int(choice["k"])}
    with status.silenced():  # the report puts its faults into words
        fit = pot.fit(da, **pair, **settings.sample)
    if fit["scale"].isnull():
        raise InputError(f"No fit at q={pair['q']:g}: {status.explain(fit['status'], [])[-1]}.")
    with status.silenced():
        returns = _returns(fit, settings)
        events = pot.decluster(da, **pair, **settings.sample)[["peak_time", "start", "end", "size"]]
        fits = pot.fit(da, **settings.grid, **settings.sample)
        stability = pot.stability(da, q=cube["q"], k=pair["k"], **settings.sample)
        others = _returns(fits, settings, interval=None)
    result = parts.merge(
        _without_pair(fit),
        _without_pair(events),
        _chosen(choice),
        returns,
        _spread(others, cube),
        _prefixed("pairs", parts.merge(cube[["statistic", "theta"]], others)),
        _prefixed("stability", stability.drop_vars("k")),
    )
    about = {key: da.attrs[key] for key in ("long_name", "units") if key in da.attrs}
    result["series"] = da.drop_attrs(deep=False).assign_attrs({"long_name": "values"} | about)
    return _described(result.assign_attrs(pair), da, time_axis(da, settings.dim), settings)


def plan(da: xr.DataArray, axis: TimeAxis, settings: PotSettings) -> Cellwise:
    return Cellwise.of(partial(_at_cells, settings=settings), da, axis)


def finish(result: xr.Dataset, plan: Cellwise, settings: PotSettings) -> xr.Dataset:
    return _described(result, plan.da, plan.axis, settings)


def _at_cells(da: xr.DataArray, settings: PotSettings) -> xr.Dataset:
    cube = kgaps.test(da, **settings.grid, **settings.sample)
    choice = kgaps.select(cube.sel(settings.fixed))
    # Every block must make room for the same number of peaks, whatever its cells choose.
    room = int(da.sizes[settings.dim] * (1 - (settings.q or min(settings.grid["q"])))) + 2
    fit = pot.fit(da, q=choice["q"], k=choice["k"], max_clusters=room, **settings.sample)
    # All 120 pairs would cost ten times the rest, so only the threshold varies.
    along_q = {"q": cube["q"], "k": choice["k"], **settings.sample}
    others = _returns(pot.fit(da, **along_q), settings, interval=None)
    return parts.merge(
        _without_pair(fit if settings.full else fit.drop_vars("peak")),
        _chosen(choice),
        _returns(fit, settings),
        _spread(others, kgaps.test(da, **along_q)),
    )


def _returns(fit: xr.Dataset, settings: PotSettings, **options: Any) -> xr.Dataset:
    found = {"return_level": pot.return_level(fit, settings.periods, **options)}
    if settings.values:
        found["return_period"] = pot.return_period(fit, settings.values, **options)
    renamed = []
    for name, own in found.items():
        beside = {end: f"{name}_{end}" for end in ("lower", "upper", "status")}
        renamed.append(own[[name]] if options else own.rename(beside))
    return _without_pair(parts.merge(*renamed))


def _spread(others: xr.Dataset, test: xr.Dataset) -> xr.Dataset:
    """The range of the return levels over the pairs that the test does not reject."""
    levels = others["return_level"]
    passing = levels.where(test["statistic"].variable <= CRITICAL_VALUE)
    dims = [dim for dim in ("q", "k") if dim in levels.dims]
    ends = {"return_level_min": passing.min(dims), "return_level_max": passing.max(dims)}
    units = labels.units_of(levels)
    return xr.Dataset(
        {
            name: own.drop_attrs(deep=False).assign_attrs(labels.describe(name, units))
            for name, own in ends.items()
        }
    )


def _chosen(choice: xr.Dataset) -> xr.Dataset:
    chosen = parts.prefixed("chosen", choice, ["q", "k", "theta", "statistic"])
    return chosen.assign(well_specified=choice["well_specified"])


def _prefixed(prefix: str, result: xr.Dataset) -> xr.Dataset:
    return result.rename({name: f"{prefix}_{name}" for name in result.data_vars})


def _without_pair(result: xr.Dataset) -> xr.Dataset:
    return result.drop_vars(
        [name for name in ("q", "k") if name not in result.dims], errors="ignore"
    )


def _described(
    result: xr.Dataset, da: xr.DataArray, axis: TimeAxis, settings: PotSettings
) -> xr.Dataset:
    result = result.assign_attrs(interval="profile", fixed=settings.fixed_names)
    return parts.described(result, da, axis, "pot", "Return levels")
