"""World Weather Attribution's study of July 2025, from its series and from its tables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import climext
from climext._cli import main
from climext._fits import synthesis

LIMITS = ["intensity_change", "intensity_change_lower", "intensity_change_upper"]


@pytest.fixture(scope="module")
def folder(real_file):
    return real_file("fennoscandia")


@pytest.fixture(scope="module")
def published(folder):
    return pd.read_csv(folder / "published/res-cmip6_tx14x.csv", index_col=0)


@pytest.fixture(scope="module")
def output(folder, published, tmp_path_factory):
    nine = ",".join(published.index[published["include"] == "Y"])
    arguments = [
        *sorted(folder.glob("observed/tx14x_*")),  # E-OBS comes first, and lacks the event
        *("--covariate", folder / "observed/gmst.txt", "--models", folder / "models/tx14x_*"),
        *("--model-covariates", folder / "models/gsat_*", "--include", nine, "--units", "degC"),
        *("--event", 2025, "--warming", 1.3, "--future", 1.3, "--period", 50),
        *("-o", output := tmp_path_factory.mktemp("study")),
    ]
    assert main(["synthesize", *map(str, arguments)]) == 0
    return output


def test_the_study_from_its_series(output, published):
    result = xr.load_dataset(output / "results.nc")
    table = result[[*LIMITS, "future_intensity_change"]].to_dataframe()
    change = table["intensity_change"]
    assert list(table.index[:2]) == ["era5", "eobs"]
    np.testing.assert_allclose(change[:2], [2.6225, 2.0223], atol=0.005)
    models = table.loc[published.index]
    np.testing.assert_allclose(models["intensity_change"], published["attr_dI.abs_est"], atol=0.005)
    np.testing.assert_allclose(
        models["future_intensity_change"], published["proj_dI.abs_est"], atol=0.005
    )
    # The study's limits are from a bootstrap, and ours from the profile likelihood.
    np.testing.assert_allclose(table.loc["observations", LIMITS], [2.322, 0.65, 3.96], atol=0.08)
    np.testing.assert_allclose(table.loc["models", LIMITS], [2.25, 1.18, 3.33], atol=0.021)
    assert result["probability_ratio"].sel(source="synthesis") == pytest.approx(600, rel=0.1)


def test_the_page_and_the_spreadsheet(output):
    page = (output / "report.html").read_text()
    assert "an event like that of 2025 is now 2.3 °C hotter" in page
    titles = [
        "What each record says",
        "How well the models",
        "The fit to era5",
        "The fit to eobs",
        "How far",
    ]
    places = [page.index(f"<h2>{title}") for title in titles]
    assert places == sorted(places)
    table, saved = climext.summary(output), pd.read_csv(output / "summary.csv", index_col=0)
    assert list(saved.index) == list(table.index)
    assert list(saved)[:-1] == list(table)
    np.testing.assert_allclose(saved[LIMITS], table[LIMITS], rtol=1e-5)


@pytest.mark.parametrize(
    "name", ["dI-attr_tx14x_full-synthesis", "PR-attr_tx14x_full-synthesis", "dI-proj_tx14x_cmip6"]
)
def test_the_published_combining(folder, name):
    table = pd.read_csv(folder / f"published/synth_{name}.csv", index_col="group")
    table = table[["est", "lower", "upper"]]
    table = np.log(table) if name.startswith("PR") else table
    found = {"model_synth": synthesis.of_models(table.loc["models"].to_numpy())}
    if "obs" in table.index:
        found["obs_synth"] = synthesis.of_observations(table.loc["obs"].to_numpy())
        found["synth"] = synthesis.of_both(found["obs_synth"], found["model_synth"])
    np.testing.assert_allclose(list(found.values()), table.loc[list(found)], atol=1e-7, rtol=0)
