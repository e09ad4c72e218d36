"""Compute everything that a study reports, for a block of cells.

It is one kernel so that all its steps share the sorts. The prefix of a result's name says what it
is: "record" (the whole record at the chosen pair), "smooth" and "corrected" (the curves of θ̂ and
θ̃), "trend" (the test at that pair), "averaged" and "overall" (θ̃ and its trend over the fixed
pairs), or "sums" (what the cells add to a pool).
"""

from dataclasses import dataclass, replace

import numpy as np

from climext._kernels.anomalies.annual_cycle import Cycle
from climext._kernels.anomalies.moving_median import Trend
from climext._kernels.anomalies.standardizing import standardize
from climext._kernels.clustering import corrected, kgaps, trend
from climext._kernels.clustering.misspecification import Tests, information_test, p_values
from climext._kernels.clustering.selection import CRITICAL_VALUE, adjust_p_values
from climext._kernels.extremes.exceedances import (
    Exceedances,
    Sampling,
    Screened,
    find,
    year_weights,
)
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats, Integers, Mask

NULL = "simulated"  # the false discovery rate needs accurate small p-values
LEVEL, FDR = 0.95, 0.05
WITH_LIMITS = ("theta", "lower", "upper")
# The trend's run lengths, and last a longer one, which shows whether the answer depends on K.
CHECKED_RUN_LENGTHS = (*trend.FIXED_RUN_LENGTHS, 8)

# The faults of thresholds that follow the season.
MOVING_THRESHOLD_FAULTS = int(Fault.THRESHOLD_CANNOT_MOVE | Fault.COARSE_ROUNDING)

_DEFAULTS = {"treatment": "joined", "variance": "adjusted"}
_KERNEL = "epanechnikov"
_NO_WINDOWS = np.zeros(1, np.int64)  # in place of the years of windows


@dataclass(frozen=True)
class Plan:
    """The settings of a study, which are the same for every cell."""

    record: Sampling  # of the steps in season
    over_time: Sampling  # the same, with the thresholds of curves and trends
    decades: Floats  # the time of each step
    window: int
    quantiles: list[float]  # the grid of the sliding test, which holds the pair
    run_lengths: list[int]
    q: float
    k: int
    corrected_k: int
    with_cube: bool  # keep the test of every window and pair
    with_pool: bool  # for the estimates from all cells together

    @property
    def years(self) -> Integers:
        """The season-years of the record."""
        return self.record.first_year + np.arange(self.record.years_in_window)

    def smoothed(self, window: int, kernel: str) -> Sampling:
        """Return the sampling of a curve, with this `window` and smoothing `kernel`."""
        return replace(self.over_time, window=window, smoothing=kernel)


def from_daily_values(
    values: Floats,
    *,
    area: Floats,
    baselines: tuple[Cycle, Trend] | None,
    adds_noise: bool,
    plan: Plan,
) -> Arrays:
    """Study the anomalies of a whole year's `values`, or without `baselines` a season's values."""
    if baselines is None:
        return summarise(values, area, plan)
    anomalies = standardize(values, baselines=baselines, adds_noise=adds_noise)
    largest = np.fmax.reduce(np.abs(anomalies["values"]), axis=1)
    result = summarise(anomalies["values"], area, plan) | {"largest_anomaly": largest}
    result["record_status"] |= anomalies["status"] & Fault.COARSE_ROUNDING
    return result


def summarise(values: Floats, area: Floats, plan: Plan) -> Arrays:
    """Study the `values` in season, which this overwrites. Cells are pooled by `area`."""
    screened = steady = Screened.of(values, plan.record)
    if plan.over_time.follows_season:
        steady = screened.without_drift(values, plan.over_time)
    in_windows = replace(plan.record, window=plan.window)
    quantiles = _per_cell(screened, *plan.quantiles)
    run_lengths = _per_cell(screened, *plan.run_lengths)
    sliding = find(screened, in_windows, quantiles, plan.years, run_lengths)

    # A cell with a few years of data must not stand on the map beside those with decades.
    is_sparse = sliding.status[..., 0] & Fault.SPARSE_WINDOW != 0
    is_short = is_sparse.all(axis=1)
    weight = np.where(is_short[:, None], 0.0, area)
    result = _at_the_pair(screened, steady, weight, plan) | _over_pairs(steady, weight, plan)
    result["record_status"] |= result["trend_status"] & MOVING_THRESHOLD_FAULTS
    for name, array in result.items():
        if name.startswith(("record_", "trend_", "overall_")):
            result[name] = _blank_short(name, array, is_short)
        elif name.startswith("averaged_"):
            result[name] = np.where(is_sparse, np.nan, array)
        elif not name.startswith("sums_"):
            result[name] = array.reshape(len(values), -1)
    return _over_windows(sliding, run_lengths, plan) | result | _change_between_thirds(steady, plan)


def _at_the_pair(screened: Screened, steady: Screened, weight: Floats, plan: Plan) -> Arrays:
    """Return the test, the estimates and the trend at one pair. `steady` is without the drift."""
    q, k, longer = (_per_cell(screened, one) for one in (plan.q, plan.k, plan.corrected_k))
    tested = find(screened, plan.record, q, _NO_WINDOWS)
    record = find(screened, replace(plan.record, is_for_theta=True), q, _NO_WINDOWS)
    smooth = find(steady, plan.smoothed(plan.window, _KERNEL), q, plan.years)
    for_trend = find(steady, plan.over_time, q, _NO_WINDOWS)
    test = information_test(tested, k=k, null=NULL, d_gaps=False, **_DEFAULTS)
    slope = trend.trend_test(for_trend, k=k, time=plan.decades)
    pool, quiet = weight if plan.with_pool else None, for_trend.quiet_rate(longer)
    of_record = _corrected(record, longer, record.quiet_rate(longer), pool)
    of_curve = _corrected(for_trend, longer, quiet, pool)
    of_smooth = _corrected(smooth, longer, quiet.repeat(len(plan.years), axis=1), pool)
    result = (
        _prefixed("smooth", _mle(smooth, k), "se", *WITH_LIMITS)
        | {"smooth_threshold": smooth.reported_threshold()}
        | _prefixed("corrected", of_smooth, *WITH_LIMITS)
        | _prefixed("record", test, *test)
        | {"record_threshold": tested.reported_threshold(), "record_n_exceedances": tested.count}
        | _prefixed("record_corrected", of_record, *WITH_LIMITS)
        | _prefixed("record_curve", of_curve, *WITH_LIMITS)
        | _prefixed("trend", slope, *trend.SLOPE_VARIABLES)
    )
    if plan.with_pool:
        result["sums_smooth"] = of_smooth["sums"][:, :, 0, 0]
        result["sums_record"] = of_record["sums"][:, 0, 0, 0]
        result["sums_curve"] = of_curve["sums"][:, 0, 0, 0]
        result["sums_trend"] = _added_up(_trend_sums(for_trend, k, plan), weight)[:, 0, 0]
    return result


def _over_pairs(steady: Screened, weight: Floats, plan: Plan) -> Arrays:
    """Return θ̃ and its trend as means over the fixed pairs, and the sums of each pair."""
    found = find(steady, plan.over_time, _per_cell(steady, *trend.FIXED_QUANTILES), _NO_WINDOWS)
    k = _per_cell(steady, *CHECKED_RUN_LENGTHS)
    of_theta = corrected.sums(found, k=k, weight=_per_cell(steady, 1), independent=False)["sums"]
    of_theta, of_trend = of_theta[:, 0], _trend_sums(found, k, plan)
    overall = trend.over_pairs(of_trend[:, :, :-1])[:, 0, 0]
    verdict = trend.pooled(overall, independent=False, level=LEVEL, flags_drift=True)
    result = (
        _prefixed("averaged", averaged(of_theta[:, :, :-1], plan.window), *WITH_LIMITS)
        | _prefixed("record_averaged", averaged(of_theta[:, :, :-1]), *WITH_LIMITS)
        | _prefixed("overall", verdict, *trend.VERDICT)
        | {"sums_pair_theta": _added_up(of_theta, weight)}
        | {"sums_pair_trend": _added_up(of_trend, weight)}
    )
    if plan.with_pool:
        result["sums_overall"] = _added_up(overall, weight)
    return result


def averaged(sums: Floats, window: int | None = None) -> Arrays:
    """Return the mean θ̃ of the pairs of `sums` (rows, levels, K, sum); by year with a `window`."""
    weights = None if window is None else year_weights(window, _KERNEL)
    by_pair = sums.reshape(len(sums), -1, sums.shape[-1])
    return corrected.averaged(by_pair, weights=weights, level=LEVEL)


def _per_cell(screened: Screened, *numbers: float) -> Floats:
    """Return the `numbers` as a row for every cell."""
    return np.tile(np.array(numbers, float), (len(screened.faults), 1))


def _mle(found: Exceedances, k: Floats) -> Arrays:
    """Return the paper's θ̂, with its normal interval."""
    return kgaps.estimate(found, k=k, interval="normal", level=LEVEL, bootstrap=None, **_DEFAULTS)


def _corrected(found: Exceedances, k: Floats, quiet: Floats, weight: Floats | None) -> Arrays:
    """Return θ̃ with Wilson's interval; and given each cell's `weight`, their `sums` for a pool."""
    fit = corrected.estimate(
        found, k=k, interval="wilson", level=LEVEL, bootstrap=None, quiet=quiet
    )
    if weight is None:
        return fit
    return fit | corrected.sums(
        found, k=k, weight=weight, independent=False, added_up=True, quiet=quiet
    )


def _trend_sums(found: Exceedances, k: Floats, plan: Plan) -> Floats:
    """Return the sums from which each cell's trend follows, on (cells, levels, K, sum)."""
    alone = _per_cell(found.screened, 1)
    sums = trend.sums(found, k=k, time=plan.decades, weight=alone, independent=False, overall=False)
    return sums["sums"][:, 0]


def _added_up(sums: Floats, weight: Floats) -> Floats:
    """Return the weighted sum over the cells."""
    return np.einsum("cw,c...->w...", weight, sums)  # type: ignore[no-any-return]


def _prefixed(prefix: str, arrays: Arrays, *names: str) -> Arrays:
    """Return the arrays of these `names`, each under the `prefix`."""
    return {f"{prefix}_{name}": arrays[name] for name in names}


def _blank_short(name: str, array: Floats, is_short: Mask) -> Floats:
    """Return a value for each cell, which is NaN or a fault if its record is too short."""
    if "_n_" in name:
        return array.ravel()
    blank = np.int32(Fault.SPARSE_WINDOW) if name.endswith("status") else np.nan
    return np.where(is_short, blank, array.ravel())


def _over_windows(found: Exceedances, k: Floats, plan: Plan) -> Arrays:
    """Return the pair that the rule chooses, and a summary of the windows' tests at the plan's."""
    tests = Tests.of(found, k, d_gaps=False, **_DEFAULTS)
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
    cube |= {"threshold": found.reported_threshold(), "n_exceedances": found.count}
    return cube | {"p_adjusted": adjusted, "rejected": adjusted <= FDR} | summary


def _change_between_thirds(steady: Screened, plan: Plan) -> Arrays:
    """Return the change in θ̂ from the first third of the record to the last, and its error.

    The thirds are fitted separately, since overlapping windows would shrink the change.
    """
    third = max(len(plan.years) // 3, 1)
    middles = plan.years[[0, -third]] + third // 2
    thirds = find(steady, plan.smoothed(third, "uniform"), _per_cell(steady, plan.q), middles)
    fits = _mle(thirds, _per_cell(steady, plan.k))
    theta, se = (fits[name].reshape(-1, 2).T for name in ("theta", "se"))
    change = theta[1] - theta[0] if middles[1] > middles[0] else np.nan * theta[0]
    error = np.where(np.isnan(change), np.nan, np.hypot(*se))
    return {"theta_change": change, "theta_change_se": error}
