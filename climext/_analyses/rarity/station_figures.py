"""The figures of a station's report, each with its caption and what it shows of these data."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter

from climext import plot
from climext._analyses.rarity import estimates, sentences
from climext._core import results
from climext._fits.goodness import LEVEL_OF_TEST
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._report import wording
from climext._report.page import WIDTH, Section, blank_figure
from climext._report.tables import Estimate, Table
from climext.plot import _canvas, _cube, _labels, _style

_MOST_VALUES = 5  # whose periods are drawn
_LOG_LIMIT = 1e9  # where a logarithmic axis ends


def sections(result: xr.Dataset, about_the_fit: str) -> list[Section]:
    """Return the sections that follow the summary."""
    what, moves = estimates.fitted(result), "model" in result.attrs
    curves = "The curve is the level that is passed once in each period on average, with its 95 % "
    curves += f"band. The crosses are the observed {what}"
    curves += ", moved into that climate by the fit." if moves else "."
    fit = f"If the model fits, the {what} follow the line. A few fall outside the band by chance."
    year = result.attrs["year"] if estimates.is_todays(result) else None
    found = [
        _section(
            "How rare each level is", curves, plot.return_levels, result, about_the_fit, year=year
        ),
        *_sensitivity(result),
        *_distributions(result),
        _section("How well the model fits", fit, plot.qq, result),
    ]
    events = f"The {what}, and the levels of the fit."
    if estimates.of_peaks(result):
        events = (
            "Exceedances more than "
            f"{wording.steps(result.attrs, result.attrs['k'])} apart count as "
            "separate events, and only the peak of each is fitted."
        )
        if "stability_shape" in result:
            return found + _checks_of_a_fixed_threshold(result, events)
        events += " The threshold moves, so that it is passed equally often in every climate."
    if moves:
        title = "How the extremes follow the covariate" if year is None else "The trend"
        periods = np.unique(result["period"][[0, -1]]).tolist()
        found.append(_section(title, events, plot.covariate, result, periods=periods))
    return found


def _section(
    title: str,
    caption: str,
    draw: Callable[..., object],
    result: xr.Dataset,
    finding: str = "",
    **options: Any,
) -> Section:
    """Return a section whose figure is one plot."""
    figure = blank_figure(3.9)
    draw(result, ax=figure.subplots(), **options)
    return Section(title, caption, figure, finding=finding)


def _checks_of_a_fixed_threshold(result: xr.Dataset, events: str) -> list[Section]:
    """Show the events in time, the test at every pair, and the fit at every threshold."""
    attrs = result.attrs
    events += " events.csv lists them. If the peaks grow or crowd towards one end of the record, "
    events += "there is a trend, which the fit ignores."
    test = (
        "The test statistic T at every pair. Above 3.84, in orange, the model is rejected at the "
        "5 % level. The test looks at the times between exceedances, not at their sizes."
    )
    stable = (
        "Beyond a good threshold, the mean excess is a straight line, and the modified scale and "
        "the shape stay level. A jump or a drift can mean that several kinds of weather are mixed."
    )
    cube = results.unprefixed("pairs", result, ["statistic"])
    used = None if "given_threshold" in attrs else (attrs["q"], attrs["k"])
    panels = blank_figure(3.2, 9)
    plot.stability(result, ax=panels.subplots(1, 3))
    return [
        _section("The events", events, plot.events, result, series=result["series"]),
        _section("Which threshold and K", test, plot.heatmap, cube, _choice(result), choice=used),
        Section("Whether the fit is stable", stable, panels),
    ]


def _choice(result: xr.Dataset) -> str:
    """Say why this pair was used."""
    fixed = result.attrs["fixed"]
    if fixed == "q k":
        return "The threshold and K are those that you gave."
    among = {"q": " with your threshold", "k": " with your K"}.get(fixed, "")
    sizes = " Thresholds at which the sizes of the peaks do not fit are passed over."
    sizes = wording.when(fixed != "q" and result["sizes_p_value"] >= LEVEL_OF_TEST, sizes)
    if result["well_specified"]:
        return f"Of the pairs{among} that have T ≤ 1, the one with most clusters is used.{sizes}"
    return f"No pair{among} has T ≤ 1, so the one with the smallest T is used.{sizes}"


def _sensitivity(result: xr.Dataset) -> list[Section]:
    """Show how the main answers move with the pair of threshold and K, and between the fits."""
    now = estimates.present(result)
    if "pairs_statistic" not in result or not estimates.of_peaks(result):
        panels = []
    elif "event_value" in result:
        ratio, change, *_ = estimates.of_event(result)
        changes = now.get("pairs_relative_change", now["pairs_intensity_change"])
        panels = [(ratio, now["pairs_probability_ratio"]), (change, changes)]
    else:
        panels = [(estimates.level(now), now["pairs_return_level"])]
        for value in estimates.each(now, "value")[-_MOST_VALUES:]:
            panels.append((estimates.period(value), value["pairs_return_period"]))
    panels = [(estimate, by_pair) for estimate, by_pair in panels if by_pair.count()]
    caption, table, figure = "", None, None
    if panels:
        n_rows, n_columns = (len(panels) + 1) // 2, min(len(panels), 2)
        figure = blank_figure(0.6 + 3 * n_rows, 9 if n_columns > 1 else WIDTH)
        axes = [figure.add_subplot(n_rows, n_columns, at + 1) for at in range(len(panels))]
        for ax, (estimate, by_pair) in zip(axes, panels, strict=True):
            _draw_pairs(ax, result, estimate, by_pair)
        _canvas.shared_legend(axes, axes[0].get_legend_handles_labels()[0])
        caption = "Each mark is the fit at one threshold and K. At each threshold, K rises from "
        caption += "left to right."
    if len(fits := estimates.by_fit(result)) > 1:
        rows = [[name, *(one.in_brief for one in found)] for name, found in fits.items()]
        table = Table(["", *(one.name for one in next(iter(fits.values())))], rows)
        caption += " The table has 95 % intervals in brackets. The first fit is that of this page."
        caption += wording.when("maxima_shape" in result, f" {sentences.ON_MAXIMA}")
    if "event_year" in result.attrs:
        caption += " If the event prompted this study, keeping its year makes it look too common, "
        caption += "and dropping that year makes it look too rare."
    section = Section("How far the answer moves", caption, figure, table, _ranges(result, panels))
    return [section] if figure or table else []


def _distributions(result: xr.Dataset) -> list[Section]:
    """Set the distributions of yearly values side by side."""
    rows, level = [], estimates.level(now := estimates.present(result))
    columns = ["", "AIC", "Test of the fit", level.name]
    for one in estimates.each(now, "distribution"):
        if np.isfinite(aic := float(one["distributions_aic"])):
            row = [
                estimates.DISTRIBUTIONS[one["distribution"].item()],
                wording.change(aic, 1).lstrip("+"),
            ]
            row.append(wording.chance(float(one["distributions_sizes_p_value"])))
            row.append(level._replace(value=float(one["distributions_return_level"])).text)
            if "event_value" in result:
                row.append(estimates.ratio_text(float(one["distributions_probability_ratio"])))
            rows.append(row)
    table = Table(columns + (["Probability ratio"] if "event_value" in result else []), rows)
    caption = "A lower AIC is better, but differences under 2 mean little. A p under 0.05 rejects."
    return [Section("Other distributions", caption, None, table)] if rows else []


def _ranges(result: xr.Dataset, panels: list[tuple[Estimate, xr.DataArray]]) -> str:
    """Give the range of each estimate over the pairs that pass the test."""
    if not panels:
        return ""
    statistic = result["pairs_statistic"].where(panels[0][1].notnull())
    passes = statistic <= CRITICAL_VALUE
    opening = (
        f"Of the {int(statistic.count())} pairs of threshold and K that give an answer, "
        f"{int(passes.sum()) or 'none'} {'pass' if passes.sum() > 1 else 'passes'} the test."
    )
    ranges = []
    for estimate, by_pair in panels:
        if (passing := by_pair.where(passes)).count() > 1:
            span = estimate._replace(
                lower=float(passing.min()), upper=float(passing.max())
            ).interval
            verb = "runs from" if " to " in span else "stays at"
            ranges.append(f"the {estimate.name[0].lower()}{estimate.name[1:]} {verb} {span}")
    if not ranges:
        return opening
    return (
        f"{opening} Across those, {'; '.join(ranges)}. The test cannot choose among these answers, "
        "and the intervals leave out this uncertainty."
    )


def _draw_pairs(ax: Axes, result: xr.Dataset, estimate: Estimate, by_pair: xr.DataArray) -> None:
    """Draw one estimate at every pair, and its interval at the pair used."""
    y, used = by_pair.transpose("q", "k").to_numpy(), np.array(estimate[1:4])
    is_log = by_pair.name in ("pairs_return_period", "pairs_probability_ratio")
    far = _LOG_LIMIT if is_log else 1e3 * np.max(abs(y), where=np.isfinite(y), initial=1)
    y, used = (np.clip(values, 1 / far if is_log else -far, far) for values in (y, used))

    q, k = result["q"].to_numpy(), result["k"].to_numpy()
    offset = np.linspace(-0.3, 0.3, len(k)) * np.median(np.diff(q))
    x, x_used = q[:, None] + offset, result.attrs["q"] + offset[k == result.attrs["k"]][0]
    statistic = result["pairs_statistic"].transpose("q", "k").to_numpy()
    passes, fails = statistic <= CRITICAL_VALUE, statistic > CRITICAL_VALUE
    ax.plot(x[passes], y[passes], "o", color=_style.BLUE, ms=3.2, label="not rejected (T ≤ 3.84)")
    ax.plot(x[fails], y[fails], "x", color="0.5", ms=4, label="rejected")
    ax.plot([x_used] * 2, used[1:], "_-", color=_style.VERMILION, lw=1.2, zorder=1.5)
    ax.plot(x_used, used[0], "D", color=_style.VERMILION, label="pair used, with 95 % interval")

    if is_log:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(lambda value, _: _log_tick(value))
        ax.yaxis.set_minor_formatter(LogFormatter())
    else:
        _style.keep_in_view(ax, y, used[1:], room=3)
    ax.set_title(estimate.name, **_labels.LITERAL)
    ax.set_ylabel(estimate.units, **_labels.LITERAL)
    ax.set_xlabel(_labels.parameter_label(result["q"]))
    _cube.set_ticks(ax.xaxis, result["q"], room=0.15)
    _style.open_frame(ax)


def _log_tick(value: float) -> str:
    """Label a power of ten. Larger values than the limit, and infinity, are drawn at the limit."""
    return wording.in_years(value) + ("\nor more" if value == _LOG_LIMIT else "")
