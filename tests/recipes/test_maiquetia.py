"""The Maiquetia recipe on the real record: what it finds, prints and saves."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from tests.support.prose import assert_says

RECIPE = Path(__file__).parents[2] / "recipes" / "maiquetia.py"

NOT_REPRODUCED = {
    "A ridge in T along 0.98": ["4 of 12", "at most 1.4"],
    "The period at 0.99, to April 1999": ["10.98 times"],
    "σ and ξ at 0.97, with December 1999": ["σ", 12.91, 12.6],
    "σ and ξ at 0.99, with December 1999": ["σ", "25.20", 25.1],
}
PRINTED = [
    "paper 14.8 (2.4) 0.27 (0.14) 600 here 14.82 (2.43) 0.268 (0.138) 596 872 55 to 2.7e+06",
    "here 26.61 (5.35) -0.033 (0.144) 3.3e+08 3.7e+08 248 to inf",
    "here 12.91 (2.20) 0.482 (0.151) 70 103",
    "here 25.20 (5.17) 0.265 (0.153) 305 360",
]


# One test, so that parallel workers do not each run the recipe.
def test_recipe_finds_prints_and_saves(real_file, tmp_path, monkeypatch, capsys):
    real_file("maiquetia.rda")
    monkeypatch.setenv("CLIMEXT_OUTPUT", str(tmp_path))
    names = runpy.run_path(str(RECIPE))
    plt.close("all")

    printed = " ".join(capsys.readouterr().out.split())
    assert [line for line in PRINTED if line not in printed] == []
    assert_says(printed, "default rule", "(0.96, K = 4)")
    assert_says(printed, "mixture", "410.4 mm", "78 years")
    findings = names["findings"]
    assert len(findings) == 11
    assert {claim for claim, (holds, _) in findings.items() if not holds} == set(NOT_REPRODUCED)
    for claim, facts in NOT_REPRODUCED.items():
        _, evidence = findings[claim]
        assert_says(evidence, *facts)
        assert f"{claim} NOT reproduced {evidence}" in printed

    # What the closing text says of the mixture.
    shape = names["simulated"].shape.median("record")
    assert shape.sel(q=0.95) > shape.sel(q=0.97) > shape.sel(q=0.99)
    unwarned = names["found"].return_period.sel(record=names["is_unwarned"])
    unwarned = unwarned.reduce(np.median, "record")  # numbagg's median of infinities is NaN
    assert unwarned.sel(q=0.99) > max(unwarned.sel(q=0.97), 1e6)

    sizes = {path.stem: path.stat().st_size for path in tmp_path.glob("*.png")}
    assert set(sizes) == {"events", "stability", "fits", "mixture"}
    assert min(sizes.values()) > 10_000
