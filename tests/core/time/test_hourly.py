import datetime
import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import climext
from climext._core.time.hourly import AT_END, AT_END_OF_HOUR, STAMPS
from tests.support.checks import no_computing

pytestmark = pytest.mark.filterwarnings("ignore:.*lack steps")


@pytest.mark.parametrize("how", ["min", "max", "mean", "sum"])
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("chunks", [None, 7, 100])
def test_daily_values_need_the_whole_day(how, calendar, chunks):
    hours = xr.date_range("2000-02-25T05", periods=240, freq="h", calendar=calendar)
    values = np.random.default_rng(0).normal(size=(2, 240))
    values[0, 100], values[:, 50:52] = np.nan, [-9, 90]  # no partial day is as extreme as this one
    hourly = xr.DataArray(values, {"cell": [1, 2], "time": hours}).drop_isel(time=150)
    days = hourly.resample(time="1D")
    found = climext.to_daily(hourly.chunk(time=chunks) if chunks else hourly, how)
    np.testing.assert_allclose(found, getattr(days, how)().where(days.count() == 24), atol=1e-14)


HOURS = xr.date_range("2000-01-01", periods=24 * 200, freq="h")


@pytest.fixture
def rain():
    random = np.random.default_rng(0)
    values = random.exponential(size=len(HOURS)) * (random.random(len(HOURS)) < 0.2)
    return xr.DataArray(values, {"time": HOURS}, name="tp", attrs={"units": "mm"})


@pytest.mark.parametrize("is_running", [False, True])
@pytest.mark.parametrize("n_cells", [1, 2])
def test_ecmwf_rain_is_of_the_hour_before_and_may_be_a_running_total(
    rain, tmp_path, is_running, n_cells
):
    stored = (
        rain.copy(data=rain.values.reshape(-1, 24).cumsum(axis=1).ravel()) if is_running else rain
    )
    stored = stored.assign_coords(time=HOURS.shift(1)).assign_attrs(GRIB_stepType="accum")
    stored.expand_dims(cell=n_cells).to_netcdf(tmp_path / "tp.nc")
    found = climext.to_daily(climext.open_dataarray(tmp_path / "tp.nc"), "sum")[0]
    xr.testing.assert_allclose(found, rain.resample(time="1D").sum())


@pytest.mark.parametrize(
    ("units", "amount", "factor"),
    [
        ("kg m-2 s-1", "kg m-2", 3600),
        ("mm/h", "mm", 1),
        ("kg s-1 m-2 ", "kg m-2", 3600),
        ("kg/(m2 s)", "kg/(m2)", 3600),
        ("W m-2", "J m-2", 3600),
    ],
)
def test_the_sum_of_a_flux_is_an_amount(rain, units, amount, factor):
    found = climext.to_daily(rain.assign_attrs(units=units), "sum")
    assert found.units == amount
    np.testing.assert_allclose(found.sum(), factor * rain.sum())


def test_a_storm_on_an_incomplete_day_is_kept(rain):
    rain[24 * 31 + 5] = 77
    holed = rain.drop_isel(time=[*range(23), 24 * 31 + 6, 24 * 50])
    with pytest.warns(climext.DataWarning, match=r"2 day.*max_missing"):
        days = climext.to_daily(holed, "max")
    assert (days.count(), days.max()) == (198, 77)
    with pytest.warns(climext.DataWarning, match="lack steps"):
        xr.testing.assert_equal(climext.to_daily(holed.chunk(time=500), "max"), days)
    with pytest.warns(climext.DataWarning, match="held an extreme.* on 2000-02-01"):
        climext.to_daily(holed, "mean")
    kept = climext.to_daily(holed, "max", max_missing=0.1)
    assert (kept.count(), kept.max()) == (199, 77)


def test_the_period_is_cut_before_the_spacing_is_checked(rain):
    uneven = rain.assign_coords(time=HOURS + np.timedelta64(7, "m") * (np.arange(len(HOURS)) == 5))
    with pytest.raises(climext.InputError):
        climext.to_daily(uneven, "max")
    assert climext.to_daily(uneven, "max", start="2000-02").count() == 169


@pytest.mark.parametrize("k", ["48h", "2D", np.timedelta64(2, "D"), datetime.timedelta(days=2)])
def test_k_may_be_a_duration(rain, k):
    for analyse in (rain.kgaps.fit, rain.kgaps.test, rain.pot.decluster):
        xr.testing.assert_equal(analyse(q=0.99, k=k), analyse(q=0.99, k=48))


def test_a_duration_must_be_whole_steps_of_dated_values(rain):
    with pytest.raises(climext.InputError, match="90min"):
        rain.kgaps.fit(q=0.99, k="90min")
    with pytest.raises(climext.InputError, match="dates"):
        rain.drop_vars("time").kgaps.fit(q=0.99, k="48h")


def running(amounts):
    totals = amounts.values.reshape(-1, 24).cumsum(axis=1).ravel()
    return amounts.copy(data=totals).assign_coords(time=HOURS.shift(1))


@pytest.mark.parametrize("chunks", [None, 100])
@pytest.mark.parametrize("shift", [0, 5])
@pytest.mark.parametrize("changes_sign", [False, True])
def test_running_totals_are_known_by_their_values(rain, changes_sign, shift, chunks):
    amounts = rain + changes_sign * (0.2 - np.cos(HOURS.hour.to_numpy() * np.pi / 12))
    totals = running(amounts).assign_coords(time=HOURS.shift(1 + shift))
    found = climext.to_daily(totals.chunk(chunks) if chunks else totals, "sum")
    expected = amounts.assign_coords(time=HOURS.shift(shift)).resample(time="1D").sum()
    np.testing.assert_allclose(found[1:-1], expected[1:-1], atol=1e-9)
    assert climext.to_daily(totals, "sum", running_totals=False).sum() > 5 * found.sum()


@pytest.mark.parametrize("noon", [3, 12, 18])
def test_sunshine_and_rare_showers_are_no_running_totals(rain, noon):
    sunshine = rain.copy(data=np.cos((HOURS.hour.to_numpy() - noon) * np.pi / 12).clip(0))
    for amounts in (sunshine, rain.where(rain > 5, 0)):
        np.testing.assert_allclose(climext.to_daily(amounts, "sum").sum(), amounts.sum())


def test_a_missing_hour_costs_a_running_total_nothing(rain):
    totals = running(rain + 1)
    totals[30] = np.nan
    found = climext.to_daily(totals, "sum", max_missing=0.25)
    np.testing.assert_allclose(found, (rain + 1).resample(time="1D").sum())


@pytest.mark.parametrize("how", ["sum", "max"])
def test_every_sixth_of_era5s_hours_is_refused(rain, how):
    sparse = rain[5::6].assign_attrs({STAMPS: AT_END_OF_HOUR})
    with pytest.raises(climext.InputError, match=r"covers one hour.*running_totals=False"):
        climext.to_daily(sparse, how)
    assert climext.to_daily(sparse, how, running_totals=False).count()


def test_totals_at_midnight_alone_are_of_the_day_before():
    days = pd.date_range("2021-07-02", periods=5)
    totals = xr.DataArray(np.arange(5.0), {"time": days}, attrs={STAMPS: AT_END_OF_HOUR})
    with pytest.raises(climext.InputError, match="running_totals=True"):
        climext.to_daily(totals, "sum")
    assert climext.to_daily(totals, "sum", running_totals=True).sel(time="2021-07-01") == 0
    assert climext.to_daily(totals, "sum", running_totals=False).sel(time="2021-07-02") == 0


@pytest.mark.parametrize(("hours", "restart"), [(1, 6), (3, 12), (6, 12), (1, 24)])
@pytest.mark.parametrize("chunks", [None, 50])
def test_totals_that_restart_within_the_day(hours, restart, chunks):
    amounts = np.random.default_rng(0).gamma(0.3, 1, (60, 24))
    totals = amounts.reshape(-1, restart).cumsum(1).ravel()[hours - 1 :: hours]
    time = pd.date_range(f"2001-01-01 {hours:02}:00", periods=len(totals), freq=f"{hours}h")
    da = xr.DataArray(totals, {"time": time})
    np.testing.assert_allclose(
        climext.to_daily(da.chunk(chunks) if chunks else da, "sum"), amounts.sum(1)
    )
    with pytest.raises(climext.InputError, match="never restart"):
        climext.to_daily(da.copy(data=totals.cumsum()), "sum")


@pytest.mark.parametrize("restarts", ["%Y-%m", "%F"])
def test_totals_that_restart_monthly_or_by_summer_time_are_refused(restarts):
    time, rng = pd.date_range("2001", periods=24 * 400, freq="h"), np.random.default_rng(0)
    amounts = pd.Series(rng.gamma(0.7, 1, len(time)) * (rng.random(len(time)) < 0.4), time)
    local = time.tz_localize("Etc/GMT-1").tz_convert("Europe/Zurich")
    totals = amounts.groupby(local.strftime(restarts)).cumsum().rename_axis("time").to_xarray()
    for running_totals in (None, True):
        with pytest.raises(climext.InputError, match="not at the same time"):
            climext.to_daily(totals, "sum", running_totals=running_totals)


def test_hours_from_1_to_24_make_one_day(tmp_path):
    rows = (f"2000,1,{day},{hour},{day}\n" for day in (1, 2, 3) for hour in range(1, 25))
    (tmp_path / "x.csv").write_text("year,month,day,hour,x\n" + "".join(rows))
    assert list(climext.to_daily(climext.open_dataarray(tmp_path / "x.csv"), "sum")) == [24, 48, 72]


def by_resampling(da, how, hours, dates, lag=0):
    """A series' complete days, once its stamps are moved by hand."""
    moved = da.assign_coords(time=da.indexes["time"] + datetime.timedelta(hours=hours - lag))
    days, per_day = moved.resample(time="1D"), 24 // int(np.diff(da.time.dt.hour[:2])[0] % 24)
    return getattr(days, how)().where(days.count() == per_day).reindex(time=dates)


def field(longitudes, step=1, calendar="standard"):
    stamps = xr.date_range("2000-02-25", periods=240 // step, freq=f"{step}h", calendar=calendar)
    values = np.random.default_rng(0).normal(size=(len(stamps), 2, len(longitudes)))
    return xr.DataArray(values, {"time": stamps, "lat": [10, 20], "lon": longitudes})


def test_an_afternoon_counts_on_one_day():
    hours = xr.date_range("2001-01-01T12", periods=24 * 50, freq="h")
    peaks = np.random.default_rng(0).uniform(10, 25, 50)  # each above the midnight before it
    arch = np.sin(np.pi * np.arange(24) / 24) ** 2  # highest at 00 UTC, which is 16:00 at 120° W
    da = xr.DataArray(np.outer(peaks, arch).ravel(), {"time": hours}).assign_coords(lon=-120)
    local, utc = climext.to_daily(da, "max"), climext.to_daily(da, "max", utc_offset=0)
    np.testing.assert_allclose(local[1:-1], peaks[1:])
    assert local.day_starts_at == "local solar midnight, UTC-8"
    xr.testing.assert_equal(utc[1:-1], da.resample(time="1D").max()[1:-1])
    assert utc.day_starts_at == "midnight, UTC+0"


OFFSETS = {
    -120: -8,
    240: -8,
    0: 0,
    7: 0,
    8: 1,
    352: -1,
    100: 7,
    179: 12,
    180: 12,
    -180: 12,
    181: -12,
}


@pytest.mark.parametrize("chunks", [None, {"time": 1, "lon": 4}, {"time": 50, "lat": 1}, {}])
@pytest.mark.parametrize(
    ("how", "step", "calendar"),
    [("max", 1, "standard"), ("min", 3, "360_day"), ("max", 6, "noleap")],
)
def test_each_longitude_has_its_local_days(how, step, calendar, chunks):
    da = field(list(OFFSETS), step, calendar)
    da[17, 0, 2] = np.nan
    da[198 // step], da[204 // step] = 1e3, -1e3  # no partial day is as extreme as these
    da = da.drop_isel(time=range(120 // step, 168 // step))  # as between two seasons
    with no_computing():
        found = climext.to_daily(da if chunks is None else da.chunk(chunks), how)
    assert (found.chunks is None) == (chunks is None)
    found = found.compute()
    assert found.sizes["time"] == 8
    for lon, hours in OFFSETS.items():
        expected = by_resampling(da.sel(lon=lon), how, hours, found.time)
        xr.testing.assert_equal(found.sel(lon=lon), expected)


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_curved_grid_and_a_network_have_local_days(is_lazy):
    longitudes, offsets = [[-120, 30, np.nan], [170, -170, -60]], [-8, 2, 0, 11, -11, -4]
    da = field([0, 1, 2]).drop_vars(["lat", "lon"]).rename(lat="y", lon="x")
    da = da.assign_coords(nav_lon=(("y", "x"), longitudes)).transpose("x", "time", "y")
    network = da.stack(station=("y", "x"), create_index=False)
    curved, found = (
        climext.to_daily(data.chunk(2) if is_lazy else data, "max") for data in (da, network)
    )
    expected = [by_resampling(network[:, at], "max", offsets[at], found.time) for at in range(6)]
    np.testing.assert_array_equal(found.T, expected)
    np.testing.assert_array_equal(
        curved.transpose("y", "x", "time").values.reshape(6, -1), expected
    )


@pytest.mark.parametrize(
    ("stamped_at", "step", "lag", "hours"),
    [(AT_END_OF_HOUR, 1, 1, 2), (AT_END, 6, 6, 0), (AT_END, 3, 3, 3)],
)
def test_extremes_of_a_period_go_to_the_day_that_holds_most_of_it(stamped_at, step, lag, hours):
    da = field([30], step)
    da[198 // step] = 1e3  # no partial day is as extreme as this
    found = climext.to_daily(da.assign_attrs({STAMPS: stamped_at}), "max")
    xr.testing.assert_equal(found, by_resampling(da, "max", hours, found.time, lag))
    assert found[:, 0, 0].count() >= 9


@pytest.mark.parametrize("chunks", [None, 30])
@pytest.mark.parametrize("how", ["mean", "sum", "max"])
@pytest.mark.parametrize("hours", [-6, 5.5])
def test_a_given_offset_holds_for_all_and_the_period_keeps_its_ends(how, hours, chunks):
    da, period = field([-120, 60]), {"start": "2000-02-27", "end": "2000-03-02"}
    found = climext.to_daily(
        da.chunk(time=chunks) if chunks else da, how, utc_offset=hours, **period
    )
    assert found.count() == 5 * 4
    xr.testing.assert_allclose(found, by_resampling(da, how, hours, found.time))


def test_stamps_in_local_time_are_not_moved_again(tmp_path):
    da = field([135])[:, 0, 0]
    as_stamped, solar = (climext.to_daily(da, "max", utc_offset=hours) for hours in (0, 9))
    tokyo, utc = (
        da.assign_coords(time=da.indexes["time"].tz_localize(zone))
        for zone in ("Asia/Tokyo", "UTC")
    )
    da.to_series().rename("t").to_csv(tmp_path / "t.csv")
    table = climext.open_dataarray(tmp_path / "t.csv").assign_coords(lon=135)
    for local in (tokyo, table, da.drop_vars("lon")):
        np.testing.assert_allclose(climext.to_daily(local, "max"), as_stamped)
    np.testing.assert_array_equal(climext.to_daily(tokyo, "max", utc_offset=9)[1:], as_stamped)
    xr.testing.assert_equal(climext.to_daily(utc, "max"), solar)
    np.testing.assert_allclose(climext.to_daily(da, "mean"), da.resample(time="1D").mean())


@pytest.mark.parametrize("chunks", [None, 500])
def test_summer_time_makes_days_of_23_and_25_hours(chunks):
    hours = pd.date_range("2001", "2002", freq="h", tz="America/Denver", inclusive="left")
    da = xr.DataArray(np.ones(len(hours)), {"time": hours}).assign_coords(lon=-105)
    found = climext.to_daily(da.chunk(chunks) if chunks else da, "sum", running_totals=False)
    assert found.count() == 365
    assert list(found.sel(time=["2001-04-01", "2001-10-28"])) == [23, 25]
    assert found.day_starts_at == "midnight, America/Denver"


def test_only_a_real_hole_in_a_local_day_draws_a_warning():
    da = field([-120, 120])
    with warnings.catch_warnings(action="error"):
        assert climext.to_daily(da, "max").count() == 9 * 4
    da[50, 0, 0] = np.nan
    with pytest.warns(climext.DataWarning, match="^1 day"):
        climext.to_daily(da, "max")


@pytest.mark.parametrize("bad", [24, -120, np.nan, "8"])
def test_an_offset_must_be_hours(bad):
    with pytest.raises(climext.InputError, match="ahead of UTC"):
        climext.to_daily(field([0]), "max", utc_offset=bad)


def hourly_table(path, hours, zone):
    """Each value counts the hours since 2000 began in UTC."""
    values = (hours - pd.Timestamp("2000", tz="UTC")) // pd.Timedelta("1h")
    stamps = [stamp.isoformat().replace("+00:00", "Z") for stamp in hours.tz_convert(zone)]
    pd.DataFrame({"time": stamps, "t": values}).to_csv(path, index=False)
    return path


SPRING = pd.date_range("2000-03-30", periods=240, freq="h", tz="UTC")  # clocks change on 2 April


@pytest.mark.filterwarnings("ignore:.*lack steps")
@pytest.mark.parametrize("asked", [None, -8, 0])
@pytest.mark.parametrize("cuts", [[0, 240], [0, 50, 100, 240]], ids=["one file", "three"])
@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Etc/GMT+8", "UTC"])
def test_a_table_that_states_its_offsets_has_local_days(tmp_path, zone, cuts, asked):
    for start, stop in itertools.pairwise(cuts):
        hourly_table(tmp_path / f"{start}.csv", SPRING[start:stop], zone)
    table = climext.open_dataarray(tmp_path).assign_coords(lon=-120)
    found = climext.to_daily(table, "max", utc_offset=asked).sel(time="2000-04-05")
    assert found == 95 * 24 + 23 + (0 if asked == 0 else 8)
    assert found.day_starts_at.endswith("UTC+0" if asked == 0 else "UTC-8")


@pytest.mark.filterwarnings("ignore:.*lack steps")
def test_stations_in_different_zones_keep_their_days(tmp_path):
    zones = {"west": "Etc/GMT+8", "east": "Asia/Kolkata"}
    files = [hourly_table(tmp_path / f"{name}.csv", SPRING, zone) for name, zone in zones.items()]
    assert climext.open_dataarray(files[1]).stamps_utc_offset == 5.5
    hourly_table(files[1], SPRING, "Asia/Tokyo")
    network = climext.open_dataarray(files)
    found = climext.to_daily(network, "min").sel(time="2000-04-05")
    assert list(found - 95 * 24) == [8, -9]
    with pytest.raises(climext.InputError, match="different local times"):
        climext.to_daily(network, "min", utc_offset=-8)


def test_one_spike_is_no_running_total():
    da = field([0])
    da[198] = 1e3
    assert climext.to_daily(da, "max").max() == 1e3
