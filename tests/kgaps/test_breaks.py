"""Gaps within runs, censored ends, D-gaps, runs and likelihood intervals, against literal loops."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.special import xlog1py, xlogy
from scipy.stats import chi2

import climext
from tests.support.checks import ignore_data_warnings
from tests.support.series import ar1, grid, station

pytestmark = ignore_data_warnings


def pieces(x, u, censored):
    """The whole gaps and the censored ends of a series that NaN breaks into runs."""
    whole, ends = [], []
    for run in np.split(x, np.flatnonzero(np.isnan(x))):
        run = run[~np.isnan(run)]
        if len(at := np.flatnonzero(run > u)):
            whole += list(np.diff(at))
            ends += [at[0], len(run) - 1 - at[-1]] * censored
    return np.array(whole), np.array(ends), np.sum(x > u) / np.sum(~np.isnan(x))


def log_likelihood(theta, whole, ends, p, k, method="kgaps"):
    long, n0 = np.concatenate([whole[whole > k], ends[ends > k]]), np.sum(whole <= k)
    power = xlogy(2 * np.sum(whole > k) + np.sum(ends > k), theta)
    if method == "dgaps":
        return xlog1py(n0, -theta * np.exp(-theta * p * k)) + power - theta * p * long.sum()
    return xlog1py(n0, -theta) + power - theta * p * (long - k).sum()


def best(*arguments):
    options = {"bounds": (0, 1), "method": "bounded", "options": {"xatol": 1e-10}}
    return minimize_scalar(lambda theta: -log_likelihood(theta, *arguments), **options).x


@settings(max_examples=40)
@given(st.integers(0, 999), st.sampled_from([0, 0.01, 0.1]), st.integers(1, 6), st.booleans())
def test_estimates_maximise_the_literal_likelihoods(seed, missing, k, censored):
    x = np.where(np.random.default_rng(seed).random(900) < missing, np.nan, ar1(900, seed))
    options = {"q": 0.93, "k": k, "gaps": "censored" if censored else "within"}
    found = pieces(x, np.nanquantile(x, 0.93), censored)
    da = xr.DataArray(x)
    for method in ("kgaps", "dgaps"):
        theta = da.pot.extremal_index(method, **options, interval=None).theta
        assert theta == pytest.approx(best(*found, k, method), abs=1e-6)
    runs = da.pot.extremal_index("runs", **options, interval=None)
    assert runs.n_clusters == runs.n_exceedances - np.sum(found[0] <= k)
    assert runs.theta == pytest.approx(float(runs.n_clusters / runs.n_exceedances))


@pytest.mark.parametrize("variance", ["adjusted", "sandwich", "information"])
def test_without_breaks_within_is_joined(variance):
    da = xr.DataArray(ar1(4000))
    options = {"variance": variance, "null": "chi2"}
    within, joined = (da.kgaps.test(gaps=gaps, **options) for gaps in ("within", "joined"))
    xr.testing.assert_allclose(within, joined, rtol=1e-8)


@pytest.mark.parametrize("gaps", ["within", "censored"])
@pytest.mark.parametrize("season", ["JJA", None])
def test_a_window_is_a_record_of_its_own(gaps, season):
    da, options = station(), {"q": [0.9, 0.95], "k": [1, 3], "gaps": gaps, "season": season}
    window = da.kgaps.sliding_test(window=5, years=1966, **options).drop_vars("year")
    xr.testing.assert_allclose(window, da.sel(time=slice("1964", "1968")).kgaps.test(**options))
    smooth = da.kgaps.smooth(window=5, years=1966, kernel="uniform", thresholds="window", **options)
    np.testing.assert_allclose([smooth.theta, smooth.se], [window.theta, window.se])


@pytest.mark.parametrize("method", ["kgaps", "dgaps", "runs"])
def test_on_a_lazy_grid_with_a_bootstrap(method):
    options = {"q": 0.9, "k": 2, "window": 7, "season": "JJA", "gaps": "censored", "seed": 0}
    cells = grid()
    first = {dim: -1 for dim in cells.dims if dim != "time"}
    lazy = cells.chunk(dict.fromkeys(first, 1)).pot.extremal_index(
        method, n_resamples=99, **options
    )
    alone = cells.isel(first).pot.extremal_index(method, n_resamples=99, **options)
    xr.testing.assert_equal(lazy.isel(first).compute(), alone)
    assert ((alone.lower < alone.theta) & (alone.theta < alone.upper)).all()


@pytest.mark.parametrize("variance", ["adjusted", "sandwich", "information"])
def test_likelihood_limits_lie_on_the_scaled_cut(variance):
    x = ar1(3000)
    da, found = xr.DataArray(x), pieces(x, np.quantile(x, 0.97), censored=False)
    fit = da.kgaps.fit(q=0.97, k=2, interval="likelihood", variance=variance, level=0.9)
    scale = float(fit.se / da.kgaps.fit(q=0.97, k=2, variance="information").se) ** 2
    top, *limits = (
        log_likelihood(float(fit[name]), *found, 2) for name in ("theta", "lower", "upper")
    )
    assert fit.lower < fit.theta < fit.upper
    assert [2 * (top - value) for value in limits] == pytest.approx([scale * chi2.ppf(0.9, 1)] * 2)


def test_likelihood_limits_without_a_zero_gap():
    fit = xr.DataArray(np.arange(600.0) % 20).kgaps.fit(threshold=18.5, k=1, interval="likelihood")
    assert fit.lower < fit.theta == fit.upper == 1


def test_breaks_everywhere_and_estimators_that_cannot_take_them():
    da = xr.DataArray(np.where(np.arange(900) % 2, np.nan, ar1(900)))
    with pytest.warns(climext.DataWarning, match="Every gap crosses a break"):
        assert da.kgaps.test(q=0.9, k=1, gaps="within").theta.isnull()
    with pytest.raises(climext.InputError, match="only for gaps='joined'"):
        da.pot.extremal_index("intervals", q=0.9, gaps="within")
