"""Find the exceedances x > u in a block of values, for each cell, window and threshold.

Models see where the exceedances are, their rate and their `excess`, and never compare a value with
a threshold themselves. Only `find` and `Exceedances.excess` do, so only those two must follow the
*course* of a moving threshold: its value in each year or on each day.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from climext._kernels.extremes import drift, seasonality, tallies
from climext._kernels.extremes.drift import Drift
from climext._kernels.extremes.sample import (
    Sample,
    Windows,
    join,
    sliding_windows,
    whole_record,
    years_with_data,
)
from climext._kernels.extremes.screening import screen
from climext._kernels.extremes.thresholds import Moving, Quantile, Threshold, common_value
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Flags, Floats, Integers, Mask, compiled

MIN_EXCEEDANCES = 5

SMOOTHING_KERNELS: dict[str, Callable[[Floats], Floats]] = {
    "epanechnikov": lambda x: 1 - x**2,
    "tricube": lambda x: (1 - np.abs(x) ** 3) ** 3,
    "uniform": np.ones_like,
}

_NOTHING_TO_ANALYSE = Fault.NO_DATA | Fault.CONSTANT


@dataclass(frozen=True)
class Sampling:
    """Which values of a block count, and in which windows; the same for every cell."""

    year: Integers  # the season-year of each step, counted from `first_year`
    first_year: int
    step: Integers  # the time of each step, which shows the breaks
    month: Integers | None  # None without dates
    day: Integers | None  # numbers the steps of a calendar year
    is_whole_year: bool
    sign: float  # -1 for the lower tail
    threshold: Threshold
    window: int | None = None  # in years; None for the whole record
    smoothing: str | None = None
    is_for_theta: bool = False  # θ is not estimated where exceedances crowd into few months

    @property
    def follows_season(self) -> bool:
        """Whether the sample's drift is removed before its quantiles are taken."""
        return isinstance(self.threshold, Quantile) and self.threshold.follows_season

    @property
    def years_in_window(self) -> int:
        """The length of a window, or of the record if there are no windows."""
        return self.window or int(self.year[-1]) + 1

    def longest_tallied(self, k: Floats) -> int | None:
        """Return the largest K, or None if tallying up to it would cost more than listing gaps."""
        longest, n_years = np.fmax.reduce(k, axis=None, initial=0), int(self.year[-1]) + 1
        n_steps = len(self.year) * min(self.years_in_window / n_years, 1)
        return int(longest) if longest <= max(64, n_steps / 100) else None

    def first_years(self, years: Integers) -> Integers:
        """Return the first year of the window around each of `years`, counted from `first_year`."""
        return 0 * years if self.window is None else years - self.first_year - self.window // 2


class Screened(NamedTuple):
    """A sample with its faults. It depends on no threshold or window, so many can share it."""

    sample: Sample
    faults: Flags
    common: Floats  # a value that a quarter of the sample share
    is_crowded: Mask  # its extremes fall into few months
    is_winter: Mask  # on a whole-year axis, its data span New Year and lack some months
    drift: Drift | None = None  # that was taken out of the sample

    @classmethod
    def of(cls, values: Floats, sampling: Sampling) -> "Screened":
        """Screen, join and sort the `values`, which this overwrites."""
        faults = screen(values)
        if sampling.sign < 0:
            np.negative(values, out=values)
        sample = join(values, sampling.year)
        crowded: Mask = np.zeros(len(values), bool)
        winter = crowded
        if sampling.month is not None:
            observed, extreme = seasonality.by_month(sample, sampling.month)
            if not (isinstance(kind := sampling.threshold, Moving) and kind.follows_cycle):
                crowded = seasonality.is_crowded(observed, extreme)
            if sampling.is_whole_year:
                winter = np.asarray(observed[:, [0, 11]].all(axis=1) & ~observed.all(axis=1))
        screened = cls(sample, faults, common_value(sample.rising, sample.size), crowded, winter)
        return screened.without_drift(values, sampling) if sampling.follows_season else screened

    def without_drift(self, values: Floats, sampling: Sampling) -> "Screened":
        """Return the sample without its drift. Pass the `values` of `of`, which this overwrites."""
        kind, year, month = sampling.threshold, sampling.year, sampling.month
        assert isinstance(kind, Quantile)
        assert month is not None
        removed = drift.remove(values, self.sample, self.common, year, month, kind.covariate)
        common = removed.standardized(self.common).max(axis=1)
        return self._replace(sample=join(values, sampling.year), common=common, drift=removed)


@dataclass(frozen=True)
class Exceedances:
    """One *set* of exceedances for each (cell, window, level), which is the shape of `count`."""

    sampling: Sampling
    screened: Screened
    levels: Floats
    windows: Windows
    years: Integers  # the middle year of each window
    positions: Integers  # in the sample, set after set
    weights: Floats  # one for each position, or empty for equal weights
    count: Integers  # N
    rate: Floats  # p = N / n; NaN where the set gets no estimate
    threshold: Floats  # of the sample, which is an upper tail and may have lost its drift
    status: Flags
    course: Floats | None  # of a threshold that moves
    tallies: Floats | None  # if there are these, `positions` is empty

    @property
    def sample(self) -> Sample:
        return self.screened.sample

    def reported_threshold(self) -> Floats:
        """Return u in the data's sign and units; if it follows the season, in each middle year.

        Without windows, a threshold that follows the season is reported as its mean over the years.
        """
        if self.screened.drift is None:
            return self.sampling.sign * self.threshold
        if self.sampling.window is None:
            return np.asarray(self.yearly_threshold().mean(axis=1, keepdims=True))
        return self.yearly_threshold(self.years - self.sampling.first_year)

    def yearly_threshold(self, years: Integers | None = None) -> Floats:
        """Return a threshold that follows the season, on (cells, years, levels)."""
        assert self.screened.drift is not None
        years = np.arange(self.sampling.year[-1] + 1) if years is None else years
        return self.sampling.sign * self.screened.drift.thresholds(self.threshold, years)

    def quiet_rate(self, k: Floats) -> Floats:
        """Return the whole record's `seasonality.quiet_rate`, on (cells, windows, levels, K)."""
        shape = (*self.count.shape, k.shape[1])
        if (day := self.sampling.day) is None:
            return np.ones(shape)
        record = self
        if self.sampling.window is not None:
            whole = replace(self.sampling, window=None, smoothing=None)
            record = find(self.screened, whole, self.levels, np.zeros(1, np.int64))
        factor = seasonality.quiet_rate(self.sample, day, record.positions, record.count, k)
        return np.repeat(factor[:, None], shape[1], axis=1)

    def cells(self) -> Integers:
        """Return the cell of each exceedance."""
        return np.repeat(np.arange(len(self.count)), self.count.sum(axis=(1, 2)))

    def columns(self) -> Integers:
        """Return the column of the block in which each exceedance stands."""
        steps = self.sample.steps
        return np.asarray(steps.take(self.cells() * steps.shape[1] + self.positions))

    def values(self) -> Floats:
        """Return the value of each exceedance, negated for a lower tail."""
        return np.asarray(self.sample.values[self.cells(), self.positions])

    def excess(self) -> Floats:
        """Return x − u for each exceedance."""
        if self.course is None or not isinstance(moving := self.sampling.threshold, Moving):
            return self.values() - np.repeat(self.threshold, self.count.ravel())
        level = np.repeat(np.arange(self.count.size) % self.count.shape[2], self.count.ravel())
        return np.asarray(
            self.values() - self.course[self.cells(), level, moving.column[self.columns()]]
        )

    def status_for(self, k: Floats) -> Flags:
        """Return the status with a last axis for the run lengths `k` (cells, n)."""
        status = np.repeat(self.status[..., None], k.shape[1], axis=-1)
        if np.isnan(k).any():
            status[np.isnan(k)[:, None, None] & (status & _NOTHING_TO_ANALYSE == 0)] |= (
                Fault.NO_PARAMETERS
            )
        return status


def analyse(
    values: Floats,
    *,
    model: Callable[..., Arrays],
    sampling: Sampling,
    levels: Floats,
    years: Integers,
    accepts_tallies: bool = False,
    **arguments: Any,
) -> Arrays:
    """Run `model` on the exceedances of a block, and add their threshold and number to its result.

    A model that `accepts_tallies` may get the tallies of the gaps in place of the positions.
    """
    kind = sampling.threshold
    if isinstance(kind, Moving) and np.isnan(levels).any():
        values[np.isnan(levels)[:, kind.column]] = np.nan
    may_sweep = accepts_tallies and sampling.window is not None and not isinstance(kind, Moving)
    screened = Screened.of(values, sampling)
    found = find(screened, sampling, levels, years, arguments["k"] if may_sweep else None)
    shared: Arrays = {"threshold": found.reported_threshold(), "n_exceedances": found.count}
    return shared | model(found, **arguments)


def find(
    screened: Screened,
    sampling: Sampling,
    levels: Floats,
    years: Integers,
    tallied_at: Floats | None = None,
) -> Exceedances:
    """Find the x > u, at the `levels` (cells, n) in the windows around `years`.

    A model that needs only the tallies of unweighted gaps passes its run lengths as `tallied_at`.
    It may then get those, and no positions.
    """
    sample, faults = screened.sample, screened.faults
    windows, is_sparse = in_windows(sample, sampling, years)
    placed, threshold_faults = sampling.threshold.place(sample, windows, levels, sampling.sign)
    shape = (*is_sparse.shape, placed.shape[-1])
    threshold, status = (
        np.broadcast_to(placed, shape).copy(),
        np.broadcast_to(threshold_faults, shape).copy(),
    )
    threshold[faults & Fault.CONSTANT != 0] = np.nan
    course, tallied, is_unset = None, None, np.isnan(levels)[:, None]
    longest = None if tallied_at is None else sampling.longest_tallied(tallied_at)
    if isinstance(moving := sampling.threshold, Moving):
        course, is_unset = moving.course(levels, sampling.sign), np.isnan(placed)
        positions, count = _above_course(sample, windows, course, moving.column, threshold)
    elif longest is not None and tallies.can_sweep(windows):
        positions = np.empty(0, np.int32)
        tallied, count = tallies.sweep(sample, windows, threshold, longest)
    else:
        positions, count = _above(sample, windows, threshold)
    rate, weights = _rate_and_weights(sample, windows, sampling, years, positions, count)
    rate[(count < MIN_EXCEEDANCES) | is_sparse[..., None]] = np.nan
    rate[screened.is_crowded & sampling.is_for_theta] = np.nan

    sets = (positions, weights, count, rate, threshold, status)
    found = Exceedances(sampling, screened, levels, windows, years, *sets, course, tallied)
    _flag_faults(found)
    # Where there is nothing to analyse, report that cause alone.
    status[is_sparse] = Fault.SPARSE_WINDOW
    np.copyto(status, np.int32(Fault.NO_PARAMETERS), where=is_unset)
    status[faults & _NOTHING_TO_ANALYSE != 0] = 0
    status |= faults[:, None, None]
    return found


def in_windows(sample: Sample, sampling: Sampling, years: Integers) -> tuple[Windows, Mask]:
    """Return the windows, and which of them have data in under half of their years."""
    if (length := sampling.window) is None:
        return whole_record(sample), np.zeros((len(sample.values), 1), bool)
    first = sampling.first_years(years)
    is_sparse = 2 * years_with_data(sample, first, length) < length
    return sliding_windows(sample, first, length), is_sparse


def _above(sample: Sample, windows: Windows, thresholds: Floats) -> tuple[Integers, Integers]:
    """Return the positions above the `thresholds`, set after set, and their number in each set."""
    lowest = np.fmin.reduce(thresholds, axis=(1, 2))
    # Few values exceed any threshold. They are numbered through the whole block.
    candidates = np.flatnonzero(sample.values > lowest[:, None])
    offset = np.arange(len(lowest))[:, None] * sample.values.shape[1]
    first, stop = np.searchsorted(candidates, np.array(windows) + offset)
    candidates = (candidates % sample.values.shape[1]).astype(np.int32)
    positions = np.empty((stop - first).sum() * thresholds.shape[2] + 1, np.int32)
    count = np.empty(thresholds.shape, np.int32)
    used = _filter(sample.values, candidates, first, stop, thresholds, positions, count)
    return positions[:used], count


def _rate_and_weights(
    sample: Sample,
    windows: Windows,
    sampling: Sampling,
    years: Integers,
    positions: Integers,
    count: Integers,
) -> tuple[Floats, Floats]:
    """Return the rate p = Σw over exceedances / Σw over days, and each exceedance's weight w."""
    if (length := sampling.window) is None or sampling.smoothing is None:
        return count / np.maximum(windows.stop - windows.start, 1)[..., None], np.empty(0)
    first, kernel = sampling.first_years(years), year_weights(length, sampling.smoothing)
    rate, weights = np.empty(count.shape), np.empty(len(positions))
    _weigh(sample.year_start, positions, count, first, kernel, rate, weights)
    return rate, weights


def year_weights(window: int, kernel: str) -> Floats:
    """Return the smoother's weight for each year of a window."""
    return SMOOTHING_KERNELS[kernel]((np.arange(window) - (window - 1) / 2) / ((window + 1) / 2))


def _flag_faults(found: Exceedances) -> None:
    """Set the bits of `status` for what is wrong with each set."""
    sampling, screened, status = found.sampling, found.screened, found.status
    status[found.threshold <= screened.common[:, None, None]] |= Fault.THRESHOLD_AT_COMMON_VALUE
    status[found.count < MIN_EXCEEDANCES] |= Fault.TOO_FEW_EXCEEDANCES
    if not isinstance(sampling.threshold, Quantile):
        status[found.rate > 0.5] |= Fault.MOST_VALUES_EXCEED
    status[screened.is_crowded] |= Fault.SEASONAL_CROWDING
    status[screened.is_winter & (sampling.window is not None)] |= Fault.WINTER_SPLIT
    if screened.drift is not None:
        status |= screened.drift.status[:, None, None]


@compiled
def _filter(
    values: Floats,
    candidates: Integers,
    first: Integers,
    stop: Integers,
    thresholds: Floats,
    positions: Integers,
    count: Integers,
) -> int:
    """Fill in the `positions` and their `count` in each set, and return their total number."""
    used = 0
    for cell, window in np.ndindex(first.shape):
        previous, begin = -np.inf, used
        for column in range(thresholds.shape[2]):
            threshold = thresholds[cell, window, column]
            source, low, high = candidates, int(first[cell, window]), int(stop[cell, window])
            if column and threshold >= previous:  # its exceedances are among the last one's
                source, low, high = positions, begin, used
            previous, begin = threshold, used
            for index in range(low, high):
                position = positions[np.uint64(used)] = source[np.uint64(index)]
                used += values[cell, np.uint64(position)] > threshold
            count[cell, window, column] = used - begin
    return used


@compiled
def _above_course(
    sample: Sample, windows: Windows, course: Floats, column: Integers, mean: Floats
) -> tuple[Integers, Integers]:
    """Do as `_above`, for a moving threshold. A set whose `mean` threshold is NaN is empty."""
    positions, count = np.empty(0, np.int32), np.zeros(mean.shape, np.int32)
    for is_filling in (False, True):  # count them first
        used = 0
        for cell, window, level in np.ndindex(count.shape):
            first, thresholds, values = used, course[cell, level], sample.values[cell]
            stop = 0 if np.isnan(mean[cell, window, level]) else windows.stop[cell, window]
            for at in range(windows.start[cell, window], stop):
                if values[at] > thresholds[column[sample.steps[cell, at]]]:
                    if is_filling:
                        positions[used] = at
                    used += 1
            count[cell, window, level] = used - first
        if not is_filling:
            positions = np.empty(used, np.int32)
    return positions, count


@compiled
def _weigh(
    year_start: Integers,
    positions: Integers,
    count: Integers,
    first_year: Integers,
    kernel: Floats,
    rate: Floats,
    weights: Floats,
) -> None:
    """Fill in the weighted `rate` of each set, and the `weights` of its exceedances."""
    at = 0
    for cell, window, column in np.ndindex(count.shape):
        first, stop = int(first_year[window]), at + count[cell, window, column]
        total = days = 0.0
        for year in range(max(first, 0), min(first + len(kernel), year_start.shape[1] - 1)):
            weight, end = kernel[year - first], year_start[cell, year + 1]
            days += weight * (end - year_start[cell, year])
            while at < stop and positions[at] < end:
                weights[at], total, at = weight, total + weight, at + 1
        rate[cell, window, column] = total / days
