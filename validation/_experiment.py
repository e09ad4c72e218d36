"""What the simulations share: one seed, replications in batches, and tables with their claims.

Each script lists in `TABLES` the functions that make its tables, and hands them to `run`.
"""

import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

import climext
from climext import simulate

SEED = 2010
_VALUES_AT_ONCE = 4_000_000
_DAYS = xr.date_range("1901", "2005-12-31")
SUMMERS = _DAYS[_DAYS.month.isin([6, 7, 8])]


class Process(NamedTuple):
    simulate: Callable[..., xr.DataArray]
    k: int  # the run length that suits it


PROCESSES = {
    "max-AR, θ = 0.3": Process(partial(simulate.max_ar, theta=0.3), 1),
    "max-AR, θ = 0.5": Process(partial(simulate.max_ar, theta=0.5), 1),
    "max-AR, θ = 0.8": Process(partial(simulate.max_ar, theta=0.8), 1),
    "Cauchy AR(1)": Process(simulate.ar1, 1),
    "Pareto AR(2)": Process(simulate.ar2, 6),
    "logistic chain": Process(simulate.logistic_chain, 5),
}


class Estimate(NamedTuple):
    """A figure and its Monte Carlo standard error."""

    value: float
    error: float
    digits: int

    def __str__(self) -> str:
        return f"{self.value:z.{self.digits}f} ({self.error:.{self.digits}f})".replace("-", "−")


def mean(values: xr.DataArray | np.ndarray, digits: int = 3) -> Estimate:
    """Return the mean over the replications."""
    values = np.asarray(values, float)
    return Estimate(values.mean(), values.std() / np.sqrt(values.size), digits)


def percent(happened: xr.DataArray | np.ndarray, digits: int = 1) -> Estimate:
    """Return the percentage of the replications in which something happened."""
    return mean(100.0 * happened, digits)


def root_mean_square(error: xr.DataArray) -> Estimate:
    """Return the root mean squared error, with its standard error by the delta method."""
    square = mean(error**2)
    root = np.sqrt(square.value)
    return Estimate(root, square.error / (2 * root), square.digits)


def covers(result: xr.Dataset, truth: float, prefix: str = "") -> xr.DataArray:
    """Tell where the interval holds the truth. One with a NaN limit does not."""
    return (result[f"{prefix}lower"] <= truth) & (truth <= result[f"{prefix}upper"])


@dataclass
class Table:
    """A Markdown table, and whether each claim that rests on it holds."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    claims: dict[str, bool] = field(default_factory=dict)

    def column(self, name: str) -> list:
        """Return the cells under a heading."""
        return [row[self.header.index(name)] for row in self.rows]

    def values(self, name: str) -> np.ndarray:
        """Return the estimates under a heading, without their errors."""
        return np.array([estimate.value for estimate in self.column(name)])

    def __str__(self) -> str:
        lines = ["| " + " | ".join(map(str, row)) + " |" for row in (self.header, *self.rows)]
        return "\n".join([self.title, "", lines[0], "|---" * len(self.header) + "|", *lines[1:]])


def run(makers: Iterable[Callable[[], Table]]) -> None:
    """Make and print each table. Exit with an error that names any claim that does not hold."""
    failed = []
    for make in makers:
        table = make()
        print(table, end="\n\n", flush=True)
        failed += [claim for claim, holds in table.claims.items() if not holds]
    if failed:
        sys.exit("\n".join(f"Does not hold: {claim}" for claim in failed))


def replicate(
    process: Callable[..., xr.DataArray],
    n: int,
    analyse: Callable[[xr.DataArray], xr.Dataset],
    replications: int,
    random: np.random.Generator,
    series_in_each: int = 1,
) -> xr.Dataset:
    """Analyse `replications` series of length `n`, in batches that keep the memory small."""
    batch, results = max(_VALUES_AT_ONCE // (n * series_in_each), 1), []
    for done in range(0, replications, batch):
        size, seed = min(batch, replications - done), int(random.integers(2**31))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", climext.DataWarning)  # the samples are small on purpose
            results.append(analyse(process(n, replications=size, seed=seed)))
    return xr.concat(results, "replication")
