"""`area_mean`: one series for a region.

A plain mean of the cells that have data jumps when a cold or a wet cell drops out. So each cell
gets a *normal* for each calendar month, and where cells are absent the mean is corrected:

    mean = mean of the present cells + (normal of all cells − normal of the present cells)

For an amount the correction is the ratio of the two. The normals come from a least-squares fit of
cell + year to the monthly means, so a cell that has only warm years does not pass for a warm cell.
"""

import math
import os
import warnings
import zlib
from collections.abc import Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from climext._core import diagnostics, geography
from climext._core.docstrings import documented
from climext._core.errors import InputError, InPython, warn
from climext._core.time import yearly
from climext._core.time.axis import date_coordinate
from climext._core.time.spacing import YEAR
from climext._core.units import Quantity
from climext._kernels.extremes.screening import is_missing_code
from climext._kernels.jit import Floats, Mask

Region = Sequence[float] | xr.DataArray | str | os.PathLike[str]

_LEAST_COVERED = 0.5  # of the area
_MOST_ROUNDS = 200


@documented()
def area_mean(
    da: xr.DataArray, region: Region | None = None, *, dim: Hashable | None = None
) -> xr.DataArray:
    """Average a grid over a region, weighting each cell by its area.

    Parameters
    ----------
    da : xarray.DataArray
        On a regular, rotated or curved grid; or on points with the coordinate `cell_area`. Other
        dimensions pass through. Lazy data give a lazy result.
    region : (west, south, east, north), xarray.DataArray, polygons or path
        A box in degrees, in either convention of longitude, which may cross the date line. Or a
        mask on the same grid, true or a share in each cell, or its NetCDF file. Or a GeoJSON file,
        a shapefile or a GeoDataFrame, which need the extra ``regions``. A cell counts if its centre
        is inside. By default all do.

    Returns
    -------
    xarray.DataArray
        Without the dimensions of space. Cells that never have data, such as the sea, do not count.
        Where others are missing, the mean allows for how they usually differ from the rest. It is
        NaN while over half of the area is missing.

    Examples
    --------
    >>> import climext
    >>> climext.area_mean(climext.simulate.grid(shape=(3, 4), years=2, seed=1)).dims
    ('time',)
    """
    if not isinstance(da, xr.DataArray) or da.dtype.kind not in "iuf":
        raise InputError("An area mean needs a DataArray of numbers. Take one variable first.")
    da, weight = _in_region(da, region)
    space, kind = list(weight.dims), Quantity.of_data(da)
    along = [name for name, coord in da.coords.items() if set(coord.dims) & set(space)]
    values, weight = _without_impossible(da.drop_vars(along), kind), weight / weight.sum()
    has_time = any(name == "year" or date_coordinate(da, name) is not None for name in da.dims)
    if dim is None and not has_time:
        mean = values.weighted(weight).mean(space)
    else:
        mean = _corrected_mean(values, weight, yearly.time_dim(da, dim), bool(kind.is_amount))
    mean = mean.transpose(*(name for name in da.dims if name not in space)).rename(da.name)
    mean.attrs = {key: da.attrs[key] for key in da.attrs if key not in geography.OF_A_GRID}
    return mean


def _in_region(da: xr.DataArray, region: Any) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the part of the grid that holds the region, and the weight of each of its cells."""
    weight = geography.cell_areas(da)
    if isinstance(region, str | os.PathLike):
        region = _opened(Path(region).expanduser())
    if isinstance(region, np.ndarray) and region.ndim == weight.ndim == 2:
        region = xr.DataArray(region, dims=[name for name in da.dims if name in weight.dims])
    if isinstance(region, xr.DataArray):
        weight = weight * _matched(region, da, weight.dims)
    elif hasattr(region, "__geo_interface__"):
        weight = weight * _in_polygons(da, region)
    elif region is not None:
        weight = weight * geography.in_box(da, geography.as_box(region))
    if not (is_used := weight > 0).any():
        raise InputError("No cell has its centre in the region. " + geography.extent(da))
    used = geography.occupied(is_used)
    return geography.take(da, used), xr.DataArray(weight.isel(used).values, dims=weight.dims)


def _matched(mask: xr.DataArray, da: xr.DataArray, space: Sequence[Hashable]) -> xr.Variable:
    """Return each cell's share in a mask, whose axes may have other names, order or convention."""
    mask = mask.squeeze(
        [name for name, size in mask.sizes.items() if size == 1 and name not in space]
    )
    remedy = "Regrid the mask to the data."
    for what in ("latitude", "longitude"):
        ours, theirs = geography.find(da, what), geography.find(mask, what)
        if ours is None or theirs is None or ours.ndim != theirs.ndim:
            continue
        is_axis = ours.ndim == 1 and len(space) == 2
        if not is_axis and ours.shape != theirs.shape:
            raise InputError(f"The mask has {theirs.shape} cells, not {ours.shape}. {remedy}")
        # Each value of an axis is compared with all of the mask's, and other cells with their own.
        candidates = theirs.values if is_axis else theirs.values[..., None]
        apart = abs((ours.values[..., None] - candidates + 180) % 360 - 180)
        if apart.min(axis=-1).max() > 1e-3:
            raise InputError(f"The mask lacks some of the data's {what}s. {remedy}")
        if is_axis:
            mask = mask.isel({theirs.dims[0]: xr.Variable(ours.dims, apart.argmin(axis=1))})
    if not mask.ndim or any(
        da.sizes.get(name) != n or name not in space for name, n in mask.sizes.items()
    ):
        raise InputError(
            f"The mask is on {dict(mask.sizes)}, and the grid on "
            f"{ {name: da.sizes[name] for name in space} }. {remedy}"
        )
    share: xr.Variable = mask.variable.compute().astype(float).fillna(0)
    if mask.attrs.get("units") in ("%", "percent"):
        share = share / 100
    is_numbered = mask.attrs.get("standard_name") == "region" or "flag_values" in mask.attrs
    if (is_numbered and mask.dtype.kind != "b") or share.min() < 0 or share.max() > 1 + 1e-6:
        raise InputError(
            "A mask must be true, or a share from 0 to 1, in each cell, but this one numbers its "
            f"regions or runs from {float(share.min()):g} to {float(share.max()):g}. Choose its "
            "cells" + InPython(", as in mask == 3 or mask.notnull().", " and save them as 0 and 1.")
        )
    return share


def _opened(path: Path) -> Any:
    """Return the mask in a NetCDF file, or the polygons in any other."""
    if not path.exists():
        raise InputError(f"There is no file {path}. Give polygons, a mask or a box.")
    try:
        if path.suffix.lower() not in (".nc", ".nc4"):
            return _libraries()[0].read_file(path)
        file = xr.load_dataset(path, decode_coords="all")
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError):
        raise InputError(f"{path} is neither GeoJSON, a whole shapefile nor NetCDF.") from None
    if len(masks := [array for array in file.values() if array.ndim]) != 1:
        raise InputError(f"{path} must hold one mask, but has {list(file)}. Save that alone.")
    return masks[0]


def _libraries() -> tuple[Any, Any]:
    """Import geopandas and regionmask."""
    try:
        import geopandas
        import regionmask
    except ImportError:
        raise InputError(
            "Polygons need regionmask. Install climext with its extra: pip install '.[regions]'."
        ) from None
    return geopandas, regionmask


def _in_polygons(da: xr.DataArray, given: Any) -> xr.Variable:
    """Tell which cells have their centre in any of the polygons."""
    geopandas, regionmask = _libraries()
    shapes = geopandas.GeoSeries(getattr(given, "geometry", given))
    shapes = shapes if shapes.crs is None else shapes.to_crs("EPSG:4326")
    shapes = shapes[shapes.geom_type.isin(["Polygon", "MultiPolygon"])]
    if shapes.empty or np.abs(shapes.total_bounds).max() > 361:
        raise InputError("The region holds no polygon in degrees of longitude and latitude.")
    latitude, longitude = xr.broadcast(*geography.positions(da))
    regions = regionmask.Regions(shapes, overlap=False)
    inside = xr.zeros_like(latitude.variable, bool)
    for turn in (-360, 0, 360):  # the polygons may be in either convention, or in both
        points = longitude.values.ravel() % 360 + turn, latitude.values.ravel()
        with warnings.catch_warnings(action="ignore"):  # that no point is inside
            found = regions.mask(*(xr.DataArray(x, dims="point") for x in points), wrap_lon=False)
        inside |= found.notnull().values.reshape(inside.shape)
    return inside


def _without_impossible(da: xr.DataArray, kind: Quantity) -> xr.DataArray:
    """Make missing codes and impossible values NaN, since a mean would hide them from any check."""
    low, high = (-np.inf, np.inf) if da.attrs.get("keep_flagged") == "yes" else kind.limits(YEAR)
    is_code = xr.apply_ufunc(is_missing_code, da, dask="parallelized", output_dtypes=[bool])
    is_wrong = is_code | (da <= low) | (da >= high)
    if diagnostics.can_warn(da) and (count := int(is_wrong.sum())):
        warn(f"Values that cannot be weather are left out of the area mean: {count:,}.")
    return da.where(~is_wrong)


def _corrected_mean(
    da: xr.DataArray, weight: xr.DataArray, dim: str, is_amount: bool
) -> xr.DataArray:
    """Return the weighted mean, corrected for the cells that are absent at each step."""
    space, dot = list(weight.dims), partial(xr.dot, optimize=True)
    stamps = date_coordinate(da, dim)
    year = da[dim].values if stamps is None else stamps.dt.year.values
    month = np.ones_like(year) if stamps is None else stamps.dt.month.values
    in_month = xr.DataArray(1.0 * (month[:, None] == np.unique(month)), dims=(dim, "of month"))

    def monthly_means(steps: Any) -> xr.DataArray:
        part, is_in = da.isel({dim: steps}), in_month[steps]
        count = dot(part.notnull(), is_in, dim=dim)
        means: xr.DataArray = dot(part.fillna(0), is_in, dim=dim) / count.where(count > 0)
        return means

    table = xr.concat([monthly_means(year == one) for one in np.unique(year)], "of year")
    if da.chunks is not None:
        table = table.chunk({"of month": 1} | dict.fromkeys(["of year", *space], -1))
    normal = xr.apply_ufunc(
        partial(_normals, weight=weight.values, is_amount=is_amount),
        table,
        input_core_dims=[["of year", *space]],
        output_core_dims=[space],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
    )
    is_present = da.notnull()
    covered = dot(is_present, weight, dim=space)
    if da.chunks is not None:
        normal = normal.chunk({"of month": -1} | {name: da.chunksizes[name] for name in space})
        is_present = is_present.copy(data=_compressed_until(is_present.data, normal.data))

    def at_each_step(by_month: xr.DataArray) -> xr.DataArray:
        return (by_month * in_month).sum("of month")

    usual = weight * normal.fillna(0)
    whole = at_each_step((weight * normal.notnull()).sum(space))
    is_complete = covered > whole - 1e-12
    ever = (weight * normal.notnull().any("of month")).sum(space)
    covered = covered.where((covered > 0) & (covered >= _LEAST_COVERED * ever - 1e-12))
    plain: xr.DataArray = dot(da.fillna(0), weight, dim=space) / covered
    of_present: xr.DataArray = at_each_step(dot(is_present, usual, dim=space)) / covered
    of_all = at_each_step(usual.sum(space)) / whole.where(whole > 0)
    if is_amount:
        return plain * (of_all / of_present.where(~is_complete & (of_present > 0))).fillna(1)
    return plain + (of_all - of_present).where(~is_complete, 0)


def _compressed_until(mask: Any, awaited: Any) -> Any:
    """Return a copy of a dask `mask` whose chunks wait, compressed, for another array.

    The normals need all the data. So no value may wait for them, or all would be in memory at once.
    """
    import dask.array
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    def packed(chunk: Mask) -> tuple[bytes, tuple[int, ...]]:
        return zlib.compress(np.packbits(chunk).tobytes(), 1), chunk.shape

    def unpacked(held: tuple[bytes, tuple[int, ...]], _: object) -> Mask:
        bits = np.frombuffer(zlib.decompress(held[0]), np.uint8)
        return np.unpackbits(bits, count=math.prod(held[1])).reshape(held[1]).view(bool)

    name, done, tasks = f"unpacked-{tokenize(mask, awaited)}", awaited.sum(), dict[Any, Any]()
    for at in np.ndindex(mask.numblocks):
        tasks[f"held-{name}", *at] = packed, (mask.name, *at)
        tasks[name, *at] = unpacked, (f"held-{name}", *at), (done.name,)
    graph = HighLevelGraph.from_collections(name, tasks, [mask, done])
    return dask.array.Array(graph, name, mask.chunks, dtype=bool)


def _normals(table: Floats, weight: Floats, is_amount: bool) -> Floats:
    """Return each cell's normal, from one month's means on (years, ...cells); NaN if it has none.

    The effects of the cells and of the years are fitted in turn. For an amount they multiply.
    """
    is_known = ~np.isnan(table := table.reshape(len(table), -1))
    table, known, w = np.nan_to_num(table), is_known.astype(float), weight.ravel()
    n_years, area = known.sum(axis=0), known @ w
    with np.errstate(all="ignore"):
        cell = of_cell = np.nan_to_num(table.sum(axis=0) / n_years)
        of_year = table @ w / area
        for _ in range(_MOST_ROUNDS):
            expected, last = known @ (w * cell) / area, cell
            year = np.nan_to_num(of_year / expected if is_amount else of_year - expected)
            effect = year @ known / n_years
            cell = np.nan_to_num(of_cell / effect if is_amount else of_cell - effect)
            if np.abs(cell - last).max() <= 1e-9 * np.ptp(cell):
                break
    return np.where(n_years > 0, cell, np.nan).reshape(weight.shape)
