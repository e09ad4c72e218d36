"""Heat maps of the test: over threshold and K, and over the years."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.patches import Patch, Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from climext import kgaps
from climext._errors import InputError
from climext._kernels.jit import Floats
from climext._series import labels
from climext._series.request import Years
from climext.plot import _canvas, _cube, _inputs, _style, _text

Number = float | xr.DataArray

_OUTLINE: dict[str, Any] = {"fill": False, "edgecolor": "black", "linewidth": 1.5}


def heatmap(
    result: xr.Dataset,
    *,
    variable: _cube.Variable = "statistic",
    years: Years | None = None,
    choice: xr.Dataset | tuple[Number, Number] | None = None,
    ax: _canvas.AxesLike | None = None,
) -> list[QuadMesh]:
    """T, or θ̂ with ``variable="theta"``, over the threshold and K.

    Dots mark T > 3.84. After `fdr`, crosses mark its rejections. Grey cells have no result.
    `choice`, the result of `select` or a pair (q, k), is outlined.

    A sliding test gets a panel for each of `years`, all on one scale, and `ax` is then a sequence
    of axes. By default the years are evenly spread: up to 12, or as many as there are axes.

    Returns the mesh of each panel.
    """
    scale, given = _cube.scale_of(variable), _canvas.given_axes(ax)
    cube = _cube.checked(result, variable)
    level = _cube.level_of(cube)
    cube, pair = _inputs.load(cube, _pair(choice, level))
    slices, cell = _cube.panels(cube, years, given), _cell(cube, pair)
    axes = _cube.in_use(given or _canvas.new_panels(len(slices), (2.2, 1.9)), len(slices))
    meshes = []
    for one, panel in zip(axes, slices, strict=True):
        meshes.append(_mesh(one, panel[variable], level, "k", scale))
        _cube.mark(one, panel, [panel[level], panel["k"]], size=6 if len(axes) == 1 else 4)
        _label(one, axes, panel)
        if cell is not None:
            _outline(one, panel[level], panel["k"], cell)
    handles = _cube.key(slices, variable)
    if cell is not None:
        label = f"chosen: {level} = {float(pair[0]):g}, K = {float(pair[1]):g}"
        handles.append(Patch(label=label, **_OUTLINE))
    scale.add_colorbar(axes, shrink=0.6 if len(axes) > 4 else 1)
    _cube.caption(axes, slices, handles, owns_figure=given is None)
    return meshes


def history(result: xr.Dataset, *, k: Number | None = None, ax: Axes | None = None) -> QuadMesh:
    """T from a sliding test over the year and the threshold, at one run length `k`.

    By default `k` is the one that a study used, or else the one that `select` picks. The marks
    and colours are those of `heatmap`.
    """
    cube = _cube.checked(result, "statistic")
    if "year" not in cube.dims:
        raise InputError("history needs the years of kgaps.sliding_test. For this, use heatmap.")
    cube, k = _inputs.load(cube, k)
    panel = cube.isel(k=_inputs.position(cube["k"], _usual_k(cube) if k is None else k, "k"))
    level, scale = _cube.level_of(cube), _style.statistic_scale()
    ax = _canvas.one_axes(ax, (8, 3.8))
    mesh = _mesh(ax, panel["statistic"], "year", level, scale)
    size = float(np.clip(360 / panel.sizes["year"], 2, 6))
    _cube.mark(ax, panel, [panel["year"], panel[level]], size)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _cube.set_ticks(ax.yaxis, panel[level], room=0.09)
    ax.set_xlabel(_text.year_label(cube.attrs), **_text.LITERAL)
    ax.set_ylabel(_text.parameter_label(panel[level]), **_text.LITERAL)
    scale.add_colorbar([ax])
    title = _text.title(cube.attrs, f"K = {float(panel['k']):g}")
    _canvas.head(ax, title, _cube.key([panel], "statistic"))
    return mesh


def _usual_k(cube: xr.Dataset) -> float:
    held = cube["k"].to_numpy()
    if cube.attrs.get("k") in held.tolist():
        return float(cube.attrs["k"])
    chosen = float(kgaps.select(cube)["k"]) if len(held) > 1 else np.nan
    return float(held[0]) if np.isnan(chosen) else chosen


def _pair(choice: Any, level: str) -> tuple[Any, Any] | None:
    if isinstance(choice, xr.Dataset):
        labels.require(choice, (level, "k", "well_specified"), "kgaps.select")
        choice = _inputs.one_series(choice, (), "choice")
        return choice[level], choice["k"]
    if choice is None:
        return None
    if not isinstance(choice, tuple | list) or len(choice) != 2:
        raise InputError(f"choice= must be the result of kgaps.select, or a pair ({level}, k).")
    return choice[0], choice[1]


def _cell(cube: xr.Dataset, pair: tuple[Any, Any] | None) -> tuple[int, int] | None:
    """The column and row of the chosen pair. `select` gives NaN if it has nothing to pick from."""
    if pair is None or any(np.all(value != value) for value in pair):
        return None
    column = _inputs.position(cube[_cube.level_of(cube)], pair[0], "choice")
    return column, _inputs.position(cube["k"], pair[1], "choice")


def _mesh(ax: Axes, values: xr.DataArray, x: str, y: str, scale: _style.Scale) -> QuadMesh:
    colours = values.transpose(y, x).to_numpy()
    return ax.pcolormesh(
        _edges(values[x]), _edges(values[y]), colours, cmap=scale.cmap, norm=scale.norm
    )


def _edges(coordinate: xr.DataArray) -> Floats:
    """Cell borders halfway between the values, however they are spaced."""
    values: Floats = coordinate.to_numpy().astype(float)
    if len(values) == 1:
        half = 0.0025 if coordinate.name == "q" else 0.5
        return np.array([values[0] - half, values[0] + half])
    middles = (values[1:] + values[:-1]) / 2
    return np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])


def _outline(ax: Axes, x: xr.DataArray, y: xr.DataArray, cell: tuple[int, int]) -> None:
    (left, right), (low, high) = _edges(x)[cell[0] :][:2], _edges(y)[cell[1] :][:2]
    box = Rectangle((left, low), right - left, high - low, gid="choice", **_OUTLINE)
    box.set(clip_on=False, zorder=3, path_effects=[withStroke(linewidth=3, foreground="white")])
    ax.add_patch(box)


def _label(ax: Axes, axes: list[Axes], panel: xr.Dataset) -> None:
    level, is_alone = panel[_cube.level_of(panel)], len(axes) == 1
    _cube.set_ticks(ax.xaxis, level, room=0.14 if is_alone else 0.35)
    _cube.set_ticks(ax.yaxis, panel["k"], room=0.08 if is_alone else 0.16)
    is_bottom, is_left = _canvas.is_on_rim(ax, axes)
    ax.tick_params(labelbottom=is_bottom, labelleft=is_left)
    if is_bottom:
        ax.set_xlabel(_text.parameter_label(level), **_text.LITERAL)
    if is_left:
        ax.set_ylabel(_text.parameter_label(panel["k"]), **_text.LITERAL)
