"""The reanalysis recipe, on E-OBS and on the simulated grid."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

RECIPE = Path(__file__).parents[2] / "recipes" / "reanalysis.py"


@pytest.fixture
def run(monkeypatch, tmp_path):
    def with_data_in(folder):
        monkeypatch.setenv("CLIMEXT_DATA", str(folder))
        monkeypatch.setenv("CLIMEXT_OUTPUT", str(tmp_path))
        names = runpy.run_path(str(RECIPE))
        assert names["lazy_test"].theta.chunks
        assert names["lazy_study"].record_theta.chunks
        with xr.open_dataset(tmp_path / "study.nc") as study:
            np.testing.assert_allclose(study.record_theta, names["test"].theta)
        return names, {path.stem for path in tmp_path.glob("*.png")}

    yield with_data_in
    plt.close("all")


def test_the_simulated_map_recovers_the_known_theta(run, tmp_path):
    names, figures = run(tmp_path)
    assert figures == {"theta", "study", "truth"}
    drawn, truth = names["theta_map"].get_array(), names["test"].true_theta.to_numpy()
    # The truth spreads by 0.11 and the standard error is 0.04: a correlation of 0.94 is due.
    assert np.corrcoef(drawn.ravel(), truth.ravel())[0, 1] > 0.85
    assert np.sqrt(np.mean((drawn - truth) ** 2)) < 2 * 0.04


def test_eobs_is_used_where_it_is_at_hand(run, real_file, capsys):
    names, figures = run(real_file("eobs_tn_0.25deg_reg_1950-2016.nc").parent)
    assert figures == {"theta", "study"}
    assert "E-OBS" in capsys.readouterr().out
    assert "simulated" not in names["test"].attrs
    assert 0 < names["test"].theta.median() < 1
