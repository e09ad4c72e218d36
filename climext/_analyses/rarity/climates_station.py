"""The report on a station's extremes in two climates, with or without an event."""

import numpy as np
import xarray as xr

from climext import plot
from climext._analyses.rarity import climates
from climext._core import diagnostics
from climext._core.errors import Option, sentence
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._kernels.faults import Fault
from climext._report import tables, wording
from climext._report.page import Report, Section, blank_figure
from climext._report.tables import Estimate, Summary, Table
from climext._report.wording import when

_FITS = {
    "": "Peaks",
    "without_": "Peaks, without {}",
    "maxima_": "Yearly maxima",
    "maxima_without_": "Yearly maxima, without {}",
}
_ENOUGH_PEAKS = 40
_MOST_SPREAD = 3  # a factor between the fits' ratios, beyond which the answer is called unsteady


def report(result: xr.Dataset) -> Report:
    result, attrs = result.compute(), result.attrs
    sections = [
        _curves(result),
        _comparison(result),
        _against_covariate(result),
        _quantiles(result),
    ]
    method = climates.method(result, wording.pair(attrs["q"], attrs["k"]))
    said, credit = [answer(result)], climates.credit(result)
    return Report(
        attrs, said, summary(result), sections, cautions(result), method, more_credit=credit
    )


def summary(result: xr.Dataset) -> Summary:
    others = [
        own._replace(name=f"{own.name} ({name.lower()})")
        for name, found in _fits(result).items()
        for own in found
    ]
    return tables.of_series(estimates(result), others)


def _has_event(result: xr.Dataset) -> bool:
    return "event_value" in result


def _is_mild(result: xr.Dataset) -> bool:
    below = int(Fault.BELOW_THRESHOLD)
    return _has_event(result) and bool(result["attribution_status"] & below)


def _has_few_peaks(result: xr.Dataset) -> bool:
    return bool(result["n_peaks"] < _ENOUGH_PEAKS)


def _leading(result: xr.Dataset) -> str:
    """The peaks, unless they cannot answer, or are few and the maxima far more."""
    is_outnumbered = _has_few_peaks(result) and result["maxima_n_peaks"] > 2 * result["n_peaks"]
    return "maxima_" if _is_mild(result) or (is_outnumbered and _has_event(result)) else ""


def _present(result: xr.Dataset) -> xr.Dataset:
    return result.isel(period=-1).sel(climate_year=result.attrs["year"])


def estimates(result: xr.Dataset) -> list[Estimate]:
    prefix, years = _leading(result), [result.attrs["year"], result.attrs["reference_year"]]
    periods = wording.each(result, "period")[-1 if _has_event(result) else 0 :]
    found = climates.of_event(result, prefix) if _has_event(result) else []
    found += [
        climates.level(one.sel(climate_year=year), prefix) for one in periods for year in years
    ]
    for one in wording.each(result, "value"):
        for year in years:
            name = f"Return period of {wording.given(one)} in {year}"
            found.append(
                Estimate.of(
                    name, one.sel(climate_year=year), "return_period", "years", wording.in_years
                )
            )
    return found + climates.slopes(result, prefix)


def answer(result: xr.Dataset) -> str:
    attrs = result.attrs
    now, then = attrs["year"], attrs["reference_year"]
    if not _has_event(result):
        last = result.isel(period=-1)
        levels = [climates.level(last.sel(climate_year=year)).in_words for year in (now, then)]
        return (
            f"The {wording.n_year(last)} level is {levels[0]} in the climate of {now}, and "
            f"{levels[1]} in that of {then}."
        )
    ratio, change, _, _ = climates.of_event(result, _leading(result))
    event = wording.level(result, result["event_value"]) + when(
        attrs["days"] > 1, f" over {attrs['days']} days"
    )
    event = f"An event of {event}" + when(
        "event" in attrs,
        f", as {'on' if '-' in attrs.get('event', '') else 'in'} {attrs.get('event')},",
    )
    as_rare = f"equally rare events have changed by {change.in_words}"
    if result[f"{_leading(result)}shape"].isnull():
        return (
            f"{event} is too common for a fit to the peaks, and the yearly maxima give no fit. "
            "Lower the threshold with " + Option("q") + "."
        )
    if np.isnan(ratio.value):
        return (
            f"{event} lies beyond the fitted tail in the climates of both {now} and {then}; "
            f"{as_rare}."
        )
    if ratio.value in (0, np.inf):
        limit = ("at least", ratio.lower) if ratio.value else ("at most", ratio.upper)
        bound = (
            f", and is {limit[0]} {climates.ratio(limit[1])} times as likely in {now} as in "
            f"{then} (95 % limit)"
        )
        beyond = f"lies beyond the fitted tail in the climate of {then if ratio.value else now}"
        return f"{event} {beyond}{bound * bool(0 < limit[1] < np.inf)}; {as_rare}."
    doubt = when(
        ratio.lower <= 1 <= ratio.upper and change.lower <= 0 <= change.upper,
        ", so the data show no clear change",
    )
    return (
        f"{event} is {ratio.text} times as likely in the climate of {now} as in that of "
        f"{then} (95 % "
        f"interval {ratio.interval or 'unknown'}), and {as_rare}{doubt}."
    )


def _passing(result: xr.Dataset) -> xr.DataArray:
    return result["pairs_statistic"] <= CRITICAL_VALUE


def _compared(result: xr.Dataset, prefix: str) -> list[Estimate]:
    if _has_event(result):
        return climates.of_event(result, prefix)[:3]
    last = result.isel(period=-1)
    return [climates.level(one, prefix) for one in wording.each(last, "climate_year")]


def _fits(result: xr.Dataset) -> dict[str, list[Estimate]]:
    named = {own: name.format(result.attrs.get("event_year")) for own, name in _FITS.items()}
    return {
        name: _compared(result, own)
        for own, name in named.items()
        if f"{own}{_main(result)}" in result
    }


def _comparison(result: xr.Dataset) -> Section:
    fits = _fits(result)
    rows = [[name, *(own.in_brief for own in found)] for name, found in fits.items()]
    cube = result.isel(period=-1)
    spreads = [cube["pairs_return_level"].sel(climate_year=year) for year in cube["climate_year"]]
    if _has_event(result):
        spreads = [
            cube[f"pairs_{name}"]
            for name in ("probability_ratio", "intensity_change", "return_period")
        ]
    spreads = [own.where(_passing(result)) for own in spreads]
    if count := max(int(own.count()) for own in spreads):
        ranges = [
            like._replace(lower=float(own.min()), upper=float(own.max())).interval
            for like, own in zip(fits["Peaks"], spreads, strict=True)
        ]
        rows.append([f"Range over {wording.count(count, 'pair')} not rejected", *ranges])
    caption = (
        "Each estimate has its 95 % interval in brackets. Maxima use fewer of the extremes, and "
        "need no threshold. The test rejects "
        f"{int((result['pairs_statistic'] > CRITICAL_VALUE).sum())} of "
        f"{int(result['pairs_statistic'].count())} pairs of threshold and K, from the 0.95 "
        "quantile up."
    )
    if "event_year" in result.attrs:
        caption += (
            " An event that prompted a study biases the fit one way if it is kept, and the other "
            "way if it is dropped."
        )
    return Section(
        "How far the answer moves",
        caption,
        None,
        Table(["", *(own.name for own in fits["Peaks"])], rows),
    )


def _main(result: xr.Dataset) -> str:
    return "probability_ratio" if _has_event(result) else "return_level"


def _curves(result: xr.Dataset) -> Section:
    figure = blank_figure(3.9)
    plot.return_levels(result, ax=figure.subplots())
    return Section(
        "How rare each level is in the two climates",
        "The level that is passed once in each period on average, with its 95 % band. The crosses "
        "are all the record's peaks, moved into each climate by the fit.",
        figure,
    )


def _against_covariate(result: xr.Dataset) -> Section:
    figure = blank_figure(3.9)
    periods = result["period"].to_numpy()[[0, -1]]
    plot.covariate(result, periods=np.unique(periods).tolist(), ax=figure.subplots())
    return Section(
        "How the extremes follow the covariate",
        "Each dot is the peak of one event; exceedances more than "
        f"{wording.count(result.attrs['k'], 'day')} "
        "apart are different events. The threshold moves so that it is passed as often in "
        "every climate.",
        figure,
    )


def _quantiles(result: xr.Dataset) -> Section:
    figure = blank_figure(3.9)
    plot.qq(result, ax=figure.subplots())
    return Section(
        "How well the model fits",
        "With each year's climate taken out, the peaks follow the line if the model fits. The "
        "envelope holds point by point, so a few fall outside by chance.",
        figure,
    )


def cautions(result: xr.Dataset) -> list[str]:
    status = result["status"] | _status_of_answers(result)
    found = [
        climates.incomplete_event(result),
        when(
            _is_mild(result),
            "In one climate or both, the event does not reach the threshold of the peaks, so only "
            "yearly maxima can answer.",
        ),
        when(
            _has_few_peaks(result),
            f"Only {int(result['n_peaks'])} peaks pass the threshold, so their fit is unsteady"
            + when(_leading(result), ", and the answer is from yearly maxima")
            + ".",
        ),
        when(
            dropped := int(result["maxima_n_incomplete"]),
            f"The yearly maxima leave out {wording.count(dropped, 'season')} with over a tenth of "
            "the days missing.",
        ),
        climates.low_threshold(result),
        _test(result),
        _unsteady(result),
        *map(sentence, diagnostics.explain(status, [])),
        when(
            result["record_beyond_endpoint"], "The fitted tail ends short of a value in the record."
        ),
        wording.extrapolation(result, _longest(result)),
        climates.ASSOCIATION,
    ]
    return [own for own in found if own]


def _status_of_answers(result: xr.Dataset) -> int:
    names = [f"{_leading(result)}attribution_status", "return_level_status", "return_period_status"]
    faults = Fault(0)
    for name in filter(result.__contains__, names):
        faults |= diagnostics.faults_in(result[name])
    if result["maxima_shape"].isnull():
        faults &= ~Fault.TOO_FEW_PEAKS
    return int(faults & ~Fault.INFINITE_RATIO)  # the answer says that itself


def _longest(result: xr.Dataset) -> float:
    names = [f"{_leading(result)}{own}return_period" for own in ("", "reference_")]
    periods = [result[name].to_numpy().ravel() for name in ("period", *names) if name in result]
    return float(np.nanmax(np.concatenate(periods)))


def _test(result: xr.Dataset) -> str | None:
    statistic, pair = (
        float(result["chosen_statistic"]),
        wording.pair(result.attrs["q"], result.attrs["k"]),
    )
    if statistic > CRITICAL_VALUE:
        return (
            f"The test rejects {pair} (T = {statistic:.1f}, above 3.84), so the peaks may not be "
            "independent events. Trust the answer only as far as the yearly maxima agree with it."
        )
    if not result["well_specified"]:
        return (
            f"The test does not reject {pair}, but finds it less than ideal (T = "
            f"{statistic:.1f}, above 1)."
        )
    return None


def _unsteady(result: xr.Dataset) -> str | None:
    if not _has_event(result):
        return None
    ratios = [float(result[name]) for own in _FITS if (name := f"{own}probability_ratio") in result]
    ratios += result["pairs_probability_ratio"].where(_passing(result)).to_numpy().ravel().tolist()
    known = [ratio for ratio in ratios if not np.isnan(ratio)]
    if not known or max(known) <= _MOST_SPREAD * min(known):
        return None
    return (
        "Across the fits and the pairs not rejected, the ratio runs from "
        f"{climates.ratio(min(known))} to "
        f"{climates.ratio(max(known))}. Quote that range, or the change in intensity, which "
        "is steadier."
    )
