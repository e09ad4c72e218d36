from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from climext._io import open_covariate, open_dataarray
from tests.io.samples import MINIMA, OLDER, refusal, write


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\r\n", "empty"),
        (bytes(range(256)), "binary"),
        (b"PK\x03\x04" + OLDER.encode(), "truncated or damaged"),
        (b"GRIB\0\0", "GRIB"),
        (b"<!DOCTYPE html>\n<html>", "web page"),
        (b"\x89HDF\r\n\x1a\n", "truncated"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(tmp_path, content, expected):
    path = write(tmp_path / "file.csv", content)
    name, _, reason = refusal(path).partition(": ")
    assert name == str(path)
    assert expected in reason


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("Neuchâtel", "Did you mean 'neuchatel'"),
        ("absent.nc", "one of: neuchatel, neuchatel_homogenised"),
        (Path("neuchatel"), "neither a file"),
        ("*.nc", "No file matches"),
        (".", "holds no file"),
        ("", "empty string"),
        ([], "not list"),
    ],
)
def test_a_source_that_is_not_there(tmp_path, monkeypatch, source, expected):
    monkeypatch.chdir(tmp_path)
    assert expected in refusal(source)


def test_variable_is_one_name(tmp_path):
    assert "one name" in refusal(write(tmp_path / "a", OLDER), ["tre200dn"])


def test_brackets_in_a_real_name_are_no_pattern(tmp_path):
    path = write(tmp_path / "neu [1].csv", OLDER)
    assert_array_equal(open_dataarray(str(path), "tre200dn"), MINIMA)


def test_the_home_folder_is_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    write(tmp_path / "neu.csv", OLDER)
    assert open_dataarray("~/neu.csv", "tre200dn").attrs["source"] == "neu.csv"


def test_the_home_folder_is_expanded_in_a_list(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    write(tmp_path / "old.csv", "year,warming\n2001,0.5\n2002,0.7\n")
    write(tmp_path / "new.csv", "year,warming\n2003,0.6\n2004,0.8\n")
    assert_array_equal(open_covariate(["~/old.csv", Path("~/new.csv")]), [0.5, 0.7, 0.6, 0.8])


def test_scaled_integers_do_not_overflow(tmp_path):
    days = {"time": xr.date_range("2001", periods=3)}
    xr.DataArray(np.array([10, 200, 400], "int16"), days).to_netcdf(tmp_path / "flow.nc")
    assert_array_equal(open_dataarray(tmp_path / "flow.nc", scale=100), [1000, 20000, 40000])


def test_a_network_keeps_the_attributes_that_its_stations_share(tmp_path):
    days = {"time": xr.date_range("2001", periods=3)}
    for name, top in (("a", 3.0), ("b", 4.0)):
        attrs = {"actual_range": [1.0, top], "heights": [2.0, 10.0]}
        xr.DataArray([1, 2, top], days, name="wind", attrs=attrs).to_netcdf(tmp_path / f"{name}.nc")
    data = open_dataarray([tmp_path / "a.nc", tmp_path / "b.nc"])
    assert_array_equal(data, [[1, 1], [2, 2], [3, 4]])
    assert_array_equal(data.heights, [2, 10])
    assert "actual_range" not in data.attrs
