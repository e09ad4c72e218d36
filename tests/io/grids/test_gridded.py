import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from climext import DataWarning
from climext._io import open_dataarray
from tests.io.samples import refusal, write
from tests.support.checks import no_computing


def grid(start="2000-01-01", days=6, calendar="standard"):
    time = xr.date_range(start, periods=days, calendar=calendar, use_cftime=True)
    values = np.random.default_rng(days).normal(280, 5, (days, 2, 3))
    coords = {"time": time, "lat": [46.0, 47.0], "lon": [6.0, 7.0, 8.0]}
    return xr.DataArray(values, coords, list(coords), "tas", {"units": "K"})


def open_without_reading_values(source):
    with no_computing():
        return open_dataarray(source)


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
def test_a_grid_is_lazy_and_a_series_is_not(tmp_path, file_format):
    grid().to_netcdf(tmp_path / "grid.dat", format=file_format)
    grid()[:, 0, 0].to_netcdf(tmp_path / "series.dat", format=file_format)
    data = open_without_reading_values(tmp_path / "grid.dat")
    assert data.chunks is not None
    assert data.attrs == {
        "units": "K",
        "source": "grid.dat",
        "format": "NetCDF",
        "variables": "tas",
    }
    assert_array_equal(pickle.loads(pickle.dumps(data)), grid())
    series = open_dataarray(tmp_path / "series.dat")
    (tmp_path / "series.dat").unlink()
    assert series.chunks is None
    assert_array_equal(series, grid()[:, 0, 0])


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_zarr_store_keeps_its_chunks(tmp_path, zarr_format):
    grid().chunk(lon=1).to_zarr(tmp_path / "store", zarr_format=zarr_format, consolidated=False)
    data = open_without_reading_values(tmp_path / "store")
    assert data.chunksizes["lon"] == (1, 1, 1)
    assert_array_equal(data, grid())


def test_chunks_of_a_day_are_grouped_but_not_split(tmp_path):
    grid(days=100).to_netcdf(tmp_path / "a.nc", encoding={"tas": {"chunksizes": (1, 2, 3)}})
    with dask.config.set({"array.chunk-size": 50 * 6 * 8}):
        assert open_dataarray(tmp_path / "a.nc").chunks == ((50, 50), (2,), (3,))


@pytest.mark.parametrize("pattern", ["", "*.nc"])
@pytest.mark.parametrize("pieces", [[slice(4, 6), slice(4)], [slice(1, 6, 2), slice(0, 6, 2)]])
def test_files_join_lazily_in_time_order(tmp_path, pattern, pieces):
    for number, piece in enumerate(pieces):
        grid()[piece].rename(time="valid_time").to_netcdf(tmp_path / f"{number}.nc")
    write(tmp_path / "README", "Notes")
    write(tmp_path / "._0.nc", b"\0\5")
    data = open_without_reading_values(tmp_path / pattern)
    assert data.chunks is not None
    assert_array_equal(data, grid())


def test_files_of_one_day_join(tmp_path):
    for day in range(6):
        grid()[day].to_netcdf(tmp_path / f"{day}.nc")
    assert_array_equal(open_dataarray(tmp_path), grid())


def test_files_that_overlap_and_agree_are_one_record(tmp_path):
    grid()[:4].to_netcdf(tmp_path / "a.nc")
    grid()[3:].to_netcdf(tmp_path / "b.nc")
    assert_array_equal(open_dataarray(tmp_path).time.dt.day, [1, 2, 3, 4, 5, 6])


def test_each_file_is_unpacked_by_its_own_scale_and_saves_unclipped(tmp_path):
    parts = [grid(), grid("2000-01-07") + 500]
    for number, part in enumerate(parts):
        packing = {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -32767}
        packing["add_offset"] = float(part.mean())
        part.to_netcdf(tmp_path / f"{number}.nc", encoding={"tas": packing})
    open_dataarray(tmp_path).to_netcdf(tmp_path / "saved")
    assert_allclose(open_dataarray(tmp_path / "saved"), np.concatenate(parts), atol=0.001)


@pytest.mark.parametrize(
    "calendar", ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]
)
@pytest.mark.parametrize("start", ["0850-02-20", "1677-09-10", "2000-02-20", "2262-04-01"])
def test_every_calendar_and_century(tmp_path, recwarn, calendar, start):
    whole = grid(start, 24, calendar)
    for first in (0, 8, 16):
        whole[first : first + 8].to_netcdf(tmp_path / f"{first}.nc")
    data = open_dataarray(tmp_path)
    assert_array_equal(data, whole)
    for field in ("time.year", "time.month", "time.day"):
        assert_array_equal(data[field], whole[field])
    assert not recwarn.list


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        (grid("2001").assign_attrs(units="degC"), "units ('K' and 'degC')"),
        (grid("2001", calendar="noleap"), "calendar ('standard' and 'noleap')"),
        (grid("2001").rename("pr"), "variable ('tas' and 'pr')"),
        (grid("2001").assign_coords(lat=[1, 2]), "the coordinate 'lat'"),
        (grid("2001").isel(lon=[0]), "shape"),
        (grid("2001").drop_vars("time"), "one dimension of dates"),
    ],
)
def test_files_of_different_records_do_not_join(tmp_path, second, expected):
    grid().to_netcdf(tmp_path / "a.nc")
    second.to_netcdf(tmp_path / "b.nc")
    assert expected in refusal(tmp_path)


def test_a_damaged_file_in_a_folder_is_not_passed_over(tmp_path):
    grid().to_netcdf(tmp_path / "2000.nc")
    write(tmp_path / "2001.nc", "")
    assert "2001.nc: the file is empty" in refusal(tmp_path)


def test_what_describes_the_grid_is_no_candidate(tmp_path):
    dataset = grid().to_dataset()
    dataset["edges"] = (("time", "side"), np.zeros((6, 2)))
    dataset["crs"] = 0
    dataset["land"] = dataset.tas[0].drop_vars("time") * 0
    dataset.time.attrs["bounds"] = "edges"
    dataset.time.encoding["units"] = "days since 2000-01-01"
    dataset.to_netcdf(tmp_path / "one.nc")
    dataset.assign(pr=dataset.tas).to_netcdf(tmp_path / "two.nc")
    assert open_dataarray(tmp_path / "one.nc").name == "tas"
    assert open_dataarray(tmp_path / "one.nc", "land").name == "land"
    assert refusal(tmp_path / "two.nc").endswith("from: 'tas', 'pr'.")


@pytest.mark.parametrize("labels", [[5, 1], ["0005", "0001"]])
def test_final_era5_data_come_before_preliminary(tmp_path, labels):
    day = grid().time.dt.day
    slices = [grid().where(day > 3) + 1, grid().where(day <= 4)]
    both = xr.concat(slices, "expver").assign_coords(expver=labels).assign_attrs(units="K")
    both.to_netcdf(tmp_path / "a.nc")
    data = open_without_reading_values(tmp_path / "a.nc")
    assert_array_equal(data, grid() + (day > 4))
    assert data.attrs["units"] == "K"


@pytest.mark.parametrize("code", [-9999, -99.9, 9.969209968386869e36])
def test_undeclared_missing_codes(tmp_path, code):
    data = grid().astype("float32")
    data[2, 0, 0] = code
    data.to_netcdf(tmp_path / "grid.nc")
    data[:, 0, 0].to_netcdf(tmp_path / "series.nc")
    assert open_dataarray(tmp_path / "grid.nc").isnull().sum() == 1
    with pytest.warns(DataWarning, match="1 of the 6"):
        assert open_dataarray(tmp_path / "series.nc")[2].isnull()


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
def test_a_truncated_file_is_refused(tmp_path, file_format):
    grid(days=1000).to_netcdf(tmp_path / "whole.nc", format=file_format)
    path = write(tmp_path / "cut.nc", (tmp_path / "whole.nc").read_bytes()[:-2000])
    assert "file is truncated" in refusal(path)


def test_dates_that_cannot_be_decoded(tmp_path):
    time = ("time", np.arange(6), {"units": "moons since 2000-01-01"})
    grid().assign_coords(time=time).to_netcdf(tmp_path / "a.nc")
    assert "'moons since 2000-01-01'" in refusal(tmp_path / "a.nc")


def test_a_series_needs_no_dates_and_days_stay_numbers(tmp_path):
    xr.DataArray([3.0, 4.0], name="frost", attrs={"units": "days"}).to_netcdf(tmp_path / "a.nc")
    assert_array_equal(open_dataarray(tmp_path / "a.nc"), [3.0, 4.0])
