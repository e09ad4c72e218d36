"""Size a run to the machine, and choose where its tasks run: here, in workers or on a cluster."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import psutil

from climext._cli.runs.layout import Index
from climext._cli.runs.local import run_in_processes, start_server
from climext._core.errors import InputError

# Runs a task for each index, and yields (index, result) in the order in which they finish.
Runner = Callable[[Callable[[Index], Any], Sequence[Index]], Generator[tuple[Index, Any]]]

_MIB = 2**20
_IDLE_WORKER_BYTES = 400 * _MIB  # Python, the libraries and the compiled kernels
_DEFAULT_WORKER_BYTES = 688 * _MIB
_MIN_WORKER_BYTES = 600 * _MIB
_TILE_COPIES = 6  # held at the worst moment of reading and writing a tile


@dataclass(frozen=True)
class Resources:
    """The processes and the memory that a run may use."""

    workers: int
    memory: int | None  # in bytes, for all local workers together, or for each of a cluster's
    scheduler: str | None

    @classmethod
    def from_options(cls, workers: int | None, memory: str | None, scheduler: str | None) -> Self:
        """Check the options. By default there is a worker for each core, if memory allows."""
        import dask.system
        from dask.utils import parse_bytes

        if scheduler and workers:
            raise InputError(
                "--workers sizes a local cluster, and --scheduler names another. "
                "Give one or the other."
            )
        try:
            total = None if memory is None else parse_bytes(memory)
        except ValueError:
            raise InputError(f"--memory {memory} is not a size. Write, for example, 8GB.") from None
        affordable = (total or psutil.virtual_memory().available) // _DEFAULT_WORKER_BYTES
        workers = 1 if scheduler else workers or max(min(dask.system.CPU_COUNT, affordable), 1)
        if total is not None and total < workers * _MIN_WORKER_BYTES:
            raise InputError(
                f"--memory {memory} is too little for {workers} worker(s): each needs "
                f"{_MIN_WORKER_BYTES // _MIB} MiB. Give more, as in --memory 4GB, or fewer "
                "--workers."
            )
        return cls(workers, total, scheduler)

    @property
    def tile_bytes(self) -> int:
        """The size of the largest tile that a worker can stage."""
        per_worker = _DEFAULT_WORKER_BYTES if self.memory is None else self.memory // self.workers
        return min((per_worker - _IDLE_WORKER_BYTES) // _TILE_COPIES, 1024 * _MIB)

    @property
    def block_bytes(self) -> int:
        """The size of a block. A larger one is no faster, and loses more work if it fails."""
        return min(self.tile_bytes, 128 * _MIB)

    def warm_up(self, input_bytes: int) -> None:
        """If the input is large enough to need workers, import their libraries while it opens."""
        if not self.scheduler and input_bytes > self.block_bytes:
            start_server()


@contextmanager
def open_runner(
    resources: Resources, n_blocks: int, shared_paths: Sequence[Path]
) -> Iterator[Runner]:
    """Provide the function that runs the tasks. A cluster's workers must see `shared_paths`."""
    if resources.scheduler:
        from climext._cli.runs import cluster  # distributed is slow to import

        with cluster.connect(resources.scheduler, shared_paths) as client:
            yield partial(cluster.run_on_cluster, client)
    elif n_blocks > 1:
        yield partial(run_in_processes, min(resources.workers, n_blocks))
    else:
        yield run_here


def run_here(
    task: Callable[[Index], Any], indices: Sequence[Index]
) -> Generator[tuple[Index, Any]]:
    """Run the tasks one by one in this process, and yield (index, result)."""
    for index in indices:
        yield index, task(index)
