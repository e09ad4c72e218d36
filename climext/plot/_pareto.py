"""The generalized Pareto fit against its peaks."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.special import betaincinv

from climext import pot
from climext._core import diagnostics, inputs, results
from climext._core.docstrings import documented
from climext._core.errors import InputError
from climext._kernels.jit import Floats
from climext._kernels.sizes.return_levels import Models, excess_at
from climext.plot import _canvas, _climates, _labels, _picking, _style
from climext.plot._labels import pair_of
from climext.pot._return_levels import Interval, with_rounding

_FIT_NAMES = ("status", "threshold", *Models._fields)
_RECORDS_AHEAD = 10
_PERIODS_SIDE_BY_SIDE = np.geomspace(2, 500, 50)


_OPTIONS = """
fit : xarray.Dataset
    Of `pot.fit`, `pot.regress`, `gev.fit` or `gev.regress`, for one cell.
"""


@documented(_OPTIONS)
def qq(
    fit: xr.Dataset,
    *,
    level: float = 0.95,
    color: str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> list[Line2D]:
    """The ordered peaks against the model's quantiles. They follow the diagonal if it fits.

    With a covariate, and for maxima, each is first transformed to a standard exponential.

    Parameters
    ----------
    level : float
        The probability with which each peak falls within the envelope, under the fitted model. That
        the model was estimated is not allowed for.

    Returns
    -------
    list of matplotlib.lines.Line2D
        The marks of the peaks, and the diagonal.

    References
    ----------
    Süveges and Davison (2010), Fig. 9.

    Examples
    --------
    >>> import climext
    >>> from matplotlib.figure import Figure
    >>> da = climext.simulate.station(years=45, seed=1)
    >>> fit = da.pot.fit(q=0.97, k=2, season="JJA")
    >>> peaks, diagonal = fit.pot.plot.qq(ax=Figure().subplots())
    """
    if isinstance(fit, xr.Dataset) and "location" in fit.data_vars:
        return _climates.qq(fit, level, (color, label), ax)
    level, fit = inputs.confidence_level(level), _checked_fit(fit)
    peaks = _ordered(fit)
    n, rank = len(peaks), np.arange(1, len(peaks) + 1)
    model = _passed_by(fit, rank / (n + 1))
    # The share of the distribution beyond the peak of a given rank has a beta law.
    tails = np.array([[1 - level], [1 + level]]) / 2
    shares = np.asarray(betaincinv(rank, n + 1 - rank, tails), float)
    limits = np.sort(_passed_by(fit, shares), axis=0)

    ax = _canvas.one_axes(ax, (5.6, 4.6))
    band = _style.band(ax, model, limits, level, "envelope")
    lines = _draw_fit(ax, (model, peaks), (model, model))
    _style.restyle(lines[0], color, label)
    _style.keep_in_view(ax, np.append(peaks, model), limits, room=0.4)
    ax.set_xlabel(_labels.label_like("quantile of the model", fit["threshold"]), **_labels.LITERAL)
    _frame(ax, fit, "peak", [*lines, *band], bool(label))
    return lines


@documented(_OPTIONS)
def return_levels(
    fit: xr.Dataset,
    *,
    year: int | Sequence[int] | None = None,
    event: float | None = None,
    interval: Interval = "auto",
    level: float = 0.95,
    hue: Hashable | None = None,
    color: str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> list[Line2D]:
    """Return levels against the period, up to ten times the length of the record.

    Of n peaks, the i-th most extreme is drawn at the period (n + 1) / (i × rate). A band that
    reaches far beyond the peaks runs off the axes.

    Parameters
    ----------
    year : int or list of int
        For a fit with a covariate: the climates to draw, each with the peaks moved into it. The
        result of `climext.attribute` knows its own.
    event : float
        A value to mark.
    interval : {"auto", "profile", "delta", "bootstrap", None}
        The band, as in `pot.return_level`.

    Returns
    -------
    list of matplotlib.lines.Line2D
        The marks of the peaks and the model's curve, for each climate; with `hue`, the curves
        alone. Then any event.

    References
    ----------
    Süveges and Davison (2010), Fig. 9.

    Examples
    --------
    >>> import climext
    >>> from matplotlib.figure import Figure
    >>> da = climext.simulate.station(years=45, seed=1)
    >>> fit = da.pot.fit(q=0.97, k=2, season="JJA")
    >>> peaks, model = fit.pot.plot.return_levels(ax=Figure().subplots())
    """
    if hue is not None:
        return _side_by_side(fit, hue, year, event, ax)
    if isinstance(fit, xr.Dataset) and "location" in fit.data_vars:
        return _climates.return_levels(fit, year, event, interval, level, (color, label), ax)
    fit = _checked_fit(fit)
    peaks = _ordered(fit)
    seen = (len(peaks) + 1) / np.arange(1, len(peaks) + 1) / float(fit["rate"])
    periods = np.geomspace(seen[-1], _RECORDS_AHEAD * seen[0], 60)
    # With a seed, the same fit always gives the same figure.
    levels = pot.return_level(fit, periods, year=year, interval=interval, level=level, seed=0)
    curve, limits = levels["return_level"].to_numpy(), np.array([levels["lower"], levels["upper"]])

    ax = _canvas.one_axes(ax, (5.6, 4.6))
    band = _style.band(ax, periods, limits, level, f"{levels.attrs['interval']} interval", color)
    lines = _draw_fit(ax, (seen, peaks), (periods, curve))
    _style.restyle(lines[0], color, None)
    _style.restyle(lines[1], color, label)
    if event is not None:
        lines.append(_style.mark_event(ax, event))
    _style.keep_in_view(
        ax, np.hstack([peaks, curve, [] if event is None else event]), limits, room=0.4
    )
    unit = "years" if results.units_of(levels["period"]) == "year" else "time steps"
    _style.period_axis(ax, periods, unit)
    _frame(ax, fit, "return level", lines[1:] if label else [*lines, *band], bool(label))
    return lines


def _side_by_side(
    fit: xr.Dataset,
    hue: Hashable,
    year: int | Sequence[int] | None,
    event: float | None,
    ax: Axes | None,
) -> list[Line2D]:
    """The curves alone: peaks and bands would hide each other."""
    _picking.by_hue(fit, hue)
    with diagnostics.silenced():
        levels = pot.return_level(fit, _PERIODS_SIDE_BY_SIDE, year=year, interval=None).compute()
    series = _picking.by_hue(levels, hue)
    ax, lines = _canvas.one_axes(ax, (6.4, 4.6)), []
    for (name, own), (colour, dashes) in zip(series.items(), _style.hues(len(series)), strict=True):
        curve = _picking.one_series(own["return_level"], ["period"], "fit")
        lines += ax.plot(curve["period"], curve, color=colour, ls=dashes, lw=1.8, label=name)
    lines += [] if event is None else [_style.mark_event(ax, event)]
    unit = "years" if results.units_of(levels["period"]) == "year" else "time steps"
    _style.period_axis(ax, _PERIODS_SIDE_BY_SIDE, unit)
    ax.set_ylabel(_labels.label_like("return level", fit["scale"]), **_labels.LITERAL)
    _style.open_frame(ax)
    _canvas.head(ax, _labels.title(fit.attrs), lines)
    return lines


def _checked_fit(fit: xr.Dataset) -> xr.Dataset:
    results.require(fit := with_rounding(fit), _FIT_NAMES, "pot.fit")
    inputs.one_of("fit.attrs['tail']", fit.attrs.get("tail"), ("upper", "lower"))
    fit = _picking.one_series(fit[list(_FIT_NAMES)], ["cluster"], "fit").compute()
    if fit["scale"].isnull():
        reasons = diagnostics.explain(fit["status"].fillna(0).astype(int), []) or ["it is NaN"]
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
    return float(fit["origin"]) + _sign(fit) * excess


def _draw_fit(ax: Axes, peaks: tuple[Floats, Floats], model: tuple[Floats, Floats]) -> list[Line2D]:
    marks = ax.plot(*peaks, "x", color=_style.INK, ms=4.5, mew=0.9, zorder=3, label="peaks")
    return marks + ax.plot(*model, color=_style.BLUE, linewidth=1.8, label="model")


def _frame(ax: Axes, fit: xr.Dataset, name: str, handles: Sequence[Artist], adds: bool) -> None:
    ax.set_ylabel(_labels.label_like(name, fit["threshold"]), **_labels.LITERAL)
    _style.open_frame(ax)
    _canvas.head(ax, _labels.title(fit.attrs, *pair_of(fit)), handles, adds)
