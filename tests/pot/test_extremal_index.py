"""The three estimators of θ against the literal method, on whole records and in windows."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import climext
from tests.support import literal, literal_pooling
from tests.support import strategies as some
from tests.support.checks import assert_close, flagged, ignore_data_warnings
from tests.support.series import MONTHS, ar1, spikes, station, year_month

pytestmark = ignore_data_warnings


def estimate(da, method, k=2, **options):
    if method == "kgaps":
        options["k"] = k
    return da.pot.extremal_index(method, interval=None, **options)


@pytest.mark.parametrize("method", literal.ESTIMATORS)
@settings(max_examples=60)
@given(da=some.undated(), q=some.quantile, k=some.run_length, tail=some.tails)
def test_whole_record(method, da, q, k, tail):
    values = literal.SIGN[tail] * da.dropna("step").values
    threshold = literal.quantile(values, q)
    assume((values > threshold).any())
    expected = literal.extremal_index(method, values, threshold, k)
    assert_close(estimate(da, method, k, q=q, tail=tail)["theta"], expected)


@pytest.mark.parametrize("method", literal.ESTIMATORS)
@settings(max_examples=12)
@given(
    seed=some.seeds,
    season=some.seasons,
    tail=some.tails,
    window=st.integers(2, 7),
    thresholds=st.sampled_from(["window", "record"]),
)
def test_sliding_windows(method, seed, season, tail, window, thresholds):
    da = station(seed=seed)
    da[1200:2700] = np.nan
    record, labels = literal.sample(da.values, *year_month(da), MONTHS[season], tail)
    expected = []
    for year in literal.record_years(*year_month(da), MONTHS[season]):
        values, _, enough_years = literal.in_window(record, labels, year, window)
        u = literal.quantile(values if thresholds == "window" else record, 0.95)
        expected.append(literal.extremal_index(method, values, u, 2) if enough_years else np.nan)
    options = {"season": season, "tail": tail, "window": window, "thresholds": thresholds}
    assert_close(estimate(da, method, q=0.95, **options)["theta"], expected)


@pytest.mark.parametrize(
    ("times", "theta"),
    [([1, 2, 1, 2, 2], 1), ([1, 1, 1, 1, 22], 2 * 21**2 / (5 * 21 * 20)), ([9, 9, 9, 9], 1)],
    ids=["no time over two", "clustered", "capped"],
)
def test_intervals_by_hand(times, theta):
    assert_close(estimate(spikes(times, 100), "intervals", threshold=0.5)["theta"], theta)


def test_iwls_is_flagged_where_it_cycles():
    cells = ar1((300, 600))
    gaps = [literal.gaps(x, np.quantile(x, 0.95)) for x in cells]
    theta, converged = np.array([literal.iwls_theta(times, p) for times, _, p in gaps]).T
    assert 0 < converged.mean() < 1

    result = estimate(xr.DataArray(cells, dims=["cell", "step"]), "iwls", q=0.95, dim="step")
    assert_close(result["theta"], theta)
    np.testing.assert_array_equal(flagged(result, "no_convergence"), converged == 0)


@pytest.mark.filterwarnings("ignore:.*rounded")
@pytest.mark.parametrize("method", ["northrop", "berghaus"])
@pytest.mark.parametrize("decimals", [1, 12])
def test_block_maxima_are_the_literal_ones(method, decimals):
    da = climext.simulate.station(years=12, seed=0).robust.anomalies().round(decimals)
    da[100:130] = np.nan
    result = (-da).pot.extremal_index(method, block=[10, 45], tail="lower")
    expected = [literal_pooling.block_maxima(da.dropna("time").values, b) for b in (10, 45)]
    np.testing.assert_allclose(result.theta, [row[method] for row in expected])
    assert ((result.lower < result.theta) & (result.theta < result.upper)).all()


def test_block_maxima_in_lazy_windows():
    da = climext.simulate.grid(shape=(2, 2), years=12, seed=0).drop_vars("true_theta")
    options = {"block": 10, "season": "JJA"}
    lazy = da.chunk(lat=1).pot.extremal_index("northrop", window=5, years=1955, **options)
    alone = da.sel(time=slice("1953", "1957")).pot.extremal_index("northrop", **options)
    assert lazy.theta.chunks
    xr.testing.assert_allclose(lazy.drop_vars("year"), alone)


def test_block_maxima_take_a_block_and_no_threshold():
    da = climext.simulate.max_ar(500, seed=0)
    for method, options, said in [
        ("northrop", {}, "block=30"),
        ("berghaus", {"block": 20, "q": 0.9}, "no use for q="),
        ("intervals", {"block": 20, "q": 0.9}, "no use for block="),
        ("northrop", {"block": 1}, "at least 2"),
    ]:
        with pytest.raises(climext.InputError, match=said):
            da.pot.extremal_index(method, **options)
    with pytest.warns(climext.DataWarning, match="blocks shorter"):
        assert da.pot.extremal_index("northrop", block=100).theta.isnull()
