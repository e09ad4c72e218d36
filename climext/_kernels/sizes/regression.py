"""Point-process fits for a block of cells, and the answers that they give, in the data's units.

Inside, values are of the upper tail, and they and the covariates have a mean of 0 and a size of 1.
So no answer depends on units. See docs/attribution.md, "Method".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from climext._kernels.confidence import normal_quantile
from climext._kernels.extremes.quantile_lines import MIN_YEARS
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Flags, Floats, Integers, Mask
from climext._kernels.sizes import point_process, profile
from climext._kernels.sizes.events import MIN_PEAKS
from climext._kernels.sizes.point_process import FIRST_SLOPE, SCALE, SHIFT_AND_SPREAD, Problem
from climext._kernels.sizes.profile import Questions

_FAR = 0.5  # of the covariate's fitted range, beyond either end


class Form(NamedTuple):
    model: int
    of_maxima: bool
    sign: float
    independent: bool  # whether pooled series are


class Data(NamedTuple):
    """A fit takes all the series of a cell. Their peaks are in time order, padded with NaN."""

    peak: Floats  # (cells, series, peaks)
    peak_year: Floats  # counted from the first of the years below
    threshold: Floats  # (cells, series, years)
    exposure: Floats  # 0 for a year that takes no part
    covariate: Floats  # (cells, series, years, terms)
    step: Floats  # (cells, series)


class Parameters(NamedTuple):
    """At a covariate of zero. The last two have a column for each term."""

    location: Floats
    scale: Floats
    shape: Floats
    slope: Floats
    spread: Floats


@dataclass(frozen=True)
class Standardized:
    problem: Problem
    form: Form
    is_used: Mask  # (cells, series, years)
    origin: Floats
    unit: Floats
    middle: Floats  # (cells, terms), of the covariates
    size: Floats
    extent: Floats  # (2, cells, terms): their least and greatest, standardized
    n_peaks: Integers
    rate: Floats
    start: Floats  # parameters to search from; NaN where `status` says why there are none
    status: Flags

    @classmethod
    def of(cls, data: Data, form: Form) -> "Standardized":
        is_used, is_peak = data.exposure > 0, ~np.isnan(data.peak)
        cell, series, _ = np.nonzero(is_peak)
        group = np.ravel_multi_index(
            (cell, series, data.peak_year[is_peak].astype(np.int64)), is_used.shape
        )
        counts = np.bincount(group, minlength=is_used.size).reshape(is_used.shape)
        n_peaks, n_groups = counts.sum(axis=(1, 2)), is_used.sum(axis=(1, 2))
        threshold = np.where(is_used, form.sign * data.threshold, 0)
        with np.errstate(all="ignore"):
            typical = threshold.sum(axis=(1, 2)) / n_groups
            peak = form.sign * data.peak[is_peak]
            unit = np.bincount(cell, np.abs(peak - typical[cell]), len(typical)) / n_peaks
            origin = 0 * typical if form.model == SCALE else typical
            threshold = (threshold - origin[:, None, None]) / unit[:, None, None] * is_used
            g = np.where(is_used[..., None], data.covariate, 0)
            middle = g.sum(axis=(1, 2)) / n_groups[:, None]
            g = (g - middle[:, None, None]) * is_used[..., None]
            size = np.abs(g).max(axis=(1, 2))
            g /= np.where(size > 1e-12 * np.abs(middle), size, np.nan)[:, None, None]
            problem = Problem(
                np.append(0, np.cumsum(n_groups)),
                np.append(0, np.cumsum(counts[is_used])),
                (peak - origin[cell]) / unit[cell],
                threshold[is_used],
                data.exposure[is_used].astype(float),
                (np.nan_to_num(data.step)[..., None] / unit[:, None, None] * is_used)[is_used],
                g[is_used],
                form.model,
                form.of_maxima,
            )
            rate = n_peaks / np.where(is_used, data.exposure, 0).sum(axis=(1, 2))
            start, has_design = _first_guess(problem, g, threshold, is_used, counts, rate)
        status = np.select(
            [n_peaks < MIN_PEAKS, ~(unit > 0), ~has_design],
            [Fault.TOO_FEW_PEAKS, Fault.CONSTANT, Fault.UNUSABLE_COVARIATE],
        ).astype(np.int32)
        start[status != 0] = np.nan
        extent = np.array([g.min(axis=(1, 2)), g.max(axis=(1, 2))])
        scales = (origin, unit, middle, size, extent)
        return cls(problem, form, is_used, *scales, n_peaks, rate, start, status)

    @property
    def slope_unit(self) -> Floats:
        """A slope of the scale model is a share, with no sign or unit of the data's."""
        own = 1.0 if self.form.model == SCALE else self.form.sign * self.unit[:, None]
        return np.asarray(own / self.size)

    def inner(self, values: Floats) -> Floats:
        """Of shape (cells, questions), like `outer`."""
        return np.asarray((self.form.sign * values - self.origin[:, None]) / self.unit[:, None])

    def outer(self, values: Floats) -> Floats:
        return np.asarray(self.form.sign * (self.origin[:, None] + self.unit[:, None] * values))

    def climate(self, covariate: Floats) -> Floats:
        """Of shape (cells, questions, terms)."""
        return np.asarray((covariate - self.middle[:, None]) / self.size[:, None])

    def theta(self, fit: Parameters) -> Floats:
        shift = np.sum(fit.slope * self.middle, axis=1)
        location, log_scale = fit.location + shift, np.log(fit.scale / self.unit)
        slopes = [fit.slope / self.slope_unit]
        if self.form.model == SCALE:
            location, log_scale = fit.location * np.exp(shift), log_scale + shift
        elif self.form.model == SHIFT_AND_SPREAD:
            log_scale += np.sum(fit.spread * self.middle, axis=1)
            slopes.append(fit.spread * self.size)
        return np.column_stack([self.inner(location[:, None]), log_scale, fit.shape, *slopes])


def _first_guess(
    problem: Problem, g: Floats, threshold: Floats, is_used: Mask, counts: Integers, rate: Floats
) -> tuple[Floats, Mask]:
    """A Gumbel law, which allows any value, along the least-squares line of the thresholds."""
    n_cells, n_terms = len(g), g.shape[-1]
    design = np.nan_to_num(g.reshape(n_cells, is_used[0].size, n_terms))
    moments = design.swapaxes(1, 2) @ design
    has_design = np.linalg.eigvalsh(moments).min(axis=1, initial=np.inf) > 1e-8
    has_design &= (n_terms == 0) | (is_used.sum(axis=(1, 2)) >= MIN_YEARS)
    moments[~has_design] = np.eye(n_terms)
    u, used = threshold.reshape(n_cells, -1), is_used.reshape(n_cells, -1)
    level = np.sum(u, axis=1) / used.sum(axis=1)
    slope = np.linalg.solve(moments, design.swapaxes(1, 2) @ u[..., None])
    if problem.of_maxima:
        residual = (u - level[:, None] - (design @ slope)[..., 0]) * used
        scale = 0.78 * np.sqrt(np.sum(residual**2, axis=1) / used.sum(axis=1))
        location = level - 0.577 * scale
    else:
        n = counts.sum(axis=(1, 2))
        peaks = np.bincount(np.repeat(np.arange(n_cells), n), problem.peak, n_cells)
        scale = (peaks - np.sum(counts * threshold, axis=(1, 2))) / n
        location = level + scale * np.log(rate)
    slopes = [slope[..., 0] / (level[:, None] if problem.model == SCALE else 1)]
    slopes += [0 * slopes[0]] * (problem.model == SHIFT_AND_SPREAD)
    return np.column_stack([location, np.log(scale), 0 * scale, *slopes]), has_design


@dataclass(frozen=True)
class Fitted:
    """Quantities, with a row for each cell and a column for each question."""

    data: Standardized
    theta: Floats

    @cached_property
    def _curvature(self) -> tuple[Floats, Floats, Floats, Floats]:
        """−ℓ, the steps for differences, and the covariances by information and by the sandwich."""
        data, size = self.data, self.theta.shape[1]
        least, information, scores = point_process.curvature(data.problem, self.theta)
        is_sound = np.isfinite(information).all(axis=(1, 2)) & ~is_at_boundary(self.theta)
        information[~is_sound] = np.eye(size)
        is_sound &= np.linalg.eigvalsh(information)[:, 0] > 0
        information[~is_sound] = np.eye(size)
        widths = 1e-3 / np.sqrt(np.diagonal(information, axis1=1, axis2=2))
        covariance = np.where(is_sound[:, None, None], np.linalg.inv(information), np.nan)
        by_year = np.zeros((*data.is_used.shape, size))
        by_year[data.is_used] = scores
        units = by_year if data.form.independent else by_year.sum(axis=1)
        influence = units.reshape(len(units), -1, size) @ covariance
        return least, widths, covariance, influence.swapaxes(1, 2) @ influence

    @property
    def covariance(self) -> Floats:
        """Of the standardized parameters, by the information alone."""
        return self._curvature[2]

    def ask(
        self, target: Floats, climate: Floats | None = None, reference: Floats | None = None
    ) -> Questions:
        shape = (len(self.theta), target.shape[1], self.data.middle.shape[1])
        climate = np.zeros(shape) if climate is None else climate
        climates = (climate, climate if reference is None else reference)
        return Questions(
            np.broadcast_to(target, shape[:2]).astype(float).ravel(),
            *(
                np.broadcast_to(own, shape).reshape(shape[0] * shape[1], shape[2]).copy()
                for own in climates
            ),
        )

    def measure(self, kind: int, asked: Questions) -> tuple[Floats, Floats, Floats]:
        """ψ, its standard error, and how many times too small its variance by information is.

        Hot summers bring several events at once, which the sandwich of the years' scores sees.
        """
        _, widths, *covariances = self._curvature
        value, gradient = profile.measure(self.data.problem, self.theta, widths, asked, kind)
        gradient = gradient.reshape(len(self.theta), -1, self.theta.shape[1])
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            plain, robust = (np.sum(gradient @ own * gradient, axis=-1) for own in covariances)
            factor = np.where(plain == 0, 1, np.maximum(robust / plain, 1))
            return value.reshape(factor.shape), np.sqrt(plain * factor), factor

    def limit(
        self, kind: int, asked: Questions, side: float, drop: Floats, start: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """A profile limit, or NaN where `drop` is; and the parameters there."""
        least, widths, _, _ = self._curvature
        start = np.repeat(self.theta, drop.shape[1], axis=0) if start is None else start.copy()
        own = (kind, float(side), drop.ravel(), start)
        return profile.limits(self.data.problem, least, widths, asked, *own).reshape(
            drop.shape
        ), start

    def with_limits(
        self, kind: int, asked: Questions, interval: str | None, level: float
    ) -> Floats:
        """The estimate and its two limits, of a quantity that is finite at any parameters."""
        value, se, factor = self.measure(kind, asked)
        z = normal_quantile(level)
        if interval != "profile":
            margin = z * se if interval else np.nan
            return np.array([value, value - margin, value + margin])
        return np.array(
            [value, *(self.limit(kind, asked, side, factor * z**2 / 2)[0] for side in (-1, 1))]
        )

    def is_impossible(self, extreme: Floats, covariate: Floats) -> Mask:
        """Whether any year's `extreme` lies beyond the endpoint of that year's climate."""
        data, n = self.data, extreme[0].size
        z, theta = data.inner(extreme.reshape(-1, n)), self.theta.T[..., None]
        g = data.climate(covariate.reshape(len(z), n, covariate.shape[-1]))
        n_terms = g.shape[-1]
        shift = (g @ self.theta[:, FIRST_SLOPE : FIRST_SLOPE + n_terms, None])[..., 0]
        mu, log_scale = theta[0] + shift, theta[1]
        if data.form.model == SCALE:
            mu, log_scale = theta[0] * np.exp(shift), log_scale + shift
        elif data.form.model == SHIFT_AND_SPREAD:
            log_scale = log_scale + (g @ self.theta[:, FIRST_SLOPE + n_terms :, None])[..., 0]
        return np.asarray(
            np.any((z > mu) & (theta[2] * (z - mu) < -np.exp(log_scale) * (1 + 1e-6)), axis=1)
        )

    def is_far(self, climate: Floats) -> Mask:
        low, high = self.data.extent[:, :, None]
        margin = _FAR * (high - low)
        return np.asarray(np.any((climate < low - margin) | (climate > high + margin), axis=-1))


def is_at_boundary(theta: Floats) -> Mask:
    return np.asarray(theta[:, 2] < point_process.LOWEST_SHAPE + 0.01)


def fit(data: Data, form: Form, level: float | None) -> tuple[Arrays, Fitted]:
    """The parameters with their errors and, at any `level`, the slopes' limits and p-values."""
    inner = Standardized.of(data, form)
    theta, status = inner.start.copy(), inner.status.copy()
    least, converged = point_process.maximise(inner.problem, theta, -1)
    status[theta[:, 2] <= -0.5] = Fault.IRREGULAR_SHAPE
    status[~converged & (inner.status == 0)] = Fault.NO_CONVERGENCE
    status[is_at_boundary(theta)] = Fault.BOUNDARY_ESTIMATE
    theta[status == Fault.NO_CONVERGENCE] = np.nan
    fitted, n_terms = Fitted(inner, theta), inner.middle.shape[1]

    with np.errstate(all="ignore"):
        at_zero = fitted.ask(np.zeros((1, 1)), inner.climate(np.zeros((1, 1, n_terms))))
        location, location_se, _ = fitted.measure(profile.LEVEL, at_zero)
        log_scale, log_scale_se, _ = fitted.measure(profile.LOG_SCALE, at_zero)
        scale = inner.unit * np.exp(log_scale[:, 0])
        _, se, factor = fitted.measure(
            profile.PARAMETER, fitted.ask(np.arange(theta.shape[1], dtype=float)[None])
        )
        slopes, spreads = (
            slice(FIRST_SLOPE, FIRST_SLOPE + n_terms),
            slice(FIRST_SLOPE + n_terms, None),
        )
        result: Arrays = {
            "location": inner.outer(location)[:, 0],
            "location_se": inner.unit * location_se[:, 0],
            "scale": scale,
            "scale_se": scale * log_scale_se[:, 0],
            "shape": theta[:, 2],
            "shape_se": se[:, 2],
            "slope": theta[:, slopes] * inner.slope_unit,
            "slope_se": se[:, slopes] * np.abs(inner.slope_unit),
            "n_peaks": inner.n_peaks.astype(np.int32),
            "rate": inner.rate,
            "status": status,
        }
        if form.model == SHIFT_AND_SPREAD:
            result |= {
                "spread": theta[:, spreads] / inner.size,
                "spread_se": se[:, spreads] / inner.size,
            }
        if n_terms and level:
            asked = fitted.ask(np.arange(FIRST_SLOPE, FIRST_SLOPE + n_terms, dtype=float)[None])
            ends = (
                fitted.with_limits(profile.PARAMETER, asked, "profile", level)[1:]
                * inner.slope_unit
            )
            result["slope_lower"], result["slope_upper"] = ends.min(axis=0), ends.max(axis=0)
            deviance = 2 * (_without_each_slope(inner, theta) - least[:, None]).clip(0)
            result["slope_p_value"] = erfc(np.sqrt(deviance / factor[:, slopes] / 2))
    return result, fitted


def _without_each_slope(inner: Standardized, theta: Floats) -> Floats:
    """−ℓ at its least, with one slope held at zero."""
    found = []
    for at in range(FIRST_SLOPE, FIRST_SLOPE + inner.middle.shape[1]):
        start = theta.copy()
        start[:, [2, at]] = 0  # a Gumbel law allows any value
        least, converged = point_process.maximise(inner.problem, start, at)
        found.append(np.where(converged | is_at_boundary(start), least, np.nan))
    return np.column_stack(found)
