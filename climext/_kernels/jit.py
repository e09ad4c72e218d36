"""How kernels are compiled and cached, and the array types that they take."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.int32]
Mask = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNELS = Path(__file__).parent


def compiled(function: Function) -> Function:
    """Compile on first use: serial, and without the GIL, so that dask supplies the parallelism.

    Take rows by index: iterating or unpacking an array makes numba forget that they are
    contiguous, and loops over them are then not vectorised.
    """
    return _njit(function)


def inlined(function: Function) -> Function:
    """Compile a helper of an inner loop. It may not make arrays, and so need not count them."""
    return _njit(function, forceinline=True, **_without_reference_counts())


def highest_bit(word: np.uint64) -> int:
    """The place of the highest bit that is set. Compiled, it is one instruction."""
    return int(word).bit_length() - 1


def _count_leading_zeros(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], context.get_constant(numba.boolean, False))

    return numba.int64(word), generate


_leading_zeros = intrinsic(_count_leading_zeros)
overload(highest_bit)(lambda word: lambda word: 63 - _leading_zeros(word))


def _njit(function: Function, **more: bool) -> Function:
    folder, usual = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder  # read when a function is decorated, and only then
    try:
        compile_lazily = numba.njit(cache=bool(folder), nogil=True, error_model="numpy", **more)
        return cast(Function, compile_lazily(function))
    finally:
        numba.config.CACHE_DIR = usual


@functools.cache
def _cache_folder() -> str:
    """One for each state of the sources: numba notices edits only in a function's own file.

    Empty if there is no place to write to.
    """
    import platformdirs

    sources = b"".join(path.read_bytes() for path in sorted(_KERNELS.glob("*.py")))
    # Nor does it keep code with bounds checks apart from code without.
    name = f"kernels-{hashlib.sha256(sources).hexdigest()[:16]}" + "-checked" * bool(
        numba.config.BOUNDSCHECK
    )
    places = (
        numba.config.CACHE_DIR,
        _KERNELS / "__pycache__",
        platformdirs.user_cache_dir("climext"),
    )
    for folder in (Path(place, name).absolute() for place in places if place):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return os.fspath(folder)
    return ""


def _without_reference_counts() -> dict[str, bool]:
    """numba has no public switch for this. Without it the results are the same, only slower."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}
