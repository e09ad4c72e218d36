"""The error and the warning that climext gives about its input."""

import inspect
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class InputError(ValueError):
    """The data or an argument cannot be used. The message says what to change."""


class DataWarning(UserWarning):
    """The result stands, but something in the data needs a look."""


def warn(message: str) -> None:
    """Give a `DataWarning` that points at the user's line, however deep the call."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)
