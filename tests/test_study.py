import numpy as np
import pytest
import xarray as xr

import climext

SAMPLE = {"season": "DJF", "tail": "lower"}


@pytest.fixture(scope="module")
def station():
    return climext.simulate.station(years=32, seed=4)


@pytest.fixture(scope="module")
def result(station):
    return climext.study(station, window=21, start=1902, end="1931-11", k=2, **SAMPLE)


def test_a_study_is_its_steps(station, result):
    anomalies = station.sel(time=slice("1902", "1931-11")).robust.anomalies()
    cube = anomalies.kgaps.sliding_test(window=21, **SAMPLE).kgaps.fdr()
    pair = {"q": float(cube.sel(k=2).kgaps.select().q), "k": 2}
    theta = anomalies.kgaps.smooth(window=21, **pair, **SAMPLE).theta
    assert {name: result.attrs[name] for name in pair} == pair
    assert (result.attrs["start"], result.attrs["end"]) == ("1902-01-01", "1931-11-30")
    xr.testing.assert_equal(result[list(cube)], cube)
    np.testing.assert_array_equal(result.smooth_theta, theta)
    assert result.chosen_k == cube.kgaps.select().k
    assert result.record_statistic == anomalies.kgaps.test(**pair, **SAMPLE).statistic
    assert result.worst_statistic == cube.statistic.sel(year=int(result.worst_year), **pair)
    assert result.worst_statistic == cube.statistic.sel(pair).max()
    assert result.theta_change == pytest.approx(theta[-10:].mean() - theta[:10].mean())


def test_every_variable_is_described(result):
    assert all({"long_name", "units"} <= set(result[name].attrs) for name in result)


def test_empty_years_at_the_ends_are_no_part_of_the_record(station):
    result = climext.study(station.where(station.time.dt.year > 1910), window=21, season="JJA")
    assert result.attrs["start"] == "1911-01-01"
    assert result.year[0] == 1911
