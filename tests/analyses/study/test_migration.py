"""Studies that earlier releases saved in format 1 open whole, and say what they hold."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import climext
from climext._core import migration
from tests.support.checks import no_computing
from tests.support.prose import assert_says

pytestmark = pytest.mark.usefixtures("no_images")

SAVED = Path(__file__).parents[2] / "release" / "5edf013"
# Parts of the names of variables that the second generation lacked.
ADDED_LAST = ("averaged", "by_pair", "longer", "curve", "field_trend", "trend_lower", "trend_upper")


def first_generation(kind, folder):
    with tarfile.open(SAVED / f"{kind}_study.tar.xz") as archive:
        (member,) = (one for one in archive if one.name.endswith("results.nc"))
        (folder / "results.nc").write_bytes(archive.extractfile(member).read())
    return xr.load_dataset(folder / "results.nc")


def third_generation(study):
    old = study.assign_attrs(climext_format_version=1)
    del old.attrs["holds"]
    return old


def second_generation(study):
    old = third_generation(study).drop_vars(["trend_q", "trend_k"])
    del old.attrs["leads_with"], old.attrs["trend_thresholds"]
    return old.drop_vars([name for name in old if any(part in name for part in ADDED_LAST)])


@pytest.fixture(scope="module", params=["station", "grid"])
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def study(kind):
    grid = climext.simulate.grid(shape=(2, 2), years=24, seed=1)
    data = grid if kind == "grid" else grid[:, 0, 0]
    return climext.study(data, season="JJA", window=21, thresholds="record")


def drawn_curve(study):
    (line,) = study.kgaps.plot.curve(ax=Figure().subplots())
    return line


def assert_keeps_all(old):
    before = old.copy(deep=True)
    with no_computing():
        new = migration.current(old.chunk())
    xr.testing.assert_identical(old, before)
    xr.testing.assert_equal(new[list(old)], old)
    assert migration.current(new) is new


def test_the_papers_estimate_is_not_passed_off_as_the_corrected_one(kind, tmp_path):
    old = first_generation(kind, tmp_path)
    assert_keeps_all(old)
    page = climext.report(old).html
    assert "θ̃" not in page
    assert_says(page, "only", "θ̂", "Süveges")
    assert_says(page, "one threshold", "season that warms")
    cell = old if kind == "station" else old.isel(lat=1, lon=1)
    np.testing.assert_array_equal(drawn_curve(cell).get_ydata(), cell.smooth_theta)
    assert "θ̃" not in drawn_curve(cell).get_label()
    if kind == "grid":
        mesh = old.kgaps.plot.map(ax=Figure().subplots())
        np.testing.assert_array_equal(mesh.get_array().filled(np.nan), old.record_theta)
        return
    row = climext.summary(old).loc["Extremal index θ̂"]
    assert row["estimate"] == old.record_theta
    assert row["lower 95 % limit"] == pytest.approx(old.record_theta - 1.959964 * old.record_se)


def test_a_study_without_the_mean_over_pairs_leads_with_its_one_pair(kind, study):
    old, pooled = second_generation(study), "field_" if kind == "grid" else ""
    assert_keeps_all(old)
    table, page = climext.summary(old), climext.report(old).html
    assert table.iloc[0, 0] == old[f"{pooled}record_corrected_theta"]
    assert table.loc["Change in θ a decade", "estimate"] == old[f"{pooled}overall_slope"]
    assert_says(page, "extremal index θ̃", f"K = {int(old.corrected_k)}")
    assert_says(page, "one threshold", "season that warms")
    np.testing.assert_array_equal(drawn_curve(old).get_ydata(), old[f"{pooled}corrected_theta"])


def test_old_estimates_are_compared_only_with_their_like(kind, study, tmp_path):
    first, second = first_generation(kind, tmp_path), second_generation(study)
    for old, name in ((first, "record_theta"), (second, "record_corrected_theta")):
        other = old.assign({name: old[name] / 2}).assign_attrs(source="another record")
        np.testing.assert_allclose(climext.compare(old, other).difference, -old[name] / 2)
    with pytest.raises(climext.InputError, match="differ in their q"):
        climext.compare(second, study.assign_attrs(source="another record"))
    corrected = first.assign(corrected_k=first.attrs["k"]).rename(
        record_theta="record_corrected_theta"
    )
    corrected = corrected.assign(record_corrected_lower=0.0, record_corrected_upper=1.0)
    with pytest.raises(climext.InputError, match="differ in their estimator"):
        climext.compare(first, corrected.assign_attrs(source="another record"))


def test_the_last_generation_becomes_todays_study(study):
    xr.testing.assert_identical(migration.current(third_generation(study)), study)


def test_a_plot_refuses_a_later_format(study):
    with pytest.raises(climext.InputError, match="Upgrade climext"):
        drawn_curve(study.assign_attrs(climext_format_version=99))
