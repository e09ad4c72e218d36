"""What the recipes of the two attribution studies say of their results holds."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest


@pytest.fixture
def recipe(real_file, monkeypatch, no_images):
    def run(name):
        real_file(name)
        monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
        return runpy.run_path(str(Path(__file__).parents[2] / "recipes" / f"{name}.py"))

    return run


def test_fennoscandia(recipe):
    names = recipe("fennoscandia")
    ours, theirs = (names[key].sel(source="synthesis") for key in ("result", "theirs"))
    reasons = names["result"].reason.to_series()
    assert [name[:3] for name in reasons.index[reasons != ""]] == ["BCC", "KIO", "Nor"]
    assert 0.1 < theirs.intensity_change - ours.intensity_change < 0.4
    assert 2.5 < theirs.probability_ratio / ours.probability_ratio < 3.5


def test_amazon(recipe):
    names = recipe("amazon")
    rain, spei = names["results"].values()
    assert rain.probability_ratio_lower < 1 < spei.probability_ratio_lower
    assert all(change.probability_ratio > 1 for change in names["nino"].values())
