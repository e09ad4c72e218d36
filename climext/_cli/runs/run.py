"""Run an analysis on a field that may not fit in memory, so that it can be stopped and resumed.

The analysis of a cell needs that cell's whole series, but archives usually hold all cells for a
short time in each file. So `run_in_blocks` takes these steps:

1. Plan. Divide the cells into *blocks*, each small enough for one worker (`layout.py`).
2. Start or resume. Record the code, the settings and the state of the input in a manifest in
   `OUTPUT/climext-unfinished`. If an earlier run left one, keep the work that is still valid, or
   refuse if the settings differ (`folder.py`). Then check that the disk has room for the rest.
3. Stage. If the input is large and cut in time, read it once and copy it into *tiles*. A tile
   covers a stretch of time, and one block's cells can be read from it alone (`staging.py`).
4. Analyse. For each block, a worker gathers the series from the tiles or the input, runs the
   analysis, and saves the results (`tasks.py`). If a tile or a block fails its checksum, steps 3
   and 4 are repeated for it.
5. Join. Check that the input has not changed meanwhile, delete the tiles, and join the blocks into
   one Dataset, which is partly lazy if large. Once the caller has saved that, delete the folder.

A tile or a block gets its file name only when it is complete. So the files themselves show what is
done, and a run may be killed at any moment. `workers.py` chooses where steps 3 and 4 run.
"""

import math
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from climext._cli.console import progress
from climext._cli.runs.folder import Manifest, RunFolder
from climext._cli.runs.layout import Index, Layout, chunk_slices, n_cells
from climext._cli.runs.source import Source, digest, program_version
from climext._cli.runs.staging import StagedInput
from climext._cli.runs.tasks import analyse_block, stage_tile
from climext._cli.runs.workers import Resources, open_runner
from climext._core import diagnostics
from climext._core.apply.batches import Job
from climext._core.apply.cells import cell_dims, coords_without, over_cells
from climext._core.apply.cellwise import Cellwise
from climext._core.apply.chunking import without_empty_chunks
from climext._core.errors import InputError
from climext._kernels.jit import Integers

_MAX_ROUNDS = 3  # of staging and analysing, where files turn out to be damaged
_MAX_BYTES_IN_MEMORY = 2**27  # of results; the rest are joined lazily


@contextmanager
def run_in_blocks(
    cellwise: Cellwise,
    source: Source,
    settings: Mapping[str, Any],
    output: Path,
    resources: Resources,
) -> Iterator[xr.Dataset]:
    """Provide the result for every cell. The caller must hold the lock on the folder `output`."""
    job, folder = cellwise.job, RunFolder(output.absolute() / "climext-unfinished")
    _check_no_overlap(source.files, folder.path)
    series = cellwise.da.variable.transpose(..., cellwise.axis.dim)
    values = without_empty_chunks(series.chunk({})).data
    budgets = job.result_bytes(), resources.tile_bytes, resources.block_bytes
    layout = Layout.plan(values.chunks, values.itemsize, *budgets)

    manifest = _manifest(cellwise, source, settings)
    layout = folder.begin(manifest, layout, partial(_tiles_from_files, cellwise, source))
    staged = StagedInput(layout, folder, cellwise.axis.positions, values.dtype)
    try:
        _stage_and_analyse(cellwise, values, source.files, staged, resources)
    except BaseException:
        if not folder.holds_work():
            folder.discard()
        raise

    if source.file_states() != manifest["files"]:
        raise InputError(
            f"The input changed during the run. Delete {folder.path}, and run this again."
        )
    folder.clear("staged")
    with diagnostics.silenced():  # the report names the faults
        yield cellwise.label(_join_blocks(job, layout, folder))
    folder.discard()


def _manifest(cellwise: Cellwise, source: Source, settings: Mapping[str, Any]) -> Manifest:
    """Describe everything that the results depend on."""
    da, attrs = cellwise.da, cellwise.template.attrs
    # As the analysis understood them, so that JJA and 6,7,8 are the same season.
    resolved = {name: attrs[name] for name in ("q", "k", "season") if name in attrs}
    coords = coords_without(da, [cellwise.axis.dim])
    cells = {name: coords[name].to_numpy().tolist() for name in sorted(map(str, coords))}
    quantity = da.name, da.dtype.name, da.attrs.get("units"), da.attrs.get("daily_from")
    return {
        "climext": program_version(),
        "settings": {**settings, **resolved},
        "covariate": None if source.covariate is None else digest(source.covariate.to_dict()),
        "is_remote": source.is_remote,
        "files": source.file_states(),
        "paths": source.paths_digest(),
        # If a repaired file alters any of these, the other files' tiles are useless too.
        "axes": digest([quantity, dict(da.sizes), _dates(cellwise).tolist(), cells]),
    }


def _dates(cellwise: Cellwise) -> Integers:
    """Return each step's date as a number such as 19500131, or without dates the step's number."""
    if cellwise.axis.dates is None:
        return cellwise.axis.step
    year, month, day = cellwise.axis.dates
    return np.asarray((year * 100 + month) * 100 + day)


def _tiles_from_files(
    cellwise: Cellwise, source: Source, layout: Layout, file_positions: list[int]
) -> list[Index]:
    """Return the tiles that may hold data from the given input files."""
    dates = _dates(cellwise)
    is_affected = np.zeros(cellwise.da.sizes[cellwise.axis.dim], bool)
    for position in file_positions:
        try:
            first, last = source.date_range(source.files[position])
        except InputError:  # the file cannot be read alone, so it may cover any day
            first, last = dates[0], dates[-1]
        start, stop = np.searchsorted(dates, first), np.searchsorted(dates, last, "right")
        # A day more at each end, because hourly values may count towards a neighbouring day.
        is_affected[cellwise.axis.positions[max(start - 1, 0) : stop + 1]] = True
    return [tile for tile in layout.all_tiles() if is_affected[layout.tile_slices(tile)[-1]].any()]


def _stage_and_analyse(
    cellwise: Cellwise,
    values: Any,
    files: Sequence[Path],
    staged: StagedInput,
    resources: Resources,
) -> None:
    """Save every block that is missing. `values` is the input, a dask array with time last."""
    job, layout, folder = cellwise.job, staged.layout, staged.folder
    n_tiles, n_blocks = len(layout.all_tiles()), len(layout.all_blocks())
    blocks = folder.missing_blocks(layout.all_blocks(), job.outputs)
    result_bytes = job.result_bytes() * sum(n_cells(layout.block_slices(block)) for block in blocks)
    _check_disk(folder.path, staged.missing_bytes() if blocks else 0, result_bytes)

    area = over_cells(cellwise.area, cell_dims(cellwise.da, cellwise.axis.dim))
    stage = partial(stage_tile, np.moveaxis(values, -1, 0), staged)
    analyse = partial(analyse_block, job, area, None if n_tiles else values, staged)
    shared_paths = [*(file.absolute() for file in files), folder.path]
    with open_runner(resources, len(blocks), shared_paths) as run_tasks:

        def run_all(label: str, task: Any, indices: list[Index], total: int) -> list[Any]:
            """Return the tasks' results, showing progress. No local worker is left running."""
            with closing(run_tasks(task, indices)) as finished:
                n_done = total - len(indices)
                return [result for _, result in progress(finished, label, n_done, total)]

        for _ in range(_MAX_ROUNDS):
            if n_tiles and blocks:
                run_all("Staging", stage, staged.missing_tiles(), n_tiles)
            damaged_tiles = run_all("Analysing", analyse, blocks, n_blocks)
            for tile in set().union(*damaged_tiles):
                folder.tile(tile).unlink(missing_ok=True)
            blocks = folder.missing_blocks(blocks, job.outputs)
            if not blocks:
                return
    raise InputError(
        f"Files in {folder.path} are damaged each time they are written. Choose -o on another disk."
    )


def _check_no_overlap(files: Sequence[Path], folder: Path) -> None:
    """Refuse input that lies in the run's folder, or contains it."""
    for file in files:
        ours, theirs = folder.resolve(), file.resolve()
        if ours.is_relative_to(theirs) or theirs.is_relative_to(ours):
            raise InputError(
                f"The input {file} and {folder} lie one in the other. Choose another -o."
            )


def _check_disk(path: Path, staging_bytes: int, result_bytes: int) -> None:
    """Refuse a run for which the disk has no room."""
    from dask.utils import format_bytes

    # The blocks share the disk first with the tiles, and then with the final file.
    needed = round(1.05 * (result_bytes + max(staging_bytes, result_bytes)))
    free = shutil.disk_usage(path).free
    if needed > free:
        raise InputError(
            f"This run needs {format_bytes(needed)} of disk, {format_bytes(staging_bytes)} of it "
            f"to stage the input, and {path.parent} has {format_bytes(free)} free. Choose -o on a "
            "larger disk, or a smaller --bbox."
        )


def _join_blocks(job: Job, layout: Layout, folder: RunFolder) -> dict[str, Any]:
    """Return each variable for all cells: the smallest in memory, and the rest as dask arrays."""
    import dask.array

    chunks = {name: _result_chunks(job, name, layout) for name in job.outputs}
    shapes = {
        name: (*map(sum, chunks[name]), *(job.sizes[dim] for dim in dims))
        for name, (dims, _) in job.outputs.items()
    }
    joined, lazy, room = {}, {}, _MAX_BYTES_IN_MEMORY
    for name in sorted(shapes, key=lambda name: math.prod(shapes[name])):
        dims, dtype = job.outputs[name]
        if (room := room - math.prod(shapes[name]) * np.dtype(dtype).itemsize) >= 0:
            joined[name] = np.empty(shapes[name], dtype)
        else:
            lazy[name] = dask.array.map_blocks(
                partial(_load_chunk, folder, name, len(layout.blocks)),
                chunks=(*chunks[name], *((job.sizes[dim],) for dim in dims)),
                meta=np.empty((0,) * len(shapes[name]), dtype),
            )
    for block in layout.all_blocks():
        with np.load(folder.block(block)) as arrays:
            for name, array in joined.items():
                array[chunk_slices(chunks[name], block)] = arrays[name]
    return {name: (joined | lazy)[name] for name in job.outputs}


def _result_chunks(job: Job, name: str, layout: Layout) -> list[tuple[int, ...]]:
    """Return the blocks' sizes for one variable. Along an axis that it sums over, they are 1."""
    summed = job.sums_over(name, len(layout.blocks))
    return [
        (1,) * len(sizes) if axis in summed else tuple(sizes)
        for axis, sizes in enumerate(layout.blocks)
    ]


def _load_chunk(folder: RunFolder, name: str, n_cell_dims: int, block_id: Index = ()) -> Any:
    """Load one variable of one block. dask supplies `block_id`."""
    with np.load(folder.block(block_id[:n_cell_dims])) as arrays:
        return arrays[name]
