"""Convert an .xlsx workbook to text, so that its sheet is read like any other table."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from climext._core.errors import InputError, Option
from climext._io.files import excerpt
from climext._io.tables.cells import DATA, Kind, kind_of
from climext._io.tables.rows import trimmed

MAX_CELLS = 20_000_000  # 150 years of days in 360 columns
_MAX_ROWS = 1_048_576  # Excel's own limit
_LONGEST_CELL = 32_767  # likewise
_ROWS_SAMPLED = 300
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")

_Rows = list[list[str]]


def to_text(data: bytes, sheet: str | None = None) -> str:
    """Return the sheet that holds the table, with tabs between cells and a line for each row."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            rows = _read(data, sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zipfile and its XML parser raise
        raise InputError(
            "this workbook is damaged or truncated. Download it again, or save the sheet as CSV."
        ) from error
    width = max(map(len, rows))
    _check_size(len(rows), width * len(rows))
    return "".join("\t".join(row + [""] * (width - len(row))) + "\n" for row in rows)


def _read(data: bytes, name: str | None) -> _Rows:
    """Return the cells of the named sheet, or of the only visible one with data."""
    import openpyxl

    with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
        named = [s for s in book.worksheets if s.title.lower() == str(name).lower()]
        if name is not None and not named:
            listed = ", ".join(excerpt(s.title) for s in book.worksheets[:10])
            raise InputError(Option("sheet", name) + f" is not among its sheets, {listed}.")
        visible = [s for s in book.worksheets if s.sheet_state == "visible"]
        sheet = _choose_sheet(visible if name is None else named)
        rows = list(_rows(sheet))
    if _has_formulas(data):
        with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True)) as book:
            _insert_uncalculated(rows, book[sheet.title])
    return [[_quoted(cell) for cell in row] for row in rows]


def _choose_sheet(sheets: list[Any]) -> Any:
    """Return the only sheet that holds data, or raise."""
    heads = {sheet: list(_rows(sheet, _ROWS_SAMPLED)) for sheet in sheets}
    filled = [sheet for sheet, rows in heads.items() if any(rows)]
    if not filled:
        raise InputError("the workbook is empty. Download or export it again.")
    tables = [sheet for sheet in filled if any(map(_is_data, heads[sheet]))] or filled
    if len(tables) > 1:
        names = ", ".join(excerpt(sheet.title) for sheet in tables[:10])
        raise InputError(
            f"the workbook has several sheets that may hold data: {names}. "
            "Name one with " + Option("sheet") + "."
        )
    return tables[0]


def _is_data(row: list[str]) -> bool:
    """Return whether a row holds data. A label with one number is a detail of the station."""
    kinds = [kind for kind in map(kind_of, row[:50]) if kind is not Kind.BLANK]
    return bool(kinds) and (kinds[0] in DATA or sum(kind in DATA for kind in kinds) > 1)


def _rows(sheet: Any, last: int | None = None) -> Iterator[list[str]]:
    """Yield a sheet's rows as text, up to row `last`, without empty cells at their ends."""
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    count = 0
    for number, cells in enumerate(sheet.iter_rows(max_row=last), 1):
        count += len(cells)
        _check_size(number, count)
        yield trimmed([_text(cell) for cell in cells])


def _check_size(rows: int, cells: int) -> None:
    """Raise if a sheet has too many rows or cells."""
    if cells > MAX_CELLS or rows > _MAX_ROWS:
        raise InputError(
            f"the sheet spans more than {MAX_CELLS:,} cells or {_MAX_ROWS:,} rows. "
            "Copy the dates and the column to read into a new workbook."
        )


def _text(cell: Any) -> str:
    """Return a cell's stored value as text, whatever its display format."""
    value = cell.value
    if value is None:  # a space marks a formula whose result is the empty text
        return " " if cell.data_type == "str" else ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if isinstance(value, float):  # a fourth decimal shows that the point in 1.004 is decimal
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value))
    return " ".join(str(value)[:_LONGEST_CELL].split())


def _quoted(cell: str) -> str:
    """Return a cell as delimited text needs it: quoted if it starts with a quotation mark."""
    return '"' + cell.replace('"', '""') + '"' if cell.startswith('"') else cell.strip()


def _has_formulas(data: bytes) -> bool:
    """Return whether any sheet has a formula. This is quicker than a second pass to find them."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        return any(_FORMULA.search(archive.read(name)) for name in sheets)


def _insert_uncalculated(rows: _Rows, sheet: Any) -> None:
    """Write each formula that has no result into `rows`, or it would pass for missing."""
    sheet.reset_dimensions()
    formulas = []
    for row, cells in zip(rows, sheet.iter_rows(), strict=True):
        for place, cell in enumerate(cells):
            if cell.data_type == "f":
                row += [""] * (place + 1 - len(row))
                formulas.append((row, place, cell.value if isinstance(cell.value, str) else "="))
    # Some libraries store 0 for every formula, and ask the spreadsheet to calculate on opening.
    recalculates = sheet.parent.calculation is not None and sheet.parent.calculation.fullCalcOnLoad
    are_placeholders = recalculates and all(row[place] == "0" for row, place, _ in formulas)
    for row, place, formula in formulas:
        if are_placeholders or not row[place]:
            row[place] = " ".join(formula.split())
