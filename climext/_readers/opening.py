"""From what the user names to one DataArray."""

import os
from dataclasses import replace
from pathlib import Path

import xarray as xr

from climext import _catalog
from climext._errors import InputError, warn
from climext._readers import formats, network, rvector
from climext._readers.missing import mask_missing_codes, warn_of_losses
from climext._readers.parts import Part, Request
from climext._readers.paths import find_paths
from climext._readers.variables import USUAL, needed


def open_dataarray(
    source: str | os.PathLike[str],
    variable: str | None = None,
    *,
    date_format: str | None = None,
    keep_flagged: bool = False,
) -> xr.DataArray:
    """Read one variable from a catalog name, a file, a glob, a folder or a Zarr store.

    NetCDF, tables, and the station files of MeteoSwiss, ECA&D, NOAA, DWD and KNMI are recognised
    by content, the text formats also inside .zip or .gz. The files of one record are joined along
    time, and several stations along ``station``. Missing codes such as -999 become NaN.

    Parameters
    ----------
    source
        A name from the catalog, such as ``"neuchatel"``, or a path. A catalog name is looked for
        under the folder ``CLIMEXT_DATA``, then in the cache, and is then downloaded. It comes
        before a file of the same name: write ``"./neuchatel"`` for that.
    variable
        The variable or column to read. Needed where a file holds several. In a provider's file,
        ``"tmin"``, ``"tmax"``, ``"tmean"`` and ``"precip"`` stand for its own names.
    date_format
        How a text file writes its dates, such as ``"%d/%m/%Y"``. Needed where they are ambiguous.
    keep_flagged
        Keep the values that failed the provider's quality checks, which otherwise become NaN.

    Returns
    -------
    xarray.DataArray
        In memory for a single series and for station files. Grids are backed by dask.

    Raises
    ------
    InputError
        If the source cannot be found or read. The message says what to change.

    Warns
    -----
    DataWarning
        If values became NaN for a missing code or a quality flag, with their count, and if
        station files were left out because they lack the variable.
    """
    _check_arguments(source, variable, date_format)
    request = Request(variable, date_format, keep_flagged)
    if isinstance(source, str) and (entry := _catalog.entries().get(source)):
        data = _open_entry(entry, request)
    else:
        location = os.path.expanduser(source)  # noqa: PTH111 (Path's raises on an unknown user)
        data = _read_paths(find_paths(location), request)
        data = data.assign_attrs(source=Path(location).absolute().name)
    warn_of_losses(data, keep_flagged=keep_flagged)
    return data


def files_of(source: str) -> list[Path]:
    """The files and stores behind a source that has been opened."""
    if entry := _catalog.entries().get(source):
        return list(filter(None, [_catalog.local_file(entry)]))
    return find_paths(os.path.expanduser(source))  # noqa: PTH111


def _check_arguments(source: object, variable: object, date_format: object) -> None:
    if not isinstance(source, str | os.PathLike) or source == "":
        given = "an empty string" if isinstance(source, str) else type(source).__name__
        raise InputError(
            f"source must be one catalog name or path, not {given}. "
            "For several files, give their folder or a pattern such as 'tas_*.nc'."
        )
    if not isinstance(variable, str | None):
        raise InputError(f"variable must be one name, as a string, not {type(variable).__name__}.")
    if date_format is not None and not (isinstance(date_format, str) and "%" in date_format):
        raise InputError(f"date_format must be written like '%d/%m/%Y', not {date_format!r}.")


def _open_entry(entry: _catalog.Entry, request: Request) -> xr.DataArray:
    path = _catalog.local_file(entry) or _catalog.download(
        entry, check=lambda part: _read_entry(entry, part, Request())
    )
    data = _read_entry(entry, path, request).assign_attrs(source=entry.name)
    data.attrs.update(license=entry.license, credit=entry.credit, station=entry.station)
    if data.name == entry.variable:  # these two would be false of the file's other columns
        data.attrs.update(description=entry.description, units=entry.units)
        data.attrs.setdefault("long_name", entry.description.rpartition(", ")[2])
    return data


def _read_entry(entry: _catalog.Entry, path: Path, request: Request) -> xr.DataArray:
    _catalog.verify(entry, path)
    variable = request.variable or entry.variable
    if entry.start is None:
        return _read_paths([path], replace(request, variable=variable))
    with formats.naming(str(path)):
        data = rvector.read(path, variable, entry.start)
    return mask_missing_codes(data.assign_attrs(format="R data", variables=str(data.name)))


def _read_paths(paths: list[Path], request: Request) -> xr.DataArray:
    contents = formats.read(paths, request)
    # Masked first, so that a code does not count as a value that clashes with another file's.
    parts = [replace(part, data=mask_missing_codes(part.data)) for part in contents.parts]
    with formats.naming(parts[0].label):
        parts = _under_one_name(parts, request.variable)
    data = network.combine(parts, contents.stations)
    if lacking := list(contents.lacking):
        warn(
            f"{len(lacking)} of the files lack {request.variable!r} and were left out: "
            f"{'; '.join(lacking[:3])}{'; …' if len(lacking) > 3 else '.'}"
        )
    return data


def _under_one_name(parts: list[Part], variable: str | None) -> list[Part]:
    """Station files may hold a variable each, and each provider has its own name for tmin."""
    names = list(dict.fromkeys(str(part.data.name) for part in parts))
    if len(names) == 1 or not all(part.station for part in parts):
        return parts
    if variable is None:
        raise needed(names, [short for short in USUAL if any(short in p.usual for p in parts)])
    networks = {part.station.network for part in parts if part.station}
    kinds = {(part.station.network, part.data.name) for part in parts if part.station}
    if len(kinds) > len(networks):  # measured and homogenised values are not one record
        return parts
    return [replace(part, data=part.data.rename(variable.lower())) for part in parts]
