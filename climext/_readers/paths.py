"""Which files a path, a folder or a pattern stands for."""

import difflib
import glob
from pathlib import Path

from climext import _catalog
from climext._errors import InputError
from climext._readers import formats, providers


def find_paths(location: str) -> list[Path]:
    """The files and Zarr stores to read: at least one."""
    if "://" in location:
        raise InputError(f"{location!r} is an address. Download the file, then give its path.")
    path = Path(location)
    try:
        if path.is_dir() and not formats.is_zarr(path):
            return _data_in_folder(path)
        if path.exists():  # before patterns, since a real name may hold brackets
            return [path]
    except OSError as error:
        raise InputError(f"Cannot open {location!r}: {error.strerror}.") from error
    if any(sign in location for sign in "*?["):
        return _matches(location)
    raise InputError(_not_found(location))


def _data_in_folder(folder: Path) -> list[Path]:
    """The folder's grids, or else its station files, or else its tables. Notes are left out."""
    paths = sorted(path for path in folder.iterdir() if not _is_aside(path))
    for recognises in (formats.is_gridded, formats.is_station_file, _is_table):
        if known := {path for path in paths if recognises(path)}:
            # A damaged file among its like must raise: left out, it would be a silent hole.
            suffixes = {path.suffix for path in known} - {""}
            return [path for path in paths if path in known or path.suffix in suffixes]
    raise InputError(
        f"The folder {str(folder)!r} holds no file that climext reads ({formats.NAMES}). "
        f"To search its subfolders, give a pattern such as {str(folder / '**' / '*.nc')!r}."
    )


def _is_table(path: Path) -> bool:
    is_named_so = path.suffix.lower() in formats.TABLE_SUFFIXES
    return is_named_so and path.is_file() and not providers.SIDE_FILE.fullmatch(path.name)


def _matches(pattern: str) -> list[Path]:
    found = {Path(match) for match in glob.glob(pattern, recursive=True)}  # noqa: PTH207
    paths = sorted(path for path in found if not path.is_dir() or formats.is_zarr(path))
    paths = [path for path in paths if not _is_aside(path)]
    if not paths:
        raise InputError(f"No file matches {pattern!r}. Check the folder and the pattern.")
    return paths


def _is_aside(path: Path) -> bool:
    """Hidden, or what a command wrote beside its own input."""
    is_ours = path.stem == "results" and path.with_name("report.html").exists()
    return is_ours or path.name.startswith((".", "~$"))  # Excel's mark of an open file


def _not_found(location: str) -> str:
    names = list(_catalog.entries())
    near = difflib.get_close_matches(location.lower(), names)
    advice = (
        f"Did you mean {' or '.join(map(repr, near))}?"
        if near
        else f"Check the path, or use one of: {', '.join(names)}."
    )
    return f"{location!r} is neither a file nor a name in the catalog. {advice}"
