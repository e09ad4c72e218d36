"""The layouts of national services and old archives, and the options for when guessing fails."""

import calendar

import numpy as np
import openpyxl
import pandas as pd
import pytest

import climext
from tests.io.samples import refusal, write

pytestmark = pytest.mark.filterwarnings("ignore:.*code for missing data")

DAYS = pd.date_range("1900", "1901-12-31")
VALUES = pd.Series(np.random.default_rng(0).integers(1, 300, len(DAYS)) / 10, DAYS)


def rows(form, hole=None):
    """The fifth day holds `hole`."""
    cells = VALUES.astype(object).mask((DAYS[4] == DAYS) & (hole is not None), hole)
    return "".join(
        form.format(t=t, x=x, tenths=round(10 * VALUES[t])) + "\n" for t, x in cells.items()
    )


def on(year, month, day):
    exists = day <= calendar.monthrange(year, month)[1]
    return str(VALUES[f"{year}-{month}-{day}"] if exists else -999)


YEARS, MONTHS, DATES = (1900, 1901), range(1, 13), range(1, 32)
BY_MONTH = "".join(
    f"{y},{d},{','.join(on(y, m, d) for m in MONTHS)}\n" for y in YEARS for d in DATES
)
BY_DAY = "".join(f"{y},{m},{','.join(on(y, m, d) for d in DATES)}\n" for y in YEARS for m in MONTHS)
ISO = "{t:%Y-%m-%d}"
# The text, the variable, and what the fifth day must be if it is not as in VALUES.
LAYOUTS = {
    "-99.99": ("date,x\n" + rows(ISO + ",{x}", -99.99), None, np.nan),
    "asterisks": ("date,x\n" + rows(ISO + ",{x}", "****"), None, np.nan),
    "trace": ("date,rain (mm)\n" + rows(ISO + ",{x}", "Trace"), None, 0),
    "T": ("date,precipitation\n" + rows(ISO + ",{x}", "T"), None, 0),
    "bilingual": (
        "年/Year,月/Month,日/Day,數值/Value\n" + rows("{t.year},{t.month},{t.day},{x}"),
        None,
        None,
    ),
    "comment": (
        "# Somewhere, 51N, 3E, 12 m\n" + rows("{t.year},{t.month},{t.day},{x}"),
        None,
        None,
    ),
    "day first": (rows("{t.day} {t.month} {t.year} {x}"), None, None),
    "31 rows a month": (
        "year,month,day,x\n"
        + "".join(f"{y},{m},{d},{on(y, m, d)}\n" for y in YEARS for m in MONTHS for d in DATES),
        None,
        None,
    ),
    "months across": (f"year,day,{','.join(calendar.month_abbr[1:])}\n{BY_MONTH}", None, None),
    "months across, no header": (BY_MONTH.replace(",", "  "), None, None),
    "days across": (f"year,month,{','.join(map(str, DATES))}\n{BY_DAY}", None, None),
    "repeated indicator": (
        "Station: X\n\nind: - a code\n\ndate,ind,x,ind,y\n" + rows("{t:%d-%b-%Y},0,{x},1,2", " "),
        "x",
        np.nan,
    ),
    "row of formats": (
        "# notes\nagency_cd\tsite_no\tdatetime\t1_00060\t1_00060_cd\n5s\t15s\t20d\t14n\t10s\n"
        + rows("USGS\t0123\t" + ISO + "\t{x}\tA"),
        None,
        None,
    ),
    "blocks and a margin": (
        "Stationsnamn;Stationsnummer\nX;12\n\nFrån Datum Tid (UTC);Till Datum Tid "
        "(UTC);Representativt "
        "dygn;x;Kvalitet;;Tidsutsnitt:\n"
        + rows(ISO + " 06:00:01;" + ISO + " 23:00:00;" + ISO + ";{x};G").replace(
            ";G\n", ";G;;en notis\n", 2
        ),
        None,
        None,
    ),
    "spaces and tabs": (
        "45.0\n200\n9000\nYear Mnth Day Hr x(mm/day) y(C)\n" + rows("{t:%Y %m %d} 12\t{x}\t1.5"),
        "x",
        None,
    ),
    "tabbed header": (
        "45.0\nYear Mnth Day Hr\tx(mm/day)\ty(C)\n" + rows("{t:%Y %m %d} 12\t{x}\t1.5"),
        "x",
        None,
    ),
    "GHCN, small letters": (rows("US10abcd001,{t:%Y%m%d},PRCP,{tenths},,,N,"), "precip", None),
    "GHCN, underscore": (
        "STATION,DATE,PRCP\n" + rows("US10abc_001," + ISO + ',"{tenths:5}"'),
        "precip",
        None,
    ),
    "GSOD": (
        "STATION,DATE,MAX,PRCP\n" + rows("01234599999," + ISO + ",{x},0.1", 9999.9),
        "tmax",
        np.nan,
    ),
    "GSOD's rain": (
        "STATION,DATE,MAX,PRCP\n" + rows("01234599999," + ISO + ",50.1,{x}", 99.99),
        "precip",
        np.nan,
    ),
    "MeteoSwiss": (
        "station_abbr;reference_timestamp;rhs150d0\n" + rows("ABC;{t:%d.%m.%Y} 00:00;{x}"),
        "precip",
        None,
    ),
    "with units and a total": (
        "station_abbr;reference_timestamp;rre150d0\n;;mm\n"
        + rows("ABC;{t:%d.%m.%Y} 00:00;{x}")
        + "Total;;123\n",
        "precip",
        None,
    ),
    "NDBC": (
        "#YY MM DD hh mm WDIR WSPD\n#yr mo dy hr mn degT m/s\n"
        + rows("{t:%Y %m %d} 00 00 99 {x}", 99.0),
        "WSPD",
        np.nan,
    ),
}


def assert_read(found, fifth=None):
    assert list(found.indexes["time"]) == list(DAYS)
    np.testing.assert_allclose(found, VALUES.mask((DAYS[4] == DAYS) & (fifth is not None), fifth))


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-16", "\r\n")])
@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(tmp_path, name, encoding, end):
    text, variable, fifth = LAYOUTS[name]
    path = write(tmp_path / "x.txt", text.replace("\n", end).encode(encoding))
    assert_read(climext.open_dataarray(path, variable), fifth)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp949", "일강수량"), ("cp932", "降水量の合計"), ("cp1251", "Количество осадков за сутки")],
)
def test_other_scripts_need_their_encoding_for_the_heading_only(tmp_path, encoding, name):
    text = f"date,{name}(mm)\n" + rows(ISO + ",{x}")
    path = write(tmp_path / "x.csv", text.encode(encoding))
    assert_read(climext.open_dataarray(path))
    found = climext.open_dataarray(path, encoding=encoding)
    assert (found.name, found.units) == (name, "mm")


def test_the_checked_file_of_dwd_wins_where_two_overlap(tmp_path):
    head, lines = (
        "STATIONS_ID;MESS_DATUM;QN_4;TXK;eor\n",
        rows("7;{t:%Y%m%d};9;{x};eor").splitlines(True),
    )
    write(tmp_path / "produkt_b.txt", head + "".join(lines[:500]))
    write(tmp_path / "produkt_a.txt", head + "7;19010101;1;55.5;eor\n" + "".join(lines[400:]))
    assert_read(climext.open_dataarray(tmp_path, "tmax"))


def test_totals_over_several_days_are_counted_and_scaled(tmp_path):
    text = "US1ABCD0001,19500101,PRCP,5,,,N,\nUS1ABCD0001,19500104,MDPR,250,,,N,\n"
    with pytest.warns(climext.DataWarning, match="1 total.* of several days"):
        climext.open_dataarray(write(tmp_path / "x.csv", text), "precip")
    assert climext.open_dataarray(tmp_path / "x.csv", "MDPR").values.tolist() == [25]


def test_each_refusal_names_the_option_that_gets_past_it(tmp_path):
    path = write(tmp_path / "x.csv", "date,x\n" + rows(ISO + ",{x}", "gap"))
    assert "missing=" in refusal(path)
    assert_read(climext.open_dataarray(path, missing="gap"), np.nan)

    write(path, "A page of notes.\n" * 400 + "date,x\n" + rows(ISO + ",{x}"))
    assert "header=" in refusal(path)
    assert_read(climext.open_dataarray(path, header=401))

    write(path, ("date,x\n" + rows(ISO + ",{x}")).encode("utf-16-le"))
    assert "encoding=" in refusal(path)
    assert_read(climext.open_dataarray(path, encoding="utf-16-le"))

    book = openpyxl.Workbook()
    for value, sheet in enumerate((book.active, book.create_sheet("rain"))):
        for row in (["date", "x"], ["1950-01-01", value]):
            sheet.append(row)
    book.save(tmp_path / "x.xlsx")
    assert "sheet=" in refusal(tmp_path / "x.xlsx")
    assert climext.open_dataarray(tmp_path / "x.xlsx", sheet="rain").item() == 1


def test_tenths_are_scaled_after_the_codes_are_taken_out(tmp_path, run):
    path = write(
        tmp_path / "x.csv",
        "date,x (K)\n"
        + rows(ISO + ",{tenths}").replace(f"05,{round(10 * VALUES.iloc[4])}", "05,888", 1),
    )
    found = climext.open_dataarray(path, scale=0.1, units="mm", missing=888)
    assert_read(found, np.nan)
    assert found.units == "mm"
    assert "units" not in climext.open_dataarray(path, scale=0.1).attrs
    assert "29.9" in run("info", path, "--scale", 0.1, "--missing", 888, "--header", 1).out


def test_a_list_of_wet_days_is_noticed_and_filled(tmp_path):
    random = np.random.default_rng(1)
    rain = pd.Series(random.exponential(5, len(DAYS)).round(1) + 0.1, DAYS, name="rain")
    rain[1:-1] *= random.random(len(DAYS) - 2) < 0.3
    rain[rain > 0].to_csv(tmp_path / "x.csv", index_label="date")
    with pytest.raises(climext.InputError, match="absent='zero'"):
        climext.open_dataarray(tmp_path / "x.csv")
    np.testing.assert_allclose(climext.open_dataarray(tmp_path / "x.csv", absent="zero"), rain)


@pytest.mark.parametrize(
    "bad", [{"header": 0}, {"scale": 0}, {"encoding": "nope"}, {"absent": "dry"}]
)
def test_bad_options_are_named(tmp_path, bad):
    with pytest.raises(climext.InputError, match=next(iter(bad))):
        climext.open_dataarray(write(tmp_path / "x.csv", "x\n1\n"), **bad)


def test_each_station_is_filled_within_its_own_record(tmp_path):
    for name, days in (("A", (1, 4)), ("B", (3, 6))):
        write(
            tmp_path / f"{name}.csv",
            "station,date,x\n" + "".join(f"{name},2000-01-0{day},2\n" for day in days),
        )
    found = climext.open_dataarray(tmp_path, absent="zero").fillna(-1).T
    assert found.values.tolist() == [[2, 0, 0, 2, -1, -1], [-1, -1, 2, 0, 0, 2]]


def test_a_code_is_as_the_provider_stores_it(tmp_path):
    path = write(
        tmp_path / "x.csv",
        "".join(f"US1ABCD0001,1950010{n},PRCP,{x},,,N,\n" for n, x in enumerate((50, 5, 1), 1)),
    )
    np.testing.assert_allclose(climext.open_dataarray(path, missing=5), [5, np.nan, 0.1])
