"""An input that changes between opening it and reading its values."""

import os
import pickle
import shutil

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climext import InputError, open_dataarray
from climext._analyses.reports import opened

VALUES = np.random.default_rng(0).uniform(0, 30, (40, 20, 30))
GRID = xr.DataArray(
    VALUES, {"time": xr.date_range("2000", periods=40)}, ("time", "y", "x"), name="tas"
)


def packed(scale, **storage):
    return {"tas": {"dtype": "i2", "scale_factor": scale, "_FillValue": -32768, **storage}}


def assert_refused(lazy):
    with pytest.raises(InputError, match="has changed since it was opened"):
        lazy.compute()


@pytest.mark.parametrize("storage", [{}, {"zlib": True}])
@pytest.mark.parametrize("replace", [shutil.copyfile, os.replace])
def test_a_repacked_file_of_the_same_age_is_refused(tmp_path, storage, replace):
    path, other = tmp_path / "a.nc", tmp_path / "b.nc"
    GRID.to_netcdf(path, encoding=packed(0.01, **storage))
    GRID.to_netcdf(other, encoding=packed(0.1, **storage))
    os.utime(path, (0, 0))
    lazy = open_dataarray(path)
    assert_allclose(lazy, VALUES, atol=0.005)
    replace(other, path)
    os.utime(path, (0, 0))
    assert_refused(lazy)
    assert_allclose(open_dataarray(path), VALUES, atol=0.05)


def test_replaced_results_are_refused(tmp_path):
    GRID.to_netcdf(path := tmp_path / "results.nc")
    lazy = opened(path)
    (GRID + 1).to_netcdf(path)
    assert_refused(lazy)


def write_store(path, scale=0.01, **options):
    encoding = packed(scale, chunks=(10, 20, 30))
    GRID.to_zarr(path, mode="w", encoding=encoding, consolidated=False, **options)


CHANGES = {
    "repacked": lambda path: write_store(path, 0.1),
    "overwritten": lambda path: (GRID + 1).to_zarr(path, mode="r+", consolidated=False),
    "deleted": shutil.rmtree,
    "without its variable": lambda path: shutil.rmtree(path / "tas"),
    "without a chunk": lambda path: max((path / "tas").rglob("3*")).rename(path.with_name("lost")),
    "with an older variable": lambda path: (
        (path / "tas").rename(path.with_name("away")),
        (path.with_name("older.zarr") / "tas").rename(path / "tas"),
    ),
    "swapped for an older one": lambda path: (
        path.rename(path.with_name("away")),
        path.with_name("older.zarr").rename(path),
    ),
}


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_store_is_refused(tmp_path, zarr_format, change):
    write_store(tmp_path / "older.zarr", 0.1, zarr_format=zarr_format)
    write_store(path := tmp_path / "a.zarr", zarr_format=zarr_format)
    lazy = pickle.loads(pickle.dumps(open_dataarray(path)))
    assert_allclose(lazy, VALUES, atol=0.005)
    CHANGES[change](path)
    assert_refused(lazy)


def test_a_store_may_link_to_newer_folders(tmp_path):
    write_store(path := tmp_path / "a.zarr")
    (path / "tas").rename(tmp_path / "tas")
    (path / "tas").symlink_to(tmp_path / "tas")
    (GRID + 1).to_zarr(path, mode="r+", consolidated=False)
    assert_allclose(open_dataarray(path), VALUES + 1, atol=0.005)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_may_gain_variables_and_stray_files(tmp_path, zarr_format):
    write_store(path := tmp_path / "a.zarr", zarr_format=zarr_format)
    lazy = open_dataarray(path)
    lazy.max("time").rename("highest").to_zarr(path, mode="a", consolidated=False)
    (path / ".DS_Store").touch()
    assert_allclose(lazy, VALUES, atol=0.005)
