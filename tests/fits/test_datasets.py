"""A fit keeps its meaning when it is joined, masked or stripped, and is refused when it is cut."""

import numpy as np
import pytest
import xarray as xr

import climext
from tests.support.checks import assert_close, flagged, no_computing

pytestmark = pytest.mark.filterwarnings("ignore::climext.DataWarning")

LIMITS = ["return_level", "lower", "upper"]
LAZY = pytest.mark.parametrize("is_lazy", [False, True], ids=["in memory", "lazy"])


def assert_each_keeps_its_answer(fits, is_lazy, **climate):
    joined = xr.concat(fits, "fit", join="outer", data_vars="all", coords="minimal")
    with no_computing():
        found = (joined.chunk(fit=2) if is_lazy else joined).pot.return_level(
            100, seed=0, **climate
        )
    for position, fit in enumerate(fits):
        alone = fit.pot.return_level(100, seed=0, **(climate if "slope" in fit else {}))
        assert_close(found[LIMITS].isel(fit=position).to_array(), alone[LIMITS].to_array())


@LAZY
def test_joined_tails_keep_their_own_levels(heat, is_lazy):
    options = {"q": 0.98, "k": 3, "max_clusters": 250}
    fits = [heat.pot.fit(tail=tail, **options) for tail in ("upper", "lower")]
    assert_each_keeps_its_answer(fits, is_lazy)
    assert_each_keeps_its_answer([heat.gev.fit(), heat.gev.fit("lmoments", tail="lower")], is_lazy)


@LAZY
def test_joined_models_and_covariates_keep_their_own_levels(heat, warming, is_lazy):
    fits = [
        heat.gev.regress("year"),
        heat.gev.regress(warming, tail="lower"),
        heat.gev.regress(warming, model="scale"),
        heat[920:].gev.regress(warming[10:], model="shift_and_spread"),
        heat.pot.regress(warming, q=0.98, k=3),
        heat.gev.fit(),
    ]
    assert_each_keeps_its_answer(fits, is_lazy, year=2024)


def test_a_fit_needs_no_attributes(heat, warming):
    for fit, climate in [
        (heat.pot.fit(q=0.98, k=3, tail="lower"), {}),
        (heat.gev.regress(warming, model="scale"), {"year": 2000}),
    ]:
        for stripped in (fit.drop_attrs(), fit.drop_attrs().chunk()):
            found = stripped.pot.return_level(50, **climate)
            xr.testing.assert_equal(found.compute(), fit.pot.return_level(50, **climate))


def test_the_offset_of_a_covariate_changes_no_answer(heat, warming):
    """At a covariate of 0, the scale of the second fit underflows."""
    near, far = (heat.gev.regress(warming + shift, model="shift_and_spread") for shift in (0, 1e5))
    assert not 1e-300 < far.scale < 1e300
    levels = [fit.pot.return_level(50, year=1990)[LIMITS].to_array() for fit in (near, far)]
    np.testing.assert_allclose(*levels, rtol=1e-6)


@pytest.fixture(scope="module", params=["pot", "gev"])
def pooled(request, members, warming):
    terms = xr.Dataset({"warming": warming, "cycle": np.sin(warming.year)})
    return getattr(members, request.param).regress(terms, pool="member")


CUTS = [
    {"year": slice(50, None)},
    {"year": slice(None, -1)},
    {"term": 1},
    {"term": [0]},
    {"member": 0},
    {"member": [0, 1]},
]


@LAZY
@pytest.mark.parametrize("cut", CUTS, ids=str)
def test_a_cut_fit_is_refused(pooled, cut, is_lazy):
    part = (pooled.chunk() if is_lazy else pooled).isel(cut)
    with no_computing(), pytest.raises(climext.InputError, match="have been cut"):
        part.pot.return_level(100, year=2000)


@pytest.mark.parametrize("cut", CUTS, ids=str)
def test_without_attributes_the_likelihood_shows_the_cut(pooled, cut):
    part = pooled.isel(cut).drop_attrs()
    with pytest.raises(climext.InputError, match="have been cut"):
        part.pot.return_level(100, year=2000)
    lazy = part.chunk().pot.return_level(100, year=2000)
    assert flagged(lazy, "no_convergence")
    assert lazy[LIMITS].to_array().isnull().all()


@pytest.mark.parametrize("kind", ["fit", "regress"])
def test_masked_cells_give_nan(members, warming, kind):
    covariate, climate = ([warming], {"year": 2000}) if kind == "regress" else ([], {})
    fit = getattr(members.pot, kind)(*covariate, q=0.98, k=3)
    found, whole = (ds.pot.return_level(100, **climate) for ds in (fit.where(fit.member > 0), fit))
    xr.testing.assert_equal(found[LIMITS], whole[LIMITS].where(fit.member > 0))
    assert flagged(found, "no_data").values.tolist() == [True, False, False, False]


@pytest.mark.parametrize("name", ["period", "term", "scale", "form", "location", "climate_year"])
def test_a_dimension_with_a_name_of_the_result_is_refused(members, warming, name):
    with pytest.raises(climext.InputError, match="Rename it"):
        members.rename(member=name).gev.regress(warming).pot.return_level([10], year=[2000])


def test_fits_to_different_numbers_of_peaks_can_be_joined(heat):
    fits = [heat.pot.fit(q=0.98, k=3), heat.pot.fit(q=0.96, k=3, tail="lower")]
    second = xr.concat(fits, "fit", join="outer", coords="different", compat="equals").isel(fit=1)
    found, alone = (fit.pot.return_level(100) for fit in (second, fits[1]))
    xr.testing.assert_allclose(found, alone)
    assert found.attrs["tail"] == "lower"


def test_a_joined_fit_without_a_covariate_attributes_nothing(heat, warming):
    both = xr.concat(
        [heat.gev.regress(warming), heat.gev.fit()], "fit", data_vars="all", join="outer"
    )
    ratio = both.pot.attribution(heat.max(), covariate=1, reference_covariate=0).probability_ratio
    assert ratio.isnull().values.tolist() == [False, True]


def test_a_joined_fit_without_a_form_is_refused(heat):
    fit = heat.gev.fit()
    with pytest.raises(climext.InputError, match="earlier release"):
        xr.concat([fit, fit.drop_vars("form")], "fit").pot.return_level(100)
