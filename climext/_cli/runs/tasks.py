"""The two tasks of a worker: stage a tile, and analyse a block. Either may safely be repeated."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from climext._cli.runs.layout import Index
from climext._cli.runs.staging import StagedInput
from climext._core.apply.batches import Job, run_block
from climext._core.errors import InputError
from climext._kernels.jit import Floats


def stage_tile(source: Any, staged: StagedInput, tile: Index) -> None:
    """Copy one tile to its file from `source`, a dask array with time first."""
    cells, steps = staged.layout.tile_slices(tile)[:-1], staged.steps_in(tile)
    # Read consecutive steps of one chunk as one part, so that dask has nothing to join.
    chunk = np.searchsorted(np.cumsum(source.chunks[0]), steps, "right")
    runs = np.split(steps, np.flatnonzero(np.diff(steps + chunk) > 1) + 1)
    parts = [source[run[0] : run[-1] + 1, *cells] for run in runs if len(run)]
    staged.write(tile, _read(parts))


def analyse_block(
    job: Job, area: Floats, source: Any, staged: StagedInput, block: Index
) -> list[Index]:
    """Analyse one block and save its results. If its tiles are damaged, return those instead.

    `source` is a dask array with time last, or None if the input is staged. `area` holds the
    cells' areas, and broadcasts against it.
    """
    layout, slices = staged.layout, staged.layout.block_slices(block)
    if source is None:
        series, damaged = staged.read(block)
        if damaged:
            return damaged
        steps = np.arange(len(staged.steps))
    else:
        (series,), steps = _read([source[slices]]), staged.steps
    area = np.broadcast_to(area, (*layout.shape, 1))[slices]
    staged.folder.save_block(block, run_block(job, steps, ["area"], series, None, area))
    return []


def _read(parts: Sequence[Any]) -> list[NDArray[Any]]:
    """Compute dask arrays in this thread."""
    import netCDF4
    from dask.core import flatten
    from dask.highlevelgraph import HighLevelGraph
    from dask.local import get_sync
    from dask.optimization import cull

    # `dask.compute` would optimise the graph of every input file, in every task. With some
    # hundred files that takes longer than reading does, so keep only what these parts need.
    keys = [part.__dask_keys__() for part in parts]
    layers = HighLevelGraph.merge(*(part.dask for part in parts)).cull(set(flatten(keys)))
    graph, _ = cull(layers.to_dict(), keys)  # the first culling leaves other files' layers
    cache_settings = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(1)  # chunks are read once, so a cache only costs time and memory
    try:
        return [_concatenate(chunks) for chunks in get_sync(graph, keys)]
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"Cannot read the input ({error}). Check that its files are whole, and that every "
            "worker sees them at the same path."
        ) from None
    finally:
        netCDF4.set_chunk_cache(*cache_settings)


def _concatenate(chunks: Any, axis: int = 0) -> NDArray[Any]:
    """Join an array's chunks, which are nested in one level of tuples for each axis."""
    if not isinstance(chunks, tuple):
        return np.asarray(chunks)
    parts = [_concatenate(nested, axis + 1) for nested in chunks]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)
