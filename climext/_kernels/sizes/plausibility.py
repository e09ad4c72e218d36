"""Find values that cannot be weather, and that would spoil a fit of the extremes' sizes.

These rules are climext's. They are meant never to object to a true record, however heavy its tail:

- A *wild* value stands apart, and passes a physical limit or is a run of nines, as codes are;
  or it lies four times the series' whole range beyond a tail that is otherwise light; or it is
  a code such as −99 in an amount that is otherwise not negative.
- A *constant year* has one value throughout, although even the quiet years change 20 times. Of
  yearly values, five zeros in a row are such years, if no other year comes near 0.
- A series of *wet days only* is skewed like rain, has few zeros, and has many short holes.
"""

from typing import Any, NamedTuple

import numpy as np

from climext._kernels.extremes.screening import screen
from climext._kernels.jit import Arrays, Floats, Integers, Mask, compiled, summing

# Codes in some archives, and values in others.
NINES = (99.0, 99.9, 99.99, 999.0, 999.9, 9999.0, 9999.9, 99999.0, 32767.0)
SOUND, WILD, CONSTANT_YEARS, WET_DAYS_ONLY = range(4)

_FEWEST_VALUES = 10
_MANY_VALUES = 1000  # from here on, the 0.999 quantile shows whether the tail is light


class Rules(NamedTuple):
    """What is known of the series of a block."""

    year: Integers  # of each step, from 0
    step: Integers
    signs: tuple[float, ...]  # of the tails that the fit uses
    limits: tuple[float, float]  # physical ones, for data that mostly lie between them
    is_amount: bool
    checks_values: bool
    checks_dry_days: bool


def findings(values: Floats, *, rules: Rules) -> Arrays:
    """Return each series' `finding`, and the `first` and `last` column that it concerns."""
    screen(values)
    found = np.zeros((len(values), 3), np.int64)
    starts = np.flatnonzero(np.diff(rules.year, prepend=-1))
    low, high = (extreme.reduceat(values, starts, axis=1) for extreme in (np.fmin, np.fmax))
    is_single = len(starts) == values.shape[1]  # of yearly values, only zeros can be constant
    has_flat_year = np.any(low == (0 if is_single else high), axis=1)
    ends = np.fmin.reduce(low, axis=1), np.fmax.reduce(high, axis=1)
    for cell in np.flatnonzero(has_flat_year | _needs_a_look(values, *ends, rules)):
        series = values[cell]
        columns = np.flatnonzero(~np.isnan(series))
        if len(present := series[columns]) < _FEWEST_VALUES:
            continue
        concerned = columns[:0]
        if rules.checks_dry_days and lists_wet_days(present, rules.step[columns]):
            kind, concerned = WET_DAYS_ONLY, columns
        elif rules.checks_values:
            kind, concerned = WILD, columns[_wild(present, rules)]
            if not concerned.size and has_flat_year[cell]:
                kind, concerned = CONSTANT_YEARS, columns[_constant(present, rules.year[columns])]
        if concerned.size:
            found[cell] = kind, concerned[0], concerned[-1]
    return dict(zip(("finding", "first", "last"), found.T, strict=True))


def _needs_a_look(values: Floats, low: Floats, high: Floats, rules: Rules) -> Mask:
    """Tell from their ends and moments which series may be wild, or list only wet days."""
    n, mean, deviation = _moments(values, low)
    with np.errstate(all="ignore"):
        reach = np.max([high - low - mean if sign > 0 else mean for sign in rules.signs], axis=0)
        is_near = np.isfinite(deviation) & (reach < 0.99 * _far(n) * deviation)
    is_nines = np.isclose(np.abs([low, high])[..., None], NINES, 1e-5).any(axis=(0, 2))
    is_odd = (low < rules.limits[0]) | (high > rules.limits[1]) | (rules.is_amount & (low <= -9))
    has_holes = (n < values.shape[1]) | (np.mean(np.diff(rules.step, prepend=0) > 1) > 0.05)
    return np.asarray(
        ~is_near | is_nines | is_odd | (rules.checks_dry_days & has_holes & (low >= 0))
    )


@compiled
def _moments(values: Floats, low: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each row's count, its mean above `low`, and its standard deviation."""
    n, mean, deviation = np.empty(len(low)), np.empty(len(low)), np.empty(len(low))
    for row in range(len(low)):
        n[row], total, squares = _sums(values[row], low[row])
        mean[row] = total / n[row]
        deviation[row] = np.sqrt(squares / n[row] - mean[row] ** 2)
    return n, mean, deviation


@summing
def _sums(series: Floats, low: float) -> tuple[float, float, float]:
    """Return the count of the values, and the sums of their heights above `low` and its squares."""
    n = total = squares = 0.0
    for at in range(len(series)):
        is_present = not np.isnan(series[at])
        above = series[at] - low if is_present else 0.0
        n, total, squares = n + is_present, total + above, squares + above * above
    return n, total, squares


def _far(n: Any) -> Any:
    """Return how many standard deviations from the mean of `n` values a wild one lies at least."""
    return np.minimum(8, np.sqrt(n) / 3)


def _wild(series: Floats, rules: Rules) -> list[int]:
    """Return the position of a wild value, if there is one."""
    if rules.is_amount and (least := series.min()) <= -9:
        is_code = len(set(f"{-least:.5g}") - {"."}) == 1 or np.count_nonzero(series == least) > 1
        if is_code and len(np.unique(series[series < 0])) <= 2:
            return [int(series.argmin())]
    mean, (lowest, highest) = series.mean(), rules.limits
    with np.errstate(over="ignore"):
        deviation = series.std()
    for sign in rules.signs:
        at = int(np.argmax(upper := sign * series))
        if not lowest <= series[at] <= highest:
            possible = upper[(lowest <= series) & (series <= highest)]
            if len(possible) > len(series) / 2:  # or else the units are mislabelled
                middle, high = np.quantile(possible, [0.5, 0.99 if len(series) > 300 else 0.9])
                has_gap = high + (high - middle) / 2 < max(sign * lowest, sign * highest)
                if has_gap and upper[at] > high + 2 * (high - middle):
                    return [at]
        if any(abs(abs(series[at]) / code - 1) < 1e-6 for code in NINES):
            others = upper[~np.isclose(np.abs(series)[:, None], NINES, 1e-6).any(axis=1)]
            if others.size and upper[at] > 2 * others.max() - np.median(others):
                return [at]
        is_far = upper[at] - sign * mean > _far(len(series)) * deviation
        if is_far and _is_beyond_light_tail(upper):
            return [at]
    return []


def _is_beyond_light_tail(series: Floats) -> bool:
    """Tell whether the largest value lies far beyond a tail that is otherwise light."""
    if len(series) < _MANY_VALUES:  # too few to show the tail, so ask for a slipped decimal point
        middle, high = np.quantile(series, [0.5, 0.9])
        return bool(middle > 5 * (high - middle) and series.max() > 5 * middle)
    low, middle, high, top = np.quantile(series, [0.01, 0.5, 0.99, 0.999])
    return bool(top - high < 0.6 * (high - middle) and series.max() > high + 4 * (high - low))


def _constant(series: Floats, year: Integers) -> Integers:
    """Return the positions in whole years that hold one value, unless that may be the climate."""
    if (count := np.bincount(year)).max() == 1:
        is_zero = series == 0
        is_long = np.convolve(is_zero, np.ones(5)).max() == 5 and not is_zero.all()
        is_apart = is_long and series[~is_zero].min() > 0.2 * np.median(series[~is_zero])
        return np.flatnonzero(is_zero & is_apart)
    changes = np.bincount(year[1:], (np.diff(series) != 0) & (np.diff(year) == 0), len(count))
    is_whole = count >= max(0.8 * count.max(), 30)
    lively = changes[is_whole & (changes > 0)]
    is_unlikely = len(lively) >= 5 and np.quantile(lively, 0.1) >= 20
    return np.flatnonzero((is_whole & (changes == 0) & is_unlikely)[year])


def looks_like_rain(series: Floats) -> bool:
    """Tell whether values of 0 or more are often 0, and else skewed from very small to large."""
    wet = series[series > 0]
    return bool(
        0 < len(wet) < 0.9 * len(series) and len(np.unique(wet)) > 5 and wet.min() < wet.mean() / 3
    )


def lists_wet_days(series: Floats, step: Integers) -> bool:
    """Tell whether the values are positive and skewed like rain, with many absent days."""
    if len(series) < 100 or not 0.1 < np.mean(np.diff(step) > 1) < 0.95:
        return False
    has_no_dry_days = series.min() >= 0 and np.mean(series == 0) <= 0.1
    is_skewed = np.median(series) < 0.85 * series.mean() and series.min() < 0.25 * series.mean()
    return bool(has_no_dry_days and is_skewed)
