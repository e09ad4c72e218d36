"""Find the table in a text: the rows of one shape, under the nearest row of words.

Lines above that header are titles, and all below it are rows, so a row that looks like data and
cannot be read is an error. A comment is a header only if it has a name for each column, and that of
the dates is one for dates.
"""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from climext._core.errors import InputError, Option
from climext._io.files import excerpt
from climext._io.tables.cells import DATA, MONTHS, Kind, kind_of
from climext._io.tables.delimiters import Split, best_split, split_line, with_tabs
from climext._io.tables.headings import CALENDAR, role_of, units_of
from climext._io.tables.rows import COMMENT, ONE_COLUMN, RULE, SPACES, Header, read_table, trimmed

_ROWS_SAMPLED, _CHARACTERS_SAMPLED = 300, 100_000
_MOST_DETAILS = 3  # rows in a block that describes the station
_MOST_HEADINGS = 4  # rows
_FAILED_VALUE = re.compile(
    r"inf(inity)?|missing|error|none|t|tr|trace|\w+ -?\d+[.,]\d+", re.IGNORECASE
)


@dataclass(frozen=True)
class Table:
    """A table's cells, and the text around them."""

    cells: pd.DataFrame  # trimmed text, indexed by line number
    unnamed: frozenset[str]  # the columns that had no heading, and are called column_1 and so on
    lines: Sequence[str]

    @property
    def above(self) -> Sequence[str]:
        """The lines before the first row."""
        return self.lines[: self.cells.index[0] - 1]

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """The commonest kind of each column's filled cells, in a sample of the rows."""
        sample = self.cells.iloc[:: max(1, len(self.cells) // 25)].to_numpy().T
        found = {}
        for name, cells in zip(map(str, self.cells), sample, strict=True):
            count = Counter(kind for kind in map(kind_of, cells) if kind is not Kind.BLANK)
            found[name] = max(count, key=lambda at: (count[at], at in DATA), default=Kind.BLANK)
        return found


def find_table(text: str, header: int | None = None, headings: Sequence[str] = ()) -> Table:
    """Return the table in a text.

    `header` is its line if the user gave one, or 0 for none. A known layout gives its `headings`.
    """
    lines = text.split("\n")
    split = best_split(_sample(lines, header or 0))
    if not split.usual:
        raise _no_table(lines)
    top, start = _header_and_start(lines, split, header)
    if top is not None:
        headings = headings or _headings(lines[top], split, split.rows[top + 1 : start])
    headings, width = list(headings), len(split.shape)
    has_margin = any(headings[width:]) and not headings[width]  # notes, after an empty column
    if not headings:
        headings = [""] * Counter(len(split.rows[at]) for at in split.usual).most_common(1)[0][0]
    elif len(headings) == width - 1 and lines[split.usual[0]].startswith('"1"'):
        headings = ["row", *headings]  # R gives its row names no heading
    else:
        headings = headings[:width] + ([] if has_margin else trimmed(headings[width:]))

    # Files that were pasted together repeat the header.
    skipped = {line.strip() for line in lines[top:start]} if top is not None else set()
    body = [
        "" if line.strip() in skipped or COMMENT.match(line) else line for line in lines[start:]
    ]
    names, delimiter = _distinct_names(headings), split.delimiter
    if delimiter == SPACES:
        body, delimiter = with_tabs(body, len(names)), "\t"
    elif delimiter == ONE_COLUMN:  # pandas writes a lone missing value so
        body = ["NA" if line == '""' else line for line in body]
    has_months = sum(name.lower() in MONTHS for name in names) == 12 or len(names) == 13
    layout = Header(start, delimiter, names, has_margin, may_end_early=has_months)
    cells = read_table([""] * start + body, layout, skips_units=False)
    unnamed = frozenset(name for name, given in zip(names, headings, strict=True) if not given)
    return Table(_with_dates_once(cells, headings, (top or 0) + 1), unnamed, lines)


def _sample(lines: Sequence[str], header: int) -> list[str]:
    """Return the first lines, from which the layout is judged. Comments and rules are emptied."""
    sample, n_rows, size = [""] * min(max(header - 1, 0), len(lines)), 0, 0
    for line in lines[len(sample) :]:
        if n_rows == _ROWS_SAMPLED or (size > _CHARACTERS_SAMPLED and n_rows > 10):
            break
        is_row = line.strip() and not COMMENT.match(line) and not RULE.fullmatch(line[:200])
        sample.append(line if is_row else "")
        n_rows, size = n_rows + bool(is_row), size + len(sample[-1])
    return sample


def _no_table(lines: Sequence[str]) -> InputError:
    """Return the error for a text without rows of data."""
    first = next((line.strip() for line in lines if line.strip()), None)
    if first is None:
        return InputError("the file is empty. Download or export it again.")
    return InputError(
        f"unknown format, starting with {excerpt(first)}: there is no data in rows of dates or "
        f"numbers in its first {_ROWS_SAMPLED} lines. Check that this is the right file, or give "
        + (Option("header") + " or " + Option("encoding") + ".")
    )


def _header_and_start(
    lines: Sequence[str], split: Split, given: int | None
) -> tuple[int | None, int]:
    """Return the index of the header, or None, and that of the line where the rows start."""
    filled = [at for at, row in enumerate(split.rows) if any(row) or lines[at] == '""']
    if given:
        return given - 1, next(
            at for at in [*filled, len(lines)] if at >= given and not _is_words(at, split)
        )
    start = _first_usual(split)
    above = [at for at in filled if at < start]
    while above and not _is_words(above[-1], split):
        start = above.pop()
    stack: list[int] = []  # the rows of words just above the data, the nearest first
    while above and len(stack) < _MOST_HEADINGS and _is_words(above[-1], split):
        stack.append(above.pop())
    if given == 0:
        return None, start
    rows = {at: _headings(lines[at], split) for at in stack}
    rows = {at: row for at, row in rows.items() if not _is_title(row, split)}
    naming = [at for at, row in rows.items() if _names_all(row, split) and not _is_units(row)]
    comments = (at for at in reversed(range(start)) if _names_columns(lines[at], split))
    top = next(iter(naming or rows), None)
    return next(comments, None) if top is None else top, start


def _first_usual(split: Split) -> int:
    """Return the first row of the usual shape, below any short block that has its own header."""
    first, rows = split.usual[0], split.rows
    for previous, at in itertools.pairwise(split.usual[: _MOST_DETAILS + 1]):
        is_headed = at - previous > 2 and not any(rows[at - 2]) and _is_words(at - 1, split)
        has_other_header = first and rows[at - 1] != rows[first - 1]
        if is_headed and has_other_header and _names_all(rows[at - 1], split):
            return at
    return first


def _is_words(at: int, split: Split) -> bool:
    """Tell whether a line is a title, a header or a row of units, and no row of data."""
    if at >= len(split.rows):
        return False
    row, shape, usual = trimmed(split.rows[at]), split.shape, split.rows[split.usual[-1]]
    kinds = list(map(kind_of, row))
    if sum(bool(re.fullmatch(r"\d+[sdn]", cell)) for cell in row) > len(row) / 2:  # RDB's types
        return True
    if set(kinds) <= {Kind.BLANK}:  # a row of no units, or of no values
        return Kind.DATE in shape or (
            len(shape) > 1 and bool(re.fullmatch(r"[12]\d{3}", usual[split.key]))
        )
    if not any(re.match(r"[(\[°]?[^\W\d]|\d+ ?\w+ \w", c) for c in row if kind_of(c) is Kind.TEXT):
        return Kind.DATE in shape and row[split.key : split.key + 1] == [""]  # headed by numbers
    if len(shape) == 1:
        return not _FAILED_VALUE.fullmatch(row[0])
    if _names_dates(row) and kinds[split.key : split.key + 1] != [Kind.DATE]:
        return True
    is_as_wide = (
        len(row) == len(shape) if split.delimiter == SPACES else len(split.rows[at]) >= len(shape)
    )
    pairs = list(zip(row, kinds, usual, shape, strict=False))
    is_like = any(
        (kind in DATA and of in DATA) or (cell == same and of is Kind.TEXT)
        for cell, kind, same, of in pairs
    )
    return not (is_as_wide and is_like)


def _is_title(row: Sequence[str], split: Split) -> bool:
    """Tell whether a row of words cannot be the header."""
    if len(row := trimmed(row)) == 1 < len(split.shape):
        return True
    if split.delimiter != SPACES or len(row) == len(split.shape):
        return False
    lacks_row_names = len(row) == len(split.shape) - 1 and split.rows[split.usual[0]][0] == "1"
    return not (_names_dates(row) or lacks_row_names)  # R gives its row names no heading


def _names_all(row: Sequence[str], split: Split) -> bool:
    """Tell whether a row has a heading for each column of numbers."""
    wanted = [at for at, kind in enumerate(split.shape) if kind is Kind.NUMBER and at != split.key]
    return all(at < len(row) and kind_of(row[at]) is not Kind.BLANK for at in wanted)


def _names_dates(row: Sequence[str]) -> bool:
    """Tell whether a cell is a heading such as "date" or "year"."""
    return any(role_of(cell) in CALENDAR and not units_of(cell) for cell in row)


def _is_units(row: Sequence[str]) -> bool:
    """Tell whether a row gives units or formats, perhaps with "yyyy-mm-dd"."""
    is_header = any(role_of(cell) and not re.match("(?i)yy|mm|dd", cell) for cell in row)
    return not is_header and any(
        units_of(c) or re.fullmatch(r"[(\[].*[)\]]|\d+[sdn]", c) for c in row
    )


def _names_columns(line: str, split: Split) -> bool:
    """Tell whether a line is a comment that names the columns, as NumPy writes its header."""
    if not COMMENT.match(line) or len(row := _headings(line, split)) != len(split.shape):
        return False
    is_plain = split.delimiter != SPACES and all(re.fullmatch(r"[^\W\d]\w*", cell) for cell in row)
    return is_plain or role_of(row[split.key]) in CALENDAR


def _headings(line: str, split: Split, below: Sequence[Sequence[str]] = ()) -> list[str]:
    """Split a line into headings. The rows `below` it add units, and tell equal ones apart."""
    line = line.lstrip("#% ") if COMMENT.match(line) else line
    row = split_line(line, split.delimiter)
    if split.delimiter == SPACES and len(row) != len(split.shape):  # headings of several words
        aligned = re.split(r",\s+|\s{2,}", line.strip())
        row = aligned if len(aligned) == len(split.shape) else row
    row = [" ".join(cell.split()) for cell in row]
    counts = Counter(row)
    found = list(row)
    for more in (more for more in below if len(more) == len(row)):
        for at, word in enumerate(more):
            if kind_of(word) is not Kind.TEXT or role_of(row[at]):
                continue
            if counts[row[at]] > 1 and not units_of(word):
                found[at] = f"{found[at]} {word}".strip()
            elif (row[at] and _is_units(more) and not word[0].isdigit()) or word[:2] == "0.":
                found[at] += f" ({word.strip('()[]')})"
    return found


def _distinct_names(headings: Sequence[str]) -> list[str]:
    """Return a name for each column: column_3 without a heading, and ANOM_4 for a repeated one."""
    counts, names = Counter(headings), dict[str, None]()
    for place, heading in enumerate(headings, 1):
        name = heading or f"column_{place}"
        name += f"_{place}" if counts[name] > 1 and not role_of(name) else ""
        while name in names:
            name += f"_{place}"
        names[name] = None
    return list(names)


def _with_dates_once(cells: pd.DataFrame, headings: Sequence[str], line: int) -> pd.DataFrame:
    """Drop a second copy of the dates. Refuse blocks side by side, which each have their own."""
    for heading, name in zip(headings, list(cells), strict=True):
        if heading != name and role_of(heading) in CALENDAR:
            if not (cells[name].eq(cells[heading]) | cells[name].eq("")).all():
                raise InputError(
                    f"line {line} repeats the heading {excerpt(heading)}. Put blocks that stand "
                    "side by side under one another. If that line is not the header, give "
                    + (Option("header") + ".")
                )
            cells = cells.drop(columns=name)
    return cells
