"""Tests for a linear trend in θ. See "A trend in θ".

A gap is positive if its cluster ends, with probability θ, and no other begins by chance within K
steps, with probability (1 − λ)^K. So [T > K] / (1 − λ)^K has mean θ, and is regressed on time. The
hazard λ of a new cluster is log-linear in time, and fitted to the lengths of the positive gaps.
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

MIN_GAPS = 5  # of each kind
DRIFT_LEVEL = 0.01  # the p-value under which the rate of exceedance is said to drift
FIXED_QUANTILES, FIXED_RUN_LENGTHS = (0.95, 0.96, 0.97, 0.98), (1, 2, 4)
OF_A_SLOPE = ("slope", "se", "lower", "upper", "p_value", "status")
VERDICT = (*OF_A_SLOPE, "rate_slope", "rate_p_value")


def trend_test(found: Exceedances, *, k: Floats, time: Floats) -> Arrays:
    """Of one series, with independent gaps. `time` is that of each column, in the slope's unit."""
    gaps = gaps_between(found)
    longest = max(int((gaps.stop - gaps.start).max()), 1)
    own = np.arange(len(found.positions)) - np.repeat(gaps.start, found.count.ravel())
    slope, influence, rarer, result = _slopes(found, gaps, k, time, own, longest)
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
    return 2 + 3 * n_years


def sums(
    found: Exceedances, *, k: Floats, time: Floats, weight: Floats, independent: bool, overall: bool
) -> Arrays:
    """What each series adds to a pool, at each pair or, if `overall`, averaged over the pairs.

    That is the slopes of θ and of the rate, their influences by season-year, and its years.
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
    vectors, own = pooling.vectors(sums_length(n_years), weight, counts["status"], *reported)
    own[..., :-n_years] = weight[..., None] * np.concatenate(parts, axis=-1)
    own[..., -n_years:] = (days > 0) & (weight[..., None] > 0)
    if overall:
        vectors = over_pairs(vectors)
    if independent:
        vectors[..., pooling.HEAD + 2 : -n_years] **= 2
    return {"sums": vectors}


def over_pairs(vectors: Floats) -> Floats:
    """Each series' mean vector, over those of its pairs (levels, K) that have a slope."""
    n_pairs = vectors[..., :1].sum(axis=(-3, -2), keepdims=True)
    return np.asarray(vectors.sum(axis=(-3, -2), keepdims=True) / np.maximum(n_pairs, 1))


def pooled(sums: Floats, *, independent: bool, level: float, flags_drift: bool) -> Arrays:
    """se² is the sum over the season-years of their squared influence, and t has years − 2."""
    total = pooling.Total.of(sums)
    by_year = total.own[:, 2:].reshape(len(sums), 3, -1)
    if independent:
        squares, freedom = (
            by_year[:, :2],
            by_year[:, 2].sum(axis=1) - 2 * total.reported["n_series"],
        )
    else:
        squares, freedom = by_year[:, :2] ** 2, np.count_nonzero(by_year[:, 2], axis=1) - 2
    slope, se = total.own[:, :2].T / total.weight, np.sqrt(squares.sum(axis=-1)).T / total.weight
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
    """The slopes, each group's influence on them, the rarer kind's gaps, and the counts."""
    shape = (*found.count.shape, k.shape[1])
    slope, influence, n_positive = _regress_all(gaps, time[found.columns()], k, group, n_groups)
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
    """Of each year's rate over the record's, weighted by its `days`; influences; and Σ(t − t̄)²."""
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
    opened, days = found.sampling.year[found.columns()], _days_by_year(found)
    slope, influence, _ = _rate_slopes(found, opened, days, time)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = slope[..., 0] / np.sqrt((influence**2).sum(axis=-1))
    return np.asarray(2 * stdtr(np.count_nonzero(days, axis=-1) - 2, -np.abs(t)) < DRIFT_LEVEL)


def _days_by_year(found: Exceedances) -> Integers:
    return np.diff(found.sample.year_start)[:, None, None, None]


def _regress_all(
    gaps: Gaps, opened: Floats, k: Floats, group: Integers, n_groups: int
) -> tuple[Floats, Floats, Integers]:
    n_sets, n_k = len(gaps.rate), k.shape[1]
    slope, n_positive = np.full((n_sets, n_k), np.nan), np.zeros((n_sets, n_k), np.int32)
    influence, leverage = np.zeros((n_sets, n_k, n_groups)), np.empty(n_groups)
    work = (np.empty((4, len(opened))), np.empty(len(opened), np.uint32))
    _regress_each(gaps, opened, k, group, *work, leverage, slope, influence, n_positive)
    return slope, influence, n_positive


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
    n_sets, n_k = slope.shape
    for row in range(n_sets):
        own, m = slice(gaps.start[row], gaps.stop[row]), gaps.stop[row] - gaps.start[row]
        times, groups = gaps.times[own], group[own]
        t, excess, hazard, z = work[0, :m], work[1, :m], work[2, :m], work[3, :m]
        _centre(opened[own], groups, t, leverage)
        for column in range(n_k):
            run, positive = k[row * len(k) // n_sets, column], 0
            for gap in range(m):
                excess[gap] = times[gap] - run if times[gap] > run else 0.0
                hazard[gap], z[gap], listed[np.uint64(positive)] = 0.0, 0.0, gap
                positive += times[gap] > run
            n_positive[row, column], ended = positive, listed[:positive]
            if min(positive, m - positive) >= MIN_GAPS and _fit_hazard(excess, t, ended, hazard):
                slope[row, column] = _regress(
                    excess, t, ended, hazard, run, z, groups, leverage, influence[row, column]
                )


@inlined
def _centre(opened: Floats, group: Integers, t: Floats, leverage: Floats) -> None:
    """Fill in the times less their mean, and the leverage of each group."""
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
    """Poisson regression of the `positive` gaps on time, with their lengths as the exposure."""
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
            own = excess[gap] * hazard[gap]
            total, first, second = total + own, first + own * t[gap], second + own * t[gap] ** 2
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
    """The slope. Each gap's influence on it, directly and through the hazard, goes to its group."""
    squares = mean = moment = expected = expected_t = expected_tt = response = response_t = 0.0
    for gap in range(len(t)):
        squares += t[gap] ** 2
    for gap in positive:
        inverse = 1 / (1 - hazard[gap])
        z[gap], time, own = inverse ** int(k), t[gap], hazard[gap] * excess[gap]
        mean, moment = mean + z[gap], moment + time * z[gap]
        expected, expected_t = expected + own, expected_t + own * time
        expected_tt += own * time**2
        own = time * z[gap] * k * hazard[gap] * inverse
        response, response_t = response + own, response_t + own * time
    mean, slope, centre = mean / len(t), moment / squares, expected_t / expected
    # Each gap also moves the hazard's two parameters, and they move the slope.
    through = response / expected
    through_slope = (response_t - centre * response) / (expected_tt - centre * expected_t)
    for gap in range(len(t)):
        room = 1 - leverage[group[gap]]
        if room < 1e-9:  # one group alone fixes the line
            return np.nan
        own = t[gap] * (z[gap] - mean - slope * t[gap]) / room
        surprise = (excess[gap] > 0) - hazard[gap] * excess[gap]
        own += surprise * (through + through_slope * (t[gap] - centre))
        influence[group[gap]] += own / squares
    return slope
