"""Read the compressed variables of NetCDF-4 files in half the time that their library takes.

pyfive finds the chunks, and libdeflate unpacks them, with no lock to keep threads waiting. Whatever
is unusual or damaged is left to the NetCDF library, to read or to refuse.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.core import indexing

from climext._io.files import state_of

_DEFLATE, _SHUFFLE = 1, 2  # HDF5's numbers for its filters
_LEAST_CHUNK_BYTES = 2**15  # smaller ones take longer to visit from Python than is gained


def speed_up(raw: xr.Dataset, path: Path) -> None:
    """Change how the compressed grids of an undecoded dataset will be read."""
    for name, own in raw.data_vars.variables.items():
        is_compressed = own.ndim > 1 and own.dtype.kind in "iuf" and own.encoding.get("zlib")
        chunk_bytes = math.prod(own.encoding.get("chunksizes") or ()) * own.dtype.itemsize
        if is_compressed and chunk_bytes >= _LEAST_CHUNK_BYTES:
            array = _Deflated(path.absolute(), str(name), own.copy(deep=False))
            own.data = indexing.LazilyIndexedArray(array)


class _Deflated(xr.backends.BackendArray):
    def __init__(self, path: Path, name: str, usual: xr.Variable) -> None:
        self.path, self.name, self.usual = path, name, usual
        self.shape, self.dtype = usual.shape, usual.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        if all(isinstance(part, slice) and part.step in (None, 1) for part in key):
            with suppress(Exception):  # pyfive has no class for what it cannot parse
                stored = _stored(self.path, self.name, state_of(self.path))
                if (stored.shape, stored.dtype.newbyteorder("=")) == (self.shape, self.dtype):
                    box = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
                    return stored.read(self.path, box).astype(self.dtype, copy=False)
        return self.usual[key].to_numpy()


class _Chunks(NamedTuple):
    shape: tuple[int, ...]  # of the variable
    sizes: tuple[int, ...]  # of a chunk
    dtype: np.dtype[Any]
    is_shuffled: bool  # the first bytes of all values come first, then the second, and so on
    places: dict[tuple[int, ...], tuple[int, int]]  # by first corner: where in the file, how long

    def read(self, path: Path, box: list[range]) -> NDArray[Any]:
        import deflate

        width = self.dtype.itemsize
        values = np.empty([*map(len, box), width], np.uint8)
        with path.open("rb") as file:
            for overlaps in itertools.product(*map(_overlaps, box, self.sizes)):
                corner, in_chunk, in_box = zip(*overlaps, strict=True)
                offset, length = self.places[corner]
                file.seek(offset)
                plain = deflate.zlib_decompress(file.read(length), math.prod(self.sizes) * width)
                chunk = np.frombuffer(plain, np.uint8)
                if self.is_shuffled:
                    for byte, plane in enumerate(chunk.reshape(width, *self.sizes)):
                        values[*in_box, byte] = plane[in_chunk]
                else:
                    values[in_box] = chunk.reshape(*self.sizes, width)[in_chunk]
        return values.view(self.dtype)[..., 0]


def _overlaps(wanted: range, size: int) -> Iterator[tuple[int, slice, slice]]:
    """Along one axis: where each chunk starts, and the part that is wanted, in it and in all."""
    for corner in range(wanted.start - wanted.start % size, wanted.stop, size):
        first, stop = max(corner, wanted.start), min(corner + size, wanted.stop)
        in_chunk, in_box = (slice(first - at, stop - at) for at in (corner, wanted.start))
        yield corner, in_chunk, in_box


@functools.lru_cache(maxsize=2)
def _stored(path: Path, name: str, state: tuple[int, ...]) -> _Chunks:
    """Chunks that were never written, or that passed other filters, get no place."""
    import pyfive

    with pyfive.File(str(path)) as file:
        variable = file[name]
        filters = [own["filter_id"] for own in variable.id.filter_pipeline]
        is_known = filters in ([_DEFLATE], [_SHUFFLE, _DEFLATE]) and not file.userblock_size
        places = {
            corner: (own.byte_offset, own.size)
            for corner, own in variable.id.index.items()
            if is_known and not own.filter_mask
        }
        return _Chunks(variable.shape, variable.chunks, variable.dtype, _SHUFFLE in filters, places)
