"""The peaks or maxima that a fit rests on, and the standard units in which it is made.

In those units the tail is an upper one, the thresholds have a mean of 0 (but for the scale model,
which needs the data's own zero), and the peaks lie 1 from that on average. Each covariate has a
mean of 0 and a largest size of 1. So no answer depends on the units or the origin of either. A
lognormal fit first takes logarithms, and treats the values as exact.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from climext._kernels.jit import Floats, Integers, Mask
from climext._kernels.sizes.distributions import DISTRIBUTIONS
from climext._kernels.sizes.exposure import COMPLETE
from climext._kernels.sizes.form import MODELS, Form
from climext._kernels.sizes.likelihood import FIRST_SLOPE, SHAPE, Model, Problem
from climext._kernels.sizes.yearly import usable_as_complete

_ALL = slice(None)
_FAR = 0.5  # of the covariate's fitted range, beyond either end


class Sample(NamedTuple):
    """A block of cells. One fit takes all the series of a cell."""

    peak: Floats  # (cells, series, peaks), in time order and padded with NaN
    peak_year: Floats  # its position among the years below
    threshold: Floats  # (cells, series, years)
    exposure: Floats  # the observed share of the year; 0 if the year takes no part
    covariate: Floats  # (cells, series, years, covariates)
    step: Floats  # (cells, series): of the rounding, or 0

    @classmethod
    def above_one_threshold(cls, peak: Floats, threshold: Floats, n: Floats, step: Floats) -> Self:
        """Return the sample of a generalized Pareto fit, to `n` peaks in each row.

        Time is counted in events. The fit's location is then the threshold, and its scale and shape
        are those of the Pareto distribution (Coles 2001, section 7.4).
        """
        peak, column = peak[:, None], (len(peak), 1, 1)
        by_year = threshold.reshape(column), n.reshape(column), np.empty((*column, 0))
        return cls(peak, np.zeros(peak.shape), *by_year, step[:, None])


class Parameters(NamedTuple):
    """In the data's sign and units, at the covariates' mean. Each has a row for each cell."""

    location: Floats
    scale: Floats
    shape: Floats
    slope: Floats  # with a column for each covariate
    spread: Floats  # likewise, or with none if the model has no spread


@dataclass(frozen=True)
class Standardized:
    """A sample in standard units, and the way from those to the data's own."""

    problem: Problem
    form: Form
    is_used: Mask  # (cells, series, years)
    origin: Floats  # of each cell
    unit: Floats
    n_peaks: Integers
    rate: Floats  # peaks for each unit of exposure
    covariate: Floats  # (cells, series × years, covariates), standardized; 0 in unused years
    covariate_mean: Floats  # (cells, covariates)
    covariate_unit: Floats

    @classmethod
    def of(cls, sample: Sample, form: Form, unit: Floats | None = None) -> Self:
        """Standardize `sample`. Without a `unit`, that is taken from the peaks."""
        if form.on_logs:
            logs = {"peak": np.log(sample.peak), "threshold": np.log(sample.threshold)}
            sample = sample._replace(step=0 * sample.step, **logs)
        is_used, is_peak = sample.exposure > 0, ~np.isnan(sample.peak)
        n_cells, n_series, n_years = is_used.shape
        row = np.repeat(np.arange(n_cells * n_series), np.count_nonzero(is_peak, axis=-1).ravel())
        cell, group = row // n_series, row * n_years + sample.peak_year[is_peak].astype(np.int64)
        counts = np.bincount(group, minlength=is_used.size).reshape(is_used.shape)
        n_peaks, n_groups = counts.sum(axis=(1, 2)), is_used.sum(axis=(1, 2))

        peak = form.sign * sample.peak[is_peak]
        threshold = np.where(is_used, form.sign * sample.threshold, 0)
        mean_threshold = threshold.sum(axis=(1, 2)) / n_groups
        origin = np.zeros(n_cells) if form.model == "scale" else mean_threshold
        if unit is None:
            unit = np.bincount(cell, np.abs(peak - mean_threshold[cell]), n_cells) / n_peaks

        g = np.where(is_used[..., None], sample.covariate, 0)
        g_mean = g.sum(axis=(1, 2)) / n_groups[:, None]
        g = (g - g_mean[:, None, None]) * is_used[..., None]
        g_unit = np.abs(g).max(axis=(1, 2))
        g /= np.where(g_unit > 1e-12 * np.abs(g_mean), g_unit, np.nan)[:, None, None]

        of_group, series, _ = np.nonzero(is_used)
        problem = Problem(
            Model(
                DISTRIBUTIONS[form.distribution],
                MODELS.index(form.model or "shift"),
                form.of_maxima,
            ),
            np.append(0, np.cumsum(n_groups)),
            np.append(0, np.cumsum(counts[is_used])),
            (peak - origin[cell]) / unit[cell],
            (threshold[is_used] - origin[of_group]) / unit[of_group],
            sample.exposure[is_used].astype(float),
            np.nan_to_num(sample.step)[of_group, series] / unit[of_group],
            g[is_used],
        )
        rate = n_peaks / np.sum(sample.exposure, axis=(1, 2), where=is_used)
        g = g.reshape(n_cells, n_series * n_years, g.shape[-1])
        whole = cls(problem, form, is_used, origin, unit, n_peaks, rate, g, g_mean, g_unit)
        return whole.censored(problem.exposure < COMPLETE) if form.of_maxima else whole

    def censored(self, is_doubtful: Mask) -> Self:
        """Of the doubtful groups' maxima below the median, keep only that they lie below it.

        The median is that of the complete seasons, along the least-squares line on the covariates.
        The distribution suits neither the maximum of a few days nor, always, the lowest maxima.
        """
        problem, has_peak = self.problem, np.diff(self.problem.first_peak) > 0
        if not is_doubtful.any():
            return self
        is_used = self.is_used.reshape(len(self.unit), -1)
        value, exposure = np.zeros((2, *is_used.shape))
        value[is_used], exposure[is_used] = problem.threshold, problem.exposure
        is_complete = usable_as_complete(exposure)
        design = np.nan_to_num(np.append(np.ones((*value.shape, 1)), self.covariate, axis=-1))
        known = np.nan_to_num(value * is_complete)[..., None]
        line = (design @ (np.linalg.pinv(design * is_complete[..., None]) @ known))[..., 0]
        residual, n = np.sort(np.where(is_complete, value - line, np.nan)), is_complete.sum(axis=1)
        middle = np.take_along_axis(residual, np.column_stack([(n - 1) // 2, n // 2]), axis=1)
        median = (line + middle.mean(axis=1, keepdims=True))[is_used]

        is_low = is_doubtful & has_peak & (problem.threshold <= median)
        step = np.where(problem.step > 0, problem.step, np.nan)  # a rounded one is between steps
        between = problem.threshold + step * (np.floor((median - problem.threshold) / step) + 0.5)
        bound = np.where(np.isnan(step), median, between)
        first_peak = np.append(0, np.cumsum(has_peak & ~is_low))
        problem = problem._replace(
            first_peak=first_peak,
            peak=problem.peak[~is_low[has_peak]],
            threshold=np.where(is_low, bound, problem.threshold),
        )
        n_peaks = np.diff(first_peak[problem.first_group])
        return replace(self, problem=problem, n_peaks=n_peaks, rate=n_peaks / exposure.sum(axis=1))

    @property
    def group_of_peak(self) -> Integers:
        """The group that each peak belongs to."""
        return np.repeat(np.arange(len(self.problem.exposure)), np.diff(self.problem.first_peak))

    def by_cell(self, of_peaks: Floats) -> Floats:
        """Return an array that has a row for each peak on (cells, peaks, ...), padded with NaN."""
        is_peak = np.arange(max(self.n_peaks.max(), 1)) < self.n_peaks[:, None]
        padded = np.full(is_peak.shape + of_peaks.shape[1:], np.nan)
        padded[is_peak] = of_peaks
        return padded

    @property
    def n_terms(self) -> int:
        """The number of covariates."""
        return int(self.covariate.shape[-1])

    @property
    def slope_unit(self) -> Floats:
        """A standard slope of 1, in the data's units. That of the scale model is a share."""
        top = 1.0 if self.form.model == "scale" else self.form.sign * self.unit[:, None]
        return np.asarray(top / self.covariate_unit)

    def groups_of(self, cell: int) -> slice:
        """Return where a cell's groups lie in the `problem`."""
        return slice(*self.problem.first_group[cell : cell + 2])

    def to_standard(self, values: Floats, cells: slice = _ALL) -> Floats:
        """Return values on (cells, columns) in standard units."""
        values = self.form.sign * (np.log(values.clip(1e-300)) if self.form.on_logs else values)
        return np.asarray((values - self.origin[cells, None]) / self.unit[cells, None])

    def from_standard(self, values: Floats, cells: slice = _ALL) -> Floats:
        """Return values on (..., cells, columns) in the data's sign and units."""
        values = self.unscaled(values, cells)
        return np.exp(values) if self.form.on_logs else values

    def unscaled(self, values: Floats, cells: slice = _ALL) -> Floats:
        """Return what `from_standard` does, but leave logarithms as they are."""
        origin, unit = self.origin[cells, None], self.unit[cells, None]
        return np.asarray(self.form.sign * (origin + unit * values))

    def climate(self, covariate: Floats) -> Floats:
        """Return covariates on (cells, columns, covariates) in standard units."""
        return np.asarray((covariate - self.covariate_mean[:, None]) / self.covariate_unit[:, None])

    def is_far(self, climate: Floats) -> Mask:
        """Tell which standardized climates lie far outside the range that was fitted."""
        low, high = self.covariate.min(axis=1)[:, None], self.covariate.max(axis=1)[:, None]
        margin = _FAR * (high - low)
        return np.asarray(np.any((climate < low - margin) | (climate > high + margin), axis=-1))

    def theta(self, given: Parameters) -> Floats:
        """Return the parameters in standard units, as the likelihood takes them."""
        columns = [(self.form.sign * given.location - self.origin) / self.unit]
        columns += [np.log(given.scale / self.unit), given.shape, given.slope / self.slope_unit]
        if self.form.model == "shift_and_spread":
            columns.append(given.spread * self.covariate_unit)
        theta = np.column_stack(columns)
        return np.where(np.isfinite(theta).all(axis=1, keepdims=True), theta, np.nan)

    def parameters(self, theta: Floats) -> Parameters:
        """Return the inverse of `theta`."""
        slope, spread = np.split(theta[:, FIRST_SLOPE:], [self.n_terms], axis=1)
        return Parameters(
            self.unscaled(theta[:, :1])[:, 0],
            self.unit * np.exp(theta[:, 1]),
            theta[:, SHAPE],
            slope * self.slope_unit,
            spread / self.covariate_unit if spread.size else spread,
        )
