"""The exact linear quantile regression of a sample on covariates that have one value a year.

It minimises Σ ρ(x − u), with ρ(r) = r (q − [r < 0]), as in Koenker and Bassett (1978). The best
line passes through as many values as it has coefficients. This simplex method releases one of them
at a time, and moves the line for as long as the sum falls. Each year's values are sorted, so a year
enters only through its count of values below the line.
"""

import numpy as np

from climext._kernels.extremes.sample import Sample
from climext._kernels.faults import Fault
from climext._kernels.jit import Flags, Floats, Integers, Mask, compiled

MIN_YEARS = 10  # with data, for a fit to follow a covariate

_MOST_PIVOTS = 500
_ON_THE_LINE = 1e-9  # of the data's spread: the values that the line passes through do not exceed
_NUDGE = 1e-11  # a different one each year, so that rounded values cannot stall the search


def moving_thresholds(
    sample: Sample, covariate: Floats, q: Floats, takes_logs: bool
) -> tuple[Floats, Flags]:
    """Return the fitted quantiles on (cells, levels, years), and their status on (cells, levels).

    `covariate` is on (cells, years, terms) and `q` on (cells, levels). If it `takes_logs`, the line
    is fitted to the logarithms of the values.
    """
    size = np.diff(sample.year_start)
    table = np.full((*size.shape, max(int(size.max()), 1)), np.inf)  # (cells, years, rank)
    table[np.arange(table.shape[-1]) < size[..., None]] = sample.values[sample.values > -np.inf]
    table.sort()
    with np.errstate(all="ignore"):
        is_negative = sample.rising[:, -1] < -100 * table[..., 0].min(axis=1)
        if takes_logs:  # dry days go below every wet one
            least_wet = np.min(table, axis=(1, 2), where=table > 0, initial=np.inf)
            table = np.log(np.maximum(table, least_wet[:, None, None] / np.e))
        low = table[..., 0].min(axis=1)
        high = np.log(sample.rising[:, -1]) if takes_logs else sample.rising[:, -1]
        low, spread = low[:, None, None], _usual_spread(table, size, high - low)[:, None, None]
        design, has_design = _design(covariate, size > 0)
        is_sound = has_design & (spread[:, 0, 0] > 0)
        lines = _lines((table - low) / spread, size, design, np.where(is_sound[:, None], q, np.nan))
        course = low + spread * (lines @ design.swapaxes(1, 2) + _ON_THE_LINE)
        status = np.zeros(q.shape, np.int32)
        status[np.isnan(lines[..., 0]) & ~np.isnan(q)] = Fault.NO_CONVERGENCE
        status[~has_design] = Fault.UNUSABLE_COVARIATE
        if takes_logs:
            course = np.exp(course)
            is_dry = (course < least_wet[:, None, None]) & (size > 0)[:, None]
            status[is_dry.any(axis=-1)] = Fault.THRESHOLD_AT_COMMON_VALUE
            status[is_negative] = Fault.NEGATIVE_VALUES
    is_unknown = (status != 0)[..., None] | np.isnan(covariate.sum(axis=-1))[:, None]
    return np.where(is_unknown, np.nan, course), status


def _usual_spread(table: Floats, size: Integers, whole: Floats) -> Floats:
    """Return the median of the years' ranges, which one wild value cannot stretch."""
    ranges = np.take_along_axis(table, size[..., None].clip(1) - 1, -1)[..., 0] - table[..., 0]
    ranges = np.sort(np.where(ranges > 0, ranges, np.nan))
    middle = np.count_nonzero(ranges > 0, axis=1)[:, None] // 2
    return np.asarray(np.fmin(np.take_along_axis(ranges, middle, 1)[:, 0], whole))


def _design(covariate: Floats, has_data: Mask) -> tuple[Floats, Mask]:
    """Return the design matrix of a constant and the scaled covariates, and if it has full rank."""
    used, n_years = has_data[..., None], has_data.sum(axis=1)
    middle = np.where(used, covariate, 0).sum(axis=1, keepdims=True) / n_years[:, None, None]
    size = np.where(used, np.abs(covariate - middle), 0).max(axis=1, keepdims=True)
    g = (covariate - middle) / np.where(size > 1e-12 * np.abs(middle), size, np.nan)
    design = np.concatenate([np.ones(used.shape), np.nan_to_num(g)], axis=-1)
    least = np.linalg.eigvalsh((design * used).swapaxes(1, 2) @ design)[:, 0]
    return design, (least > 1e-8) & (n_years >= (MIN_YEARS if covariate.shape[-1] else 1))


def _lines(table: Floats, size: Integers, design: Floats, q: Floats) -> Floats:
    """Return the coefficients on (cells, levels, terms); NaN where the search fails."""
    lines = np.full((*q.shape, design.shape[2]), np.nan)
    for cell, level in np.argwhere(~np.isnan(q)).tolist():
        _line(table[cell], size[cell], design[cell], q[cell, level], lines[cell, level])
    return lines


@compiled
def _line(table: Floats, size: Integers, design: Floats, q: float, line: Floats) -> None:
    """Fill in the coefficients of a cell's `line` at the quantile `q`, unless the search fails."""
    n_years, n = design.shape
    # The line is pinned to value `below[year]` of the year `pins[slot]`. Moving it along a slot's
    # direction lifts that pin by 1 and leaves the others. A slot starts with no pin.
    pins, directions = np.full(n, -1), np.zeros((n, n))
    below, is_pinned = np.zeros(n_years, np.int64), np.zeros(n_years, np.bool_)
    height, speed = np.zeros(n_years), np.zeros(n_years)
    for slot in range(n):
        directions[slot, slot] = 1.0
    level = total = 0.0
    for year in range(n_years):
        if size[year]:
            level += size[year] * min(table[year, int(q * (size[year] - 1))], 1e3)
            total += size[year]
    for year in range(n_years):
        height[year] = level / total + _NUDGE * (year * year * 0.6180339887 % 1)
        while below[year] < size[year] and table[year, below[year]] < height[year]:
            below[year] += 1

    settled = 0
    for pivot in range(_MOST_PIVOTS):
        slot, slope = pivot % n, 0.0
        for year in range(n_years):
            speed[year] = 0.0
            for term in range(n):
                speed[year] += design[year, term] * directions[slot, term]
            slope += speed[year] * (below[year] - q * size[year])
        pin = pins[slot]
        if pin >= 0 and -1 - 1e-9 <= slope <= 1e-9:  # the sum rises either way
            settled += 1
            if settled == n:
                for term in range(n):
                    line[term] = 0.0
                    for other in range(n):
                        line[term] += (
                            directions[other, term] * table[pins[other], below[pins[other]]]
                        )
                return
            continue
        side = 1.0 if slope < 0 else -1.0
        if pin >= 0:
            is_pinned[pin], below[pin], slope = False, below[pin] + (side > 0), slope + (side > 0)
        pin, distance = _descend(table, size, below, is_pinned, height, speed, side, side * slope)
        if pin < 0:
            return
        for year in range(n_years):
            height[year] += side * distance * speed[year]
        pins[slot], is_pinned[pin], settled = pin, True, 0
        for term in range(n):
            directions[slot, term] /= speed[pin]
        for other in range(n):
            lift = 0.0
            for term in range(n):
                lift += design[pin, term] * directions[other, term] * (other != slot)
            for term in range(n):
                directions[other, term] -= lift * directions[slot, term]


@compiled
def _descend(
    table: Floats,
    size: Integers,
    below: Integers,
    is_pinned: Mask,
    height: Floats,
    speed: Floats,
    side: float,
    slope: float,
) -> tuple[int, float]:
    """Move the line past value after value until the sum stops falling.

    Return the year of the value at which it stops, or −1 if there is none, and the distance moved.
    """
    for _ in range(table.size):
        nearest, distance = -1, np.inf
        for year in range(len(size)):
            velocity = side * speed[year]
            at = below[year] - (velocity < 0)
            if abs(velocity) > 1e-12 and not is_pinned[year] and 0 <= at < size[year]:
                away = (table[year, at] - height[year]) / velocity
                if away < distance:
                    nearest, distance = year, away
        if nearest < 0:
            break
        is_rising = side * speed[nearest] > 0
        slope += abs(speed[nearest])
        below[nearest] -= not is_rising
        if slope >= 0:
            return nearest, distance
        below[nearest] += is_rising
    return -1, 0.0
