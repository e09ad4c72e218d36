import numpy as np
import pytest
import xarray as xr

import climext


@pytest.fixture(scope="module")
def station():
    return climext.simulate.station(years=30, seed=0)


@pytest.mark.parametrize("typo", ["0195-06-01", "9150-06-01"])
def test_a_mistyped_year_is_named(station, typo):
    time = station.time.values.copy()
    time[500] = typo
    with pytest.raises(climext.InputError, match=f"The date {typo} lies"):
        station.assign_coords(time=time).kgaps.sliding_test()


def test_the_span_is_limited(station):
    time = station.time.values + (np.arange(station.size) > 5000) * np.timedelta64(5 * 10**6, "D")
    with pytest.raises(climext.InputError, match=r"limit\D*12,000 years"):
        station.assign_coords(time=time).robust.anomalies()


@pytest.mark.parametrize(
    "grid", [{"k": np.arange(100_000)}, {"q": np.linspace(0.5, 0.6, 2000), "k": 1}]
)
def test_an_oversized_request_is_refused(station, grid):
    with pytest.raises(climext.InputError, match=r"30 year × .* too much"):
        station.kgaps.sliding_test(**grid)


def test_a_result_larger_than_memory_points_to_chunks(station):
    values = np.broadcast_to(station.values, (10**8, station.size))
    with pytest.raises(climext.InputError, match=r"da\.chunk\(\)"):
        xr.DataArray(values, {"time": station.time}, ("cell", "time")).kgaps.sliding_test()
