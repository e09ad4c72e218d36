"""Mistaken options raise at once, and show what was probably meant."""

import numpy as np
import pytest

from climext import InputError
from tests.support.checks import no_computing
from tests.support.series import station


@pytest.mark.parametrize("method", ["test", "sliding_test", "fit", "smooth"])
@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ({"q": 99}, r"q=0\.99"),
        ({"q": 0.01, "tail": "lower"}, r"q=0\.99"),
        ({"q": 1.0}, "q"),
        ({"q": []}, "q"),
        ({"k": -1}, "k=1"),
        ({"k": 1.5}, "k"),
        ({"season": "JAJ"}, "JJA"),
        ({"season": "J"}, r"season=[\[(]"),
        ({"season": [6, 8]}, "consecutive"),
        ({"season": [12, 13]}, "12"),
        ({"tail": "cold"}, "lower"),
        ({"variance": "robust"}, "sandwich"),
        ({"threshold": 2.0}, "threshold"),
        ({"dim": "tiem"}, "time"),
    ],
    ids=str,
)
def test_options_of_every_kgaps_method(method, options, shown):
    da = station(25).chunk()
    with no_computing(), pytest.raises(InputError, match=shown):
        getattr(da.kgaps, method)(**{"q": 0.95, "k": 1, **options})


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ({"window": 0}, "window"),
        ({"window": 7.5}, "window"),
        ({"kernel": "gaussian"}, "epanechnikov"),
        ({"thresholds": "global"}, "record"),
        ({"interval": "profile"}, "bootstrap"),
        ({"level": 95}, r"0\.95"),
        ({"interval": "bootstrap", "n_resamples": 0}, "n_resamples"),
    ],
    ids=str,
)
def test_options_of_the_smoother(options, shown):
    with pytest.raises(InputError, match=shown):
        station(25).kgaps.smooth(q=0.95, k=1, **options)


@pytest.mark.parametrize(
    "options",
    [{"smooth": 30}, {"smooth": 0}, {"smooth": -1}, {"years": 0}, {"years": np.nan}],
    ids=str,
)
def test_options_of_anomalies(options):
    with pytest.raises(InputError, match=str(*options)):
        station().robust.anomalies(**options)


def test_an_unknown_estimator_lists_the_known_ones():
    with pytest.raises(InputError, match="intervals"):
        station().pot.extremal_index("blocks", q=0.95)


def test_the_kgaps_estimator_needs_k():
    with pytest.raises(InputError, match="k="):
        station().pot.extremal_index("kgaps", q=0.95)


def test_an_unknown_rule_lists_the_known_ones():
    with pytest.raises(InputError, match="fukutome"):
        station().kgaps.test().kgaps.select(rule="best")


def test_a_season_that_the_record_lacks():
    da = station()
    with pytest.raises(InputError, match=r"season|DJF"):
        da[da.time.dt.season == "JJA"].kgaps.test(season="DJF")
