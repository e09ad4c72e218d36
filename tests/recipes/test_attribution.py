"""The attribution recipe on the real records."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt

RECIPE = Path(__file__).parents[2] / "recipes" / "attribution.py"


def test_what_the_recipe_says_holds(real_file, tmp_path, monkeypatch):
    for name in ("GLB.Ts+dSST.csv", "ogd-nbcn_bas_d_historical.csv", "USW00094728.dly"):
        real_file(name)
    monkeypatch.setenv("CLIMEXT_OUTPUT", str(tmp_path))
    names = runpy.run_path(str(RECIPE))
    plt.close("all")
    assert names["tests"]["moving"].statistic < 3.84 < names["tests"]["fixed"].statistic
    assert all(change.probability_ratio_lower > 1 for change in names["changes"].values())
    assert all(fit.slope_lower < 0.1 < fit.slope_upper for fit in names["storms"].values())
    assert {path.stem for path in tmp_path.iterdir()} == {"basel", "central_park"}
