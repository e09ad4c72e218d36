"""Coastlines from the Natural Earth files that cartopy already has. Nothing is downloaded."""

import functools
from pathlib import Path

import numpy as np

from climext._errors import warn
from climext._kernels.jit import Floats

Span = tuple[float, float]


def within(x: Span, y: Span) -> list[Floats]:
    """The lines that reach into a map, in its own longitudes. There are none without the data."""
    path = _local_file(width=max(x[1] - x[0], y[1] - y[0]))
    if path is None:
        return []
    try:
        lines = _read(path)
    except Exception as error:  # its readers raise all sorts, and the map is of use without it
        warn(f"The map has no coastlines, since {path} cannot be read: {error}")
        return []
    turns = range(round(x[0] / 360), round(x[1] / 360) + 1)
    moved = (line + np.array([360 * turn, 0]) for turn in turns for line in lines)
    low, high = np.transpose([x, y])
    return [line for line in moved if (line.max(0) >= low).all() and (line.min(0) <= high).all()]


def _local_file(width: float) -> Path | None:
    """The file at hand that best suits a map `width` degrees wide."""
    try:
        import cartopy
    except ImportError:
        return None
    fine, coarse = ["10m", "50m", "110m"], ["110m", "50m", "10m"]
    scales = fine if width < 15 else ["50m", "110m", "10m"] if width < 120 else coarse
    # Not through cartopy's own lookup, which downloads what it does not find.
    keys = ("pre_existing_data_dir", "data_dir", "repo_data_dir")
    folders = [Path(cartopy.config[key]) for key in keys if cartopy.config.get(key)]
    paths = (
        folder / "shapefiles" / "natural_earth" / "physical" / f"ne_{scale}_coastline.shp"
        for scale in scales
        for folder in folders
    )
    return next((path.resolve() for path in paths if path.is_file()), None)


@functools.lru_cache(maxsize=3)
def _read(path: Path) -> list[Floats]:
    from cartopy.io.shapereader import Reader

    shapes = list(Reader(str(path)).geometries())
    parts = [part for shape in shapes for part in getattr(shape, "geoms", [shape])]
    return [np.asarray(part.coords)[:, :2] for part in parts if not part.is_empty]
