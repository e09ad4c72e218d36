"""Read data_catalog.yml, and find or download the files of the records that it names."""

import datetime
import glob
import hashlib
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from climext._core.errors import InputError
from climext._io import remote
from climext._io.variables import choose_variable


@dataclass(frozen=True)
class NamedRecord:
    """One record of the catalog. The header of data_catalog.yml describes the fields."""

    name: str
    description: str
    variable: str
    units: str
    license: str
    credit: str
    url: str
    station: str
    other_files: Sequence[str] = ()
    sha256: str | None = None
    start: datetime.date | None = None
    smooth_years: int | None = None

    @property
    def is_covariate(self) -> bool:
        """Whether it is a covariate, such as the global temperature, and not a daily record."""
        return self.smooth_years is not None

    @property
    def file_names(self) -> tuple[str, ...]:
        """The names of the files that serve this record, the download's first."""
        return (self.url.rpartition("/")[2], *self.other_files)


def records() -> dict[str, NamedRecord]:
    """Return the catalog's entries by name."""
    import yaml

    listed = yaml.safe_load(_catalog_file().read_text(encoding="utf-8"))["sources"]
    return {name: NamedRecord(name=name, **fields) for name, fields in listed.items()}


def local_file(entry: NamedRecord) -> Path | None:
    """Return the entry's file under CLIMEXT_DATA, or else in the cache, without downloading."""
    data = _data_folder()
    return (_find(entry, data) if data else None) or _find(entry, remote.cache_folder())


def verify(entry: NamedRecord, path: Path) -> None:
    """Raise if the entry has a checksum and the file does not match it."""
    if entry.sha256 is None:
        return
    try:
        found = hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be opened: {error.strerror}.") from error
    if found != entry.sha256:
        raise InputError(
            f"{path} is damaged or not the file of {entry.name!r}: its sha256 is {found}, not "
            f"{entry.sha256}. Delete it, or replace it with {entry.url}."
        )


def download(entry: NamedRecord, check: Callable[[Path], object]) -> Path:
    """Download the entry's file into the cache, unless `check` raises `InputError` on it."""
    target = remote.cache_folder() / entry.file_names[0]
    try:
        remote.download(entry.url, target, check=check)
    except (OSError, InputError) as error:
        raise InputError(_how_to_supply(entry, error)) from error
    return target


def _catalog_file() -> Path:
    """Return the catalog's path: inside the package in a wheel, one level up in a checkout."""
    package = Path(__file__).parents[1]
    shipped = package / "data_catalog.yml"
    return shipped if shipped.is_file() else package.parent / shipped.name


def _data_folder() -> Path | None:
    """Return the folder that CLIMEXT_DATA names, if it is set."""
    value = os.environ.get("CLIMEXT_DATA")
    return Path(value).expanduser() if value else None


def _find(entry: NamedRecord, folder: Path) -> Path | None:
    """Return the least deeply nested file under the folder that has one of the entry's names."""
    for name in entry.file_names:
        # Unlike Path.rglob, this follows linked folders and passes over hidden ones.
        matches = glob.glob(f"**/{glob.escape(name)}", root_dir=folder, recursive=True)  # noqa: PTH207
        files = [folder / match for match in matches if (folder / match).is_file()]
        # What came from another address may be another record, under the same name.
        files = [file for file in files if not remote.is_fetched(file)]
        if files:
            return min(files, key=lambda file: (len(file.parts), file))
    return None


def _how_to_supply(entry: NamedRecord, error: Exception) -> str:
    """Return the message for a failed download, which says where to put the file by hand."""
    data = _data_folder()
    if data is None:
        place = "a folder and set CLIMEXT_DATA to that folder"
    else:
        place = f"{data} (CLIMEXT_DATA{'' if data.is_dir() else ', which is not a folder now'})"
    return (
        f"{entry.name!r} is not on this machine, and downloading {entry.url} failed "
        f"({remote.cause_of(error)}). Put {' or '.join(entry.file_names)} in {place}, "
        f"or in the cache, {remote.cache_folder()}."
    )


def read_r_vector(path: Path, variable: str, start: datetime.date) -> xr.DataArray:
    """Read a bare vector from an R data file, and date it daily from `start`."""
    import rdata

    vectors = rdata.read_rda(path)
    name = choose_variable(list(vectors), variable)
    values = np.array(vectors[name], np.float64)
    days = xr.date_range(start.isoformat(), periods=len(values), freq="D")
    return xr.DataArray(values, coords={"time": days}, name=name)
