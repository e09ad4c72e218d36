"""What CF, ECMWF and Zarr say of values and their dates."""

import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import climext
from tests.io.samples import refusal

pytestmark = pytest.mark.filterwarnings("ignore:.*code for missing data")

DAYS = pd.date_range("1990-02-26", periods=6)
RAIN = np.array([0, 1.5, 0, 12.3, 0.2, 0])
COUNTED = {"units": "days since 1990-02-26"}


def stored(path, values, attrs=(), time=range(6), time_attrs=COUNTED, **more):
    """Exactly these numbers and attributes."""
    variables = {"x": ("time", values, dict(attrs)), **more}
    dataset = xr.Dataset(variables, {"time": ("time", list(time), time_attrs)})
    dataset.to_netcdf(path, encoding={name: {"_FillValue": None} for name in dataset.variables})
    return climext.open_dataarray(path)


def assert_rain(found, expected=RAIN):
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert list(found.indexes["time"].normalize()) == list(DAYS)


@pytest.mark.parametrize(
    ("dtype", "bad", "attrs"),
    [
        ("f4", 777, {"valid_range": [0.0, 500.0]}),
        ("f8", -3, {"valid_min": 0.0}),
        ("i2", 6000, {"scale_factor": 0.1, "valid_max": np.int16(5000)}),
        ("i2", -32767, {"scale_factor": 0.1}),
        ("i2", -9999, {"scale_factor": 0.1}),
        ("f4", 1e20, {}),
    ],
)
def test_invalid_values_and_undeclared_codes_are_missing(tmp_path, dtype, bad, attrs):
    values = np.round(RAIN / attrs.get("scale_factor", 1), 3).astype(dtype)
    values[2] = bad
    assert_rain(stored(tmp_path / "x.nc", values, attrs), np.where(np.arange(6) == 2, np.nan, RAIN))


def test_an_integer_among_its_like_is_no_code(tmp_path):
    values = np.array([-9999, -9990, -10020, -5000, 0, 10], "i2")
    found = stored(tmp_path / "x.nc", values, {"scale_factor": 0.01, "add_offset": 300.0})
    np.testing.assert_allclose(found, 300 + values / 100)


@pytest.mark.parametrize(
    "axis",
    [
        {"time_attrs": COUNTED | {"calendar": "utc"}},
        {"time_attrs": COUNTED | {"calendar": "tai"}},
        {
            "time": DAYS.strftime("%Y%m%d").astype(float) + 0.5,
            "time_attrs": {"units": "day as %Y%m%d.%f"},
        },
        {
            "time": range(1, 7),
            "time_attrs": COUNTED | {"bounds": "edges"},
            "edges": (("time", "side"), np.arange(6)[:, None] + [0, 1]),
        },
    ],
    ids=["utc", "tai", "absolute", "stamped at the end"],
)
def test_each_value_gets_its_own_date(tmp_path, axis):
    assert_rain(stored(tmp_path / "x.nc", RAIN, **axis))


def test_forecast_steps_that_fill_the_time_are_one_series(tmp_path):
    valid = (("time", "step"), DAYS.to_numpy().reshape(2, 3))
    runs = xr.DataArray(RAIN.reshape(2, 3), {"time": DAYS[::3], "valid_time": valid}, valid[0], "x")
    runs.to_netcdf(tmp_path / "x.nc")
    assert_rain(climext.open_dataarray(tmp_path / "x.nc"))


@pytest.mark.parametrize(
    "index",
    [
        ("station", [2, 4], {"sample_dimension": "obs"}),
        ("obs", [0, 0, 1, 1, 1, 1], {"instance_dimension": "station"}),
    ],
)
def test_a_ragged_array_has_a_series_for_each_station(tmp_path, index):
    coords = {"time": ("obs", DAYS), "id": ("station", ["A", "B"], {"cf_role": "timeseries_id"})}
    xr.Dataset({"x": ("obs", RAIN), "index": index}, coords).to_netcdf(tmp_path / "x.nc")
    found = climext.open_dataarray(tmp_path / "x.nc")
    assert_rain(found.sel(station="B"), [np.nan, np.nan, *RAIN[2:]])
    assert found.sel(station="A").count() == 2


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("is_zipped", [False, True])
def test_a_zarr_store_keeps_its_dry_days(tmp_path, is_zipped):
    path, rain = tmp_path / "x.zarr", xr.DataArray(RAIN, {"time": DAYS}, name="x")
    rain.to_zarr(path, zarr_format=2, encoding={"x": {"_FillValue": 0}})
    assert_rain(
        climext.open_dataarray(shutil.make_archive(path, "zip", path) if is_zipped else path)
    )


def test_grib_is_read_and_leaves_no_index_behind(tmp_path):
    eccodes = pytest.importorskip("eccodes")
    with (tmp_path / "x.grib").open("wb") as file:
        for day, value in zip(DAYS, RAIN, strict=True):
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            eccodes.codes_set(message, "dataDate", int(f"{day:%Y%m%d}"))
            eccodes.codes_set_values(
                message, np.full(eccodes.codes_get_size(message, "values"), value)
            )
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    assert_rain(climext.open_dataarray(tmp_path / "x.grib")[:, 0, 0])
    assert len(list(tmp_path.iterdir())) == 1


def test_grib_without_its_extra_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cfgrib", None)
    (tmp_path / "x.grib").write_bytes(b"GRIB\0\0\0\2")
    assert "climext[grib]" in refusal(tmp_path / "x.grib")


def cells(values=RAIN, lat=(50.0, 50.1)):
    return xr.DataArray(np.outer(values, [1, 2]), {"time": DAYS, "lat": list(lat)}, name="x")


@pytest.mark.parametrize("named_by", ["attribute", "coordinate", "file"])
def test_members_cut_into_periods_make_an_ensemble(tmp_path, named_by):
    for n in (10, 2):
        for period, part in enumerate((slice(3), slice(3, None))):
            member = cells(n * RAIN)[part].to_dataset()
            member = member.assign_attrs(
                {"variant_label": f"r{n}i1p1f1"} if named_by == "attribute" else {}
            )
            member = member.assign_coords({"realization": n} if named_by == "coordinate" else {})
            member.to_netcdf(
                tmp_path / (f"x_r{n}i1p1_{period}.nc" if named_by == "file" else f"{n}{period}.nc")
            )
    found = climext.open_dataarray(tmp_path)
    assert dict(found.sizes) == {"member": 2, "time": 6, "lat": 2}
    assert_rain(found[1, :, 0], 10 * RAIN)


def test_identical_members_draw_a_warning(tmp_path):
    for n, factor in enumerate((1, 2, 2), 1):
        cells(factor * RAIN).assign_coords(realization=n).to_netcdf(tmp_path / f"{n}.nc")
    with pytest.warns(climext.DataWarning, match="members 2 and 3 hold the same values"):
        climext.open_dataarray(tmp_path)


def test_periods_join_despite_rounded_latitudes_and_another_name_for_time(tmp_path):
    cells()[:3].to_netcdf(tmp_path / "a.nc")
    later = cells(lat=(50.000002, 50.099998))[3:].rename(time="valid_time").assign_coords(number=0)
    later.to_netcdf(tmp_path / "b.nc")
    assert_rain(climext.open_dataarray(tmp_path)[:, 0])


def test_a_real_ensemble(real_file):
    with pytest.warns(climext.DataWarning, match="hold the same values"):
        found = climext.open_dataarray(real_file("ensemble"))
    assert found.sizes["member"] > 2
    assert found.indexes["time"].is_unique


def test_a_day_that_ends_late_in_the_evening_keeps_its_date(tmp_path):
    ends = np.arange(6) + 23 / 24
    edges = (("time", "side"), ends[:, None] + [-1, 0])
    assert_rain(
        stored(tmp_path / "x.nc", RAIN, (), ends, COUNTED | {"bounds": "edges"}, edges=edges)
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "packing", [{"scale_factor": 0.01}, {"scale_factor": 0.01, "add_offset": 270}]
)
def test_a_fill_value_of_zero_holds_where_zero_cannot_be(tmp_path, packing):
    kelvin = xr.DataArray([np.nan, *range(280, 300)], dims="time", name="x")
    kelvin.to_zarr(
        tmp_path / "x.zarr",
        zarr_format=2,
        encoding={"x": {"dtype": "u2", "_FillValue": 0, **packing}},
    )
    np.testing.assert_allclose(climext.open_dataarray(tmp_path / "x.zarr"), kelvin)


def test_a_valid_range_may_be_unsigned_or_in_the_values_units(tmp_path):
    unsigned = {"_Unsigned": "true", "valid_range": np.int8([0, -6]), "scale_factor": 0.1}
    assert_rain(stored(tmp_path / "a.nc", np.int8(np.round(10 * RAIN)), unsigned))
    packed = {"valid_range": np.int16([0, 15]), "scale_factor": 0.01}
    with pytest.warns(climext.DataWarning, match="do not fit its valid range"):
        assert_rain(stored(tmp_path / "b.nc", np.int16(np.round(100 * RAIN)), packed))


@pytest.mark.parametrize("code", [123, 12.3])
def test_a_code_of_packed_values_may_be_given_either_way(tmp_path, code):
    stored(tmp_path / "x.nc", np.int16(np.round(10 * RAIN)), {"scale_factor": np.float32(0.1)})
    assert_rain(
        climext.open_dataarray(tmp_path / "x.nc", missing=code), np.where(RAIN > 12, np.nan, RAIN)
    )


@pytest.mark.parametrize(
    ("bad", "attrs"), [(65534, {"valid_range": np.array([0, 60000], "u2")}), (65535, {})]
)
def test_unsigned_packing(tmp_path, bad, attrs):
    values = np.array([0, 15, bad, 123, 2, 0], "u2")
    found = stored(tmp_path / "a.nc", values, {"scale_factor": 0.1} | attrs)
    assert_rain(found, np.where(values == bad, np.nan, RAIN))


def test_days_in_a_time_zone_keep_their_dates(tmp_path):
    for unit, steps in (("days", range(6)), ("hours", range(0, 144, 24))):
        zoned = {"units": f"{unit} since 1990-02-26 00:00:00 +10:00"}
        assert_rain(stored(tmp_path / f"{unit}.nc", RAIN, time=steps, time_attrs=zoned))
    hourly = stored(tmp_path / "hourly.nc", RAIN, time_attrs=zoned)
    assert hourly.time[0] == np.datetime64("1990-02-25T14:00")


@pytest.mark.parametrize(
    ("origin", "first"),
    [("00:00 UTC+8", "1999-12-31T16"), ("6", "2000-01-01T06"), ("0:00:00 -6", "2000-01-01T06")],
)
def test_spellings_of_an_origin(tmp_path, origin, first):
    found = stored(
        tmp_path / "a.nc", RAIN, time_attrs={"units": f"hours since 2000-01-01 {origin}"}
    )
    assert found.time[0] == np.datetime64(first)
    with pytest.raises(climext.InputError, match="'EST' is not known"):
        stored(tmp_path / "b.nc", RAIN, time_attrs={"units": "hours since 2000-01-01 00:00 EST"})


@pytest.mark.parametrize(("unit", "freq"), [("years", "YS-JUL"), ("months", "MS")])
def test_years_and_months_since(tmp_path, unit, freq):
    found = stored(tmp_path / "a.nc", RAIN, time_attrs={"units": f"{unit} since 1950-07-01"})
    assert list(found.indexes["time"]) == list(pd.date_range("1950-07", periods=6, freq=freq))


def test_an_initial_state_of_no_duration_is_no_day(tmp_path):
    ends = np.arange(7.0)
    bounds = ("time", "ends"), np.column_stack([(ends - 1).clip(0), ends])
    assert_rain(
        stored(
            tmp_path / "a.nc", np.append(99, RAIN), (), ends, COUNTED | {"bounds": "b"}, b=bounds
        )
    )


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_a_classic_file_that_lacks_its_last_value(tmp_path, kind, unlimited):
    da = xr.DataArray(np.arange(900.0), {"time": pd.date_range("2000", periods=900)}, name="x")
    with xr.backends.NetCDF4DataStore.open(path := tmp_path / "a.nc", "w", kind) as store:
        da.to_dataset().dump_to_store(store, unlimited_dims=unlimited)
    np.testing.assert_array_equal(climext.open_dataarray(path), da)
    path.write_bytes(path.read_bytes()[:-4])
    assert "truncated" in refusal(path)


def write_era5_grib(path, first, with_temperature=False):
    """Write 48 hours of rain, from forecasts that start at 06 and 18 UTC."""
    import eccodes

    with path.open("wb") as file:
        for valid in pd.date_range(first, periods=48, freq="h"):
            start = (valid - pd.Timedelta("7h")).floor("12h") + pd.Timedelta("6h")
            step = (valid - start) // pd.Timedelta("1h")
            rain = {"paramId": 228, "stepType": "accum", "stepRange": f"{step - 1}-{step}"}
            for time, keys in [(start, rain), *[(valid, {"paramId": 167})] * with_temperature]:
                message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
                dated = {"dataDate": int(f"{time:%Y%m%d}"), "dataTime": 100 * time.hour}
                for key, value in (dated | keys).items():
                    eccodes.codes_set(message, key, value)
                eccodes.codes_set_values(
                    message, np.ones(eccodes.codes_get_size(message, "values"))
                )
                eccodes.codes_write(message, file)
                eccodes.codes_release(message)


def test_grib_with_several_variables_and_in_several_files(tmp_path):
    write_era5_grib(tmp_path / "1.grib", "2000-01-01", with_temperature=True)
    write_era5_grib(tmp_path / "2.grib", "2000-01-03")
    assert "'tp', 't2m'" in refusal(tmp_path / "1.grib")
    assert climext.open_dataarray(tmp_path / "1.grib", "t2m").sizes["time"] == 48
    rain = climext.open_dataarray(tmp_path, "tp")
    assert list(rain.indexes["time"]) == list(pd.date_range("2000", periods=96, freq="h"))
    assert (rain == 1).all()
