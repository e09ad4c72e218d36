"""A warming level in place of a reference year, and a grid's answer for its whole region."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import climext
from climext import InputError

YEARS = np.arange(1900, 2021)
GMST = xr.DataArray((YEARS - 1900) / 100, {"year": YEARS}, name="gmst", attrs={"units": "K"})


@pytest.fixture(scope="module")
def maxima():
    noise = np.random.default_rng(0).gumbel(size=(len(YEARS), 2, 2))
    grid = xr.DataArray(noise, {"year": YEARS, "lat": [40.0, 60], "lon": [0.0, 5]}) + 2 * GMST
    return grid.rename("tmax").assign_attrs(units="degC")


@pytest.mark.usefixtures("no_images")
def test_a_warming_level_is_the_year_that_had_it():
    da, options = climext.simulate.station(years=50, seed=1), {"event": 1950, "season": "JJA"}
    by_year = climext.attribute(da, GMST, reference=1910, **options)
    result = climext.attribute(da, GMST, warming=0.4, **options)
    for name in ("probability_ratio_lower", "maxima_without_intensity_change", "return_level"):
        np.testing.assert_allclose(result[name], by_year[name], rtol=1e-4)
    assert "in the climate of 1950 as in a 0.4 °C cooler climate" in climext.report(result).html
    assert "100-year level in a 0.4 °C cooler climate" in climext.summary(result).index
    drawn = result.pot.plot.return_levels(ax=Figure().subplots())
    assert [line.get_label() for line in drawn[1:4:2]] == [
        "climate of 1950",
        "0.4 °C cooler climate",
    ]


def test_further_covariates_keep_their_present_values(maxima):
    both = xr.Dataset({"gmst": GMST, "nino": np.sin(GMST.year * 1.0)})
    result = climext.attribute(maxima[:, 0, 0], both, event=2020, warming=1.2)
    assert result["intensity_change"] == pytest.approx(1.2 * result["slope"][0].item())
    np.testing.assert_allclose(
        result["return_level"].diff("covariate_value"), result["intensity_change"]
    )


def test_the_plot_takes_the_covariates_value(maxima):
    fit = maxima[:, 0, 0].gev.regress(GMST)
    by_value = fit.pot.plot.return_levels(covariate=[0, 1], interval=None, ax=Figure().subplots())
    by_year = fit.pot.plot.return_levels(year=[1900, 2000], interval=None, ax=Figure().subplots())
    assert by_value[1].get_label() == "covariate at 1 K"
    for one, other in zip(by_value, by_year, strict=True):
        np.testing.assert_allclose(one.get_ydata(), other.get_ydata())


@pytest.mark.usefixtures("no_images")
def test_a_grid_opens_with_its_regions_answer(maxima):
    lazy = climext.attribute(maxima.chunk(lat=1), GMST, event=2020, warming=1.2)
    assert lazy["region_probability_ratio"].chunks is not None
    result = lazy.compute()
    alone = climext.attribute(climext.area_mean(maxima), GMST, event=2020, warming=1.2)
    for name in ("event_value", "probability_ratio", "intensity_change_lower"):
        assert result[f"region_{name}"] == pytest.approx(float(alone[name]))
    first, of_mean = (
        " ".join(str(climext.report(one)).split("\n\n")[1].split()) for one in (result, alone)
    )
    assert first == f"In the mean over the whole region, a{of_mean[1:]}"


@pytest.mark.parametrize(
    ("covariate", "options", "message"),
    [
        (GMST, {}, "reference=1950 or warming=1.3"),
        (GMST, {"warming": 1, "reference": 1950}, "either reference= or warming="),
        (GMST, {"warming": 0}, "positive number"),
        ("year", {"warming": 1}, "not the year"),
    ],
)
def test_bad_input(maxima, covariate, options, message):
    with pytest.raises(InputError, match=message):
        climext.attribute(maxima[:, 0, 0], covariate, event=2020, **options)


def test_a_pool_along_one_axis_of_a_grid_has_its_regions_answer(maxima):
    options = {"value": float(maxima.quantile(0.8)), "warming": 1.2}
    pooled = climext.attribute(maxima, GMST, pool="lon", **options)
    alone = climext.attribute(climext.area_mean(maxima), GMST, **options)
    assert pooled["region_intensity_change"] == pytest.approx(float(alone["intensity_change"]))
