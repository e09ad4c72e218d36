"""Results are plain, described Datasets that can be saved and reopened."""

import numpy as np
import pytest
import xarray as xr

import climext
from tests.support.calls import CALLS, EXTREMES
from tests.support.checks import COUNTS, TEST_VARIABLES, assert_same
from tests.support.series import grid, station

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def as_dataset(result):
    return result.to_dataset() if isinstance(result, xr.DataArray) else result


def reopened(result, path):
    if path.suffix == ".zarr":
        result.to_zarr(path)
        return xr.load_dataset(path, engine="zarr")
    result.to_netcdf(path)
    return xr.load_dataset(path)


def test_dimensions_and_types():
    result = grid().kgaps.sliding_test(q=[0.9, 0.95], k=[1, 2, 3], window=7)
    for name in [*TEST_VARIABLES, "n_clusters", "status"]:
        assert set(result[name].dims) == {"lat", "lon", "year", "q", "k"}
    for name in ["threshold", "n_exceedances"]:
        assert set(result[name].dims) == {"lat", "lon", "year", "q"}
    for name in [*COUNTS, "status"]:
        assert np.issubdtype(result[name].dtype, np.integer)


def test_a_scalar_drops_its_dimension():
    full = station().kgaps.test(q=np.arange(0.95, 0.99, 0.01), k=range(1, 4))
    assert_same(station().kgaps.test(q=0.97, k=2), full.sel(q=0.97, k=2))


def test_anomalies_are_laid_out_like_their_input():
    da = grid().transpose("lon", "time", "lat")
    result = da.robust.anomalies()
    assert result.dims == da.dims
    xr.testing.assert_identical(result.coords.to_dataset(), da.coords.to_dataset())


@pytest.mark.parametrize("call", CALLS)
def test_other_coordinates_pass_through(call):
    da = grid().assign_coords(altitude=(("lat", "lon"), np.eye(2, 3), {"units": "m"}), height=2)
    da["lat"].attrs["units"] = "degrees_north"
    result = CALLS[call](da)
    for name in ["lat", "lon", "altitude", "height"]:
        xr.testing.assert_identical(result.coords[name].variable, da.coords[name].variable)


@pytest.mark.parametrize("call", CALLS)
def test_every_variable_is_described(call):
    result = CALLS[call](station())
    assert climext.__version__ in str(result.attrs)
    for name, variable in as_dataset(result).data_vars.items():
        assert variable.attrs["long_name"], name
        assert variable.attrs["units"], name


def test_units():
    da = station().assign_attrs(standard_name="air_temperature", valid_range=[-80, 60])
    anomalies, fit = da.robust.anomalies(), da.kgaps.fit(q=0.95, k=1)
    assert anomalies.units == fit["theta"].units == "1"
    assert fit["threshold"].units == da.robust.cycle()["center"].units == "degC"
    assert not {"standard_name", "valid_range"} & set(anomalies.attrs)


def test_the_settings_are_recorded():
    settings = {
        "season": "DJF",
        "tail": "lower",
        "window": 7,
        "kernel": "tricube",
        "thresholds": "window",
        "variance": "sandwich",
        "level": 0.9,
    }
    attrs = station().kgaps.smooth(q=0.9, k=2, **settings).attrs
    assert {name: attrs[name] for name in settings} == settings


@pytest.mark.parametrize("call", EXTREMES)
def test_status_is_a_cf_bit_field(call):
    status = CALLS[call](station())["status"]
    masks = np.asarray(status.flag_masks)
    assert masks.dtype == status.dtype
    assert len(set(masks)) == len(masks) == len(status.flag_meanings.split())
    assert (np.bitwise_count(masks) == 1).all()


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_results_of_packed_input_survive_saving(call, suffix, tmp_path):
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 5.0, "_FillValue": -32768}
    grid().to_netcdf(tmp_path / "packed.nc", encoding={"tmin": packing})
    result = as_dataset(CALLS[call](xr.load_dataarray(tmp_path / "packed.nc")))
    saved = reopened(result, tmp_path / f"result{suffix}")
    xr.testing.assert_equal(saved, result)
    assert saved.attrs.keys() == result.attrs.keys()


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_the_accessor_works_after_reopening(suffix, tmp_path):
    result = CALLS["sliding_test"](grid(), season="DJFMA")
    saved = reopened(result, tmp_path / f"result{suffix}")
    assert_same(saved.kgaps.fdr(), result.kgaps.fdr())
    assert_same(saved.kgaps.select(), result.kgaps.select())
