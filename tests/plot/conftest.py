"""One station and its results, for all the plots."""

import matplotlib.pyplot as plt
import pytest

import climext
from tests.plot.drawing import new_axes


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def ax():
    return new_axes()


@pytest.fixture(scope="session")
def station():
    return climext.simulate.station(years=30, seed=1)


@pytest.fixture(scope="session")
def anomalies(station):
    return station.robust.anomalies()


@pytest.fixture(scope="session")
def sliding(anomalies):
    return anomalies.kgaps.sliding_test(window=25, season="JJA").kgaps.fdr()


@pytest.fixture(scope="session")
def smooth(anomalies):
    return anomalies.kgaps.smooth(q=0.95, k=2, window=15, season="JJA")
