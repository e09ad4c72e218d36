"""`pot`: from the test to return levels, in the data's own units."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from climext import _results, _status, kgaps, pot
from climext._analyses import driver, pairs
from climext._analyses.pairs import PairSettings
from climext._apply.cellwise import Cellwise
from climext._apply.extremes import Extremes
from climext._errors import InputError, Option
from climext._kernels.selection import CRITICAL_VALUE
from climext._time.axis import TimeAxis

_CHOSEN = ["q", "k", "theta", "statistic"]


@dataclass(frozen=True)
class LevelSettings(PairSettings):
    periods: tuple[float, ...]
    values: tuple[float, ...]

    @property
    def recorded(self) -> dict[str, Any]:
        return super().recorded | {"interval": "profile"}


def _at_station(da: xr.DataArray, settings: LevelSettings) -> xr.Dataset:
    cube = kgaps.test(da, **settings.grid, **settings.sample)
    choice = pairs.choose(cube, settings)
    pair = pairs.as_numbers(choice)
    with _status.silenced():  # the report puts its faults into words
        fit = pot.fit(da, **pair, **settings.sample)
    if fit["scale"].isnull():
        cause = _status.explain(fit["status"], [])[-1]
        raise InputError("No fit at " + Option("q", pair["q"]) + ": " + cause + ".")
    with _status.silenced():
        returns = _returns(fit, settings)
        events = pot.decluster(da, **pair, **settings.sample)[["peak_time", "start", "end", "size"]]
        fits = pot.fit(da, **settings.grid, **settings.sample)
        stability = pot.stability(da, q=cube["q"], k=pair["k"], **settings.sample)
        others = _returns(fits, settings, interval=None)
    result = _results.merge(
        _results.without_pair(fit),
        _results.without_pair(events),
        pairs.chosen(choice, _CHOSEN),
        returns,
        _spread(others, cube),
        _results.prefixed("pairs", _results.merge(cube[["statistic", "theta"]], others)),
        _results.prefixed("stability", stability),
    )
    about = {key: da.attrs[key] for key in ("long_name", "units") if key in da.attrs}
    result["series"] = da.drop_attrs(deep=False).assign_attrs({"long_name": "values"} | about)
    return result.assign_attrs(pair | settings.recorded)


def _on_field(da: xr.DataArray, axis: TimeAxis, settings: LevelSettings) -> Cellwise:
    return Cellwise.of(partial(_at_cells, settings=settings), da, axis)


def _at_cells(da: xr.DataArray, settings: LevelSettings) -> xr.Dataset:
    cube = kgaps.test(da, **settings.grid, **settings.sample)
    choice = pairs.choose(cube, settings)
    # Every block must make room for the same number of peaks, whatever its cells choose.
    lowest = settings.q or min(settings.grid["q"])
    room = Extremes.of(da, lowest, None, None, settings.tail, settings.dim).most_peaks()
    fit = pot.fit(da, q=choice["q"], k=choice["k"], max_clusters=room, **settings.sample)
    # All 120 pairs would cost ten times the rest, so only the threshold varies.
    along_q = {"q": cube["q"], "k": choice["k"], **settings.sample}
    others = _returns(pot.fit(da, **along_q), settings, interval=None)
    return _results.merge(
        _results.without_pair(fit if settings.full else fit.drop_vars("peak")),
        pairs.chosen(choice, _CHOSEN),
        _returns(fit, settings),
        _spread(others, kgaps.test(da, **along_q)),
    ).assign_attrs(settings.recorded)


def _pages() -> driver.Pages:
    from climext._report import levels_field, levels_station

    return driver.Pages(levels_station.report, levels_field.report)


RETURN_LEVELS = driver.Analysis(
    name="pot",
    title="Return levels",
    settings=LevelSettings,
    at_station=_at_station,
    on_field=_on_field,
    pages=_pages,
    status="status",
)


def _returns(fit: xr.Dataset, settings: LevelSettings, **options: Any) -> xr.Dataset:
    found = {"return_level": pot.return_level(fit, settings.periods, **options)}
    if settings.values:
        found["return_period"] = pot.return_period(fit, settings.values, **options)
    parts = [own[[name]] for name, own in found.items()]
    if not options:
        parts += [_results.prefixed(name, own.drop_vars(name)) for name, own in found.items()]
    return _results.without_pair(_results.merge(*parts))


def _spread(others: xr.Dataset, test: xr.Dataset) -> xr.Dataset:
    """The range of the return levels over the pairs that the test does not reject."""
    levels = others["return_level"]
    passing = levels.where(test["statistic"].variable <= CRITICAL_VALUE)
    dims = [dim for dim in ("q", "k") if dim in levels.dims]
    ends = {"return_level_min": passing.min(dims), "return_level_max": passing.max(dims)}
    return _results.described(ends, _results.units_of(levels))
