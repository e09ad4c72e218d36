"""Results that earlier releases saved open whole, and give the answers that they gave then."""

import json
import tarfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import climext
from climext._cli import main
from climext._core import migration
from climext._core.results import FORMAT_VERSION
from climext._kernels.faults import Fault
from tests.release.record import describe, evaluate, load

ARCHIVES = sorted(Path(__file__).parent.glob("*/*.tar.xz"))
SAME = {"rtol": 1e-6, "atol": 1e-9}
SHARE_OF_WIDTH = 0.01


def label(archive):
    return f"{archive.parent.name}-{archive.name.removesuffix('.tar.xz')}"


def read_about(archive):
    with tarfile.open(archive) as tar:
        return json.load(tar.extractfile("about.json"))


ANALYSES = [path for path in ARCHIVES if read_about(path)["made_by"].startswith("climext ")]


@pytest.fixture(params=ARCHIVES, ids=label)
def saved(request, tmp_path):
    with tarfile.open(request.param) as tar:
        tar.extractall(tmp_path, filter="data")
    answers = read_about(request.param)["uses"]
    return SimpleNamespace(folder=tmp_path, result=load(tmp_path), answers=answers)


def profile_limits(call, names):
    """Return the names of each estimate and its two limits, if the call asks for a profile."""
    if not call.startswith("saved.pot.") or "interval=" in call:
        return []
    if "lower" in names:
        return [(name, "lower", "upper") for name in names & {"return_level", "return_period"}]
    return [(name, f"{name}_lower", f"{name}_upper") for name in names if f"{name}_lower" in names]


def assert_limits_agree(now, then, names, may_widen):
    """Check one profile interval by the rules in README.md."""
    estimate, lower, upper = (then[name] for name in names)
    is_posterior = now["status"] & Fault.POSTERIOR_LIMITS != 0
    with np.errstate(invalid="ignore"):  # infinity less infinity
        for name, is_on_its_side in zip(names[1:], (np.less_equal, np.greater_equal), strict=True):
            new, old = now[name], then[name]
            is_free = is_posterior | (np.isnan(old) & ~np.isnan(estimate))
            is_sound = ~np.isnan(new) & (is_on_its_side(new, now[names[0]]) | np.isnan(estimate))
            assert is_sound[is_free].all(), f"{name} is {new}, around {estimate}"

            # An interval that is open at its other end has no width. The limit's distance from
            # the estimate then serves, or else its size.
            scales = [upper - lower, abs(old - estimate), abs(old)]
            scale = np.select([np.isfinite(scale) for scale in scales], scales, 0)
            agrees = np.isclose(new, old, rtol=0, atol=SHARE_OF_WIDTH * scale, equal_nan=True)
            agrees |= may_widen & is_on_its_side(new, old)
            assert agrees[~is_free].all(), f"{name} was {old}, and is {new}"


def assert_answers_agree(call, answer, recorded, is_pooled, of_maxima):
    """Check that an answer has all that the recorded one had. It may have more."""
    assert answer["type"] == recorded["type"]
    now, then = {}, {}
    for name, old in recorded.get("variables", {}).items():
        new = answer["variables"][name]
        assert (new["dims"], new["shape"]) == (old["dims"], old["shape"]), name
        if "units" in old["attrs"]:
            assert new["attrs"]["units"] == old["attrs"]["units"], name
        now[name], then[name] = np.array(new["values"]), np.array(old["values"])

    exact = set(then) - {"status"}
    for names in (intervals := profile_limits(call, then.keys())):
        assert_limits_agree(now, then, names, is_pooled or (of_maxima and "ratio" in names[0]))
        exact -= set(names[1:])
    if "status" in then:
        # These two say how the search for a limit ended, which may have changed.
        kept = ~int(Fault.POSTERIOR_LIMITS | Fault.NO_CONVERGENCE) if intervals else -1
        np.testing.assert_array_equal(now["status"] & kept, then["status"] & kept, "status")
    for name in exact:
        if then[name].dtype.kind == "f":
            np.testing.assert_allclose(now[name], then[name], **SAME, err_msg=name)
        else:
            np.testing.assert_array_equal(now[name], then[name], name)


def test_both_releases_are_recorded():
    assert {path.parent.name for path in ANALYSES} >= {"5edf013", "c28998e"}


def test_it_opens_whole(saved):
    stored = load(saved.folder)
    opened = migration.current(saved.result)
    assert opened.attrs["climext_format_version"] == FORMAT_VERSION
    assert opened.attrs.keys() >= stored.attrs.keys()
    for name, variable in stored.variables.items():
        assert opened.variables[name].equals(variable), name
        assert opened[name].attrs.get("units") == variable.attrs.get("units"), name
    xr.testing.assert_identical(saved.result, stored)  # the caller's Dataset is left as it was


def test_it_gives_the_same_answers_and_plots(saved):
    assert saved.answers
    for call, recorded in saved.answers.items():
        print(call)  # shown on failure
        answer = describe(evaluate(call, {"saved": saved.result}))
        attrs = saved.result.attrs
        assert_answers_agree(
            call, answer, recorded, "pool" in attrs, attrs.get("extremes") == "maxima"
        )


def test_it_is_summarised(saved):
    table = climext.summary(saved.folder)
    assert np.isfinite(table.iloc[0, 0])
    # The ratio for an event that is impossible in both climates has limits, but no estimate.
    assert table.notna().any(axis="columns").all()


@pytest.mark.usefixtures("no_images")
@pytest.mark.parametrize("saved", ANALYSES, ids=label, indirect=True)
def test_a_whole_analysis_is_reported(saved):
    assert main(["report", str(saved.folder)]) == 0
    page = (saved.folder / "report.html").read_text(encoding="utf-8")
    assert climext.summary(saved.folder).index[0] in page
