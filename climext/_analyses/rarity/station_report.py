"""The report on a station: its answer in words, its tables and its cautions."""

import math

import numpy as np
import xarray as xr

from climext._analyses.rarity import estimates, sentences, station_figures, today
from climext._analyses.rarity.display import as_shown, in_millimetres
from climext._analyses.rarity.estimates import ratio_text, with_units
from climext._analyses.rarity.settings import ENOUGH_PEAKS
from climext._core import diagnostics
from climext._core.errors import Option, sentence
from climext._fits.checks import CLEAR_TREND
from climext._fits.goodness import LEVEL_OF_TEST
from climext._io.outputs import EVENTS
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._kernels.faults import Fault
from climext._report import suspicious, tables, wording
from climext._report.page import Report
from climext._report.tables import Estimate, Summary

_MOST_SPREAD = 3  # the factor between the fits' ratios beyond which the answer is called unsteady


def report(result: xr.Dataset) -> Report:
    """Return the report on one series, or one pool."""
    whole = in_millimetres(result.compute())
    result = today.leading_fit(whole)
    findings = [_answer(result), sentences.on_today(result), sentences.on_the_season(result)]
    findings, files = [*filter(None, findings), _verdict(result)], {}
    if "series" in result:
        files = {EVENTS: events_csv(whole)}
        # One bad value can set the whole tail. Runs of days repeat values by their nature.
        if not estimates.duration(result) and (found := suspicious.in_series(result["series"])):
            findings.append(f"Check the record before you trust the fit: {'; '.join(found)}.")
    return Report(
        result.attrs,
        findings,
        _summary(result),
        station_figures.sections(result, _about_the_fit(result)),
        _cautions(result),
        sentences.method(result, _pair(result)),
        files,
        sentences.credit(result),
    )


def summary(result: xr.Dataset) -> Summary:
    """Return the main table. Its spreadsheet adds the parameters, or the other fits' answers."""
    return _summary(as_shown(result))


def _summary(result: xr.Dataset) -> Summary:
    """Do as `summary`, for a result as it is shown."""
    more = [] if estimates.has_covariate(result) else estimates.details(result)
    return tables.of_series(_main_rows(result), more + _of_all_fits(result))


def events_csv(result: xr.Dataset) -> str:
    """List the events. Only dates and numbers appear, so no cell can become a formula."""
    form = "%Y-%m-%d %H:%M" if "time_step_seconds" in result.attrs else "%Y-%m-%d"
    is_dated = "start" in result.attrs
    columns = {
        name: (result[name].dt.strftime(form) if is_dated else result[name]).to_numpy()
        for name in ("start", "end", "peak_time")
    }
    # In the input's precision, or 12.3 would read 12.300000190734863.
    precision = np.result_type(result["series"].dtype, np.float32)
    columns["peak"] = result["peak"].to_numpy().astype(precision)
    columns["size"] = result["size"].to_numpy().astype(int)
    rows = [tuple(columns), *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def _main_rows(result: xr.Dataset) -> list[Estimate]:
    """Return the estimates of the main table."""
    return estimates.answers(result, all_periods="event_value" not in result)


def _of_all_fits(result: xr.Dataset) -> list[Estimate]:
    """Return the answers of each fit, with the fit's name in theirs."""
    return [
        estimate._replace(name=f"{estimate.name} ({fit.lower()})")
        for fit, found in estimates.by_fit(result).items()
        for estimate in found
    ]


def _answer(result: xr.Dataset) -> str:
    """Answer the main question in a few sentences."""
    if "event_value" in result:
        return attribution(result)
    climates = estimates.in_each_climate(result.isel(period=-1))
    now, values = climates[0], estimates.each(climates[0], "value")[-2:]
    predictive = sentences.on_the_predictive(now, estimates.predictive_level(now).text)
    said = [_level(now), predictive, *map(_level, climates[1:]), *map(_period, values)]
    if "pool" in result.attrs:
        said.append(f"All series along {result.attrs['pool']} were fitted together.")
    return " ".join(filter(None, said))


def _level(result: xr.Dataset) -> str:
    """Give the level of one period, in one climate."""
    level = estimates.level(result)
    if math.isnan(level.value):
        if not estimates.of_peaks(result):
            return f"There is no {level.name}: a fit to one value a year needs a longer period."
        return (
            f"There is no {level.name}: even the threshold is passed only once in "
            f"{wording.in_years(1 / float(result['rate']))} years."
        )
    duration = estimates.duration(result)
    if "time_step_seconds" in result.attrs:
        duration = f"values of {wording.steps(result.attrs, 1)}"
    return f"{f'For the {duration}, the' if duration else 'The'} {level.name} is {level.in_words}."


def _period(result: xr.Dataset) -> str:
    """Give the period of one value, in one climate."""
    period, value = estimates.period(result), estimates.asked_value(result)
    climate = f" in the climate of {result.attrs['year']}" if "year" in result.attrs else ""
    if math.isnan(period.value):
        return f"{value} does not reach the threshold{climate}, so it has no return period."
    if period.value < math.inf:
        return f"An event beyond {value} comes once in {period.in_words}{climate}."
    doubt = "That does not prove it impossible."
    if period.lower < math.inf:
        doubt = f"But the 95 % interval reaches down to {wording.in_years(period.lower)} years."
    return (
        f"{value} lies beyond the {_bound(result)} of the fitted distribution{climate}, so its "
        f"return period is infinite. {doubt}"
    )


def attribution(result: xr.Dataset) -> str:
    """Say how much likelier and how much stronger the event has become."""
    attrs = result.attrs
    now, then = estimates.climate_names(result)
    event = f"An event of {with_units(result, result['event_value'])}"
    if duration := estimates.duration(result):
        event = f"A {duration} of {with_units(result, result['event_value'])}"
    if "event" in attrs:
        event += f", as {'on' if '-' in attrs['event'] else 'in'} {attrs['event']},"
    if diagnostics.has_fault(result["attribution_status"], Fault.BELOW_THRESHOLD):
        return (
            f"{event} is too common for a fit to the peaks. Choose a milder threshold with "
            + Option("q") + ", or fit each year's extreme with "
            + Option("distribution", "gev") + "."
        )  # fmt: skip
    ratio, change, *_ = estimates.of_event(result)
    if math.isnan(ratio.value):
        said = f"{event} is impossible in both {now} and {then}, according to the fit."
    elif ratio.value in (0, math.inf):
        year = then if ratio.value else now
        side, limit = ("least", ratio.lower) if ratio.value else ("most", ratio.upper)
        said = f"{event} is impossible in {sentences.climate_of(year)}, according to the fit."
        if 0 < limit < math.inf:
            said += f" It is at {side} {ratio_text(limit)} times as likely in {now} as in {then}"
            said += " (95 % limit)."
    else:
        said = f"{event} is {ratio.text} times as likely in the climate of {now} as in "
        said += f"{sentences.climate_of(then, 'that')}{ratio.bracket}."
    if not math.isnan(change.value):
        said += f" An equally rare event is {sentences.stronger(result, change)}{change.bracket}."
    if ratio.lower <= 1 <= ratio.upper and change.lower <= 0 <= change.upper:
        said += " So the data show no clear change."
    return said


def _pair(result: xr.Dataset) -> str:
    """Describe the threshold and K that were used."""
    attrs = result.attrs
    if not estimates.of_peaks(result):
        return ""
    pair = f"the {attrs['q']:.4g} quantile"
    if "origin" in result:
        pair = f"{with_units(result, result['threshold'])}, {pair},"
    return f"{pair} with K = {wording.steps(attrs, attrs['k'])}"


def _verdict(result: xr.Dataset) -> str:
    """Say what the tests make of the model."""
    said, p_value = [], float(result["sizes_p_value"])
    if estimates.of_peaks(result):
        statistic = float(result["chosen_statistic"])
        verb = "rejects" if statistic > CRITICAL_VALUE else "does not reject"
        said.append(
            f"The K-gaps test {verb} the model at {_pair(result)} (T = {statistic:.2f}; above 3.84 "
            "rejects)."
        )
        if statistic > CRITICAL_VALUE:
            unless = wording.when(
                estimates.has_covariate(result),
                f" unless the {estimates.yearly_extremes(result)} agree",
            )
            said.append(
                f"The peaks may not be independent events, so do not rely on these levels{unless}."
            )
    what = "sizes of the peaks" if estimates.of_peaks(result) else estimates.fitted(result)
    if p_value < LEVEL_OF_TEST:
        said.append(
            f"The {what} do not follow the fitted distribution ({wording.chance(p_value)}), so do "
            "not rely on its rarest levels."
        )
    elif not math.isnan(p_value):
        said.append(f"The {what} agree with the fitted distribution ({wording.chance(p_value)}).")
    if "model" not in result.attrs and result["trend_p_value"] < CLEAR_TREND:
        said.append(f"The {estimates.fitted(result)} show a clear trend, which this fit ignores.")
    return " ".join(said)


def _bound(result: xr.Dataset) -> str:
    """Name the end of a tail with a negative shape. Without a covariate it is μ − σ / ξ."""
    name = f"{result.attrs['tail']} bound"
    if "model" in result.attrs or not result["shape"] < 0:
        return name
    sign = 1 if result.attrs["tail"] == "upper" else -1
    start = result["origin" if "origin" in result else "location"]
    return f"{name} ({with_units(result, start - sign * result['scale'] / result['shape'])})"


def _about_the_fit(result: xr.Dataset) -> str:
    """Say what the fit rests on, and what kind of tail it found."""
    values = result["peak" if estimates.of_peaks(result) else "maximum"]
    record = values.max() if result.attrs["tail"] == "upper" else values.min()
    if estimates.of_peaks(result):
        said = (
            f"The {int(result['n_exceedances']):,} exceedances form {int(result['n_clusters']):,} "
            f"events, or {wording.number(float(result['rate']), 2)} a year."
        )
    else:
        said = (
            f"The fit rests on {int((result['exposure'] > 0).sum()):,} {estimates.fitted(result)}."
        )
    said += f" The most extreme reached {with_units(result, record)}."
    if result.attrs.get("distribution", "gev") != "gev":
        return said
    tail = "the tail is heavy" if result["shape"] > 0 else f"the tail stops at its {_bound(result)}"
    if abs(result["shape"]) < 1.96 * result["shape_se"]:
        tail = "the data do not show whether the tail is heavy or bounded"
    return f"{said} The shape is {estimates.shape(result).in_words}, so {tail}."


def _cautions(result: xr.Dataset) -> list[str]:
    """Return what to know before quoting the answer."""
    shown, found = _main_rows(result), []
    periods = [*result["period"].values, *(one.value for one in shown if one.units == "years")]
    names = [row.name for row in shown if row.from_posterior and row.interval]
    if estimates.has_covariate(result):
        found += _on_the_other_fits(result)
        if any(row.from_posterior for row in _of_all_fits(result)):
            names.append("some in the table that compares the fits")
    if names:
        found.append(f"These intervals are {sentences.POSTERIOR}: {'; '.join(names)}.")
    return [*on_the_fit(result), *found, *sentences.on_the_model(result, np.nanmax(periods))]


def on_the_fit(result: xr.Dataset) -> list[str]:
    """Return the cautions on the main fit of one duration, and the faults of its answers."""
    found = []
    if estimates.of_peaks(result):
        if not result["well_specified"] and result["chosen_statistic"] <= CRITICAL_VALUE:
            found.append(
                "The test does not reject this threshold and K, but T ≤ 1 would be better."
            )
        if (n_exceedances := int(result["n_exceedances"])) < wording.ENOUGH_EXCEEDANCES:
            found.append(
                f"There are only {n_exceedances} exceedances. With under "
                f"{wording.ENOUGH_EXCEEDANCES}, the test can miss a wrong model, and the shape is "
                "poorly known."
            )
    if result["record_beyond_endpoint"]:
        found.append(f"The record holds a value beyond the fit's {_bound(result)}.")
    faults = diagnostics.faults_in(result["status"])
    for stem in ("attribution_", "return_level_", "return_period_"):
        if f"{stem}status" in result:
            faults |= diagnostics.faults_in(result[f"{stem}status"])
    faults &= ~(Fault.INFINITE_RATIO | Fault.POSTERIOR_LIMITS)  # the report words these itself
    return [*found, *map(sentence, diagnostics.explain(xr.DataArray(int(faults)), []))]


def _on_the_other_fits(result: xr.Dataset) -> list[str]:
    """Return the cautions on the choice between peaks and maxima, and on their disagreement."""
    found, instead = [], "so the answer is from " + estimates.yearly_extremes(result) + "."
    if "peaks_n_peaks" in result:
        if diagnostics.has_fault(result["peaks_attribution_status"], Fault.BELOW_THRESHOLD):
            found.append(
                f"The event does not reach the threshold in at least one climate, {instead}"
            )
        else:
            found.append(f"There are only {int(result['peaks_n_peaks'])} peaks, {instead}")
    elif estimates.of_peaks(result) and (n_peaks := int(result["n_peaks"])) < ENOUGH_PEAKS:
        found.append(f"There are only {n_peaks} peaks, so their fit is unsteady.")
    if "event_value" in result:
        ratios = np.array([fit[0].value for fit in estimates.by_fit(result).values()])
        if "pairs_statistic" in result and estimates.of_peaks(result):
            passes = result["pairs_statistic"] <= CRITICAL_VALUE
            ratios = np.append(ratios, result["pairs_probability_ratio"].where(passes))
        lowest, highest = np.fmin.reduce(ratios), np.fmax.reduce(ratios)
        if highest > _MOST_SPREAD * lowest:
            found.append(
                f"Other reasonable fits give probability ratios from {ratio_text(lowest)} to "
                f"{ratio_text(highest)}. Quote that range, or the steadier change in intensity."
            )
    return found
