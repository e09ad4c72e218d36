import pandas as pd
import pytest
import xarray as xr

import climext
from tests.support.checks import assert_close, ignore_data_warnings

pytestmark = ignore_data_warnings

PAIR = {"q": 0.97, "k": 2, "season": "JJA"}


@pytest.mark.parametrize(
    "turn",
    [
        lambda series: series,
        lambda series: series.astype("Float64"),
        lambda series: series.to_period("D"),
        lambda series: series.set_axis(series.index.date),
    ],
)
def test_a_series_is_taken_like_an_array(station, turn):
    assert_close(
        climext.pot.fit(turn(station.to_series()), **PAIR).scale, station.pot.fit(**PAIR).scale
    )


def test_columns_are_stations_and_a_covariate_is_on_years(station):
    table = pd.DataFrame({"a": station.to_series(), "b": 2 * station.to_series()})
    years = pd.Series(range(30), range(1901, 1931), name="age")
    found = climext.gev.regress(table, covariate=years, season="JJA").slope
    expected = station.gev.regress("year", season="JJA").slope / 10
    xr.testing.assert_allclose(
        found.sel(station="b", drop=True), 2 * expected.reset_coords(drop=True)
    )
