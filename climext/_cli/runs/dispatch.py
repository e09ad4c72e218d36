"""Hand tasks to local workers or a cluster, and give up if the workers stop making progress."""

import itertools
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from climext._cli.runs.layout import Index
from climext._core.errors import InputError

BUSY_PERCENT = 15  # of a core: a worker that uses less counts as idle
STALL_SECONDS = {"paused": 30, "absent": 120, "idle": 900}
WORKERS_KEEP_DYING = (
    "Workers keep dying on one task, most likely for lack of memory. Give each worker more, and "
    "run this again: finished blocks are kept."
)

_STALL_ADVICE = {
    "paused": "every worker has paused for lack of memory. Give each more",
    "absent": "the cluster has no workers. Start some",
    "idle": "the workers have long been idle. Check that the input's disk or server answers",
}


def dispatch(
    submit: Callable[[Index], Any],
    indices: Sequence[Index],
    count_workers: Callable[[], int],
    find_stall: Callable[[], str | None],
) -> Iterator[tuple[Index, Any]]:
    """Submit a task for each index, two per worker at a time, and yield (index, result) pairs.

    `submit` returns a future. `find_stall` returns a key of `STALL_SECONDS`, or None while some
    worker is busy.
    """
    waiting = iter(indices)
    running: dict[Any, Index] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    while True:
        free_slots = 2 * max(count_workers(), 1) - len(running)
        for index in itertools.islice(waiting, max(free_slots, 0)):
            future = submit(index)
            running[future] = index
            future.add_done_callback(finished.put)
        if not running:
            return
        future = _next_finished(finished, find_stall)
        yield running.pop(future), future.result()


def _next_finished(finished: queue.SimpleQueue[Any], find_stall: Callable[[], str | None]) -> Any:
    """Wait for the next finished future, and check on the workers once a second."""
    last_busy = time.monotonic()
    while True:
        try:
            return finished.get(timeout=1)
        except queue.Empty:
            stall = find_stall()
        if stall is None:
            last_busy = time.monotonic()
        elif time.monotonic() - last_busy > STALL_SECONDS[stall]:
            raise InputError(
                f"The run has stalled: {_STALL_ADVICE[stall]}. Then run this again: finished "
                "blocks are kept."
            )
