"""Tell formats apart by content, and hand each file to its reader."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from climext._core.errors import InputError, InPython, Option, message_of
from climext._io import limits, providers, remote
from climext._io.files import (
    R_SUFFIXES,
    Changed,
    File,
    decode,
    is_workbook,
    plain,
    unpacked,
    zarr_root,
)
from climext._io.grids import datasets
from climext._io.records import ReadOptions, Record, Station
from climext._io.runs import Run
from climext._io.tables import columns, workbook
from climext._io.variables import VariableAbsent

NAMES = f"NetCDF, Zarr, GRIB, tables, and the station files of {providers.NAMES}"
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")

_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_UNREADABLE_SIGNATURES = {
    (b"PK\x03\x04", b"\x1f\x8b"): "an archive inside an archive. Unpack the outer one",
    _NETCDF_SIGNATURES: "a NetCDF file inside an archive. Unpack it first",
    (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!\x1a"): "neither .zip nor .gz. Unpack it first",
    (b"\xd0\xcf\x11\xe0",): "an old Excel workbook. Save it as .xlsx or CSV",
    (b"GRIB",): "a GRIB file inside an archive. Unpack it first",
    (b"%PDF",): "a PDF document, not data. Download the data file itself",
}


@dataclass
class Contents:
    """What was found in the files of a source."""

    records: list[Record] = field(default_factory=list)
    stations: list[Station] = field(default_factory=list)  # from lists beside the data
    lacking: dict[str, VariableAbsent] = field(default_factory=dict)  # by station file


def read(paths: Sequence[Path | str], options: ReadOptions) -> Contents:
    """Read one variable from each file or store. A string is the address of a Zarr store."""
    contents = Contents()
    for path in paths:
        with naming(remote.label_of(path)):
            if kind := grid_format(path):
                contents.records.append(datasets.read(kind, path, options))
            else:
                _read_files(Path(path), options, contents, is_alone=len(paths) == 1)
    if not contents.records:
        raise next(iter(contents.lacking.values()), None) or InputError(
            f"{paths[0]}: this describes stations but holds no values. Give the data files."
        )
    return contents


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Start an error's message with the file's label, unless it already names a file."""
    try:
        yield
    except InputError as error:
        if not hasattr(error, "file") and not isinstance(error, Changed):
            error.args, vars(error)["file"] = (f"{label}: " + message_of(error),), label
        raise
    except OSError as error:
        reason = InputError(f"{label}: cannot be opened: {error.strerror or error}.")
        vars(reason)["file"] = label
        raise reason from error


def is_zarr(path: Path) -> bool:
    """Return whether the path is a folder that holds a Zarr store."""
    return any((path / marker).is_file() for marker in remote.ZARR_MARKERS)


def grid_format(path: Path | str) -> str | None:
    """Return "NetCDF", "Zarr" or "GRIB", or None for any other content."""
    if isinstance(path, str) or is_zarr(path):
        return "Zarr"
    head = plain(path).head if path.is_file() else b""
    if head.startswith(_NETCDF_SIGNATURES):
        return "NetCDF"
    if head.startswith(b"GRIB") and head[7:8] in (b"\x01", b"\x02"):
        return "GRIB"
    return "Zarr" if head and zarr_root(path) is not None else None


def is_station_file(path: Path) -> bool:
    """Return whether a provider recognises the file, or a file in that archive."""
    if path.is_file() and not providers.SIDE_FILE.fullmatch(path.name):
        with suppress(InputError), unpacked(path) as files:
            return any(_provider(decode(file.head)) for file in files)
    return False


def _read_files(path: Path, options: ReadOptions, contents: Contents, *, is_alone: bool) -> None:
    """Add a text file, a workbook or the files of an archive to `contents`."""
    if path.suffix.lower() in R_SUFFIXES:
        raise InputError(
            "an R data file is read only through its name in the catalog, such as 'maiquetia'. "
            + InPython(
                "Read others with rdata.read_rda, and add their dates.",
                "Save others from R as CSV, with their dates.",
            )
        )
    with unpacked(path) as files:
        has_other_files = len(files) > 1 or not is_alone
        side = [file for file in files if has_other_files and _is_side_file(file)]
        contents.stations += [station for file in side for station in _stations(file)]
        for file in _data_among([file for file in files if file not in side]):
            _read_file(file, options, contents)


def _is_side_file(file: File) -> bool:
    """Return whether the file is a provider's metadata, such as a list of stations."""
    # Someone may well call their own data stations.txt.
    return bool(providers.SIDE_FILE.fullmatch(file.name.name)) and (
        file.name.stem.lower() != "stations" or not _provider(decode(file.head))
    )


def _stations(file: File) -> list[Station]:
    """Return the stations that a file of metadata lists, if any."""
    for start, stations in providers.STATION_LISTS.items():
        if file.name.name.lower().startswith(start):
            return stations(decode(file.content()))
    return []


def _data_among(files: list[File]) -> list[File]:
    """Return an archive's station files, or else its tables, with others of their suffix."""
    if len(files) <= 1:
        return files
    known = {file for file in files if _provider(decode(file.head))}
    suffixes = {file.name.suffix.lower() for file in known} or set(TABLE_SUFFIXES)
    suffixes = suffixes - {""} | {".zip", ".gz", ".nc"}  # these are refused, not passed over
    data = [file for file in files if file in known or file.name.suffix.lower() in suffixes]
    data = data or [file for file in files if file.name.suffix.lower() == ".txt"]
    if not data:
        raise InputError(f"the archive holds no station file or table. climext reads {NAMES}.")
    return data


def _read_file(file: File, options: ReadOptions, contents: Contents) -> None:
    """Add one file's records to `contents`, or note that it lacks the variable."""
    provider = None
    try:
        with naming(file.label):
            text = _text_of(file, options)
            provider = _provider(text[:65536])
            records = (provider or columns).read(text, options)
    except VariableAbsent as error:
        if provider is None:
            raise
        # Not every station measures everything. The traceback would keep the whole table alive.
        contents.lacking[file.label] = error.with_traceback(None)
    else:
        run = Run() if provider else Run.of(file.name.name)
        contents.records += [replace(record, label=file.label, run=run) for record in records]


def _text_of(file: File, options: ReadOptions) -> str:
    """Return the text of a file or of a workbook's sheet. Raise if it is something else."""
    if is_workbook(file):
        return workbook.to_text(file.content(), options.sheet)
    # Judged on the head alone, so that a huge file of another kind is refused at once.
    if reason := _why_unreadable(file.head, options.encoding):
        raise InputError(reason)
    limits.check_table(content := file.content())
    return decode(content, options.encoding)


def _provider(head: str) -> providers.Provider | None:
    """Return the provider that recognises the start of a text, or None."""
    if "\0" in head:  # binary, whatever text it holds
        return None
    return next((provider for provider in providers.PROVIDERS if provider.recognises(head)), None)


def _why_unreadable(head: bytes, encoding: str | None) -> str | None:
    """Return why a file that starts with these bytes is no table, or None if it may be one."""
    for signatures, advice in _UNREADABLE_SIGNATURES.items():
        if head.startswith(signatures):
            return f"this is {advice}."
    if head[257:262] == b"ustar":
        return "this is a tar archive. Unpack it first."
    text = decode(head, encoding).strip()
    if not text:
        return "the file is empty. Download or export it again."
    if "\0" in text or any(sign < " " for sign in "".join(text[:200].split())):
        return (
            "this is binary data of an unknown kind, or text that needs its encoding, such as "
            + Option("encoding", "utf-16-le")
            + f". climext reads {NAMES}."
        )
    if text.lower().startswith(("<!doctype html", "<html", "<?xml")):
        return "this is a web page, not data. Download the data file itself."
    return None
