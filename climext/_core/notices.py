"""Say that something slow is going on. `CLIMEXT_QUIET=1` turns this off."""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from numba.core import event

Item = TypeVar("Item")

PATIENCE = 2.0  # seconds


def _is_quiet() -> bool:
    return bool(os.environ.get("CLIMEXT_QUIET")) or multiprocessing.parent_process() is not None


class _Compiling(event.Listener):  # type: ignore[misc]
    """numba tells of a compilation only when its cache could not serve."""

    has_spoken = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__  # None for code made by exec
        is_ours = str(module).startswith("climext.")
        if is_ours and not (self.has_spoken or _is_quiet()):
            self.has_spoken = True
            print(
                "climext is compiling its kernels. This happens once, and may take a minute.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Compiling())

_showing = threading.Lock()


def with_progress(items: Sequence[Item]) -> Iterator[Item]:
    """In a terminal or a notebook, one line that counts up, once the work has proved slow."""
    is_watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    if len(items) < 3 or not is_watched or _is_quiet() or not _showing.acquire(blocking=False):
        yield from items
        return
    due, line = time.monotonic() + PATIENCE, ""
    try:
        for done, item in enumerate(items):
            if time.monotonic() >= due:
                due, line = (
                    time.monotonic() + 0.2,
                    f"climext: {done / len(items):.0%} of the series done",
                )
                print(f"\r{line}", end="", file=sys.stderr, flush=True)
            yield item
    finally:
        _showing.release()
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)
