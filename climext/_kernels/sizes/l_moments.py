"""The generalized extreme value distribution by L-moments (Hosking, Wallis and Wood 1985)."""

import numpy as np
from scipy.special import exprel, gammaln

from climext._kernels.clustering.bootstrap import Bootstrap
from climext._kernels.jit import Floats
from climext._kernels.sizes.return_levels import excess_at

_VALUES_AT_ONCE = 2**18


def fit(maxima: Floats) -> Floats:
    """The location, scale and shape of each row, in which NaN is missing."""
    rising = np.sort(maxima, axis=1)
    n, rank = np.count_nonzero(~np.isnan(rising), axis=1)[:, None], np.arange(rising.shape[1])
    with np.errstate(all="ignore"):
        weights = (1, rank / (n - 1), rank * (rank - 1) / ((n - 1) * (n - 2)))
        b0, b1, b2 = (np.nansum(own * rising, axis=1) / n[:, 0] for own in weights)
        c = (2 * b1 - b0) / (3 * b2 - b0) - np.log(2) / np.log(3)
        k = 7.8590 * c + 2.9554 * c**2  # their approximation to −ξ
        log_gamma = np.where(k > -1, gammaln(1 + k), np.nan)
        scale = (2 * b1 - b0) / (np.log(2) * exprel(-k * np.log(2)) * np.exp(log_gamma))
        mean_above = np.where(np.abs(k) < 1e-8, np.euler_gamma, -np.expm1(log_gamma) / k)
    return np.array([b0 - scale * mean_above, scale, -k])


def refits(parameters: Floats, n: int, bootstrap: Bootstrap) -> Floats:
    """The fits to samples of `n` maxima from one fitted distribution, on (3, resamples)."""
    random, found = np.random.default_rng(bootstrap.seed), []
    location, scale, shape = parameters
    for done in range(0, bootstrap.n_resamples, batch := max(_VALUES_AT_ONCE // n, 1)):
        gumbel = random.gumbel(size=(min(batch, bootstrap.n_resamples - done), n))
        found.append(fit(location + excess_at(gumbel, scale, shape)))
    return np.concatenate(found, axis=1)
