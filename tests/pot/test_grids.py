"""Many series at once: laziness, a pair for each cell, bad cells, and files."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import climext
from climext._kernels.faults import Fault
from tests.support.checks import assert_same, flagged, ignore_data_warnings, no_computing
from tests.support.series import grid, station

CHUNKS = {"lat": 1, "time": 1000}


def analyses(da, **options):
    fit = da.pot.fit(**options)
    return [
        da.pot.decluster(**options),
        da.pot.stability(**options),
        fit,
        fit.pot.return_level([10, 100]),
        fit.pot.return_period(4, interval="bootstrap", n_resamples=19, seed=0),
    ]


@ignore_data_warnings
def test_each_cell_gets_its_own_pair_lazily_too():
    da = grid()
    da[:, 0, 0] = np.nan
    choice = da.kgaps.test().kgaps.select()
    assert len(np.unique(choice.q + choice.k)) > 2
    results = analyses(da, q=choice.q, k=choice.k)
    for cell in ({"lat": 0, "lon": 1}, {"lat": 1, "lon": 2}):
        alone = analyses(da[cell], q=float(choice.q[cell]), k=int(choice.k[cell]))
        for result, other in zip(results, alone, strict=True):
            assert_same(result[cell].head({dim: other.sizes[dim] for dim in other.dims}), other)
    assert results[2].scale.isnull().values.tolist() == [[True, False, False], [False] * 3]

    with no_computing():
        chosen = da.chunk(CHUNKS).kgaps.test().kgaps.select()
        lazy = analyses(da.chunk(CHUNKS), q=chosen.q, k=chosen.k)
    for result, other in zip(results, lazy, strict=True):
        assert all(variable.chunks for variable in other.data_vars.values())
        xr.testing.assert_equal(other.head(dict(result.sizes)).compute(), result)


def test_each_cell_may_have_its_own_value_or_period():
    da = grid()
    fit, record = da.pot.fit(q=0.95, k=2), da.max("time")
    periods = fit.pot.return_period(record)
    assert periods.return_period.dims == periods.value.dims == ("lat", "lon")
    assert_same(
        periods[{"lat": 1, "lon": 2}], fit.isel(lat=1, lon=2).pot.return_period(record[1, 2])
    )
    assert_allclose(fit.pot.return_level(periods.return_period.T).return_level, record)
    with no_computing():
        lazy = da.chunk(CHUNKS).pot.fit(q=0.95, k=2).pot.return_period(da.chunk(CHUNKS).max("time"))
    xr.testing.assert_identical(lazy.compute(), periods)
    with pytest.raises(climext.InputError, match="other cells"):
        fit.pot.return_period(record[::-1])


def test_bad_cells_are_flagged_once_and_spoil_nothing_else():
    da, k = grid(), xr.DataArray([[2, 2, 2], [np.nan, 2, 2]], dims=("lat", "lon"))
    da[:, 0, 0], da[:, 0, 1], da[:, 0, 2] = np.nan, 1, da[:, 0, 2] - 50
    da[:, 1, 1] += 3
    with pytest.warns(climext.DataWarning, match="in 1 of 6 series") as caught:
        fit = da.pot.fit(threshold=2, k=k)
    assert len(caught) == 1
    flags = ["no_data", "constant", "too_few_peaks", "no_parameters", "most_values_exceed"]
    for cell, flag in enumerate(flags):
        assert np.flatnonzero(flagged(fit, flag)).tolist() == [cell]
    levels = fit.pot.return_level(100)  # a cell with no events has no period that is too short
    assert_array_equal(levels.status & ~Fault.POSTERIOR_LIMITS, fit.status)
    assert levels.upper.notnull().values.ravel().tolist() == [False] * 4 + [True] * 2
    assert levels.upper[1, 2] == da[:, 1, 2].pot.fit(threshold=2, k=2).pot.return_level(100).upper


def test_a_sparse_window_has_no_fit():
    da = station(40)
    da.loc["1971":"1990"] = np.nan
    with pytest.warns(climext.DataWarning, match="fewer than half"):
        fits = da.pot.fit(q=0.95, k=2, window=11, years=[1965, 1972, 1980])
    assert flagged(fits, "sparse_window").values.tolist() == [False, True, True]
    assert_array_equal(fits.rate.isnull(), [False, True, True])
    assert_array_equal(fits.pot.return_level(100).upper.isnull(), [False, True, True])


@pytest.mark.parametrize("options", [{}, {"window": 5}, {"window": 5, "thresholds": "record"}])
@pytest.mark.filterwarnings("ignore:.*beyond the endpoint")
def test_q_bounds_the_table_even_if_every_exceedance_is_a_cluster(options):
    fit = grid().pot.fit(q=[0.9, 0.951], k=0, **options)
    assert_array_equal(fit.peak.count("cluster"), fit.n_exceedances)


def test_max_clusters_cuts_the_table_and_not_the_fit():
    da = grid()
    with pytest.raises(climext.InputError, match="max_clusters="):
        da.chunk(CHUNKS).pot.fit(threshold=2, k=2)
    whole = da.pot.fit(threshold=2, k=2)
    room = int(whole.n_clusters.max()) - 1
    with no_computing():
        cut = da.chunk(CHUNKS).pot.fit(threshold=2, k=2, max_clusters=room)
    cut, overflows = cut.compute(), whole.n_clusters > room
    assert_array_equal(flagged(cut, "too_many_clusters"), overflows)
    assert_same(cut.drop_vars("status"), whole.drop_vars("status").head(cluster=room))
    assert_array_equal(cut.pot.return_level(100).upper.isnull(), overflows)
    assert cut.pot.return_level(100, interval="delta").upper.notnull().all()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("suffix", ["nc", "zarr"])
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("kind", ["station", "lazy grid"])
def test_results_survive_a_file(tmp_path, kind, calendar, suffix):
    da = station() if kind == "station" else grid().chunk(lat=1)
    da = da.convert_calendar(calendar)
    options = {"q": 0.95, "k": 2, "tail": "lower"}
    # Only the table of events holds dates.
    results = (
        analyses(8 - da, **options) if calendar == "standard" else [da.pot.decluster(**options)]
    )
    reopened = []
    for index, result in enumerate(results):
        path = tmp_path / f"{index}.{suffix}"
        (result.to_netcdf if suffix == "nc" else result.to_zarr)(path)
        reopened.append(xr.open_dataset(path, chunks=da.chunks and {}))
        xr.testing.assert_identical(reopened[-1].compute(), result.compute())
    if calendar == "standard":
        xr.testing.assert_identical(reopened[2].pot.return_level([10, 100]), results[3])
    for dataset in reopened:
        dataset.close()
