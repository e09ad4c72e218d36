"""All that a study finds in a block of cells, from one sort of each series."""

from dataclasses import dataclass, replace

import numpy as np

from climext._kernels import corrected, kgaps, trend
from climext._kernels.annual_cycle import Cycle
from climext._kernels.anomalies import standardize
from climext._kernels.exceedances import Exceedances, Sampling, Screened, find
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats, Integers, Mask
from climext._kernels.misspecification import Tests, information_test, p_values
from climext._kernels.moving_median import Trend
from climext._kernels.selection import CRITICAL_VALUE, adjust_p_values
from climext._kernels.thresholds import Quantile

NULL = "simulated"  # false discoveries hang on small p-values being right
LEVEL, FDR = 0.95, 0.05
WITH_LIMITS = ("theta", "lower", "upper")

_USUAL = {"treatment": "joined", "variance": "adjusted"}


@dataclass(frozen=True)
class Plan:
    record: Sampling  # of the steps in season
    decades: Floats  # their times
    window: int
    quantiles: list[float]  # the grid of the sliding test, which holds the pair
    run_lengths: list[int]
    q: float
    k: int
    corrected_k: int
    with_cube: bool
    with_sums: bool  # for the estimates from all cells together

    @property
    def years(self) -> Integers:
        return self.record.first_year + np.arange(self.record.years_in_window)

    def smoothed(self, window: int, kernel: str) -> Sampling:
        once = Quantile(within_windows=False)
        return replace(self.record, window=window, threshold=once, smoothing=kernel)


def from_daily_values(
    values: Floats, *, area: Floats, baselines: tuple[Cycle, Trend] | None, plan: Plan
) -> Arrays:
    """Of every day if there are `baselines`, and else of the season's."""
    if baselines is None:
        return summarise(values, area, plan)
    anomalies = standardize(values, baselines=baselines)["values"]
    largest = np.fmax.reduce(np.abs(anomalies), axis=1)
    return summarise(anomalies, area, plan) | {"largest_anomaly": largest}


def summarise(values: Floats, area: Floats, plan: Plan) -> Arrays:
    """Of the `values` in season, which it overwrites."""
    screened, years, whole = Screened.of(values, plan.record), plan.years, np.zeros(1, np.int64)

    def each(*numbers: float) -> Floats:
        return np.tile(np.array(numbers, float), (len(values), 1))

    in_windows, run_lengths = replace(plan.record, window=plan.window), each(*plan.run_lengths)
    sliding = find(screened, in_windows, each(*plan.quantiles), years, run_lengths)
    record = find(screened, plan.record, each(plan.q), whole)
    smooth = find(screened, plan.smoothed(plan.window, "epanechnikov"), each(plan.q), years)
    fixed = find(screened, plan.record, each(*trend.FIXED_QUANTILES), whole)
    k, longer = each(plan.k), each(plan.corrected_k)

    # A cell with a few years of data must not stand on the map beside those with decades.
    is_short = (sliding.status[..., 0] & Fault.SPARSE_WINDOW != 0).all(axis=1)
    weight = area * ~is_short[:, None]
    lengths = each(*trend.FIXED_RUN_LENGTHS)
    of_cells = trend.sums(
        fixed, k=lengths, time=plan.decades, weight=each(1), independent=False, overall=True
    )["sums"][:, 0, 0, 0]
    parts = {
        "smooth": _pick(_paper(smooth, k), "theta", "se", "lower", "upper"),
        "corrected": _pick(_corrected(smooth, longer), *WITH_LIMITS),
    }
    of_record: dict[str, Arrays] = {
        "record": information_test(record, k=k, null=NULL, d_gaps=False, **_USUAL)
        | {"threshold": plan.record.sign * record.threshold, "n_exceedances": record.count},
        "record_corrected": _pick(_corrected(record, longer), *WITH_LIMITS),
        "trend": _pick(
            trend.trend_test(record, k=k, time=plan.decades), "slope", "se", "p_value", "status"
        ),
        "overall": _pick(
            trend.pooled(of_cells, independent=False, level=LEVEL, overall=True), *trend.VERDICT
        ),
    }
    result = {
        f"{prefix}_{name}": own.reshape(len(values), -1)
        for prefix, part in parts.items()
        for name, own in part.items()
    }
    for prefix, part in of_record.items():
        result |= {f"{prefix}_{name}": _blanked(name, own, is_short) for name, own in part.items()}
    if plan.with_sums:
        result["sums_smooth"] = _summed(smooth, longer, weight)[:, :, 0, 0]
        result["sums_record"] = _summed(record, longer, weight)[:, 0, 0, 0]
        result["sums_overall"] = (weight * of_cells).sum(axis=0, keepdims=True)
    windows = _over_windows(sliding, run_lengths, plan)
    return windows | result | _change(screened, plan, each(plan.q), k)


def _paper(found: Exceedances, k: Floats) -> Arrays:
    return kgaps.estimate(found, k=k, interval="normal", level=LEVEL, bootstrap=None, **_USUAL)


def _corrected(found: Exceedances, k: Floats) -> Arrays:
    return corrected.estimate(found, k=k, interval="wilson", level=LEVEL, bootstrap=None)


def _summed(found: Exceedances, k: Floats, weight: Floats) -> Floats:
    return corrected.sums(found, k=k, weight=weight, independent=False, added_up=True)["sums"]


def _pick(arrays: Arrays, *names: str) -> Arrays:
    return {name: arrays[name] for name in names}


def _blanked(name: str, array: Floats, is_short: Mask) -> Floats:
    if name.startswith("n_"):
        return array.ravel()
    blank = np.int32(Fault.SPARSE_WINDOW) if name == "status" else np.nan
    return np.where(is_short, blank, array.ravel())


def _over_windows(found: Exceedances, k: Floats, plan: Plan) -> Arrays:
    """The rule's choice, and the windows' tests at the pair in sum."""
    tests = Tests.of(found, k, d_gaps=False, **_USUAL)
    choice = tests.choice()
    row, column = np.divmod(choice["pair"], k.shape[1])
    pair = (..., plan.quantiles.index(plan.q), plan.run_lengths.index(plan.k))
    t, count = tests.statistic[pair], found.count[pair[:2]]
    p_value = p_values(t.ravel(), tests.n_positive[pair].ravel(), NULL).reshape(t.shape)
    rejected = adjust_p_values(p_value, dependent=True)["p_adjusted"] <= FDR
    tested = np.where(np.isnan(t).all(axis=1), np.nan, np.count_nonzero(~np.isnan(t), axis=1))
    worst = np.nan_to_num(t, nan=-1).argmax(axis=1)
    summary = {
        "chosen_q": np.where(row < 0, np.nan, np.take(plan.quantiles, row)),
        "chosen_k": np.where(row < 0, np.nan, np.take(plan.run_lengths, column)),
        "well_specified": choice["well_specified"],
        "mean_statistic": np.nansum(t, axis=1) / tested,
        "worst_statistic": np.fmax.reduce(t, axis=1),
        "worst_year": np.where(np.isnan(tested), np.nan, plan.years[worst]),
        "share_above_critical": np.sum(t > CRITICAL_VALUE, axis=1) / tested,
        "share_rejected": np.sum(rejected, axis=1) / tested,
        "fewest_exceedances": np.fmin.reduce(np.where(np.isnan(t), np.nan, count), axis=1),
    }
    if not plan.with_cube:
        return summary
    cube = tests.reported(found, k, NULL)
    by_pair = np.moveaxis(cube["p_value"], 1, -1)
    adjusted = adjust_p_values(by_pair.reshape(-1, t.shape[1]), dependent=True)["p_adjusted"]
    adjusted = np.moveaxis(adjusted.reshape(by_pair.shape), -1, 1)
    cube |= {"threshold": plan.record.sign * found.threshold, "n_exceedances": found.count}
    return cube | {"p_adjusted": adjusted, "rejected": adjusted <= FDR} | summary


def _change(screened: Screened, plan: Plan, q: Floats, k: Floats) -> Arrays:
    """Between separate fits to the outer thirds: overlapping windows would shrink the change."""
    third = max(len(plan.years) // 3, 1)
    middles = plan.years[[0, -third]] + third // 2
    fits = _paper(find(screened, plan.smoothed(third, "uniform"), q, middles), k)
    theta, se = (fits[name].reshape(-1, 2).T for name in ("theta", "se"))
    change = theta[1] - theta[0] if middles[1] > middles[0] else np.nan * theta[0]
    error = np.where(np.isnan(change), np.nan, np.hypot(*se))
    return {"theta_change": change, "theta_change_se": error}
