import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from climext import DataWarning, InputError
from climext._io.files import decode
from tests.io.samples import read_table as read
from tests.support.prose import assert_says

CLEAN = "date,tmin\n1899-12-31,-7.5\n1900-01-01,\n1900-01-02,0.25\n1900-01-13,12\n"
DATES = pd.to_datetime(["1899-12-31", "1900-01-01", "1900-01-02", "1900-01-13"]).as_unit("s")
VALUES = [-7.5, np.nan, 0.25, 12]
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)
FILLED = CLEAN.replace(",\n", ",NA\n")


def dated(header, date_format, dates=DATES):
    cells = ["-7.5", "NA", "0.25", "12"]
    mark = re.search("[,; ]", header)[0]
    rows = (f"{date:{date_format}}{mark}{cell}\n" for date, cell in zip(dates, cells, strict=True))
    return header + "\n" + "".join(rows)


def with_column(heading, cells):
    lines = zip(CLEAN.splitlines(), [heading, *cells], strict=True)
    return "".join(f"{cell},{line}\n" for line, cell in lines)


def refusal(text, variable=None, date_format=None):
    with pytest.raises(InputError) as caught:
        read(text, variable, date_format)
    (line,) = str(caught.value).splitlines()
    return line


FORMS = {
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', CLEAN),
    "bars": CLEAN.replace(",", " | "),
    "one space": CLEAN.replace(",", " "),
    "aligned": CLEAN.replace(",", "     "),
    "spaces and decimal commas": FILLED.replace(",", "  ").replace(".", ","),
    "ruled": FILLED.replace(",", "  ").replace("tmin\n", "tmin\n----  ----\n") + "==========\n",
    "numpy's header": "# " + FILLED.replace(",", " "),
    "titles": "sep=,\nMinima, 1899 to 1900\nExported,2024-01-05\nHeight,485\n,\n" + CLEAN,
    "a table of details": "latitude,longitude,elevation\n47.0,6.9,485\n\n" + CLEAN,
    "notes": CLEAN + "\nSource: the observatory, 2024\n* provisional\nMean,1.58\n",
    "a row of units": HEADER + "yyyy-mm-dd,°C\n" + BODY,
    "a row of no units": HEADER + ",-\n" + BODY,
    "fenced": f"```csv\n{CLEAN}```\n",
    "pasted together": HEADER + "".join(ROWS[:2]) + HEADER + "".join(ROWS[2:]),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "margins": "".join(f",{line},,\n" for line in ["", *CLEAN.splitlines()]),
    "dates last": re.sub(r"(.*),(.*)", r"\2,\1", CLEAN),
    "dates under any heading": CLEAN.replace("date", "Messtag"),
    "pandas's unnamed index": CLEAN.replace("date", ""),
    "pandas's row numbers": with_column("", "0123"),
    "R's row names": '"date" "tmin"\n'
    + "".join(f'"{n}" {row.replace(",", " ")}\n' for n, row in enumerate(FILLED.split()[1:], 1)),
    "a station number": with_column("Station ID", ["19500101"] * 4),
    "a flag": with_column("tmin_flag", "0090"),
    "words": with_column("sky", ["fog", "", "clear", "fog"]),
    "the time of the minimum": with_column("time", ["05:10", "", "06:00", "23:50"]),
    "compact dates": dated("date,tmin", "%Y%m%d"),
    "day first": dated("date,tmin", "%d/%m/%Y"),
    "month first": dated("date,tmin", "%m-%d-%Y"),
    "month first with points": dated("date,tmin", "%m.%d.%Y"),
    "month names": dated("date,tmin", '"%A, %B %d, %Y"'),
    "month names between spaces": dated("date tmin", "%d %b %Y"),
    "German month names": dated("Datum;tmin", "%d. %B %Y").replace("uary", "uar"),
    "a clock between spaces": dated("date time tmin", "%Y-%m-%d %H:%M"),
    "clock changes": dated("time,tmin", "%FT00:00:00.000+01:00").replace("+01", "+02", 1),
    "three columns": dated("Year,Month,Day,tmin", "%Y,%m,%d"),
    "three columns in German": dated("Tag;Monat;Jahr;tmin", "%d;%b;%Y"),
    "three letters": dated("y m d tmin", "%Y %m %d"),
    "day of the year": dated("YEAR,DOY,tmin", "%Y,%j"),
    "dates twice": dated("date,year,month,tmin", "%F,%Y,%m"),
}


def test_a_clean_table():
    attrs = {"format": "table", "variables": "tmin"}
    expected = xr.DataArray(VALUES, {"time": DATES}, "time", "tmin", attrs)
    xr.testing.assert_identical(read(CLEAN), expected)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_table(form):
    data = read(FORMS[form])
    xr.testing.assert_equal(data, read(CLEAN))
    assert data.name == data.attrs["variables"] == "tmin"


@pytest.mark.parametrize(
    "text",
    [
        BODY,
        "Daily minima\n" + BODY,
        "Minima at the old observatory\n" + BODY.replace(",", "  "),
        dated("a b", "%Y %m %d").removeprefix("a b\n"),
        dated("a,b", "%Y%m%d").removeprefix("a,b\n"),
    ],
)
def test_without_a_header_the_first_row_is_data(text):
    xr.testing.assert_equal(read(text), read(CLEAN))


@pytest.mark.parametrize(
    "text",
    [
        "surge\n1.5\nNA\n-2\nnull\n",
        "1.5\nNA\n-2\nNA\n",
        '1,5\n""\n-2\n""\n',
        "Surge at high tide, 1971\n\nsurge height\n1,5\n-\n-2\n-\n\nSource: the harbour\n",
        "Surge, m\n1,5\nNA\n-2,0\nNA\n",
        "site,surge\nNewlyn,1.5\nNewlyn,\nNewlyn,-2\nNewlyn,\n",
        ",surge\n0,1.5\n1,\n2,-2\n3,\n",
    ],
)
def test_a_table_without_dates(text):
    data = read(text)
    assert_array_equal(data, [1.5, np.nan, -2, np.nan])
    assert data.dims == ("time",)
    assert not data.coords


def test_a_first_row_without_a_value_is_no_header():
    assert_array_equal(read("site,surge\nNewlyn,NA\nNewlyn,1\nNewlyn,2\n"), [np.nan, 1, 2])


def test_step_numbers_keep_their_holes():
    assert_array_equal(read("step,x\n1,0.5\n2,0.1\n7,0.3\n").time, [1, 2, 7])


@pytest.mark.parametrize(
    "text",
    [
        "date,time,x\n2000-01-01,23:00,1\n2000-01-02,00:00,2\n2000-01-02,01:00,3\n",
        "year,month,day,hour,x\n2000,1,1,23,1\n2000,1,2,0,2\n2000,1,2,1,3\n",
        "time,x\n2000010123,1\n2000010200,2\n2000010201,3\n",
        "time,x\n2000-01-02T00:00+02:00,1\n2000-01-02T00:00+01:00,2\n2000-01-02T01:00+01:00,3\n",
    ],
)
def test_hours(text):
    assert_array_equal(read(text).time, pd.date_range("2000-01-01 23:00", periods=3, freq="h"))


@pytest.mark.parametrize(
    ("heading", "name", "units"),
    [
        ("Tmin (°C)", "Tmin", "degC"),
        ("Tmin [deg F]", "Tmin", "degF"),
        ("Tmin in °C", "Tmin", "degC"),
        ("rain (mm/day)", "rain", "mm day-1"),
        ("tmax_degC", "tmax_degC", "degC"),
        ("Tmin (0.1 °C)", "Tmin (0.1 °C)", None),
        ("Tmin 0.1 °C", "Tmin 0.1 °C", None),
        ("Tmin (C)", "Tmin (C)", None),
        ("tmax_mm", "tmax_mm", None),
        ("06604", "06604", None),
    ],
)
def test_units_only_where_the_heading_states_them(heading, name, units):
    for variable in (None, heading, name.upper()):
        data = read(CLEAN.replace("tmin", heading), variable)
        assert (data.name, data.attrs.get("units")) == (name, units)


def test_units_from_a_row_of_their_own():
    assert read(FORMS["a row of units"]).attrs["units"] == "degC"


@pytest.mark.parametrize("cells", ["1234", [""] * 4, ["1.5°C"] * 4, ["<1"] * 4])
def test_a_second_column_must_be_chosen_even_if_it_is_empty_or_damaged(cells):
    text = with_column("tmax", cells)
    assert refusal(text).endswith("from: 'tmax', 'tmin'.")
    assert read(text, "TMIN").attrs["variables"] == "tmax, tmin"


def test_an_elevation_that_changes_is_a_value():
    assert read(with_column("elevation", "7777")).name == "tmin"
    assert refusal(with_column("elevation", "7896")).endswith("from: 'elevation', 'tmin'.")


def test_a_flag_is_read_only_by_name():
    text = "date,quality\n2000-01-01,1\n2000-01-02,9\n"
    assert_says(refusal(text), "no column", "values")
    assert_says(refusal(text), "'quality'", "variable=")
    assert_array_equal(read(text, "quality"), [1, 9])


def test_day_and_month_are_settled_by_the_last_row_or_by_the_option():
    text = "date,x\n" + "".join(f"01/02/{year},1\n" for year in range(1600, 2000)[100:])
    assert "date_format='%d/%m/%Y' or date_format='%m/%d/%Y'" in refusal(text)
    assert read(text, None, "%m/%d/%Y").time.dt.month[0] == 1
    assert read(text + "13/02/2000,1\n").time.dt.month[0] == 2


def test_two_digit_years_need_the_option_and_never_lie_ahead():
    dates = pd.to_datetime(["1968-12-31", "1969-01-01", "1999-12-31", "2000-02-29"])
    text = dated("when,x", "%d.%m.%y", dates)
    assert_says(refusal(text), "line 2", "'when'", "'31.12.68'", "not a date")
    with pytest.warns(DataWarning, match="read as 1968 to 2000"):
        assert_array_equal(read(text, None, "%d.%m.%y").time, dates)
    assert "no clear century" in refusal(
        "date,x\n1.1.01,1\n1.1.99,1\n1.1.00,1\n1.1.00,1\n"
        + "".join(f"1.1.{year:02},1\n" for year in range(100)),
        None,
        "%d.%m.%y",
    )


@pytest.mark.parametrize(
    ("date_format", "expected"),
    [("dd/mm/yyyy", "has no year"), ("%Y%Q", "cannot be used"), ("%Y/%d", "line 2")],
)
def test_a_wrong_date_format(date_format, expected):
    assert expected in refusal(CLEAN, None, date_format)


@pytest.mark.parametrize("cell", ["x", "missing", "1.5*", "<0.1", "inf", "1e999", "#DIV/0!"])
@pytest.mark.parametrize("row", [0, 2, 3])
@pytest.mark.parametrize("top", [HEADER, ""])
def test_a_cell_that_is_no_number_names_its_line(cell, row, top):
    rows = [f"{text[:10]},{cell}\n" if at == row else text for at, text in enumerate(ROWS)]
    message = refusal(top + "".join(rows))
    assert message.startswith(f"line {row + 1 + bool(top)}, column")
    assert repr(cell) in message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "empty"),
        ("Dear colleague,\nhere are the data.\n", "unknown format"),
        (HEADER, "no data"),
        (CLEAN + "1900-01", "line 6 has 1 cells"),
        (CLEAN + "unknown,3\n", "line 6, column 'date'"),
        (CLEAN + "14 Janury 1900,\n", "line 6, column 'date'"),
        (CLEAN.replace("1899-12-31", "New Year's Eve"), "line 2, column 'date'"),
        (CLEAN.replace(".", ","), "line 2 has 3 cells"),
        ("x\n1\n2\nerror\n", "line 4, column 'x'"),
        ("x\ninf\n1\n2\n", "line 2, column 'x'"),
        ("x\nabout 0.5\n1\n2\n", "line 2, column 'x'"),
        ("1,5\n2,5\n", "one number or two"),
        ("date a b\n2000-01-01  1  2\n2000-01-02  3\n", "line 3 has 2 cells"),
        ("date;p\n2000-01-01;998\n2000-01-02;1.004\n", "decimals or thousands"),
        ("date;p;flag\n2000-01-01;1.004;0,5\n", "decimals or thousands"),
        ("date,x\n36526,1\n36527,2\n", "line 2, column 'date'"),
        ("year,month,day,x\n1900,2,28,1\n1900,2,29,1\n", "line 3, column 'day'"),
        ("yy,mm,dd,x\n50,2,28,1\n", "line 2, column 'yy'"),
        ("year,x\n1950,1\n1950,2\n", "no column gives the day"),
        ("month,day,x\n1,1,1\n1,2,2\n", "none named 'year'"),
        ("from,to,x\n2000-01-01,2000-01-02,1\n2000-01-02,2000-01-03,1\n", "both hold dates"),
    ],
)
def test_what_is_doubtful_is_refused(text, expected):
    assert expected in refusal(text)


@pytest.mark.parametrize("name", ["maiquetia.csv", "uccle.csv", "newlyn.csv"])
def test_real_tables_read_as_with_pandas(real_file, name):
    path = real_file(name)
    data, frame = read(decode(path.read_bytes())), pd.read_csv(path)
    assert_array_equal(data, frame[data.name])
    assert ("time" in data.coords) == ("date" in frame)
    if "date" in frame:
        assert_array_equal(data.time, pd.to_datetime(frame["date"]))
