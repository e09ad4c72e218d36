"""Recursions behind the simulators. Rows are independent series."""

from climext._kernels.jit import Floats, compiled


@compiled
def max_autoregression(noise: Floats, theta: Floats) -> None:
    """X[t] = max((1 − θ) X[t − 1], θ Z[t]), in place. Unit Fréchet noise stays unit Fréchet."""
    for row, series in enumerate(noise):
        for t in range(1, len(series)):
            series[t] = max((1 - theta[row, t]) * series[t - 1], theta[row, t] * series[t])
