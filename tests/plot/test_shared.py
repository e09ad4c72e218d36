"""What holds for the plots of T, θ and the trend alike."""

import subprocess
import sys

import dask
import matplotlib as mpl
import pytest
import xarray as xr

from climext import InputError, plot
from tests.plot.drawing import BAD_MARKUP, legend, new_axes, render


@pytest.fixture(params=["curve", "heatmap", "history", "surface", "trend"])
def case(request, station, sliding, smooth):
    """Each plot of one series' K-gaps results as a function of its data alone, and those data."""
    name = request.param
    data = {"trend": station[:2000], "curve": smooth}.get(name, sliding)
    options = {"years": 1915} if name in ("heatmap", "surface") else {}

    def draw(data):
        ax = new_axes("3d" if name == "surface" else None)
        getattr(plot, name)(data, ax=ax, **options)
        return ax

    return draw, data


def test_text_from_a_file_is_not_markup(case):
    draw, data = case
    names = ("station", "long_name", "units", "method", "analysis", "window")
    ax = draw(data.assign_attrs(dict.fromkeys(names, BAD_MARKUP)))
    assert BAD_MARKUP in render(ax.figure)


def test_leaves_data_and_settings_alone(case):
    draw, data = case
    before, settings = data.copy(deep=True), dict(mpl.rcParams.copy())
    draw(data)
    xr.testing.assert_identical(data, before)
    assert dict(mpl.rcParams.copy()) == settings


def test_computes_once(case):
    draw, data = case
    calls = []

    def counting(graph, keys, **options):
        calls.append(keys)
        return dask.get(graph, keys)

    with dask.config.set(scheduler=counting):
        draw(data.chunk())
    assert len(calls) == 1


def test_extra_dimensions_show_the_call(case):
    draw, data = case
    with pytest.raises(InputError, match=r"\.sel\(site='a'\)\.isel\(member=0\)$"):
        draw(data.expand_dims(site=["a", "b"], member=2))
    assert draw(data.expand_dims(site=["a"])).has_data()


def test_reopened(case, tmp_path):
    draw, data = case
    data.to_netcdf(tmp_path / "saved.nc")
    load = xr.load_dataset if isinstance(data, xr.Dataset) else xr.load_dataarray
    again, first = draw(load(tmp_path / "saved.nc")), draw(data)
    assert (again.get_title(), legend(again)) == (first.get_title(), legend(first))


@pytest.mark.parametrize("case", ["curve", "heatmap", "history", "surface"], indirect=True)
def test_nothing_but_nan(case):
    draw, data = case
    assert "no result" in render(draw(data.where(False)).figure)


def test_pyplot_is_not_imported_when_ax_is_given():
    script = """
import sys, climext
from matplotlib.figure import Figure
def ax(**options): return Figure().add_subplot(**options)
da = climext.simulate.station(years=10, seed=1)
test = da.kgaps.sliding_test(window=9, q=[0.9, 0.95], k=[1, 2])
da.robust.plot.trend(ax=ax())
test.kgaps.plot.heatmap(ax=Figure().subplots(2))
test.kgaps.plot.surface(years=1905, ax=ax(projection="3d"))
test.kgaps.plot.history(ax=ax())
da.kgaps.smooth(window=9, q=0.9, k=1).kgaps.plot.curve(ax=ax())
print("matplotlib.pyplot" in sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.strip() == "False", run.stderr
