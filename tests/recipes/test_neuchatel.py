"""The Neuchâtel recipe on the real record: what it finds, prints and saves."""

import contextlib
import io
import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest

RECIPE = Path(__file__).parents[2] / "recipes" / "neuchatel.py"

FINDINGS = [
    ("ridge", "lower", True, "every K at 0.98 in 1937–1962"),
    ("ridge", "upper", False, "every K at 0.98 in no window"),
    ("high_threshold_holds", "lower", True, "0 of 105 windows rejected at 0.99 for any K"),
    ("high_threshold_holds", "upper", True, "0 of 105 windows rejected at 0.99 for any K"),
    ("dips", "lower", False, "dips in 1951 (0.73); no recent dip"),
    ("dips", "upper", True, "(0.68) and 1996 (0.42)"),
    ("ridge_survives_fdr", "lower", False, "smallest adjusted p 0.10, at q = 0.975; 0.37 at 0.98"),
    ("ridge_survives_fdr", "upper", False, "smallest adjusted p 0.66"),
    ("closest_to_zero", "lower", False, "(0.99, K = 9); the default rule picks (0.95, K = 3)"),
    ("closest_to_zero", "upper", False, "(0.95, K = 9); the default rule picks (0.95, K = 3)"),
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
    for check, tail, reproduces, expected in FINDINGS:
        holds, evidence = recipe.names["findings"][check][tail]
        assert bool(holds) == reproduces, (check, tail)
        assert expected in evidence
        verdict = "reproduced" if reproduces else "NOT reproduced"
        assert f"{tail} tail  {verdict:14}  {evidence}" in recipe.printed
    assert "no window of the test holds more than 38 exceedances" in recipe.printed

    kinds, tails = ("surfaces", "heatmaps", "theta"), ("lower", "upper")
    sizes = {path.stem: path.stat().st_size for path in recipe.folder.glob("*.png")}
    singles = {"neuchatel", "trend", "stability_lower"}
    assert set(sizes) == singles | {f"{k}_{tail}" for k in kinds for tail in tails}
    assert min(sizes.values()) > 10_000
    credits = [text.get_text() for text in recipe.names["figure"].texts]
    assert "Data: MeteoSwiss (CC BY 4.0)" in credits
