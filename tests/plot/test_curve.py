"""θ over the years, with its band and beside other estimates."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import climext
from climext import InputError, plot
from tests.plot.drawing import legend, marks, new_axes, tagged


def test_line_and_band(smooth, ax):
    (line,) = smooth.kgaps.plot.curve(ax=ax)
    assert_array_equal(line.get_data(), [smooth.year, smooth.theta])
    outline = ax.collections[0].get_paths()[0].vertices
    at = smooth.sel(year=1915)
    assert sorted(outline[outline[:, 0] == 1915, 1]) == [at.lower, at.upper]
    assert legend(ax) == ["corrected θ̃", "95 % confidence interval"]
    assert ax.get_title().endswith("q = 0.95, K = 2")
    assert ax.get_ylabel() == "extremal index θ"


def test_other_estimates_and_the_truth(station, anomalies, smooth, ax):
    shared = {"season": "JJA", "n_resamples": 99, "seed": 1}
    windowed = anomalies.pot.extremal_index("intervals", q=0.95, window=15, **shared)
    whole = anomalies.pot.extremal_index("kgaps", q=0.96, k=2, **shared)
    truth = station.true_theta.groupby("time.year").mean()
    lines = plot.curve(smooth, compare=[windowed, whole], truth=truth, ax=ax)
    expected = [smooth.theta, windowed.theta, np.full(30, whole.theta), truth]
    assert_array_equal([line.get_ydata() for line in lines], expected)
    assert legend(ax)[2:] == ["intervals estimator", "K-gaps, q = 0.96", "true θ"]
    limit = tagged(ax, "lower")[0]
    assert_array_equal(limit.get_ydata(), windowed.lower)
    assert limit.get_linewidth() < lines[1].get_linewidth()


def test_no_interval_no_band(anomalies, smooth, ax):
    bare = anomalies.pot.extremal_index("intervals", q=0.95, window=15, interval=None)
    plot.curve(bare, compare=smooth, ax=ax)
    assert legend(ax) == ["intervals estimator", "corrected θ̃, K = 2"]


def test_a_lone_year_shows(smooth, ax):
    plot.curve(smooth.where(smooth.year == 1915), ax=ax)
    assert marks(ax, "alone") == [[1915, smooth.theta.sel(year=1915)]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda test, _: plot.curve(test), "result of kgaps.smooth"),
        (lambda _, smooth: plot.curve(smooth.isel(year=0)), "window="),
        (lambda _, smooth: plot.curve(smooth.isel(year=[])), "no years"),
        (lambda _, smooth: plot.curve(smooth, truth=0.5), "DataArray on year"),
        (lambda _, smooth: plot.curve(smooth, ax=[new_axes()]), "one matplotlib Axes"),
    ],
)
def test_bad_input_is_explained_before_a_figure_opens(sliding, smooth, call, message):
    with pytest.raises(InputError, match=message):
        call(sliding, smooth)
    assert not plt.get_fignums()


def test_a_study_shows_the_theta_whose_trend_it_tested():
    study = climext.study(climext.simulate.grid(shape=(2, 2), years=12, seed=0), window=11)
    cell = study.isel(lat=0, lon=1)
    curves = {"field_averaged": study, "averaged": cell}
    curves["field_corrected"] = study.assign_attrs(leads_with="one pair")
    for name, result in curves.items():
        (line,) = result.kgaps.plot.curve(ax=Figure().subplots())
        np.testing.assert_array_equal(line.get_ydata(), result[f"{name}_theta"])
        assert "θ̃" in line.get_label()
