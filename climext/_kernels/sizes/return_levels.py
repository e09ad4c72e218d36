"""Return levels and periods of fitted models, one to a row, with their intervals.

Both directions go between an excess over the threshold and `log_events`, the logarithm of the
number of events expected in the period. See docs/return-levels.md, "Method".

Profile limits are the extremes of the quantity over all scales, shapes and rates whose
log-likelihood lies within `drop` of the best. Excesses are divided by their largest. At a fixed
s = log(1 + ξ/σ), a scale of best/r costs n (r − 1 − log r), and a rate of ρ times the estimate
costs the same in ρ. So the data enter only through the best scale at each s.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from climext._kernels.clustering.bootstrap import Bootstrap
from climext._kernels.confidence import normal_quantile
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Flags, Floats, compiled, inlined
from climext._kernels.sizes import pareto

_VALUES_AT_ONCE = 2**18

_NODES = 24
_GOLDEN = (math.sqrt(5) - 1) / 2
_SCAN_STEP = 0.25

# The target (the log of the events in a period, or an excess), whether it is a period's, and +1 for
# the upper limit or −1 for the lower.
Goal = tuple[float, bool, float]


class Models(NamedTuple):
    """Columns of shape (rows, 1), but for the peaks."""

    scale: Floats
    shape: Floats
    scale_se: Floats
    shape_se: Floats
    covariance: Floats
    origin: Floats  # of the excesses: the threshold, or for rounded values one between two steps
    rate: Floats
    n_clusters: Floats
    rounding_step: Floats
    peak: Floats


def excess_at(log_events: Floats, scale: Floats, shape: Floats) -> Floats:
    """z − u = σ ((λT)^ξ − 1) / ξ, as in the paper's section 1."""
    return np.asarray(scale * log_events * exprel(shape * log_events))


def log_events_at(excess: Floats, scale: Floats, shape: Floats) -> Floats:
    """log λT = log(1 + ξ (z − u) / σ) / ξ. Infinite beyond a finite endpoint."""
    z = excess / scale
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(shape == 0, z, np.log1p(np.maximum(shape * z, -1)) / shape)


def returns(
    wanted: Floats,
    status: Flags,
    *fields: Floats,
    of_level: bool,
    sign: float,
    interval: str | None,
    level: float,
    bootstrap: Bootstrap | None,
    of_rounded: Callable[..., Floats],
) -> Arrays:
    """The levels of the periods `wanted`, or else the periods of those values.

    `of_rounded` gives the profile limits of the fits that allow for rounding.
    """
    models = Models(*(np.asarray(field, float).reshape(len(status), -1) for field in fields))
    # A cell without a fit has its own fault, and perhaps a rate of zero.
    wanted = np.where(np.isnan(models.scale), np.nan, wanted)
    targets = np.log(models.rate * wanted) if of_level else sign * (wanted - models.origin)
    status = status[:, None] | (targets < 0) * np.int32(Fault.BELOW_THRESHOLD)
    targets = np.where(targets < 0, np.nan, targets)
    with np.errstate(over="ignore", invalid="ignore"):
        estimate = (excess_at if of_level else log_events_at)(targets, models.scale, models.shape)
        limits = np.full((2, *estimate.shape), np.nan)
        if interval == "delta":
            limits = _delta(models, targets, estimate, of_level, level)
        elif interval == "profile":
            limits = _profile(models, sign, targets, of_level, level, of_rounded)
        elif bootstrap is not None:
            for row in np.flatnonzero(~np.isnan(models.scale[:, 0])):
                model = Models(*(field[row] for field in models))
                limits[:, row] = _bootstrap(model, targets[row], of_level, level, bootstrap)
        if interval in ("delta", "profile"):
            has_errors = ~np.isnan(models.scale_se) & np.isfinite(estimate)
            is_whole = status & Fault.TOO_MANY_CLUSTERS == 0
            status |= (has_errors & is_whole & np.isnan(limits).any(axis=0)) * np.int32(
                Fault.NO_CONVERGENCE
            )
        found = np.array([estimate, *(limits[::-1] if of_level and sign < 0 else limits)])
        found = models.origin + sign * found if of_level else np.exp(found) / models.rate
    return {"estimate": found[0], "lower": found[1], "upper": found[2], "status": status}


def _delta(
    models: Models, targets: Floats, estimate: Floats, of_level: bool, level: float
) -> Floats:
    """Periods get their limits on the log scale. The count of clusters is taken as Poisson."""
    log_events = targets if of_level else np.where(np.isinf(estimate), np.nan, estimate)
    x = models.shape * log_events
    # In units of the scale, whose square might overflow.
    by_scale, by_log_events = log_events * exprel(x) / models.scale, np.exp(x)
    is_small = np.abs(x) < 1e-5
    slope = np.where(is_small, 0.5 + x / 3, (np.exp(x) - exprel(x)) / np.where(is_small, 1, x))
    by_shape = log_events**2 * slope
    variance = (by_scale * models.scale_se) ** 2 + (by_shape * models.shape_se) ** 2
    variance += 2 * by_shape * (by_scale * models.covariance) + by_log_events**2 / models.n_clusters
    margin = normal_quantile(level) * np.sqrt(variance)
    margin = margin * models.scale if of_level else margin / by_log_events
    return np.array([estimate - margin, estimate + margin])


def _profile(
    models: Models,
    sign: float,
    targets: Floats,
    of_level: bool,
    level: float,
    of_rounded: Callable[..., Floats],
) -> Floats:
    excesses = sign * (models.peak - models.origin)
    has_all = np.count_nonzero(~np.isnan(excesses), axis=1) == models.n_clusters[:, 0]
    scale, shape = np.where(has_all, models.scale[:, 0], np.nan), models.shape[:, 0].copy()
    drop = normal_quantile(level) ** 2 / 2
    contiguous = np.ascontiguousarray
    steps = models.rounding_step[:, 0]
    rows = (steps > 0) & ~np.isnan(scale)
    exact = np.where(rows, np.nan, scale)
    limits = _profile_limits(
        contiguous(excesses), exact, shape, contiguous(targets), of_level, drop
    )
    if rows.any():
        own = (excesses, steps, scale, shape, targets)
        limits[:, rows] = of_rounded(*(array[rows] for array in own), of_level, level)
    return limits


def _bootstrap(
    model: Models, targets: Floats, of_level: bool, level: float, bootstrap: Bootstrap
) -> Floats:
    """Percentiles over refits to samples from the fitted model."""
    random, n = np.random.default_rng(bootstrap.seed), int(model.n_clusters[0])
    log_rate = np.log(np.maximum(random.poisson(n, (bootstrap.n_resamples, 1)), 1) / n)
    found = []
    for own in np.array_split(log_rate, 1 + log_rate.size * n // _VALUES_AT_ONCE):
        fits = pareto.fit(excess_at(random.standard_exponential((len(own), n)), *model[:2]))
        scale, shape = fits.scale[:, None], fits.shape[:, None]
        if of_level:
            found.append(excess_at(targets + own, scale, shape))
        else:
            found.append(log_events_at(targets, scale, shape) - own)
    return percentiles(np.concatenate(found), level)


def percentiles(drawn: Floats, level: float) -> Floats:
    """Order statistics of each column, as nothing lies between a number and an infinite period."""
    ordered = np.sort(drawn, axis=0)
    ranks = np.outer([1 - level, 1 + level], np.count_nonzero(~np.isnan(ordered), axis=0) - 1) / 2
    return np.take_along_axis(ordered, np.round(ranks).astype(int), axis=0)


@compiled
def _profile_limits(
    excesses: Floats, scale: Floats, shape: Floats, targets: Floats, of_level: bool, drop: float
) -> Floats:
    """Limits of shape (2, rows, targets).

    If `of_level`, they are excesses and the targets are log(rate × period); else the reverse.
    """
    limits = np.full((2, *targets.shape), np.nan)
    for row in np.flatnonzero(~np.isnan(scale)):
        y = excesses[row][~np.isnan(excesses[row])]
        largest = y.max()
        y /= largest
        best = math.log1p(shape[row] * largest / scale[row])
        floor = _height(y, best) - drop / len(y)
        if not abs(floor) < np.inf:
            continue
        nodes = np.linspace(_edge(y, best, floor, -1.0), _edge(y, best, floor, 1.0), _NODES)
        nodes = np.sort(np.append(nodes, best))
        scales = np.array([_best_scale(y, s) for s in nodes])
        unit = (1.0, largest) if of_level else (1 / largest, 1.0)
        for column in np.flatnonzero(~np.isnan(targets[row])):
            for side, sign in enumerate((-1.0, 1.0)):
                goal = (targets[row, column] * unit[0], of_level, sign)
                limits[side, row, column] = unit[1] * sign * _search(y, nodes, scales, floor, goal)
    return limits


@compiled
def _edge(y: Floats, best: float, floor: float, direction: float) -> float:
    """The farthest s above the floor. Near ξ = −1 there may be an island, so look all the way."""
    inside = s = best
    for _ in range(pareto.MOST_SCAN_STEPS):
        if s <= min(best, -math.log(len(y)) - 12) if direction < 0 else s != inside or s >= 500:
            break
        s += direction * _SCAN_STEP
        if _height(y, s) > floor:
            inside = s
    outside = inside + direction * _SCAN_STEP
    for _ in range(25):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if _height(y, middle) > floor else (inside, middle)
    return inside


@compiled
def _search(y: Floats, nodes: Floats, scales: Floats, floor: float, goal: Goal) -> float:
    """The best of the nodes, then a golden-section search between its neighbours."""
    reached = np.array([_reach(nodes[i], scales[i], floor, goal) for i in range(len(nodes))])
    top = int(np.argmax(reached))
    low, high = nodes[max(top - 1, 0)], nodes[min(top + 1, len(nodes) - 1)]
    s, best = nodes[top], reached[top]
    for _ in range(16):
        trial = s + (1 - _GOLDEN) * (high - s if high - s > s - low else low - s)
        value = _reach(trial, _best_scale(y, trial), floor, goal)
        if value > best:
            s, trial, best = trial, s, value
        low, high = (low, trial) if trial > s else (trial, high)
    return float(best)


@inlined
def _reach(s: float, scale: float, floor: float, goal: Goal) -> float:
    """How far the goal gets at `s`, with the slack shared at best between scale and rate."""
    tau = _tau(s)
    slack, least = -math.log(scale) - tau * scale - 1 - floor, -tau * scale  # r ≥ least is ξ ≥ −1
    if not slack > (_cost(least) if least > 1 else 0.0):
        return -np.inf
    # A larger scale, which is a smaller r, raises a level and shortens a period; a larger rate too.
    push = goal[2] if goal[1] else -goal[2]
    near, far = max(1.0, least), max(_ratio(slack, -push), least)
    low, high = min(near, far), max(near, far)
    r, best = near, _value(tau, scale / near, _ratio(slack - _cost(near), push), goal)
    for _ in range(14):
        trial = r + (1 - _GOLDEN) * (high - r if high - r > r - low else low - r)
        value = _value(tau, scale / trial, _ratio(slack - _cost(trial), push), goal)
        if value > best:
            r, trial, best = trial, r, value
        low, high = (low, trial) if trial > r else (trial, high)
    return best


@inlined
def _value(tau: float, scale: float, rate_ratio: float, goal: Goal) -> float:
    target, of_level, sign = goal
    if of_level:
        return sign * math.expm1(tau * scale * (target + math.log(rate_ratio))) / tau
    if tau * target <= -1:  # beyond the endpoint
        return sign * np.inf
    return sign * (math.log1p(tau * target) / (tau * scale) - math.log(rate_ratio))


@inlined
def _cost(ratio: float) -> float:
    return ratio - 1 - math.log(ratio)


@inlined
def _ratio(cost: float, side: float) -> float:
    """The ratio above or below 1 that has this cost, by Newton's method on its logarithm."""
    if cost < 1e-14:
        return 1.0
    root = side * math.sqrt(2 * cost)
    x = root / (1 + root / 6) if root > -2 else -1 - cost
    for _ in range(2):
        x -= (math.expm1(x) - x - cost) / math.expm1(x)
    return math.exp(x)


@inlined
def _height(y: Floats, s: float) -> float:
    """The best log-likelihood at `s`, for one value, with ξ ≥ −1."""
    tau, scale = _tau(s), _best_scale(y, s)
    return -math.log(scale) - tau * scale - 1 if tau * scale > -1 else math.log(-tau)


@inlined
def _best_scale(y: Floats, s: float) -> float:
    tau, total = _tau(s), 0.0
    for value in y:
        total += math.log1p(tau * value)
    return total / (len(y) * tau)


@inlined
def _tau(s: float) -> float:
    return math.expm1(s) or 1e-9
