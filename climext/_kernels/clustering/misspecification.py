"""The information matrix test: the paper's equation 4 and theorem 2.2, and its p-values.

    T = (Σd)² / Σ(d − ℓ′ Σd′ / Σi)²,   d = ℓ′² − i, at θ̂

See "The test". `statistic` computes it as written. `surfaces` gives the same for joined gaps from
their tallies, for every K at once, which is what makes a sliding test fast.
"""

import functools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from climext._kernels.clustering import estimators
from climext._kernels.clustering.gaps import (
    WHOLE,
    Gaps,
    clusters_and_status,
    count_gaps,
    gaps_between,
)
from climext._kernels.clustering.kgaps import (
    ADJUSTED,
    INFORMATION,
    VARIANCES,
    k_gaps,
    standard_errors,
    terms_of_gap,
    theta_hat,
)
from climext._kernels.clustering.selection import choose_pair
from climext._kernels.extremes import tallies
from climext._kernels.extremes.exceedances import Exceedances
from climext._kernels.extremes.tallies import POWERS
from climext._kernels.jit import Arrays, Floats, Integers, compiled, inlined

MODELS = ("kgaps", "dgaps")
NULLS = ("chi2", "simulated")

_NUMBER, _TOTAL, _SQUARES, _RATE = range(5, 9)  # rows of the table: of all times, whatever K is
_NODES_PER_UNIT, _LARGEST_ROOT = 50, 8
_FEWEST = 10  # positive gaps: with fewer the limit model is no guide, and χ² is the safer one


class Tests(NamedTuple):
    """Each on (cells, windows, levels, K), in any order in memory."""

    theta: Floats
    se: Floats
    statistic: Floats
    n_zero: Integers  # of the whole gaps
    n_positive: Integers

    @classmethod
    def of(
        cls, found: Exceedances, k: Floats, treatment: str, variance: str, d_gaps: bool
    ) -> "Tests":
        which = VARIANCES.index(variance)
        if treatment == "joined" and not d_gaps and (tallied := _tallies(found, k)) is not None:
            return surfaces(tallied, found.rate, k, which)
        gaps = gaps_between(found, treatment)
        theta = (estimators.d_gaps if d_gaps else k_gaps)(gaps, k)
        se = standard_errors(gaps, k, theta, which, d_gaps)[0]
        parts = (theta, se, _statistics(gaps, k, theta, d_gaps), *count_gaps(gaps, k))
        return cls._make(own.reshape(*found.count.shape, -1) for own in parts)

    def reported(self, found: Exceedances, k: Floats, null: str) -> Arrays:
        theta, se, t, n_zero, n_positive = Tests._make(map(np.ascontiguousarray, self))
        p_value = p_values(t.ravel(), n_positive.ravel(), null).reshape(t.shape)
        counts = clusters_and_status(found, k, n_zero, theta)
        theta[found.screened.is_crowded] = se[found.screened.is_crowded] = np.nan
        return {"theta": theta, "se": se, "statistic": t, "p_value": p_value} | counts

    def choice(self) -> Arrays:
        """By the usual rule, for joined gaps. Each positive one ends a cluster."""
        return choose_pair(self.statistic, self.n_positive + 1, rule="clusters")


def information_test(
    found: Exceedances, *, k: Floats, treatment: str, variance: str, null: str, d_gaps: bool
) -> Arrays:
    return Tests.of(found, k, treatment, variance, d_gaps).reported(found, k, null)


def _tallies(found: Exceedances, k: Floats) -> Floats | None:
    if found.tallies is not None:
        return found.tallies
    if (longest := found.sampling.longest_tallied(k)) is None:
        return None
    gaps, shape = gaps_between(found), found.count.shape
    return tallies.of_times(
        gaps.times, gaps.start.reshape(shape), gaps.stop.reshape(shape), longest
    )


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


def surfaces(tallied: Floats, rate: Floats, k: Floats, variance: int) -> Tests:
    """`rate` is on (cells, windows, levels)."""
    shape = (len(k), k.shape[1], tallied.shape[2])
    found, counts = np.empty((3, *shape)), np.empty((2, *shape), np.int32)
    table = np.empty((_RATE + 1, shape[2]))
    _fill_surfaces(tallied, tallies.by_level(rate), k, variance, table, found, counts)
    by_window = (*shape[:2], -1, rate.shape[1])
    return Tests._make(own.reshape(by_window).transpose(0, 3, 2, 1) for own in (*found, *counts))


@compiled
def _fill_surfaces(
    tallied: Floats,
    rate: Floats,
    k: Floats,
    variance: int,
    table: Floats,
    found: Floats,
    counts: Integers,
) -> None:
    """The first five rows of the `table` are the sums of T⁰ to T⁴ over the times T > K.

    K rises step by step, and the formulas run over all sets at once, as vectors.
    """
    longest, n_sets = tallied.shape[1] - POWERS - 1, tallied.shape[2]
    for cell in range(len(tallied)):
        tally = tallied[cell]
        for power in range(POWERS + 1):
            of_longer = tally[power - 1 if power else len(tally) - 1]
            for at in range(n_sets):
                table[power, at] = of_longer[at]
        for run in range(1, longest + 1):
            _count_in(table, tally[POWERS - 1 + run], run, 1.0)
        for at in range(n_sets):
            table[_NUMBER, at], table[_TOTAL, at] = table[0, at], table[1, at]
            table[_SQUARES, at], table[_RATE, at] = table[2, at], rate[cell, at]
        for run in range(longest + 1):
            if run:
                _count_in(table, tally[POWERS - 1 + run], run, -1.0)
            for column in range(k.shape[1]):
                own = k[cell, column]
                if (int(own) if own > 0 else 0) == run:  # so that NaN has its turn too
                    _evaluate(table, own, variance, found, counts, cell, column)


@inlined
def _evaluate(
    table: Floats, k: float, variance: int, found: Floats, counts: Integers, cell: int, column: int
) -> None:
    theta, se, t = found[0, cell, column], found[1, cell, column], found[2, cell, column]
    for at in range(len(theta)):
        n0, n1, p = table[_NUMBER, at] - table[0, at], table[0, at], table[_RATE, at]
        estimate = theta_hat(n0, n1, p * (table[1, at] - k * n1))
        theta[at] = np.nan if np.isnan(p + k) else estimate
        counts[0, cell, column, at], counts[1, cell, column, at] = n0, n1
    for at in range(len(theta)):  # apart, so that the processor overlaps more of the divisions
        se[at], t[at] = _from_sums(table, at, k, theta[at], variance)


@inlined
def _count_in(table: Floats, number: Floats, time: int, factor: float) -> None:
    for power in range(POWERS + 1):
        for at in range(len(number)):
            table[power, at] += factor * number[at]
        factor *= time


@inlined
def _from_sums(
    table: Floats, at: int, k: float, theta: float, variance: int
) -> tuple[float, float]:
    """se and T, with each sum over gaps expanded in the powers of c."""
    n1, t1, t2, t3, t4 = table[0, at], table[1, at], table[2, at], table[3, at], table[4, at]
    m, total, squares = table[_NUMBER, at], table[_TOTAL, at], table[_SQUARES, at]
    n0, p = m - n1, table[_RATE, at]
    c1 = p * (t1 - k * n1)
    c2 = p**2 * (t2 - k * (2 * t1 - k * n1))
    c3 = p**3 * (t3 - k * (3 * t2 - k * (3 * t1 - k * n1)))
    c4 = p**4 * (t4 - k * (4 * t3 - k * (6 * t2 - k * (4 * t1 - k * n1))))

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
    return (np.nan, np.nan) if np.isnan(theta) else (se, t)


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


@compiled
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
