"""What the commands print."""

import io
import re
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from climext._errors import DataWarning

_FLAGS = {"q": "quantile"} | {
    name: name for name in ("k", "window", "season", "tail", "start", "end", "variable")
}
_KEYWORD = re.compile(rf"(?<![\w(/.-])({'|'.join(_FLAGS)})=(\[[\d, ]*\]|'[^']*'|[\w-]+(?:\.\d+)?)?")


def tolerate_narrow_encodings() -> None:
    """A terminal that cannot show θ should not cost the user a finished analysis."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")


def paragraph(text: str, indent: str = "") -> None:
    width = min(shutil.get_terminal_size().columns, 100)
    lines = textwrap.wrap(_printable(text), width - len(indent), break_long_words=False)
    click.echo(textwrap.indent("\n".join(lines), indent))


def fail(message: str) -> None:
    click.echo(f"climext: {_printable(message)}", err=True)


def as_flags(message: str) -> str:
    """The library's `q=0.97` as the command line's `--quantile 0.97`."""

    def flag(match: re.Match[str]) -> str:
        value = (match[2] or "").strip("[]'").replace(", ", ",")
        return f"--{_FLAGS[match[1]]} {value}".strip()

    return _KEYWORD.sub(flag, message).replace("anomalies=False", "--no-anomalies")


@contextmanager
def data_warnings() -> Iterator[list[str]]:
    """Collect warnings about the data, each once, for the findings and the report."""
    messages: list[str] = []
    show_other = warnings.showwarning

    def collect(message: Warning | str, *details: object, **more: object) -> None:
        if not isinstance(message, DataWarning):
            show_other(message, *details, **more)  # type: ignore[arg-type]
        elif (text := as_flags(str(message))) not in messages:
            messages.append(text)

    with warnings.catch_warnings(action="always", category=DataWarning):
        warnings.showwarning = collect
        yield messages


def _printable(text: str) -> str:
    """One line, without the control characters that a file might hold."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
