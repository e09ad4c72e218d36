import numpy as np
import pytest
import xarray as xr

import climext
from climext._cli.synthesis import paired

pytestmark = pytest.mark.usefixtures("no_images")

YEARS = np.arange(1985, 2026)


@pytest.mark.parametrize(
    ("files", "models", "covariates", "expected"),
    [
        ("tx_A.dat tx_AB.dat g_A.dat g_AB.dat", "tx_*", "g_*", {"A": "g_A", "AB": "g_AB"}),
        ("m1.csv m2.csv c1.txt c2.txt", "m*.csv", "c*.txt", {"m1": "c1", "m2": "c2"}),
        ("tx_A.dat g_A.dat g_B.dat", "tx_A*", "g_*", {"tx_A": "g_A"}),
        ("A/tx.nc B/tx.nc A/g.nc B/g.nc", "*/tx.nc", "*/g.nc", {"A": "A/g", "B": "B/g"}),
        ("m/tx_A.nc m/tx_B.nc c/g_A.nc c/g_B.nc", "m", "c", {"A": "c/g_A", "B": "c/g_B"}),
        (
            "tx_A_historical_r1_1850-2014.nc tx_A_ssp585_r1_2015-2100.nc tx_B_historical_r1.nc "
            "g_A_r1.nc g_B_r1.nc",
            "tx_*",
            "g_*",
            {"A": "g_A_r1", "B": "g_B_r1"},
        ),
        (
            "tx_A_historical.nc tx_A_ssp245.nc tx_A_ssp585.nc "
            "g_A_historical.nc g_A_ssp245.nc g_A_ssp585.nc",
            "tx_*",
            "g_*",
            {"ssp245": "g_A_historical g_A_ssp245", "ssp585": "g_A_historical g_A_ssp585"},
        ),
        ("tx_A_ssp585.dat g_A_ssp126.dat", "tx_*", "g_*", "A has no covariate"),
        ("tx_C1.dat tx_C1.2.dat g_C1.dat", "tx_*", "g_*", "C1.2 has no covariate"),
        ("tx_A.dat tx_B.dat g_A.dat", "tx_*", "g_*", "B has no covariate"),
        ("tx_A.dat tx_B.dat gmst.dat", "tx_*", "g*", "A has no covariate"),
        ("tx_A.dat g_B.dat", "tx_*", "g_*", "A has no covariate"),
        ("tx_A_r1.dat tx_A_r2.dat g_A_r1.dat", "tx_*", "g_*", "r2 has no covariate"),
    ],
)
def test_models_are_paired_with_their_covariates(
    files, models, covariates, expected, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for name in files.split():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(b"CDF\x01")
    if isinstance(expected, str):
        with pytest.raises(climext.InputError, match=expected):
            paired(models, covariates)
    else:
        found = paired(models, covariates)
        assert {
            name: " ".join(str(at.with_suffix("")) for at in run[1]) for name, run in found.items()
        } == expected


@pytest.fixture
def grids(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gmst, made = xr.DataArray((YEARS - 1985) / 40, {"year": YEARS}, name="gmst"), {}
    for seed, (name, calendar) in enumerate({"era5": "standard", "tx_A": "noleap"}.items()):
        time = xr.date_range("1985", "2025-12-31", calendar=calendar)
        values = np.random.default_rng(seed).normal(20, 2, (len(time), 2, 3))
        coords = {"time": time, "lat": [50.0, 60], "lon": [0.0, 10, 350]}
        made[name] = xr.DataArray(values, coords, name="tasmax", attrs={"units": "degC"})
        made[name].to_netcdf(f"{name}.nc")
    for name in ("gmst", "g_A", "g_B"):
        gmst.to_series().to_csv(f"{name}.csv")
    (tmp_path / "tx_B.nc").write_bytes(b"CDF\x01 and then nothing of use")
    return made, gmst


STUDY = "--covariate gmst.csv --model-covariates g_* --event 2025 --warming 1 -o out"


def test_from_grids_to_the_study(grids, run, cf_problems):
    options = "--area-mean --bbox -15,45,5,65 --season JJA --days 5 --include A"
    done = run("synthesize", "era5.nc", "--models", "tx_*", *STUDY.split(), *options.split())
    assert done.code == 0, done.err
    (made, gmst), result = grids, xr.load_dataset("out/results.nc")
    for source, da in zip(("era5", "A"), made.values(), strict=True):
        fit = climext.area_mean(da.sel(lon=[350, 0])).gev.regress(gmst, season="JJA", days=5)
        assert result["intensity_change"].sel(source=source) == pytest.approx(float(fit["slope"]))
    assert "cannot be read" in result["reason"].sel(source="B").item()
    assert cf_problems("out/results.nc") == []
    assert run("report", "out").out.split("Wrote")[0] == done.out.split("Wrote")[0]


def test_a_regions_yearly_mean_in_attribute(grids, run):
    (made, gmst), options = grids, "--yearly mean --season JJA --distribution normal --warming 1"
    (mask := (made["era5"].lat > 55) & (made["era5"].lon < 20)).rename("land").to_netcdf("mask.nc")
    done = run(
        "attribute",
        "era5.nc",
        *f"--region mask.nc --covariate gmst.csv --event 2025 -o out {options}".split(),
    )
    assert done.code == 0, done.err
    means = climext.to_yearly(climext.area_mean(made["era5"], mask), "mean", season="JJA")
    fit = means.gev.regress(gmst, distribution="normal")
    assert xr.load_dataset("out/results.nc")["intensity_change"] == pytest.approx(
        float(fit["slope"])
    )


def test_a_pattern_that_the_shell_expanded_is_refused(grids, run):
    done = run("synthesize", "era5.nc", "--models", "tx_A.nc", "tx_B.nc", *STUDY.split())
    assert done.code == 2
    assert "Put quotes around" in done.err
