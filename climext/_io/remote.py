"""Data at an address: a Zarr store is read in place, and any other file is fetched once.

An address may hold a user, a password or a key, and the libraries' errors quote it. So messages
take only its `name_of`, and those errors are neither quoted nor chained.
"""

import filecmp
import gzip
import hashlib
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import parse_qsl, unquote

from climext._core.errors import InputError
from climext._io.files import is_gzip, plain

Result = TypeVar("Result")

WAITS = (0.5, 2.0)  # seconds before each further try
TIMEOUTS = (10.0, 30.0)  # to connect, and between two pieces of the answer
HEADERS = {"Accept-Encoding": "identity"}  # the size of a compressed answer is not the file's
ZARR_MARKERS = ("zarr.json", ".zmetadata", ".zgroup", ".zarray")

# It has a scheme, perhaps short of a slash; or a login; or a query or parameter.
_LIKE_AN_ADDRESS = re.compile(r"://|^\W*[a-zA-Z][\w+.:-]+:/|^[^/\\:]{2,}:.*@|[?;&][\w.-]+=")


class Failed(OSError):
    """A transfer failed. The message is the cause, in words that hold no part of the address."""


def is_address(source: object) -> bool:
    return isinstance(source, str) and re.match(r"[a-zA-Z][\w+.:-]+://", source) is not None


def name_of(address: str) -> str:
    """Return its last part, without the user, password, host, parameters and query."""
    path = re.sub(r"(?s)^(.*:/+|[^/]*:)[^/]*", "", re.split(r"[?#]", address)[0])
    path = re.split(r"[?;&](?:[^/]*=|[^/]*$)", unquote(path))[0]  # but R&D/ is a folder
    name = path.rstrip("/").rpartition("/")[2]
    return re.sub(r"[^\w.+-]", "_", name).lstrip(".")[-100:] or "download"


def label_of(source: str | os.PathLike[str]) -> str:
    """Return a path whole, but only the name of an address, even one that lost its scheme."""
    text = os.fspath(source)
    return name_of(text) if _LIKE_AN_ADDRESS.search(text) else text


def without_addresses(message: str) -> str:
    """Return another library's message, with only the name of each address that it quotes."""
    return re.sub(r"[^\s'(]\S*[^\s').]", lambda word: label_of(word[0]), message)


def cache_folder() -> Path:
    import pooch

    named = os.environ.get("CLIMEXT_CACHE")
    return Path(named).expanduser() if named else Path(pooch.os_cache("climext"))


def options_for(address: str) -> dict[str, Any]:
    if not _is_http(address):
        return {}
    from aiohttp import ClientTimeout

    timeout = ClientTimeout(sock_connect=TIMEOUTS[0], sock_read=TIMEOUTS[1])
    return {"client_kwargs": {"timeout": timeout, "trust_env": True}, "headers": HEADERS}


def store_at(address: str) -> tuple[str, dict[str, Any]]:
    """Return a Zarr store's root and options. A query must follow each key, not precede it."""
    root, _, query = address.partition("?")
    if query and _is_http(address):
        return root, options_for(address) | {"params": parse_qsl(query, keep_blank_values=True)}
    return address, options_for(address)


def _is_http(address: str) -> bool:
    return address.startswith("http")


def is_final(error: Exception) -> bool:
    """A connection may break or a server be busy. A refusal, or a full disk, is final."""
    status = status_of(error) or 500
    return bool(getattr(error, "filename", None)) or (status < 500 and status not in (408, 429))


def retried(attempt: Callable[[], Result]) -> Result:
    for wait in WAITS:
        try:
            return attempt()
        except OSError as error:
            if is_final(error):
                raise
        time.sleep(wait)
    return attempt()


def status_of(error: BaseException) -> int | None:
    """The server's answer, wherever the library keeps it."""
    for own in (error, error.__cause__):
        if status := getattr(
            getattr(own, "response", None), "status_code", getattr(own, "status", None)
        ):
            return int(status)
    return 404 if isinstance(error, FileNotFoundError) and error.__cause__ is None else None


def cause_of(error: BaseException) -> str:
    """A few words in place of the nested messages of the HTTP libraries."""
    if isinstance(error, InputError):
        return "what came is not the data"
    if getattr(error, "filename", None):
        return f"cannot write to the cache: {getattr(error, 'strerror', error)}"
    if status := status_of(error):
        return f"the server answered {status}"
    return "no connection, or it broke off"


def reason_of(error: Exception) -> str:
    """Say why a store could not be read, without quoting the error."""
    return str(error) if isinstance(error, Failed) else type(error).__name__


def download(target: Path, get: Callable[[Path], object], check: Callable[[Path], object]) -> Path:
    """`target` is whole or absent."""
    target.parent.mkdir(parents=True, exist_ok=True)
    # Hidden, so that no look-up finds a part; beside the target, so that the move is atomic.
    with tempfile.TemporaryDirectory(prefix=".part-", dir=target.parent) as scratch:
        part = Path(scratch) / target.name
        retried(lambda: get(part))
        check(part)
        # An equal copy stays, or what was opened from it would count as changed.
        if not (target.exists() and filecmp.cmp(part, target, shallow=False)):
            part.replace(target)
    return target


def check_whole(part: Path, size: int | None) -> None:
    """An answer that states no length ends without an error when its connection breaks."""
    if part.stat().st_size < (size or 0):
        raise OSError("it broke off")


def size_at(address: str) -> int | None:
    """Return the size that the server states, if it answers and states one."""
    system, path = _locate(address, options_for(address))
    for _ in range(2):  # fsspec takes a busy server for one that states no size
        with suppress(OSError):
            if size := _call(system.size, path):
                return int(size)
    return None


def is_zarr(address: str) -> bool:
    suffix = Path(name_of(address)).suffix
    if suffix:
        return suffix == ".zarr"
    system, path = _locate(*store_at(address))
    for marker in ZARR_MARKERS:
        try:
            retried(partial(_call, system.info, f"{path.rstrip('/')}/{marker}"))
        except OSError as error:
            if not is_final(error):  # no server: the download will say so
                return False
        else:
            return True
    return False


def fetch(address: str) -> Path:
    """The local copy, which is fetched again once the file's size or age has changed."""
    system, path = _locate(address, options_for(address))

    def get(part: Path) -> None:
        # A server may compress unasked, and aiohttp would unpack a cut answer without complaint.
        as_sent = {"auto_decompress": False} if _is_http(address) else {}
        _call(partial(system.get_file, **as_sent), path, str(part))
        check_whole(part, about.get("size") or size_at(address))
        if as_sent and part.suffix != ".gz" and is_gzip(plain(part)):
            _call(_unpack, str(part))

    try:
        about = retried(lambda: _call(system.info, path))
        marks = [about.get(key) for key in ("size", "ETag", "Last-Modified", "mtime")]
        folder = hashlib.sha256(repr([address, marks]).encode()).hexdigest()[:16]
        target = cache_folder() / "addresses" / folder / name_of(address)
        if any(marks) and target.exists() and target.stat().st_size >= (about.get("size") or 0):
            return target
        return download(target, get, lambda part: None)
    except OSError as error:
        raise InputError(
            f"Downloading {name_of(address)} failed ({cause_of(error)}). Check the address, or "
            "download the file and give its path."
        ) from None


def _unpack(path: str) -> None:
    with gzip.open(Path(path).rename(f"{path}.gz")) as packed, Path(path).open("wb") as file:
        shutil.copyfileobj(packed, file)


def is_fetched(path: Path) -> bool:
    """Whether `fetch` put it there, in this cache or in any other."""
    return path.match(f"addresses/{'[0-9a-f]' * 16}/*")


def _call(method: Callable[..., Result], *arguments: str) -> Result:
    try:
        return method(*arguments)
    except OSError:
        raise
    except Exception as error:  # each file system has errors of its own
        raise OSError from error


def _locate(address: str, options: dict[str, Any]) -> tuple[Any, str]:
    import fsspec

    try:
        system, path = fsspec.url_to_fs(address, **options)
    except Exception as error:  # some file systems log in at once
        reason = error if isinstance(error, ImportError) else type(error).__name__
        raise InputError(
            f"Cannot open the {address.partition(':')[0]}:// address of {name_of(address)} "
            f"({reason}). Check the protocol, the host and the login."
        ) from None
    return system, path
