"""The order of a run: check, stage, analyse, and hand over the result."""

import math
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
import xarray as xr

from climext._cli.runs.folder import RunFolder
from climext._cli.runs.layout import Index, Layout, size, slices_in
from climext._cli.runs.source import Source, digest, program_version
from climext._cli.runs.staging import Damaged, Staged
from climext._cli.runs.tasks import Analyse, Stage
from climext._cli.runs.workers import Resources, pool_for
from climext._core import diagnostics
from climext._core.apply.batches import Job
from climext._core.apply.cells import cell_dims, coords_without, over_cells
from climext._core.apply.cellwise import Cellwise
from climext._core.apply.chunking import without_empty_chunks
from climext._core.errors import InputError
from climext._kernels.jit import Arrays, Integers

UNFINISHED = "climext-unfinished"

_HELD_BYTES = 2**27  # of results, up to which they are joined in memory

Item = TypeVar("Item")


class Progress(Protocol):
    def __call__(self, items: Iterable[Item], label: str, done: int, total: int) -> Iterable[Item]:
        """Pass `items` on, and show how far they have come."""


@contextmanager
def run_in_blocks(
    cellwise: Cellwise,
    origin: Source,
    settings: Mapping[str, Any],
    output: Path,
    resources: Resources,
    progress: Progress,
) -> Iterator[xr.Dataset]:
    """Give the result, which is lazy if large. The run's files go once the caller has saved it.

    The caller keeps other runs out of `output`.
    """
    folder, marks = RunFolder(output.absolute() / UNFINISHED), origin.marks()
    series = cellwise.da.variable.transpose(..., cellwise.axis.dim)
    source = without_empty_chunks(series.chunk({})).data
    budget = (cellwise.job.result_bytes(), resources.tile_bytes, resources.block_bytes)
    _check_apart(origin.files, folder.path)
    attrs = cellwise.template.attrs
    understood = {name: attrs[name] for name in ("q", "k", "season") if name in attrs}
    about = {
        "climext": program_version(),
        "settings": {**settings, **understood},  # however those three were spelled
        "covariate": None if origin.covariate is None else digest(origin.covariate.to_dict()),
        "is_remote": origin.is_remote,
        "files": marks,
        "places": origin.places(),
        "axes": _axes(cellwise),
    }
    layout = folder.begin(
        about,
        Layout.of(source.chunks, source.itemsize, *budget),
        partial(_tiles_from, cellwise, origin),
    )
    staged = Staged(layout, folder, cellwise.axis.positions, source.dtype, origin.packings)
    try:
        fresh = _compute(cellwise, source, origin.files, staged, resources, progress)
    except BaseException:
        if not folder.holds_work():
            folder.discard()
        raise
    if origin.marks() != marks:
        raise InputError(
            f"The input changed during the run. Delete {folder.path}, and run this again."
        )
    with ThreadPoolExecutor(1) as beside, diagnostics.silenced():  # the report names the faults
        clearing = beside.submit(folder.clear, "staged")
        if not _is_small(cellwise.job, layout):  # such results need its room on the disk
            clearing.result()
        yield cellwise.label(_stored(cellwise, layout, folder, fresh))
    folder.discard()


def _days(cellwise: Cellwise) -> Integers:
    if cellwise.axis.dates is None:
        return cellwise.axis.step
    year, month, day = cellwise.axis.dates
    return np.asarray((year * 100 + month) * 100 + day)


def _axes(cellwise: Cellwise) -> str:
    """Return a checksum of what a repaired file must leave as it was, for other tiles to serve."""
    da, coords = cellwise.da, coords_without(cellwise.da, [cellwise.axis.dim])
    cells = {name: coords[name].to_numpy().tolist() for name in sorted(map(str, coords))}
    kind = (da.name, da.dtype.name, da.attrs.get("units"))
    return digest([kind, dict(da.sizes), _days(cellwise).tolist(), cells])


def _tiles_from(
    cellwise: Cellwise, origin: Source, layout: Layout, changed: list[int]
) -> list[Index]:
    """Those that share a day with the files, or a day next to one, which hourly values reach."""
    days = _days(cellwise)
    is_changed = np.zeros(cellwise.da.sizes[cellwise.axis.dim], bool)
    for at in changed:
        try:
            first, last = origin.dates_in(origin.files[at])
        except InputError:  # it cannot be read alone, so it may bear on any day
            first, last = days[0], days[-1]
        start, stop = np.searchsorted(days, first), np.searchsorted(days, last, "right")
        is_changed[cellwise.axis.positions[max(start - 1, 0) : stop + 1]] = True
    return [tile for tile in layout.all_tiles() if is_changed[layout.tile_slices(tile)[-1]].any()]


def _compute(
    cellwise: Cellwise,
    source: Any,
    files: Sequence[Path],
    staged: Staged,
    resources: Resources,
    progress: Progress,
) -> dict[Index, Arrays]:
    """Save the blocks that are missing, and return them too if all the results are small."""
    fresh: dict[Index, Arrays] = {}
    layout, folder = staged.layout, staged.folder
    is_small = _is_small(cellwise.job, layout)
    all_blocks, all_tiles = list(layout.all_blocks()), list(layout.all_tiles())
    blocks = [block for block in all_blocks if not folder.has_block(block, cellwise.job.outputs)]
    results = (
        sum(size(layout.block_slices(block)) for block in blocks) * cellwise.job.result_bytes()
    )
    as_integers = len(staged.packings) > 0
    _check_disk(folder.path, staged.missing_bytes(as_integers) if blocks else 0, results)
    shared = [*(file.absolute() for file in files), *[folder.path] * bool(all_tiles)]
    with pool_for(resources, len(blocks), shared) as pool:
        area = over_cells(cellwise.area, cell_dims(cellwise.da, cellwise.axis.dim))
        task = Analyse(cellwise.job, area, None if all_tiles else source, staged)
        restaged: set[Index] = set()
        while True:
            if all_tiles and blocks:
                tiles = staged.missing_tiles()
                copies = pool.run(Stage(np.moveaxis(source, -1, 0), staged), tiles)
                done = len(all_tiles) - len(tiles)
                for _, has_floats in progress(copies, "Staging", done, len(all_tiles)):
                    if as_integers and has_floats:  # no packing gave its values back exactly
                        as_integers = False
                        _check_disk(folder.path, staged.missing_bytes(as_integers), results)
            answers, done = pool.run(task, blocks), len(all_blocks) - len(blocks)
            blocks, damaged = [], set()
            for block, found in progress(answers, "Analysing", done, len(all_blocks)):
                if isinstance(found, Damaged):
                    blocks.append(block)
                    damaged.update(found.tiles)
                else:
                    folder.save_block(block, found)
                    if is_small:
                        fresh[block] = found
            if not damaged:
                return fresh
            if again := damaged & restaged:
                raise InputError(
                    f"{folder.tile(min(again))} is damaged each time it is written. "
                    "Choose -o on another disk."
                )
            for tile in damaged:
                folder.tile(tile).unlink(missing_ok=True)
            restaged |= damaged


def _check_apart(files: Sequence[Path], folder: Path) -> None:
    for file in files:
        ours, theirs = folder.resolve(), file.resolve()
        if ours.is_relative_to(theirs) or theirs.is_relative_to(ours):
            raise InputError(
                f"The input {file} and {folder} lie one in the other. Choose another -o."
            )


def _check_disk(path: Path, staging: int, results: int) -> None:
    from dask.utils import format_bytes

    # The staged copy goes before the blocks are joined into the final file.
    needed, free = round(1.05 * (results + max(staging, results))), shutil.disk_usage(path).free
    if needed > free:
        raise InputError(
            f"This run needs {format_bytes(needed)} of disk, {format_bytes(staging)} of it to "
            f"stage the input, and {path.parent} has {format_bytes(free)} free. Choose -o on a "
            "larger disk, or a smaller --bbox."
        )


def _is_small(job: Job, layout: Layout) -> bool:
    return job.result_bytes() * math.prod(map(sum, layout.blocks)) <= _HELD_BYTES


def _stored(
    cellwise: Cellwise, layout: Layout, folder: RunFolder, fresh: dict[Index, Arrays]
) -> dict[str, Any]:
    job, blocks = cellwise.job, list(layout.all_blocks())
    if _is_small(job, layout):
        # One visit to each block's file, in place of one for each variable.
        held = {
            name: np.empty(
                [*map(sum, _chunks(job, name, layout)), *(job.sizes[dim] for dim in dims)], dtype
            )
            for name, (dims, dtype) in job.outputs.items()
        }
        for block in blocks:
            for name, own in (fresh.pop(block, None) or folder.load_all(block)).items():
                if name in held:
                    held[name][slices_in(_chunks(job, name, layout), block)] = own
        return held
    import dask.array

    return {
        name: dask.array.map_blocks(
            partial(_load, partial(folder.load, name), len(layout.blocks)),
            chunks=(
                *_chunks(cellwise.job, name, layout),
                *((cellwise.job.sizes[dim],) for dim in dims),
            ),
            meta=np.empty((0,) * (len(layout.blocks) + len(dims)), dtype),
        )
        for name, (dims, dtype) in cellwise.job.outputs.items()
    }


def _chunks(job: Job, name: str, layout: Layout) -> list[tuple[int, ...]]:
    summed = job.sums_over(name, len(layout.blocks))
    return [
        (1,) * len(own) if axis in summed else tuple(own) for axis, own in enumerate(layout.blocks)
    ]


def _load(load: Callable[[Index], Any], n_cell_dims: int, block_id: Index = ()) -> Any:
    return load(block_id[:n_cell_dims])
