"""How kernels are compiled and cached, and the array types that they take."""

import functools
import hashlib
import pickle
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.int32]
Mask = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNELS = Path(__file__).parent


def compiled(function: Function) -> Function:
    """Compile a kernel on first use. It is serial and releases the GIL, so dask can run many.

    Take rows by index: iterating or unpacking an array makes numba forget that they are
    contiguous, and loops over them are then not vectorised. Leave array expressions and NumPy's
    functions to the caller: each takes longer to compile than a whole loop does.
    """
    folder, usual = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder  # read when a function is decorated, and only then
    try:
        kernel = numba.njit(function, cache=bool(folder), nogil=True, error_model="numpy")
        return cast(Function, kernel)
    finally:
        numba.config.CACHE_DIR = usual


def inlined(function: Function) -> Function:
    """Compile a helper of an inner loop into each kernel that calls it.

    One that takes arrays should not call a `compiled` kernel: numba may then count references to
    them on every call, which can make the loop several times slower.
    """
    return cast(Function, register_jitable(forceinline=True, error_model="numpy")(function))


def fused(function: Function) -> Function:
    """Inline a helper as `inlined` does, and let it multiply and add in one instruction."""
    options = {"forceinline": True, "error_model": "numpy", "fastmath": {"contract"}}
    return cast(Function, register_jitable(**options)(function))


def summing(function: Function) -> Function:
    """Compile a helper whose sums may be taken in any order, and so several terms at once."""
    options = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
    return cast(Function, register_jitable(**options)(function))


@functools.cache
def _cache_folder() -> str:
    """Return a writable folder for the compiled code of these sources, or "" if there is none.

    numba notices neither an edit outside a function's file nor a change of its bounds checks, so
    the folder's name depends on both.
    """
    sources = [path.read_bytes() for path in sorted(_KERNELS.rglob("*.py"))]
    digest = hashlib.sha256(b"".join(sources) + str(numba.config.BOUNDSCHECK).encode()).hexdigest()
    user_cache = platformdirs.user_cache_dir("climext")
    for place in filter(None, [numba.config.CACHE_DIR, _KERNELS / "__pycache__", user_cache]):
        folder = Path(place, f"kernels-{digest[:16]}").absolute()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # numba compiles again if a file is absent, but fails on one that a power cut has spoilt.
        for path in folder.glob("*/*.nb[ic]"):
            with suppress(OSError):  # another process may have removed it first
                if not _is_whole(path.read_bytes()):
                    path.unlink()
        return str(folder)
    return ""


def _is_whole(content: bytes) -> bool:
    """Return whether a cached file ends as a pickle does, and holds no sector of zeros."""
    return content.endswith(pickle.MEMOIZE + pickle.STOP) and bytes(512) not in content
