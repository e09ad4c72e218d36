"""The sample that a fit takes from each series, year by year: its maxima or its peaks.

A year's *exposure* is the share of its season that was observed. For a maximum it is 1 or 0.
"""

from dataclasses import replace

import numpy as np
from scipy.special import erfc

from climext._kernels.clustering.misspecification import Tests
from climext._kernels.extremes import rounding
from climext._kernels.extremes.exceedances import Sampling, Screened, find
from climext._kernels.extremes.quantile_lines import moving_thresholds
from climext._kernels.extremes.screening import screen
from climext._kernels.extremes.thresholds import Moving
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats, Integers, Mask
from climext._kernels.sizes.events import Clock, decluster, season_lengths
from climext._kernels.sorting import mid_ranks

LEAST_SHARE = 0.9  # of a season's values, for its maximum to count

_UNUSABLE = np.int32(Fault.NO_DATA | Fault.CONSTANT | Fault.NEGATIVE_VALUES)


def maxima(
    values: Floats, *, year: Integers, sign: float, clock: Clock, step: float, takes_logs: bool
) -> Arrays:
    """Return each season's extreme, and whether it counts. Undated values are one a year."""
    status = screen(values)
    is_present, length = ~np.isnan(values), np.ones(1)
    extreme, count = _by_year(values, is_present, year, sign)
    if len(clock.month):
        months = np.flatnonzero(np.diff(clock.month, prepend=0))
        seen = (
            np.logical_or.reduceat(is_present, months, axis=1) @ np.eye(12)[clock.month[months] - 1]
        )
        length = np.maximum((seen > 0) @ clock.steps_in_month, 1)
    if takes_logs:
        lowest, highest = np.fmin.reduce(values, axis=1), np.fmax.reduce(extreme, axis=1)
        status[lowest < -0.01 * highest] |= Fault.NEGATIVE_VALUES
    is_whole = (count >= LEAST_SHARE * length[:, None]) & (status & _UNUSABLE == 0)[:, None]
    kept = np.sort(np.where(is_whole, sign * extreme, -np.inf))
    n = is_whole.sum(axis=1)
    with np.errstate(all="ignore"):
        centred = np.where(
            is_whole, extreme - np.sum(extreme, axis=1, where=is_whole)[:, None] / n[:, None], 0
        )
        spread = np.hypot.reduce(centred, axis=1) / np.sqrt(n - 1)
    found = rounding.steps(kept, n, 1.0) if step == rounding.AUTO else 0 * spread
    return {
        "maximum": extreme,
        "exposure": 1.0 * is_whole,
        "rounding_step": rounding.step_to_use(found, spread, step),
        "n_incomplete": np.sum((count > 0) & ~is_whole, axis=1) * (status & _UNUSABLE == 0),
        "status": status,
    }


def trend_p_values(maxima: Floats) -> Floats:
    """Return the p-value of Spearman's test against time, of maxima on (cells, series, years).

    The pooled series are averaged first.
    """
    mean = np.nansum(maxima, axis=1) / np.count_nonzero(~np.isnan(maxima), axis=1)
    is_known = ~np.isnan(mean)
    n = is_known.sum(axis=1)
    middle = (n[:, None] - 1) / 2
    rank = is_known * (mid_ranks(mean) - middle)
    time = is_known * (np.cumsum(is_known, axis=1) - 1 - middle)
    rho = np.sum(rank * time, axis=1) / np.sqrt(np.sum(rank**2, axis=1) * np.sum(time**2, axis=1))
    return np.asarray(erfc(np.abs(rho) * np.sqrt((n - 1) / 2)))


def _by_year(
    values: Floats, is_present: Mask, year: Integers, sign: float
) -> tuple[Floats, Integers]:
    """Return each year's extreme, and its number of values."""
    first, shape = np.flatnonzero(np.diff(year, prepend=-1)), (len(values), year[-1] + 1)
    extreme, count = np.full(shape, np.nan), np.zeros(shape, np.int64)
    extreme[:, year[first]] = (np.fmax if sign > 0 else np.fmin).reduceat(values, first, axis=1)
    count[:, year[first]] = np.add.reduceat(
        is_present.view(np.uint8), first, axis=1, dtype=np.int32
    )
    return extreme, count


def thresholds(
    values: Floats, *, sampling: Sampling, levels: Floats, covariate: Floats, takes_logs: bool
) -> Arrays:
    """Return the quantile regression lines, on (cells, levels, years)."""
    by_year = covariate.reshape(len(values), sampling.years_in_window, -1)
    values[np.isnan(by_year.sum(axis=-1))[:, sampling.year]] = np.nan
    screened = Screened.of(values, sampling)
    line, status = moving_thresholds(screened.sample, by_year, levels, takes_logs)
    faults = screened.faults[:, None]
    return {
        "threshold": sampling.sign * line,
        "status": faults | status * (faults & _UNUSABLE == 0),
    }


def peaks(
    values: Floats,
    *,
    sampling: Sampling,
    clock: Clock,
    levels: Floats,
    k: Floats,
    covariate: Floats,
    is_left_out: Mask,
    takes_logs: bool,
    step: float,
    n: int,
) -> Arrays:
    """Return the first `n` peaks, at the pair that the K-gaps test prefers among `levels` and `k`.

    The `levels` are quantiles. If the user gave a threshold, they are its value in each year.
    """
    n_cells, n_years = len(values), sampling.years_in_window
    by_year, faults = covariate.reshape(n_cells, n_years, -1), screen(values)
    extreme, _ = _by_year(values, ~np.isnan(values), sampling.year, sampling.sign)
    is_given = isinstance(sampling.threshold, Moving)
    is_unknown = np.isnan(by_year).any(axis=-1) | is_left_out | (is_given and np.isnan(levels))
    if is_unknown.any():
        values[is_unknown[:, sampling.year]] = np.nan
    moving = replace(sampling, threshold=Moving(sampling.year, n_years))
    screened, whole = Screened.of(values, sampling), np.zeros(1, np.int64)
    if is_given:
        line, line_faults = sampling.sign * levels[:, None], np.zeros((n_cells, 1), np.int32)
    else:
        line, line_faults = moving_thresholds(screened.sample, by_year, levels, takes_logs)

    found = find(screened, moving, sampling.sign * line, whole)
    choice, cell = Tests.of(found, k, "joined", "adjusted", False).choice(), np.arange(n_cells)
    level, column = np.divmod(choice["pair"].clip(0), k.shape[1])
    line, run = line[cell, level], k[cell, column]
    if found.count.shape[2] > 1:
        found = find(screened, moving, sampling.sign * line[:, None], whole)
    events, sample = decluster(found, run[:, None]), screened.sample

    is_unusable = screened.faults & _UNUSABLE != 0
    status = faults | np.where(
        line_faults[cell, level] * ~is_unusable, line_faults[cell, level], events.status
    )
    listed = events._replace(status=status).listed(n)
    mean_excess = np.nansum(events.excess, axis=1) / np.maximum(events.count, 1)
    steps = (
        rounding.steps(sample.rising, sample.size, rounding.TOP_SHARE)
        if step == rounding.AUTO
        else 0 * run
    )
    steps = rounding.step_to_use(steps, mean_excess, step) * (events.count > 0)
    for row in np.flatnonzero(steps):
        line[row] = rounding.shifted_threshold(line[row], sample.rising[row], steps[row])
    is_sound = (line_faults[cell, level] == 0) & ~is_unusable & ~np.isnan(run) & (events.count <= n)
    exposure = np.diff(sample.year_start) / season_lengths(sample, clock)
    year = np.where(
        events.steps[0] < 0, np.nan, sampling.year[events.steps[0]] + sampling.first_year
    )
    return listed | {
        "peak": np.where(is_sound[:, None], listed["peak"], np.nan),
        "peak_year": np.where(
            is_sound[:, None], events._replace(peak=year).listed(n)["peak"], np.nan
        ),
        "threshold": sampling.sign * line,
        "exposure": np.where(is_sound[:, None] & ~np.isnan(line), exposure, 0),
        "maximum": extreme,
        "rounding_step": steps,
        "n_exceedances": found.count.ravel(),
        "chosen_q": np.where(is_given | ~is_sound, np.nan, levels[cell, level]),
        "chosen_k": np.where(is_sound, run, np.nan),
        "chosen_statistic": choice["statistic"],
        "well_specified": choice["well_specified"],
    }
