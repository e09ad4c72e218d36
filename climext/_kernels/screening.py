"""Blank the values that are not measurements, and spot the cells not worth analysing."""

import numpy as np

from climext._kernels.faults import Fault
from climext._kernels.jit import Flags, Floats

MISSING_CODES = (-9999.0, -999.9, -999.0, -99.9)


def screen(values: Floats) -> Flags:
    """Set infinities and stray missing codes to NaN, in place, and return each cell's faults."""
    low, high = _extent(values)
    faults = np.zeros(len(values), np.int32)
    for cell in np.flatnonzero((low < max(MISSING_CODES) + 0.01) | np.isinf(high)):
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
    # The tolerance admits codes stored as float32.
    coded = np.any([np.abs(series - code) < 1e-7 * -code for code in MISSING_CODES], axis=0)
    others = series[~coded & ~np.isnan(series)]
    if others.size:
        # A heat flux may really be -99.9; a code lies far below every other value.
        coded &= series < others.min() - (np.median(others) - others.min()) / 4
    series[coded] = np.nan
    return Fault.MISSING_CODES if coded.any() else 0
