"""The distributions of extremes. All that the fits know of one is in this module.

A distribution is given by Λ(z), the expected number of events above z in a year. The yearly
maximum then has P(maximum ≤ z) = exp(−Λ(z)). With w = (z − μ) / σ,

    generalized extreme value    Λ = (1 + ξw)₊^(−1/ξ)
    Gumbel                       Λ = exp(−w)
    normal                       Λ = −log Φ(w)
    lognormal                    the normal, on the logarithms of the values

See Coles (2001), sections 3.1 and 7.3. A new distribution is an entry in `DISTRIBUTIONS`, with a
branch in each of `log_rate`, `peak_term` and `standard_level`.
"""

import math
from typing import NamedTuple

import numpy as np

from climext._kernels.jit import compiled, inlined
from climext._kernels.sizes import double_precision


class Distribution(NamedTuple):
    """Kernels branch on the `code`: numba cannot cache a kernel that is passed a function."""

    code: int
    has_shape: bool  # if not, ξ stays at 0
    on_logs: bool = False


GEV = Distribution(0, has_shape=True)
GUMBEL = GEV._replace(has_shape=False)
NORMAL = Distribution(1, has_shape=False)
DISTRIBUTIONS = {
    "gev": GEV,
    "gumbel": GUMBEL,
    "normal": NORMAL,
    "lognormal": NORMAL._replace(on_logs=True),
}

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2
_FAR = 30.0  # standard deviations: the normal's tail underflows not far beyond

# A value with its first and second derivatives in m = μ, s = log σ and x = ξ, in this order:
# value, m, s, x, mm, ms, mx, ss, sx, xx.
Derivatives = tuple[float, float, float, float, float, float, float, float, float, float]
ZERO = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inlined
def log_rate(code: int, z: float, mu: float, inverse_scale: float, xi: float) -> Derivatives:
    """Return log Λ(z): −∞ above an upper endpoint, and +∞ below a lower one."""
    w = (z - mu) * inverse_scale
    if code == NORMAL.code:
        value, first, second = _normal_log_rate(w)
        return chain_rule(_standardized(w, inverse_scale), value, first, second)
    # log Λ = −w R(ξw), where R(x) = log(1 + x) / x has the derivatives r1 and r2.
    x = xi * w
    if not x > -1:
        return (-np.inf if xi < 0 else np.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    a = 1 / (1 + x)
    if abs(x) < 1e-3:  # the differences below cancel, so take their series
        r = 1 + x * (-1 / 2 + x * (1 / 3 + x * (-1 / 4 + x / 5)))
        r1, r2 = -1 / 2 + x * (2 / 3 + x * (-3 / 4 + x * 4 / 5)), 2 / 3 + x * (-3 / 2 + x * 12 / 5)
    else:
        inverse_x = 1 / x
        r = double_precision.log(1 + x) * inverse_x
        r1 = (a - r) * inverse_x
        r2 = -(a * a + 2 * r1) * inverse_x
    m, s = a * inverse_scale, a * w
    return (-w * r, m, s, -w * w * r1, xi * m * m, -a * m, -m * s, -a * s, -s * s, -(w**3) * r2)


@inlined
def peak_term(
    code: int, rate: Derivatives, w: float, log_scale: float, inverse_scale: float, xi: float
) -> Derivatives:
    """Return −log(−dΛ/dz), given log Λ there as `rate`. For the GEV it is log σ − (1 + ξ) log Λ."""
    if code == NORMAL.code:  # −log φ(w) + log σ − Λ
        square = chain_rule(_standardized(w, inverse_scale), w * w / 2, w, 1.0)
        rest = (log_scale + _LOG_ROOT_2PI, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        events = math.exp(rate[0])
        return plus(plus(rest, 1.0, square), -1.0, chain_rule(rate, events, events, events))
    rest = (log_scale, 0.0, 1.0, -rate[0], 0.0, 0.0, -rate[1], 0.0, -rate[2], -2 * rate[3])
    return plus(rest, -(1 + xi), rate)


@inlined
def standard_level(code: int, log_period: float, xi: float) -> float:
    """Return (z − μ) / σ for the level z that has log Λ(z) = −`log_period`."""
    if code == NORMAL.code:
        return _normal_level(log_period)
    if xi == 0:
        return log_period
    return math.expm1(xi * log_period) / xi


@inlined
def _standardized(w: float, inverse_scale: float) -> Derivatives:
    """Return w = (z − μ) / σ with its derivatives."""
    return (w, -inverse_scale, -w, 0.0, 0.0, inverse_scale, 0.0, w, 0.0, 0.0)


@compiled
def _normal_log_rate(w: float) -> tuple[float, float, float]:
    """Return log(−log Φ(w)), and its first two derivatives in w."""
    log_density = -w * w / 2 - _LOG_ROOT_2PI
    if w > _FAR:  # Mills' ratio
        return log_density - math.log(w + 1 / w), -w - 1 / w, -1.0
    if w < -_FAR:
        return math.log(math.log(-w) - log_density), 2 / w, -2 / w**2
    tail = math.erfc(abs(w) / math.sqrt(2)) / 2
    rate = -math.log1p(-tail) if w > 0 else -math.log(tail)
    hazard = math.exp(log_density + rate)  # φ / Φ
    return math.log(rate), -hazard / rate, hazard / rate * (w + hazard - hazard / rate)


@compiled
def _normal_level(log_period: float) -> float:
    """Invert `_normal_log_rate` by Newton's method."""
    w = math.sqrt(2 * log_period) if log_period > 0 else 0.0
    for _ in range(50):
        value, slope, _ = _normal_log_rate(w)
        w -= (value + log_period) / slope
        if not abs(value + log_period) > 1e-9:
            break
    return w


@inlined
def plus(a: Derivatives, factor: float, b: Derivatives) -> Derivatives:
    """Return a + factor · b."""
    return (
        a[0] + factor * b[0],
        a[1] + factor * b[1],
        a[2] + factor * b[2],
        a[3] + factor * b[3],
        a[4] + factor * b[4],
        a[5] + factor * b[5],
        a[6] + factor * b[6],
        a[7] + factor * b[7],
        a[8] + factor * b[8],
        a[9] + factor * b[9],
    )


@inlined
def chain_rule(a: Derivatives, value: float, first: float, second: float) -> Derivatives:
    """Return f(a), given the value of f and its first and second derivatives at a."""
    return (
        value,
        first * a[1],
        first * a[2],
        first * a[3],
        first * a[4] + second * a[1] * a[1],
        first * a[5] + second * a[1] * a[2],
        first * a[6] + second * a[1] * a[3],
        first * a[7] + second * a[2] * a[2],
        first * a[8] + second * a[2] * a[3],
        first * a[9] + second * a[3] * a[3],
    )
