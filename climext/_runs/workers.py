"""Who runs the tasks: this process, a local cluster, or the user's own."""

import itertools
import logging
import queue
import signal
import sys
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from climext._errors import InputError
from climext._runs.layout import Index
from climext._version import __version__

Result = TypeVar("Result")

MIB = 2**20
_IDLE_WORKER = 400 * MIB  # Python, the libraries and the compiled kernels
_USUAL_WORKER, _LEAST_WORKER = 688 * MIB, 600 * MIB
_COPIES = 6  # of a tile, at the worst moment of reading and writing it

_LOOK_EVERY, _BUSY = 1.0, 15  # seconds; per cent of a core
PATIENCE = {"paused": 30, "absent": 120, "idle": 900}  # seconds
_STALLS = {
    "paused": "every worker has paused for want of memory. Give each more",
    "absent": "the cluster has no workers. Start some",
    "idle": "the workers have long been idle. Check that the input's disk or server answers",
}

_LOCAL_SETTINGS = {
    # By default dask has glibc return freed memory at once. The kernels make and free arrays for
    # every batch, and would spend most of their time having pages mapped again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 256 * MIB,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_MAX_": 0,
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,
    # These feed a dashboard, and a local run has none.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.disk": False,
}


@dataclass(frozen=True)
class Resources:
    workers: int
    memory: int | None  # in bytes, for all local workers together, or for each of a cluster's
    scheduler: str | None

    @classmethod
    def of(cls, workers: int | None, memory: str | None, scheduler: str | None) -> Self:
        import dask.system
        import psutil

        if scheduler and workers:
            raise InputError(
                "--workers sizes a local cluster, and --scheduler names another. "
                "Give one or the other."
            )
        total = None if memory is None else _parse_bytes(memory)
        room = (total or psutil.virtual_memory().available) // _USUAL_WORKER
        workers = 1 if scheduler else workers or max(min(dask.system.CPU_COUNT, room), 1)
        if total is not None and total < workers * _LEAST_WORKER:
            raise InputError(
                f"--memory {memory} is too little for {workers} worker(s): each needs "
                f"{_LEAST_WORKER // MIB} MiB. Give more, as in --memory 4GB, or fewer --workers."
            )
        return cls(workers, total, scheduler)

    @property
    def tile_bytes(self) -> int:
        each = _USUAL_WORKER if self.memory is None else self.memory // self.workers
        return min((each - _IDLE_WORKER) // _COPIES, 1024 * MIB)

    @property
    def block_bytes(self) -> int:
        """Larger blocks are no faster, and more is lost with one."""
        return min(self.tile_bytes, 128 * MIB)


@dataclass(frozen=True)
class Pool:
    client: Any = None  # None to work in this process

    def run(
        self, task: Callable[[Index], Result], indices: Sequence[Index]
    ) -> Iterator[tuple[Index, Result]]:
        """Results as they come. Few tasks are out at a time, so that results cannot pile up."""
        if self.client is None:
            yield from ((index, task(index)) for index in indices)
            return
        from distributed import KilledWorker
        from distributed.comm.core import CommClosedError

        waiting = iter(indices)
        running: set[Any] = set()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            shared = self.client.submit(_same, task, pure=False)  # sent to each worker once
            while True:
                room = 2 * max(sum(self.client.nthreads().values()), 1) - len(running)
                for index in itertools.islice(waiting, max(room, 0)):
                    running.add(future := self.client.submit(_keyed, shared, index, pure=False))
                    future.add_done_callback(finished.put)
                if not running:
                    return
                running.remove(future := self._next(finished))
                yield future.result()
        except KilledWorker:
            raise InputError(
                "Workers keep dying on one task, most likely for want of memory. Give each worker "
                "more, and run this again: finished blocks are kept."
            ) from None
        except (CancelledError, CommClosedError):
            raise InputError(
                "The cluster's scheduler has gone. Run this again: finished blocks are kept."
            ) from None

    def _next(self, finished: "queue.SimpleQueue[Any]") -> Any:
        """Wait for as long as some worker is at work."""
        last_active = time.monotonic()
        while True:
            with suppress(queue.Empty):
                return finished.get(timeout=_LOOK_EVERY)
            stall = _stall(self.client.scheduler_info(n_workers=-1).get("workers", {}).values())
            if stall is None:
                last_active = time.monotonic()
            elif time.monotonic() - last_active > PATIENCE[stall]:
                raise InputError(
                    f"The run has stalled: {_STALLS[stall]}. Then run this again: finished "
                    "blocks are kept."
                )

    def check_can_see(self, paths: Sequence[Path]) -> None:
        if self.client is not None:
            for missing in self.client.run(_missing, paths).values():
                if missing:
                    raise InputError(
                        f"The cluster's workers cannot see {missing}. Keep the input and -o on a "
                        "file system that they share."
                    )


def _stall(workers: Collection[Mapping[str, Any]]) -> str | None:
    running = [worker for worker in workers if worker["status"] == "running"]
    if not running:
        return "paused" if workers else "absent"
    return None if any(own["metrics"]["cpu"] > _BUSY for own in running) else "idle"


@contextmanager
def pool_for(resources: Resources, n_blocks: int) -> Iterator[Pool]:
    if resources.scheduler is None and n_blocks <= 1:  # not worth starting processes for
        yield Pool()
        return
    with ExitStack() as stack:
        address = resources.scheduler or stack.enter_context(_local_cluster(resources, n_blocks))
        client = stack.enter_context(_connect(address))
        if resources.scheduler:
            if not client.nthreads():
                print(f"Waiting for workers at {address}", file=sys.stderr, flush=True)
                client.wait_for_workers(1)
            _check_versions(client)
        yield Pool(client)


def _local_cluster(resources: Resources, n_blocks: int) -> Any:
    import dask
    from distributed import LocalCluster

    with dask.config.set(_LOCAL_SETTINGS), _deaf_children():
        return LocalCluster(
            n_workers=min(resources.workers, n_blocks),
            threads_per_worker=1,
            # Tasks are sized to fit. Dask would pause a worker near its limit, and for good.
            memory_limit=None,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            silence_logs=logging.CRITICAL,
        )


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes started in here ignore Ctrl-C, and are closed in good order by this one."""
    usual = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


def _connect(address: Any) -> Any:
    from distributed import Client

    try:
        return Client(address, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {address} ({str(error).splitlines()[0]}). Give the "
            "address that it printed, such as tcp://node1:8786."
        ) from None


def _check_versions(client: Any) -> None:
    workers = client.get_versions(packages=["climext"])["workers"].values()
    found = {worker["packages"]["climext"] or "missing" for worker in workers}
    if other := found - {__version__}:
        raise InputError(
            f"On the cluster's workers, climext is {' or '.join(sorted(other))}. "
            f"Install {__version__} there, as here."
        )


def _same(task: Any) -> Any:
    return task


def _keyed(task: Callable[[Index], Result], index: Index) -> tuple[Index, Result]:
    return index, task(index)


def _missing(paths: Sequence[Path]) -> Path | None:
    return next((path for path in paths if not path.exists()), None)


def _parse_bytes(text: str) -> int:
    from dask.utils import parse_bytes

    try:
        return parse_bytes(text)
    except ValueError:
        raise InputError(f"--memory {text} is not a size. Write, for example, 8GB.") from None
