"""Download files into the cache, and reach Zarr stores at an address, all through fsspec.

An address may hold a user, a password or a token, and the libraries' errors quote it. So messages
show only `name_of(address)`, and those errors are neither quoted nor chained.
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
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote

import platformdirs

from climext._core.errors import InputError
from climext._io.files import R_SUFFIXES, is_gzip, plain

WAITS = (0.5, 2.0)  # seconds before each further try
TIMEOUTS = (10.0, 30.0)  # seconds to connect, and between two pieces of the answer
ZARR_MARKERS = ("zarr.json", ".zmetadata", ".zgroup", ".zarray")

_SUFFIX_OF_A_FILE = re.compile(r"\.(nc4?|gri?b2?|[ct]sv|txt|dat|dly|asc|xlsx|zip|gz|rda)")
# Text with a scheme (perhaps short of a slash), a login, or a query or parameter.
_LIKE_AN_ADDRESS = re.compile(r"://|^\W*[a-zA-Z][\w+.:-]+:/|^[^/\\:]{2,}:.*@|[?;&][\w.-]+=")


class TransferError(OSError):
    """A request to a store failed. The message gives the cause, and no part of the address."""


def is_address(source: str) -> bool:
    """Return whether the source starts with a scheme, such as https://."""
    return re.match(r"[a-zA-Z][\w+.:-]+://", source) is not None


def name_of(address: str) -> str:
    """Return the last part of an address, without its user, password, host and query."""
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
    """Return the folder for downloads: CLIMEXT_CACHE, or else the user's cache folder."""
    folder = os.environ.get("CLIMEXT_CACHE") or platformdirs.user_cache_dir("climext")
    return Path(folder).expanduser()


def store_at(address: str) -> tuple[str, dict[str, Any]]:
    """Return a Zarr store's root and fsspec's options, which send any query with each request."""
    root, _, query = address.partition("?")
    if query and address.startswith("http"):
        return root, _options(address) | {"params": parse_qsl(query, keep_blank_values=True)}
    return address, _options(address)


def is_zarr(address: str) -> bool:
    """Return whether an address is a Zarr store. Unless its suffix tells, the server is asked."""
    suffix = Path(name_of(address)).suffix.lower()
    if suffix.startswith(".zarr") or _SUFFIX_OF_A_FILE.fullmatch(suffix):
        return suffix.startswith(".zarr")
    system, path = _file_system(*store_at(address))

    def has(name: str) -> bool:
        try:
            _with_retries(system.info, f"{path.rstrip('/')}/{name}")
        except OSError as error:
            if not is_permanent(error):
                raise
            return False
        return True

    try:  # a server that goes by the query alone has every name
        return any(map(has, ZARR_MARKERS)) and not has("no-such-file.json")
    except OSError:  # no server: the download will say so
        return False


def fetch(address: str) -> Path:
    """Return the cached copy of a file, downloading it if it is absent or out of date."""
    system, path = _file_system(address, _options(address))
    try:
        details = _with_retries(system.info, path)
        version = [details.get(key) for key in ("size", "ETag", "Last-Modified", "mtime")]
        folder = hashlib.sha256(repr([address, version]).encode()).hexdigest()[:16]
        target = cache_folder() / "addresses" / folder / name_of(address)
        size = details.get("size") or 0
        if not (any(version) and target.exists() and target.stat().st_size >= size):
            download(address, target, size=size)
    except OSError as error:
        raise InputError(
            f"Downloading {name_of(address)} failed ({cause_of(error)}). Check the address, or "
            "download the file and give its path."
        ) from None
    return target


def is_fetched(path: Path) -> bool:
    """Return whether `fetch` put the file there, in this cache or in any other."""
    return path.match(f"addresses/{'[0-9a-f]' * 16}/*")


def download(
    address: str, target: Path, *, size: int = 0, check: Callable[[Path], object] | None = None
) -> None:
    """Save a file as `target`, but only once it is whole and `check` has not raised on it.

    `size` is in bytes. If it is 0, the server is asked for it.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    # Hidden, so that no look-up finds a part; beside the target, so that the move is atomic.
    with tempfile.TemporaryDirectory(prefix=".part-", dir=target.parent) as scratch:
        part = Path(scratch) / target.name
        _with_retries(_transfer, address, part, size)
        if check:
            check(part)
        # An equal copy stays, or arrays that were opened from it would count as changed.
        if not (target.exists() and filecmp.cmp(part, target, shallow=False)):
            part.replace(target)


def _transfer(address: str, part: Path, size: int) -> None:
    """Try once to copy a file to `part`, and raise if it was cut short."""
    system, path = _file_system(address, _options(address))
    is_http = address.startswith("http")
    # A server may compress unasked. aiohttp would unpack a cut answer silently, but gzip raises.
    system.get_file(path, str(part), **({"auto_decompress": False} if is_http else {}))
    if is_http and part.suffix.lower() not in (".gz", *R_SUFFIXES) and is_gzip(plain(part)):
        with gzip.open(part.replace(f"{part}.gz")) as packed, part.open("wb") as file:
            shutil.copyfileobj(packed, file)
    elif part.stat().st_size < (size or _stated_size(system, path)):
        # An answer that states no length ends without an error when its connection breaks.
        raise OSError("it broke off")


def _stated_size(system: Any, path: str) -> int:
    """Return the file's size in bytes according to the server, or 0 if it does not say."""
    for _ in range(2):  # fsspec takes a busy server for one that states no size
        with suppress(Exception):  # each file system has its own errors
            if size := system.size(path):
                return int(size)
    return 0


def _with_retries(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function, again after each of `WAITS` if it fails, and then raise an OSError."""
    waits = list(WAITS)
    while True:
        try:
            return function(*arguments)
        except Exception as error:  # each file system has its own errors
            if not waits or is_permanent(error):
                if isinstance(error, OSError):
                    raise
                raise OSError from error
        time.sleep(waits.pop(0))


def is_permanent(error: Exception) -> bool:
    """Return whether another try is pointless: the server refused, or the disk is at fault."""
    status = _http_status(error) or 500
    return bool(getattr(error, "filename", None)) or (status < 500 and status not in (408, 429))


def cause_of(error: Exception) -> str:
    """Return the cause of a failed transfer in a few words, without quoting the error."""
    if isinstance(error, InputError):
        return "what came is not the data"
    if getattr(error, "filename", None):
        return f"cannot write to the cache: {getattr(error, 'strerror', error)}"
    if status := _http_status(error):
        return f"the server answered {status}"
    return "no connection, or it broke off"


def reason_of(error: Exception) -> str:
    """Return why a store at an address could not be read, without quoting the error."""
    return str(error) if isinstance(error, TransferError) else type(error).__name__


def _http_status(error: Exception) -> int | None:
    """Return the HTTP status behind an error, if there is one."""
    for link in (error, error.__cause__):
        if status := getattr(link, "status", None):
            return int(status)
    return 404 if isinstance(error, FileNotFoundError) and error.__cause__ is None else None


def _options(address: str) -> dict[str, Any]:
    """Return fsspec's options for an address: over HTTP, the timeouts and the user's proxy."""
    if not address.startswith("http"):
        return {}
    from aiohttp import ClientTimeout

    timeout = ClientTimeout(sock_connect=TIMEOUTS[0], sock_read=TIMEOUTS[1])
    headers = {"Accept-Encoding": "identity"}  # the size of a compressed answer is not the file's
    return {"client_kwargs": {"timeout": timeout, "trust_env": True}, "headers": headers}


def _file_system(address: str, options: dict[str, Any]) -> tuple[Any, str]:
    """Return fsspec's file system for an address, and the path within it."""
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
