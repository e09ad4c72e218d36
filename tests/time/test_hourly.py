import datetime

import numpy as np
import pytest
import xarray as xr

import climext

pytestmark = pytest.mark.filterwarnings("ignore:.*lack steps")


@pytest.mark.parametrize("how", ["min", "max", "mean", "sum"])
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("chunks", [None, 7, 100])
def test_daily_values_need_the_whole_day(how, calendar, chunks):
    hours = xr.date_range("2000-02-25T05", periods=240, freq="h", calendar=calendar)
    values = np.random.default_rng(0).normal(size=(2, 240))
    values[0, 100] = np.nan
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
    own = rain.copy(data=rain.values.reshape(-1, 24).cumsum(axis=1).ravel()) if is_running else rain
    own = own.assign_coords(time=HOURS.shift(1)).assign_attrs(GRIB_stepType="accum")
    own.expand_dims(cell=n_cells).to_netcdf(tmp_path / "tp.nc")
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


def test_a_storm_on_an_incomplete_day_is_named_and_can_be_kept(rain):
    rain[24 * 31 + 5] = 77
    holed = rain.drop_isel(time=[*range(23), 24 * 31 + 6, 24 * 50])
    with pytest.warns(climext.DataWarning, match=r"3 day.*77 on 2000-02-01.*max_missing"):
        assert climext.to_daily(holed, "max").count() == 197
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


def test_every_sixth_of_era5s_hours_draws_a_warning(rain, tmp_path):
    rain[::6].assign_attrs(GRIB_stepType="accum").to_netcdf(tmp_path / "tp.nc")
    with pytest.warns(climext.DataWarning, match="download every hour"):
        climext.to_daily(climext.open_dataarray(tmp_path / "tp.nc"), "sum")


def test_hours_from_1_to_24_make_one_day(tmp_path):
    rows = (f"2000,1,{day},{hour},{day}\n" for day in (1, 2, 3) for hour in range(1, 25))
    (tmp_path / "x.csv").write_text("year,month,day,hour,x\n" + "".join(rows))
    assert list(climext.to_daily(climext.open_dataarray(tmp_path / "x.csv"), "sum")) == [24, 48, 72]
