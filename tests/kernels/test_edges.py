"""Tiny, empty and extreme arguments give a result or a refusal. Bounds checks are on."""

import contextlib

import numba
import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import climext
from climext._kernels.clustering import gaps
from tests.support.checks import flagged, ignore_data_warnings

# NumPy may say that sums of 1e308 overflow.
pytestmark = [ignore_data_warnings, pytest.mark.filterwarnings("ignore::RuntimeWarning")]

ODD = [np.nan, np.inf, -np.inf, 1e308, -1e308, 5e-324, 0.0, -999.0, 1e20]
CALLS = {
    "test": lambda da, q, k: da.kgaps.test(q=q, k=[0, k] if k else 0, null="simulated"),
    "censored": lambda da, q, k: da.kgaps.test(q=q, k=k, gaps="censored"),
    "d-gaps": lambda da, q, k: da.kgaps.test(q=q, k=k, model="dgaps"),
    "sliding": lambda da, q, k: da.kgaps.sliding_test(q=q, k=k, window=3),
    "bootstrap": lambda da, q, k: da.kgaps.fit(
        q=q, k=k, interval="bootstrap", n_resamples=19, seed=0
    ),
    "pooled": lambda da, q, k: da.kgaps.smooth(
        q=q, k=k, window=3, estimator="corrected", pool="cell"
    ),
    "trend": lambda da, q, k: da.kgaps.trend_test(q=q, k=k),
    "overall": lambda da, q, k: da.kgaps.overall_trend(),
    "iwls": lambda da, q, k: da.pot.extremal_index(q=q, method="iwls", interval=None),
    "blocks": lambda da, q, k: da.pot.extremal_index(method="northrop", block=k + 2),
    "events": lambda da, q, k: da.pot.decluster(q=q, k=k),
    "levels": lambda da, q, k: da.pot.fit(q=q, k=min(k, 1)).pot.return_level([1, 1e300]),
    "periods": lambda da, q, k: da.pot.fit(q=q, k=min(k, 1)).pot.return_period([3, 1e308]),
    "attribution": lambda da, q, k: da.pot.regress("year", q=q, k=min(k, 1)).pot.attribution(
        3, year=2010, reference_year=2000
    ),
    "maxima": lambda da, q, k: da.gev.regress("year").pot.return_level(100, year=2000),
    "anomalies": lambda da, q, k: da.robust.anomalies(years=0.1, smooth=365),
    "study": lambda da, q, k: climext.study(da, q=q, k=k, window=3),
}


@st.composite
def poor_series(draw):
    n = draw(st.sampled_from([1, 2, 3, 31, 50, 400, 4400]))
    random = np.random.default_rng(draw(st.integers(0, 100)))
    values = random.normal(size=(2, n)).round(draw(st.sampled_from([9, 0])))
    for odd in draw(st.lists(st.sampled_from(ODD), max_size=3)):
        values[random.random(values.shape) < draw(st.sampled_from([1 / n, 0.3, 0.99]))] = odd
    return xr.DataArray(values, {"time": xr.date_range("2000-12-30", periods=n)}, ("cell", "time"))


@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=40, phases=[Phase.generate])
@given(
    poor_series(),
    st.sampled_from([0.5, 0.9, 0.99, 1 - 1e-9]),
    st.sampled_from([0, 1, 255, 300, 2**31 - 3]),
)
def test_a_result_or_a_refusal(name, da, q, k):
    with contextlib.suppress(climext.InputError):
        result = CALLS[name](da, q, k)
        assert result.sizes.get("cell", 2) == 2
        if "theta" in getattr(result, "data_vars", ()):
            assert not ((result.theta < 0) | (result.theta > 1)).any()


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="NUMBA_BOUNDSCHECK is turned off")
def test_reading_outside_an_array_would_show():
    short = gaps.joined_gaps(np.arange(3, dtype=np.int32), np.array([50]), np.ones(1), np.empty(0))
    with pytest.raises(IndexError):
        gaps.count_gaps(short, np.ones((1, 1)))


@pytest.mark.parametrize("seed", range(8))
def test_a_k_longer_than_the_record(seed):
    noise = xr.DataArray(np.random.default_rng(seed).normal(size=(2, 50)), dims=("cell", "time"))
    assert flagged(noise.kgaps.test(q=0.99, k=300), "too_few_exceedances").all()


@pytest.fixture(scope="module")
def series():
    return climext.simulate.station(years=30, seed=1).drop_vars("true_theta")


@pytest.mark.parametrize("factor", [1e160, 1e-300])
@pytest.mark.parametrize(
    "levels",
    [
        lambda da: da.pot.fit(q=0.97, k=2).pot.return_level(50, interval="delta"),
        lambda da: da.pot.fit(q=0.97, k=2).pot.return_level(50),
        lambda da: da.gev.fit().pot.return_level(50, interval="delta"),
        lambda da: da.pot.regress("year").pot.return_level(50, year=1920, interval="delta"),
        lambda da: da.pot.stability(q=[0.95, 0.97], k=2).drop_vars(
            ["shape", "shape_lower", "shape_upper", "n_clusters", "n_exceedances"]
        ),
    ],
)
def test_intervals_follow_any_change_of_units(series, levels, factor):
    usual, scaled = (levels(data).drop_vars("status") for data in (series, series * factor))
    xr.testing.assert_allclose(scaled / factor, usual, rtol=1e-5)


def test_a_peak_at_the_end_of_the_numbers_is_flagged(series):
    wild = series.where(series.time != series.time[200], 1e308).assign_attrs(keep_flagged="yes")
    fit = wild.pot.fit(q=0.97, k=2)
    level = fit.pot.return_level(100)
    assert np.isfinite(level.upper) or level.status != 0
