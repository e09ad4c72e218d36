"""Observed time counts by when extremes come, and incomplete seasons are kept."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

from tests.support.checks import ignore_data_warnings
from tests.support.literal_peaks import observed_years
from tests.support.weather import heat, rain

pytestmark = ignore_data_warnings


def test_lost_winters_cost_a_record_of_heat_nothing():
    da = heat(40)
    holed = da.where((da.time.dt.year >= 2018) | da.time.dt.month.isin([4, 5, 6, 7, 8, 9, 10]))
    whole, fit = (one.pot.fit(threshold=30, k=4) for one in (da, holed))
    assert fit.rate == pytest.approx(float(whole.rate), rel=0.002)
    assert fit.rate == pytest.approx(fit.n_clusters / observed_years(holed.to_series(), 30))
    np.testing.assert_allclose(holed.gev.fit().exposure, 1, atol=0.002)
    np.testing.assert_allclose(holed.pot.regress("year").exposure, 1, atol=0.002)


def test_a_window_of_days_is_a_whole_season():
    da = rain(40)
    number = 100 * da.time.dt.month + da.time.dt.day
    window = da.where((number >= 316) & (number <= 615))
    fit = window.pot.fit(threshold=20, k=2)
    assert fit.rate == pytest.approx(fit.n_clusters / 40)
    assert window.gev.fit().n_peaks == 40


def test_a_flood_that_took_the_gauge_is_kept():
    da = rain(40)
    da.loc["2005-08-22"] = 400
    holed = da.where((da.time <= np.datetime64("2005-08-22")) | (da.time.dt.year > 2005))
    whole, found = (float(one.gev.fit().gev.return_level(100).return_level) for one in (da, holed))
    assert found == pytest.approx(whole, rel=0.01)
    assert holed.gev.maxima().sel(year=2005) == 400


@pytest.mark.parametrize("step", [0, 8])
def test_the_likelihood_of_incomplete_seasons_is_the_literal_one(step):
    da = rain(50)
    da = da.where((da.time.dt.year % 3 > 0) | (da.time.dt.dayofyear > 4 * (da.time.dt.year - 1970)))
    fit = (step * (da / step).round() if step else da).gev.fit(rounding=step or None)
    z, share = fit.maximum.values, fit.exposure.values
    median = np.median(z[share >= 0.9])
    is_censored = (share < 0.9) & (z <= median)
    assert 0 < is_censored.sum() < (share < 0.9).sum() == fit.n_incomplete
    bound = step * (median // step + 0.5) if step else median

    def cost(theta):
        law = stats.genextreme(-theta[2], theta[0], theta[1])
        if step:
            seen = np.log(law.cdf(z + step / 2) ** share - law.cdf(z - step / 2) ** share)
        else:
            seen = law.logpdf(z) + (share - 1) * law.logcdf(z)
        return -np.where(is_censored, share * law.logcdf(bound), seen).sum()

    ours = fit[["location", "scale", "shape"]].to_array().values
    best = optimize.minimize(cost, ours * 1.05, method="Nelder-Mead", tol=1e-8)
    np.testing.assert_allclose(ours, best.x, rtol=1e-4)


def test_a_lazy_grid_with_holes_gives_each_cell_its_own_fit():
    cells = [heat(30, seed) for seed in range(3)]
    cells[1][3000:3400] = np.nan
    grid = xr.concat(cells, "cell").chunk(cell=2).gev.regress("year").compute()
    xr.testing.assert_allclose(grid.isel(cell=1), cells[1].gev.regress("year"))


def test_lost_summers_are_no_trend():
    cells = xr.concat([heat(50, seed) for seed in range(20)], "cell")
    holed = cells.where((cells.time.dt.year > 1990) | ~cells.time.dt.month.isin([6, 7, 8]))
    assert (holed.pot.fit(q=0.99, k=2).trend_p_value < 0.05).sum() <= 3


def test_a_window_of_summers_alone_is_not_whole_years():
    da = rain(50)
    holed = da.where((da.time.dt.year > 1994) | da.time.dt.month.isin([6, 7, 8]))
    whole, fit = (one.pot.fit(threshold=5, k=1, window=15).rate[7] for one in (da, holed))
    assert fit == pytest.approx(float(whole), rel=0.1)


def test_dry_years_of_the_past_do_not_set_todays_low_flow():
    flow = np.linspace(2, 12, 60) + np.random.default_rng(0).normal(0, 1.3, 60)
    flow[:4] = 0
    da = xr.DataArray(flow, {"year": range(1960, 2020)}, attrs={"units": "m3/s"})
    fit = da.gev.regress("year", tail="lower", distribution="normal")
    assert fit.gev.return_level(100, year=2019).return_level > 5
