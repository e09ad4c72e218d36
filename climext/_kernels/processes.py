"""Recursions behind the simulators. Rows are independent series."""

import math

from climext._kernels.jit import Floats, compiled


@compiled
def max_autoregression(noise: Floats, theta: Floats) -> None:
    """X[t] = max((1 − θ) X[t − 1], θ Z[t]), in place. Unit Fréchet noise stays unit Fréchet."""
    for row in range(len(noise)):
        for t in range(1, noise.shape[1]):
            noise[row, t] = max(
                (1 - theta[row, t]) * noise[row, t - 1], theta[row, t] * noise[row, t]
            )


@compiled
def logistic_chain(first: Floats, second: Floats, dependence: float) -> None:
    """A Markov chain of standard exponentials with the logistic copula, in place of `first`.

    Given the last value a, V = (a^r + b^r)^(1/r) has the survival function
    exp(a − V) (V/a)^(1 − r). That is a product of two, so V is the smaller of two draws.
    """
    for row in range(len(first)):
        for t in range(1, first.shape[1]):
            last = first[row, t - 1]
            growth = min(math.log1p(first[row, t] / last), second[row, t] / (dependence - 1))
            first[row, t] = last * math.expm1(dependence * growth) ** (1 / dependence)
