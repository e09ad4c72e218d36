"""The real series behind the reference values, read without climext."""

import pandas as pd
import pytest
import xarray as xr

from tests import literal
from tests.method.series import day_number, month_day


def dated(table, column, date_format):
    time = pd.to_datetime(table["date"].astype(str), format=date_format)
    return xr.DataArray(table[column].to_numpy(float), coords={"time": time.to_numpy()})


@pytest.fixture(scope="session")
def neuchatel(real_file):
    table = pd.read_csv(real_file("nbcn-daily_NEU_previous.csv"), sep=";", na_values="-")
    return dated(table, "tre200dn", "%Y%m%d").sel(time=slice("1901-01-01", "2006-05-31"))


@pytest.fixture(scope="session")
def literal_anomalies(neuchatel):
    values = literal.anomalies(neuchatel.values, *month_day(neuchatel), day_number(neuchatel))
    return neuchatel.copy(data=values)


@pytest.fixture(
    scope="session", params=["newlyn", "maiquetia_dec_apr", "neuchatel_jja_1935_1975_negated"]
)
def reference_series(request, real_file):
    """The name of a series in the reference files, its whole record, and its season."""
    if request.param == "newlyn":
        surges = pd.read_csv(real_file("newlyn.csv"))["surge_m"].to_numpy()
        return request.param, xr.DataArray(surges, dims="tide"), None
    if request.param == "maiquetia_dec_apr":
        rain = dated(pd.read_csv(real_file("maiquetia.csv")), "rain_mm", "%Y-%m-%d")
        return request.param, rain.sel(time=slice(None, "1999-04-30")), "DJFMA"
    tmin = request.getfixturevalue("neuchatel")
    return request.param, -tmin.sel(time=slice("1935", "1975")), "JJA"
