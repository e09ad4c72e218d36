"""Declustering, in calendar time."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from tests.support import literal_peaks as literal
from tests.support.series import MONTHS, station


@pytest.mark.parametrize("k", [0, 1, 5])
@pytest.mark.parametrize("season", [None, "JJA", "DJF"])
@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_events_match_a_literal_loop(tail, sign, season, k):
    da = station().round(1)  # so that peaks tie
    da = da.where(np.random.default_rng(0).random(da.size) > 0.1)
    values = sign * da.where(da.time.dt.month.isin(MONTHS[season])).values
    expected = literal.events(values, range(da.size), np.nanquantile(values, 0.9), k)
    peak, *steps, size = map(np.array, zip(*expected, strict=True))
    for record in (da, da.dropna("time")[::-1]):
        table = record.pot.decluster(q=0.9, k=k, season=season, tail=tail)
        assert_array_equal(table.peak, sign * peak)
        assert_array_equal(table["size"], size)
        assert (table.n_clusters, table.n_exceedances) == (len(size), size.sum())
        for name, step in zip(["peak_time", "start", "end"], steps, strict=True):
            assert_array_equal(table[name], da.time[step])


@pytest.mark.parametrize(
    ("days", "season", "n_events"),
    [
        (["1962-08-31", "1963-06-01"], "JJA", 2),
        (["1962-12-31", "1963-01-01"], "DJF", 1),
        (["1962-12-31", "1963-01-01"], None, 1),
        (["1962-07-01", "1962-07-04"], None, 1),
        (["1962-07-01", "1962-07-05"], None, 2),
    ],
)
def test_off_seasons_split_events_and_new_year_does_not(days, season, n_events):
    da = station()
    da.loc[days] = 50
    in_season = da.time.dt.month.isin(MONTHS[season])
    assert da.pot.decluster(threshold=40, k=3, season=season).sizes["cluster"] == n_events
    for record in (da.where(in_season), da[in_season]):
        assert record.pot.decluster(threshold=40, k=3).sizes["cluster"] == n_events


def test_without_dates_times_are_steps():
    table = xr.DataArray([0, 9, 1, 12, 2, 3, 4, 7, -1], dims="t").pot.decluster(threshold=5, k=2)
    assert_array_equal([table.start, table.peak_time, table.end], [[1, 7], [3, 7], [3, 7]])
