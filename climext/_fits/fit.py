"""The fit: its estimates, their covariance, and the delta method.

The estimates maximise the likelihood of `_kernels.sizes.likelihood`, or match L-moments. With the
observed information H, and the score s of each season-year, they have two covariances:

    by the information    H⁻¹
    by the sandwich       H⁻¹ (Σ s sᵀ) H⁻¹

A hot summer brings several events at once, and pooled series share their weather. Only the sandwich
sees that. So a quantity ψ with the gradient p takes the larger of its two variances pᵀVp (the delta
method: Coles 2001, section 2.6.4). Their ratio, or 1, is its *inflation*, by which the cut-off of
its profile likelihood is multiplied too.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from climext._fits.sample import Standardized
from climext._kernels.extremes.quantile_lines import MIN_YEARS
from climext._kernels.faults import Fault
from climext._kernels.jit import Flags, Floats, Mask
from climext._kernels.sizes import l_moments, likelihood, optimiser, pareto, quantities
from climext._kernels.sizes.distributions import GUMBEL
from climext._kernels.sizes.events import MIN_PEAKS
from climext._kernels.sizes.form import Form
from climext._kernels.sizes.likelihood import FIRST_SLOPE, LOWEST_SHAPE, SHAPE
from climext._kernels.sizes.quantities import LEVEL, MARGIN, PARAMETER, Questions

IRREGULAR_SHAPE = -0.5  # from here down, the usual theory of the likelihood fails (Smith 1985)


class Curvature(NamedTuple):
    """The likelihood around each cell's estimates."""

    least: Floats  # −ℓ
    information: Floats
    widths: Floats  # steps in each parameter that suit numerical derivatives
    root: Floats  # Cholesky's factor of the information
    scores: Floats  # (cells, independent years, parameters)
    covariance: Floats  # by the information; NaN where that has no inverse
    sandwich: Floats


class Delta(NamedTuple):
    """A quantity by the delta method, on (cells, columns)."""

    estimate: Floats
    se: Floats
    inflation: Floats


@dataclass(frozen=True)
class Fit:
    """The fits of a block of cells that share one form, in standard units."""

    sample: Standardized
    theta: Floats  # (cells, parameters); NaN where there is no fit
    # A saved Pareto fit may lack its peaks, so it brings these three.
    information: Floats | None = None
    has_peaks: Mask | bool = True
    years_per_exposure: Floats | float = 1.0  # a column

    @property
    def form(self) -> Form:
        """What the fit is of."""
        return self.sample.form

    @property
    def is_dependent_pool(self) -> bool:
        """Whether each fit is to several series that may share their weather."""
        return self.sample.is_used.shape[1] > 1 and not self.form.independent

    @property
    def is_irregular(self) -> Mask:
        """Where standard errors and profile limits do not hold."""
        return np.asarray(self.theta[:, SHAPE] <= IRREGULAR_SHAPE)

    @cached_property
    def curvature(self) -> Curvature:
        """The covariances, and what else the intervals need."""
        is_used, size = self.sample.is_used, self.theta.shape[1]
        least, information, of_groups = likelihood.derivatives(self.sample.problem, self.theta)
        if self.information is not None:
            information, of_groups = self.information.copy(), np.zeros_like(of_groups)
        has_inverse = np.isfinite(information).all(axis=(1, 2)) & ~is_at_boundary(self.theta)
        information[~has_inverse] = np.eye(size)
        eigenvalues = np.linalg.eigvalsh(information)
        has_inverse &= eigenvalues[:, 0] > 1e-13 * eigenvalues[:, -1]
        information[~has_inverse] = np.eye(size)
        covariance = np.where(has_inverse[:, None, None], np.linalg.inv(information), np.nan)
        widths = 1e-3 / np.sqrt(np.diagonal(information, axis1=1, axis2=2))

        scores = np.zeros((*is_used.shape, size))
        scores[is_used] = of_groups
        scores = scores.reshape(len(scores), -1, size) if self.form.independent else scores.sum(1)
        influence = scores @ covariance
        sandwich = influence.swapaxes(1, 2) @ influence
        root = np.asarray(np.linalg.cholesky(information), float)
        return Curvature(least, information, widths, root, scores, covariance, sandwich)

    def ask(
        self,
        kind: int,
        target: Floats | float,
        present: Floats | None = None,
        reference: Floats | None = None,
    ) -> Questions:
        """Return questions on (cells, columns). A climate is by default the covariates' mean."""
        target = np.atleast_2d(target)
        climates = np.zeros((len(self.theta), target.shape[1], 2, self.sample.n_terms))
        if present is not None:
            climates[:, :, quantities.PRESENT] = present
            climates[:, :, quantities.REFERENCE] = present if reference is None else reference
        is_unknown = np.isnan(climates).any(axis=(2, 3))
        return Questions(kind, np.ascontiguousarray(np.where(is_unknown, np.nan, target)), climates)

    def value(self, asked: Questions) -> Floats:
        """Return the estimate of each quantity."""
        thetas = np.ascontiguousarray(self.theta[:, None])
        return quantities.values(self.sample.problem.model, asked, thetas)[:, 0]

    def delta(self, asked: Questions) -> Delta:
        """Return each quantity with its standard error."""
        model, curvature = self.sample.problem.model, self.curvature
        estimate, gradient = quantities.with_gradients(model, asked, self.theta, curvature.widths)
        plain = np.sum(gradient @ curvature.covariance * gradient, axis=-1)
        robust = np.sum(gradient @ curvature.sandwich * gradient, axis=-1)
        inflation = np.where(plain == 0, 1, np.maximum(robust / plain, 1))
        return Delta(estimate, np.sqrt(plain * inflation), inflation)

    @cached_property
    def dependence(self) -> Floats:
        """How many times each cell's likelihood overstates its information.

        This is the largest inflation among the location, the slopes and the 100-year level: that of
        the level alone hardly sees pooled neighbours. An irregular fit has no such variances, and
        takes those of a Gumbel fit. Where all values are independent, it is 1.
        """
        if self.form.is_pareto or (self.form.of_maxima and not self.is_dependent_pool):
            return np.ones(len(self.theta))
        largest = self._largest_inflation()
        if (is_lacking := self.is_irregular | np.isnan(largest)).any():
            largest[is_lacking] = self.as_gumbel._largest_inflation()[is_lacking]
        return np.asarray(np.fmax(largest, 1))

    def _largest_inflation(self) -> Floats:
        """Return that of the location, the slopes and the 100-year level."""
        positions = np.array([0, *range(FIRST_SLOPE, FIRST_SLOPE + self.sample.n_terms)], float)
        asked = [self.ask(PARAMETER, positions), self.ask(LEVEL, np.log(100))]
        return np.asarray(np.hstack([self.delta(one).inflation for one in asked]).max(axis=1))

    @cached_property
    def as_gumbel(self) -> "Fit":
        """The same sample, fitted with ξ = 0."""
        problem = self.sample.problem
        problem = problem._replace(model=problem.model._replace(distribution=GUMBEL))
        return estimate(replace(self.sample, problem=problem))[0]

    @cached_property
    def without_low_maxima(self) -> "Fit":
        """The fit that knows of the maxima below their median only that they lie there."""
        return estimate(self.sample.censored(np.ones(len(self.sample.problem.exposure), bool)))[0]

    def log_likelihood(self) -> dict[str, Floats]:
        """Return ℓ for values in the data's units, and Akaike's criterion 2k − 2ℓ.

        A rounded value counts with its mean density over its step. Pareto's ℓ is that of the
        excesses, without their number.
        """
        sample, is_pareto = self.sample, self.form.is_pareto
        step = sample.by_cell(sample.problem.step[sample.group_of_peak])
        jacobian = np.log(sample.unit[:, None] * np.where(step == 0, 1, step))
        if self.form.on_logs:
            jacobian += sample.unscaled(sample.by_cell(sample.problem.peak))
        # Summed in order, so that the padding cannot change the rounding.
        value = is_pareto * sample.n_peaks - self.curvature.least - np.nancumsum(jacobian, 1)[:, -1]
        value[np.isnan(self.theta[:, 0])] = np.nan
        size = self.theta.shape[1] - (is_pareto or not self.form.has_shape)
        return {"log_likelihood": value, "aic": 2 * size - 2 * value}

    def is_beyond_endpoint(self, values: Floats, covariate: Floats) -> Mask:
        """Tell which cells call any of their `values` impossible, in the climate of `covariate`."""
        sample = self.sample
        margin = self.value(self.ask(MARGIN, sample.to_standard(values), sample.climate(covariate)))
        return np.asarray((self.theta[:, SHAPE] < 0) & np.any(margin < -1e-6, axis=1))


def is_at_boundary(theta: Floats) -> Mask:
    """Tell where the likelihood is highest at ξ = −1."""
    return np.asarray(theta[:, SHAPE] < LOWEST_SHAPE + 0.01)


def estimate(sample: Standardized) -> tuple[Fit, Flags]:
    """Fit each cell by the method of the sample's form. Return the fits and their faults."""
    theta, has_design = _gumbel_guess(sample)
    faults = np.select(
        [sample.n_peaks < MIN_PEAKS, ~(sample.unit > 0), ~has_design],
        [Fault.TOO_FEW_PEAKS, Fault.CONSTANT, Fault.UNUSABLE_COVARIATE],
    ).astype(np.int32)
    is_possible, problem = faults == 0, sample.problem
    if sample.form.method == "lmoments":
        maxima = np.full(sample.is_used.shape, np.nan)
        maxima[sample.is_used] = problem.peak
        theta = l_moments.fit(maxima.reshape(len(theta), -1))
        converged = np.isfinite(theta).all(axis=1)
    else:
        theta[~is_possible] = np.nan
        if sample.form.is_pareto and problem.model.distribution.has_shape:
            _start_from_scan(sample, theta)
        converged = optimiser.maximise(problem, theta, optimiser.NONE_HELD)[1]
        converged |= is_at_boundary(theta)
        faults[theta[:, SHAPE] <= IRREGULAR_SHAPE] = Fault.IRREGULAR_SHAPE
        faults[is_at_boundary(theta)] = Fault.BOUNDARY_ESTIMATE
    faults[is_possible & ~converged] = Fault.NO_CONVERGENCE
    theta[~(is_possible & converged)] = np.nan
    return Fit(sample, theta), faults


def _gumbel_guess(sample: Standardized) -> tuple[Floats, Mask]:
    """Return a start that allows any value: Gumbel's, by moments, along the thresholds' line.

    Also tell where the covariates vary enough, over enough years, to be told apart.
    """
    problem, n_cells, n_terms = sample.problem, len(sample.unit), sample.n_terms
    is_used = sample.is_used.reshape(n_cells, -1)
    n_groups, threshold = is_used.sum(axis=1), np.zeros(is_used.shape)
    threshold[is_used] = problem.threshold
    mean = threshold.sum(axis=1) / n_groups

    design = np.nan_to_num(sample.covariate)
    moments = design.swapaxes(1, 2) @ design
    has_design = np.linalg.eigvalsh(moments).min(axis=1, initial=np.inf) > 1e-8
    has_design &= (n_terms == 0) | (n_groups >= MIN_YEARS)
    moments[~has_design] = np.eye(n_terms)
    slope = np.linalg.solve(moments, design.swapaxes(1, 2) @ threshold[..., None])

    if sample.form.of_maxima:
        residual = (threshold - mean[:, None] - (design @ slope)[..., 0]) * is_used
        scale = np.sqrt(6 * np.sum(residual**2, axis=1) / n_groups) / np.pi
        location = mean - np.euler_gamma * scale
    else:
        excess = problem.peak - np.repeat(problem.threshold, np.diff(problem.first_peak))
        cell = np.repeat(np.arange(n_cells), sample.n_peaks)
        scale = np.bincount(cell, excess, n_cells) / sample.n_peaks
        location = mean + scale * np.log(sample.rate)
    slope = slope[..., 0] / (mean[:, None] if sample.form.model == "scale" else 1)
    spread = np.zeros((n_cells, n_terms if sample.form.model == "shift_and_spread" else 0))
    return np.column_stack([location, np.log(scale), np.zeros(n_cells), slope, spread]), has_design


def _start_from_scan(sample: Standardized, theta: Floats) -> None:
    """Put the Pareto scan's best in `theta`, for the cells whose values are exact."""
    problem = sample.problem
    cells = np.flatnonzero(~np.isnan(theta[:, 0]))
    cells = cells[problem.step[problem.first_group[cells]] == 0]
    group = problem.first_group[cells]  # a cell's only one, with its threshold at 0
    scale, shape = pareto.scan(problem.peak, *problem.first_peak[[group, group + 1],])
    log_rate = np.log(sample.rate[cells])
    location = scale * np.expm1(shape * log_rate) / shape
    theta[cells] = np.column_stack([location, np.log(scale) + shape * log_rate, shape])
