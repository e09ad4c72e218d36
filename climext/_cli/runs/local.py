"""Worker processes on this machine. They start sooner than a dask cluster, and open no port."""

import gc
import multiprocessing
import os
import signal
import sys
import traceback
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from typing import Any

import cloudpickle
import psutil

from climext._cli.runs.layout import Index
from climext._cli.runs.patience import BUSY, Result, keep_dying, patiently

_DEATHS = 3  # of workers on one task, which are forgiven
_ENVIRONMENT = {
    # Tasks make and free large arrays. glibc would hand each back, and have it mapped again.
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_MAX_": "0",
    # The workers take a core each already.
    **dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1"),
}


def prepare() -> Any:
    """How to start workers. On Linux, one process now loads the libraries for all of them.

    They are never copies of this process, whose open files and threads they would share.
    """
    if sys.platform == "linux":
        from multiprocessing import forkserver

        forkserver.set_forkserver_preload(["climext._cli.runs.preload"])
        with suppress(OSError), _as_workers_inherit():  # TMPDIR may be too long for a socket
            forkserver.ensure_running()
            return multiprocessing.get_context("forkserver")
    return multiprocessing.get_context("spawn")


class _Worker:
    """A process with a pipe of its own, so that its death harms no other."""

    def __init__(self) -> None:
        self.pipe, theirs = multiprocessing.Pipe()
        self.process = prepare().Process(target=_serve, args=[theirs], daemon=True)
        with theirs, _as_workers_inherit():
            try:
                self.process.start()
            except (EOFError, ConnectionError):  # the process to be copied was killed
                raise keep_dying() from None
        self.usage = psutil.Process(self.process.pid)
        self.task: bytes | None = None

    def send(self, task: bytes, index: Index) -> None:
        with suppress(OSError):  # a death shows when the answer is read
            self.pipe.send((None if task is self.task else task, index))
        self.task = task

    def is_busy(self) -> bool:
        try:
            return bool(self.usage.cpu_percent() > BUSY)
        except psutil.Error:
            return False

    def close(self) -> None:
        self.process.kill()  # a task may be cut short at any point
        self.process.join()
        self.pipe.close()


class LocalWorkers:
    def __init__(self, number: int) -> None:
        self.workers = [_Worker() for _ in range(number)]

    def close(self) -> None:
        while self.workers:
            self.workers.pop().close()

    def run(
        self, task: Callable[[Index], Result], indices: Sequence[Index]
    ) -> Iterator[tuple[Index, Result]]:
        pickled, waiting, deaths = cloudpickle.dumps(task), deque(indices), Counter[Index]()
        running: dict[_Worker, Index] = {}

        def hand_out() -> None:
            for worker in self.workers:
                if waiting and worker not in running:
                    running[worker] = waiting.popleft()
                    worker.send(pickled, running[worker])

        def answering(seconds: float) -> _Worker | None:
            ready = wait([worker.pipe for worker in running], seconds)
            return next((worker for worker in running if worker.pipe in ready), None)

        hand_out()
        while running:
            worker = patiently(answering, self._stall)
            index = running.pop(worker)
            try:
                answer = worker.pipe.recv()
            except (EOFError, OSError):
                deaths[index] += 1
                if deaths[index] > _DEATHS:
                    raise keep_dying() from None
                worker.close()
                self.workers[self.workers.index(worker)] = _Worker()
                waiting.appendleft(index)
                hand_out()
                continue
            if isinstance(answer, Exception):
                raise answer
            hand_out()  # first, so that no worker waits while an answer is saved
            yield index, answer

    def _stall(self) -> str | None:
        return None if any(worker.is_busy() for worker in self.workers) else "idle"


@contextmanager
def _as_workers_inherit() -> Iterator[None]:
    """Processes started in here ignore Ctrl-C, and are closed in good order by this one."""
    # They must import what this process does, and nothing from the current folder.
    path = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    before, usual = dict(os.environ), signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.update(_ENVIRONMENT | before | path)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _serve(pipe: Any) -> None:
    gc.freeze()  # the libraries' objects, which are no garbage
    with suppress(EOFError, OSError):  # the command has ended
        while True:
            pickled, index = pipe.recv()
            try:
                if pickled:
                    task = cloudpickle.loads(pickled)
                answer = task(index)
            except Exception as error:  # raised again in the command
                error.add_note(f"In the worker:\n{traceback.format_exc()}")
                answer = error
            pipe.send(answer)
