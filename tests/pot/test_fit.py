"""The fit, against R, scipy and numerical derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import genpareto, norm

import climext
from tests.pot.samples import excesses, fit_of, rain
from tests.support import literal_peaks as literal
from tests.support import reference
from tests.support.checks import flagged, ignore_data_warnings
from tests.support.series import station

PARAMETERS = ["scale", "shape", "scale_se", "shape_se"]


@pytest.mark.parametrize("row", list(reference.table("maiquetia_gpd").itertuples()))
def test_maiquetia_matches_r(real_file, row):
    real_file("maiquetia.rda")
    record = climext.open_dataarray("maiquetia").sel(time=slice(None, row.end))
    fit = record.pot.fit(q=row.quantile, k=row.k, season="DJFMA")
    assert (fit.n_exceedances, fit.n_clusters, fit.status) == (row.n_exceedances, row.n_clusters, 0)
    for name in [*PARAMETERS, "threshold"]:
        assert float(fit[name]) == pytest.approx(getattr(row, name), rel=1e-3, abs=1e-3), name
    height = literal.log_likelihood((fit.peak - fit.threshold).values, *estimates(fit))
    assert -height == pytest.approx(row.nllh, abs=1e-3)
    season = record.sel(time=record.time.dt.month.isin([12, 1, 2, 3, 4]))
    years = literal.observed_years(season.to_series(), float(fit.threshold))
    assert years == pytest.approx(row.n_days / 151.25, rel=0.005)
    assert fit.rate == pytest.approx(row.n_clusters / years)


def estimates(fit):
    return float(fit.scale), float(fit.shape)


@ignore_data_warnings
@pytest.mark.parametrize("n", [15, 30, 115, 2000])
@pytest.mark.parametrize("shape", [-0.45, -0.2, 0, 0.3, 1])
def test_likelihood_is_never_below_scipys(shape, n):
    samples = excesses(shape, (12 if n < 100 else 4, n), seed=n)
    fits, compared = fit_of(samples), 0
    assert (fits.shape > -1).all()
    for y, *ours in zip(samples, fits.scale.values, fits.shape.values, strict=True):
        their_shape, _, their_scale = genpareto.fit(y, floc=0)
        if their_shape > -1:
            theirs = literal.log_likelihood(y, their_scale, their_shape)
            assert literal.log_likelihood(y, *ours) >= theirs - 1e-9
            compared += 1
    assert compared > 0


def with_estimate(shape):
    """A sample bent until its estimate is `shape`."""
    y = excesses(0, 200)
    return y ** brentq(lambda power: float(fit_of(y**power).shape) - shape, 0.6, 3, xtol=1e-12)


@pytest.mark.parametrize("shape", [-0.3, -1e-3, 0, 1e-6, 2e-4, 0.01, 0.8])
def test_standard_errors_match_a_numerical_hessian(shape):
    y = with_estimate(shape)
    fit = fit_of(y)
    assert float(fit.shape) == pytest.approx(shape, abs=1e-6)
    found = [[fit.scale_se**2, fit.covariance], [fit.covariance, fit.shape_se**2]]
    assert_allclose(found, literal.covariance(y, *estimates(fit)), rtol=1e-4)


def test_the_two_rates_differ_by_the_mean_cluster_size():
    da = station(20)
    clusters, exceedances = (da.pot.fit(q=0.97, k=3, rate=r) for r in ("clusters", "exceedances"))
    assert clusters.n_clusters < clusters.n_exceedances
    assert clusters.rate == pytest.approx(int(clusters.n_clusters) / 20, rel=1e-4)
    assert exceedances.rate == pytest.approx(int(clusters.n_exceedances) / 20, rel=1e-4)
    assert estimates(clusters) == estimates(exceedances)


@pytest.mark.parametrize("k", [0, 3])
def test_stability_is_the_fit_at_each_threshold(k):
    da, z = rain(), norm.ppf(0.95)
    result = da.pot.stability(q=[0.95, 0.99], k=k, level=0.9)
    for q in result.q.values:
        u = np.quantile(da, q)
        y = np.array([event[0] for event in literal.events(da.values, range(da.size), u, k)]) - u
        scale, shape = estimates(fit_of(y))
        covariance, weights = literal.covariance(y, scale, shape), np.array([1, -u])
        expected = {
            "mean_excess": (y.mean(), y.var(ddof=1) / len(y)),
            "modified_scale": (scale - shape * u, weights @ covariance @ weights),
            "shape": (shape, covariance[1, 1]),
        }
        for name, (estimate, variance) in expected.items():
            found = [result[name + end].sel(q=q) for end in ("_lower", "", "_upper")]
            assert_allclose(found, estimate + z * np.sqrt(variance) * np.arange(-1, 2), atol=1e-4)


@pytest.mark.parametrize("thresholds", ["window", "record"])
def test_a_window_is_the_fit_to_its_seasons(thresholds):
    da, options = rain(), {"k": 2, "season": "DJF"}
    windows = {"q": 0.95, "window": 21, "thresholds": thresholds, **options}
    fits, stability = da.pot.fit(**windows), da.pot.stability(**windows)
    assert_allclose(stability.shape, fits.shape)
    u = float(da.pot.fit(q=0.95, **options).threshold)
    for year in (1961, 1980, 2001):
        part = da.sel(time=slice(f"{year - 11}-12", f"{year + 10}-02"))
        alone = part.pot.fit(
            **options, **{"q": 0.95} if thresholds == "window" else {"threshold": u}
        )
        window = fits.sel(year=year).dropna("cluster")
        for name in [*PARAMETERS, "rate", "threshold", "peak"]:
            assert_allclose(window[name], alone[name], rtol=1e-9, err_msg=name)
        assert_allclose(window.pot.return_level(50).upper, alone.pot.return_level(50).upper)


def quantiles(shape, n):
    return genpareto.ppf((np.random.default_rng(0).permutation(n) + 0.5) / n, shape)


@pytest.mark.parametrize(
    ("flag", "peaks", "words", "missing"),
    [
        ("too_few_peaks", quantiles(0, 9), "10 peaks", PARAMETERS),
        ("boundary_estimate", quantiles(-1.5, 15), "at the edge", PARAMETERS[2:]),
        ("boundary_estimate", np.ones(15), "at the edge", PARAMETERS[2:]),
        ("irregular_shape", quantiles(-0.6, 200), "do not hold", []),
        ("no_convergence", quantiles(8, 50), "converge", PARAMETERS),
    ],
)
def test_faults_of_the_fit_are_told_apart(flag, peaks, words, missing):
    with pytest.warns(climext.DataWarning, match=words):
        fit = fit_of(peaks)
    assert [name for name in fit.status.flag_meanings.split() if flagged(fit, name)] == [flag]
    assert [name for name in PARAMETERS if fit[name].isnull()] == missing
    for interval in ("profile", "delta", "bootstrap", "posterior"):
        level = fit.pot.return_level(400, interval=interval, n_resamples=19, seed=0)
        falls_back = interval == "profile" and fit.scale.notnull()
        assert flagged(level, "posterior_limits") == falls_back
        assert flagged(level, flag)
        assert level.return_level.isnull() == fit.scale.isnull()


@ignore_data_warnings
def test_fifteen_peaks_from_a_short_tail():
    fits = fit_of(excesses(-0.7, (200, 15)))
    at_edge = flagged(fits, "boundary_estimate")
    assert 0 < at_edge.sum() < 200
    assert (fits.shape > -1).all()
    assert ((fits.status != 0) == (fits.shape <= -0.5)).all()
    assert (fits.shape_se.isnull() == at_edge).all()
    assert (fits.scale + fits.shape * fits.peak.max("cluster") > 0).all()
    found = fits.pot.return_level(400)
    assert ((found.lower <= found.return_level) & (found.return_level < found.upper)).all()
