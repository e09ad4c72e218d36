"""Staging, resuming and clusters. Budgets are shrunk, so that a tiny grid takes many tasks."""

import json
import os
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import psutil
import pytest
import xarray as xr
from distributed import LocalCluster
from filelock import FileLock

import climext
from climext._runs import tasks, workers
from climext._runs.folder import RunFolder
from tests.support.checks import assert_same_study
from tests.support.prose import assert_says

QUICK = ("--window", 11, "--season", "JJA")
TINY = 40_000  # bytes: one year of the grid, or the series of two cells
N_TILES = N_BLOCKS = 12


@pytest.fixture(scope="module")
def expected(grid):
    return climext.study(grid, window=11, season="JJA")


@pytest.fixture(autouse=True)
def tiny_tasks(monkeypatch):
    monkeypatch.setattr(workers.Resources, "tile_bytes", TINY)


@pytest.fixture
def in_process(monkeypatch):
    """Run the tasks here, and list them. Set `stop_at` to be interrupted at that task."""
    log = SimpleNamespace(done=[], stop_at=None)

    def run(self, task, indices):
        for index in indices:
            if len(log.done) == log.stop_at:
                raise KeyboardInterrupt
            log.done.append((type(task), index))
            yield index, task(index)

    monkeypatch.setattr(workers.Pool, "run", run)
    monkeypatch.setattr(
        "climext._runs.run.pool_for", lambda resources, _: workers.pool_for(resources, 1)
    )
    return log


@pytest.fixture
def study(run, yearly_files, tmp_path):
    return lambda *options: run("study", yearly_files, *QUICK, *options, "-o", tmp_path / "out")


def assert_finished(folder, expected):
    assert_same_study(xr.load_dataset(folder / "results.nc"), expected)
    assert sorted(path.name for path in folder.iterdir()) == ["report.html", "results.nc"]


@pytest.mark.parametrize("stop_at", [3, N_TILES + 5])
def test_a_stopped_run_resumes_and_repeats_nothing(study, in_process, expected, tmp_path, stop_at):
    in_process.stop_at = stop_at
    assert study().code == 130
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["climext-unfinished"]
    in_process.stop_at = None
    assert "resuming" in study("--memory", "4GB", "--k", 4).err
    assert len(in_process.done) == len(set(in_process.done)) == N_TILES + N_BLOCKS
    assert_finished(tmp_path / "out", expected)


def test_a_run_stopped_while_saving_resumes(study, in_process, expected, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "load", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        assert study().code == 130
    assert not (tmp_path / "out" / "results.nc").exists()
    assert study().code == 0
    assert len(in_process.done) == N_TILES + N_BLOCKS
    assert_finished(tmp_path / "out", expected)


def test_what_cannot_be_resumed_is_refused_and_kept(study, in_process, yearly_files, tmp_path):
    in_process.stop_at = N_TILES + 1
    study()
    in_process.stop_at, folder = None, tmp_path / "out" / "climext-unfinished"
    assert_says(study("--k", 2).err, "k was 4", "now 2")
    with FileLock(tmp_path / "out" / ".climext.lock"):
        assert "Another run is writing" in study().err
    next(folder.glob("staged/*/c.*")).unlink()
    assert "has lost its data" in study().err
    os.utime(yearly_files / "1955.nc")
    assert "input files have changed" in study().err
    manifest = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(manifest | {"format_version": 2}))
    assert "a newer climext" in study().err
    assert len(list(folder.glob("blocks/*.npz"))) == 1


def test_a_damaged_block_is_made_again(study, in_process, expected, tmp_path):
    in_process.stop_at = N_TILES + 1
    study()
    (block,) = tmp_path.glob("out/climext-unfinished/blocks/*.npz")
    block.write_bytes(block.read_bytes()[:500])
    (tmp_path / "out" / ".climext-writing-left").mkdir()
    in_process.stop_at = None
    assert study().code == 0
    assert_finished(tmp_path / "out", expected)


def test_a_folder_that_is_not_ours_is_left_alone(study, tmp_path):
    thesis = tmp_path / "out" / "climext-unfinished" / "thesis.txt"
    thesis.parent.mkdir(parents=True)
    thesis.write_text("years of work")
    assert "is in the way" in study().err
    assert thesis.read_text() == "years of work"


def test_output_beside_the_input_is_not_read_as_input(run, in_process, yearly_files):
    assert run("study", yearly_files, *QUICK, "-o", yearly_files).code == 0
    again = run("study", yearly_files, *QUICK, "-o", yearly_files)
    assert again.code == 0
    assert "earlier run" in again.err


def test_the_disk_is_checked_before_staging(study, in_process, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100_000))
    assert "to stage the input" in study().err
    assert in_process.done == []


def test_whole_series_are_not_staged(run, grid, in_process, expected, tmp_path):
    grid.chunk(time=-1, lat=1, lon=1).to_zarr(tmp_path / "in.zarr", consolidated=False)
    run("study", tmp_path / "in.zarr", *QUICK, "-o", tmp_path / "out")
    assert [kind for kind, _ in in_process.done] == [tasks.Analyse] * N_BLOCKS
    assert_finished(tmp_path / "out", expected)


def test_an_existing_cluster_that_loses_a_worker(study, expected, tmp_path, monkeypatch):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster:
        victim, save = psutil.Process(cluster.workers[0].pid), RunFolder.save_block

        def kill_then_save(*arguments):
            if victim.is_running():
                victim.kill()
            save(*arguments)

        monkeypatch.setattr(RunFolder, "save_block", kill_then_save)
        done = study("--scheduler", cluster.scheduler_address)
        assert done.code == 0, done.err
        assert not victim.is_running()
    assert f"Analysing: {N_BLOCKS} of {N_BLOCKS}" in done.err
    assert_finished(tmp_path / "out", expected)


def test_a_killed_program_resumes(study, in_process, yearly_files, expected, tmp_path):
    code = (
        "import sys, climext._cli, climext._runs.workers as workers;"
        f"workers.Resources.tile_bytes = {TINY}; sys.exit(climext._cli.main())"
    )
    arguments = ["study", yearly_files, *QUICK, "--workers", 2, "-o", tmp_path / "out"]
    program = psutil.Popen(
        [sys.executable, "-c", code, *map(str, arguments)], stderr=subprocess.DEVNULL
    )
    while not any(tmp_path.glob("out/climext-unfinished/blocks/*.npz")):
        assert program.poll() is None
        time.sleep(0.01)
    children = program.children(recursive=True)
    program.kill()
    program.wait()
    kept = len(list(tmp_path.glob("out/climext-unfinished/blocks/*.npz")))
    assert len(children) >= 2
    assert not (tmp_path / "out" / "results.nc").exists()
    assert study().code == 0
    assert len(in_process.done) == N_BLOCKS - kept
    assert_finished(tmp_path / "out", expected)
