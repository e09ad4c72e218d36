"""From what the user names to one DataArray."""

import os
from pathlib import Path

import xarray as xr

from climext import _catalog
from climext._errors import InputError
from climext._readers import formats, rvector
from climext._readers.joining import join_along_time
from climext._readers.missing import mask_missing_codes
from climext._readers.paths import find_paths


def open_dataarray(source: str | os.PathLike[str], variable: str | None = None) -> xr.DataArray:
    """Read one variable from a catalog name, a file, a glob, a folder or a Zarr store.

    NetCDF and MeteoSwiss's station files are recognised by content. Several files are joined
    along time, in time order. Missing codes such as -999 become NaN.

    Parameters
    ----------
    source
        A name from the catalog, such as ``"neuchatel"``, or a path. A catalog name is looked for
        under the folder ``CLIMEXT_DATA``, then in the cache, and is then downloaded. It comes
        before a file of the same name: write ``"./neuchatel"`` for that.
    variable
        The variable or column to read. Needed where a file holds several.

    Returns
    -------
    xarray.DataArray
        In memory for a single series, and backed by dask if it has more dimensions.

    Raises
    ------
    InputError
        If the source cannot be found or read. The message says what to change.

    Warns
    -----
    DataWarning
        If a series held codes for missing values, with their count.
    """
    _check_arguments(source, variable)
    if isinstance(source, str) and (entry := _catalog.entries().get(source)):
        return _open_entry(entry, variable)
    location = os.path.expanduser(source)  # noqa: PTH111 (Path's raises on an unknown user)
    return _open_paths(find_paths(location), variable, Path(location).absolute().name)


def files_of(source: str) -> list[Path]:
    """The files and stores behind a source that has been opened."""
    if entry := _catalog.entries().get(source):
        return list(filter(None, [_catalog.local_file(entry)]))
    return find_paths(os.path.expanduser(source))  # noqa: PTH111


def _check_arguments(source: object, variable: object) -> None:
    if not isinstance(source, str | os.PathLike) or source == "":
        given = "an empty string" if isinstance(source, str) else type(source).__name__
        raise InputError(
            f"source must be one catalog name or path, not {given}. "
            "For several files, give their folder or a pattern such as 'tas_*.nc'."
        )
    if not isinstance(variable, str | None):
        raise InputError(f"variable must be one name, as a string, not {type(variable).__name__}.")


def _open_entry(entry: _catalog.Entry, variable: str | None) -> xr.DataArray:
    path = _catalog.local_file(entry) or _catalog.download(
        entry, check=lambda part: _read_entry(entry, part, entry.variable)
    )
    data = _read_entry(entry, path, variable or entry.variable)
    data = mask_missing_codes(data.assign_attrs(source=entry.name))
    data.attrs.update(license=entry.license, credit=entry.credit, station=entry.station)
    if data.name == entry.variable:  # these two would be false of the file's other columns
        data.attrs.update(description=entry.description, units=entry.units)
    return data


def _read_entry(entry: _catalog.Entry, path: Path, variable: str) -> xr.DataArray:
    _catalog.verify(entry, path)
    if entry.start is None:
        return formats.read(path, variable)
    try:
        return rvector.read(path, variable, entry.start)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _open_paths(paths: list[Path], variable: str | None, source: str) -> xr.DataArray:
    data = join_along_time({path: formats.read(path, variable) for path in paths})
    return mask_missing_codes(data.assign_attrs(source=source))
