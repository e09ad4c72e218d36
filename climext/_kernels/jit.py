"""How kernels are compiled and cached, and the array types that they take."""

import functools
import hashlib
import io
import os
import pickletools
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.int32]
Mask = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
_KERNELS = Path(__file__).parent


def compiled(function: Function) -> Function:
    """Compile on first use: serial, and without the GIL, so that dask supplies the parallelism.

    Take rows by index: iterating or unpacking an array makes numba forget that they are
    contiguous, and loops over them are then not vectorised. Leave array expressions and NumPy's
    functions to the caller: each takes longer to compile than a whole loop does.
    """
    return _cached(function, _OPTIONS)


def inlined(function: Function) -> Function:
    """Compile a helper of an inner loop into each kernel that calls it."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def _cached(function: Function, options: dict[str, Any]) -> Function:
    folder, usual = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder  # read when a function is decorated, and only then
    try:
        return cast(Function, numba.njit(cache=bool(folder), nogil=True, **options)(function))
    finally:
        numba.config.CACHE_DIR = usual


@functools.cache
def _cache_folder() -> str:
    """One for each state of the sources: numba notices edits only in a function's own file.

    Empty if there is no place to write to.
    """
    import platformdirs

    sources = b"".join(path.read_bytes() for path in sorted(_KERNELS.rglob("*.py")))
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
        for path in folder.glob("*/*.nb[ic]"):
            with suppress(OSError):  # another process may have removed it first
                if not _is_whole(path.read_bytes()):
                    path.unlink()
        return os.fspath(folder)
    return ""


def _is_whole(content: bytes) -> bool:
    """Tell whether a file of the cache is a series of complete pickles, without loading them.

    numba compiles again if a file is absent, but fails on one that a power cut has spoilt.
    """
    if bytes(512) in content:  # a sector that was never written; code has under 100 zeros in a row
        return False
    stream = io.BytesIO(content)
    try:
        while stream.tell() < len(content):
            list(pickletools.genops(stream))
    except ValueError:
        return False
    return len(content) > 0
