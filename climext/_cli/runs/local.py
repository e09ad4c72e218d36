"""Run tasks in a `ProcessPoolExecutor`, which starts sooner than a cluster and opens no port."""

import functools
import multiprocessing
import os
import signal
import sys
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import psutil

from climext._cli.runs.dispatch import BUSY_PERCENT, WORKERS_KEEP_DYING, dispatch
from climext._cli.runs.layout import Index
from climext._core.errors import InputError

_MAX_ATTEMPTS = 4  # at one task
_ENVIRONMENT = {
    # Tasks allocate and free large arrays, which glibc would unmap and map again each time.
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_MAX_": "0",
    # There is a worker for each core already.
    **dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1"),
}

_task: Callable[[Index], Any]  # set in each worker as it starts


def run_in_processes(
    n_workers: int, task: Callable[[Index], Any], indices: Sequence[Index]
) -> Generator[tuple[Index, Any]]:
    """Yield (index, result) as tasks finish. Closing the generator kills the workers.

    A worker's death breaks the whole pool, so a new pool takes over the unfinished tasks. Results
    must be small: the pool would wait for ever for one that a dying worker had sent in part.
    """
    unfinished, failures = list(indices), Counter[Index]()
    while unfinished:
        try:
            with _process_pool(n_workers, task) as pool:
                submit = functools.partial(_submit, pool)
                find_stall = functools.partial(_find_stall, functools.cache(psutil.Process))
                for index, result in dispatch(submit, unfinished[:], lambda: n_workers, find_stall):
                    unfinished.remove(index)
                    yield index, result
        except BrokenProcessPool:
            failures.update(unfinished[:n_workers])  # the tasks that were running
            if _MAX_ATTEMPTS in failures.values():
                raise InputError(WORKERS_KEEP_DYING) from None


@contextmanager
def _process_pool(n_workers: int, task: Callable[[Index], Any]) -> Iterator[ProcessPoolExecutor]:
    """Open a pool whose workers each hold `task`, and kill them on leaving."""
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(
        n_workers, start_server(), _set_up_worker, (cloudpickle.dumps(task),)
    ) as pool:
        try:
            yield pool
        finally:  # the pool itself would wait for the running tasks, even after Ctrl-C
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()


def start_server() -> Any:
    """Return the multiprocessing context. On Linux, start a fork server if none is running.

    The server imports the libraries once for all workers. Forking this process instead would share
    its open files and locks with them.
    """
    if sys.platform == "linux":
        from multiprocessing import forkserver

        forkserver.set_forkserver_preload(["climext._cli", "dask.array", "netCDF4"])
        with suppress(OSError), _worker_environment():  # TMPDIR may be too long for a socket
            forkserver.ensure_running()
            return multiprocessing.get_context("forkserver")
    return multiprocessing.get_context("spawn")


def _submit(pool: ProcessPoolExecutor, index: Index) -> Future[Any]:
    """Submit one task, for which the pool may start a worker."""
    with _worker_environment():
        try:
            return pool.submit(_run_task, index)
        except (EOFError, OSError) as error:  # the worker was killed as it started
            raise BrokenProcessPool from error


def _find_stall(process_of: Callable[[int | None], Any]) -> str | None:
    """Return "idle" unless some worker has been busy since the last call."""
    for worker in multiprocessing.active_children():
        with suppress(psutil.Error):
            if process_of(worker.pid).cpu_percent() > BUSY_PERCENT:
                return None
    return "idle"


@contextmanager
def _worker_environment() -> Iterator[None]:
    """Make new processes inherit the workers' environment, and leave Ctrl-C to this process."""
    # They must import what this process does, and nothing from the current folder.
    path = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    before, handler = dict(os.environ), signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.update(_ENVIRONMENT | before | path)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _set_up_worker(pickled_task: bytes) -> None:
    """Load the task in a new worker, and see that the worker does not outlive its parent."""
    global _task
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    _task = cloudpickle.loads(pickled_task)


def _exit_with_parent() -> None:
    """Wait until the parent process has ended, and then end this one."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_task(index: Index) -> Any:
    """Run this worker's task for one index."""
    return _task(index)
