"""An event, threshold or covariate is matched to the data in units, calendar and coordinates."""

import numpy as np
import pytest
import xarray as xr

import climext
from tests.support.checks import assert_close, ignore_data_warnings
from tests.support.weather import heat, rain

pytestmark = ignore_data_warnings

SOUTHERN = "JASONDJFMAMJ"


def test_other_units_are_refused_and_other_spellings_are_not():
    da, kelvin = heat(20), xr.DataArray(303.0, attrs={"units": "K"})
    for call in (
        lambda given: da.gev.fit().gev.return_period(given),
        lambda given: da.gev.regress("year").gev.attribution(given, year=2020, reference_year=2005),
        lambda given: da.pot.fit(threshold=given, k=2),
        lambda given: climext.attribute(
            da, "year", value=given, reference=2005, distribution="gev"
        ),
    ):
        with pytest.raises(climext.InputError, match="in K and the data are in degC"):
            call(kelvin)
        call(xr.DataArray(30.0, attrs={"units": "degrees_Celsius"}))


@pytest.mark.parametrize("backwards", [False, True])
def test_a_threshold_of_another_calendar_meets_the_same_time_of_year(backwards):
    both = [heat(30), heat(30).convert_calendar("360_day", align_on="year")]
    da, other = both[::-1] if backwards else both
    own, foreign = (
        float(
            da.pot.spells(
                threshold=one.robust.quantile(0.9), season="SON", min_length=1
            ).n_days.mean()
        )
        for one in (da, other)
    )
    assert foreign == pytest.approx(own, rel=0.06)


def test_coordinates_match_up_to_single_precision():
    cells = xr.concat([heat(12), heat(12, 1)], xr.DataArray([40.1, 40.2], dims="lat", name="lat"))
    given = xr.DataArray([28.0, 29.0], {"lat": np.float32([40.1, 40.2])})
    exact = given.assign_coords(lat=cells.lat)
    xr.testing.assert_equal(*(cells.pot.fit(threshold=one, k=2) for one in (given, exact)))


def test_seasons_that_are_stamped_at_their_start_meet_their_own_covariate():
    index = xr.DataArray(np.random.default_rng(0).normal(size=41), {"year": np.arange(1985, 2026)})
    da = heat(40).sel(time=slice("1985-07", "2024-06"))
    expected = da.gev.regress(index, season=SOUTHERN).slope
    maxima = da.resample(time="YS-JUL").max()
    stamped = xr.DataArray(
        index.values, {"time": xr.date_range("1984-07", periods=41, freq="YS-JUL")}
    )
    assert_close(maxima.gev.regress(index, season=SOUTHERN).slope, expected)
    assert_close(da.gev.regress(stamped, season=SOUTHERN).slope, expected)
    at_the_end = stamped.assign_coords(time=xr.date_range("1985", periods=41, freq="YE"))
    assert_close(da.gev.regress(at_the_end, season=SOUTHERN).slope, expected)
    with pytest.raises(climext.InputError, match=f"season='{SOUTHERN}'"):
        maxima.gev.regress(index)


def test_dated_peaks_take_their_water_year():
    da = rain(31).sel(time=slice("1994-10", "2024-09"))
    peaks = da.sel(time=[year.idxmax().values for _, year in da.resample(time="YS-OCT")])
    found, expected = (one.gev.fit(season="ONDJFMAMJJAS").maximum for one in (peaks, da))
    xr.testing.assert_equal(found, expected)
    with pytest.raises(climext.InputError, match="season='ONDJFMAMJJAS'"):
        peaks.gev.fit()


def test_a_missing_duration_is_missing(tmp_path):
    days = np.array([20, "NaT", 30], "m8[D]").astype("m8[ns]")
    da = xr.DataArray(days, {"time": xr.date_range("2001", periods=3, freq="YS")}, name="spell")
    da.to_netcdf(tmp_path / "spells.nc")
    np.testing.assert_array_equal(climext.open_dataarray(tmp_path / "spells.nc"), [20, np.nan, 30])
    with pytest.raises(climext.InputError, match=r"da / np.timedelta64\(1, 'D'\)"):
        da.gev.fit()


def test_each_value_of_a_series_gets_its_period():
    cells = xr.concat([heat(30).round(), heat(30, 1)], "cell")
    fit, maxima = cells.gev.regress("year"), cells.gev.maxima()
    found = fit.gev.return_period(maxima, year=maxima.year).return_period
    alone = fit.isel(cell=1).gev.return_period(float(maxima[1].sel(year=2003)), year=2003)
    assert found.sizes == {"year": 30, "cell": 2}
    assert_close(found.isel(cell=1).sel(year=2003), alone.return_period)
    days = cells[0].sel(time=slice("2003-07-01", "2003-07-09"))
    np.testing.assert_array_equal(cells[0].gev.fit().gev.return_period(days).time, days.time)


def test_stacked_members_and_datasets_are_pointed_the_right_way():
    members = xr.concat([heat(12), heat(12, 1)], "member").resample(time="YS").max()
    with pytest.raises(climext.InputError, match="pool='member'"):
        members.stack(sample=["time", "member"]).gev.fit(dim="sample")
    for accessor, name in (("gev", "fit"), ("pot", "regress"), ("robust", "anomalies")):
        with pytest.raises(AttributeError, match="Take one variable first"):
            getattr(getattr(members.to_dataset(), accessor), name)
