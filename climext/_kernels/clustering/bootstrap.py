"""Percentile intervals from resampling the times between exceedances. See "Intervals"."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from climext._kernels.clustering.gaps import CENSORED, Gaps
from climext._kernels.extremes.exceedances import Exceedances
from climext._kernels.jit import Floats, Integers, compiled

Estimator = Callable[..., Floats]

_TIMES_AT_ONCE = 2**18


class Bootstrap(NamedTuple):
    n_resamples: int
    seed: int


def percentile_limits(
    estimator: Estimator,
    found: Exceedances,
    gaps: Gaps,
    k: Floats,
    level: float,
    bootstrap: Bootstrap | None,
    *of_sets: Floats,
) -> Floats:
    """The lower and upper limits of every set. NaN if no bootstrap is asked for.

    After the gaps and `k`, the estimator gets the set's row of each array `of_sets`.
    """
    limits = np.full((2, len(gaps.rate), k.shape[1]), np.nan)
    if bootstrap is not None:
        for row in np.flatnonzero(~np.isnan(gaps.rate)).tolist():
            cell, window, _ = np.unravel_index(row, found.count.shape)
            arguments = (k[cell][None], *(array[row] for array in of_sets))
            limits[:, row] = _limits_of_set(
                estimator, gaps, row, arguments, int(found.years[window]), level, bootstrap
            )
    return limits


def _limits_of_set(
    estimator: Estimator,
    gaps: Gaps,
    row: int,
    arguments: tuple[Floats, ...],
    stream: int,
    level: float,
    bootstrap: Bootstrap,
) -> Floats:
    """The lower and upper limit for one set of gaps.

    The draws depend on the seed, the `stream` (a window's year) and the number of gaps alone. So
    every estimator sees the same resamples, and a cell's result does not depend on its block.
    """
    random = np.random.default_rng([bootstrap.seed, stream % 2**32])
    resamples = _resamples(gaps, row, bootstrap.n_resamples, random)
    theta = np.concatenate([estimator(batch, *arguments) for batch in resamples])
    # A resample of broken gaps alone has no estimate, and is left out.
    columns = [column[~np.isnan(column)] for column in theta.T]
    tails = [(1 - level) / 2, (1 + level) / 2]
    return np.transpose([np.quantile(own, tails) if own.size else [np.nan] * 2 for own in columns])


def _resamples(gaps: Gaps, row: int, count: int, random: np.random.Generator) -> Iterator[Gaps]:
    own = slice(gaps.start[row], gaps.stop[row])
    size = own.stop - own.start
    batch = max(_TIMES_AT_ONCE // size, 1)
    for done in range(0, count, batch):
        picks = random.integers(size, size=(min(batch, count - done), size), dtype=np.int32)
        drawn = _draw(gaps.times[own], gaps.weights[own], gaps.kinds[own], picks)
        times, weights, kinds, ratio = drawn
        start = np.arange(len(picks)) * size
        yield Gaps(times, weights, kinds, start, start + size, gaps.rate[row] * ratio)


def _draw(
    times: Integers, weights: Floats, kinds: Integers, picks: Integers
) -> tuple[Integers, Floats, Integers, Floats]:
    """The resampled times, weights and kinds, and mean(T) / mean(T*), which rescales the rate."""
    counted = weights.copy() if len(weights) else np.ones(len(times))
    if len(kinds):
        counted *= kinds != CENSORED
    ratios = np.empty(len(picks))
    with np.errstate(invalid="ignore"):  # of censored ends alone
        mean = np.sum(times * counted) / counted.sum()
    drawn = np.empty(picks.shape, times.dtype)
    _pick(times, counted, picks, drawn, ratios)
    chosen = picks.ravel()
    own_weights = weights[chosen] if len(weights) else weights
    return drawn.ravel(), own_weights, kinds[chosen] if len(kinds) else kinds, mean * ratios


@compiled
def _pick(
    times: Integers, counted: Floats, picks: Integers, drawn: Integers, ratios: Floats
) -> None:
    for row in range(len(picks)):
        weight = total = 0.0
        for column in range(len(times)):
            pick = np.uint32(picks[row, column])
            drawn[row, column] = times[pick]
            weight, total = weight + counted[pick], total + counted[pick] * times[pick]
        ratios[row] = weight / total
