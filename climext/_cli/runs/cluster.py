"""Run tasks on a dask cluster that the user has started."""

import ctypes
import os
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker
from distributed.comm.core import CommClosedError

from climext._cli.runs.dispatch import BUSY_PERCENT, WORKERS_KEEP_DYING, dispatch
from climext._cli.runs.layout import Index
from climext._cli.runs.source import program_version
from climext._core.errors import InputError

# glibc's settings: the variable that sets each, its number for `mallopt`, and its value in a task.
_MALLOC = (
    ("MALLOC_TRIM_THRESHOLD_", -1, 2**28),
    ("MALLOC_TOP_PAD_", -2, 2**26),
    ("MALLOC_MMAP_THRESHOLD_", -3, 2**25),
)
_MALLOC_DEFAULT = 2**17


@contextmanager
def connect(address: str, shared_paths: Sequence[Path]) -> Iterator[Client]:
    """Connect to a scheduler, and check that its workers run this code and see the paths."""
    try:
        client = Client(address, set_as_default=False, timeout=10)
    except (OSError, ValueError):
        raise InputError(  # without the address, which may hold a password
            "No dask scheduler answers at that address. Give the one that it printed, such as "
            "tcp://node1:8786."
        ) from None
    with client:
        if not client.nthreads():
            print("Waiting for the cluster's workers", file=sys.stderr, flush=True)
            client.wait_for_workers(1)
        _check_versions(client)
        for missing in client.run(_missing_paths, shared_paths).values():
            if missing:
                raise InputError(
                    f"The cluster's workers cannot see {missing[0]}. Keep the input and -o on a "
                    "file system that they share."
                )
        yield client


def run_on_cluster(
    client: Client, task: Callable[[Index], Any], indices: Sequence[Index]
) -> Generator[tuple[Index, Any]]:
    """Yield (index, result) as tasks finish. The scheduler repeats those of a worker that dies."""
    try:
        shared_task = client.submit(lambda: task, pure=False)  # so each worker fetches it once
        yield from dispatch(
            lambda index: client.submit(_run_task, shared_task, index, pure=False),
            indices,
            lambda: sum(client.nthreads().values()),
            lambda: _find_stall(client),
        )
    except KilledWorker:
        raise InputError(WORKERS_KEEP_DYING) from None
    except (CancelledError, CommClosedError):
        raise InputError(
            "The cluster's scheduler has gone. Run this again: finished blocks are kept."
        ) from None


def _run_task(task: Callable[[Index], Any], index: Index) -> Any:
    """Run a task on a worker, and leave the worker's settings as they were."""
    _keep_freed_memory(True)
    try:
        return task(index)
    finally:
        _keep_freed_memory(False)


def _keep_freed_memory(keeps: bool) -> None:
    """Make this worker reuse the memory that it frees, or go back to the settings it began with.

    dask sets MALLOC_TRIM_THRESHOLD_. At any value, that makes glibc get each array of over 128 KiB
    afresh from the system, page by page.
    """
    if sys.platform == "linux" and "MALLOC_TRIM_THRESHOLD_" in os.environ:
        with suppress(AttributeError, ValueError):  # another C library, or an unusual number
            for name, number, size in _MALLOC:
                usual = int(os.environ.get(name, _MALLOC_DEFAULT))
                ctypes.CDLL(None).mallopt(number, size if keeps else usual)


def _find_stall(client: Client) -> str | None:
    """Return "absent", "paused" or "idle" if no worker is busy."""
    workers = client.scheduler_info(n_workers=-1).get("workers", {}).values()
    running = [worker for worker in workers if worker["status"] == "running"]
    if not running:
        return "paused" if workers else "absent"
    return None if any(worker["metrics"]["cpu"] > BUSY_PERCENT for worker in running) else "idle"


def _check_versions(client: Client) -> None:
    """Refuse workers whose copy of climext differs from this one."""
    try:
        found = set(client.run(program_version).values())
    except (ImportError, AttributeError):  # a worker cannot find that function
        found = {"missing or older"}
    version = program_version()
    if others := found - {version}:
        raise InputError(
            f"On the cluster's workers, climext is {' or '.join(sorted(others))}. "
            f"Install the same code there as here, which is {version}."
        )


def _missing_paths(paths: Sequence[Path]) -> list[Path]:
    """Return the paths that this worker cannot see."""
    return [path for path in paths if not path.exists()]
