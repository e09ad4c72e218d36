"""Any fit, set against its peaks or maxima."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.special import betaincinv

from climext import pot
from climext._core import covariates, diagnostics, inputs, results
from climext._core.docstrings import documented
from climext._core.errors import InputError, Option
from climext._fits import goodness, questions
from climext._fits.datasets import FitDataset
from climext._fits.fit import Fit
from climext._kernels.faults import Fault
from climext._kernels.jit import Floats, Integers
from climext._kernels.sizes.form import Form
from climext._kernels.sizes.quantities import LEVEL, LOG_RATE
from climext.plot import _canvas, _labels, _picking, _style
from climext.pot._return_levels import Interval

Climates = float | Mapping[str, float] | Sequence[float | Mapping[str, float]]

_RECORDS_AHEAD = 10
_PERIODS_SIDE_BY_SIDE = np.geomspace(2, 500, 50)
_WARM_TO_COOL = (_style.VERMILION, _style.BLUE, _style.GREEN, _style.PURPLE)

_OPTIONS = """
fit : xarray.Dataset
    Of `pot.fit`, `pot.regress`, `gev.fit` or `gev.regress`, for one cell.
"""


class _Cell(NamedTuple):
    """The fit of one cell, and its peaks or maxima."""

    labelled: FitDataset
    fit: Fit
    group: Integers  # the position of each one's year among those that were fitted
    value: Floats
    log_rate: Floats  # log Λ of each, in the climate of its year

    def level(self, log_rate: Floats, climate: Floats | None = None) -> Floats:
        """Return the levels that have these log Λ in a standardized climate."""
        found = self.fit.value(self.fit.ask(LEVEL, -log_rate.ravel(), climate))
        return self.fit.sample.from_standard(found).reshape(log_rate.shape)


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
    level, cell = inputs.confidence_level(level), _one_cell(fit)
    form, chance = cell.fit.form, goodness.probabilities(cell.fit)[0]
    n = len(chance := chance[~np.isnan(chance)])
    # The share of the distribution beyond the peak of a given rank has a beta distribution.
    rank, tails = np.arange(1, n + 1), np.array([[1 + level], [1 - level]]) / 2
    model = -np.log(np.vstack([rank / (n + 1), betaincinv(rank, n + 1 - rank, tails)]))
    if form.is_pareto:
        model, seen = cell.level(-model), cell.value[np.argsort(cell.log_rate)]
        like = cell.labelled.dataset["rounding_step"]
        names = [_labels.label_like(name, like) for name in ("quantile of the model", "peak")]
    else:
        seen = -np.log(np.sort(chance).clip(1e-12))
        names = ["standard exponential quantile", "transformed by the model"]
    model, limits = model[0], np.sort(model[1:], axis=0)

    ax = _canvas.one_axes(ax, (5.6, 4.6))
    band = _style.band(ax, model, limits, level, "envelope")
    lines = [_draw_marks(ax, model, seen, _style.INK, _name_of_marks(form))]
    lines += ax.plot(model, model, color=_style.BLUE, linewidth=1.8, label="model")
    _style.restyle(lines[0], color, label)
    _style.keep_in_view(ax, np.append(seen, model), limits, room=0.4)
    ax.set_xlabel(names[0], **_labels.LITERAL)
    _frame(ax, cell, names[1], [*lines, *band], bool(label))
    return lines


@documented(_OPTIONS)
def return_levels(
    fit: xr.Dataset,
    *,
    year: int | Sequence[int] | None = None,
    covariate: Climates | None = None,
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
    covariate : float, dict or list of them
        In place of `year`: the covariate's value in each climate. Several covariates take a dict.
    event : float
        A value to mark.
    interval : {"auto", "profile", "posterior", "delta", "bootstrap", None}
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
        return _side_by_side(fit, hue, {"year": year, "covariate": covariate}, event, ax)
    cell = _one_cell(fit)
    climates = _climates(cell.labelled, year, covariate)
    if year is None and covariate is None and event is None and "event_value" in fit:
        event = float(fit["event_value"])
    dataset, form, order = cell.labelled.dataset, cell.fit.form, np.argsort(cell.log_rate)
    seen = (len(order) + 1) / np.arange(1, len(order) + 1) / float(dataset["rate"])
    shortest = max(seen[-1], 1.05) if form.of_maxima else seen[-1]
    periods = np.geomspace(shortest, _RECORDS_AHEAD * seen[0], 50)
    colours = _WARM_TO_COOL if len(climates) > 1 else [color or _style.BLUE]

    with diagnostics.silenced():  # with a seed, the same fit always gives the same figure
        asked = partial(pot.return_level, dataset, periods, interval=interval, level=level, seed=0)
        curves = [asked(**climate) for climate in climates.values()]

    ax, lines, in_view, bands = _canvas.one_axes(ax, (6.4, 4.6)), [], [], []
    handles: list[Artist] = []
    for (title, climate), levels, colour in zip(climates.items(), curves, itertools.cycle(colours)):
        values = cell.value[order]
        if form.model:  # move each into this climate
            known = questions.climate(cell.labelled, **climate).to_numpy()
            values = cell.level(cell.log_rate[order], cell.fit.sample.climate(known))
        marks_colour = colour if form.model or color else _style.INK
        marks = _draw_marks(ax, seen, values, marks_colour, _name_of_marks(form))
        name = ", ".join(filter(None, [label, title]))
        (curve,) = ax.plot(
            periods, levels["return_level"], color=colour, lw=1.8, label=name or "model"
        )
        limits = np.array([levels["lower"], levels["upper"]])
        band = _style.band(ax, periods, limits, level, _interval_name(levels), colour)
        handles += [curve] if form.model or label else [marks, curve, *band]
        lines += [marks, curve]
        in_view += [values, levels["return_level"].to_numpy()]
        bands.append(limits)
    if event is not None:
        lines.append(_style.mark_event(ax, event))
        handles.append(lines[-1])
        in_view.append(np.array([event]))
    _style.keep_in_view(ax, np.hstack(in_view), np.hstack(bands), room=0.4)
    _style.period_axis(ax, periods, _time_unit(levels))
    _frame(
        ax, cell, _labels.label_like("return level", dataset["rounding_step"]), handles, bool(label)
    )
    return lines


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
    cell = _one_cell(fit)
    dataset, pooled, sample = cell.labelled.dataset, cell.labelled.pooled, cell.fit.sample
    by_year = "term" in dataset.dims or cell.fit.form.follows_year
    known = dataset["year"] if by_year else dataset["covariate"]
    x = known.mean([dim for dim in pooled if dim in known.dims])[sample.is_used[0].any(axis=0)]
    x = x.sortby(x)
    with diagnostics.silenced():
        levels = pot.return_level(dataset, list(periods), year=x["year"].to_numpy(), interval=None)
    of_groups: Any = cell.labelled.first_year + np.nonzero(sample.is_used)[2]
    if not by_year:
        of_groups = (sample.problem.covariate * sample.covariate_unit + sample.covariate_mean)[:, 0]

    ax = _canvas.one_axes(ax, (8, 4.4))
    label = label or f"{_name_of_marks(cell.fit.form)} ({len(cell.value):,})"
    lines = ax.plot(
        of_groups[cell.group], cell.value, "o", ms=3.5, color=color or "0.35", label=label
    )
    if not cell.fit.form.of_maxima:
        threshold = dataset["threshold"].mean(pooled).sel(year=x["year"])
        lines += ax.plot(x, threshold, color=_style.INK, ls="--", lw=1, label="threshold")
    for curve, colour in zip(levels["return_level"], itertools.cycle(_style.LINES)):
        name = f"{float(curve['period']):,g}-year level"
        lines += ax.plot(x, curve, color=colour, lw=1.8, label=name)
    x_label = "year" if by_year else _labels.axis_label(known).replace("\n", " ")
    ax.set_xlabel(x_label, **_labels.LITERAL)
    _frame(ax, cell, _labels.label_like("value", dataset["rounding_step"]), lines)
    return lines


def _climates(fit: FitDataset, year: Any, covariate: Any) -> dict[str, dict[str, Any]]:
    """Return the options that name each climate to draw, by its label, from warm to cool."""
    attrs, known = fit.dataset.attrs, fit.dataset.get("covariate")
    if year is None and covariate is None and "year" in attrs:  # a whole analysis knows its own
        if "warming" in attrs and known is not None:
            cooler = covariates.cooler_and_present(known, attrs["year"], attrs["warming"])[0]
            name = covariates.climate_name(known, -attrs["warming"]).removeprefix("a ")
            return _climates(fit, attrs["year"], None) | {name: {"year": None, "covariate": cooler}}
        year = [attrs["year"], attrs["reference_year"]] if "reference_year" in attrs else None
    if (year is None) == (covariate is None) or known is None:  # the fit will say what it needs
        return {"": {"year": year, "covariate": covariate}}
    if covariate is None:
        years = sorted(np.atleast_1d(year).tolist(), reverse=True)
        return {f"climate of {one}": {"year": one, "covariate": None} for one in years}
    given = [covariate] if isinstance(covariate, Mapping) else np.ravel(covariate).tolist()
    by_values = {tuple(np.ravel(questions.climate(fit, None, one))): one for one in given}
    if np.isnan(list(by_values)).any():
        raise InputError(Option("covariate", covariate) + " must be finite.")
    found = {}
    for values in sorted(by_values, reverse=True):
        text = f"{', '.join(f'{value:g}' for value in values)} {results.unit_symbol(known)}"
        found[f"covariate at {text.strip()}"] = {"year": None, "covariate": by_values[values]}
    return found


def _side_by_side(
    fit: xr.Dataset,
    hue: Hashable,
    climate: dict[str, Any],
    event: float | None,
    ax: Axes | None,
) -> list[Line2D]:
    """Draw the curves alone: peaks and bands would hide each other."""
    _picking.by_hue(fit, hue)
    with diagnostics.silenced():
        levels = pot.return_level(fit, _PERIODS_SIDE_BY_SIDE, interval=None, **climate).compute()
    series = _picking.by_hue(levels, hue)
    if hue == "days":
        series = {f"{name} day{'s' * (name != '1')}": one for name, one in series.items()}
    ax, lines = _canvas.one_axes(ax, (6.4, 4.6)), []
    for (name, one), (colour, dashes) in zip(series.items(), _style.hues(len(series)), strict=True):
        curve = _picking.one_series(one["return_level"], ["period"], "fit")
        lines += ax.plot(curve["period"], curve, color=colour, ls=dashes, lw=1.8, label=name)
    if event is not None:
        lines.append(_style.mark_event(ax, event))
    _style.period_axis(ax, _PERIODS_SIDE_BY_SIDE, _time_unit(levels))
    ax.set_ylabel(_labels.label_like("return level", fit["rounding_step"]), **_labels.LITERAL)
    _style.open_frame(ax)
    _canvas.head(ax, _labels.title(fit.attrs), lines)
    return lines


def _one_cell(dataset: xr.Dataset) -> _Cell:
    """Return the one fit that `dataset` holds, or say why there is none to draw."""
    whole = FitDataset.of(dataset)
    held = whole.dataset[[*whole.names, *({"threshold"} & set(dataset.data_vars) - {*whole.names})]]
    drawn = [
        dim for dim in ("year", "cluster", "term", *whole.pooled) if dim not in whole.status.dims
    ]
    labelled = FitDataset.of(_picking.one_series(held, drawn, "fit").compute())
    if labelled.dataset["shape"].isnull():
        reasons = diagnostics.explain(labelled.status.fillna(0).astype(int), []) or ["it is NaN"]
        raise InputError(f"There is no fit to draw: {'; '.join(reasons)}.")
    fit = labelled.only_fit()
    problem = fit.sample.problem
    if not np.all(fit.has_peaks):
        results.require(dataset, ("peak",), "pot.fit")
        raise InputError(
            f"This fit holds only {len(problem.peak)} of its {int(labelled.dataset['n_clusters'])} "
            "peaks. Fit again with a larger max_clusters=."
        )
    group = fit.sample.group_of_peak
    log_rate = fit.value(fit.ask(LOG_RATE, problem.peak, problem.covariate[group]))[0]
    return _Cell(labelled, fit, group, fit.sample.from_standard(problem.peak)[0], log_rate)


def _name_of_marks(form: Form) -> str:
    """Return what the fitted values are called in a legend."""
    return "yearly values" if form.of_maxima else "peaks"


def _interval_name(levels: xr.Dataset) -> str:
    """Name the band by its method, unless the posterior stood in for the profile."""
    has_two = (levels["status"] & int(Fault.POSTERIOR_LIMITS)).any()
    return "interval" if has_two else f"{levels.attrs['interval']} interval"


def _time_unit(levels: xr.Dataset) -> str:
    """Return what the periods are counted in."""
    return "years" if results.units_of(levels["period"]) == "year" else "time steps"


def _draw_marks(ax: Axes, x: Floats, y: Floats, colour: str, label: str) -> Line2D:
    """Draw the peaks or maxima as crosses."""
    return ax.plot(x, y, "x", color=colour, ms=4.2, mew=0.8, zorder=3, label=label)[0]


def _frame(
    ax: Axes, cell: _Cell, label: str, handles: Sequence[Artist], adds: bool = False
) -> None:
    """Label the vertical axis, and add the title and the legend."""
    dataset, form = cell.labelled.dataset, cell.fit.form
    pair = _labels.pair_of(dataset) if form.is_pareto else []
    ax.set_ylabel(label, **_labels.LITERAL)
    _style.open_frame(ax)
    _canvas.head(ax, _labels.title(dataset.attrs | {"tail": form.tail}, *pair), handles, adds)
