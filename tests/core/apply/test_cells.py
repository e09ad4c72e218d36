"""A grid gives what its cells give one by one, whether in memory or lazy."""

import numpy as np
import pytest
import xarray as xr

import climext
from climext import DataWarning, InputError
from tests.support.calls import CALLS
from tests.support.checks import assert_close, assert_same, ignore_data_warnings, no_computing
from tests.support.series import grid

PER_CELL = {
    "test": lambda da, **pair: da.kgaps.test(**pair),
    "fit": lambda da, **pair: da.kgaps.fit(**pair),
    "smooth": lambda da, **pair: da.kgaps.smooth(window=7, **pair),
    "extremal_index": lambda da, **pair: da.pot.extremal_index("kgaps", interval=None, **pair),
}


def over_cells(values):
    return grid().isel(time=0, drop=True).copy(data=values)


@pytest.fixture
def uneven():
    """Cells with holes in different places, so that none can borrow its neighbour's sample."""
    da = grid()
    da[:300, 0, 0] = da[::3, 0, 2] = da[2000:2500, 1, 1] = np.nan
    return da


@pytest.mark.parametrize("call", CALLS)
def test_cells_are_independent(call, uneven):
    result = CALLS[call](uneven)
    for cell in [{"lat": 0, "lon": 2}, {"lat": 1, "lon": 1}]:
        assert_same(result.isel(cell), CALLS[call](uneven.isel(cell)))


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("chunks", [{"lon": 2}, {"time": 1000, "lat": 1}], ids=str)
def test_lazy_input_computes_nothing_and_gives_the_same(call, chunks, uneven):
    with no_computing():
        lazy = CALLS[call](uneven.chunk(chunks))
    expected, computed = CALLS[call](uneven), lazy.compute()
    assert lazy.chunks
    xr.testing.assert_identical(computed, expected)
    if isinstance(lazy, xr.Dataset):
        assert dict(lazy.dtypes) == dict(expected.dtypes)


@pytest.mark.parametrize("call", ["anomalies", "sliding_test", "smooth", "extremal_index"])
def test_faulty_lazy_cells_neither_warn_nor_raise(call):
    da = grid()
    da[:, 0, 0], da[:, 0, 1], da[5, 1, 0], da[9, 1, 1] = np.nan, 3, np.inf, -9999
    lazy = CALLS[call](da.chunk(lat=1, lon=1)).compute()
    with pytest.warns(DataWarning):
        assert_same(lazy, CALLS[call](da))
    if call != "anomalies":
        faulty = (lazy["status"] != 0).any(set(lazy["status"].dims) - {"lat", "lon"})
        np.testing.assert_array_equal(faulty, [[1, 1, 0], [1, 1, 0]])


@ignore_data_warnings
@pytest.mark.parametrize("call", PER_CELL)
@pytest.mark.parametrize("lazy", [False, True])
def test_q_and_k_may_differ_between_cells(call, lazy):
    da = grid()
    q = over_cells([[0.9, 0.95, np.nan], [0.97, 0.9, 0.96]])
    k = over_cells([[1, 4, 2], [np.nan, 0, 7]])
    given = [each.chunk(lon=2) if lazy else each for each in (da, q, k.T)]
    with no_computing():
        result = PER_CELL[call](given[0], q=given[1], k=given[2])
    theta = result["theta"].compute()
    for i, j in np.ndindex(2, 3):
        expected = np.nan
        if np.isfinite(q[i, j] + k[i, j]):
            expected = PER_CELL[call](da[:, i, j], q=float(q[i, j]), k=int(k[i, j]))["theta"]
        assert_close(theta.isel(lat=i, lon=j), expected)


@pytest.mark.parametrize("cells", [{}, {"lat": 0, "lon": 0}], ids=["grid", "station"])
def test_the_choice_feeds_the_fit(cells):
    da = grid().isel(cells)
    choice = da.kgaps.test().kgaps.select()
    fit = da.kgaps.fit(q=choice["q"], k=choice["k"], estimator="mle")
    assert_close(fit["theta"], choice["theta"])


def test_per_cell_options_in_another_order_are_refused():
    q = over_cells([[0.9, 0.95, 0.98], [0.97, 0.9, 0.96]])
    with pytest.raises(InputError, match="other cells"):
        grid().kgaps.fit(q=q.sortby("lat"), k=1)


WHOLE = {
    "gev": lambda da: da.gev.fit(season="JJA").gev.return_level(10),
    "pooled": lambda da: da.gev.fit(season="JJA", pool="lat"),
    "pot": lambda da: da.pot.fit(q=0.95, k=1, season="JJA").pot.return_level(10),
    "study": lambda da: climext.study(da, window=7, season="JJA"),
}


@ignore_data_warnings
@pytest.mark.parametrize("call", ["anomalies", "fit", *WHOLE])
def test_empty_chunks_change_nothing(call):
    da, analyse = grid(), (CALLS | WHOLE)[call]
    lazy = da.chunk(lat=(0, 2), lon=(1, 0, 2, 0), time=(0, 100, 0, da.sizes["time"] - 100))
    assert_same(analyse(lazy).compute(), analyse(da))


@ignore_data_warnings
def test_a_fit_with_an_empty_chunk_answers():
    fit = grid().gev.fit(season="JJA")
    assert_same(fit.chunk(lat=(0, 2)).gev.return_level(10).compute(), fit.gev.return_level(10))
