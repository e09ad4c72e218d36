import numpy as np
import pytest
import xarray as xr

import climext


def test_whole_degrees_are_flagged_unless_the_threshold_lies_between_them():
    exact = xr.DataArray(np.random.default_rng(0).normal(scale=3, size=100_000))
    with pytest.warns(climext.DataWarning, match="rounded so coarsely"):
        biased = exact.round().pot.fit(threshold=5, k=1)
    sound, truth = (own.pot.fit(threshold=5.5, k=1) for own in (exact.round(), exact))
    assert sound.status == truth.status == 0
    assert abs(sound.shape - truth.shape) < abs(biased.shape - truth.shape)
