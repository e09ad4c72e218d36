"""Fit a record, and say how rare its extremes are. The covariate and the event are optional.

The result is the fit itself, with these added:

- the answers: return levels, return periods and, for an event, its attribution;
- without a covariate, today's levels, as `present_…`;
- with one, the answers from yearly maxima and without the event's year, under prefixes;
- for a station, the answers at other pairs or of other distributions, and what the figures show.

Each of several durations is analysed alone, and the results are joined along `days`.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from climext import kgaps, pot
from climext._analyses import driver
from climext._analyses.rarity import answers, fits, today
from climext._analyses.rarity.settings import ENOUGH_PEAKS, Settings, resolve_settings
from climext._area import area_mean
from climext._core import diagnostics, geography, inputs, results
from climext._core.apply import cells, durations, plausibility
from climext._core.apply.cellwise import CELL, Cellwise
from climext._core.apply.plausibility import Checked
from climext._core.errors import InputError, Option, warn
from climext._core.time import daily, yearly
from climext._core.time.axis import TimeAxis, time_axis
from climext._core.time.spacing import DAY
from climext._fits import checks
from climext._fits.answers import QUANTITIES
from climext._kernels.faults import Fault
from climext._kernels.sizes.form import Form

_OF_THE_TEST = ("chosen_", "well_specified", "pairs_", "maxima_")
_OF_THE_REGION = [
    "event_value",
    *(stem + end for stem in (*QUANTITIES, "relative_change") for end in ("", "_lower", "_upper")),
]


def run(
    da: xr.DataArray,
    start: daily.Date | None,
    end: daily.Date | None,
    dim: Hashable | None,
    **options: Any,
) -> xr.Dataset:
    """Run the analysis for a Python caller, with a warning for each doubt about the fit."""
    has_covariate = options["covariate"] is not None
    da, axis = yearly.or_finer(da, start, end, options["season"], has_covariate, dim)
    analysis, settings = prepared(axis, **options)
    with driver.run(analysis, da, axis, settings) as result:
        if "chosen_statistic" in result:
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
        if axis.dim != "year":
            axis.require_daily("A covariate")
        analysis = replace(RARITY, title="Return levels in two climates")
    if needs_event:
        if (options["event"] is None) == (options["value"] is None):
            ways = Option("event", 2003) + " or " + Option("value", 38.6)
            raise InputError("Name the event with either " + ways + ".")
        if options["reference"] is None and options["warming"] is None:
            ways = Option("reference", 1950) + " or " + Option("warming", 1.3)
            raise InputError("Name the climate to compare with, by either " + ways + ".")
        analysis = replace(RARITY, name="attribute", title="Attribution of an event")
    interval = None if axis.dates is None else axis.interval or DAY
    options["days"] = durations.checked_days(options["days"], axis)
    return analysis, Settings(dim=axis.dim, interval=interval, **options)


def _at_station(da: xr.DataArray, settings: Settings) -> xr.Dataset:
    """Analyse one series, or one pool. Raise if it gives no answer."""
    settings = resolve_settings(settings, da, axis := time_axis(da, settings.dim))
    plausibility.check_withheld(da, axis, settings.season, settings.tail)
    checked = _checked(da, settings, is_station=True)
    if settings.model is not None:
        extremes = "maxima" if settings.of_yearly_values else "peaks"
        form = Form(extremes, settings.tail, distribution=settings.distribution or "gev")
        checks.check_model(settings.model, da, form)
    with diagnostics.silenced():  # the report puts the faults into words
        return _by_duration(_at_one_series, checked.da, settings)


def _at_one_series(da: xr.DataArray, settings: Settings) -> xr.Dataset:
    """Analyse one duration at a station."""
    fit = fits.main_fit(da, settings)
    if fit["shape"].isnull():
        if "maximum" in fit:
            checks.check_positive(fit["maximum"], settings.distribution)
        what = "yearly values" if settings.of_yearly_values else "peaks"
        cause = diagnostics.explain(fit["status"], [])[-1]
        raise InputError(f"The {what} cannot be fitted: " + cause + ".")
    event = _event_value(da, fit, settings)
    _check_event(event, da, settings)
    result = answers.with_answers(fit, da, event, settings)
    is_alone = not (settings.pool or settings.is_one_of_several or settings.is_brief)
    if settings.of_yearly_values:
        if is_alone:
            result = results.merge(result, answers.over_distributions(da, event, settings))
    else:
        if is_alone:
            result = results.merge(result, answers.over_pairs(da, event, settings))
        result = result.assign_attrs(q=float(fit["chosen_q"]), k=int(fit["chosen_k"]))
        if event is not None and not settings.is_one_of_several and _needs_maxima(result):
            return _led_by_maxima(result, da, event, settings)
        if settings.covariate is None and is_alone:
            result = results.merge(result, *_for_figures(da, result, settings))
        is_whole_year = len(result.attrs.get("season", "")) == 12
        if is_whole_year and "origin" in result and settings.threshold is None:
            result = results.merge(result, answers.of_highest_season(da, settings))
    if settings.needs_todays_fit:
        result = today.with_todays_fit(result, da, settings, "pairs_statistic" in result)
    return result


def _on_field(da: xr.DataArray, axis: TimeAxis, settings: Settings) -> Cellwise:
    """Return the job that analyses each cell of a grid or a network."""
    names = {*da.dims, *da.coords}
    has_location = settings.covariate is not None or settings.of_yearly_values or settings.pool
    if has_location and "location" in names and "station" not in names:
        da = da.rename(location="station")  # the fit has a parameter of that name
    settings = resolve_settings(settings, da, axis)
    plausibility.check_withheld(da, axis, settings.season, settings.tail)
    is_network = len(set(cells.cell_dims(da, axis.dim)) - set(settings.pool)) == 1
    analysis = partial(_at_cells, settings=settings, is_network=is_network)
    return Cellwise.of(analysis, da, axis, _months_used(settings), settings.pool)


def _at_cells(da: xr.DataArray, settings: Settings, is_network: bool) -> xr.Dataset:
    """Analyse a batch of cells."""

    def one_duration(runs: xr.DataArray, settings: Settings) -> xr.Dataset:
        fit = fits.main_fit(runs, settings)
        result = answers.with_answers(fit, runs, _event_value(runs, fit, settings), settings)
        if "origin" in fit:  # all 120 pairs would cost ten times the rest, so only q varies
            others = answers.over_pairs(runs, None, settings, fit["chosen_k"])
            result = results.merge(result, others[["return_level_min", "return_level_max"]])
            result = result if settings.full else result.drop_dims("cluster")
        if settings.needs_todays_fit:
            result = today.with_todays_fit(result, runs, replace(settings, tests_slopes=is_network))
            result = result if is_network else today.without_its_sample(result)
        return result

    checked = _checked(da, settings)
    return checked.flagged(_by_duration(one_duration, checked.da, settings))


def _across_field(result: xr.Dataset, da: xr.DataArray, settings: Settings) -> xr.Dataset:
    """Attribute any event in a grid's area mean, and test any slopes together.

    The tests hold the false discovery rate of Benjamini and Hochberg (1995).
    """
    if "slope" not in result:
        return result
    if "event_value" in result and geography.is_grid(da):
        layout = result[[name for name in _OF_THE_REGION if name in result]]
        result = results.merge(result, _of_region(layout, da, settings))
    tests = results.unprefixed("slope", result, ["p_value"]).drop_attrs(deep=False)
    tests = kgaps.fdr(tests, dim=list(result["status"].dims), method="bh")
    added = results.prefixed("slope", tests, ["p_adjusted", "rejected"])
    return results.merge(result, added).assign_attrs(slope_fdr_level=tests.attrs["fdr_level"])


def _of_region(layout: xr.Dataset, da: xr.DataArray, settings: Settings) -> xr.Dataset:
    """Return the variables of `layout` for the area mean, as a station's analysis gives them."""
    space = list(geography.cell_areas(da).dims)
    settings = replace(settings, pool=tuple(dim for dim in settings.pool if dim not in space))
    with diagnostics.silenced():
        mean = area_mean(
            daily.in_season(da, _months_used(settings), settings.dim), dim=settings.dim
        )
    dims = [dim for dim in layout.dims if dim not in (*space, *mean.dims)]  # durations, if any
    blank = xr.Dataset(
        {
            name: (dims, np.full([layout.sizes[dim] for dim in dims], np.nan), array.attrs)
            for name, array in layout.items()
        }
    )

    def of_one(series: xr.DataArray) -> xr.Dataset:
        if series.isnull().all():
            return blank
        try:
            found = _at_station(
                daily.without_empty_ends(series, settings.dim), replace(settings, is_brief=True)
            )
        except InputError:  # the cells' faults say why
            return blank
        return blank.copy(data={name: found[name].values.astype(float) for name in blank})

    def of_batch(batch: xr.DataArray) -> xr.Dataset:
        return xr.concat(list(map(of_one, batch)), CELL)

    job = Cellwise.of(of_batch, mean, time_axis(mean, settings.dim), None, settings.pool)
    return results.prefixed("region", job.run().reset_coords(drop=True))


def _months_used(settings: Settings) -> Any:
    """Return the season, or None if other values count too: a run may begin out of season."""
    return settings.season if settings.days == 1 and not settings.is_yearly else None


def _checked(da: xr.DataArray, settings: Settings, is_station: bool = False) -> Checked:
    """Search the values for what cannot be weather."""
    tail = "both" if settings.is_yearly else settings.tail
    return Checked.of(da, time_axis(da, settings.dim), _months_used(settings), tail, is_station)


def _by_duration(
    analyse: Callable[[xr.DataArray, Settings], xr.Dataset], da: xr.DataArray, settings: Settings
) -> xr.Dataset:
    """Analyse the runs of each duration, and join several along `days`."""
    parts, days = [], settings.days
    for length in days if isinstance(days, tuple) else [days]:
        runs = da
        if settings.aggregate is not None:
            runs = durations.over_days(da, length, settings.aggregate, settings.tail, settings.dim)
        one = replace(settings, days=length, is_one_of_several=isinstance(days, tuple))
        parts.append(analyse(runs, one))
    if not isinstance(days, tuple):
        return parts[0]
    varying = [name for name in parts[0] if not str(name).endswith("covariate")]
    options: Any = {"coords": "minimal", "compat": "override", "join": "outer"}
    result = xr.concat(parts, durations.coordinate(days), varying, **options)
    result.attrs = {
        key: value for key, value in result.attrs.items() if key not in ("days", "q", "k")
    }
    return durations.in_order(result, result)


def _event_value(da: xr.DataArray, fit: xr.Dataset, settings: Settings) -> xr.DataArray | None:
    """Return the value of the event in each series, or None if there is no event."""
    if settings.event_step is not None:  # the most extreme of the runs that hold its date
        axis = time_axis(da, settings.dim)
        later = axis.step - axis.in_season(settings.season)[0].step[settings.event_step]
        around = da.isel({settings.dim: (later >= 0) & (later < settings.days)})
        return around.min(settings.dim) if settings.tail == "lower" else around.max(settings.dim)
    if settings.event_year is not None:
        return fit["maximum"].sel(year=settings.event_year, drop=True)
    if settings.value is not None:
        value = float(inputs.numbers("value", settings.value))
        return xr.full_like(fit["shape"], value).drop_attrs(deep=False)
    return None


def _check_event(event: xr.DataArray | None, da: xr.DataArray, settings: Settings) -> None:
    """Refuse an event without a value, and values that can only be in other units."""
    if event is not None and event.isnull():
        name = "value" if settings.event is None else "event"
        raise InputError(Option(name, getattr(settings, name)) + " has no value in the record.")
    low, high = float(da.min()), float(da.max())
    for value in [*settings.values, *([] if event is None else [float(event)])]:
        if value > 2 * high - low if settings.tail == "lower" else value < 2 * low - high:
            raise InputError(
                Option("value", value)
                + f" is far milder than any value of the record, which runs from {low:g} to "
                f"{high:g} {results.unit_symbol(da)}. Give it in the data's units."
            )


def _needs_maxima(result: xr.Dataset) -> bool:
    """Tell whether the peaks cannot attribute the event, or are few beside the yearly maxima."""
    n_peaks = result["n_peaks"]
    is_outnumbered = n_peaks < ENOUGH_PEAKS and result["maxima_n_peaks"] > 2 * n_peaks
    is_mild = result["attribution_status"] & int(Fault.BELOW_THRESHOLD)
    return bool((is_mild or is_outnumbered) and result["maxima_shape"].notnull())


def _led_by_maxima(
    of_peaks: xr.Dataset, da: xr.DataArray, event: xr.DataArray, settings: Settings
) -> xr.Dataset:
    """Return the analysis of the yearly maxima, with the answers of the peaks as `peaks_…`."""
    settings = replace(settings, distribution="gev", q=None, k=None)
    result = answers.with_answers(fits.main_fit(da, settings), da, event, settings)
    stems = ("probability_ratio", "_change", "return_period", "attribution_status", "n_peaks")
    names = [str(name) for name in of_peaks]
    kept = [name for name in names if name.startswith(_OF_THE_TEST)]
    moved = [name for name in names if name not in kept and any(stem in name for stem in stems)]
    return results.merge(result, of_peaks[kept], results.prefixed("peaks", of_peaks, moved))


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
    from climext._analyses.rarity import durations_report, grid_report, station_report

    return driver.Pages(station_report, grid_report, durations_report)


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
