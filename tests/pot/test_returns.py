"""Return levels and periods, and their three intervals."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.stats import chi2, genpareto, norm

import climext
from tests.pot.samples import SPACING, excesses, fit_of, rain
from tests.support import literal_peaks as literal
from tests.support.checks import flagged, ignore_data_warnings

INTERVALS = ["profile", "delta", "bootstrap"]
SAMPLES = [(-0.3, 100), (-0.1, 20), (0, 10), (0, 500), (0.2, 15), (0.4, 30), (1, 60)]


def test_levels_are_scipys_quantiles_and_periods_their_inverse():
    fit, periods = rain().pot.fit(q=0.99, k=2), np.array([1, 10, 1e4])
    levels = fit.pot.return_level(periods)
    law = genpareto(float(fit.shape), float(fit.threshold), float(fit.scale))
    assert_allclose(levels.return_level, law.isf(1 / (float(fit.rate) * periods)))
    back = fit.pot.return_period(levels.return_level)
    assert_allclose(back.return_period, periods)
    assert (levels.upper.units, levels.period.units) == ("mm", "year")
    assert (back.upper.units, back.value.units) == ("year", "mm")


@ignore_data_warnings
@pytest.mark.parametrize(
    ("shape", "n", "level"), [(*sample, 0.95) for sample in SAMPLES] + [(0, 50, 0.8)]
)
def test_the_deviance_at_each_profile_limit_is_critical(shape, n, level):
    y = excesses(shape, n)
    fit, critical = fit_of(y), chi2.ppf(level, 1)
    top = literal.log_likelihood(y, float(fit.scale), float(fit.shape))
    levels = fit.pot.return_level([40, 4000], level=level)
    periods = fit.pot.return_period(y.max() * np.array([0.7, 1.02, 2]), level=level)
    for result, estimate in [(levels, levels.return_level), (periods, periods.return_period)]:
        assert n < 30 or not flagged(result, "posterior_limits").any()
        assert ((result.lower <= estimate) & (estimate <= result.upper)).all()
    levels, periods = (
        result.where(~flagged(result, "posterior_limits"), drop=True)
        for result in (levels, periods)
    )
    for side in ("lower", "upper"):
        limits = [
            *zip(levels[side].values, levels.period.values, strict=True),
            *zip(periods.value.values, periods[side].values, strict=True),
        ]
        for value, period in limits:
            if np.isfinite(period):
                deviance = 2 * (top - literal.profile(y, value, period / SPACING))
                assert deviance == pytest.approx(critical, abs=0.005)
            else:
                # An infinite limit needs a plausible tail that ends at the value, or before it.
                may_end_there = 2 * (top - literal.profile_of_endpoint(y, value)) < critical
                ends_before = np.isinf(periods.return_period.sel(value=value))
                if side == "lower":
                    assert ends_before
                    assert not may_end_there
                else:
                    assert ends_before or may_end_there


@pytest.mark.parametrize("shape", [-0.3, -1e-7, 0, 0.01, 0.6])
def test_delta_limits_match_numerical_gradients(shape):
    fit = fit_of(excesses(0, 100)).assign(shape=shape)
    at = np.array([fit.scale, fit.shape, np.log(fit.rate)])
    covariance = np.diag([fit.scale_se**2, fit.shape_se**2, 1 / fit.n_clusters])
    covariance[0, 1] = covariance[1, 0] = fit.covariance

    def level(p):
        return genpareto.isf(np.exp(-p[2]) / 400, p[1], scale=p[0])

    def log_period(p):
        return -genpareto.logsf(5, p[1], scale=p[0]) - p[2]

    for function, found in [
        (level, fit.pot.return_level(400, interval="delta")[["lower", "upper"]]),
        (log_period, np.log(fit.pot.return_period(5, interval="delta")[["lower", "upper"]])),
    ]:
        gradient = approx_fprime(at, function, 1e-7)
        margin = norm.ppf(0.975) * np.sqrt(gradient @ covariance @ gradient)
        assert_allclose([function(at) - found.lower, found.upper - function(at)], margin, rtol=1e-5)


def test_the_intervals_agree_on_a_large_sample():
    # At the short period most of the width is the rate's.
    fit = fit_of(excesses(0.1, 1000))
    for method, wanted in [(fit.pot.return_level, [6, 100]), (fit.pot.return_period, [1, 7])]:
        found = [method(wanted, interval=name, n_resamples=499, seed=0) for name in INTERVALS]
        assert [result.interval for result in found] == INTERVALS
        profile, delta, bootstrap = (result.upper - result.lower for result in found)
        assert_allclose(delta, profile, rtol=0.03)
        assert_allclose(bootstrap, profile, rtol=0.15)  # 3.5 Monte Carlo errors


def test_a_bootstrap_can_be_repeated_from_its_recorded_seed():
    fit, options = fit_of(excesses(0.1, 50)), {"interval": "bootstrap", "n_resamples": 39}
    first = fit.pot.return_level(400, **options)
    xr.testing.assert_identical(first, fit.pot.return_level(400, seed=first.seed, **options))
    assert first.upper != fit.pot.return_level(400, seed=first.seed + 1, **options).upper


@pytest.mark.parametrize("interval", [*INTERVALS, "posterior", None])
def test_beyond_the_endpoint_and_short_of_the_threshold(interval):
    fit, options = fit_of(excesses(-0.3, 300)), {"interval": interval, "n_resamples": 19, "seed": 0}
    endpoint = float(-fit.scale / fit.shape)
    with pytest.warns(climext.DataWarning, match="1 of 3 .* no extreme"):
        periods = fit.pot.return_period([-1, 0, 1.001 * endpoint], **options)
    assert_allclose(periods.return_period, [np.nan, SPACING, np.inf])
    with pytest.warns(climext.DataWarning, match=r"between events\D*4\b"):
        levels = fit.pot.return_level([3, 1e60], **options)
    assert_allclose(levels.return_level, [np.nan, endpoint])
    for result in (periods, levels):
        assert np.flatnonzero(flagged(result, "below_threshold")).tolist() == [0]
        assert np.isnan([result.lower[0], result.upper[0]]).all()


@pytest.mark.parametrize(
    ("period", "options", "words"),
    [
        (0, {}, "must be positive"),
        ([10, -1], {}, "must be positive"),
        (np.inf, {}, "finite"),
        ("100 years", {}, "finite"),
        (xr.DataArray(np.ones((2, 2))), {}, "may vary"),
        (100, {"interval": "profil"}, "Did you mean interval='profile'"),
        (100, {"level": 95}, "level=0.95"),
    ],
)
def test_slips_are_refused(period, options, words):
    with pytest.raises(climext.InputError, match=words):
        fit_of(excesses(0, 50)).pot.return_level(period, **options)


def test_only_a_fit_will_do():
    with pytest.raises(climext.InputError, match=r"result of pot\.fit"):
        rain().pot.decluster(q=0.99, k=1).pot.return_level(100)
