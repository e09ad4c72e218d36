import runpy
from pathlib import Path

import matplotlib.pyplot as plt


def test_what_the_recipe_says_holds(real_file, monkeypatch):
    real_file("ogd-nbcn_bas_d_historical.csv")
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    names = runpy.run_path(str(Path(__file__).parents[2] / "recipes" / "heat_waves.py"))
    days = names["by_decade"].n_days
    assert days[-3:].sum() > 2 * days[-6:-3].sum()
    assert abs(names["from_runs"] - names["fitted"].theta) < 0.03
    assert names["change"].lower < 0 < names["change"].upper
