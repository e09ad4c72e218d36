"""The K-gaps estimate of θ, its standard error and the test, on a joined series: the fast path.

Symbols are those of docs/method.md. `k` has a row for each cell, and the sets of gaps are shared
equally among the rows.
"""

import math

import numpy as np

from climext._kernels.gaps import Gaps
from climext._kernels.jit import Floats, Integers, compiled, inlined

VARIANCES = ("adjusted", "sandwich", "information")
_TABLE_LENGTH = 256
ADJUSTED, INFORMATION = VARIANCES.index("adjusted"), VARIANCES.index("information")


@compiled
def surfaces(gaps: Gaps, k: Floats, variance: int) -> tuple[Floats, Floats, Floats, Integers]:
    """θ̂, its standard error, T and the number of positive gaps, for each set and each K in turn.

    One pass takes the power sums of a set's times. Every K then follows by taking out the times
    up to K and shifting the sums.
    """
    n_sets, n_k = len(gaps.rate), k.shape[1]
    size = n_sets * n_k
    theta, se, statistic = np.empty(size), np.empty(size), np.empty(size)
    n_positive = np.empty(size, np.int32)
    longest = int(np.nan_to_num(k).max())
    if longest > _TABLE_LENGTH:  # a huge K must not cost more than the longest time does
        longest = min(longest, gaps.times.max() if len(gaps.times) else 0)
    short, beyond = np.empty(longest + 2, np.int64), np.empty((longest + 1, 5))
    # The sums wait in a table, so that the formulas run over many at once, as vectors.
    table, waiting = np.empty((10, _TABLE_LENGTH + n_k)), 0
    for row in range(n_sets):
        _power_sums(gaps.times, gaps.start[row], gaps.stop[row], short, beyond)
        cell, p = row * len(k) // n_sets, gaps.rate[row]
        for column in range(n_k):
            known = not np.isnan(k[cell, column])
            run = np.uint64(min(k[cell, column], longest) if known else 0)
            at = np.uint64(waiting + column)
            for power in range(5):
                table[power, at] = beyond[run, power]
            table[5, at], table[6, at], table[7, at] = beyond[0, 0], beyond[0, 1], beyond[0, 2]
            table[8, at], table[9, at] = run, p if known else np.nan
            n_positive[row * n_k + column] = beyond[run, 0] * known
        waiting += n_k
        if waiting >= _TABLE_LENGTH or row == n_sets - 1:
            done = slice((row + 1) * n_k - waiting, (row + 1) * n_k)
            _evaluate(table, variance, theta[done], se[done], statistic[done])
            waiting = 0
    return theta, se, statistic, n_positive


@inlined
def _power_sums(times: Integers, start: int, stop: int, short: Integers, beyond: Floats) -> None:
    """Fill `beyond[K, j]` with the sum of T^j over the times T > K."""
    for run in range(len(short)):
        short[run] = 0
    s0, s1, s2, s3, s4 = float(stop - start), 0.0, 0.0, 0.0, 0.0
    for gap in range(start, stop):
        t = float(times[np.uint64(gap)])
        short[np.uint64(min(times[np.uint64(gap)], len(beyond)))] += 1
        s1, s2, s3, s4 = s1 + t, s2 + t * t, s3 + t * t * t, s4 + (t * t) * (t * t)
    for run in range(len(beyond)):
        n, t = float(short[run]), float(run)
        s0, s1, s2, s3, s4 = s0 - n, s1 - n * t, s2 - n * t**2, s3 - n * t**3, s4 - n * t**4
        beyond[run, 0], beyond[run, 1], beyond[run, 2] = s0, s1, s2
        beyond[run, 3], beyond[run, 4] = s3, s4


@compiled
def _evaluate(table: Floats, variance: int, theta: Floats, se: Floats, statistic: Floats) -> None:
    for at in range(len(theta)):
        theta[at], se[at], statistic[at] = _from_sums(table, at, variance)


@inlined
def _from_sums(table: Floats, at: int, variance: int) -> tuple[float, float, float]:
    n1, t1, t2, t3, t4 = table[0, at], table[1, at], table[2, at], table[3, at], table[4, at]
    m, total, squares, k, p = table[5, at], table[6, at], table[7, at], table[8, at], table[9, at]
    n0 = m - n1
    c1 = p * (t1 - k * n1)
    c2 = p**2 * (t2 - k * (2 * t1 - k * n1))
    c3 = p**3 * (t3 - k * (3 * t2 - k * (3 * t1 - k * n1)))
    c4 = p**4 * (t4 - k * (4 * t3 - k * (6 * t2 - k * (4 * t1 - k * n1))))

    theta = _maximum_likelihood(n0, n1, c1)
    a, z = 1 / theta if n1 else 0.0, 1 / (1 - theta) if n0 else 0.0
    information = 2 * n1 * a**2 + n0 * z**2
    d = 2 * n1 * a**2 + c2 - 4 * c1 * a
    ratio = 4 * a**2 * (c1 - n1 * a) / information
    # A positive gap adds (c² + βc + γ)² to V.
    beta, gamma = ratio - 4 * a, 2 * a * (a - ratio)
    v = c4 + 2 * beta * c3 + (beta**2 + 2 * gamma) * c2 + 2 * beta * gamma * c1 + gamma**2 * n1
    v += n0 * (ratio * z) ** 2

    spread = information if variance == INFORMATION else information + d
    if variance == ADJUSTED:
        score = 2 * n1 * a - c1 - n0 * z
        score_by_time = 2 * a * t1 - p * (t2 - k * t1) - z * (total - t1)
        slope, mean = c1 / total, total / m
        spread += 2 * slope * (score_by_time - mean * score) + slope**2 * (squares - mean * total)
    se, statistic = math.sqrt(max(spread, 0.0)) / information, d * d / v if v > 0 else np.nan
    return (np.nan, np.nan, np.nan) if np.isnan(p) else (theta, se, statistic)


@compiled
def maximum_likelihood(n0: Floats, n1: Floats, sum_c: Floats) -> Floats:
    theta = np.empty(n0.shape)
    for row in range(n0.shape[0]):
        for at in range(n0.shape[1]):
            theta[row, at] = _maximum_likelihood(n0[row, at], n1[row, at], sum_c[row, at])
    return theta


@inlined
def _maximum_likelihood(n0: float, n1: float, sum_c: float) -> float:
    """The smaller root of the score equation, in a form that does not cancel."""
    if n0 == 0:
        return 1.0
    b = n0 + 2 * n1 + sum_c
    return 4 * n1 / (b + math.sqrt(b * b - 8 * n1 * sum_c))
