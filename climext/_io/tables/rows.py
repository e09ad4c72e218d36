"""Split the lines under a header into a table of cells, indexed by line number for the messages."""

from __future__ import annotations

import csv
import functools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from climext._core.errors import InputError, Option
from climext._io.files import excerpt
from climext._io.tables.cells import DATA, Kind, kind_of, refuse

SPACES = " "
ONE_COLUMN = "\x1f"  # a delimiter that no line holds
# Not a column headed # or %, nor a spreadsheet's #N/A, #DIV/0! or ####.
COMMENT = re.compile(r'[ "]*[#%](?![,;\t|]|N/A|[A-Z/0]+[!?]|#{2,}\s*([,;\t|]|$))')
RULE = re.compile(r"[\s,;|+]*[-=_]{4}[-=_\s,;|+]*|```\w*|\[(?i:end)\]")

_LINES_SEARCHED = 100
_SUMMARY = re.compile(
    r"(?i)(grand )?(totals?|sum(me)?|mean|average|mittel|moyenne|min|max|count)\b.{0,30}|\D+:.*"
)

Cells = tuple[str, ...]  # unlike lists, these cost the garbage collector nothing


class Header(NamedTuple):
    """Where a table's header is, and what it says."""

    line: int  # counted from 1, as editors do; the rows follow it
    delimiter: str
    names: list[str]
    has_margin: bool = False  # whether notes stand to the right of the table
    may_end_early: bool = False  # as the last year of a table of months does


def find_header(text: str, accepts: Callable[[Sequence[str]], object]) -> Header | None:
    """Return the first line that a provider `accepts`, by its names in lower_case."""
    for number, line in enumerate(text.split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED], 1):
        for delimiter in ";\t,|":
            names = [
                "_".join(cell.replace('"', " ").lower().split()) for cell in line.split(delimiter)
            ]
            if accepts(names := trimmed(names)):
                return Header(number, delimiter, names)
    return None


def read_table(lines: Sequence[str], header: Header, *, skips_units: bool = True) -> pd.DataFrame:
    """Return the cells under the header, without comments, notes and any row of units."""
    for name, count in Counter(header.names).items():
        if name and count > 1:
            raise InputError(
                f"line {header.line} names the column {excerpt(name)} twice. Remove or rename one."
            )
    width, rows = len(header.names), dict(_rows(lines, header))
    if skips_units and len(rows) > 1 and not _has_data(rows[first := next(iter(rows))]):
        del rows[first]
    while len(rows) > 1 and _is_note(last := next(reversed(rows)), rows, width):
        del rows[last]
    if not rows:
        raise InputError("there is a header but no data under it. Download or export it again.")
    last = next(reversed(rows))
    if header.may_end_early:
        rows[last] += ("",) * (width - len(rows[last]))
    for line, cells in rows.items():
        if len(cells) < width or any(cells[width:]):
            advice = "Give each row one cell per column, or name the header's line with "
            advice += Option("header") + "."
            if line == last and len(cells) < width:
                advice = "The file seems truncated: download it again, or remove that line."
            raise InputError(
                f"line {line} has {len(cells)} cells where the header has {width}. " + advice
            )
    table = pd.DataFrame(
        [cells[:width] for cells in rows.values()], list(rows), header.names, object
    )
    return table.drop(columns="", errors="ignore")


def trimmed(cells: Sequence[str]) -> list[str]:
    """Return the cells without the empty ones at the end."""
    return list(cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)])


def labels(cells: pd.Series[str]) -> list[str]:
    """Return the distinct filled cells of a column."""
    return [cell for cell in cells.unique() if cell]


def by_station(names: pd.Series[str]) -> dict[str, NDArray[np.intp]]:
    """Return the positions of each station's rows. The key is "" if none is named."""
    if len(stations := labels(names)) <= 1:
        return {"".join(stations): np.arange(len(names))}
    refuse(names, names == "", "names no station, among several. Fill it in")
    groups = names.groupby(names.to_numpy(), sort=False).indices
    return {str(station): np.asarray(rows) for station, rows in groups.items()}


def _rows(lines: Sequence[str], header: Header) -> Iterator[tuple[int, Cells]]:
    """Yield each row's line and cells, but not the header again, as in files pasted together.

    pandas would pad short rows, and lose the line numbers.
    """
    body = lines[header.line :]
    body = ["" if COMMENT.match(line) or RULE.fullmatch(line[:200]) else line for line in body]
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True)
    line, names = header.line + 1, header.names
    strip = functools.lru_cache(2**14)(str.strip)  # most cells repeat, and can be one string
    try:
        for given in reader:
            if header.line + reader.line_num != line:  # an open quote swallows the next rows
                raise csv.Error
            cells = tuple(map(strip, given[: len(names)] if header.has_margin else given))
            is_header = cells and cells[0].lower() == names[0]
            if any(cells) and not (is_header and [c.lower() for c in cells[: len(names)]] == names):
                yield line, cells
            line += 1
    except csv.Error:
        raise InputError(
            f"line {line} has an unclosed quotation mark or is damaged. Correct or remove it."
        ) from None


def _has_data(cells: Cells) -> bool:
    """Tell whether a row holds a date or a number."""
    return any(kind_of(cell) in DATA for cell in cells)


def _is_note(line: int, rows: dict[int, Cells], width: int) -> bool:
    """Tell whether the last row is a total or a remark. A damaged row is neither."""
    cells, first_row = rows[line], next(iter(rows.values()))
    at, first = next((at, cell) for at, cell in enumerate(cells) if cell)
    has_word = re.search(r"[^\W\d_]{3}", " ".join(cells))
    if kind_of(first) is not Kind.TEXT or first in first_row or not has_word:
        return False
    if first[0].isdigit() or (not any(cells[1:]) and " " not in first):  # it may be meant as data
        return line - 1 not in rows and not _has_data(cells)
    if _SUMMARY.fullmatch(first) or not _has_data(cells):
        return True
    is_label = at < len(first_row) and kind_of(first_row[at]) is Kind.TEXT
    return not is_label and (len(trimmed(cells)) != width or len(first.split()) > 2)
