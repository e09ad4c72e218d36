"""The test of the sizes. validation/sizes.py measures its size on more samples."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import climext
from tests.support.checks import ignore_data_warnings, no_computing
from tests.support.weather import heat

pytestmark = ignore_data_warnings


@pytest.mark.parametrize(
    ("q", "statistic", "p_values"),
    [(0.95, 0.971, (0.01, 0.05)), (0.97, 0.839, (0.05, 0.1)), (0.99, 0.218, (0.8, 0.95))],
)
def test_maiquetia_is_as_scipy_found_it(real_file, q, statistic, p_values):
    real_file("maiquetia.rda")
    record = climext.open_dataarray("maiquetia").sel(time=slice(None, "1999-04-30"))
    found = record.pot.fit(q=q, k=3, season="DJFMA").pot.goodness_of_fit()
    assert found.statistic == pytest.approx(statistic, abs=1e-3)
    assert p_values[0] < found.p_value < p_values[1]


def test_the_statistic_of_yearly_values_is_scipys():
    values = np.random.default_rng(0).gamma(4, size=60)
    found = xr.DataArray(values, dims="year").gev.fit(distribution="normal").gev.goodness_of_fit()
    known = {"loc": values.mean(), "scale": values.std()}
    theirs = stats.goodness_of_fit(stats.norm, values, known_params=known, n_mc_samples=9)
    assert found.statistic == pytest.approx(theirs.statistic)


@pytest.mark.parametrize("step", [0, 0.2, 1])
def test_rounding_does_not_pass_for_a_misfit(step):
    values = stats.genpareto(-0.1, scale=2).rvs((100, 200), np.random.default_rng(0))
    da = xr.DataArray(step * np.round(values / step) if step else values, dims=("cell", "time"))
    p_values = da.pot.fit(threshold=1, k=0).pot.goodness_of_fit().p_value
    assert (p_values < 0.05).sum() <= stats.binom.isf(0.005, 100, 0.05)
    assert 0.4 < p_values.mean() < 0.62


def test_a_wrong_distribution_is_rejected():
    maxima = xr.DataArray(np.random.default_rng(0).gumbel(size=(20, 200)), dims=("cell", "year"))
    assert (maxima.gev.fit(distribution="normal").gev.goodness_of_fit().p_value < 0.05).all()


def test_lazy_fits_give_the_same_p_values():
    fit = xr.concat([heat(30, 1), heat(30, 2).round(), np.nan * heat(30)], "cell").pot.regress(
        "year"
    )
    with no_computing():
        lazy = fit.chunk(cell=1).pot.goodness_of_fit()
    xr.testing.assert_equal(lazy.compute(), fit.pot.goodness_of_fit())
    assert lazy.p_value.notnull().values.tolist() == [True, True, False]


def test_a_chosen_threshold_passes_it():
    # Ordinary values up to 6, and a Pareto tail only beyond the 0.985 quantile.
    random = np.random.default_rng(0)
    is_tail = random.random(20_000) < 0.015
    values = np.where(is_tail, 6 + random.exponential(4, 20_000), random.uniform(0, 6, 20_000))
    da = xr.DataArray(values, dims="time")
    first = da.kgaps.test().kgaps.select()
    assert da.pot.fit(q=first.q, k=first.k).pot.goodness_of_fit().p_value < 0.05
    alone = climext.return_levels(da, per_year=365)
    assert alone.chosen_q >= 0.985
    assert alone.sizes_p_value >= 0.05
    field = climext.return_levels(
        xr.concat([da.copy(data=np.sort(values)[::-1]), da], "cell"), per_year=365
    )
    for name in ("chosen_q", "chosen_k", "sizes_p_value", "return_level"):
        np.testing.assert_allclose(field[name].isel(cell=1), alone[name])
