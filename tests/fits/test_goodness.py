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


def rounded(values, step, dim):
    return xr.DataArray(step * np.round(values / step) if step else values, dims=("cell", dim))


def assert_holds_its_size(fit):
    """Allow for a size of 3 to 7 %, and for chance."""
    p_values = fit.pot.goodness_of_fit().p_value
    low, high = stats.binom.ppf([0.005, 0.995], p_values.size, [0.03, 0.07])
    assert low <= (p_values < 0.05).sum() <= high
    assert 0.4 < p_values.mean() < 0.62


@pytest.mark.parametrize(
    ("step", "options"), [(0, {}), (0.2, {}), (1, {}), (1, {"rounding": None})]
)
def test_rounded_peaks_do_not_pass_for_a_misfit(step, options):
    values = stats.genpareto(-0.1, scale=2).rvs((500, 200), np.random.default_rng(0))
    assert_holds_its_size(rounded(values, step, "time").pot.fit(threshold=1, k=0, **options))


def test_nor_do_peaks_that_move_across_coarse_steps():
    time = xr.date_range("1981", "2020-12-31")
    time = time[time.month == 7]
    values = np.random.default_rng(0).exponential(size=(300, len(time)))
    da = rounded(values + (time.year.values - 1981) / 30, 1, "time").assign_coords(time=time)
    assert_holds_its_size(da.pot.regress("year", q=0.9, k=0, season=[7]))


@pytest.mark.parametrize(("distribution", "step"), [("gumbel", 1), ("lognormal", 2)])
def test_nor_do_rounded_yearly_values_with_a_trend(distribution, step):
    law = stats.gumbel_r(10, 2) if distribution == "gumbel" else stats.lognorm(0.3, scale=10)
    values = law.rvs((500, 100), np.random.default_rng(0)) * np.exp(np.arange(100) / 300)
    da = rounded(values, step, "year").assign_coords(year=np.arange(1901, 2001))
    model = "scale" if distribution == "gumbel" else "shift"
    assert_holds_its_size(da.gev.regress("year", model=model, distribution=distribution))


@pytest.mark.parametrize("step", [0, 0.5])
def test_a_wrong_distribution_is_rejected(step):
    maxima = rounded(np.random.default_rng(0).gumbel(size=(20, 200)), step, "year")
    assert (maxima.gev.fit(distribution="normal").gev.goodness_of_fit().p_value < 0.05).all()


def test_lazy_fits_give_the_same_p_values():
    cells = [heat(30, 1), heat(30, 2).round(), heat(30, 3).round(1), np.nan * heat(30)]
    fit = xr.concat(cells, "cell").pot.regress("year")
    with no_computing():
        lazy = fit.chunk(cell=1).pot.goodness_of_fit()
    xr.testing.assert_equal(lazy.compute(), fit.pot.goodness_of_fit())
    assert lazy.p_value.notnull().values.tolist() == [True, True, True, False]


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
