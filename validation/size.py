"""How often the information matrix test rejects a model that holds."""

import numpy as np
import xarray as xr

from climext._kernels.clustering import misspecification
from climext._kernels.clustering.gaps import joined_gaps
from climext._kernels.extremes import tallies
from validation._experiment import PROCESSES, SEED, Estimate, Table, percent, replicate, run

COUNTS = (10, 20, 40, 80, 160, 400, 1000)
QUANTILES, LENGTH = (0.95, 0.99), 8000
COLUMNS = ("χ², 5 %", "χ², 1 %", "simulated, 5 %", "simulated, 1 %")
_MEAN_WAIT, _BATCH = 100_000, 2000


def limit_statistics(
    n_positive: int, theta: float, replications: int, random: np.random.Generator
) -> np.ndarray:
    """Return T for records of `n_positive` + 1 geometric clusters at exponential distances.

    This runs climext's statistic itself, and not the formula behind its table. As in a real
    record, the stretches before the first cluster and after the last count towards the rate.
    """
    waits = 1 + random.geometric(1 / _MEAN_WAIT, (replications, n_positive + 2))
    n_zero = random.negative_binomial(n_positive + 1, theta, replications)
    steps = np.ones((replications, n_positive + 1 + n_zero.max()), np.int64)
    steps[:, : n_positive + 1] = waits[:, 1:]  # T ignores the order, so the zero gaps come last
    count = n_positive + 1 + n_zero
    positions = steps.cumsum(axis=1)[np.arange(steps.shape[1]) < count[:, None]]
    gaps = joined_gaps(positions, count, count / (waits.sum(axis=1) + n_zero), np.empty(0))
    start, stop, rate = (part.reshape(1, -1, 1) for part in (gaps.start, gaps.stop, gaps.rate))
    tallied = tallies.of_times(gaps.times, start, stop, 1)
    return misspecification.surfaces(tallied, rate, np.ones((1, 1)), 0).statistic.ravel()


def limit_model(replications: int = 100_000) -> Table:
    """Tabulate the rejections under the limit model, with the two ends of a record."""
    random, rows = np.random.default_rng(SEED), []
    batches = np.diff([*range(0, replications, _BATCH), replications])
    for count in COUNTS:
        statistic = np.concatenate([limit_statistics(count, 0.5, size, random) for size in batches])
        rows.append(_row(count, statistic))
    title = f"Rejections in %, with the two ends, at θ = 0.5; {replications:,} replications."
    table = Table(title, ["positive gaps", *COLUMNS], rows)
    many = np.array(COUNTS) >= 160
    table.claims = {
        "with many gaps, χ² rejects too often": table.values("χ², 5 %")[many].mean() > 6,
        "the simulated null does not": 4 < table.values("simulated, 5 %")[many].mean() < 6,
    }
    return table


def tabulated_law(replications: int = 100_000) -> Table:
    """Tabulate the rejections on fresh draws of the null table's formula, which has no ends."""
    random, rows = np.random.default_rng(SEED), []
    batches = np.diff([*range(0, replications, _BATCH), replications])
    for count in COUNTS:
        draws = (random.standard_exponential((size, count)) for size in batches)
        terms = ((e / e.mean(axis=1, keepdims=True) - 2) ** 2 - 2 for e in draws)
        statistic = np.concatenate([g.sum(axis=1) ** 2 / (g**2).sum(axis=1) for g in terms])
        rows.append(_row(count, statistic))
    title = f"Rejections in %, under the limit law of T; {replications:,} replications."
    return Table(title, ["positive gaps", *COLUMNS], rows)


def _row(count: int, statistic: np.ndarray) -> list:
    """Return the row for values of T from `count` positive gaps."""
    n_positive = np.full(len(statistic), count, np.int32)
    p_values = [
        misspecification.p_values(statistic, n_positive, null) for null in misspecification.NULLS
    ]
    return [f"{count:,}", *_rejections(p_values, digits=2)]


def finite_thresholds(replications: int = 5000) -> Table:
    """Tabulate the rejections on simulated series, each at the K that suits it."""
    random, rows = np.random.default_rng(SEED), []
    for name, (process, k) in PROCESSES.items():

        def analyse(series: xr.DataArray, k: int = k) -> xr.Dataset:
            tests = {
                null: series.kgaps.test(q=QUANTILES, k=k, null=null)
                for null in misspecification.NULLS
            }
            return xr.Dataset({null: test["p_value"] for null, test in tests.items()})

        found = replicate(process, LENGTH, analyse, replications, random)
        rows += [[name, k, q, *_rejections(list(found.sel(q=q).values()))] for q in QUANTILES]
    title = f"Rejections in %, on series of {LENGTH:,} values; {replications:,} replications."
    table = Table(title, ["process", "K", "quantile", *COLUMNS], rows)
    rejected = table.values("simulated, 5 %").mean()
    table.claims = {"a process is seldom rejected at the K that suits it": 1 < rejected < 6}
    return table


def _rejections(p_values: list, digits: int = 1) -> list[Estimate]:
    """Return the percentage rejected at 5 % and at 1 %, for each null."""
    return [percent(p < level, digits) for p in p_values for level in (0.05, 0.01)]


TABLES = (tabulated_law, limit_model, finite_thresholds)

if __name__ == "__main__":
    run(TABLES)
