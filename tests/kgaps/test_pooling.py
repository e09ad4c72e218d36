"""One estimate from several series."""

import tracemalloc

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import climext
from tests.support import literal_pooling
from tests.support.checks import assert_close, assert_same, flagged, no_computing
from tests.support.series import grid, station

CELLS = ["lat", "lon"]
CALLS = {
    "fit": lambda da, **more: da.kgaps.fit(q=[0.9, 0.95], k=2, **more),
    "corrected": lambda da, **more: da.kgaps.fit(q=0.95, k=[1, 2], estimator="corrected", **more),
    "smooth": lambda da, **more: da.kgaps.smooth(q=0.95, k=2, window=7, **more),
    "trend_test": lambda da, **more: da.kgaps.trend_test(q=0.95, k=2, **more),
    "overall_trend": lambda da, **more: da.kgaps.overall_trend(**more),
}


def all_gaps(da, q):
    area = np.cos(np.radians(da.lat)) / np.cos(np.radians(da.lat)).max()
    tables = [
        literal_pooling.gap_table(da.values[:, i, j], da.time.dt.year.values, q).assign(
            w=float(area[i]), series=3 * i + j
        )
        for i, j in np.ndindex(da.shape[1:])
    ]
    return pd.concat(tables, ignore_index=True)


@pytest.mark.parametrize("independent", [False, True])
def test_the_sums_run_over_all_gaps(independent):
    da = grid().assign_coords(lat=[70.0, 10.0])
    gaps = all_gaps(da, 0.95)
    groups = [gaps.series, gaps.year] if independent else gaps.year
    options = {"q": 0.95, "k": 3, "pool": CELLS, "independent": independent}
    corrected = da.kgaps.fit(estimator="corrected", **options)
    for name, value in literal_pooling.corrected(gaps, 3, groups, student=True).items():
        assert_close(corrected[name], value, name)
    mle = da.kgaps.fit(variance="sandwich", **options)
    for name, value in literal_pooling.pooled_mle(gaps, 3, groups).items():
        assert_close(mle[name], value, name)
    assert (mle.n_series, mle.n_exceedances) == (6, len(gaps) + 6)


@pytest.mark.parametrize("call", CALLS)
def test_copies_of_a_series_add_nothing(call):
    once, copies = (xr.concat([station()] * n, "copy") for n in (1, 5))
    one, five = (CALLS[call](da, pool="copy") for da in (once, copies))
    estimate = "theta" if "theta" in one else "slope"
    assert_same(five[[estimate, "se"]], one[[estimate, "se"]])
    assert_close(one[estimate], CALLS[call](station())[estimate])


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("pool", [CELLS, "lon"])
def test_lazy_data_give_the_same(call, pool):
    with no_computing():
        lazy = CALLS[call](grid().chunk(lat=1, lon=2, time=2000), pool=pool)
    assert_same(lazy.compute(), CALLS[call](grid(), pool=pool))
    assert "lon" not in lazy.variables


def test_other_dimensions_stay_apart():
    assert_same(
        CALLS["corrected"](grid(), pool="lon").isel(lat=1),
        CALLS["corrected"](grid().isel(lat=1), pool="lon"),
    )


@pytest.mark.parametrize("call", CALLS)
def test_empty_series_are_left_out(call):
    da = grid()
    result = CALLS[call](da.where(da.lon > 6), pool=CELLS)
    assert_same(result, CALLS[call](da[..., 1:], pool=CELLS))
    assert (result.n_series == 4).all()
    assert flagged(CALLS[call]((da * np.nan).chunk(), pool=CELLS), "no_data").all()


def test_memory_does_not_grow_with_the_cells():
    def peak(n):
        da = station().expand_dims(cell=n).copy()
        tracemalloc.start()
        da.kgaps.smooth(q=0.95, k=2, window=7, pool="cell")
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    with dask.config.set(num_workers=1):  # how far the batches of two threads overlap is chance
        peak(1)
        assert peak(3000) < 1.2 * peak(300)  # with fewer, the batches are not full


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"pool": "member"}, "lat"),
        ({"pool": "time"}, "separate series"),
        ({"independent": True}, "pool="),
        ({"pool": CELLS, "interval": "bootstrap"}, "interval='normal'"),
        ({"pool": CELLS, "gaps": "within"}, "gaps='joined'"),
    ],
)
def test_bad_options(options, said):
    with pytest.raises(climext.InputError, match=said):
        CALLS["fit"](grid(), **options)


def test_dependent_series_need_some_years():
    with pytest.raises(climext.InputError, match="3 season-years"):
        CALLS["fit"](grid(years=2), pool=CELLS)
    assert CALLS["fit"](grid(years=2), pool=CELLS, independent=True).se.notnull().all()


def test_unequal_rates_do_not_pass_for_clusters():
    noise = climext.simulate.max_ar(20_000, theta=1, replications=20, seed=0)
    q = xr.DataArray([0.95, 0.99] * 10, dims="replication")
    assert noise.kgaps.fit(q=q, k=10, estimator="corrected", pool="replication").upper == 1


def test_a_short_record_does_not_drown_the_trend_of_long_ones():
    stations = [climext.simulate.station(seed=seed).drop_vars("true_theta") for seed in range(4)]
    stations[3] = stations[3].where(stations[3].time.dt.year > 1985)
    anomalies = xr.concat(stations, "station").chunk().robust.anomalies()
    with_short, without = (
        da.kgaps.overall_trend(season="JJA", pool="station") for da in (anomalies, anomalies[:3])
    )
    assert float(with_short.se) == pytest.approx(float(without.se), rel=0.05)


def test_one_year_with_data_gives_no_interval_and_says_so():
    with pytest.warns(climext.DataWarning, match="few years"):
        fit = CALLS["fit"](grid().where(grid().time.dt.year == 1961), pool=CELLS)
    assert fit.se.isnull().all()
