"""The GEV's likelihood, rates and levels at thousands of parameters at once, for the posterior.

The formulas are those of `likelihood` and `distributions`. Compiled loops take one logarithm at a
time. In single precision NumPy takes many with each instruction, and seven digits are ample for the
weight of a draw.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from climext._kernels.jit import Floats
from climext._kernels.sizes import likelihood
from climext._kernels.sizes.likelihood import (
    FIRST_SLOPE,
    HIGHEST_SHAPE,
    LOWEST_SHAPE,
    SCALE,
    SHAPE,
    SHIFT,
    Problem,
)

_AT_ONCE = 2**16  # terms, which then stay in the processor's cache


class Gev(NamedTuple):
    """The distribution in one climate, at each draw of the parameters."""

    mu: Floats
    scale: Floats
    xi: Floats

    @classmethod
    def of(cls, thetas: Floats, kind: int, covariate: Floats) -> Self:
        """Take the parameters on (draws, θ) to the climate of one row of covariates."""
        spreads = FIRST_SLOPE + len(covariate)
        mu, log_scale, shift = (
            thetas[:, 0],
            thetas[:, 1],
            thetas[:, FIRST_SLOPE:spreads] @ covariate,
        )
        if kind == SCALE:
            return cls(mu * np.exp(shift), np.exp(log_scale + shift), _shapes(thetas))
        spread = 0 if kind == SHIFT else thetas[:, spreads:] @ covariate
        return cls(mu + shift, np.exp(log_scale + spread), _shapes(thetas))

    def log_rate(self, z: float) -> Floats:
        """Return log Λ(z)."""
        with np.errstate(divide="ignore"):
            return -np.log1p(np.maximum(self.xi * (z - self.mu) / self.scale, -1)) / self.xi

    def level(self, log_period: float) -> Floats:
        """Return the level that has log Λ = −`log_period`."""
        return self.mu + self.scale * np.expm1(self.xi * log_period) / self.xi


def values_at(problem: Problem, fit: int, thetas: Floats) -> Floats:
    """Return one fit's −ℓ at each row of `thetas`; infinity where its data are impossible."""
    first, stop = problem.first_group[fit : fit + 2]
    if not problem.model.distribution.has_shape or problem.step[first:stop].any():
        return likelihood.values_at(problem, fit, thetas)
    edges, exposure = problem.first_peak[first : stop + 1], problem.exposure[first:stop]
    z, g, n_peaks = problem.threshold[first:stop], problem.covariate[first:stop], np.diff(edges)
    if not problem.model.of_maxima:  # the peaks follow the thresholds; a maximum is both
        z = np.append(z, problem.peak[edges[0] : edges[-1]])
        g = np.vstack([g, g.repeat(n_peaks, axis=0)])
        n_peaks = np.arange(len(z)) >= len(exposure)
    xi, count, values = _shapes(thetas), n_peaks.astype(float), np.empty(len(thetas))
    size = max(_AT_ONCE // len(z), 16)
    with np.errstate(all="ignore"):
        for start in range(0, len(thetas), size):
            these = slice(start, start + size)
            x, log_scales = _scaled(thetas[these], problem.model.kind, z, g, count)
            log_t = _log1p(x.astype(np.float32))  # NaN beyond an endpoint
            of_peaks = (1 + 1 / xi[these]) * log_t[n_peaks > 0].sum(axis=0, dtype=float)
            rate = np.exp(log_t[: len(exposure)] / -xi[these].astype(np.float32))
            if (is_beyond := np.isnan(rate)).any():
                rate[is_beyond & (xi[these] < 0)] = 0
            values[these] = log_scales + of_peaks + exposure @ rate
    return np.where(
        np.isfinite(values) & (xi > LOWEST_SHAPE) & (xi < HIGHEST_SHAPE), values, np.inf
    )


def _scaled(
    thetas: Floats, kind: int, z: Floats, g: Floats, count: Floats
) -> tuple[Floats, Floats]:
    """Return ξ (z − μ) / σ on (values, draws), and the sum of log σ over `count` of each value."""
    spreads, factor = FIRST_SLOPE + g.shape[1], _shapes(thetas) * np.exp(-thetas[:, 1])
    mu, slopes = thetas[:, 0], thetas[:, FIRST_SLOPE:spreads].T
    log_scales = count.sum() * thetas[:, 1]
    if kind == SCALE:
        return (z[:, None] * np.exp(g @ -slopes) - mu) * factor, log_scales + count @ g @ slopes
    design = np.column_stack([z, -np.ones(len(z)), -g])
    x = design @ (factor * np.vstack([np.ones(len(mu)), mu, slopes]))
    if kind == SHIFT:
        return x, log_scales
    spread = thetas[:, spreads:].T
    return x * np.exp(g @ -spread), log_scales + count @ g @ spread


def _log1p(x: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return log(1 + x), corrected for the rounding of the sum. NumPy's own is far slower."""
    t = 1 + x
    return np.asarray(np.log(t) + (x - (t - 1)) / t)


def _shapes(thetas: Floats) -> Floats:
    """Return ξ, with a stand-in for 0 that gives the same values."""
    return np.where(thetas[:, SHAPE] == 0, 1e-15, thetas[:, SHAPE])
