"""Profile-likelihood limits of return levels and return periods.

The limits are the extremes of the quantity over all scales, shapes and rates whose log-likelihood
lies within `drop` of the best. Excesses are divided by their largest. At a fixed s = log(1 + ξ/σ),
a scale of best/r costs n (r − 1 − log r), and a rate of ρ times the estimate costs the same in ρ.
So the data enter only through the best scale at each s.
"""

import math

import numpy as np

from climext._kernels.jit import Floats, compiled, inlined

_NODES = 24
_GOLDEN = (math.sqrt(5) - 1) / 2
_SCAN_STEP = 0.25

# The target (the log of the events in a period, or an excess), whether it is a period's, and +1 for
# the upper limit or −1 for the lower.
Goal = tuple[float, bool, float]


@compiled
def profile_limits(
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
    while s > min(best, -math.log(len(y)) - 12) if direction < 0 else s == inside and s < 500:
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
