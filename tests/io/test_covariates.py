"""Yearly and monthly series, in their providers' layouts and in plain tables."""

import calendar

import numpy as np
import pytest
import xarray as xr

import climext

MONTHS = list(calendar.month_abbr[1:])
SEASONS = ["DJF", "JFM", "FMA", "MAM", "AMJ", "MJJ", "JJA", "JAS", "ASO", "SON", "OND", "NDJ"]
VALUES = (np.arange(36).reshape(3, 12) - 5) / 100
YEARS = (1950, 1951, 1952)


def wide(separator, form="{:.2f}", more=lambda row: []):
    rows = [
        [str(year), *map(form.format, row), *more(row)]
        for year, row in zip(YEARS, VALUES, strict=True)
    ]
    return "".join(separator.join(row) + "\n" for row in rows)


def long(form):
    return "".join(
        form.format(
            year=1950 + y,
            month=m + 1,
            season=SEASONS[m],
            value=VALUES[y, m],
            part=1950 + y + (m + 0.5) / 12,
        )
        + "\n"
        for y, m in np.ndindex(3, 12)
    )


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "index.txt").write_text(text, encoding="utf-8")
        return climext.open_covariate(tmp_path / "index.txt", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        " 1950 1953\n"
        + wide("  ")
        + "1953"
        + " -9.90" * 12
        + "\n  -9.9\n Made up\n 1950 was a year\n",
        " SEAS  YR   TOTAL   ANOM\n" + long("  {season} {year}  26.10  {value:.2f}"),
        " YR   MON  TOTAL ClimAdjust ANOM\n" + long("{year} {month} 26.1 26.0 {value:.2f}"),
        "Year " + " ".join(SEASONS) + "\n" + wide(" "),
        "Jahr;" + ";".join(MONTHS) + "\n" + wide(";").replace(".", ","),
        wide("\t"),
        "Time,Anomaly (deg C),Lower limit,Upper limit\n" + long("{year}-{month:02},{value},-1,1"),
        "# made up\ndate,index\n" + long("{year}-{month:02}-15,{value}"),
        long("{year}{month:02},{value}"),
        long("{part:.3f} {value}"),
    ],
)
def test_monthly_layouts(read, text):
    found = read(text)
    np.testing.assert_allclose(found, VALUES.ravel())
    assert found.indexes["time"].equals(xr.date_range("1950", periods=36, freq="MS"))


def test_gistemps_table_gives_its_yearly_column(read):
    header = ",".join(["Year", *MONTHS, "J-D", "DJF", "MAM", "JJA", "SON"])
    rows = wide(",", more=lambda row: [f"{row.mean():.3f}", "***", "0", f"{row[6]}", "0"])
    text = f"Land-Ocean: Global Means\n{header}\n{rows}1953,.31" + ",***" * 16 + "\n"
    np.testing.assert_allclose(read(text), VALUES.mean(axis=1))
    np.testing.assert_allclose(read(text, variable="JJA"), VALUES[:, 6])
    np.testing.assert_allclose(read(text, variable="monthly"), [*VALUES.ravel(), 0.31])


def test_a_trailing_mean_needs_all_its_years(read):
    found = read("year,co2\n1990,1\n1991,2\n1992,-99.99\n1993,4\n1994,6\n1996,9\n", smooth_years=2)
    np.testing.assert_array_equal(found.year, np.arange(1991, 1995))
    np.testing.assert_array_equal(found, [1.5, np.nan, np.nan, 5])


@pytest.mark.parametrize(("freq", "dim"), [("YS", "year"), ("MS", "time")])
def test_netcdf(tmp_path, freq, dim):
    time = xr.date_range("1850", periods=30, freq=freq, calendar="360_day")
    xr.DataArray(np.arange(30.0), {"time": time}, name="tas").expand_dims(lat=[0]).to_netcdf(
        tmp_path / "g.nc"
    )
    assert climext.open_covariate(tmp_path / "g.nc").sizes == {dim: 30}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (" 1950 1959\n" + wide(" ") + " -9.9\n", "10 years"),
        ("year,a,b\n1950,1,2\n1951,2,3\n", "variable"),
        ("year,a\n1950,1\n1950,2\n", "line 3"),
        ("year,a\n1950,1\n19S1,2\n1952,3\n", "line 3"),
        ("year,a\n1950,1\n1951,high\n", "line 3"),
        ("a\n1\n3\n", "year"),
    ],
)
def test_refusals(read, text, said):
    with pytest.raises(climext.InputError, match=said):
        read(text)


def test_gistemp_by_name(real_file):
    real_file("GLB.Ts+dSST.csv")
    np.testing.assert_allclose(
        climext.open_covariate("gistemp").sel(year=[1950, 2024]), [-0.105, 1.0475]
    )
    with pytest.raises(climext.InputError, match="open_covariate"):
        climext.open_dataarray("gistemp")


@pytest.mark.parametrize(
    ("text", "years"),
    [
        ("t,year\n0.1,1950\n0.2,1951\n0.3,1952\n", YEARS),
        (",year,t\n0,1950,0.1\n1,1951,0.2\n2,1952,0.3\n", YEARS),
        ("Entity,Code,Year,t\nWorld,W,1950,0.1\nWorld,W,1951,0.2\nWorld,W,1952,0.3\n", YEARS),
        ("date,t\n1/1/1950,0.1\n1/1/1951,0.2\n1/1/1952,0.3\n", YEARS),
        ("year,t\n998,0.1\n999,0.2\n1000,0.3\n", (998, 999, 1000)),
        ("year,t\n1949,9999\n1950,0.1\n1951,0.2\n1952,0.3\n1953,999.9\n", YEARS),
    ],
)
def test_the_years_may_stand_anywhere_and_be_early(tmp_path, text, years):
    (tmp_path / "g.csv").write_text(text)
    found = climext.open_covariate(tmp_path / "g.csv")
    assert (found.name, tuple(found.year), list(found)) == ("t", years, [0.1, 0.2, 0.3])


@pytest.mark.parametrize("form", ["{month}/1/{year},{value}\n", "1/{month}/{year},{value}\n"])
def test_the_month_is_the_part_of_a_date_that_varies(tmp_path, form):
    (tmp_path / "g.csv").write_text("date,t\n" + long(form))
    np.testing.assert_allclose(climext.open_covariate(tmp_path / "g.csv"), VALUES.ravel())


def test_a_heading_in_another_script_takes_an_encoding(tmp_path):
    (path := tmp_path / "index.csv").write_text("year,индекс,x\n2001,1,5\n2002,2,6\n", "cp1251")
    assert climext.open_covariate(path, "индекс", encoding="cp1251").values.tolist() == [1, 2]
    with pytest.raises(climext.InputError, match="encoding='nope' is unknown"):
        climext.open_covariate(path, encoding="nope")
