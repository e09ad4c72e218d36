"""The recipes of the simulation study, at a small size.

The findings are means over 200 series, so a share has a standard error of at most 0.035. There is
one test for each recipe, so that parallel workers do not each run it.
"""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

RECIPES = Path(__file__).parents[2] / "recipes"
REPLICATIONS = 200


@pytest.fixture
def run(monkeypatch, tmp_path):
    def recipe(name, figures):
        monkeypatch.setenv("CLIMEXT_OUTPUT", str(tmp_path))
        monkeypatch.setenv("CLIMEXT_REPLICATIONS", str(REPLICATIONS))
        names = runpy.run_path(str(RECIPES / f"{name}.py"))
        sizes = {path.stem: path.stat().st_size for path in tmp_path.glob("*.png")}
        assert set(sizes) == figures
        assert min(sizes.values()) > 10_000
        return names

    yield recipe
    plt.close("all")


def test_simulated_examples(run, capsys):
    names = run("simulated_examples", {"short_memory", "long_memory", "rejections"})
    theta, rejected = names["theta"], names["rejected"]
    assert names["tests"]["AR(1)"].sizes["replication"] == REPLICATIONS

    for name, k, truth in [("AR(1)", 1, 0.3), ("AR(2)", 6, 0.265), ("Markov", 5, 0.33)]:
        assert names["truth"][name] == pytest.approx(truth, abs=0.0005)
        np.testing.assert_allclose(theta[name].sel(q=[0.95, 0.98], k=k), truth, atol=0.03)

    assert rejected["AR(2)"].sel(q=0.95, k=slice(1, 5)).min() > 0.75
    assert rejected["AR(2)"].sel(q=0.95, k=6) < 0.1
    assert rejected["AR(1)"].sel(q=0.95, k=1) < 0.1
    assert rejected["Markov"].sel(q=0.95, k=1) > 0.3

    # Rejection grows with d at first. Towards 0.5, a few huge gaps cost the test its power.
    overall = {d: share.mean().item() for d, share in names["by_memory"].items()}
    assert overall[0] < overall[0.1] < overall[0.2] < overall[0.3]
    lowest = {d: share.sel(q=0.95, k=1).item() for d, share in names["by_memory"].items()}
    assert lowest[0] + 0.25 < lowest[0.49] < lowest[0.3] - 0.25

    # The claim about the AR(2) is left out: at K = 5 it holds at just half of the thresholds.
    expected = {
        "theta_is_recovered": True,
        "ar1_fails_low": False,
        "ar2_is_overestimated": True,
        "markov_passes": False,
        "markov_improves": True,
        "moderate_memory_fails": False,
        "strong_memory_fails": False,
        "rejection_grows": False,
        "length_restores_power": True,
    }
    printed = capsys.readouterr().out
    for check, reproduces in expected.items():
        holds, evidence = names["findings"][check]
        assert bool(holds) == reproduces, check
        assert f"  {'reproduced' if reproduces else 'NOT reproduced':14}  {evidence}" in printed


def test_estimators(run, tmp_path):
    names = run("estimators", {"errors_2000", "errors_30000"})
    errors, findings = names["errors"], names["findings"]
    assert names["estimates"].theta.count("replication").min() == REPLICATIONS

    short, long = errors.sel(n=2000), errors.sel(n=30_000)
    assert (long.rmse < short.rmse).all()
    assert long.rmse.sel(estimator="kgaps").max() < 0.05
    assert abs(long.bias.sel(estimator="kgaps")).max() < 0.1
    assert (errors.rmse.sel(estimator="kgaps") < errors.rmse.sel(estimator="intervals")).all()
    assert findings["rmse", "intervals", 30_000] == (True, "15 of 15 (AR(1) 5, AR(2) 5, Markov 5)")

    # Least squares is the less biased on the AR(2) at high thresholds.
    bias = abs(long.bias.sel(process="AR(2)", q=[0.98, 0.99])).mean("q")
    assert bias.sel(estimator="iwls") < bias.sel(estimator="kgaps")

    saved = pd.read_csv(tmp_path / "errors.csv", index_col=["n", "process", "estimator", "q"])
    np.testing.assert_allclose(saved.to_xarray().rmse - errors.rmse, 0, atol=1e-4)
    assert len(saved) == errors.rmse.size


def test_null_distribution(run):
    names = run("null_distribution", {"chi2", "simulated"})
    assert names["p"].count("replication").min() >= 0.98 * REPLICATIONS

    # Over both processes and thresholds, the standard error of a size is under 0.01.
    size = names["size"].sel(level=0.05).mean(["process", "q"])
    assert size.sel(null="chi2", N=[20, 40]).max() < 0.04
    assert size.sel(null="chi2", N=80) < 0.04
    assert 0.025 < size.sel(null="chi2", N=400) < 0.075
    assert size.sel(null="simulated").max() < 0.07
    assert not names["findings"]["good_from_80"][0]

    # The simulated null is less strict than χ²₁ just above ten clusters, and stricter with many.
    gain = size.sel(null="simulated") - size.sel(null="chi2")
    assert gain.sel(N=40) > 0 > gain.sel(N=400)
