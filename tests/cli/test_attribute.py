"""`climext attribute`, and `climext pot` with a covariate."""

import numpy as np
import pytest
import xarray as xr

import climext
from climext._analyses.rarity.estimates import ratio_text
from tests.support.checks import assert_close, ignore_data_warnings, no_computing
from tests.support.prose import assert_says

pytestmark = ignore_data_warnings

SUMMER = {"season": "JJA"}


@pytest.fixture(scope="module")
def record():
    return climext.simulate.station(years=60, seed=1).drop_vars("true_theta")


@pytest.fixture
def command(run, tmp_path, no_images):
    (tmp_path / "g.csv").write_text("".join(f"{1890 + n},{(n / 70) ** 2}\n" for n in range(80)))

    def command(name, da, *arguments):
        da.to_netcdf(tmp_path / "in.nc")
        options = ("--season", "JJA", "--covariate", tmp_path / "g.csv", *arguments)
        done = run(name, tmp_path / "in.nc", *options, "-o", tmp_path / "out")
        if done.code == 0:
            done.path = tmp_path / "out" / "results.nc"
            done.result = xr.load_dataset(done.path)
            done.page = done.path.with_name("report.html").read_text(encoding="utf-8")
        return done

    return command


def test_a_station_answers_first_and_saves_a_fit(command, record, cf_problems, tmp_path):
    year = int(record.idxmax().dt.year)
    done = command("attribute", record, "--event", year, "--reference", 1901)
    saved, g = done.result, climext.open_covariate(tmp_path / "g.csv")
    asked = {"value": float(record.max()), "year": year, "reference_year": 1901}
    pair = {"q": saved.attrs["q"], "k": saved.attrs["k"]}
    fits = {
        "": record.pot.regress(g, **SUMMER),
        "without_": record.pot.regress(g, exclude=year, **pair, **SUMMER),
        "maxima_": record.gev.regress(g, **SUMMER),
    }
    for prefix, fit in fits.items():
        assert_close(
            saved[f"{prefix}intensity_change_lower"],
            fit.pot.attribution(**asked).intensity_change_lower,
        )
    assert_close(
        saved.pot.attribution(**asked).probability_ratio_lower, saved.probability_ratio_lower
    )
    assert_close(saved.pairs_intensity_change.sel(pair), saved.intensity_change)
    assert_says(
        done.out,
        f"{float(record.max()):.1f} °C",
        year,
        1901,
        ratio_text(float(saved.probability_ratio_lower)),
    )
    assert_says(done.out, "equally rare", f"{abs(saved.intensity_change):.2g} °C", year, 1901)
    assert_says(done.page, "Yearly maxima, without", year)
    assert_says(done.page, "association")
    assert cf_problems(done.path) == []


def test_rain_scales_and_is_summed_over_the_days(record):
    rain = record.copy(data=np.random.default_rng(0).gamma(0.3, 9, record.size)).assign_attrs(
        units="mm"
    )
    result = climext.attribute(rain, "year", event="1950-07-02", days=3, reference=1901)
    assert result.attrs["model"] == "scale"
    sums = rain.rolling(time=3).sum().sel(time=slice("1950-07-02", "1950-07-04"))
    assert float(result.event_value) == pytest.approx(float(sums.max()))


def test_a_mild_event_is_answered_from_the_maxima(command, record):
    done = command("attribute", record, "--value", 26, "--reference", 1901)
    assert done.result.peaks_probability_ratio.isnull()
    assert done.result.probability_ratio == done.result.maxima_probability_ratio
    assert_says(done.out, "26.0 °C", ratio_text(float(done.result.maxima_probability_ratio)), 1960)
    assert_says(done.page, "not reach", "yearly maxima")


def test_levels_in_two_climates(command, record):
    done = command(
        "pot", -record, "--tail", "lower", "--period", 20, "--value", -29, "--year", 1965
    )
    levels = done.result.return_level.sel(period=20)
    assert list(levels.climate_year) == [1901, 1965]
    for level in levels:
        assert_says(done.out, "The 20-year level", int(level.climate_year), f"−{-level:.1f} °C")


def test_a_grid(command, cf_problems, tmp_path):
    grid = climext.simulate.grid(shape=(2, 3), years=40, start=1921, seed=0).drop_vars("true_theta")
    grid[:, 0, 0] = np.nan
    done = command("attribute", grid, "--event", 1958, "--reference", 1921, "--quantile", 0.95)
    g, asked = (
        climext.open_covariate(tmp_path / "g.csv"),
        {"event": 1958, "reference": 1921, "q": 0.95, **SUMMER},
    )
    with no_computing():
        lazy = climext.attribute(grid.chunk(lat=1), g, **asked)
    alone = climext.attribute(grid[:, 1, 2], g, **asked)
    for name in ("slope_lower", "event_value", "maxima_intensity_change"):
        assert_close(done.result[name], lazy[name])
        assert_close(done.result[name][1, 2], alone[name])
    assert done.result.pot.return_level(20, year=1950).upper.count() == 5
    assert_says(done.out, "5 cells", "fitted")
    assert cf_problems(done.path) == []
    assert command("pot", grid, "--value", 30).code == 0


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--reference", 1901], "--event 2003 or --value 38.6"),
        (["--event", 1950], "--reference"),
        (["--event", 1999, "--reference", 1901], "1901–1960"),
        (["--event", "1950-01-05", "--reference", 1901], "in the season"),
        (["--event", 1950, "--reference", 1850], "1890–1969"),
        (["--event", 1950, "--reference", 1950], "another --reference"),
        (["--event", 1950, "--reference", 1901, "--model", "scale"], "--model shift"),
    ],
)
def test_bad_input_gets_one_line(command, record, arguments, said):
    done = command("attribute", record, *arguments)
    assert said in done.err
    assert done.err.count("\n") == 1


def test_an_event_from_a_season_with_a_hole_draws_a_caution(command, record):
    holed = record.where((record.time < np.datetime64("1950-07-01")) | (record.time.dt.year > 1950))
    done = command("attribute", holed, "--event", 1950, "--reference", 1905)
    assert done.result.event_incomplete
    assert_says(done.page, "The season of 1950 lacks over a tenth")
    with pytest.warns(climext.DataWarning, match="true extreme may have been missed"):
        climext.attribute(holed, "year", event=1950, reference=1905, **SUMMER)
    assert not climext.attribute(
        holed, "year", event=1949, reference=1905, **SUMMER
    ).event_incomplete


def test_few_peaks_give_way_to_the_maxima_and_a_low_threshold_is_named(command, record):
    event = ("--event", 1950, "--reference", 1905)
    done = command("attribute", record, *event, "--quantile", 0.995)
    assert_says(done.page, "so the answer is from yearly maxima")
    assert_says(done.page, "GEV", "fitted to the yearly maxima")
    change = done.result.pot.attribution(done.result.event_value, year=1950, reference_year=1905)
    assert change.probability_ratio == done.result.probability_ratio
    assert_says(done.out, f"is {ratio_text(float(change.probability_ratio))} times as likely")
    done = command("attribute", record, *event, "--quantile", 0.95)
    assert_says(done.page, "covers far less than 95 %")


@pytest.mark.parametrize(
    ("units", "model", "how"),
    [
        ("mm/day", "scale", "sum"),
        ("millimeters", "scale", "sum"),
        ("kg m-2 s-1", "scale", "mean"),
        ("m s-1", "shift", "mean"),
    ],
)
def test_rain_is_known_by_its_units(record, units, model, how):
    da = (record + 50).assign_attrs(units=units)
    result = climext.attribute(da, "year", event=1950, reference=1905, days=3, **SUMMER)
    assert result.attrs["model"] == model
    assert (result.event_value > 200) == (how == "sum")
