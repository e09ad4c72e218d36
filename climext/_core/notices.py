"""Tell the user about slow work: compiling, and long analyses. `CLIMEXT_QUIET=1` turns this off."""

import multiprocessing
import os
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

from numba.core import event

Item = TypeVar("Item")

PROGRESS_DELAY = 2.0  # seconds of work before a progress bar appears


def _is_quiet() -> bool:
    """Tell whether notices are turned off, as they are in worker processes."""
    return bool(os.environ.get("CLIMEXT_QUIET")) or multiprocessing.parent_process() is not None


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Print a notice when numba first compiles one of our kernels, not finding it in its cache."""

    is_printed = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__  # None for code made by exec
        if str(module).startswith("climext.") and not (self.is_printed or _is_quiet()):
            self.is_printed = True
            print(
                "climext is compiling its kernels. This happens once, and may take a minute.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def progress_bar(items: Iterable[Item], label: str, done: int, total: int) -> Iterator[Item]:
    """Yield the items, while a bar on standard error counts from `done` up to `total`."""
    from rich.console import Console
    from rich.progress import Progress

    # Notebooks get the terminal's bar too, because rich's bar for them needs ipywidgets.
    console = Console(stderr=True, force_terminal=True, force_jupyter=False)
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total, completed=done)
        for item in items:
            yield item
            bar.advance(task)


def with_progress(items: Sequence[Item]) -> Iterator[Item]:
    """Yield the items. In a terminal or a notebook, show a bar once the work has proved slow."""
    is_watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    start = time.monotonic()
    for done, item in enumerate(items):
        if is_watched and time.monotonic() - start >= PROGRESS_DELAY and not _is_quiet():
            yield from progress_bar(items[done:], "climext", done, len(items))
            return
        yield item
