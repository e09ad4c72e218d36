"""Plots of fits with a covariate, and of maxima."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

from tests.support.checks import assert_close, ignore_data_warnings
from validation import attribution

pytestmark = ignore_data_warnings


def axes():
    return Figure().subplots()


@pytest.fixture(scope="module")
def members():
    weather = attribution.WEATHERS["rain, Pareto"]
    return attribution.records(len(attribution.SUMMERS), weather=weather, replications=4, seed=0)


@pytest.fixture(scope="module", params=["pot", "gev", "pooled"])
def fit(request, members):
    if request.param == "pooled":
        return members.pot.regress(attribution.WARMING, model="scale", pool="replication")
    return getattr(members[0], request.param).regress(attribution.WARMING, model="scale")


def test_peaks_and_levels_against_the_covariate(fit):
    peaks, *_, level = fit.pot.plot.covariate(periods=[20], ax=axes())
    assert len(peaks.get_ydata()) == fit.n_peaks
    assert_close(
        level.get_ydata(),
        fit.pot.return_level(20, covariate=level.get_xdata(), interval=None).return_level,
    )


def test_two_climates_with_the_event(fit):
    now, curve, then, _, event = fit.pot.plot.return_levels(
        year=[1901, 2024], event=99, interval=None, ax=axes()
    )
    assert_close(
        curve.get_ydata(),
        fit.pot.return_level(curve.get_xdata(), year=2024, interval=None).return_level,
    )
    assert_close(now.get_ydata() / then.get_ydata(), np.exp(1.3 * float(fit.slope)))
    assert event.get_ydata()[0] == 99


def test_the_transformed_peaks_are_exponential(fit):
    peaks, _ = fit.pot.plot.qq(ax=axes())
    assert stats.kstest(peaks.get_ydata(), "expon").pvalue > 0.05


def test_a_stationary_fit_of_maxima_shows_them_as_they_are(members):
    maxima, _ = members[0].gev.fit("lmoments").gev.plot.return_levels(ax=axes())
    assert_close(maxima.get_ydata(), np.sort(members[0].gev.maxima())[::-1])


def test_maps_show_an_infinite_ratio_and_the_slope(members):
    cells = (
        members.rename(replication="lon").assign_coords(lon=np.arange(4.0)).expand_dims(lat=[0.0])
    )
    fit = xr.concat([cells, cells.assign_coords(lat=[1.0])], "lat").gev.regress(attribution.WARMING)
    assert_close(fit.gev.plot.map(ax=axes()).get_array(), fit.slope)
    change = fit.gev.attribution(150, year=2024, reference_year=1901)
    change["probability_ratio"][0, 0] = np.inf
    mesh = change.gev.plot.map(ax=axes())
    assert mesh.norm(mesh.get_array()[0, 0]) > 1
    assert mesh.norm(1) == pytest.approx(0.5)
