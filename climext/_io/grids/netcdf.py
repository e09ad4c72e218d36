"""NetCDF files, opened so that the library cannot crash the process.

It is not thread-safe, and xarray locks only some of its calls. And HDF5 shares one record among all
handles on a file: a variable of strings points there to the handle that last read it, so once that
handle is closed, the next opening follows a dangling pointer. Therefore a file is open only while
`LOCK` is held, and strings are read through a handle that shares nothing.

So nothing stops `to_netcdf` from overwriting the file of a lazy array. An idle handle would, but it
brings the crash back, and serves old attributes once the file is copied over. A file lock would
not: HDF5 empties the file before it looks at the lock.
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

from climext._io.files import Mark

_FEW = 10_000  # strings, which are read at once

LOCK = threading.Lock()
if sys.platform != "win32":  # a fork waits its turn, or the child would inherit the lock held
    os.register_at_fork(
        before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=LOCK.release
    )


def open_dataset(path: Path, **options: Any) -> xr.Dataset:
    """Open a file lazily, as `xarray.open_dataset` does, but keep no handle on it."""
    return xr.open_dataset(_File(path), **options)


class _File(AbstractDataStore):
    def __init__(self, path: Path) -> None:
        mark = Mark(path)
        with LOCK, NetCDF4DataStore.open(mark.path) as store:
            self.variables, self.attrs = map(dict, store.load())
            for name, variable in self.variables.items():
                if variable.dtype.kind == "O" and (
                    variable.size <= _FEW or variable.dims == (name,)
                ):
                    variable.data = _strings(mark.path, name, ...)
                elif variable.dtype.kind == "O":
                    variable.encoding["dtype"] = variable.dtype  # `str` makes xarray read them all
                    strings = _Array(variable, partial(_strings, mark.path, name), mark)
                    variable.data = indexing.LazilyIndexedArray(strings)
                elif variable.dims == (name,):  # always needed, and the file is open now
                    variable.load()
                else:
                    array = _Array(
                        variable, partial(_numbers, store, variable.copy(deep=False)), mark
                    )
                    variable.data = indexing.LazilyIndexedArray(array)

    def get_variables(self) -> dict[str, xr.Variable]:
        return self.variables

    def get_attrs(self) -> dict[str, Any]:
        return self.attrs


def _strings(path: Path, name: str, key: Any) -> Any:
    """Read from a memory map, which HDF5 takes for another file than the one a user has open."""
    with (
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped,
        memoryview(mapped) as content,
        NetCDF4DataStore.open(content) as store,
    ):
        return store.get_variables()[name][key].to_numpy()


def _numbers(store: NetCDF4DataStore, variable: xr.Variable, key: Any) -> Any:
    with store:
        return variable[key].to_numpy()


class _Array(BackendArray):
    """A variable whose file is opened for each read, and closed after it."""

    def __init__(self, variable: xr.Variable, read: Callable[[Any], Any], mark: Mark) -> None:
        self.read, self.mark = read, mark
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        with self.mark.unchanged(), LOCK:
            return self.read(key)
