"""Find what separates a table's cells, from how its first rows look when split by each mark."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from climext._core.errors import InputError
from climext._io.files import excerpt
from climext._io.tables.cells import DATA, DATE_SHAPE, MINUS_SIGNS, Kind, kind_of
from climext._io.tables.headings import units_of
from climext._io.tables.rows import ONE_COLUMN, SPACES

# Between spaces, a quotation, a date with its time and a name with its unit are one cell each.
_SPACED_CELL = re.compile(
    rf'"[^"]*"(?!\S)|(?:{DATE_SHAPE}|(?i:date +time))(?!\S)|\S+(?: [(\[][^()\[\]]{{1,20}}[)\]])?'
)
_WHOLE_OR_DECIMAL_COMMA = re.compile(rf"[{MINUS_SIGNS}+]?[\d.]+(,\d+([eE][-+]?\d+)?)?")
_SPACED_DATE = re.compile(r"[12]\d{3}( +\d\d?){2,4}")
_DATE_WEIGHT = 3  # so that a few dated rows count for more than a block of station details

Shape = tuple[Kind, ...]


@dataclass(frozen=True)
class Split:
    """The first lines of a table, split by one delimiter."""

    delimiter: str
    rows: list[list[str]]
    shape: Shape  # the kinds of cell in the usual row of data; empty if there is no data
    usual: list[int]  # the indices of the rows that have this shape

    @property
    def key(self) -> int:
        """The column of the dates, or else the first of numbers."""
        wanted = {Kind.DATE} if Kind.DATE in self.shape else DATA
        return next(at for at, kind in enumerate(self.shape) if kind in wanted)

    def digits_read(self) -> int:
        """Return how many digits lie in cells that read as dates or numbers."""
        rows = self.rows[self.usual[0] :] if self.usual else []
        cells = (cell for row in rows for cell in row if kind_of(cell) in DATA)
        return sum(character.isdigit() for cell in cells for character in cell)


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the trimmed cells of one line."""
    if delimiter == SPACES:
        return [cell[0].strip('"') for cell in _SPACED_CELL.finditer(line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # reported with its line, if it lies in the table
        return [line]
    return [cell.strip() for cell in cells]


def best_split(lines: Sequence[str]) -> Split:
    """Split the lines by the delimiter that suits them best.

    Rare delimiters are tried first, since a comma may be a decimal mark, and a space part of a
    cell.
    """
    spaced = _split(lines, SPACES)
    spaced_digits = spaced.digits_read() if len(spaced.shape) > 1 else 0
    for delimiter in ";\t|,":
        if not any(delimiter in line for line in lines):
            continue
        split = _split(lines, delimiter)
        if not split.usual or len(split.rows[split.usual[-1]]) < 2:
            continue
        if delimiter == "," and _has_decimal_commas(lines, split):
            return _split(lines, ONE_COLUMN)
        if delimiter == "\t" and any(map(_SPACED_DATE.fullmatch, split.rows[split.usual[-1]])):
            continue  # spaces separate the first columns, and tabs only the others
        if len(split.usual) < sum(delimiter not in lines[at] for at in spaced.usual) / 2:
            continue  # only titles or notes have this mark
        if split.digits_read() >= (0.9 if delimiter == "," else 0.5) * spaced_digits:
            return split
    return spaced if len(spaced.shape) > 1 else _split(lines, ONE_COLUMN)


def _split(lines: Sequence[str], delimiter: str) -> Split:
    """Split the lines by one delimiter, and find the usual shape of a row of data."""
    rows = [split_line(line, delimiter) for line in lines]
    shapes = [_shape(row) for row in rows]
    weights: Counter[Shape] = Counter()
    for shape in reversed(shapes):  # a tie goes to the lower rows, since titles come first
        weights[shape] += sum(kind in DATA for kind in shape) + _DATE_WEIGHT * (Kind.DATE in shape)
    shape = next((shape for shape, weight in weights.most_common(1) if weight), ())
    return Split(delimiter, rows, shape, [at for at, s in enumerate(shapes) if shape == s != ()])


def _shape(row: Sequence[str]) -> Shape:
    """Return the kinds of a row's cells, without the blanks at its end."""
    kinds = [kind_of(cell) for cell in row]
    while kinds and kinds[-1] is Kind.BLANK:
        kinds.pop()
    return tuple(kinds)


def _has_decimal_commas(lines: Sequence[str], split: Split) -> bool:
    """Return whether rows such as 1,5 are one number each. Raise if nothing shows it."""
    usual = [lines[at].strip() for at in split.usual]
    if Kind.DATE in split.shape or not all(map(_WHOLE_OR_DECIMAL_COMMA.fullmatch, usual)):
        return False
    above = reversed(split.rows[: split.usual[0]])
    header = next((row for row in above if Kind.TEXT in _shape(row)), None)
    if header is not None:
        return len(header) == 1 or units_of(header[-1]) is not None  # "Surge, m"
    if any("." in line for line in usual):
        return False
    if any(_shape(row) == (Kind.NUMBER,) and len(row) == 1 for row in split.rows):
        return True
    raise InputError(
        f"line {split.usual[0] + 1}: {excerpt(usual[0])} may be one number or two. "
        "Add a first line that names each column."
    )


def with_tabs(lines: Sequence[str], width: int) -> list[str]:
    """Replace separating spaces by tabs. Empty cells show only if all are single spaces."""
    if all(line.count(" ") == width - 1 and '"' not in line for line in lines if line.strip()):
        return [line.replace(" ", "\t") for line in lines]
    return ["\t".join(_spaced_cells(line, width)) for line in lines]


def _spaced_cells(line: str, width: int) -> list[str]:
    """Return the cells of a line that is separated by runs of spaces."""
    if len(cells := line.split()) != width or re.search(r'[":]|[^\W\d_]{3}', line):
        cells = split_line(line, SPACES)
    is_date_alone = len(cells) == 1 and kind_of(cells[0]) is Kind.DATE
    return cells + [""] * (width - 1) if is_date_alone else cells
