"""What the plots draw: data, marks, labels and scales."""

import io
import subprocess
import sys

import dask
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import climext
from climext import InputError, plot

CRITICAL = 3.841458820694124
BAD_MARKUP = r"$\frac{$ x_1"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def ax():
    return new_axes()


@pytest.fixture(scope="module")
def station():
    return climext.simulate.station(years=30, seed=1)


@pytest.fixture(scope="module")
def anomalies(station):
    return station.robust.anomalies()


@pytest.fixture(scope="module")
def sliding(anomalies):
    return anomalies.kgaps.sliding_test(window=25, season="JJA").kgaps.fdr()


@pytest.fixture(scope="module")
def smooth(anomalies):
    return anomalies.kgaps.smooth(q=0.95, k=2, window=15, season="JJA")


@pytest.fixture
def grid():
    """An uneven, unsorted grid with one hole, one T above 3.84 and one FDR rejection."""
    statistic = np.array([[1.0, 20.0], [3.84, np.nan], [3.85, 0.5]])
    variables = {"statistic": statistic, "theta": statistic / 25, "rejected": statistic > 10}
    return xr.Dataset(
        {name: (("q", "k"), values) for name, values in variables.items()},
        coords={"q": [0.99, 0.9, 0.98], "k": [1, 5]},
        attrs={"fdr_level": 0.05},
    )


def new_axes(projection=None):
    return Figure().add_subplot(projection=projection)


def tagged(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def marks(ax, gid):
    return tagged(ax, gid)[0].get_xydata().tolist()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def drawn(mesh):
    return mesh.get_array().filled(np.nan)


def render(figure):
    """Save the figure, which fails on bad markup, and return its SVG with text as text."""
    buffer = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format="svg")
    return buffer.getvalue()


class TestTrend:
    def test_draws_the_series_its_median_and_zero(self, station, ax):
        da = station.robust.deseasonalize()
        series, median = da.robust.plot.trend(ax=ax)
        assert_array_equal(series.get_ydata(), da)
        x, y = median.get_xydata()[:-1].T
        assert_allclose(x[[0, -1]], [1901, 1931], atol=0.01)
        assert_allclose(y, np.interp(x, series.get_xdata(), da.robust.trend().center), atol=0.03)
        assert list(tagged(ax, "zero")[0].get_ydata()) == [0, 0]

    @pytest.mark.parametrize(
        ("units", "label"), [("degC", "t (°C)"), ("K", "t (K)"), ("1", "t"), ("unknown", "t")]
    )
    def test_units(self, station, ax, units, label):
        plot.trend(station[:800].assign_attrs(long_name="t", units=units), ax=ax)
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("year", label)

    def test_zero_does_not_squash_kelvin(self, station, ax):
        plot.trend(station + 273, ax=ax)
        assert ax.get_ylim()[0] > 200

    @pytest.mark.parametrize("calendar", ["360_day", "noleap", "all_leap"])
    def test_calendars(self, ax, calendar):
        time = xr.date_range("2290", "2296", calendar=calendar, use_cftime=True)[:-1]
        da = xr.DataArray(np.linspace(0, 1, len(time)), {"time": time})
        series, median = plot.trend(da, years=1, ax=ax)
        assert_allclose(series.get_xdata(), np.linspace(2290, 2296, len(time), endpoint=False))
        assert np.interp(2293, *median.get_xydata()[:-1].T) == pytest.approx(0.5, abs=0.01)

    @pytest.mark.parametrize("drop", [True, False])
    def test_no_line_crosses_a_hole(self, station, ax, drop):
        da = station.where(~station.time.dt.year.isin([1910, 1911, 1912]), drop=drop)
        for line in plot.trend(da, ax=ax):
            x, y = line.get_xydata().T
            assert np.isnan(y[(x > 1910) & (x < 1913)]).all()
            assert np.nanmax(np.diff(x)) < 0.5

    def test_time_in_reverse(self, station, ax):
        series, _ = plot.trend(station[::-1], ax=ax)
        assert_array_equal(series.get_ydata(), station)


class TestHeatmap:
    def test_cells_lie_around_their_values(self, grid, ax):
        (mesh,) = grid.kgaps.plot.heatmap(ax=ax)
        assert_array_equal(drawn(mesh), [[3.84, 3.85, 1], [np.nan, 0.5, 20]])
        assert_allclose(mesh.get_coordinates()[0, :, 0], [0.86, 0.94, 0.985, 0.995])
        assert_allclose(mesh.get_coordinates()[:, 0, 1], [-1, 3, 7])
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("threshold quantile q", "run length K")

    @pytest.mark.parametrize("variable", ["statistic", "theta"])
    def test_marks_and_their_key(self, grid, ax, variable):
        (mesh,) = plot.heatmap(grid, variable=variable, ax=ax)
        assert_array_equal(drawn(mesh), grid[variable].sortby("q").T)
        assert (marks(ax, "exceeds"), marks(ax, "rejected")) == ([[0.98, 1]], [[0.99, 5]])
        assert tagged(ax, "exceeds")[0].get_marker() != tagged(ax, "rejected")[0].get_marker()
        assert legend(ax) == ["T > 3.84", "rejected at FDR 5 %", "no result"]
        assert tuple(mesh.cmap.get_bad()) == to_rgba(ax.get_legend().get_patches()[0].get_fc())

    def test_without_fdr(self, grid, ax):
        plot.heatmap(grid.drop_vars("rejected").fillna(0), ax=ax)
        assert (marks(ax, "exceeds"), legend(ax)) == ([[0.98, 1], [0.99, 5]], ["T > 3.84"])

    def test_key_says_when_fdr_rejects_nothing(self, grid, ax):
        plot.heatmap(grid.sel(k=1), ax=ax)
        assert "rejected at FDR 5 % (none)" in legend(ax)

    def test_scale_turns_at_the_critical_value(self, grid, ax):
        (mesh,) = plot.heatmap(grid, ax=ax)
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

    def test_outlines_a_pair(self, grid, ax):
        plot.heatmap(grid, choice=(0.98, 5), ax=ax)
        assert_allclose(tagged(ax, "choice")[0].get_bbox().extents, [0.94, 3, 0.985, 7])
        assert legend(ax)[-1] == "chosen: q = 0.98, K = 5"

    def test_outlines_what_select_chose(self, sliding, ax):
        choice = sliding.kgaps.select()
        plot.heatmap(sliding, years=1915, choice=choice, ax=ax)
        assert_allclose(tagged(ax, "choice")[0].get_center(), [choice.q, choice.k])

    def test_no_choice_no_outline(self, grid, ax):
        plot.heatmap(grid, choice=(np.nan, np.nan), ax=ax)
        assert not tagged(ax, "choice")

    @pytest.mark.parametrize("threshold", [24, [22, 23, 26]])
    def test_thresholds_in_place_of_quantiles(self, station, ax, threshold):
        result = station.kgaps.test(threshold=threshold, season="JJA")
        (mesh,) = plot.heatmap(result, choice=result.kgaps.select(), ax=ax)
        assert drawn(mesh).shape == (12, np.size(threshold))
        assert ax.get_xlabel() == "threshold (°C)"
        assert len(tagged(ax, "choice")) == 1


class TestSurface:
    def test_marks_fence_and_hole(self, grid):
        ax = new_axes("3d")
        (sheet,) = grid.kgaps.plot.surface(ax=ax)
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

    def test_theta_has_no_fence(self, grid):
        ax = new_axes("3d")
        plot.surface(grid, variable="theta", ax=ax)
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


class TestCurve:
    def test_line_and_band(self, smooth, ax):
        (line,) = smooth.kgaps.plot.curve(ax=ax)
        assert_array_equal(line.get_data(), [smooth.year, smooth.theta])
        outline = ax.collections[0].get_paths()[0].vertices
        at = smooth.sel(year=1915)
        assert sorted(outline[outline[:, 0] == 1915, 1]) == [at.lower, at.upper]
        assert legend(ax) == ["K-gaps, smoothed", "95 % confidence interval"]
        assert ax.get_title().endswith("q = 0.95, K = 2")
        assert ax.get_ylabel() == "extremal index θ"

    def test_other_estimates_and_the_truth(self, station, anomalies, smooth, ax):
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

    def test_no_interval_no_band(self, anomalies, smooth, ax):
        bare = anomalies.pot.extremal_index("intervals", q=0.95, window=15, interval=None)
        plot.curve(bare, compare=smooth, ax=ax)
        assert legend(ax) == ["intervals estimator", "K-gaps, smoothed, K = 2"]

    def test_a_study(self, sliding, smooth, ax):
        names = {f"smooth_{name}": smooth[name].variable for name in ("theta", "lower", "upper")}
        study = sliding.assign(names).assign_attrs(q=0.95, k=2, level=0.9)
        (line,) = plot.curve(study, ax=ax)
        assert_array_equal(line.get_ydata(), smooth.theta)
        assert legend(ax) == ["K-gaps, smoothed", "90 % confidence interval"]
        assert ax.get_title().endswith("q = 0.95, K = 2")

    def test_a_lone_year_shows(self, smooth, ax):
        plot.curve(smooth.where(smooth.year == 1915), ax=ax)
        assert marks(ax, "alone") == [[1915, smooth.theta.sel(year=1915)]]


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


class TestEveryPlot:
    def test_text_from_a_file_is_not_markup(self, case):
        draw, data = case
        names = ("station", "long_name", "units", "method", "analysis", "window")
        ax = draw(data.assign_attrs(dict.fromkeys(names, BAD_MARKUP)))
        assert BAD_MARKUP in render(ax.figure)

    def test_leaves_data_and_settings_alone(self, case):
        draw, data = case
        before, settings = data.copy(deep=True), dict(mpl.rcParams.copy())
        draw(data)
        xr.testing.assert_identical(data, before)
        assert dict(mpl.rcParams.copy()) == settings

    def test_computes_once(self, case):
        draw, data = case
        calls = []

        def counting(graph, keys, **options):
            calls.append(keys)
            return dask.get(graph, keys)

        with dask.config.set(scheduler=counting):
            draw(data.chunk())
        assert len(calls) == 1

    def test_extra_dimensions_show_the_call(self, case):
        draw, data = case
        with pytest.raises(InputError, match=r"\.sel\(site='a'\)\.isel\(member=0\)$"):
            draw(data.expand_dims(site=["a", "b"], member=2))
        assert draw(data.expand_dims(site=["a"])).has_data()

    def test_reopened(self, case, tmp_path):
        draw, data = case
        data.to_netcdf(tmp_path / "saved.nc")
        load = xr.load_dataset if isinstance(data, xr.Dataset) else xr.load_dataarray
        again, first = draw(load(tmp_path / "saved.nc")), draw(data)
        assert (again.get_title(), legend(again)) == (first.get_title(), legend(first))

    @pytest.mark.parametrize("case", ["curve", "heatmap", "history", "surface"], indirect=True)
    def test_nothing_but_nan(self, case):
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
        (lambda test, _: plot.curve(test), "result of kgaps.smooth"),
        (lambda _, smooth: plot.curve(smooth.isel(year=0)), "window="),
        (lambda _, smooth: plot.curve(smooth.isel(year=[])), "no years"),
        (lambda _, smooth: plot.curve(smooth, truth=0.5), "DataArray on year"),
        (lambda _, smooth: plot.curve(smooth, ax=[new_axes()]), "one matplotlib Axes"),
        (lambda test, _: plot.trend(test), "Got Dataset"),
    ],
)
def test_bad_input_is_explained_before_a_figure_opens(sliding, smooth, call, message):
    with pytest.raises(InputError, match=message):
        call(sliding, smooth)
    assert not plt.get_fignums()
