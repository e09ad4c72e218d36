"""What the manual's examples name and a reader would bring: files and clusters."""

import contextlib
import re
import shutil
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import xarray as xr

import climext

# The real file that serves each name of the catalog.
RECORDS = {
    "neuchatel": "nbcn-daily_NEU_previous.csv",
    "basel": "ogd-nbcn_bas_d_historical.csv",
    "central_park": "USW00094728.dly",
    "maiquetia": "maiquetia.rda",
    "gistemp": "GLB.Ts+dSST.csv",
}


def small_grid(name):
    """Return 30 years of simulated daily temperatures in four cells in Europe."""
    grid = climext.simulate.grid(shape=(2, 2), years=30, seed=1).drop_vars("true_theta")
    return grid.rename(name)


def write_decades(da, prefix):
    Path(prefix).parent.mkdir(exist_ok=True)
    for decade, part in da.groupby(da.time.dt.year // 10 * 10):
        part.to_netcdf(f"{prefix}{decade}.nc")


def write_era5(real_file):
    """Write 6-hourly values: as much like hourly ones as the examples need, and quicker."""
    days = small_grid("t2m")
    steps = [
        (days + change).assign_coords(time=days.time + np.timedelta64(hour, "h"))
        for hour, change in {0: -4, 6: -3, 12: 0, 18: -2}.items()
    ]
    write_decades(xr.concat(steps, "time").sortby("time").assign_attrs(days.attrs), "era5/t2m_")


def write_runs(real_file):
    write_decades(small_grid("tas"), "runs/tas_day_")


def write_garden(real_file):
    station = climext.simulate.station(years=3, start=2001, seed=1)
    station.to_series().rename("tmax (degC)").round(1).to_csv("garden.csv", index_label="date")


def write_knmi(real_file):
    with zipfile.ZipFile("etmgeg_260.zip", "w") as archive:
        archive.write(real_file("etmgeg_348.txt"), "etmgeg_260.txt")


def write_ghcn(real_file):
    """Write the first years of Central Park under two identifiers."""
    lines = real_file("USW00094728.dly").read_text().splitlines(keepends=True)[:500]
    Path("ghcn").mkdir()
    for station in ("USW00000001", "USW00000002"):
        Path("ghcn", f"{station}.dly").write_text("".join(station + line[11:] for line in lines))


def write_study(real_file):
    """Write yearly maxima of two observed records and three models, with their covariates."""
    years = np.arange(1950, 2071)
    gmst = xr.DataArray((years - 1950) / 60, {"year": years}, name="gmst")
    files = {"observed/gmst": gmst} | {f"models/gsat_{name}": gmst for name in "ABC"}
    for seed, name in enumerate(
        ["observed/era5", "observed/eobs", *(f"models/tx_{x}" for x in "ABC")]
    ):
        files[name] = (25 + gmst + np.random.default_rng(seed).gumbel(size=len(years))).rename("tx")
    for name, values in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        values.to_series().to_csv(f"{name}.csv")


# Each is written into the current folder if an example holds its key.
FILES = {
    "era5/": write_era5,
    "runs/": write_runs,
    "garden.csv": write_garden,
    "etmgeg_260.zip": write_knmi,
    "ghcn/": write_ghcn,
    "observed/": write_study,
}


@contextlib.contextmanager
def job_queue(monkeypatch):
    """Let dask-jobqueue hand out a small cluster on the loopback."""
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as local:
        cluster = SimpleNamespace(
            scale=lambda n=None, jobs=None: None,
            scheduler_address=local.scheduler_address,
            get_client=local.get_client,
        )
        jobqueue = SimpleNamespace(SLURMCluster=lambda **resources: cluster)
        monkeypatch.setitem(sys.modules, "dask_jobqueue", jobqueue)
        yield


@contextlib.contextmanager
def supplied(code, real_file, monkeypatch):
    """Put what `code` needs into the current folder, and yield the names that it takes as given."""
    (data := Path("real_data").absolute()).mkdir()
    for name, file in RECORDS.items():
        if re.search(rf"\b{name}\b", code):
            shutil.copy(real_file(file), data)
    for key, write in FILES.items():
        if key in code:
            write(real_file)

    with monkeypatch.context() as patch, contextlib.ExitStack() as stack:
        patch.setenv("CLIMEXT_DATA", str(data))
        names = {}
        if "dask_jobqueue" in code:
            stack.enter_context(job_queue(patch))
            small_grid("t2m").to_dataset().to_zarr("input.zarr")
            names = {"climext": climext, "xr": xr, "store": "input.zarr", "output": "output.zarr"}
        yield names
