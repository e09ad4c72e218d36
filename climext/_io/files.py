"""Read the bytes and the text of files, plain or in a .zip or .gz, and notice when one changes."""

import gzip
import lzma
import stat
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from io import BufferedIOBase
from pathlib import Path, PurePath
from typing import IO

from climext._core.errors import InputError
from climext._io import limits

R_SUFFIXES = (".rda", ".rdata")  # compressed in any of three ways, so known by name

_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")  # the second starts an empty archive
_HEAD_BYTES = 65536
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, EOFError, zlib.error, lzma.LZMAError, UnicodeError)
# Latin-1 decodes any bytes, so UnicodeDammit never goes on to ask a detector that may be installed.
_ENCODINGS = ["utf-8", "windows-1252", "latin-1"]
_EXCERPT_LENGTH = 40


@dataclass(frozen=True)
class File:
    """A file on disk or in an archive. Nothing is unpacked to disk."""

    label: str  # for messages
    name: PurePath
    size: int  # unpacked; 0 where gzip does not tell
    opener: Callable[[], IO[bytes] | BufferedIOBase]

    @cached_property
    def head(self) -> bytes:
        """The first 64 KiB, from which the format is recognised."""
        return self._read(_HEAD_BYTES)

    def content(self) -> bytes:
        """Return all the bytes, or raise if they exceed the limit for text."""
        limits.check_text(self.size)
        content = self._read(self.size + 1 if self.size else limits.TEXT_BYTES + 1)
        limits.check_text(len(content))
        return content

    def _read(self, size: int) -> bytes:
        with _archive_errors(), self.opener() as stream:
            return stream.read(size)


class Changed(InputError):
    """A file or store is no longer the one that was opened, so its scale or dates may differ."""

    @classmethod
    def of(cls, path: Path) -> "Changed":
        """Return the error for this path."""
        return cls(f"{path} has changed since it was opened. Open it again, or repeat the command.")


class Snapshot:
    """The state of a file or folder when it was opened, against which later reads are checked."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.state = state_of(self.path)

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Raise `Changed` after the block if the file has changed, even if the block failed."""
        try:
            yield
        finally:
            if state_of(self.path) != self.state:
                raise Changed.of(self.path) from None


def state_of(path: Path) -> tuple[int, ...]:
    """Return the inode, size, modification time and change time, or () if the file is gone.

    Unlike the modification time, the change time cannot be set back. For a folder only the inode
    is returned, since the rest changes with whatever is put into it.
    """
    try:
        status = path.stat()
    except OSError:
        return ()
    if stat.S_ISDIR(status.st_mode):
        return (status.st_ino,)
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def plain(path: Path) -> File:
    """Return a file on disk as it is, without unpacking it."""
    return File(str(path), path, path.stat().st_size, lambda: path.open("rb"))


def is_zip(file: File) -> bool:
    """Return whether the file is a zip archive, which a workbook is too."""
    return file.head.startswith(_ZIP_SIGNATURES)


def is_gzip(file: File) -> bool:
    """Return whether the file is compressed with gzip."""
    return file.head.startswith(b"\x1f\x8b")


def is_workbook(file: File) -> bool:
    """Return whether the file is an .xlsx workbook. Raise if an archive exceeds the limits."""
    if not is_zip(file):
        return False
    with _archive_errors(), file.opener() as stream, zipfile.ZipFile(stream) as archive:
        limits.check_archive(sizes := [member.file_size for member in archive.infolist()])
        if "xl/workbook.xml" not in archive.namelist():
            return False
    limits.check_text(sum(sizes))
    return True


def zarr_root(path: Path) -> str | None:
    """Return the folder of the Zarr store in a zip archive, or None if it holds none."""
    if not is_zip(plain(path)):
        return None
    with _archive_errors(), zipfile.ZipFile(path) as archive:
        roots = [
            name.rpartition("/")[0]
            for name in archive.namelist()
            if name.rpartition("/")[2] in ("zarr.json", ".zgroup")
        ]
    return min(roots, key=len, default=None)


@contextmanager
def unpacked(path: Path) -> Iterator[list[File]]:
    """Yield the files in an archive, or else the file itself."""
    file = plain(path)
    if is_gzip(file):
        yield [File(str(path), PurePath(path.stem), 0, partial(gzip.GzipFile, path))]
    elif is_zip(file) and not is_workbook(file):
        with zipfile.ZipFile(path) as archive:
            yield _members(archive, path)
    else:
        yield [file]


def _members(archive: zipfile.ZipFile, path: Path) -> list[File]:
    """Return the files of a zip archive, sorted by name, without the hidden ones."""
    files = []
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        name = PurePath(member.filename)
        if member.is_dir() or name.name.startswith(".") or "__MACOSX" in name.parts:
            continue
        if member.flag_bits & 1:
            raise InputError("this archive needs a password. Unpack it first.")
        label = f"{path}, {member.filename!r}"
        opener = partial(archive.open, member)
        files.append(File(label, name, member.file_size, opener))
    if not files:
        raise InputError("the archive is empty. Download it again.")
    return files


@contextmanager
def _archive_errors() -> Iterator[None]:
    """Turn the errors of a damaged or unsupported archive into an `InputError`."""
    try:
        yield
    except _DAMAGE as error:
        raise InputError("this archive is truncated or damaged. Download it again.") from error
    except NotImplementedError as error:  # Windows packs large files with Deflate64
        raise InputError("this archive is packed in an unusual way. Unpack it first.") from error


def decode(content: bytes, encoding: str | None = None) -> str:
    """Return the text of a file or of its head, with plain line ends and no byte-order mark."""
    from bs4 import UnicodeDammit

    if encoding or not content:  # UnicodeDammit logs a warning about an empty file
        text = content.decode(encoding or "ascii", errors="replace")
    else:
        text = UnicodeDammit(content, user_encodings=_ENCODINGS).unicode_markup or ""
    text = unicodedata.normalize("NFC", text).replace("\ufeff", "")
    text = text.rstrip("\x1a")  # DOS's end-of-file mark
    return text.replace("\r\n", "\n").replace("\r", "\n")


def excerpt(text: str) -> str:
    """Return text from a file, shortened and quoted for a one-line message."""
    return repr(text if len(text) <= _EXCERPT_LENGTH else text[:_EXCERPT_LENGTH] + "…")
