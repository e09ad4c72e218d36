"""Percentile intervals from resampling the times between exceedances."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from climext._kernels.gaps import Gaps
from climext._kernels.jit import Floats, Integers, compiled

_TIMES_AT_ONCE = 2**18


class Bootstrap(NamedTuple):
    n_resamples: int
    seed: int


def percentile_limits(
    estimator: Callable[[Gaps], Floats],
    gaps: Gaps,
    row: int,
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
    theta = np.concatenate([estimator(batch) for batch in resamples])
    return np.quantile(theta, [(1 - level) / 2, (1 + level) / 2], axis=0)


def _resamples(gaps: Gaps, row: int, count: int, random: np.random.Generator) -> Iterator[Gaps]:
    own = slice(gaps.start[row], gaps.stop[row])
    size = own.stop - own.start
    batch = max(_TIMES_AT_ONCE // size, 1)
    for done in range(0, count, batch):
        picks = random.integers(size, size=(min(batch, count - done), size), dtype=np.int32)
        times, weights, rate = _draw(gaps.times[own], gaps.weights[own], gaps.rate[row], picks)
        start = np.arange(len(picks)) * size
        yield Gaps(times, weights, start, start + size, rate)


@compiled
def _draw(
    times: Integers, weights: Floats, rate: float, picks: Integers
) -> tuple[Integers, Floats, Floats]:
    """The resampled times and weights, and the rate rescaled by mean(T) / mean(T*)."""
    weighted = len(weights) > 0
    drawn_times = np.empty(picks.size, times.dtype)
    drawn_weights = np.empty(picks.size if weighted else 0)
    rates = np.empty(len(picks))
    mean = np.sum(times * weights) / weights.sum() if weighted else times.mean()
    for row in range(len(picks)):
        weight = total = 0.0
        for column, pick in enumerate(picks[row]):
            at, own = row * len(times) + column, weights[pick] if weighted else 1.0
            drawn_times[at] = times[pick]
            if weighted:
                drawn_weights[at] = own
            weight, total = weight + own, total + own * times[pick]
        rates[row] = rate * mean * weight / total
    return drawn_times, drawn_weights, rates
