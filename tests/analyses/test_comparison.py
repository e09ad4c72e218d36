import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import climext
from validation import comparison


def normal(theta, se, **attrs):
    margin = norm.isf(0.025) * se
    return xr.Dataset(
        {"theta": theta, "lower": theta - margin, "upper": theta + margin}, attrs=attrs
    )


def test_symmetric_intervals_give_the_z_test():
    found = climext.compare(normal(0.5, 0.03), normal(0.4, 0.04))
    np.testing.assert_allclose([found.lower, found.upper], norm(-0.1, 0.05).interval(0.95))
    np.testing.assert_allclose(found.p_value, 2 * norm.sf(2))


def test_the_interval_covers():
    for _, *shares in comparison.table(replications=300).rows:
        assert all(abs(own.value - 94) < 4 * own.error for own in shares)


def test_whole_analyses_and_their_overlap(station):
    station = station.assign_attrs(source="x.nc")
    early, late = (
        climext.return_levels(station, season="JJA", q=0.95, k=2, **own)
        for own in ({"end": 1915}, {"start": 1916})
    )
    xr.testing.assert_allclose(
        climext.compare(early, late).difference, late.return_level - early.return_level
    )
    with pytest.warns(climext.DataWarning, match="overlap"):
        climext.compare(early, early)
    with pytest.raises(climext.InputError, match="kind"):
        climext.compare(early, normal(0.5, 0.1))
    with pytest.raises(climext.InputError, match="different cells, periods"):
        climext.compare(early, late.isel(period=[0]))
    with pytest.warns(climext.DataWarning, match="q 0.95 and 0.99"):
        climext.compare(normal(0.5, 0.1, q=0.95), normal(0.5, 0.1, q=0.99))
