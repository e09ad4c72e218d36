"""The files that a run reads, and how to tell whether they are still the same."""

import hashlib
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from climext._kernels.jit import Floats

_FILES_SAMPLED = 64  # of a store
_PIECES, _PIECE_BYTES = 32, 4096  # of a file


@dataclass(frozen=True)
class Source:
    files: Sequence[Path]  # and stores
    dates_in: Callable[[Path], tuple[int, int]]  # the first and last, as in 19500131
    packings: Floats  # one row for each way in which they hold the values as integers

    def listing(self) -> str:
        """Of the names, sizes and ages. Runs that began with 0.1.0 recorded only this."""
        return _listing(self.files)

    def marks(self) -> list[tuple[str, str]]:
        """Each name, and a mark of its size, age and content. Archives give many files one age."""
        return [(path.name, _listing([path])[:16] + _sampled(path)) for path in sorted(self.files)]


def _within(path: Path) -> list[Path]:
    return [own for own in (sorted(path.rglob("*")) if path.is_dir() else [path]) if own.is_file()]


def _listing(paths: Sequence[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(paths):
        for file in _within(path):
            facts = (file.relative_to(path.parent), file.stat().st_size, file.stat().st_mtime_ns)
            digest.update(os.fsencode("{} {} {}\n".format(*facts)))
    return digest.hexdigest()


def _sampled(path: Path) -> str:
    digest, files = hashlib.sha256(), _within(path)
    for file in files[:: len(files) // _FILES_SAMPLED + 1]:
        last = max(file.stat().st_size - _PIECE_BYTES, 0)
        with file.open("rb", buffering=0) as stream:
            for start in np.unique(np.linspace(0, last, _PIECES).astype(int)).tolist():
                stream.seek(start)
                digest.update(stream.read(_PIECE_BYTES) or b"")
    return digest.hexdigest()[:16]
