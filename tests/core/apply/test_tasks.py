"""How the work on many cells is cut into tasks."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import climext
from climext._kernels.anomalies import standardizing

OPTIONS = {"window": 11, "season": "JJA"}


@pytest.fixture(scope="module")
def grid():
    return climext.simulate.grid(shape=(3, 4), years=12, seed=5)


def huge(chunks):
    days = xr.date_range("1940-01-01", "2024-12-31")
    values = dask.array.zeros((len(days), 721, 1440), dtype="f4", chunks=chunks)
    return xr.DataArray(values, {"time": days}, ("time", "lat", "lon"))


def test_uneven_chunks_give_a_result_that_zarr_takes(grid, tmp_path):
    lazy = grid.chunk(lat=(1, 2), lon=(1, 2, 1)).kgaps.test(q=0.97, k=4, season="JJA")
    lazy.to_zarr(tmp_path / "test.zarr", consolidated=False)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "test.zarr", consolidated=False), lazy)


def test_on_worker_processes_with_windows_split(grid):
    def analyse(da, **split):
        return da.robust.anomalies().kgaps.smooth(
            q=0.95, k=1, interval="bootstrap", n_resamples=99, seed=1, **OPTIONS, **split
        )

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    lazy = analyse(grid.chunk(time=2000, lon=2), window_chunks=5)
    assert lazy.chunksizes["year"] == (5, 5, 2)
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        result = lazy.compute()
    xr.testing.assert_identical(result, analyse(grid, window_chunks=12))


def test_a_bootstrap_of_one_series_is_split_by_default(grid):
    options = {"q": 0.95, "k": 1, **OPTIONS}
    series = grid[:, 0, 0].chunk()
    assert len(series.kgaps.smooth(interval="bootstrap", **options).chunksizes["year"]) > 1
    assert len(series.kgaps.smooth(**options).chunksizes["year"]) == 1


def test_chunks_of_the_cube_stay_small():
    cube = huge((-1, 100, 100)).kgaps.sliding_test(season="JJA")
    assert sum(np.prod(v.data.chunksize) * v.dtype.itemsize for v in cube.values()) <= 96 * 2**20
    assert all(len(set(sizes[:-1])) <= 1 for sizes in cube.chunksizes.values())  # as Zarr needs


def test_joining_time_that_would_not_fit_names_the_remedy(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"total": 2**34}))
    with pytest.warns(climext.DataWarning, match="120.1 GiB.*climext study"):
        huge((10_000, -1, -1)).robust.anomalies()


def test_empty_and_constant_cells_are_analysed_once(grid, monkeypatch):
    seen, screen = [], standardizing.screen
    monkeypatch.setattr(standardizing, "screen", lambda x: seen.append(len(x)) or screen(x))
    idle = grid.where(grid.lat > 40).where(grid.lat < 55, grid.lon)
    with pytest.warns(climext.DataWarning):
        result = idle.robust.anomalies()
    assert sum(seen) == 4 + 1 + 1
    assert result[:, [0, 2]].isnull().all()
    xr.testing.assert_equal(result[:, 1], grid[:, 1].robust.anomalies())
