"""The test over threshold and K, as a surface in three dimensions."""

import numpy as np
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D

from climext._errors import InputError
from climext._kernels.selection import CRITICAL_VALUE
from climext._series.request import Years
from climext.plot import _canvas, _cube, _inputs, _style, _text


def surface(
    result: xr.Dataset,
    *,
    variable: _cube.Variable = "statistic",
    years: Years | None = None,
    ax: _canvas.AxesLike | None = None,
) -> list[PolyCollection]:
    """The same as `heatmap`, drawn as in Figs. 1 and 6 of Süveges and Davison (2010).

    A dashed line runs around the box at T = 3.84. A missing result leaves a hole, over a grey
    square on the floor. Axes in `ax` need ``projection="3d"``.

    Returns the surface of each panel.
    """
    scale, given = _cube.scale_of(variable), _canvas.given_axes(ax)
    if given and not all(isinstance(one, Axes3D) for one in given):
        raise InputError('A surface needs 3-D axes: ax=figure.add_subplot(projection="3d").')
    (cube,) = _inputs.load(_with_area(_cube.checked(result, variable)))
    slices = _cube.panels(cube, years, given)
    axes = _cube.in_use(given or _canvas.new_panels(len(slices), (2.7, 2.5), "3d"), len(slices))
    top = _ceiling(slices) if variable == "statistic" else 1.0
    surfaces, handles = [], _cube.key(slices, variable)
    for one, panel in zip(axes, slices, strict=True):
        surfaces.append(_draw(one, panel, variable, scale, size=6 if len(axes) == 1 else 3.5))
        _frame(one, panel, top, "T" if variable == "statistic" else "θ", is_alone=len(axes) == 1)
    if variable == "statistic":
        fences = [_fence(one, cube) for one in axes]
        handles.insert(0, fences[0])
    scale.add_colorbar(axes, shrink=0.5 if len(axes) > 4 else 0.75, pad=0.05)
    _cube.caption(axes, slices, handles, owns_figure=given is None)
    return surfaces


def _with_area(cube: xr.Dataset) -> xr.Dataset:
    if min(cube.sizes["k"], cube.sizes[_cube.level_of(cube)]) < 2:
        raise InputError("A surface needs at least two thresholds and two K. Use heatmap.")
    return cube


def _ceiling(slices: list[xr.Dataset]) -> float:
    values = np.array([panel["statistic"] for panel in slices])
    return float(np.max(values, where=np.isfinite(values), initial=1.25 * CRITICAL_VALUE))


def _draw(
    ax: Axes3D, panel: xr.Dataset, variable: str, scale: _style.Scale, size: float
) -> PolyCollection:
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
    x = cube[_cube.level_of(cube)].to_numpy()[[0, -1, -1, 0, 0]]
    y = cube["k"].to_numpy()[[0, 0, -1, -1, 0]]
    line: Line2D = ax.plot(x, y, CRITICAL_VALUE, "--", color=_style.VERMILION, linewidth=1.1)[0]
    line.set(label=f"T = {_style.CRITICAL_LABEL}", gid="critical", zorder=3)
    return line


def _frame(ax: Axes3D, panel: xr.Dataset, top: float, symbol: str, *, is_alone: bool) -> None:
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
    texts = (_text.parameter_label(level), _text.parameter_label(k), symbol)
    for axis, text in zip((ax.xaxis, ax.yaxis, ax.zaxis), texts, strict=True):
        axis.set_label_text(text, fontsize=size, **_text.LITERAL)
        axis.labelpad = pad - 4 * (axis is ax.zaxis)
        axis.set_pane_color("none")
