"""Open a NetCDF file, Zarr store or GRIB file, and pick one variable from it."""

import functools
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from climext._core.errors import InputError
from climext._core.time.axis import quiet_about_cftime
from climext._io import remote
from climext._io.files import Changed, Snapshot, zarr_root
from climext._io.grids import cf, netcdf
from climext._io.records import COUNTS, ReadOptions, Record, date_dims
from climext._io.variables import choose_variable

_LINKS_TO_METADATA = ("bounds", "climatology", "grid_mapping")
_BOUNDS_ENDINGS = ("_bnds", "_bounds", "_vertices")  # subsetting tools often lose the links


def read(kind: str, path: Path | str, options: ReadOptions) -> Record:
    """Return one variable of a "NetCDF", "Zarr" or "GRIB" source. A string is an address."""
    label = remote.label_of(path)
    snapshot = Snapshot(path) if isinstance(path, Path) else None
    name = path.name if isinstance(path, Path) else remote.name_of(path)
    openers: dict[str, Callable[[Any], xr.Dataset]] = {
        "NetCDF": _open_netcdf,
        "Zarr": _open_zarr,
        "GRIB": functools.partial(_open_grib, variable=options.variable),
    }
    with _unchanged(snapshot), _library_errors(kind, path), openers[kind](path) as raw:
        dataset = _decode(cf.with_plain_calendar(raw))
        data = _select(dataset, options.variable)
        if data.ndim > 1:
            if snapshot and snapshot.path.is_dir():  # the store's other variables may come and go
                snapshot = Snapshot(snapshot.path / str(data.name))
            data = _lazy(data, kind, _Stored(data.variable, label, snapshot))
        data = _finish(cf.as_series(cf.without_invalid(data, options.codes), dataset))
        run = cf.run_of(data, dataset.attrs, name)
    return Record(data.assign_attrs(format=kind), label=label, run=run)


def _unchanged(snapshot: Snapshot | None) -> AbstractContextManager[None]:
    """Return a context that raises if the file changes. An address has no snapshot."""
    return snapshot.unchanged() if snapshot else nullcontext()


def _open_netcdf(path: Path) -> xr.Dataset:
    """Open a NetCDF file without decoding it."""
    raw = netcdf.open_dataset(path, decode_cf=False, cache=False, create_default_indexes=False)
    if netcdf.is_cut_short(path, raw.nbytes):
        raise InputError("this NetCDF file is truncated. Download or write it again.")
    return raw


def _open_zarr(path: Path | str) -> xr.Dataset:
    """Open a Zarr store in a folder, in a zip archive or at an address, without decoding it."""
    import zarr

    from climext._io.grids import stores

    options: dict[str, Any] = {"consolidated": False}
    if isinstance(path, str):  # a web server lists no folders, so it needs consolidated metadata
        store = stores.Address.from_url(*remote.store_at(path), read_only=True)
        options = {"store": store, "consolidated": None}
    elif path.is_file():
        options |= {
            "store": zarr.storage.ZipStore(path, mode="r"),
            "group": zarr_root(path) or None,
        }
    else:
        options["store"] = stores.Folder(path)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # if not consolidated
        raw: xr.Dataset = xr.open_zarr(decode_cf=False, chunks=None, **options)
    for name, variable in raw.variables.items():
        # Zarr 2 has a fill value whether or not anything is missing, and by default it is 0.
        is_zero = np.all(variable.attrs.get("_FillValue") == 0)
        is_default = is_zero and "fill_value" not in variable.encoding
        if is_default and (name in raw.dims or _may_be_zero(variable)):
            del variable.attrs["_FillValue"]
    return raw


def _may_be_zero(stored: xr.Variable) -> bool:
    """Return whether 0 is a plausible value: not if packed with an offset, or in kelvin."""
    if " since " in str(stored.attrs.get("units")) or stored.dtype.kind not in "iuf":
        return True
    sample = stored[tuple(slice(n) for n in stored.encoding.get("chunks", ()))].to_numpy()
    others = sample[np.isfinite(sample) & (sample != 0)]
    is_far_from_zero = len(np.unique(others)) > 10 and others.min() > 0.5 * np.median(others) > 0
    return not (stored.attrs.get("add_offset") or is_far_from_zero)


def _open_grib(path: Path, variable: str | None) -> xr.Dataset:
    """Open one variable of a GRIB file, undecoded. The others may have other times or levels."""
    try:
        import cfgrib
    except (ImportError, RuntimeError):
        raise InputError(
            "this is a GRIB file, which needs cfgrib. Install it with: pip install 'climext[grib]'"
        ) from None
    try:
        stream = cfgrib.FileStream(str(path), errors="raise")
        names = list(dict.fromkeys(message["cfVarName"] for _, message in stream.items()))
        # No index file is left beside the user's data.
        keys = {"cfVarName": choose_variable(names, variable)} if len(names) > 1 else {}
        options = {"indexpath": "", "errors": "raise", "filter_by_keys": keys}
        return xr.open_dataset(path, engine="cfgrib", decode_cf=False, backend_kwargs=options)
    except InputError:
        raise
    except Exception as error:  # ecCodes has errors of its own
        raise ValueError(str(error)) from error


@contextmanager
def _library_errors(kind: str, path: Path | str) -> Iterator[None]:
    """Turn the libraries' errors into an `InputError` of one line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(path, str):
            raise InputError(
                f"no Zarr store can be read at this address ({remote.reason_of(error)}). Check "
                "the address. Over HTTP, a store needs consolidated metadata."
            ) from None
        if not isinstance(error, OSError | RuntimeError | ValueError | KeyError | TypeError):
            raise
        raise InputError(
            f"this {kind} {'store' if kind == 'Zarr' else 'file'} is truncated, damaged or not "
            f"laid out for xarray ({_reason(error)}). Download or write it again."
        ) from error


def _select(dataset: xr.Dataset, variable: str | None) -> xr.DataArray:
    """Return the variable asked for, or the only one with dates, with the file's licence."""
    names = _data_names(dataset)
    listed = {"variables": ", ".join(names)}
    if variable is None:  # a land mask or a height beside the record is not meant
        names = [name for name in names if date_dims(dataset[name])] or names
    data = dataset[choose_variable(names, variable)]
    if data.size == 0:
        raise InputError(f"{data.name!r} holds no values. Download or write the file again.")
    terms = {"license": dataset.attrs["license"]} if "license" in dataset.attrs else {}
    data = data.assign_attrs(terms | data.attrs | listed)
    # A series that was read and saved holds the counts of that reading.
    data.attrs = {key: value for key, value in data.attrs.items() if key not in COUNTS}
    return data


def _decode(raw: xr.Dataset) -> xr.Dataset:
    """Decode the dates, scale factors and fill values."""
    with quiet_about_cftime():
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
    """Return the names of the numeric variables, without those that describe the grid."""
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
        and not cf.is_index(array)
        and not str(name).endswith(_BOUNDS_ENDINGS)
    ]


class _Stored:
    """The array that dask reads from. Reads come long after opening, so errors name the file."""

    def __init__(self, variable: xr.Variable, label: str, snapshot: Snapshot | None) -> None:
        self.variable = variable
        self.label, self.snapshot = label, snapshot  # an address has no snapshot
        self.shape, self.dtype, self.ndim = variable.shape, variable.dtype, variable.ndim

    def __getitem__(self, key: Any) -> Any:
        try:
            with _unchanged(self.snapshot):
                return self.variable[key].to_numpy()
        except (MemoryError, Changed):
            raise
        except Exception as error:  # each codec has errors of its own
            reason = _reason(error) if self.snapshot else remote.reason_of(error)
            remedy = (
                "Download or write it again" if self.snapshot else "Check the server and the store"
            )
            raise InputError(
                f"{self.label}: its values cannot be read ({reason}). {remedy}, and repeat the "
                "command. The work on the other files is kept."
            ) from None


def _lazy(data: xr.DataArray, kind: str, stored: _Stored) -> xr.DataArray:
    """Return the variable backed by dask, in chunks that suit its layout on disk."""
    import dask.array

    if kind == "Zarr":
        chunks = data.encoding["chunks"]
    else:  # multiples of the chunks on disk, which are often single days: far too many tasks
        on_disk = data.encoding.get("chunksizes") or (1, *data.shape[1:])  # none if contiguous
        chunks = dask.array.core.normalize_chunks(
            "auto", data.shape, dtype=data.dtype, previous_chunks=on_disk
        )
    meta = np.empty((0,) * data.ndim, data.dtype)
    return data.copy(data=dask.array.from_array(stored, chunks, name=False, fancy=False, meta=meta))


def _reason(error: Exception) -> str:
    """Return a library's error as one short line."""
    return getattr(error, "strerror", None) or " ".join(str(error).split())[:120]


def _finish(data: xr.DataArray) -> xr.DataArray:
    """Drop the encoding, and load a single series whole, or else the coordinates of a grid."""
    # One file's packing would clip the values of another, or of a result, when they are saved.
    data = _merge_expver(data).drop_encoding()
    if data.ndim <= 1:
        return data.compute()
    unread = [name for name in data.coords if name not in data.xindexes]
    return data.assign_coords({n: data[n].variable.compute() for n in unread}) if unread else data


def _merge_expver(data: xr.DataArray) -> xr.DataArray:
    """Merge ERA5's final data (expver 1) with its preliminary data (5), preferring the final."""
    if "expver" not in data.dims:
        return data.drop_vars("expver", errors="ignore")
    order = data["expver"].to_numpy().astype(int).argsort()
    slices = [data.isel(expver=index, drop=True) for index in order]
    return functools.reduce(xr.DataArray.fillna, slices)
