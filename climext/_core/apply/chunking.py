"""Choose dask's chunks of cells, which decide how much work a task gets."""

import math
from collections.abc import Sequence
from typing import TypeVar

import xarray as xr

from climext._core.errors import InPython, warn

Chunks = tuple[tuple[int, ...], ...]
Array = TypeVar("Array", xr.DataArray, xr.Variable)


def without_empty_chunks(array: Array) -> Array:
    """Drop the chunks of length 0 that selecting or joining may leave."""
    chunks = {
        dim: tuple(size for size in sizes if size)
        for dim, sizes in zip(array.dims, array.chunks or (), strict=False)
        if 0 in sizes and any(sizes)
    }
    return array.chunk(chunks) if chunks else array


def split(chunks: Sequence[Sequence[int]], most: int) -> Chunks:
    """Cut chunks of cells, the leading dimensions first, until none has over `most` cells."""
    result: list[tuple[int, ...]] = []
    for sizes in reversed(chunks):
        result.insert(0, tuple(piece for size in sizes for piece in _pieces(size, most)))
        most = max(most // max(result[0]), 1)
    return tuple(result)


def split_evenly(chunks: Sequence[Sequence[int]], most: int) -> Chunks:
    """Return what `split` does, but in chunks of one size, as Zarr needs."""
    result = []
    for given, pieces in zip(chunks, split(chunks, most), strict=True):
        longest, total = max(pieces), sum(given)
        # A size that divides the given chunks makes each task depend on one of them alone.
        divisors = (size for size in range(longest, longest // 2, -1) if max(given) % size == 0)
        size = next(divisors, longest)
        result.append(tuple(min(size, total - start) for start in range(0, total, size)))
    return tuple(result)


def merge(chunks: Sequence[Sequence[int]], most: int) -> Chunks:
    """Join neighbouring chunks, the trailing dimensions first, while none has over `most` cells."""
    result = [tuple(sizes) for sizes in chunks]
    for axis in reversed(range(len(result))):
        across = math.prod(max(sizes) for other, sizes in enumerate(result) if other != axis)
        merged = [result[axis][0]]
        for size in result[axis][1:]:
            if (merged[-1] + size) * across <= most:
                merged[-1] += size
            else:
                merged.append(size)
        result[axis] = tuple(merged)
    return tuple(result)


def warn_if_joining_is_costly(da: xr.DataArray, dim: str) -> None:
    """Warn if joining the chunks along time may exhaust the memory."""
    import psutil

    if len(da.chunksizes.get(dim, ())) < 2:
        return
    cells = math.prod(max(sizes) for name, sizes in da.chunksizes.items() if name != dim)
    needed = cells * da.sizes[dim] * da.dtype.itemsize
    if needed > psutil.virtual_memory().total / 4:
        warn(
            f"The time axis is split into chunks, and joining it holds {needed / 2**30:.1f} GiB "
            "for each chunk of cells, which may not fit in memory."
            + InPython(
                " Open the data with small spatial chunks, or run `climext study` on the files, "
                "which stages them to disk."
            )
        )


def _pieces(size: int, most: int) -> list[int]:
    """Cut `size` into the fewest pieces of at most `most`, all equal but for the last."""
    length = math.ceil(size / math.ceil(size / most))
    return [min(length, size - start) for start in range(0, size, length)]
