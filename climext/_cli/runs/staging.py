"""The copy of an input that is cut in time, from which whole series can be read quickly.

A tile's file starts with the packing of each step, which is all zero unless the values are held as
16-bit integers. Then, for each block in turn, it has their values, time first, and a checksum.
"""

import itertools
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from climext._cli.runs.folder import RunFolder
from climext._cli.runs.layout import Index, Layout, size
from climext._core.errors import writing
from climext._kernels import packing
from climext._kernels.jit import Integers

_CHECKSUM_BYTES = 8


@dataclass(frozen=True)
class Damaged:
    tiles: list[Index]


@dataclass(frozen=True)
class Staged:
    layout: Layout
    folder: RunFolder
    steps: Integers  # those of the input that the analysis needs, rising
    dtype: np.dtype[Any]
    packings: NDArray[Any]  # of the input's files, if they all have one

    def steps_in(self, tile: Index) -> Integers:
        slab = self.layout.tile_slices(tile)[-1]
        return self.steps[slice(*np.searchsorted(self.steps, [slab.start, slab.stop]))]

    def missing_tiles(self) -> list[Index]:
        return [tile for tile in self.layout.all_tiles() if not self.folder.tile(tile).exists()]

    def missing_bytes(self, as_integers: bool) -> int:
        n_values = sum(
            size(self.layout.tile_slices(tile)[:-1]) * len(self.steps_in(tile))
            for tile in self.missing_tiles()
        )
        return n_values * (2 if as_integers else self.dtype.itemsize)

    def write(self, tile: Index, parts: Sequence[NDArray[Any]]) -> bool:
        """The `parts` hold its steps in turn, with time first. Tells if any went in as floats."""
        parts, head = self._smallest([own.astype(self.dtype, copy=False) for own in parts])
        partial, path = self.folder.scratch / uuid.uuid4().hex, self.folder.tile(tile)
        with writing(path):
            with partial.open("wb") as file:
                file.write(head.data)
                for within in self.layout.blocks_in(tile[:-1]) if parts else ():
                    piece = np.ascontiguousarray(np.concatenate([own[:, *within] for own in parts]))
                    file.write(piece.data)
                    file.write(_checksum(head, piece))
            if not path.exists():
                partial.rename(path)
        return len(head) > 0 and not head.any()

    def _smallest(self, parts: list[NDArray[Any]]) -> tuple[list[NDArray[Any]], NDArray[Any]]:
        if parts and len(self.packings):
            packings = self.packings.astype(self.dtype)
            packed = [packing.pack(own.reshape(len(own), -1), packings) for own in parts]
            if len(exact := list(filter(None, packed))) == len(parts):
                integers, heads = zip(*exact, strict=True)
                shape = (-1, *parts[0].shape[1:])
                return [own.reshape(shape) for own in integers], np.concatenate(heads)
        return parts, np.zeros((sum(map(len, parts)), 3), self.dtype)

    def read(self, block: Index) -> NDArray[Any] | Damaged:
        """With time last, though it is first in memory."""
        tiles, within = self.layout.tiles_of(block)
        blocks = self.layout.blocks_in(tiles[0][:-1])
        before = blocks[: blocks.index(within)]
        cells_before = sum(map(size, before))
        series = np.empty((len(self.steps), *(own.stop - own.start for own in within)), self.dtype)
        starts = list(itertools.accumulate(self.layout.slabs, initial=0))
        damaged, edges = [], itertools.pairwise(np.searchsorted(self.steps, starts))
        for tile, (first, stop) in zip(tiles, edges, strict=True):
            path, piece = self.folder.tile(tile), series[first:stop]
            try:
                is_whole = not len(piece) or _read_piece(path, len(before), cells_before, piece)
            except (OSError, ValueError):
                is_whole = False
            damaged += [] if is_whole else [tile]
        return Damaged(damaged) if damaged else np.moveaxis(series, 0, -1)


def _checksum(head: NDArray[Any], piece: NDArray[Any]) -> bytes:
    return xxhash.xxh3_64_digest(piece.data, seed=xxhash.xxh3_64_intdigest(head.data))


def _read_piece(path: Path, blocks_before: int, cells_before: int, piece: NDArray[Any]) -> bool:
    rows, head = piece.reshape(len(piece), -1), np.zeros((len(piece), 3), piece.dtype)
    with path.open("rb") as file:
        file.readinto(head.data)
        stored = np.empty(rows.shape, np.int16) if head.any() else rows
        values_before = len(piece) * cells_before
        file.seek(head.nbytes + values_before * stored.itemsize + blocks_before * _CHECKSUM_BYTES)
        file.readinto(stored.data)
        is_whole = file.read(_CHECKSUM_BYTES) == _checksum(head, stored)
    if stored is not rows:
        packing.unpack(stored, head, rows)
    return is_whole
