import gzip
import io
import zipfile
from types import SimpleNamespace

import pytest
from numpy.testing import assert_array_equal

from climext._io import limits, open_dataarray
from climext._io.files import decode
from tests.io import station_samples as made
from tests.io.samples import refusal, write

pytestmark = pytest.mark.filterwarnings("ignore::climext.DataWarning")

DWD_DOWNLOAD = {
    "Metadaten_Geographie_00044.txt": (
        "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von_datum;bis_datum;Stationsname\n"
        "44; 45.00; 52.1; 8.1;19450801;19481231;Großdorf\n"
        "44; 44.00; 52.9; 8.2;19490101; ;Großdorf\n"
    ).encode("cp1252"),
    "Metadaten_Parameter_klima_tag_00044.txt": "Stations_ID;Von_Datum;Bis_Datum\n",
    "Metadaten_Parameter_klima_tag_00044.html": "<html>",
    "produkt_klima_tag_00044.txt": made.DWD,
    "__MACOSX/._produkt_klima_tag_00044.txt": b"\0\5",
}
ECAD_DOWNLOAD = {
    "TN_STAID000007.txt": made.ECAD,
    "elements.txt": "ELEID,DESC,UNIT\n",
    "stations.txt": "STAID,STANAME,CN,LAT,LON,HGHT\n    7,HILL   ,GB,+51:30:00,-000:15:00,   25\n",
}


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a/b": content})])
@pytest.mark.parametrize("sample", made.SAMPLES)
def test_packed_files_read_the_same(tmp_path, pack, sample):
    path = write(tmp_path / "file", pack(made.SAMPLES[sample].encode()))
    assert_array_equal(open_dataarray(path, "tmin", keep_flagged=True)[-4:], made.MINIMA)


@pytest.mark.parametrize("source", ["all.zip", "unpacked", "unpacked/*.txt"])
@pytest.mark.parametrize(
    ("files", "expected"),
    [(DWD_DOWNLOAD, ("Großdorf", 52.9, 8.2, 44)), (ECAD_DOWNLOAD, ("HILL", 51.5, -0.25, 25))],
)
def test_a_download_gives_the_stations_place(tmp_path, source, files, expected):
    write(tmp_path / "all.zip", zipped(files))
    for name, content in files.items():
        write(tmp_path / "unpacked" / name, content)
    data = open_dataarray(tmp_path / source, "tmin", keep_flagged=True)
    assert_array_equal(data, made.MINIMA)
    assert (data.station, data.lat, data.lon, data.elevation) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_western_text_needs_no_encoding(encoding):
    text = "Neuchâtel – Großdorf;Température (°C)\n"
    assert decode(text.encode(encoding)) == text


def test_no_installed_detector_is_asked(monkeypatch, caplog):
    """Windows-1252 lacks five bytes, such as 0x8d, at which UnicodeDammit would turn to one."""
    monkeypatch.setattr("bs4.dammit.chardet_module", SimpleNamespace(detect=None))
    content = "降水量の合計".encode("cp932")
    assert b"\x8d" in content
    assert decode(content) == content.decode("latin-1")
    assert decode(b"") == ""
    assert not caplog.records


def test_a_character_may_lie_across_the_end_of_the_head(tmp_path):
    start = "date,Température\n2000-01-01,3\n# "
    text = start + "x" * (65535 - len(start.encode())) + "é\n2000-01-02,4\n"
    data = open_dataarray(write(tmp_path / "a.csv", text))
    assert (data.name, data.sum()) == ("Température", 7)


def test_a_plain_table_beside_notes(tmp_path):
    files = {"rain.csv": "date,rain\n2000-01-01,3\n", "notes.txt": "From the roof."}
    assert_array_equal(open_dataarray(write(tmp_path / "a.zip", zipped(files))), [3])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (zipped(ECAD_DOWNLOAD)[:-40], "truncated"),
        (gzip.compress(made.ECAD.encode())[:-20], "truncated"),
        (gzip.compress(b""), "empty"),
        (zipped({}), "empty"),
        (zipped(ECAD_DOWNLOAD | {"TN_STAID000008.txt": ""}), "000008.txt': the file is empty"),
        (zipped(ECAD_DOWNLOAD | {"more.zip": zipped(DWD_DOWNLOAD)}), "inside an archive"),
        (zipped({"a.nc": b"CDF\x01"}), "NetCDF file inside"),
        (zipped({"a.png": b"\0", "b.png": b"\0"}), "no station file"),
        (zipped({"stations.txt": "a", "sources.txt": "b"}), "holds no values"),
        (gzip.compress(bytes(257) + b"ustar"), "tar archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_archives_that_cannot_be_read(tmp_path, content, expected):
    assert expected in refusal(write(tmp_path / "a", content)).removeprefix(str(tmp_path))


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("TEXT_BYTES", made.ECAD),
        ("TEXT_BYTES", gzip.compress(made.ECAD.encode())),
        ("TEXT_BYTES", zipped({"a": made.ECAD})),
        ("ARCHIVE_BYTES", zipped(ECAD_DOWNLOAD)),
        ("ARCHIVE_MEMBERS", zipped(ECAD_DOWNLOAD)),
    ],
    ids=["plain", "gzip", "member", "archive", "members"],
)
def test_sizes_past_the_limits(tmp_path, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 2)
    assert "the limit" in refusal(write(tmp_path / "a", content))
