"""Cut a field into the pieces that tasks work on.

A *region* is a set of cells that the input stores together, and a *block* is a part of a region
that one task analyses. Input that is also cut in time is first staged, in *tiles*: one region over
one *slab* of time. Each is known by its index along every dimension.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from climext._core.apply import chunking
from climext._core.apply.chunking import Chunks

Index = tuple[int, ...]
Slices = tuple[slice, ...]


@dataclass(frozen=True)
class Layout:
    """The sizes of the regions, blocks and slabs, written like dask's chunks."""

    regions: Sequence[Sequence[int]]
    blocks: Sequence[Sequence[int]]
    slabs: Sequence[int]  # empty if the input needs no staging

    @classmethod
    def plan(
        cls, chunks: Chunks, itemsize: int, result_bytes: int, tile_bytes: int, block_bytes: int
    ) -> Self:
        """Lay out input in `chunks`, with time last, whose results take `result_bytes` a cell."""
        *cells, time = chunks
        series_bytes = sum(time) * itemsize
        per_block = max(block_bytes // max(series_bytes, result_bytes), 1)
        regions = chunking.merge(cells, per_block)
        per_region = math.prod(map(max, regions))
        must_stage = len(time) > 1 and per_region * series_bytes > tile_bytes
        (slabs,) = chunking.merge([time], tile_bytes // (per_region * itemsize))
        return cls(regions, chunking.split(regions, per_block), slabs if must_stage else ())

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each dimension."""
        return tuple(map(sum, self.blocks))

    def all_blocks(self) -> list[Index]:
        """Return the index of every block."""
        return list(np.ndindex(*map(len, self.blocks)))

    def all_tiles(self) -> list[Index]:
        """Return the index of every tile: that of its region, followed by that of its slab."""
        return list(np.ndindex(*map(len, self.regions), len(self.slabs)))

    def block_slices(self, block: Index) -> Slices:
        """Return a block's cells."""
        return chunk_slices(self.blocks, block)

    def tile_slices(self, tile: Index) -> Slices:
        """Return a tile's cells, followed by its time steps."""
        return chunk_slices([*self.regions, self.slabs], tile)

    def blocks_in(self, region: Index) -> list[Slices]:
        """Return the cells of each block of a region, counted from the region's corner."""
        along_dims = []
        for extent, sizes in zip(chunk_slices(self.regions, region), self.blocks, strict=True):
            edges = [
                edge - extent.start
                for edge in itertools.accumulate(sizes, initial=0)
                if extent.start <= edge <= extent.stop
            ]
            along_dims.append([slice(*ends) for ends in itertools.pairwise(edges)])
        return list(itertools.product(*along_dims))

    def locate(self, block: Index) -> tuple[Index, Slices]:
        """Return a block's region, and the block's cells counted from that region's corner."""
        cells = self.block_slices(block)
        region = tuple(
            int(np.searchsorted(np.cumsum(sizes), cut.start, side="right"))
            for sizes, cut in zip(self.regions, cells, strict=True)
        )
        return region, tuple(
            slice(cut.start - extent.start, cut.stop - extent.start)
            for cut, extent in zip(cells, chunk_slices(self.regions, region), strict=True)
        )


def n_cells(slices: Slices) -> int:
    """Return the number of cells that the slices select."""
    return math.prod(cut.stop - cut.start for cut in slices)


def chunk_slices(chunks: Sequence[Sequence[int]], index: Index) -> Slices:
    """Return the slices that select one chunk."""
    return tuple(
        slice(sum(sizes[:position]), sum(sizes[: position + 1]))
        for sizes, position in zip(chunks, index, strict=True)
    )
