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
from scipy.signal import lfilter

import climext
from benchmarks.release import RELEASE, ROOT, environment, exported
from benchmarks.timing import fastest, machine

SHAPES = {"small": (50, 60), "large": (150, 200)}
YEARS, WORKERS, ROUNDS, GIB = range(1961, 2021), 2, 5, 2**30
OPTIONS = {
    "study": [],
    "pot": [],
    "attribute": ["--covariate", "year", "--event", "2003", "--reference", "1961"],
}
MOST_SLOWING = 4 / 3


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


def command(files: Path, name: str = "study", version: Path = ROOT) -> tuple[float, float]:
    """Return the seconds that a command takes, and the peak GiB resident in all its processes."""
    with tempfile.TemporaryDirectory(dir=files.absolute().parent) as output:
        options = ["--season", "JJA", "--workers", str(WORKERS), "-o", output, *OPTIONS[name]]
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
    small_time, small_peak = command(small)
    reading(large)  # into the system's cache, for both alike
    rounds = [(*command(large), reading(large)) for _ in range(ROUNDS)]
    ratios = [seconds / read for seconds, _, read in rounds]
    seconds, peak, read = np.median(rounds, axis=0)
    then, then_peak = command(large, version=release)
    print(f"{machine()}; {WORKERS} workers")
    print(
        f"small: {small_time:.1f} s, {small_peak:.2f} GiB; large: {seconds:.1f} s, {peak:.2f} GiB"
    )
    print(f"the release: {then:.1f} s, {then_peak:.2f} GiB; reading: {read:.1f} s")
    print("study ÷ reading, in each round:", *np.round(ratios, 1))

    def against_release(name: str) -> float:
        return command(large, name)[0] / command(large, name, release)[0]

    limits = {
        "study ÷ merely reading its files": (np.median(ratios), 9),
        "study ÷ the release's": (seconds / then, MOST_SLOWING),
        "pot ÷ the release's": (against_release("pot"), MOST_SLOWING),
        "attribute ÷ the release's": (against_release("attribute"), MOST_SLOWING),
        "peak memory ÷ the release's": (peak / then_peak, MOST_SLOWING),
        "peak memory, large ÷ small": (peak / small_peak, 1.5),
        "time, large ÷ small": (seconds / small_time, 12),
        "seconds to build the graph for global ERA5": (fastest({"": global_graph}, 1)[""], 10),
    }
    for name, (value, limit) in limits.items():
        print(f"{name}: {value:.2f} (at most {limit:.3g})")
    return any(value > limit for value, limit in limits.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("commit", nargs="?", default=RELEASE, help="by default %(default)s")
    sys.exit(main(**vars(parser.parse_args())))
