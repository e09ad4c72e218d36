import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from climext._io import open_dataarray


@pytest.mark.parametrize(
    ("name", "variable", "date_format"),
    [
        ("nbcn-daily_NEU_previous.csv", "tre200dn", "%Y%m%d"),
        ("ogd-nbcn_bas_d_historical.csv", "ths200dn", "%d.%m.%Y %H:%M"),
        ("ogd-smn_bus_d_EXCERPT.csv", "tre200dn", "%d.%m.%Y %H:%M"),
    ],
)
def test_station_files_match_pandas(real_file, name, variable, date_format):
    data = open_dataarray(real_file(name), variable)
    table = pd.read_csv(real_file(name), sep=";", na_values="-")
    assert_array_equal(data, table[variable])
    assert_array_equal(data.time, pd.to_datetime(table.iloc[:, 1].astype(str), format=date_format))
    assert data.attrs["units"] == "degC"


def test_neuchatel_is_complete_from_1901(real_file):
    real_file("nbcn-daily_NEU_previous.csv")
    assert open_dataarray("neuchatel").sel(time=slice("1901", "2006")).count() == 38716


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("eobs_tn_0.25deg_reg_1950-2016.nc", None),
        ("ahccd_1950-2013.nc", "tasmax"),
        ("climdown_tiny_obs.nc", None),
        ("era5_cds_daily_tmin.nc", None),
        ("era5_cds_one_step_per_month_expver.nc", "t2m"),
    ],
)
def test_grids_match_xarray(real_file, name, variable):
    data = open_dataarray(real_file(name), variable)
    assert data.chunks is not None
    with xr.open_dataset(real_file(name)) as dataset:
        xr.testing.assert_equal(data, dataset[data.name].drop_vars("expver", errors="ignore"))


@pytest.mark.parametrize(("folder", "days"), [("ec-earth", 58408), ("cordex", 3653)])
def test_model_runs_join(real_file, folder, days):
    data = open_dataarray(real_file(folder))
    assert (data.name, data.sizes["time"]) == ("tas", days)
    assert (data.time.diff("time") == pd.Timedelta(days=1)).all()
    assert "time" not in data.lat.dims
    assert data.lat.chunks is None
