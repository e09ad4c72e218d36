"""Describe a run's input and code by checksums, to tell later whether they have changed."""

import hashlib
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from climext._io.files import state_of
from climext._io.remote import is_fetched
from climext._version import __version__


@dataclass(frozen=True)
class Source:
    """Where a run's data come from."""

    files: Sequence[Path]  # and stores, in the order in which they were given
    is_remote: bool  # whether a store is read at an address, where it may change unseen
    date_range: Callable[[Path], tuple[int, int]]  # a file's first and last date, as in 19500131
    covariate: xr.DataArray | None

    def file_states(self) -> list[tuple[str, str]]:
        """Return each file's name, with a checksum that changes when the file is written to."""
        return [(path.name, digest(_states_within(path))) for path in self.files]

    def paths_digest(self) -> str:
        """Return a checksum of the paths, without a download's folder, which varies with it."""
        return digest(
            [path.name if is_fetched(path) else str(path.resolve()) for path in self.files]
        )


def digest(content: object) -> str:
    """Return a checksum of plain Python values. Pass no arrays: `repr` abbreviates them."""
    return hashlib.sha256(repr(content).encode()).hexdigest()[:32]


def program_version() -> str:
    """Return the version with a checksum of the code, since commits share a version number."""
    files = sorted(Path(__file__).parents[2].rglob("[!.]*.py"))
    return f"{__version__}+{digest([file.read_bytes() for file in files])}"


def _states_within(path: Path) -> list[tuple[str, tuple[int, ...]]]:
    """Return the size, inode and times of a file, or of each file in a store."""
    within = (
        Path(top, name) for top, _, names in os.walk(path, followlinks=True) for name in names
    )
    files = (file for file in (path, *within) if file.is_file())
    return sorted((str(file.relative_to(path)), state_of(file)) for file in files)
