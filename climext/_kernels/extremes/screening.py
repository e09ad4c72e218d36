"""Blank the values that are not measurements, and spot the cells not worth analysing.

This holds the one rule for missing codes. A flux or a level may really be −999, so a code
counts as missing if it lies far from the other values, or is far commoner than its neighbours.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from climext._kernels.faults import Fault
from climext._kernels.jit import Flags, Floats, Mask

# Compared in single precision, where -99.9 is the same number however it was stored.
_SMALL = [-999999.0, -99999.0, -9999.0, -999.9, -999.0, -99.99, -99.9]
# Those of CMIP, NASA, GrADS, CDO and others. NetCDF leaves the last in cells never written.
_HUGE = [1e15, 1e20, 9.999e20, 1e30, 9e33, 9.99e33, 1e34, 1e35, 1e36, 3.4028235e38, 9.96921e36]
# −2⁶³ is what xarray writes for a missing duration.
_CODES = np.array([*_SMALL, -9.99e8, -(2.0**63), *_HUGE, *(-np.array(_HUGE))], np.float32)


def is_missing_code(values: ArrayLike) -> Mask:
    """Return which values equal one of the usual codes for missing data, such as −999."""
    with np.errstate(over="ignore", invalid="ignore"):
        single = np.asarray(values).astype(np.float32, copy=False)
    is_code = needs_screening(single, single)  # few values are, which spares most the look-up
    is_code[is_code] = np.isin(single[is_code], _CODES)
    return is_code


def needs_screening(low: NDArray[Any], high: NDArray[Any]) -> Mask:
    """Return whether series from `low` to `high` may hold an infinity or a missing code."""
    return np.asarray((low < max(_SMALL) + 0.01) | (high > 0.99 * min(_HUGE)))


def screen(values: Floats) -> Flags:
    """Set infinities and stray missing codes to NaN, in place, and return each cell's faults."""
    low, high = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
    faults = np.zeros(len(values), np.int32)
    for cell in np.flatnonzero(needs_screening(low, high)):
        faults[cell] = _blank_infinities(values[cell]) | _blank_codes(values[cell])
        low[cell], high[cell] = extent(values[cell])
    faults[np.isnan(low)] |= Fault.NO_DATA
    faults[low == high] |= Fault.CONSTANT
    return faults


def extent(values: Floats) -> tuple[Floats, Floats]:
    """Return each row's least and greatest value, skipping NaN of any kind; NaN if it has none."""
    is_present = ~np.isnan(values)
    if is_present.all():
        return values.min(axis=-1), values.max(axis=-1)
    return (
        np.fmin.reduce(values, axis=-1, where=is_present, initial=np.nan),
        np.fmax.reduce(values, axis=-1, where=is_present, initial=np.nan),
    )


def _blank_infinities(series: Floats) -> int:
    """Set infinite values to NaN, and return the fault if there were any."""
    infinite = np.isinf(series)
    series[infinite] = np.nan
    return Fault.INFINITE_VALUES if infinite.any() else 0


def _blank_codes(series: Floats) -> int:
    """Set missing codes that lie far from the other values to NaN, and return the fault if any."""
    coded = is_stray_code(series)
    series[coded] = np.nan
    return Fault.MISSING_CODES if coded.any() else 0


def is_stray_code(values: NDArray[Any]) -> Mask:
    """Return which values are usual codes that cannot be values."""
    coded = is_missing_code(values)
    if not coded.any() or not (others := values[~coded & np.isfinite(values)]).size:
        return coded
    low, middle = others.min(), np.median(others[:: len(others) // 100_000 + 1])
    is_value = coded & (values >= low - (middle - low) / 4) & (values / 100 <= np.abs(others).max())
    for code in np.unique(values[is_value]):
        is_code, near = values == code, others[np.abs(others - code) < abs(code) / 10]
        if is_code.sum() > 3 * np.unique(near, return_counts=True)[1].max(initial=1):
            is_value &= ~is_code
    return np.asarray(coded & ~is_value)
