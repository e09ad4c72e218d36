"""Many cells at once: the study, tasks, and what prepares a grid."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from statsmodels.stats.multitest import multipletests

import climext
from climext._kernels import anomalies
from climext._series import daily, geography

OPTIONS = {"window": 11, "season": "JJA"}


@pytest.fixture(scope="module")
def grid():
    return climext.simulate.grid(shape=(3, 4), years=12, seed=5)


def huge(chunks):
    days = xr.date_range("1940-01-01", "2024-12-31")
    values = dask.array.zeros((len(days), 721, 1440), dtype="f4", chunks=chunks)
    return xr.DataArray(values, {"time": days}, ("time", "lat", "lon"))


@pytest.mark.filterwarnings("ignore:In some results, fewer than 5")
def test_each_cell_gets_its_own_study(grid):
    field = climext.study(grid, full=True, **OPTIONS).isel(lat=1, lon=2)
    station = climext.study(grid[:, 1, 2], q=0.97, k=4, **OPTIONS)
    shared = set(field) - {
        "record_p_adjusted",
        "record_rejected",
        "trend_p_adjusted",
        "trend_rejected",
    }
    xr.testing.assert_equal(field[list(shared)], station[list(shared)])


def test_the_field_is_adjusted_over_the_cells_with_data(grid):
    with pytest.warns(climext.DataWarning, match="In 4 of 12 series, every value is missing"):
        result = climext.study(grid.where(grid.lat > 40), **OPTIONS)
    expected = multipletests(result.record_p_value[1:].values.ravel(), method="fdr_bh")[1]
    np.testing.assert_allclose(result.record_p_adjusted[1:].values.ravel(), expected)
    assert result.record_p_adjusted[0].isnull().all()
    xr.testing.assert_identical(result.kgaps.fdr(dim=["lat", "lon"], method="bh"), result)


def test_a_short_cell_has_no_place_on_the_map(grid):
    with pytest.warns(climext.DataWarning, match="In 4 of 12 series, a window has data in fewer"):
        result = climext.study(grid.where((grid.lat > 40) | (grid.time.dt.year > 1958)), **OPTIONS)
    estimates = result[["record_theta", "record_p_value", "trend_slope", "theta_change"]]
    assert estimates.isel(lat=0).to_array().isnull().all()
    assert result.record_theta[1:].notnull().all()


def test_uneven_chunks_give_a_result_that_zarr_takes(grid, tmp_path):
    lazy = grid.chunk(lat=(1, 2), lon=(1, 2, 1)).kgaps.test(q=0.97, k=4, season="JJA")
    lazy.to_zarr(tmp_path / "test.zarr", consolidated=False)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "test.zarr", consolidated=False), lazy)


def test_a_lazy_study_computes_nothing_whatever_the_layout(grid):
    ensemble = xr.concat([grid, -grid], "member").transpose("lon", "member", "time", "lat")
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it computed")):
        lazy = climext.study(ensemble.chunk(time=1000, lon=3, member=1), **OPTIONS)
    xr.testing.assert_identical(lazy.compute(), climext.study(ensemble, **OPTIONS))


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
    seen, screen = [], anomalies.screen
    monkeypatch.setattr(anomalies, "screen", lambda x: seen.append(len(x)) or screen(x))
    idle = grid.where(grid.lat > 40).where(grid.lat < 55, grid.lon)
    with pytest.warns(climext.DataWarning):
        result = idle.robust.anomalies()
    assert sum(seen) == 4 + 1 + 1
    assert result[:, [0, 2]].isnull().all()
    xr.testing.assert_equal(result[:, 1], grid[:, 1].robust.anomalies())


@pytest.mark.parametrize("how", ["min", "max", "mean", "sum"])
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("chunks", [None, 7, 100])
def test_daily_values_need_the_whole_day(how, calendar, chunks):
    hours = xr.date_range("2000-02-25T05", periods=240, freq="h", calendar=calendar)
    values = np.random.default_rng(0).normal(size=(2, 240))
    values[0, 100] = np.nan
    hourly = xr.DataArray(values, {"cell": [1, 2], "time": hours}).drop_isel(time=150)
    days = hourly.resample(time="1D")
    found = daily.to_daily(hourly.chunk(time=chunks) if chunks else hourly, how)
    np.testing.assert_allclose(found, getattr(days, how)().where(days.count() == 24), atol=1e-14)


def test_a_box_on_a_curved_grid_and_on_stations(grid):
    box = geography.parse_box("0,45,20,70")
    lat, lon = xr.broadcast(grid.lat, grid.lon)
    curved = grid.drop_vars(["lat", "lon"]).rename(lat="y", lon="x")
    curved = curved.assign_coords(
        lat=(("y", "x"), lat.values), lon=(("y", "x"), (lon + lat - 49).values % 360)
    )
    stations = curved.stack(station=["y", "x"], create_index=False)
    inside = {(49, 3), (49, 17), (60, 1), (60, 14)}
    for cut in (geography.within_box(layout, box)[0] for layout in (curved, stations)):
        held = cut.notnull().values
        assert set(zip(cut.lat.values[held], cut.lon.values[held].round(), strict=True)) == inside
