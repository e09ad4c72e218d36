"""The posterior, its place as the profile's fallback, and the bootstrap of any fit."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import climext
from climext._fits import intervals, posterior
from climext._fits.datasets import FitDataset
from climext._fits.profiling import Profile
from climext._kernels.faults import Fault
from climext._kernels.sizes import (
    double_precision,
    in_bulk,
    likelihood,
    quantities,
    single_precision,
)
from tests.pot.samples import SPACING, excesses, fit_of
from tests.support.checks import flagged
from tests.support.reference import table

pytestmark = pytest.mark.filterwarnings("ignore::climext.DataWarning")

CLIMATES = {"year": 2024, "reference_year": 1995}


@pytest.mark.parametrize(("shape", "n"), [(-0.7, 15), (-0.6, 200), (0, 20), (0.4, 60)])
def test_the_posterior_of_peaks_is_that_of_a_quadrature(shape, n):
    """The prior is flat in the Pareto scale and in the log of the rate."""
    y = excesses(shape, n)
    xi, scale = np.meshgrid(np.linspace(-0.9975, 0.9975, 400), np.linspace(0.3, 12, 500))
    with np.errstate(all="ignore"):
        log_weight = -n * np.log(scale) - (1 + 1 / xi) * sum(np.log1p(xi * z / scale) for z in y)
    log_weight[np.isnan(log_weight)] = -np.inf
    weight = np.exp(log_weight - log_weight.max()) * stats.norm.pdf(xi, scale=0.35)
    is_held = weight > 1e-9 * weight.max()
    xi, scale, weight = xi[is_held], scale[is_held], weight[is_held] / weight[is_held].sum()

    found = fit_of(y).pot.return_level(100 * SPACING, interval="posterior")
    shares = stats.genpareto.sf(
        found[["lower", "upper"]].to_array().values[:, None], xi, scale=scale
    )
    with np.errstate(divide="ignore"):  # the rate has a gamma posterior, with the mean 1
        below = stats.gamma.cdf(0.01 / shares, n, scale=1 / n) @ weight
    np.testing.assert_allclose(below, [0.025, 0.975], atol=0.006)
    mean_rate = stats.genpareto.sf(float(found.predictive_return_level), xi, scale=scale) @ weight
    assert mean_rate == pytest.approx(0.01, rel=0.04)


def test_the_predictive_period_inverts_the_predictive_level(rain, warming):
    for fit in (rain.gev.regress(warming, model="scale"), rain.pot.regress(warming, q=0.98, k=2)):
        asked = {"year": 2000, "interval": "posterior"}
        level = fit.pot.return_level(200, **asked)
        assert level.return_level < level.predictive_return_level < level.upper
        back = fit.pot.return_period(float(level.predictive_return_level), **asked)
        assert float(back.predictive_return_period) == pytest.approx(200)
        assert back.predictive_return_period.units == "year"


@pytest.mark.parametrize("row", list(table("predictive").itertuples()), ids=lambda row: row.Index)
def test_predictions_at_maiquetia_match_a_separate_sampler(real_file, row):
    real_file("maiquetia.rda")
    record = climext.open_dataarray("maiquetia").sel(time=slice(None, "1999-04-30"))
    fit = record.pot.fit(q=row.quantile, k=3, season="DJFMA")
    found = getattr(fit.pot, row.question)(row.argument, interval="posterior")
    tolerance = 0.02 if row.question == "return_level" else 0.1 if row.answer < 1000 else 0.25
    assert float(found[f"predictive_{row.question}"]) == pytest.approx(row.answer, rel=tolerance)


@pytest.mark.parametrize("n", [15, 30])
def test_few_peaks_lose_no_limit(n):
    y = np.concatenate([excesses(shape, (25, n), seed=n) for shape in (-0.5, -0.2, 0.1, 0.5)])
    fit = fit_of(y)
    levels = fit.pot.return_level([40, 4000])
    periods = fit.pot.return_period(xr.DataArray(1.1 * y.max(axis=1), dims="cell"))
    for found, estimate in ((levels, levels.return_level), (periods, periods.return_period)):
        assert ((found.lower <= estimate) & (estimate <= found.upper)).all()
        assert flagged(found, "posterior_limits").where(fit.shape <= -0.5, True).all()
    assert 0 < flagged(levels, "posterior_limits").mean() < 0.7


@pytest.fixture(scope="module")
def short_records(warming):
    """Thirty maxima each, with short and with heavy tails."""
    shape = np.repeat([-0.3, 0.5], 40)[:, None]
    values = stats.genextreme.rvs(-shape, 50, 6, size=(80, 30), random_state=0)
    maxima = xr.DataArray(values, {"cell": range(80), "year": warming.year[-30:]})
    return maxima * np.exp(0.1 * warming)


def test_short_records_lose_no_limit_of_a_slope_or_a_change(short_records, warming):
    fit = short_records.gev.regress(warming, model="scale")
    assert ((fit.slope_lower < fit.slope) & (fit.slope < fit.slope_upper)).all()
    assert flagged(fit, "posterior_limits").any()
    change = fit.pot.attribution(short_records.max("year"), **CLIMATES)
    assert change[[name for name in change if name.endswith("er")]].to_array().notnull().all()


def exact_values(problem, theta):
    """Return −ℓ of a problem's one fit at each row of `theta`, in double precision."""
    terms, point = likelihood.terms_of(problem, 0), likelihood.new_point(theta.shape[1])
    return np.array([likelihood.evaluate(terms, point._replace(theta=row)) for row in theta.copy()])


@pytest.mark.parametrize("rounding", [None, 1.0])
@pytest.mark.parametrize("model", ["shift", "scale", "shift_and_spread"])
@pytest.mark.parametrize("kind", ["peaks", "gev", "gumbel", "normal"])
def test_many_draws_at_once_give_what_each_gives(heat, warming, kind, model, rounding):
    da = heat.where(heat.time.dt.year % 9 + heat.time.dt.month % 2 > 0)  # some seasons have gaps
    da, options = da.round() if rounding else da, {"model": model, "rounding": rounding}
    if kind == "peaks":
        fit = da.pot.regress(warming, q=0.97, k=3, **options)
    else:
        fit = da.gev.regress(warming, distribution=kind, **options)
    fit = FitDataset.of(fit).only_fit()
    problem, rng = fit.sample.problem, np.random.default_rng(0)
    theta = fit.theta + rng.normal(0, 0.03 if model == "scale" else 0.1, (300, fit.theta.shape[1]))
    theta[:4, likelihood.SHAPE] = 0, 1e-6, -0.9, 0.9
    expected, drawn = exact_values(problem, theta), theta.T.copy()
    assert np.isinf(expected).any() == fit.form.has_shape
    found = in_bulk.values_at(problem, np.array([0]), drawn[None])[0]
    is_plausible = expected < expected.min() + 100
    assert is_plausible.sum() > 20
    found += expected.min() - found[expected.argmin()]  # a constant is free
    np.testing.assert_allclose(found[is_plausible], expected[is_plausible], 1e-4)
    assert not np.any(np.abs(found[np.isinf(expected)]) < 1e30)

    weight, climate = is_plausible / is_plausible.sum(), np.ones(1)
    log_periods = np.log([2.0, 100, 1e6])
    asked = fit.ask(quantities.LEVEL, log_periods, climate)
    levels = in_bulk.predictive(problem.model, asked, 0, drawn, weight)
    asked = fit.ask(quantities.LOG_RATE, levels, climate)
    rates = np.exp(quantities.values(problem.model, asked, theta[None])[0]).clip(max=366)
    mean = weight @ rates if kind == "peaks" else -np.log1p(weight @ np.expm1(-rates))
    np.testing.assert_allclose(np.log(mean), -log_periods, atol=1e-3)
    back = in_bulk.predictive(problem.model, asked, 0, drawn, weight)
    np.testing.assert_allclose(back, -log_periods, atol=1e-3)


@pytest.mark.parametrize("name", ["log", "log1p", "exp", "expm1"])
def test_logarithms_and_exponentials_have_single_precision(name):
    size = np.geomspace(1e-30, 1e30 if "log" in name else 80, 400, dtype=np.float32)
    x = np.append(size, -size[size < {"log": 0, "log1p": 0.9}.get(name, np.inf)])
    with np.errstate(over="ignore"):  # these are the plain Python functions
        found = [getattr(single_precision, name)(one) for one in x]
    np.testing.assert_allclose(found, getattr(np, name)(x.astype(float)), 5e-6)


def test_logarithms_and_exponentials_have_double_precision():
    x = np.append(np.geomspace(1e-300, 1e300, 999), 1 + np.linspace(-0.5, 1, 1001) ** 5)
    np.testing.assert_allclose(list(map(double_precision.log, x)), np.log(x), 1e-15)
    for reach, tolerance in ((5, 1e-15), (700, 1e-13)):
        x = np.linspace(-reach, reach, 999)
        np.testing.assert_allclose(list(map(double_precision.exp, x)), np.exp(x), tolerance)
    assert [double_precision.exp(x) for x in (-np.inf, -800, 800, np.inf)] == [0, 0, np.inf, np.inf]


def test_no_point_of_the_region_lies_beyond_a_profile_limit(short_records, warming):
    """A climb can end on a lower summit. Draws from the posterior search the region blindly."""
    fits, checked = short_records.gev.regress(warming, model="scale"), 0
    for cell in np.flatnonzero(fits.shape > -0.5):
        fit = FitDataset.of(fits.isel(cell=cell)).only_fit()
        theta, problem = next(posterior.draws(fit, np.array([0]))).theta, fit.sample.problem
        inside = theta[exact_values(problem, theta) < fit.curvature.least + 1.92]
        now, then = np.ones(1), -np.ones(1)
        for name, kind, climate in [
            ("now", quantities.LOG_RATE, now),
            ("then", quantities.LOG_RATE, then),
            ("change", quantities.INTENSITY, now),
            ("ratio", quantities.LOG_RATIO, now),
        ]:
            asked = fit.ask(kind, problem.peak.max(), climate, then)
            with np.errstate(all="ignore"):
                lower, upper = (end.limit for end in Profile(fit, 0.95).limits(asked)[1:])
            values = quantities.values(problem.model, asked, inside[None])
            assert not np.any((values < lower - 1e-3) | (values > upper + 1e-3)), (cell, name)
            checked += not np.isnan([lower, upper]).any()
    assert checked > 200


def test_a_limit_from_the_posterior_holds_what_the_search_reached(short_records, warming):
    fits, n_failed = short_records[:, -18:].gev.regress(warming, model="scale", level=None), 0
    for cell in range(80):
        fit = FitDataset.of(fits.isel(cell=cell)).only_fit()
        asked = fit.ask(quantities.LEVEL, np.log([10, 100, 1000]), fit.sample.problem.covariate[-1])
        with np.errstate(all="ignore"):
            _, lower, upper = Profile(fit, 0.95).limits(asked)
            found = intervals.answer(fit, {"": asked}, intervals.Interval("profile", 0.95))[0][""]
        for end in (lower, upper):
            end.farthest[end.theta[..., likelihood.SHAPE] >= 1] = np.nan
            n_failed += np.sum(np.isnan(end.limit) & (end.farthest > 0))
        assert not np.any(found[intervals.LOWER] > lower.farthest), cell
        assert not np.any(found[intervals.UPPER] < upper.farthest), cell
    assert n_failed


def test_no_limit_comes_from_the_spike_of_the_likelihood_at_tied_maxima():
    tied = np.random.default_rng(0).gumbel(95, 2.5, (100, 20)).round().clip(93)
    maxima = xr.DataArray(tied, {"year": np.arange(1991, 2011)}, ("cell", "year"))
    levels = maxima.gev.regress("year", rounding=None).gev.return_level(100, year=2008)
    from_posterior = levels.status & int(Fault.POSTERIOR_LIMITS) > 0
    assert levels.upper[from_posterior].max() < 1000


@pytest.mark.parametrize("kind", ["pot", "gev"])
def test_all_four_intervals_agree_on_a_large_sample(members, warming, kind):
    pair = {"q": 0.98, "k": 4} if kind == "pot" else {}
    fit = getattr(members, kind).regress(warming, pool="member", independent=True, **pair)
    widths = {}
    for interval in ("profile", "delta", "posterior", "bootstrap"):
        found = fit.pot.attribution(37, **CLIMATES, interval=interval, n_resamples=399, seed=0)
        widths[interval] = float(found.intensity_change_upper - found.intensity_change_lower)
    assert list(widths.values()) == pytest.approx([widths["profile"]] * 4, rel=0.15)


@pytest.mark.parametrize("interval", ["profile", "posterior", "bootstrap"])
def test_copies_of_a_series_do_not_narrow_an_interval_as_new_series_would(heat, warming, interval):
    def width(da, **options):
        fit = da.gev.regress(warming, **options)
        found = fit.pot.return_level(100, year=1970, interval=interval, n_resamples=199, seed=0)
        return float(found.upper - found.lower)

    copies, alone = xr.concat([heat] * 9, "member"), width(heat)
    assert width(copies, pool="member") == pytest.approx(alone, rel=0.25)
    assert width(copies, pool="member", independent=True) < alone / 2


def test_the_posterior_gives_no_answer_for_a_tail_beyond_its_prior():
    da = xr.DataArray(np.random.default_rng(0).pareto(0.7, 7300), dims="time")
    with pytest.warns(climext.DataWarning, match="does not suit"):
        found = da.pot.fit(q=0.97, k=1).pot.return_level(36500, interval="posterior")
    assert found[["lower", "upper", "predictive_return_level"]].to_array().isnull().all()


def test_a_posterior_that_runs_away_predicts_nothing():
    """Ten peaks that come in three summers count as fewer values than there are parameters."""
    days = xr.date_range("1961-01-01", "2020-12-31")
    da = xr.DataArray(
        np.random.default_rng(0).normal(size=(8, len(days))), {"cell": range(8), "time": days}
    )
    is_hot = days.year.isin([1970, 1990, 2010]) & (days.month == 7) & (days.day % 7 == 0)
    threshold = xr.DataArray(np.full(60, 6.0), {"year": range(1961, 2021)})
    decades = (threshold.year - 1990) / 10
    covariate = xr.Dataset({"linear": decades, "squared": decades**2})
    fit = (da + 8 * is_hot).pot.regress(covariate, threshold=threshold, k=1)
    found = fit.pot.return_level(100, year=2020, interval="posterior")
    is_lost = flagged(found, "no_convergence") & fit.shape.notnull()
    assert is_lost.any()
    assert found.predictive_return_level.where(is_lost).isnull().all()


def test_a_far_rounded_value_keeps_its_weight():
    values = np.append(np.random.default_rng(0).normal(30, 1, 400), 50).round()
    fit = xr.DataArray(values, {"year": 1600 + np.arange(401)}).gev.fit(distribution="normal")
    drawn, profile = (fit.pot.return_level(100, interval=how) for how in ("posterior", "profile"))
    assert fit.rounding_step == 1
    assert drawn.lower < profile.return_level < drawn.predictive_return_level < drawn.upper


def test_a_large_mean_costs_the_posterior_no_digits(heat, warming):
    """Beside such a mean, scaling is shifting."""
    shifted, scaled = (
        (heat + 1e7)
        .gev.regress(warming, model=model)
        .pot.return_level(100, year=2020, interval="posterior")
        for model in ("shift", "scale")
    )
    for name in ("lower", "upper", "predictive_return_level"):
        assert abs(shifted[name] - scaled[name]) < 0.02
