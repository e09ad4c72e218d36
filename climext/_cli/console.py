"""What the commands print."""

import io
import re
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

import click

from climext._errors import DataWarning
from climext._series.text import printable

Item = TypeVar("Item")

_LABEL_WIDTH = 14
_FLAGS = {"q": "quantile", "date_format": "date-format"} | {
    name: name
    for name in ("k", "window", "season", "tail", "start", "end", "variable", "period", "value")
}
_KEYWORD = re.compile(rf"(?<![\w(/.-])({'|'.join(_FLAGS)})=(\[[\d, ]*\]|'[^']*'|[\w-]+(?:\.\d+)?)?")
_RESAMPLE = re.compile(r"da\.resample\(.*min_count=1\)\)")


def tolerate_narrow_encodings() -> None:
    """A terminal that cannot show θ should not cost the user a finished analysis."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")


def paragraph(text: str, indent: str = "") -> None:
    width = min(shutil.get_terminal_size().columns, 100)
    lines = textwrap.wrap(printable(text), width - len(indent), break_long_words=False)
    click.echo(textwrap.indent("\n".join(lines), indent))


def table(lines: Mapping[str, str]) -> None:
    width = max(min(shutil.get_terminal_size().columns, 100) - _LABEL_WIDTH, 20)
    for label, text in lines.items():
        wrapped = textwrap.wrap(printable(text), width, break_long_words=False)
        click.echo(f"{label:{_LABEL_WIDTH}}" + f"\n{'':{_LABEL_WIDTH}}".join(wrapped))


def fail(message: str) -> None:
    click.echo(f"climext: {printable(message)}", err=True)


def as_flags(message: str) -> str:
    """The library's `q=0.97` as the command line's `--quantile 0.97`."""

    def flag(match: re.Match[str]) -> str:
        value = (match[2] or "").strip("[]'").replace(", ", ",")
        return f"--{_FLAGS[match[1]]} {value}".strip()

    message = message.replace("anomalies=False", "--no-anomalies")
    message = message.replace("keep_flagged=True", "--keep-flagged")
    message = _RESAMPLE.sub("--daily max (or min, mean, sum)", message)
    return _KEYWORD.sub(flag, message)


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
        if 10 * count // total > 10 * (count - 1) // total:
            click.echo(f"{label}: {count} of {total} parts", err=True)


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
