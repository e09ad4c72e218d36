"""Levels, periods and ratios of a point-process fit, in any climate. See docs/attribution.md.

Each comes as rows of the estimate, its lower and its upper limit, on (cells, questions).
"""

from typing import NamedTuple

import numpy as np

from climext._kernels.clustering.bootstrap import Bootstrap
from climext._kernels.confidence import normal_quantile
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Flags, Floats, Mask
from climext._kernels.sizes import l_moments
from climext._kernels.sizes.pareto import as_point_process
from climext._kernels.sizes.profile import INTENSITY, LEVEL, LOG_RATE, LOG_RATIO, ROOM, Questions
from climext._kernels.sizes.regression import Fitted, Parameters, Standardized
from climext._kernels.sizes.return_levels import excess_at, log_events_at, percentiles

QUANTITIES = ("probability_ratio", "intensity_change", "return_period", "reference_return_period")


class Limits(NamedTuple):
    interval: str | None
    level: float
    bootstrap: Bootstrap | None  # for a fit by L-moments


def return_levels(fitted: Fitted, period: Floats, covariate: Floats, how: Limits) -> Arrays:
    data, climate = fitted.data, fitted.data.climate(covariate)
    rate = -np.log1p(-1 / period) if data.form.of_maxima else 1 / period
    is_mild = period <= 1 if data.form.of_maxima else rate > data.rate[:, None]
    asked = fitted.ask(np.where(is_mild, np.nan, -np.log(rate)), climate)
    found = _in_order(data.outer(_with_limits(fitted, LEVEL, asked, how)))
    status = _status(fitted, is_mild, [climate], [found], how)
    return _named("return_level", found) | {"status": status}


def return_periods(fitted: Fitted, value: Floats, covariate: Floats, how: Limits) -> Arrays:
    climate = fitted.data.climate(covariate)
    target, is_mild = _beyond_threshold(fitted, value, [climate])
    found = _periods(fitted, _log_rates(fitted, fitted.ask(target, climate), how))
    status = _status(fitted, is_mild, [climate], [found], how)
    return _named("return_period", found) | {"status": status}


def attribution(
    fitted: Fitted, value: Floats, covariate: Floats, reference: Floats, how: Limits
) -> Arrays:
    """The ratio of the two periods, and z less the reference's level of z's present period."""
    data = fitted.data
    climates = [data.climate(covariate), data.climate(reference)]
    target, is_mild = _beyond_threshold(fitted, value, climates)
    asked = fitted.ask(target, *climates)
    now, then = (_log_rates(fitted, fitted.ask(target, own), how) for own in climates)
    change = _with_limits(fitted, INTENSITY, asked, how)
    ratio = np.exp(_log_ratios(fitted, asked, now, then, change, how))
    found = [
        ratio,
        _in_order(data.form.sign * data.unit[:, None] * change),
        _periods(fitted, now),
        _periods(fitted, then),
    ]
    status = _status(fitted, is_mild, climates, found, how)
    status[np.isinf(now[0]) | np.isinf(then[0])] |= Fault.INFINITE_RATIO
    named = [_named(name, own) for name, own in zip(QUANTITIES, found, strict=True)]
    return {name: own for part in named for name, own in part.items()} | {"status": status}


def of_rounded_pareto(
    excesses: Floats,
    steps: Floats,
    scale: Floats,
    shape: Floats,
    targets: Floats,
    of_level: bool,
    level: float,
) -> Floats:
    """The profile limits of a stationary fit to rounded peaks, as `return_levels` takes them."""
    with np.errstate(all="ignore"):
        data, none = Standardized.of(*as_point_process(excesses, steps)), np.empty((len(steps), 0))
        fitted = Fitted(data, data.theta(Parameters(0 * scale, scale, shape, none, none)))
        if of_level:
            return data.outer(fitted.with_limits(LEVEL, fitted.ask(targets), "profile", level)[1:])
        return -_log_rates(fitted, fitted.ask(data.inner(targets)), Limits("profile", level, None))[
            :0:-1
        ]


def _beyond_threshold(fitted: Fitted, value: Floats, climates: list[Floats]) -> tuple[Floats, Mask]:
    """NaN where the value comes more often than the peaks do: the fit says nothing there."""
    target = fitted.data.inner(value)
    rates = [fitted.measure(LOG_RATE, fitted.ask(target, own))[0] for own in climates]
    most = np.inf if fitted.data.form.of_maxima else np.log(fitted.data.rate[:, None])
    is_mild = np.max(rates, axis=0) > most
    return np.where(is_mild, np.nan, target), is_mild


def _with_limits(fitted: Fitted, kind: int, asked: Questions, how: Limits) -> Floats:
    if how.bootstrap is None:
        return fitted.with_limits(kind, asked, how.interval, how.level)
    found, targets = (
        fitted.with_limits(kind, asked, None, how.level),
        asked.target.reshape(len(fitted.theta), -1),
    )
    for cell in np.flatnonzero(~np.isnan(fitted.theta[:, 0])):
        mu, log_scale, xi = fitted.theta[cell]
        own = np.array([mu, np.exp(log_scale), xi])
        mu, scale, xi = l_moments.refits(own, int(fitted.data.n_peaks[cell]), how.bootstrap)[
            ..., None
        ]
        if kind == LEVEL:
            drawn = mu + excess_at(targets[cell], scale, xi)
        else:
            drawn = -log_events_at(targets[cell] - mu, scale, xi)
        found[1:, cell] = percentiles(drawn, how.level)
    return found


def _log_rates(fitted: Fitted, asked: Questions, how: Limits) -> Floats:
    """log Λ, which is −∞ once the endpoint falls below the value."""
    if how.interval != "profile":
        return _with_limits(fitted, LOG_RATE, asked, how)
    value, _, factor = fitted.measure(LOG_RATE, asked)
    factor = np.where(np.isnan(factor), fitted.measure(ROOM, asked)[2], factor)
    drop = factor * normal_quantile(how.level) ** 2 / 2
    is_endless = value == -np.inf
    # Below the location, no room means a lower endpoint and a certain event.
    is_rare = value < 0
    least_room = fitted.limit(ROOM, asked, -1, np.where(is_rare & ~is_endless, drop, np.nan))[0]
    may_be_endless = is_endless | (least_room <= 0)
    most_room, start = fitted.limit(ROOM, asked, 1, np.where(is_endless, drop, np.nan))
    lower = fitted.limit(LOG_RATE, asked, -1, np.where(may_be_endless, np.nan, drop))[0]
    upper = fitted.limit(LOG_RATE, asked, 1, np.where(most_room <= 0, np.nan, drop), start)[0]
    lower = np.where(may_be_endless & ~np.isnan(drop), -np.inf, lower)
    return np.array([value, lower, np.where(most_room <= 0, -np.inf, upper)])


def _log_ratios(
    fitted: Fitted, asked: Questions, now: Floats, then: Floats, change: Floats, how: Limits
) -> Floats:
    if how.interval != "profile":
        return _with_limits(fitted, LOG_RATIO, asked, how)
    value, _, factor = fitted.measure(LOG_RATIO, asked)
    factor = np.where(np.isnan(factor), fitted.measure(INTENSITY, asked)[2], factor)
    drop = factor * normal_quantile(how.level) ** 2 / 2
    # The search must start where the value is possible in both climates.
    is_reference_colder = (change[0] > 0).reshape(-1, 1)
    colder = asked._replace(climate=np.where(is_reference_colder, asked.reference, asked.climate))
    most_room, start = fitted.limit(ROOM, colder, 1, np.where(np.isfinite(value), np.nan, drop))
    found, swapped = [value], Questions(asked.target, asked.reference, asked.climate)
    for side, vanishing, moves in ((-1, now, change[1] < 0), (1, then, change[2] > 0)):
        is_endless = (vanishing[1] == -np.inf) & moves
        searched = np.where(is_endless | (most_room <= 0), np.nan, drop)
        limit = fitted.limit(LOG_RATIO, asked, side, searched, start)[0]
        # The search is surest from the climate in which the value is commoner.
        again = np.where(np.isnan(limit), searched, np.nan)
        limit = np.fmin(limit, -fitted.limit(LOG_RATIO, swapped, -side, again, start)[0])
        found.append(np.select([is_endless, most_room <= 0], [side * np.inf, value], limit))
    return np.array(found)


def _periods(fitted: Fitted, log_rates: Floats) -> Floats:
    """For peaks 1 / Λ, and for maxima 1 / (1 − exp(−Λ))."""
    rate = np.exp(log_rates[[0, 2, 1]])
    return np.asarray(1 / np.abs(np.expm1(-rate) if fitted.data.form.of_maxima else rate))


def _in_order(found: Floats) -> Floats:
    """The lower tail turns the limits round."""
    return np.array([found[0], *np.where(found[1] > found[2], found[:0:-1], found[1:])])


def _named(name: str, found: Floats) -> Arrays:
    return {name: found[0], f"{name}_lower": found[1], f"{name}_upper": found[2]}


def _status(
    fitted: Fitted, is_mild: Mask, climates: list[Floats], found: list[Floats], how: Limits
) -> Flags:
    status = np.zeros(found[0].shape[1:], np.int32)
    status |= is_mild * np.int32(Fault.BELOW_THRESHOLD)
    for climate in climates:
        status |= fitted.is_far(climate) * np.int32(Fault.FAR_COVARIATE)
    if how.interval == "profile":
        is_lost = [np.isnan(own[1:]).any(axis=0) & ~np.isnan(own[0]) for own in found]
        status |= np.any(is_lost, axis=0) * np.int32(Fault.NO_CONVERGENCE)
    return status
