"""Turn values that a file held as 16-bit integers back into those, without losing a bit.

A *packing* is a row of scale, offset and shift, in the precision of the values, where

    value = (integer + shift) · scale + offset
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from climext._kernels.jit import compiled, inlined

_MISSING, _LARGEST = -(2**15), 2**15 - 1


def pack(values: NDArray[Any], packings: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """The integers, and the packing of each row. None unless all values come back exactly."""
    integers, chosen = np.empty(values.shape, np.int16), np.empty(len(values), np.int64)
    is_exact = _pack(np.ascontiguousarray(values), packings, integers, chosen)
    return (integers, packings[chosen]) if is_exact else None


@compiled
def unpack(integers: NDArray[Any], packing_of_row: NDArray[Any], values: NDArray[Any]) -> None:
    for row in range(len(values)):
        scale, offset, shift = _parts(packing_of_row[row])
        for at in range(values.shape[1]):
            value = _value(integers[row, at], scale, offset, shift)
            values[row, at] = np.nan if integers[row, at] == _MISSING else value


@compiled
def _pack(
    values: NDArray[Any], packings: NDArray[Any], integers: NDArray[Any], chosen: NDArray[Any]
) -> bool:
    which = 0  # most rows are packed like the one before
    for row in range(len(values)):
        tried = 1
        while not _fits(values[row], packings[which], integers[row]):
            if tried == len(packings):
                return False
            which, tried = (which + 1) % len(packings), tried + 1
        chosen[row] = which
    return True


@inlined
def _fits(values: NDArray[Any], packing: NDArray[Any], integers: NDArray[Any]) -> bool:
    (scale, offset, shift), misses = _parts(packing), 0
    for at in range(len(values)):
        nearest, is_missing = np.rint((values[at] - offset) / scale) - shift, np.isnan(values[at])
        integers[at] = integer = np.int16(nearest if abs(nearest) <= _LARGEST else _MISSING)
        is_same = (integer != _MISSING) & (_value(integer, scale, offset, shift) == values[at])
        misses += not (is_missing | is_same)
    return misses == 0


@inlined
def _parts(packing: NDArray[Any]) -> tuple[Any, Any, Any]:
    return packing[0], packing[1], packing[2]


@inlined
def _value(integer: Any, scale: Any, offset: Any, shift: Any) -> Any:
    return (np.float32(integer) + shift) * scale + offset
