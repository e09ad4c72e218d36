"""Detect an annual cycle in the rate of exceedance, which would pass for clustering.

A strong cycle leaves no estimate of θ (`is_crowded`). The corrected estimate allows for a milder
one (`quiet_rate`). Both rules are climext's.
"""

import numpy as np
from numpy.typing import NDArray

from climext._kernels.extremes.sample import Sample
from climext._kernels.jit import Floats, Integers, Mask, compiled

_CLEAR = 3  # standard deviations, beyond which an excess is not put down to chance


def by_month(sample: Sample, month: Integers) -> tuple[Floats, Floats]:
    """Return each month's number of values, and of those in the top tenth, on (cells, 12)."""
    observed, extreme = np.zeros((2, len(sample.values), 13))
    observed[:] = np.bincount(month, minlength=13)
    for cell, size in enumerate(sample.size.tolist()):
        steps, top = sample.steps[cell], sample.order[cell, len(month) - size // 10 :]
        extreme[cell] = np.bincount(month.take(steps.take(top)), minlength=13)
        if size < len(month):
            observed[cell] = np.bincount(month.take(steps[:size]), minlength=13)
    return observed[:, 1:], extreme[:, 1:]


def is_crowded(observed: Floats, extreme: Floats) -> Mask:
    """Return whether half of the months hold almost no extremes, as with raw temperatures."""
    is_observed = 2 * observed > observed.max(axis=1, keepdims=True)
    rates = np.sort(np.where(is_observed, extreme / np.maximum(observed, 1), np.nan))
    n_months = is_observed.sum(axis=1)
    emptier_half = np.nansum(rates * (np.arange(12) < n_months[:, None] // 2), axis=1)
    can_tell = (n_months > 3) & (extreme.sum(axis=1) >= 100)
    return np.asarray(can_tell & (emptier_half < 0.03 * np.nansum(rates, axis=1)))


def quiet_rate(
    sample: Sample, day: Integers, positions: Integers, count: Integers, k: Floats
) -> Floats:
    """Return c, the expected rate of exceedance on quiet steps over p, on (cells, levels, K).

    A step is *busy* within K steps after an exceedance, and otherwise *quiet*. The rate expected on
    a step is that of its calendar `day` in the other years. Under a cycle the busy steps lie where
    it is high, which leaves c below 1. Where chance could explain that, c is 1.
    """
    shape, n_days = (len(k), count.shape[-1], k.shape[1]), int(day.max()) + 1
    tallies, sums = np.empty((2, n_days)), np.zeros((4, *shape))
    days = np.empty(len(day), np.uint32)  # of one cell's positions
    _sum_busy_steps(sample.steps, sample.size, day, positions, count, k, days, tallies, sums)
    expected, busy, quiet, n_positive = sums
    n, m = sample.size[:, None, None], count.reshape(*shape[:2], 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        p = m / n
        excess = expected - p * busy
        # Without a cycle its variance is at most about this, for clusters of geometric sizes.
        variance = 2 * np.count_nonzero(np.bincount(day)) * p * (busy / n) * (quiet / n)
        variance *= 2 * m / n_positive - 1
        is_clear = excess > _CLEAR * np.sqrt(variance)
        return np.where(is_clear, np.maximum(1 - excess / (p * quiet), 1 / quiet), 1.0)


@compiled
def _sum_busy_steps(
    steps: Integers,
    size: Integers,
    day: Integers,
    positions: Integers,
    count: Integers,
    k: Floats,
    days: NDArray[np.uint32],
    tallies: Floats,
    sums: Floats,
) -> None:
    """Fill in the `sums`: the exceedances expected on busy steps, and three counts.

    The counts are of the busy steps, the quiet steps, and the positive gaps.
    """
    observed, exceeded, first = tallies[0], tallies[1], 0
    for cell in range(len(k)):
        for at in range(len(observed)):
            observed[at] = 0
        for position in range(np.uint64(size[cell])):
            days[position] = day[np.uint64(steps[cell, position])]
            observed[days[position]] += 1
        for level in range(count.shape[2]):
            stop = first + count[cell, 0, level]
            for at in range(len(exceeded)):
                exceeded[at] = 0
            for at in range(first, stop):
                exceeded[days[positions[at]]] += 1
            mean_rate = (stop - first) / size[cell]
            for column in range(k.shape[1]):
                run, expected, busy, quiet, ended = k[cell, column], 0.0, 0, 0, 0
                for at in range(first, stop - 1):
                    time = positions[at + 1] - positions[at]
                    within = int(run) if run < time else time
                    for after in range(1, within + 1):
                        today = days[np.uint64(positions[at] + after)]
                        others, passed = observed[today] - 1, exceeded[today] - (after == time)
                        expected += passed / others if others else mean_rate
                    busy, quiet, ended = busy + within, quiet + time - within, ended + (time > run)
                sums[0, cell, level, column], sums[1, cell, level, column] = expected, busy
                sums[2, cell, level, column], sums[3, cell, level, column] = quiet, ended
            first = stop
