"""The peaks or maxima that a fit rests on, and the standard units in which it is made.

In those units the tail is an upper one, the thresholds have a mean of 0 (but for the scale model,
which needs the data's own zero), and the peaks lie 1 from that on average. Each covariate has a
mean of 0 and a largest size of 1. So no answer depends on the units or the origin of either.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from climext._kernels.jit import Floats, Integers, Mask
from climext._kernels.sizes.distributions import GEV
from climext._kernels.sizes.form import MODELS, Form
from climext._kernels.sizes.likelihood import FIRST_SLOPE, SHAPE, Model, Problem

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
            Model(GEV, MODELS.index(form.model or "shift"), form.of_maxima),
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
        return cls(problem, form, is_used, origin, unit, n_peaks, rate, g, g_mean, g_unit)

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

    def to_standard(self, values: Floats) -> Floats:
        """Return values on (cells, columns) in standard units."""
        return np.asarray((self.form.sign * values - self.origin[:, None]) / self.unit[:, None])

    def from_standard(self, values: Floats) -> Floats:
        """Return values on (..., cells, columns) in the data's sign and units."""
        return np.asarray(self.form.sign * (self.origin[:, None] + self.unit[:, None] * values))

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
        columns = [self.to_standard(given.location[:, None]), np.log(given.scale / self.unit)]
        columns += [given.shape, given.slope / self.slope_unit]
        if self.form.model == "shift_and_spread":
            columns.append(given.spread * self.covariate_unit)
        theta = np.column_stack(columns)
        return np.where(np.isfinite(theta).all(axis=1, keepdims=True), theta, np.nan)

    def parameters(self, theta: Floats) -> Parameters:
        """Return the inverse of `theta`."""
        slope, spread = np.split(theta[:, FIRST_SLOPE:], [self.n_terms], axis=1)
        return Parameters(
            self.from_standard(theta[:, :1])[:, 0],
            self.unit * np.exp(theta[:, 1]),
            theta[:, SHAPE],
            slope * self.slope_unit,
            spread / self.covariate_unit if spread.size else spread,
        )
