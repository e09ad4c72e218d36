from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from climext._io import open_dataarray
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
