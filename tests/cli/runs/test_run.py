"""Staging, resuming and clusters. Budgets are shrunk, so that a tiny grid takes many tasks."""

import contextlib
import http.server
import itertools
import json
import os
import platform
import shutil
import subprocess
import sys
import threading
import time
from functools import partial
from types import SimpleNamespace
from unittest import mock

import netCDF4
import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from distributed import LocalCluster
from filelock import FileLock

import climext
from climext._cli.runs import dispatch, source, tasks, workers
from climext._cli.runs.cluster import _check_versions
from climext._cli.runs.folder import RunFolder
from climext._cli.runs.layout import Layout
from climext._cli.runs.staging import StagedInput
from tests.cli.runs.test_local import has_ended
from tests.support.checks import assert_same_study
from tests.support.prose import assert_says

pytestmark = pytest.mark.usefixtures("no_images")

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

    def run(task, indices):
        for index in indices:
            if len(log.done) == log.stop_at:
                raise KeyboardInterrupt
            log.done.append((task.func, index))
            yield index, task(index)

    monkeypatch.setattr("climext._cli.runs.run.open_runner", lambda *_: contextlib.nullcontext(run))
    return log


@pytest.fixture
def study(run, yearly_files, tmp_path):
    return lambda *options: run("study", yearly_files, *QUICK, *options, "-o", tmp_path / "out")


@pytest.fixture
def stopped(run):
    """Run a command, and interrupt it once its blocks are saved."""

    def stopped(*arguments):
        with mock.patch("climext._cli.output.Output.publish", side_effect=KeyboardInterrupt):
            assert run(*arguments).code == 130

    return stopped


@pytest.fixture
def site(tmp_path):
    """The address at which `tmp_path` is served."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    handler = partial(Handler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def assert_finished(folder, expected):
    assert_same_study(xr.load_dataset(folder / "results.nc"), expected)
    assert sorted(path.name for path in folder.iterdir()) == [
        "report.html",
        "results.nc",
        "summary.csv",
    ]


def overwrite_middle(path):
    content = bytearray(path.read_bytes())
    content[len(content) * 3 // 4 : len(content) * 3 // 4 + 64] = b"\xff" * 64
    path.write_bytes(content)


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
        patch.setattr(
            "climext._cli.runs.run._join_blocks",
            lambda *_: (_ for _ in ()).throw(KeyboardInterrupt),
        )
        assert study().code == 130
    assert not (tmp_path / "out" / "results.nc").exists()
    assert study().code == 0
    assert len(in_process.done) == N_TILES + N_BLOCKS
    assert_finished(tmp_path / "out", expected)


def test_what_cannot_be_resumed_is_refused_and_kept(study, in_process, yearly_files, tmp_path):
    in_process.stop_at = N_TILES + 1
    study()
    in_process.stop_at, folder = None, tmp_path / "out" / "climext-unfinished"
    assert (
        "settings (--k was 4, and is now 2; --full was not given, and is now given)"
        in study("--k", 2, "--full").err
    )
    with FileLock(tmp_path / "out" / ".climext.lock"):
        assert "Another run is writing" in study().err
    (yearly_files / "1955.nc").unlink()
    assert "input files have changed" in study().err
    assert len(list(folder.glob("blocks/*.npz"))) == 1


@pytest.mark.parametrize("damage", [lambda path: os.truncate(path, 500), overwrite_middle])
def test_a_damaged_block_is_made_again(study, in_process, expected, tmp_path, damage):
    in_process.stop_at = N_TILES + 1
    study()
    (block,) = tmp_path.glob("out/climext-unfinished/blocks/*.npz")
    damage(block)
    (tmp_path / "out" / ".climext-writing-left").mkdir()
    in_process.stop_at = None
    assert study().code == 0
    assert_finished(tmp_path / "out", expected)


@pytest.mark.parametrize("damage", [os.unlink, overwrite_middle, lambda path: path.write_text("")])
def test_a_damaged_piece_is_staged_again(study, in_process, expected, tmp_path, damage):
    in_process.stop_at = N_TILES
    study()
    damage(next(tmp_path.glob("out/climext-unfinished/staged/*")))
    in_process.stop_at = None
    assert study().code == 0
    assert [kind for kind, _ in in_process.done].count(tasks.stage_tile) == N_TILES + 1
    assert_finished(tmp_path / "out", expected)


@pytest.mark.filterwarnings("ignore")  # NumPy's, on parsing a damaged header
def test_no_damaged_byte_of_a_tile_changes_the_values_unnoticed(tmp_path):
    folder, layout = RunFolder(tmp_path), Layout([[3]], [[2, 1]], [4])
    folder.begin({}, layout, None)
    staged = StagedInput(layout, folder, np.arange(4), np.dtype(float))
    values = np.random.default_rng(0).normal(size=(4, 3))
    staged.write((0, 0), [values[:1], values[1:]])
    intact, n_noticed = folder.tile((0, 0)).read_bytes(), 0
    for position, bit in itertools.product(range(len(intact)), (1, 2, 64)):
        content = bytearray(intact)
        content[position] ^= bit
        folder.tile((0, 0)).write_bytes(content)
        series, damaged = staged.read((0,))
        assert damaged == [(0, 0)] or (series == values.T[:2]).all()
        n_noticed += len(damaged)
    assert 3 * values[:, :2].nbytes <= n_noticed < 3 * len(intact)


def test_a_disk_that_damages_every_file_ends_the_run(study, in_process, monkeypatch):
    monkeypatch.setattr("climext._cli.runs.staging._read_into", lambda *_: False)
    assert "damaged each time" in study().err


def test_a_task_left_over_from_a_killed_run_cannot_save(tmp_path):
    killed, current, layout = RunFolder(tmp_path), RunFolder(tmp_path), Layout([[1]], [[1]], [])
    for folder in (killed, current):
        folder.begin({"climext": "1", "settings": {}}, layout, None)
    with pytest.raises(climext.InputError, match="Cannot write"):
        killed.save_block((0,), {"theta": np.ones(1)})
    assert not current.holds_work()


def test_a_damaged_file_is_named_and_the_run_goes_on_after_its_repair(
    study, in_process, yearly_files, expected, tmp_path
):
    whole = (path := sorted(yearly_files.iterdir())[8]).read_bytes()
    overwrite_middle(path)
    assert f"{path}: its values cannot be read" in study().err.splitlines()[-1]
    path.write_bytes(whole)
    assert "resuming" in study().err
    # The tile that failed, and the one before, into which hourly values might have reached.
    assert len(in_process.done) == N_TILES + N_BLOCKS + 2
    assert_finished(tmp_path / "out", expected)


def test_a_file_that_was_replaced_is_staged_again(study, in_process, yearly_files, grid, tmp_path):
    in_process.stop_at = N_TILES + 2
    study()
    changed = grid.where(grid.time.dt.year != 1955, grid + 3)
    changed.sel(time="1955").to_netcdf(yearly_files / "1955.nc")
    in_process.stop_at = None
    assert study().code == 0
    assert_finished(tmp_path / "out", climext.study(changed, window=11, season="JJA"))


def test_input_is_known_by_its_inode_and_not_its_place(run, in_process, grid, expected, tmp_path):
    for name, values in (("a", grid), ("b", -grid)):
        (tmp_path / name).mkdir()
        values.drop_attrs(deep=False).to_netcdf(tmp_path / name / "tas.nc")
        os.utime(tmp_path / name / "tas.nc", (0, 0))
    assert len({path.stat().st_size for path in tmp_path.glob("?/tas.nc")}) == 1

    def study(name):
        return run("study", tmp_path / name / "tas.nc", *QUICK, "-o", tmp_path / "out")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "climext._cli.runs.run._join_blocks",
            lambda *_: (_ for _ in ()).throw(KeyboardInterrupt),
        )
        study("a")
    assert "input files have changed" in study("b").err
    (tmp_path / "a").rename(tmp_path / "moved")
    assert "resuming" in study("moved").err
    assert_finished(tmp_path / "out", expected)


@pytest.mark.parametrize("n_files", [1, 2])
def test_a_run_whose_files_were_rewritten_starts_again(
    run, stopped, in_process, grid, expected, tmp_path, n_files
):
    files = [tmp_path / "a.nc", tmp_path / "b.nc"][:n_files]
    last = grid if n_files == 1 else grid[3000:]
    grid[:3000].to_netcdf(files[0])
    (-last[: -1 if n_files == 2 else None]).assign_attrs(grid.attrs).to_netcdf(files[-1])
    stopped(*(command := ("study", *files, *QUICK, "--k", 4, "-o", tmp_path / "out")))
    last.to_netcdf(files[-1])
    assert "is done again: its input has changed" in run(*command).err
    assert_finished(tmp_path / "out", expected)


def test_an_edit_that_keeps_the_size_and_age_is_noticed(run, stopped, in_process, grid, tmp_path):
    files = [tmp_path / "a.nc", tmp_path / "b.nc"]
    grid[:3000].to_netcdf(files[0])
    grid[3000:].to_netcdf(files[1])
    command = ("study", *files, *QUICK, "-o", tmp_path / "out")
    stopped(*command)
    before, edited = files[0].stat(), grid.copy()
    with netCDF4.Dataset(files[0], "r+") as file:
        file["temperature"][1650, 1, 2] = edited[1650, 1, 2] = 45
    os.utime(files[0], ns=(before.st_atime_ns, before.st_mtime_ns))
    assert files[0].stat().st_size == before.st_size
    assert "depends on a.nc is done again" in run(*command).err
    assert_finished(tmp_path / "out", climext.study(edited, window=11, season="JJA"))


def test_a_store_is_known_by_every_file_in_it(tmp_path):
    for folder in ("in.zarr", "elsewhere"):
        (tmp_path / folder).mkdir()
    (tmp_path / "in.zarr" / "tas").symlink_to(tmp_path / "elsewhere")
    (chunk := tmp_path / "elsewhere" / "0.0").write_text("old")
    store = source.Source([tmp_path / "in.zarr"], False, None, None)
    before = store.file_states()
    assert store.file_states() == before
    shutil.copy2(chunk, tmp_path / "copy").replace(chunk)
    assert store.file_states() != before


def test_stations_in_another_order_are_not_resumed(run, stopped, in_process, station, tmp_path):
    for name, shift in (("a", 0), ("b", 5)):
        (station + shift).to_series().to_csv(tmp_path / f"{name}.csv")
    options = ("--season", "JJA", "-o", tmp_path / "out")
    stopped("pot", tmp_path / "a.csv", tmp_path / "b.csv", *options)
    assert "cannot be resumed" in run("pot", tmp_path / "b.csv", tmp_path / "a.csv", *options).err


def test_another_variable_of_one_long_name_is_not_resumed(run, stopped, in_process, grid, tmp_path):
    named = grid[:, :1, :2].assign_attrs(long_name="temperature")
    xr.Dataset({"a": named, "b": named + 5}).to_netcdf(tmp_path / "in.nc")
    command = ("study", tmp_path / "in.nc", *QUICK, "-o", tmp_path / "out", "--variable")
    stopped(*command, "a")
    assert "--variable was a, and is now b" in run(*command, "b").err


def test_a_store_at_an_address_is_never_resumed_from(
    run, stopped, in_process, grid, site, tmp_path
):
    command = ("study", f"{site}/in.zarr", *QUICK, "-o", tmp_path / "out")
    before, now = grid[:, :1, :2], grid[:, :1, :2].copy(data=grid[:, 3:, 4:].values)
    before.to_zarr(tmp_path / "in.zarr", zarr_format=2)
    stopped(*command)
    now.to_zarr(tmp_path / "in.zarr", zarr_format=2, mode="w")
    assert "done again: it read a store at an address" in run(*command).err
    assert_finished(tmp_path / "out", climext.study(now, window=11, season="JJA"))


@pytest.mark.filterwarnings("ignore::climext.DataWarning")
def test_a_corrected_covariate_is_followed_and_its_key_is_not_saved(
    run, stopped, in_process, site, tmp_path
):
    field = climext.simulate.grid(shape=(1, 2), years=30, seed=1).drop_vars("true_theta")
    field.to_netcdf(tmp_path / "in.nc")
    years = np.arange(1900, 2021)
    warming = pd.Series((years - 1900) ** 2 / 4000, pd.Index(years, name="year"), name="warming")
    warming.to_csv(tmp_path / "c.csv")
    os.utime(tmp_path / "c.csv", (0, 0))
    address = site.replace("//", "//anna:secret@") + "/c.csv?key=secret"
    options = ("--covariate", address, "--value", 30, "--reference", 1950, "--season", "JJA")
    command = ("attribute", tmp_path / "in.nc", *options, "-o", tmp_path / "out")
    stopped(*command)
    assert "secret" not in (tmp_path / "out" / "climext-unfinished" / "run.json").read_text()
    (corrected := warming.set_axis(warming.index + 5)).to_csv(tmp_path / "c.csv")
    assert "The covariate has changed" in run(*command).err
    fresh = field.pot.regress(corrected.to_xarray(), season="JJA")
    saved = xr.load_dataset(tmp_path / "out" / "results.nc")
    np.testing.assert_allclose(saved["slope"], fresh["slope"], rtol=1e-6)


def test_another_versions_work_is_done_again(study, in_process, expected, tmp_path):
    in_process.stop_at = N_TILES + 1
    study("--tail", "lower")
    folder = tmp_path / "out" / "climext-unfinished"
    manifest = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(manifest | {"climext": climext.__version__}))
    (folder / "notes.txt").write_text("years of work")
    in_process.stop_at, in_process.done = None, []
    assert "done again: another version of climext began it" in study().err
    assert len(in_process.done) == N_TILES + N_BLOCKS
    assert_same_study(xr.load_dataset(tmp_path / "out" / "results.nc"), expected)
    assert [path.read_text() for path in folder.iterdir()] == ["years of work"]


def test_the_version_follows_the_code(monkeypatch, tmp_path):
    monkeypatch.setattr(source, "__file__", str(tmp_path / "_cli" / "runs" / "source.py"))
    (tmp_path / "gev.py").write_text("level = 0.95")
    before = source.program_version()
    (tmp_path / "gev.py").write_text("level = 0.99")
    assert source.program_version() != before


@pytest.mark.parametrize("answer", [{"worker": f"{climext.__version__}+other"}, ImportError()])
def test_workers_with_other_code_are_refused(answer):
    with pytest.raises(climext.InputError, match="Install the same code"):
        _check_versions(mock.Mock(run=mock.Mock(side_effect=[answer])))


def test_a_cluster_that_has_paused_ends_the_run(study, monkeypatch):
    monkeypatch.setitem(dispatch.STALL_SECONDS, "paused", 0)
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1, processes=False, memory_limit="50MB", silence_logs=50, **options
    ) as cluster:
        while any(worker.status.name != "paused" for worker in cluster.scheduler.workers.values()):
            time.sleep(0.05)
        assert_says(study("--scheduler", cluster.scheduler_address).err, "stalled", "memory")


@pytest.mark.parametrize("name", ["thesis.txt", "run.json"])
def test_a_folder_that_is_not_ours_is_left_alone(study, tmp_path, name):
    thesis = tmp_path / "out" / "climext-unfinished" / name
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


def test_packed_values_are_staged_exactly(study, in_process, grid, tmp_path):
    for year, part in grid.groupby("time.year"):
        packing = {"scale_factor": year / 1e6, "add_offset": year / 300, "_FillValue": -32767}
        part.encoding = {"dtype": "i2", **packing}
        part.to_netcdf(tmp_path / "input" / f"{year}.nc")
    assert study().code == 0
    read = climext.open_dataarray(tmp_path / "input").compute()
    assert_finished(tmp_path / "out", climext.study(read, window=11, season="JJA"))


@pytest.mark.parametrize(
    ("command", "analysis"),
    [
        ("study --no-anomalies --window 5", partial(climext.study, anomalies=False, window=5)),
        ("pot --quantile 0.9 --k 2", partial(climext.return_levels, q=0.9, k=2)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the shape is")
def test_a_season_is_staged_alone(run, in_process, yearly_files, grid, tmp_path, command, analysis):
    arguments = (*command.split(), yearly_files, "--season", "DJF", "-o", tmp_path / "out")
    in_process.stop_at = N_TILES
    run(*arguments)
    tiles = tmp_path.glob("out/climext-unfinished/staged/*")
    assert 0 < sum(tile.stat().st_size for tile in tiles) < 0.35 * grid.nbytes
    in_process.stop_at = None
    assert run(*arguments).code == 0
    assert_finished(tmp_path / "out", analysis(grid, season="DJF"))


@pytest.mark.parametrize("room", [0, 2000])
def test_results_too_large_to_hold_are_joined_lazily(
    room, study, in_process, expected, tmp_path, monkeypatch
):
    monkeypatch.setattr("climext._cli.runs.run._MAX_BYTES_IN_MEMORY", room)
    assert study().code == 0
    assert_finished(tmp_path / "out", expected)


def test_whole_series_are_not_staged(run, grid, in_process, expected, tmp_path):
    grid.chunk(time=-1, lat=1, lon=1).to_zarr(tmp_path / "in.zarr", consolidated=False)
    run("study", tmp_path / "in.zarr", *QUICK, "-o", tmp_path / "out")
    assert [kind for kind, _ in in_process.done] == [tasks.analyse_block] * N_BLOCKS
    assert_finished(tmp_path / "out", expected)


def test_an_existing_cluster_that_loses_a_worker(study, expected, tmp_path, monkeypatch):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster:
        victim, wait = psutil.Process(cluster.workers[0].pid), dispatch._next_finished

        def kill_during_analysis(*arguments):
            if any(tmp_path.glob("out/climext-unfinished/blocks/*")) and victim.is_running():
                victim.kill()
            return wait(*arguments)

        monkeypatch.setattr(dispatch, "_next_finished", kill_during_analysis)
        done = study("--scheduler", cluster.scheduler_address)
        assert done.code == 0, done.err
        assert not victim.is_running()
    assert f"Analysing: {N_BLOCKS} of {N_BLOCKS}" in done.err
    assert_finished(tmp_path / "out", expected)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the settings are glibc's")
def test_a_clusters_worker_reuses_memory_only_during_a_task():
    code = """
import resource
from climext._cli.runs.cluster import _run_task
def new_pages(size):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(50):
        b"x" * size
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before
print(_run_task(new_pages, 2**22), new_pages(2**22))
"""
    as_dask_sets = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=as_dask_sets)
    during, after = map(int, printed.split())
    assert 10 * during < after


def test_a_killed_program_resumes(study, in_process, yearly_files, expected, tmp_path):
    code = (
        "import sys, climext._cli, climext._cli.runs.workers as workers;"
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
    assert len(children) >= 2
    assert all(has_ended(child) for child in children)
    kept = len(list(tmp_path.glob("out/climext-unfinished/blocks/*.npz")))
    assert not (tmp_path / "out" / "results.nc").exists()
    assert study().code == 0
    assert len(in_process.done) == N_BLOCKS - kept
    assert_finished(tmp_path / "out", expected)
