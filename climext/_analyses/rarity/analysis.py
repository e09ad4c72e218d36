"""Fit a record's peaks, and say how rare its extremes are. The covariate and event are optional.

The result is the fit itself, with these added:

- the answers: return levels, return periods and, for an event, its attribution;
- the same answers at other pairs of threshold and K, as `pairs_…`;
- with a covariate, the same from yearly maxima and without the event's year, under prefixes;
- for a station without a covariate, what the report's figures show.

A new question goes into `_answers`, and a new fit to compare with into `_other_fits`.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from climext import gev, kgaps, pot
from climext._analyses import driver
from climext._analyses.rarity import peaks
from climext._analyses.rarity.durations import Runs, runs_of
from climext._analyses.rarity.settings import Settings, resolve_settings
from climext._core import diagnostics, inputs, results
from climext._core.apply.cellwise import Cellwise
from climext._core.errors import InputError, Option, warn
from climext._core.time.axis import TimeAxis, time_axis
from climext._core.time.spacing import DAY
from climext._fits import checks
from climext._kernels.clustering.selection import CRITICAL_VALUE

_SLOPE = ["slope", "slope_lower", "slope_upper", "slope_p_value"]
_KEPT_OF_MAXIMA = [*_SLOPE, "shape", "n_peaks", "status", "n_incomplete"]


def run(da: xr.DataArray, axis: TimeAxis, **options: Any) -> xr.Dataset:
    """Run the analysis for a Python caller, with a warning for each doubt about the fit."""
    analysis, settings = prepared(axis, **options)
    with driver.run(analysis, da, axis, settings) as result:
        checks.warn_if_rejected(result)
        checks.warn_if_misfit(result)
        incomplete = result.get("event_incomplete", xr.DataArray(False))
        if diagnostics.can_warn(incomplete) and incomplete.any():
            warn(diagnostics.incomplete_event(result))
        return result


def prepared(
    axis: TimeAxis, needs_event: bool = False, **options: Any
) -> tuple[driver.Analysis[Settings], Settings]:
    """Return the analysis, under the name and title that its result will have, and its settings."""
    options.pop("smooth_years", None)  # the command has already applied it to the covariate
    analysis = RARITY
    if options["covariate"] is not None:
        axis.require_daily("A covariate")
        analysis = replace(RARITY, title="Return levels in two climates")
    if needs_event:
        if (options["event"] is None) == (options["value"] is None):
            ways = Option("event", 2003) + " or " + Option("value", 38.6)
            raise InputError("Name the event with either " + ways + ".")
        analysis = replace(RARITY, name="attribute", title="Attribution of an event")
    interval = None if axis.dates is None else axis.interval or DAY
    return analysis, Settings(dim=axis.dim, interval=interval, **options)


def _at_station(da: xr.DataArray, settings: Settings) -> xr.Dataset:
    """Analyse one series. Raise if it gives no answer."""
    settings = resolve_settings(settings, da, time_axis(da, settings.dim))
    if settings.model is not None:
        checks.check_model(settings.model, settings.tail, da)
    with diagnostics.silenced():  # the report puts the faults into words
        runs = runs_of(da, settings)
        fit = peaks.at_chosen_pair(runs, settings)
        if fit["shape"].isnull():
            cause = diagnostics.explain(fit["status"], [])[-1]
            raise InputError("The peaks cannot be fitted: " + cause + ".")
        event = _event_value(runs, fit, settings)
        if event is not None and event.isnull():
            name = "value" if settings.event is None else "event"
            raise InputError(Option(name, getattr(settings, name)) + " has no value in the record.")
        others = _over_pairs(*peaks.at_other_pairs(runs, settings), event, settings)
        result = results.merge(_with_answers(fit, runs, event, settings), others)
        result = result.assign_attrs(q=float(fit["chosen_q"]), k=int(fit["chosen_k"]))
        if settings.covariate is None:
            result = results.merge(result, *_for_figures(da, result, settings))
    return result


def _on_field(da: xr.DataArray, axis: TimeAxis, settings: Settings) -> Cellwise:
    """Return the job that analyses each cell of a grid or a network."""
    names = {*da.dims, *da.coords}
    if settings.covariate is not None and "location" in names and "station" not in names:
        da = da.rename(location="station")  # the fit has a parameter of that name
    settings = resolve_settings(settings, da, axis)
    months_read = settings.season if settings.days == 1 else None  # a run may begin out of season
    return Cellwise.of(partial(_at_cells, settings=settings), da, axis, months_read)


def _at_cells(da: xr.DataArray, settings: Settings) -> xr.Dataset:
    """Analyse a batch of cells."""
    runs = runs_of(da, settings)
    fit = peaks.at_chosen_pair(runs, settings)
    result = _with_answers(fit, runs, _event_value(runs, fit, settings), settings)
    if settings.covariate is not None:
        return result
    # All 120 pairs would cost ten times the rest, so only the threshold varies.
    others = _over_pairs(*peaks.at_other_pairs(runs, settings, fit["chosen_k"]), None, settings)
    result = results.merge(result, others[["return_level_min", "return_level_max"]])
    return result if settings.full else result.drop_dims("cluster")


def _across_field(result: xr.Dataset) -> xr.Dataset:
    """Test any slopes together, at the false discovery rate of Benjamini and Hochberg (1995)."""
    if "slope" not in result:
        return result
    tests = results.unprefixed("slope", result, ["p_value"]).drop_attrs(deep=False)
    tests = kgaps.fdr(tests, dim=list(result["status"].dims), method="bh")
    added = results.prefixed("slope", tests, ["p_adjusted", "rejected"])
    return results.merge(result, added).assign_attrs(slope_fdr_level=tests.attrs["fdr_level"])


def _event_value(runs: Runs, fit: xr.Dataset, settings: Settings) -> xr.DataArray | None:
    """Return the value of the event in each series, or None if there is no event."""
    if settings.event_steps is not None:
        around = runs.values.isel({settings.dim: settings.event_steps})
        return around.min(settings.dim) if settings.tail == "lower" else around.max(settings.dim)
    if settings.event_year is not None:
        return fit["maximum"].sel(year=settings.event_year, drop=True)
    if settings.value is not None:
        return xr.full_like(fit["shape"], float(inputs.numbers("value", settings.value)))
    return None


def _with_answers(
    fit: xr.Dataset, runs: Runs, event: xr.DataArray | None, settings: Settings
) -> xr.Dataset:
    """Return the fit with its answers, and with those of the fits that check it."""
    parts = [fit, _answers(fit, event, settings)]
    if event is not None:
        parts.append(results.described({"event_value": event}, results.units_of(runs.values)))
    if settings.covariate is not None:
        parts += _other_fits(fit, runs, event, settings)
    return results.merge(*parts).assign_attrs(settings.recorded)


def _answers(
    fit: xr.Dataset, event: xr.DataArray | None, settings: Settings, **options: Any
) -> xr.Dataset:
    """Ask one fit for the return levels, the return periods and the event's attribution."""
    years = sorted(year for year in (settings.reference, settings.year) if year is not None) or None
    asked = {"return_level": pot.return_level(fit, settings.periods, year=years, **options)}
    if settings.values:
        asked["return_period"] = pot.return_period(fit, settings.values, year=years, **options)
    parts = []
    for name, answer in asked.items():
        parts += [answer[[name]], results.prefixed(name, answer.drop_vars(name))]
    if event is not None:
        parts.append(_attribution(fit, event, settings, **options))
    return results.without_pair(results.merge(*parts))


def _attribution(
    fit: xr.Dataset, event: xr.DataArray, settings: Settings, **options: Any
) -> xr.Dataset:
    """Compare the event in the two climates of one fit."""
    change = pot.attribution(
        fit, event, year=settings.year, reference_year=settings.reference, **options
    )
    change = change.drop_vars(["value", "climate_year", "reference_year"])
    return change.rename(status="attribution_status")


def _other_fits(
    fit: xr.Dataset, runs: Runs, event: xr.DataArray | None, settings: Settings
) -> list[xr.Dataset]:
    """Return the answers from yearly maxima, and from both fits without the event's year."""
    da = runs.values if runs.padded is None else runs.padded
    shared = {"covariate": settings.covariate, "model": settings.model, **settings.sample}
    maxima = gev.regress(da, **shared)
    answers = results.merge(maxima[_KEPT_OF_MAXIMA], _answers(maxima, event, settings))
    parts = [results.prefixed("maxima", answers)]
    if event is None or (year := settings.event_year) is None:
        return parts
    if settings.event_steps is None:  # named by its year, so a hole may hide the true extreme
        extreme = gev.maxima(da, **settings.sample).sel(year=year).reset_coords(drop=True)
        parts.append(results.described({"event_incomplete": extreme.isnull() & event.notnull()}))
    refits = {
        "without": peaks.regress(
            runs, settings, exclude=year, q=fit["chosen_q"], k=fit["chosen_k"]
        ),
        "maxima_without": gev.regress(da, exclude=year, **shared),
    }
    for prefix, refit in refits.items():
        parts.append(results.prefixed(prefix, _attribution(refit, event, settings)))
    return parts


def _over_pairs(
    fits: xr.Dataset, tests: xr.Dataset, event: xr.DataArray | None, settings: Settings
) -> xr.Dataset:
    """Return the answers at each pair, and the range of the levels where the test passes."""
    answers = _answers(fits, event, settings, interval=None)
    extras = [name for name in answers if str(name).endswith(("_lower", "_upper", "_status"))]
    levels = answers["return_level"].where(tests["statistic"].variable <= CRITICAL_VALUE)
    dims = [dim for dim in ("q", "k") if dim in levels.dims]
    ends = {"return_level_min": levels.min(dims), "return_level_max": levels.max(dims)}
    return results.merge(
        results.described(ends, results.units_of(answers["return_level"])),
        results.prefixed("pairs", results.merge(tests, answers.drop_vars(extras))),
    )


def _for_figures(da: xr.DataArray, result: xr.Dataset, settings: Settings) -> list[xr.Dataset]:
    """Return the dates of the events, the fit's stability over thresholds, and the series."""
    q = result.attrs["q"] if settings.threshold is None else None
    shared = {"k": result.attrs["k"], **settings.sample}
    events = pot.decluster(da, q=q, threshold=settings.threshold, **shared)
    events = events[["peak_time", "start", "end", "size"]].drop_vars("threshold", errors="ignore")
    stability = pot.stability(da, q=result["q"], **shared)
    about = {key: da.attrs[key] for key in ("long_name", "units") if key in da.attrs}
    series = da.drop_attrs(deep=False).assign_attrs({"long_name": "values"} | about)
    return [
        results.without_pair(events),
        results.prefixed("stability", stability),
        series.to_dataset(name="series"),
    ]


def _pages() -> driver.Pages:
    """Import the reports, which load matplotlib."""
    from climext._analyses.rarity import grid_report, station_report

    return driver.Pages(station_report, grid_report)


RARITY = driver.Analysis(
    name="pot",
    title="Return levels",
    settings=Settings,
    at_station=_at_station,
    on_field=_on_field,
    across_field=_across_field,
    pages=_pages,
    status="status",
)
