import numpy as np
import pytest
import xarray as xr
from scipy import stats
from statsmodels.tsa.arima_process import arma_acovf

import climext
from climext import simulate

PROCESSES = [simulate.ar1, simulate.ar2, simulate.logistic_chain, simulate.arfima, simulate.max_ar]
UNLIKELY = 1e-3


@pytest.mark.parametrize("process", PROCESSES)
def test_seeded_and_stationary_from_the_first_value(process):
    many = process(60, replications=4000, seed=0)
    assert many.dims == ("replication", "time")
    assert stats.ks_2samp(many[:2000, 0], many[2000:, -1]).pvalue > UNLIKELY
    fresh = process(60)
    xr.testing.assert_identical(fresh, process(60, seed=fresh.attrs["seed"]))
    assert not fresh.equals(process(60))


@pytest.mark.parametrize(
    ("process", "law"),
    [
        (simulate.ar1, stats.cauchy(scale=1 / 0.3)),
        (simulate.logistic_chain, stats.gumbel_r),
        (simulate.max_ar, stats.invweibull(1)),
    ],
)
def test_margins(process, law):
    assert stats.kstest(process(20, replications=5000, seed=0)[:, -1], law.cdf).pvalue > UNLIKELY


@pytest.mark.parametrize("r", [1, 2, 5])
def test_neighbours_in_the_chain_are_logistic(r):
    """Their maximum is then Gumbel, moved by log(2) / r."""
    pairs = simulate.logistic_chain(2, r=r, replications=20_000, seed=0)
    assert stats.kstest(pairs.max("time"), stats.gumbel_r(np.log(2) / r).cdf).pvalue > UNLIKELY


def test_arfima_has_the_right_covariances():
    short = simulate.arfima(4, d=0, replications=20_000, seed=0).values
    np.testing.assert_allclose(np.cov(short.T)[0], arma_acovf([1, -0.5], [1], 4), atol=0.05)
    long = simulate.arfima(2, d=0.3, phi=0, replications=20_000, seed=0).values
    assert np.corrcoef(long.T)[0, 1] == pytest.approx(0.3 / 0.7, abs=0.02)


def test_a_varying_theta_is_a_coordinate():
    theta = np.repeat([0.9, 0.3], 100_000)
    series = simulate.max_ar(len(theta), theta=theta, seed=0)
    for half in (series[:100_000], series[100_000:]):
        fit = half.kgaps.fit(q=0.99, k=1)
        assert abs(fit.theta - half.true_theta[0]) < 3 * fit.se


@pytest.mark.parametrize(
    "call",
    [
        lambda: simulate.ar1(phi=1),
        lambda: simulate.ar2(phi=(1, 0.5)),
        lambda: simulate.arfima(d=0.5),
        lambda: simulate.logistic_chain(r=0.5),
        lambda: simulate.max_ar(theta=0),
        lambda: simulate.max_ar(0),
        lambda: simulate.max_ar(theta="a"),
        lambda: simulate.ar2(phi=0.5),
        lambda: simulate.grid(shape=3),
        lambda: simulate.station(theta=(0.5, 2)),
    ],
)
def test_impossible_parameters(call):
    with pytest.raises(climext.InputError):
        call()
