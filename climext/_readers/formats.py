"""Tell formats apart by content, and hand each file to its reader."""

from pathlib import Path

import xarray as xr

from climext._errors import InputError
from climext._readers import gridded
from climext._readers.providers import PROVIDERS, Provider
from climext._readers.text import decode, excerpt

NAMES = ", ".join(["NetCDF", "Zarr", *(provider.NAME for provider in PROVIDERS)])

_HEAD_BYTES = 65536
_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
_R_SUFFIXES = (".rda", ".rdata")
_UNREAD_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"GRIB": "a GRIB file. Convert it to NetCDF, for instance with `cdo -f nc copy`",
}


def read(path: Path, variable: str | None) -> xr.DataArray:
    """One variable of one file or store. Readers say what is wrong; the file is named here."""
    try:
        return _read(path, variable)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"{path}: cannot be opened: {error.strerror}.") from error


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


def is_gridded(path: Path) -> bool:
    return is_zarr(path) or (path.is_file() and _head(path).startswith(_NETCDF_SIGNATURES))


def is_station_file(path: Path) -> bool:
    return path.is_file() and _provider(decode(_head(path))) is not None


def _read(path: Path, variable: str | None) -> xr.DataArray:
    if is_zarr(path):
        return gridded.read_zarr(path, variable)
    head = _head(path)
    if head.startswith(_NETCDF_SIGNATURES):
        return gridded.read_netcdf(path, variable)
    if path.suffix.lower() in _R_SUFFIXES:  # compressed in any of three ways, so told by name
        raise InputError(
            "an R data file is read only through its name in the catalog, such as 'maiquetia'. "
            "Read others with rdata.read_rda, and add their dates."
        )
    for signature, advice in _UNREAD_SIGNATURES.items():
        if head.startswith(signature):
            raise InputError(f"this is {advice}.")
    # Judged on the head alone, so that a huge file of another kind is refused at once.
    if provider := _provider(decode(head)):
        return provider.read(decode(path.read_bytes()), variable)
    raise InputError(_why_unread(head))


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _provider(head: str) -> Provider | None:
    if "\0" in head:  # binary, whatever text it holds
        return None
    return next((provider for provider in PROVIDERS if provider.recognises(head)), None)


def _why_unread(head: bytes) -> str:
    text = decode(head).strip()
    if not text:
        return "the file is empty. Download or export it again."
    if "\0" in text or not "".join(text[:200].split()).isprintable():
        return f"this is binary data of an unknown kind. climext reads {NAMES}."
    if text.lower().startswith(("<!doctype html", "<html", "<?xml")):
        return "this is a web page, not data. Download the data file itself."
    return (
        f"unknown format, starting with {excerpt(text.splitlines()[0])}. climext reads {NAMES}. "
        "Read other tables with pandas and use the column's .to_xarray()."
    )
