import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from climext import DataWarning
from climext._io import open_dataarray
from tests.io.samples import CURRENT, DATES, MINIMA, OLDER, refusal, write
from tests.support.prose import assert_says

both_layouts = pytest.mark.parametrize("text", [OLDER, CURRENT], ids=["older", "current"])

SAVED_AS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "utf-8 with mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(";", "\t").encode("utf-16"),
    "windows-1252 title": lambda text: f"Neuchâtel, °C;;;\n\n{text}".encode("cp1252"),
    "commas": lambda text: text.replace(";", ","),
    "decimal commas": lambda text: re.sub(r"\.(\d+)(?=[;\n])", r",\1", text),
    "quoted": lambda text: re.sub(r"[^;\n]+", r'"\g<0>"', text),
    "padded": lambda text: text.replace(";", " ; "),
    "upper case": str.upper,
    "typographic minus": lambda text: text.replace("-", "−"),
    "empty rows and columns": lambda text: text.replace("\n", ";;\n;;;;;\n\n"),
    "note below": lambda text: text + "\nSource: MeteoSwiss, 2024;;;\n",
    "comment": lambda text: text.replace("\n", "\n# checked; twice\n", 1),
    "station column deleted": lambda text: re.sub(r"(?m)^[^;\n]*;", "", text),
    "header in words": lambda text: text.replace("_", " ").title(),
    "header repeated": lambda text: text + text.splitlines()[0],
    "index column": lambda text: (
        ";" + "".join(f"{line}\n{n};" for n, line in enumerate(text.splitlines()))[:-2]
    ),
}


@both_layouts
def test_layouts_are_told_apart_by_content(tmp_path, text):
    data = open_dataarray(write(tmp_path / "misnamed.nc", text), "tre200dn")
    attrs = {
        "long_name": "daily minimum air temperature",
        "units": "degC",
        "station": "NEU",
        "credit": "MeteoSwiss",
        "license": "CC BY 4.0",
        "source": "misnamed.nc",
        "format": "MeteoSwiss",
        "variables": "tre200dn, tre200dx",
    }
    expected = xr.DataArray(MINIMA, {"time": DATES}, "time", "tre200dn", attrs)
    xr.testing.assert_identical(data, expected)
    assert data.dtype == np.float64
    assert data.chunks is None


@both_layouts
@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_saved_again_reads_the_same(tmp_path, text, form):
    data = open_dataarray(write(tmp_path / "neu.csv", SAVED_AS[form](text)), "tre200dn")
    assert_array_equal(data, MINIMA)
    assert_array_equal(data.time, DATES)


def with_dates(dates):
    return "station_abbr;reference_timestamp;tre200dn\n" + "".join(f"NEU;{d};1\n" for d in dates)


@pytest.mark.parametrize(
    "dates",
    [
        ["31.12.1899 00:00", "01/01/1900 00:00", "02/01/1900 00:00", "13/01/1900 00:00"],
        ["12/31/1899 12:00:00 AM", "1/1/1900 0:00", "1/2/1900", "1/13/1900"],
        ["1899-12-31T00:00:00", "1900/01/01", "02-Jan-1900", "19000113.0"],
    ],
)
def test_dates_that_a_spreadsheet_rewrote(tmp_path, dates):
    assert_array_equal(open_dataarray(write(tmp_path / "a", with_dates(dates))).time, DATES)


def test_order_repeats_and_hours_are_left_for_the_analysis(tmp_path):
    dates = ["2000-01-02T13:30", "2000-01-01T00:00", "2000-01-01T00:00"]
    data = open_dataarray(write(tmp_path / "a", with_dates(dates)))
    assert_array_equal(data.time, np.array(dates, dtype="datetime64[s]"))


@pytest.mark.parametrize(
    "date", ["31.02.2000", "2000111", "01.01.64", "36526", "", "01.01.2000 25:00", "01/02/2000"]
)
def test_a_doubtful_date_names_its_line(tmp_path, date):
    message = refusal(write(tmp_path / "a", with_dates(["01.01.2000", date])))
    assert f"line 3, column 'reference_timestamp': {date!r}" in message


@both_layouts
@pytest.mark.parametrize("cell", ["O.25", "inf", "1e999", "1_0", "02. Mai", "<0.1", "0,25"])
def test_a_cell_that_is_no_number_names_its_line(tmp_path, text, cell):
    path = write(tmp_path / "a", "Title\n\n" + text.replace("0.25", cell).replace(";12;", ";1.2;"))
    assert f"line 6, column 'tre200dn': {cell!r}" in refusal(path, "tre200dn")


@pytest.mark.parametrize("cell", ["1'004.5", "1’004.5", "1,004.5", "1.004,5", "1\xa0004,5"])
def test_thousands_marks(tmp_path, cell):
    path = write(tmp_path / "a", f"date;prestad0\n20000101;998\n20000102;{cell}\n")
    assert_array_equal(open_dataarray(path), [998, 1004.5])


def test_a_comma_that_may_mark_thousands_is_refused(tmp_path):
    path = write(tmp_path / "a", OLDER.replace("-7.5", "998").replace("0.25", "1,004"))
    assert "decimals or thousands" in refusal(path, "tre200dn")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (OLDER + "NE", "line 6 has 1 cells"),
        (OLDER + "NEU,19000114,1,2\n", "line 6 has 1 cells"),
        (OLDER.replace("0.25", "0;25"), "line 4 has 5 cells"),
        (OLDER.replace("tre200dx", "tre200dn"), "'tre200dn' twice"),
        (OLDER.splitlines()[0], "no data"),
        ("date;tre200dn\n20000101;1\n########;2\n", "line 3, column 'date'"),
        ("date;tre200dn\n20000101;1\n2000-Sxpt-02;\n20000103;1\n", "line 3, column 'date'"),
    ],
)
def test_a_damaged_table_is_refused(tmp_path, text, expected):
    assert expected in refusal(write(tmp_path / "a", text), "tre200dn")


def test_a_truncated_file_is_called_so(tmp_path):
    message = refusal(write(tmp_path / "a", OLDER[:-7]), "tre200dn")
    assert_says(message, "line 5", "3 cells", "header", 4)
    assert "truncated" in message


def test_an_unclosed_quotation_mark_names_its_line(tmp_path):
    message = refusal(write(tmp_path / "a", OLDER.replace(";2.5", ';"2.5')), "tre200dn")
    assert_says(message, "line 3", "quotation mark")


def test_missing_codes_give_one_warning_at_the_callers_line(tmp_path):
    text = OLDER.replace("-7.5", "-9999").replace("0.25", "-99.9").replace(";12;", ";-999.0;")
    with pytest.warns(DataWarning, match="3 of the 4 values") as caught:
        data = open_dataarray(write(tmp_path / "a", text), "tre200dn")
    assert [warning.filename for warning in caught] == [__file__]
    assert data.isnull().all()
    assert data.attrs["units"] == "degC"


@pytest.mark.parametrize("column", ["th91dndv", "xyz000d0"])
def test_units_are_not_guessed(tmp_path, column):
    data = open_dataarray(write(tmp_path / "a", CURRENT.replace("tre200dn", column)), column)
    assert "units" not in data.attrs
    assert "temperature" not in data.attrs["long_name"]


def test_choosing_the_column(tmp_path):
    path = write(tmp_path / "a", OLDER)
    assert refusal(path).endswith("from: 'tre200dn', 'tre200dx'.")
    assert "no variable 'date'" in refusal(path, "date")
    assert open_dataarray(path, variable="TRE200DX").name == "tre200dx"


def test_files_of_one_station_join(tmp_path):
    write(tmp_path / "a_recent.csv", with_dates(["14.01.1900 00:00"]))
    write(tmp_path / "b_previous.csv", OLDER)
    write(tmp_path / "README.txt", "Notes")
    assert_array_equal(open_dataarray(tmp_path, "tre200dn"), [*MINIMA, 1])
    write(tmp_path / "c.csv", OLDER.replace("NEU", "BAS"))
    assert_array_equal(open_dataarray(tmp_path, "tre200dn").station, ["NEU", "BAS"])


@settings(max_examples=40)
@given(
    tenths=st.lists(st.none() | st.integers(-600, 12000), min_size=1, max_size=30),
    start=st.dates(pd.Timestamp("1750").date(), pd.Timestamp("2100").date()),
    date_format=st.sampled_from(["%Y%m%d", "%d.%m.%Y %H:%M", "%Y-%m-%d"]),
    marks=st.sampled_from([";.", ";,", ",.", ",,", "\t,"]),
    blank=st.sampled_from(["", "-", "NA"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_series_survives_writing(
    tmp_path_factory, tenths, start, date_format, marks, blank, encoding
):
    values = np.array(tenths, dtype=float) / 10
    time = pd.date_range(start, periods=len(values))
    frame = pd.DataFrame({"station_abbr": "NEU", "reference_timestamp": time, "tre200dn": values})
    path = tmp_path_factory.getbasetemp() / "written.csv"
    dialect = {"sep": marks[0], "decimal": marks[1], "na_rep": blank, "encoding": encoding}
    frame.to_csv(path, index=False, date_format=date_format, **dialect)
    data = open_dataarray(path)
    assert_array_equal(data, values)
    assert_array_equal(data.time, time)
