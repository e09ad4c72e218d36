"""A forked child has none of its parent's threads, and must not wait for them."""

import multiprocessing

import pytest
import xarray as xr

import climext
from tests.support.calls import CALLS


def analyse(path):
    field = climext.open_dataarray(path)
    station = field[:, 0, 0].compute()
    return [
        field.kgaps.fit(q=0.95, k=2, season="JJA").compute(),
        CALLS["extremal_index"](station, season="JJA"),
        station.gev.regress("year", season="JJA"),  # with numbagg, xarray reduces on threads
    ]


@pytest.mark.filterwarnings("ignore:.*use of fork", "ignore::climext.DataWarning")
def test_a_forked_child_repeats_what_its_parent_did(tmp_path):
    climext.simulate.grid(shape=(2, 2), years=30, seed=1).to_netcdf(path := tmp_path / "in.nc")
    with xr.set_options(use_numbagg=True):  # as it is by default
        expected = analyse(path)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            found = pool.apply_async(analyse, [path]).get(120)
    for in_child, in_parent in zip(found, expected, strict=True):
        xr.testing.assert_allclose(in_child, in_parent)
