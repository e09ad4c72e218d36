"""Logarithms and exponentials to seven digits, for loops over thousands of values.

A loop that calls the C library takes one value at a time. These are plain arithmetic, so the
compiler takes eight with each instruction. A float is m · 2^k: k is read from its bits or written
to them, and a short series does the rest.
"""

import math

import numpy as np
from numpy import float32 as single
from numpy import int32
from numpy.typing import NDArray

from climext._kernels.jit import fused

Singles = NDArray[single]

_ONE, _TWO, _LOG_2 = single(1), single(2), single(math.log(2))
_ROOT_HALF = int(single(math.sqrt(0.5)).view(int32))
_DIGITS, _BIAS = 23, 127  # of the format
_LARGEST = single(87)  # logarithm that it holds


@fused
def log(x: single) -> single:
    """Return log x; −∞ from 0 down."""
    return _log(x, x - _ONE)


@fused
def log1p(x: single) -> single:
    """Return log(1 + x); −∞ from −1 down."""
    return _log(_ONE + x, x)


@fused
def _log(x: single, less_one: single) -> single:
    """Return log x. Near 1 it rests on `less_one`, which has more digits there."""
    bits = single(x).view(int32)
    k = int32(bits - _ROOT_HALF) >> _DIGITS
    rest = less_one if k == 0 else int32(bits - (k << _DIGITS)).view(single) - _ONE
    s = rest / (_TWO + rest)  # log(1 + rest) = 2 artanh(s)
    q = s * s
    series = s * (_TWO + q * (single(2 / 3) + q * (single(2 / 5) + q * single(2 / 7))))
    return single(int32(k)) * _LOG_2 + series if x > single(0) else single(-np.inf)


@fused
def exp(x: single) -> single:
    """Return eˣ: 0 under e⁻⁸⁷, and at most e⁸⁷."""
    power, series = _exp_in_parts(x)
    return power * series + power if x > -_LARGEST else single(0)


@fused
def expm1(x: single) -> single:
    """Return eˣ − 1, at most e⁸⁷."""
    power, series = _exp_in_parts(x)
    return power * series + (power - _ONE)


@fused
def _exp_in_parts(x: single) -> tuple[single, single]:
    """Return 2^k and e^r − 1, where x = k log 2 + r."""
    x = min(max(x, -_LARGEST), _LARGEST)
    k = np.rint(x * (_ONE / _LOG_2))
    r = x - k * _LOG_2
    tail = single(1 / 6) + r * (single(1 / 24) + r * (single(1 / 120) + r * single(1 / 720)))
    return int32((int32(k) + _BIAS) << _DIGITS).view(single), r + r * r * (_ONE / _TWO + r * tail)
