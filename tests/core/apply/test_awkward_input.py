"""Signalling NaNs, names that a result needs, and masked results."""

import shlex

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import climext
from climext import InputError
from climext._core import diagnostics
from climext._kernels.faults import Fault
from tests.support.calls import CALLS

pytestmark = pytest.mark.filterwarnings("ignore::climext.DataWarning", "error::RuntimeWarning")

R_NA = np.array(0x7FF00000000007A2, "u8").view("f8")
JJA = {"season": "JJA"}
PAIR = {"q": 0.95, "k": 2, **JJA}
ANALYSES = CALLS | {
    "study": lambda da: climext.study(da, window=11, **JJA),
    "maxima": lambda da: da.gev.maxima(**JJA),
    "decluster": lambda da: da.pot.decluster(**PAIR),
    "spells": lambda da: da.pot.spells(threshold=da.robust.quantile(0.9, start=1951, end=1960)),
}


@pytest.fixture(scope="module")
def grid():
    return climext.simulate.grid(shape=(2, 2), years=12, seed=5).astype(float)


def with_gaps(da, mark):
    """Mark 1 % of the values as missing, and the last, after which nothing hides the fault."""
    values = da.to_numpy().copy()
    values[np.random.default_rng(0).random(da.shape) < 0.01] = values[-1] = mark
    return da.copy(data=values)


def assert_same_with_either_nan(call, da):
    xr.testing.assert_identical(call(with_gaps(da, R_NA)), call(with_gaps(da, np.nan)))


@pytest.mark.parametrize("name", ANALYSES)
def test_a_signalling_nan_is_an_ordinary_one(grid, name):
    assert_same_with_either_nan(ANALYSES[name], grid)
    assert_same_with_either_nan(ANALYSES[name], grid[:, 0, 0])


@pytest.mark.parametrize("how", ["min", "max", "mean", "sum"])
@pytest.mark.parametrize("is_total", [False, True])
def test_a_signalling_nan_among_hours(how, is_total):
    hours = xr.date_range("2001-01-01", periods=24 * 40, freq="h")
    values = np.random.default_rng(1).random((40, 24))
    da = xr.DataArray((values.cumsum(axis=1) if is_total else values).ravel(), {"time": hours})
    assert_same_with_either_nan(lambda da: climext.to_daily(da, how, max_missing=0.5), da)
    assert_same_with_either_nan(lambda da: climext.to_daily(da.chunk(100), how).compute(), da)


def test_a_signalling_nan_in_a_covariate_or_threshold():
    da = climext.simulate.station(years=40, seed=1)
    yearly = xr.DataArray(np.linspace(22, 23, 40), {"year": np.arange(1901, 1941)})
    assert_same_with_either_nan(lambda given: da.gev.regress(given, **JJA), yearly)
    assert_same_with_either_nan(lambda given: da.kgaps.fit(threshold=given, k=1, **JJA), yearly)


@pytest.mark.parametrize(
    ("call", "names"),
    [
        (CALLS["fdr"], ["theta", "k", "p_adjusted"]),
        (CALLS["select"], ["well_specified"]),
        (lambda da: da.kgaps.fit(pool="lat", **PAIR), ["theta", "threshold", "n_series"]),
        (lambda da: da.kgaps.overall_trend(**JJA), ["slope", "status"]),
        (ANALYSES["study"], ["year", "record_theta", "record_rejected", "field_trend_se"]),
    ],
)
def test_a_name_that_the_result_needs_is_refused(grid, call, names):
    for name in names:
        with pytest.raises(InputError, match=f"'{name}'.* Rename it"):
            call(grid.rename(lon=name))


def test_a_pooled_dimension_may_have_a_space_in_its_name(grid):
    spaced = grid.rename(lon="ensemble member").kgaps.fit(pool=["lat", "ensemble member"], **PAIR)
    plain = grid.kgaps.fit(pool=["lat", "lon"], **PAIR)
    xr.testing.assert_equal(spaced, plain)
    assert shlex.split(spaced.attrs["pool"]) == ["lat", "ensemble member"]
    assert plain.attrs["pool"] == "lat lon"


def test_a_masked_status_has_no_faults():
    status = xr.DataArray([np.nan, Fault.CONSTANT.value, 0], dims="cell")
    assert diagnostics.faults_in(status) == Fault.CONSTANT
    (phrase,) = diagnostics.explain(status, ["cell"])
    assert phrase.startswith("in 1 of 3 series, the values are constant")


def test_a_masked_study_can_be_drawn(grid):
    study = climext.study(grid, window=11, full=True, **JJA)
    masked = study.where(study.lon > study.lon[0])
    for name in ["record_averaged_theta", "overall_slope", "well_specified", "record_status"]:
        drawn = masked.kgaps.plot.map(variable=name, ax=Figure().subplots()).get_array()
        assert drawn.mask.tolist() == [[True, False]] * 2
    blank = masked.isel(lat=0, lon=0).kgaps.plot
    assert np.isnan(blank.curve(ax=Figure().subplots())[0].get_ydata()).all()
    assert blank.history(ax=Figure().subplots()).get_array().mask.all()
