"""Observed time, counted by when extremes come. The method is climext's.

A lost January costs a record of heat nothing, and a lost July half of the year. So each calendar
day has a weight w: its exceedances over its observed values, each summed over all years and over
the 31 days around it. A day that no year observes has no weight. A year's *exposure* is its
observed days' share of Σw.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from climext._kernels.extremes.exceedances import Exceedances
from climext._kernels.jit import Floats, Integers, compiled

COMPLETE = 0.9  # the least exposure of a season that counts as complete

_OF_MAXIMA = 0.98  # the quantile that stands in for a threshold


class Clock(NamedTuple):
    """What turns time steps into years. Without dates, the year has one day of one step."""

    day: Integers  # of each step; 29 February comes after the last, and has no weight
    steps_in_day: Floats  # of each calendar day
    window: int = 1  # the days over which weights are smoothed

    def by_day(self, columns: Integers) -> Integers:
        """Return how many of these columns of a block fall on each calendar day."""
        return _count(self.day, columns, len(self.steps_in_day) + 1)

    def weights(self, observed: Floats | Integers, extreme: Floats | Integers) -> Floats:
        """Return the share of a year that a step of each day stands for, from counts `by_day`."""
        is_observed = observed[..., :-1] > 0
        values, exceedances = (
            uniform_filter1d(1.0 * counts[..., :-1], self.window, mode="wrap").round(9)
            for counts in (observed, extreme)
        )
        weight = is_observed * exceedances / np.where(is_observed, values, 1)
        weight = np.where(weight.any(axis=-1, keepdims=True), weight, is_observed)
        total = (weight @ self.steps_in_day)[..., None]
        return np.append(weight / np.where(total > 0, total, 1), 0 * total, axis=-1)


def observed_time(found: Exceedances, clock: Clock) -> tuple[Floats, Floats]:
    """Return each set's summed exposure (NaN for 0), and the share of it before each exceedance."""
    observed, weights = _counts_and_weights(found, clock)
    years, counts = np.sum(observed * weights, axis=-1).round(9), found.count.ravel()
    start, stop = (np.repeat(end.ravel(), found.count.sum(axis=2).ravel()) for end in found.windows)
    elapsed, first = (found.positions - start + 0.5) / (stop - start), np.cumsum(counts) - counts
    # Where all days are observed about equally often, the count of values is as good a clock.
    by_day = observed[..., 0, :-1]
    is_uneven = by_day.max(axis=-1) - np.min(by_day, -1, where=by_day > 0, initial=2**31) > 1
    for at in map(tuple, np.argwhere(is_uneven[..., None] & (found.count > 0))):
        window = slice(*(end[at[:2]] for end in found.windows))
        row = np.ravel_multi_index(at, years.shape)
        share = weights[at][clock.day[found.sample.steps[at[0], window]]]
        these = slice(first[row], first[row] + counts[row])
        before = (share.cumsum() - share / 2) / share.sum()
        elapsed[these] = before[found.positions[these] - window.start].clip(max=1 - 1e-9)
    return np.where(years > 0, years, np.nan), elapsed


def of_peaks(found: Exceedances, clock: Clock) -> Floats:
    """Return the exposure on (cells, years), for one set of exceedances in each cell."""
    weights = _counts_and_weights(found, clock)[1][:, 0, 0]
    of_cells = zip(_columns(found), weights, strict=True)
    return np.array([_by_year(at, found.sampling.year, clock, w) for at, w in of_cells])


def in_plain_days(found: Exceedances, clock: Clock) -> Floats:
    """Return the exposure on (cells, years), if all days in season have the same weight."""
    return np.array([_plain(columns, found.sampling.year, clock) for columns in _columns(found)])


def of_maxima(values: Floats, year: Integers, sign: float, clock: Clock) -> Floats:
    """Return the exposure on (cells, years), for the extremes of the tail with this `sign`."""
    exposure, is_present = np.empty((len(values), year[-1] + 1)), ~np.isnan(values)
    exposure[:] = _plain(np.arange(len(year)), year, clock)
    for cell in np.flatnonzero(~is_present.all(axis=1)):
        exposure[cell] = _plain(np.flatnonzero(is_present[cell]), year, clock)
    # The weights cost a quantile, and matter only where some year is partly observed.
    for cell in np.flatnonzero(np.any(exposure % 1, axis=1)):
        columns = np.flatnonzero(is_present[cell])
        upper = sign * values[cell, columns]
        extreme = clock.by_day(columns[upper > np.quantile(upper, _OF_MAXIMA)])
        weights = clock.weights(clock.by_day(columns), extreme)
        exposure[cell] = _by_year(columns, year, clock, weights)
    return exposure


def _columns(found: Exceedances) -> list[Integers]:
    """Return the columns of the block in which each cell has a value."""
    return [steps[:n] for steps, n in zip(found.sample.steps, found.sample.size, strict=True)]


def _plain(columns: Integers, year: Integers, clock: Clock) -> Floats:
    """Return each year's share of the calendar days that any year observes."""
    observed = clock.by_day(columns)
    return _by_year(columns, year, clock, clock.weights(observed, observed))


def _counts_and_weights(found: Exceedances, clock: Clock) -> tuple[Integers, Floats]:
    """Return each day's observed steps and its weight, on (cells, windows, levels, days)."""
    n_days, (start, stop) = len(clock.steps_in_day) + 1, found.windows
    observed = np.empty((*start.shape, 1, n_days), np.int64)
    for at in np.ndindex(start.shape):
        observed[at] = clock.by_day(found.sample.steps[at[0], start[at] : stop[at]])
    first = np.repeat(n_days * np.arange(found.count.size), found.count.ravel())
    extreme = np.bincount(first + clock.day[found.columns()], minlength=n_days * found.count.size)
    # A window's unobserved months are still part of its years, if other windows observe them.
    known = (
        np.where(observed > 0, counts, counts.mean(axis=1, keepdims=True))
        for counts in (observed, extreme.reshape(*found.count.shape, n_days))
    )
    return observed, clock.weights(*known)


def _by_year(columns: Integers, year: Integers, clock: Clock, weights: Floats) -> Floats:
    """Return each year's sum of weights, rounded so that a whole year has exactly 1."""
    sums = np.bincount(year.take(columns), weights.take(clock.day.take(columns)), year[-1] + 1)
    return np.asarray(sums.round(9), float)


@compiled
def _count(day: Integers, columns: Integers, n_days: int) -> Integers:
    """Return how many of the `columns` have each `day`."""
    count = np.zeros(n_days, np.int64)
    for column in columns:
        count[np.uint64(day[np.uint64(column)])] += 1
    return count
