"""The Neuchâtel recipe on the real record: what it finds, prints and saves."""

import contextlib
import io
import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest

from tests.support.prose import assert_says

RECIPE = Path(__file__).parents[2] / "recipes" / "neuchatel.py"

FINDINGS = [
    ("ridge", "lower", True, ["every K", 0.98, "1937–1962"]),
    ("ridge", "upper", False, ["every K", 0.98, "no window"]),
    ("high_threshold_holds", "lower", True, ["0 of 105", "rejected", 0.99]),
    ("high_threshold_holds", "upper", True, ["0 of 105", "rejected", 0.99]),
    ("dips", "lower", False, ["1951 (0.73)", "no recent"]),
    ("dips", "upper", True, ["0.68", "1996 (0.42)"]),
    ("ridge_survives_fdr", "lower", False, ["adjusted", "0.10", 0.975, 0.37, 0.98]),
    ("ridge_survives_fdr", "upper", False, ["adjusted p 0.66"]),
    ("closest_to_zero", "lower", False, ["(0.99, K = 9)", "default", "(0.95, K = 3)"]),
    ("closest_to_zero", "upper", False, ["(0.95, K = 9)", "default", "(0.95, K = 3)"]),
]


@pytest.fixture(scope="module")
def recipe(real_file, tmp_path_factory):
    real_file("nbcn-daily_NEU_previous.csv")
    folder, printed = tmp_path_factory.mktemp("recipe") / "figures", io.StringIO()
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(printed):
        patch.setenv("CLIMEXT_OUTPUT", str(folder))
        names = runpy.run_path(str(RECIPE))
    yield SimpleNamespace(names=names, folder=folder, printed=printed.getvalue())
    plt.close("all")


# One test, so that parallel workers do not each run the recipe.
def test_recipe_finds_prints_and_saves(recipe):
    for check, tail, reproduces, facts in FINDINGS:
        holds, evidence = recipe.names["findings"][check][tail]
        assert bool(holds) == reproduces, (check, tail)
        assert_says(evidence, *facts)
        verdict = "reproduced" if reproduces else "NOT reproduced"
        assert f"{tail} tail  {verdict:14}  {evidence}" in recipe.printed
    assert_says(recipe.printed, 0.99, "no window", "38 exceedances")

    kinds, tails = ("surfaces", "heatmaps", "theta"), ("lower", "upper")
    sizes = {path.stem: path.stat().st_size for path in recipe.folder.glob("*.png")}
    singles = {"neuchatel", "trend", "stability_lower"}
    assert set(sizes) == singles | {f"{k}_{tail}" for k in kinds for tail in tails}
    assert min(sizes.values()) > 10_000
    credits = [text.get_text() for text in recipe.names["figure"].texts]
    assert "Data: MeteoSwiss (CC BY 4.0)" in credits
