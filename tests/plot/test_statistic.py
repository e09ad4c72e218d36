"""The test statistic as heat maps, surfaces and a history: data, marks, labels and scales."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from climext import InputError, plot
from tests.plot.drawing import legend, marks, new_axes, tagged

CRITICAL = 3.841458820694124


@pytest.fixture
def pairs():
    """An uneven, unsorted grid with one hole, one T above 3.84 and one FDR rejection."""
    statistic = np.array([[1.0, 20.0], [3.84, np.nan], [3.85, 0.5]])
    variables = {"statistic": statistic, "theta": statistic / 25, "rejected": statistic > 10}
    return xr.Dataset(
        {name: (("q", "k"), values) for name, values in variables.items()},
        coords={"q": [0.99, 0.9, 0.98], "k": [1, 5]},
        attrs={"fdr_level": 0.05},
    )


def drawn(mesh):
    return mesh.get_array().filled(np.nan)


class TestHeatmap:
    def test_cells_lie_around_their_values(self, pairs, ax):
        (mesh,) = pairs.kgaps.plot.heatmap(ax=ax)
        assert_array_equal(drawn(mesh), [[3.84, 3.85, 1], [np.nan, 0.5, 20]])
        assert_allclose(mesh.get_coordinates()[0, :, 0], [0.86, 0.94, 0.985, 0.995])
        assert_allclose(mesh.get_coordinates()[:, 0, 1], [-1, 3, 7])
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("threshold quantile q", "run length K")

    @pytest.mark.parametrize("variable", ["statistic", "theta"])
    def test_marks_and_their_key(self, pairs, ax, variable):
        (mesh,) = plot.heatmap(pairs, variable=variable, ax=ax)
        assert_array_equal(drawn(mesh), pairs[variable].sortby("q").T)
        assert (marks(ax, "exceeds"), marks(ax, "rejected")) == ([[0.98, 1]], [[0.99, 5]])
        assert tagged(ax, "exceeds")[0].get_marker() != tagged(ax, "rejected")[0].get_marker()
        assert legend(ax) == ["T > 3.84", "rejected at FDR 5 %", "no result"]
        assert tuple(mesh.cmap.get_bad()) == to_rgba(ax.get_legend().get_patches()[0].get_fc())

    def test_without_fdr(self, pairs, ax):
        plot.heatmap(pairs.drop_vars("rejected").fillna(0), ax=ax)
        assert (marks(ax, "exceeds"), legend(ax)) == ([[0.98, 1], [0.99, 5]], ["T > 3.84"])

    def test_key_says_when_fdr_rejects_nothing(self, pairs, ax):
        plot.heatmap(pairs.sel(k=1), ax=ax)
        assert "rejected at FDR 5 % (none)" in legend(ax)

    def test_scale_turns_at_the_critical_value(self, pairs, ax):
        (mesh,) = plot.heatmap(pairs, ax=ax)
        below, above = mesh.to_rgba(np.array([CRITICAL - 1e-3, CRITICAL + 1e-3]))
        assert below[2] - below[0] > 0.3  # blue
        assert above[0] - above[2] > 0.3  # orange
        bar = ax.figure.axes[-1]
        assert bar.get_ylabel() == "test statistic T"
        assert "3.84" in [text.get_text() for text in bar.get_yticklabels()]

    def test_twelve_years_on_one_scale(self, sliding):
        meshes = plot.heatmap(sliding)
        years = [int(mesh.axes.get_title()) for mesh in meshes]
        assert (len(years), years[0], years[-1]) == (12, 1901, 1930)
        assert np.ptp(np.diff(years)) <= 1
        assert all(mesh.norm is meshes[0].norm for mesh in meshes)
        assert_array_equal(drawn(meshes[5]), sliding.statistic.sel(year=years[5]).T)
        assert [bool(mesh.axes.get_xlabel()) for mesh in meshes] == [False] * 8 + [True] * 4
        assert "JJA, upper tail" in meshes[0].figure.get_suptitle()

    def test_years_fill_the_axes_and_skip_empty_windows(self, sliding):
        axes = Figure().subplots(1, 3)
        plot.heatmap(sliding.where(sliding.year >= 1910), ax=axes)
        assert [ax.get_title() for ax in axes] == ["1910", "1920", "1930"]

    def test_named_years_leave_spare_axes_blank(self, sliding):
        axes = Figure().subplots(1, 3)
        plot.heatmap(sliding, years=[1920, 1905], ax=axes)
        assert [ax.get_title() for ax in axes] == ["1920", "1905", ""]
        assert not axes[2].axison

    def test_outlines_a_pair(self, pairs, ax):
        plot.heatmap(pairs, choice=(0.98, 5), ax=ax)
        assert_allclose(tagged(ax, "choice")[0].get_bbox().extents, [0.94, 3, 0.985, 7])
        assert legend(ax)[-1] == "chosen: q = 0.98, K = 5"

    def test_outlines_what_select_chose(self, sliding, ax):
        choice = sliding.kgaps.select()
        plot.heatmap(sliding, years=1915, choice=choice, ax=ax)
        assert_allclose(tagged(ax, "choice")[0].get_center(), [choice.q, choice.k])

    def test_no_choice_no_outline(self, pairs, ax):
        plot.heatmap(pairs, choice=(np.nan, np.nan), ax=ax)
        assert not tagged(ax, "choice")

    @pytest.mark.parametrize("threshold", [24, [22, 23, 26]])
    def test_thresholds_in_place_of_quantiles(self, station, ax, threshold):
        result = station.kgaps.test(threshold=threshold, season="JJA")
        (mesh,) = plot.heatmap(result, choice=result.kgaps.select(), ax=ax)
        assert drawn(mesh).shape == (12, np.size(threshold))
        assert ax.get_xlabel() == "threshold (°C)"
        assert len(tagged(ax, "choice")) == 1


class TestSurface:
    def test_marks_fence_and_hole(self, pairs):
        ax = new_axes("3d")
        (sheet,) = pairs.kgaps.plot.surface(ax=ax)
        points = {line.get_gid(): np.transpose(line.get_data_3d()).tolist() for line in ax.lines}
        assert points["exceeds"] == [[0.98, 1, 3.85]]
        assert points["rejected"] == [[0.99, 5, 20]]
        assert points["missing"] == [[0.9, 5, 0]]
        assert {z for _, _, z in points["critical"]} == {CRITICAL}
        assert sheet.get_array()[-1] == pytest.approx((3.85 + 1 + 0.5 + 20) / 4)
        assert (ax.get_zlabel(), ax.get_zlim()) == ("T", (0, 20))

    def test_panels_share_their_height(self, sliding):
        sheets = plot.surface(sliding, years=[1905, 1925])
        top = max(1.25 * CRITICAL, float(sliding.statistic.sel(year=[1905, 1925]).max()))
        assert [sheet.axes.get_zlim() for sheet in sheets] == [(0, top)] * 2

    def test_theta_has_no_fence(self, pairs):
        ax = new_axes("3d")
        plot.surface(pairs, variable="theta", ax=ax)
        assert (ax.get_zlim(), tagged(ax, "critical")) == ((0, 1), [])


class TestHistory:
    def test_draws_one_k(self, sliding, ax):
        at = {"year": 1910, "q": 0.97, "k": 4}
        result = sliding.copy(deep=True)
        result["statistic"] = result.statistic.clip(max=3)
        result["rejected"][:] = False
        result["statistic"].loc[at] = 5
        mesh = result.kgaps.plot.history(k=4, ax=ax)
        assert_array_equal(drawn(mesh), result.statistic.sel(k=4).T)
        assert marks(ax, "exceeds") == [[1910, 0.97]]
        assert ax.get_title() == "Simulated station, JJA, upper tail, K = 4"
        assert ax.get_xlabel() == "middle year of the 25-year window"

    def test_default_k(self, sliding):
        chosen = int(sliding.kgaps.select().k)
        cases = [(sliding, chosen), (sliding.sel(k=7), 7), (sliding.assign_attrs(k=9), 9)]
        for result, k in cases:
            assert plot.history(result, ax=new_axes()).axes.get_title().endswith(f"K = {k}")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda test, _: plot.heatmap(test, variable="thet"), "Did you mean variable='theta'"),
        (lambda test, _: plot.heatmap(test, years=1850), "1850.*has 1901, 1902, …, 1930"),
        (lambda test, _: plot.heatmap(test, ax=new_axes()), "1 axes for 12 years"),
        (lambda test, _: plot.heatmap(test, ax=Figure()), "must be a matplotlib Axes"),
        (lambda test, _: plot.heatmap(test, choice=(0.5, 1)), "choice= asks for q = 0.5"),
        (lambda test, _: plot.heatmap(test, choice=0.5), r"a pair \(q, k\)"),
        (lambda test, _: plot.heatmap(test.kgaps.select()), r"before select\(\)"),
        (lambda test, _: plot.heatmap(test.isel(year=[])), "empty"),
        (lambda test, _: plot.heatmap(test.statistic), "Got DataArray"),
        (lambda _, smooth: plot.heatmap(smooth), "result of kgaps.test"),
        (lambda test, _: plot.surface(test, years=1915, ax=new_axes()), 'projection="3d"'),
        (lambda test, _: plot.surface(test.sel(k=1)), "Use heatmap"),
        (lambda test, _: plot.history(test, k=13), "k= asks for k = 13"),
        (lambda test, _: plot.history(test.isel(year=0, drop=True)), "use heatmap"),
    ],
)
def test_bad_input_is_explained_before_a_figure_opens(sliding, smooth, call, message):
    with pytest.raises(InputError, match=message):
        call(sliding, smooth)
    assert not plt.get_fignums()
