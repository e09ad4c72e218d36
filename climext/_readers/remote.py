"""Data at an address: a Zarr store is read in place, and any other file is fetched once."""

import hashlib
import os
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

from climext._errors import InputError

Result = TypeVar("Result")

WAITS = (0.5, 2.0)  # seconds before each further try
TIMEOUTS = (10.0, 30.0)  # to connect, and between two pieces of the answer
ZARR_MARKERS = ("zarr.json", ".zmetadata", ".zgroup", ".zarray")


def is_address(source: object) -> bool:
    return isinstance(source, str) and re.match(r"[a-zA-Z][\w+.-]+://", source) is not None


def name_of(address: str) -> str:
    """Its last part, without any query, which may hold a key."""
    name = unquote(urlsplit(address).path).rstrip("/").rpartition("/")[2]
    return re.sub(r"[^\w.+-]", "_", name).lstrip(".")[-100:] or "download"


def cache_folder() -> Path:
    import pooch

    named = os.environ.get("CLIMEXT_CACHE")
    return Path(named).expanduser() if named else Path(pooch.os_cache("climext"))


def options_for(address: str) -> dict[str, Any]:
    if not address.startswith("http"):
        return {}
    from aiohttp import ClientTimeout

    timeout = ClientTimeout(sock_connect=TIMEOUTS[0], sock_read=TIMEOUTS[1])
    return {"client_kwargs": {"timeout": timeout, "trust_env": True}}


def retried(attempt: Callable[[], Result]) -> Result:
    """A connection may break or a server be busy. A refusal, or a full disk, is final."""
    for wait in WAITS:
        try:
            return attempt()
        except OSError as error:
            status = status_of(error) or 500
            if error.filename or (status < 500 and status not in (408, 429)):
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


def download(target: Path, get: Callable[[Path], object], check: Callable[[Path], object]) -> Path:
    """`target` is whole or absent."""
    target.parent.mkdir(parents=True, exist_ok=True)
    # Hidden, so that no look-up finds a part; beside the target, so that the move is atomic.
    with tempfile.TemporaryDirectory(prefix=".part-", dir=target.parent) as scratch:
        part = Path(scratch) / target.name
        retried(lambda: get(part))
        check(part)
        part.replace(target)
    return target


def is_zarr(address: str) -> bool:
    suffix = Path(name_of(address)).suffix
    if suffix:
        return suffix == ".zarr"
    system, path = _locate(address)
    return any(system.isfile(f"{path.rstrip('/')}/{marker}") for marker in ZARR_MARKERS)


def fetch(address: str) -> Path:
    """The local copy, which is fetched again once the file's size or age has changed."""
    system, path = _locate(address)

    def call(method: Callable[..., Result], *arguments: str) -> Result:
        try:
            return method(path, *arguments)
        except OSError:
            raise
        except Exception as error:  # each file system has errors of its own
            raise OSError from error

    try:
        about = retried(lambda: call(system.info))
        marks = [about.get(key) for key in ("size", "ETag", "Last-Modified", "mtime")]
        folder = hashlib.sha256(repr([address, marks]).encode()).hexdigest()[:16]
        target = cache_folder() / "addresses" / folder / name_of(address)
        if target.exists() and any(marks):
            return target
        return download(target, lambda part: call(system.get_file, str(part)), lambda part: None)
    except OSError as error:
        raise InputError(
            f"Downloading {name_of(address)} from {urlsplit(address).hostname} failed "
            f"({cause_of(error)}). Check the address, or download the file and give its path."
        ) from error


def _locate(address: str) -> tuple[Any, str]:
    import fsspec

    try:
        system, path = fsspec.url_to_fs(address, **options_for(address))
    except (ImportError, ValueError) as error:
        raise InputError(
            f"Cannot read {urlsplit(address).scheme}:// addresses: {error}."
        ) from error
    return system, path
