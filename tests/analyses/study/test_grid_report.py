"""The report on a field: what it says, and how little it loads."""

import dask.array
import numpy as np
import pytest
import xarray as xr

import climext
from climext._analyses.study import grid_report
from climext._cli import program
from climext._cli.console import flags_of
from climext._core.errors import in_shell
from tests.support.prose import assert_says


@pytest.fixture(scope="module")
def grid():
    return climext.simulate.grid(shape=(4, 5), seed=1)


@pytest.fixture(scope="module")
def study(grid):
    return climext.study(grid, season="JJA")


def said(study):
    sentences = grid_report.findings(study) + grid_report.cautions(study)
    return " ".join(in_shell(one, flags_of(program)) for one in sentences)


def curve(report):
    (section,) = (one for one in report.sections if one.title.startswith("All the"))
    return section.figure.axes[0].lines[0].get_ydata()


def test_the_page_of_a_reopened_study(study, tmp_path):
    study.assign_attrs(variable="<b>$x_$").to_netcdf(tmp_path / "results.nc")
    with xr.open_dataset(tmp_path / "results.nc") as reopened:
        report = grid_report.report(reopened)
        assert not reopened.smooth_theta.variable._in_memory
    page = report.html()
    assert page.count("data:image/png") == 6
    assert "&lt;b&gt;$x_$" in page
    assert "Simulated data" in page
    assert_says(page, "0.97 quantile", "K = 4", "none of 20 cells")
    assert_says(page, "Pooled", "20 cells", "θ̃", f"{float(study.field_record_averaged_theta):.2f}")
    assert_says(page, "full window", 113)
    assert_says(page, "all the cells", f"p = {float(study.field_overall_p_value):.3f}")
    np.testing.assert_allclose(curve(report), study.field_averaged_theta)


def test_a_pair_that_was_fixed_leads(grid):
    study = climext.study(grid, season="JJA", k=2)
    report = grid_report.report(study)
    assert_says(said(study), f"{float(study.field_record_curve_theta):.2f}", "K = 2")
    assert_says(said(study), "all the cells", f"p = {float(study.field_trend_p_value):.3f}")
    assert_says(said(study), "Averaged", f"p = {float(study.field_overall_p_value):.3f}")
    np.testing.assert_allclose(curve(report), study.field_corrected_theta)


def test_only_maps_and_pooled_results_are_read(study):
    def unreadable(block):
        raise AssertionError("read a variable that the report does not need")

    lazy = study.chunk(lat=2)
    for name in ("smooth_theta", "corrected_theta", "averaged_theta", "averaged_upper"):
        trap = dask.array.map_blocks(unreadable, lazy[name].data, meta=np.empty((0, 0, 0)))
        lazy[name] = lazy[name].copy(data=trap)
    assert grid_report.report(lazy).findings == grid_report.findings(study)


def test_of_an_ensemble_the_first_member_is_shown(study):
    other = study.assign(record_theta=study.record_theta / 2)
    members = xr.concat(
        [study, other], xr.Variable("member", ["r1", "r2"]), data_vars=["record_theta"]
    )
    report = grid_report.report(members)
    assert_says(report.findings[-1], "one of 2", "member (r1)")
    assert report.findings[:-1] == grid_report.findings(study)


@pytest.mark.parametrize(("dropped", "noun"), [([], "stations"), (["lat", "lon"], "series")])
def test_networks_are_reported_too(study, dropped, noun):
    network = study.stack(site=["lat", "lon"]).reset_index("site").drop_vars(dropped)
    report = grid_report.report(network)
    assert report.findings[0].startswith(f"Pooled over 20 {noun}")
    np.testing.assert_allclose(curve(report), network.field_averaged_theta)


def test_a_sound_pair_is_left_alone(study):
    assert (study.chosen_k > 4).any() or (study.chosen_q < 0.97).any()
    assert not study.record_rejected.any()
    assert_says(said(study), "model", "rejected in none")
    assert "--quantile" not in said(study)
    assert not grid_report.cautions(study)


def test_the_suggested_pair_cures_a_failing_one(grid):
    noise = np.random.default_rng(0).normal(size=grid.shape)
    echoes = grid.copy(data=np.maximum(noise, np.roll(noise, 6, axis=0)))
    failing = climext.study(echoes, season="JJA", anomalies=False)
    assert f"is rejected in {int(failing.record_rejected.sum())} of" in said(failing)
    assert "try --quantile 0.97 --k 6" in said(failing)
    cured = climext.study(echoes, season="JJA", anomalies=False, k=6)
    assert "--quantile" not in said(cured)

    hopeless = failing.assign(well_specified=failing.well_specified & False)
    assert_says(said(hopeless), "no higher", "threshold", "K")
    assert "--quantile" not in said(hopeless)
    assert_says(grid_report._no_pair_fits(hopeless), "20 cells", "no pair")


def test_a_lone_rejection_suggests_nothing(study):
    corner = (study.lat == 60) & (study.lon == 30)
    p_value = xr.where(corner, 1e-6, 0.5)
    text = said(study.assign(record_p_value=p_value, record_rejected=corner))
    assert "is rejected in 1 of" in text
    assert "--quantile" not in text


def test_faults_become_cautions(grid):
    spoilt = grid.copy()
    spoilt[:, 0, :2] = np.nan
    spoilt[200, 1, 1] = 9999
    spoilt[11 * 365 :, 2, 2] = np.nan
    text = said(climext.study(spoilt.chunk(), season="JJA", window=11).compute())
    assert_says(text, "Pooled", "18 cells with data")
    assert "every value" not in text
    assert_says(text, "1 cell", "over 15 scales")
    assert_says(text, "1 cell", "whole record", "under 80")
    assert "nan" not in text.split()


def test_a_field_without_data_still_gets_a_report(grid):
    report = grid_report.report(climext.study((grid * np.nan).chunk(), season="JJA").compute())
    (finding,) = report.findings
    assert_says(finding, "None", "20 cells", "analysed")
    assert len(report.cautions) == 1
    assert np.isnan(curve(report)).all()


def test_trends_are_counted_after_controlling_false_discoveries():
    thetas = [(0.9, 0.2), (0.9, 0.2), (0.2, 0.9)]
    stations = [climext.simulate.station(years=50, theta=t, seed=i) for i, t in enumerate(thetas)]
    network = xr.concat([one.drop_vars("true_theta") for one in stations], "station")
    assert_says(grid_report._trends(climext.study(network, k=1)), "growing", 2, "shrinking", 1)


def test_a_drifting_rate_is_a_caution(grid):
    warming = grid + xr.DataArray(np.linspace(0, 3, grid.sizes["time"]), dims="time")
    options = {"season": "JJA", "anomalies": False}
    assert not grid_report.cautions(climext.study(warming.chunk(), **options).compute())
    text = said(climext.study(warming.chunk(), thresholds="record", **options).compute())
    assert_says(text, "rate of exceedance", "rises", "p < 0.001")
