"""A fit of maxima, or one that follows a covariate, set against its extremes."""

import itertools
from collections.abc import Sequence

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
from climext._fits import questions
from climext._kernels.sizes.return_levels import log_events_at
from climext.plot import _canvas, _labels, _picking, _style
from climext.pot._return_levels import Interval, without_answers

_WARM_TO_COOL = (_style.VERMILION, _style.BLUE, _style.GREEN, _style.PURPLE)
_RECORDS_AHEAD = 10


@documented()
def covariate(
    fit: xr.Dataset,
    *,
    periods: Sequence[float] = (10, 100),
    color: str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> list[Line2D]:
    """The peaks or maxima against the covariate, with the threshold and some return levels.

    A fit to several covariates, or to the year, is drawn against the year.

    Parameters
    ----------
    fit : xarray.Dataset
        Of `pot.regress` or `gev.regress`, for one cell.
    periods : list of float
        The return periods, in years, whose levels are drawn.

    Returns
    -------
    list of matplotlib.lines.Line2D
        The marks of the peaks, any threshold, and each level.

    Examples
    --------
    >>> import climext
    >>> from matplotlib.figure import Figure
    >>> fit = climext.simulate.station(seed=1).pot.regress("year", season="JJA")
    >>> peaks, threshold, ten, hundred = fit.pot.plot.covariate(ax=Figure().subplots())
    """
    results.require(fit, ("slope",), "pot.regress or gev.regress")
    fit = _checked(fit)
    seen, pooled = _seen(fit), fit.attrs.get("pool", "").split()
    years = fit["year"][(fit["exposure"] > 0).any(pooled)]
    by_year = "term" in fit.dims or fit.attrs["covariate"] == "year"
    known = fit["year"] if by_year else fit["covariate"]
    x = known.mean([dim for dim in pooled if dim in known.dims]).sel(year=years)
    years, x = years.sortby(x), x.sortby(x)
    with diagnostics.silenced():
        levels = pot.return_level(fit, list(periods), year=years.to_numpy(), interval=None)

    ax = _canvas.one_axes(ax, (8, 4.4))
    label = label or f"{fit.attrs['extremes']} ({seen.sizes['event']:,})"
    lines = ax.plot(
        seen["year" if by_year else "covariate"],
        seen["value"],
        "o",
        ms=3.5,
        color=color or "0.35",
        label=label,
    )
    if "threshold" in fit:
        threshold = fit["threshold"].mean(pooled).sel(year=years)
        lines += ax.plot(x, threshold, color=_style.INK, ls="--", lw=1, label="threshold")
    for own, colour in zip(levels["return_level"], itertools.cycle(_style.LINES)):
        lines += ax.plot(
            x, own, color=colour, lw=1.8, label=f"{float(own['period']):,g}-year level"
        )
    ax.set_xlabel(
        "year" if by_year else _labels.axis_label(known).replace("\n", " "), **_labels.LITERAL
    )
    _frame(ax, fit, _labels.label_like("value", fit["scale"]), lines)
    return lines


def return_levels(
    fit: xr.Dataset,
    year: int | Sequence[int] | None,
    event: float | None,
    interval: Interval,
    level: float,
    look: tuple[str | None, str | None],
    ax: Axes | None,
) -> list[Line2D]:
    """Each climate's curve, with the record's extremes moved into that climate."""
    if year is None and "reference_year" in fit.attrs:  # a whole analysis knows its climates
        year = [fit.attrs["reference_year"], fit.attrs["year"]]
        event = float(fit["event_value"]) if event is None and "event_value" in fit else event
    fit = _checked(fit)
    questions.climate(fit, year, None)
    reduced = np.sort(_seen(fit)["reduced"].to_numpy())[::-1]
    n, of_maxima = len(reduced), fit.attrs["extremes"] == "maxima"
    seen = (n + 1) / np.arange(1, n + 1) / float(fit["rate"])
    periods = np.geomspace(max(seen[-1], 1.05 * of_maxima), _RECORDS_AHEAD * seen[0], 40)
    years = [None] if year is None else sorted(np.atleast_1d(year).tolist(), reverse=True)

    ax, lines, handles, shown = _canvas.one_axes(ax, (6.4, 4.6)), [], [], []
    for own, colour in zip(
        years, itertools.cycle(_WARM_TO_COOL if len(years) > 1 else [look[0] or _style.BLUE])
    ):
        with diagnostics.silenced():
            levels = pot.return_level(
                fit, periods, year=own, interval=interval, level=level, seed=0
            )
        location, scale = _place(fit, questions.climate(fit, own, None))
        moved = float(location) + _sign(fit) * float(scale) * reduced
        lines += ax.plot(seen, moved, "x", color=colour, ms=3.5, mew=0.7)
        label = ", ".join(filter(None, [look[1], own and f"climate of {own}"])) or "model"
        lines += ax.plot(periods, levels["return_level"], color=colour, lw=1.8, label=label)
        limits = np.array([levels["lower"], levels["upper"]])
        _style.band(ax, periods, limits, level, "interval", colour)
        handles.append(lines[-1])
        shown.append([np.append(moved, levels["return_level"]), limits])
    if event is not None:
        lines.append(_style.mark_event(ax, event))
        handles.append(lines[-1])
    values, limits = (np.concatenate([own[at].ravel() for own in shown]) for at in (0, 1))
    _style.keep_in_view(ax, np.append(values, np.nan if event is None else event), limits, room=0.3)
    _style.period_axis(ax, periods, "years")
    _frame(ax, fit, _labels.label_like("return level", fit["scale"]), handles, bool(look[1]))
    return lines


def qq(
    fit: xr.Dataset, level: float, look: tuple[str | None, str | None], ax: Axes | None
) -> list[Line2D]:
    """With each year's climate taken out, the extremes should be standard exponential."""
    level, fit = inputs.confidence_level(level), _checked(fit)
    seen, shape = _seen(fit), fit["shape"].to_numpy()
    rarity = log_events_at(seen["reduced"].to_numpy(), np.ones(1), shape)
    if "reduced_threshold" in seen:
        rarity -= log_events_at(seen["reduced_threshold"].to_numpy(), np.ones(1), shape)
    else:
        rarity = -np.log(-np.expm1(-np.exp(-rarity)))
    n, rank = len(rarity), np.arange(1, len(rarity) + 1)
    model, tails = -np.log(rank / (n + 1)), np.array([[1 + level], [1 - level]]) / 2
    limits = -np.log(np.asarray(betaincinv(rank, n + 1 - rank, tails), float))

    ax = _canvas.one_axes(ax, (5.6, 4.6))
    band = _style.band(ax, model, limits, level, "envelope")
    marks = {"color": _style.INK, "ms": 4.5, "mew": 0.9, "label": fit.attrs["extremes"]}
    lines = ax.plot(model, np.sort(rarity)[::-1], "x", zorder=3, **marks)
    _style.restyle(lines[0], *look)
    lines += ax.plot(model, model, color=_style.BLUE, linewidth=1.8, label="model")
    _style.keep_in_view(ax, np.append(rarity, model), limits, room=0.4)
    ax.set_xlabel("standard exponential quantile")
    _frame(ax, fit, "transformed by the model", [*lines, *band], bool(look[1]))
    return lines


def _checked(fit: xr.Dataset) -> xr.Dataset:
    fit = without_answers(fit)
    questions.require(fit)
    kept = ["year", "cluster", "term", *fit.attrs.get("pool", "").split()]
    fit = _picking.one_series(fit, kept, "fit").compute()
    if fit["scale"].isnull():
        reasons = diagnostics.explain(fit["status"].fillna(0).astype(int), []) or ["it is NaN"]
        raise InputError(f"There is no fit to draw: {'; '.join(reasons)}.")
    return fit


def _sign(fit: xr.Dataset) -> int:
    return -1 if fit.attrs["tail"] == "lower" else 1


def _place(fit: xr.Dataset, climate: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """μ and σ, in the data's sign and units."""
    shift, spread = (fit.get(name, 0) * climate for name in ("slope", "spread"))
    shift, spread = (own.sum("term") if "term" in own.dims else own for own in (shift, spread))
    if fit.attrs.get("model") == "scale":
        return fit["location"] * np.exp(shift), fit["scale"] * np.exp(shift)
    return fit["location"] + shift, fit["scale"] * np.exp(spread)


def _seen(fit: xr.Dataset) -> xr.Dataset:
    """Each peak or maximum on "event", with its year, its covariate and (z − μ) / σ there."""
    by_year = xr.Dataset({"covariate": fit.get("covariate", xr.zeros_like(fit["exposure"]))})
    by_year["location"], by_year["scale"] = _place(fit, by_year["covariate"])
    if "peak" in fit:
        years = fit["peak_year"].fillna(fit["year"][0]).astype(int)
        seen = by_year.assign(threshold=fit["threshold"]).sel(year=years).assign(value=fit["peak"])
        seen["reduced_threshold"] = (
            _sign(fit) * (seen["threshold"] - seen["location"]) / seen["scale"]
        )
    else:
        seen = by_year.assign(value=fit["maximum"].where(fit["exposure"] > 0))
    seen["reduced"] = _sign(fit) * (seen["value"] - seen["location"]) / seen["scale"]
    return seen.stack(event=seen["value"].dims, create_index=False).dropna(
        "event", subset=["value"]
    )


def _frame(
    ax: Axes, fit: xr.Dataset, label: str, handles: Sequence[Artist], adds: bool = False
) -> None:
    ax.set_ylabel(label, **_labels.LITERAL)
    _style.open_frame(ax)
    _canvas.head(ax, _labels.title(fit.attrs), handles, adds)
