"""Work out where on a map each cell of a result is drawn.

A map is of one of four kinds: a "regular" grid of latitudes and longitudes, a "curved" grid with
two-dimensional coordinates, "points" for stations, or "plain" cells with no position.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from climext._core import geography
from climext._core.errors import InputError
from climext._kernels.jit import Floats

Kind = Literal["regular", "curved", "points", "plain"]

_NOT_OF_CELLS = ("year", "q", "threshold", "k")
_RASTER_SHAPE = (360, 720)
_NARROW_GAP = 20  # degrees: longitudes with no wider gap go round the globe


@dataclass(frozen=True)
class Places:
    """The centres of what is drawn: on two dimensions for a mesh, on one for points."""

    kind: Kind
    x: Floats
    y: Floats
    cell: NDArray[np.intp]  # which cell of the flattened map is at each centre; -1 for none

    def arrange(self, values: xr.DataArray) -> Floats:
        """Return a map's values in the order of the centres."""
        return np.append(values.to_numpy().astype(float), np.nan)[self.cell]

    def corners(self) -> tuple[Floats, Floats]:
        """Return the x and y of a mesh's cell borders, halfway between its centres."""
        if self.kind == "curved":
            x, y = (halfway(halfway(centres).T).T for centres in (self.x, self.y))
        else:
            x, y = _borders(self.x[0], self.y[:, 0]), _borders(self.y[:, 0], self.x[0])
        return x, y if self.kind == "plain" else np.clip(y, -90, 90)


def kind_of(da: xr.DataArray) -> Kind:
    """Return the kind of map that suits the coordinates."""
    position = _position(da)
    if position is None:
        return "plain"
    latitude, longitude = position
    if max(latitude.ndim, longitude.ndim) == 1 and latitude.dims != longitude.dims:
        return "regular"
    return "curved" if sum(da.sizes[dim] > 1 for dim in map_dims(da)) == 2 else "points"


def map_dims(da: xr.DataArray) -> list[Hashable]:
    """Return the dimensions of latitude and longitude, or else the last two of cells."""
    if position := _position(da):
        return list(dict.fromkeys(position[0].dims + position[1].dims))
    dims = [dim for dim in da.dims if dim not in _NOT_OF_CELLS]
    return [dim for dim in dims if da.sizes[dim] != 1][-2:] or dims[-1:]


def locate(da: xr.DataArray) -> Places:
    """Return the places of an array that has only its `map_dims`, in that order."""
    kind, position, cell = kind_of(da), _position(da), np.arange(da.size).reshape(da.shape)
    if position is None:
        cell = np.atleast_2d(cell)
        row, column = np.indices(cell.shape, float)
        return Places(kind, column, row, cell)
    y, x = (coord.variable.set_dims(da.sizes).to_numpy().astype(float) for coord in position)
    known = np.isfinite(x) & (abs(y) <= 90.001)
    if not known.any():
        raise InputError("No cell of this result has a latitude and a longitude to be drawn at.")
    if kind == "curved":
        return _curved(x, y, cell, known)
    if kind == "points" or not known.all():
        return Places("points", _in_one_piece(x[known]), y[known], cell[known])
    shape = (position[0].size, position[1].size)
    return _regular(x.reshape(shape)[0], y.reshape(shape)[:, 0], cell.reshape(shape))


def _position(da: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Return the latitude and longitude, if both are numbers and at least one varies."""
    latitude, longitude = geography.find(da, "latitude"), geography.find(da, "longitude")
    if latitude is None or longitude is None or not latitude.dims + longitude.dims:
        return None
    are_numbers = latitude.dtype.kind in "iuf" and longitude.dtype.kind in "iuf"
    return (latitude, longitude) if are_numbers else None


def _regular(longitude: Floats, latitude: Floats, cell: NDArray[np.intp]) -> Places:
    """Return a regular grid, sorted from west to east and from south to north."""
    longitude, columns = np.unique(_in_one_piece(longitude), return_index=True)
    latitude, rows = np.unique(latitude, return_index=True)
    x, y = np.meshgrid(longitude, latitude, copy=False)
    return Places("regular", x, y, cell[np.ix_(rows, columns)])


def _in_one_piece(longitude: Floats) -> Floats:
    """Move the longitudes' seam into their widest gap. A whole globe keeps its seam."""
    ordered = np.unique(longitude)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    if gaps.max() <= max(1.5 * gaps[-1], _NARROW_GAP):
        return longitude
    return np.where(longitude > ordered[gaps.argmax()], longitude - 360, longitude)


def _curved(x: Floats, y: Floats, cell: NDArray[np.intp], known: NDArray[np.bool_]) -> Places:
    """Return a curved grid as a mesh if it can be drawn as one, and otherwise as a raster."""
    if known.all():
        unbroken = np.unwrap(np.unwrap(x, period=360, axis=0), period=360, axis=1)
        if abs(np.diff(unbroken, axis=0)).max() < 180 and np.ptp(unbroken) <= 360:
            return Places("curved", unbroken, y, cell)
    return _nearest_raster(np.where(known, x, np.nan), y, cell)


def _nearest_raster(x: Floats, y: Floats, cell: NDArray[np.intp]) -> Places:
    """Resample a grid that holds a pole, or lacks coordinates, by nearest neighbours."""
    from scipy.spatial import KDTree

    known, centres = np.isfinite(x), _on_sphere(x, y)
    steps = [np.linalg.norm(np.diff(centres, axis=axis), axis=-1) for axis in (0, 1)]
    if not all(np.isfinite(step).any() for step in steps):
        return Places("points", _in_one_piece(x[known]), y[known], cell[known])
    reach = 0.55 * np.hypot(*(np.nanpercentile(step, 95) for step in steps))
    east, north = _in_one_piece(x[known]), y[known]
    grid_x, grid_y = np.meshgrid(
        np.linspace(east.min(), east.max(), _RASTER_SHAPE[1]),
        np.linspace(north.min(), north.max(), _RASTER_SHAPE[0]),
    )
    tree = KDTree(centres[known])
    _, nearest = tree.query(_on_sphere(grid_x, grid_y), distance_upper_bound=reach)
    return Places("regular", grid_x, grid_y, np.append(cell[known], -1)[nearest])


def _on_sphere(longitude: Floats, latitude: Floats) -> Floats:
    """Return the positions as unit vectors."""
    east, north = np.radians(longitude), np.radians(latitude)
    ring = np.cos(north)
    return np.stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)], axis=-1)


def _borders(centres: Floats, across: Floats) -> Floats:
    """Return the cell borders along one axis. A single row or column gets square cells."""
    if len(centres) > 1:
        return halfway(centres)
    width = np.median(np.diff(across)) if len(across) > 1 else 1
    return np.array([centres[0] - width / 2, centres[0] + width / 2])


def halfway(centres: NDArray[Any]) -> Floats:
    """Return the borders between centres along the first axis, and one beyond each end."""
    padded = np.concatenate(
        [2 * centres[:1] - centres[1:2], centres, 2 * centres[-1:] - centres[-2:-1]]
    )
    return np.asarray((padded[1:] + padded[:-1]) / 2)
