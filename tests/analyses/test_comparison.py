import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import climext
from validation import comparison


def normal(theta, se, **attrs):
    margin = norm.isf(0.025) * se
    return xr.Dataset(
        {"theta": theta, "lower": theta - margin, "upper": theta + margin}, attrs=attrs
    )


def test_symmetric_intervals_give_the_z_test():
    found = climext.compare(normal(0.5, 0.03), normal(0.4, 0.04))
    np.testing.assert_allclose([found.lower, found.upper], norm(-0.1, 0.05).interval(0.95))
    np.testing.assert_allclose(found.p_value, 2 * norm.sf(2))


def test_the_interval_covers():
    for _, *shares in comparison.table(replications=300).rows:
        assert all(abs(share.value - 94) < 4 * share.error for share in shares)


def test_whole_analyses_and_their_overlap(station):
    station = station.assign_attrs(source="x.nc")
    early, late = (
        climext.return_levels(station, season="JJA", q=0.95, k=2, **period)
        for period in ({"end": 1915}, {"start": 1916})
    )
    xr.testing.assert_allclose(
        climext.compare(early, late).difference, late.return_level - early.return_level
    )
    with pytest.raises(climext.InputError, match="overlap"):
        climext.compare(early, early)
    with pytest.raises(climext.InputError, match="kind"):
        climext.compare(early, normal(0.5, 0.1))
    with pytest.raises(climext.InputError, match="different cells, periods"):
        climext.compare(early, late.isel(period=[0]))


def fit(da, **options):
    return da.kgaps.fit(**{"q": 0.95, "k": 2, "season": "JJA"} | options)


@pytest.mark.parametrize("names", [{}, {"source": "a.csv"}])
def test_one_record_must_not_overlap(station, names):
    da = station.assign_attrs(names)
    curve = da.kgaps.smooth(q=0.95, k=2, season="JJA", window=11)
    maxima = [part.gev.fit(season="JJA").gev.return_level(10) for part in (da, da[1826:])]
    climates = da.gev.regress("year", season="JJA").gev
    for results in (
        (fit(da), fit(da)),
        (fit(da[1826:]), fit(da[:-1826])),
        (fit(da), fit(da, season="AS")) if names else (fit(da), fit(da[365:], season="AS")),
        (curve.sel(year=1910), curve.sel(year=1920)),
        (fit(da), fit(da[365:].robust.anomalies().assign_attrs(units="degC"))),
        maxima,
    ):
        with pytest.raises(climext.InputError, match="overlap"):
            climext.compare(*results)
    with pytest.raises(climext.InputError, match="attribution"):
        climext.compare(*(climates.return_level(10, year=year) for year in (1905, 1925)))
    for results in (
        (fit(da[:5479]), fit(da[5479:])),
        (fit(da), fit(da, season="DJF")),
        (curve.sel(year=1910), curve.sel(year=1921)),
    ):
        assert 0 < climext.compare(*results).p_value <= 1


def test_two_climates_of_one_fit_are_refused_however_they_are_named(station):
    years = xr.DataArray(np.arange(1901, 1931), dims="year")
    terms = xr.Dataset({"warming": (years - 1900) / 30, "wave": np.sin(years)}, {"year": years})
    one, two = (
        station.gev.regress(covariate, season="JJA") for covariate in (terms.warming, terms)
    )
    for regression, first, second in (
        (one, {"covariate": 0}, {"covariate": 1}),
        (one, {"covariate": 0}, {"year": 1930}),
        (two, {"covariate": {"warming": 0, "wave": 0}}, {"covariate": {"warming": 1, "wave": 0}}),
    ):
        levels = [regression.gev.return_level(10, **climate) for climate in (first, second)]
        with pytest.raises(climext.InputError, match="attribution"):
            climext.compare(*levels)
        assert climext.compare(levels[0], levels[1].assign_attrs(source="run 2")).p_value > 0


def test_a_result_of_a_later_release_is_refused():
    later = normal(0.4, 0.04, climext_format_version=99)
    for results in ((normal(0.5, 0.03), later), (later, normal(0.5, 0.03))):
        with pytest.raises(climext.InputError, match="Upgrade"):
            climext.compare(*results)


def test_places_and_runs_may_share_their_years(station, grid):
    cells = fit(grid.assign_attrs(source="grid.nc"))
    other = climext.simulate.station(years=30, seed=4).drop_vars("true_theta")
    for results in (
        (cells.isel(lat=0, lon=0), cells.isel(lat=3, lon=0)),
        (fit(station), fit(other)),
        (fit(station), fit(other[365:].assign_attrs(source="run 2"))),
    ):
        assert 0 < climext.compare(*results).p_value <= 1


@pytest.mark.parametrize(
    "other",
    [{"q": 0.97}, {"k": 12}, {"k": [1, 2]}, {"estimator": "mle"}, {"q": None, "threshold": 23}],
)
def test_theta_is_compared_only_at_one_pair(station, other):
    with pytest.raises(climext.InputError, match="alone makes θ differ"):
        climext.compare(fit(station[:5479]), fit(station[5479:], **other))


@pytest.mark.filterwarnings("ignore:In some results, fewer than 5")
def test_studies_are_compared_by_the_theta_that_they_lead_with(station):
    def study(da, **pair):
        return climext.study(da, season="JJA", window=11, **pair)

    early, late = study(station[:5479], k=1), study(station[5479:], k=3)
    change = late.record_averaged_theta - early.record_averaged_theta
    assert climext.compare(early, late).difference == change
    with pytest.raises(climext.InputError, match="alone makes θ differ"):
        climext.compare(early, study(station[5479:], q=0.95, k=3))
