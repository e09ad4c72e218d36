"""The workers of a dask cluster that the user has started."""

import itertools
import queue
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker
from distributed.comm.core import CommClosedError

from climext._cli.runs.layout import Index
from climext._cli.runs.patience import BUSY, Result, keep_dying, patiently
from climext._cli.runs.source import program_version
from climext._core.errors import InputError


@dataclass(frozen=True)
class Cluster:
    client: Any

    def run(
        self, task: Callable[[Index], Result], indices: Sequence[Index]
    ) -> Iterator[tuple[Index, Result]]:
        """Few tasks are out at a time, so that results cannot pile up."""
        waiting = iter(indices)
        running: set[Any] = set()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def finishing(seconds: float) -> Any:
            with suppress(queue.Empty):
                return finished.get(timeout=seconds)

        try:
            shared = self.client.submit(_same, task, pure=False)  # sent to each worker once
            while True:
                room = 2 * max(sum(self.client.nthreads().values()), 1) - len(running)
                for index in itertools.islice(waiting, max(room, 0)):
                    running.add(future := self.client.submit(_keyed, shared, index, pure=False))
                    future.add_done_callback(finished.put)
                if not running:
                    return
                running.remove(future := patiently(finishing, self._stall))
                yield future.result()
        except KilledWorker:
            raise keep_dying() from None
        except (CancelledError, CommClosedError):
            raise InputError(
                "The cluster's scheduler has gone. Run this again: finished blocks are kept."
            ) from None

    def _stall(self) -> str | None:
        workers = self.client.scheduler_info(n_workers=-1).get("workers", {}).values()
        running = [worker for worker in workers if worker["status"] == "running"]
        if not running:
            return "paused" if workers else "absent"
        return None if any(own["metrics"]["cpu"] > BUSY for own in running) else "idle"


@contextmanager
def connected(address: str, paths: Sequence[Path]) -> Iterator[Cluster]:
    """Once it has workers, with this version of climext, that see the `paths`."""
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
        if missing := next(filter(None, client.run(_missing, paths).values()), None):
            raise InputError(
                f"The cluster's workers cannot see {missing}. Keep the input and -o on a file "
                "system that they share."
            )
        yield Cluster(client)


def _check_versions(client: Any) -> None:
    try:
        found = set(client.run(program_version).values())
    except (ImportError, AttributeError):  # a worker cannot find that function
        found = {"missing or older"}
    if other := found - {version := program_version()}:
        raise InputError(
            f"On the cluster's workers, climext is {' or '.join(sorted(other))}. "
            f"Install the same code there as here, which is {version}."
        )


def _same(task: Any) -> Any:
    return task


def _keyed(task: Callable[[Index], Result], index: Index) -> tuple[Index, Result]:
    return index, task(index)


def _missing(paths: Sequence[Path]) -> Path | None:
    return next((path for path in paths if not path.exists()), None)
