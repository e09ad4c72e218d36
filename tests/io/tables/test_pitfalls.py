"""Tables that would give a plausible but wrong series, and the advice on those refused."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from climext import DataWarning, InputError
from climext._io import open_dataarray

YEAR = pd.date_range("1970-01-01", "1970-12-31")


@pytest.fixture
def read(tmp_path):
    def read(text, *args, **kwargs):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return open_dataarray(tmp_path / "table.csv", *args, **kwargs)

    return read


def table(dates):
    return "date,x\n" + "".join(f"{date},1.5\n" for date in dates)


def daily(cells, header="date,x"):
    return header + "\n" + "".join(f"{d:%F},{c}\n" for d, c in zip(YEAR, cells, strict=False))


@pytest.mark.parametrize("days", [YEAR, YEAR[::-1], YEAR[:31]])
@pytest.mark.parametrize("date_format", [None, "%d/%m/%Y"])
def test_swapped_days_and_months_are_refused(read, days, date_format):
    text = table(f"{d:%m/%d/%Y}" if d.day <= 12 else f"{d:%d/%m/%Y}" for d in days)
    with pytest.raises(InputError, match=r"day and month swapped.*Excel"):
        read(text, date_format=date_format)


@pytest.mark.parametrize("days", [YEAR, pd.date_range("1950", periods=40, freq="400D")])
def test_a_swapped_workbook_is_refused_even_if_sparse(tmp_path, days):
    book = openpyxl.Workbook()
    book.active.append(["date", "x"])
    for d in days:
        date = datetime.date(d.year, d.day, d.month) if d.day <= 12 else f"{d:%d/%m/%Y}"
        book.active.append([date, 1.5])
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="day and month swapped"):
        open_dataarray(tmp_path / "book.xlsx")


@pytest.mark.parametrize("order", [sorted, np.random.default_rng(0).permutation])
def test_rows_that_are_only_out_of_order_are_read(read, order):
    assert_array_equal(read(table(order(list(YEAR.strftime("%d/%m/%Y"))))).time, YEAR)


def test_only_flags_may_repeat_a_heading(read):
    with pytest.raises(InputError, match=r"line 1 repeats .*'date'"):
        read(daily(["1,1980-01-01,2", "3,1980-01-02,4"], "date,x,date,x"), "x")
    assert_array_equal(read(daily(["1,a,2,b", "3,a,4,b"], "date,x,flag,z,flag"), "z"), [2, 4])


def test_the_unit_must_not_change(read):
    with pytest.raises(InputError, match=r"line 3.*'degF'.*'degC'"):
        read(daily(["1,degC", "34,degF"], "date,x,unit"))
    assert read(daily(["1,degC", "2,°C", "NA,"], "date,x,unit")).size == 3
    assert read(daily(["1,2,mm", "1,2,cm"], "date,x,rain,rain_unit"), "x").size == 2


@pytest.mark.parametrize(
    "line",
    ["# missing value = -88.8", "_FillValue: -88.8", "# -88.8 = missing", "# Missing: -7 or -88.8"],
)
def test_a_declared_code_is_counted_with_the_others(read, line):
    with pytest.warns(DataWarning, match="2 of the 5 values"):
        data = read(f"{line}\n" + daily([1, -88.8, -999, 2, -88.8]))
    assert_array_equal(data, [1, np.nan, np.nan, 2, np.nan])


@pytest.mark.parametrize("line", ["# missing values: 12", "# flag 12 = missing"])
def test_a_count_or_a_flag_is_no_code(read, line):
    assert_array_equal(read(f"{line}\n" + daily([1, 12, 2])), [1, 12, 2])


def test_codes_outside_the_record_are_masked_but_not_counted(read):
    data = read(daily([-999, 1, 2, -999]))
    assert_array_equal(data, [np.nan, 1, 2, np.nan])
    assert "n_missing_codes" not in data.attrs


@pytest.mark.parametrize("form", ["%d-%b-%y", "%m/%d/%y", "%y%m%d"])
def test_the_format_for_two_digit_years_is_suggested(read, form):
    text = table(YEAR.strftime(form))
    with pytest.raises(InputError, match=f"date_format='{form}'"):
        read(text)
    with pytest.warns(DataWarning, match="two digits"):
        assert_array_equal(read(text, date_format=form).time, YEAR)


@pytest.mark.parametrize("minus", "-−–—")
def test_one_column_with_decimal_commas_and_any_minus_sign(read, minus):
    assert_array_equal(read(f"tmin\n1,5\n{minus}3,25\n2,5\n"), [1.5, -3.25, 2.5])


def test_french_date_columns(read):
    assert_array_equal(read("an;mois;jour;x\n1970;1;1;0.5\n1970;1;2;1\n").time, YEAR[:2])


@pytest.mark.parametrize(
    "text",
    [
        table(["1960-02-29 00:00:00", "1960-02-30 00:00:00"]),
        table(["28.02.1961", "29.02.1961"]),
        "year,month,day,x\n1960,2,30,1\n",
    ],
)
def test_other_calendars_are_pointed_to_netcdf(read, text):
    with pytest.raises(InputError, match=r"other calendars.*NetCDF"):
        read(text)
