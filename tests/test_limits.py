import gzip
import zipfile

import numpy as np
import pytest
import xarray as xr

import climext


@pytest.fixture(scope="module")
def station():
    return climext.simulate.station(years=30, seed=0)


@pytest.mark.parametrize("typo", ["0195-06-01", "9150-06-01"])
def test_a_mistyped_year_is_named(station, typo):
    time = station.time.values.copy()
    time[500] = typo
    with pytest.raises(climext.InputError, match=f"The date {typo} lies"):
        station.assign_coords(time=time).kgaps.sliding_test()


def test_the_span_is_limited(station):
    time = station.time.values + (np.arange(station.size) > 5000) * np.timedelta64(5 * 10**6, "D")
    with pytest.raises(climext.InputError, match=r"limit\D*12,000 years"):
        station.assign_coords(time=time).robust.anomalies()


@pytest.mark.parametrize(
    "grid", [{"k": np.arange(100_000)}, {"q": np.linspace(0.5, 0.6, 2000), "k": 1}]
)
def test_an_oversized_request_is_refused(station, grid):
    with pytest.raises(climext.InputError, match=r"30 year × .* too much"):
        station.kgaps.sliding_test(**grid)


def test_a_result_larger_than_memory_points_to_chunks(station):
    values = np.broadcast_to(station.values, (10**8, station.size))
    with pytest.raises(climext.InputError, match=r"da\.chunk\(\)"):
        xr.DataArray(values, {"time": station.time}, ("cell", "time")).kgaps.sliding_test()


@pytest.mark.parametrize(
    "call",
    [
        lambda da: da.kgaps.fit(q=0.97, k=1, interval="bootstrap", n_resamples=10**9),
        lambda da: da.kgaps.test(k=range(10**9)),
        lambda da: da.kgaps.test(k=range(10**30)),
        lambda da: da.kgaps.fit(q=0.97, k=range(9000), interval="bootstrap", n_resamples=10**6),
        lambda da: climext.return_levels(da, periods=range(2, 10**9)),
        lambda da: da.pot.regress("year", exclude=range(10**9)),
        lambda da: da.pot.regress(xr.DataArray([0.0, 1.0], {"year": [1901, 10**9]})),
        lambda da: da.pot.regress("year", k=range(10**9)),
        lambda da: da.pot.fit(q=0.97, k=1, season="JJA").pot.return_level(np.arange(1.0, 10**6)),
    ],
)
@pytest.mark.filterwarnings("ignore::climext.DataWarning")
def test_a_slip_of_many_zeros_is_refused(station, call):
    with pytest.raises(climext.InputError, match=r"^.{,99}limit"):
        call(station)


MANY = np.arange(2, 10_002)


@pytest.mark.parametrize(
    ("call", "subject"),
    [
        (lambda da: da.pot.fit(q=0.97, k=1, max_clusters=10**9), "max_clusters=.*limit"),
        (lambda da: da.pot.decluster(q=0.97, k=[1, 2, 3], max_clusters=10**7), "max_clusters="),
        (lambda da: da.pot.regress("year", max_clusters=10**9), "max_clusters=.*limit"),
        (lambda da: da.pot.regress("year", q=0.9 + MANY / 10**6, k=MANY), "10,000 q × 10,000 k"),
        (lambda da: da.pot.moving_threshold("year", q=np.linspace(0.5, 0.6, 10**5)), "100,000 q"),
        (
            lambda da: da.pot.fit(q=0.97, k=1).pot.return_level(
                MANY, interval="bootstrap", n_resamples=10**5
            ),
            "n_resamples=100000 for 10,000 period",
        ),
        (
            lambda da: da.gev.fit("lmoments").gev.return_period(MANY, n_resamples=10**5),
            "n_resamples=100000 for 10,000 value",
        ),
        (
            lambda da: da.pot.fit(q=0.97, k=1).expand_dims(cell=10**7).pot.return_level(MANY),
            "The result would take",
        ),
        (lambda da: da.gev.regress("year").gev.return_level(10, year=10**12), "year=1e"),
        (lambda da: climext.attribute(da, "year", value=30, reference=1901, days=10**9), "days="),
        (
            lambda da: climext.attribute(
                da[da.time.dt.season == "JJA"], "year", value=30, reference=1901, days=93
            ),
            "days=93 .* 92",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::climext.DataWarning")
def test_a_refusal_names_what_is_too_large(station, call, subject):
    with pytest.raises(climext.InputError, match=f"^{subject}"):
        call(station)


@pytest.mark.parametrize(
    ("row", "count", "noun"),
    [
        (b"\n", 4 * 10**6, "lines"),
        (b"1," * 99 + b"\n", 3 * 10**5, "cells"),
        (b"1 ", 10**5, "columns"),
    ],
)
def test_a_small_archive_of_a_huge_table_is_refused(tmp_path, row, count, noun):
    (tmp_path / "x.gz").write_bytes(gzip.compress(b"x\n" + row * count, 1))
    with pytest.raises(climext.InputError, match=f"{noun}, and the limit"):
        climext.open_dataarray(tmp_path / "x.gz")


def test_a_workbook_is_measured_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr("climext._io.limits.TEXT_BYTES", 10**5)
    with zipfile.ZipFile(tmp_path / "x.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "x" * 10**6)
    with pytest.raises(climext.InputError, match="which is the limit"):
        climext.open_dataarray(tmp_path / "x.xlsx")


def test_many_columns_are_counted_and_not_listed(run, tmp_path):
    names = ",".join(f"tx{n}" for n in range(1000))
    (tmp_path / "x.csv").write_text(
        f"date,{names}\n" + "".join(f"2000-01-0{n}{',1' * 1000}\n" for n in (1, 2))
    )
    out = run("info", tmp_path / "x.csv").out
    assert "and 960 more" in out
    assert len(out) < 3000
