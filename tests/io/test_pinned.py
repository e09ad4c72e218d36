"""A catalog entry with a checksum, whose file is a bare vector in R's format."""

import dataclasses
import hashlib

import numpy as np
import pandas as pd
import pytest
import rdata
from numpy.testing import assert_array_equal

from climext._io import catalog, open_dataarray
from tests.io.samples import refusal, write

RAIN = [0.0, 2.5, np.nan, 40.1]


@pytest.fixture
def pinned(server, tmp_path):
    """The bytes of a made-up file, which the entry now pins."""
    path = tmp_path / "made.rda"
    rdata.write_rda(path, {"maiquetia": np.array(RAIN)})
    entries, digest = catalog.records(), hashlib.sha256(path.read_bytes()).hexdigest()
    entries["maiquetia"] = dataclasses.replace(entries["maiquetia"], sha256=digest)
    return path.read_bytes()


def test_a_bare_vector_is_always_pinned():
    bare = [entry for entry in catalog.records().values() if entry.start]
    assert {len(entry.sha256) for entry in bare} == {64}


def test_a_download_is_dated_described_and_kept(server, pinned):
    server.body = pinned
    for _ in range(2):
        rain = open_dataarray("maiquetia")
        assert_array_equal(rain, RAIN)
    assert_array_equal(rain.time, pd.date_range("1961-01-01", "1961-01-04"))
    assert (rain.units, rain.source, rain.station) == ("mm", "maiquetia", "Maiquetia")
    assert "Cordova" in rain.credit
    assert server.requests == ["/maiquetia.rda"]


def test_another_download_is_refused_and_not_kept(server, pinned, cache, tmp_path):
    rdata.write_rda(tmp_path / "other.rda", {"maiquetia": np.ones(4)})
    server.body = (tmp_path / "other.rda").read_bytes()
    assert "not the data" in refusal("maiquetia")
    assert list(cache.iterdir()) == []


def test_a_local_file_serves_and_is_checked_too(server, pinned, tmp_path, monkeypatch):
    monkeypatch.setenv("CLIMEXT_DATA", str(tmp_path))
    path = write(tmp_path / "stations" / "maiquetia.rda", pinned)
    assert_array_equal(open_dataarray("maiquetia"), RAIN)
    assert "no variable 'rain'" in refusal("maiquetia", "rain")
    assert "name in the catalog" in refusal(path)
    write(path, pinned[:-1])
    assert f"{path} is damaged" in refusal("maiquetia")
    assert server.requests == []


def test_the_real_file_matches_its_dated_table(real_file):
    real_file("maiquetia.rda")
    rain, table = open_dataarray("maiquetia"), pd.read_csv(real_file("maiquetia.csv"))
    assert_array_equal(rain, table["rain_mm"])
    assert_array_equal(rain.time, pd.to_datetime(table["date"]))
    assert rain.sel(time="1999-12-15") == 410.4
