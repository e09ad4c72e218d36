"""Nothing of the user's is lost, and each failure to write gives one line."""

import os
import re
import resource
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import climext
from climext._cli.output import Output
from tests.support.prose import assert_says

COMMANDS = {
    "study": ("--window", 11),
    "pot": (),
    "attribute": ("--covariate", "year", "--value", 30, "--reference", 1901),
}


@pytest.fixture
def command(run, no_images):
    return lambda name, *more: run(name, *more, *COMMANDS[name], "--season", "JJA")


def assert_refused(done, *facts):
    (line,) = done.err.splitlines()
    assert done.code == 1
    assert all(str(fact) in line for fact in facts), line


@pytest.mark.parametrize(
    ("name", "file"), [("pot", "events.csv"), *((name, "results.nc") for name in COMMANDS)]
)
def test_the_input_is_never_replaced(command, station, tmp_path, name, file):
    path = tmp_path / file
    station.to_netcdf(path) if file.endswith("nc") else station.to_series().to_csv(path)
    before = path.read_bytes()
    (tmp_path / "link").symlink_to(tmp_path)
    assert_refused(command(name, path, "-o", tmp_path / "link"), file, "is the input")
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", ["events.csv", "results.zarr", "report.html"])
@pytest.mark.parametrize("is_folder", [True, False])
def test_what_is_not_ours_stays(command, station_file, tmp_path, name, is_folder):
    mine = tmp_path / "out" / name / ("thesis.txt" if is_folder else "")
    mine.parent.mkdir(parents=True)
    mine.write_text("years of work")
    done = command("pot", station_file, "--format", "zarr", "-o", tmp_path / "out")
    assert_refused(done, name, "in the way")
    assert mine.read_text() == "years of work"


def test_our_own_files_are_replaced_unless_something_was_put_into_them(
    command, station_file, tmp_path
):
    arguments = ("pot", station_file, "--format", "zarr", "-o", tmp_path / "out")
    assert [command(*arguments).code for _ in range(2)] == [0, 0]
    (tmp_path / "out" / "results.zarr" / "notes.txt").touch()
    assert_refused(command(*arguments), "results.zarr")


@contextmanager
def files_of_at_most(size):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@pytest.mark.parametrize(
    ("source", "name"), [("station_file", "results.nc"), ("yearly_files", ".npz")]
)
def test_a_write_that_fails_names_the_file_and_keeps_the_old(
    command, request, tmp_path, source, name
):
    arguments = ("study", request.getfixturevalue(source), "-o", tmp_path / "out")
    assert command(*arguments).code == 0
    before = (tmp_path / "out" / "results.nc").read_bytes()
    with files_of_at_most(5000):
        done = command(*arguments)
    assert done.code == 1
    assert all(fact in done.err.splitlines()[-1] for fact in ("Cannot write", name, "free space"))
    assert (tmp_path / "out" / "results.nc").read_bytes() == before
    assert command(*arguments).code == 0


def test_a_folder_without_write_permission(command):
    folder, user = Path(tempfile.mkdtemp()), os.geteuid()
    folder.chmod(0o555)
    os.seteuid(user or 65534)  # root may write anywhere
    try:
        done = command("study", "unread.nc", "-o", folder / "out")
    finally:
        os.seteuid(user)
        shutil.rmtree(folder)
    assert_refused(done, folder, "Permission denied", "-o")


@pytest.mark.parametrize("name", COMMANDS)
def test_an_empty_grid_fails_and_leaves_nothing(command, grid, tmp_path, name):
    (grid * np.nan).to_netcdf(tmp_path / "empty.nc")
    done = command(name, tmp_path / "empty.nc", "-o", tmp_path / "out")
    assert done.code == 1
    assert "every value is missing" in done.err
    assert not (tmp_path / "out").exists()


def test_no_command_writes_to_a_folder_that_another_is_writing_to(
    run, command, station_file, tmp_path, monkeypatch
):
    out, write, others = tmp_path / "out", Output._write, []
    assert command("study", station_file, "-o", out).code == 0

    def while_others_start(*arguments):
        monkeypatch.setattr(Output, "_write", write)
        others.append(command("study", station_file, "-o", out))
        others.extend([run("demo", "-o", out), run("report", out)])
        return write(*arguments)

    monkeypatch.setattr(Output, "_write", while_others_start)
    assert command("pot", station_file, "-o", out).code == 0
    assert len(others) == 3
    for done in others:
        assert_refused(done, "Another run is writing", out)
    assert xr.load_dataset(out / "results.nc").attrs["analysis"] == "pot"


@pytest.mark.parametrize(
    "arguments",
    [
        "{}",
        "report {}",
        "demo {}",
        "demo -o {}",
        "pot in.nc -o {}",
        "pot {} -o out",
        "pot in.nc -o out --scheduler {}",
    ],
)
def test_no_message_shows_a_password(run, grid, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("climext._io.remote.fetch", lambda _: tmp_path / "in.nc")
    (grid * np.nan).to_netcdf("in.nc")
    done = run(*arguments.format("http://anna:secret@127.0.0.1:1/in.nc?key=secret").split())
    assert done.code != 0
    assert not re.search("anna|secret", done.out + done.err)


def test_an_absent_file_draws_a_caution(command, yearly_files, tmp_path):
    (yearly_files / "1955.nc").unlink()
    command("study", yearly_files, "-o", tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert page.count("no dates in 1955, which") == 1


@pytest.mark.filterwarnings("ignore:.*Zarr", "error:Glyph")
def test_names_in_any_script_are_saved_and_shown(run, station, tmp_path):
    names = ["Zürich", "北京", "Bell\a\x1b[31m"]
    network = xr.concat([station, station * 1.1, station + 1], "station")
    places = {
        "station": names,
        "lat": ("station", [47.0, 40, 45]),
        "lon": ("station", [8.0, 116, 60]),
    }
    network.assign_coords(places).assign_attrs(long_name="气温\x07").to_netcdf(tmp_path / "in.nc")
    assert run("pot", tmp_path / "in.nc", "--season", "JJA", "-o", tmp_path).code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "气温" in page
    assert not set(page) & set("\a\x1b")
    xr.load_dataset(tmp_path / "results.nc").to_zarr(tmp_path / "copy.zarr")
    xr.open_zarr(tmp_path / "copy.zarr").to_netcdf(tmp_path / "copy.nc")
    assert list(xr.load_dataset(tmp_path / "copy.nc").station) == names


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ("study", lambda ds: ds.kgaps.select()),
        ("study", lambda ds: ds.kgaps.plot.heatmap()),
        ("pot", lambda ds: ds.pot.return_level(20)),
    ],
)
def test_what_a_field_did_not_keep_points_to_full(command, yearly_files, tmp_path, name, use):
    command(name, yearly_files, "-o", tmp_path / "out")
    with pytest.raises(climext.InputError) as caught:
        use(xr.load_dataset(tmp_path / "out" / "results.nc"))
    assert_says(str(caught.value), "--full")


def test_a_table_of_events_that_was_edited_stays(command, station_file, tmp_path):
    command("pot", station_file, "-o", tmp_path / "out")
    os.utime(tmp_path / "out" / "report.html", (0, 0))
    assert_refused(command("pot", station_file, "-o", tmp_path / "out"), "events.csv", "in the way")


@pytest.mark.parametrize("offset", [0, -3.5])
def test_the_offset_of_the_days_is_handed_on_and_saved(command, tmp_path, offset):
    stamps = xr.date_range("1981", "2001", freq="6h", inclusive="left")
    values = np.random.default_rng(0).normal(size=len(stamps))
    values[stamps == "1990-07-05 00:00"] = 6
    xr.DataArray(values, {"time": stamps}, name="t").to_netcdf(source := tmp_path / "in.nc")
    arguments = ("pot", source, "--utc-offset", offset, "-o", tmp_path / "out")
    assert "need --daily" in command(*arguments).err
    assert command(*arguments, "--daily", "max").code == 0
    assert xr.load_dataset(tmp_path / "out" / "results.nc").attrs["utc_offset"] == offset
    events = pd.read_csv(tmp_path / "out" / "events.csv", index_col="peak_time")
    assert events["peak"].idxmax() == ("1990-07-04" if offset else "1990-07-05")
