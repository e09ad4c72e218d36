"""What the reports say in the cases that a simulated record seldom gives."""

import numpy as np
import pytest
import xarray as xr

import climext
from climext._analyses.rarity import estimates, sentences
from climext._kernels.faults import Fault
from tests.support.checks import ignore_data_warnings
from tests.support.prose import assert_says

pytestmark = [ignore_data_warnings, pytest.mark.usefixtures("no_images")]

POSTERIOR = int(Fault.POSTERIOR_LIMITS)


@pytest.fixture(scope="module", params=["station", "network"])
def result(request, station):
    """An attribution whose peaks lead, and none of whose limits are the posterior's."""
    da = station if request.param == "station" else xr.concat([station, station], "station")
    found = climext.attribute(da, "year", event=1920, reference=1901, season="JJA", q=0.9)
    statuses = [name for name in found if name.endswith("status")]
    return found.assign({name: xr.zeros_like(found[name]) for name in statuses})


def altered(result, **values):
    return result.assign({name: xr.full_like(result[name], values[name]) for name in values})


def test_limits_from_the_posterior_are_called_so(result):
    assert "from the posterior" not in climext.report(result).html
    page = climext.report(altered(result, return_level_status=POSTERIOR)).html
    if result.status.ndim:
        assert_says(page, "In 2 stations", "posterior")
    else:
        assert_says(page, "posterior", "100-year level in 1920; 100-year level in 1901.")
    assert page.count("by profile likelihood") == page.count("likelihood, or from the posterior")


@pytest.mark.parametrize(("ratio", "year"), [(np.inf, 1901), (0, 1920)])
def test_an_event_beyond_the_bound_is_impossible_in_that_climate(result, ratio, year):
    page = climext.report(altered(result, probability_ratio=ratio)).html
    assert_says(page, "impossible", f"climate of {year}")


@pytest.mark.parametrize(
    ("tail", "change", "words"),
    [("upper", 1.7, "hotter"), ("upper", -1.7, "cooler"), ("lower", 1.7, "warmer")],
)
def test_a_change_in_temperature_has_its_word(result, tail, change, words):
    result = altered(result, intensity_change=change).assign_attrs(tail=tail)
    said = sentences.stronger(result, estimates.of_event(result)[1].across())
    assert said == f"1.7 °C {words} in 1920 than in 1901"
