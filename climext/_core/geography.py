"""Find latitude and longitude, weigh cells by area, and cut data to a box."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from climext._core.errors import InputError

_SPELLINGS = {
    "latitude": ("lat", "latitude", "nav_lat", "degrees_north", "degree_north", "degrees_n"),
    "longitude": ("lon", "longitude", "nav_lon", "degrees_east", "degree_east", "degrees_e"),
}
_SLACK = 1e-4  # degrees: a coordinate in single precision may lie just outside a box's edge


class Box(NamedTuple):
    """The edges of a region, in degrees."""

    west: float
    south: float
    east: float
    north: float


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


def parse_box(text: str) -> Box:
    """Read a box from the text "WEST,SOUTH,EAST,NORTH"."""
    try:
        west, south, east, north = map(float, text.split(","))
    except ValueError:
        west = south = east = north = np.nan
    if not (abs(south) <= 90 and abs(north) <= 90 and abs(west) <= 360 and abs(east) <= 360):
        raise InputError(
            f"The box {text!r} is not WEST,SOUTH,EAST,NORTH in degrees, such as -10,35,30,60."
        )
    return Box(west, min(south, north), east, max(south, north))


def within_box(da: xr.DataArray, box: Box) -> xr.DataArray:
    """Return the cells in the box, whether longitudes run from 0 or from −180."""
    latitude, longitude = find(da, "latitude"), find(da, "longitude")
    if latitude is None or longitude is None:
        raise InputError(
            f"A box needs latitude and longitude, but the coordinates are {list(da.coords)}."
        )
    width = 360 if box.east - box.west >= 360 else (box.east - box.west) % 360
    eastwards = (longitude.variable.astype(float) - box.west + _SLACK) % 360 - _SLACK
    in_band = (latitude.variable >= box.south - _SLACK) & (latitude.variable <= box.north + _SLACK)
    inside = in_band & (eastwards <= width + _SLACK)
    if not inside.any():
        raise InputError(
            f"No cell lies in the box {','.join(f'{edge:g}' for edge in box)} (west, south, east, "
            f"north). The data cover longitudes {float(longitude.min()):g} to "
            f"{float(longitude.max()):g} and latitudes {float(latitude.min()):g} to "
            f"{float(latitude.max()):g}."
        )
    keep = {
        dim: np.flatnonzero(inside.any([other for other in inside.dims if other != dim]))
        for dim in inside.dims
    }
    if longitude.ndim > 1:  # a curved grid keeps its shape, with the corners blank
        whole = {dim: slice(kept[0], kept[-1] + 1) for dim, kept in keep.items()}
        return da.isel(whole).where(inside.isel(whole))
    if longitude.ndim == 1 and longitude.dims != latitude.dims:
        # In the box's kept convention, so that longitudes rise across the seam of the data's.
        (dim,) = longitude.dims
        keep[dim] = keep[dim][np.argsort(eastwards.to_numpy()[keep[dim]], kind="stable")]
        west = box.west - 360 * (box.west + width > 360)
        turns = np.round((west + eastwards - longitude.variable).to_numpy() / 360)
        moved = longitude.variable.copy(data=longitude.to_numpy() + 360 * turns)
        da = da.assign_coords({longitude.name: moved})
    for dim, positions in keep.items():
        da = _take_runs(da, str(dim), positions)
    return da


def _take_runs(da: xr.DataArray, dim: str, positions: np.ndarray) -> xr.DataArray:
    """Select `positions` along `dim`, by slices if possible, which keep dask's chunks."""
    runs = np.split(positions, np.flatnonzero(np.diff(positions) != 1) + 1)
    if len(runs) > 2:
        return da.isel({dim: positions})
    pieces = [da.isel({dim: slice(run[0], run[-1] + 1)}) for run in runs]
    return xr.concat(pieces, dim, coords="minimal", compat="override", join="exact")
