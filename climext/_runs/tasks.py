"""What a worker does: stage a tile, or analyse a block. Either may safely be done twice."""

import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from climext._apply.batches import Job, run_block
from climext._errors import InputError, writing
from climext._kernels.jit import Arrays, Floats, Integers
from climext._runs.folder import RunFolder
from climext._runs.layout import Index, Layout, Slices, size

_CHECKSUM_BYTES = 8


@dataclass(frozen=True)
class Stage:
    """Copy a tile to a file, so that the input is read only once.

    For each block in turn, the file has its values, time first, and their checksum.
    """

    source: Any  # a dask array, time last
    layout: Layout
    folder: RunFolder

    def __call__(self, tile: Index) -> None:
        values = _read(self.source, self.layout.tile_slices(tile), time_first=True)
        partial, path = self.folder.scratch / uuid.uuid4().hex, self.folder.tile(tile)
        with writing(path):
            with partial.open("wb") as file:
                for within in self.layout.blocks_in(tile[:-1]):
                    piece = np.ascontiguousarray(values[:, *within], self.source.dtype)
                    file.write(piece.data)
                    file.write(_checksum(piece))
            if not path.exists():
                partial.rename(path)


def _checksum(piece: NDArray[Any]) -> bytes:
    return xxhash.xxh3_64_digest(piece.data)


@dataclass(frozen=True)
class Damaged:
    tiles: list[Index]


@dataclass(frozen=True)
class Analyse:
    job: Job
    positions: Integers
    area: Floats  # with an axis for each of the cells', of length 1 where it does not vary
    source: Any  # a dask array, time last; None where it has been staged
    dtype: np.dtype[Any]
    layout: Layout
    folder: RunFolder

    def __call__(self, block: Index) -> Arrays | Damaged:
        slices = self.layout.block_slices(block)
        if self.source is None:
            series = read_staged(self.layout, self.folder, block, self.dtype)
            if isinstance(series, Damaged):
                return series
        else:
            series = _read(self.source, slices)
        area = np.broadcast_to(self.area, (*map(sum, self.layout.blocks), 1))[slices]
        return run_block(self.job, self.positions, ["area"], series, None, area)


def read_staged(
    layout: Layout, folder: RunFolder, block: Index, dtype: np.dtype[Any]
) -> NDArray[Any] | Damaged:
    """With time last, though it is first in memory."""
    tiles, within = layout.tiles_of(block)
    blocks = layout.blocks_in(tiles[0][:-1])
    place = blocks.index(within)
    bytes_before = sum(map(size, blocks[:place])) * dtype.itemsize  # for each step of time
    series = np.empty((sum(layout.slabs), *(part.stop - part.start for part in within)), dtype)
    damaged = []
    for tile, piece in zip(tiles, np.split(series, np.cumsum(layout.slabs)[:-1]), strict=True):
        path, offset = folder.tile(tile), len(piece) * bytes_before + place * _CHECKSUM_BYTES
        try:
            is_whole = (
                _read_store(path, within, piece)
                if path.suffix == ".zarr"
                else _read_piece(path, offset, piece)
            )
        except (OSError, ValueError, KeyError, TypeError):
            is_whole = False
        damaged += [] if is_whole else [tile]
    return Damaged(damaged) if damaged else np.moveaxis(series, 0, -1)


def _read_piece(path: Path, offset: int, piece: NDArray[Any]) -> bool:
    with path.open("rb") as file:
        file.seek(offset)
        file.readinto(piece.data)
        return file.read(_CHECKSUM_BYTES) == _checksum(piece)


def _read_store(path: Path, within: Slices, piece: NDArray[Any]) -> bool:
    import zarr

    array = zarr.open_array(path, mode="r")
    piece[...] = np.moveaxis(np.asarray(array[within]), -1, 0)
    # Zarr would read a lost file, or an empty one, as zeros.
    return (path / ("c" + ".0" * array.ndim)).stat().st_size >= array.nbytes


def _read(source: Any, slices: Slices, time_first: bool = False) -> NDArray[Any]:
    import netCDF4
    from dask.local import get_sync

    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(1)  # else each open file holds on to up to 64 MiB, never read again
    try:
        part = np.moveaxis(source[slices], -1, 0) if time_first else source[slices]
        if part.npartitions == 1:  # an array's own compute would copy it
            # Optimising takes time for each file of the input, needed or not.
            part = part.to_delayed(optimize_graph=False).item()
        return np.asarray(part.compute(scheduler=get_sync))  # its name would load distributed
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"Cannot read the input ({error}). Check that its files are whole, and that every "
            "worker sees them at the same path."
        ) from None
    finally:
        netCDF4.set_chunk_cache(*usual)
