"""The generalized Pareto fit: against its peaks, against the threshold, and on a map."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import climext
from climext import InputError, plot

PAIR = {"q": 0.95, "k": 2, "season": "JJA"}
QUANTILES = [0.9, 0.93, 0.95]
TAILS = pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])

pytestmark = pytest.mark.filterwarnings("ignore:The extremes show a clear trend")  # it warms


@pytest.fixture(scope="module")
def grid_fit():
    return climext.simulate.grid(shape=(2, 3), years=12, seed=2).chunk().pot.fit(**PAIR)


def band_at(ax, x):
    corners = ax.collections[0].get_paths()[0].vertices
    return np.unique(corners[corners[:, 0] == x, 1])


@TAILS
def test_stability_draws_each_estimate_and_its_limits(station, tail, sign):
    result = station.pot.stability(q=QUANTILES, season="JJA", tail=tail)
    lines = result.pot.plot.stability(ax=Figure().subplots(1, 3))
    for line, name in zip(lines, ["mean_excess", "modified_scale", "shape"], strict=True):
        assert_array_equal(line.get_data(), [result.threshold, result[name]])
        limits = [result[f"{name}_lower"][0], result[f"{name}_upper"][0]]
        assert_allclose(band_at(line.axes, result.threshold.values[0]), limits)
    assert (sign * np.diff(lines[0].get_xdata()) > 0).all()
    assert lines[0].axes.get_ylabel() == "mean excess (°C)"
    assert plt.get_fignums() == []


def test_stability_gives_each_window_a_row_with_its_own_test(station):
    windows = {"q": QUANTILES, "season": "JJA", "window": 21, "years": [1912, 1918]}
    result = station.pot.stability(**windows)
    lines = plot.stability(result, test=station.kgaps.sliding_test(k=[1, 2], **windows))
    assert_array_equal(lines[5].get_ydata(), result["shape"].sel(year=1918))
    assert lines[4].axes.get_title() == "window around 1918"
    assert sum(one.name == "3d" for one in lines[0].figure.axes) == 2


def test_stability_refuses_what_it_cannot_draw(station, ax):
    result = station.pot.stability(q=QUANTILES, season="JJA")
    with pytest.raises(InputError, match="must hold 3 matplotlib Axes"):
        plot.stability(result, ax=ax)
    with pytest.raises(InputError, match="two thresholds"):
        plot.stability(result.isel(q=0))
    with pytest.raises(InputError, match=r"result.sel\(year=\[1901, 1904, 1907\]\)"):
        plot.stability(result.expand_dims(year=np.arange(1900, 1909)))
    with pytest.raises(InputError, match=r"pot\.stability is needed"):
        plot.stability(station.pot.fit(**PAIR))


@TAILS
def test_qq_agrees_with_scipy(station, ax, tail, sign):
    fit = station.pot.fit(**PAIR, tail=tail)
    marks, _ = fit.pot.plot.qq(level=0.9, ax=ax)
    n, u = int(fit.n_clusters), float(fit.threshold)
    law = stats.genpareto(float(fit["shape"]), scale=float(fit.scale))
    x, y = marks.get_data()
    assert_allclose(sign * (x[::-1] - u), law.ppf(np.arange(1, n + 1) / (n + 1)))
    assert_array_equal(sign * y[::-1], np.sort(sign * fit.peak))
    # The largest of n values has the distribution function F to the power n.
    largest = u + sign * law.ppf(np.array([0.05, 0.95]) ** (1 / n))
    assert_allclose(band_at(ax, x[0]), np.sort(largest))


@TAILS
@pytest.mark.parametrize("interval", ["profile", "delta"])
def test_return_levels_are_those_of_the_fit(station, ax, tail, sign, interval):
    fit = station.pot.fit(**PAIR, tail=tail)
    marks, curve = fit.pot.plot.return_levels(interval=interval, level=0.9, ax=ax)
    period, level = curve.get_xydata()[-1]
    expected = fit.pot.return_level(period, interval=interval, level=0.9)
    assert_allclose(level, expected.return_level)
    assert_allclose(band_at(ax, period), [expected.lower, expected.upper])
    # The record is seen about once in the length of the record.
    assert_allclose(marks.get_xydata()[0], [30, sign * (sign * fit.peak).max()], rtol=0.02)
    assert ax.get_xlabel() == "return period (years)"


@pytest.mark.parametrize("draw", [plot.qq, plot.return_levels])
def test_a_huge_limit_runs_off_the_axes(ax, draw):
    fit = climext.simulate.max_ar(4000, seed=1).pot.fit(q=0.98, k=1)
    top = max(line.get_ydata().max() for line in draw(fit, ax=ax))
    assert top < ax.get_ylim()[1] < 1.5 * top < ax.collections[0].get_paths()[0].vertices.max()


@pytest.mark.parametrize("draw", [plot.qq, plot.return_levels])
def test_fits_that_cannot_be_drawn_say_why(station, grid_fit, draw):
    lazy = station.chunk()  # gives no warnings
    with pytest.raises(InputError, match=r"fit\.sel\(lat="):
        draw(grid_fit)
    with pytest.raises(InputError, match="peaks give no fit"):
        draw(lazy.pot.fit(**PAIR | {"q": 0.999}))
    with pytest.raises(InputError, match="larger max_clusters"):
        draw(lazy.pot.fit(**PAIR, max_clusters=20))
    with pytest.raises(InputError, match=r"level=0\.95"):
        draw(station.pot.fit(**PAIR), level=95)
    assert plt.get_fignums() == []


def test_text_from_a_file_is_no_markup(station):
    markup = r"$\frac{$"
    series = station.assign_attrs(station=markup, units=markup, long_name=markup)
    fit, axes = series.pot.fit(**PAIR), Figure().subplots(2, 3)
    plot.stability(series.pot.stability(q=QUANTILES, season="JJA"), ax=axes[0])
    plot.qq(fit, ax=axes[1, 0])
    plot.return_levels(fit, interval=None, ax=axes[1, 1])
    axes[0, 0].figure.savefig(io.BytesIO(), format="png")
    assert all(markup in one.get_ylabel() and markup in one.get_title() for one in axes[1, :2])


def test_a_map_shows_the_level_of_one_period(grid_fit, ax):
    levels = grid_fit.pot.return_level([10, 100]).compute()
    with pytest.raises(InputError, match=r"\.sel\(period=10"):
        levels.pot.plot.map()
    century = levels.sel(period=100)
    assert_array_equal(century.pot.plot.map(ax=ax).get_array(), century.return_level)
    assert ax.child_axes[0].get_ylabel() == "100-year return level (°C)"
    assert century.pot.plot.map(variable="lower").norm.vmax == century.lower.max()
    assert_array_equal(grid_fit.pot.plot.map().get_array(), grid_fit["shape"])


def test_a_map_of_predictive_levels_says_so(grid_fit, ax):
    levels = grid_fit.pot.return_level(100, interval="posterior").compute()
    levels.pot.plot.map(variable="predictive_return_level", ax=ax)
    assert (
        ax.child_axes[0].get_ylabel().replace("\n", " ") == "100-year return level, predictive (°C)"
    )


def test_infinite_periods_do_not_pass_for_missing(grid_fit, ax):
    periods = grid_fit.pot.return_period(45, interval=None).compute()
    endless = np.isinf(periods.return_period.values)
    assert endless.any()
    assert (periods.pot.plot.map(ax=ax).get_array().filled(0)[endless] == 6).all()
