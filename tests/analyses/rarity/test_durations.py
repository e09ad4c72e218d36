"""Runs of several days in a record that holds its season alone."""

import numpy as np
import pytest
import xarray as xr

import climext
from tests.support.checks import assert_close, ignore_data_warnings

pytestmark = ignore_data_warnings

ASKED = {"event": 1920, "reference": 1901, "days": 14, "season": "JJA", "q": 0.85, "k": 2}


@pytest.fixture(scope="module")
def summers(station):
    return station.sel(time=station.time.dt.season == "JJA")


@pytest.mark.parametrize(("tail", "days"), [("upper", 14), ("lower", 35)])
def test_only_the_runs_inside_the_season_count_and_it_is_complete(summers, tail, days):
    result = climext.attribute(summers, "year", **ASKED | {"days": days, "tail": tail})
    runs = summers.groupby("time.year").map(lambda summer: summer.rolling(time=days).mean())
    extremes = runs.groupby("time.year").reduce(np.nanmax if tail == "upper" else np.nanmin)
    assert not result.event_incomplete
    assert result.maxima_n_peaks == 30
    assert_close(result.maxima_slope, extremes.gev.regress("year", tail=tail).slope)

    # The same peaks as in the runs themselves, but in 30 whole seasons.
    alone = runs.pot.regress("year", q=0.85, k=2, season="JJA", tail=tail)
    for name in ("peak", "threshold", "chosen_statistic"):
        np.testing.assert_allclose(result[name], alone[name])
    np.testing.assert_allclose(result.exposure, 1)
    np.testing.assert_allclose(result.rate, result.n_peaks / 30)
    level = result.return_level.sel(period=100, climate_year=1920)
    assert_close(result.pot.return_level(100, year=1920).return_level, level)
    assert_close(result.pairs_return_level.sel(q=0.85, k=2, period=100, climate_year=1920), level)


def test_holes_still_count(summers):
    is_lost = summers.time.dt.strftime("%Y-%m").isin(["1905-08"]) | (summers.time.dt.year == 1910)
    result = climext.attribute(summers.where(~is_lost), "year", **ASKED)
    assert result.exposure.sel(year=1910) == 0
    # Of the 79 possible runs, 48 end by 31 July. The padding is a whole number of days.
    assert float(result.exposure.sel(year=1905)) == pytest.approx(48 / 79, abs=0.5 / 92)
    assert (result.maxima_n_peaks, result.maxima_n_incomplete) == (28, 1)


def test_each_series_of_a_network_has_its_own_months(station, summers):
    network = xr.concat([station, summers, station * np.nan], "station", join="outer")
    result = climext.attribute(network, "year", **ASKED)
    for index, series in enumerate((station, summers)):
        alone = climext.attribute(series, "year", **ASKED)
        for name in ("rate", "status", "intensity_change", "maxima_without_intensity_change"):
            assert_close(result[name][index], alone[name])
    assert result.status[2] == 1
