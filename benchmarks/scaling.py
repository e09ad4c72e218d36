"""The commands on grids of 3,000 and 30,000 cells, in 60 compressed yearly files.

Run with `python -m benchmarks.scaling FOLDER [COMMIT]`. The folder keeps 2.4 GB of files for the
next time, and needs as much again during the run. It exits with an error if a target is missed.
"""

import argparse
import contextlib
import itertools
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array
import netCDF4
import numpy as np
import psutil
import xarray as xr
from distributed import LocalCluster
from scipy.signal import lfilter

import climext
from benchmarks.release import RELEASE, ROOT, environment, exported
from benchmarks.timing import fastest, machine

SHAPES = {"small": (50, 60), "large": (150, 200)}
YEARS, WORKERS, ROUNDS, GIB = range(1961, 2021), 2, 3, 2**30
OPTIONS = {
    "study": [],
    "pot": [],
    "attribute": ["--covariate", "year", "--event", "2003", "--reference", "1961"],
}
MOST_SLOWING = {"study": 1, "pot": 1.5, "attribute": 1}


def write_files(folder: Path, shape: tuple[int, int]) -> None:
    """Write AR(1) temperatures, compressed with one map to a chunk, as in most archives."""
    folder.mkdir(parents=True, exist_ok=True)
    coords = {"lat": np.linspace(35, 70, shape[0]), "lon": np.linspace(-10, 40, shape[1])}
    for year in YEARS:
        if (path := folder / f"tas_{year}.nc").exists():
            continue
        days = xr.date_range(f"{year}-01-01", f"{year}-12-31")
        noise = np.random.default_rng(year).normal(scale=2.2, size=(len(days), *shape))
        cycle = 9 * np.cos(2 * np.pi * (np.arange(len(days)) - 200) / 365.25)
        values = 283 + cycle[:, None, None] + lfilter([1], [1, -0.7], noise, axis=0)
        tas = xr.DataArray(values.astype("f4"), {"time": days, **coords}, name="tas")
        tas.encoding = {"zlib": True, "complevel": 1, "chunksizes": (1, *shape)}
        tas.assign_attrs(units="K").to_netcdf(path.with_suffix(".part"))
        path.with_suffix(".part").rename(path)


def command(
    files: Path, name: str, version: Path = ROOT, scheduler: str = ""
) -> tuple[float, float]:
    """Return the seconds that a command takes, and the peak GiB resident in all its processes."""
    with tempfile.TemporaryDirectory(dir=files.absolute().parent) as output:
        where = ["--scheduler", scheduler] if scheduler else ["--workers", str(WORKERS)]
        options = ["--season", "JJA", *where, "-o", output, *OPTIONS[name]]
        start, peak = time.perf_counter(), 0
        run = psutil.Popen(
            [sys.executable, "-m", "climext", name, str(files.absolute()), *options],
            cwd=version,
            env=environment(version),
            stdout=subprocess.DEVNULL,
        )
        for look in itertools.count():
            with contextlib.suppress(psutil.Error):
                if look % 10 == 0:  # this search is slow, and takes its time from the workers
                    family = [run, *run.children(recursive=True)]
                peak = max(peak, sum(process.memory_info().rss for process in family))
            if run.poll() is not None:
                break
            time.sleep(0.1)
        if run.returncode:
            sys.exit(f"climext {name} failed.")
        return time.perf_counter() - start, peak / GIB


def on_cluster(files: Path) -> float:
    """Return the seconds of a study on a dask cluster on this machine, with dask's defaults."""
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=WORKERS, **options) as cluster:
        return command(files, "study", scheduler=cluster.scheduler_address)[0]


def reading(files: Path) -> float:
    """Return the seconds to read the files, as if the workers shared the work perfectly."""
    start = time.perf_counter()
    for path in sorted(files.glob("*.nc")):
        with netCDF4.Dataset(path) as file:
            file["tas"][:]
    return (time.perf_counter() - start) / WORKERS


def global_graph() -> int:
    """Build the task graph for a study of global ERA5, and return its size."""
    days = xr.date_range("1940-01-01", "2024-12-31")
    values = dask.array.zeros((len(days), 721, 1440), dtype="f4", chunks=(-1, 30, 30))
    era5 = xr.DataArray(values, {"time": days}, ("time", "lat", "lon"))
    return len(dict(climext.study(era5, season="JJA").__dask_graph__()))


def main(folder: Path, commit: str) -> int:
    """Print the times and ratios, and return whether a target is missed."""
    for name, shape in SHAPES.items():
        write_files(folder / name, shape)
    small, large, release = folder / "small", folder / "large", exported(commit)
    for name, version in itertools.product(OPTIONS, (release, ROOT)):
        command(small, name, version)  # compile
    print(f"{machine()}; {WORKERS} workers; medians of {ROUNDS} rounds")
    reading(large)  # into the system's cache, for both alike
    limits, seconds = {}, {}
    for name, most in MOST_SLOWING.items():
        rounds = [(command(large, name), command(large, name, release)) for _ in range(ROUNDS)]
        (seconds[name], peak), (then, then_peak) = np.median(rounds, axis=0)
        small_time, small_peak = command(small, name)
        print(
            f"{name}: small {small_time:.1f} s; large {seconds[name]:.1f} s, {peak:.2f} GiB; "
            f"the release {then:.1f} s, {then_peak:.2f} GiB",
            flush=True,
        )
        limits |= {
            f"{name} ÷ the release's": (seconds[name] / then, most),
            f"{name}'s memory ÷ the release's": (peak / then_peak, 1),
            f"{name}'s memory, large ÷ small": (peak / small_peak, 1.5),
            f"{name}'s time, large ÷ small": (seconds[name] / small_time, 12),
        }
    limits |= {
        "study ÷ merely reading its files": (seconds["study"] / reading(large), 9),
        "seconds to build the graph for global ERA5": (fastest({"": global_graph}, 1)[""], 10),
        # This comes last, since dask leaves its settings of malloc in the environment.
        "study on a cluster ÷ on local workers": (on_cluster(large) / seconds["study"], 4 / 3),
    }
    for name, (value, limit) in limits.items():
        print(f"{name}: {value:.2f} (at most {limit:.3g})")
    return any(value > limit for value, limit in limits.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("commit", nargs="?", default=RELEASE, help="by default %(default)s")
    sys.exit(main(**vars(parser.parse_args())))
