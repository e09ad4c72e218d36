"""P-values from the simulated distribution of T."""

import numpy as np
import pytest
from scipy.stats import chi2

import climext
from climext._kernels.clustering.misspecification import p_values


def simulated(statistic, n_positive):
    statistic, n_positive = np.broadcast_arrays(np.array(statistic, float, ndmin=1), n_positive)
    return p_values(statistic.copy(), n_positive.astype(np.int32), "simulated")


@pytest.mark.parametrize(("n", "replications"), [(10, 200_000), (37, 100_000), (1000, 20_000)])
def test_sizes_under_the_limit_model(n, replications):
    e = np.random.default_rng(0).standard_exponential((replications, n))
    e /= e.mean(axis=1, keepdims=True)
    g = e**2 - 4 * e + 2
    p = simulated(g.sum(axis=1) ** 2 / (g**2).sum(axis=1), n)
    assert 0.04 <= np.mean(p < 0.05) <= 0.06
    assert 0.007 <= np.mean(p < 0.01) <= 0.013


@pytest.mark.parametrize("n", [1, 9, 10, 161, 2560, 2561, 10**6])
def test_p_falls_from_one_without_a_jump(n):
    p = simulated(np.linspace(0, 12, 6001) ** 2, n)
    assert p[0] == 1
    assert np.all(np.diff(p) < 0)
    assert np.all(np.diff(np.log(p)) > -0.2)
    assert p[-1] < 1e-15


def test_large_counts_tend_to_chi_squared():
    p = simulated(10.0, [2560, 2561, 10**4, 10**9])
    assert p[1] == pytest.approx(p[0], rel=1e-3)
    assert np.all(np.diff(p) < 0)
    assert p[-1] == pytest.approx(chi2.sf(10, 1), rel=0.01)


def test_only_the_p_value_changes():
    series = climext.simulate.ar1(seed=0)
    rough, fine = series.kgaps.test(null="chi2"), series.kgaps.test()
    assert fine.drop_vars("p_value").equals(rough.drop_vars("p_value"))
    expected = simulated(fine.statistic.values.ravel(), fine.n_clusters.values.ravel() - 1)
    np.testing.assert_array_equal(fine.p_value.values.ravel(), expected)
    assert (rough.attrs["null"], fine.attrs["null"]) == ("chi2", "simulated")
    for beyond_the_table in ({"model": "dgaps"}, {"gaps": "censored"}):
        assert series.kgaps.test(q=0.95, k=1, **beyond_the_table).attrs["null"] == "chi2"
