import re

import numpy as np
import pytest
import xarray as xr

import climext
from climext._report.page import Report
from tests.support.prose import assert_says

QUICK = ("--window", 21, "--season", "JJA")


def earlier_result(folder):
    xr.Dataset(attrs={"analysis": "study", "climext_format_version": 1}).to_netcdf(
        folder / "results.nc"
    )
    return (folder / "results.nc").read_bytes()


def test_demo_is_labelled_simulated_and_holds_the_truth(run, tmp_path):
    done = run("demo", "-o", tmp_path)
    result = xr.load_dataset(tmp_path / "results.nc")
    assert done.code == 0
    assert "data are simulated" in done.out
    assert_says(done.out, "decade", f"{float(result.overall_slope):+.3f}".replace("-", "−"))
    assert result.attrs["null"] == "simulated"
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Simulated data." in page
    assert_says(done.out, "θ̃", f"{float(result.record_averaged_theta):.2f}", "95 % interval")
    assert_says(page, "θ̂", f"{float(result.record_theta):.2f}")
    assert abs(result.averaged_theta - result.true_theta).mean() < 2 * result.smooth_se.mean()


def test_neuchatel_from_the_catalog(run, real_file, tmp_path):
    real_file("nbcn-daily_NEU_previous.csv")
    period = ("--start", 1901, "--end", "2006-05-31")
    done = run("study", "neuchatel", "--season", "JJA", "--tail", "lower", *period, "-o", tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    result = xr.load_dataset(tmp_path / "results.nc")
    assert (result.attrs["q"], result.attrs["k"]) == (0.95, 3)
    assert result.worst_statistic < 3.84
    passes = (result.statistic <= 3.84).all("year")
    among = int(passes.sel(q=[0.95, 0.96, 0.97, 0.98], k=[1, 2, 4]).sum())
    assert_says(done.out, "120 pairs", f"{int(passes.sum())} pass", f"{among} of the twelve")
    assert "K = 3" not in done.out  # the chosen pair is no evidence
    assert_says(done.out, "strong evidence", "growing")
    failing = (result.statistic.sel(k=3) > 3.84).mean("year")
    assert_says(page, "higher", float(failing.idxmax()), "fails", f"{float(failing.max()):.0%}")
    assert_says(page, "θ̃ depends", "threshold")
    assert "MeteoSwiss" in page
    assert "CC BY 4.0" in page
    assert result.statistic.sel(year=1950, q=0.975, k=4) == pytest.approx(7.85528738796)


def test_neuchatels_warm_nights_tell_one_story(run, real_file, tmp_path):
    real_file("nbcn-daily_NEU_previous.csv")
    command = (
        "study",
        "neuchatel",
        "--season",
        "JJA",
        "--start",
        1901,
        "--end",
        2020,
        "-o",
        tmp_path,
    )
    said = run(*command).out
    result = xr.load_dataset(tmp_path / "results.nc")
    assert_says(said, "only weak evidence", "p = 0.064")
    assert_says(said, "falls", "K = 1 and 2", "0.95, 0.96 and 0.97")
    assert_says(said, "no trend", "K = 4 or 8")
    assert_says(said, "longer breaks", "K = 8", f"{float(result.record_longer_theta):.2f}")
    drawn = np.polyfit(result.year / 10, result.averaged_theta, 1)[0]
    assert drawn == pytest.approx(float(result.overall_slope), rel=0.15)

    said = run(*command, "--thresholds", "record").out
    assert_says(said, "strong evidence", "p < 0.001")
    assert_says(said, "Caution", "one threshold", "season that warms")


def test_real_rain_is_refused_until_taken_as_it_is(run, real_file, tmp_path):
    rain = (real_file("nbcn-daily_NEU_previous.csv"), "--variable", "rre150d0", "--start", 1961)
    refused = run("study", *rain, "-o", tmp_path)
    assert "scale (MAD) is zero" in refused.err
    assert "--no-anomalies" in refused.err
    assert run("study", *rain, "--no-anomalies", "--season", "SON", "-o", tmp_path).code == 0
    assert xr.load_dataset(tmp_path / "results.nc").record_threshold.units == "mm"


def test_the_file_holds_what_the_library_returns(run, station, station_file, tmp_path):
    run("study", station_file, *QUICK, "-o", tmp_path / "out")
    saved = xr.load_dataset(tmp_path / "out" / "results.nc")
    xr.testing.assert_equal(saved, climext.study(station, window=21, season="JJA"))
    assert saved.attrs["climext_format_version"] == 2
    assert saved.kgaps.select().q == saved.attrs["q"]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "report.html",
        "results.nc",
        "summary.csv",
    ]


def test_the_page_is_self_contained_and_text_stays_text(run, station, tmp_path):
    hostile = "<script>alert(1)</script> $\\bad{$"
    station.assign_attrs(station=hostile, long_name=hostile).to_netcdf(tmp_path / "in.nc")
    assert run("study", tmp_path / "in.nc", *QUICK, "-o", tmp_path).code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 5


def test_few_exceedances_are_pointed_out(run, station_file, tmp_path):
    done = run("study", station_file, *QUICK, "--quantile", 0.985, "--k", 13, "-o", tmp_path)
    mean = float(xr.load_dataset(tmp_path / "results.nc").mean_statistic)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert_says(page, "0.985 quantile", "K = 13", "T averages", f"{mean:.2f}")
    assert "most clusters" not in page  # the pair was given, not chosen
    assert_says(page, 30, "30 windows", "under 80", "too few")
    assert_says(done.out, "Caution", "under 80")
    assert_says(done.out, "θ̃", "0.985 quantile", "K = 13")
    assert_says(done.out, "Your pair", "passes")


def test_a_record_that_no_pair_fits(run, station, tmp_path):
    # Extremes come only in wild spells, which last far longer than any K.
    is_wild = np.arange(station.size) % 700 < 250
    spells = station + 100 * is_wild * np.random.default_rng(0).normal(size=station.size)
    spells.rename("t").to_netcdf(tmp_path / "in.nc")
    done = run("study", tmp_path / "in.nc", "--window", 31, "-o", tmp_path)
    assert not xr.load_dataset(tmp_path / "results.nc").well_specified
    for text in (done.out, (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert_says(text, "No pair", "well specified")


def test_warnings_reach_the_reader(run, station, tmp_path):
    station.where(np.arange(station.size) != 200, -999).to_netcdf(tmp_path / "in.nc")
    done = run("study", tmp_path / "in.nc", *QUICK, "-o", tmp_path)
    assert "code for missing data" in done.err
    assert "code for missing data" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--quantile", 99], "Did you mean --quantile 0.99?"),
        (["--quantile", 0.01, "--tail", "lower"], "write --quantile 0.99 --tail lower"),
        (["--k", -1], "--k -1"),
        (["--season", "JAJ"], "Did you mean --season JJA?"),
        (["--window", 99], "holds 30 season-year(s), and --window 99"),
        (["--start", "1.1.1901"], "not a date"),
        (["--start", 1990], "runs from 1901-01-01 to 1930-12-31"),
        (["--tail", "left"], "'upper', 'lower'"),
        (["--variable", "rain"], "temperature"),
    ],
)
def test_bad_input_gets_one_line_and_spares_old_output(
    run, station_file, tmp_path, arguments, message
):
    earlier = earlier_result(tmp_path)
    done = run("study", station_file, *arguments, "-o", tmp_path)
    assert done.code != 0
    assert message in done.err
    assert done.err.count("\n") == 1
    assert (tmp_path / "results.nc").read_bytes() == earlier


def test_a_failure_while_writing_spares_old_output(run, station_file, tmp_path, monkeypatch):
    def full_disk(self, path, **options):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    folder = tmp_path / "out"
    folder.mkdir()
    earlier = earlier_result(folder)
    monkeypatch.setattr(xr.Dataset, "to_netcdf", full_disk)
    monkeypatch.setattr(Report, "html", lambda self: "page")
    done = run("study", station_file, *QUICK, "-o", folder)
    assert done.code == 1
    assert "results.nc (No space left on device)" in done.err
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == {"results.nc": earlier}


def test_output_must_be_a_folder(run, station_file):
    assert "is a file" in run("study", station_file, "-o", station_file).err


def test_catalog_says_what_is_at_hand(run, tmp_path, monkeypatch):
    (tmp_path / "nbcn-daily_NEU_previous.csv").touch()
    monkeypatch.setenv("CLIMEXT_DATA", str(tmp_path))
    listing = run("catalog").out
    assert "neuchatel: at hand" in listing
    assert "neuchatel_homogenised: downloads on first use" in listing
