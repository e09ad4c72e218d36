"""The fits with covariates: against R, against scipy, and under changes of units."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import climext
from climext._fits.datasets import FitDataset
from climext._kernels.sizes.quantities import LOG_RATIO
from tests.support import literal_process as literal
from tests.support.checks import ignore_data_warnings
from tests.support.reference import table

CLIMATES = {"year": 2024, "reference_year": 1954}


def regress(da, kind, covariate, **options):
    pair = {"q": 0.97, "k": 3} if kind == "pot" else {}
    return getattr(da, kind).regress(covariate, **pair, **options)


@pytest.fixture(scope="module")
def real_fits(real_file):
    real_file("GLB.Ts+dSST.csv")
    g = climext.open_covariate("gistemp")
    basel = climext.open_dataarray(real_file("ogd-nbcn_bas_d_historical.csv"), "ths200dx")
    basel, summer = basel.sel(time=slice("1901", "2024")), {"season": "JJA"}

    def rain():
        da = climext.open_dataarray(real_file("USW00094728.dly"), "PRCP")
        return da.sel(time=slice("1901", "2019"))

    return {
        ("basel", "gev"): lambda: basel.gev.fit(**summer),
        ("basel", "gev_lmoments"): lambda: basel.gev.fit("lmoments", **summer),
        ("basel", "gev_shift"): lambda: basel.gev.regress(g, **summer),
        ("basel", "peaks_shift"): lambda: basel.pot.regress(
            g, threshold=31.001 + 2.5 * g, k=5, **summer
        ),
        ("central_park", "gev"): lambda: rain().gev.fit(),
        ("central_park", "gev_lmoments"): lambda: rain().gev.fit("lmoments"),
    }


@ignore_data_warnings
@pytest.mark.parametrize(
    "row", list(table("covariate_fits").itertuples()), ids=lambda row: row.model
)
def test_against_r(real_fits, row):
    fit = real_fits[row.series, row.model]()
    for name in {"location", "slope", "scale", "shape"} & set(fit):
        assert float(fit[name]) == pytest.approx(getattr(row, name), abs=1e-4)
        if not np.isnan(plain := getattr(row, f"{name}_se")):  # ours may be the larger sandwich
            assert 0.99 * plain < fit[f"{name}_se"] < 1.15 * plain


@ignore_data_warnings
@pytest.mark.parametrize("shape", [-0.4, -0.2, 0.0, 0.25, 0.5])
@pytest.mark.parametrize("model", ["shift", "scale", "shift_and_spread"])
def test_no_search_of_scipys_does_better(warming, shape, model):
    truth = [50, 5, shape + 1e-6, 0.1 if model == "scale" else 3, *[0.2] * ("spread" in model)]
    mu, sigma = literal.location_and_scale(truth, model, warming.values)
    seed = round(100 + 100 * shape)
    maxima = warming.copy(data=stats.genextreme.rvs(-shape, mu, sigma, random_state=seed))
    days = xr.date_range("1901", "2024-12-31")
    days = days[days.month == 7]
    # Each day's law is such that the month's maximum has that of `maxima`.
    events = np.random.default_rng(seed).exponential(31, (len(mu), 31))
    values = mu[:, None] + sigma[:, None] * (events ** -truth[2] - 1) / truth[2]
    daily = xr.DataArray(values.ravel().clip(0), {"time": days})
    for fit in (
        maxima.gev.regress(warming, model=model),
        daily.pot.regress(warming, model=model, q=0.95, k=0),
    ):
        nll = literal.negative_log_likelihood(fit)
        assert nll(literal.parameters(fit)) <= literal.careful_minimum(nll, truth) + 1e-8


@ignore_data_warnings
@pytest.mark.parametrize("kind", ["pot", "gev"])
@pytest.mark.parametrize(
    ("weather", "model", "step"),
    [
        ("heat", "shift", None),
        ("rain", "scale", None),
        ("heat", "shift_and_spread", None),
        ("heat", "shift", 1),
    ],
)
def test_profile_limits_are_scipys(request, warming, kind, weather, model, step):
    da = request.getfixturevalue(weather)
    fit = regress(da.round() if step else da, kind, warming, model=model, rounding=step)
    now, then = warming.sel(year=[2024, 1954]).values
    z = float(fit.pot.return_level(8, year=2024, interval=None).return_level)

    def chance(theta, g):
        rate = literal.rate(theta, model, z, g)
        return -np.expm1(-rate) if kind == "gev" else rate

    def level(theta, rate, g):
        mu, sigma = literal.location_and_scale(theta, model, g)
        return mu + sigma * (rate ** -theta[2] - 1) / theta[2]

    change, fifty = fit.pot.attribution(z, **CLIMATES), fit.pot.return_level(50, year=2024)
    found = change.assign(fit[["slope", "slope_lower", "slope_upper"]]).assign(
        level=fifty.return_level, level_lower=fifty.lower, level_upper=fifty.upper
    )
    for end in ("", "_lower", "_upper"):
        found[f"log_ratio{end}"] = np.log(found[f"probability_ratio{end}"])
    quantities = {
        "slope": lambda theta: theta[3],
        "level": lambda theta: level(theta, -np.log(0.98) if kind == "gev" else 0.02, now),
        "intensity_change": lambda theta: (
            z - level(theta, literal.rate(theta, model, z, now), then)
        ),
        "return_period": lambda theta: 1 / chance(theta, now),
        "log_ratio": lambda theta: np.log(chance(theta, now) / chance(theta, then)),
    }
    for name, quantity in quantities.items():
        ours = [float(found[name + end]) for end in ("", "_lower", "_upper")]
        theirs = [quantity(literal.parameters(fit)), *literal.profile_limits(fit, quantity)]
        if (kind, name) == ("gev", "log_ratio"):  # these also hold the limits of a censored fit
            theirs[1:] = min(theirs[1], ours[1]), max(theirs[2], ours[2])
        assert ours == pytest.approx(theirs, rel=1e-3), name


@ignore_data_warnings
@pytest.mark.parametrize("kind", ["pot", "gev"])
@pytest.mark.parametrize(
    ("weather", "model", "factor", "origin"),
    [
        ("heat", "shift", 1.8, 32),
        ("heat", "shift", -1, 273),
        ("heat", "shift_and_spread", 1e160, 0),
        ("rain", "scale", 1 / 86400, 0),
    ],
)
def test_answers_follow_units_and_origins(request, warming, kind, weather, model, factor, origin):
    da, tail = request.getfixturevalue(weather), "upper" if factor > 0 else "lower"
    plain = regress(da, kind, warming, model=model)
    other = regress(factor * da + origin, kind, 288 - 7 * warming, model=model, tail=tail)
    levels, moved = (fit.pot.return_level(30, year=1990).to_array()[:3] for fit in (plain, other))
    np.testing.assert_allclose(np.sort((moved - origin) / factor), np.sort(levels), rtol=1e-6)
    first, second = (
        fit.pot.attribution(float(z[0]), **CLIMATES) for fit, z in ((plain, levels), (other, moved))
    )
    assert second.intensity_change / factor == pytest.approx(float(first.intensity_change))
    same = [name for name in first if "change" not in name]
    np.testing.assert_allclose(second[same].to_array(), first[same].to_array(), rtol=1e-4)
    assert other.slope_p_value == pytest.approx(float(plain.slope_p_value), rel=1e-4)


def test_answers_pass_smoothly_through_a_shape_of_zero(heat, warming):
    fit = FitDataset.of(heat.gev.regress(warming)).only_fit()
    asked = fit.ask(LOG_RATIO, 3.0, np.ones(1), -np.ones(1))
    ratios = [
        replace(fit, theta=fit.theta * [1, 1, 0, 1] + [0, 0, shape, 0]).value(asked).item()
        for shape in (-1e-4, -1e-9, 0.0, 1e-9, 1e-4)
    ]
    assert ratios[1:4] == pytest.approx([ratios[2]] * 3, rel=1e-7)
    assert (ratios[0] + ratios[4]) / 2 == pytest.approx(ratios[2], rel=1e-6)
