"""NetCDF files and Zarr stores."""

import functools
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from climext._errors import InputError
from climext._readers.records import date_dims
from climext._readers.variables import choose_variable

_LINKS_TO_METADATA = ("bounds", "climatology", "grid_mapping")
_BOUNDS_ENDINGS = ("_bnds", "_bounds", "_vertices")  # subsetting tools often lose the links


def read_netcdf(path: Path, variable: str | None) -> xr.DataArray:
    with (
        _reading("NetCDF file"),
        xr.open_dataset(path, engine="netcdf4", decode_cf=False, cache=False) as raw,
    ):
        _check_not_truncated(raw, path)
        data = _select(raw, variable)
        return _finish(data.chunk(_grown_chunks(data)) if data.ndim > 1 else data)


def read_zarr(path: Path, variable: str | None) -> xr.DataArray:
    with (
        _reading("Zarr store"),
        xr.open_zarr(path, decode_cf=False, consolidated=False) as raw,
    ):
        return _finish(_select(raw, variable))


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """Give the libraries' errors one line."""
    try:
        yield
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, TypeError) as error:
        reason = getattr(error, "strerror", None) or " ".join(str(error).split())[:120]
        raise InputError(
            f"this {kind} is truncated, damaged or not laid out for xarray ({reason}). "
            "Download or write it again."
        ) from error


def _check_not_truncated(raw: xr.Dataset, path: Path) -> None:
    """The library reads zeros past the end of a classic file, without complaint."""
    with path.open("rb") as file:
        is_classic = file.read(3) == b"CDF"
    size = path.stat().st_size
    if is_classic and size < raw.nbytes:
        raise InputError(
            f"this NetCDF file is truncated: it has {size} bytes, and its data need {raw.nbytes}. "
            "Download or write it again."
        )


def _select(raw: xr.Dataset, variable: str | None) -> xr.DataArray:
    dataset = _decode(raw)
    names = _data_names(dataset)
    listed = {"variables": ", ".join(names)}
    if variable is None:  # a land mask or a height beside the record is not meant
        names = [name for name in names if date_dims(dataset[name])] or names
    data = dataset[choose_variable(names, variable)]
    if data.size == 0:
        raise InputError(f"{data.name!r} holds no values. Download or write the file again.")
    terms = {"license": dataset.attrs["license"]} if "license" in dataset.attrs else {}
    return data.assign_attrs(terms | data.attrs | listed)


def _decode(raw: xr.Dataset) -> xr.Dataset:
    with warnings.catch_warnings():
        # Falling back to cftime is what we want for dates that datetime64 cannot hold.
        warnings.filterwarnings("ignore", "Unable to decode time axis", xr.SerializationWarning)
        try:
            # Values in "days", such as a count of frost days, must stay numbers.
            return xr.decode_cf(raw, decode_timedelta=False)
        except (ValueError, OverflowError) as error:
            units = [array.attrs.get("units") for array in raw.variables.values()]
            stated = ", ".join(sorted({repr(unit) for unit in units if " since " in str(unit)}))
            raise InputError(
                f"its dates cannot be decoded from the units {stated}. "
                "Give time a CF calendar and units such as 'days since 1950-01-01'."
            ) from error


def _data_names(dataset: xr.Dataset) -> list[str]:
    """The numeric variables, without those that describe the grid."""
    linked = {
        str(array.attrs.get(link))
        for array in dataset.variables.values()
        for link in _LINKS_TO_METADATA
    }
    return [
        str(name)
        for name, array in dataset.data_vars.items()
        if array.ndim > 0
        and array.dtype.kind in "iuf"
        and name not in linked
        and not str(name).endswith(_BOUNDS_ENDINGS)
    ]


def _grown_chunks(data: xr.DataArray) -> dict[Hashable, tuple[int, ...]]:
    """Multiples of the chunks on disk. Those are often single days: far too many tasks."""
    from dask.array.core import normalize_chunks

    on_disk = data.encoding.get("chunksizes") or (1, *data.shape[1:])  # none if contiguous
    chunks = normalize_chunks("auto", data.shape, dtype=data.dtype, previous_chunks=on_disk)
    return dict(zip(data.dims, chunks, strict=True))


def _finish(data: xr.DataArray) -> xr.DataArray:
    # One file's packing would clip the values of another, or of a result, when they are saved.
    data = _merge_expver(data).drop_encoding()
    if data.ndim <= 1:
        return data.compute()
    return data.assign_coords({name: data[name].variable.compute() for name in data.coords})


def _merge_expver(data: xr.DataArray) -> xr.DataArray:
    """ERA5 keeps final data (1) and preliminary data (5) apart, each missing where the other is."""
    if "expver" not in data.dims:
        return data.drop_vars("expver", errors="ignore")
    order = data["expver"].to_numpy().astype(int).argsort()
    slices = [data.isel(expver=index, drop=True) for index in order]
    return functools.reduce(xr.DataArray.fillna, slices)
