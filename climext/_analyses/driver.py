"""Run any analysis on a station or on a field: a grid, a network of stations, an ensemble."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Protocol, TypeVar

import xarray as xr

from climext._analyses.pairs import PairSettings
from climext._core import diagnostics, results
from climext._core.apply import cells
from climext._core.apply.cellwise import Cellwise
from climext._core.errors import warn
from climext._core.time import daily
from climext._core.time.axis import TimeAxis, time_axis
from climext._core.time.spacing import DAY
from climext._report.page import Report
from climext._report.tables import Summary

Settings = TypeVar("Settings", bound=PairSettings)
# Gives the result of every cell, which may be lazy and lasts as long as the context does.
Spread = Callable[[Cellwise], AbstractContextManager[xr.Dataset]]


class Page(Protocol):
    """A module of `_report`."""

    def report(self, result: xr.Dataset, /) -> Report: ...

    def summary(self, result: xr.Dataset, /) -> Summary: ...


class Pages(NamedTuple):
    station: Page
    field: Page


@dataclass(frozen=True)
class Analysis(Generic[Settings]):
    """All that the driver and the commands need to know of an analysis."""

    name: str
    title: str
    settings: type[Settings]
    at_station: Callable[[xr.DataArray, Settings], xr.Dataset]  # one series, in memory
    on_field: Callable[[xr.DataArray, TimeAxis, Settings], Cellwise]  # what each task will do
    pages: Callable[[], Pages]  # a function, because they load matplotlib
    status: str  # the variable with each cell's faults
    across_field: Callable[[xr.Dataset], xr.Dataset] | None = None  # what needs every cell

    def is_whole(self, result: xr.Dataset) -> bool:
        """Its pooled figures and false discovery rates would not be those of a selection."""
        status = result.get(self.status)
        is_picked = any(
            dim in result.coords and dim not in result.dims
            for dim in ("period", "value", "year", "climate_year")
        )
        if status is None or is_picked:
            return False
        return bool(
            status.size == result.attrs.get("n_series", status.size)
            and (status.size > 1 or "q" in result.attrs)
        )

    def page(self, result: xr.Dataset) -> Page:
        return self.pages().field if result[self.status].ndim else self.pages().station

    def report(self, result: xr.Dataset) -> Report:
        report, attrs = self.page(result).report(result), result.attrs
        absent = [_absence(attrs["absent_months"])] if "absent_months" in attrs else []
        cautions = [*absent, *attrs.get("data_warnings", "").splitlines(), *report.cautions]
        return replace(report, cautions=list(dict.fromkeys(cautions)))


def _absence(months: str) -> str:
    return f"The record has no dates in {months}, which count as missing. Check for an absent file."


def _with_dask_or_at_once(job: Cellwise) -> AbstractContextManager[xr.Dataset]:
    return nullcontext(job.run())


@contextmanager
def run(
    analysis: Analysis[Settings],
    da: xr.DataArray,
    axis: TimeAxis,
    settings: Settings,
    spread: Spread = _with_dask_or_at_once,
) -> Iterator[xr.Dataset]:
    """Give the result for a record. A command passes the `spread` that stages and resumes."""
    if not cells.is_field(da, axis.dim):
        series = daily.without_empty_ends(cells.only_series(da, axis.dim))
        result = analysis.at_station(series, settings)
        yield _described(result, analysis, series, time_axis(series, axis.dim))
        return
    if absent := axis.dates is not None and daily.absent_months(axis, settings.season):
        warn(_absence(absent))
    with spread(analysis.on_field(da, axis, settings)) as result:
        result = result.assign_attrs(n_series=result[analysis.status].size)
        result = result.assign_attrs({"absent_months": absent} if absent else {})
        if analysis.across_field:
            result = analysis.across_field(result)
        if diagnostics.should_speak(result[analysis.status]):
            diagnostics.speak(result[analysis.status], list(map(str, result[analysis.status].dims)))
        yield _described(result, analysis, da, axis)


def _described(
    result: xr.Dataset, analysis: Analysis[Settings], da: xr.DataArray, axis: TimeAxis
) -> xr.Dataset:
    about = results.subject(da) | {"analysis": analysis.name}
    about |= {} if axis.dates is None else daily.extent(axis)
    about |= {} if axis.interval in (None, DAY) else {"time_step_seconds": axis.interval}
    return results.follow_cf(result.assign_attrs(about), analysis.title)
