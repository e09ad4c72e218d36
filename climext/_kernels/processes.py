"""The random processes behind the simulators. Rows are independent series."""

import math
from collections.abc import Sequence

import numpy as np

from climext._kernels.jit import Floats, compiled


def frechet_chains(random: np.random.Generator, theta: Floats, shape: tuple[int, int]) -> Floats:
    """Return max-autoregressive series with unit Fréchet margins."""
    values = 1 / random.standard_exponential(shape)
    _max_autoregression(values, np.broadcast_to(theta, shape))
    return values


def autoregress(phi: Sequence[float], noise: Floats) -> Floats:
    """Return Y[t] = Σ φⱼ Y[t − j] + noise[t], started from zero."""
    from scipy.signal import lfilter  # slow to load

    return np.asarray(lfilter([1.0], [1.0, *(-np.asarray(phi))], noise), np.float64)


def fractional_noise(random: np.random.Generator, d: float, rows: int, n: int) -> Floats:
    """Return exact ARFIMA(0, d, 0) noise, by circulant embedding (Davies and Harte 1987)."""
    lags = np.arange(1, 2 ** math.ceil(math.log2(n)) + 1)
    variance = math.gamma(1 - 2 * d) / math.gamma(1 - d) ** 2
    covariances = variance * np.cumprod([1, *((lags - 1 + d) / (lags - d))])
    gain = np.sqrt(np.fft.hfft(covariances)[: len(covariances)])
    series = [
        np.fft.irfft(gain * np.fft.rfft(random.normal(size=2 * len(lags))))[:n].copy()
        for _ in range(rows)
    ]
    return np.array(series)


@compiled
def _max_autoregression(noise: Floats, theta: Floats) -> None:
    """Turn unit Fréchet noise Z into X[t] = max((1 − θ) X[t − 1], θ Z[t]), in place."""
    for row in range(len(noise)):
        for t in range(1, noise.shape[1]):
            noise[row, t] = max(
                (1 - theta[row, t]) * noise[row, t - 1], theta[row, t] * noise[row, t]
            )


@compiled
def logistic_chain(first: Floats, second: Floats, dependence: float) -> None:
    """Turn `first` into a Markov chain of standard exponentials with the logistic copula.

    This is the chain of Süveges and Davison (2010, section 3). Given the last value a, the next one
    b makes V = (a^r + b^r)^(1/r), whose survival function is exp(a − V) (V/a)^(1 − r). That is a
    product of two, so V is the smaller of two draws, from the exponentials `first` and `second`.
    """
    for row in range(len(first)):
        for t in range(1, first.shape[1]):
            last = first[row, t - 1]
            growth = min(math.log1p(first[row, t] / last), second[row, t] / (dependence - 1))
            first[row, t] = last * math.expm1(dependence * growth) ** (1 / dependence)
