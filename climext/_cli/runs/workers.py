"""Who runs the tasks: this process, local workers, or the user's cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, Self

import psutil

from climext._cli.runs.layout import Index
from climext._cli.runs.local import LocalWorkers, prepare
from climext._cli.runs.patience import Result
from climext._core.errors import InputError

MIB = 2**20
_IDLE_WORKER = 400 * MIB  # Python, the libraries and the compiled kernels
_USUAL_WORKER, _LEAST_WORKER = 688 * MIB, 600 * MIB
_COPIES = 6  # of a tile, at the worst moment of reading and writing it


@dataclass(frozen=True)
class Resources:
    workers: int
    memory: int | None  # in bytes, for all local workers together, or for each of a cluster's
    scheduler: str | None

    @classmethod
    def of(cls, workers: int | None, memory: str | None, scheduler: str | None) -> Self:
        import dask.system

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

    def get_ready(self, input_bytes: int) -> None:
        """If there will be work for workers, their libraries load while the input opens."""
        if not self.scheduler and input_bytes > self.block_bytes:
            prepare()


class Workers(Protocol):
    def run(
        self, task: Callable[[Index], Result], indices: Sequence[Index]
    ) -> Iterator[tuple[Index, Result]]:
        """Each index with its result, as they come."""


class Pool:
    """Of this process alone."""

    def run(
        self, task: Callable[[Index], Result], indices: Sequence[Index]
    ) -> Iterator[tuple[Index, Result]]:
        return ((index, task(index)) for index in indices)


@contextmanager
def pool_for(resources: Resources, n_blocks: int, paths: Sequence[Path] = ()) -> Iterator[Workers]:
    """A cluster's workers must see the `paths`."""
    number = min(resources.workers, n_blocks) if n_blocks > 1 else 0  # one block needs no process
    if resources.scheduler:
        from climext._cli.runs.cluster import connected

        with connected(resources.scheduler, paths) as cluster:
            yield cluster
    elif number:
        with closing(LocalWorkers(number)) as workers:
            yield workers
    else:
        yield Pool()


def _parse_bytes(text: str) -> int:
    from dask.utils import parse_bytes

    try:
        return parse_bytes(text)
    except ValueError:
        raise InputError(f"--memory {text} is not a size. Write, for example, 8GB.") from None
