"""The quick reading of compressed NetCDF, against the library's own."""

import pickle

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from climext import InputError, open_dataarray
from climext._io.grids import deflated

SHAPE = (23, 90, 130)
KEYS = [np.s_[:], np.s_[3:19, 41:, 7:101], np.s_[22:, :1], np.s_[5:5], np.s_[4], np.s_[:9:3, ::2]]


def written(path, dtype="f4", n_written=SHAPE[0], chunksizes=(7, 64, 100), **storage):
    with netCDF4.Dataset(path, "w") as file:
        for name, size in zip(("time", "lat", "lon"), (None, *SHAPE[1:]), strict=True):
            file.createDimension(name, size)
        time = file.createVariable("time", "i4", ["time"])
        time.units, time[:] = "days since 2000-01-01", np.arange(SHAPE[0])
        storage = {"zlib": True, "fill_value": 0, "chunksizes": chunksizes, **storage}
        tas = file.createVariable("tas", dtype, ("time", "lat", "lon"), **storage)
        tas[:n_written] = np.random.default_rng(0).uniform(0, 120, (n_written, *SHAPE[1:]))
    return path


@pytest.fixture
def quick_reads(monkeypatch):
    found, read = [], deflated._Chunks.read
    monkeypatch.setattr(
        deflated._Chunks, "read", lambda *own: found.append(read(*own)) or found[-1]
    )
    return found


@pytest.mark.parametrize(
    ("options", "is_quick"),
    [
        ({}, True),
        ({"shuffle": False}, True),
        ({"dtype": "f8", "chunksizes": (1, 90, 130), "complevel": 9}, True),
        ({"dtype": ">i2", "endian": "big"}, True),
        ({"dtype": "u1"}, True),
        ({"fletcher32": True}, False),
        ({"n_written": 9}, False),
        ({"n_written": 0}, False),
        ({"chunksizes": (1, 10, 10)}, False),
        ({"zlib": False}, False),
    ],
)
def test_values_are_those_of_the_library(tmp_path, quick_reads, options, is_quick):
    path = written(tmp_path / "tas.nc", **options)
    expected = xr.load_dataarray(path)
    assert_array_equal(pickle.loads(pickle.dumps(open_dataarray(path))), expected)
    assert bool(quick_reads) == is_quick
    assert_array_equal(open_dataarray(path)[::-3], expected[::-3])
    with xr.open_dataset(path, decode_cf=False, cache=False) as raw:
        stored = raw["tas"].to_numpy()
        deflated.speed_up(raw, path)
        for key in [*KEYS, [9, 2]]:
            assert_array_equal(raw["tas"][key], stored[key])


def test_a_file_that_is_written_again_is_read_afresh(tmp_path, quick_reads):
    open_dataarray(written(tmp_path / "tas.nc")).compute()
    path = written(tmp_path / "other.nc", shuffle=False).replace(tmp_path / "tas.nc")
    assert_array_equal(open_dataarray(path), xr.load_dataarray(path))
    assert len(quick_reads) == 2


def test_a_damaged_chunk_is_refused(tmp_path):
    content = bytearray((path := written(tmp_path / "tas.nc")).read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="its values cannot be read"):
        open_dataarray(path).compute()
