"""Delimited text to a table of cells that remember their lines."""

from __future__ import annotations

import csv
import functools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from climext._core.errors import InputError, Option
from climext._io.files import excerpt

_DELIMITERS = ";\t,|"
_LINES_SEARCHED = 100
_CELLS_SHARED = 2**14  # most cells repeat, and can be one string
COMMENT = re.compile(r"#( |$|[A-Za-z][a-z])")  # not a spreadsheet's #N/A or ####
SUMMARY = re.compile(
    r"(?i)(grand )?(totals?|sum(me)?|mean|average|mittel|moyenne|min|max|count)\b.{0,30}"
)
_DATUM = re.compile(r"[-+−]?\d[\d.,:/ -]*")
_WORD = re.compile(r"[^\W\d_]{4}")

_Cells = tuple[str, ...]  # unlike lists, these cost the garbage collector nothing


@dataclass(frozen=True)
class Header:
    line: int  # counted from 1, as editors do
    delimiter: str
    names: list[str]  # in lower case, with underscores for spaces
    has_margin: bool = False  # of notes beside the rows, which are no cells


def find_header(text: str, accepts: Callable[[Sequence[str]], object]) -> Header | None:
    """The first line whose column names the caller accepts, with whichever delimiter it takes."""
    lines = text.split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED]
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            names = [_column_name(cell) for cell in line.split(delimiter)]
            while names and not names[-1]:
                names.pop()
            if accepts(names):
                return Header(number, delimiter, names)
    return None


def read_table(lines: Sequence[str], header: Header, *, trims: bool = True) -> pd.DataFrame:
    """The cells under the header, indexed by line number. `trims` drops units, totals and notes."""
    _check_names(header)
    rows = [row for row in _rows(lines, header) if not _is_filler(row[1], header)]
    if header.has_margin:
        rows = [(line, cells[: len(header.names)]) for line, cells in rows]
        rows = [row for row in rows if any(row[1])]
    while trims and rows and _is_note(rows[-1][1]):
        rows.pop()
    if trims and len(rows) > 1 and not any(map(_DATUM.fullmatch, rows[0][1])):  # units
        del rows[0]
    if not rows:
        raise InputError("there is a header but no data under it. Download or export it again.")
    for line, cells in rows:
        _check_width(line, cells, header, is_last=line == rows[-1][0])
    width = len(header.names)
    table = pd.DataFrame(
        [cells[:width] for _, cells in rows],
        index=[line for line, _ in rows],
        columns=header.names,
        dtype=object,
    )
    return table.drop(columns="", errors="ignore")


def refuse(cells: pd.Series[str], faulty: pd.Series[bool], complaint: str) -> None:
    """Raise on the first faulty cell, if there is one."""
    lines = faulty.index[faulty.to_numpy(dtype=bool)]
    if len(lines):
        raise InputError(
            f"line {int(lines[0])}, column {excerpt(str(cells.name))}: "
            f"{excerpt(cells.loc[lines[0]])} " + complaint + "."
        )


def _column_name(cell: str) -> str:
    return "_".join(cell.replace('"', " ").lower().split())


def _rows(lines: Sequence[str], header: Header) -> Iterator[tuple[int, _Cells]]:
    """Split with csv: pandas would fill up a row that was cut short, and loses line numbers."""
    reader = csv.reader(lines[header.line :], delimiter=header.delimiter, skipinitialspace=True)
    line, trimmed = header.line + 1, functools.lru_cache(_CELLS_SHARED)(str.strip)
    try:
        for cells in reader:
            if header.line + reader.line_num != line:  # an open quote swallows the next rows
                raise csv.Error
            yield line, tuple(map(trimmed, cells))
            line += 1
    except csv.Error:
        raise InputError(
            f"line {line} has an unclosed quotation mark or is damaged. Correct or remove it."
        ) from None


def _check_names(header: Header) -> None:
    for name, count in Counter(header.names).items():
        if name and count > 1:
            raise InputError(
                f"line {header.line} names the column {excerpt(name)} twice. Remove or rename one."
            )


def _is_filler(cells: _Cells, header: Header) -> bool:
    """An empty row, a comment, or the header again where files were pasted together."""
    if not any(cells) or COMMENT.match(cells[0]):
        return True
    names = header.names
    return cells[0].lower() == names[0] and [cell.lower() for cell in cells[: len(names)]] == names


def _is_note(cells: _Cells) -> bool:
    """A total, or words in a cell of their own. A row that is cut short has no words."""
    if SUMMARY.fullmatch(next(cell for cell in cells if cell)):
        return True
    return not any(cells[1:]) and _WORD.search(cells[0]) is not None


def _check_width(line: int, cells: _Cells, header: Header, *, is_last: bool) -> None:
    width = len(header.names)
    if len(cells) >= width and not any(cells[width:]):
        return
    advice = (
        "The file seems truncated: download it again, or remove that line."
        if is_last and len(cells) < width
        else "Give each row one cell per column, or if the header was mistaken, its line as "
        + Option("header")
        + "."
    )
    raise InputError(f"line {line} has {len(cells)} cells where the header has {width}. " + advice)
