"""NetCDF-4 variables that are compressed, or stored with few bits."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from climext import InputError, open_dataarray

VALUES = np.random.default_rng(0).uniform(1, 120, (23, 40, 50)).astype("f4")


def write_compressed(path, **storage):
    time = {"time": xr.date_range("2000", periods=len(VALUES))}
    grid = xr.DataArray(VALUES, time, ("time", "lat", "lon"), "tas")
    grid.to_netcdf(path, encoding={"tas": {"zlib": True, "chunksizes": (7, 32, 40), **storage}})
    return path


def test_compressed_values_survive_pickling_and_slicing(tmp_path):
    lazy = pickle.loads(pickle.dumps(open_dataarray(write_compressed(tmp_path / "tas.nc"))))
    assert_array_equal(lazy, VALUES)
    assert_array_equal(lazy[::-3, 5:, [9, 2]], VALUES[::-3, 5:, [9, 2]])


def test_twelve_bit_integers_keep_their_sign():
    """The file counts from -2048 to 2047 four times, in one compressed chunk.

    netCDF4 cannot write it. h5py did, with a copy of `h5t.STD_I16LE` after `set_precision(12)`.
    """
    counts = open_dataarray(Path(__file__).with_name("twelve_bits.nc"))
    stored = np.tile(np.arange(-2048, 2048), 4)
    assert_array_equal(counts.values.ravel(), stored)  # among these, -999 is a value


def test_floats_that_were_rounded_to_twelve_bits(tmp_path):
    path = write_compressed(tmp_path / "tas.nc", significant_digits=12, quantize_mode="BitRound")
    rounded = open_dataarray(path).values
    assert not np.array_equal(rounded, VALUES)
    assert_allclose(rounded, VALUES, rtol=2**-13)


def test_a_damaged_chunk_is_refused(tmp_path):
    content = bytearray((path := write_compressed(tmp_path / "tas.nc")).read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="its values cannot be read"):
        open_dataarray(path).compute()
