"""Yearly values, durations and ensembles, from a file to a report."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import climext
from tests.support.checks import assert_close, ignore_data_warnings
from tests.support.prose import assert_says
from tests.support.weather import heat, rain

pytestmark = [ignore_data_warnings, pytest.mark.usefixtures("no_images")]


@pytest.fixture
def analyse(run, tmp_path):
    def analyse(name, da, *options):
        path = tmp_path / ("input.csv" if da.ndim == 1 else "input.nc")
        da.to_series().to_csv(path) if da.ndim == 1 else da.to_netcdf(path)
        done = run(name, path, "-o", tmp_path / "out", *options)
        assert done.code == 0, done.err
        assert run("report", tmp_path / "out").out.partition("Wrote")[0] in done.out
        return done.out, xr.load_dataset(tmp_path / "out" / "results.nc")

    return analyse


def test_a_table_of_yearly_maxima(analyse, run, tmp_path):
    maxima = heat(50).gev.maxima()
    said, result = analyse("pot", maxima, "--distribution", "gumbel", "--start", 1980)
    fit = maxima.sel(year=slice(1980, None)).gev.fit(distribution="gumbel")
    assert_close(result.return_level[-1], fit.gev.return_level(100).return_level)
    assert_close(result.distributions_aic.sel(distribution="gumbel"), fit.aic)
    assert_says(said, "yearly values", "fitted distribution")
    assert "50 yearly values" in run("info", tmp_path / "input.csv").out


def test_a_drought(analyse):
    totals = climext.to_yearly(rain(45), "sum", season="JJASON")
    options = ("--tail", "lower", "--distribution", "lognormal", "--covariate", "year")
    said, result = analyse("attribute", totals, *options, "--event", 2023, "--reference", 1983)
    fit = totals.gev.regress("year", distribution="lognormal", tail="lower")
    change = fit.gev.attribution(totals.sel(year=2023).item(), year=2023, reference_year=1983)
    assert_close(result.probability_ratio, change.probability_ratio)
    assert result.relative_change == pytest.approx(100 * np.expm1(4 * float(fit.slope)))
    assert_says(said, "An equally rare event is", "%")


def test_design_rain(analyse, tmp_path):
    said, result = analyse("pot", rain(30), "--days", "5,1", "--season", "JJA")
    alone = climext.return_levels(rain(30), days=5, season="JJA")
    np.testing.assert_allclose(result.return_level.sel(days=5)[0], alone.return_level[0], rtol=1e-6)
    assert (result.predictive_return_level.diff("days") >= 0).all()
    assert result.chosen_k.sel(days=5) >= 4
    assert_says(said, "100-year total", "over 1 day", "over 5 days")
    assert list(pd.read_csv(tmp_path / "out" / "summary.csv")["duration"]) == ["1 day", "5 days"]


@pytest.mark.parametrize("is_yearly", [False, True])
def test_an_ensemble_gets_one_fit_in_each_cell(analyse, is_yearly):
    cells = [xr.concat([heat(20, 3 * cell + at) for at in range(3)], "member") for cell in range(2)]
    grid = xr.concat(cells, "site").assign_coords(member=[1, 2, 3], site=[1, 2])
    grid = grid.resample(time="YS").max() if is_yearly else grid
    options = {} if is_yearly else {"q": 0.97, "k": 3, "season": "JJA"}
    flags = () if is_yearly else ("--quantile", 0.97, "--k", 3, "--season", "JJA")
    _, result = analyse("pot", grid, "--pool", "member", *flags)
    said, alone = analyse("pot", grid.sel(site=2), "--pool", "member", *flags)
    fit = (grid[1].gev.fit if is_yearly else grid[1].pot.fit)(pool="member", **options)
    expected = fit.pot.return_level([10, 50, 100])
    for found in (result.sel(site=2), alone):
        np.testing.assert_allclose(found.return_level_upper, expected.upper, rtol=1e-6)
    assert_says(said, f"100-year level is {float(expected.return_level[-1]):.1f} °C")


def test_a_pool_of_independent_members_is_one_long_record():
    long = heat(60).sel(time=slice("1965", "2024"))
    parts = [long.sel(time=slice(str(first), str(first + 19))) for first in (1965, 1985, 2005)]
    members = xr.concat([part.assign_coords(time=parts[0].time) for part in parts], "member")
    options = {"threshold": 29, "k": 3, "season": "JJA"}
    pooled = members.pot.fit(pool="member", independent=True, **options).pot.return_level(100)
    whole = long.pot.fit(**options).pot.return_level(100)
    assert pooled.return_level == pytest.approx(float(whole.return_level), rel=1e-5)
