"""Find the table in a text of unknown layout: its header, its rows, and what surrounds them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from climext._core.errors import InputError, Option
from climext._io.files import excerpt
from climext._io.tables.cells import Kind, kind_of
from climext._io.tables.delimited import COMMENT, Header, read_table
from climext._io.tables.delimiters import DATA, ONE_COLUMN, SPACES, Split, best_split, split_line
from climext._io.tables.headings import CALENDAR, role_of, units_of

_LINES_SAMPLED = 300
_CHARACTERS_SAMPLED = 100_000
_RULE = re.compile(r"[\s,;|+]*[-=_]{4}[-=_\s,;|+]*|```\w*")
_WORD = re.compile(r"[^\W\d_]{3}")
_FAILED_VALUE = re.compile(r"inf(inity)?|missing|error|none|trace|\w+ -?\d+[.,]\d+", re.IGNORECASE)
_IN_BRACKETS = re.compile(r"[(\[](?![\d.,]+[)\]]).*[)\]]")
_SUMMARY = re.compile(r"(total|sum|mean|average|mittel|moyenne|min|max|count)|.*:", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """A table's cells, and what the text around them says."""

    cells: pd.DataFrame  # trimmed text, indexed by line number
    unnamed: frozenset[str]  # the columns that had no heading, and are called column_1 and so on
    above: Sequence[str]  # the lines before the first row
    repeated: frozenset[str] = frozenset()  # headings, of which only the first keeps its name
    header: int = 0  # the header's line number


def find_table(text: str, header: int | None = None) -> Table:
    """Return the table in a text. `header` is its line if the user gave one, or 0 for none."""
    lines = text.split("\n")
    skipped = max((header or 0) - 1, 0)
    above, lines = lines[:skipped], lines[skipped:] or [""]
    split = best_split(_sample(lines))
    if not split.usual:
        raise _no_table(above + lines)
    top, headings = _header(lines, split)
    if header:
        top, headings = 0, _headings(lines[0], split)
    elif header == 0:
        top, headings = _first_row(split) - 1, []
    start = _skip_units(split, top + 1, headings) if headings else top + 1
    body = lines[start : _end_of_rows(lines, split)]
    if headings:  # files pasted together repeat it
        body = ["" if line == lines[top] else line for line in body]
    beyond = headings[len(split.shape) :]
    has_margin = any(beyond) and not beyond[0]  # notes, after an empty column
    if has_margin:
        headings = headings[: len(split.shape)]
    headings = _fit_to_rows(headings, split, lines[split.usual[0]])
    repeated = frozenset(name for name, count in Counter(headings).items() if name and count > 1)
    if dated := [name for name in repeated if role_of(name) in CALENDAR]:
        raise repeats(dated[0], skipped + top + 1)
    names = _distinct_names(headings)
    delimiter = split.delimiter
    if delimiter == SPACES:
        body, delimiter = _with_tabs(body, len(names)), "\t"
    elif delimiter == ONE_COLUMN:  # pandas writes a lone missing value so
        body = ["NA" if line == '""' else line for line in body]
    body = ["" if _RULE.fullmatch(line[:200]) else line for line in body]
    body = [""] * (skipped + start) + body
    cells = read_table(body, Header(skipped + start, delimiter, names, has_margin), trim=False)
    unnamed = frozenset(n for n, h in zip(names, headings, strict=True) if not h)
    return Table(cells, unnamed, (above + lines)[: cells.index[0] - 1], repeated, skipped + top + 1)


def _sample(lines: Sequence[str]) -> list[str]:
    """Return the first lines, from which the layout is judged."""
    sample, size = [], 0
    for line in lines[:_LINES_SAMPLED]:
        if size > _CHARACTERS_SAMPLED:
            break
        sample.append(line[:_CHARACTERS_SAMPLED])
        size += len(line)
    return sample


def _no_table(lines: Sequence[str]) -> InputError:
    """Return the error for a text without rows of data."""
    first = next((line.strip() for line in lines if line.strip()), None)
    if first is None:
        return InputError("the file is empty. Download or export it again.")
    return InputError(
        f"unknown format, starting with {excerpt(first)}: there is no data in rows of dates or "
        f"numbers in its first {_LINES_SAMPLED} lines. Check that this is the right file, or give "
        + Option("header")
        + " or "
        + Option("encoding")
        + "."
    )


def _header(lines: Sequence[str], split: Split) -> tuple[int, list[str]]:
    """Return the header's index and cells, or without a header, a title's index (or -1) and none.

    Lines above the header are skipped, so it is sought above every row that may hold data.
    """
    first = _first_row(split)
    above = {at: _headings(lines[at], split) for at in reversed(range(first))}
    above = {at: row for at, row in above.items() if _is_wordy(row)}
    above = {at: row for at, row in above.items() if not (_is_units(row) and at - 1 in above)}
    plain = {at: row for at, row in above.items() if not _is_comment(lines[at])}
    width = len(split.shape)
    for at, row in above.items():
        fits = len(row) >= width if at in plain else len(row) == width
        if fits and _names_dates(row) and not (width == 2 and any(map(_is_datum, row))):
            return at, row
    for at, row in plain.items():
        if _is_title(row, split):
            return at, []
        if not any(map(_is_datum, row)) or _names_dates(row) or split.delimiter == SPACES:
            return at, row
    for at, row in list(above.items())[:1]:
        # As numpy writes it, and not a station's name and place.
        if at not in plain and len(row) == width and not any(cell[:1].isdigit() for cell in row):
            return at, row
    return -1, []


def _first_row(split: Split) -> int:
    """Return the index of the first row of data, below any block that describes the station."""
    usual = split.usual[0]
    like_data = [at for at in range(usual) if _is_like_data(at, split)]
    for at in reversed(range(1, usual)):
        row, earlier = split.rows[at], [index for index in like_data if index < at]
        starts_block = (
            not any(split.rows[at - 1]) and _is_wordy(row) and not any(map(_is_datum, row))
        )
        if (
            starts_block
            and len(row) >= len(split.shape)
            and earlier
            and earlier[0]
            and split.rows[earlier[0] - 1] != row
        ):
            return next((index for index in like_data if index > at), usual)
    return next(iter(like_data), usual)


def _is_title(row: Sequence[str], split: Split) -> bool:
    """Return whether a row of words cannot be the header of these dated rows."""
    if Kind.DATE not in split.shape or len(row) == len(split.shape):
        return False
    return len(row) == 1 or (split.delimiter == SPACES and not _names_dates(row))


def _is_like_data(at: int, split: Split) -> bool:
    """Return whether a row has a date or label like the data, though its value may be bad."""
    row = split.rows[at]
    if len(row) < len(split.shape):
        return False
    if Kind.DATE not in split.shape:
        return _shares_a_label(row, split)
    place = split.shape.index(Kind.DATE)
    is_detail = place > 0 and not any(row[place + 1 :])  # such as "Exported;2024-01-05;"
    is_title = split.delimiter == SPACES and len(row) != len(split.shape)
    return kind_of(row[place]) is Kind.DATE and not (is_detail or is_title or _is_comment(row[0]))


def _shares_a_label(row: Sequence[str], split: Split) -> bool:
    """Return whether a row has the same text as the data in some column, such as a station."""
    usual = split.rows[split.usual[0]]
    pairs = zip(row, usual, split.shape, strict=False)
    return len(row) == len(usual) and any(a == b for a, b, kind in pairs if kind is Kind.TEXT)


def _headings(line: str, split: Split) -> list[str]:
    """Split a line into headings, even if it is written as a comment."""
    line = line.lstrip("# ") if _is_comment(line) else line
    row = split_line(line, split.delimiter)
    if split.delimiter == SPACES and len(row) != len(split.shape):
        aligned = re.split(r"\s{2,}", line.strip())  # headings of several words
        row = aligned if len(aligned) == len(split.shape) else row
    return [" ".join(cell.split()) for cell in row]


def _is_comment(line: str) -> bool:
    return COMMENT.match(line) is not None


def _is_datum(cell: str) -> bool:
    return kind_of(cell) in DATA


def _is_wordy(row: Sequence[str]) -> bool:
    """Return whether a cell starts like a name. "1.5x" and "<0.1" are damaged values."""
    if len(row) == 1 and _FAILED_VALUE.fullmatch(row[0]):
        return False
    return any(re.match(r"[(\[°]?[^\W\d]|\d+ ?\w+ \w", c) and kind_of(c) is Kind.TEXT for c in row)


def _names_dates(row: Sequence[str]) -> bool:
    """Return whether a cell is a heading such as "date" or "year"."""
    return any(role_of(cell) in CALENDAR and not units_of(cell) for cell in row)


def _is_units(row: Sequence[str]) -> bool:
    """Return whether a row gives units, perhaps with "yyyy-mm-dd", and is not a header."""
    is_header = any(role_of(cell) and not re.match("(?i)yy|mm|dd", cell) for cell in row)
    has_units = any(units_of(cell) or _IN_BRACKETS.fullmatch(cell) for cell in row)
    return has_units and not (is_header or any(map(_is_datum, row)))


def _skip_units(split: Split, at: int, headings: list[str]) -> int:
    """If row `at` gives units, add them to the headings. Return the index of the next row."""
    row = split.rows[at] if at < len(split.rows) else []
    if sum(bool(re.fullmatch(r"\d+[sdn]", cell)) for cell in row) > len(row) / 2:  # RDB's types
        return at + 1
    is_undated = any(
        kind in DATA and role_of(heading) in CALENDAR and not cell
        for kind, heading, cell in zip(split.shape, headings, row, strict=False)
    )
    if not (_is_units(row) or (is_undated and not any(map(_is_datum, row)))):
        return at
    if len(row) == len(headings):
        for place, unit in enumerate(row):
            if kind_of(unit) is Kind.TEXT and headings[place] and role_of(headings[place]) is None:
                headings[place] += f" ({unit.strip('()[]')})"
    return at + 1


def _fit_to_rows(headings: list[str], split: Split, first_row: str) -> list[str]:
    """Return one heading for each column of the data, empty where there is none."""
    if not headings:
        widths = Counter(len(split.rows[at]) for at in split.usual)
        return [""] * widths.most_common(1)[0][0]
    if len(headings) == len(split.shape) - 1 and first_row.startswith('"1"'):
        return ["row", *headings]  # R gives its row names no heading
    while len(headings) > len(split.shape) and not headings[-1]:
        headings = headings[:-1]
    return headings


def repeats(heading: str, line: int) -> InputError:
    """Return the error for a repeated heading. Of blocks side by side, only one would be read."""
    return InputError(
        f"line {line} repeats the heading {excerpt(heading)}. Put blocks that stand side by side "
        "under one another, or give each column its own name. If that line is not the header, give "
        + Option("header")
        + "."
    )


def _distinct_names(headings: Sequence[str]) -> list[str]:
    """Return a unique name for each column, such as column_3 where it has no heading."""
    names: dict[str, None] = {}
    for place, heading in enumerate(headings, 1):
        name = heading or f"column_{place}"
        while name in names:
            name += f"_{place}"
        names[name] = None
    return list(names)


def _end_of_rows(lines: Sequence[str], split: Split) -> int:
    """Return the index after the last row of data, before any notes."""
    end = len(lines)
    while end - 1 > split.usual[-1] and _is_note(lines[end - 1], lines[end - 2], split):
        end -= 1
    return end


def _is_note(line: str, before: str, split: Split) -> bool:
    """Return whether a line at the end is a note. A damaged last row is not."""
    row = split_line(line, split.delimiter)
    if line == '""' or not any(row):
        return line != '""'
    if _is_comment(line) or _RULE.fullmatch(line[:200]):
        return True
    first = next(cell for cell in row if cell)
    key = next(place for place, kind in enumerate(split.shape) if kind in DATA)
    if kind_of(first) is not Kind.TEXT or not _WORD.search(line) or _shares_a_label(row, split):
        return False
    is_apart = not any(split_line(before, split.delimiter))
    if len(split.shape) == 1:  # one word may be meant as a value
        return is_apart or (len(line.split()) > 1 and not first[0].isdigit())
    if not any(map(_is_datum, row)):
        return is_apart or not first[0].isdigit()
    is_prose = len(row) != len(split.shape) and len(line.split()) > 2 and not first[0].isdigit()
    if key and len(row) >= len(split.shape) and kind_of(row[key]) is split.shape[key]:
        return is_prose and split.delimiter == SPACES and is_apart
    return is_prose or len(first.split()) > 3 or _SUMMARY.match(first) is not None


def _with_tabs(lines: Sequence[str], width: int) -> list[str]:
    """Replace separating spaces by tabs. Empty cells show only if all are single spaces."""
    rows = [line for line in lines if line.strip() and not _is_comment(line)]
    if all(line.count(" ") == width - 1 and '"' not in line for line in rows):
        return ["" if _is_comment(line) else line.replace(" ", "\t") for line in lines]
    return ["\t".join(_spaced_cells(line, width)) for line in lines]


def _spaced_cells(line: str, width: int) -> list[str]:
    """Return the cells of a line that is separated by runs of spaces."""
    cells = line.split()
    if len(cells) != width or '"' in line or ":" in line or _WORD.search(line):
        cells = split_line(line, SPACES)
    if len(cells) == 1 and kind_of(cells[0]) is Kind.DATE:  # a day with no value at all
        cells += [""] * (width - 1)
    return cells
