"""Run any analysis on a station or on a field: a grid, a network of stations, an ensemble."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Protocol, TypeVar

import xarray as xr

from climext._analyses.pairs import PairSettings
from climext._core import diagnostics, results
from climext._core.apply import cells
from climext._core.apply.cellwise import Cellwise
from climext._core.apply.pooling import pooled_dims
from climext._core.errors import warn
from climext._core.time import daily
from climext._core.time.axis import TimeAxis, time_axis
from climext._core.time.spacing import DAY
from climext._report.page import Report
from climext._report.tables import Summary

Settings = TypeVar("Settings", bound=PairSettings)
# Runs a job on every cell. The result may be lazy, and can be read only inside the context.
Spread = Callable[[Cellwise], AbstractContextManager[xr.Dataset]]

_QUESTIONS = ("period", "value", "year", "climate_year", "covariate_value", "days")
_NOT_OF_CELLS = ("period", "value", "year", "climate_year", "covariate_value", "q", "k", "cluster")


class Page(Protocol):
    """A module that writes a report."""

    def report(self, result: xr.Dataset, /) -> Report: ...

    def summary(self, result: xr.Dataset, /) -> Summary: ...


class Pages(NamedTuple):
    """An analysis's reports."""

    station: Page
    field: Page
    durations: Page | None = None  # for several at one station


class Reported(ABC):
    """An analysis whose results have a report."""

    @abstractmethod
    def is_whole(self, result: xr.Dataset) -> bool:
        """Tell whether a result has all that its report needs."""

    @abstractmethod
    def page(self, result: xr.Dataset) -> Page:
        """Return the report's module."""

    def report(self, result: xr.Dataset) -> Report:
        """Return the report, whose first cautions are those that reading the data raised."""
        report, attrs = self.page(result).report(result), result.attrs
        absent = [_absent_months(attrs["absent_months"])] if "absent_months" in attrs else []
        cautions = [*absent, *attrs.get("data_warnings", "").splitlines(), *report.cautions]
        return replace(report, cautions=list(dict.fromkeys(cautions)))


@dataclass(frozen=True)
class Analysis(Reported, Generic[Settings]):
    """All that the driver and the commands need to know of an analysis."""

    name: str
    title: str
    settings: type[Settings]
    at_station: Callable[[xr.DataArray, Settings], xr.Dataset]  # one series, in memory
    on_field: Callable[[xr.DataArray, TimeAxis, Settings], Cellwise]  # what each task will do
    pages: Callable[[], Pages]  # imports them late, because they load matplotlib
    status: str  # the variable with each cell's faults
    # A last step on all cells, which also gets the data and the settings.
    across_field: Callable[[xr.Dataset, xr.DataArray, Settings], xr.Dataset] | None = None

    def is_whole(self, result: xr.Dataset) -> bool:
        """Tell whether a result is as the analysis left it: neither cut down nor masked.

        Only then do its pooled figures and false discovery rates describe the series that it holds.
        """
        status = result.get(self.status)
        # `where` turns the status into floats, and spreads every variable over the mask.
        if status is None or status.dtype.kind == "f" or set(status.dims) & set(_NOT_OF_CELLS):
            return False
        shared = [name for name in result if name == "covariate" or str(name).startswith("field_")]
        if any(set(result[name].dims) & set(status.dims) for name in shared):
            return False
        if any(dim in result.coords and dim not in result.dims for dim in _QUESTIONS):
            return False
        if set(status.dims) - {"days"}:
            return bool(status.size == result.attrs.get("n_series"))
        return "n_series" not in result.attrs

    def page(self, result: xr.Dataset) -> Page:
        """Return the report's module: for a field, for a station, or for its durations."""
        pages, dims = self.pages(), result[self.status].dims
        return (dims == ("days",) and pages.durations) or (pages.field if dims else pages.station)


def _absent_months(months: str) -> str:
    """Word the warning that whole months are absent."""
    return f"The record has no dates in {months}, which count as missing. Check for an absent file."


def _in_this_process(job: Cellwise) -> AbstractContextManager[xr.Dataset]:
    """Run a job at once, or lazily if its data are lazy."""
    return nullcontext(job.run())


@contextmanager
def run(
    analysis: Analysis[Settings],
    da: xr.DataArray,
    axis: TimeAxis,
    settings: Settings,
    spread: Spread = _in_this_process,
) -> Iterator[xr.Dataset]:
    """Yield the result for a record. A command passes a `spread` that can stop and resume."""
    pool = pooled_dims(cells.cell_dims(da, axis.dim), settings.pool or None, independent=False)
    if not cells.is_field(da, axis.dim, pool):
        series = daily.without_empty_ends(cells.only_series(da, axis.dim, pool), axis.dim)
        result = analysis.at_station(series, settings)
        yield _described(result, analysis, series, time_axis(series, axis.dim))
        return
    if absent := axis.dates is not None and daily.absent_months(axis, settings.season):
        warn(_absent_months(absent))
    with spread(analysis.on_field(da, axis, settings)) as result:
        result = result.assign_attrs(n_series=result[analysis.status].size)
        result = result.assign_attrs({"absent_months": absent} if absent else {})
        if analysis.across_field:
            result = analysis.across_field(result, da, settings)
        if diagnostics.can_warn(result[analysis.status]):
            diagnostics.warn_of_faults(
                result[analysis.status], list(map(str, result[analysis.status].dims))
            )
        yield _described(result, analysis, da, axis)


def _described(
    result: xr.Dataset, analysis: Analysis[Settings], da: xr.DataArray, axis: TimeAxis
) -> xr.Dataset:
    """Add the attributes that say what was analysed, and those of the CF conventions."""
    about = results.subject(da) | {"analysis": analysis.name}
    about |= {} if axis.dates is None else daily.extent(axis)
    about |= {} if axis.interval in (None, DAY) else {"time_step_seconds": axis.interval}
    return results.follow_cf(result.assign_attrs(about), analysis.title)
