"""`report` and `summary`, and the files that the commands write from them."""

import html
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import climext
from tests.support.checks import assert_close, ignore_data_warnings

pytestmark = [ignore_data_warnings, pytest.mark.usefixtures("no_images")]

SUMMER = {"season": "JJA"}
ANALYSES = {
    "study": lambda da: climext.study(da, window=11, **SUMMER),
    "pot": lambda da: climext.return_levels(da, **SUMMER),
    "attribute": lambda da: climext.attribute(da, "year", value=27, reference=1901, **SUMMER),
}


@pytest.fixture(scope="module")
def network(station):
    others = [climext.simulate.station(years=30, seed=n).drop_vars("true_theta") for n in (5, 6)]
    return xr.concat([station, *others], "location").assign_coords(
        location=["=1+1", "007", "Zürich"]
    )


@pytest.mark.parametrize("name", ANALYSES)
def test_a_page_opens_with_its_answer(station, tmp_path, name):
    page = climext.report(ANALYSES[name](station), tmp_path / "x.html")
    text = (tmp_path / "x.html").read_text(encoding="utf-8")
    cautions = [">Cautions<"] if "Caution:" in str(page) else []
    marks = ("95 % interval</th>", *cautions, "<img", ">Method<", ">To cite<")
    places = [text.index(mark) for mark in marks]
    assert cautions or name == "study"
    assert places == sorted(places)
    assert "±" not in text
    assert len(str(page).partition("Caution:")[0].splitlines()) < 27
    assert html.unescape(re.search('srcdoc="([^"]*)"', page._repr_html_())[1]) == text


@pytest.mark.parametrize("name", ANALYSES)
def test_a_network_has_a_row_and_a_curve_for_each_station(network, name):
    result = ANALYSES[name](network)
    assert list(climext.summary(result).index) == ["=1+1", "007", "Zürich"]
    page = climext.report(result).html
    assert '<th scope="row">Zürich' in page
    assert "<img" in page


def test_several_sources_make_a_network_whose_names_stay_text(run, network, tmp_path):
    for series in network:
        series.drop_attrs().to_series().to_csv(tmp_path / f"{series.location.item()}.csv")
    done = run("pot", *sorted(tmp_path.glob("*.csv")), "--season", "JJA", "-o", tmp_path / "out")
    assert done.code == 0, done.err
    table = pd.read_csv(tmp_path / "out" / "summary.csv", index_col=0)
    assert list(table.index) == ["'007", "'=1+1", "Zürich"]
    expected = ANALYSES["pot"](network[2]).present_return_level.sel(period=100)
    np.testing.assert_allclose(table.loc["Zürich", "100-year level in 1930"], expected, rtol=1e-5)

    before = (tmp_path / "out" / "summary.csv").read_bytes()
    (tmp_path / "out" / "summary.csv").unlink()
    assert run("report", tmp_path / "out").code == 0
    assert (tmp_path / "out" / "summary.csv").read_bytes() == before


def test_sources_of_different_dates_are_one_record(station, tmp_path):
    for at, part in enumerate((station[:500], station[500:])):
        part.to_netcdf(tmp_path / f"tas_{1901 + at}.nc")
    assert_close(climext.open_dataarray(sorted(tmp_path.iterdir(), reverse=True)), station)
    for name, part in (("bern", station[:500]), ("lugano", station[500:])):
        part.drop_attrs().to_netcdf(tmp_path / f"{name}.nc")
    assert (
        climext.open_dataarray([tmp_path / "bern.nc", tmp_path / "lugano.nc"]).sizes["station"] == 2
    )


def test_a_short_table_of_any_result(station, grid):
    fit = station.pot.regress("year", **SUMMER)
    levels = fit.pot.return_level([10, 100], year=1930)
    row = climext.summary(levels).loc["Return level, period 100, climate year 1930"]
    assert list(row) == [*(levels[name][1] for name in ("return_level", "lower", "upper")), "°C"]
    assert climext.summary(fit).loc["Slope", "lower 95 % limit"] == fit.slope_lower
    test = station.kgaps.test(**SUMMER)
    assert climext.summary(test).estimate["Chosen K"] == test.kgaps.select().k
    assert len(climext.summary(station.kgaps.smooth(q=0.97, k=2, window=11, **SUMMER))) == 12
    cells = grid.kgaps.fit(q=0.97, k=2, **SUMMER)
    assert_close(climext.summary(cells).iloc[0, 0], cells.theta.median())


def test_what_is_no_result_is_refused(station, tmp_path):
    with pytest.raises(climext.InputError, match=r"climext\.summary"):
        climext.report(station.kgaps.test(**SUMMER))
    with pytest.raises(climext.InputError, match="holds no results"):
        climext.report(tmp_path)
    with pytest.raises(climext.InputError, match="no estimate"):
        climext.summary(station.to_dataset())


@pytest.mark.parametrize("name", ANALYSES)
def test_a_selection_has_a_table_but_no_page(network, name):
    result = ANALYSES[name](network)
    dim = "station" if name == "attribute" else "location"
    for part in (result.isel({dim: [0, 1]}), result.isel({dim: 0})):
        with pytest.raises(climext.InputError, match="selection"):
            climext.report(part)
        assert len(climext.summary(part)) > 1


@pytest.mark.parametrize("name", ANALYSES)
def test_a_masked_result_has_nan_in_its_table_and_no_page(network, name):
    result = ANALYSES[name](network.rename(location="station"))
    masked = result.where(result.station != "007")
    table = climext.summary(masked)
    assert table.loc["007"].isna().all()
    kept = climext.summary(result.drop_sel(station="007"))
    pd.testing.assert_frame_equal(table.drop("007")[kept.columns], kept)
    by_period_or_year = result.where(result["year" if name == "study" else "period"] > 10)
    for altered in (masked, by_period_or_year):
        with pytest.raises(climext.InputError, match="masked"):
            climext.report(altered)
    assert len(climext.summary(by_period_or_year)) == 3
    with pytest.raises(climext.InputError, match="empty"):
        climext.summary(result.where(result.station == "Bern", drop=True))


def test_a_page_never_replaces_results(station, tmp_path):
    with pytest.raises(climext.InputError, match="html"):
        climext.report(ANALYSES["pot"](station), tmp_path / "results.nc")
