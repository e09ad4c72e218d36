"""The information matrix test of Süveges and Davison (2010, equation 4 and theorem 2.2).

In a correct model, the variance of the score ℓ′ equals the information i. With d = ℓ′² − i and its
derivative d′ for each gap, all at θ̂, the statistic is

    T = (Σd)² / V,   V = Σ(d − r ℓ′)²,   r = Σd′ / Σi

With c = p · max(time − K, 0), a = 1 / θ and z = 1 / (1 − θ), a gap's terms are

              ℓ′        i      d                 d′
    c > 0     2a − c    2a²    2a² + c² − 4ac    4a² (c − a)
    c = 0     −z        z²     0                 0

`statistic` computes T as written, for any kind of gap. For joined gaps, every sum above is a linear
combination of n₀, n₁ and Σc, …, Σc⁴. `surfaces` takes those from the gaps' `tallies` and gives the
same T for every K at once, which is what makes a sliding test fast.

T is asymptotically χ²₁. `p_values` can also read it against climext's simulated table, since χ²₁
is rough in samples of the usual size. docs/method.md lists the misprints in the paper's appendix.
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

# The later rows of the working table: m, ΣT and ΣT² over all times, and p.
_NUMBER, _TOTAL, _SQUARES, _RATE = range(5, 9)
_NODES_PER_UNIT, _LARGEST_ROOT = 50, 8
_FEWEST_FOR_TABLE = 10  # positive gaps; with fewer the limit model is no guide, and χ² is safer


class Tests(NamedTuple):
    """The tests' results, each on (cells, windows, levels, K), in any order in memory."""

    theta: Floats
    se: Floats
    statistic: Floats
    n_zero: Integers  # of the whole gaps
    n_positive: Integers

    @classmethod
    def of(
        cls, found: Exceedances, k: Floats, treatment: str, variance: str, d_gaps: bool
    ) -> "Tests":
        """Test each set at each K: from tallies where that is possible, and else gap by gap."""
        variance_index = VARIANCES.index(variance)
        if treatment == "joined" and not d_gaps and (tallied := _tallies(found, k)) is not None:
            return surfaces(tallied, found.rate, k, variance_index)
        gaps = gaps_between(found, treatment)
        theta = (estimators.d_gaps if d_gaps else k_gaps)(gaps, k)
        se = standard_errors(gaps, k, theta, variance_index, d_gaps)[0]
        parts = (theta, se, _statistics(gaps, k, theta, d_gaps), *count_gaps(gaps, k))
        return cls._make(part.reshape(*found.count.shape, -1) for part in parts)

    def reported(self, found: Exceedances, k: Floats, null: str) -> Arrays:
        """Return the variables of a result, with p-values under the `null` distribution."""
        theta, se, t, n_zero, n_positive = Tests._make(map(np.ascontiguousarray, self))
        p_value = p_values(t.ravel(), n_positive.ravel(), null).reshape(t.shape)
        counts = clusters_and_status(found, k, n_zero, theta)
        theta[found.screened.is_crowded] = se[found.screened.is_crowded] = np.nan
        return {"theta": theta, "se": se, "statistic": t, "p_value": p_value} | counts

    def choice(self) -> Arrays:
        """Return the pair that the default rule chooses. The gaps must be joined."""
        return choose_pair(self.statistic, self.n_positive + 1, rule="clusters")


def information_test(
    found: Exceedances, *, k: Floats, treatment: str, variance: str, null: str, d_gaps: bool
) -> Arrays:
    """Return T, its p-value and θ̂ for each set and K."""
    return Tests.of(found, k, treatment, variance, d_gaps).reported(found, k, null)


def _tallies(found: Exceedances, k: Floats) -> Floats | None:
    """Return the tallies of the joined gaps, or None if a K is too long to tally."""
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
    """Return T for one set of gaps."""
    sum_d = sum_slope = information = v = 0.0
    for gap in range(len(times)):
        kind = kinds[gap] if len(kinds) else WHOLE
        _, score, i, slope = terms_of_gap(times[gap], k, kind, p, theta, d_gaps)
        sum_d, sum_slope, information = sum_d + score**2 - i, sum_slope + slope, information + i
    for gap in range(len(times)):
        kind = kinds[gap] if len(kinds) else WHOLE
        _, score, i, _ = terms_of_gap(times[gap], k, kind, p, theta, d_gaps)
        v += (score**2 - i - sum_slope / information * score) ** 2
    return sum_d**2 / v if v > 0 and information > 0 else np.nan


@compiled
def _statistics(gaps: Gaps, k: Floats, theta: Floats, d_gaps: bool) -> Floats:
    """Return T on (sets, K), or NaN where θ̂ is not positive."""
    result = np.full(theta.shape, np.nan)
    for row, column in np.ndindex(theta.shape):
        if theta[row, column] > 0:
            span, run = (
                slice(gaps.start[row], gaps.stop[row]),
                k[row * len(k) // len(theta), column],
            )
            at = (float(gaps.rate[row]), run, float(theta[row, column]))
            result[row, column] = statistic(gaps.times[span], gaps.kinds[span], *at, d_gaps)
    return result


def surfaces(tallied: Floats, rate: Floats, k: Floats, variance: int) -> Tests:
    """Return the tests at every K, from the tallies and the `rate` on (cells, windows, levels)."""
    shape = (len(k), k.shape[1], tallied.shape[2])
    results, counts = np.empty((3, *shape)), np.empty((2, *shape), np.int32)
    table = np.empty((_RATE + 1, shape[2]))
    _fill_surfaces(tallied, tallies.by_level(rate), k, variance, table, results, counts)
    by_window = (*shape[:2], -1, rate.shape[1])
    return Tests._make(
        part.reshape(by_window).transpose(0, 3, 2, 1) for part in (*results, *counts)
    )


@compiled
def _fill_surfaces(
    tallied: Floats,
    rate: Floats,
    k: Floats,
    variance: int,
    table: Floats,
    results: Floats,
    counts: Integers,
) -> None:
    """Fill in the `results` θ̂, se and T, and the `counts` n₀ and n₁.

    The first five rows of the working `table` are the sums of the powers 0 to 4 of the times above
    K, for all sets. They start at K = 0, and each rise in K takes the times equal to it out.
    """
    longest, n_sets = tallied.shape[1] - POWERS - 1, tallied.shape[2]
    for cell in range(len(tallied)):
        tally = tallied[cell]
        for power in range(POWERS + 1):
            of_longer = tally[power - 1 if power else len(tally) - 1]
            for at in range(n_sets):
                table[power, at] = of_longer[at]
        for run in range(1, longest + 1):
            _add_times(table, tally[POWERS - 1 + run], run, 1.0)
        for at in range(n_sets):
            table[_NUMBER, at], table[_TOTAL, at] = table[0, at], table[1, at]
            table[_SQUARES, at], table[_RATE, at] = table[2, at], rate[cell, at]
        for run in range(longest + 1):
            if run:
                _add_times(table, tally[POWERS - 1 + run], run, -1.0)
            for column in range(k.shape[1]):
                wanted = k[cell, column]
                if (int(wanted) if wanted > 0 else 0) == run:  # so that NaN has its turn too
                    _evaluate(table, wanted, variance, results, counts, cell, column)


@inlined
def _evaluate(
    table: Floats,
    k: float,
    variance: int,
    results: Floats,
    counts: Integers,
    cell: int,
    column: int,
) -> None:
    """Fill in the results of all of a cell's sets at one K."""
    theta, se, t = results[0, cell, column], results[1, cell, column], results[2, cell, column]
    for at in range(len(theta)):
        n0, n1, p = table[_NUMBER, at] - table[0, at], table[0, at], table[_RATE, at]
        estimate = theta_hat(n0, n1, p * (table[1, at] - k * n1))
        theta[at] = np.nan if np.isnan(p + k) else estimate
        counts[0, cell, column, at], counts[1, cell, column, at] = n0, n1
    for at in range(len(theta)):  # apart, so that the processor overlaps more of the divisions
        se[at], t[at] = _from_sums(table, at, k, theta[at], variance)


@inlined
def _add_times(table: Floats, number: Floats, time: int, factor: float) -> None:
    """Add the powers of `time`, which each set has `number` times, multiplied by `factor`."""
    for power in range(POWERS + 1):
        for at in range(len(number)):
            table[power, at] += factor * number[at]
        factor *= time


@inlined
def _from_sums(
    table: Floats, at: int, k: float, theta: float, variance: int
) -> tuple[float, float]:
    """Return se and T of the set `at`, with each sum over gaps expanded in the powers of c."""
    n1, t1, t2, t3, t4 = table[0, at], table[1, at], table[2, at], table[3, at], table[4, at]
    m, total, squares = table[_NUMBER, at], table[_TOTAL, at], table[_SQUARES, at]
    n0, p = m - n1, table[_RATE, at]
    # Σcʲ = pʲ Σ(T − K)ʲ over the T > K, by the binomial theorem.
    c1 = p * (t1 - k * n1)
    c2 = p**2 * (t2 - k * (2 * t1 - k * n1))
    c3 = p**3 * (t3 - k * (3 * t2 - k * (3 * t1 - k * n1)))
    c4 = p**4 * (t4 - k * (4 * t3 - k * (6 * t2 - k * (4 * t1 - k * n1))))

    a, z = 1 / theta if n1 else 0.0, 1 / (1 - theta) if n0 else 0.0
    information = 2 * n1 * a**2 + n0 * z**2
    d = 2 * n1 * a**2 + c2 - 4 * c1 * a
    r = 4 * a**2 * (c1 - n1 * a) / information
    # A positive gap adds (d − rℓ′)² = (c² + βc + γ)² to V, and a zero gap (rz)².
    beta, gamma = r - 4 * a, 2 * a * (a - r)
    v = c4 + 2 * beta * c3 + (beta**2 + 2 * gamma) * c2 + 2 * beta * gamma * c1 + gamma**2 * n1
    v += n0 * (r * z) ** 2

    # The numerator of se²: Σi, or Σℓ′² = Σi + Σd, or Σψ² as in `kgaps.standard_errors`.
    spread = information if variance == INFORMATION else information + d
    if variance == ADJUSTED:
        score = 2 * n1 * a - c1 - n0 * z
        score_by_time = 2 * a * t1 - p * (t2 - k * t1) - z * (total - t1)
        slope, mean = c1 / total, total / m
        spread += 2 * slope * (score_by_time - mean * score) + slope**2 * (squares - mean * total)
    se, t = math.sqrt(max(spread, 0.0)) / information, d * d / v if v > 0 else np.nan
    return (np.nan, np.nan) if np.isnan(theta) else (se, t)


def p_values(t: Floats, n_positive: Integers, null: str) -> Floats:
    """Return the p-value of T: from χ²₁, or from the simulated table for `n_positive` gaps."""
    scores = np.sqrt(t)
    if null == "simulated":
        _to_normal_scores(scores, n_positive, *_null_table())
    return np.asarray(erfc(scores * np.sqrt(0.5)))


@functools.cache
def _null_table() -> tuple[Floats, Floats]:
    """Return the normal scores on (tabulated n₁, evenly spaced √T), and the row of each n₁.

    A score is the |z| that is as rare as √T. Beyond the table, scores go on in a straight line, no
    steeper than those of χ². Rows are interpolated in 1 / √n₁, and the last is χ², for n₁ = ∞.
    """
    stored = np.loadtxt(Path(__file__).with_name("null_table.csv"), delimiter=",", encoding="utf-8")
    counts, roots = stored[:, 0], stored[:, 1:]
    scores = np.arange(1, roots.shape[1] + 1) / 10
    nodes = np.arange(_NODES_PER_UNIT * _LARGEST_ROOT + 1) / _NODES_PER_UNIT
    rows = [
        np.interp(nodes, [0, *row], [0, *scores])
        + np.maximum(nodes - row[-1], 0) * min(scores[-1] / row[-1], 1)
        for row in roots
    ]
    places = -1 / np.sqrt(np.append(counts, np.inf))
    row_of = np.interp(-1 / np.sqrt(np.arange(counts[-1] + 1).clip(1)), places, range(len(places)))
    return np.array([*rows, nodes]), row_of


@compiled
def _to_normal_scores(roots: Floats, n_positive: Integers, table: Floats, row_of: Floats) -> None:
    """Turn each √T into its normal score, in place, by bilinear interpolation in the `table`."""
    largest = len(row_of) - 1
    for at in range(len(roots)):
        if np.isnan(roots[at]) or n_positive[at] < _FEWEST_FOR_TABLE:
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
