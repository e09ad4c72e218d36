"""What the commands print."""

import io
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

import click

from climext._core.errors import DataWarning, in_shell, message_of
from climext._core.results import printable
from climext._core.time.axis import quiet_about_cftime

Item = TypeVar("Item")

_LABEL_WIDTH = 14


def tolerate_narrow_encodings() -> None:
    """A terminal that cannot show θ should not cost the user a finished analysis."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")


def width() -> int:
    return min(shutil.get_terminal_size().columns, 100)


def paragraph(text: str, indent: str = "") -> None:
    lines = textwrap.wrap(printable(text), width() - len(indent), break_long_words=False)
    click.echo(textwrap.indent("\n".join(lines), indent))


def table(lines: Mapping[str, str]) -> None:
    room = max(width() - _LABEL_WIDTH, 20)
    for label, text in lines.items():
        wrapped = textwrap.wrap(printable(worded(text)), room, break_long_words=False)
        click.echo(f"{label:{_LABEL_WIDTH}}" + f"\n{'':{_LABEL_WIDTH}}".join(wrapped))


def fail(message: str) -> None:
    click.echo(f"climext: {printable(message)}", err=True)


def worded(message: str) -> str:
    """With the flags of the program that is running in place of Python's keywords."""
    program = click.get_current_context().find_root().command
    return in_shell(message, flags_of(program))


def flags_of(program: click.Command) -> dict[str, str]:
    """Each option goes by its keyword in Python, and by its flag less the dashes."""
    commands = getattr(program, "commands", {}).values()
    options = [own for command in commands for own in command.params if own.opts[-1][0] == "-"]
    return {name: own.opts[-1] for own in options for name in (own.name, own.opts[-1].lstrip("-"))}


def progress(items: Iterable[Item], label: str, done: int, total: int) -> Iterator[Item]:
    """A bar in a terminal; in a log, a line for every tenth."""
    from rich.console import Console
    from rich.progress import track

    terminal = Console(stderr=True)
    if done:
        click.echo(f"{label}: resuming, with {done} of {total} parts done", err=True)
    if terminal.is_terminal:
        yield from track(items, label, total, completed=done, console=terminal)
        return
    for count, item in enumerate(items, start=done + 1):
        yield item
        if total > 1 and 10 * count // total > 10 * (count - 1) // total:
            click.echo(f"{label}: {count} of {total} parts", err=True)


@contextmanager
def data_warnings() -> Iterator[list[str]]:
    """Collect warnings about the data, each once, for the findings and the report."""
    messages: list[str] = []
    show_other = warnings.showwarning

    def collect(message: Warning | str, *details: object, **more: object) -> None:
        if not isinstance(message, DataWarning):
            show_other(message, *details, **more)  # type: ignore[arg-type]
        elif (text := worded(message_of(message))) not in messages:
            messages.append(text)

    with warnings.catch_warnings(action="always", category=DataWarning), quiet_about_cftime():
        warnings.showwarning = collect
        yield messages
