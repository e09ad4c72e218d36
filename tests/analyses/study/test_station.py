import datetime

import numpy as np
import pytest
import xarray as xr

import climext
from tests.support.checks import flagged
from validation import trend

SAMPLE = {"season": "DJF", "tail": "lower"}


@pytest.fixture(scope="module")
def station():
    return climext.simulate.station(years=32, seed=4)


@pytest.fixture(scope="module")
def result(station):
    return climext.study(station, window=21, start=1902, end="1931-11", k=2, **SAMPLE)


def test_a_study_is_its_steps(station, result):
    anomalies = station.sel(time=slice("1902", "1931-11")).robust.anomalies()
    cube = anomalies.kgaps.sliding_test(window=21, null="simulated", **SAMPLE).kgaps.fdr()
    pair = {"q": float(cube.sel(k=2).kgaps.select().q), "k": 2}
    smooth = anomalies.kgaps.smooth(window=21, estimator="mle", **pair, **SAMPLE)
    assert {name: result.attrs[name] for name in pair} == pair
    assert (result.attrs["start"], result.attrs["end"]) == ("1902-01-01", "1931-11-30")
    xr.testing.assert_equal(result[list(cube)], cube)
    np.testing.assert_array_equal(result.smooth_theta, smooth.theta)
    np.testing.assert_array_equal(result.smooth_threshold, smooth.threshold)
    assert result.chosen_k == cube.kgaps.select().k
    assert result.record_statistic == anomalies.kgaps.test(**pair, **SAMPLE).statistic
    assert result.worst_statistic == cube.statistic.sel(year=int(result.worst_year), **pair)
    assert result.worst_statistic == cube.statistic.sel(pair).max()
    assert result.trend_slope == anomalies.kgaps.trend_test(**pair, **SAMPLE).slope
    assert result.corrected_k == 2
    assert result.overall_p_value == anomalies.kgaps.overall_trend(**SAMPLE).p_value
    given = {"threshold": smooth.threshold, "k": 2, "estimator": "mle", **SAMPLE}
    thirds = (slice("1911-03"), slice("1921-12", None))
    early, late = (anomalies.sel(time=third).kgaps.fit(**given).theta for third in thirds)
    assert result.theta_change == pytest.approx(float(late - early))


def test_a_chosen_run_length_is_lengthened_for_the_corrected_estimate(station):
    result = climext.study(station, window=21, **SAMPLE)
    assert result.corrected_k == result.attrs["k"] + 6
    options = {"q": result.attrs["q"], "k": result.corrected_k, "estimator": "corrected", **SAMPLE}
    smooth = result.anomaly.kgaps.smooth(window=21, **options)
    np.testing.assert_array_equal(result.corrected_upper, smooth.upper)
    assert result.record_corrected_theta == result.anomaly.kgaps.fit(**options).theta
    assert result.record_corrected_lower == result.by_q_lower.sel(q=options["q"])


def test_the_mean_over_twelve_pairs_is_that_of_their_fits(result):
    pairs = {"q": [0.95, 0.96, 0.97, 0.98], "k": [1, 2, 4, 8], **SAMPLE}
    tests = result.anomaly.kgaps.trend_test(**pairs)
    thetas = [
        result.anomaly.kgaps.fit(threshold=tests.threshold.sel(q=q), k=pairs["k"], **SAMPLE).theta
        for q in pairs["q"]
    ]
    np.testing.assert_allclose(result.by_pair_theta, thetas)
    np.testing.assert_allclose(result.by_pair_slope, tests.slope)
    np.testing.assert_array_equal(result.by_pair_p_value, tests.p_value)
    at_the_pair = result.sel(trend_q=result.attrs["q"], trend_k=2)
    assert at_the_pair.by_pair_theta == pytest.approx(float(result.record_curve_theta))
    assert result.record_averaged_theta == pytest.approx(np.mean(thetas, axis=0)[:3].mean())
    assert result.record_longer_theta == pytest.approx(np.mean(thetas, axis=0)[3])
    assert result.overall_slope == pytest.approx(result.by_pair_slope[:, :3].mean())
    # The smoother leaves out the one gap that crosses the end of a window.
    curves = result.anomaly.kgaps.smooth(**pairs, window=21).theta.sel(k=[1, 2, 4])
    np.testing.assert_allclose(result.averaged_theta, curves.mean(["q", "k"]), atol=0.02)


def test_a_warming_season_is_no_trend_unless_the_threshold_stays():
    days = xr.date_range("1901", "2000-12-31")
    noise = trend.weather(len(days), replications=40, seed=0).assign_coords(time=days)
    summers = np.cos(2 * np.pi * (days.day_of_year - 197) / 365.25) * (days.year - 1950) / 100
    moving, record = (
        climext.study((noise + summers.to_numpy()).chunk(), season="JJA", thresholds=kind).compute()
        for kind in ("moving", "record")
    )
    assert record.field_overall_p_value < 1e-6 < 0.01 < moving.field_overall_p_value


def test_every_variable_is_described(result):
    assert all({"long_name", "units"} <= set(result[name].attrs) for name in result)


def test_empty_years_at_the_ends_are_no_part_of_the_record(station):
    result = climext.study(station.where(station.time.dt.year > 1910), window=21, season="JJA")
    assert result.attrs["start"] == "1911-01-01"
    assert result.year[0] == 1911


def test_an_unknown_missing_code_is_pointed_out(station):
    coded = station.where(station.time != np.datetime64("1910-07-04"), 9999)
    with pytest.warns(climext.DataWarning, match=r"farthest\D*9999\D+1910-07-04"):
        climext.study(coded, window=21, season="JJA")


def test_dates_time_zones_and_a_choice_are_accepted(station, result, tmp_path):
    zoned = station.assign_coords(time=station.indexes["time"].tz_localize("Asia/Tokyo"))
    period = {"start": datetime.date(1902, 1, 1), "end": np.datetime64("1931-11-30T00")}
    pair = result.sel(k=2).kgaps.select()
    again = climext.study(zoned, window=21, q=pair.q, k=pair.k, **period, **SAMPLE)
    again.to_netcdf(tmp_path / "study.nc")
    xr.testing.assert_equal(again.smooth_theta, result.smooth_theta)


def test_a_threshold_of_the_wrong_sign_is_flagged(result):
    with pytest.warns(climext.DataWarning, match="beyond the threshold.* sign"):
        fit = result.anomaly.kgaps.fit(threshold=1, k=1, tail="lower")
    assert flagged(fit, "most_values_exceed")


def test_a_masked_winter_is_flagged(result):
    winter = result.anomaly.where(result.time.dt.season == "DJF")
    with pytest.warns(climext.DataWarning, match="December.* season="):
        smooth = winter.kgaps.smooth(q=0.95, k=1, window=21)
    assert flagged(smooth, "winter_split").any()
