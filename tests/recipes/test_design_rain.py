import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest


@pytest.mark.usefixtures("no_images")
def test_what_the_recipe_says_holds(real_file, monkeypatch):
    real_file("USW00094728.dly")
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    names = runpy.run_path(str(Path(__file__).parents[2] / "recipes" / "design_rain.py"))
    hundred = names["hundred"]
    assert (hundred.to_array().diff("days") >= 0).all()
    assert (hundred["predictive"] > hundred["fitted"]).all()
    assert abs(names["fits"]["gev"].aic - names["fits"]["gumbel"].aic) < 2
    assert names["levels"]["gumbel"] < names["levels"]["gev"]
