"""Find latitude and longitude, weigh cells by area, and cut data to a box."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from climext._core.errors import InputError, InPython

_SPELLINGS = {
    "latitude": ("lat", "latitude", "nav_lat", "degrees_north", "degree_north", "degrees_n"),
    "longitude": ("lon", "longitude", "nav_lon", "degrees_east", "degree_east", "degrees_e"),
}
_SLACK = 1e-4  # degrees: a coordinate in single precision may lie just outside a box's edge
OF_A_GRID = ("grid_mapping", "cell_measures", "coordinates", "actual_range")  # attributes


class Box(NamedTuple):
    """The edges of a region, in degrees."""

    west: float
    south: float
    east: float
    north: float

    @property
    def width(self) -> float:
        """The degrees from the western edge eastwards, across the date line if need be."""
        return 360 if self.east - self.west >= 360 else (self.east - self.west) % 360

    def eastwards(self, longitude: xr.Variable) -> xr.Variable:
        """Return how far each longitude lies east of the western edge."""
        return (longitude.astype(float) - self.west + _SLACK) % 360 - _SLACK


def find(data: xr.DataArray | xr.Dataset, what: str) -> xr.DataArray | None:
    """Return the "latitude" or "longitude" coordinate, by CF attributes or else by name.

    The axes of a rotated grid do not count.
    """
    for key in ("standard_name", "units", None):
        for name, coordinate in data.coords.items():
            label = name if key is None else coordinate.attrs.get(key)
            is_rotated = str(coordinate.attrs.get("standard_name")).startswith("grid_")
            if str(label).lower() in _SPELLINGS[what] and not is_rotated:
                return data[name]
    return None


def areas(data: xr.DataArray) -> xr.Variable:
    """Return each cell's area relative to the largest: cos(latitude) on a regular grid, else 1."""
    latitude, longitude = find(data, "latitude"), find(data, "longitude")
    if latitude is None or longitude is None or latitude.ndim != 1 or longitude.ndim > 1:
        return xr.Variable((), 1.0)
    if latitude.dims == longitude.dims or latitude.dtype.kind not in "iuf":
        return xr.Variable((), 1.0)
    cosine = np.cos(np.radians(latitude.to_numpy().astype(float)))
    if not (cosine > 0).all():  # not in degrees
        return xr.Variable((), 1.0)
    return xr.Variable(latitude.dims, cosine / cosine.max())


def positions(data: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the latitude and the longitude, which a region needs."""
    latitude, longitude = find(data, "latitude"), find(data, "longitude")
    if latitude is None or longitude is None:
        raise InputError(
            f"A region needs latitude and longitude, but the coordinates are {list(data.coords)}."
        )
    return latitude, longitude


def is_grid(data: xr.DataArray) -> bool:
    """Tell whether several cells have a latitude and a longitude, and are no list of points."""
    latitude, longitude = find(data, "latitude"), find(data, "longitude")
    if latitude is None or longitude is None or latitude.size * longitude.size == 1:
        return False
    is_list = latitude.ndim == 1 and latitude.dims == longitude.dims
    return not is_list and {latitude.dtype.kind, longitude.dtype.kind} <= set("iuf")


def cell_areas(data: xr.DataArray) -> xr.Variable:
    """Return each cell's area, in any unit. A cell reaches halfway to its neighbours."""
    for name in ("cell_area", "areacella", "areacello"):
        if name in data.coords:
            return xr.Variable(data[name].dims, np.nan_to_num(data[name].values))
    latitude, longitude = (axis.variable.compute().astype(float) for axis in positions(data))
    if latitude.ndim == 1 == longitude.ndim and latitude.dims == longitude.dims:
        raise InputError(
            f"The points along {latitude.dims[0]!r} form no grid, so their areas are unknown. Give "
            "those as the coordinate cell_area" + InPython(", or take a plain mean") + "."
        )
    axes = {str(at.attrs.get("standard_name")): at.variable for at in data.coords.values()}
    if latitude.ndim == 2 and {"grid_latitude", "grid_longitude"} <= set(axes):  # a rotated grid
        latitude, longitude = (axes[f"grid_{at}"].astype(float) for at in ("latitude", "longitude"))
    if latitude.ndim < 2 and longitude.ndim < 2:
        area: xr.Variable = _bands(latitude) * _widths(longitude)
        return area
    # On a curved grid it is the length of the cross product of the steps along its two axes.
    north = np.radians(latitude.values)
    east = np.radians(longitude.transpose(*latitude.dims).values)
    point = np.stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1
    )
    steps = [np.gradient(point, axis=axis) for axis in (0, 1) if point.shape[axis] > 1]
    side = np.cross(*steps) if len(steps) == 2 else steps[0] if steps else point
    return xr.Variable(latitude.dims, np.nan_to_num(np.linalg.norm(side, axis=-1)))


def _bands(latitude: xr.Variable) -> xr.Variable:
    """Return the area of the band around each latitude."""
    if latitude.size == 1:
        return xr.Variable(latitude.dims, np.ones(latitude.shape))
    rising, at = np.unique(latitude.values, return_inverse=True)
    padded = np.pad(rising, 1, "reflect", reflect_type="odd")
    edges = np.clip((padded[1:] + padded[:-1]) / 2, -90, 90)
    return xr.Variable(latitude.dims, np.diff(np.sin(np.radians(edges)))[at])


def _widths(longitude: xr.Variable) -> xr.Variable:
    """Return the width of each column, wherever the grid has its seam."""
    east = np.ravel(longitude.values) % 360
    order = np.argsort(east)
    after = np.diff(east[order], append=east.min() + 360)
    before, outer = np.roll(after, 1), after.argmax()  # the widest gap lies outside the grid
    first = (outer + 1) % len(east)
    after[outer], before[first] = before[outer], after[first]
    width = (before + after)[np.argsort(order)] / 2
    return xr.Variable(longitude.dims, width.reshape(longitude.shape))


def as_box(given: Any) -> Box:
    """Return a box from four numbers, or from the text "WEST,SOUTH,EAST,NORTH"."""
    try:
        west, south, east, north = map(float, given.split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        west = south = east = north = np.nan
    if not (abs(south) <= 90 and abs(north) <= 90 and abs(west) <= 360 and abs(east) <= 360):
        raise InputError(
            f"The box {given!r:.80} is not WEST,SOUTH,EAST,NORTH in degrees, such as -10,35,30,60."
        )
    return Box(west, min(south, north), east, max(south, north))


def extent(data: xr.DataArray) -> str:
    """Say where the data lie."""
    north, east = (f"{float(axis.min()):g} to {float(axis.max()):g}" for axis in positions(data))
    return f"The data cover longitudes {east} and latitudes {north}."


def in_box(data: xr.DataArray, box: Box) -> xr.Variable:
    """Tell which cells have their centre in the box. Raise if none has."""
    latitude, longitude = (axis.variable for axis in positions(data))
    in_band = (latitude >= box.south - _SLACK) & (latitude <= box.north + _SLACK)
    inside: xr.Variable = (in_band & (box.eastwards(longitude) <= box.width + _SLACK)).compute()
    if not inside.any():
        raise InputError(
            f"No cell lies in the box {','.join(f'{edge:g}' for edge in box)} (west, south, east, "
            f"north). {extent(data)}"
        )
    return inside


def within_box(da: xr.DataArray, box: Box) -> xr.DataArray:
    """Return the cells in the box, whether longitudes run from 0 or from −180."""
    inside, (latitude, longitude) = in_box(da, box), positions(da)
    eastwards = box.eastwards(longitude.variable)
    keep = occupied(inside)
    if longitude.ndim > 1:  # a curved grid keeps its shape, with the corners blank
        whole = {dim: slice(kept[0], kept[-1] + 1) for dim, kept in keep.items()}
        return da.isel(whole).where(inside.isel(whole))
    if longitude.ndim == 1 and longitude.dims != latitude.dims:
        # In the box's own convention, so that longitudes rise across the seam of the data's.
        (dim,) = longitude.dims
        keep[dim] = keep[dim][np.argsort(eastwards.to_numpy()[keep[dim]], kind="stable")]
        west = box.west - 360 * (box.west + box.width > 360)
        turns = np.round((west + eastwards - longitude.variable).to_numpy() / 360)
        moved = longitude.variable.copy(data=longitude.to_numpy() + 360 * turns)
        da = da.assign_coords({longitude.name: moved})
    return take(da, keep)


def occupied(mask: xr.Variable) -> dict[Hashable, np.ndarray]:
    """Return the positions along each dimension at which the mask is true somewhere."""
    return {dim: np.flatnonzero(mask.any(set(mask.dims) - {dim})) for dim in mask.dims}


def take(da: xr.DataArray, positions: Mapping[Hashable, np.ndarray]) -> xr.DataArray:
    """Select as `isel` does, but by one or two slices if possible, which keep dask's chunks."""
    for dim, kept in positions.items():
        runs = np.split(kept, np.flatnonzero(np.diff(kept) != 1) + 1)
        if len(runs) > 2:
            da = da.isel({dim: kept})
        else:
            pieces = [da.isel({dim: slice(run[0], run[-1] + 1)}) for run in runs]
            da = xr.concat(pieces, dim, coords="minimal", compat="override", join="exact")
    return da
