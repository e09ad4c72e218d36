"""The likelihood and the predictions at thousands of parameters at once, for the posterior.

The formulas are those of `likelihood` and `distributions`, without their derivatives. The inner
loops run over the draws in single precision. So that a large mean costs no digits, locations and
values are counted from the first draw's location.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as single

from climext._kernels.jit import Floats, Integers, compiled, inlined
from climext._kernels.sizes.distributions import (
    GEV,
    ZERO,
    chain_rule,
    log_rate,
    peak_term,
    standard_level,
)
from climext._kernels.sizes.likelihood import (
    FIRST_SLOPE,
    SCALE,
    SHAPE,
    SHIFT,
    Model,
    Problem,
)
from climext._kernels.sizes.quantities import LOG_RATE, PRESENT, Questions
from climext._kernels.sizes.single_precision import Singles, exp, expm1, log, log1p

_MOST_EVENTS = single(366)  # for each unit of exposure
_FINEST = 0.02  # step of rounding, in standard units: a finer one would only add noise
_MOST_FACTORS = 64  # in a product, lest it overflow
_MOST_STEPS = 200


class Drawn(NamedTuple):
    """The parameters of each draw, and its distribution in one climate."""

    origin: float
    theta: Singles  # (parameters, draws)
    mu: Singles
    log_scale: Singles
    inverse_scale: Singles
    xi: Singles
    power: Singles  # −1 / ξ


@compiled
def _new_drawn(model: Model, given: Floats) -> Drawn:
    """Return the distributions of parameters on (parameters, draws), at covariates of 0."""
    rows, theta = np.empty((5, given.shape[1]), single), np.empty(given.shape, single)
    drawn = Drawn(given[0, 0], theta, rows[0], rows[1], rows[2], rows[3], rows[4])
    for row in range(len(given)):
        for i in range(given.shape[1]):
            theta[row, i] = given[row, i] - (drawn.origin if row == 0 else 0.0)
    for i in range(given.shape[1]):
        drawn.inverse_scale[i] = exp(-theta[1, i])
        xi = theta[SHAPE, i] * single(model.distribution.has_shape)
        drawn.xi[i] = xi if xi else single(1e-8)  # which gives Gumbel's values
        drawn.power[i] = single(-1) / drawn.xi[i]
    return drawn


@compiled
def _move(drawn: Drawn, kind: int, covariate: Floats) -> None:
    """Take `drawn` to the climate of one row of covariates."""
    theta, mu, log_scale, n = drawn.theta, drawn.mu, drawn.log_scale, len(drawn.mu)
    for i in range(n):
        mu[i], log_scale[i] = single(0) if kind == SCALE else theta[0, i], theta[1, i]
    for row in range(FIRST_SLOPE, len(theta)):
        moved = mu if row < FIRST_SLOPE + len(covariate) else log_scale
        g = single(covariate[(row - FIRST_SLOPE) % len(covariate)])
        for i in range(n):
            moved[i] += theta[row, i] * g
    if kind == SCALE:  # `mu` holds slope · g so far
        for i in range(n):
            log_scale[i] += mu[i]
            mu[i] = theta[0, i] + (single(drawn.origin) + theta[0, i]) * expm1(mu[i])
    if kind != SHIFT:
        for i in range(n):
            drawn.inverse_scale[i] = exp(-log_scale[i])


@compiled
def _fill_log_rates(drawn: Drawn, code: int, value: float, out: Singles) -> None:
    """Fill `out` with log Λ of a value."""
    origin, _, mu, _, inverse_scale, xi, power = drawn
    z = value - origin
    if code != GEV.code:  # one draw at a time
        for i in range(len(out)):
            out[i] = log_rate(code, z, 1.0 * mu[i], 1.0 * inverse_scale[i], 1.0 * xi[i])[0]
    else:
        for i in range(len(out)):
            out[i] = power[i] * log1p(xi[i] * inverse_scale[i] * (single(z) - mu[i]))


@compiled
def values_at(problem: Problem, fits: Integers, thetas: Floats) -> Floats:
    """Return −ℓ, up to a constant, for `thetas` on (`fits`, parameters, draws).

    Where the data are impossible, it is over 10³⁰ or not finite.
    """
    model, n = problem.model, thetas.shape[2]
    code, values = model.distribution.code, np.zeros((len(fits), n))
    low, high = np.empty(n, single), np.empty(n, single)  # log Λ, at a value or around it
    product = np.ones(n)  # of 1 + ξw over exact peaks, which then need only one logarithm
    for row in range(len(fits)):
        total, drawn, n_factors = values[row], _new_drawn(model, thetas[row]), 0
        origin, _, mu, log_scale, inverse_scale, xi, _ = drawn
        for group in range(problem.first_group[fits[row]], problem.first_group[fits[row] + 1]):
            _move(drawn, model.kind, problem.covariate[group])
            peaks = problem.peak[problem.first_peak[group] : problem.first_peak[group + 1]]
            step, e = problem.step[group], single(problem.exposure[group])
            n_exact = single(0 if step > _FINEST else len(peaks))
            if not model.of_maxima or n_exact == len(peaks):
                _fill_log_rates(drawn, code, problem.threshold[group], low)
                for i in range(n):
                    total[i] += e * exp(low[i]) + n_exact * log_scale[i]
            for peak in peaks:
                z = peak - origin
                if step > _FINEST:
                    _fill_log_rates(drawn, code, peak - step / 2, low)
                    _fill_log_rates(drawn, code, peak + step / 2, high)
                    _add_rounded(total, low, high, model.of_maxima, e)
                elif code != GEV.code:
                    for i in range(n):
                        rate = chain_rule(ZERO, 1.0 * low[i], 0, 0)  # without derivatives
                        w = (z - mu[i]) * inverse_scale[i]
                        total[i] += peak_term(code, rate, w, 0.0, 1.0, 1.0 * xi[i])[0]
                elif model.of_maxima:
                    for i in range(n):
                        total[i] -= (single(1) + xi[i]) * low[i]
                else:
                    for i in range(n):
                        product[i] *= max(1.0 + xi[i] * inverse_scale[i] * (single(z) - mu[i]), 0.0)
                    n_factors += 1
                    if n_factors % _MOST_FACTORS == 0:
                        _add_product(total, product, xi)
        if n_factors:
            _add_product(total, product, xi)
    return values


@compiled
def _add_product(total: Floats, product: Floats, xi: Singles) -> None:
    """Add the peaks' terms that `product` holds, and reset it."""
    for i in range(len(total)):
        total[i] += (1 + 1.0 / xi[i]) * math.log(product[i])
        product[i] = 1.0


@inlined
def _add_rounded(total: Floats, low: Singles, high: Singles, of_maxima: bool, e: single) -> None:
    """Add −log of the rate of events between two values, or of a maximum's chance to lie there."""
    for i in range(len(total)):
        low[i] += log(-expm1(high[i] - low[i]))  # log ΔΛ
    if of_maxima:  # the chance is exp(−e Λ_high) (1 − exp(−e ΔΛ)), which far out is e ΔΛ
        for i in range(len(total)):
            total[i] += e * exp(high[i])
            low[i] = low[i] + log(e) if low[i] < -20 else log(-expm1(-e * exp(low[i])))
    for i in range(len(total)):
        total[i] -= low[i]


@compiled
def predictive(model: Model, asked: Questions, cell: int, theta: Floats, weight: Floats) -> Floats:
    """Return one cell's log Λ of values, or levels of log Λ, with the parameters averaged out."""
    found = np.full(asked.target.shape[1], np.nan)
    drawn, work = _new_drawn(model, theta), np.empty(len(weight), single)
    for column in range(len(found)):
        target = asked.target[cell, column]
        if np.isnan(target):
            continue
        _move(drawn, model.kind, asked.climates[cell, column, PRESENT])
        if asked.kind == LOG_RATE:
            found[column] = _mean_log_rate(model, drawn, weight, target, work)
        else:
            found[column] = _level(model, drawn, weight, target, work)
    return found


@compiled
def _mean_log_rate(model: Model, drawn: Drawn, weight: Floats, z: float, work: Singles) -> float:
    """Return log Λ(z), averaging Λ for peaks, and for maxima the chance 1 − exp(−Λ).

    Λ is capped, because it is infinite below a draw's lower endpoint.
    """
    _fill_log_rates(drawn, model.distribution.code, z, work)
    for i in range(len(work)):
        work[i] = min(exp(work[i]), _MOST_EVENTS)
    if model.of_maxima:
        for i in range(len(work)):
            work[i] = -expm1(-work[i])
    mean = 0.0
    for i in range(len(work)):
        mean += weight[i] * work[i]
    return math.log(-math.log1p(-min(mean, 1.0)) if model.of_maxima else mean)


@inlined
def _level(model: Model, drawn: Drawn, weight: Floats, log_period: float, work: Singles) -> float:
    """Invert `_mean_log_rate` by secants, from a typical draw's level. Bisect where they stray."""
    typical = weight.argmax()
    scale, xi = 1 / float(drawn.inverse_scale[typical]), float(drawn.xi[typical])
    mu = drawn.origin + drawn.mu[typical]
    z = mu + scale * standard_level(model.distribution.code, log_period, xi)
    low, high, last, last_excess = -np.inf, np.inf, np.nan, np.nan
    for _ in range(_MOST_STEPS):
        excess = _mean_log_rate(model, drawn, weight, z, work) + log_period
        low, high = (z, high) if excess > 0 else (low, z)
        guess = z - excess * (z - last) / (excess - last_excess)
        if abs(excess) < 1e-4 or (abs(excess) < 1 and high - low < 1e-6 * abs(z - drawn.origin)):
            return float(guess if low <= guess <= high else z)
        if not low < guess < high:
            outwards = z + math.copysign(scale / 4, excess)
            guess = (low + high) / 2 if high - low < np.inf else outwards
            scale *= 2
        last, last_excess, z = z, excess, guess
    return np.nan
