"""The report on the return levels of a station, and its table of events."""

from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from climext import _results, _status, plot
from climext._errors import sentence
from climext._kernels.jit import Floats
from climext._kernels.selection import CRITICAL_VALUE
from climext._outputs import EVENTS
from climext._report import wording
from climext._report.overview import Overview, suspicions
from climext._report.page import Report, Section, blank_figure
from climext._report.wording import when
from climext._time.axis import time_axis
from climext.plot import _canvas, _cube, _labels, _style

_MOST_VALUES = 5
_LONGEST = 1e9


def report(result: xr.Dataset) -> Report:
    result, attrs = result.compute(), result.attrs
    figures = [_fit_figure, _pairs_figure, _events_figure, _test_figure, _stability_figure]
    settings = wording.level_settings(attrs, wording.pair(attrs["q"], attrs["k"]))
    page = Report.on(
        attrs, findings(result), cautions(result), [draw(result) for draw in figures], settings
    )
    return replace(page, tables={EVENTS: events_csv(result)})


def events_csv(result: xr.Dataset) -> str:
    """Only dates and numbers, so that nothing from the input can become a formula."""
    series = result["series"]
    days = series[series.dims[0]].dt.floor("D").to_numpy()
    form = "%Y-%m-%d %H:%M" if (days[1:] == days[:-1]).any() else "%Y-%m-%d"
    columns = {
        name: result[name].dt.strftime(form).to_numpy() for name in ("start", "end", "peak_time")
    }
    # In the input's own precision, or 12.3 would read 12.300000190734863.
    columns["peak"] = result["peak"].to_numpy().astype(np.result_type(series.dtype, np.float32))
    columns["size"] = result["size"].to_numpy().astype(int)
    rows = [tuple(columns), *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def _fit_figure(result: xr.Dataset) -> Section:
    figure = blank_figure(9, 4.2)
    left, right = figure.subplots(1, 2)
    plot.return_levels(result, ax=left)
    plot.qq(result, ax=right)
    left.set_title("Return levels", pad=22)
    right.set_title("Peaks against the model", pad=22)
    return Section(
        "Return levels, and how well the model fits",
        "The level that is passed once in each period on average, with the observed peaks. On the "
        "right, the peaks follow the line if the model fits. The bands hold point by point, so a "
        "few peaks fall outside by chance. A very wide band runs off the figure.",
        figure,
    )


def _events_figure(result: xr.Dataset) -> Section:
    figure = blank_figure(9, 3.8)
    plot.events(result, result["series"], ax=figure.subplots())
    return Section(
        "The events",
        f"Exceedances more than {wording.count(result.attrs['k'], 'day')} apart are different "
        "events, and only the peak of each is fitted. events.csv lists them. If the peaks grow or "
        "crowd towards one end of the record, there is a trend, which the fit ignores.",
        figure,
    )


def _test_figure(result: xr.Dataset) -> Section:
    figure = blank_figure(9, 4)
    cube = _results.unprefixed("pairs", result, ["statistic"])
    plot.heatmap(cube, choice=(result.attrs["q"], result.attrs["k"]), ax=figure.subplots())
    return Section(
        "At which threshold and K",
        "The test statistic T for every pair. Above 3.84, in orange, the model is rejected at the "
        "5 % level. The test looks at the times between exceedances, and not at their sizes.",
        figure,
    )


def _stability_figure(result: xr.Dataset) -> Section:
    figure = blank_figure(9, 3.4)
    plot.stability(result, ax=figure.subplots(1, 3))
    return Section(
        "Whether the fit is stable",
        "Beyond a good threshold the mean excess is a straight line, and the modified scale and "
        "the shape stay level. A jump or a drift can mean that the extremes are a mixture of "
        "several kinds of weather.",
        figure,
    )


def findings(result: xr.Dataset) -> list[str]:
    periods, values = wording.each(result, "period"), wording.each(result, "value")
    return [
        _pair(result),
        _fit(result),
        " ".join(_level(one) for one in periods),
        *(_period(one) for one in values),
        _across_pairs(result),
    ]


def cautions(result: xr.Dataset) -> list[str]:
    periods = [result["period"], result.get("return_period", np.nan)]
    found = [
        _suspicious_values(result["series"]),
        _doubtful_pair(result),
        _little_power(result),
        *map(sentence, _status.explain(result["status"], [])),
        wording.extrapolation(result, float(np.nanmax(np.hstack(periods)))),
        wording.NO_TREND,
    ]
    return [sentence for sentence in found if sentence]


def _suspicious_values(series: xr.DataArray) -> str | None:
    """One undeclared code for missing data would set the whole tail."""
    axis = time_axis(series)
    seen = Overview.of(series, axis)
    found = suspicions(axis, seen) if seen else []
    return f"Check the record before you trust the fit: {'; '.join(found)}." if found else None


def _pair(result: xr.Dataset) -> str:
    statistic = float(result["chosen_statistic"])
    role = "the pair asked for"
    if result.attrs["fixed"] != "q k":
        role = "the well-specified pair with most clusters"
        role = role if result["well_specified"] else "the pair with the smallest T"
        role += {"q": " at that threshold", "k": " at that K"}.get(result.attrs["fixed"], "")
    return (
        f"The threshold is {wording.level(result, result['threshold'])}: "
        f"{wording.pair(result.attrs['q'], result.attrs['k'])} is {role}. The test "
        f"{'rejects' if statistic > CRITICAL_VALUE else 'does not reject'} it (T = "
        f"{statistic:.2f}; above 3.84 rejects)."
    )


def _fit(result: xr.Dataset) -> str:
    scale, shape, se = (float(result[name]) for name in ("scale", "shape", "shape_se"))
    errors = ("", "")
    if np.isfinite(se):
        errors = (
            f" (standard error {wording.number(float(result['scale_se']), 2)})",
            f" ({se:.2f})",
        )
    return (
        f"The {wording.count(int(result['n_exceedances']), 'exceedance')} form "
        f"{wording.count(int(result['n_clusters']), 'event')}, or "
        f"{wording.number(float(result['rate']), 2)} a year, of which the most extreme reached "
        f"{wording.level(result, _record(result))}. The generalized Pareto fit to their peaks has "
        f"scale {wording.level(result, scale)}{errors[0]} and shape {wording.signed(shape)}"
        f"{errors[1]}: {_tail(result)}."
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


def _across_pairs(result: xr.Dataset) -> str:
    statistic = result["pairs_statistic"]
    passing, tested = int((statistic <= CRITICAL_VALUE).sum()), int(statistic.count())
    if not passing:
        return f"The test rejects all {tested} pairs of threshold and K, so none is a safe choice."
    opening = f"The test leaves {passing} of {tested} pairs of threshold and K unrejected."
    last = result.isel(period=-1)
    spans = [
        f"the {wording.n_year(last)} level runs from {wording.level(last, *ends)}"
        for ends in _span(last, "return_level")
    ]
    for one in wording.each(result, "value"):
        for ends in _span(one, "return_period"):
            span = wording.years(*ends)
            moves = f"runs from {span}" if " to " in span else f"stays at {span}"
            spans.append(f"the period of {wording.given(one)} {moves}")
    if passing == 1 or not spans:
        return opening
    return (
        f"{opening} Across them, {'; '.join(spans)}. The test cannot choose among these "
        "answers, and the intervals above do not allow for the choice."
    )


def _span(one: xr.Dataset, name: str) -> list[tuple[float, float]]:
    """The range over the pairs not rejected, if any has a result."""
    passing = one[f"pairs_{name}"].where(one["pairs_statistic"] <= CRITICAL_VALUE)
    return [(float(passing.min()), float(passing.max()))] if passing.count() else []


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


def _pairs_figure(result: xr.Dataset) -> Section:
    values = [one for one in wording.each(result, "value") if one["pairs_return_period"].count()]
    shown, left_out = values[-_MOST_VALUES:], len(values) > _MOST_VALUES
    rows, columns = len(shown) // 2 + 1, 2 if shown else 1
    figure = blank_figure(9, 0.6 + 3.2 * rows)
    axes = [figure.add_subplot(rows, columns, at + 1) for at in range(len(shown) + 1)]
    _draw_levels(axes[0], result.isel(period=-1))
    for ax, one in zip(axes[1:], shown, strict=True):
        _draw_periods(ax, one)
    entries = {line.get_label(): line for ax in axes for line in ax.get_legend_handles_labels()[0]}
    _canvas.shared_legend(axes, list(entries.values()))
    return Section(
        "How much the choice of pair matters",
        "Each dot is a fit at one pair of threshold and K, with K rising from left to right at "
        "each threshold. The test has no objection to any blue one, so their spread is uncertainty "
        "beyond the interval of the pair used."
        + when(left_out, f" Only the {_MOST_VALUES} highest values are drawn."),
        figure,
    )


def _draw_levels(ax: Axes, one: xr.Dataset) -> None:
    levels = one["pairs_return_level"].transpose("q", "k").to_numpy()
    limits = np.array([one["return_level_lower"], one["return_level_upper"]])
    far = 1e3 * np.max(abs(levels), where=np.isfinite(levels), initial=1)
    _draw_pairs(ax, one, levels, np.clip(limits, -far, far))
    _style.keep_in_view(ax, levels, limits, room=3)
    ax.set_title(f"The {wording.n_year(one)} level")
    ax.set_ylabel(_labels.label_like("return level", one["threshold"]), **_labels.LITERAL)


def _draw_periods(ax: Axes, one: xr.Dataset) -> None:
    periods = one["pairs_return_period"].transpose("q", "k").to_numpy().clip(max=_LONGEST)
    limits = np.array([one["return_period_lower"], one["return_period_upper"]]).clip(max=_LONGEST)
    _draw_pairs(ax, one, periods, limits)
    ax.set(yscale="log", ylabel="return period (years)")
    both = np.log10(np.append(periods, limits))
    low, high = int(np.ceil(np.nanmin(both))) - 1, int(np.nanmax(both)) + 1
    ax.set_yticks(10.0 ** np.arange(low, min(high, 9) + 1))
    ax.set_ylim(10.0**low, min(10.0**high, 2 * _LONGEST))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda period, _: _tick(period)))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.set_title(f"The return period of {wording.given(one)}", **_labels.LITERAL)


def _tick(period: float) -> str:
    return (
        "1 billion\nto infinity"
        if period >= _LONGEST
        else wording.years(period).removesuffix(" years")
    )


def _draw_pairs(ax: Axes, one: xr.Dataset, y: Floats, limits: Floats) -> None:
    q, k = one["q"].to_numpy(), one["k"].to_numpy()
    x = q[:, None] + np.linspace(-0.3, 0.3, len(k)) * np.median(np.diff(q))
    statistic = one["pairs_statistic"].transpose("q", "k").to_numpy()
    passes, fails = statistic <= CRITICAL_VALUE, statistic > CRITICAL_VALUE
    ax.plot(x[passes], y[passes], "o", color=_style.BLUE, ms=3.2, label="not rejected (T ≤ 3.84)")
    ax.plot(x[fails], y[fails], "x", color="0.5", ms=4, label="rejected")
    at = abs(q - one.attrs["q"]).argmin(), abs(k - one.attrs["k"]).argmin()
    ax.plot([x[at]] * 2, limits, "_-", color=_style.VERMILION, lw=1.2, zorder=1.5)
    ax.plot(x[at], y[at], "D", color=_style.VERMILION, label="pair used, with its 95 % interval")
    _cube.set_ticks(ax.xaxis, one["q"], room=0.15)
    ax.set_xlabel(_labels.parameter_label(one["q"]))
    _style.open_frame(ax)
