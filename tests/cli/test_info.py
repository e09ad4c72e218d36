import numpy as np
import pytest
import xarray as xr

from tests.support.prose import assert_says


def test_a_flawed_station(run, station, tmp_path):
    flawed = (station * 2).round() / 2
    flawed[100:130], flawed[4000], flawed[5000], flawed[6000:6009] = np.nan, 888, -999, 3.5
    flawed.assign_attrs(units="degC").drop_isel(time=range(130, 140)).to_netcdf(tmp_path / "in.nc")
    done = run("info", tmp_path / "in.nc")
    for line in (
        "format NetCDF",
        "units degC",
        "period 1901-01-01 to 1930-12-31, daily calendar standard",
        "missing 0.37 % (in the whole file: 1 codes for missing data)",
        "longest hole 40 days, after 1901-04-10",
        "rounding to 0.5",
        "long enough yes: 30 calendar years",
    ):
        assert line in done.out
    assert_says(done.out, "suspicious 1 value", "far", "888 (1911-12-15)")
    assert_says(done.out, "suspicious", 3.5, "9 days", "1917-06-06")


@pytest.mark.parametrize(
    ("days", "value"), [(slice(0, None, 20), 8888), (slice(0, None, 4), -88), (slice(500, 900), 0)]
)
def test_common_bad_values_are_suspicious_to_info_and_pot(run, station, tmp_path, days, value):
    spoilt = station.copy()
    spoilt[days] = value
    spoilt.to_netcdf(tmp_path / "in.nc")
    assert f"{value} " in run("info", tmp_path / "in.nc").out.partition("suspicious")[2]
    tail = "lower" if value > 0 else "upper"
    assert "Check the record" in run("pot", tmp_path / "in.nc", "--tail", tail, "-o", tmp_path).out


def test_named_stations_of_unequal_length(run, real_file, tmp_path):
    (folder := tmp_path / "two").mkdir()
    for name in ("TN_STAID000241.txt", "etmgeg_348.txt"):
        (folder / name).symlink_to(real_file(name).resolve())
    assert "to 121 calendar years" in run("info", folder, "--variable", "tmin").out
    done = run("pot", folder, "--variable", "tmin", "--season", "JJA", "-o", tmp_path)
    assert done.code == 0, done.err
    assert xr.load_dataset(tmp_path / "results.nc").return_level.count() == 2 * 3


def test_a_sound_but_short_grid(run, yearly_files):
    done = run("info", yearly_files)
    assert "cells lat 4 × lon 6" in done.out
    assert "missing none longest hole none rounding none found suspicious nothing" in done.out
    assert "long enough no: 12 calendar years" in done.out


def test_an_ambiguous_table_names_the_flag(run, tmp_path):
    (tmp_path / "in.csv").write_text(
        "date,x\n01/02/2000,1\n02/02/2000,2\n01/01/2000,4\n02/01/2000,3\n"
    )
    assert "--date-format" in run("info", tmp_path / "in.csv").err
    assert (
        "2000-01-01 to 2000-02-02" in run("info", tmp_path / "in.csv", "--date-format=%d/%m/%Y").out
    )


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("USW00094728.dly", "variable TMIN"),
        ("uccle.csv", "period 1833-01-02 to 2011-01-23"),
        ("newlyn.csv", "without dates"),
        ("ahccd_1950-2013.nc", "calendar noleap"),
        ("era5_cds_one_step_per_month_expver.nc", "unusable The data are monthly"),
    ],
)
def test_real_files(run, real_file, name, line):
    assert line in run("info", real_file(name)).out


def test_a_switch_of_units_is_noticed(run, station, tmp_path):
    station.where(station.time.dt.year < 1915, station * 1.8 + 32).to_netcdf(tmp_path / "x.nc")
    assert "units may switch around 1915" in run("info", tmp_path / "x.nc").out
    station.to_netcdf(tmp_path / "y.nc")
    assert "switch" not in run("info", tmp_path / "y.nc").out


def test_each_station_has_a_row(run, station, tmp_path):
    network = xr.concat([station, station[365:]], "station", join="outer")
    network.assign_coords(station=["North", "South"]).to_netcdf(tmp_path / "x.nc")
    out = run("info", tmp_path / "x.nc").out
    assert "North 1901-01-01" in out
    assert "South 1902-01-01" in out
