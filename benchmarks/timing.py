"""What the benchmarks share."""

import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.signal import lfilter


def in_turns(tasks: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, list[float]]:
    """Return each task's seconds in each round. They take turns, so noise hits all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(rounds):
        for name, task in tasks.items():
            start = time.perf_counter()
            task()
            seconds[name].append(time.perf_counter() - start)
    return seconds


def fastest(tasks: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Return the seconds of each task in its quickest round."""
    return {name: min(seconds) for name, seconds in in_turns(tasks, rounds).items()}


def temperatures(cells: int, years: int) -> xr.DataArray:
    """Simulate daily temperatures since 1901: a cycle of ±9 °C and AR(1) weather of about 3 °C."""
    days = xr.date_range("1901-01-01", f"{1900 + years}-12-31")
    noise = np.random.default_rng(0).normal(scale=2.2, size=(cells, len(days)))
    cycle = 9 * np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 200) / 365.25)
    values = 10 + cycle + lfilter([1], [1, -0.7], noise)
    return xr.DataArray(values, dims=("cell", "time"), coords={"time": days})


def warming(years: int) -> xr.DataArray:
    """Return a covariate for those years, which rises ever faster to 1.44."""
    return xr.DataArray(np.linspace(0, 1.2, years) ** 2, {"year": 1901 + np.arange(years)})


def machine() -> str:
    """Describe the processor, and the versions of Python and NumPy."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.machine()
    return f"{processor}, Python {platform.python_version()}, NumPy {np.__version__}"
