"""`climext.return_levels`, on all that it takes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import climext
from tests.support.checks import assert_close, ignore_data_warnings

pytestmark = [ignore_data_warnings, pytest.mark.usefixtures("no_images")]


def test_it_is_what_the_command_saves(run, station, station_file, tmp_path):
    assert run("pot", station_file, "--season", "JJA", "--threshold", 25, "-o", tmp_path).code == 0
    found = climext.return_levels(station, season="JJA", threshold=25)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "results.nc"), found)
    fit = station.pot.fit(threshold=25, k=found.attrs["k"], season="JJA")
    assert_close(found.return_level, fit.pot.return_level(found.period.values).return_level)


def test_a_threshold_on_a_grid(grid):
    found = climext.return_levels(
        grid[:, :1, :2].chunk(), season="JJA", threshold=20, k=2
    ).compute()
    fit = grid[:, :1, :2].pot.fit(threshold=20, k=2, season="JJA")
    assert_close(found.return_level_upper, fit.pot.return_level([10, 50, 100]).upper)


def test_hourly_and_undated_values_agree():
    values = np.random.default_rng(0).gumbel(size=24 * 1461)
    hourly = pd.Series(values, pd.date_range("2000", periods=len(values), freq="h"))
    dated = climext.return_levels(hourly, q=0.995, k="48h")
    undated = climext.return_levels(
        xr.DataArray(values, dims="time"), q=0.995, k=48, per_year=24 * 365.25
    )
    assert_close(undated.return_level_upper, dated.return_level_upper)
    assert "K = 2 days" in climext.report(dated).html
    assert "K = 48 steps" in climext.report(undated).html


def test_a_covariate_gives_two_climates(station):
    found = climext.return_levels(station, season="JJA", covariate="year", year=1925)
    assert list(found.climate_year) == [1901, 1925]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q": 0.97, "threshold": 25}, "either q="),
        ({"threshold": 0}, "no extremes"),
        ({"per_year": 92}, "have dates"),
        ({"year": 1990}, "outside the record"),
        ({"reference": 1920}, "reference= needs covariate="),
        ({"days": 5, "k": 2}, "k=4 or more"),
        ({"distribution": "gumbel", "q": 0.98}, "q= is for peaks"),
        ({"pool": "member"}, "must name dimensions"),
        ({"values": -250}, "data's units"),
        ({"covariate": "year", "threshold": 25}, "threshold= does not go with"),
    ],
)
def test_options_that_do_not_go_together(station, options, message):
    with pytest.raises(climext.InputError, match=message):
        climext.return_levels(station, **options)


def test_undated_values_need_their_number_a_year(station):
    with pytest.raises(climext.InputError, match="per_year"):
        climext.return_levels(station.drop_vars("time"))


def test_python_hears_of_a_trend_too(station):
    with pytest.warns(climext.DataWarning, match="clear trend"):
        climext.return_levels(station + np.linspace(0, 8, station.size), season="JJA")
