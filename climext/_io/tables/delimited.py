"""Split delimited text into a table of cells, indexed by line number for the error messages."""

from __future__ import annotations

import csv
import functools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from climext._core.errors import InputError, Option
from climext._io.files import excerpt

_DELIMITERS = ";\t,|"
_LINES_SEARCHED = 100
_CELLS_SHARED = 2**14  # most cells repeat, and can be one string
COMMENT = re.compile(r"#( |$|[A-Za-z][a-z])")  # not a spreadsheet's #N/A or ####
SUMMARY = re.compile(
    r"(?i)(grand )?(totals?|sum(me)?|mean|average|mittel|moyenne|min|max|count)\b.{0,30}"
)
MINUS_SIGNS = "-−–—‐‑"  # the hyphen is first, so that this can open a set in a pattern
_DATUM = re.compile(rf"[{MINUS_SIGNS}+]?\d[\d.,:/ -]*")
_WORD = re.compile(r"[^\W\d_]{4}")

_Cells = tuple[str, ...]  # unlike lists, these cost the garbage collector nothing


@dataclass(frozen=True)
class Header:
    """Where a table's header is, and what it says."""

    line: int  # counted from 1, as editors do
    delimiter: str
    names: list[str]  # in lower case, with underscores for spaces
    has_margin: bool = False  # whether notes stand to the right of the table


def find_header(text: str, accepts: Callable[[Sequence[str]], object]) -> Header | None:
    """Return the first line whose column names `accepts` approves, trying each delimiter."""
    lines = text.split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED]
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            names = [_column_name(cell) for cell in line.split(delimiter)]
            while names and not names[-1]:
                names.pop()
            if accepts(names):
                return Header(number, delimiter, names)
    return None


def read_table(lines: Sequence[str], header: Header, *, trim: bool = True) -> pd.DataFrame:
    """Return the cells under the header, by line. `trim` drops units, totals and notes."""
    _check_names(header)
    rows = [row for row in _rows(lines, header) if not _is_filler(row[1], header)]
    if header.has_margin:
        rows = [(line, cells[: len(header.names)]) for line, cells in rows]
        rows = [row for row in rows if any(row[1])]
    while trim and rows and _is_note(rows[-1][1]):
        rows.pop()
    if trim and len(rows) > 1 and not any(map(_DATUM.fullmatch, rows[0][1])):  # units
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
    """Raise an error that quotes the first faulty cell and its line, if there is one."""
    lines = faulty.index[faulty.to_numpy(dtype=bool)]
    if len(lines):
        raise InputError(
            f"line {int(lines[0])}, column {excerpt(str(cells.name))}: "
            f"{excerpt(cells.loc[lines[0]])} " + complaint + "."
        )


def cell_labels(table: pd.DataFrame, n_columns: int) -> NDArray[np.float64]:
    """Return a unique index for a table unfolded row by row. Its integer part is the line."""
    return np.ravel(table.index.to_numpy(float)[:, None] + np.arange(n_columns) / 100)


def _column_name(cell: str) -> str:
    """Return a heading in lower case, with underscores for spaces."""
    return "_".join(cell.replace('"', " ").lower().split())


def _rows(lines: Sequence[str], header: Header) -> Iterator[tuple[int, _Cells]]:
    """Yield each line's number and cells. pandas would pad short rows, and lose the numbers."""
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
    """Raise if the header names a column twice."""
    for name, count in Counter(header.names).items():
        if name and count > 1:
            raise InputError(
                f"line {header.line} names the column {excerpt(name)} twice. Remove or rename one."
            )


def _is_filler(cells: _Cells, header: Header) -> bool:
    """Return whether a row is empty, a comment, or the header again in files pasted together."""
    if not any(cells) or COMMENT.match(cells[0]):
        return True
    names = header.names
    return cells[0].lower() == names[0] and [cell.lower() for cell in cells[: len(names)]] == names


def _is_note(cells: _Cells) -> bool:
    """Return whether a last row is a total or a remark. A row that was cut short is neither."""
    if SUMMARY.fullmatch(next(cell for cell in cells if cell)):
        return True
    return not any(cells[1:]) and _WORD.search(cells[0]) is not None


def _check_width(line: int, cells: _Cells, header: Header, *, is_last: bool) -> None:
    """Raise if a row has fewer or more cells than the header."""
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
