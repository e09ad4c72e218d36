"""The named records of data_catalog.yml, and where their files are."""

import datetime
import glob
import hashlib
import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from climext._errors import InputError

_TIMEOUT_SECONDS = (10.0, 30.0)  # to connect, and between two pieces of the answer


@dataclass(frozen=True)
class Entry:
    """One record of the catalog. The header of data_catalog.yml describes the fields."""

    name: str
    description: str
    variable: str
    units: str
    license: str
    credit: str
    url: str
    station: str
    other_files: tuple[str, ...] = ()
    sha256: str | None = None
    start: datetime.date | None = None

    @property
    def file_names(self) -> tuple[str, ...]:
        """The names of the files that serve this entry, the download's first."""
        return (self.url.rpartition("/")[2], *self.other_files)


def entries() -> dict[str, Entry]:
    """The catalog, by name."""
    import yaml

    sources = yaml.safe_load(_catalog_file().read_text(encoding="utf-8"))["sources"]
    return {
        name: Entry(name=name, **fields | {"other_files": tuple(fields.get("other_files", ()))})
        for name, fields in sources.items()
    }


def local_file(entry: Entry) -> Path | None:
    """The entry's file under CLIMEXT_DATA, or else in the cache. Nothing is downloaded."""
    data = _folder_named_by("CLIMEXT_DATA")
    return (_find(entry, data) if data else None) or _find(entry, _cache_folder())


def verify(entry: Entry, path: Path) -> None:
    """Refuse any file but the one that the entry pins, if it pins one."""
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


def download(entry: Entry, check: Callable[[Path], object]) -> Path:
    """Fetch the entry's file into the cache, unless `check` raises `InputError` on it."""
    import pooch

    target = _cache_folder() / entry.file_names[0]
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        # Hidden, so that no look-up finds a part; beside the target, so that the move is atomic.
        with tempfile.TemporaryDirectory(prefix=".part-", dir=target.parent) as scratch:
            part = Path(scratch) / target.name
            pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(entry.url, str(part), None)
            check(part)
            part.replace(target)
    except (OSError, InputError) as error:  # every error of requests is an OSError
        raise InputError(_how_to_supply(entry, error)) from error
    return target


def _catalog_file() -> Path:
    """A wheel holds the catalog inside the package; a checkout holds it one level up."""
    package = Path(__file__).parent
    shipped = package / "data_catalog.yml"
    return shipped if shipped.is_file() else package.parent / shipped.name


def _folder_named_by(variable: str) -> Path | None:
    value = os.environ.get(variable)
    return Path(value).expanduser() if value else None


def _cache_folder() -> Path:
    import pooch

    return _folder_named_by("CLIMEXT_CACHE") or Path(pooch.os_cache("climext"))


def _find(entry: Entry, folder: Path) -> Path | None:
    for name in entry.file_names:
        # Unlike Path.rglob, this follows linked folders and passes over hidden ones.
        matches = glob.glob(f"**/{glob.escape(name)}", root_dir=folder, recursive=True)  # noqa: PTH207
        files = [folder / match for match in matches if (folder / match).is_file()]
        if files:
            return min(files, key=lambda file: (len(file.parts), file))
    return None


def _how_to_supply(entry: Entry, error: Exception) -> str:
    data = _folder_named_by("CLIMEXT_DATA")
    if data is None:
        place = "a folder and set CLIMEXT_DATA to that folder"
    else:
        place = f"{data} (CLIMEXT_DATA{'' if data.is_dir() else ', which is not a folder now'})"
    return (
        f"{entry.name!r} is not on this machine, and downloading {entry.url} failed "
        f"({_cause(error)}). Put {' or '.join(entry.file_names)} in {place}, "
        f"or in the cache, {_cache_folder()}."
    )


def _cause(error: Exception) -> str:
    """A few words in place of the nested messages of the HTTP libraries."""
    if isinstance(error, InputError):
        return "what came is not the data"
    if status := getattr(getattr(error, "response", None), "status_code", None):
        return f"the server answered {status}"
    if reason := getattr(error, "strerror", None):
        return f"cannot write to the cache: {reason}"
    return "no connection, or it broke off"
