"""Runs of several days, and the units in which their rain is shown."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import climext
from climext._core.apply.durations import over_days
from tests.support.checks import assert_close, ignore_data_warnings, no_computing
from tests.support.prose import assert_says
from tests.support.weather import heat, rain

pytestmark = ignore_data_warnings

ASKED = {"event": 1920, "reference": 1901, "days": 14, "season": "JJA", "q": 0.85}


@pytest.fixture(scope="module")
def summers(station):
    return station.sel(time=station.time.dt.season == "JJA")


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("aggregate", ["mean", "sum", "sustained"])
def test_runs_are_those_of_rolling(station, tail, aggregate):
    found = station.gev.maxima(days=[5, 2], aggregate=aggregate, season="JJA", tail=tail)
    how = {"sustained": "min" if tail == "upper" else "max"}.get(aggregate, aggregate)
    for days in (2, 5):
        runs = getattr(station.rolling(time=days), how)()
        expected = runs.gev.maxima(season="JJA", tail=tail)
        np.testing.assert_allclose(found.sel(days=days), expected, rtol=1e-7)
    with no_computing():
        lazy = station.chunk().gev.maxima(days=[2, 5], aggregate=aggregate, season="JJA", tail=tail)
    xr.testing.assert_equal(lazy.compute(), found)


def test_only_the_runs_inside_the_season_count_and_it_is_complete(summers):
    result = climext.attribute(summers, "year", **ASKED)
    runs = summers.groupby("time.year").map(lambda summer: summer.rolling(time=14).mean())
    assert not result.event_incomplete
    assert result.maxima_n_peaks == 30
    slope = runs.groupby("time.year").max().gev.regress("year").slope
    np.testing.assert_allclose(result.maxima_slope, slope, rtol=1e-6)
    np.testing.assert_array_equal(result.exposure, 1)
    assert result.chosen_k >= 13


@pytest.mark.parametrize("drops_rows", [False, True])
def test_a_run_with_a_hole_is_kept_only_if_it_is_extreme_already(drops_rows):
    da = rain(40)
    da.loc["2005-08-20":"2005-08-24"] = [np.nan, 150, np.nan, 90, np.nan]
    da = da.dropna("time") if drops_rows else da
    runs = over_days(da, 3, "sum", "upper", "time")
    assert runs.sel(time="2005-08-23") == 240
    da.loc["2005-08-21"], da.loc["2005-08-23"] = 1, 2
    assert over_days(da, 3, "sum", "upper", "time").sel(time="2005-08-23").isnull()


def test_a_longer_duration_never_has_the_smaller_total():
    fit = xr.concat([rain(20, seed) for seed in range(30)], "cell").gev.fit(days=[1, 2])
    levels = fit.gev.return_level(1000)
    alone = fit.sel(days=2).gev.return_level(1000).return_level
    assert (alone < levels.return_level.sel(days=1)).any()
    assert (levels[["return_level", "lower", "upper"]].diff("days").to_array() >= 0).all()
    assert_close(levels.return_level.sel(days=2), np.maximum(alone, levels.return_level[0]))


@pytest.mark.usefixtures("no_images")
@pytest.mark.parametrize(
    ("factor", "attrs"),
    [
        (1e-3, {"units": "m", "long_name": "Total precipitation"}),
        (1 / 86400, {"units": "kg m-2 s-1"}),
    ],
)
def test_rain_is_shown_in_millimetres(factor, attrs):
    da, options = rain(25), {"days": [1, 3], "periods": 50, "q": 0.98, "season": "JJA"}
    other = climext.return_levels((da * factor).assign_attrs(attrs), **options)
    expected = climext.summary(climext.return_levels(da, **options))
    pd.testing.assert_frame_equal(climext.summary(other), expected, rtol=1e-4)
    assert_says(climext.report(other).html, "50-year total", "mm", "over 3 days")


def test_rain_in_metres_is_summed_and_scales():
    da = (rain(40) / 1000).rename("tp").assign_attrs(units="m")
    result = climext.attribute(da, "year", event=2010, reference=1985, days=3, q=0.98)
    assert result.attrs["model"] == "scale"
    np.testing.assert_allclose(result.event_value, da.rolling(time=3).sum().sel(time="2010").max())
    change = climext.summary(result).loc["Change in intensity"]
    assert change["units"] == "%"
    assert change["estimate"] == pytest.approx(100 * np.expm1(2.5 * float(result.slope)))


@pytest.mark.parametrize("aggregate", ["mean", "sustained"])
def test_a_heat_wave_that_lacks_a_day_is_kept(aggregate):
    da = heat(20)
    da.loc["2010-07-20":"2010-07-24"] = [49, 50, np.nan, 49, 49]
    found = da.gev.maxima(days=5, aggregate=aggregate).sel(year=2010)
    assert found == pytest.approx(49.2 if aggregate == "mean" else 49)


def test_a_water_level_in_millimetres_is_not_summed():
    da = (heat(20) + 500).rename("sea_level").assign_attrs(units="mm")
    assert da.gev.fit(days=3).attrs["aggregate"] == "mean"


def test_a_longer_duration_never_makes_a_total_rarer():
    result = climext.return_levels(rain(20), days=[2, 3, 4], values=[400, 900], distribution="gev")
    assert (result.return_period.diff("days") <= 0).all()


def test_a_report_on_durations_skips_an_empty_member():
    grid = climext.simulate.grid(shape=(2, 2), years=30, seed=1)
    members = xr.concat([grid * np.nan, grid], pd.Index(["empty", "full"], name="member"))
    both, alone = (
        climext.return_levels(da, days=[1, 2], season="JJA", distribution="gev")
        for da in (members, grid)
    )
    pd.testing.assert_frame_equal(climext.summary(both), climext.summary(alone))
    assert_says(str(climext.report(both)), "only one of 2 along member (full)")


def test_levels_of_different_durations_are_not_compared():
    one, other = (rain(20, days).gev.fit(days=days).gev.return_level(50) for days in (1, 3))
    with pytest.raises(climext.InputError, match="differ in their days: 1 and 3"):
        climext.compare(one, other)


def test_millimetres_are_not_taken_for_a_flux():
    flux = (rain(20) / 86400).assign_attrs(units="kg m-2 s-1")
    with pytest.raises(climext.InputError, match=r"100 mm a day is 0\.001157"):
        climext.return_levels(flux, values=100)
