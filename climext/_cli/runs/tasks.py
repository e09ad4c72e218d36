"""What a worker does: stage a tile, or analyse a block. Either may safely be done twice."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from climext._cli.runs.layout import Index
from climext._cli.runs.staging import Damaged, Staged
from climext._core.apply.batches import Job, run_block
from climext._core.errors import InputError
from climext._kernels.jit import Arrays, Floats


@dataclass(frozen=True)
class Stage:
    """Copy a tile to a file, so that the input is read only once."""

    source: Any  # a dask array, time first
    staged: Staged

    def __call__(self, tile: Index) -> bool:
        cells, steps = self.staged.layout.tile_slices(tile)[:-1], self.staged.steps_in(tile)
        # A part for each run of steps in each chunk, which spares dask joining them.
        chunk = np.searchsorted(np.cumsum(self.source.chunks[0]), steps, "right")
        runs = np.split(steps, np.flatnonzero(np.diff(steps + chunk) > 1) + 1)
        parts = [self.source[run[0] : run[-1] + 1, *cells] for run in runs if len(run)]
        return self.staged.write(tile, _read(parts))


@dataclass(frozen=True)
class Analyse:
    job: Job
    area: Floats  # with an axis for each of the cells', of length 1 where it does not vary
    source: Any  # a dask array, time last; None where it has been staged
    staged: Staged

    def __call__(self, block: Index) -> Arrays | Damaged:
        layout, steps = self.staged.layout, self.staged.steps
        slices = layout.block_slices(block)
        if self.source is None:
            series, steps = self.staged.read(block), np.arange(len(steps))
            if isinstance(series, Damaged):
                return series
        else:
            (series,) = _read([self.source[slices]])
        area = np.broadcast_to(self.area, (*map(sum, layout.blocks), 1))[slices]
        return run_block(self.job, steps, ["area"], series, None, area)


def _read(parts: Sequence[Any]) -> list[NDArray[Any]]:
    import netCDF4
    from dask.core import flatten
    from dask.highlevelgraph import HighLevelGraph
    from dask.local import get_sync
    from dask.optimization import cull

    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(1)  # chunks are read once, so a cache only costs time and memory
    try:
        # compute would spend time on every file of the input, needed or not, and copy each part.
        keys = [own.__dask_keys__() for own in parts]
        layers = HighLevelGraph.merge(*(own.dask for own in parts)).cull(set(flatten(keys)))
        tasks, _ = cull(layers.to_dict(), keys)  # the first culling leaves other files' layers
        return list(map(_joined, get_sync(tasks, keys)))
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"Cannot read the input ({error}). Check that its files are whole, and that every "
            "worker sees them at the same path."
        ) from None
    finally:
        netCDF4.set_chunk_cache(*usual)


def _joined(chunks: Any, axis: int = 0) -> NDArray[Any]:
    """They are nested in a tuple for each axis."""
    if not isinstance(chunks, tuple):
        return np.asarray(chunks)
    parts = [_joined(own, axis + 1) for own in chunks]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)
