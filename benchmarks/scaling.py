"""`climext study` on grids of 3,000 and 30,000 cells, in 60 compressed yearly files.

Run with `python -m benchmarks.scaling FOLDER`. The folder keeps 2.4 GB of files for the next time,
and needs as much again during the run. It exits with an error if a target is missed.
"""

import contextlib
import cProfile
import pstats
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
from distributed import Client, LocalCluster, wait
from scipy.signal import lfilter

import climext
from benchmarks.timing import fastest, machine
from climext._cli.options import Selection
from climext._runs.folder import RunFolder
from climext._runs.layout import Layout
from climext._runs.tasks import Stage, read_staged
from climext._runs.workers import KEEP_FREED_MEMORY, Resources

SHAPES = {"small": (50, 60), "large": (150, 200)}
YEARS, WORKERS, GIB = range(1961, 2021), 2, 2**30
KERNELS = ("standardize", "analyse", "choose_pair")


def write_files(folder: Path, shape: tuple[int, int]) -> None:
    """AR(1) temperatures, compressed with one map to a chunk, as archives usually have them."""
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


def command(files: Path) -> tuple[float, float]:
    """The seconds that the command takes, and the peak resident memory of all its processes."""
    with tempfile.TemporaryDirectory(dir=files.parent) as output:
        options = ["--season", "JJA", "--workers", str(WORKERS), "-o", output]
        start, peak = time.perf_counter(), 0
        run = psutil.Popen(
            [sys.executable, "-m", "climext", "study", str(files), *options],
            stdout=subprocess.DEVNULL,
        )
        while run.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [run, *run.children(recursive=True)]
                peak = max(peak, sum(process.memory_info().rss for process in family))
            time.sleep(0.1)
        if run.returncode:
            sys.exit("The study failed.")
        return time.perf_counter() - start, peak / GIB


def reading(files: Path) -> None:
    for path in sorted(files.glob("*.nc")):
        with netCDF4.Dataset(path) as file:
            file["tas"][:]


def reading_and_staging(files: Path) -> None:
    da, _ = Selection(str(files)).open()
    source, resources = da.transpose(..., "time").data, Resources.of(WORKERS, None, None)
    layout = Layout.of(source.chunks, 4, 0, resources.tile_bytes, resources.block_bytes)
    with tempfile.TemporaryDirectory(dir=files.parent) as scratch:
        folder = RunFolder(Path(scratch))
        folder.begin({}, "", layout)
        for tile in layout.all_tiles():
            Stage(source, layout, folder)(tile)
        for block in layout.all_blocks():
            read_staged(layout, folder, block)


def kernel_seconds_per_cell(grid: xr.DataArray) -> float:
    profile = cProfile.Profile()
    profile.runcall(climext.study, grid, season="JJA")
    functions = pstats.Stats(profile).stats.items()
    own = [row[3] for (file, _, name), row in functions if "_kernels" in file and name in KERNELS]
    return sum(own) / grid[0].size


def speed_up(grid: xr.DataArray) -> float:
    """Of two worker processes over one, with the data in their memory."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(KEEP_FREED_MEMORY))
        tasks = {}
        for workers in (1, WORKERS):
            options = {
                "threads_per_worker": 1,
                "host": "127.0.0.1",
                "dashboard_address": "127.0.0.1:0",
            }
            cluster = stack.enter_context(LocalCluster(n_workers=workers, **options))
            client = stack.enter_context(Client(cluster, set_as_default=False))
            with client.as_current():
                held = client.persist(grid)
                wait(held)
                client.rebalance()
            study = climext.study(held, season="JJA")
            tasks[str(workers)] = lambda study=study, client=client: client.compute(study).result()
        times = fastest(tasks, rounds=3)
    return times["1"] / times[str(WORKERS)]


def global_graph() -> int:
    days = xr.date_range("1940-01-01", "2024-12-31")
    values = dask.array.zeros((len(days), 721, 1440), dtype="f4", chunks=(-1, 30, 30))
    era5 = xr.DataArray(values, {"time": days}, ("time", "lat", "lon"))
    return len(dict(climext.study(era5, season="JJA").__dask_graph__()))


def main(folder: Path) -> int:
    for name, shape in SHAPES.items():
        write_files(folder / name, shape)
    small = climext.open_dataarray(folder / "small")
    in_memory = small.compute()
    climext.study(in_memory[:, :2, :2])  # compile
    (small_time, small_peak), (time_taken, peak) = (command(folder / name) for name in SHAPES)
    # These run in one process, so they count as shared perfectly among the workers.
    kernels = kernel_seconds_per_cell(in_memory) * np.prod(SHAPES["large"]) / WORKERS
    large = folder / "large"
    parts = {"read": lambda: reading(large), "stage": lambda: reading_and_staging(large)}
    read, stage = (seconds / WORKERS for seconds in fastest(parts, rounds=1).values())
    graph = fastest({"graph": global_graph}, rounds=1)["graph"]
    gain = speed_up(small.chunk(time=-1, lat=5))

    print(f"{machine()}; {WORKERS} workers")
    print(f"small: {small_time:.1f} s, {small_peak:.2f} GiB; large: {time_taken:.1f} s")
    print(
        f"large: kernels {kernels:.1f} s, reading and staging {stage:.1f} s, reading {read:.1f} s"
    )
    print(f"large run ÷ merely reading its files: {time_taken / read:.1f}")
    print(f"tasks in the graph for global ERA5: {global_graph():,}")
    print(f"two workers ÷ one: {gain:.2f} (at least 1.7)")
    limits = {
        "peak memory of the large run, GiB": (peak, 1.5),
        "peak memory, large ÷ small": (peak / small_peak, 1.5),
        "time, large ÷ small": (time_taken / small_time, 12),
        "large run ÷ (kernels + reading and staging)": (time_taken / (kernels + stage), 1.5),
        "seconds to build the graph for global ERA5": (graph, 10),
    }
    for name, (value, limit) in limits.items():
        print(f"{name}: {value:.2f} (at most {limit})")
    return gain < 1.7 or any(value > limit for value, limit in limits.values())


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
