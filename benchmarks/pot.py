"""Threshold, declustering and fit together, on one thread, against scipy's fit alone.

Run with `python -m benchmarks.pot`. It exits with an error if the target is missed.
"""

import sys

import dask
import numpy as np
from scipy.stats import genpareto

import climext  # noqa: F401
from benchmarks.timing import fastest, machine, temperatures

CELLS, SLOW_CELLS, YEARS = 256, 16, 40
Q, K = 0.988, 3
TARGET = 20
OURS, SCIPY = "climext: threshold, clusters, fit", "scipy: genpareto.fit alone"


def main() -> int:
    """Print the times, and return whether the target is missed."""
    da = temperatures(CELLS, YEARS).robust.anomalies()
    fits = da.pot.fit(q=Q, k=K)
    excesses = [row[~np.isnan(row)] for row in (fits.peak - fits.threshold).values[:SLOW_CELLS]]
    shapes = [genpareto.fit(y, floc=0)[0] for y in excesses]
    np.testing.assert_allclose(fits.shape[:SLOW_CELLS], shapes, atol=0.002)

    ours = {
        OURS: lambda: da.pot.fit(q=Q, k=K),
        "climext: a profile interval": lambda: fits.pot.return_level(100),
    }
    others = {
        "climext: one series at a time": lambda: [c.pot.fit(q=Q, k=K) for c in da[:SLOW_CELLS]],
        SCIPY: lambda: [genpareto.fit(y, floc=0) for y in excesses],
    }
    times = {
        name: seconds / (CELLS if name in ours else SLOW_CELLS)
        for name, seconds in fastest(ours | others, rounds=7).items()
    }
    peaks = float(fits.n_clusters.mean())
    print(f"{machine()}; {CELLS} cells of {YEARS} years, {peaks:.0f} peaks each\n")
    print(f"{'':40}{'ms a cell':>10}{'scipy ÷ this':>14}{'target':>8}")
    for name, seconds in times.items():
        target = TARGET if name == OURS else ""
        print(f"{name:40}{1e3 * seconds:10.3f}{times[SCIPY] / seconds:14.1f}{target:>8}")
    return times[SCIPY] / times[OURS] < TARGET


if __name__ == "__main__":
    dask.config.set(num_workers=1)
    sys.exit(main())
