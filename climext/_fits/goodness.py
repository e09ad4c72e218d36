"""The test of the sizes: do the peaks or yearly values follow the fitted distribution?

Each value z becomes its probability under the fit, in its own year's climate: 1 − Λ(z) / Λ(u) for a
peak, and exp(−eΛ(z)) for the maximum of a complete season. A rounded value is spread evenly between
the probabilities at the two ends of its step: heaped in the middle, they would swamp the statistic.
With the n probabilities in rising order, that is the one of Anderson and Darling (1954),

    A² = −n − Σ [(2i − 1) log pᵢ + (2n + 1 − 2i) log(1 − pᵢ)] / n

Its null distribution comes from refitting simulated samples (Choulakian and Stephens 2001). That
hardly depends on anything but the distribution, n, ξ, the step ÷ scale and `_unevenness`, so all
fits share one table with those axes, whose entries are simulated on first use. In a pool of
dependent series, A² is first divided by `Fit.dependence`.
"""

import functools
import itertools
import math
from dataclasses import replace

import numpy as np

from climext._fits.fit import Fit, estimate, is_at_boundary
from climext._fits.sample import Sample, Standardized
from climext._kernels.extremes import rounding
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats, Mask
from climext._kernels.sizes import optimiser, quantities
from climext._kernels.sizes.distributions import DISTRIBUTIONS
from climext._kernels.sizes.events import MIN_PEAKS
from climext._kernels.sizes.exposure import COMPLETE
from climext._kernels.sizes.form import Form
from climext._kernels.sizes.likelihood import LOWEST_SHAPE, SHAPE, SHIFT, Model
from climext._kernels.sizes.quantities import LEVEL, LOG_RATE, Questions

LEVEL_OF_TEST = 0.05

_FEW, _MANY, _BETWEEN = 25, 64, 36  # the table's two n, and where it turns to the second
_APART = 0.3  # its entries' ξ, and their step ÷ scale
_UNEVEN = np.array([-3, -1, 1, 3]) / np.sqrt(60)  # in steps, with the variance of a uniform law
# A few samples will do where the p-value is clearly large (Besag and Clifford 1991).
_SAMPLES, _CLEARLY_LARGE = (99, 999), 0.2
_SHOWS_IN_THE_TEST = 0.05  # n (step / scale)²: rounding adds about half of that to A²
_PERFECT = 1.5  # n A² is less than this for evenly spaced probabilities
_INSIDE = 3  # a ξ of −1 is tested at −1 + 3 / n, which keeps the size in simulations
_SMALLEST, _NARROWEST = 1e-12, 1e-9  # probability, and that of a step


def test(fit: Fit, *_: object) -> Arrays:
    """Return each cell's `statistic`, `p_value` and `status`, as columns."""
    tested = _allowing_for_rounding(fit)
    statistic, n = _statistic(tested)
    status = np.where(fit.has_peaks, Fault.TOO_FEW_PEAKS * (n < MIN_PEAKS), Fault.TOO_MANY_CLUSTERS)
    statistic[status != 0] = np.nan
    if fit.is_dependent_pool:
        statistic /= fit.dependence
    # Beyond the table its edge is taken. Few values often give a very low ξ by chance.
    shape = tested.theta[:, SHAPE].clip(np.where(n < _BETWEEN, -2, -3) * _APART, 2 * _APART)
    step = _relative_step(tested, tested.sample.problem.step).clip(max=5 * _APART)
    places = np.column_stack([shape / _APART, step / _APART, _unevenness(tested, step)]).round(3)
    distribution = "normal" if fit.form.on_logs else fit.form.distribution
    form = Form(fit.form.extremes, method=fit.form.method, distribution=distribution)
    p_value = np.full(len(n), np.nan)
    for cell in np.flatnonzero(~np.isnan(statistic)):
        p_value[cell] = _p_value(statistic[cell], form, int(n[cell]), places[cell].tolist())
    status = (status * ~np.isnan(fit.theta[:, 0])).astype(np.int32)
    return {"statistic": statistic[:, None], "p_value": p_value[:, None], "status": status[:, None]}


def probabilities(fit: Fit) -> Floats:
    """Return the chances of a more extreme value, in rising order on (cells, peaks). NaN pads."""
    sample, problem, group = fit.sample, fit.sample.problem, fit.sample.group_of_peak
    # At a shape of −1 the fit ends at the largest value, whose chance would be 0.
    fit = _fitted_again(fit, is_at_boundary(fit.theta), held=SHAPE)
    peak, g = sample.by_cell(problem.peak), sample.by_cell(problem.covariate[group])
    half, threshold, exposure = (
        sample.by_cell(of_groups[group])
        for of_groups in (problem.step / 2, problem.threshold, problem.exposure)
    )
    ends = [peak + half, peak - half] if problem.step.any() else [peak]
    log_rate = np.array([fit.value(fit.ask(LOG_RATE, end, g)) for end in ends])
    if fit.form.of_maxima:
        at_ends = -np.expm1(-np.where(exposure >= COMPLETE, exposure, np.nan) * np.exp(log_rate))
    else:
        at_ends = np.exp(log_rate - fit.value(fit.ask(LOG_RATE, threshold, g))).clip(max=1)
    chance, is_rounded = np.sort(at_ends[0]), np.any(half > 0, axis=1)
    chance[is_rounded] = _spread(at_ends[0, is_rounded], at_ends[-1, is_rounded])
    return chance


def _spread(low: Floats, high: Floats) -> Floats:
    """Spread each of a row's values from `low` to `high`. Return where ½, 1½, … of them lie below.

    Equal values come out evenly spaced in their step. With a covariate, the steps overlap.
    """
    high = np.maximum(high, low + _NARROWEST)
    ends, density = np.hstack([low, high]), 1 / (high - low)
    order = np.argsort(ends, kind="stable")
    ends = np.take_along_axis(ends, order, 1)
    density = np.take_along_axis(np.hstack([density, -density]), order, 1).cumsum(axis=1)
    below = np.zeros(ends.shape)
    below[:, 1:] = np.cumsum(density[:, :-1] * np.diff(ends), axis=1)
    spread, ranks = np.full(low.shape, np.nan), np.arange(low.shape[1]) + 0.5
    for row, n in enumerate(np.count_nonzero(~np.isnan(high), axis=1).tolist()):
        if n:
            spread[row, :n] = np.interp(ranks[:n], below[row, : 2 * n], ends[row, : 2 * n])
    return spread


def _statistic(fit: Fit) -> tuple[Floats, Floats]:
    """Return each cell's A², and the number of values that it rests on."""
    p = probabilities(fit).clip(_SMALLEST, 1 - _SMALLEST)  # A² is the same for 1 − p
    n, odd = np.count_nonzero(~np.isnan(p), axis=1), 2 * np.arange(p.shape[1]) + 1
    terms = odd * np.log(p) + (2 * n[:, None] - odd) * np.log1p(-p)
    return -n - np.nancumsum(terms, axis=1)[:, -1] / n, n  # in order, whatever the padding


def _relative_step(fit: Fit, step: Floats) -> Floats:
    """Return each cell's mean `step` of the groups ÷ its scale: for peaks, that of the excesses."""
    sample, group = fit.sample, fit.sample.group_of_peak
    cell = np.repeat(np.arange(len(fit.theta)), sample.n_peaks)
    scale = np.exp(fit.theta[:, 1]) * sample.rate ** -fit.theta[:, SHAPE]
    return np.asarray(np.bincount(cell, step[group], len(scale)) / sample.n_peaks / scale)


def _allowing_for_rounding(fit: Fit) -> Fit:
    """Fit again where values that were taken as exact have a step that would show in the test.

    So the table need not know what the fit allowed for, or where between steps its threshold lay.
    """
    sample, problem = fit.sample, fit.sample.problem
    peaks = sample.by_cell(problem.peak)
    recorded = sample.from_standard(peaks)
    is_exact = _relative_step(fit, problem.step) == 0
    rising = np.sort(np.where(is_exact[:, None] & ~np.isnan(peaks), recorded, -np.inf))
    found = rounding.steps(rising, sample.n_peaks, 1.0)
    if not found.any():
        return fit
    cell = np.repeat(np.arange(len(found)), np.diff(problem.first_group))  # of each group
    step, peak, threshold = (found / sample.unit)[cell], problem.peak, problem.threshold.copy()
    if fit.form.on_logs:  # each value has its own step then, and lies off its middle
        ends = sample.to_standard(recorded + np.multiply.outer([-0.5, 0.5], found[:, None]))
        ends = ends[:, ~np.isnan(peaks)]
        step[sample.group_of_peak], peak = np.ptp(ends, axis=0), ends.mean(axis=0)
    shows = sample.n_peaks * _relative_step(fit, step) ** 2 >= _SHOWS_IN_THE_TEST
    for row in np.flatnonzero(shows & (not fit.form.of_maxima)).tolist():
        groups, own = sample.groups_of(row), np.sort(peaks[row, : sample.n_peaks[row]])
        threshold[groups] = rounding.between_steps(threshold[groups], own, step[groups.start])
    peak = np.where(shows[cell][sample.group_of_peak], peak, problem.peak)
    step = np.where(shows[cell], step, problem.step)
    problem = problem._replace(peak=peak, step=step, threshold=threshold)
    rounded = Fit(replace(sample, problem=problem), fit.theta)
    return _fitted_again(rounded, shows & (fit.form.method == "mle"), optimiser.NONE_HELD)


def _fitted_again(fit: Fit, cells: Mask, held: int) -> Fit:
    """Maximise the likelihood of some `cells` from their estimates, but off the boundary."""
    theta = np.where(cells[:, None], fit.theta, np.nan)
    away = _INSIDE * (1 + fit.sample.n_terms)  # each slope lets the endpoint touch one more value
    inside = LOWEST_SHAPE + away / fit.sample.n_peaks.clip(away)
    theta[:, SHAPE] = np.where(is_at_boundary(theta), inside, theta[:, SHAPE])
    optimiser.maximise(fit.sample.problem, theta, held)
    return replace(fit, theta=np.where(cells[:, None], theta, fit.theta))


def _unevenness(fit: Fit, step: Floats) -> Floats:
    """Return how much the thresholds' rarity varies by year: from 0, to 1 for a whole step.

    A threshold keeps to the edges of the steps, while a covariate moves the distribution across
    them. The counts of peaks then tell of the scale too, so the fit follows the sizes less closely.
    """
    sample, problem, group = fit.sample, fit.sample.problem, fit.sample.group_of_peak
    if fit.form.of_maxima or not step.any():
        return np.zeros(len(step))
    threshold, g = (sample.by_cell(each[group]) for each in (problem.threshold, problem.covariate))
    log_rate = fit.value(fit.ask(LOG_RATE, threshold, g))
    mean, square = np.nancumsum([log_rate, log_rate**2], axis=-1)[..., -1] / sample.n_peaks
    return np.where(step > 0, np.fmin(12 * (square - mean**2) / step**2, 1), 0)


def _p_value(statistic: float, form: Form, n: int, place: list[float]) -> float:
    """Look A² up in the table, with its quantiles interpolated between the nearest entries."""
    if n * statistic < _PERFECT:  # as it always is if the steps are no more than the parameters
        return 1.0
    size = _FEW if n < _BETWEEN else _MANY
    around = itertools.product(*({math.floor(x), math.ceil(x)} for x in place))
    weights = {
        at: math.prod(1 - abs(x - i) for x, i in zip(place, at, strict=True)) for at in around
    }
    for samples in _SAMPLES:
        null = sum(weight * _entry(form, size, *at, samples) for at, weight in weights.items())
        p_value = (1 + np.count_nonzero(null >= np.log(statistic))) / (1 + samples)
        if p_value > _CLEARLY_LARGE:
            break
    return float(p_value)


@functools.cache
def _entry(form: Form, n: int, i_shape: int, i_step: int, is_uneven: int, samples: int) -> Floats:
    """Return the sorted log A² of refitted `samples` of `n` values with a scale of 1."""
    if is_uneven and i_step < 2:  # it matters only with coarse steps
        return _entry(form, n, i_shape, i_step, 0, samples)
    shape, step = i_shape * _APART, i_step * _APART
    # Two steps would hold all peaks, and leave the fit undecided. A finer step rejects less.
    if -shape * step > 0.5 and not form.of_maxima:
        return _entry(form, n, i_shape, i_step - 1, is_uneven, samples)
    random, size = np.random.default_rng([n, i_shape + 10, i_step, is_uneven]), (samples, 1, n)

    def level(log_period: Floats) -> Floats:
        asked = Questions(LEVEL, log_period.reshape(1, -1), np.zeros((1, log_period.size, 2, 0)))
        model = Model(DISTRIBUTIONS[form.distribution], SHIFT, form.of_maxima)
        found = quantities.values(model, asked, np.array([[[0.0, 0.0, shape]]]))
        return found.reshape(log_period.shape)

    if form.of_maxima:  # they lie anywhere among the steps
        year, exposure = np.broadcast_to(np.arange(n), size), np.ones(size)
        values, edge = level(random.gumbel(size=size)), step * random.random((samples, 1, 1))
    else:  # their steps start at the threshold
        start = step * (_UNEVEN if is_uneven else np.zeros(1))
        year = np.sort(random.choice(len(start), size, p=np.exp(-start) / np.exp(-start).sum()))
        exposure, threshold = np.full((samples, 1, len(start)), n / len(start)), level(start)
        values, edge = level(start[year] + random.standard_exponential(size)), threshold[year]
    if step:
        values = edge + step * (np.floor((values - edge) / step) + 0.5)
    threshold = values if form.of_maxima else np.broadcast_to(threshold, exposure.shape)
    no_covariate, steps = np.empty((*exposure.shape, 0)), np.full((samples, 1), step)
    sample = Sample(values, year.astype(float), threshold, exposure, no_covariate, steps)
    statistic = _statistic(estimate(Standardized.of(sample, form))[0])[0]
    # A sample that cannot be fitted leaves no gap, since entries are combined rank by rank.
    return np.log(np.nanquantile(statistic, np.linspace(0, 1, samples)))
