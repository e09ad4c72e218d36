"""Find the files of a catalog name, path, folder, pattern or address, and read them as one."""

import difflib
import glob
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from climext._core import inputs
from climext._core.docstrings import documented
from climext._core.errors import InputError, InPython, Option, listed, warn
from climext._io import catalog, formats, outputs, providers, remote
from climext._io.grids import netcdf
from climext._io.joining import members, stations
from climext._io.missing import (
    check_dry_days,
    mask_missing_codes,
    scaled_withheld,
    warn_if_masked,
)
from climext._io.records import UNNAMED, ReadOptions, Record
from climext._io.runs import Run
from climext._io.variables import SHORT_NAMES, needed

Source = str | os.PathLike[str]
Marks = float | str | Sequence[float | str]

OPTIONS = """
variable : str
    The variable or column to read, where a file holds several. In a provider's file, ``"tmin"``,
    ``"tmax"``, ``"tmean"`` and ``"precip"`` stand for its own names. In a table it may be a label
    that runs down a column, ``"column_3"``, ``"monthly"`` or ``"stations"``.
date_format : str
    How a text file writes its dates, such as ``"%d/%m/%Y"``. Needed where they are ambiguous.
header : int or False
    The line of a table that names its columns, counted from 1. False if there is none.
missing : float, str or list of them
    Further codes or marks for a missing value, as the file holds them.
zero : float, str or list of them
    Codes or marks that stand for 0, such as ``"."`` for a dry day.
encoding : str
    The encoding of a text file, such as ``"cp1250"``. UTF-8, Windows-1252, and UTF-16 with a
    byte-order mark are read without it.
sheet : str
    The name of a workbook's sheet.
units : str
    The units of the values, after any `scale`. Nothing is converted.
scale : float
    Multiply the values by this, such as 0.1 for a table in tenths.
"""


@documented(OPTIONS)
def open_dataarray(
    source: Source | Sequence[Source],
    variable: str | None = None,
    *,
    date_format: str | None = None,
    keep_flagged: bool | None = None,
    header: int | Literal[False] | None = None,
    missing: Marks = (),
    zero: Marks = (),
    encoding: str | None = None,
    sheet: str | None = None,
    units: str | None = None,
    scale: float | None = None,
    absent: Literal["missing", "zero"] | None = None,
) -> xr.DataArray:
    """Read one variable from a catalog name, a file, a glob, a folder, a Zarr store or a URL.

    NetCDF, GRIB, tables, and the station files of MeteoSwiss, ECA&D, NOAA, DWD and KNMI are
    recognised by content, the text formats also inside .zip or .gz. The files of one record are
    joined along time, stations along ``station``, and an ensemble along ``member``. Missing codes
    such as -999 become NaN. Where a file has two readings, the error names an option.

    Parameters
    ----------
    source : str, path or list of them
        A name from the catalog, such as ``"neuchatel"``, or a path. A catalog name is looked for
        under the folder ``CLIMEXT_DATA``, then in the cache, and is then downloaded. It comes
        before a file of the same name: write ``"./neuchatel"`` for that. Several series make a
        network, on ``station``.
    keep_flagged : bool
        Keep the values that failed the provider's quality checks, and any rain totals of several
        days. By default they become NaN, and a fit asks for True or False if one would be a peak.
        True also keeps far nines, and turns off the fits' search for values that cannot be weather.
    absent : {"missing", "zero"}
        What a day without a row is. ``"zero"`` is for tables of rain that list only the wet days.
        By default it is missing, and a record that looks like such a table is refused.

    Returns
    -------
    xarray.DataArray
        In memory for a single series and for station files. Grids are backed by dask: call
        ``compute`` before you write one over its file, or the data are lost.

    Raises
    ------
    InputError
        If the source cannot be found or read. The message says what to change.

    Warns
    -----
    DataWarning
        If values became NaN for a missing code or a quality flag, with their count, and if
        station files were left out because they lack the variable.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import climext
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "garden.csv")
    ...     _ = path.write_text("date;rain (mm)\\n30.12.1999;1,5\\n31.12.1999;0\\n")
    ...     rain = climext.open_dataarray(path)
    >>> rain.values, rain.units
    (array([1.5, 0. ]), 'mm')
    """
    inputs.one_of("absent", absent, ("missing", "zero", None))
    options = read_options(
        variable, date_format, header, missing, zero, encoding, sheet, units, scale
    )
    options = replace(options, keep_flagged=keep_flagged, absent=absent)
    sources = as_sources(source)
    data = _open_several(sources, options) if len(sources) > 1 else open_one(sources[0], options)
    warn_if_masked(data, keep_flagged=keep_flagged)
    data = with_units(data, units, scale)
    data.attrs |= {"keep_flagged": "yes"} if keep_flagged else {}
    data.attrs |= {"absent": absent} if absent else {}
    check_dry_days(data)
    return data


def read_options(
    variable: Any,
    date_format: Any,
    header: Any,
    missing: Any,
    zero: Any,
    encoding: str | None,
    sheet: str | None,
    units: str | None,
    scale: Any,
) -> ReadOptions:
    """Check the options that series and covariates share."""
    if not isinstance(variable, str | None):
        raise InputError(f"variable must be one name, as a string, not {type(variable).__name__}.")
    if date_format is not None and not (isinstance(date_format, str) and "%" in date_format):
        raise InputError(Option("date_format", date_format) + " must be written like '%d/%m/%Y'.")
    if scale is not None and not (isinstance(scale, Real) and 0 < abs(float(scale)) < math.inf):
        raise InputError(Option("scale", scale) + " must be a finite number other than 0.")
    is_line = isinstance(header, Integral) and header is not True and int(header) > 0
    if not (is_line or header is None or header is False):
        raise InputError(
            Option("header", header) + " must be a line's number, counted from 1, or "
            + InPython("False", "none") + " where there is no header."
        )  # fmt: skip
    try:
        b"a".decode(encoding or "ascii", "replace")
    except (LookupError, TypeError):
        advice = " is unknown. Try 'utf-8' or 'cp1252'."
        raise InputError(Option("encoding", encoding) + advice) from None
    return ReadOptions(
        variable=variable,
        date_format=date_format,
        header=None if header is None else int(header),
        missing=_as_marks(missing),
        zero=_as_marks(zero),
        encoding=encoding,
        sheet=sheet,
        states_scale=units is not None or scale is not None,
    )


def _as_marks(given: Marks | None) -> tuple[str, ...]:
    """Return one mark or code, or a list of them, as text."""
    return () if given is None else tuple(map(str, np.ravel(np.array(given, object))))


def as_sources(source: Any) -> list[Source]:
    """Return a list of names or paths, with the home folder in place of a leading ~."""
    sources = list(source) if isinstance(source, list | tuple) and source else [source]
    for item in sources:
        if not isinstance(item, str | os.PathLike) or item == "":
            given = "an empty string" if isinstance(item, str) else type(item).__name__
            raise InputError(
                f"source must be a catalog name or path, or a list of them, not {given}. "
                "For several files, give their folder or a pattern such as 'tas_*.nc'."
            )
    # Path.expanduser raises on an unknown user.
    return [os.path.expanduser(at) if str(at).startswith("~") else at for at in sources]  # noqa: PTH111


def with_units(data: xr.DataArray, units: str | None, scale: float | None) -> xr.DataArray:
    """Apply the user's `scale` and `units`."""
    data.attrs.pop(UNNAMED, None)
    if scale is not None and scale != 1:  # the file's units would now be false
        data = data.copy(data=data.data * float(scale))  # integers could overflow
        data.attrs.pop("units", None)
        data.attrs |= scaled_withheld(data, scale)
    return data if units is None else data.assign_attrs(units=str(units))


def open_one(source: Source, options: ReadOptions) -> xr.DataArray:
    """Open one catalog name, address, path, folder or pattern."""
    if isinstance(source, str) and (entry := catalog.records().get(source)):
        return _open_named(entry, options)
    if isinstance(source, str) and remote.is_address(source):
        data = read_paths([source if remote.is_zarr(source) else remote.fetch(source)], options)
        return data.assign_attrs(source=remote.name_of(source))
    data = read_paths(find_paths(os.fspath(source)), options)
    return data.assign_attrs(source=Path(source).absolute().name)


def _open_several(sources: list[Source], options: ReadOptions) -> xr.DataArray:
    """Open a network of series, or the files of one record or ensemble that a shell has listed."""
    names = catalog.records()
    paths = [Path(item) for item in sources if item not in names and os.path.exists(item)]  # noqa: PTH110
    if len(paths) == len(sources):
        is_modelled = all(Run.of(path.name).model for path in paths)
        if (
            is_modelled
            or all(map(formats.is_station_file, paths))
            or not stations.is_series(open_one(paths[0], options))
        ):
            return open_joined(sources, options)
    data = stations.network([open_one(source, options) for source in sources])
    return data.rename(options.variable or data.name).assign_attrs(source=_name_of(sources))


def open_joined(sources: list[Source], options: ReadOptions) -> xr.DataArray:
    """Open the files of several sources as if one pattern had matched them."""
    paths = [path for source in sources for path in find_paths(os.fspath(source))]
    return read_paths(paths, options).assign_attrs(source=_name_of(sources))


def _name_of(sources: list[Source]) -> str:
    """Name several sources, without the folders or an address's secrets."""
    return listed([Path(remote.label_of(source)).name for source in sources], 3)


def files_of(source: str, may_fetch: bool = True) -> list[Path]:
    """Return the local files and stores of a source. An address has one only if `may_fetch`."""
    if entry := catalog.records().get(source):
        return list(filter(None, [catalog.local_file(entry)]))
    if remote.is_address(source) and (not may_fetch or remote.is_zarr(source)):
        return []
    return find_paths(os.path.expanduser(source))  # noqa: PTH111


def _open_named(entry: catalog.NamedRecord, options: ReadOptions) -> xr.DataArray:
    """Open a record of the catalog, downloading it if need be, and add its description."""
    if entry.is_covariate:
        how = InPython("Read it with open_covariate.", "Give it as --covariate.")
        raise InputError(f"{entry.name!r} is a covariate, not a daily record. " + how)
    path = catalog.local_file(entry) or catalog.download(
        entry, check=lambda part: _read_named(entry, part, ReadOptions())
    )
    data = _read_named(entry, path, options).assign_attrs(source=entry.name)
    data.attrs.update(license=entry.license, credit=entry.credit, station=entry.station)
    if data.name == entry.variable:  # it would be false of the file's other columns
        data.attrs.update(description=entry.description)
        data.attrs.setdefault("long_name", entry.description.rpartition(", ")[2])
    return data


def _read_named(entry: catalog.NamedRecord, path: Path, options: ReadOptions) -> xr.DataArray:
    """Read a catalog entry's file, and check its checksum and its units."""
    catalog.verify(entry, path)
    variable = options.variable or entry.variable
    if entry.start is None:
        data = read_paths([path], replace(options, variable=variable))
        if data.name == entry.variable and (units := data.attrs.get("units")) != entry.units:
            raise InputError(
                f"{path} gives {entry.variable} in {units or 'unknown units'}, but "
                f"{entry.name!r} is in {entry.units}. Replace it with {entry.url}, or open it by "
                "its path and give " + Option("units") + "."
            )
        return data
    with formats.naming(str(path)):
        data = catalog.read_r_vector(path, variable, entry.start)
    data.attrs.update(format="R data", variables=str(data.name), units=entry.units)
    return mask_missing_codes(data)


def read_paths(paths: Sequence[Path | str], options: ReadOptions) -> xr.DataArray:
    """Read one variable from each file, and combine them into one array."""
    contents = formats.read(paths, options)
    # Masked first, so that a code does not count as a value that clashes with another file's.
    mask = partial(mask_missing_codes, with_nines=not options.keep_flagged)
    records = [replace(record, data=mask(record.data)) for record in contents.records]
    with formats.naming(records[0].label):
        records = _under_one_name(records, options.variable)
    data = stations.combine(records, contents.stations, fill_with_zero=options.absent == "zero")
    if len(records) > 1 and "member" in data.dims and not options.is_covariate:
        members.warn_if_identical(data)
    if lacking := list(contents.lacking):
        warn(
            f"{len(lacking)} of the files lack {options.variable!r} and were left out: "
            f"{listed(lacking, 3)}."
        )
    return data


def _under_one_name(records: list[Record], variable: str | None) -> list[Record]:
    """Rename the records to the short name asked for, if providers name it differently."""
    names = list(dict.fromkeys(str(record.data.name) for record in records))
    if len(names) == 1 or not all(record.station for record in records):
        return records
    if variable is None:
        raise needed(
            names, [short for short in SHORT_NAMES if any(short in r.short_names for r in records)]
        )
    networks = {record.station.network for record in records if record.station}
    kinds = {(record.station.network, record.data.name) for record in records if record.station}
    if len(kinds) > len(networks):  # measured and homogenised values are not one record
        return records
    return [replace(record, data=record.data.rename(variable.lower())) for record in records]


def find_paths(location: str) -> list[Path]:
    """Return the files and Zarr stores at a path, folder, pattern or address: at least one."""
    if remote.is_address(location):
        return [remote.fetch(location)]
    path, label = Path(location), remote.label_of(location)
    try:
        if path.is_dir() and not formats.is_zarr(path):
            return _data_in_folder(path)
        if path.exists():  # before patterns, since a real name may hold brackets
            return [path]
    except OSError as error:
        raise InputError(f"Cannot open {label!r}: {error.strerror}.") from None
    is_pattern = any(sign in location for sign in "*?[")
    if is_pattern and (paths := _matches(location)):
        return paths
    if label != location:
        raise InputError(
            f"The address of {label} must start like 'https://'"
            + InPython(", and be a string, not a Path")
            + "."
        )
    if is_pattern:
        raise InputError(f"No file matches {location!r}. Check the folder and the pattern.")
    raise InputError(_not_found(location))


def _data_in_folder(folder: Path) -> list[Path]:
    """Return the folder's grids, or else its station files, or else its tables."""
    paths = sorted(path for path in folder.iterdir() if not _is_ignored(path))
    for recognises in (formats.grid_format, formats.is_station_file, _is_table):
        if known := {path for path in paths if recognises(path)}:
            # A damaged file among its like must raise: left out, it would be a silent hole.
            suffixes = {path.suffix for path in known} - {""}
            return [path for path in paths if path in known or path.suffix in suffixes]
    raise InputError(
        f"The folder {str(folder)!r} holds no file that climext reads ({formats.NAMES}). "
        f"To search its subfolders, give a pattern such as {str(folder / '**' / '*.nc')!r}."
    )


def _is_table(path: Path) -> bool:
    """Return whether a file is named like a table, and not like a provider's metadata."""
    is_named_so = path.suffix.lower() in formats.TABLE_SUFFIXES
    return is_named_so and path.is_file() and not providers.SIDE_FILE.fullmatch(path.name)


def _matches(pattern: str) -> list[Path]:
    """Return the files and Zarr stores that match a pattern, sorted."""
    found = {Path(match) for match in glob.glob(pattern, recursive=True)}  # noqa: PTH207
    paths = sorted(path for path in found if not path.is_dir() or formats.is_zarr(path))
    return [path for path in paths if not _is_ignored(path)]


def _is_ignored(path: Path) -> bool:
    """Return whether a file is hidden, or was written by a command beside its input."""
    if path.name.startswith((".", "~$")):  # Excel's mark of an open file
        return True
    if not path.with_name(outputs.REPORT).exists():
        return False
    with netcdf.LOCK:  # it looks into results.nc
        return outputs.is_ours(path)


def _not_found(location: str) -> str:
    """Return the message for a source that does not exist, with any similar catalog name."""
    names = list(catalog.records())
    near = difflib.get_close_matches(location.lower(), names)
    advice = (
        f"Did you mean {' or '.join(map(repr, near))}?"
        if near
        else f"Check the path, or use one of: {', '.join(names)}."
    )
    return f"{location!r} is neither a file nor a name in the catalog. {advice}"
