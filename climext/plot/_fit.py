"""The peaks against the generalized Pareto distribution that was fitted to them."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter
from scipy.special import betaincinv

from climext import pot
from climext._errors import InputError
from climext._kernels.jit import Floats
from climext._kernels.returns import Models, excess_at
from climext._series import labels, options, status
from climext.plot import _canvas, _envelope, _inputs, _style, _text
from climext.pot._returns import Interval

_NAMES = ("status", *Models._fields)
_RECORDS_AHEAD = 10


def qq(fit: xr.Dataset, *, level: float = 0.95, ax: Axes | None = None) -> list[Line2D]:
    """The ordered peaks against the model's quantiles, as in Fig. 9 of Süveges and Davison (2010).

    `fit` comes from `pot.fit`. Under the fitted model, each ordered peak falls within the envelope
    with probability `level`; that the model was estimated is not allowed for. An envelope that
    reaches far beyond the peaks runs off the axes.

    Returns the marks of the peaks, and the diagonal.
    """
    level, fit = options.confidence_level(level), _checked(fit)
    peaks = _ordered(fit)
    n, rank = len(peaks), np.arange(1, len(peaks) + 1)
    model = _passed_by(fit, rank / (n + 1))
    # The share of the distribution beyond the peak of a given rank has a beta law.
    tails = np.array([[1 - level], [1 + level]]) / 2
    shares = np.asarray(betaincinv(rank, n + 1 - rank, tails), float)
    limits = np.sort(_passed_by(fit, shares), axis=0)

    ax = _canvas.one_axes(ax, (5.6, 4.6))
    band = _envelope.band(ax, model, limits, level, "envelope")
    lines = _draw(ax, (model, peaks), (model, model))
    _envelope.keep_in_view(ax, np.append(peaks, model), limits, room=0.4)
    ax.set_xlabel(_envelope.label("quantile of the model", fit["threshold"]), **_text.LITERAL)
    _frame(ax, fit, "peak", [*lines, *band])
    return lines


def return_levels(
    fit: xr.Dataset, *, interval: Interval = "profile", level: float = 0.95, ax: Axes | None = None
) -> list[Line2D]:
    """Return levels against the period, as in Fig. 9 of Süveges and Davison (2010).

    `fit` comes from `pot.fit`. The periods run to ten times the length of the record, and the band
    is that of `pot.return_level`. Of n peaks, the i-th most extreme is drawn at the period
    (n + 1) / (i × rate). A band that reaches far beyond the peaks runs off the axes.

    Returns the marks of the peaks, and the model's curve.
    """
    fit = _checked(fit)
    peaks = _ordered(fit)
    seen = (len(peaks) + 1) / np.arange(1, len(peaks) + 1) / float(fit["rate"])
    periods = np.geomspace(seen[-1], _RECORDS_AHEAD * seen[0], 60)
    # With a seed, the same fit always gives the same figure.
    levels = pot.return_level(fit, periods, interval=interval, level=level, seed=0)
    curve, limits = levels["return_level"].to_numpy(), np.array([levels["lower"], levels["upper"]])

    ax = _canvas.one_axes(ax, (5.6, 4.6))
    band = _envelope.band(ax, periods, limits, level, f"{interval} interval")
    lines = _draw(ax, (seen, peaks), (periods, curve))
    _envelope.keep_in_view(ax, np.append(peaks, curve), limits, room=0.4)
    unit = "years" if labels.units_of(levels["period"]) == "year" else "time steps"
    ax.set(xscale="log", xlabel=f"return period ({unit})", xlim=(0.85 * periods[0], periods[-1]))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda period, _: f"{period:,g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    _frame(ax, fit, "return level", [*lines, *band])
    return lines


def pair_of(result: xr.Dataset) -> list[str]:
    """The threshold and K of one analysis, for its title."""
    held = {name: result.attrs[name] for name in ("q", "k") if name in result.attrs}
    held |= {name: result[name] for name in ("q", "k") if name in result.coords}
    level = ("q", held["q"]) if "q" in held else ("threshold", result["threshold"])
    shown = [level, *([("K", held["k"])] if "k" in held else [])]
    window = [f"window around {int(result['year'])}"] if "year" in result.coords else []
    return [f"{name} = {float(value):g}" for name, value in shown] + window


def _checked(fit: xr.Dataset) -> xr.Dataset:
    labels.require(fit, _NAMES, "pot.fit")
    options.one_of("fit.attrs['tail']", fit.attrs.get("tail"), ("upper", "lower"))
    fit = _inputs.one_series(fit[list(_NAMES)], ["cluster"], "fit").compute()
    if fit["scale"].isnull():
        reasons = status.explain(fit["status"].fillna(0).astype(int), []) or ["it is NaN"]
        raise InputError(f"There is no fit to draw: {'; '.join(reasons)}.")
    if fit["peak"].count() < fit["n_clusters"]:
        raise InputError(
            f"This fit holds only {int(fit['peak'].count())} of its {int(fit['n_clusters'])} "
            "peaks. Fit again with a larger max_clusters=."
        )
    return fit


def _sign(fit: xr.Dataset) -> int:
    return -1 if fit.attrs["tail"] == "lower" else 1


def _ordered(fit: xr.Dataset) -> Floats:
    """The most extreme first."""
    return np.sort(fit["peak"].dropna("cluster").to_numpy())[:: -_sign(fit)]


def _passed_by(fit: xr.Dataset, share: Floats) -> Floats:
    """The value that `share` of the model's peaks lie beyond."""
    excess = excess_at(-np.log(share), fit["scale"].to_numpy(), fit["shape"].to_numpy())
    return float(fit["threshold"]) + _sign(fit) * excess


def _draw(ax: Axes, peaks: tuple[Floats, Floats], model: tuple[Floats, Floats]) -> list[Line2D]:
    marks = ax.plot(*peaks, "x", color=_style.INK, ms=4.5, mew=0.9, zorder=3, label="peaks")
    return marks + ax.plot(*model, color=_style.BLUE, linewidth=1.8, label="model")


def _frame(ax: Axes, fit: xr.Dataset, name: str, handles: list[Artist]) -> None:
    ax.set_ylabel(_envelope.label(name, fit["threshold"]), **_text.LITERAL)
    _style.open_frame(ax)
    _canvas.head(ax, _text.title(fit.attrs, *pair_of(fit)), handles)
