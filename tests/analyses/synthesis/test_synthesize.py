import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import climext
from climext import InputError
from climext._fits import synthesis
from climext._fits.datasets import FitDataset

YEARS = np.arange(1900, 2081)
GMST = xr.DataArray(1.3 * ((YEARS - 1900) / 125) ** 2, {"year": YEARS}, name="gmst")
CHANGE = ["intensity_change", "intensity_change_lower", "intensity_change_upper"]
EVENT = {"event": 2025, "warming": 1.3}


def series(seed, slope=1.5, scale=1.5):
    noise = stats.genextreme(0.15, 0, scale).rvs(len(YEARS), np.random.default_rng(seed))
    return (25 + slope * GMST + noise).rename("tmax").assign_attrs(units="degC")


ERA5 = series(0).sel(year=slice(1950, 2025))
ERA5.loc[2025] = 31.5
OBSERVED = {"ERA5": ERA5, "station": series(1).sel(year=slice(None, 2020))}
RUNS = {name: (series(seed), GMST) for seed, name in enumerate("abcd", 2)}


def study(observed=OBSERVED, runs=RUNS, covariate=GMST, **options):
    return climext.synthesize(observed, covariate, runs, **EVENT | options)


def each(change, **attrs):
    observed = {name: change(da).assign_attrs(attrs) for name, da in OBSERVED.items()}
    return observed, {name: (change(da).assign_attrs(attrs), g) for name, (da, g) in RUNS.items()}


def row(result, source, names=CHANGE):
    return result[names].sel(source=source).to_array().values


@pytest.fixture(scope="module")
def plain():
    return study(future=1.0)


@pytest.fixture(scope="module")
def mixed():
    return study(
        runs=RUNS
        | {
            "wide": (series(6, scale=4), GMST),
            "late": (series(7).sel(year=slice(2005, None)), GMST),
            "far": (series(8, slope=8), GMST),
            "constant": (series(9) * 0 + 20, GMST),
            "empty": (series(9) * np.nan, GMST),
            "fahrenheit": ((series(9) * 1.8 + 32).drop_attrs(), GMST),
            "ended": (series(9), GMST.sel(year=slice(None, 2014))),
            "wild": (series(9).where(GMST.year != 1990, 999.9), GMST),
        }
    )


def test_each_row_is_that_records_own_attribution(plain):
    now, period = float(GMST.sel(year=2025)), plain.attrs["period"]
    assert period == pytest.approx(float(plain["return_period"].sel(source="ERA5")))
    for name, da in {**OBSERVED, "b": RUNS["b"][0]}.items():
        fit = da.sel(year=slice(None, 2025)).gev.regress(GMST)
        value = 31.5 if name == "ERA5" else fit.gev.return_level(period, year=2025).return_level
        alone = fit.gev.attribution(float(value), year=2025, reference_covariate=now - 1.3)
        names = [*CHANGE, "probability_ratio", "probability_ratio_lower"]
        np.testing.assert_allclose(row(plain, name, names), alone[names].to_array(), rtol=1e-3)
    later = RUNS["b"][0].sel(year=slice(None, 2070)).gev.regress(GMST)
    slope = later[["slope", "slope_lower", "slope_upper"]].to_array()
    np.testing.assert_allclose(row(plain, "b", [f"future_{x}" for x in CHANGE]), slope, rtol=1e-3)
    earlier = ERA5[:-1].gev.regress(GMST)
    assert plain["without_intensity_change"][0] == pytest.approx(
        1.3 * earlier["slope"].item(), rel=1e-4
    )


def test_models_are_left_out_with_their_reasons(mixed, plain):
    reasons = mixed["reason"].to_series()
    said = {"wide": "poor in its scale", "late": "has 21 of", "far": "standard deviations"}
    said |= {
        "constant": "cannot be fitted",
        "empty": "in 0 seasons",
        "ended": "lacks 2025",
        "wild": "999.9",
    }
    said["fahrenheit"] = "in the same units"
    assert all(text in reasons[name] for name, text in said.items())
    assert set(mixed["source"].values[~mixed["included"].values]) == set(said)
    np.testing.assert_allclose(row(mixed, "synthesis"), row(plain, "synthesis"))
    assert mixed["all_intensity_change_upper"][-2] > 2 * mixed["intensity_change_upper"][-2]


def test_the_users_list_overrides_the_grades():
    result = study(runs=RUNS | {"wide": (series(6, scale=4), GMST)}, include=["wide"])
    np.testing.assert_allclose(row(result, "models"), row(result, "wide"))
    assert result["evaluation"].sel(source="wide") == "poor"


def test_the_lower_tail_mirrors_the_upper(plain):
    mirrored = study(*each(np.negative), tail="lower", future=1.0)
    for prefix in ("", "future_"):
        np.testing.assert_allclose(
            mirrored[f"{prefix}intensity_change_lower"],
            -plain[f"{prefix}intensity_change_upper"],
            rtol=1e-4,
        )
        np.testing.assert_allclose(
            mirrored[f"{prefix}probability_ratio"], plain[f"{prefix}probability_ratio"], rtol=1e-3
        )


def test_a_lognormal_study_is_the_normal_one_of_the_logarithms():
    logs = study(*each(lambda da: da / 10), distribution="normal", future=1.0)
    scaled = study(
        *each(lambda da: np.exp(da / 10), units="mm"), distribution="lognormal", future=1.0
    )
    assert scaled["intensity_change"].units == "percent"
    for name in (*CHANGE, "future_intensity_change_upper"):
        np.testing.assert_allclose(scaled[name], 100 * np.expm1(logs[name]), rtol=1e-4)
    for name in ("probability_ratio", "future_probability_ratio", "protocol_probability_ratio"):
        np.testing.assert_allclose(scaled[name], logs[name], rtol=1e-3)
    assert scaled["protocol_probability_ratio"][-1] > 1


def test_rain_scales_and_a_models_bias_does_not_count():
    observed, runs = each(lambda da: da, units="mm")
    biased = {name: ((2 * da).assign_attrs(units="mm"), g) for name, (da, g) in runs.items()}
    result = study(observed, biased)
    fit = observed["ERA5"].gev.regress(GMST, model="scale")
    assert result["intensity_change"][0] == pytest.approx(100 * np.expm1(1.3 * fit["slope"]))
    assert result["graded_scale"][0] == pytest.approx(fit["scale"] / fit["location"])
    assert result["included"].all()


@pytest.mark.parametrize("is_future", [False, True])
def test_the_derived_ratio_is_that_of_a_known_distribution(is_future):
    """A long record leaves only the change uncertain."""
    years = np.arange(1, 9001)
    g = xr.DataArray(np.linspace(0, 1, len(years)), {"year": years})
    values = g + stats.norm.ppf(np.random.default_rng(0).permutation(years - 0.5) / len(years))
    fit = values.gev.regress(g, distribution="normal")
    change, z = np.array([0.5, 0.3, 0.9]), 2.5
    found = synthesis.ratio(FitDataset.of(fit).only_fit(), z, np.array([0.5]), change, is_future)
    chance = stats.norm(0.5).sf
    expected = chance(z - change) / chance(z) if is_future else chance(z) / chance(z + change)
    np.testing.assert_allclose(found, [*expected, 0], rtol=0.03)


def test_daily_records_of_other_calendars_and_ensembles():
    def daily(seed, calendar, last):
        time = xr.date_range("1985", f"{last}-12-30", calendar=calendar)
        noise = np.random.default_rng(seed).normal(size=len(time))
        return xr.DataArray(noise + (time.year - 1985) / 40, {"time": time}, attrs={"units": "K"})

    options = {"season": "DJF", "days": 3}
    seen, run = daily(0, "standard", 2025), daily(1, "360_day", 2040)
    members = xr.concat([series(2), series(3)], "member").assign_attrs(units="K")
    result = study(
        {"seen": seen},
        {"run": (run.chunk(), GMST), "two": (members, GMST)},
        **options,
        include=["run", "two"],
    )
    fits = {
        "run": run.sel(time=slice(None, "2025-11")).gev.regress(GMST, **options),
        "two": members.sel(year=slice(None, 2025)).gev.regress(GMST, pool="member"),
    }
    for name, fit in fits.items():
        assert row(result, name)[0] == pytest.approx(1.3 * fit["slope"].item(), rel=1e-3)


def test_further_covariates_keep_their_present_values():
    both = xr.Dataset({"gmst": GMST, "nino": np.sin(GMST.year * 1.0)})
    swapped = {name: (da, both[["nino", "gmst"]]) for name, (da, _) in RUNS.items()}
    result, fit = study(runs=swapped, covariate=both), ERA5.gev.regress(both)
    slope = RUNS["b"][0].sel(year=slice(None, 2025)).gev.regress(both)["slope"][0].item()
    assert row(result, "b")[0] == pytest.approx(1.3 * slope, rel=1e-4)
    assert result["intensity_change"][0] == pytest.approx(1.3 * fit["slope"][0].item(), rel=1e-4)


def test_units_are_converted_on_request(plain):
    runs = RUNS | {"a": ((RUNS["a"][0] * 1.8 + 32).assign_attrs(units="degF"), GMST)}
    with pytest.raises(InputError, match=r"ERA5 is in degC, but a is in degF.*convert_units=True"):
        study(runs=runs)
    np.testing.assert_allclose(
        row(study(runs=runs, convert_units=True), "a"), row(plain, "a"), rtol=1e-4
    )


@pytest.mark.usefixtures("no_images")
@pytest.mark.parametrize("kind", ["netcdf", "zarr"])
@pytest.mark.filterwarnings("ignore:.*Zarr V3")
def test_results_reopen_and_report(mixed, kind, tmp_path):
    getattr(mixed, f"to_{kind}")(path := tmp_path / f"results.{kind}")
    assert climext.summary(path).equals(climext.summary(mixed))
    page = climext.report(path).html
    assert "wide is left out because it is poor in its scale." in page
    assert "With the models that were left out" in page
    assert "Without the observations of 2025" in page
    assert all({"long_name", "units"} <= set(array.attrs) for array in mixed.values())


def test_the_forest_plot_draws_the_table(plain):
    ax = Figure().subplots()
    lines = plain.pot.plot.forest(ax=ax)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == ["ERA5", "station", "Observations", *"abcd", "Models", "Synthesis"]
    np.testing.assert_allclose(lines[-1].get_xdata(), row(plain, "synthesis")[[1, 0, 2]])
    for changed in (plain.isel(source=[0, -1]), plain.sortby("intensity_change")):
        with pytest.raises(InputError, match="selection"):
            climext.report(changed)


@pytest.mark.usefixtures("no_images")
def test_a_flux_that_shifts_is_shown_in_millimetres_and_disagreement_comes_first():
    observed, _ = each(lambda da: da / 86400, units="kg m-2 s-1")
    falling = {"a": ((series(2, slope=-3) / 86400).assign_attrs(units="kg m-2 s-1"), GMST)}
    result = study(observed, falling, model="shift", include=["a"])
    first = " ".join(str(climext.report(result)).split("\n\n")[1].split())
    assert first.startswith("Observations and climate models disagree")
    assert f"{-86400 * row(result, 'a')[0]:.1f} mm/day lower" in first


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": {"a": series(2)}}, "The model a has no covariate"),
        ({"runs": {"a": (series(2), None)}}, "The model a has no covariate"),
        ({"runs": {}}, "simulations must be a dict"),
        ({"runs": {"ERA5": RUNS["a"]}}, "'ERA5' is taken"),
        ({"runs": {"a": (series(2).expand_dims(lat=2), GMST)}}, "a: .*area_mean"),
        ({"runs": {"wide": (series(6, scale=4), GMST)}}, "No model is left. wide: it is poor"),
        ({"runs": {"none": (series(6) * np.nan, GMST)}}, "No model is left. none: it cannot be"),
        ({"event": 2030}, "event=2030 is outside the record.*1900–2025"),
        ({"event": 1903}, "station cannot be fitted"),
        ({"warming": -1.3}, "must be a positive number"),
        ({"period": 1}, "above 1"),
        ({"include": ["aa"]}, "No model is named 'aa'"),
        ({"event": "2025-07-12"}, "must be the year"),
        (
            {
                "observed": {
                    "a1": ERA5.assign_attrs(of_season="sum"),
                    "a2": ERA5.assign_attrs(of_season="mean"),
                }
            },
            "sum in a1, mean in a2.*to_yearly",
        ),
        ({"covariate": "year"}, "not the year"),
        ({"observed": {"C": ERA5, "K": (ERA5 + 273).drop_attrs()}}, "in the same units"),
        ({"observed": {"a1": ERA5.assign_attrs(days=3), "a2": ERA5.assign_attrs(days=5)}}, "days="),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        study(**options)
