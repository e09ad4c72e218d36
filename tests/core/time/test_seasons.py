"""Which days make a season, which year it belongs to, and how seasons are joined."""

import numpy as np
import pytest

from tests.support.calls import EXTREMES
from tests.support.checks import assert_same, ignore_data_warnings
from tests.support.series import MONTHS, station


@pytest.mark.parametrize("call", EXTREMES)
@pytest.mark.parametrize("season", ["JJA", "DJF", "SONDJ"])
def test_every_way_to_ask_for_a_season_agrees(call, season):
    da = station()
    expected = EXTREMES[call](da, season=season)
    assert_same(EXTREMES[call](da, season=list(MONTHS[season])), expected)
    assert_same(EXTREMES[call](da[da.time.dt.month.isin(MONTHS[season])]), expected)


@pytest.mark.parametrize("call", EXTREMES)
def test_a_masked_summer_is_the_same_as_a_named_one(call):
    da = station()
    masked = da.where(da.time.dt.season == "JJA")
    assert_same(EXTREMES[call](masked), EXTREMES[call](da, season="JJA"))


@ignore_data_warnings
def test_december_joins_the_next_january_and_part_winters_count_their_days():
    result = station(4).kgaps.sliding_test(threshold=-50.0, k=1, season="DJF", window=1)
    assert list(result["year"]) == [1961, 1962, 1963, 1964, 1965]
    assert list(result["n_exceedances"]) == [59, 90, 90, 91, 31]


@ignore_data_warnings
def test_new_year_does_not_split_a_cluster():
    da = station(4)
    da.loc[np.array(["1962-12-31", "1963-01-01"], "datetime64[s]")] = 50
    result = da.kgaps.sliding_test(threshold=40.0, k=1, season="DJF", window=1).sel(year=1963)
    assert (result["n_exceedances"], result["n_clusters"]) == (2, 1)


@ignore_data_warnings
def test_the_estimate_joins_the_end_of_one_summer_to_the_start_of_the_next():
    da = station(4)
    da.loc[np.array(["1962-08-31", "1963-06-01"], "datetime64[s]")] = 50
    result = da.kgaps.test(threshold=40.0, k=1, season="JJA")
    assert (result["n_exceedances"], result["n_clusters"]) == (2, 1)
