"""How far a station's return levels move with the pair of threshold and K."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._kernels.jit import Floats
from climext._report import wording
from climext._report.page import WIDTH, Section, blank_figure
from climext._report.wording import when
from climext.plot import _canvas, _cube, _labels, _style

_MOST_VALUES = 5
_LONGEST = 1e9


def section(result: xr.Dataset) -> Section:
    values = [one for one in wording.each(result, "value") if one["pairs_return_period"].count()]
    shown, left_out = values[-_MOST_VALUES:], len(values) > _MOST_VALUES
    rows, columns = len(shown) // 2 + 1, 2 if shown else 1
    figure = blank_figure(0.6 + 3 * rows, 9 if shown else WIDTH)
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
        finding=_across_pairs(result),
    )


def _draw_levels(ax: Axes, one: xr.Dataset) -> None:
    levels = one["pairs_return_level"].transpose("q", "k").to_numpy()
    limits = np.array([one["return_level_lower"], one["return_level_upper"]])
    far = 1e3 * np.max(abs(levels), where=np.isfinite(levels), initial=1)
    _draw_pairs(ax, one, levels, float(one["return_level"]), np.clip(limits, -far, far))
    _style.keep_in_view(ax, levels, limits, room=3)
    ax.set_title(f"The {wording.n_year(one)} level")
    ax.set_ylabel(_labels.label_like("return level", one["threshold"]), **_labels.LITERAL)


def _draw_periods(ax: Axes, one: xr.Dataset) -> None:
    periods = one["pairs_return_period"].transpose("q", "k").to_numpy().clip(max=_LONGEST)
    limits = np.array([one["return_period_lower"], one["return_period_upper"]]).clip(max=_LONGEST)
    _draw_pairs(ax, one, periods, min(float(one["return_period"]), _LONGEST), limits)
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


def _draw_pairs(ax: Axes, one: xr.Dataset, y: Floats, used: float, limits: Floats) -> None:
    q, k = one["q"].to_numpy(), one["k"].to_numpy()
    x = q[:, None] + np.linspace(-0.3, 0.3, len(k)) * np.median(np.diff(q))
    statistic = one["pairs_statistic"].transpose("q", "k").to_numpy()
    passes, fails = statistic <= CRITICAL_VALUE, statistic > CRITICAL_VALUE
    ax.plot(x[passes], y[passes], "o", color=_style.BLUE, ms=3.2, label="not rejected (T ≤ 3.84)")
    ax.plot(x[fails], y[fails], "x", color="0.5", ms=4, label="rejected")
    at = one.attrs["q"] + x[0, abs(k - one.attrs["k"]).argmin()] - q[0]
    ax.plot([at] * 2, limits, "_-", color=_style.VERMILION, lw=1.2, zorder=1.5)
    ax.plot(at, used, "D", color=_style.VERMILION, label="pair used, with its 95 % interval")
    _cube.set_ticks(ax.xaxis, one["q"], room=0.15)
    ax.set_xlabel(_labels.parameter_label(one["q"]))
    _style.open_frame(ax)


def _across_pairs(result: xr.Dataset) -> str:
    statistic = result["pairs_statistic"]
    statistic = statistic.where(result["pairs_return_level"].isel(period=-1).notnull())
    passing, tested = int((statistic <= CRITICAL_VALUE).sum()), int(statistic.count())
    pairs = (
        f"{tested} pairs of threshold and K that give a {wording.n_year(result.isel(period=-1))} "
        "level"
    )
    if not tested:
        return ""
    if not passing:
        return f"The test rejects all {pairs}, so none is a safe choice."
    opening = f"Of the {pairs}, the test leaves {passing} unrejected."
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
        "answers, and the intervals do not allow for the choice."
    )


def _span(one: xr.Dataset, name: str) -> list[tuple[float, float]]:
    """The range over the pairs not rejected, if any has a result."""
    passing = one[f"pairs_{name}"].where(one["pairs_statistic"] <= CRITICAL_VALUE)
    return [(float(passing.min()), float(passing.max()))] if passing.count() else []
