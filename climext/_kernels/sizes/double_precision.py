"""The logarithm and the exponential to 13 digits or more, for loops over a fit's values.

They are made as those of `single_precision` are, with longer series. Each series is cut in parts
that the processor can work out side by side.
"""

import math

import numpy as np

from climext._kernels.jit import fused

_LOG_2 = math.log(2)
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_DIGITS, _BIAS = 52, 1023  # of the format
_LARGEST = 708.0  # exponent whose power of e is still a normal number


@fused
def log(x: float) -> float:
    """Return log x, of a positive and finite x."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF) >> _DIGITS
    rest = np.int64(bits - (k << _DIGITS)).view(np.float64)
    s = (rest - 1) / (rest + 1)  # log(rest) = 2 artanh(s)
    q = s * s
    series = 2 / 11 + q * (2 / 13 + q * (2 / 15 + q * (2 / 17 + q * (2 / 19))))
    series = 2 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9)))) + q**5 * series
    return float(np.int32(k) * _LOG_2 + s * series)


@fused
def exp(x: float) -> float:
    """Return eˣ, which is taken as 0 below x = −708 and as infinite above 708."""
    inside = min(max(x, -_LARGEST), _LARGEST)
    k = np.rint(inside * (1 / _LOG_2))
    r = inside - k * _LOG_2
    last = (1 + r * (1 / 9 + r * (1 / 90 + r * (1 / 990 + r * (1 / 11880))))) * (1 / 40320)
    middle = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040)))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6))) + r**4 * (middle + r**4 * last)
    power = np.int64(np.int64(np.int32(k) + _BIAS) << _DIGITS).view(np.float64)
    beyond = 0.0 if x < 0 else x + np.inf  # NaN stays NaN
    return float(power * series) if abs(x) < _LARGEST else beyond
