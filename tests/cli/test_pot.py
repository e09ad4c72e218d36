"""`climext pot`: its results, its report and its table of events."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from climext._report import wording
from tests.support.prose import assert_says


@pytest.fixture
def pot(run, tmp_path):
    """A run that succeeds, with what it wrote."""

    def pot(*arguments):
        done = run("pot", *arguments, "-o", tmp_path / "out")
        assert done.code == 0, done.err
        done.path = tmp_path / "out" / "results.nc"
        done.result = xr.load_dataset(done.path)
        done.page = done.path.with_name("report.html").read_text(encoding="utf-8")
        return done

    return pot


@pytest.mark.parametrize(("tail", "far", "mild"), [("upper", 900, 0), ("lower", -900, 40)])
def test_a_station(pot, station, station_file, cf_problems, tail, far, mild):
    station = (
        station - station.groupby("time.year").median().sel(year=station.time.dt.year).values + 20
    )
    station.to_netcdf(station_file)  # without its trend
    asked = ("--period", "0.01,20", "--period", 200, "--value", f"{far},{mild}")
    done = pot(station_file, "--season", "JJA", "--tail", tail, *asked)
    saved = done.result
    pair = {"q": saved.attrs["q"], "k": saved.attrs["k"], "season": "JJA", "tail": tail}
    expected = station.pot.fit(**pair).pot.return_level([20, 200])
    assert_allclose(saved.return_level[1:], expected.return_level)
    assert_allclose(saved.pot.return_level([20, 200]).upper, expected.upper)
    assert tail == "lower" or cf_problems(done.path) == []  # the checker is slow
    assert f"200-year level is {wording.number(float(expected.return_level[1]))} °C" in done.out
    for phrase in ("0.01-year level none", "period is infinite", f"{mild} °C does not reach"):
        assert phrase in done.out
    assert "are extrapolations" in done.page
    assert_says(done.page, "Across", "200-year level")
    assert done.page.count("<img") == 6

    times = ["start", "end", "peak_time"]
    table = pd.read_csv(done.path.with_name("events.csv"), dtype=dict.fromkeys(times, str))
    events = station.pot.decluster(**pair)
    assert list(table) == [*times, "peak", "size"]
    for name in times:
        assert_array_equal(table[name], events[name].dt.strftime("%Y-%m-%d"))
    assert_allclose(table[["peak", "size"]].T, [events.peak, events["size"]])


@pytest.mark.usefixtures("no_images")
def test_a_short_record_in_a_model_calendar(pot, station, tmp_path):
    short = station.sel(time=slice("1901", "1910")).convert_calendar("360_day", align_on="year")
    short.assign_attrs(long_name="=1+1 <b>").to_netcdf(tmp_path / "short.nc")
    done = pot(tmp_path / "short.nc", "--season", "JJA", "--quantile", 0.95, "--k", 2, "--period=5")
    assert [done.result.attrs[name] for name in ("q", "k", "fixed")] == [0.95, 2, "q k"]
    assert_says(done.out, "0.95 quantile", "K = 2 days")
    assert "only 45 exceedances" in done.page
    assert "extrapolations" not in done.page
    assert "<b>" not in done.page
    rows = done.path.with_name("events.csv").read_text().splitlines()[1:]
    assert len(rows) == done.result.n_clusters
    assert set("".join(rows)) <= set("0123456789-.,")


@pytest.fixture
def maiquetia(real_file, tmp_path):
    table = pd.read_csv(real_file("maiquetia.csv"), parse_dates=["date"], index_col="date")
    rain = table["rain_mm"].to_xarray().rename(date="time").assign_attrs(units="mm")
    rain.to_netcdf(tmp_path / "rain.nc")
    return (tmp_path / "rain.nc", "--season", "DJFMA", "--end", "1999-04", "--value", 410.4)


@pytest.mark.usefixtures("no_images")
def test_maiquetia_shows_that_acceptable_pairs_disagree(pot, maiquetia):
    done = pot(*maiquetia, "--quantile", 0.97, "--k", 3)
    assert_says(done.out, "Shape", 0.27)
    table = pd.read_csv(done.path.with_name("summary.csv"), index_col=0)
    assert table.estimate["Scale"] == pytest.approx(14.8, abs=0.05)
    assert_allclose(done.result.return_period, 875, rtol=0.01)
    other = done.result.sel(q=0.99, k=3)
    assert other.pairs_statistic < 3.84 < 1e7 < other.pairs_return_period
    passing = done.result.pairs_return_period.where(done.result.pairs_statistic <= 3.84)
    ends = (wording.in_years(float(end)) for end in (passing.min(), passing.max()))
    assert_says(done.page, "period", "410.4 mm", *ends)


@pytest.mark.usefixtures("no_images")
def test_a_rejected_pair_is_called_so(pot, maiquetia):
    done = pot(*maiquetia, "--quantile", 0.95, "--k", 1)
    assert done.result.chosen_statistic > 3.84
    assert_says(done.out, "test rejects", f"T = {float(done.result.chosen_statistic):.2f}")
    assert_says(done.out, "not rely", "levels")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--period", "ten"], "such as 10,100"),
        (["--period", "-5"], "must be positive"),
        (["--value", "nan"], "no NaN"),
        (["--quantile", 97], "Did you mean"),
        (["--quantile", 0.9995], "No pair can be tested"),
        (["--quantile", 0.997], "peaks give no fit"),
    ],
)
def test_bad_input_is_refused_in_a_line(run, station_file, tmp_path, options, message):
    done = run("pot", station_file, "--season", "JJA", *options, "-o", tmp_path / "out")
    assert done.code != 0
    assert message in done.err
    assert "Traceback" not in done.err
    assert not (tmp_path / "out").exists()


def test_a_grid(pot, grid, cf_problems, tmp_path):
    grid = grid.copy()
    grid[{"lat": 0, "lon": 0}] = np.nan
    grid.to_netcdf(tmp_path / "grid.nc")
    done = pot(tmp_path / "grid.nc", "--season", "JJA", "--value", 30, "--full", "--workers", 1)
    saved, cell = done.result, {"lat": 2, "lon": 3}
    pair = {"q": float(saved.chosen_q[cell]), "k": int(saved.chosen_k[cell])}
    expected = grid[cell].chunk().pot.fit(**pair, season="JJA").pot.return_level(100)
    assert_allclose(saved.return_level.sel(period=100)[cell], expected.return_level)
    again = saved.chunk().pot.return_level(100)
    assert_allclose(again.lower, saved.return_level_lower.sel(period=100))
    passing = saved.where(saved.chosen_statistic <= 3.84)
    assert not (passing.return_level > passing.return_level_max).any()
    assert not (passing.return_level < passing.return_level_min).any()
    assert cf_problems(done.path) == []
    assert "23 cells with data were fitted" in done.out
    assert "check the variable" not in done.page
    for phrase in ("level typically moves", "under 80 exc"):
        assert phrase in done.page
    assert done.page.count("<img") == 6
    assert not done.path.with_name("events.csv").exists()


@pytest.mark.usefixtures("no_images")
def test_an_ensemble_is_described_by_one_member(pot, grid, tmp_path):
    members = xr.concat([grid * np.nan, grid], pd.Index([1, 2], name="member"))
    members.assign_attrs(grid.attrs).to_netcdf(tmp_path / "members.nc")
    options = ("--season", "JJA", "--quantile", 0.95, "--k", 2, "--workers", 1)
    done = pot(tmp_path / "members.nc", *options)
    assert_says(done.out, "one of 2", "member (2)")
    assert done.result["shape"].count() == 24
    assert_says(done.out, "24 cells", "fitted", "0.95 quantile", "K = 2")
    # Without --full there are no peaks, which only the profile likelihood needs.
    again = done.result.chunk().pot.return_level(100, interval="delta")
    assert_allclose(again.return_level, done.result.return_level.sel(period=100))


@pytest.mark.usefixtures("no_images")
def test_dates_of_long_ago_are_read_back_without_a_warning(run, station, tmp_path, recwarn):
    dates = xr.date_range("1001", periods=4000, calendar="proleptic_gregorian", use_cftime=True)
    station[:4000].assign_coords(time=dates).to_netcdf(tmp_path / "old.nc")
    done = run("pot", tmp_path / "old.nc", "--season", "JJA", "-o", tmp_path / "out")
    assert done.code == 0, done.err
    assert not [warning for warning in recwarn if warning.category is xr.SerializationWarning]
