import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import climext
from climext import DataWarning, InputError
from climext._io import VariableNeeded, open_dataarray
from tests.io import station_samples as made
from tests.io.samples import OLDER, refusal, write

pytestmark = pytest.mark.filterwarnings("ignore::climext.DataWarning")

SAVED_AS = {
    "as it came": lambda text: text,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "trimmed": lambda text: re.sub(r"(?m)^ +| +$", "", text).rstrip(),
}


@pytest.fixture
def read(tmp_path):
    return lambda text, *args, **kwargs: open_dataarray(
        write(tmp_path / "file", text), *args, **kwargs
    )


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("sample", made.SAMPLES)
def test_every_provider_gives_the_same_minima(read, sample, form):
    data = read(SAVED_AS[form](made.SAMPLES[sample]), "tmin", keep_flagged=True)
    assert_array_equal(data.time[-4:], made.DAYS)
    assert_array_equal(data[-4:], made.MINIMA)
    assert data.attrs.get("units") == (None if sample == "cdo" else "degC")
    assert data.name in data.attrs["variables"].split(", ")
    assert {"format", "credit", "station"} <= set(data.attrs)


@pytest.mark.parametrize("sample", ["ecad", "ghcn_long", "ghcn_wide", "cdo", "dly"])
def test_flagged_values_are_dropped_and_counted(read, sample):
    with pytest.warns(DataWarning, match=r"1 of the \d+ values .* keep_flagged=True"):
        data = read(made.SAMPLES[sample], "tmin")
    assert_array_equal(data[-4:], [-7.5, np.nan, np.nan, -0.1])
    assert data.attrs["n_flagged"] == 1


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (made.ECAD, 1),
        (made.DWD, 1),
        (made.DLY, 1),  # not the padding before the first value
        (made.DLY.replace("   -1H 7", "-9999   "), 1),  # nor that after the last
        (made.CDO.replace("31.2", "9999"), 1),
        (made.KNMI, None),
    ],
)
def test_missing_codes_are_counted(read, text, count):
    assert read(text, "tmin").attrs.get("n_missing_codes") == count


def test_a_saved_series_does_not_repeat_its_counts(read, tmp_path):
    read(made.ECAD).to_netcdf(tmp_path / "saved.nc")
    attrs = open_dataarray(tmp_path / "saved.nc").attrs
    assert (attrs["format"], attrs["variables"]) == ("NetCDF", "TN")
    assert not {"n_flagged", "n_missing_codes"} & set(attrs)


@pytest.mark.parametrize("text", [made.KNMI, made.DLY, made.DWD])
def test_a_trace_of_rain_is_zero(read, text):
    assert_array_equal(read(text, "Precip")[:2], [0, 1.5])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (made.KNMI, ("De Polder", "901", 52.2, 5.1, -2.4)),
        (made.GHCN_WIDE, ("PARK, NY US", "USC00000001", 40.5, -73.5, 42.7)),
    ],
)
def test_station_details(read, text, expected):
    data = read(text, "tmin")
    assert (data.station, data.station_id, data.lat, data.lon, data.elevation) == expected


def test_a_long_knmi_preamble(read):
    assert read("# more\n" * 150 + made.KNMI, "tn")[0] == -7.5


def test_ghcn_stays_in_tenths_after_a_spreadsheet_stripped_its_padding(read):
    assert read(re.sub(r'" +', '"', made.GHCN_WIDE))[0] == -7.5


def test_ghcn_that_lost_padding_and_columns_is_not_scaled_in_silence(read):
    text = "STATION,DATE,TMIN\nUSC00000001,2000-02-26,-75\n"
    with pytest.raises(InputError, match=r"whether they are tenths.*scale=0.1"):
        read(text)
    assert read(text, scale=0.1)[0] == -7.5


@pytest.mark.parametrize(
    "text",
    [
        "Title\n\n" + re.sub(r"[^,\n]+", r'"\g<0>"', made.SAMPLES["ghcn_headless"]),
        "TN;YYYYMMDD;STN\n-75;20000226;901\n",
    ],
    ids=["quoted under a title", "columns moved"],
)
def test_an_edited_file_keeps_its_scale(read, text):
    assert read(text, "tmin")[0] == -7.5


def test_whole_degrees_from_climate_data_online_are_not_tenths(read):
    data = read(re.sub(r"\.\d", "", made.CDO))
    assert data[0] == -7
    assert "units" not in data.attrs


def test_a_table_with_a_providers_column_name_is_not_scaled(read):
    for text in ("date,TN\n20000101,12\n", "station,date,TMIN\nHeathrow,20000101,12\n"):
        data = read(text)
        assert data[0] == 12
        assert "credit" not in data.attrs


def test_the_variables_on_offer_survive_naming_the_file(read, tmp_path):
    with pytest.raises(VariableNeeded, match="'tmin', 'precip', or from: 'RSK', 'TNK'") as caught:
        read(made.DWD)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.names, error.usual) == (["RSK", "TNK"], ["tmin", "precip"])
    assert str(error).count(str(tmp_path)) == 1
    assert read(OLDER, "TMAX").name == "tre200dx"


def test_date_format_reaches_a_providers_file(read):
    data = read("MESS_DATUM;TNK\n01/02/2000;1\n", date_format="%d/%m/%Y")
    assert data.time[0] == np.datetime64("2000-02-01")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (made.ECAD.replace("  -75", " -7.5"), "line 9, column 'TN': '-7.5' has decimals"),
        (made.ECAD[:-3], "is not a quality code"),
        (made.ECAD[:-8], "truncated"),
        (made.ECAD[:230], "column names is missing"),
        (made.DLY[:-100], "line 2 is not a month"),
        (made.DLY.replace("  -75", " -7-5"), "line 1 is not a month"),
        (made.GHCN_LONG.replace("TMIN", "TMIN.", 1), "line 2, column 'element'"),
        (made.DWD[:-7], "truncated"),
        (made.GHCN_LONG[:-12], "truncated"),
        (made.DWD.replace("0226;", "022600;"), "by the hour"),
        (made.DWD.replace("MESS_DATUM", "MESS_DATUM_BEGINN"), "monthly"),
        (made.KNMI.replace("   RH\n", "   HH\n"), "hourly"),
        (re.sub(r"-2\d\"", '"', made.GHCN_WIDE), "monthly"),
    ],
    ids=lambda value: value[:20],
)
def test_what_would_be_misread_is_refused(tmp_path, text, expected):
    assert expected in refusal(write(tmp_path / "file", text), "tmin")


@pytest.mark.parametrize(
    ("name", "variable", "options", "date", "column", "per_unit"),
    [
        ("TN_STAID000241.txt", "tmin", {"skiprows": 19, "na_values": -9999}, "DATE", "TN", 10),
        ("etmgeg_348.txt", "tmax", {"skiprows": 51}, "YYYYMMDD", "TX", 10),
        ("cdo_central_park_weather.csv", "precip", {}, "DATE", "PRCP", 1),
        (
            "produkt_klima_tag_19450101_20201231_01346.txt",
            "tmin",
            {"sep": ";", "na_values": -999},
            "MESS_DATUM",
            "TNK",
            1,
        ),
    ],
)
def test_real_files_match_pandas(real_file, name, variable, options, date, column, per_unit):
    table = pd.read_csv(real_file(name), skipinitialspace=True, **options)
    data = open_dataarray(real_file(name), variable, keep_flagged=True)
    assert_array_equal(data, table[column] / per_unit)
    assert_array_equal(data.time, pd.to_datetime(table[date].astype(str)))


def test_real_flags_and_names(real_file):
    attrs = open_dataarray(real_file("TN_STAID000241.txt")).attrs
    assert attrs["n_flagged"] == 44
    assert "n_missing_codes" not in attrs  # all 29 lie outside the record
    assert attrs["station"] == "SWITZERLAND, GENEVE OBSERVATOIRE"
    assert "monthly" in refusal(real_file("gsom_MONTHLY_USW00094728.csv"), "tmin")


def test_central_park_agrees_between_noaas_formats(real_file):
    celsius = open_dataarray(real_file("USW00094728.dly"), "tmin")
    fahrenheit = open_dataarray(real_file("cdo_central_park_weather.csv"), "tmin")
    difference = celsius * 1.8 + 32 - fahrenheit
    assert difference.count() > 4000
    assert abs(difference).max() < 0.5  # whole degrees
    assert celsius.idxmin() == np.datetime64("1934-02-09")  # the city's record, -15 °F
    assert celsius.min() == -26.1


def test_meteoswiss_stamps_its_hours_at_their_end(read):
    rows = "".join(
        f"BAS;{t:%d.%m.%Y %H:%M};{30 * (t.hour == 0 and t.day == 3)}\n"
        for t in pd.date_range("2021-07-01 01:00", periods=72, freq="h")
    )
    hours = read("station_abbr;reference_timestamp;rre150h0\n" + rows)
    assert list(climext.to_daily(hours, "sum")) == [0, 30, 0]


def test_a_buoys_older_names_are_the_newer_ones(read):
    assert read("YYYY MM DD hh WD WSPD BAR\n2005 01 01 00 120 5.0 1013.0\n", "PRES").item() == 1013
