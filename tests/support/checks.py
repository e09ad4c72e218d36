"""Assertions shared by the tests of the accessors."""

import dask
import numpy as np
import pytest
import xarray as xr

TEST_VARIABLES = ["theta", "se", "statistic", "p_value"]
COUNTS = ["n_exceedances", "n_clusters"]

# For tests of values on deliberately poor series. The warnings have tests of their own.
ignore_data_warnings = pytest.mark.filterwarnings("ignore::climext.DataWarning")


def assert_close(actual, expected, name=""):
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-9, err_msg=name)


def assert_literal(result, expected, names):
    """The named variables equal the literal ones, which are on (year, q, K) or part of it."""
    for name in names:
        actual = result[name].transpose("year", "q", "k", missing_dims="ignore")
        assert actual.shape == expected[name].shape, name
        assert_close(actual, expected[name], name)


def assert_same(actual, expected):
    actual, expected = (ds.transpose(*sorted(ds.dims)) for ds in (actual, expected))
    xr.testing.assert_allclose(actual, expected, rtol=1e-12, atol=1e-12)


def assert_same_study(actual, expected):
    """The sums over a field are rounded as the order of its blocks has it. All else is exact."""
    pooled = [name for name in expected if name.startswith("field_")]
    xr.testing.assert_equal(actual.drop_vars(pooled), expected.drop_vars(pooled))
    assert_same(actual[pooled], expected[pooled])


def flagged(result, meaning):
    """Where `status` has the named CF flag."""
    status = result["status"]
    masks = dict(zip(status.flag_meanings.split(), status.flag_masks, strict=True))
    return (status & masks[meaning]) != 0


def no_computing():
    def refuse(*args, **kwargs):
        pytest.fail("lazy input was computed")

    return dask.config.set(scheduler=refuse)
