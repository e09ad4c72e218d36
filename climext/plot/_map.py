"""Map one variable of a result, with dots where a test rejects."""

import math
import re

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from climext._core import results
from climext._core.docstrings import documented
from climext._core.errors import InputError
from climext._kernels.jit import Floats
from climext.plot import _canvas, _labels, _map_frame, _map_scales, _picking, _places, _style
from climext.plot._places import Places

_MADE_BY = "kgaps.test, kgaps.fit, kgaps.select or climext.study"
# The variables that are stippled, and the test whose rejections the dots show.
_REJECTIONS = {
    "theta": "rejected",
    "statistic": "rejected",
    "slope": "rejected",
    "fitted_slope": "slope_rejected",
    "trend_slope": "trend_rejected",
    "overall_slope": "overall_rejected",
    "record_averaged_theta": "record_rejected",
    "record_curve_theta": "record_rejected",
    "record_corrected_theta": "record_rejected",
    "record_theta": "record_rejected",
    "record_statistic": "record_rejected",
}
# The variables of a study that do not depend on its one pair of threshold and K.
_OF_NO_PAIR = re.compile("(chosen|true|overall|(record_)?averaged)_|well_specified|largest_anomaly")

_LONGEST = 1e6
_ENDS = {"lower": "lower limit", "upper": "upper limit", "min": "lowest", "max": "highest"}

_MOST_DOTS_ACROSS = 72


@documented()
@_picking.migrating
def map(
    result: xr.Dataset,
    *,
    variable: str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: _style.Colours = None,
    ax: Axes | None = None,
) -> Collection:
    """Map θ, or any other variable that has one value in each cell.

    After `fdr`, dots mark where the model is rejected. Grey cells have no result. Stations are
    drawn as points, and cells with no latitude and longitude by dimension.

    Coastlines need the extra ``maps``, and once ``cartopy_feature_download physical``. This
    function downloads nothing, and without them draws the rest.

    Parameters
    ----------
    result : xarray.Dataset
        Of `kgaps.test` or `kgaps.fit` at one pair, of `select` or `trend_test`, or of a study.
    variable : str
        By default θ (of a study, the one that it leads with), or the slope of a trend.
    ax : matplotlib.axes.Axes
        Where to draw. For a projection, pass one of cartopy's axes.

    Returns
    -------
    matplotlib.collections.Collection
        The mesh of a grid, or the points of a network.

    Examples
    --------
    >>> import climext
    >>> from matplotlib.figure import Figure
    >>> da = climext.simulate.grid(shape=(3, 4), years=30, seed=1)
    >>> mesh = da.kgaps.fit(q=0.97, k=1, season="JJA").kgaps.plot.map(ax=Figure().subplots())
    """
    name = _variable_name(result, variable)
    drawn = _one_map(result, name).compute()
    da = drawn[name]
    places, scale = _places.locate(da), _map_scales.scale_for(da).as_asked(vmin, vmax, cmap)
    ax = _canvas.one_axes(ax, figure_size(places, 8))
    if places.kind == "plain" and _map_frame.transform_of(ax):
        raise InputError("This result has no latitude and longitude to project. Pass plain axes.")
    artist = _paint(ax, places, da, scale)
    handles = _mark_rejections(ax, places, drawn, name)
    if da.isnull().any():
        handles.append(Patch(color=_style.MISSING, label="no result"))
    if places.kind == "plain":
        _map_frame.plain(ax, places, da)
    else:
        _map_frame.geographic(ax, places)
    if places.kind == "points":
        _map_frame.name_points(ax, places, da)
    _map_scales.add_colorbar(ax, scale)
    _canvas.head(ax, _labels.title(drawn.attrs, *_details(drawn, name)), handles)
    return artist


def figure_size(places: Places, width: float) -> _canvas.Size:
    """Return the inches of a figure that the map fills, with its title and colour bar."""
    return width, min((width - 1.9) * _map_frame.shape(places), 4.8) + 1.2


def _variable_name(result: xr.Dataset, variable: str | None) -> str:
    """Return the variable to map, checked: by default the result's main one."""
    results.require(result, (), _MADE_BY)
    if variable is None:
        usual = ("slope", f"{results.Lead.of(result).record}_theta", "record_theta")
        variable = next((name for name in usual if name in result), "theta")
        results.require(result, (variable,), _MADE_BY)
    if not isinstance(variable, str) or variable not in result.variables:
        raise InputError(f"variable={variable!r} is not among {list(result.data_vars)}.")
    if result[variable].dtype.kind not in "iufb":
        raise InputError(f"variable={variable!r} holds no numbers, so it has no colours.")
    return variable


def _one_map(result: xr.Dataset, name: str) -> xr.Dataset:
    """Return the variable and its rejections, still lazy, on the map's dimensions alone."""
    dims = _places.map_dims(result[name])
    if not dims:
        raise InputError(
            f"{name!r} has no cells to map. A map needs the result of a grid or of many stations."
        )
    if not result[name].size:
        raise InputError(f"This result is empty: its sizes are {dict(result[name].sizes)}.")
    names = [name, _REJECTIONS[name]] if _REJECTIONS.get(name) in result else [name]
    return _picking.one_series(result[names], dims).transpose(*dims)


def _paint(ax: Axes, places: Places, da: xr.DataArray, scale: _style.Scale) -> Collection:
    """Draw the values as a mesh, or as points for stations."""
    values = places.arrange(da)
    if isinstance(scale.norm, LogNorm):  # zero and infinity are results too
        values = values.clip(1e-9, 1e9)
    look = {"cmap": scale.cmap, "norm": scale.norm, **_map_frame.transform_of(ax)}
    if places.kind != "points":
        mesh = ax.pcolormesh(*places.corners(), values, rasterized=values.size > 10_000, **look)
        if (outside := places.cell < 0).any():  # beyond the grid is blank, not "no result"
            mesh.update({"alpha": np.where(outside, 0.0, 1.0)})
        return mesh
    size = _point_size(ax, places)
    points = ax.scatter(places.x, places.y, size**2, values, plotnonfinite=True, **look)
    points.set(edgecolor=_style.INK, linewidth=0.5 if size > 4 else 0, zorder=2)
    points.set_rasterized(values.size > 10_000)
    return points


def _mark_rejections(ax: Axes, places: Places, drawn: xr.Dataset, name: str) -> list[Artist]:
    """Stipple the rejections, if the result has any test of them. Return the legend's entries."""
    flag = _REJECTIONS.get(name, "")
    if flag not in drawn:
        return []
    rejected = drawn[flag] == 1
    _stipple(ax, places, np.nan_to_num(places.arrange(rejected)))
    level = drawn.attrs.get(flag.replace("rejected", "fdr_level"))
    rate = f"FDR {100 * level:g} %" if level else "the FDR"
    count = "none"
    if rejected.any():
        count = f"{int(rejected.sum()):,} of {int(drawn[name].count()):,}"
        if _block_size(places) > 1:
            count += "; larger dot, larger share"
    label = f"{'significant' if name.endswith('slope') else 'rejected'} at {rate} ({count})"
    return [
        Line2D([], [], label=label, marker="o", ls="none", mfc=_style.INK, mec="white", mew=0.6)
    ]


def _details(drawn: xr.Dataset, name: str) -> list[str]:
    """Return the threshold, K and year that the map is for, for its title."""
    if _OF_NO_PAIR.match(name):
        return []
    symbols = {
        "q": "q = ",
        "threshold": "threshold = ",
        "k": "K = ",
        "year": "window around ",
        "climate_year": "climate of ",
        "covariate_value": "covariate at ",
    }
    held = {key: drawn.attrs[key] for key in ("q", "k") if key in drawn.attrs}
    held |= {key: drawn[key] for key in symbols if key in drawn.coords}
    return [f"{symbols[key]}{float(value):g}" for key, value in held.items() if not np.ndim(value)]


@documented()
@_picking.migrating
def return_map(
    result: xr.Dataset,
    *,
    variable: str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: _style.Colours = None,
    ax: Axes | None = None,
) -> Collection:
    """Map return levels, return periods, an attribution or a fit, in the way that `map` does.

    Periods have a logarithmic scale, whose top colour holds all from a million years to infinity.

    Parameters
    ----------
    result : xarray.Dataset
        Of `pot.return_level` for one period, of `pot.return_period` for one value, of
        `pot.attribution`, or of a fit.
    variable : str
        By default the probability ratio, the level, the period, or a fit's slope or shape.
    ax : matplotlib.axes.Axes
        Where to draw. For a projection, pass one of cartopy's axes.

    Returns
    -------
    matplotlib.collections.Collection
        The mesh of a grid, or the points of a network.

    Examples
    --------
    >>> import climext
    >>> from matplotlib.figure import Figure
    >>> da = climext.simulate.grid(shape=(3, 4), years=60, seed=1)
    >>> levels = da.gev.regress("year", season="JJA").gev.return_level(10, year=2010)
    >>> mesh = levels.pot.plot.map(ax=Figure().subplots())
    """
    results.require(result, (), "pot.return_level")
    main = next((name for name in ("return_level", "return_period") if name in result), None)
    if variable is None:
        usual = ("probability_ratio", main, "slope")
        variable = next((name for name in usual if name and name in result), "shape")
        results.require(result, (variable,), "pot.return_level, pot.return_period or pot.fit")
    if variable == "slope" and variable in result:  # `map` would take it for the slope of θ
        result, variable = result.rename(slope="fitted_slope"), "fitted_slope"
    if main and variable in ("lower", "upper") and variable in result:  # likewise
        result, variable = result.rename({variable: f"{main}_{variable}"}), f"{main}_{variable}"
    if isinstance(variable, str) and "return_" in variable and variable in result:
        result = _with_question(result[variable]).to_dataset().assign_attrs(result.attrs)
    return map(result, variable=variable, vmin=vmin, vmax=vmax, cmap=cmap, ax=ax)


def _with_question(da: xr.DataArray) -> xr.DataArray:
    """Return the answer for one period or value, labelled with it. Periods become log₁₀."""
    da = _picking.one_series(da, set(da.dims) - {"period", "value"})
    prefix, _, rest = str(da.name).partition("return_")
    kind, *ends = rest.split("_")
    given = "period" if kind == "level" else "value"
    if given not in da.coords or not set(ends) <= set(_ENDS):
        return da
    number, end = float(da[given]), "".join(f", {_ENDS[one]}" for one in ends)
    end += f", {prefix.replace('_', ' ').strip()}" if prefix else ""
    if kind == "level":
        unit = "step" if results.units_of(da[given]) == "1" else "year"
        return da.assign_attrs(long_name=f"{number:,g}-{unit} return level{end}")
    unit = "steps" if results.units_of(da) == "1" else "years"
    name = f"log₁₀ of the {unit} between events beyond {number:g}{end}, capped at 6"
    logarithm: xr.DataArray = xr.apply_ufunc(np.log10, da.clip(max=_LONGEST), dask="allowed")
    return logarithm.assign_attrs(long_name=name, units="1")


def _stipple(ax: Axes, places: Places, rejected: Floats) -> None:
    """Draw a dot on each rejected cell. On a fine grid, a dot stands for a block of cells."""
    step = _block_size(places)
    x, y, share = (_block_means(values, step) for values in (places.x, places.y, rejected))
    if places.kind == "points":
        diameter = max(0.45 * _point_size(ax, places), 4)
    else:
        spacing = _map_frame.drawn_width(ax, places) / share.shape[1]
        diameter = float(np.clip(0.55 * spacing, 1.5, 7))
    # The area shows the share, but one rejected cell in hundreds must still be seen.
    marked = share > 0
    area = diameter**2 * np.maximum(share[marked], 0.2)
    dots = ax.scatter(x[marked], y[marked], area, _style.INK, **_map_frame.transform_of(ax))
    # A light rim makes them show on dark colours too.
    dots.set(edgecolor="white", linewidth=np.sqrt(area) / 8, gid="rejected", zorder=4)


def _point_size(ax: Axes, places: Places) -> float:
    """Return the diameter of a station's marker, in points."""
    spacing = _map_frame.drawn_width(ax, places) / math.sqrt(places.x.size)
    return float(np.clip(0.55 * spacing, 1.5, 13))


def _block_size(places: Places) -> int:
    """Return how many cells along each side share one dot."""
    return 1 if places.kind == "points" else math.ceil(max(places.x.shape) / _MOST_DOTS_ACROSS)


def _block_means(values: Floats, step: int) -> Floats:
    """Return the means of blocks of `step` values along each axis."""
    array = xr.DataArray(values.astype(float))
    return array.coarsen(dict.fromkeys(array.dims, step), boundary="pad").reduce(np.nanmean).values
