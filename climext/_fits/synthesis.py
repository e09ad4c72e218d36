"""Combine the estimates of several records, and derive a probability ratio from the result.

The combining is that of World Weather Attribution (Otto et al. 2024, ASCMO 10, 159–171). Each
estimate is a row (estimate, lower limit, upper limit) of a 95 % interval. A side's standard error
is its distance from the estimate over 1.96, and the two sides are kept apart.

That protocol combines the ratios too, and must invent a value for each infinite one. Here the ratio
is derived from the combined change in intensity, which is always finite.
"""

import numpy as np
from scipy.special import ndtri

from climext._fits import intervals, posterior
from climext._fits.fit import Fit
from climext._fits.intervals import ESTIMATE, LOWER, PREDICTIVE, UPPER, Interval
from climext._kernels.jit import Arrays, Floats
from climext._kernels.sizes import quantities
from climext._kernels.sizes.likelihood import SHAPE
from climext._kernels.sizes.quantities import DISPERSION, LOG_RATE, LOG_SCALE, PARAMETER

_Z = 1.96  # as the protocol rounds it
_N_QUANTILES = 128


def of_observations(rows: Floats) -> Floats:
    """Average records that share their weather, and add the variance between them."""
    mean = rows.mean(axis=0)
    between = rows[:, ESTIMATE].var(ddof=1) if len(rows) > 1 else 0.0
    return _with_limits(mean[ESTIMATE], _variances(mean) + between)


def of_models(rows: Floats) -> Floats:
    """Weight each model by 1 / (s² + τ²), where τ² is what chance leaves of their disagreement.

    The variance is the weighted mean of theirs, so more models do not narrow the interval.
    """
    from scipy.optimize import brentq  # slow to import

    estimate, sides = rows[:, ESTIMATE], _variances(rows)

    def weights(between: float) -> Floats:
        weight: Floats = 1 / (np.sqrt(sides).mean(axis=1) ** 2 + between)
        return np.asarray(weight / weight.sum())

    def excess(between: float) -> float:
        deviation = estimate - weights(between) @ estimate
        facing = np.where(deviation > 0, sides[:, 0], sides[:, 1])
        return float(np.sum(deviation**2 / (facing + between)) - (len(rows) - 1))

    least, between = 1e-15 * sides.max(), 0.0  # a side may have no width
    if len(rows) > 1 and excess(least) > 0:
        between = brentq(excess, least, 2 * np.ptp(estimate) ** 2, xtol=least)
    return _with_limits(weights(between) @ estimate, weights(between) @ sides + between)


def of_both(observations: Floats, models: Floats) -> Floats:
    """Weight the two by 1 / width², and average each side's variance likewise."""
    rows = np.array([observations, models])
    weight = (rows[:, UPPER] - rows[:, LOWER]) ** -2.0
    return _with_limits(
        weight @ rows[:, ESTIMATE] / weight.sum(), weight @ _variances(rows) / weight.sum()
    )


def _variances(rows: Floats) -> Floats:
    """Return the variance of the lower and of the upper side."""
    return np.asarray(((rows[..., LOWER:] - rows[..., :LOWER]) / _Z) ** 2)


def _with_limits(estimate: float | Floats, variances: Floats) -> Floats:
    """Return a row from an estimate and the variances of its sides."""
    return np.asarray(estimate + _Z * np.sqrt([0, *variances]) * [0, -1, 1])


def ratio(fit: Fit, value: float, climate: Floats, change: Floats, is_future: bool) -> Floats:
    """Return the ratio of a value's chance, its limits, and the share of draws that were dropped.

    With P the chance of passing a value z in the present `climate`, and Δ the `change`, the ratio
    is P(z) / P(z + Δ), or for the future P(z − Δ) / P(z). If the fit scales, Δ is that of log z.
    P comes from the posterior of the one cell of `fit`, and Δ is normal on either side. A draw that
    makes z impossible in both climates has no ratio.
    """
    if np.isnan(change).any() or np.isnan(fit.theta).any() or posterior.is_beyond_prior(fit).any():
        return np.full(4, np.nan)
    normal = ndtri((np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES)
    steps = change[ESTIMATE] + normal * np.sqrt(_variances(change))[1 * (normal > 0)]
    steps = np.append(0, -steps if is_future else steps)
    values = value * np.exp(steps) if fit.form.scales else value + steps
    sample, drawn = fit.sample, next(posterior.draws(fit, np.array([0])))
    asked = fit.ask(LOG_RATE, sample.to_standard(values[None]), sample.climate(climate[None, None]))
    chance = -np.expm1(
        -np.exp(quantities.values(sample.problem.model, asked, drawn.theta.copy()[None])[0])
    )
    now, other = chance[:, :1], chance[:, 1:]
    ratios = (other / now if is_future else now / other).ravel()
    weight = drawn.weight.repeat(_N_QUANTILES) / _N_QUANTILES
    found = intervals.quantiles(ratios, weight, [0.5, 0.025, 0.975])
    return np.append(found if drawn.is_enough else found * np.nan, weight[np.isnan(ratios)].sum())


def variability(fit: Fit, interval: Interval, unused: Floats) -> Arrays:
    """Return the scale and the shape, with their limits: what a model is graded by.

    Under the scale model the first is the scale over the location, which the climate leaves alone.
    """
    is_relative = fit.form.model == "scale"
    asked = {
        "scale": fit.ask(DISPERSION if is_relative else LOG_SCALE, 0),
        "shape": fit.ask(PARAMETER, SHAPE if fit.form.has_shape else np.nan),
    }
    found, faults = intervals.answer(fit, asked, interval)
    found["scale"] = np.exp(found["scale"]) * (1 if is_relative else fit.sample.unit[:, None])
    return {"status": faults} | {
        name + end: row
        for name, rows in found.items()
        for end, row in zip(("", "_lower", "_upper"), rows[:PREDICTIVE], strict=True)
    }
