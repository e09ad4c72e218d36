"""The literal method earns its place as an oracle by matching the reference values itself."""

import numpy as np

from tests.support import literal
from tests.support.reference import assert_matches, table
from tests.support.series import MONTHS, month_day, year_month


def joined(da, season):
    return da.values[np.isin(da.time.dt.month, MONTHS[season])] if season else da.values


def test_kgaps(reference_series):
    name, da, season = reference_series
    expected, x = table("kgaps", name), joined(da, season)
    result = literal.stack(
        [
            literal.whole_test(x, q=[row.quantile], k=[row.k], variance="information")
            for row in expected.itertuples()
        ]
    )
    for variable in ["threshold", "n_exceedances", "n_clusters", "theta", "statistic"]:
        assert_matches(result[variable].ravel(), expected[variable])
    assert_matches(result["se"].ravel(), expected["se_information"])


def test_other_estimators(reference_series):
    name, da, season = reference_series
    expected, x = table("other_estimators", name), joined(da, season)
    for method in ["intervals", "iwls"]:
        thetas = [
            literal.extremal_index(method, x, u) for u in np.quantile(x, expected["quantile"])
        ]
        assert_matches(thetas, expected[method])


def test_anomalies(neuchatel, literal_anomalies):
    expected = table("neuchatel_anomalies")
    dates = expected["date"].to_numpy("datetime64[s]")
    without_cycle = neuchatel.copy(
        data=literal.deseasonalize(neuchatel.values, *month_day(neuchatel))
    )
    assert_matches(without_cycle.sel(time=dates), expected["deseasonalized"])
    assert_matches(literal_anomalies.sel(time=dates), expected["anomaly"])


def test_windows(literal_anomalies):
    expected = table("neuchatel_windows")
    series = (literal_anomalies.values, *year_month(literal_anomalies))

    def by_row(function, **options):
        options |= {"season": MONTHS["JJA"], "tail": "lower"}
        results = [
            function(*series, q=[row.quantile], k=[row.k], years=[row.year], **options)
            for row in expected.itertuples()
        ]
        return {name: values.ravel() for name, values in literal.stack(results).items()}

    sliding, smoothed = by_row(literal.sliding_test), by_row(literal.smooth)
    for variable in ["threshold", "n_exceedances", "n_clusters", "theta", "se", "statistic"]:
        assert_matches(sliding[variable], expected[variable])
    assert_matches(by_row(literal.sliding_test, variance="sandwich")["se"], expected["se_sandwich"])
    assert_matches(smoothed["theta"], expected["smooth_theta"])
    assert_matches(smoothed["se"], expected["smooth_se"])
