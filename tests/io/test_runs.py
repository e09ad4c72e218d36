"""Files that are pieces of one record, members of an ensemble, or neither."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from climext import InputError, open_covariate, open_dataarray
from tests.io.samples import refusal


def yearly(folder, name, first, last, shift=0.0, heading="year,tx\n"):
    rows = "".join(f"{year},{year / 100 + shift}\n" for year in range(first, last + 1))
    (folder / name).write_text(heading + rows)


def run(folder, name, first, last, calendar="standard", hour=0, **attrs):
    time = xr.date_range(f"{first}-01-01 {hour:02}:00", f"{last}-12-30 23:00", calendar=calendar)
    values = np.random.default_rng(len(list(folder.iterdir()))).normal(size=len(time))
    xr.Dataset({"tas": ("time", values)}, {"time": time}, attrs).to_netcdf(folder / name)
    return values


def test_models_become_members_and_so_do_their_covariates(real_file):
    folder = real_file("fennoscandia") / "models"
    series, warming = open_dataarray(folder / "tx14x_*"), open_covariate(folder / "gsat_*")
    assert series.sizes["member"] == 25
    assert_array_equal(series.member, warming.member)
    name = "KACE-1-0-G_r1i1p1f1_gr"
    assert_array_equal(series.sel(member=name), open_dataarray(folder / f"tx14x_{name}.dat"))
    assert_array_equal(warming.sel(member=name), open_covariate(folder / f"gsat_{name}.dat"))


def test_tables_are_pieces_unless_they_have_other_values_for_the_same_years(tmp_path):
    yearly(tmp_path, "old.csv", 1950, 1990)
    yearly(tmp_path, "new.csv", 1990, 2020)
    assert_array_equal(open_dataarray(tmp_path), np.arange(1950, 2021) / 100)
    yearly(tmp_path, "new.csv", 1990, 2020, shift=1)
    assert "new.csv have different values for 1990" in refusal(tmp_path)
    yearly(tmp_path, "new.csv", 1955, 2020, shift=1, heading="")
    assert (open_dataarray(tmp_path).name, list(open_dataarray(tmp_path).member)) == (
        "tx",
        ["new", "old"],
    )


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_scenario_continues_its_historical_run_in_a_pattern_or_a_list(tmp_path, calendar):
    names = ["tas_A_historical.nc", "tas_A_ssp585.nc"]
    values = [
        run(tmp_path, name, year, year, calendar)
        for name, year in zip(names, (2014, 2015), strict=True)
    ]
    for source in (tmp_path, [tmp_path / name for name in names]):
        assert_array_equal(open_dataarray(source), np.concatenate(values))


@pytest.mark.parametrize(
    ("first", "second", "said"),
    [
        ({"source_id": "A"}, {"source_id": "B"}, "models A and B follow one another"),
        ({"experiment_id": "ssp126"}, {"experiment_id": "ssp585"}, "one experiment only"),
        ({"experiment_id": "historical"}, {"experiment_id": "hist-nat"}, "one experiment only"),
    ],
)
def test_other_models_and_experiments_do_not_continue_a_run(tmp_path, first, second, said):
    run(tmp_path, "1.nc", 2000, 2000, **first)
    run(tmp_path, "2.nc", 2001, 2001, **second)
    assert said in refusal(tmp_path)


def test_a_scenario_that_overlaps_its_past_names_both_files(tmp_path):
    run(tmp_path, "tas_historical_2000-2016.nc", 2000, 2016)
    run(tmp_path, "tas_ssp245_2015-2020.nc", 2015, 2020)
    with pytest.raises(InputError, match=r"historical.* and .*ssp245.* have different values"):
        open_dataarray(tmp_path)


def test_members_of_mixed_calendars_and_hours_keep_every_value(tmp_path):
    kinds = {"A": ("360_day", 12), "B": ("noleap", 12), "C": ("standard", 0)}
    values = {
        name: run(tmp_path, f"tas_{name}.nc", 2000, 2001, *kind) for name, kind in kinds.items()
    }
    found = open_dataarray(tmp_path)
    assert found.sizes["time"] == 731
    for name in kinds:
        assert_array_equal(found.sel(member=name).dropna("time"), values[name])


def test_a_network_is_of_one_variable(tmp_path):
    yearly(tmp_path, "a.csv", 1950, 1990, heading="year,tmax\n")
    yearly(tmp_path, "b.csv", 1950, 1990, heading="year,tmin\n")
    assert "a.csv holds maxima, and b.csv holds minima" in refusal([*sorted(tmp_path.iterdir())])


def test_a_covariate_that_is_stamped_at_the_start_of_its_season(tmp_path):
    index = np.random.default_rng(0).normal(size=40)
    stamped = xr.DataArray(index, {"time": xr.date_range("1979-07", periods=40, freq="YS-JUL")})
    stamped.rename("enso").to_netcdf(tmp_path / "index.nc")
    maxima = xr.DataArray(3 * index + np.sin(np.arange(40)), {"year": np.arange(1980, 2020)})
    fit = maxima.gev.regress(
        open_covariate(tmp_path / "index.nc"), season="JASONDJFMAMJ", distribution="normal"
    )
    assert fit["slope"] == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize(
    ("one", "other", "later", "said"),
    [
        ("tasmax_1950-1999", "pr_2000-2049", 50, "holds rain"),
        ("tasmax", "pr", 0, "holds rain"),
        ("txx_CanESM5_1950-1999", "txx_MIROC6_2000-2049", 50, "follow one another"),
        ("tx_CanESM5_historical", "tx_MIROC6_ssp585", 50, "follow one another"),
        ("basel", "madrid", 50, "follow one another"),
        ("gmst_SSP1-2.6", "gmst_SSP5-8.5", 0, "is of ssp585"),
        ("tx_rcp4.5", "tx_rcp8.5", 0, "is of rcp85"),
    ],
)
def test_the_names_of_tables_keep_records_apart(tmp_path, one, other, later, said):
    yearly(tmp_path, f"{one}.csv", 1950, 1999, heading="")
    yearly(tmp_path, f"{other}.csv", 1950 + later, 1999 + later, shift=1, heading="")
    assert said in refusal(tmp_path)


def test_days_and_months_are_not_one_record(tmp_path):
    for name, first, freq in (("a.nc", "2000", "D"), ("b.nc", "2001", "MS")):
        time = xr.date_range(first, periods=30, freq=freq)
        xr.DataArray(np.arange(30.0), {"time": time}, name="tas").to_netcdf(tmp_path / name)
    assert "their steps (days and months)" in refusal(tmp_path)
