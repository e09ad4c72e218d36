"""What a worker does: stage a tile, or analyse a block. Either may safely be done twice."""

import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from climext._apply.batches import Job, run_block
from climext._errors import InputError, writing
from climext._kernels.jit import Arrays, Floats, Integers
from climext._runs.folder import RunFolder
from climext._runs.layout import Index, Layout, Slices


@dataclass(frozen=True)
class Stage:
    """Copy a tile to Zarr, with a chunk for each block, so that the input is read only once."""

    source: Any  # a dask array, time last
    layout: Layout
    folder: RunFolder

    def __call__(self, tile: Index) -> None:
        import zarr
        from zarr.codecs import Crc32cCodec

        values = _read(self.source, self.layout.tile_slices(tile))
        chunks = (*self.layout.block_shape_in(tile), values.shape[-1])
        partial = self.folder.scratch / uuid.uuid4().hex
        with writing(self.folder.tile(tile)):
            zarr.create_array(
                partial,
                shape=values.shape,
                dtype=values.dtype,
                chunks=chunks,
                # One file a tile, not one a chunk: a global run would make millions.
                shards=tuple(
                    -(-n // size) * size for n, size in zip(values.shape, chunks, strict=True)
                ),
                compressors=Crc32cCodec(),
                chunk_key_encoding={"name": "default", "separator": "."},
                config={"write_empty_chunks": True},
            )[...] = values
            if not self.folder.tile(tile).exists():
                partial.rename(self.folder.tile(tile))


@dataclass(frozen=True)
class Damaged:
    tiles: list[Index]


@dataclass(frozen=True)
class Analyse:
    job: Job
    positions: Integers
    area: Floats  # with an axis for each of the cells', of length 1 where it does not vary
    source: Any  # a dask array, time last; None where it has been staged
    layout: Layout
    folder: RunFolder

    def __call__(self, block: Index) -> Arrays | Damaged:
        slices = self.layout.block_slices(block)
        if self.source is None:
            series = read_staged(self.layout, self.folder, block)
            if isinstance(series, Damaged):
                return series
        else:
            series = _read(self.source, slices)
        area = np.broadcast_to(self.area, (*map(sum, self.layout.blocks), 1))[slices]
        return run_block(self.job, self.positions, ["area"], series, None, area)


def read_staged(layout: Layout, folder: RunFolder, block: Index) -> NDArray[Any] | Damaged:
    tiles, within = layout.tiles_of(block)
    parts = [_part_of(folder.tile(tile), within) for tile in tiles]
    if damaged := [tile for tile, part in zip(tiles, parts, strict=True) if part is None]:
        return Damaged(damaged)
    return np.concatenate([part for part in parts if part is not None], axis=-1)


def _part_of(tile: Path, within: Slices) -> NDArray[Any] | None:
    import zarr

    try:
        array = zarr.open_array(tile, mode="r")
        # Zarr would read a lost file, or an empty one, as zeros.
        if (tile / ("c" + ".0" * array.ndim)).stat().st_size < array.nbytes:
            return None
        return np.asarray(array[within])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _read(source: Any, slices: Slices) -> NDArray[Any]:
    import netCDF4

    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(1)  # else each open file holds on to up to 64 MiB, never read again
    try:
        return np.asarray(source[slices].compute(scheduler="synchronous"))
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"Cannot read the input ({error}). Check that its files are whole, and that every "
            "worker sees them at the same path."
        ) from None
    finally:
        netCDF4.set_chunk_cache(*usual)
