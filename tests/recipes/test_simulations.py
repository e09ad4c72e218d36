"""The recipes of the simulation study run, on a few series. validation/paper.py judges many."""

import numpy as np
import pandas as pd
import pytest

from validation import paper

REPLICATIONS = 5


@pytest.fixture
def run(tmp_path):
    def recipe(name, figures):
        names = paper.run_recipe(name, tmp_path, REPLICATIONS)
        sizes = {path.stem: path.stat().st_size for path in tmp_path.glob("*.png")}
        assert set(sizes) == figures
        assert min(sizes.values()) > 10_000
        assert {np.size(holds) for holds in paper.CLAIMS[name](names).values()} == {1}
        return names

    return recipe


def test_simulated_examples(run, capsys):
    names = run("simulated_examples", {"short_memory", "long_memory", "rejections"})
    assert names["tests"]["AR(1)"].sizes["replication"] == REPLICATIONS
    for name, truth in {"AR(1)": 0.3, "AR(2)": 0.265, "Markov": 0.33}.items():
        assert names["truth"][name] == pytest.approx(truth, abs=0.0005)
    printed = capsys.readouterr().out
    for holds, evidence in names["findings"].values():
        assert f"  {'reproduced' if holds else 'NOT reproduced':14}  {evidence}" in printed


def test_estimators(run, tmp_path):
    names = run("estimators", {"errors_2000", "errors_30000"})
    assert names["estimates"].theta.count("replication").min() == REPLICATIONS
    saved = pd.read_csv(tmp_path / "errors.csv", index_col=["n", "process", "estimator", "q"])
    np.testing.assert_allclose(saved.to_xarray().rmse - names["errors"].rmse, 0, atol=1e-4)
    assert len(saved) == names["errors"].rmse.size


def test_null_distribution(run):
    p_values = run("null_distribution", {"chi2", "simulated"})["p"]
    assert p_values.sizes["replication"] == REPLICATIONS
    assert 0 < p_values.min() < p_values.max() <= 1
