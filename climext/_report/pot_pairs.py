"""The figure of how the answers move with the threshold and K."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from climext._kernels.jit import Floats
from climext._kernels.selection import CRITICAL_VALUE
from climext._report import pot_wording as words
from climext._report.page import Section, blank_figure
from climext.plot import _canvas, _cube, _envelope, _style, _text

_MOST_VALUES = 5
_LONGEST = 1e9


def section(result: xr.Dataset) -> Section:
    values = [one for one in words.each(result, "value") if one["pairs_return_period"].count()]
    shown, left_out = values[-_MOST_VALUES:], len(values) > _MOST_VALUES
    rows, columns = len(shown) // 2 + 1, 2 if shown else 1
    figure = blank_figure(9, 0.6 + 3.2 * rows)
    axes = [figure.add_subplot(rows, columns, at + 1) for at in range(len(shown) + 1)]
    _levels(axes[0], result.isel(period=-1))
    for ax, one in zip(axes[1:], shown, strict=True):
        _periods(ax, one)
    entries = {line.get_label(): line for ax in axes for line in ax.get_legend_handles_labels()[0]}
    _canvas.shared_legend(axes, list(entries.values()))
    return Section(
        "How much the choice of pair matters",
        "Each dot is a fit at one pair of threshold and K, with K rising from left to right at "
        "each threshold. The test has no objection to any blue one, so their spread is uncertainty "
        "beyond the interval of the pair used."
        + f" Only the {_MOST_VALUES} highest values are drawn."
        * left_out,
        figure,
    )


def _levels(ax: Axes, one: xr.Dataset) -> None:
    levels = one["pairs_return_level"].transpose("q", "k").to_numpy()
    limits = np.array([one["return_level_lower"], one["return_level_upper"]])
    far = 1e3 * np.max(abs(levels), where=np.isfinite(levels), initial=1)
    _draw(ax, one, levels, np.clip(limits, -far, far))
    _envelope.keep_in_view(ax, levels, limits, room=3)
    ax.set_title(f"The {words.n_year(one)} level")
    ax.set_ylabel(_envelope.label("return level", one["threshold"]), **_text.LITERAL)


def _periods(ax: Axes, one: xr.Dataset) -> None:
    periods = one["pairs_return_period"].transpose("q", "k").to_numpy().clip(max=_LONGEST)
    limits = np.array([one["return_period_lower"], one["return_period_upper"]]).clip(max=_LONGEST)
    _draw(ax, one, periods, limits)
    ax.set(yscale="log", ylabel="return period (years)")
    both = np.log10(np.append(periods, limits))
    low, high = int(np.ceil(np.nanmin(both))) - 1, int(np.nanmax(both)) + 1
    ax.set_yticks(10.0 ** np.arange(low, min(high, 9) + 1))
    ax.set_ylim(10.0**low, min(10.0**high, 2 * _LONGEST))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda period, _: _tick(period)))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.set_title(f"The return period of {words.given(one)}", **_text.LITERAL)


def _tick(period: float) -> str:
    return (
        "1 billion\nto infinity"
        if period >= _LONGEST
        else words.years(period).removesuffix(" years")
    )


def _draw(ax: Axes, one: xr.Dataset, y: Floats, limits: Floats) -> None:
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
    ax.set_xlabel(_text.parameter_label(one["q"]))
    _style.open_frame(ax)
