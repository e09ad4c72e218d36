"""How long a run waits for its workers, and what it says when it gives up."""

import time
from collections.abc import Callable
from typing import TypeVar

from climext._core.errors import InputError

Result = TypeVar("Result")

BUSY = 15  # per cent of a core
PATIENCE = {"paused": 30, "absent": 120, "idle": 900}  # seconds

_LOOK_EVERY = 1.0  # seconds
_STALLS = {
    "paused": "every worker has paused for want of memory. Give each more",
    "absent": "the cluster has no workers. Start some",
    "idle": "the workers have long been idle. Check that the input's disk or server answers",
}


def patiently(within: Callable[[float], Result | None], stall: Callable[[], str | None]) -> Result:
    """Ask what comes `within` some seconds, for as long as some worker is at work."""
    last_active = time.monotonic()
    while (found := within(_LOOK_EVERY)) is None:
        if (kind := stall()) is None:
            last_active = time.monotonic()
        elif time.monotonic() - last_active > PATIENCE[kind]:
            raise InputError(
                f"The run has stalled: {_STALLS[kind]}. Then run this again: finished blocks are "
                "kept."
            )
    return found


def keep_dying() -> InputError:
    return InputError(
        "Workers keep dying on one task, most likely for want of memory. Give each worker more, "
        "and run this again: finished blocks are kept."
    )
