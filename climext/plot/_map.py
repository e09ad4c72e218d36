"""One variable of a result, over its cells."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.patches import Patch

from climext._errors import InputError
from climext._series import labels
from climext.plot import _canvas, _inputs, _map_frame, _map_scales, _places, _stipple, _style, _text
from climext.plot._places import Places

_MADE_BY = "kgaps.test, kgaps.fit, kgaps.select or climext.study"
# The variables that rest on the very test whose rejections are stippled.
_REJECTIONS = {
    "theta": "rejected",
    "statistic": "rejected",
    "slope": "rejected",
    "trend_slope": "trend_rejected",
    "record_theta": "record_rejected",
    "record_statistic": "record_rejected",
}


def map(result: xr.Dataset, *, variable: str | None = None, ax: Axes | None = None) -> Collection:
    """A map of θ̂, or of any other `variable` that has one value in each cell.

    `result` comes from `kgaps.test` or `kgaps.fit` at one pair, from `select`, or from a study.
    After `fdr`, dots on the maps of θ̂ and T mark where the model is rejected. Grey cells have no
    result. Stations are drawn as points, and cells with no latitude and longitude by dimension.

    Coastlines need cartopy and its data: ``pip install "climext[maps]"``, then once
    ``cartopy_feature_download physical``. This function downloads nothing, and without them draws
    the rest. For a projection, pass one of cartopy's axes as `ax`.

    Returns the mesh of a grid, or the points of a network.
    """
    name = _chosen(result, variable)
    (drawn,) = _inputs.load(_one_map(result, name))
    da = drawn[name]
    places, scale = _places.locate(da), _map_scales.scale_for(da)
    ax = _canvas.one_axes(ax, figure_size(places, 8))
    if places.kind == "plain" and _map_frame.placing(ax):
        raise InputError("This result has no latitude and longitude to project. Pass plain axes.")
    artist = _paint(ax, places, da, scale)
    handles = _mark_rejections(ax, places, drawn, name)
    if da.isnull().any():
        handles.append(Patch(color=_style.MISSING, label="no result"))
    _frame(ax, places, da)
    _map_scales.add_colorbar(ax, scale)
    _canvas.head(ax, _text.title(drawn.attrs, *_details(drawn, name)), handles)
    return artist


def figure_size(places: Places, width: float) -> _canvas.Size:
    """A figure that the map fills, with room for its title, ticks and colour bar."""
    return width, min((width - 1.9) * _map_frame.shape(places), 4.8) + 1.2


def _chosen(result: xr.Dataset, variable: str | None) -> str:
    labels.require(result, (), _MADE_BY)
    if variable is None:
        variable = "record_theta" if "record_theta" in result else "theta"
        variable = "slope" if "slope" in result else variable
        labels.require(result, (variable,), _MADE_BY)
    if not isinstance(variable, str) or variable not in result.variables:
        raise InputError(f"variable={variable!r} is not among {list(result.data_vars)}.")
    if result[variable].dtype.kind not in "iufb":
        raise InputError(f"variable={variable!r} holds no numbers, so it has no colours.")
    return variable


def _one_map(result: xr.Dataset, name: str) -> xr.Dataset:
    """What is drawn, still lazy, on the dimensions of the map alone."""
    dims = _places.map_dims(result[name])
    if not dims:
        raise InputError(
            f"{name!r} has no cells to map. A map needs the result of a grid or of many stations."
        )
    if not result[name].size:
        raise InputError(f"This result is empty: its sizes are {dict(result[name].sizes)}.")
    names = [name, *(own for own in [_REJECTIONS.get(name)] if own in result)]
    return _inputs.one_series(result[names], dims).transpose(*dims)


def _paint(ax: Axes, places: Places, da: xr.DataArray, scale: _style.Scale) -> Collection:
    values = places.arrange(da)
    look = {"cmap": scale.cmap, "norm": scale.norm, **_map_frame.placing(ax)}
    if places.kind != "points":
        mesh = ax.pcolormesh(*places.corners(), values, rasterized=values.size > 10_000, **look)
        if (outside := places.cell < 0).any():  # beyond the grid is blank, not "no result"
            mesh.update({"alpha": np.where(outside, 0.0, 1.0)})
        return mesh
    size = _stipple.point_size(ax, places)
    points = ax.scatter(places.x, places.y, size**2, values, plotnonfinite=True, **look)
    points.set(edgecolor=_style.INK, linewidth=0.5 * (size > 4), zorder=2)
    points.set_rasterized(values.size > 10_000)
    return points


def _mark_rejections(ax: Axes, places: Places, drawn: xr.Dataset, name: str) -> list[Artist]:
    flag = _REJECTIONS.get(name, "")
    if flag not in drawn:
        return []
    rejected = drawn[flag] == 1
    _stipple.draw(ax, places, np.nan_to_num(places.arrange(rejected)))
    level = drawn.attrs.get(flag.replace("rejected", "fdr_level"))
    verdict = "significant" if name.endswith("slope") else "rejected"
    return [_stipple.handle(places, int(rejected.sum()), int(drawn[name].count()), level, verdict)]


def _frame(ax: Axes, places: Places, da: xr.DataArray) -> None:
    if places.kind == "plain":
        _map_frame.plain(ax, places, da)
    else:
        _map_frame.geographic(ax, places)
    if places.kind == "points":
        _map_frame.name_points(ax, places, da)


def _details(drawn: xr.Dataset, name: str) -> list[str]:
    """The pair and the year that the map is of, where it is of one."""
    if name.startswith(("chosen_", "true_")) or name in ("well_specified", "largest_anomaly"):
        return []
    symbols = {"q": "q = ", "threshold": "threshold = ", "k": "K = ", "year": "window around "}
    held = {own: drawn.attrs[own] for own in ("q", "k") if own in drawn.attrs}
    held |= {own: drawn[own] for own in symbols if own in drawn.coords}
    return [f"{symbols[own]}{float(value):g}" for own, value in held.items() if not np.ndim(value)]
