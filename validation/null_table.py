"""Make climext/_kernels/clustering/null_table.csv, the distribution of T under the limit model.

Run with `python -m validation.null_table`; it takes a few minutes.

With the threshold at a sample quantile, T is distributed as (Σg)²/Σg², where g = e² − 4e + 2 and
the e are n standard exponentials over their mean, one for each positive gap.
"""

from pathlib import Path

import numba
import numpy as np
from scipy.special import erfc

import climext

REPLICATIONS, SEED = 10_000_000, 2010
COUNTS = np.unique(np.round(10 * 2 ** np.arange(0, 8.1, 0.25))).astype(np.int64)  # 10 to 2,560
SCORES = np.arange(1, 41) / 10  # each column's p is the χ²₁ tail at the square: down to 6e-5
BINS_PER_UNIT, LARGEST_ROOT = 10_000, 8


@numba.njit
def histograms(random: np.random.Generator) -> np.ndarray:
    """Return a histogram of √T for each count. They share draws, so the table is smooth."""
    found = np.zeros((len(COUNTS), BINS_PER_UNIT * LARGEST_ROOT), np.int64)
    for _ in range(REPLICATIONS):
        s1 = s2 = s3 = s4 = 0.0
        for row, n in enumerate(COUNTS):
            for _ in range(n - (COUNTS[row - 1] if row else 0)):
                x = random.standard_exponential()
                s1, s2, s3, s4 = s1 + x, s2 + x * x, s3 + x * x * x, s4 + (x * x) * (x * x)
            e2, e3, e4 = s2 * (n / s1) ** 2, s3 * (n / s1) ** 3, s4 * (n / s1) ** 4
            root = abs(e2 - 2 * n) / np.sqrt(e4 - 8 * e3 + 20 * e2 - 12 * n)
            found[row, min(int(root * BINS_PER_UNIT), found.shape[1] - 1)] += 1
    return found


def main() -> None:
    """Simulate the quantiles of √T, and write them into the package."""
    below = np.cumsum(histograms(np.random.default_rng(SEED)), axis=1) / REPLICATIONS
    edges = np.arange(1, below.shape[1] + 1) / BINS_PER_UNIT
    roots = [np.interp(1 - erfc(SCORES / np.sqrt(2)), row, edges) for row in below]
    np.savetxt(
        Path(climext.__file__).parent / "_kernels" / "clustering" / "null_table.csv",
        np.column_stack([COUNTS, roots]),
        fmt=["%d"] + ["%.4f"] * len(SCORES),
        delimiter=",",
        header=(
            "Made by validation/null_table.py. The number of positive gaps, then the values of\n"
            "sqrt(T) that are as rare as an absolute standard normal above 0.1, 0.2, ..., 4.0."
        ),
    )


if __name__ == "__main__":
    main()
