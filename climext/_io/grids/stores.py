"""Zarr stores that notice a rewritten chunk, or retry a request.

This module is imported only when needed, since zarr is slow to import.
"""

import asyncio
import os
from pathlib import Path
from typing import Any

from zarr.storage import FsspecStore, LocalStore

from climext._io import remote
from climext._io.files import Changed


class Folder(LocalStore):
    """A store on disk, which refuses what was written or deleted after it was opened."""

    def __init__(self, root: Path) -> None:
        super().__init__(root.absolute(), read_only=True)
        self.last_change = max(
            _change_time(Path(folder, name))
            for folder, _, names in os.walk(root, followlinks=True)
            for name in ("", *names)
        )

    async def get(self, key: str, *arguments: Any, **options: Any) -> Any:
        """Read a chunk, and raise if it is newer than the store was at opening."""
        value = await super().get(key, *arguments, **options)
        path = self.root / key
        # An absent chunk reads as missing values. If it was deleted, its folder shows that.
        if next(filter(None, map(_change_time, (path, *path.parents)))) > self.last_change:
            raise Changed.of(self.root)
        return value


def _change_time(path: Path) -> int:
    """Return when the path last changed, in nanoseconds, or 0 if it is absent."""
    try:
        return path.stat().st_ctime_ns
    except OSError:
        return 0


class Address(FsspecStore):
    """A store at an address, whose every request is tried as often as a download."""

    async def get(self, *arguments: Any, **options: Any) -> Any:
        """Read a chunk, trying again after each of `remote.WAITS`."""
        waits = list(remote.WAITS)
        while True:
            try:
                return await super().get(*arguments, **options)
            except Exception as error:  # each file system has errors of its own
                if not waits or remote.is_permanent(error):
                    raise remote.TransferError(remote.cause_of(error)) from None
            await asyncio.sleep(waits.pop(0))
