"""What a fit says, in the data's units: its parameters, levels, periods and ratios.

The period of a value z is 1 / Λ(z) for peaks, which is the mean time between events, and
1 / (1 − exp(−Λ(z))) for maxima (Coles 2001, sections 4.3.3 and 3.1.3). Values, periods and
covariates come on (cells, columns), and so do the answers.
"""

import numpy as np
from scipy.special import erfc

from climext._fits import intervals
from climext._fits.fit import Fit, is_at_boundary
from climext._fits.intervals import ESTIMATE, LOWER, PREDICTIVE, UPPER, Interval
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Flags, Floats, Mask
from climext._kernels.sizes import optimiser
from climext._kernels.sizes.likelihood import FIRST_SLOPE, SHAPE
from climext._kernels.sizes.quantities import (
    INTENSITY,
    LEVEL,
    LOCATION,
    LOG_RATE,
    LOG_RATIO,
    LOG_SCALE,
    PARAMETER,
    Questions,
)

QUANTITIES = ("probability_ratio", "intensity_change", "return_period", "reference_return_period")

_RARE = 0.2  # events a year


def return_levels(
    fit: Fit, interval: Interval, period: Floats, covariate: Floats, *, is_amount: bool | None
) -> Arrays:
    """Return the level of each period. That of an amount is at least 0."""
    sample, climate = fit.sample, fit.sample.climate(covariate)
    if fit.form.of_maxima:
        rate, is_mild = -np.log1p(-1 / period), period <= 1
    else:
        rate = fit.years_per_exposure / period
        is_mild = rate > sample.rate[:, None]
    asked = fit.ask(LEVEL, np.where(is_mild, np.nan, -np.log(rate)), climate)
    found, faults = intervals.answer(fit, {"level": asked}, interval)
    floor, dry_share = _floor(fit, is_amount)
    levels = _named("return_level", np.maximum(sample.from_standard(found["level"]), floor))
    for name in levels.keys() - {"return_level_upper"}:
        levels[name] = levels[name] * ~(period * dry_share >= 1)
    return levels | {"status": faults | _faults_of_question(fit, is_mild, [climate])}


def return_periods(
    fit: Fit, interval: Interval, value: Floats, covariate: Floats, *, is_amount: bool | None
) -> Arrays:
    """Return the period of each value."""
    climate = fit.sample.climate(covariate)
    target, is_mild = _beyond_threshold(fit, value, [climate])
    found, faults = intervals.answer(fit, {"now": fit.ask(LOG_RATE, target, climate)}, interval)
    floor, dry_share = _floor(fit, is_amount)
    rows = np.minimum(_periods(fit, found["now"]), 1 / dry_share)
    if fit.form.tail == "lower":
        rows = np.where((value < floor) & ~np.isnan(rows), np.inf, rows)
    periods = _named("return_period", rows)
    return periods | {"status": faults | _faults_of_question(fit, is_mild, [climate])}


def attribution(
    fit: Fit, interval: Interval, value: Floats, covariate: Floats, reference: Floats
) -> Arrays:
    """Return the `QUANTITIES` of each value between two climates (Philip et al. 2020)."""
    sample = fit.sample
    climates = [sample.climate(covariate), sample.climate(reference)]
    target, is_mild = _beyond_threshold(fit, value, climates)
    questions = {
        "now": fit.ask(LOG_RATE, target, climates[0]),
        "then": fit.ask(LOG_RATE, target, climates[1]),
        "change": fit.ask(INTENSITY, target, *climates),
        "ratio": fit.ask(LOG_RATIO, target, *climates),
    }
    found, faults = intervals.answer(fit, questions, interval)
    if fit.form.of_maxima and fit.form.has_shape and interval.method in ("auto", "profile"):
        _widen_ratio(fit, questions["ratio"], found, interval)
    change = fit.form.sign * sample.unit[:, None] * found["change"]
    if fit.form.on_logs:
        change = -value * np.expm1(-change)
    faults[np.isinf([found["now"][ESTIMATE], found["then"][ESTIMATE]]).any(axis=0)] |= (
        Fault.INFINITE_RATIO
    )
    return {
        **_named("probability_ratio", np.exp(found["ratio"])),
        **_named("intensity_change", change),
        **_named("relative_change", 100 * change / (value - change)),
        **_named("return_period", _periods(fit, found["now"])),
        **_named("reference_return_period", _periods(fit, found["then"])),
        "status": faults | _faults_of_question(fit, is_mild, climates),
    }


def _widen_ratio(fit: Fit, asked: Questions, found: dict[str, Floats], interval: Interval) -> None:
    """Let the ratio's limits also hold those of the fit that censors the lower half of the maxima.

    Fitted to the bulk of the maxima, the GEV has too short a tail, which overstates the ratio of
    any value that is rare in one of the climates.
    """
    is_rare = np.minimum(found["now"][ESTIMATE], found["then"][ESTIMATE]) < np.log(_RARE)
    if not is_rare.any():
        return
    rare = asked._replace(target=np.where(is_rare, asked.target, np.nan))
    ratio = found["ratio"]
    other = intervals.answer(fit.without_low_maxima, {"ratio": rare}, interval)[0]["ratio"]
    for side, is_wider in ((LOWER, np.less), (UPPER, np.greater)):
        np.copyto(ratio[side], other[side], where=is_wider(other[side], ratio[side]))


def parameters(fit: Fit) -> Arrays:
    """Return the parameters and their errors. Location and scale are at a covariate of 0."""
    sample, n_terms = fit.sample, fit.sample.n_terms
    central, zero = sample.parameters(fit.theta), sample.climate(np.zeros((1, 1, n_terms)))
    location = fit.delta(fit.ask(LOCATION, 0, zero))
    log_scale = fit.delta(fit.ask(LOG_SCALE, 0, zero))
    scale = sample.unit * np.exp(log_scale.estimate[:, 0])
    se = fit.delta(fit.ask(PARAMETER, np.arange(fit.theta.shape[1], dtype=float))).se
    errors = sample.parameters(se)  # right for those that are linear in θ
    found = {
        "location": sample.unscaled(location.estimate)[:, 0],
        "scale": scale,
        "central_location": central.location,
        "central_scale": central.scale,
        **{name: getattr(central, name) for name in ("shape", "slope", "spread")},
        "location_se": sample.unit * location.se[:, 0],
        "scale_se": scale * log_scale.se[:, 0],
        **{f"{name}_se": abs(getattr(errors, name)) for name in ("shape", "slope", "spread")},
    }
    found |= fit.log_likelihood()
    if not fit.form.has_shape:
        found["shape_se"] = 0 * found["shape"]
    if fit.form.method == "lmoments":
        found |= {name: np.nan * values for name, values in found.items() if name.endswith("_se")}
    return found


def slope_tests(fit: Fit, level: float) -> Arrays:
    """Return each slope's limits, and the p-value of the likelihood-ratio test that it is 0."""
    positions = range(FIRST_SLOPE, FIRST_SLOPE + fit.sample.n_terms)
    asked = fit.ask(PARAMETER, np.array(positions, float))
    found, faults = intervals.answer(fit, {"slope": asked}, Interval("profile", level))
    without = []
    for position in positions:
        theta = fit.theta.copy()
        theta[:, [SHAPE, position]] = 0  # a Gumbel distribution allows any value
        least, converged = optimiser.maximise(fit.sample.problem, theta, position)
        without.append(np.where(converged | is_at_boundary(theta), least, np.nan))
    deviance = 2 * (np.column_stack(without) - fit.curvature.least[:, None]).clip(0)
    return _named("slope", found["slope"] * fit.sample.slope_unit) | {
        "slope_p_value": erfc(np.sqrt(deviance / fit.delta(asked).inflation / 2)),
        "status": np.bitwise_or.reduce(faults, axis=1),
    }


def _beyond_threshold(fit: Fit, value: Floats, climates: list[Floats]) -> tuple[Floats, Mask]:
    """Return the standardized value, or NaN where it is more common than the peaks; and where."""
    target = fit.sample.to_standard(value)
    log_rates = [fit.value(fit.ask(LOG_RATE, target, climate)) for climate in climates]
    highest = np.inf if fit.form.of_maxima else np.log(fit.sample.rate[:, None])
    is_mild = np.max(log_rates, axis=0) > highest
    return np.where(is_mild, np.nan, target), is_mild


def _floor(fit: Fit, is_amount: bool | None) -> tuple[Floats, Floats]:
    """Return the least possible value as a column, and the share of years that were that low.

    It is 0 in the cells that hold an amount, and no negative value. Where the units do not tell of
    an amount, the scale model does, and so do repeated zeros. Rivers dry up, but no distribution
    here has a mass at 0, so a lower tail's zeros are simply counted, unless its climate changes.
    """
    sample = fit.sample
    held = sample.from_standard(sample.by_cell(sample.problem.peak)) / sample.unit[:, None]
    n_zeros = np.count_nonzero(np.abs(held) < 1e-9, axis=1)
    has_floor = (fit.form.scales | (n_zeros > 1)) if is_amount is None else is_amount
    is_signed = np.any(held < -1e-9, axis=1) | (sample.from_standard(np.zeros(1))[:, 0] < 0)
    has_floor = has_floor & ~is_signed
    is_counted = has_floor & (
        fit.form.of_maxima and fit.form.tail == "lower" and not sample.n_terms
    )
    share = np.where(is_counted, n_zeros * sample.rate / sample.n_peaks, 0)
    return np.where(has_floor, 0, -np.inf)[:, None], share[:, None]


def _periods(fit: Fit, log_rate: Floats) -> Floats:
    """Return the periods, in years, that belong to log Λ."""
    rate = np.exp(log_rate)
    return np.asarray(fit.years_per_exposure / abs(np.expm1(-rate) if fit.form.of_maxima else rate))


def _named(name: str, rows: Floats) -> Arrays:
    """Name the rows of an answer. A lower tail, or a period, has turned the limits round."""
    ends = rows[LOWER], rows[UPPER]
    return {
        name: rows[ESTIMATE],
        f"{name}_lower": np.minimum(*ends),
        f"{name}_upper": np.maximum(*ends),
        f"predictive_{name}": rows[PREDICTIVE],
    }


def _faults_of_question(fit: Fit, is_mild: Mask, climates: list[Floats]) -> Flags:
    """Flag values and periods that do not reach the threshold, and far climates."""
    is_far = np.any([fit.sample.is_far(climate) for climate in climates], axis=0)
    return np.asarray(is_mild * Fault.BELOW_THRESHOLD | is_far * Fault.FAR_COVARIATE, np.int32)
