"""The report on a station: its answer in words, its tables and its cautions."""

import math

import numpy as np
import xarray as xr

from climext._analyses.rarity import estimates, sentences, station_figures
from climext._analyses.rarity.estimates import ratio_text, with_units
from climext._core import diagnostics
from climext._core.errors import Option, sentence
from climext._fits.checks import CLEAR_TREND
from climext._io.outputs import EVENTS
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._kernels.faults import Fault
from climext._report import suspicious, tables, wording
from climext._report.page import Report
from climext._report.tables import Estimate, Summary

_ENOUGH_PEAKS = 40  # for a steady fit with a covariate
_MOST_SPREAD = 3  # the factor between the fits' ratios beyond which the answer is called unsteady


def report(result: xr.Dataset) -> Report:
    """Return the report on one series."""
    result = result.compute()
    findings, files = [_answer(result), _verdict(result)], {}
    if "series" in result:
        files = {EVENTS: events_csv(result)}
        if found := suspicious.in_series(result["series"]):  # one bad value can set the whole tail
            findings.append(f"Check the record before you trust the fit: {'; '.join(found)}.")
    return Report(
        result.attrs,
        findings,
        summary(result),
        station_figures.sections(result, _about_the_fit(result)),
        _cautions(result),
        sentences.method(result, _pair(result)),
        files,
        sentences.credit(result),
    )


def summary(result: xr.Dataset) -> Summary:
    """Return the main table. Its spreadsheet adds the parameters, or the other fits' answers."""
    more = _of_all_fits(result) if "covariate" in result else estimates.details(result)
    return tables.of_series(_main_rows(result), more)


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
    return estimates.answers(result, _leading_fit(result), all_periods="event_value" not in result)


def _of_all_fits(result: xr.Dataset) -> list[Estimate]:
    """Return the answers of each fit, with the fit's name in theirs."""
    return [
        estimate._replace(name=f"{estimate.name} ({fit.lower()})")
        for fit, found in estimates.by_fit(result).items()
        for estimate in found
    ]


def _is_mild(result: xr.Dataset) -> bool:
    """Tell whether the event falls short of the threshold in either climate."""
    return bool(result.get("attribution_status", 0) & int(Fault.BELOW_THRESHOLD))


def _leading_fit(result: xr.Dataset) -> str:
    """Return "maxima_" if the peaks cannot attribute the event, or are few beside the maxima."""
    if "event_value" not in result:
        return ""
    n_peaks = result["n_peaks"]
    is_outnumbered = n_peaks < _ENOUGH_PEAKS and result["maxima_n_peaks"] > 2 * n_peaks
    return "maxima_" if _is_mild(result) or is_outnumbered else ""


def _answer(result: xr.Dataset) -> str:
    """Answer the main question in a few sentences."""
    if "event_value" in result:
        return _attribution(result)
    climates = estimates.in_each_climate(result.isel(period=-1))
    values = estimates.each(climates[0], "value")[-2:]
    return " ".join([*map(_level, climates), *map(_period, values)])


def _level(result: xr.Dataset) -> str:
    """Give the level of one period, in one climate."""
    level = estimates.level(result)
    if math.isnan(level.value):
        return (
            f"There is no {level.name}: even the threshold is passed only once in "
            f"{wording.in_years(1 / float(result['rate']))} years."
        )
    return f"The {level.name} is {level.in_words}."


def _period(result: xr.Dataset) -> str:
    """Give the period of one value, in one climate."""
    period, value = estimates.period(result), estimates.asked_value(result)
    climate = f" in the climate of {result.attrs['year']}" if "covariate" in result else ""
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


def _attribution(result: xr.Dataset) -> str:
    """Say how much likelier and how much stronger the event has become."""
    attrs, prefix = result.attrs, _leading_fit(result)
    now, then = attrs["year"], attrs["reference_year"]
    event = f"An event of {with_units(result, result['event_value'])}"
    if attrs["days"] > 1:
        event += f" over {attrs['days']} days"
    if "event" in attrs:
        event += f", as {'on' if '-' in attrs['event'] else 'in'} {attrs['event']},"
    if result[f"{prefix}shape"].isnull():
        return (
            f"{event} is too common for a fit to the peaks, and the yearly maxima cannot be "
            "fitted. Lower the threshold with " + Option("q") + "."
        )
    ratio, change, *_ = estimates.of_event(result, prefix)
    if math.isnan(ratio.value):
        said = f"{event} is impossible in both {now} and {then}, according to the fit."
    elif ratio.value in (0, math.inf):
        year = then if ratio.value else now
        side, limit = ("least", ratio.lower) if ratio.value else ("most", ratio.upper)
        said = f"{event} is impossible in the climate of {year}, according to the fit."
        if 0 < limit < math.inf:
            said += f" It is at {side} {ratio_text(limit)} times as likely in {now} as in {then}"
            said += " (95 % limit)."
    else:
        said = f"{event} is {ratio.text} times as likely in the climate of {now} as in that of "
        said += f"{then}{ratio.bracket}."
    if not math.isnan(change.value):
        said += f" An equally rare event is {sentences.stronger(result, change)}{change.bracket}."
    if ratio.lower <= 1 <= ratio.upper and change.lower <= 0 <= change.upper:
        said += " So the data show no clear change."
    return said


def _pair(result: xr.Dataset) -> str:
    """Describe the threshold and K that were used."""
    attrs = result.attrs
    pair = f"the {attrs['q']:.4g} quantile"
    if "covariate" not in result:
        pair = f"{with_units(result, result['threshold'])}, {pair},"
    return f"{pair} with K = {wording.steps(attrs, attrs['k'])}"


def _verdict(result: xr.Dataset) -> str:
    """Say what the tests make of the model."""
    statistic = float(result["chosen_statistic"])
    verb = "rejects" if statistic > CRITICAL_VALUE else "does not reject"
    said = (
        f"The K-gaps test {verb} the model at {_pair(result)} (T = {statistic:.2f}; above 3.84 "
        "rejects)."
    )
    if statistic > CRITICAL_VALUE:
        said += " The peaks may not be independent events, so do not rely on these levels"
        said += " unless the yearly maxima agree." if "covariate" in result else "."
    if "covariate" not in result and result["trend_p_value"] < CLEAR_TREND:
        said += " The peaks show a clear trend, which this fit ignores."
    return said


def _bound(result: xr.Dataset) -> str:
    """Name the end of a tail with a negative shape. Without a covariate it is u − σ / ξ."""
    name = f"{result.attrs['tail']} bound"
    if "covariate" in result:
        return name
    sign = 1 if result.attrs["tail"] == "upper" else -1
    end = result["origin"] - sign * result["scale"] / result["shape"]
    return f"{name} ({with_units(result, end)})"


def _about_the_fit(result: xr.Dataset) -> str:
    """Say what the fit rests on, and what kind of tail it found."""
    record = result["peak"].max() if result.attrs["tail"] == "upper" else result["peak"].min()
    tail = "the tail is heavy" if result["shape"] > 0 else f"the tail stops at its {_bound(result)}"
    if abs(result["shape"]) < 1.96 * result["shape_se"]:
        tail = "the data do not show whether the tail is heavy or bounded"
    return (
        f"The {int(result['n_exceedances']):,} exceedances form {int(result['n_clusters']):,} "
        f"events, or {wording.number(float(result['rate']), 2)} a year. The most extreme reached "
        f"{with_units(result, record)}. The shape is {estimates.shape(result).in_words}, so {tail}."
    )


def _cautions(result: xr.Dataset) -> list[str]:
    """Return what to know before quoting the answer."""
    shown, found = _main_rows(result), []
    if not result["well_specified"] and result["chosen_statistic"] <= CRITICAL_VALUE:
        found.append("The test does not reject this threshold and K, but T ≤ 1 would be better.")
    if (n_exceedances := int(result["n_exceedances"])) < wording.ENOUGH_EXCEEDANCES:
        found.append(
            f"There are only {n_exceedances} exceedances. With under {wording.ENOUGH_EXCEEDANCES}, "
            "the test can miss a wrong model, and the shape is poorly known."
        )
    if result["record_beyond_endpoint"]:
        found.append(f"The record holds a value beyond the fit's {_bound(result)}.")
    periods = [*result["period"].values, *(one.value for one in shown if one.units == "years")]
    names = [row.name for row in shown if row.from_posterior and row.interval]
    if "covariate" in result:
        found += _on_the_other_fits(result)
        if any(row.from_posterior for row in _of_all_fits(result)):
            names.append("some in the table that compares the fits")
    if names:
        found.append(f"These intervals are {sentences.POSTERIOR}: {'; '.join(names)}.")
    faults = map(sentence, diagnostics.explain(_faults(result), []))
    return [*found, *faults, *sentences.on_the_model(result, np.nanmax(periods))]


def _faults(result: xr.Dataset) -> xr.DataArray:
    """Return the faults of the fit and its answers, but for those that the report words itself."""
    faults = Fault(0)
    for stem in (f"{_leading_fit(result)}attribution_", "return_level_", "return_period_"):
        if f"{stem}status" in result:
            faults |= diagnostics.faults_in(result[f"{stem}status"])
    # The peaks have a fit, so too few can only be maxima, which the answer mentions.
    faults &= ~(Fault.TOO_FEW_PEAKS | Fault.INFINITE_RATIO)
    return (result["status"] | int(faults)) & ~int(Fault.POSTERIOR_LIMITS)


def _on_the_other_fits(result: xr.Dataset) -> list[str]:
    """Return the cautions on the choice between peaks and maxima, and on their disagreement."""
    found = []
    if _is_mild(result):
        found.append(
            "The event does not reach the threshold in at least one climate, so the answer is from "
            "yearly maxima."
        )
    if (n_peaks := int(result["n_peaks"])) < _ENOUGH_PEAKS:
        instead = ", and the answer is from yearly maxima" if _leading_fit(result) else ""
        found.append(f"There are only {n_peaks} peaks, so their fit is unsteady{instead}.")
    if n_dropped := int(result["maxima_n_incomplete"]):
        found.append(
            f"The yearly maxima leave out {wording.count(n_dropped, 'season')} with over a tenth "
            "of the days missing."
        )
    if "event_value" in result:
        passes = result["pairs_statistic"] <= CRITICAL_VALUE
        passing = result["pairs_probability_ratio"].where(passes)
        ratios = np.append(passing, [fit[0].value for fit in estimates.by_fit(result).values()])
        lowest, highest = np.fmin.reduce(ratios), np.fmax.reduce(ratios)
        if highest > _MOST_SPREAD * lowest:
            found.append(
                f"Other reasonable fits give probability ratios from {ratio_text(lowest)} to "
                f"{ratio_text(highest)}. Quote that range, or the steadier change in intensity."
            )
    return found
