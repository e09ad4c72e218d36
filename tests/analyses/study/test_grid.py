"""The study of many cells at once."""

import numpy as np
import pytest
import xarray as xr
from statsmodels.stats.multitest import multipletests

import climext
from tests.support.checks import assert_close, assert_same_study, no_computing

OPTIONS = {"window": 11, "season": "JJA"}


@pytest.fixture(scope="module")
def grid():
    return climext.simulate.grid(shape=(3, 4), years=12, seed=5)


@pytest.mark.filterwarnings("ignore:In some results, fewer than 5")
def test_each_cell_gets_its_own_study(grid):
    field = climext.study(grid, full=True, **OPTIONS).isel(lat=1, lon=2)
    station = climext.study(grid[:, 1, 2], q=0.97, k=4, **OPTIONS)
    of_cells = {name for name in field if not name.startswith("field_")}
    shared = [name for name in of_cells if not name.endswith(("_p_adjusted", "_rejected"))]
    xr.testing.assert_equal(
        field[[*shared, "share_rejected"]], station[[*shared, "share_rejected"]]
    )


def test_the_field_is_pooled_over_the_cells_that_are_long_enough(grid):
    grid = grid.where((grid.lat > 40) | (grid.time.dt.year > 1958))
    result = climext.study(grid.chunk(lon=3), **OPTIONS).compute()
    anomalies, pool = grid[:, 1:].robust.anomalies(), {"pool": ["lat", "lon"], "season": "JJA"}
    options = {"q": 0.97, "k": 4, "estimator": "corrected", **pool}
    expected = {
        "field_record_corrected_theta": anomalies.kgaps.fit(**options).theta,
        "field_corrected_theta": anomalies.kgaps.smooth(window=11, **options).theta,
        "field_trend_p_value": anomalies.kgaps.trend_test(q=0.97, k=4, **pool).p_value,
        "field_by_pair_slope": anomalies.kgaps.trend_test(
            q=result.trend_q.values, k=result.trend_k.values, **pool
        ).slope,
        "field_record_averaged_theta": result.field_by_pair_theta[:, :3].mean(),
        "field_overall_p_value": anomalies.kgaps.overall_trend(**pool).p_value,
    }
    for name, value in expected.items():
        assert_close(result[name], value, name)


def test_the_field_is_adjusted_over_the_cells_with_data(grid):
    with pytest.warns(climext.DataWarning, match=r"\b4 of 12 series[^;]* every value[^;]* missing"):
        result = climext.study(grid.where(grid.lat > 40), **OPTIONS)
    expected = multipletests(result.record_p_value[1:].values.ravel(), method="fdr_bh")[1]
    np.testing.assert_allclose(result.record_p_adjusted[1:].values.ravel(), expected)
    assert result.record_p_adjusted[0].isnull().all()
    xr.testing.assert_identical(result.kgaps.fdr(dim=["lat", "lon"], method="bh"), result)


def test_a_short_cell_has_no_place_on_the_map(grid):
    with pytest.warns(climext.DataWarning, match=r"\b4 of 12 series[^;]* window[^;]* half"):
        result = climext.study(grid.where((grid.lat > 40) | (grid.time.dt.year > 1958)), **OPTIONS)
    estimates = result[["record_theta", "record_p_value", "trend_slope", "theta_change"]]
    assert estimates.isel(lat=0).to_array().isnull().all()
    assert result.record_theta[1:].notnull().all()


def test_a_lazy_study_computes_nothing_whatever_the_layout(grid):
    ensemble = xr.concat([grid, -grid], "member").transpose("lon", "member", "time", "lat")
    with no_computing():
        lazy = climext.study(ensemble.chunk(time=1000, lon=3, member=1), **OPTIONS)
    assert_same_study(lazy.compute(), climext.study(ensemble, **OPTIONS))
