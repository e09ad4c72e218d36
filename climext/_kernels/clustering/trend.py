"""Test for a linear trend in θ. The method is climext's.

A time T between exceedances exceeds K if its cluster ends, with probability θ, and no other begins
by chance within K steps, with probability (1 − λ)^K. Here λ is the *hazard* of a new cluster. With
t the time at which each of the m gaps opens, less its mean, I = [T > K] and s = max(T − K, 0):

1. Fit λ = exp(α + βt) by Poisson regression of I on t, with the exposure s (`_fit_hazard`).
2. Form z = I / (1 − λ)^K, whose mean is θ. Its least-squares slope is b = Σtz / Σt² (`_regress`).
3. A gap's influence on b, directly and through α and β, is

       ψ = [t (z − z̄ − bt) / (1 − h) + (I − λs) (A + B (t − t₀))] / Σt²

   where t₀ = Σλst / Σλs, g = tzKλ / (1 − λ), A = Σg / Σλs and B = Σg (t − t₀) / Σλs (t − t₀)².
   The leverage h is the sum of 1 / m + t² / Σt² over the gap's group.
4. se² = ΣΨ², where Ψ is the sum of ψ in a group, and b / se is read against Student's t.

In `trend_test` each gap is a group. In `sums` and `pooled` each season-year is, so that b and Ψ can
be averaged over pairs and series that depend on each other.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from climext._kernels.clustering import pooling
from climext._kernels.clustering.gaps import Gaps, clusters_and_status, gaps_between
from climext._kernels.confidence import student_quantile
from climext._kernels.extremes.exceedances import Exceedances
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats, Integers, Mask, compiled, inlined

MIN_GAPS = 5  # zero gaps, and as many positive ones
DRIFT_LEVEL = 0.01  # the p-value under which the rate of exceedance is said to drift
FIXED_QUANTILES, FIXED_RUN_LENGTHS = (0.95, 0.96, 0.97, 0.98), (1, 2, 4)
SLOPE_VARIABLES = ("slope", "se", "lower", "upper", "p_value", "status")
VERDICT = (*SLOPE_VARIABLES, "rate_slope", "rate_p_value")


def trend_test(found: Exceedances, *, k: Floats, time: Floats) -> Arrays:
    """Test each series alone. `time` is that of each column of the block, in the slope's unit."""
    gaps = gaps_between(found)
    longest = max(int((gaps.stop - gaps.start).max()), 1)
    gap_number = np.arange(len(found.positions)) - np.repeat(gaps.start, found.count.ravel())
    slope, influence, rarer, result = _slopes(found, gaps, k, time, gap_number, longest)
    se = np.sqrt(np.cumsum(influence**2, axis=-1)[..., -1])  # in order, whatever the padding
    # The standard error is only as good as the count of the rarer kind of gap.
    freedom = np.maximum(rarer - 1.0, 1)
    p_value, margin = 2 * stdtr(freedom, -np.abs(slope / se)), student_quantile(0.95, freedom) * se
    if found.sampling.follows_season:
        result["yearly_threshold"] = found.yearly_threshold().swapaxes(1, 2)
    else:
        result["status"][_rate_drifts(found, time) & ~np.isnan(slope)] |= Fault.DRIFTING_RATE
    limits = {"lower": slope - margin, "upper": slope + margin}
    return result | {"slope": slope, "se": se, "p_value": p_value} | limits


def sums_length(n_years: int) -> int:
    """Return the number of the model's sums in a vector of `sums`."""
    return 2 + 3 * n_years


def sums(
    found: Exceedances, *, k: Floats, time: Floats, weight: Floats, independent: bool, overall: bool
) -> Arrays:
    """Return what each series adds to a pool, at each pair or, if `overall`, averaged over pairs.

    That is the slopes of θ and of the rate, their Ψ by season-year, and which years have data.
    """
    year, n_years = found.sampling.year, found.sampling.years_in_window
    gaps, opened = gaps_between(found), year[found.columns()]
    slope, influence, _, counts = _slopes(found, gaps, k, time, opened, n_years)
    days = _days_by_year(found)
    rate_slope, rate_influence, spread = _rate_slopes(found, opened, days, time)
    weight = weight * np.nan_to_num(spread).reshape(-1, 1)  # a short record says little of a trend
    is_used = ~np.isnan(slope)
    parts = [slope[..., None], rate_slope, influence, rate_influence]
    parts = [np.where(is_used[..., None], part, 0) for part in parts]
    weight = pooling.weight_where(is_used, weight)
    reported = (found.count[..., None], counts["n_clusters"], found.reported_threshold()[..., None])
    vectors, model_sums = pooling.vectors(sums_length(n_years), weight, counts["status"], *reported)
    model_sums[..., :-n_years] = weight[..., None] * np.concatenate(parts, axis=-1)
    model_sums[..., -n_years:] = (days > 0) & (weight[..., None] > 0)
    if overall:
        vectors = over_pairs(vectors)
    if independent:
        vectors[..., pooling.HEAD + 2 : -n_years] **= 2
    return {"sums": vectors}


def over_pairs(vectors: Floats) -> Floats:
    """Return each series' mean vector, over those of its pairs (levels, K) that have a slope."""
    n_pairs = vectors[..., :1].sum(axis=(-3, -2), keepdims=True)
    return np.asarray(vectors.sum(axis=(-3, -2), keepdims=True) / np.maximum(n_pairs, 1))


def pooled(sums: Floats, *, independent: bool, level: float, flags_drift: bool) -> Arrays:
    """Return the trend of a pool from its total `sums`. Student's t has years − 2 degrees."""
    total = pooling.Total.of(sums)
    by_year = total.model_sums[:, 2:].reshape(len(sums), 3, -1)
    if independent:  # `sums` has squared the influences of each series
        squares = by_year[:, :2]
        freedom = by_year[:, 2].sum(axis=1) - 2 * total.reported["n_series"]
    else:
        squares, freedom = by_year[:, :2] ** 2, np.count_nonzero(by_year[:, 2], axis=1) - 2
    slope, se = (
        total.model_sums[:, :2].T / total.weight,
        np.sqrt(squares.sum(axis=-1)).T / total.weight,
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * stdtr(freedom, -np.abs(slope / se))
    pooling.flag_few_years(total, freedom)
    if flags_drift:
        total.reported["status"][p_value[1] < DRIFT_LEVEL] |= Fault.DRIFTING_RATE
    margin = student_quantile(level, freedom) * se[0]
    limits = {"lower": slope[0] - margin, "upper": slope[0] + margin}
    rate = {"rate_slope": slope[1], "rate_p_value": p_value[1]}
    return {"slope": slope[0], "se": se[0], "p_value": p_value[0]} | limits | rate | total.reported


def _slopes(
    found: Exceedances, gaps: Gaps, k: Floats, time: Floats, group: Integers, n_groups: int
) -> tuple[Floats, Floats, Integers, Arrays]:
    """Return the slopes b, each group's Ψ, min(n₀, n₁), and the clusters and status."""
    shape = (*found.count.shape, k.shape[1])
    opened, sets = time[found.columns()], (len(gaps.rate), k.shape[1])
    slope, n_positive = np.full(sets, np.nan), np.zeros(sets, np.int32)
    influence = np.zeros((*sets, n_groups))
    work = (np.empty((4, len(opened))), np.empty(len(opened), np.uint32), np.empty(n_groups))
    _regress_each(gaps, opened, k, group, *work, slope, influence, n_positive)
    n_zero = (gaps.stop - gaps.start)[:, None] - n_positive
    result, rarer = clusters_and_status(found, k, n_zero), np.minimum(n_positive, n_zero)
    status, has_gaps = result["status"].reshape(slope.shape), ~np.isnan(gaps.rate[:, None])
    slope[~has_gaps[:, 0]] = np.nan
    failed = has_gaps & np.isnan(slope) & (status & Fault.NO_PARAMETERS == 0)
    status[failed & (rarer < MIN_GAPS)] |= Fault.TOO_FEW_GAPS
    status[failed & (rarer >= MIN_GAPS)] |= Fault.NO_CONVERGENCE
    influence[np.isnan(slope)] = np.nan
    return slope.reshape(shape), influence.reshape(*shape, -1), rarer.reshape(shape), result


def _rate_slopes(
    found: Exceedances, opened: Integers, days: Integers, time: Floats
) -> tuple[Floats, Floats, Floats]:
    """Regress each year's rate of exceedance, over the record's, on time, weighted by its `days`.

    Return the slope, each year's influence on it, and Σ(t − t̄)² over the days.
    """
    year, n_years = found.sampling.year, days.shape[-1]
    middle = np.bincount(year, time) / np.maximum(np.bincount(year), 1)
    sets = np.repeat(np.arange(found.count.size), found.count.ravel())
    counts = np.bincount(sets * n_years + opened, minlength=found.count.size * n_years)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = days / days.sum(axis=-1, keepdims=True)
        t = middle - (share * middle).sum(axis=-1, keepdims=True)
        pull = t / (share * t * t).sum(axis=-1, keepdims=True)
        seen = counts.reshape(*found.count.shape, 1, n_years) / found.count[..., None, None]
        slope = (pull * seen).sum(axis=-1, keepdims=True)
        influence = pull * (seen - share * (1 + slope * t)) / (1 - share * (1 + pull * t))
        return slope, influence, (days * t * t).sum(axis=-1)


def _rate_drifts(found: Exceedances, time: Floats) -> Mask:
    """Return whether the rate of exceedance has a significant trend."""
    opened, days = found.sampling.year[found.columns()], _days_by_year(found)
    slope, influence, _ = _rate_slopes(found, opened, days, time)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = slope[..., 0] / np.sqrt((influence**2).sum(axis=-1))
    return np.asarray(2 * stdtr(np.count_nonzero(days, axis=-1) - 2, -np.abs(t)) < DRIFT_LEVEL)


def _days_by_year(found: Exceedances) -> Integers:
    """Return the number of values in each season-year, on (cells, 1, 1, 1, years)."""
    return np.diff(found.sample.year_start)[:, None, None, None]


@compiled
def _regress_each(
    gaps: Gaps,
    opened: Floats,
    k: Floats,
    group: Integers,
    work: Floats,
    listed: NDArray[np.uint32],
    leverage: Floats,
    slope: Floats,
    influence: Floats,
    n_positive: Integers,
) -> None:
    """Fill in b, Ψ and n₁ for each set and K. `work`, `listed` and `leverage` are scratch space."""
    n_sets, n_k = slope.shape
    for row in range(n_sets):
        span, m = slice(gaps.start[row], gaps.stop[row]), gaps.stop[row] - gaps.start[row]
        times, groups = gaps.times[span], group[span]
        t, excess, hazard, z = work[0, :m], work[1, :m], work[2, :m], work[3, :m]
        _centre(opened[span], groups, t, leverage)
        for column in range(n_k):
            run, positive = k[row * len(k) // n_sets, column], 0
            for gap in range(m):
                excess[gap] = times[gap] - run if times[gap] > run else 0.0
                hazard[gap], z[gap], listed[np.uint64(positive)] = 0.0, 0.0, gap
                positive += times[gap] > run
            n_positive[row, column], positives = positive, listed[:positive]
            if min(positive, m - positive) >= MIN_GAPS and _fit_hazard(
                excess, t, positives, hazard
            ):
                slope[row, column] = _regress(
                    excess, t, positives, hazard, run, z, groups, leverage, influence[row, column]
                )


@inlined
def _centre(opened: Floats, group: Integers, t: Floats, leverage: Floats) -> None:
    """Fill in the times `t` less their mean, and the `leverage` h of each group."""
    mean = squares = 0.0
    for gap in range(len(t)):
        mean += opened[gap]
    for gap in range(len(t)):
        t[gap] = opened[gap] - mean / len(t)
        squares, leverage[group[gap]] = squares + t[gap] ** 2, 0.0
    for gap in range(len(t)):
        leverage[group[gap]] += 1 / len(t) + t[gap] ** 2 / squares


@inlined
def _fit_hazard(excess: Floats, t: Floats, positive: NDArray[np.uint32], hazard: Floats) -> bool:
    """Fill in λ at the `positive` gaps, whose s is `excess`. Return whether it is found, and < 1.

    Newton's method solves Σλst / Σλs = ΣIt / ΣI for β, here `growth`. Then Σλs = ΣI gives α.
    """
    count, target, growth = len(positive), 0.0, 0.0
    least = greatest = t[0]  # a covariate need not rise
    for gap in range(len(t)):
        target += (excess[gap] > 0) * t[gap]
        least, greatest = min(least, t[gap]), max(greatest, t[gap])
    span = greatest - least
    for _ in range(100):
        total = first = second = 0.0
        for gap in positive:
            hazard[gap] = math.exp(growth * t[gap]) if growth else 1.0
            expected = excess[gap] * hazard[gap]
            total, first, second = (
                total + expected,
                first + expected * t[gap],
                second + expected * t[gap] ** 2,
            )
        step = (target / count - first / total) / (second / total - (first / total) ** 2)
        if abs(step) * span < 1e-6:  # the last step is linear, to within its square
            level, growth = count / (total + step * first), growth + step
            for gap in positive:
                hazard[gap] *= level * (1 + step * t[gap])
            return bool(level * math.exp(max(growth * least, growth * greatest)) < 1)
        growth += step / max(1.0, abs(step) * span / 2)  # damped far from the solution
    return False


@inlined
def _regress(
    excess: Floats,
    t: Floats,
    positive: NDArray[np.uint32],
    hazard: Floats,
    k: float,
    z: Floats,
    group: Integers,
    leverage: Floats,
    influence: Floats,
) -> float:
    """Return the slope b, and add each gap's ψ to the `influence` of its group: steps 2 and 3."""
    squares = mean = moment = expected = expected_t = expected_tt = sum_g = sum_gt = 0.0
    for gap in range(len(t)):
        squares += t[gap] ** 2
    for gap in positive:
        inverse = 1 / (1 - hazard[gap])
        z[gap], time, lambda_s = inverse ** int(k), t[gap], hazard[gap] * excess[gap]
        mean, moment = mean + z[gap], moment + time * z[gap]
        expected, expected_t = expected + lambda_s, expected_t + lambda_s * time
        expected_tt += lambda_s * time**2
        g = time * z[gap] * k * hazard[gap] * inverse
        sum_g, sum_gt = sum_g + g, sum_gt + g * time
    mean, slope, t0 = mean / len(t), moment / squares, expected_t / expected
    through_alpha = sum_g / expected  # A
    through_beta = (sum_gt - t0 * sum_g) / (expected_tt - t0 * expected_t)  # B
    for gap in range(len(t)):
        h = leverage[group[gap]]
        if 1 - h < 1e-9:  # one group alone fixes the line
            return np.nan
        direct = t[gap] * (z[gap] - mean - slope * t[gap]) / (1 - h)
        residual = (excess[gap] > 0) - hazard[gap] * excess[gap]
        indirect = residual * (through_alpha + through_beta * (t[gap] - t0))
        influence[group[gap]] += (direct + indirect) / squares
    return slope
