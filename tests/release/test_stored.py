"""What a release stored opens whole, and the runs that it began can be finished."""

import os

import netCDF4
import pandas as pd
import pytest
from distributed import LocalCluster

import climext
from climext._cli import main
from tests.release import records
from tests.release.inputs import evaluate, load_saved
from tests.release.snapshots import SAMPLE, assert_keeps, snapshot


@pytest.fixture(params=records.recorded("saved/*.tar.xz"), ids=records.label)
def saved(request, tmp_path):
    records.unpack(request.param, tmp_path / "saved")
    return tmp_path / "saved"


@pytest.fixture(scope="module")
def scheduler():
    """A worker in this process spares each run the start of its own."""
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        yield cluster.scheduler_address


def spoil_unnoticeably(path):
    """Change the values but not the size or age, so that staging the file again would show."""
    before = path.stat()
    with netCDF4.Dataset(path, "r+") as file:
        file["temperature"][:] = -file["temperature"][:]
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size


def test_a_saved_result_can_be_used(saved):
    for call, result in records.read_json(saved / "about.json")["uses"].items():
        print(call)  # shown on failure
        assert_keeps(snapshot(evaluate(call, {"saved": load_saved(saved)}), SAMPLE), result)


@pytest.mark.usefixtures("no_images")
def test_a_saved_result_can_be_shown(saved):
    table = climext.summary(saved)
    assert table.iloc[:, 0].notna().all()
    if records.read_json(saved / "about.json")["made_by"].startswith("climext "):
        assert main(["report", str(saved)]) == 0
        assert table.index[0] in (saved / "report.html").read_text(encoding="utf-8")


@pytest.mark.usefixtures("no_images")
def test_a_saved_result_can_be_made_again(saved, data, input_folder, tmp_path, monkeypatch):
    made_by, again = records.read_json(saved / "about.json")["made_by"], tmp_path / "again"
    monkeypatch.chdir(input_folder)
    if made_by.startswith("climext "):
        assert main([*made_by.split()[1:], "-o", str(again)]) == 0
        assert (again / "report.html").exists()
    else:
        again.mkdir()
        evaluate(made_by, data).to_netcdf(again / "results.nc")
    assert all((again / path.name).exists() for path in saved.glob("results.*"))
    assert_keeps(snapshot(load_saved(again)), snapshot(load_saved(saved)))
    for path in saved.glob("*.csv"):
        table = pd.read_csv(path)
        pd.testing.assert_frame_equal(pd.read_csv(again / path.name)[table.columns], table)


@pytest.mark.parametrize("archive", records.recorded("runs/*.tar.xz"), ids=records.label)
def test_an_unfinished_run_resumes(archive, scheduler, tmp_path, monkeypatch, capsys):
    records.unpack(archive, tmp_path)
    monkeypatch.chdir(tmp_path)
    about = records.read_json(tmp_path / "about.json")
    for name in about["staged_files"]:
        spoil_unnoticeably(tmp_path / "input" / name)

    code = main([*about["command"].split()[1:], "-o", "out", "--scheduler", scheduler])

    messages = capsys.readouterr().err
    assert code == 0, messages
    # With nothing staged, a version that has to redo every block has nothing to take up.
    assert "resuming" in messages or not about["staged_files"]
    assert not (tmp_path / "out" / "climext-unfinished").exists()
    finished = load_saved(tmp_path / "finished")
    assert_keeps(snapshot(load_saved(tmp_path / "out")), snapshot(finished))


@pytest.mark.usefixtures("no_images")
def test_a_staged_store_that_lost_its_values_is_staged_again(scheduler, tmp_path, monkeypatch):
    for archive in records.recorded("runs/*.tar.xz"):
        (folder := tmp_path / archive.name).mkdir()
        records.unpack(archive, folder)
        if chunks := sorted(folder.glob("out/climext-unfinished/staged/*.zarr/c.*")):
            break
    monkeypatch.chdir(folder)
    chunks[0].write_bytes(b"")
    command = records.read_json(folder / "about.json")["command"].split()[1:]
    assert main([*command, "-o", "out", "--scheduler", scheduler]) == 0
    assert_keeps(snapshot(load_saved(folder / "out")), snapshot(load_saved(folder / "finished")))
