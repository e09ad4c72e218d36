"""The false discovery rate against statsmodels."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from statsmodels.stats.multitest import multipletests

from climext import InputError
from tests.support.checks import assert_close, assert_same
from tests.support.series import grid, station

p_values = st.one_of(st.floats(0, 1), st.floats(0, 0.01), st.sampled_from([np.nan, 0, 0.003, 1]))


@pytest.fixture(scope="module")
def surfaces():
    return station().kgaps.sliding_test(q=[0.9, 0.95], k=[1, 2], window=5)


def assert_adjusted(result, method, level):
    p, adjusted, rejected = (
        result[name].transpose(*result["p_value"].dims).values.ravel()
        for name in ("p_value", "p_adjusted", "rejected")
    )
    finite = np.isfinite(p)
    expected = np.full(p.shape, np.nan)
    if finite.any():
        expected[finite] = multipletests(p[finite], method=f"fdr_{method}")[1]
    assert_close(adjusted, expected)
    np.testing.assert_array_equal(rejected, adjusted <= level)


@settings(max_examples=40)
@given(
    p=arrays(float, (12, 2, 2), elements=p_values),
    method=st.sampled_from(["by", "bh"]),
    level=st.sampled_from([0.05, 0.2]),
)
def test_each_pair_is_adjusted_across_its_years(surfaces, p, method, level):
    result = surfaces.assign(p_value=(("year", "q", "k"), p)).kgaps.fdr(method=method, level=level)
    for i, j in np.ndindex(2, 2):
        assert_adjusted(result.isel(q=i, k=j), method, level)


def test_the_default_is_benjamini_yekutieli_and_the_rest_is_kept(surfaces):
    result = surfaces.kgaps.fdr()
    assert_adjusted(result.sel(q=0.9, k=1), "by", 0.05)
    assert_same(result.drop_vars(["p_adjusted", "rejected"]), surfaces)
    assert "p_adjusted" not in surfaces


def test_only_land_counts_under_a_sea_mask():
    result = grid().kgaps.test(q=0.95, k=1)
    result["p_value"] = (("lat", "lon"), [[0.012, np.nan, 0.5], [np.nan, 0.02, 0.9]])
    adjusted = result.kgaps.fdr(dim=["lat", "lon"], method="bh")
    assert_adjusted(adjusted, "bh", 0.05)
    assert adjusted["rejected"].sum() == 2


@pytest.mark.parametrize("options", [{"dim": "lat"}, {"method": "holmes"}, {"level": 5}], ids=str)
def test_bad_options(surfaces, options):
    with pytest.raises(InputError, match=str(*options.values())):
        surfaces.kgaps.fdr(**options)


@pytest.mark.parametrize("method", ["bonferroni", "holm", "sidak", "hommel", "fdr_tsbh"])
@pytest.mark.parametrize("chunks", [None, 1])
def test_the_other_methods_are_those_of_statsmodels(method, chunks):
    p = np.array([[0.001, np.nan, 0.02, 1], [np.nan] * 4, [0.3, 0.04, 0.004, 0.012]])
    result = xr.Dataset({"p_value": (("cell", "year"), p)})
    result = result.chunk(cell=chunks) if chunks else result
    adjusted = result.kgaps.fdr(method=method, level=0.1)["p_adjusted"].values
    np.testing.assert_array_equal(np.isnan(adjusted), np.isnan(p))
    for family, raw in zip(adjusted[::2], p[::2], strict=True):
        assert_close(family[~np.isnan(family)], multipletests(raw[~np.isnan(raw)], 0.1, method)[1])
