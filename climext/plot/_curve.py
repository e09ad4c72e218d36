"""Plot θ over the years, beside other estimates of it."""

import itertools
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from climext._core import results
from climext._core.docstrings import documented
from climext._core.errors import InputError
from climext.plot import _canvas, _labels, _picking, _style

_NAMES = ("theta", "lower", "upper")
_MOST_BANDS = 3
_MADE_BY = "kgaps.smooth or pot.extremal_index"
_METHODS = {
    "kgaps": "K-gaps",
    "corrected": "corrected θ̃",
    "averaged": "θ̃, mean of twelve pairs",
    "intervals": "intervals estimator",
    "iwls": "iterated least squares",
    "northrop": "Northrop's block maxima",
    "berghaus": "Berghaus and Bücher's block maxima",
}
# Dashes as well as colours tell the estimators apart, in print too.
_LOOKS = (
    (_style.VERMILION, (0, (4, 1.5))),
    (_style.GREEN, (0, (1, 1))),
    (_style.PURPLE, (0, (4, 1, 1, 1))),
    (_style.ORANGE, (0, (8, 2))),
)


@documented()
@_picking.migrating
def curve(
    result: xr.Dataset,
    *,
    compare: xr.Dataset | Sequence[xr.Dataset] = (),
    truth: xr.DataArray | None = None,
    hue: Hashable | None = None,
    color: str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> list[Line2D]:
    """Plot θ over the years, with its pointwise confidence band.

    Parameters
    ----------
    result : xarray.Dataset
        Of `kgaps.smooth`, of `pot.extremal_index` with a `window`, or of a study. A study shows the
        θ whose trend it tested: that of the pooled field, unless one cell has been picked.
    compare : xarray.Dataset or sequence of them
        Further estimates, drawn with thin lines for their limits. An estimate for the whole
        record is a horizontal line.
    truth : xarray.DataArray
        The known θ on `year`, for simulated data.

    Returns
    -------
    list of matplotlib.lines.Line2D
        Each series and estimate in order, then the truth.

    References
    ----------
    Süveges and Davison (2010), Fig. 7.

    Examples
    --------
    >>> import climext
    >>> from matplotlib.figure import Figure
    >>> da = climext.simulate.station(years=45, seed=1)
    >>> theta = da.kgaps.smooth(q=0.97, k=1, season="JJA")
    >>> (line,) = theta.kgaps.plot.curve(ax=Figure().subplots())
    """
    series = {label: result} if hue is None else _picking.by_hue(result, hue)
    mains = [_estimate(one, "result") for one in series.values()]
    if not mains[0].sizes.get("year"):
        raise InputError(
            "This result has no years. Plot that of kgaps.smooth, or pass window= to "
            "pot.extremal_index."
        )
    listed = compare if isinstance(compare, Sequence) else [compare]
    others = [_estimate(other, "compare") for other in listed]
    mains, others, truth = _picking.load(mains, others, _checked_truth(truth))

    ax = _canvas.one_axes(ax, (8, 4))
    main = mains[0]
    lines: list[Line2D] = []
    for one, name, (colour, dashes) in zip(mains, series, _style.hues(len(mains)), strict=True):
        line, band = _draw_main(ax, one, color or colour, with_band=len(mains) <= _MOST_BANDS)
        line.set(linestyle=dashes, label=name or line.get_label())
        lines.append(line)
    for other, look in zip(others, itertools.cycle(_LOOKS)):
        lines.append(_draw_other(ax, other, main, look))
    if truth is not None:
        lines += ax.plot(truth["year"], truth, color=_style.INK, linewidth=1.4, label="true θ")
    _frame(ax, main)
    shared = [text for name, text in _settings(main).items() if name != hue]
    handles = [lines[0], *band, *lines[1:]] if hue is None else lines
    _canvas.head(ax, _labels.title(main.attrs, *shared), handles, bool(label))
    return lines


def _estimate(result: xr.Dataset, name: str) -> xr.Dataset:
    """Return θ and its limits for one series. `name` is the argument's, for errors."""
    results.require(result, (), _MADE_BY)
    if result.attrs.get("analysis") == "study" and "lower" not in result:
        result = _from_study(result)
    results.require(result, _NAMES, _MADE_BY)
    estimate = _picking.one_series(result[list(_NAMES)], ["year"], name)
    return estimate.sortby("year") if "year" in estimate.dims else estimate


def _from_study(study: xr.Dataset) -> xr.Dataset:
    """Return the curve that a study leads with: the pooled one, unless one cell was picked."""
    lead = results.Lead.of(study)
    prefix, attrs = lead.curve, {"analysis": "smooth", "estimator": lead.estimator}
    if lead == results.TWELVE_PAIRS:
        attrs["method"] = "averaged"
    cells = study.get(f"{prefix}_theta")
    if f"field_{prefix}_theta" in study and (cells is None or cells.size > study["year"].size):
        prefix, attrs["pool"] = f"field_{prefix}", "all"
    # A q or K picked from the study's cube says nothing about its curve.
    estimate = results.without_pair(results.unprefixed(prefix, study, _NAMES))
    return estimate.assign_coords(lead.pair(study)).assign_attrs(attrs)


def _checked_truth(truth: xr.DataArray | None) -> xr.DataArray | None:
    """Return the true θ as one series on rising years."""
    if truth is None:
        return None
    if not isinstance(truth, xr.DataArray) or "year" not in truth.indexes:
        raise InputError(
            "truth= must be a DataArray on year, such as "
            'station.true_theta.groupby("time.year").mean().'
        )
    return _picking.one_series(truth, ["year"], "truth").sortby("year")


def _draw_main(
    ax: Axes, estimate: xr.Dataset, colour: str, with_band: bool
) -> tuple[Line2D, list[Artist]]:
    """Draw the main estimate. Return its line, and its band in a list if it has one."""
    year, theta, lower, upper = (estimate[name].to_numpy() for name in ("year", *_NAMES))
    (line,) = ax.plot(year, theta, color=colour, lw=2.4, zorder=3, label=_name(estimate))
    known = np.pad(np.isfinite(theta), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    if alone.any():  # a line and a band need two years to show
        ax.plot(year[alone], theta[alone], "o", color=colour, markersize=4, gid="alone")
        ax.vlines(year[alone], lower[alone], upper[alone], color=colour, alpha=0.3)
    if not known.any():
        ax.text(0.5, 0.5, "no result", ha="center", color="0.4", transform=ax.transAxes)
    if np.isnan(lower).all() or not with_band:
        return line, []
    level = estimate.attrs.get("level")
    label = f"{100 * level:g} % confidence interval" if level else "confidence interval"
    band = ax.fill_between(year, lower, upper, color=colour, alpha=0.18, lw=0, label=label)
    return line, [band]


def _draw_other(
    ax: Axes, other: xr.Dataset, main: xr.Dataset, look: tuple[str, tuple[int, tuple[float, ...]]]
) -> Line2D:
    """Draw an estimate to compare with, labelled by the settings in which it differs."""
    shared = _settings(main)
    differing = [text for name, text in _settings(other).items() if shared.get(name) != text]
    label = ", ".join([_name(other), *differing])
    if "year" not in other.dims:
        other = other.drop_vars("year", errors="ignore").expand_dims(year=main["year"].to_numpy())
    (line,) = ax.plot(other["year"], other["theta"], color=look[0], ls=look[1], lw=1.7, label=label)
    for limit in ("lower", "upper"):
        ax.plot(other["year"], other[limit], color=look[0], ls=look[1], lw=0.6, gid=limit)
    return line


def _name(estimate: xr.Dataset) -> str:
    """Return the estimator's name for the legend."""
    attrs = estimate.attrs
    of_gaps = "corrected" if attrs.get("estimator") == "corrected" else "kgaps"
    method = results.one_line(attrs.get("method", of_gaps), 40)
    name = _METHODS.get(method, method)
    if "pool" in attrs:
        return f"{name}, pooled"
    return f"{name}, smoothed" if attrs.get("analysis") == "smooth" and method == "kgaps" else name


def _settings(estimate: xr.Dataset) -> dict[str, str]:
    """Return the estimate's q, threshold, K or block as text, by name."""
    symbols = {"q": "q", "threshold": "threshold", "k": "K", "block": "block"}
    known = [name for name in symbols if name in estimate.coords and estimate[name].notnull()]
    return {name: f"{symbols[name]} = {float(estimate[name]):g}" for name in known}


def _frame(ax: Axes, estimate: xr.Dataset) -> None:
    """Set the limits, ticks and labels of the axes."""
    years = estimate["year"].to_numpy()
    ax.set(xlim=(years[0] - 0.5, years[-1] + 0.5), ylim=(0, 1.02), ylabel=_style.THETA_LABEL)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.set_xlabel(_labels.year_label(estimate.attrs), **_labels.LITERAL)
    _style.open_frame(ax)
