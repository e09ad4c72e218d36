import numpy as np
import pytest
import xarray as xr

import climext
from tests.support.checks import no_computing
from tests.support.weather import heat, rain


@pytest.mark.parametrize("how", ["mean", "sum"])
@pytest.mark.parametrize("monthly", [False, True])
def test_seasons_are_those_of_resample(how, monthly):
    da = rain(8).sel(time=slice("2017-12", "2024-02"))
    expected = getattr(da.resample(time="QS-DEC"), how)()[::4]
    given = getattr(da.resample(time="MS"), how)() if monthly else da
    with no_computing():
        found = climext.to_yearly(given.chunk(), how, season="DJF")
    np.testing.assert_array_equal(found.year, range(2018, 2025))
    # Monthly means take February as 28¼ days in every year.
    np.testing.assert_allclose(found, expected, rtol=0.005 if monthly and how == "mean" else 1e-12)


def test_the_sum_of_a_flux_is_an_amount():
    found = climext.to_yearly((rain(3) / 86400).assign_attrs(units="kg m-2 s-1"), "sum")
    np.testing.assert_allclose(found, rain(3).groupby("time.year").sum())
    assert found.units == "kg m-2"


def test_a_small_hole_does_not_bias_a_year_and_a_large_one_loses_it():
    da = heat(20)
    holed = da.where(~da.time.dt.strftime("%Y-%m").isin(["2010-01", "2012-06", "2012-07"]))
    with pytest.warns(climext.DataWarning, match="are NaN: 2012"):
        found = climext.to_yearly(holed, "mean")
    whole = da.groupby("time.year").mean()
    assert (
        abs(found - whole).sel(year=2010)
        < 0.3
        < (holed.sel(time="2010").mean() - whole).sel(year=2010)
    )
    xr.testing.assert_allclose(*(one.drop_sel(year=[2010, 2012]) for one in (found, whole)))


def test_a_month_that_no_year_has_is_not_taken_for_zero():
    da = heat(5)
    with pytest.warns(climext.DataWarning, match="month that no year has"):
        assert climext.to_yearly(da.where(da.time.dt.month != 1), "mean").isnull().all()


@pytest.mark.parametrize("units", ["kg m-2s-1", "kg m⁻² s⁻¹", "kg/m2s", "kg/(m2 s)", "MM/S"])
def test_any_spelling_of_a_flux_sums_to_the_same_amount(units):
    found = climext.to_yearly((rain(2) / 86400).assign_attrs(units=units), "sum")
    np.testing.assert_allclose(found, rain(2).groupby("time.year").sum())


def test_yearly_values_cannot_give_another_season():
    with pytest.raises(climext.InputError, match="months JJA, so they cannot give season='DJF'"):
        climext.to_yearly(heat(20), "mean", season="JJA").gev.fit(season="DJF")


def test_a_winter_goes_to_its_own_year_whichever_month_opens_the_year():
    da = heat(20)
    winters = da.where(da.time.dt.month.isin([12, 1, 2]))
    for start in ("SEP", "DEC"):
        found = winters.resample(time=f"YS-{start}").max().gev.maxima(season="DJF")
        assert found.sel(year=2010) == winters.sel(time=slice("2009-12", "2010-02")).max()
    with pytest.raises(climext.InputError, match="stamped on 1 July"):
        winters.resample(time="YS-JUL").max().gev.regress("year", season="DJF")


def test_running_totals_are_not_summed():
    amounts = np.random.default_rng(0).gamma(0.2, 0.5, (365, 24))
    time = {"time": xr.date_range("2001-01-01 01:00", periods=amounts.size, freq="h")}
    totals = xr.DataArray(amounts.cumsum(axis=1).ravel(), time, attrs={"units": "mm"})
    with pytest.raises(climext.InputError, match=r"running totals.*to_daily"):
        climext.to_yearly(totals, "sum")
    found = climext.to_yearly(climext.to_daily(totals, "sum"), "sum")
    np.testing.assert_allclose(found, [amounts.sum()])
    hourly = totals.copy(data=amounts.ravel()).assign_coords(
        time=totals.time - np.timedelta64(1, "h")
    )
    np.testing.assert_allclose(climext.to_yearly(hourly, "sum"), [amounts.sum()])


def test_a_month_without_its_date_is_refused():
    months = xr.date_range("2001", periods=24, freq="MS")
    da = xr.DataArray(np.ones(24), {"time": months.where(months != "2001-06-01")})
    with pytest.raises(climext.InputError, match="1 time stamps are missing"):
        climext.to_yearly(da, "sum")


@pytest.mark.parametrize("step", ["D", "6h"])
def test_a_hole_in_a_leap_february_is_filled(step):
    time = xr.date_range("2003", "2006", freq=step, inclusive="left")
    ones = xr.DataArray(np.ones(len(time)), {"time": time}, name="pr", attrs={"units": "mm"})
    found = climext.to_yearly(ones.where(ones.time.dt.dayofyear != 41), "sum")
    np.testing.assert_allclose(found, ones.resample(time="YS").sum())
