"""How kernels are compiled, and the array types that they take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.int32]
Mask = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use: serial, and without the GIL, so that dask supplies the parallelism.

    A compiled function may call only compiled functions of its own file, because numba's cache
    does not notice edits elsewhere. Take rows by index: iterating or unpacking an array makes
    numba forget that they are contiguous, and loops over them are then not vectorised.
    """
    return _njit(function)


def inlined(function: Function) -> Function:
    """Compile a helper of an inner loop. It may not make arrays, and so need not count them."""
    return _njit(function, forceinline=True, _nrt=False)


def _njit(function: Function, **more: bool) -> Function:
    options = {"nogil": True, "error_model": "numpy", **more}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder to write the cache to
        return cast(Function, numba.njit(**options)(function))
