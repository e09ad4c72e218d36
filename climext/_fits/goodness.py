"""The test of the sizes: do the peaks or yearly values follow the fitted distribution?

Each value z becomes its probability under the fit, in its own year's climate: 1 − Λ(z) / Λ(u) for a
peak, and exp(−eΛ(z)) for the maximum of a complete season. Equal rounded values are spread evenly
between the probabilities at the two ends of their step: heaped in the middle, they would swamp the
statistic. With the n probabilities in rising order, that is the one of Anderson and Darling (1954),

    A² = −n − Σ [(2i − 1) log pᵢ + (2n + 1 − 2i) log(1 − pᵢ)] / n

Its null distribution comes from refitting simulated samples (Choulakian and Stephens 2001). For
exact values that hardly depends on anything but the distribution, ξ and n, so one simulation serves
all fits that are near in those. Rounded values get their own, with the record's thresholds,
covariates and rounding. In a pool of dependent series, A² is first divided by `Fit.dependence`.
"""

import functools

import numpy as np

from climext._fits.bootstrap import Simulator
from climext._fits.fit import Fit, estimate, is_at_boundary
from climext._fits.sample import Sample, Standardized
from climext._kernels.extremes import rounding
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats
from climext._kernels.sizes import quantities
from climext._kernels.sizes.distributions import DISTRIBUTIONS
from climext._kernels.sizes.events import MIN_PEAKS
from climext._kernels.sizes.exposure import COMPLETE
from climext._kernels.sizes.form import Form
from climext._kernels.sizes.likelihood import SHAPE, SHIFT, Model
from climext._kernels.sizes.quantities import LEVEL, LOG_RATE, Questions

LEVEL_OF_TEST = 0.05

_SHARED_SAMPLES = 999
# A fit's own 499 samples come in rounds, which stop once the p-value is clearly large (Besag and
# Clifford 1991).
_ROUNDS, _ENOUGH_ABOVE = (24, 75, 400), 10
_SHOWS_IN_THE_TEST = 0.05  # n (step / scale)²: rounding adds about half of that to A²
_SMALLEST = 1e-12  # probability


def test(fit: Fit, *_: object) -> Arrays:
    """Return each cell's `statistic`, `p_value` and `status`, as columns."""
    statistic, n = _statistic(fit)
    status = np.where(fit.has_peaks, Fault.TOO_FEW_PEAKS * (n < MIN_PEAKS), Fault.TOO_MANY_CLUSTERS)
    statistic[status != 0] = np.nan
    if fit.is_dependent_pool:
        statistic /= fit.dependence
    sample, p_value = fit.sample, np.full(len(n), np.nan)
    peaks = sample.from_standard(sample.by_cell(sample.problem.peak))
    steps = rounding.steps(np.sort(np.nan_to_num(peaks, nan=-np.inf)), sample.n_peaks, 1.0)
    form = fit.form._replace(model=None, tail="upper", independent=False, follows_year=False)
    for cell in np.flatnonzero(~np.isnan(statistic)).tolist():
        if (null := _null_if_rounded(fit, cell, peaks[cell], steps[cell], statistic[cell])) is None:
            shape = round(float(np.clip(fit.theta[cell, SHAPE], -0.9, 1)), 1)
            null = _shared_null(form, shape, round(2 ** min(round(2 * np.log2(n[cell])) / 2, 8)))
        p_value[cell] = (1 + np.count_nonzero(null >= statistic[cell])) / (1 + len(null))
    status = (status * ~np.isnan(fit.theta[:, 0])).astype(np.int32)
    return {"statistic": statistic[:, None], "p_value": p_value[:, None], "status": status[:, None]}


def probabilities(fit: Fit) -> Floats:
    """Return the chance of a more extreme value than each, on (cells, peaks). NaN pads."""
    sample, problem, group = fit.sample, fit.sample.problem, fit.sample.group_of_peak
    peak, g = sample.by_cell(problem.peak), sample.by_cell(problem.covariate[group])
    half, threshold, exposure = (
        sample.by_cell(of_groups[group])
        for of_groups in (problem.step / 2, problem.threshold, problem.exposure)
    )
    ends = [peak - half, peak + half] if problem.step.any() else [peak]
    log_rate = np.array([fit.value(fit.ask(LOG_RATE, end, g)) for end in ends])
    if fit.form.of_maxima:
        chance = -np.expm1(-np.where(exposure >= COMPLETE, exposure, np.nan) * np.exp(log_rate))
    else:
        chance = np.exp(log_rate - fit.value(fit.ask(LOG_RATE, threshold, g)))
    chance = chance.clip(max=1)
    chance = chance[0] + _place_among_ties(peak, half) * (chance[-1] - chance[0])
    # At a shape of −1 the fit ends at the largest value, whatever that is.
    least = is_at_boundary(fit.theta) / (sample.n_peaks + 1)
    return np.asarray(np.maximum(chance, least[:, None]))


def _place_among_ties(peak: Floats, half_step: Floats) -> Floats:
    """Return (j + ½) / m for the j-th of m values that were rounded alike."""
    order, index = np.argsort(peak, kind="stable"), np.arange(peak.shape[1])
    rises = np.diff(np.take_along_axis(peak, order, 1), prepend=-np.inf, append=np.inf)
    is_apart = ~(rises <= np.fmax.reduce(half_step, axis=1, keepdims=True))
    first = np.maximum.accumulate(index * is_apart[:, :-1], axis=1)
    last = np.minimum.accumulate(np.where(is_apart[:, 1:], index, len(index))[:, ::-1], axis=1)
    place = (index - first + 0.5) / (last[:, ::-1] - first + 1)
    return np.asarray(np.take_along_axis(place, np.argsort(order), 1))


def _statistic(fit: Fit) -> tuple[Floats, Floats]:
    """Return each cell's A², and the number of values that it rests on."""
    p = np.sort(probabilities(fit).clip(_SMALLEST, 1 - _SMALLEST))  # A² is the same for 1 − p
    n, odd = np.count_nonzero(~np.isnan(p), axis=1), 2 * np.arange(p.shape[1]) + 1
    terms = odd * np.log(p) + (2 * n[:, None] - odd) * np.log1p(-p)
    return -n - np.nancumsum(terms, axis=1)[:, -1] / n, n  # in order, whatever the padding


def _refitted(sample: Standardized) -> Floats:
    """Return A² of the samples that can be fitted."""
    statistic = _statistic(estimate(sample)[0])[0]
    return statistic[~np.isnan(statistic)]


@functools.cache
def _shared_null(form: Form, shape: float, n: int) -> Floats:
    """Return A² of samples of `n` exact values without a covariate."""
    random, size = np.random.default_rng([n, round(10 * shape) + 10]), (_SHARED_SAMPLES, n)
    log_period = random.gumbel(size=size) if form.of_maxima else random.standard_exponential(size)
    asked = Questions(LEVEL, log_period.reshape(1, -1), np.zeros((1, log_period.size, 2, 0)))
    model = Model(DISTRIBUTIONS[form.distribution], SHIFT, form.of_maxima)
    values = quantities.values(model, asked, np.array([[[0, 0, shape]]], float)).reshape(size)
    zero = np.zeros(len(values))
    if not form.of_maxima:
        sample = Sample.above_one_threshold(values, zero, zero + n, zero)
        return _refitted(Standardized.of(sample, Form()))
    values = (np.exp(values) if form.on_logs else values)[:, None]
    years, no_covariate = (
        np.broadcast_to(np.arange(n, dtype=float), values.shape),
        np.empty((*values.shape, 0)),
    )
    sample = Sample(values, years, values, np.ones(values.shape), no_covariate, zero[:, None])
    return _refitted(Standardized.of(sample, form))


def _null_if_rounded(
    fit: Fit, cell: int, peaks: Floats, step: float, statistic: float
) -> Floats | None:
    """Return A² of samples that are rounded to `step` as the `peaks` are; None if that is too fine.

    A step can be too fine to matter to the fit, which then takes the values as exact, and yet show
    in the test.
    """
    sample, here = fit.sample, slice(cell, cell + 1)
    groups, n = sample.groups_of(cell), int(sample.n_peaks[cell])
    in_fit, threshold = sample.problem.step[groups].max(), sample.problem.threshold[groups]
    step, anchor = in_fit * sample.unit[cell] or step, np.nanmin(peaks, keepdims=True)
    width = np.ptp(sample.to_standard(np.nanmedian(peaks) + np.array([0, step]), here))
    if not in_fit and n * (width / np.exp(fit.theta[cell, 1])) ** 2 < _SHOWS_IN_THE_TEST:
        return None
    if not fit.form.of_maxima:  # a true value above this is recorded as above the threshold
        recorded = sample.to_standard(anchor, here)[0]
        threshold = recorded + width * (np.floor((threshold - recorded) / width + 0.01) + 0.5)
    # A seed from the record keeps the cells from sharing the luck of one simulation.
    random = np.random.default_rng([int(n), int(np.nanargmax(fit.form.sign * peaks))])
    simulator, null = Simulator.of(fit, cell, threshold), []
    for size in _ROUNDS:
        shape = (size, len(threshold) if fit.form.of_maxima else n)
        drawn, group = simulator.draw(shape, random, random)
        rounded = anchor + step * np.round((sample.from_standard(drawn, here) - anchor) / step)
        values = sample.to_standard(rounded, here)
        null += _refitted(simulator.sample(values, group, np.ones(size), in_fit)).tolist()
        if sum(value >= statistic for value in null) >= _ENOUGH_ABOVE:
            break
    return np.array(null)
