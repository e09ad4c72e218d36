import gzip

import pytest
from numpy.testing import assert_array_equal

from climext._io import catalog, open_dataarray
from tests.io.samples import CURRENT, MINIMA, OLDER, refusal, write
from tests.support.prose import assert_says

CURRENT_NAME, OLDER_NAME = "ogd-smn_neu_d_historical.csv", "nbcn-daily_NEU_previous.csv"


@pytest.fixture
def data_folder(server, tmp_path, monkeypatch):
    monkeypatch.setenv("CLIMEXT_DATA", str(tmp_path))
    return tmp_path


def test_entries_are_complete():
    entries = catalog.records()
    assert entries["neuchatel"].variable == "tre200dn"
    assert entries["neuchatel_homogenised"].variable == "ths200dn"
    for entry in entries.values():
        assert all([entry.description, entry.units, entry.license, entry.credit])
        assert entry.url.startswith("https://")


@pytest.mark.parametrize(("name", "text"), [(CURRENT_NAME, CURRENT), (OLDER_NAME, OLDER)])
def test_a_local_file_in_either_layout_comes_first(server, data_folder, cache, name, text):
    write(cache / CURRENT_NAME, CURRENT.replace("-7.5", "3"))
    write(data_folder / "swiss" / "daily" / name, text)
    data = open_dataarray("neuchatel")
    assert_array_equal(data, MINIMA)
    assert data.attrs["source"] == "neuchatel"
    assert data.attrs["description"] == catalog.records()["neuchatel"].description
    assert server.requests == []


def test_another_column_keeps_its_own_description(data_folder):
    write(data_folder / OLDER_NAME, OLDER.replace("tre200dx", "rre150d0"))
    data = open_dataarray("neuchatel", "rre150d0")
    assert data.attrs["units"] == "mm"
    assert "description" not in data.attrs


def test_a_name_comes_before_a_file_of_that_name(data_folder, monkeypatch):
    write(data_folder / OLDER_NAME, OLDER)
    write(data_folder / "neuchatel", OLDER.replace("-7.5", "3"))
    monkeypatch.chdir(data_folder)
    assert open_dataarray("neuchatel")[0] == -7.5
    assert open_dataarray("./neuchatel", "tre200dn")[0] == 3


def test_a_download_is_kept_and_not_repeated(server, cache):
    server.body = CURRENT.encode()
    entry = catalog.records()["neuchatel"]
    assert catalog.local_file(entry) is None
    assert server.requests == []
    for _ in range(2):
        assert_array_equal(open_dataarray("neuchatel"), MINIMA)
    assert server.requests == [f"/{CURRENT_NAME}"]
    assert list(cache.iterdir()) == [catalog.local_file(entry)]


@pytest.mark.parametrize(
    ("status", "body", "withheld", "cause"),
    [
        (404, "", 0, "the server answered 404"),
        (200, "<html>Please log in</html>", 0, "not the data"),
        (200, "", 0, "not the data"),
        (200, CURRENT[:-12], 0, "not the data"),
        (200, CURRENT.replace("tre200dn", "other"), 0, "not the data"),
        (200, CURRENT, 1000, "broke off"),
    ],
)
def test_a_failed_download_leaves_nothing(server, cache, status, body, withheld, cause):
    server.status, server.body, server.bytes_withheld = status, body.encode(), withheld
    message = refusal("neuchatel")
    for part in (cause, CURRENT_NAME, OLDER_NAME, "CLIMEXT_DATA", str(cache)):
        assert part in message
    assert list(cache.iterdir()) == []


def test_a_download_that_is_compressed_unasked_must_be_whole(server, cache):
    server.body = gzip.compress(CURRENT.encode())[:-8]
    assert "broke off" in refusal("neuchatel")
    server.body = gzip.compress(CURRENT.encode())
    assert_array_equal(open_dataarray("neuchatel"), MINIMA)
    assert (cache / CURRENT_NAME).read_text() == CURRENT


def test_a_download_that_is_cut_between_rows_is_not_kept(server, cache):
    server.body, server.bytes_withheld, server.states_length = CURRENT.encode(), 1000, False
    assert "broke off" in refusal("neuchatel")
    assert list(cache.iterdir()) == []


@pytest.mark.parametrize("is_data_folder", [False, True])
def test_a_file_from_an_address_serves_no_name(server, cache, monkeypatch, is_data_folder):
    if is_data_folder:
        monkeypatch.setenv("CLIMEXT_DATA", str(cache.parent))
    server.body = CURRENT.replace("-7.5", "3").encode()
    other = f"http://127.0.0.1:{server.server_port}/other/{CURRENT_NAME}"
    assert open_dataarray(other, "tmin")[0] == 3
    server.body = CURRENT.encode()
    assert_array_equal(open_dataarray("neuchatel"), MINIMA)


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ('"STATION","NAME","DATE","PRCP"\n"USW00094728","NY","2000-01-01","1.25"\n', "unknown"),
        ("date,PRCP (cm)\n2000-01-01,1.25\n2000-01-02,0\n", "cm"),
    ],
)
def test_a_file_in_other_units_is_refused(data_folder, text, found):
    write(data_folder / "USW00094728.csv", text)
    assert_says(refusal("central_park"), f"in {found}", "is in mm")


def test_a_stalled_download_times_out(server, cache, monkeypatch):
    monkeypatch.setattr("climext._io.remote.TIMEOUTS", (10, 0.1))
    server.body, server.bytes_withheld = CURRENT.encode(), 1000
    server.may_close.clear()
    with pytest.raises(ValueError, match="broke off") as caught:
        open_dataarray("neuchatel")
    assert isinstance(caught.value.__cause__, TimeoutError)
    assert list(cache.iterdir()) == []


def test_ctrl_c_leaves_nothing(server, cache):
    def interrupt(part):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        catalog.download(catalog.records()["neuchatel"], check=interrupt)
    assert list(cache.iterdir()) == []


def test_unusable_folders_are_named(server, cache, monkeypatch):
    write(cache, "a file where the folder should be")
    monkeypatch.setenv("CLIMEXT_DATA", str(cache.parent / "mistyped"))
    message = refusal("neuchatel")
    assert_says(message, "cannot write", "cache")
    assert_says(message, "mistyped", "CLIMEXT_DATA", "not a folder")
