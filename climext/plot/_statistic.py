"""Plot the test statistic T over threshold, K and the years, as heat maps and surfaces."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection, QuadMesh
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D

from climext import kgaps
from climext._core import results
from climext._core.apply.extremes import Years
from climext._core.docstrings import documented
from climext._core.errors import InputError
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._kernels.jit import Floats
from climext.plot import _canvas, _cube, _labels, _picking, _places, _style

Number = float | xr.DataArray

_OUTLINE: dict[str, Any] = {"fill": False, "edgecolor": "black", "linewidth": 1.5}

_OPTIONS = """
result : xarray.Dataset
    Of `kgaps.test` or `kgaps.sliding_test` for one series, or of a study.
variable : {"statistic", "theta"}
    Whether to colour by T or by θ̂.
years : int or list of int
    The windows of a sliding test that get a panel, all on one scale. By default they are evenly
    spread: up to 12, or as many as there are axes.
"""


@documented(_OPTIONS)
@_picking.migrating
def heatmap(
    result: xr.Dataset,
    *,
    variable: _cube.Variable = "statistic",
    years: Years | None = None,
    choice: xr.Dataset | tuple[Number, Number] | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: _style.Colours = None,
    ax: _canvas.AxesLike | None = None,
) -> list[QuadMesh]:
    """Plot the test statistic T over the threshold and K.

    Dots mark T > 3.84. After `fdr`, crosses mark its rejections. Grey cells have no result.

    Parameters
    ----------
    choice : xarray.Dataset or tuple
        A pair to outline: the result of `select`, or (q, k).
    ax : matplotlib.axes.Axes or sequence of them
        One for each panel; by default a new pyplot figure.

    Returns
    -------
    list of matplotlib.collections.QuadMesh
        One for each panel.

    Examples
    --------
    >>> import climext
    >>> from matplotlib.figure import Figure
    >>> test = climext.simulate.max_ar(20_000, seed=1).kgaps.test()
    >>> (mesh,) = test.kgaps.plot.heatmap(choice=test.kgaps.select(), ax=Figure().subplots())
    """
    scale, given = _cube.scale_of(variable).as_asked(vmin, vmax, cmap), _canvas.given_axes(ax)
    cube = _cube.checked(result, variable)
    level = _cube.level_of(cube)
    cube, pair = _picking.load(cube, _chosen_pair(choice, level))
    slices, cell = _cube.panels(cube, years, given), _chosen_cell(cube, pair)
    axes = _cube.in_use(given or _canvas.new_panels(len(slices), (2.2, 1.9)), len(slices))
    meshes = []
    for one, panel in zip(axes, slices, strict=True):
        meshes.append(_mesh(one, panel[variable], level, "k", scale))
        _cube.mark(one, panel, [panel[level], panel["k"]], size=6 if len(axes) == 1 else 4)
        _label_panel(one, axes, panel)
        if cell is not None:
            _outline(one, panel[level], panel["k"], cell)
    handles = _cube.key(slices, variable)
    if cell is not None:
        label = f"chosen: {level} = {float(pair[0]):g}, K = {float(pair[1]):g}"
        handles.append(Patch(label=label, **_OUTLINE))
    scale.add_colorbar(axes, shrink=0.6 if len(axes) > 4 else 1)
    _cube.caption(axes, slices, handles, owns_figure=given is None)
    return meshes


@documented(_OPTIONS)
@_picking.migrating
def history(
    result: xr.Dataset,
    *,
    k: Number | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: _style.Colours = None,
    ax: Axes | None = None,
) -> QuadMesh:
    """Plot T over the year and the threshold, at one K, with the marks and colours of `heatmap`.

    Parameters
    ----------
    result : xarray.Dataset
        Of `kgaps.sliding_test` for one series, or of a study.
    k : int
        By default the one that a study used, or else the one that `select` picks.

    Returns
    -------
    matplotlib.collections.QuadMesh
        The coloured cells.

    Examples
    --------
    >>> import climext
    >>> from matplotlib.figure import Figure
    >>> da = climext.simulate.station(years=45, seed=1)
    >>> mesh = da.kgaps.sliding_test(season="JJA").kgaps.plot.history(k=4, ax=Figure().subplots())
    """
    cube = _cube.checked(result, "statistic")
    if "year" not in cube.dims:
        raise InputError("history needs the years of kgaps.sliding_test. For this, use heatmap.")
    cube, k = _picking.load(cube, k)
    panel = cube.isel(k=_picking.position(cube["k"], _usual_k(cube) if k is None else k, "k"))
    level, scale = _cube.level_of(cube), _style.statistic_scale().as_asked(vmin, vmax, cmap)
    ax = _canvas.one_axes(ax, (8, 3.8))
    mesh = _mesh(ax, panel["statistic"], "year", level, scale)
    size = float(np.clip(360 / panel.sizes["year"], 2, 6))
    _cube.mark(ax, panel, [panel["year"], panel[level]], size)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _cube.set_ticks(ax.yaxis, panel[level], room=0.09)
    ax.set_xlabel(_labels.year_label(cube.attrs), **_labels.LITERAL)
    ax.set_ylabel(_labels.parameter_label(panel[level]), **_labels.LITERAL)
    scale.add_colorbar([ax])
    title = _labels.title(cube.attrs, f"K = {float(panel['k']):g}")
    _canvas.head(ax, title, _cube.key([panel], "statistic"))
    return mesh


def _usual_k(cube: xr.Dataset) -> float:
    """Return the K that a study used, or else the one that `select` picks."""
    held = cube["k"].to_numpy()
    if cube.attrs.get("k") in held.tolist():
        return float(cube.attrs["k"])
    chosen = float(kgaps.select(cube)["k"]) if len(held) > 1 else np.nan
    return float(held[0]) if np.isnan(chosen) else chosen


def _chosen_pair(choice: Any, level: str) -> tuple[Any, Any] | None:
    """Return the option `choice` as (threshold, K)."""
    if isinstance(choice, xr.Dataset):
        results.require(choice, (level, "k", "well_specified"), "kgaps.select")
        choice = _picking.one_series(choice, (), "choice")
        return choice[level], choice["k"]
    if choice is None:
        return None
    if not isinstance(choice, tuple | list) or len(choice) != 2:
        raise InputError(f"choice= must be the result of kgaps.select, or a pair ({level}, k).")
    return choice[0], choice[1]


def _chosen_cell(cube: xr.Dataset, pair: tuple[Any, Any] | None) -> tuple[int, int] | None:
    """Return the chosen pair's column and row, or None if there is no pair or it is NaN."""
    if pair is None or any(np.all(value != value) for value in pair):
        return None
    column = _picking.position(cube[_cube.level_of(cube)], pair[0], "choice")
    return column, _picking.position(cube["k"], pair[1], "choice")


def _mesh(ax: Axes, values: xr.DataArray, x: str, y: str, scale: _style.Scale) -> QuadMesh:
    """Draw the values as coloured cells over the dimensions `x` and `y`."""
    colours = values.transpose(y, x).to_numpy()
    return ax.pcolormesh(
        _edges(values[x]), _edges(values[y]), colours, cmap=scale.cmap, norm=scale.norm
    )


def _edges(coordinate: xr.DataArray) -> Floats:
    """Return the cell borders, halfway between the coordinate's values."""
    values: Floats = coordinate.to_numpy().astype(float)
    if len(values) == 1:
        half = 0.0025 if coordinate.name == "q" else 0.5
        return np.array([values[0] - half, values[0] + half])
    return _places.halfway(values)


def _outline(ax: Axes, x: xr.DataArray, y: xr.DataArray, cell: tuple[int, int]) -> None:
    """Draw a box around one cell."""
    (left, right), (low, high) = _edges(x)[cell[0] :][:2], _edges(y)[cell[1] :][:2]
    box = Rectangle((left, low), right - left, high - low, gid="choice", **_OUTLINE)
    box.set(clip_on=False, zorder=3, path_effects=[withStroke(linewidth=3, foreground="white")])
    ax.add_patch(box)


def _label_panel(ax: Axes, axes: list[Axes], panel: xr.Dataset) -> None:
    """Set a panel's ticks, and label its axes if it lies at the edge of the figure."""
    level, is_alone = panel[_cube.level_of(panel)], len(axes) == 1
    _cube.set_ticks(ax.xaxis, level, room=0.14 if is_alone else 0.35)
    _cube.set_ticks(ax.yaxis, panel["k"], room=0.08 if is_alone else 0.16)
    is_bottom, is_left = _canvas.is_on_rim(ax, axes)
    ax.tick_params(labelbottom=is_bottom, labelleft=is_left)
    if is_bottom:
        ax.set_xlabel(_labels.parameter_label(level), **_labels.LITERAL)
    if is_left:
        ax.set_ylabel(_labels.parameter_label(panel["k"]), **_labels.LITERAL)


@documented(_OPTIONS)
@_picking.migrating
def surface(
    result: xr.Dataset,
    *,
    variable: _cube.Variable = "statistic",
    years: Years | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: _style.Colours = None,
    ax: _canvas.AxesLike | None = None,
) -> list[PolyCollection]:
    """Plot T over the threshold and K, as a surface in three dimensions.

    A dashed line runs around the box at T = 3.84. A missing result leaves a hole, over a grey
    square on the floor.

    Parameters
    ----------
    ax : matplotlib.axes.Axes or sequence of them
        One for each panel, with ``projection="3d"``; by default a new pyplot figure.

    Returns
    -------
    list of matplotlib.collections.PolyCollection
        One for each panel.

    References
    ----------
    Süveges and Davison (2010), Figs. 1 and 6.

    Examples
    --------
    >>> import climext
    >>> from matplotlib.figure import Figure
    >>> test = climext.simulate.max_ar(20_000, seed=1).kgaps.test()
    >>> (sheet,) = test.kgaps.plot.surface(ax=Figure().add_subplot(projection="3d"))
    """
    scale, given = _cube.scale_of(variable).as_asked(vmin, vmax, cmap), _canvas.given_axes(ax)
    if given and not all(isinstance(one, Axes3D) for one in given):
        raise InputError('A surface needs 3-D axes: ax=figure.add_subplot(projection="3d").')
    cube = _cube.checked(result, variable)
    if min(cube.sizes["k"], cube.sizes[_cube.level_of(cube)]) < 2:
        raise InputError("A surface needs at least two thresholds and two K. Use heatmap.")
    cube = cube.compute()
    slices = _cube.panels(cube, years, given)
    axes = _cube.in_use(given or _canvas.new_panels(len(slices), (2.7, 2.5), "3d"), len(slices))
    top, symbol, is_alone = 1.0, "θ", len(axes) == 1
    if variable == "statistic":
        values = np.array([panel["statistic"] for panel in slices])
        top, symbol = np.max(values, where=np.isfinite(values), initial=1.25 * CRITICAL_VALUE), "T"
    surfaces, handles = [], _cube.key(slices, variable)
    for one, panel in zip(axes, slices, strict=True):
        surfaces.append(_draw_surface(one, panel, variable, scale, size=6 if is_alone else 3.5))
        _frame_surface(one, panel, top, symbol, is_alone=is_alone)
    if variable == "statistic":
        fences = [_fence(one, cube) for one in axes]
        handles.insert(0, fences[0])
    scale.add_colorbar(axes, shrink=0.5 if len(axes) > 4 else 0.75, pad=0.05)
    _cube.caption(axes, slices, handles, owns_figure=given is None)
    return surfaces


def _draw_surface(
    ax: Axes3D, panel: xr.Dataset, variable: str, scale: _style.Scale, size: float
) -> PolyCollection:
    """Draw one panel's surface and its marks."""
    level, height = panel[_cube.level_of(panel)], panel[variable].to_numpy()
    x, y = np.meshgrid(level, panel["k"])
    ax.computed_zorder = False  # sorting by depth would bury the marks under the surface
    missing = np.isnan(height)
    ax.plot(x[missing], y[missing], 0, "s", color=_style.MISSING, ms=size, gid="missing", zorder=1)
    sheet: PolyCollection = ax.plot_surface(
        x, y, height, rstride=1, cstride=1, cmap=scale.cmap, norm=scale.norm, zorder=2
    )
    sheet.set(edgecolor="0.3", linewidth=size / 16)
    _cube.mark(ax, panel, [level, panel["k"], panel[variable]], size)
    return sheet


def _fence(ax: Axes3D, cube: xr.Dataset) -> Line2D:
    """Draw a dashed line around the box at T = 3.84."""
    x = cube[_cube.level_of(cube)].to_numpy()[[0, -1, -1, 0, 0]]
    y = cube["k"].to_numpy()[[0, 0, -1, -1, 0]]
    line: Line2D = ax.plot(x, y, CRITICAL_VALUE, "--", color=_style.VERMILION, linewidth=1.1)[0]
    line.set(label=f"T = {_style.CRITICAL_LABEL}", gid="critical", zorder=3)
    return line


def _frame_surface(
    ax: Axes3D, panel: xr.Dataset, top: float, symbol: str, *, is_alone: bool
) -> None:
    """Set the view, ticks and labels of a 3-D panel whose height runs up to `top`."""
    level, k = panel[_cube.level_of(panel)], panel["k"]
    _cube.set_ticks(ax.xaxis, level, room=0.2 if is_alone else 0.35)
    _cube.set_ticks(ax.yaxis, k, room=0.16 if is_alone else 0.25)
    ax.zaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    # The smallest K, where T is mostly highest, goes to the back so that it hides nothing.
    ax.set(xlim=level.to_numpy()[[0, -1]], ylim=k.to_numpy()[[-1, 0]], zlim=(0, top))
    ax.view_init(elev=26, azim=-62)
    ax.set_box_aspect((4, 4, 3), zoom=0.95 if is_alone else 0.9)
    size, pad = ("medium", 4) if is_alone else ("small", -5)
    ax.tick_params(labelsize="small" if is_alone else "x-small", pad=0 if is_alone else -3)
    texts = (_labels.parameter_label(level), _labels.parameter_label(k), symbol)
    for axis, text in zip((ax.xaxis, ax.yaxis, ax.zaxis), texts, strict=True):
        axis.set_label_text(text, fontsize=size, **_labels.LITERAL)
        axis.labelpad = pad - 4 if axis is ax.zaxis else pad
        axis.set_pane_color("none")
