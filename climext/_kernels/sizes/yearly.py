"""The sample that a fit takes from each series, year by year: its maxima, totals or peaks."""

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
from climext._kernels.sizes import exposure
from climext._kernels.sizes.events import MIN_PEAKS, decluster
from climext._kernels.sizes.exposure import COMPLETE, Clock
from climext._kernels.sizes.form import Form
from climext._kernels.sorting import mid_ranks

_UNUSABLE = np.int32(Fault.NO_DATA | Fault.CONSTANT | Fault.NEGATIVE_VALUES)


def maxima(values: Floats, *, year: Integers, form: Form, clock: Clock, step: float) -> Arrays:
    """Return each season's extreme, and its exposure."""
    status, sign = screen(values), form.sign
    extreme = _by_year(values, year, sign)
    if form.model == "scale":
        lowest, highest = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        status[lowest < -0.01 * highest] |= Fault.NEGATIVE_VALUES
    if form.on_logs:
        status[np.any(extreme <= 0, axis=1)] |= Fault.NEGATIVE_VALUES
    is_usable = (status & _UNUSABLE == 0)[:, None]
    share = exposure.of_maxima(values, year, sign, clock) * is_usable
    is_whole = usable_as_complete(share)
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
        "exposure": share * (share >= COMPLETE) if form.method == "lmoments" else share,
        "rounding_step": rounding.step_to_use(found, spread, step),
        "n_incomplete": np.sum(~np.isnan(extreme) & (share < COMPLETE) & is_usable, axis=1),
        "status": status,
    }


def usable_as_complete(share: Floats) -> Mask:
    """Mark the complete seasons of each row of exposures; if they are too few, all with data."""
    is_complete = share >= COMPLETE
    return np.where(is_complete.sum(axis=1, keepdims=True) < MIN_PEAKS, share > 0, is_complete)


def totals(
    values: Floats, *, year: Integers, month: Integers, n_steps: Floats, weight: Floats
) -> Arrays:
    """Return each season's `sum`, `mean` and `exposure`; NaN if it is incomplete.

    Each year's months should have `n_steps` values, which count with the month's `weight`. Those
    lacking are taken to be its mean over the record, so a month that no year has leaves NaN.
    """
    screen(values)
    group, is_present = 12 * year + month, ~np.isnan(values)
    first = np.flatnonzero(np.diff(group, prepend=-1))
    total, count = np.zeros((2, len(values), 12 * (year[-1] + 1)))
    total[:, group[first]] = np.add.reduceat(np.where(is_present, values, 0), first, axis=1)
    count[:, group[first]] = np.add.reduceat(is_present, first, axis=1, dtype=np.int64)
    total, count = (array.reshape(len(values), -1, 12) for array in (total, count))
    lacking = (n_steps - count).clip(0)
    usual = total.sum(axis=1, keepdims=True) / count.sum(axis=1, keepdims=True).clip(1)
    share = 1 - lacking.sum(axis=-1) / n_steps.sum(axis=-1)
    is_known = np.all((count.sum(axis=1) > 0) | (n_steps[0] == 0), axis=-1, keepdims=True)
    sums = np.where((share >= COMPLETE) & is_known, (total + lacking * usual) @ weight, np.nan)
    return {"sum": sums, "mean": sums / ((count + lacking) @ weight), "exposure": share}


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


def _by_year(values: Floats, year: Integers, sign: float) -> Floats:
    """Return each year's extreme."""
    first = np.flatnonzero(np.diff(year, prepend=-1))
    extreme = np.full((len(values), year[-1] + 1), np.nan)
    extreme[:, year[first]] = (np.fmax if sign > 0 else np.fmin).reduceat(values, first, axis=1)
    return extreme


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
    is_left_out: Mask,
    takes_logs: bool,
    step: float,
    n: int,
    covariate: Floats | None = None,
) -> Arrays:
    """Return the first `n` peaks, at the pair that the K-gaps test prefers among `levels` and `k`.

    The `levels` are quantiles. If the user gave a threshold, they are its value in each year.
    """
    n_cells, n_years = len(values), sampling.years_in_window
    by_year, faults = np.empty((n_cells, n_years, 0)), screen(values)
    if covariate is not None:
        by_year = covariate.reshape(n_cells, n_years, -1)
    extreme = _by_year(values, sampling.year, sampling.sign)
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
    year = np.where(
        events.steps[0] < 0, np.nan, sampling.year[events.steps[0]] + sampling.first_year
    )
    return listed | {
        "peak": np.where(is_sound[:, None], listed["peak"], np.nan),
        "peak_year": np.where(
            is_sound[:, None], events._replace(peak=year).listed(n)["peak"], np.nan
        ),
        "threshold": sampling.sign * line,
        "exposure": np.where(
            is_sound[:, None] & ~np.isnan(line), exposure.of_peaks(found, clock), 0
        ),
        "maximum": extreme,
        "rounding_step": steps,
        "n_exceedances": found.count.ravel(),
        "chosen_q": np.where(is_given | ~is_sound, np.nan, levels[cell, level]),
        "chosen_k": np.where(is_sound, run, np.nan),
        "chosen_statistic": choice["statistic"],
        "well_specified": choice["well_specified"],
    }
