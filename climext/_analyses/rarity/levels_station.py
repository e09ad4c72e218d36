"""The report on the return levels of a station, and its table of events."""

import numpy as np
import xarray as xr

from climext import plot
from climext._analyses.rarity import levels, levels_pairs
from climext._core import diagnostics, results
from climext._core.errors import Option, sentence
from climext._core.time.axis import time_axis
from climext._fits.checks import CLEAR_TREND
from climext._io.outputs import EVENTS
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._report import tables, wording
from climext._report.overview import Overview, suspicions
from climext._report.page import Report, Section, blank_figure
from climext._report.tables import Summary
from climext._report.wording import when


def report(result: xr.Dataset) -> Report:
    result, attrs = result.compute(), result.attrs
    figures = [
        _levels_figure,
        levels_pairs.section,
        _quantiles_figure,
        _events_figure,
        _test_figure,
        _stability_figure,
    ]
    method = levels.method(attrs, _pair(result))
    sections, events = [draw(result) for draw in figures], {EVENTS: events_csv(result)}
    return Report(
        attrs, findings(result), summary(result), sections, cautions(result), method, events
    )


def summary(result: xr.Dataset) -> Summary:
    shape, *others = levels.parameters(result)
    return tables.of_series([*levels.answers(result), shape], others)


def events_csv(result: xr.Dataset) -> str:
    """Only dates and numbers, so that nothing from the input can become a formula."""
    series = result["series"]
    form = "%Y-%m-%d %H:%M" if "time_step_seconds" in result.attrs else "%Y-%m-%d"
    columns = {
        name: (
            result[name].dt.strftime(form) if "start" in result.attrs else result[name]
        ).to_numpy()
        for name in ("start", "end", "peak_time")
    }
    # In the input's own precision, or 12.3 would read 12.300000190734863.
    columns["peak"] = result["peak"].to_numpy().astype(np.result_type(series.dtype, np.float32))
    columns["size"] = result["size"].to_numpy().astype(int)
    rows = [tuple(columns), *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def _levels_figure(result: xr.Dataset) -> Section:
    figure = blank_figure(3.9)
    plot.return_levels(result, ax=figure.subplots())
    return Section(
        "How rare each level is",
        "The level that is passed once in each period on average, with the observed peaks. A very "
        "wide band runs off the figure.",
        figure,
        finding=_fit(result),
    )


def _quantiles_figure(result: xr.Dataset) -> Section:
    figure = blank_figure(3.6)
    plot.qq(result, ax=figure.subplots())
    return Section(
        "How well the model fits",
        "The peaks follow the line if the model fits. The envelope holds point by point, so a few "
        "fall outside by chance.",
        figure,
    )


def _events_figure(result: xr.Dataset) -> Section:
    figure = blank_figure(3.8)
    plot.events(result, result["series"], ax=figure.subplots())
    return Section(
        "The events",
        f"Exceedances more than {wording.steps(result.attrs, result.attrs['k'])} apart are "
        "different "
        "events, and only the peak of each is fitted. events.csv lists them. If the peaks grow or "
        "crowd towards one end of the record, there is a trend, which the fit ignores.",
        figure,
    )


def _test_figure(result: xr.Dataset) -> Section:
    figure = blank_figure(3.9)
    cube = results.unprefixed("pairs", result, ["statistic"])
    choice = None if "given_threshold" in result.attrs else (result.attrs["q"], result.attrs["k"])
    plot.heatmap(cube, choice=choice, ax=figure.subplots())
    return Section(
        "At which threshold and K",
        "The test statistic T for every pair. Above 3.84, in orange, the model is rejected at the "
        "5 % level. The test looks at the times between exceedances, and not at their sizes.",
        figure,
        finding=_choice(result),
    )


def _stability_figure(result: xr.Dataset) -> Section:
    figure = blank_figure(3.2, 9)
    plot.stability(result, ax=figure.subplots(1, 3))
    return Section(
        "Whether the fit is stable",
        "Beyond a good threshold the mean excess is a straight line, and the modified scale and "
        "the shape stay level. A jump or a drift can mean that the extremes are a mixture of "
        "several kinds of weather.",
        figure,
    )


def findings(result: xr.Dataset) -> list[str]:
    answers = [_level(result.isel(period=-1)), *map(_period, wording.each(result, "value")[-2:])]
    doubt = _suspicious_values(result["series"])
    return [" ".join(answers), _validity(result), *filter(None, [doubt])]


def cautions(result: xr.Dataset) -> list[str]:
    periods = [result["period"], result.get("return_period", np.nan)]
    found = [
        _doubtful_pair(result),
        _little_power(result),
        *map(sentence, diagnostics.explain(result["status"], [])),
        wording.extrapolation(result, float(np.nanmax(np.hstack(periods)))),
        wording.no_trend(result),
    ]
    return [sentence for sentence in found if sentence]


def _suspicious_values(series: xr.DataArray) -> str | None:
    """One undeclared code for missing data would set the whole tail."""
    axis = time_axis(series)
    seen = Overview.of(series, axis)
    found = suspicions(axis, seen) if seen else []
    return f"Check the record before you trust the fit: {'; '.join(found)}." if found else None


def _pair(result: xr.Dataset) -> str:
    attrs = result.attrs
    threshold = wording.level(result, attrs.get("given_threshold", result["threshold"]))
    return (
        f"{threshold}, the {attrs['q']:.4g} quantile, with K = {wording.steps(attrs, attrs['k'])}"
    )


def _validity(result: xr.Dataset) -> str:
    statistic = float(result["chosen_statistic"])
    verdict = "rejects" if statistic > CRITICAL_VALUE else "does not reject"
    found = (
        f"The test {verdict} the model at {_pair(result)} (T = {statistic:.2f}; above 3.84 rejects)"
    )
    found += when(statistic > CRITICAL_VALUE, ", so do not rely on these levels") + "."
    if result.get("trend_p_value", 1) < CLEAR_TREND:
        return (
            found
            + " The peaks show a clear trend, which this fit ignores: give it a "
            + Option("covariate")
            + "."
        )
    return found


def _choice(result: xr.Dataset) -> str:
    if result.attrs["fixed"] == "q k":
        return "The pair used is the one asked for."
    role = (
        "well-specified pair with most clusters"
        if result["well_specified"]
        else "one with the smallest T"
    )
    among = {"q": " at the threshold asked for", "k": " at the K asked for"}
    return f"The pair used is the {role}{among.get(result.attrs['fixed'], '')}."


def _fit(result: xr.Dataset) -> str:
    return (
        f"The {wording.count(int(result['n_exceedances']), 'exceedance')} form "
        f"{wording.count(int(result['n_clusters']), 'event')}, or "
        f"{wording.number(float(result['rate']), 2)} a year, of which the most extreme reached "
        f"{wording.level(result, _record(result))}. The shape is "
        f"{levels.parameters(result)[0].in_words}: {_tail(result)}."
    )


def _record(result: xr.Dataset) -> xr.DataArray:
    return result["peak"].max() if result.attrs["tail"] == "upper" else result["peak"].min()


def _endpoint(result: xr.Dataset) -> str:
    sign = 1 if result.attrs["tail"] == "upper" else -1
    return wording.level(
        result, result.get("origin", result["threshold"]) - sign * result["scale"] / result["shape"]
    )


def _tail(result: xr.Dataset) -> str:
    if abs(result["shape"]) < 1.96 * result["shape_se"]:
        return "the data do not tell whether the tail is heavy or has an end"
    return "a heavy tail" if result["shape"] > 0 else f"a tail that ends near {_endpoint(result)}"


def _level(one: xr.Dataset) -> str:
    if one["return_level"].isnull():
        return (
            f"There is no {wording.n_year(one)} level, as even the threshold is passed only once "
            "in "
            f"{wording.years(1 / one['rate'])}."
        )
    limits = (one["return_level_lower"], one["return_level_upper"])
    interval = (
        "no interval" if np.isnan(limits).any() else f"95 % interval {wording.level(one, *limits)}"
    )
    level = wording.level(one, one["return_level"])
    return f"The {wording.n_year(one)} level is {level} ({interval})."


def _period(one: xr.Dataset) -> str:
    period, value = float(one["return_period"]), wording.given(one)
    if np.isnan(period):
        return f"The value {value} does not reach the threshold, so the fit gives it no period."
    limits = (float(one["return_period_lower"]), float(one["return_period_upper"]))
    if np.isfinite(period):
        interval = (
            "no interval" if np.isnan(limits).any() else f"95 % interval {wording.years(*limits)}"
        )
        return f"An event beyond {value} comes once in {wording.years(period)} ({interval})."
    doubt = "That is the model's claim, and no proof that it cannot happen."
    if np.isfinite(limits[0]):
        doubt = f"Yet the 95 % interval allows a period as short as {wording.years(limits[0])}."
    return (
        f"The value {value} lies beyond the end of the fitted tail, {_endpoint(one)}, so its "
        f"return period is infinite. {doubt}"
    )


def _doubtful_pair(result: xr.Dataset) -> str | None:
    if result["well_specified"]:
        return None
    is_rejected = result["chosen_statistic"] > CRITICAL_VALUE
    opening = {
        "none": "No pair of threshold and K is",
        "q": "No K at this threshold is",
        "k": "No threshold at this K is",
        "q k": "The pair asked for is not",
    }[result.attrs["fixed"]]
    advice = "do not rely on these levels" if is_rejected else "read these levels with care"
    return f"{opening} well specified (T ≤ 1), so {advice}."


def _little_power(result: xr.Dataset) -> str | None:
    if (count := int(result["n_exceedances"])) >= wording.ENOUGH_EXCEEDANCES:
        return None
    return (
        f"There are only {count} exceedances. With under {wording.ENOUGH_EXCEEDANCES} the test has "
        "little power, so passing it says little, and the shape is poorly known."
    )
