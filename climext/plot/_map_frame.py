"""Draw what surrounds the data on a map: limits, ticks, coastlines and station names."""

import functools
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from climext._core.errors import warn
from climext._kernels.jit import Floats
from climext.plot import _labels, _style
from climext.plot._labels import one_line
from climext.plot._places import Places

_MOST_NAMES = 20
_FLATTEST, _TALLEST = 0.4, 1.6  # height over width: the colour bar and the title need room

Span = tuple[float, float]


def transform_of(ax: Axes) -> dict[str, Any]:
    """Return the keywords that tell cartopy's axes that x and y are degrees; else none."""
    if not hasattr(ax, "projection"):
        return {}
    from cartopy.crs import PlateCarree

    return {"transform": PlateCarree()}


def shape(places: Places) -> float:
    """Return the height of the map over its width."""
    if places.kind == "plain":
        return float(np.clip(places.x.shape[0] / places.x.shape[1], _FLATTEST, _TALLEST))
    x, y, stretch = _limits(places)
    return stretch * (y[1] - y[0]) / (x[1] - x[0])


def drawn_width(ax: Axes, places: Places) -> float:
    """Return roughly how many points wide the map will be, once the figure is laid out."""
    slot = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return float(min(slot.width, slot.height / shape(places)) * 72 / ax.figure.dpi)


def geographic(ax: Axes, places: Places) -> None:
    """Set the limits and ticks of a map in degrees, and draw any coastlines."""
    x, y, stretch = _limits(places)
    if transform_of(ax):  # the projection decides what is in view
        x, y = (-179.999, 179.999), (-90, 90)
        if places.kind == "points" and ax.get_autoscale_on():
            ax.margins(0.15)
    else:
        ax.set(xlim=x, ylim=y, aspect=stretch)
        _degree_ticks(ax.xaxis, x, "WE", int(np.clip(drawn_width(ax, places) / 55, 2, 6)))
        _degree_ticks(ax.yaxis, y, "SN", 6)
    if lines := _coastlines(x, y):
        coast = LineCollection(lines, colors=_style.INK, linewidths=0.6, **transform_of(ax))
        coast.set(gid="coastlines", zorder=1.5)
        ax.add_collection(coast, autolim=False)


def plain(ax: Axes, places: Places, da: xr.DataArray) -> None:
    """Label a map of cells without positions by its dimensions."""
    ax.set_box_aspect(shape(places))
    ax.set_yticks([])
    for axis, dim in zip((ax.xaxis, ax.yaxis), reversed(da.dims), strict=False):
        _label_dimension(axis, da, dim)
    if max(len(label.get_text()) for label in ax.get_xticklabels()) > 6:
        for label in ax.get_xticklabels():
            label.set(rotation=30, ha="right")


def name_points(ax: Axes, places: Places, da: xr.DataArray) -> None:
    """Write each station's name above it, unless there are too many."""
    names = _names(da) if places.x.size <= _MOST_NAMES else None
    if names is None:
        return
    degrees = transform_of(ax).get("transform", ax.transData)
    for x, y, name in zip(places.x, places.y, names[places.cell], strict=True):
        text = ax.annotate(
            _label(name), (x, y), (0, 9), xycoords=degrees, textcoords="offset points"
        )
        text.set(ha="center", va="bottom", fontsize="small", **_labels.LITERAL)
        text.set_path_effects([withStroke(linewidth=2, foreground="white")])


def _names(da: xr.DataArray) -> Any:
    """Return the stations' names if they have any, or else their numbers, or None."""
    along = [one for one in da.coords.values() if one.dims == da.dims]
    words = [one for one in along if one.dtype.kind in "USOT"]
    numbers = [one for one in along if one.name in da.dims and one.dtype.kind in "iu"]
    return next((one.to_numpy().ravel() for one in words + numbers), None)


def _limits(places: Places) -> tuple[Span, Span, float]:
    """Return the longitudes and latitudes in view, and the aspect ratio of a degree."""
    x, y = (places.x, places.y) if places.kind == "points" else places.corners()
    width, height = float(np.ptp(x)), float(np.ptp(y))
    if places.kind == "points":
        margin = 0.3 * max(width, height) or 2
        width, height = min(width + margin, 370), height + margin
    east, north = (float(coord.min() + coord.max()) / 2 for coord in (x, y))
    stretch = 1 / max(float(np.cos(np.radians(north))), 0.3)
    width = max(width, stretch * height / _TALLEST)
    height = min(max(height, _FLATTEST * width / stretch), 180)
    north = float(np.clip(north, height / 2 - 90, 90 - height / 2))
    return (east - width / 2, east + width / 2), (north - height / 2, north + height / 2), stretch


def _degree_ticks(axis: Axis, span: Span, sides: str, count: int) -> None:
    """Put about `count` ticks in degrees on an axis. `sides` is "WE" or "SN"."""
    steps = [1, 1.5, 3, 6, 9, 10] if span[1] - span[0] > 80 else [1, 2, 2.5, 5, 10]
    axis.set_major_locator(MaxNLocator(count + 1, steps=steps))
    axis.set_major_formatter(lambda value, _: _degrees(value, sides))


def _degrees(value: float, sides: str) -> str:
    """Return a tick label such as "30°W"."""
    value = round((value + 180) % 360 - 180, 6)
    return f"{abs(value):g}°{'' if value in (0, -180) else sides[int(value > 0)]}"


def _label_dimension(axis: Axis, da: xr.DataArray, dim: Hashable) -> None:
    """Label an axis with a dimension's name and some of its values."""
    values = da[dim].to_numpy()
    most = _MOST_NAMES if values.dtype.kind in "USOT" else 8
    ticks = range(0, len(values), -(-len(values) // most))
    axis.set_ticks(ticks, labels=[_label(values[at]) for at in ticks], **_labels.LITERAL)
    axis.set_label_text(_labels.axis_label(da[dim]), **_labels.LITERAL)


def _label(value: Any) -> str:
    """Return a coordinate's value as short text."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return f"{value:g}" if isinstance(value, np.floating) else one_line(value, 24)


def _coastlines(x: Span, y: Span) -> list[Floats]:
    """Return the coastlines in view, in the map's longitudes, or none without their file."""
    path = _coastline_file(width=max(x[1] - x[0], y[1] - y[0]))
    if path is None:
        return []
    try:
        lines = _read_coastlines(path)
    except Exception as error:  # its readers raise all sorts, and the map is of use without it
        warn(f"The map has no coastlines, since {path} cannot be read: {error}")
        return []
    turns = range(round(x[0] / 360), round(x[1] / 360) + 1)
    moved = (line + np.array([360 * turn, 0]) for turn in turns for line in lines)
    low, high = np.transpose([x, y])
    return [line for line in moved if (line.max(0) >= low).all() and (line.min(0) <= high).all()]


def _coastline_file(width: float) -> Path | None:
    """Return the installed file that best suits a map `width` degrees wide."""
    try:
        import cartopy
    except ImportError:
        return None
    fine, coarse = ["10m", "50m", "110m"], ["110m", "50m", "10m"]
    scales = fine if width < 15 else ["50m", "110m", "10m"] if width < 120 else coarse
    # Avoid cartopy's lookup, which downloads what it does not find.
    keys = ("pre_existing_data_dir", "data_dir", "repo_data_dir")
    folders = [Path(cartopy.config[key]) for key in keys if cartopy.config.get(key)]
    paths = (
        folder / "shapefiles" / "natural_earth" / "physical" / f"ne_{scale}_coastline.shp"
        for scale in scales
        for folder in folders
    )
    return next((path.resolve() for path in paths if path.is_file()), None)


@functools.lru_cache(maxsize=3)
def _read_coastlines(path: Path) -> list[Floats]:
    """Return a shapefile's lines as arrays of (longitude, latitude)."""
    from cartopy.io.shapereader import Reader

    shapes = list(Reader(str(path)).geometries())
    parts = [part for shape in shapes for part in getattr(shape, "geoms", [shape])]
    return [np.asarray(part.coords)[:, :2] for part in parts if not part.is_empty]
