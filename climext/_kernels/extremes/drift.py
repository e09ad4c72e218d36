"""Remove a season's drift over the years from a sample, so that thresholds follow the season.

A season that warms has ever more exceedances of a fixed threshold, and those would pass for growing
clusters. This method, which is climext's, keeps their rate steady:

1. Take the median and the 0.9 quantile of each season-year that has at least half as many values as
   the fullest (`_Groups.quantiles`).
2. Smooth each over the years by local linear regression, with the weights 1 − (d / 21)² for the
   years at a distance d ≤ 20 (`_local_lines`). Call the results m and h.
3. Replace each value x by z = (x − h) / (h − m) (`remove`).

A quantile u of z is then the threshold h + u (h − m) of x. Three refinements remove other false
trends: m and h may also follow a covariate (`_smoothed`), coarsely rounded values first get noise,
and a growing annual cycle is held steady (`_hold_cycle_steady`).
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate1d
from scipy.special import chdtri

from climext._kernels.extremes import rounding
from climext._kernels.extremes.day_quantiles import quantile_of_sorted
from climext._kernels.extremes.sample import Sample
from climext._kernels.faults import Fault
from climext._kernels.jit import Flags, Floats, Integers, Mask

FEWEST_YEARS = 10

_HALF_WINDOW = 20  # years
_QUANTILES = (0.5, 0.9)
_NORMAL_SPREAD = 1.28  # h − m, in standard deviations
_FEWEST_STEPS = 3  # of rounding, between m and h
_FEWEST_WET = 0.2  # of the days
_DIFFERENT_LEVEL = 0.001  # the p-value under which a season's months are said to differ


class Drift(NamedTuple):
    """h and h − m, on (cells, years). They are 0 and 1 where the record's threshold is kept."""

    high: Floats
    spread: Floats
    status: Flags  # of each cell

    def thresholds(self, u: Floats, years: Integers) -> Floats:
        """Return h + u (h − m) in the `years`, from `u` on (cells, 1 or years, levels)."""
        high, spread = (part.take(years, axis=1, mode="clip")[..., None] for part in self[:2])
        return np.asarray(high + u * spread)

    def standardized(self, value: Floats) -> Floats:
        """Return the z of each cell's `value`, on (cells, years)."""
        return np.asarray((value[:, None] - self.high) / self.spread)


def remove(
    values: Floats,
    sample: Sample,
    common: Floats,
    year: Integers,
    month: Integers,
    covariate: Floats | None,
) -> Drift:
    """Turn `values` into z, in place, and return the drift that was removed.

    `common` is the value that a quarter of a cell's sample share, or NaN. `year` and `month` are
    those of each step, and the `covariate` has a value for each year.
    """
    by_year = _Groups.of(values, year, year[-1] + 1)
    is_used = _is_full(by_year.size)
    can_follow = is_used.sum(axis=1) >= FEWEST_YEARS
    can_follow &= ~_is_too_dry(by_year, is_used, common)
    middle, high = _smoothed(by_year.quantiles(), is_used, covariate)

    # A threshold that creeps across a recorded step would change the rate by a jump.
    step = rounding.steps(sample.rising, sample.size, rounding.TOP_SHARE)
    is_coarse = (step > 0) & ((high - middle).min(axis=1) < _FEWEST_STEPS * step)
    if (rows := np.flatnonzero(can_follow & is_coarse)).size:
        values[rows] = [rounding.with_noise(values[row], step[row]) for row in rows]
        yearly = _Groups.of(values[rows], year, year[-1] + 1).quantiles()
        middle[rows], high[rows] = _smoothed(yearly, is_used[rows], covariate)

    # Smoothing a constant leaves rounding error, which must not pass for a spread.
    can_follow &= (high - middle > 1e-9 * np.abs(high)).all(axis=1)
    spread = np.where(can_follow[:, None], high - middle, 1.0)
    high = np.where(can_follow[:, None], high, 0.0)
    values -= high.take(year, axis=1)
    values /= spread.take(year, axis=1)
    if np.count_nonzero(np.bincount(month)) > 3:
        _hold_cycle_steady(values, can_follow, year, month)
    status = np.where(can_follow, 0, Fault.THRESHOLD_CANNOT_MOVE).astype(np.int32)
    is_harmful = step > rounding.HARMFUL_STEP * spread.mean(axis=1) / _NORMAL_SPREAD
    status[can_follow & is_harmful] = Fault.COARSE_ROUNDING
    return Drift(high, spread, status)


def _hold_cycle_steady(z: Floats, is_followed: Mask, year: Integers, month: Integers) -> None:
    """Where the months differ, rescale each so that its smoothed m and h stay at their means.

    An annual cycle that grows would bring ever more extremes together, as growing clusters do.
    """
    n_years = year[-1] + 1
    group = (month - 1) * n_years + year
    by_month = _Groups.of(z, group, 12 * n_years)
    monthly = by_month.quantiles().reshape(2, len(z), 12, n_years)
    is_used = _is_full(by_month.size.reshape(len(z), 12, n_years))
    is_used &= is_used.sum(axis=-1, keepdims=True) >= FEWEST_YEARS
    rows = np.flatnonzero(is_followed & _months_differ(monthly[1], is_used))
    is_used = is_used[rows].reshape(-1, n_years)
    middle, high = _local_lines(monthly[:, rows].reshape(2, -1, n_years), is_used)
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = (high - middle).mean(axis=1, keepdims=True) / (high - middle)
        shift = high.mean(axis=1, keepdims=True) - factor * high
    # A month that is at times too dry to have a spread stays as it is.
    is_held = is_used.any(axis=1) & ((high - middle > 1e-9) & (factor < 4)).all(axis=1)
    factor[~is_held], shift[~is_held] = 1, 0
    factor, shift = (part.reshape(-1, 12 * n_years).take(group, 1) for part in (factor, shift))
    z[rows] = z[rows] * factor + shift


def _months_differ(high: Floats, is_used: Mask) -> Mask:
    """Return whether the months of `high` (cells, months, years) differ in their mean or drift.

    A line over the years is fitted to each month. One χ² test sums the squared t statistics of the
    months' means about the overall mean, and another those of their slopes.
    """
    n = is_used.sum(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        t, y = (np.where(is_used, part, 0) for part in (np.arange(is_used.shape[-1]), high))
        means = y.sum(axis=-1) / n
        t, y = (is_used * (part - (part.sum(axis=-1) / n)[..., None]) for part in (t, y))
        explained = (t * y).sum(axis=-1) ** 2 / (t * t).sum(axis=-1)
        variance = ((y * y).sum(axis=-1) - explained) / (n - 2)
        is_tested = variance > 1e-18
        overall = np.nansum(n * means, axis=1, keepdims=True) / n.sum(axis=1, keepdims=True)
        squares = np.array([n * (means - overall) ** 2, explained]) / variance
    limit = chdtri(np.maximum(is_tested.sum(axis=1), 1), _DIFFERENT_LEVEL)
    return np.asarray((squares.sum(axis=-1, where=is_tested) > limit).any(axis=0))


class _Groups(NamedTuple):
    """Each cell's values, by year or by month."""

    rising: Floats  # on (cells, groups, rank), with NaN after each group's values
    size: Integers

    @classmethod
    def of(cls, values: Floats, group: Integers, n_groups: int) -> "_Groups":
        """Sort the values of each `group`, whose steps must be consecutive."""
        step = np.arange(len(group))
        place = step - np.maximum.accumulate(step * (np.diff(group, prepend=-1) != 0))
        rising = np.full((len(values), n_groups, place.max() + 1), np.nan)
        rising[:, group, place] = values
        rising.sort(axis=-1)
        return cls(rising, np.count_nonzero(~np.isnan(rising), axis=-1))

    def quantiles(self) -> Floats:
        """Return the median and the 0.9 quantile, on (2, cells, groups)."""
        size = self.size[..., None]
        return np.array([quantile_of_sorted(self.rising, size, q)[..., 0] for q in _QUANTILES])


def _is_full(count: Integers) -> Mask:
    """Return which years have at least half as many values as the fullest."""
    return np.asarray((count > 0) & (2 * count >= count.max(axis=-1, keepdims=True)))


def _smoothed(yearly: Floats, is_used: Mask, covariate: Floats | None) -> Floats:
    """Return the local lines through `yearly`, plus the part of the rest that a covariate explains.

    That part is the regression of the residuals on the covariate's residuals from its local lines.
    """
    fitted = _local_lines(yearly, is_used)
    if covariate is None:
        return fitted
    anomaly = np.nan_to_num(covariate - _local_lines(covariate * np.ones(is_used.shape), is_used))
    squares = (is_used * anomaly**2).sum(axis=-1, keepdims=True)
    products = np.where(is_used, anomaly * (yearly - fitted), 0).sum(axis=-1, keepdims=True)
    # A covariate that is a straight line leaves only rounding error.
    squares[squares <= 1e-12 * np.nanvar(covariate)] = np.inf
    return np.asarray(fitted + products / squares * anomaly)


def _local_lines(yearly: Floats, is_used: Mask) -> Floats:
    """Return the local linear regression of `yearly` on the years that are used, at each year.

    With the weights w and distances d, let sⱼ = Σ w dʲ and tⱼ = Σ w dʲ y. The fit is
    (s₂ t₀ − s₁ t₁) / (s₀ s₂ − s₁²). A running mean would lag at the ends of the record, where
    warming is fastest.
    """
    offset = np.arange(-_HALF_WINDOW, _HALF_WINDOW + 1) / (_HALF_WINDOW + 1)

    def moment(of: Floats | float, power: int) -> Floats:
        weights = (1 - offset**2) * offset**power
        return np.asarray(correlate1d(np.where(is_used, of, 0.0), weights, mode="constant"))

    s0, s1, s2 = (moment(1.0, power) for power in range(3))
    with np.errstate(divide="ignore", invalid="ignore"):
        fitted = (s2 * moment(yearly, 0) - s1 * moment(yearly, 1)) / (s0 * s2 - s1**2)
    fitted = np.where(s0 * s2 - s1**2 < 1e-9, yearly, fitted)  # a year that stands alone
    # A line is not extrapolated: years that gave it no point take their neighbours' values.
    years = np.arange(yearly.shape[-1])
    for row in np.flatnonzero(is_used.any(axis=1) & ~is_used.all(axis=1)):
        for line in np.atleast_2d(fitted[..., row, :]):
            line[:] = np.interp(years, years[is_used[row]], line[is_used[row]])
    return fitted


def _is_too_dry(by_year: _Groups, is_used: Mask, common: Floats) -> Mask:
    """Return whether the `common` value is a ceiling, or a floor that for years few values pass.

    The common value of coarsely rounded temperatures is neither: it has values on both sides.
    """
    is_too_dry = np.zeros(len(common), bool)
    if (rows := np.flatnonzero(~np.isnan(common))).size:
        values, value, n = by_year.rising[rows], common[rows, None, None], by_year.size[rows]
        below, above = (values < value).sum(axis=-1), (values > value).sum(axis=-1)
        wet = _local_lines(above / np.maximum(n, 1), is_used[rows]).min(axis=1)
        is_floor = 10 * below.sum(axis=1) < n.sum(axis=1)
        is_too_dry[rows] = (is_floor & (wet < _FEWEST_WET)) | (
            100 * above.sum(axis=1) < n.sum(axis=1)
        )
    return is_too_dry
