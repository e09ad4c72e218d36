import numpy as np
import pytest
from numpy.testing import assert_array_equal

from climext import DataWarning
from climext._io import VariableNeeded, limits, open_dataarray
from tests.io import station_samples as made
from tests.io.samples import refusal, write

pytestmark = pytest.mark.filterwarnings("ignore::climext.DataWarning")


@pytest.fixture
def folder(tmp_path):
    def fill(*texts):
        for number, text in enumerate(texts):
            write(tmp_path / f"{number}.txt", text)
        return tmp_path

    return fill


def test_stations_line_up_by_date_and_parts_join(folder):
    source = folder(
        made.KNMI, "# STN,YYYYMMDD,TN\n902,20000301,10\n902,20000226,20\n901,20000301,5"
    )
    data = open_dataarray(source, "tmin")
    assert data.dims == ("time", "station")
    assert_array_equal(data.sel(station="901"), [*made.MINIMA, 0.5])
    assert_array_equal(data.sel(station="902"), [2, np.nan, np.nan, np.nan, 1])
    assert_array_equal(data.lat, [52.2, np.nan])
    assert_array_equal(data.station_name, ["De Polder", ""])
    assert "station" not in data.attrs


def test_providers_mix_and_their_numbers_stay_apart(folder):
    data = open_dataarray(folder(made.ECAD, made.DWD.replace(" 44;", "  7;")), "tmin")
    assert_array_equal(data.station, ["ECA&D 7", "DWD 7"])
    assert (data.name, data.units, data.format) == ("tmin", "degC", "ECA&D, DWD")
    assert (data.n_flagged, data.n_missing_codes) == (1, 2)
    assert data.credit.endswith("; Deutscher Wetterdienst")


def test_files_of_a_variable_each(folder):
    source = folder(made.ECAD, made.ECAD.replace("TN", "TX"))
    with pytest.raises(VariableNeeded) as caught:
        open_dataarray(source)
    assert (caught.value.names, caught.value.usual) == (["TN", "TX"], ["tmin", "tmax"])
    with pytest.warns(DataWarning, match="1 of the files lack 'tmax'.*0.txt"):
        assert open_dataarray(source, "tmax").shape == (4,)
    assert "no variable 'precip'" in refusal(source, "precip")


def test_overlaps_that_agree_collapse(folder):
    assert open_dataarray(folder(made.DWD, made.DWD, made.KNMI), "tmin").shape == (4, 2)


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (made.DWD.replace("-7.5", "-7.6"), "different values for 2000-02-26"),
        (made.DWD.replace("20000226", "29000226"), "mistyped year"),
        (made.CDO, "units"),
        ("MESS_DATUM;TNK\n20000101;1\n", "does not"),
        ("STATIONS_ID;MESS_DATUM;TNK\n1;20000101;1\n;20000102;1\n2;20000101;1\n", "line 3"),
    ],
    ids=["clash", "span", "units", "nameless file", "nameless row"],
)
def test_stations_that_do_not_combine(folder, other, expected):
    assert expected in refusal(folder(made.DWD, made.KNMI, other), "tmin")


def test_too_many_values(folder, monkeypatch):
    monkeypatch.setattr(limits, "NETWORK_VALUES", 7)
    assert "2 stations over 4 days" in refusal(folder(made.DWD, made.KNMI), "tmin")
