"""The distributions of yearly values, their AIC, and the floor under amounts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import climext
from tests.support.checks import ignore_data_warnings
from tests.support.reference import table
from validation.attribution import temperature

pytestmark = ignore_data_warnings

LAWS = {"gumbel": stats.gumbel_r, "normal": stats.norm, "lognormal": stats.lognorm}


def yearly(values, **attrs):
    return xr.DataArray(values, {"year": 2025 - len(values) + np.arange(len(values))}, attrs=attrs)


@pytest.fixture(scope="module")
def values():
    return np.random.default_rng(0).gamma(9, 10, 45)


@pytest.mark.parametrize("row", list(table("yearly_fits").itertuples()), ids=lambda row: row.Index)
def test_attributions_match_r(real_file, row):
    files = {"spei": "cx_spei6_ms.csv", "pr": "cx_pr6_ms.csv", "era5": "tx14x_era5.dat"}
    series = climext.open_covariate(real_file(files[row.series]))
    names = {
        "gmst": "gmst.txt" if row.series == "era5" else "gmst.dat",
        "nino": "nino_6monthly.csv",
    }
    terms = {
        name: climext.open_covariate(real_file(names[name])) for name in row.covariates.split()
    }
    options = {"distribution": row.distribution, "model": row.model, "tail": row.tail}
    fit = series.gev.regress(xr.Dataset(terms), **options)
    now = {name: float(term.sel(year=series.year[-1])) for name, term in terms.items()}
    then = now | {"gmst": now["gmst"] - 1.2}
    found = fit.gev.attribution(float(series[-1]), covariate=now, reference_covariate=then)
    ours = [
        float(found.return_period),
        float(found.probability_ratio),
        float(found.intensity_change),
    ]
    assert ours == pytest.approx(
        [row.return_period, row.probability_ratio, row.intensity_change], rel=1e-4
    )
    assert pd.isna(row.aic) or float(fit.aic) == pytest.approx(row.aic, rel=1e-6)


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("distribution", LAWS)
def test_fits_levels_and_profile_limits_are_scipys(values, distribution, tail):
    family = stats.gumbel_l if (distribution, tail) == ("gumbel", "lower") else LAWS[distribution]
    law = family(*family.fit(values, **({"floc": 0} if distribution == "lognormal" else {})))
    fit = yearly(values).gev.fit(distribution=distribution, tail=tail)
    assert fit.log_likelihood == pytest.approx(law.logpdf(values).sum())
    assert fit.aic == pytest.approx(4 - 2 * law.logpdf(values).sum())
    found, share = fit.gev.return_level(50), 0.98 if tail == "upper" else 0.02
    assert found.return_level == pytest.approx(law.ppf(share), rel=1e-6)
    assert fit.gev.return_period(law.ppf(share)).return_period == pytest.approx(50, rel=1e-5)

    scaled, family = (np.log, stats.norm) if distribution == "lognormal" else (np.asarray, family)
    assert [fit.location, fit.scale] == pytest.approx(family.fit(scaled(values)), rel=1e-6)

    def cost(scale, level):
        return family.nnlf((scaled(level) - scale * family.ppf(share), scale), scaled(values))

    least, bounds = cost(float(fit.scale), law.ppf(share)), float(fit.scale) * np.array([0.5, 2])
    ends = [
        optimize.minimize_scalar(cost, bounds=bounds, args=(float(found[end]),)).fun
        for end in ("lower", "upper")
    ]
    assert ends[0] == pytest.approx(ends[1], abs=1e-3)
    assert 1.919 < ends[0] - least < 3  # the sandwich may raise the cut-off


def test_the_normal_predictive_level_is_students(values):
    fit, n = yearly(values).gev.fit(distribution="normal"), len(values)
    spread = values.std(ddof=1) * np.sqrt(1 + 1 / n)
    found = fit.gev.return_level(100, interval="posterior").predictive_return_level
    assert (found - values.mean()) / spread == pytest.approx(stats.t.isf(0.01, n - 1), rel=0.003)


def test_paretos_likelihood_is_that_of_the_excesses(rain):
    fit = rain.pot.fit(q=0.98, k=2)
    height = stats.genpareto.logpdf(
        fit.peak, float(fit.shape), float(fit.origin), float(fit.scale)
    ).sum()
    assert (fit.log_likelihood, fit.aic) == pytest.approx((height, 4 - 2 * height))


@pytest.mark.parametrize("options", [{"method": "lmoments"}, {}, {"distribution": "normal"}])
@pytest.mark.parametrize("attrs", [{"units": "m3/s"}, {}])
def test_a_river_that_dries_up_has_levels_of_zero(options, attrs):
    flow = yearly(np.random.default_rng(0).normal(0.5, 0.8, 60).clip(0), **attrs)
    fit = flow.gev.fit(tail="lower", **options)
    levels = fit.gev.return_level([10, 100])
    np.testing.assert_array_equal(levels[["return_level", "lower"]].to_array(), 0)
    periods = fit.gev.return_period([0, -0.1], interval=None).return_period
    assert periods[0] <= 1 / np.mean(flow == 0) + 1e-9
    assert periods[1] == np.inf


def test_only_amounts_have_a_floor(values):
    low = values - values.min() + 1
    for units, shift, is_negative in (("mm", 0, False), ("degC", 0, True), ("mm", -20, True)):
        fit = yearly(low + shift, units=units).gev.fit(distribution="normal", tail="lower")
        assert (fit.gev.return_level(1000).return_level < 0) == is_negative


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda da: (da - 100).gev.fit(distribution="lognormal"), "needs positive values"),
        (lambda da: da.gev.regress("year", distribution="lognormal", model="scale"), "already"),
        (lambda da: da.gev.fit("lmoments", distribution="normal"), "GEV alone"),
        (lambda da: da.gev.fit(distribution="gumble"), "Did you mean distribution='gumbel'"),
        (lambda da: da.gev.fit(days=3), "needs daily values"),
        (lambda da: da[::2].gev.fit(), "2 years apart"),
    ],
)
def test_what_has_no_meaning_is_refused(values, call, message):
    with pytest.raises(climext.InputError, match=message):
        call(yearly(values))


def test_the_lower_limit_of_a_ratio_from_maxima_is_seldom_too_high(warming):
    random = np.random.default_rng(0)
    maxima = temperature(random, 150_000 + 124 * 250, year_effect=0.3).max(axis=1)
    long, shift = maxima[:150_000], 2 * warming
    value = np.quantile(long, 0.98) + float(shift[-1])
    truth = 0.02 / np.mean(long + float(shift[-71]) > value)
    records = xr.DataArray(maxima[150_000:].reshape(250, 124), dims=("cell", "year")) + shift
    found = records.gev.regress(warming).gev.attribution(value, year=2024, reference_year=1954)
    assert (found.probability_ratio_lower > truth).mean() <= 0.07


@pytest.mark.parametrize("distribution", LAWS)
def test_without_a_shape_no_value_is_impossible(values, distribution):
    fit = yearly(values).gev.regress("year", distribution=distribution)
    found = fit.gev.attribution(1.3 * values.max(), year=2024, reference_year=1980)
    assert np.isfinite(found.to_array()).all()
    assert found.probability_ratio_lower > 0
    assert found.status == 0
