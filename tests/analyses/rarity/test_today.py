"""Where extremes have a trend, reports lead with today's level. Seasons may pass the year."""

import datetime

import numpy as np
import pytest
import xarray as xr

import climext
from tests.support.checks import assert_close, ignore_data_warnings
from tests.support.prose import assert_says
from tests.support.weather import heat, rain

pytestmark = [ignore_data_warnings, pytest.mark.usefixtures("no_images")]

SUMMER = {"season": "JJA", "periods": 50, "values": 36}


def warmed(years, seed=0):
    da = heat(years, seed)
    return da + 5 * np.linspace(0, 1, da.size) ** 2


def test_a_station_leads_with_the_quadratics_last_year():
    da = warmed(60)
    result = climext.return_levels(da, **SUMMER)
    year = xr.DataArray(np.arange(60.0), {"year": np.arange(1965, 2025)})
    fit = da.pot.regress(xr.Dataset({"a": year, "b": year**2}), season="JJA")
    expected = fit.pot.return_level([50], year=2024)
    np.testing.assert_allclose(result.present_return_level, expected.return_level, rtol=1e-6)
    np.testing.assert_allclose(result.present_return_level_upper, expected.upper, rtol=1e-4)
    assert result.present_return_period < result.return_period

    page, level = climext.report(result), float(result.present_return_level[0])
    assert_says(page.html, f"The 50-year level in 2024 is {level:.1f} °C")
    assert_says(page.html, "Without a trend", f"{float(result.return_level[0]):.1f} °C")
    assert_says(page.html, "point process that shifts with a quadratic in the year")
    assert climext.summary(result).iloc[0, 0] == level


@pytest.mark.parametrize(
    "da", [heat(60), warmed(25) + warmed(25) - heat(25)], ids=["steady", "short"]
)
def test_a_steady_or_short_record_leads_with_the_whole(da):
    result = climext.return_levels(da, **SUMMER, q=0.98, k=3)
    assert climext.summary(result).iloc[0, 0] == result.return_level[0]
    assert ("have no trend" in climext.report(result).html) == (da.size < 10_000)


def test_a_grid_leads_with_it_too():
    rows = [xr.concat([warmed(40, 2 * i + j) for j in range(2)], "lon") for i in range(2)]
    grid = xr.concat(rows, "lat").assign_coords(lat=[46.0, 47], lon=[7.0, 8])
    result = climext.return_levels(grid, **SUMMER)
    alone = climext.return_levels(grid[1, 0], **SUMMER)
    for name in ("present_return_level", "present_predictive_return_level"):
        assert_close(result[name].isel(lat=1, lon=0), alone[name])
    median = float(result.present_return_level.median())
    assert_says(climext.report(result).html, f"median 50-year level in 2024 is {median:.1f} °C")
    assert "year" not in result.dims


def test_today_is_this_year_in_a_projection_and_amounts_scale():
    maxima = rain(60).gev.maxima()
    result = climext.return_levels(maxima.assign_coords(year=maxima.year + 50))
    assert result.attrs["present_year"] == datetime.date.today().year
    assert result.attrs["present_model"] == "scale"
    anomalies = climext.return_levels(maxima - maxima.mean(), year=2000)
    assert (anomalies.attrs["present_year"], anomalies.attrs["present_model"]) == (2000, "shift")


def test_the_year_says_where_a_season_passes_it(real_file):
    real_file("maiquetia.rda")
    record = climext.open_dataarray("maiquetia")
    winter = float(climext.return_levels(record, season="DJFMA").return_level[-1])
    said = climext.report(climext.return_levels(record)).html
    assert_says(said, "December–April alone", f"{winter:.1f} mm", "whole year's 241.5 mm")


def test_a_flagged_cell_stays_flagged_under_todays_fit():
    cells = xr.concat([warmed(40, seed) for seed in range(3)], "cell")
    cells[1, 200] = 312
    report = climext.report(climext.return_levels(cells, **SUMMER, q=0.98, k=3))
    assert_says(report.html, "level in 2024")
    assert_says(report.html, "1 of 3", "wild value")
