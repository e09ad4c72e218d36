"""Record what this version offers, computes and stores: `python -m tests.release.record FOLDER`.

Only this module may use private names. It needs them to stop a run at a chosen task.
"""

import contextlib
import os
import sys
import tempfile
from pathlib import Path
from unittest import mock

import matplotlib

from climext._cli import main
from tests.release import cases, inputs, records
from tests.release.snapshots import SAMPLE, snapshot
from tests.release.surface import surface

YEARS_IN_A_TILE = 2


def record(folder):
    folder.mkdir()  # never over an earlier record
    matplotlib.use("Agg")
    data = inputs.simulated()
    records.write_json(folder / "surface.json", surface())
    with _in_empty_folder() as here:
        inputs.write_files(data, here)
        for name, calls in cases.CALLS.items():
            results = _results(calls.strip().splitlines(), data)
            records.write_json(folder / "calls" / f"{name}.json.xz", results)
        for name, lines in cases.SAVED.items():
            _save(here / name, data, *lines.strip().splitlines())
            records.pack(here / name, folder / "saved" / f"{name}.tar.xz")
    for name, run in cases.RUNS.items():
        with _in_empty_folder() as here:
            _begin(here, data["grid"], *run)
            records.pack(here, folder / "runs" / f"{name}.tar.xz")


@contextlib.contextmanager
def _in_empty_folder():
    """Relative paths keep this machine's folders out of the results."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield Path(folder)


def _results(calls, names):
    return {call: snapshot(inputs.evaluate(call, names), SAMPLE) for call in calls}


def _run(command, output, expected_code=0):
    if (code := main([*command.split()[1:], "-o", str(output)])) != expected_code:
        raise RuntimeError(f"{command} ended with {code}")
    (output / "report.html").unlink(missing_ok=True)


def _save(folder, data, made_by, *uses):
    folder.mkdir()
    if made_by.startswith("climext "):
        _run(made_by, folder)
    else:
        inputs.evaluate(made_by, data).to_netcdf(folder / "results.nc")
    results = _results(uses, {"saved": inputs.load_saved(folder)})
    records.write_json(folder / "about.json", {"made_by": made_by, "uses": results})


def _begin(folder, grid, command, n_tiles, n_blocks):
    (folder / "input").mkdir()
    for year, part in grid.groupby("time.year"):
        part.to_netcdf(folder / "input" / f"{year}.nc")
        os.utime(folder / "input" / f"{year}.nc", (records.MODIFIED, records.MODIFIED))
    _run(command, folder / "finished")
    tile_bytes = YEARS_IN_A_TILE * 366 * grid.isel(time=0).nbytes
    with _stopped_after(n_tiles, n_blocks, tile_bytes):
        _run(command, folder / "out", expected_code=130)
    unfinished = folder / "out" / "climext-unfinished"
    n_staged = YEARS_IN_A_TILE * len(list(unfinished.glob("staged/*.zarr")))
    staged = sorted(path.name for path in (folder / "input").iterdir())[:n_staged]
    records.write_json(folder / "about.json", {"command": command, "staged_files": staged})


@contextlib.contextmanager
def _stopped_after(n_tiles, n_blocks, tile_bytes):
    from climext._runs import folder, run, tasks, workers

    def run_here(_, task, indices):
        for count, index in enumerate(indices):
            if count == (n_tiles if isinstance(task, tasks.Stage) else n_blocks):
                raise KeyboardInterrupt
            yield index, task(index)

    with (
        mock.patch.object(workers.Resources, "tile_bytes", tile_bytes),
        mock.patch.object(workers.Pool, "run", run_here),
        mock.patch.object(run, "pool_for", lambda resources, *_: workers.pool_for(resources, 1)),
        mock.patch.object(folder.RunFolder, "load", side_effect=KeyboardInterrupt),
    ):
        yield


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
