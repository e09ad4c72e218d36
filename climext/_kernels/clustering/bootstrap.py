"""Percentile intervals from resampling the times T between exceedances.

Each resample T* draws the times with replacement, and multiplies the rate p by mean(T) / mean(T*),
since p is estimated from the same times. The scheme is climext's.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from climext._kernels.clustering.gaps import CENSORED, Gaps
from climext._kernels.extremes.exceedances import Exceedances
from climext._kernels.jit import Floats, Integers, compiled

Estimator = Callable[..., Floats]

_TIMES_AT_ONCE = 2**18


class Bootstrap(NamedTuple):
    """How many resamples to draw, and from which seed."""

    n_resamples: int
    seed: int


def percentile_limits(
    estimator: Estimator,
    found: Exceedances,
    gaps: Gaps,
    k: Floats,
    level: float,
    bootstrap: Bootstrap | None,
    *by_set: Floats,
) -> Floats:
    """Return the lower and upper limits on (2, sets, K), or NaN without a `bootstrap`.

    After the gaps and `k`, the estimator gets the set's row of each array in `by_set`. The draws
    depend on the seed, the window's year and the number of gaps alone. So every estimator sees the
    same resamples, and a cell's result does not depend on its block.
    """
    limits = np.full((2, len(gaps.rate), k.shape[1]), np.nan)
    if bootstrap is None:
        return limits
    for row in np.flatnonzero(~np.isnan(gaps.rate)).tolist():
        cell, window, _ = np.unravel_index(row, found.count.shape)
        arguments = (k[cell][None], *(array[row] for array in by_set))
        random = np.random.default_rng([bootstrap.seed, int(found.years[window]) % 2**32])
        resamples = _resamples(gaps, row, bootstrap.n_resamples, random)
        estimates = np.concatenate([estimator(batch, *arguments) for batch in resamples])
        for column, theta in enumerate(estimates.T):
            # A resample of broken gaps alone has no estimate, and is left out.
            if (known := theta[~np.isnan(theta)]).size:
                limits[:, row, column] = np.quantile(known, [(1 - level) / 2, (1 + level) / 2])
    return limits


def _resamples(gaps: Gaps, row: int, count: int, random: np.random.Generator) -> Iterator[Gaps]:
    """Yield `count` resamples of the set `row`, in batches that hold each resample as a set."""
    span = slice(gaps.start[row], gaps.stop[row])
    times, weights, kinds = gaps.times[span], gaps.weights[span], gaps.kinds[span]
    counted = weights.copy() if len(weights) else np.ones(len(times))
    if len(kinds):
        counted[kinds == CENSORED] = 0
    with np.errstate(invalid="ignore"):  # a set may hold censored ends alone
        mean = np.sum(times * counted) / counted.sum()
    size, batch = len(times), max(_TIMES_AT_ONCE // len(times), 1)
    for done in range(0, count, batch):
        picks = random.integers(size, size=(min(batch, count - done), size), dtype=np.int32)
        drawn, inverse_means = np.empty(picks.shape, times.dtype), np.empty(len(picks))
        _pick(times, counted, picks, drawn, inverse_means)
        drawn_weights = weights[picks.ravel()] if len(weights) else weights
        drawn_kinds = kinds[picks.ravel()] if len(kinds) else kinds
        start, rate = np.arange(len(picks)) * size, gaps.rate[row] * (mean * inverse_means)
        yield Gaps(drawn.ravel(), drawn_weights, drawn_kinds, start, start + size, rate)


@compiled
def _pick(
    times: Integers, counted: Floats, picks: Integers, drawn: Integers, inverse_means: Floats
) -> None:
    """Fill in the times `drawn`, and 1 / mean(T*) of each resample, weighted as `counted`."""
    for row in range(len(picks)):
        weight = total = 0.0
        for column in range(len(times)):
            pick = np.uint32(picks[row, column])
            drawn[row, column] = times[pick]
            weight, total = weight + counted[pick], total + counted[pick] * times[pick]
        inverse_means[row] = weight / total
