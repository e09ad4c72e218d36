"""The rules of docs/tables.md that go beyond a row for each day: each as series and covariate."""

import calendar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import climext
from climext import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*code for missing data")

YEARS, MONTHS = range(1990, 2020), range(1, 13)
DAYS = pd.date_range("2001", periods=200)
RAIN = np.random.default_rng(0).gamma(0.7, 9, 200).round(1) * (np.arange(200) % 3 == 1)


def value(year, month=0):
    return round((year - 2000) / 50 + month / 1000, 3)


def by_year(form):
    return "".join(form.format(y=y, x=value(y), end=(y + 1) % 100) + "\n" for y in YEARS)


def by_month(form):
    dates = [(y, m) for y in YEARS for m in MONTHS]
    return "".join(
        form.format(y=y, m=m, x=value(y, m), t=y + (m - 1) / 12) + "\n" for y, m in dates
    )


def across(tail=""):
    return "".join(
        f"{y}"
        + "".join(f" {value(y, m):.3f}" for m in MONTHS)
        + tail.format(y=y, x=value(y))
        + "\n"
        for y in YEARS
    )


def daily(heading, cells):
    return f"date;{heading}\n" + "".join(
        f"{day:%F};{cell}\n" for day, cell in zip(DAYS, cells, strict=False)
    )


@pytest.fixture
def read(tmp_path):
    def read(text, *arguments, reader=climext.open_dataarray, **options):
        (tmp_path / "table.txt").write_text(text, encoding="utf-8")
        return reader(tmp_path / "table.txt", *arguments, **options)

    return read


NAMES = " ".join(calendar.month_abbr[1:])
EXPLORER = (
    "# Ta [Celsius] a mean\n# history :: made on Mon Jun 7\n# a comment on the annual cycle\n"
)
BERKELEY = "% Notes\n%      Monthly   Annual\n% Year, Month, Anomaly, Unc., Anomaly, Unc.\n \n"
YEARLY = {
    "comments": EXPLORER + by_year(" {y} {x}"),
    "a header in a comment": "# year t\n" + by_year("{y} {x}"),
    "any first heading": "hydrologisches Jahr;t\n" + by_year("{y};{x}"),
    "years last": "t,Year (CE)\n" + by_year("{x},{y}"),
    "mid-year": by_year("{y}.5 {x}"),
    "limits": "Time,Anomaly (deg C),Lower limit,Upper limit\n" + by_year("{y},{x},-1,1"),
    "Berkeley": "% Year, Annual Anomaly, Annual Unc., Five-year Anomaly, Five-year Unc.\n"
    + by_year(" {y} {x} 0.1 0.2 0.3"),
    "HadCRUT4": by_year("{y} {x:.3f}" + " 0.100" * 10),
    "NOAAGlobalTemp": by_year("{y} {x:.6f}" + " -999.000000" * 4),
    "CRU": across(" {x:.3f}\n{y}" + " 80" * 12),
    "the year at both ends": f"Year {NAMES} J-D Year\n" + across(" {x} {y}"),
}
MONTHLY = {
    "across, under comments": EXPLORER + across(),
    "shares of a year": EXPLORER + by_month("{t:.4f} {x}"),
    "two columns": by_month("{y} {m} {x}"),
    "a slash": "month,t\n" + by_month("{y}/{m:02},{x}"),
    "month first": "date,t\n" + by_month("{m}/{y},{x}"),
    "a row of units": "year,month,t\n,,K\n" + by_month("{y},{m},{x}"),
    "Berkeley": BERKELEY
    + by_month("{y} {m} {x} 0.1 5 0.2")
    + BERKELEY
    + by_month("{y} {m} 1 2 3 4"),
}


@pytest.mark.parametrize("reader", [climext.open_dataarray, climext.open_covariate])
@pytest.mark.parametrize("name", YEARLY)
def test_yearly_tables(read, name, reader):
    found = read(YEARLY[name], reader=reader)
    assert_array_equal(found["year"] if "year" in found.dims else found.time.dt.year, YEARS)
    assert_array_equal(found, [value(year) for year in YEARS])


@pytest.mark.parametrize("reader", [climext.open_dataarray, climext.open_covariate])
@pytest.mark.parametrize("name", MONTHLY)
def test_monthly_tables(read, name, reader):
    found = read(MONTHLY[name], reader=reader)
    assert_array_equal(found.time, pd.date_range("1990", periods=360, freq="MS"))
    assert_array_equal(found, [value(year, month) for year in YEARS for month in MONTHS])


def test_a_comment_gives_a_name_and_units(read):
    for text in (YEARLY["comments"], MONTHLY["across, under comments"]):
        assert (read(text).name, read(text).units) == ("Ta", "degC")
    assert read("# tx [degC] the hottest day\n# year tx\n" + by_year("{y} {x}")).units == "degC"


def test_a_winter_takes_the_year_in_which_it_ends(read):
    found = read("winter,nao\n" + by_year("{y}/{end:02},{x}"), reader=climext.open_covariate)
    assert found.sel(year=2001) == value(2000)
    with pytest.raises(InputError, match="line 2"):
        read("winter,nao\n1989/95,1\n" + by_year("{y}/{end:02},{x}"))


def test_any_column_can_be_named(read):
    text = "YR MON NATL ANOM SATL ANOM\n" + by_month("{y} {m} 23 1 25 {x}")
    with pytest.raises(InputError, match=r"'ANOM_4', 'SATL', 'ANOM_6'"):
        read(text, reader=climext.open_covariate)
    for name in ("ANOM_6", "column_6"):
        assert read(text, name)[0] == value(1990, 1)
    assert read(by_year("{y} 1 {x}"), "column_3")[0] == value(1990)


def test_stacked_headings(read):
    top = "作成日：2002/01/05\n\n,甲,甲,甲\n"
    top += "年月日,最高気温(℃),最高気温(℃),最高気温(℃)\n,,,時分\n,,品質情報,\n"
    rows = "".join(
        f"{day:%Y/%m/%d},{x},8,{day:%Y/%m/%d} 14:20\n" for day, x in zip(DAYS, RAIN, strict=True)
    )
    found = read(top + rows, "最高気温(℃)")
    assert_array_equal(found, RAIN)
    assert found.units == "degC"


def test_the_river_archive_gives_the_flows_that_it_accepts(read):
    top = "[STATION NUMBER]\n1\n[END]\n[AM Details]\nYear Type,Water Year,Oct\n[End]\n"
    top += "[AM Rejected]\n1989,1990\n[End]\n[AM Values]\n"
    found = read(top + by_year("10 Feb {y}, 3{end:02}.0, 1.5") + "[END]\n")
    assert (found.name, found.size, found[0]) == ("flow", 28, 393)


@pytest.mark.parametrize("headings", ["s1,s2,s10", "Basel,Bern,Genf"])
def test_years_by_stations_open_whole(read, headings):
    found = read(f"year,{headings}\n" + by_year("{y},0.2,{x},NA"))
    assert list(found.station) == headings.split(",")
    assert_array_equal(found.isel(station=1), read(by_year("{y},{x}")))
    with pytest.raises(InputError, match="several variables"):
        read("year,tmax,tmin,rain\n" + by_year("{y},1,{x},NA"))
    assert read("year,a,b\n" + by_year("{y},1,{x}"), "stations").shape == (30, 2)


def test_real_networks(real_file):
    for name in ("us_summer_maxima.csv", "swiss_summer_rain.csv"):
        expected = pd.read_csv(real_file(name), index_col=0)
        assert_array_equal(climext.open_dataarray(real_file(name)), expected)


def test_stations_and_variables_down_a_column(read):
    rows = [
        f"{station},{element},{day:%F},{x + more}\n"
        for more, (station, element) in enumerate([("A", "tx"), ("B", "tx"), ("A", "tn")])
        for day, x in zip(DAYS[:3], (1, 5, 3), strict=True)
    ]
    text = "station,element,date,value\n" + "".join(rows)
    with pytest.raises(InputError, match="'tx', 'tn'"):
        read(text)
    assert read(text, "tx").T.values.tolist() == [[1, 5, 3], [2, 6, 4]]
    for variable in ("tn", "A/tn"):
        assert (read(text, variable).name, list(read(text, variable))) == ("tn", [3, 7, 5])
    unknown = "town,kind,date,value\n" + "".join(rows[:6])
    with pytest.raises(InputError, match=r"variable='stations'.*'A', 'B'"):
        read(unknown)
    assert list(read(unknown, "b")) == [2, 6, 4]
    assert list(read(unknown, "stations").station) == ["A", "B"]


@pytest.mark.parametrize("typed", ["BASEL,tx", "Basel.,tx", "\uff22asel,tx", "Basel,TX"])
def test_a_label_may_be_spelled_in_several_ways(read, typed):
    labels = ["Basel,tx", "Basel,tx", typed, *3 * ["Bern,tx"]]
    rows = [f"{label},{DAYS[at % 3]:%F},{at}\n" for at, label in enumerate(labels)]
    text = "station,element,date,value\n" + "".join(rows)
    assert read(text).to_pandas().to_dict("list") == {"Basel": [0, 1, 2], "Bern": [3, 4, 5]}
    assert list(read(text, typed.partition(",")[0])) == [0, 1, 2]


@pytest.mark.parametrize(("column", "n_dates"), [("flag", 3), ("lat", 3), ("lat", 6), ("id", 6)])
def test_a_shared_date_or_another_place_keeps_labels_apart(read, column, n_dates):
    rows = [f"{one},{DAYS[at % n_dates]:%F},{at // 3},{at}\n" for at, one in enumerate("aaaAAA")]
    text = f"station,date,{column},value\n" + "".join(rows) + "b,2001-01-01,7,6\nB,2001-01-02,7,7\n"
    assert sorted(read(text, "value").station.values) == ["A", "a", "b"]
    assert [list(read(text, f"{name}/value")) for name in "aA"] == [[0, 1, 2], [3, 4, 5]]


def test_a_repeated_date_whose_other_row_is_empty(read):
    rows = "".join(
        f"{day:%F};0000;;9\n{day:%F};1200;{x};\n" for day, x in zip(DAYS, RAIN, strict=True)
    )
    found = read("Data;Hora;Chuva;Tmax\n" + rows, "Chuva")
    assert_array_equal(found.time, DAYS)
    assert_array_equal(found, RAIN)


@pytest.mark.parametrize(
    ("heading", "mark", "meant"),
    [
        ("Sademäärä", "T", 0),
        ("Niederschlag", "Spur", 0),
        ("rain", "<0.1", 0),
        ("Sademäärä", "-1", 0),
        ("gust (m/s)", "<0.2", 0.1),
        ("flow", "Ice", np.nan),
        ("flow", "Eqp", np.nan),
        ("flow", "ZFl", 0),
    ],
)
def test_providers_marks(read, heading, mark, meant):
    cells = [(x or mark) if "<" not in mark or x > 0.2 else mark for x in RAIN]
    assert_array_equal(read(daily(heading, cells)), [meant if x == mark else x for x in cells])


@pytest.mark.parametrize(
    ("heading", "cells", "said"),
    [
        ("tmax", [*RAIN[:99], "T"], "missing= or zero="),
        ("gust", [*RAIN[:99], "<90"], "missing= or zero="),
        ("rain", [*RAIN[:99], "-1"], "zero=-1 or missing=-1"),
        ("rain", [x or "." for x in RAIN], "zero="),
    ],
)
def test_a_mark_of_doubtful_meaning_names_the_option(read, heading, cells, said):
    with pytest.raises(InputError, match=said):
        read(daily(heading, cells))
    mark = next(cell for cell in cells if isinstance(cell, str))
    assert_array_equal(
        read(daily(heading, cells), zero=mark), [0 if x == mark else x for x in cells]
    )


@pytest.mark.parametrize(
    ("others", "code", "is_missing"),
    [
        (np.linspace(0, 1, 50), -9.99, True),
        (np.linspace(-2, 2, 50), 99.99, True),
        (np.linspace(-5, 30, 50), 999.9, True),
        (np.linspace(0, 300, 50), -99, True),
        (np.linspace(-5, 30, 50), -9.9, False),
        (np.linspace(0, 40, 50), 99.9, False),
        (np.linspace(980, 1030, 50), 999.9, False),
        (np.linspace(-1500, 1500, 50), -999, False),
    ],
)
def test_a_code_is_missing_where_it_cannot_be_a_value(read, others, code, is_missing):
    found = read(daily("x", [*others[:9], code, *others[9:]]))
    assert_allclose(found[9], np.nan if is_missing else code)
    assert found.count() == len(others) + (not is_missing)


def test_an_empty_line_among_undated_values_is_asked_about(read):
    with pytest.raises(InputError, match=r"line 4 is empty.*absent='missing'"):
        read("x\n1\n2\n\n3\n")
    assert_array_equal(read("x\n1\n2\n\n3\n", absent="missing"), [1, 2, np.nan, 3])


def test_hadcets_whole_numbers_need_their_scale(read):
    text = "".join(
        f"1900 {day}" + f" {day if day < 29 else -999}" * 12 + "\n" for day in range(1, 32)
    )
    with pytest.raises(InputError, match=r"scale=0\.1"):
        read(text)
    assert read(text, scale=0.1)[4] == 0.5


def test_the_lower_tail_is_not_fitted_to_stand_ins(read):
    gusts = np.random.default_rng(0).gamma(9, 4, 200).round(1)
    found = read(daily("gust (km/h)", [x if x > 31 else "<31" for x in gusts]))
    with pytest.raises(InputError, match="only known as <31"):
        found.pot.fit(q=0.8, k=1, tail="lower")


def columns(heading, *scales):
    rows = (",".join([str(y), *(f"{(30 + y % 11) * at:g}" for at in scales)]) for y in YEARS)
    return "\n".join([heading, *rows])


@pytest.mark.parametrize(
    ("heading", "scales"),
    [
        ("year,peak,volume,duration", [1] * 3),
        ("year,Hitzetage,Frosttage,Niederschlag", [1, 3, 30]),
        ("year,Winter,Spring,Summer,Autumn", [1] * 4),
        ("year,ssp126,ssp245,ssp585", [1] * 3),
        ("year,p5,p50,p95", [1] * 3),
        ("Year,Oct,Nov,Dec,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep", [1] * 12),
    ],
)
def test_variables_by_year_are_no_stations(read, heading, scales):
    with pytest.raises(InputError, match="several variables"):
        read(columns(heading, *scales))


def test_no_station_is_lost_for_its_name(read):
    names = ["Boston", "Flag Island", "Albany", "Time Creek", "Wind River", "Source (Seine)", "Ely"]
    assert list(read(columns(",".join(["year", *names]), *[1] * 7)).station) == names


@pytest.mark.parametrize("corner", ["station", ""])
def test_years_across(read, corner):
    rows = [[corner, *YEARS], ["Basel", *map(value, YEARS)], ["Bern", *range(30)]]
    text = "\n".join(",".join(map(str, row)) for row in rows)
    assert_array_equal(read(text).time.dt.year, YEARS)
    assert_array_equal(read(text).sel(station="Bern"), range(30))
    assert_array_equal(read(text, "Basel"), list(map(value, YEARS)))


@pytest.mark.parametrize(
    ("heading", "one", "other", "later"),
    [
        ("datatype", "TMAX", "TMIN", 0),
        ("Source", "GISTEMP", "gcag", 0),
        ("type", "TMAX", "PRCP", 30),
        ("model", "CanESM5", "MIROC6", 30),
        ("scenario", "ssp126", "ssp585", 30),
    ],
)
def test_labels_keep_records_apart(read, heading, one, other, later):
    text = f"station,year,{heading},value\n" + by_year(f"A,{{y}},{one},{{x}}")
    text += "".join(f"A,{year + later},{other},7\n" for year in YEARS)
    with pytest.raises(InputError, match=f"'{one}', '{other}'"):
        read(text)
    assert_array_equal(read(text, one), list(map(value, YEARS)))


def test_a_scenario_may_follow_the_past_in_one_table(read):
    rows = (f"{year},{'historical' if year < 2015 else 'ssp585'},1.5\n" for year in YEARS)
    assert read("year,scenario,gmst\n" + "".join(rows)).shape == (30,)


@pytest.mark.parametrize(
    ("heading", "mark"), [("depth to water (m)", "dry"), ("level", "Dry"), ("stage (m)", "<85.2")]
)
def test_a_level_has_no_natural_zero(read, heading, mark):
    with pytest.raises(InputError, match="missing= or zero="):
        read(daily(heading, [*(86 + RAIN[:99] / 20).round(2), mark]))


@pytest.mark.parametrize(
    "line",
    ["Missing values are denoted by -88.8", "Missing data are flagged as -88.8", "-88.8 = no data"],
)
def test_more_ways_to_declare_a_code(read, line):
    assert read(f"# {line}\n" + daily("tmin", [1.5, -88.8, 2.5])).count() == 2


@pytest.mark.parametrize("gap", [" ", ","])
def test_a_day_may_end_at_24_00(read, gap):
    rows = (f"2000-01-0{d}{gap}{h:02}:00,{d}\n" for d in (1, 2, 3) for h in range(1, 25))
    found = read(f"date{gap}time,rate (mm/h)\n" + "".join(rows))
    assert found.units == "mm h-1"
    assert_array_equal(climext.to_daily(found, "sum"), [24, 48, 72])


def test_a_day_that_is_stamped_24_00_keeps_its_date(read):
    found = read("date,x\n" + "".join(f"{day:%F} 24:00,1\n" for day in DAYS))
    assert_array_equal(found.time, DAYS)


def test_months_in_any_order_under_a_row_of_no_units(read):
    rows = [["Year", *calendar.month_abbr[:0:-1]], ["", *"-" * 12]]
    rows += [[year, *(value(year, month) for month in MONTHS[::-1])] for year in YEARS]
    found = read("\n".join(",".join(map(str, row)) for row in rows))
    assert_array_equal(found, [value(year, month) for year in YEARS for month in MONTHS])
