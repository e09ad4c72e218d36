"""Open NetCDF files lazily, in a way that cannot crash the process.

The NetCDF library is not thread-safe, and xarray locks only some of its calls. Also, all handles on
a file share one record in HDF5, where a variable of strings points to the handle that last read it.
Once that handle is closed, the next opening follows a dangling pointer. Therefore a file is open
only while `LOCK` is held, and strings are read through a handle that shares nothing.

The price is that nothing stops `to_netcdf` from overwriting the file of a lazy array. An idle
handle would, but it brings the crash back, and serves old attributes once the file is copied over.
A file lock would not help, since HDF5 empties the file before it looks at the lock.

The lazy arrays use `xarray.core.indexing` as xarray's guide "How to add a new backend" prescribes.
"""

import mmap
import os
import sys
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends import AbstractDataStore, BackendArray, NetCDF4DataStore
from xarray.core import indexing

from climext._io.files import Snapshot

_MOST_STRINGS_LOADED = 10_000  # a variable with more is read lazily

LOCK = threading.Lock()
if sys.platform != "win32":  # a fork waits its turn, or the child would inherit the lock held
    os.register_at_fork(
        before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=LOCK.release
    )


def open_dataset(path: Path, **options: Any) -> xr.Dataset:
    """Open a file lazily, as `xarray.open_dataset` does, but keep no handle on it."""
    return xr.open_dataset(_File(path), **options)


def is_cut_short(path: Path, n_bytes: int) -> bool:
    """Tell whether a classic file, whose values need `n_bytes`, ends too early.

    The library would read zeros past its end. SciPy raises, and so does the library in memory.
    """
    with path.open("rb") as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if content[:3] != b"CDF" or n_bytes > len(content):
        return content[:3] == b"CDF"
    import netCDF4
    from scipy.io import netcdf_file

    try:
        if content[3] < 5:  # SciPy lacks the latest of the classic formats
            netcdf_file(path, mmap=True).close()
            return False
        # The header is read in blocks, which may reach past a small file. Padding must not show.
        pads = [b"\0", b"\1"] if len(content) < 2**24 else []
        copies: list[Any] = [content[:] + pad * 2**16 for pad in pads]
        ends = []
        for memory in copies or [memoryview(content)]:
            with LOCK, netCDF4.Dataset("copy.nc", memory=memory) as dataset:
                dataset.set_auto_maskandscale(False)
                filled = [at for at in dataset.variables.values() if at.size]
                ends.append([at[(-1,) * at.ndim].tobytes() for at in filled])
    except (ValueError, TypeError, RuntimeError):
        return True
    return ends[0] != ends[-1]


class _File(AbstractDataStore):
    """A file's variables and attributes, which stay usable after it is closed."""

    def __init__(self, path: Path) -> None:
        snapshot = Snapshot(path)
        with LOCK, NetCDF4DataStore.open(snapshot.path) as store:
            self.variables, self.attrs = map(dict, store.load())
            for name, variable in self.variables.items():
                is_text, is_index = variable.dtype.kind == "O", variable.dims == (name,)
                if is_text and (is_index or variable.size <= _MOST_STRINGS_LOADED):
                    variable.data = _strings(snapshot.path, name, ...)
                elif is_index:  # always needed, and the file is open now
                    variable.load()
                else:
                    if is_text:
                        variable.encoding["dtype"] = variable.dtype  # with `str`, xarray loads all
                        read = partial(_strings, snapshot.path, name)
                    else:
                        read = partial(_numbers, store, variable.copy(deep=False))
                    variable.data = indexing.LazilyIndexedArray(_Array(variable, read, snapshot))

    def get_variables(self) -> dict[str, xr.Variable]:
        return self.variables

    def get_attrs(self) -> dict[str, Any]:
        return self.attrs


def _strings(path: Path, name: str, key: Any) -> Any:
    """Read strings from a memory map, which HDF5 does not link to other handles on the file."""
    with (
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped,
        memoryview(mapped) as content,
        NetCDF4DataStore.open(content) as store,
    ):
        return store.get_variables()[name][key].to_numpy()


def _numbers(store: NetCDF4DataStore, variable: xr.Variable, key: Any) -> Any:
    """Read numbers, for which the store reopens its file, and close it again."""
    with store:
        return variable[key].to_numpy()


class _Array(BackendArray):
    """A variable whose file is opened for each read, and closed after it."""

    def __init__(
        self, variable: xr.Variable, read: Callable[[Any], Any], snapshot: Snapshot
    ) -> None:
        self.read, self.snapshot = read, snapshot
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        with self.snapshot.unchanged(), LOCK:
            return self.read(key)
