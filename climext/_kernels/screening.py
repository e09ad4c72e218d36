"""Blank the values that are not measurements, and spot the cells not worth analysing.

This holds the one rule for missing codes. In a file, every code is missing. In an array of
unknown origin, which may be a flux or an anomaly, a code must also lie far below the rest.
"""

import numpy as np
from numpy.typing import ArrayLike

from climext._kernels.faults import Fault
from climext._kernels.jit import Flags, Floats, Mask

# The last is what NetCDF leaves in cells never written; xarray masks it only where it is declared.
# Compared in single precision, where -99.9 is the same number however it was stored.
_CODES = np.array([-9999.0, -999.9, -999.0, -99.9, 9.969209968386869e36], np.float32)


def is_missing_code(values: ArrayLike) -> Mask:
    with np.errstate(over="ignore"):
        return np.isin(np.asarray(values).astype(np.float32, copy=False), _CODES)


def needs_screening(low: Floats, high: Floats) -> Mask:
    """Whether series with these ends may hold an infinity, or a code below their values."""
    return np.asarray((low < _CODES[_CODES < 0].max() + 0.01) | np.isinf(high))


def screen(values: Floats) -> Flags:
    """Set infinities and stray missing codes to NaN, in place, and return each cell's faults."""
    low, high = _extent(values)
    faults = np.zeros(len(values), np.int32)
    for cell in np.flatnonzero(needs_screening(low, high)):
        faults[cell] = _blank_infinities(values[cell]) | _blank_codes(values[cell])
        low[cell], high[cell] = _extent(values[cell])
    faults[np.isnan(low)] |= Fault.NO_DATA
    faults[low == high] |= Fault.CONSTANT
    return faults


def _extent(values: Floats) -> tuple[Floats, Floats]:
    return np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)


def _blank_infinities(series: Floats) -> int:
    infinite = np.isinf(series)
    series[infinite] = np.nan
    return Fault.INFINITE_VALUES if infinite.any() else 0


def _blank_codes(series: Floats) -> int:
    coded = is_missing_code(series)
    others = series[~coded & ~np.isnan(series)]
    if others.size:
        # A heat flux may really be -99.9; a code lies far below every other value.
        coded &= series < others.min() - (np.median(others) - others.min()) / 4
    series[coded] = np.nan
    return Fault.MISSING_CODES if coded.any() else 0
