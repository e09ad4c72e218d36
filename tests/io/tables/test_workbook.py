import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from climext import InputError
from climext._io.tables import workbook
from tests.io.samples import read_table

ROWS = [
    ['"Old" observatory'],
    [],
    ["date", "Tmin\n(°C)"],
    ["1899-12-31", 1 / 3],  # spreadsheets keep dates before 1900 as text
    [datetime.date(1950, 1, 2), None],
    [datetime.datetime(1950, 1, 3), -1.234e-05],
]


def saved(hidden=(), **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def edited(data, old, new):
    """The workbook as a program other than openpyxl might have written it."""
    with zipfile.ZipFile(io.BytesIO(data)) as source:
        parts = {
            name: source.read(name).replace(b"<v />", b"<v></v>") for name in source.namelist()
        }
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        for name, part in parts.items():
            target.writestr(name, part.replace(old, new))
    return file.getvalue()


def read(data):
    return read_table(workbook.to_text(data))


def test_dates_units_and_every_digit():
    data = read(saved(data=ROWS))
    assert_array_equal(data, [1 / 3, np.nan, -1.234e-05])
    assert_array_equal(data.time, np.array(["1899-12-31", "1950-01-02", "1950-01-03"], "M8[s]"))
    assert (data.name, data.attrs["units"]) == ("Tmin", "degC")


def test_a_numeric_cell_is_never_taken_for_thousands():
    assert_array_equal(read(saved(data=[["p"], [998], [1.004]])), [998, 1.004])


@pytest.mark.parametrize("cell", ["cold", True, "#DIV/0!", datetime.date(2024, 5, 1)])
def test_errors_name_the_row(cell):
    with pytest.raises(InputError, match="line 8, column 'Tmin"):
        read(saved(data=[*ROWS, [], ["1950-01-04", cell]]))


def test_sheets_of_notes_and_hidden_sheets_are_passed_over():
    notes = [["Station", "Uccle"], ["Height", 100]]
    assert read(saved(notes=notes, old=ROWS[:4], data=ROWS, hidden=["old"])).size == 3


def test_two_sheets_of_data_are_refused():
    with pytest.raises(InputError, match=r"several sheets.*'north', 'south'"):
        read(saved(north=ROWS, south=ROWS))


def test_a_formula_counts_by_its_stored_result():
    data = saved(data=[*ROWS, ["1950-01-04", "=1+1"]])
    assert read(edited(data, b"<v></v>", b"<v>2</v>"))[-1] == 2
    assert read(edited(data, b'r="B7"', b'r="B7" t="str"'))[-1].isnull()
    for unsolved in (data, edited(data, b"<v></v>", b"<v>0</v>")):
        with pytest.raises(InputError, match=r"line 7.*'=1\+1'.* formula"):
            read(unsolved)


def test_a_wrongly_stated_size_cuts_nothing_off():
    assert read(edited(saved(data=ROWS), b"A1:B6", b"A1:A4")).size == 3


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (saved, "empty"),
        (lambda: saved(data=ROWS)[:-200], "damaged or truncated"),
        (lambda: edited(saved(data=ROWS), b"</sheetData>", b""), "damaged or truncated"),
        (lambda: saved(data=[*ROWS, *[[]] * 2000, {"XFD": "stray"}]), "spans more than"),
    ],
)
def test_what_cannot_be_read(make, expected):
    with pytest.raises(InputError, match=expected):
        read(make())
