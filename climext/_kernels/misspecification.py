"""The information matrix test: the paper's equation 4 and theorem 2.2, and its p-values.

    T = (Σd)² / Σ(d − ℓ′ Σd′ / Σi)²,   d = ℓ′² − i, at θ̂

See "The test". `statistic` computes it as written. `surfaces` gives the same for joined gaps from
their power sums, for every K at once, which is what makes a sliding test fast.
"""

import functools
import math
from pathlib import Path

import numpy as np
from scipy.special import erfc

from climext._kernels import estimators
from climext._kernels.exceedances import Exceedances
from climext._kernels.gaps import WHOLE, Gaps, clusters_and_status, count_gaps, gaps_between
from climext._kernels.jit import Arrays, Floats, Integers, compiled, filling, inlined
from climext._kernels.kgaps import (
    ADJUSTED,
    INFORMATION,
    VARIANCES,
    k_gaps,
    standard_errors,
    terms_of_gap,
    theta_hat,
)

MODELS = ("kgaps", "dgaps")
NULLS = ("chi2", "simulated")

_TABLE_LENGTH = 256
_NODES_PER_UNIT, _LARGEST_ROOT = 50, 8
_FEWEST = 10  # positive gaps: with fewer the limit model is no guide, and χ² is the safer one


def information_test(
    found: Exceedances, *, k: Floats, treatment: str, variance: str, null: str | None, d_gaps: bool
) -> Arrays:
    """Without a `null` there are no p-values."""
    gaps, which = gaps_between(found, treatment), VARIANCES.index(variance)
    if treatment == "joined" and not d_gaps:
        theta, se, t, n_positive = surfaces(gaps, k, which)
        n_zero = np.repeat(gaps.stop - gaps.start, k.shape[1]) - n_positive
    else:
        theta = (estimators.d_gaps if d_gaps else k_gaps)(gaps, k)
        se, t = (
            standard_errors(gaps, k, theta, which, d_gaps)[0],
            _statistics(gaps, k, theta, d_gaps),
        )
        n_zero, n_positive = count_gaps(gaps, k)
    result = {"theta": theta, "se": se, "statistic": t}
    if null:
        result["p_value"] = p_values(t.ravel(), n_positive.ravel(), null)
    return result | clusters_and_status(found, k, n_zero, theta)


@inlined
def statistic(
    times: Integers, kinds: Integers, p: float, k: float, theta: float, d_gaps: bool
) -> float:
    """T for one set of gaps."""
    sum_d = sum_slope = information = v = 0.0
    for gap in range(len(times)):
        kind = kinds[gap] if len(kinds) else WHOLE
        _, score, own, slope = terms_of_gap(times[gap], k, kind, p, theta, d_gaps)
        sum_d, sum_slope, information = sum_d + score**2 - own, sum_slope + slope, information + own
    for gap in range(len(times)):
        kind = kinds[gap] if len(kinds) else WHOLE
        _, score, own, _ = terms_of_gap(times[gap], k, kind, p, theta, d_gaps)
        v += (score**2 - own - sum_slope / information * score) ** 2
    return sum_d**2 / v if v > 0 and information > 0 else np.nan


@compiled
def _statistics(gaps: Gaps, k: Floats, theta: Floats, d_gaps: bool) -> Floats:
    result = np.full(theta.shape, np.nan)
    for row, column in np.ndindex(theta.shape):
        if theta[row, column] > 0:
            own, run = slice(gaps.start[row], gaps.stop[row]), k[row * len(k) // len(theta), column]
            at = (float(gaps.rate[row]), run, float(theta[row, column]))
            result[row, column] = statistic(gaps.times[own], gaps.kinds[own], *at, d_gaps)
    return result


def surfaces(gaps: Gaps, k: Floats, variance: int) -> tuple[Floats, Floats, Floats, Integers]:
    """θ̂, its standard error, T and the number of positive gaps, for each set and each K in turn.

    One pass takes the power sums of a set's times. Every K then follows by taking out the times
    up to K and shifting the sums.
    """
    found = np.empty((3, len(gaps.rate) * k.shape[1]))
    n_positive = np.empty(found.shape[1], np.int32)
    longest = int(np.fmax.reduce(k, axis=None, initial=0))
    if longest > _TABLE_LENGTH:  # a huge K must not cost more than the longest time does
        longest = min(longest, int(gaps.times.max(initial=0)))
    short, beyond = np.empty(longest + 2, np.int64), np.empty((longest + 1, 5))
    table = np.empty((10, _TABLE_LENGTH + k.shape[1]))
    sets = (gaps.times, gaps.start, gaps.stop, gaps.rate)
    _fill_surfaces(*sets, k, variance, short, beyond, table, found, n_positive)
    return found[0], found[1], found[2], n_positive


@filling
def _fill_surfaces(
    times: Integers,
    start: Integers,
    stop: Integers,
    rate: Floats,
    k: Floats,
    variance: int,
    short: Integers,
    beyond: Floats,
    table: Floats,
    found: Floats,
    n_positive: Integers,
) -> None:
    """The sums wait in the `table`, so that the formulas run over many at once, as vectors."""
    n_sets, n_k, waiting = len(rate), k.shape[1], 0
    for row in range(n_sets):
        _power_sums(times, start[row], stop[row], short, beyond)
        cell = row * len(k) // n_sets
        for column in range(n_k):
            known = not np.isnan(k[cell, column])
            run = np.uint64(min(k[cell, column], len(beyond) - 1) if known else 0)
            at = np.uint64(waiting + column)
            for power in range(5):
                table[power, at] = beyond[run, power]
            table[5, at], table[6, at], table[7, at] = beyond[0, 0], beyond[0, 1], beyond[0, 2]
            table[8, at], table[9, at] = run, rate[row] if known else np.nan
            n_positive[row * n_k + column] = beyond[run, 0] * known
        waiting += n_k
        if waiting >= _TABLE_LENGTH or row == n_sets - 1:
            done = np.uint64((row + 1) * n_k - waiting)
            for own in range(np.uint64(waiting)):
                at = done + own
                found[0, at], found[1, at], found[2, at] = _from_sums(table, own, variance)
            waiting = 0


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
        s0, s1, s2 = s0 - n, s1 - n * t, s2 - n * (t * t)
        s3, s4 = s3 - n * (t * t * t), s4 - n * (t * t) * (t * t)
        beyond[run, 0], beyond[run, 1], beyond[run, 2] = s0, s1, s2
        beyond[run, 3], beyond[run, 4] = s3, s4


@inlined
def _from_sums(table: Floats, at: int, variance: int) -> tuple[float, float, float]:
    """θ̂, se and T, with each sum over gaps expanded in the powers of c."""
    n1, t1, t2, t3, t4 = table[0, at], table[1, at], table[2, at], table[3, at], table[4, at]
    m, total, squares, k, p = table[5, at], table[6, at], table[7, at], table[8, at], table[9, at]
    n0 = m - n1
    c1 = p * (t1 - k * n1)
    c2 = p**2 * (t2 - k * (2 * t1 - k * n1))
    c3 = p**3 * (t3 - k * (3 * t2 - k * (3 * t1 - k * n1)))
    c4 = p**4 * (t4 - k * (4 * t3 - k * (6 * t2 - k * (4 * t1 - k * n1))))

    theta = theta_hat(n0, n1, c1)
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
    se, t = math.sqrt(max(spread, 0.0)) / information, d * d / v if v > 0 else np.nan
    return (np.nan, np.nan, np.nan) if np.isnan(p) else (theta, se, t)


def p_values(t: Floats, n_positive: Integers, null: str) -> Floats:
    """The χ²₁ tail of T, or that of the value which is as rare as T is in the simulated table."""
    scores = np.sqrt(t)
    if null == "simulated":
        _calibrate(scores, n_positive, *_table())
    return np.asarray(erfc(scores * np.sqrt(0.5)))


@functools.cache
def _table() -> tuple[Floats, Floats]:
    """The normal score at evenly spaced √T for each count, and the row of each possible count.

    Beyond the table, scores go on in a straight line, no steeper than χ²'s. Past the largest count
    they tend to χ²'s own as 1/√n.
    """
    stored = np.loadtxt(Path(__file__).with_name("null_table.csv"), delimiter=",", encoding="utf-8")
    counts, roots = stored[:, 0], stored[:, 1:]
    scores = np.arange(1, roots.shape[1] + 1) / 10
    nodes = np.arange(_NODES_PER_UNIT * _LARGEST_ROOT + 1) / _NODES_PER_UNIT
    rows = [
        np.interp(nodes, [0, *own], [0, *scores])
        + np.maximum(nodes - own[-1], 0) * min(scores[-1] / own[-1], 1)
        for own in roots
    ]
    places = -1 / np.sqrt(np.append(counts, np.inf))
    row_of = np.interp(-1 / np.sqrt(np.arange(counts[-1] + 1).clip(1)), places, range(len(places)))
    return np.array([*rows, nodes]), row_of


@filling
def _calibrate(roots: Floats, n_positive: Integers, table: Floats, row_of: Floats) -> None:
    """Turn each √T into its score, in place."""
    largest = len(row_of) - 1
    for at in range(len(roots)):
        if np.isnan(roots[at]) or n_positive[at] < _FEWEST:
            continue
        n = n_positive[at]
        place = row_of[np.uint64(n)] if n <= largest else len(table) - 1 - np.sqrt(largest / n)
        node = roots[at] * _NODES_PER_UNIT
        row, column = np.uint32(place), np.uint32(min(node, table.shape[1] - 2))
        along = node - column  # over 1 past the last node, where the rows are straight
        this = table[row, column] + along * (table[row, column + 1] - table[row, column])
        following = table[row + 1, column] + along * (
            table[row + 1, column + 1] - table[row + 1, column]
        )
        roots[at] = this + (place - row) * (following - this)
