"""Colours, scales and bands that all plots share. All are safe for colour-blind readers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize, TwoSlopeNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from climext._core.errors import InputError, Option
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._kernels.jit import Floats

# From the palette of Okabe and Ito.
BLUE, VERMILION, GREEN, PURPLE, ORANGE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"
LINES = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, "#56B4E9", "#000000", "#999999")
INK, GREY, FAINT, MISSING = "#1A1A1A", "#A6A6A6", "#E8E8E8", "#BDBDBD"

THETA_LABEL = "extremal index θ"
CRITICAL_LABEL = f"{CRITICAL_VALUE:.2f}"

_FAR = 1e3

Colours = str | Colormap | None


@dataclass(frozen=True)
class Scale:
    """The colours of one variable."""

    label: str
    cmap: Colormap
    norm: Normalize
    ticks: tuple[float, ...]
    extend: str = "neither"

    def as_asked(self, vmin: float | None, vmax: float | None, cmap: Colours) -> "Scale":
        """Return the scale with the user's limits and colour map."""
        if isinstance(cmap, str) and cmap not in mpl.colormaps:
            raise InputError(Option("cmap", cmap) + " is none of matplotlib's. Try 'viridis'.")
        colours = self.cmap if cmap is None else colour_map(cmap)
        if vmin is None and vmax is None and (cmap is None or type(self) is Scale):
            return replace(self, cmap=colours)
        low = self.norm.vmin if vmin is None else vmin
        high = self.norm.vmax if vmax is None else vmax
        if low is None or high is None or not low < high:
            raise InputError(
                Option("vmin", low) + " must be less than " + Option("vmax", high) + "."
            )
        is_logarithmic = isinstance(self.norm, LogNorm) and low > 0
        norm = LogNorm(low, high) if is_logarithmic else Normalize(low, high)
        if isinstance(self.norm, TwoSlopeNorm) and cmap is None:  # its colours jump at 3.84
            stops = self.norm(np.linspace(low, high, 256))
            colours = colour_map(ListedColormap(colours(stops)))
        return Scale(self.label, colours, norm, (), "both")

    def add_colorbar(self, axes: Sequence[Axes], shrink: float = 1.0, pad: float = 0.02) -> None:
        """Add one colour bar beside all `axes`."""
        bar = axes[0].figure.colorbar(
            ScalarMappable(self.norm, self.cmap),
            ax=list(axes),
            label=self.label,
            extend=self.extend,
            shrink=shrink,
            pad=pad,
        )
        if self.ticks:
            bar.set_ticks(self.ticks, labels=[f"{tick:.3g}" for tick in self.ticks])


def colour_map(cmap: str | Colormap) -> Colormap:
    """Return the colour map with grey for missing results."""
    return mpl.colormaps.get_cmap(cmap).with_extremes(bad=MISSING)


def statistic_scale() -> Scale:
    """Return the scale of T: blues up to 3.84, then a jump to oranges and browns."""
    holds = mpl.colormaps["Blues"](np.linspace(0.03, 0.55, 128))
    fails = mpl.colormaps["YlOrBr"](np.linspace(0.5, 1, 128))
    cmap = colour_map(ListedColormap(np.vstack([holds, fails])))
    norm = TwoSlopeNorm(CRITICAL_VALUE, vmin=0, vmax=12)
    return Scale("test statistic T", cmap, norm, (0, 1, 2, 3, CRITICAL_VALUE, 6, 8, 10, 12), "max")


def theta_scale() -> Scale:
    """Return the scale of θ, from 0 to 1."""
    return Scale(THETA_LABEL, colour_map("viridis"), Normalize(0, 1), (0, 0.2, 0.4, 0.6, 0.8, 1))


def open_frame(ax: Axes) -> None:
    """Give a line plot two spines and a faint grid."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)


def restyle(line: Line2D, color: str | None, label: str | None) -> None:
    """Give a line the user's colour and label, where they were given."""
    line.set_color(color or line.get_color())
    line.set_label(label or line.get_label())


def hues(count: int) -> list[tuple[str, str]]:
    """Return `count` pairs of colour and line style. Dashes are used once the colours run out."""
    looks = [(colour, dashes) for dashes in ("-", "--", ":") for colour in LINES]
    if count > len(looks):
        raise InputError(
            f"hue= has {count} series, and {len(looks)} can be told apart. Select some."
        )
    return looks[:count]


def band(
    ax: Axes, x: Floats, limits: Floats, level: float | None, noun: str, color: str | None = None
) -> list[Artist]:
    """Shade between the two rows of `limits`. Return the band in a list, if there is one."""
    finite = limits[np.isfinite(limits)]
    if not finite.size:
        return []
    # An infinite limit runs off the axes; matplotlib would leave a hole.
    far = _FAR * (np.ptp(finite) or 1)
    lower, upper = np.clip(limits, finite.min() - far, finite.max() + far)
    name = f"{100 * level:g} % {noun}" if level else noun
    return [ax.fill_between(x, lower, upper, color=color or BLUE, alpha=0.18, lw=0, label=name)]


def keep_in_view(ax: Axes, shown: Floats, limits: Floats, room: float) -> None:
    """Show all of `shown`, and the limits up to `room` times its range beyond it."""
    shown = shown[np.isfinite(shown)]
    if not shown.size or not (span := np.ptp(shown)):
        return
    both = np.append(shown, limits[~np.isnan(limits)])
    low = max(both.min(), shown.min() - room * span)
    high = min(both.max(), shown.max() + room * span)
    ax.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))


def period_axis(ax: Axes, periods: Floats, unit: str) -> None:
    """Make the x axis a logarithmic one of return periods."""
    ax.set(xscale="log", xlabel=f"return period ({unit})", xlim=(0.85 * periods[0], periods[-1]))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda period, _: f"{period:,g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())


def mark_event(ax: Axes, event: float) -> Line2D:
    """Draw the event's value as a horizontal line."""
    return ax.axhline(event, color=INK, ls=":", lw=1.3, label=f"the event, {event:.4g}")
