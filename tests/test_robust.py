"""Cycle, trend and anomalies against the literal method."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import climext
from climext import InputError
from tests.support import literal
from tests.support import strategies as some
from tests.support.checks import assert_close, ignore_data_warnings
from tests.support.series import day_number, month_day, station

pytestmark = ignore_data_warnings

widths = st.sampled_from([31, 1, 3, 91])


def assert_standardized(call, da, expected):
    """The call gives the literal values, or raises if that loses over four fifths of the series."""
    if np.isfinite(expected).sum() < da.count() / 5:
        with pytest.raises(InputError):
            call()
    else:
        assert_close(call(), expected)


@settings(max_examples=25)
@given(some.dated(shortest=3), widths)
def test_cycle_and_deseasonalize(da, smooth):
    arguments = (da.values, *month_day(da))
    options = {"calendar": da.time.dt.calendar, "smooth": smooth}
    expected = literal.deseasonalize(*arguments, **options)
    assert_standardized(lambda: da.robust.deseasonalize(smooth=smooth), da, expected)
    assume(np.isfinite(expected).sum() >= da.count() / 5)

    center, scale = literal.cycle(*arguments, **options)
    result = da.robust.cycle(smooth=smooth)
    assert list(result["calendar_day"].values) == list(range(1, len(center) + 1))
    assert_close(result["center"], center)
    assert_close(result["scale"], scale)


@settings(max_examples=25)
@given(some.dated(shortest=1, longest=4), st.sampled_from([1, 2, 0.1, 0.25]))
def test_trend_and_detrend(da, years):
    center, scale = literal.trend(
        da.values, day_number(da), calendar=da.time.dt.calendar, years=years
    )
    expected = literal.standardize(da.values, center, scale)
    assert_standardized(lambda: da.robust.detrend(years=years), da, expected)
    assume(np.isfinite(expected).sum() >= da.count() / 5)

    result = da.robust.trend(years=years)
    assert_close(result["center"], center)
    assert_close(result["scale"], scale)


@pytest.mark.parametrize("calendar", literal.YEAR_LENGTH)
def test_anomalies_in_every_calendar(calendar):
    da = station(5, calendar=calendar)
    da = (da + 8 * np.cos(da.time.dt.dayofyear / 58) + np.linspace(0, 3, da.size)).round(1)
    da[400:520] = np.nan
    expected = literal.anomalies(
        da.values, *month_day(da), day_number(da), calendar=calendar, smooth=15, years=4
    )
    assert_close(da.robust.anomalies(smooth=15, years=4), expected)


def test_calendar_days_without_data_take_no_part_in_the_cycle():
    da = station()
    da = da.where(da.time.dt.month.isin([11, 12, 1, 2]) & (da.time.dt.day != 10))
    center, scale = literal.cycle(da.values, *month_day(da))
    result = da.robust.cycle()
    assert result["center"].count() == 120 - 4
    assert_close(result["center"], center)
    assert_close(result["scale"], scale)


def test_the_median_follows_jumps_and_flat_stretches():
    da = station(4)
    da[300:600] += 1000
    da[800:900] = 2.5
    da[1000:1200:2] -= 1e6
    center, scale = literal.trend(da.values, day_number(da), years=0.25)
    assert (scale == 0).any()
    assert_close(da.robust.detrend(years=0.25), literal.standardize(da.values, center, scale))


@pytest.mark.parametrize("n_values", [29, 30])
def test_a_trend_needs_thirty_values(n_values):
    da = station(6)
    da[1500:-n_values] = np.nan
    assert da.robust.detrend(years=1)[-1].isnull() == (n_values < 30)


def _years_of(mean, swing, noise):
    days = xr.date_range("1981", "2020-12-31")
    cycle = mean - swing * np.cos(2 * np.pi * (days.day_of_year - 20) / 365.25)
    return xr.DataArray(np.random.default_rng(0).normal(cycle, noise).round(1), {"time": days})


def test_a_season_alone_has_no_bias_at_its_edges():
    whole = _years_of(10, 14, 2)
    found = whole[whole.time.dt.season == "JJA"].robust.anomalies()
    assert abs(found[found.time.dt.dayofyear < 157].mean()) < 0.2
    assert abs(found[found.time.dt.dayofyear > 239].mean()) < 0.2


@pytest.mark.parametrize("climate", [(-6, 8, 0.5), (-3, 4, 1)])
def test_a_sea_that_freezes_keeps_its_summers_and_has_no_wild_anomalies(climate):
    sea = _years_of(*climate).clip(min=-1.8)
    with pytest.warns(climext.DataWarning, match="MAD"):
        found = sea.robust.anomalies()
    assert found[found.time.dt.season == "JJA"].notnull().all()
    assert abs(found).max() < 10


@pytest.mark.filterwarnings("ignore:.*[Mm]issing codes")
@pytest.mark.parametrize("wild", [1e7, 1e20, -1e12])
def test_one_wild_value_moves_no_other_anomaly(wild):
    sound = _years_of(10, 9, 3)
    found = sound.where(sound.time != sound.time[500], wild).robust.anomalies()
    np.testing.assert_allclose(
        found.drop_isel(time=500), sound.robust.anomalies().drop_isel(time=500), atol=0.05
    )
