"""The rules that choose the threshold and K, against the literal ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import literal
from tests.support import strategies as some
from tests.support.checks import assert_close, ignore_data_warnings
from tests.support.series import grid, station, year_month

pytestmark = ignore_data_warnings

RULES = ["clusters", "closest", "fukutome"]
Q, K = [0.9, 0.95, 0.98], [1, 2, 5]


def assert_choice(choice, expected):
    for name in ["q", "k", "theta", "statistic", "n_clusters"]:
        assert_close(choice[name], expected[name], name)
    assert choice["well_specified"] == expected["well_specified"]


@pytest.fixture(scope="module")
def surfaces():
    return station(4).kgaps.sliding_test(q=Q, k=K, window=3)


@pytest.mark.parametrize("rule", RULES)
def test_each_cell_of_a_whole_record_test(rule):
    da = grid()
    choices = da.kgaps.test(q=Q, k=K).kgaps.select(rule=rule)
    for i, j in np.ndindex(2, 3):
        expected = literal.select(literal.whole_test(da.values[:, i, j], q=Q, k=K), Q, K, rule)
        assert_choice(choices.isel(lat=i, lon=j), expected)


@pytest.mark.parametrize("rule", RULES)
def test_windows_without_a_result_stay_out_of_the_means(rule):
    da = station(20)
    da[2000:4000] = np.nan
    windows = literal.sliding_test(da.values, *year_month(da), q=Q, k=K, window=7)
    assert windows["n_clusters"][~windows["enough_years"]].any()
    choice = da.kgaps.sliding_test(q=Q, k=K, window=7).kgaps.select(rule=rule)
    assert_choice(choice, literal.select(windows, Q, K, rule))


@settings(max_examples=100)
@given(
    seed=some.seeds,
    levels=st.lists(
        st.sampled_from([0, 2**-5, 2**-4, 0.5, 1, 2, 3.75, 3.875]), min_size=1, max_size=4
    ),
    rule=st.sampled_from(RULES),
    years=st.sampled_from([slice(None), 0]),
    order=st.sampled_from([1, -1]),
)
def test_ties_and_borderline_statistics(surfaces, seed, levels, rule, years, order):
    rng = np.random.default_rng(seed)
    made = {
        "statistic": rng.choice(levels, (4, 3, 3)).astype(float),
        "theta": rng.random((4, 3, 3)),
        "n_clusters": rng.integers(20, 22, (4, 3, 3)),
    }
    made["statistic"][1:][rng.random((3, 3, 3)) < 0.2] = np.nan
    result = surfaces.assign({name: (("year", "q", "k"), made[name]) for name in made})
    result = result.isel(year=years, q=slice(None, None, order), k=slice(None, None, order))
    expected = literal.select({name: made[name][years] for name in made}, Q, K, rule)
    assert_choice(result.kgaps.select(rule=rule), expected)


@pytest.mark.parametrize(("tail", "mildest"), [("upper", 1.5), ("lower", -1.5)])
def test_of_equal_thresholds_the_mildest_is_chosen(tail, mildest):
    thresholds = sorted([mildest, 1.2 * mildest])
    result = station().kgaps.test(threshold=thresholds, k=K, tail=tail)
    result["statistic"][:], result["n_clusters"][:] = 0.5, 100
    choice = result.kgaps.select()
    assert (choice["threshold"], choice["k"]) == (mildest, 1)


def test_a_cell_without_data_has_no_choice():
    da = grid()
    da[:, 0, 0] = np.nan
    choice = da.kgaps.test(q=Q, k=K).kgaps.select()
    for name in ["q", "k", "theta"]:
        np.testing.assert_array_equal(choice[name].isnull(), da.isnull().all("time"))
    assert not choice["well_specified"][0, 0]
