"""From a block of values to its thresholds, gaps and faults: the start of every estimate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from climext._kernels import sample as samples
from climext._kernels.breaks import split_at_breaks
from climext._kernels.faults import Fault
from climext._kernels.gaps import Exceedances, Gaps, find_exceedances, weigh
from climext._kernels.jit import Flags, Floats, Integers, Mask
from climext._kernels.screening import screen
from climext._kernels.thresholds import by_month, common_value, is_crowded, quantiles

MIN_EXCEEDANCES = 5

SMOOTHING_KERNELS: dict[str, Callable[[Floats], Floats]] = {
    "epanechnikov": lambda x: 1 - x**2,
    "tricube": lambda x: (1 - np.abs(x) ** 3) ** 3,
    "uniform": np.ones_like,
}


@dataclass(frozen=True)
class Plan:
    """How to read a block; the same for every cell."""

    year: Integers  # the season-year of each step, counted from `first_year`
    first_year: int
    step: Integers  # the time of each step, which shows the breaks
    month: Integers | None  # given where extremes should spread over all twelve
    sign: float  # -1 for the lower tail
    by_quantile: bool  # else the levels are thresholds, in the data's units
    window: int | None = None  # in years; None for the whole record
    local_thresholds: bool = True
    smoothing: str | None = None
    gaps: str = "joined"


class Survey(NamedTuple):
    """What `survey` found. The last two are of shape (cells, windows, levels)."""

    sample: samples.Sample
    windows: samples.Windows
    exceedances: Exceedances
    gaps: Gaps
    threshold: Floats  # in the data's own sign
    status: Flags

    def exceedance_steps(self) -> tuple[Integers, Integers]:
        """The cell and the column of the block in which each exceedance stands."""
        positions, count = self.exceedances
        cell = np.repeat(np.arange(len(count)), count.sum(axis=(1, 2)))
        return cell, self.sample.steps[cell, positions]

    def status_for(self, k: Floats) -> Flags:
        """With a last axis for the run lengths `k` (cells, n)."""
        status = np.repeat(self.status[..., None], k.shape[1], axis=-1)
        if np.isnan(k).any():
            is_alive = status & (Fault.NO_DATA | Fault.CONSTANT) == 0
            status[np.isnan(k)[:, None, None] & is_alive] |= Fault.NO_PARAMETERS
        return status


def survey(values: Floats, plan: Plan, levels: Floats, years: Integers) -> Survey:
    """Find the gaps at `levels` (cells, n) in the windows of `years`. Overwrites `values`."""
    faults = screen(values)
    if plan.sign < 0:
        np.negative(values, out=values)
    sample = samples.join(values, plan.year)
    if plan.window is None:
        windows = samples.whole_record(sample)
        sparse = np.zeros(windows.start.shape, bool)
    else:
        first = years - plan.first_year - plan.window // 2
        windows = samples.sliding_windows(sample, first, plan.window)
        sparse = 2 * samples.years_with_data(sample, first, plan.window) < plan.window

    thresholds, tied = _thresholds(sample, windows, plan, levels)
    thresholds[faults & Fault.CONSTANT != 0] = np.nan
    exceedances = find_exceedances(sample, windows, thresholds)
    if plan.window is not None and plan.smoothing is not None:
        rate, weights = weigh(
            sample, exceedances, first, _year_weights(plan.smoothing, plan.window)
        )
    else:
        rate = exceedances.count / np.maximum(windows.stop - windows.start, 1)[..., None]
        weights = np.empty(0)

    too_few = exceedances.count < MIN_EXCEEDANCES
    rate[too_few | sparse[..., None]] = np.nan
    common = common_value(sample.rising, sample.size)[:, None, None]
    status = np.zeros(thresholds.shape, np.int32)
    status[tied] |= Fault.TIES_AT_THRESHOLD
    status[thresholds <= common] |= Fault.THRESHOLD_AT_COMMON_VALUE
    status[too_few] |= Fault.TOO_FEW_EXCEEDANCES
    if not plan.by_quantile:
        status[rate > 0.5] |= Fault.MOST_VALUES_EXCEED
    if plan.month is not None:
        observed, extreme = by_month(sample.steps, sample.order, sample.size, plan.month)
        status[is_crowded(observed, extreme)] |= Fault.SEASONAL_CROWDING
        is_winter = observed[:, [0, 11]].all(axis=1) & ~observed.all(axis=1)
        status[is_winter & (plan.window is not None)] |= Fault.WINTER_SPLIT
    # Where there is nothing to analyse, that one cause is the whole story.
    status[sparse] = Fault.SPARSE_WINDOW
    status = np.where(np.isnan(levels)[:, None], np.int32(Fault.NO_PARAMETERS), status)
    status[faults & (Fault.NO_DATA | Fault.CONSTANT) != 0] = 0
    status |= faults[:, None, None]
    gaps = exceedances.gaps(rate.ravel(), weights)
    if plan.gaps != "joined":
        gaps = split_at_breaks(
            gaps, exceedances, sample, windows, plan.step, plan.gaps == "censored"
        )
    return Survey(sample, windows, exceedances, gaps, plan.sign * thresholds, status)


def _thresholds(
    sample: samples.Sample, windows: samples.Windows, plan: Plan, levels: Floats
) -> tuple[Floats, Mask]:
    shape = (*windows.start.shape, levels.shape[1])
    if plan.by_quantile:
        within = windows if plan.local_thresholds else samples.whole_record(sample)
        thresholds, tied = quantiles(sample.rising, sample.order, *within, levels)
    else:
        thresholds, tied = plan.sign * levels[:, None], np.zeros((1, 1, 1), bool)
    return np.broadcast_to(thresholds, shape).copy(), np.broadcast_to(tied, shape)


def _year_weights(kernel: str, window: int) -> Floats:
    return SMOOTHING_KERNELS[kernel]((np.arange(window) - (window - 1) / 2) / ((window + 1) / 2))
