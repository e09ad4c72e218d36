import numpy as np
import pytest
import xarray as xr

from climext._time import daily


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
