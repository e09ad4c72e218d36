"""What a run rests on, and how to tell whether that is still the same."""

import hashlib
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from climext._io.files import state_of
from climext._io.remote import is_fetched
from climext._kernels.jit import Floats
from climext._version import __version__


@dataclass(frozen=True)
class Source:
    files: Sequence[Path]  # and stores, in the order in which they were given
    is_remote: bool  # whether a store is read at an address, where it may change unseen
    dates_in: Callable[[Path], tuple[int, int]]  # the first and last, as in 19500131
    packings: Floats  # one row for each way in which they hold the values as integers
    covariate: xr.DataArray | None

    def marks(self) -> list[tuple[str, str]]:
        """Return each name, with a mark that changes when the file or store is written to."""
        return [(path.name, digest(_listing(path))) for path in self.files]

    def places(self) -> str:
        """Return a checksum of the paths. A download gets a new folder whenever it changes."""
        return digest(
            [path.name if is_fetched(path) else str(path.resolve()) for path in self.files]
        )


def digest(content: object) -> str:
    """Return a checksum of plain Python values. NumPy would abbreviate its arrays."""
    return hashlib.sha256(repr(content).encode()).hexdigest()[:32]


def program_version() -> str:
    """Return the version with a checksum of the code, since commits share a version number."""
    files = sorted(Path(__file__).parents[2].rglob("[!.]*.py"))
    return f"{__version__}+{digest([file.read_bytes() for file in files])}"


def _listing(path: Path) -> list[tuple[str, tuple[int, ...]]]:
    """List the state of a file, or of each one in a store."""
    within = (
        Path(top, name) for top, _, names in os.walk(path, followlinks=True) for name in names
    )
    files = (file for file in (path, *within) if file.is_file())
    return sorted((str(file.relative_to(path)), state_of(file)) for file in files)
