"""The report on several durations at one station: a table of levels, and their curves."""

from functools import partial

import numpy as np
import xarray as xr

from climext import plot
from climext._analyses.rarity import estimates, sentences, station_report
from climext._analyses.rarity.display import as_shown
from climext._report import tables, wording
from climext._report.page import Report, Section, blank_figure
from climext._report.tables import Estimate, Summary, Table


def report(result: xr.Dataset) -> Report:
    """Return the report."""
    shown = as_shown(result.compute())
    by_days = estimates.each(shown, "days")
    seasons = filter(None, map(sentences.on_the_season, by_days))
    findings = [_answer(shown), sentences.on_today(shown), next(seasons, ""), _verdict(shown)]
    cautions = [text for one in by_days for text in _cautions(one)]
    longest = float(shown["period"].max())
    return Report(
        shown.attrs,
        list(filter(None, findings)),
        _summary(shown),
        [_curves(shown), _fits(shown)],
        cautions + sentences.on_the_model(shown, longest),
        sentences.method(shown, "a threshold and K for each duration"),
        more_credit=sentences.credit(shown),
    )


def summary(result: xr.Dataset) -> Summary:
    """Return a row for each duration."""
    return _summary(as_shown(result.compute()))


def _summary(shown: xr.Dataset) -> Summary:
    """Return the event's attribution, or the levels in the present climate, for each duration."""
    now = estimates.in_each_climate(shown)[0]
    rows = [estimates.level(one) for one in estimates.each(now, "period")]
    rows.append(estimates.predictive_level(now.isel(period=-1)))
    rows += map(estimates.period, estimates.each(now, "value"))
    if "event_value" in shown:
        event = Estimate.of("Event", shown, "event_value", estimates.units(shown), wording.measured)
        rows = [event, *estimates.of_event(shown)[:3]]
    more = [row for row in estimates.answers(shown) if row.name not in {one.name for one in rows}]
    names = shown["days"].to_index().map(partial(wording.count, noun="day")).rename("duration")
    return tables.of_network(rows, names, more)


def _answer(shown: xr.Dataset) -> str:
    """Give the main answer for each duration."""
    by_days = estimates.each(shown, "days")
    if "event_value" in shown:
        return " ".join(map(station_report.attribution, by_days))
    now = estimates.present(shown)
    level, predictive = estimates.level(now), estimates.predictive_level(now)
    over = [f"over {wording.count(days, 'day')}" for days in shown["days"].values.tolist()]
    levels = [f"{level.at(at).in_brief} {text}" for at, text in enumerate(over)]
    safe = wording.series_of([predictive.at(at).text for at in range(len(over))])
    return (
        f"The {level.name.replace('level', estimates.AGGREGATES[shown.attrs['aggregate']])} is "
        f"{wording.series_of(levels)}, with 95 % intervals in brackets. "
        + sentences.on_the_predictive(now, safe)
    )


def _verdict(shown: xr.Dataset) -> str:
    """Say for which durations a test rejects the model."""
    rejected = shown["days"].values[sentences.is_rejected(shown)].tolist()
    if not rejected:
        return "No test rejects the model, for any of these durations."
    names = wording.series_of([wording.count(days, "day") for days in rejected])
    return (
        f"A test rejects the model for {names}, so do not rely on those "
        "answers: see the last table."
    )


def _cautions(one: xr.Dataset) -> list[str]:
    """Return the cautions on one duration."""
    days = wording.count(int(one["days"]), "day")
    return [f"For {days}: " + text for text in station_report.on_the_fit(one)]


def _curves(shown: xr.Dataset) -> Section:
    """Draw the level of each duration against the period."""
    figure, year = blank_figure(4.2), shown.attrs.get("year")
    plot.return_levels(shown, hue="days", year=year, ax=figure.subplots())
    caption = (
        "The level that is reached once in each period on average. The table has the intervals."
    )
    return Section("How rare each level is" + wording.when(year, f" in {year}"), caption, figure)


def _fits(shown: xr.Dataset) -> Section:
    """List what each duration's fit rests on, and its tests."""
    columns = {
        "chosen_q": ("Quantile", wording.plain),
        "chosen_k": ("K", wording.plain),
        "n_clusters" if "n_clusters" in shown else "n_peaks": ("Events", wording.plain),
        "shape": ("Shape ξ", wording.two_decimals),
        "chosen_statistic": ("T", wording.two_decimals),
        "sizes_p_value": ("Test of the sizes", wording.chance),
    }
    columns = {name: column for name, column in columns.items() if name in shown}
    rows = [
        [wording.count(int(one["days"]), "day")]
        + [
            write(float(one[name])) if np.isfinite(one[name]) else ""
            for name, (_, write) in columns.items()
        ]
        for one in estimates.each(shown, "days")
    ]
    table = Table(["", *(title for title, _ in columns.values())], rows)
    caption = (
        "T above 3.84, or p under 0.05, rejects the model. Analyse one duration for its figures."
    )
    return Section("The fit of each duration", caption, None, table)
