"""climext's error and warning, and messages that suit both Python and the shell.

Join a message with `+` from plain text, `Option` and `InPython`. It reads as advice for Python, but
keeps its parts, so that the command line can show its flags in place of keywords.
"""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

_LONGEST_SHOWN = 200
_PACKAGE = str(Path(__file__).parents[1])

Flags = Mapping[str, str]  # the shell's flag for each keyword


class InputError(ValueError):
    """The data or an argument cannot be used. The message says what to change."""


class DataWarning(UserWarning):
    """The result stands, but something in the data needs a look."""


class Message(str):
    """Text that remembers its parts. Formatting it into a string forgets them, so use `+`."""

    parts: tuple[Any, ...]

    def __new__(cls, *parts: Any) -> Self:
        """Join the parts as Python users should read them."""
        self = super().__new__(cls, cls._in_python(*parts))
        self.parts = parts
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:  # errors travel back from workers
        return self.parts

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    @staticmethod
    def _in_python(*parts: Any) -> str:
        """Return the text for Python users."""
        return "".join(parts)

    def in_shell(self, flags: Flags) -> str:
        """Return the text for users of the command line."""
        return "".join(in_shell(part, flags) for part in self.parts)


class Option(Message):
    """`Option("q", 0.97)` is q=0.97 or --quantile 0.97. `Option("q")` names it without a value."""

    @staticmethod
    def _in_python(*parts: Any) -> str:
        name, *value = parts
        return f"{name}=" + "".join(map(_format_value, value))

    def in_shell(self, flags: Flags) -> str:
        name, *given = self.parts
        flag, value = flags.get(name, name), given[0] if given else True
        if isinstance(value, bool):
            return flag if value else flag.replace("--", "--no-")
        items = value if isinstance(value, list | tuple) else [value]
        return f"{flag} {','.join(_format_value(item, str) for item in items)}"


class InPython(Message):
    """`InPython(advice)` is left out in the shell; `InPython(advice, other)` is replaced there."""

    @staticmethod
    def _in_python(*parts: Any) -> str:
        return "".join(parts[:1])

    def in_shell(self, flags: Flags) -> str:
        return "".join(in_shell(part, flags) for part in self.parts[1:])


def in_shell(message: str, flags: Flags) -> str:
    """Return any message as users of the command line should read it."""
    return message.in_shell(flags) if isinstance(message, Message) else message


def message_of(error: BaseException) -> str:
    """Return the error's message with its parts, which `str(error)` would lose."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an InputError that names the file and the cause."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        if type(error) is not RuntimeError and not isinstance(error, OSError):
            raise
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError(
            f"Cannot write {path} ({reason}). Check the free space, any quota or limit on file "
            "size, and the permissions, or choose another -o. Then run this again."
        ) from None


def listed(names: Sequence[str], most: int = 40) -> str:
    """Return the first `most` names with commas, and a count of the rest."""
    text = ", ".join(names[:most])
    return f"{text} and {len(names) - most:,} more" if len(names) > most else text


def did_you_mean(name: str, value: object) -> Message:
    """Return a sentence, with a leading space, that suggests a value for an option."""
    return " Did you mean " + Option(name, value) + "?"


def joined(link: str, messages: Iterable[str]) -> Message:
    """Return `link.join(messages)`, keeping the messages' parts."""
    return Message(*[part for message in messages for part in (link, message)][1:])


def sentence(phrase: str) -> str:
    """Return the phrase with a capital and a full stop."""
    return _with_first_letter(phrase, str.upper) + "."


def _format_value(value: object, otherwise: Callable[[object], str] = repr) -> str:
    """Return a value as short text. Floats are rounded, so that 1 − 0.99 shows as 0.01."""
    text = f"{value:.10g}" if isinstance(value, float) else otherwise(value)
    return text if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + "…"


def uncapitalized(text: str) -> str:
    """Return a sentence so that it can follow a colon."""
    return _with_first_letter(text, str.lower)


def _with_first_letter(phrase: str, case: Callable[[str], str]) -> str:
    """Change the case of the first letter, unless the phrase starts with an option's name."""
    if type(phrase) is Message:
        first, *rest = filter(None, phrase.parts)
        return Message(_with_first_letter(first, case), *rest)
    return phrase if isinstance(phrase, Message) else case(phrase[0]) + phrase[1:]


def warn(message: str) -> None:
    """Give a `DataWarning` that points at the user's line, however deep the call."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(DataWarning(message), stacklevel=level)
