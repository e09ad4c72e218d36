import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import climext

EXACT = xr.DataArray(np.random.default_rng(0).normal(scale=3, size=100_000))


def test_whole_degrees_are_fitted_as_intervals():
    fit = EXACT.round().pot.fit(threshold=5, k=1)
    excess = fit.peak.dropna("cluster").values - 5.5

    def cost(theta):
        law = stats.genpareto(theta[1], scale=theta[0])
        return -np.log(law.sf(excess - 0.5) - law.sf(excess + 0.5)).sum()

    best = optimize.minimize(cost, [1.2, 0.0], method="Nelder-Mead", tol=1e-8)
    assert (fit.rounding_step, fit.origin, fit.status) == (1, 5.5, 0)
    np.testing.assert_allclose([fit.scale, fit.shape], best.x, atol=1e-4)


def test_without_the_allowance_the_bias_is_flagged():
    with pytest.warns(climext.DataWarning, match="rounded so coarsely"):
        biased = EXACT.round().pot.fit(threshold=5, k=1, rounding=None)
    assert biased.shape < EXACT.pot.fit(threshold=5.5, k=1).shape - 0.1


def test_fine_steps_change_nothing_and_fahrenheit_is_found_in_tenths():
    fine = EXACT.round(1)
    xr.testing.assert_equal(fine.pot.fit(q=0.97, k=1), fine.pot.fit(q=0.97, k=1, rounding=None))
    converted = ((EXACT * 1.8).round() / 1.8).round(1)
    assert converted.pot.fit(q=0.97, k=1).rounding_step == pytest.approx(5 / 9, abs=0.02)


def test_a_threshold_in_single_precision_is_not_passed_by_itself():
    rain = xr.DataArray(np.tile(np.float32([0, 0.1, 20.1, 25.4, 0, 30, 0]), 20))
    found = [int(rain.kgaps.fit(threshold=u, k=1).n_exceedances) for u in (0.1, 20.1, 25.4)]
    assert found == [60, 40, 20]


def test_ties_do_not_pass_for_a_trend():
    fits = xr.DataArray(EXACT.values.round().reshape(20, -1), dims=("cell", "time"))
    with pytest.warns(climext.DataWarning):
        p_values = fits.pot.fit(threshold=5, k=1, rounding=None).trend_p_value
    assert p_values.median() > 0.2


@pytest.mark.parametrize("option", ["auto", 1])
def test_a_few_finer_values_change_little(option):
    mixed = EXACT.round()
    mixed[-1000:] = EXACT[-1000:].round(1)
    fit = mixed.pot.fit(threshold=5, k=1, rounding=option)
    assert (fit.rounding_step, fit.origin) == pytest.approx((1, 5.5), abs=0.02)
    assert abs(fit.shape - EXACT.round().pot.fit(threshold=5, k=1).shape) < 0.01


def test_a_record_that_changes_its_step_is_flagged():
    mixed = EXACT.round()
    mixed[-33_000:] = EXACT[-33_000:].round(1)
    with pytest.warns(climext.DataWarning, match="round all values alike"):
        mixed.pot.fit(threshold=5, k=1)


@pytest.mark.filterwarnings("ignore::climext.DataWarning")
def test_a_fit_on_a_bend_of_the_likelihood_does_not_pass_for_an_edited_one():
    values = [29, 28, 31, 30, 31, 30, 31, 31, 30, 30, 31, 31, 29, 31, 31]
    fit = xr.DataArray(values, {"year": range(2000, 2015)}).gev.fit()
    assert -0.9 < fit.shape < -0.5
    assert 30.5 < fit.pot.return_level(10).return_level < 31.5
