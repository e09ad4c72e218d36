"""Fits with covariates as they are used: on grids, reopened, and with doubtful input."""

import numpy as np
import pytest
import xarray as xr

import climext
from tests.support.checks import assert_close, assert_same, flagged, no_computing

pytestmark = pytest.mark.filterwarnings("ignore:The K-gaps test rejects", "ignore:Consolidated")

CLIMATES = {"year": 2024, "reference_year": 1954}
KINDS = pytest.mark.parametrize("kind", ["pot", "gev"])


def regress(da, kind, *covariate, **options):
    return getattr(da, kind).regress(*covariate, **options)


@pytest.mark.parametrize("method", ["mle", "lmoments"])
@pytest.mark.filterwarnings("ignore:The extremes show a clear trend")
def test_maxima_without_a_covariate_are_fitted_lazily(members, method):
    with no_computing():
        lazy = members.chunk(member=3).gev.fit(method=method).gev.return_level(20, seed=0)
    assert_same(lazy.compute(), members.gev.fit(method=method).gev.return_level(20, seed=0))


@KINDS
def test_each_constant_cell_keeps_its_own_maxima(members, kind):
    flat = members[:3] * 0 + xr.DataArray([3, 7, 7], dims="member")
    flat[2, :1000] = np.nan
    with pytest.warns(climext.DataWarning, match="constant"):
        found = regress(flat, kind, "year")["maximum"]
    assert_close(found, flat.groupby("time.year").max())


@KINDS
def test_each_lazy_cell_gets_its_own_fit_and_answers(members, warming, kind):
    covariate = warming * (1 + members.member)
    with no_computing():
        fit = regress(members.chunk(member=3, time=5000), kind, covariate.chunk(member=2))
        change = fit.pot.attribution(
            37 + 0 * members.member, year=[2000, 2024], reference_year=1990
        )
    alone = regress(members[2], kind, covariate.sel(member=2, drop=True))
    assert_close(fit.slope[2], alone.slope)
    expected = alone.pot.attribution(37, year=[2000, 2024], reference_year=1990)
    assert_same(change.isel(member=2).compute(), expected)


@KINDS
@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_a_reopened_fit_gives_the_same(members, warming, kind, suffix, tmp_path):
    terms = xr.Dataset({"warming": warming, "cycle": np.sin(warming.year)})
    fit, path = (
        regress(members, kind, terms, pool="member", independent=True),
        tmp_path / f"fit{suffix}",
    )
    fit.to_zarr(path) if suffix == ".zarr" else fit.to_netcdf(path)
    asked = {"covariate": {"warming": 1.0, "cycle": 0}, "reference_year": 1980}
    with xr.open_dataset(path, engine="zarr" if suffix == ".zarr" else None) as saved:
        assert_same(saved.gev.attribution(37, **asked), fit.pot.attribution(37, **asked))
    assert all({"long_name", "units"} <= set(fit[name].attrs) for name in fit)


@KINDS
def test_copies_add_nothing_unless_they_are_called_independent(heat, warming, kind):
    once, copies = regress(heat, kind, warming), xr.concat([heat] * 4, "member")
    pooled, independent = (
        regress(copies, kind, warming, pool="member", independent=flag) for flag in (False, True)
    )
    assert float(pooled.slope) == pytest.approx(float(once.slope))
    assert independent.slope_se == pytest.approx(float(once.slope_se) / 2)
    assert 1.6 * independent.slope_se < pooled.slope_se <= 1.0001 * once.slope_se


@KINDS
def test_excluded_and_lacking_years_are_left_out(heat, warming, kind):
    expected = regress(heat.where(~heat.time.dt.year.isin([1901, 1902, 2003])), kind, warming)
    assert_close(regress(heat, kind, warming, exclude=[1901, 1902, 2003]).slope, expected.slope)
    with pytest.warns(climext.DataWarning, match="1901–1902, 2003"):
        lacking = regress(heat, kind, warming[2:].where(warming.year != 2003))
    assert_close(lacking.slope, expected.slope)


def test_a_dated_covariate_is_averaged_over_each_season(heat):
    months = xr.date_range("1900", "2024-12", freq="MS")
    monthly = xr.DataArray(np.random.default_rng(0).normal(size=len(months)), {"time": months})
    winters = heat.assign_coords(time=heat.indexes["time"].shift(183, "D")).sel(
        time=slice("1902-03", "2023-11")
    )
    fit = winters.gev.regress(monthly, season=[12, 1])
    assert_close(fit.covariate.sel(year=1950), monthly.sel(time=slice("1949-12", "1950-01")).mean())


def test_a_linear_trend_knows_every_year(heat):
    fit = heat.gev.regress("year")
    level = fit.gev.return_level(10, year=[2000, 2040]).return_level
    assert float(level.diff("climate_year")[0]) == pytest.approx(4 * float(fit.slope))
    with pytest.warns(climext.DataWarning, match="far outside"):
        assert flagged(fit.gev.return_level(10, year=2100), "far_covariate")


def test_an_infinite_ratio_has_a_finite_lower_limit(heat, warming):
    fit = heat.pot.regress(warming, q=0.95)
    endpoint = float(fit.location - fit.scale / fit["shape"])
    with pytest.warns(climext.DataWarning, match="endpoint"):
        change = fit.pot.attribution(endpoint + 0.1, year=2024, reference_year=1901)
    assert flagged(change, "infinite_ratio")
    assert 1 < change.probability_ratio_lower < change.probability_ratio == np.inf


def test_a_value_under_the_threshold_has_no_answer(heat, warming):
    with pytest.warns(climext.DataWarning, match="threshold"):
        change = heat.pot.regress(warming, q=0.98).pot.attribution([25, 37], **CLIMATES)
    assert flagged(change, "below_threshold").values.tolist() == [True, False]
    assert change.probability_ratio.isnull().values.tolist() == [True, False]


@KINDS
def test_each_failure_has_its_own_flag(members, warming, kind):
    cells = members.copy()
    cells[0] = np.nan
    cells[1, 92 * 9 :] = np.nan
    constant = warming.where(members.member != 2, 1.0)
    fit = regress(cells.chunk(), kind, constant).compute()
    assert fit.slope.isnull().values.tolist() == [True, True, True, False]
    assert flagged(fit, "no_data")[0]
    assert flagged(fit, "too_few_peaks" if kind == "gev" else "unusable_covariate")[1]
    assert flagged(fit, "unusable_covariate")[2]
    assert fit.pot.return_level(10, year=2000).return_level.count() == 1
    assert flagged(regress((cells - 30).chunk(), kind, warming, model="scale"), "negative_values")[
        3
    ]


def test_a_sharp_upper_end_is_a_boundary():
    maxima = xr.DataArray(-(np.random.default_rng(0).exponential(size=40) ** 2), dims="year")
    with pytest.warns(climext.DataWarning, match="edge"):
        assert flagged(maxima.gev.fit(), "boundary_estimate")


def test_stationary_fits_warn_of_a_trend_and_any_of_an_impossible_value(heat, warming):
    for fit in (lambda da: da.gev.fit(), lambda da: da.pot.fit(q=0.98, k=4)):
        with pytest.warns(climext.DataWarning, match="clear trend"):
            fit(heat)
        assert fit(heat - 2.5 * warming.sel(year=heat.time.dt.year)).trend_p_value > 0.01
    freak = heat.where(heat.time != np.datetime64("2003-08-08"), 60)
    with pytest.warns(climext.DataWarning, match="impossible"):
        freak.gev.regress(warming, exclude=2003)
    with pytest.warns(climext.DataWarning, match="impossible"):
        freak.pot.fit(q=0.95, k=3, window=41, years=1930)


def test_maxima_leave_out_mild_incomplete_seasons_and_yearly_input_stays(heat, warming):
    holed = heat.copy()
    holed[:3], holed[92:182] = np.nan, np.nan
    with pytest.warns(climext.DataWarning, match=r"left out: 1, in 1902"):
        maxima = holed.gev.maxima()
    assert_close(maxima.drop_sel(year=1902), holed.groupby("time.year").max().drop_sel(year=1902))
    fits = [
        da.gev.regress(warming) for da in (heat, heat.gev.maxima(), heat.resample(time="YS").max())
    ]
    assert_close([fit.slope for fit in fits], [float(fits[0].slope)] * 3)
    with pytest.raises(climext.InputError, match="tail='lower'"):
        heat.gev.maxima(tail="lower").gev.fit()


def test_l_moments_get_a_bootstrap(rain):
    by_moments, by_likelihood = (
        rain.gev.fit(how).gev.return_level(20, seed=0) for how in ("lmoments", "mle")
    )
    assert by_moments.attrs["interval"] == "bootstrap"
    xr.testing.assert_allclose(by_moments, by_likelihood, rtol=0.1)


def test_theta_can_follow_a_covariate_too(heat):
    decades = xr.DataArray(np.arange(124) / 10, {"year": np.arange(1901, 2025)})
    anomalies = heat.robust.anomalies()
    against = anomalies.kgaps.overall_trend(covariate=-2 * decades)
    assert -2 * against.slope == pytest.approx(
        float(anomalies.kgaps.overall_trend().slope), abs=1e-4
    )


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda da, g: da.pot.regress("gistemp"), "open_covariate"),
        (lambda da, g: da.pot.regress(0 * g + 1), "constant"),
        (lambda da, g: da.gev.regress(g[:5]), "covers 5"),
        (lambda da, g: da.gev.regress(g.drop_vars("year")), "'year'"),
        (lambda da, g: da.gev.regress(g, exclude=1850), "1901–2024"),
        (lambda da, g: da.pot.regress(g, model="scale", tail="lower"), "model='shift'"),
        (lambda da, g: (da - 25).pot.regress(g, model="scale"), "go down to"),
        (lambda da, g: da.gev.regress(g).gev.return_level(10), "year=2024"),
        (lambda da, g: da.gev.regress(g).gev.return_level(10, year=2050), "covariate="),
        (lambda da, g: da.gev.regress(g).gev.attribution(38, year=2024), "reference_year="),
        (lambda da, g: da.gev.regress(g).isel(year=slice(9)).gev.return_level(9, year=1901), "cut"),
        (lambda da, g: da.gev.fit("lmoments").gev.return_level(9, interval="delta"), "bootstrap"),
    ],
)
@pytest.mark.filterwarnings("ignore:The extremes show a clear trend")
def test_bad_input_names_its_remedy(heat, warming, call, said):
    with pytest.raises(climext.InputError, match=said):
        call(heat, warming)


@pytest.mark.filterwarnings("ignore::climext.DataWarning")
def test_swapping_the_climates_turns_the_ratio_and_its_limits_over(members, warming):
    fit = members.pot.regress(warming, season="JJA", q=0.985, k=2)
    value = fit.pot.return_level(3, year=2024).return_level.reset_coords(drop=True)
    one = fit.pot.attribution(value, year=2024, reference_year=1960)
    other = fit.pot.attribution(value, year=1960, reference_year=2024)
    assert other.probability_ratio_upper.notnull().all()
    np.testing.assert_allclose(other.probability_ratio_upper, 1 / one.probability_ratio_lower, 1e-3)


@pytest.mark.filterwarnings("ignore::climext.DataWarning")
def test_pooled_maxima_without_a_covariate_are_one_sample():
    maxima = xr.DataArray(np.random.default_rng(0).gumbel(size=(3, 40)), dims=("member", "year"))
    pooled = maxima.gev.fit(pool="member", independent=True)
    joined = xr.DataArray(maxima.values.ravel(), dims="year").gev.fit()
    for name in ("return_level", "lower", "upper"):
        found, expected = (fit.gev.return_level(50)[name] for fit in (pooled, joined))
        np.testing.assert_allclose(found, expected, rtol=1e-6)


@KINDS
def test_a_local_covariate_goes_with_a_shared_one(members, warming, kind):
    local, cycle = (warming ** (1 + members.member / 10)).T, np.sin(warming.year)
    fit = regress(members, kind, xr.Dataset({"local": local, "cycle": cycle}))
    alone = regress(members[{"member": 2}], kind, xr.Dataset({"local": local[2], "cycle": cycle}))
    np.testing.assert_allclose(fit.slope[{"member": 2}], alone.slope, 1e-6)


@KINDS
def test_without_a_level_only_the_slopes_tests_are_lacking(heat, warming, kind):
    quick, whole = (regress(heat, kind, warming, level=level) for level in (None, 0.95))
    tests = ["slope_lower", "slope_upper", "slope_p_value"]
    assert quick[tests].to_array().isnull().all()
    xr.testing.assert_equal(quick.drop_vars(tests), whole.drop_vars(tests))


def test_an_empty_covariate_is_refused(heat, warming):
    with pytest.raises(climext.InputError, match="is empty"):
        heat.gev.regress(warming[:0])
