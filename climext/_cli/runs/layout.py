"""How a run is cut up.

A *region* is a set of cells that the input stores together, and a *block* is a part of a region
that one task analyses. Input that is also cut in time is first staged, in *tiles*: one region over
one *slab* of time.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from climext._core.apply import chunking
from climext._core.apply.chunking import Chunks

Index = tuple[int, ...]
Slices = tuple[slice, ...]


@dataclass(frozen=True)
class Layout:
    regions: Sequence[Sequence[int]]  # for each dimension of cells, the sizes along it
    blocks: Sequence[Sequence[int]]
    slabs: Sequence[int]  # empty if the input needs no staging

    @classmethod
    def of(
        cls, chunks: Chunks, itemsize: int, result_bytes: int, tile_bytes: int, block_bytes: int
    ) -> Self:
        """For input in `chunks`, with time last, and `result_bytes` for each cell."""
        *cells, time = chunks
        series_bytes = sum(time) * itemsize
        per_block = max(block_bytes // max(series_bytes, result_bytes), 1)
        regions = chunking.merge(cells, per_block)
        per_region = math.prod(map(max, regions))
        must_stage = len(time) > 1 and per_region * series_bytes > tile_bytes
        (slabs,) = chunking.merge([time], tile_bytes // (per_region * itemsize))
        return cls(regions, chunking.split(regions, per_block), slabs if must_stage else ())

    def all_blocks(self) -> Iterator[Index]:
        return _indices(self.blocks)

    def all_tiles(self) -> Iterator[Index]:
        """The region's index, then the slab's."""
        return _indices([*self.regions, self.slabs])

    def block_slices(self, block: Index) -> Slices:
        return slices_in(self.blocks, block)

    def tile_slices(self, tile: Index) -> Slices:
        return slices_in([*self.regions, self.slabs], tile)

    def blocks_in(self, region: Index) -> list[Slices]:
        """Where in a region each of its blocks lies, in the order in which its tiles hold them."""
        along = []
        for whole, sizes in zip(slices_in(self.regions, region), self.blocks, strict=True):
            edges = [
                at - whole.start
                for at in itertools.accumulate(sizes, initial=0)
                if whole.start <= at <= whole.stop
            ]
            along.append([slice(*ends) for ends in itertools.pairwise(edges)])
        return list(itertools.product(*along))

    def tiles_of(self, block: Index) -> tuple[list[Index], Slices]:
        """The tiles that hold a block's series, in time order, and where in them it lies."""
        own = self.block_slices(block)
        region = _containing(self.regions, [part.start for part in own])
        within = tuple(
            slice(part.start - whole.start, part.stop - whole.start)
            for part, whole in zip(own, slices_in(self.regions, region), strict=True)
        )
        return [(*region, slab) for slab in range(len(self.slabs))], within


def size(slices: Slices) -> int:
    return math.prod(part.stop - part.start for part in slices)


def _indices(chunks: Sequence[Sequence[int]]) -> Iterator[Index]:
    return itertools.product(*(range(len(sizes)) for sizes in chunks))


def slices_in(chunks: Sequence[Sequence[int]], index: Index) -> Slices:
    return tuple(
        slice(sum(sizes[:at]), sum(sizes[: at + 1]))
        for sizes, at in zip(chunks, index, strict=True)
    )


def _containing(chunks: Sequence[Sequence[int]], cell: Sequence[int]) -> Index:
    return tuple(
        int(np.searchsorted(np.cumsum(sizes), at, side="right"))
        for sizes, at in zip(chunks, cell, strict=True)
    )
