"""Values as they come: of any type, rounded, dry, constant, coded as missing, or raw."""

import numpy as np
import pytest
import xarray as xr

from climext import DataWarning, InputError
from tests.support import literal
from tests.support.calls import CALLS, EXTREMES, ROBUST
from tests.support.checks import COUNTS, TEST_VARIABLES, assert_literal, assert_same
from tests.support.series import grid, station

each_call = pytest.mark.parametrize("call", ["anomalies", *EXTREMES])


def read_only(values):
    values = values.astype(float)
    values.flags.writeable = False
    return values


TYPES = {
    "int16": lambda values: values.astype("int16"),
    "uint16": lambda values: (values + 1000).astype("uint16"),
    "float32": lambda values: (values / 7).astype("float32"),
    "big-endian": lambda values: (values / 7).astype(">f4"),
    "masked": lambda values: np.ma.masked_where(values % 11 == 0, values),
    "read-only": read_only,
}


@pytest.mark.parametrize("call", ["anomalies", "trend", "sliding_test"])
@pytest.mark.parametrize("kind", TYPES)
def test_any_array_is_its_float64_copy(call, kind):
    values = TYPES[kind](np.round(100 * station().values))
    da = xr.DataArray(values, station().coords)
    copy = xr.DataArray(np.ma.filled(values.astype(float), np.nan), station().coords)
    options = {"tail": "lower"} if call in EXTREMES else {}
    assert_same(CALLS[call](da, **options), CALLS[call](copy, **options))


@pytest.mark.parametrize("call", CALLS)
def test_the_input_is_left_alone(call):
    da = station()
    CALLS[call](da, **({} if call in ROBUST else {"tail": "lower"}))
    xr.testing.assert_identical(da, station())


@each_call
@pytest.mark.parametrize("code", [np.inf, -np.inf, -9999, -999, -99.9])
def test_infinities_and_missing_codes_are_missing(call, code):
    coded, missing = station(), station()
    coded[[17, 2000, 2001]], missing[[17, 2000, 2001]] = code, np.nan
    with pytest.warns(DataWarning, match=r"(?i)infinite|missing"):
        result = CALLS[call](coded)
    expected = CALLS[call](missing)
    assert_same(*(each.drop_vars("status", errors="ignore") for each in (result, expected)))


def test_a_missing_code_in_float32_is_no_cold_extreme():
    da = station().astype("float32")
    da[[17, 2000]] = -99.9
    with pytest.warns(DataWarning):
        result = da.kgaps.fit(q=0.95, k=1, tail="lower")
    assert result["threshold"] == da.where(da > -99).kgaps.fit(q=0.95, k=1, tail="lower").threshold


def test_values_that_merely_pass_through_a_code_are_kept():
    da = (300 * station()).round() - 500
    assert (da == -999).any()
    options = {"q": [0.9], "k": [1], "tail": "lower"}
    expected = literal.whole_test(da.values, **options)
    assert_literal(da.kgaps.test(**options), expected, [*COUNTS, "theta"])


def test_whole_degrees_use_the_realised_rate_and_warn():
    da = (0.7 * station()).round()
    expected = literal.whole_test(da.values, q=[0.96], k=[1])
    assert expected["n_exceedances"] < 0.1 * 0.04 * da.size
    with pytest.warns(DataWarning, match=r"\b[Tt]ie"):
        result = da.kgaps.test(q=[0.96], k=[1])
    assert_literal(result, expected, ["threshold", *COUNTS, *TEST_VARIABLES])


@pytest.fixture
def rain():
    """Dry on 93 % of days, a few of them slightly negative as in model output."""
    da = (station() - 1.85).clip(min=0)
    da[::50] = -1e-9
    return da


def test_dry_days_stay_on_the_axis(rain):
    options = {"q": [0.97], "k": [1, 3]}
    expected = literal.whole_test(rain.values, **options)
    assert_literal(rain.kgaps.test(null="chi2", **options), expected, [*COUNTS, *TEST_VARIABLES])


def test_a_threshold_at_the_dry_value_is_flagged(rain):
    with pytest.warns(DataWarning):
        result = rain.kgaps.test(q=[0.92, 0.97], k=1)
    assert result["threshold"][0] == 0
    assert list(result["status"] != 0) == [True, False]


@pytest.mark.parametrize("call", ["deseasonalize", "detrend", "anomalies"])
def test_dry_days_have_no_scale(rain, call):
    with pytest.raises(InputError, match=r"(?is)scale.*zero|zero.*scale"):
        ROBUST[call](rain)


def test_a_dry_season_costs_only_its_own_days():
    da = station()
    da = da.where(da.time.dt.season != "JJA", 0)
    with pytest.warns(DataWarning, match=r"(?is)scale.*zero|zero.*scale"):
        result = da.robust.deseasonalize()
    assert result[da.time.dt.month == 7].isnull().all()
    assert result[da.time.dt.season != "JJA"].notnull().all()


@each_call
@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "missing|NaN|no data|no values"), (0.1, "constant|zero")]
)
def test_one_useless_series_is_an_error(call, value, cause):
    with pytest.raises(InputError, match=cause):
        CALLS[call](xr.full_like(station(), value))


@each_call
@pytest.mark.parametrize("value", [np.nan, 0.1])
def test_a_useless_cell_is_nan_there_alone(call, value):
    da = grid()
    da[:, 0, 1] = value
    with pytest.warns(DataWarning, match=r"\b1\b") as warnings:
        result = CALLS[call](da)
    assert len(warnings) == 1
    bad = result.isel(lat=0, lon=1)
    if call in EXTREMES:
        assert (bad["status"] != 0).all()
        bad = bad["theta"]
    assert bad.isnull().all()
    assert_same(result.isel(lon=[0, 2]), CALLS[call](grid()).isel(lon=[0, 2]))


def test_a_threshold_above_the_maximum():
    with pytest.raises(InputError, match="above the threshold 50"):
        station().kgaps.test(threshold=50.0, k=1)
    da = grid()
    da[:, 1, 2] -= 50
    with pytest.warns(DataWarning):
        result = da.kgaps.test(threshold=2.0, k=1)
    np.testing.assert_array_equal(result["theta"].isnull(), [[0, 0, 0], [0, 0, 1]])
    assert result["n_exceedances"][1, 2] == result["n_clusters"][1, 2] == 0


def test_sparse_windows_warn_and_keep_their_counts():
    da = station(20)
    da.loc["1968":"1972"] = np.nan
    with pytest.warns(DataWarning):
        result = da.kgaps.sliding_test(q=0.95, k=1, window=7)
    sparse = result.sel(year=result["theta"].isnull())
    assert list(sparse["year"]) == [1968, 1969, 1970, 1971, 1972]
    assert (sparse["status"] != 0).all()
    assert (sparse["n_exceedances"] > 30).all()


@pytest.mark.parametrize("call", ["test", "sliding_test", "fit", "smooth"])
def test_raw_temperatures_for_the_whole_year_warn(call):
    da = station()
    raw = da - 10 * np.cos(2 * np.pi * da.time.dt.dayofyear / 365)
    with pytest.warns(DataWarning, match=r"(?s)anomalies.*season=|season=.*anomalies"):
        CALLS[call](raw)
    assert (CALLS[call](raw.robust.anomalies())["status"] == 0).all()
