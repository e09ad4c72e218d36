"""The generalized extreme value distribution by L-moments (Hosking, Wallis and Wood 1985)."""

import numpy as np
from scipy.special import exprel, gammaln

from climext._kernels.jit import Floats


def fit(maxima: Floats) -> Floats:
    """Return μ, log σ and ξ for each row of `maxima`, in which NaN is missing."""
    rising = np.sort(maxima, axis=1)
    n, rank = np.count_nonzero(~np.isnan(rising), axis=1)[:, None], np.arange(rising.shape[1])
    weights = (1, rank / (n - 1), rank * (rank - 1) / ((n - 1) * (n - 2)))
    b0, b1, b2 = (np.nansum(weight * rising, axis=1) / n[:, 0] for weight in weights)
    c = (2 * b1 - b0) / (3 * b2 - b0) - np.log(2) / np.log(3)
    k = 7.8590 * c + 2.9554 * c**2  # their approximation to −ξ
    log_gamma = np.where(k > -1, gammaln(1 + k), np.nan)
    scale = (2 * b1 - b0) / (np.log(2) * exprel(-k * np.log(2)) * np.exp(log_gamma))
    mean_above = np.where(np.abs(k) < 1e-8, np.euler_gamma, -np.expm1(log_gamma) / k)
    return np.column_stack([b0 - scale * mean_above, np.log(scale), -k])
