"""Write and read the staged copy of an input, from which whole series can be read quickly.

A tile's file opens with a table written by `np.save`, which has a row for each block of the tile's
region: the position of that block's values in the file, and their CRC-32. The values follow as
plain bytes, with time first.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from climext._cli.runs.folder import RunFolder
from climext._cli.runs.layout import Index, Layout, n_cells
from climext._kernels.jit import Integers


@dataclass(frozen=True)
class StagedInput:
    """The tiles of a run."""

    layout: Layout
    folder: RunFolder
    steps: Integers  # the input's time steps that the analysis needs, in rising order
    dtype: np.dtype[Any]

    def steps_in(self, tile: Index) -> Integers:
        """Return the time steps that a tile holds."""
        slab = self.layout.tile_slices(tile)[-1]
        return self.steps[slice(*np.searchsorted(self.steps, [slab.start, slab.stop]))]

    def missing_tiles(self) -> list[Index]:
        """Return the tiles that have no file yet."""
        return [tile for tile in self.layout.all_tiles() if not self.folder.tile(tile).exists()]

    def missing_bytes(self) -> int:
        """Return the disk space that the missing tiles will take."""
        return self.dtype.itemsize * sum(
            n_cells(self.layout.tile_slices(tile)[:-1]) * len(self.steps_in(tile))
            for tile in self.missing_tiles()
        )

    def write(self, tile: Index, parts: Sequence[NDArray[Any]]) -> None:
        """Save a tile from `parts`, which hold its steps in order, with time first."""
        blocks = self.layout.blocks_in(tile[:-1]) if parts else []
        contents = np.zeros((len(blocks), 2), np.int64)
        with self.folder.create(self.folder.tile(tile)) as file:
            np.save(file, contents)  # reserves its place
            for row, cells in enumerate(blocks):
                values = np.concatenate([part[:, *cells] for part in parts])
                values = np.ascontiguousarray(values, self.dtype)
                contents[row] = file.tell(), zlib.crc32(values.data)
                file.write(values.data)
            file.seek(0)
            np.save(file, contents)

    def read(self, block: Index) -> tuple[NDArray[Any], list[Index]]:
        """Return a block's series, with time last, and the tiles that proved damaged."""
        region, cells = self.layout.locate(block)
        row = self.layout.blocks_in(region).index(cells)
        series = np.empty((len(self.steps), *(cut.stop - cut.start for cut in cells)), self.dtype)
        slab_starts = np.searchsorted(self.steps, np.cumsum(self.layout.slabs)[:-1])
        damaged = []
        for slab, values in enumerate(np.split(series, slab_starts)):
            tile = (*region, slab)
            if len(values) and not _read_into(values, self.folder.tile(tile), row):
                damaged.append(tile)
        return np.moveaxis(series, 0, -1), damaged


def _read_into(values: NDArray[Any], path: Path, row: int) -> bool:
    """Fill `values` with one block's array from a tile, and tell whether its checksum is right."""
    try:
        with path.open("rb") as file:
            position, checksum = np.load(file)[row]
            file.seek(position)
            n_read = file.readinto(values.data)
    except Exception:  # NumPy parses a header as Python, so a damaged one can raise almost anything
        return False
    return bool(n_read == values.nbytes and zlib.crc32(values.data) == checksum)
