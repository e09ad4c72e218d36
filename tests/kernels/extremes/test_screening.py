"""R's NA is a signalling NaN, and must count as missing like any other."""

import numpy as np
import pytest
import xarray as xr

import climext
from climext._core.arrays import quiet_nans
from climext._kernels.extremes.screening import extent, is_missing_code, screen
from climext._kernels.faults import Fault

NA = np.array(0x7FF00000000007A2, "u8").view("f8")

ANALYSES = {
    "anomalies": lambda da: da.robust.anomalies(),
    "quantile": lambda da: da.robust.quantile(0.9),
    "sliding test": lambda da: da.kgaps.sliding_test(window=11, season="JJA"),
    "trend": lambda da: da.kgaps.overall_trend(season="JJA"),
    "peaks": lambda da: da.pot.fit(q=0.95, k=2, season="JJA"),
    "maxima": lambda da: da.gev.fit(),
    "runs": lambda da: da.gev.fit(days=3),
    "yearly means": lambda da: climext.to_yearly(da, "mean"),
}


@pytest.mark.parametrize("size", [3, 8, 37])
def test_it_is_skipped_wherever_it_stands(size):
    values = np.tile(np.arange(size, dtype=float), (size, 1))
    values[np.diag_indices(size)] = NA
    plain = np.where(np.isnan(values), np.nan, values)
    expected = np.nanmin(plain, axis=1), np.nanmax(plain, axis=1)
    np.testing.assert_array_equal(extent(values), expected)
    assert not is_missing_code(values).any()
    np.testing.assert_array_equal(np.fmin.reduce(quiet_nans(values), axis=1), expected[0])


def test_it_hides_no_other_fault():
    values = np.array([[NA, NA, NA, NA], [1, 1, 1, NA], [-9999, 1, 2, NA]])
    assert screen(quiet_nans(values)).tolist() == [
        Fault.NO_DATA,
        Fault.CONSTANT,
        Fault.MISSING_CODES,
    ]


@pytest.mark.filterwarnings("ignore::climext.DataWarning")
@pytest.mark.parametrize("analyse", ANALYSES.values(), ids=ANALYSES)
def test_results_are_those_with_a_plain_nan(analyse):
    da = climext.simulate.station(years=30, seed=1)
    is_missing = np.random.default_rng(5).random(da.size) < 0.01
    is_missing[-1] = True
    with_nan, with_na = (da.copy(data=np.where(is_missing, mark, da)) for mark in (np.nan, NA))
    xr.testing.assert_identical(analyse(with_na), analyse(with_nan))
