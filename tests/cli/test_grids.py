"""`climext study` on grids: selection, formats and real files."""

import numpy as np
import pytest
import xarray as xr

import climext

pytestmark = pytest.mark.usefixtures("no_images")

QUICK = ("--window", 11, "--season", "JJA")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("eobs_tn_0.25deg_reg_1950-2016.nc", ["--season", "DJF", "--tail", "lower"]),
        ("ec-earth", []),
        ("cordex", ["--window", 9]),
        ("ahccd_1950-2013.nc", ["--variable", "tasmax", "--full"]),
        ("nbcn-daily_NEU_previous.csv", ["--variable", "tre200dn", "--start", 1980]),
    ],
)
def test_real_files_give_results_that_follow_cf(
    run, real_file, cf_problems, tmp_path, name, options
):
    done = run("study", real_file(name), *options, "-o", tmp_path)
    assert done.code == 0, done.err
    theta = xr.load_dataset(tmp_path / "results.nc").record_theta
    assert ((theta > 0.1) & (theta < 0.9)).all()
    assert cf_problems(tmp_path / "results.nc") == []


def test_the_cf_check_can_fail(grid, cf_problems, tmp_path):
    grid.assign_attrs(units="furlongs of joy").to_netcdf(tmp_path / "bad.nc")
    assert "failed" in cf_problems(tmp_path / "bad.nc")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("climdown_tiny_obs.nc", [], "Get a longer record"),
        ("era5_cds_daily_tmin.nc", [], "holds 1 season-year"),
        ("cordex", [], "Use --window 10 or less"),
        ("era5_cds_one_step_per_month_expver.nc", ["--variable", "t2m"], "The data are monthly"),
    ],
)
def test_short_and_monthly_files_are_refused(run, real_file, tmp_path, name, options, message):
    done = run("study", real_file(name), *options, "-o", tmp_path / "out")
    assert (done.code, done.err.count("\n")) == (1, 1)
    assert message in done.err
    assert not (tmp_path / "out").exists()


def test_zarr_in_and_out_with_the_whole_cube(run, grid, tmp_path):
    grid.chunk(time=900, lat=1).to_zarr(tmp_path / "in.zarr", consolidated=False)
    for _ in range(2):  # the second replaces a store
        done = run("study", tmp_path / "in.zarr", *QUICK, "--full", "--format=zarr", "-o", tmp_path)
        assert done.code == 0, done.err
    saved = xr.open_zarr(tmp_path / "results.zarr", consolidated=False)
    xr.testing.assert_equal(saved, climext.study(grid, window=11, season="JJA", full=True))
    assert saved.statistic.dims == ("year", "q", "k", "lat", "lon")
    assert saved.attrs["Conventions"] == "CF-1.11"


@pytest.mark.parametrize(("box", "west"), [("-11,45,7,61", -10), ("349,61,7,45", -10)])
def test_a_box_across_the_seam_of_a_flipped_grid(run, grid, tmp_path, box, west):
    turned = grid.assign_coords(lon=grid.lon.copy(data=grid.lon % 360)).sortby("lon")
    turned.sortby("lat", ascending=False).to_netcdf(tmp_path / "in.nc")
    assert run("study", tmp_path / "in.nc", *QUICK, "--bbox", box, "-o", tmp_path).code == 0
    saved = xr.load_dataset(tmp_path / "results.nc").sortby("lat")
    expected = climext.study(
        grid.sel(lat=slice(45, 61), lon=slice(-11, 7)), window=11, season="JJA"
    )
    assert saved.lon[0] == west
    xr.testing.assert_allclose(saved.smooth_theta, expected.smooth_theta, rtol=1e-12)


def test_hourly_input_needs_daily(run, grid, tmp_path):
    days = grid[:, :1, :2]
    steps = [days.assign_coords(time=days.time + np.timedelta64(6 * n, "h")) - n for n in range(4)]
    xr.concat(steps, "time").sortby("time").to_netcdf(tmp_path / "in.nc")
    assert "use --daily max" in run("study", tmp_path / "in.nc", *QUICK, "-o", tmp_path).err
    utc_days = ("--daily", "max", "--utc-offset", 0)
    assert run("study", tmp_path / "in.nc", *QUICK, *utc_days, "-o", tmp_path).code == 0
    assert "days start at midnight, UTC+0" in (tmp_path / "report.html").read_text(encoding="utf-8")
    expected = climext.study(days, window=11, season="JJA")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "results.nc"), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--bbox", "100,0,120,10"], "The data cover longitudes -10 to 30"),
        (["--bbox", "1,2,3"], "WEST,SOUTH,EAST,NORTH"),
        (["--memory", "lots"], "is not a size"),
        (["--memory", "1GB", "--workers", 4], "too little for 4"),
        (["--workers", 2, "--scheduler", "tcp://127.0.0.1:1"], "one or the other"),
    ],
)
def test_bad_options(run, yearly_files, tmp_path, options, message):
    done = run("study", yearly_files, *QUICK, *options, "-o", tmp_path)
    assert (done.code, done.err.count("\n")) == (1, 1)
    assert message in done.err
