"""Print the commands' paragraphs, tables, errors and progress."""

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
from climext._core.notices import progress_bar
from climext._core.results import printable
from climext._core.time.axis import quiet_about_cftime

Item = TypeVar("Item")

_LABEL_WIDTH = 14


def tolerate_narrow_encodings() -> None:
    """Print ? for a character such as θ that the terminal cannot show, instead of failing."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")


def width() -> int:
    """Return the number of columns to wrap text at."""
    return min(shutil.get_terminal_size().columns, 100)


def paragraph(text: str, indent: str = "") -> None:
    """Print wrapped text."""
    lines = textwrap.wrap(printable(text), width() - len(indent), break_long_words=False)
    click.echo(textwrap.indent("\n".join(lines), indent))


def table(lines: Mapping[str, str]) -> None:
    """Print labels, each with its wrapped text beside it."""
    room = max(width() - _LABEL_WIDTH, 20)
    for label, text in lines.items():
        wrapped = textwrap.wrap(printable(with_flags(text)), room, break_long_words=False)
        click.echo(f"{label:{_LABEL_WIDTH}}" + f"\n{'':{_LABEL_WIDTH}}".join(wrapped))


def print_error(message: str) -> None:
    """Print one line on standard error."""
    click.echo(f"climext: {printable(message)}", err=True)


def with_flags(message: str) -> str:
    """Return a message with the command line's flags in place of Python's keywords."""
    program = click.get_current_context().find_root().command
    return in_shell(message, flags_of(program))


def flags_of(program: click.Command) -> dict[str, str]:
    """Map the names of each option to its flag: both "q" and "quantile" to "--quantile"."""
    flags = {}
    for command in getattr(program, "commands", {}).values():
        for option in command.params:
            if (flag := option.opts[-1]).startswith("-"):
                flags[option.name] = flags[flag.lstrip("-")] = flag
    return flags


def progress(items: Iterable[Item], label: str, done: int, total: int) -> Iterator[Item]:
    """Yield the items, showing a bar in a terminal, and in a log a line for every tenth."""
    if done:
        click.echo(f"{label}: resuming, with {done} of {total} parts done", err=True)
    if sys.stderr.isatty():
        yield from progress_bar(items, label, done, total)
        return
    for count, item in enumerate(items, start=done + 1):
        yield item
        if total > 1 and 10 * count // total > 10 * (count - 1) // total:
            click.echo(f"{label}: {count} of {total} parts", err=True)


@contextmanager
def data_warnings() -> Iterator[list[str]]:
    """Collect the distinct warnings about the data, instead of showing them."""
    messages: list[str] = []
    show_other = warnings.showwarning

    def collect(message: Warning | str, *details: object, **more: object) -> None:
        if not isinstance(message, DataWarning):
            show_other(message, *details, **more)  # type: ignore[arg-type]
        elif (text := with_flags(message_of(message))) not in messages:
            messages.append(text)

    with warnings.catch_warnings(action="always", category=DataWarning), quiet_about_cftime():
        warnings.showwarning = collect
        yield messages
