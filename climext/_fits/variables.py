"""From the variables of a fit's Dataset to its `Fit`, for a block of cells.

This is the only code that knows which variables a fit of each form holds. Each comes as an array
with a row for each cell. Those of the single series have a further axis, for the pooled series.
"""

from dataclasses import replace

import numpy as np

from climext._fits.fit import Fit
from climext._fits.sample import Parameters, Sample, Standardized
from climext._kernels.jit import Arrays, Mask
from climext._kernels.sizes.form import Form
from climext._kernels.sizes.likelihood import SHAPE

OF_SERIES = (
    "peak",
    "peak_year",
    "n_clusters",
    "threshold",
    "maximum",
    "exposure",
    "covariate",
    "rounding_step",
)
OF_TERMS = ("covariate", "slope", "spread")


def sample_names(form: Form) -> list[str]:
    """Return the variables that hold the sample of a fit that is not Pareto's."""
    extremes = ["maximum"] if form.of_maxima else ["peak", "peak_year", "threshold"]
    return [*extremes, "exposure", "rounding_step", *(["covariate"] if form.model else [])]


def parameter_names(form: Form) -> list[str]:
    """Return the variables that hold the `Parameters` of a fit that is not Pareto's."""
    if form.model is None:
        return ["location", "scale", "shape"]
    spread = ["spread"] if form.model == "shift_and_spread" else []
    return ["central_location", "central_scale", "shape", "slope", *spread]


def needed_names(form: Form) -> list[str]:
    """Return the variables that a fit needs to give any answer. Pareto's may lack its `peak`."""
    if form.is_pareto:
        errors = ["scale_se", "shape_se", "covariance"]
        return ["scale", "shape", *errors, "origin", "rate", "n_clusters", "rounding_step"]
    return [*parameter_names(form), "n_peaks", *sample_names(form)]


def sample_from(variables: Arrays, form: Form, first_year: int) -> Sample:
    """Return the sample of a fit that is not Pareto's."""
    exposure, step = variables["exposure"], variables["rounding_step"]
    covariate = variables["covariate"] if form.model else np.empty((*exposure.shape, 0))
    if form.of_maxima:  # each is its year's one peak, and its threshold too
        maximum = variables["maximum"]
        exposure = np.where(np.isnan(maximum), 0, exposure)
        year = np.broadcast_to(np.arange(exposure.shape[-1], dtype=float), exposure.shape)
        return Sample(
            np.where(exposure > 0, maximum, np.nan), year, maximum, exposure, covariate, step
        )
    # A peak whose year was cut from the fit cannot be used.
    year = variables["peak_year"] - first_year
    is_held = (year >= 0) & (year < exposure.shape[-1])
    is_held &= np.take_along_axis(exposure, np.where(is_held, year, 0).astype(int), axis=-1) > 0
    peak = np.where(is_held, variables["peak"], np.nan)
    return Sample(peak, year, variables["threshold"], exposure, covariate, step)


def fit_from(variables: Arrays, form: Form, first_year: int) -> tuple[Fit, Mask]:
    """Return the fit, and the cells whose parameters do not belong to their sample.

    That is so if years, series or covariates were cut from the Dataset. Those cells have no fit.
    """
    if form.is_pareto:
        fit = _pareto_fit(variables, form)
        excess = fit.sample.problem.peak
        cell = np.repeat(np.arange(len(fit.theta)), fit.sample.n_peaks)
        is_sound = np.bincount(cell, excess < 0, len(fit.theta)) == 0
    else:
        sample = Standardized.of(sample_from(variables, form, first_year), form)
        given = [variables[name] for name in parameter_names(form)]
        absent = [np.empty((len(sample.unit), 0))] * (len(Parameters._fields) - len(given))
        fit = Fit(sample, sample.theta(Parameters(*given, *absent)))
        is_sound = (sample.n_peaks == variables["n_peaks"]) & _is_at_maximum(fit)
    is_altered = ~np.isnan(variables["shape"]) & ~is_sound
    if is_altered.any():
        fit = replace(fit, theta=np.where(is_altered[:, None], np.nan, fit.theta))
    return fit, is_altered


def _is_at_maximum(fit: Fit) -> Mask:
    """Tell where the scores sum to 0, as far as the estimates should make them."""
    scores, shape = fit.curvature.scores, fit.theta[:, SHAPE]
    is_flat = np.all(scores.sum(axis=1) ** 2 <= 1e-4 * (scores**2).sum(axis=1) + 1e-6, axis=1)
    sample = fit.sample
    is_rounded = np.any(sample.by_cell(sample.problem.step[sample.group_of_peak]) > 0, axis=1)
    is_flat |= fit.is_irregular & is_rounded  # the likelihood then has sharp bends
    is_exempt = ~np.isnan(shape) if fit.form.method == "lmoments" else shape < -0.9
    return np.asarray(is_exempt | (is_flat & np.isfinite(fit.curvature.least)))


def _pareto_fit(variables: Arrays, form: Form) -> Fit:
    """Return a Pareto fit. It may lack its peaks, so its information comes from its errors."""
    scale, shape = variables["scale"], variables["shape"]
    n = np.where(np.isnan(scale), 0.0, variables["n_clusters"][:, 0])
    peak = variables["peak"][:, 0] if "peak" in variables else np.empty((len(n), 0))
    peak = np.where(n[:, None] > 0, peak, np.nan)
    given = Sample.above_one_threshold(
        peak, variables["origin"], n, variables["rounding_step"][:, 0]
    )
    sample = replace(Standardized.of(given, form, unit=scale), rate=np.ones(len(n)))
    theta = np.column_stack([0 * scale, 0 * scale, shape])

    # The information on log λ, which is that of a Poisson count, on log σ and on ξ.
    scale_se, shape_se = variables["scale_se"] / scale, variables["shape_se"]
    covariance = variables["covariance"] / scale
    information = np.zeros((len(n), 3, 3))
    information[:, 1, 1], information[:, 2, 2] = shape_se**2, scale_se**2
    information[:, 1, 2] = information[:, 2, 1] = -covariance
    information /= ((scale_se * shape_se) ** 2 - covariance**2)[:, None, None]
    information[:, 0, 0] = n
    # To first order, log λ = θ₀ and Pareto's log σ = θ₁ − ξθ₀.
    jacobian = np.tile(np.eye(3), (len(n), 1, 1))
    jacobian[:, 1, 0] = -shape
    information = jacobian.swapaxes(1, 2) @ information @ jacobian
    return Fit(sample, theta, information, sample.n_peaks == n, 1 / variables["rate"][:, None])
