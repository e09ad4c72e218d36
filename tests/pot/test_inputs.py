"""Awkward records: other units and tails, holes, dry days and calendars."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import climext
from tests.pot.samples import rain
from tests.support.checks import assert_same, flagged, ignore_data_warnings
from tests.support.series import station

LEVELS = ["return_level", "lower", "upper"]
PERIODS = ["return_period", "lower", "upper"]
each_interval = pytest.mark.parametrize(
    "options",
    [{}, {"interval": "delta"}, {"interval": "bootstrap", "n_resamples": 39, "seed": 0}],
    ids=["profile", "delta", "bootstrap"],
)


def century(da, **options):
    return da.pot.fit(k=2, **options).pot.return_level(100)[LEVELS].to_dataarray()


@each_interval
@pytest.mark.parametrize(("factor", "offset"), [(1 / 86400, 0), (1e-12, 0), (100, 1e5)])
def test_units_do_not_matter(factor, offset, options):
    fit, other = (da.pot.fit(q=0.99, k=2) for da in (rain(), rain() * factor + offset))
    assert_allclose([other.shape, other.shape_se], [fit.shape, fit.shape_se], rtol=1e-6)
    levels, converted = (ds.pot.return_level(100, **options)[LEVELS] for ds in (fit, other))
    assert_allclose((converted.to_dataarray() - offset) / factor, levels.to_dataarray(), rtol=1e-6)
    assert_allclose(
        other.pot.return_period(90 * factor + offset, **options)[PERIODS].to_dataarray(),
        fit.pot.return_period(90, **options)[PERIODS].to_dataarray(),
        rtol=1e-6,
    )


@each_interval
def test_the_lower_tail_mirrors_the_upper(options):
    upper, lower = rain().pot.fit(threshold=25, k=2), -rain()
    lower = lower.pot.fit(threshold=-25, k=2, tail="lower")
    assert (lower.threshold, lower.scale, lower.shape) == (-25, upper.scale, upper.shape)
    assert_allclose(lower.peak, -upper.peak)
    high, low = (ds.pot.return_level(100, **options) for ds in (upper, lower))
    assert_allclose([low.return_level, low.upper, low.lower], -high[LEVELS].to_dataarray())
    assert_allclose(
        lower.pot.return_period(-90, **options)[PERIODS].to_dataarray(),
        upper.pot.return_period(90, **options)[PERIODS].to_dataarray(),
    )


def test_stability_of_the_lower_tail_is_that_of_the_negated_series():
    upper, lower = rain().pot.stability(), (-rain()).pot.stability(tail="lower")
    assert_same(lower.assign(threshold=-lower.threshold), upper)


def test_missing_decades_do_not_dilute_the_rate():
    da = rain(60)
    is_kept = (da.time.dt.year < 1976) | (da.time.dt.year > 2005)
    joined = da[is_kept].assign_coords(time=da.time[: int(is_kept.sum())])
    fit = da.where(is_kept).pot.fit(q=0.99, k=2)
    assert fit.rate == pytest.approx(int(fit.n_clusters) / 30, rel=1e-3)
    for record in (da.where(is_kept), da[is_kept]):
        assert_allclose(century(record, q=0.99), century(joined, q=0.99))


@pytest.mark.parametrize("months", [(6, 7, 8), (12, 1, 2)])
def test_a_masked_off_season_is_the_same_as_naming_the_season(months):
    da = rain()
    inside, fit = da.time.dt.month.isin(months), da.pot.fit(q=0.97, k=2, season=months)
    assert fit.rate == pytest.approx(int(fit.n_clusters) / 40, rel=1e-3)
    for record in (da.where(inside), da[inside]):
        assert_allclose(century(record, q=0.97), century(da, q=0.97, season=months))


@ignore_data_warnings
@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap"])
def test_a_year_is_that_of_the_calendar(calendar):
    fit = station(calendar=calendar).pot.fit(q=0.95, k=2, season="JF")
    assert fit.rate == pytest.approx(int(fit.n_clusters) / 12)


def test_hourly_data_have_a_yearly_rate():
    da = station(48)[: 2 * 8766]
    hourly = da.assign_coords(time=xr.date_range("2001", periods=da.size, freq="h"))
    fit = hourly.pot.fit(q=0.99, k=6)
    assert fit.rate == pytest.approx(int(fit.n_clusters) / 2, rel=1e-3)


def test_windows_that_cut_a_masked_winter_are_flagged():
    da = rain()
    with pytest.warns(climext.DataWarning, match="season="):
        fit = da.where(da.time.dt.month.isin([12, 1, 2])).pot.fit(q=0.9, k=2, window=39)
    assert flagged(fit, "winter_split").all()


@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_other_types_equal_their_float64_copy(dtype):
    da = (10 * rain()).astype(dtype)
    assert_same(da.pot.fit(threshold=250, k=2), da.astype(float).pot.fit(threshold=250, k=2))


def test_dry_days_count_as_time_and_a_dry_threshold_is_flagged():
    da = rain()
    da[::50] = -1e-6
    fit = da.pot.fit(q=0.99, k=0)
    assert fit.status == 0
    assert fit.rate == pytest.approx(3.65, abs=0.03)
    with pytest.warns(climext.DataWarning, match="dry days"):
        assert flagged(da.pot.fit(q=0.6, k=1), "threshold_at_common_value")


def test_rounded_values_exceed_strictly():
    da = station(30).round()
    with pytest.warns(climext.DataWarning, match="[Tt]ies"):
        fit = da.pot.fit(q=0.9, k=0)
    assert flagged(fit, "ties_at_threshold")
    assert fit.rate == pytest.approx(int((da > fit.threshold).sum()) / 30, rel=1e-3)


@pytest.mark.parametrize(
    ("code", "flag"), [(-999.0, "missing_codes"), (-np.inf, "infinite_values")]
)
def test_a_code_is_never_a_cold_extreme(code, flag):
    da, holed = station(), station()
    da[100], holed[100] = code, np.nan
    with pytest.warns(climext.DataWarning, match="treated as missing"):
        fit = da.pot.fit(q=0.95, k=2, tail="lower")
    assert flagged(fit, flag)
    assert_same(
        fit.drop_vars("status"), holed.pot.fit(q=0.95, k=2, tail="lower").drop_vars("status")
    )


@pytest.mark.parametrize("method", ["decluster", "fit", "stability"])
@pytest.mark.parametrize(
    ("factor", "words"), [(1, "No value is above"), (0, "constant"), (np.nan, "missing")]
)
def test_one_series_without_extremes_is_an_error(method, factor, words):
    with pytest.raises(climext.InputError, match=words):
        getattr((factor * station()).pot, method)(threshold=100, k=1)


def test_the_lower_tail_of_rain_names_its_threshold_plainly():
    with pytest.raises(climext.InputError, match="No value is below the threshold 0:"):
        rain().pot.fit(q=0.9, k=2, tail="lower")
