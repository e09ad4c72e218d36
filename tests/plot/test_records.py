"""A record over time: with its moving median, or with its threshold and peaks."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from climext import InputError, plot
from tests.plot.drawing import BAD_MARKUP, render, tagged

PAIR = {"q": 0.95, "k": 2, "season": "JJA"}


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

    def test_a_result_is_refused_before_a_figure_opens(self, sliding):
        with pytest.raises(InputError, match="Got Dataset"):
            plot.trend(sliding)
        assert not plt.get_fignums()


class TestEvents:
    @pytest.mark.parametrize("lazy", [False, True])
    @pytest.mark.parametrize("calendar", ["standard", "noleap", None])
    def test_marks_every_peak_on_the_series(self, station, ax, calendar, lazy):
        if calendar is None:
            series, pair = xr.DataArray(station.values, dims="time"), {"q": 0.95, "k": 2}
        else:
            series, pair = station.convert_calendar(calendar), PAIR
        table = (series.chunk() if lazy else series).pot.decluster(**pair, tail="lower")
        line, threshold, marks = table.pot.plot.events(series, ax=ax)
        assert_array_equal(marks.get_ydata(), table.peak.dropna("cluster"))
        assert set(map(tuple, marks.get_xydata())) < set(map(tuple, line.get_xydata()))
        assert threshold.get_ydata()[0] == table.threshold
        assert ax.get_xlabel() == ("year" if calendar else "time step")

    def test_takes_a_slice_but_no_other_series(self, station, ax):
        table = station.pot.decluster(**PAIR)
        *_, marks = plot.events(table, station.sel(time=slice("1921", None)), ax=ax)
        assert_array_equal(marks.get_ydata(), table.peak[table.peak_time.dt.year > 1920])
        with pytest.raises(InputError, match="not in this series"):
            plot.events(table, station + 1)

    def test_text_from_a_file_is_not_markup(self, station, ax):
        series = station.assign_attrs(dict.fromkeys(("station", "units", "long_name"), BAD_MARKUP))
        plot.events(series.pot.decluster(**PAIR), series, ax=ax)
        render(ax.figure)
        assert BAD_MARKUP in ax.get_ylabel()
        assert BAD_MARKUP in ax.get_title()


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "360_day", None])
@pytest.mark.parametrize("dim", ["time", "observation"])
def test_dates_are_drawn_where_they_are_with_or_without_an_index(calendar, dim, ax):
    options = {"calendar": calendar, "use_cftime": True} if calendar else {}
    days = xr.date_range("1899-07-01", periods=2000, **options)
    da = xr.DataArray(np.random.default_rng(0).normal(size=2000), {"time": (dim, days)}, [dim])
    x = plot.trend(da, ax=ax)[0].get_xdata()
    assert_allclose(x, da.time.dt.decimal_year, rtol=0, atol=1 / 365)
    assert (np.diff(x) > 0).all()
