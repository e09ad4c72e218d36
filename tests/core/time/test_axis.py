"""Time axes as they come: with holes, out of order, repeated, shifted, renamed or not daily."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from climext import InputError
from tests.support import literal
from tests.support.calls import CALLS
from tests.support.checks import (
    COUNTS,
    TEST_VARIABLES,
    assert_close,
    assert_literal,
    assert_same,
    no_computing,
)
from tests.support.series import MONTHS, ar1, daily, grid, station, year_month

each_call = pytest.mark.parametrize("call", ["anomalies", "test", "sliding_test", "extremal_index"])


def without_stamps(result):
    return result.drop_vars("time", errors="ignore")


def on_axis(time):
    return xr.DataArray(ar1(len(time)), coords={"time": time})


@each_call
def test_absent_rows_are_missing_values(call):
    da = station()
    da[5:-5:7] = da[1000:1400] = np.nan
    expected = CALLS[call](da)
    if "time" in expected.dims:
        expected = expected.dropna("time")
    assert_same(CALLS[call](da.dropna("time")), expected)


@each_call
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_stamps_out_of_order(call, calendar):
    da = station(calendar=calendar)
    expected = CALLS[call](da)
    assert_same(CALLS[call](da[np.random.default_rng(0).permutation(da.size)]), expected)
    assert_same(CALLS[call](da[::-1]), expected)


@each_call
def test_identical_repeats_collapse(call):
    da = station()
    da[105] = np.nan
    assert_same(CALLS[call](xr.concat([da, da[100:130]], "time")), CALLS[call](da))


@each_call
def test_conflicting_repeats_are_named(call):
    da = station()
    with pytest.raises(InputError, match="1963-03-04"):
        CALLS[call](xr.concat([da, da.sel(time=["1963-03-04"]) + 1], "time"))


@each_call
def test_lazy_input_may_have_no_repeats(call):
    da = station()
    lazy = xr.concat([da, da.sel(time=["1963-03-04"])], "time").chunk()
    with no_computing(), pytest.raises(InputError, match="1963-03-04"):
        CALLS[call](lazy)


def jitter(time):
    return pd.to_timedelta(np.random.default_rng(0).integers(-900, 900, len(time)), "ms")


STAMPS = {
    "noon": lambda time: time + pd.Timedelta(hours=12),
    "jitter about midnight": lambda time: time + jitter(time),
    "jitter about noon": lambda time: time + pd.Timedelta(hours=12) + jitter(time),
    "midnight, with summer time": lambda time: time.tz_localize("Europe/London"),
    "evening, west of Greenwich": lambda time: (time + pd.Timedelta(hours=21)).tz_localize(
        "US/Eastern"
    ),
    "seconds": lambda time: time.as_unit("s"),
    "cftime": lambda time: xr.date_range("1961-01-01 12:00", periods=len(time), use_cftime=True),
}


@pytest.mark.parametrize("call", ["anomalies", "sliding_test"])
@pytest.mark.parametrize("stamps", STAMPS)
def test_stamps_stand_for_their_days(call, stamps):
    da = station()
    restamped = da.assign_coords(time=STAMPS[stamps](da.indexes["time"]))
    assert_same(without_stamps(CALLS[call](restamped)), without_stamps(CALLS[call](da)))


@each_call
def test_monthly_data(call):
    with pytest.raises(InputError, match=r"(?is)(month|3[01] days).*resample"):
        CALLS[call](on_axis(pd.date_range("1901", periods=1200, freq="MS")))


@each_call
def test_a_record_that_turns_hourly(call):
    time = station().indexes["time"].append(pd.date_range("1973", periods=2000, freq="h"))
    with pytest.raises(InputError, match=r"(?is)hour.*resample"):
        CALLS[call](on_axis(time))


def test_hourly_data_have_no_daily_cycle_but_can_be_tested():
    da = on_axis(pd.date_range("1961", "1963", freq="h"))
    with pytest.raises(InputError, match=r"(?is)hour.*resample"):
        da.robust.anomalies()
    options = {"q": [0.95], "k": [1, 6]}
    assert_literal(da.kgaps.test(**options), literal.whole_test(da.values, **options), ["theta"])


def test_seven_centuries():
    time = np.arange("1600-01-01", "2300-01-01", dtype="datetime64[D]").astype("datetime64[s]")
    anomalies = on_axis(time).robust.anomalies()
    assert anomalies.notnull().all()
    options = {"q": [0.99], "k": [2], "years": [1600, 1677, 2263, 2299]}
    expected = literal.sliding_test(
        anomalies.values, *year_month(anomalies), season=MONTHS["JJA"], **options
    )
    result = anomalies.kgaps.sliding_test(season="JJA", null="chi2", **options)
    assert_literal(result, expected, [*COUNTS, *TEST_VARIABLES])


@each_call
@pytest.mark.parametrize("name", ["valid_time", "date", "t"])
def test_time_is_found_under_any_name_and_on_any_axis(call, name):
    result = CALLS[call](grid().rename(time=name).transpose("lon", "lat", name))
    assert_same(result.rename({name: "time"} if name in result.dims else {}), CALLS[call](grid()))


def test_dim_picks_one_of_two_time_axes():
    da = station()
    forecasts = da.rename(time="valid").expand_dims(time=pd.date_range("1960", periods=2))
    assert_close(CALLS["fit"](forecasts, dim="valid")["theta"], [CALLS["fit"](da)["theta"]] * 2)


@pytest.mark.parametrize("call", ["anomalies", "sliding_test", "smooth"])
def test_some_methods_need_dates(call):
    with pytest.raises(InputError, match=r"date|time"):
        CALLS[call](xr.DataArray(ar1(5000), dims="step"))


@pytest.mark.parametrize("call", ["sliding_test", "smooth"])
def test_a_record_too_short_for_the_window(call):
    with no_computing(), pytest.raises(InputError, match="window=") as error:
        getattr(station(12).chunk().kgaps, call)(q=0.95, k=1)
    assert "12" in str(error.value)
    assert "41" in str(error.value)


@pytest.mark.parametrize("smooth", [1, 31])
def test_a_function_of_the_date_leaves_no_step_in_leap_years(smooth):
    noise = daily(0.01 * ar1(station(40).size, phi=0))
    month, day = noise.time.dt.month, noise.time.dt.day
    day = day.where((month != 2) | (day != 29), 28)
    place = xr.DataArray([0, 0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334])[month] + day
    anomalies = (noise + 10 * np.cos(2 * np.pi * place / 365)).robust.anomalies(smooth=smooth)
    spring, leap = month.isin([3, 4]), noise.time.dt.is_leap_year
    # Counting days from 1 January would put leap years many MADs below the others.
    assert abs(anomalies[spring & leap].mean() - anomalies[spring & ~leap].mean()) < 0.25
