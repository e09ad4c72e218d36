"""Data at an address, from a server on this machine."""

import functools
import gzip
import http.server
import pickle
import re
import threading
import traceback
import warnings
import zlib
from pathlib import Path
from urllib.parse import parse_qs

import numpy as np
import pytest

import climext
from climext._io import remote
from tests.io.samples import refusal, write

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

TABLE = "date,rain_mm\n2000-01-01,1\n2000-01-02,2\n2000-01-03,4\n"


class _Handler(http.server.SimpleHTTPRequestHandler):
    def translate_path(self, path):
        path = "/rain.csv" if "?id=7" in path else path  # as file-sharing sites go by the query
        return super().translate_path(re.split("[;&]", path)[0])

    def do_HEAD(self):
        if self.server.n_busy_heads:
            self.server.n_busy_heads -= 1
            return self.send_error(503)
        return super().do_HEAD()

    def do_GET(self):
        site = self.server
        site.accepted = self.headers["Accept-Encoding"]
        if site.compressed:
            self.send_response(200)
            self.send_header("Content-Encoding", "gzip")
            self.end_headers()
            return self.wfile.write(site.compressed)
        site.n_fetched += 1
        if site.query and parse_qs(self.path.partition("?")[2]) != site.query:
            return self.send_error(403)
        if self.path not in site.seen and site.is_busy_at_first:
            site.seen.add(self.path)
            return self.send_error(503)
        if site.failing and site.failing in self.path:
            return self.send_error(500)
        if site.n_fetched > site.n_broken:
            return super().do_GET()
        self.send_response(200)
        if site.cut_answer is None:
            self.send_header("Content-Length", "1000")
        self.end_headers()
        return self.wfile.write(site.cut_answer or b"CDF")

    def send_header(self, keyword, value):
        if self.server.describes_files or keyword not in ("Content-Length", "Last-Modified"):
            super().send_header(keyword, value)

    def log_message(self, *args):
        pass


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "WAITS", (0, 0))
    handler = functools.partial(_Handler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        site.n_fetched, site.n_broken, site.url = 0, 0, f"http://127.0.0.1:{site.server_port}"
        site.n_busy_heads, site.compressed = 0, None
        site.cut_answer = site.query = site.failing = None
        site.is_busy_at_first, site.seen, site.describes_files = False, set(), True
        threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
        yield site
        site.shutdown()


def test_netcdf_is_fetched_once_after_broken_tries(site, station, station_file):
    site.n_broken = 2
    for _ in range(2):
        np.testing.assert_equal(
            climext.open_dataarray(f"{site.url}/station.nc").values, station.values
        )
    assert site.n_fetched == 3


def test_a_download_that_keeps_breaking_leaves_nothing(site, station_file, cache):
    site.n_broken = 99
    assert "broke off" in refusal(f"{site.url}/station.nc")
    assert not any(path.is_file() for path in cache.rglob("*"))


def test_an_absent_file_is_named_without_its_key(site):
    message = refusal(f"{site.url}/nothing.nc?key=secret")
    assert "404" in message
    assert "secret" not in message


def test_a_server_that_answers_to_every_name_holds_no_store(site, tmp_path):
    write(tmp_path / "rain.csv", TABLE)
    assert climext.open_dataarray(f"{site.url}/download?id=7&dl=1").sum() == 7


@pytest.mark.parametrize("name", ["grid.zarr", "grid.zarr-v3", "grid-0.25deg"])
def test_zarr_is_read_in_place(site, grid, tmp_path, cache, name):
    grid.to_zarr(tmp_path / name, consolidated=True)
    found = climext.open_dataarray(f"{site.url}/{name}")
    assert found.chunks
    np.testing.assert_equal(found.values, grid.values)
    assert not cache.exists()


def test_an_answer_that_is_cut_between_rows_is_fetched_again(site, tmp_path, cache):
    write(tmp_path / "rain.csv", TABLE)
    site.n_broken, site.cut_answer = 4, TABLE.removesuffix("2000-01-03,4\n").encode()
    assert "broke off" in refusal(f"{site.url}/rain.csv")
    assert climext.open_dataarray(f"{site.url}/rain.csv").sum() == 7
    (copy,) = cache.rglob("rain.csv")
    copy.write_bytes(site.cut_answer)
    assert climext.open_dataarray(f"{site.url}/rain.csv").sum() == 7


def test_a_size_is_asked_for_again(site, tmp_path):
    write(tmp_path / "rain.csv", TABLE)
    site.n_busy_heads, site.n_broken = 2, 99
    site.cut_answer = TABLE.removesuffix("2000-01-03,4\n").encode()
    assert "broke off" in refusal(f"{site.url}/rain.csv")


def test_an_answer_that_is_compressed_unasked_must_be_whole(site):
    packer, rows = zlib.compressobj(wbits=31), TABLE.removesuffix("2000-01-03,4\n")
    site.compressed = packer.compress(rows.encode()) + packer.flush(zlib.Z_SYNC_FLUSH)
    assert "broke off" in refusal(f"{site.url}/rain.csv")
    assert site.accepted == "identity"
    site.compressed = gzip.compress(TABLE.encode())
    assert climext.open_dataarray(f"{site.url}/rain.csv").sum() == 7


def test_fetching_the_same_file_again_does_not_count_as_a_change(site, grid, tmp_path):
    grid.to_netcdf(tmp_path / "grid.nc")
    site.describes_files = False
    first, _ = (climext.open_dataarray(f"{site.url}/grid.nc") for _ in range(2))
    np.testing.assert_equal(first.values, grid.values)


@pytest.mark.parametrize("name", ["grid.zarr", "grid"])
def test_each_request_to_a_store_is_tried_again_with_its_query(site, grid, tmp_path, name):
    grid.to_zarr(tmp_path / name, consolidated=True)
    site.is_busy_at_first, site.query = True, {"sig": ["a+b="], "n": ["1"]}
    found = climext.open_dataarray(f"{site.url}/{name}?sig=a%2Bb%3D&n=1")
    np.testing.assert_equal(pickle.loads(pickle.dumps(found)).values, grid.values)


def _private(site, name):
    return site.url.replace("//", "//hushuser:hushword@") + f"/{name}?key=hush/r1i1p1"


@pytest.mark.parametrize(
    "names", [["a.csv"], ["a.csv", "b.csv"], ["grid.zarr"], ["grid.nc"]], ids=" ".join
)
def test_no_secret_reaches_the_data_or_the_cache(site, grid, tmp_path, cache, names):
    write(tmp_path / "a.csv", TABLE)
    write(tmp_path / "b.csv", TABLE)
    grid.to_zarr(tmp_path / "grid.zarr", consolidated=True)
    grid.to_netcdf(tmp_path / "grid.nc")
    with warnings.catch_warnings(record=True, action="always") as said:
        found = climext.open_dataarray([_private(site, name) for name in names]).compute()
    assert found.attrs["source"] == ", ".join(names)
    seen = [found.to_dict(encoding=True), [w.message for w in said], list(cache.rglob("*"))]
    assert "hush" not in repr(seen)


@pytest.mark.parametrize("read", [climext.open_dataarray, climext.open_covariate, climext.summary])
@pytest.mark.parametrize("name", ["absent.nc", "absent.zarr", "absent", "page.csv", "grid.zarr"])
@pytest.mark.parametrize(
    "form",
    [
        str,
        Path,
        lambda address: [address, address],
        lambda address: f" {address}",
        lambda address: address.removeprefix("http://"),
        lambda address: address.rpartition("@")[2],
        lambda address: f"simplecache::{address}",
        lambda address: address.replace("http", "htp"),
        # Signs that should have been escaped. No address parser accepts the rest as a port.
        lambda address: address.replace("hushword", "hush/hush"),
        lambda address: address.replace("hushword", "hush?hush"),
    ],
)
def test_no_secret_reaches_an_error(site, grid, tmp_path, read, name, form):
    write(tmp_path / "page.csv", "<html>Please log in</html>")
    if name == "grid.zarr":
        grid.to_zarr(tmp_path / name, consolidated=True)
        site.failing = f"/{grid.name}/c/"
    source = form(_private(site, name))
    with pytest.raises(climext.InputError) as caught:
        read(source).compute()
    assert "hush" not in "".join(traceback.format_exception(caught.value)).lower()


@pytest.mark.parametrize("tail", [";jsessionid=hush", "&token=hush/hush", ";hush"])
def test_no_parameter_reaches_the_data_or_the_cache(site, tmp_path, cache, tail):
    write(tmp_path / "a.csv", TABLE)
    assert climext.open_dataarray(f"{site.url}/a.csv{tail}").attrs["source"] == "a.csv"
    assert [path.name for path in cache.rglob("*.csv*")] == ["a.csv"]


def test_an_address_in_place_of_a_covariate_is_not_quoted(site, station):
    with pytest.raises(climext.InputError, match="open_covariate") as caught:
        climext.gev.regress(station, _private(site, "a.csv"))
    assert "hush" not in str(caught.value)


def test_the_tests_reach_no_other_host(site, offline):
    """The guard knows this machine only by its number, so its name stands for another host."""
    assert "no connection" in refusal(f"http://localhost:{site.server_port}/rain.csv")
    assert (set(offline), site.n_fetched) == ({"localhost"}, 0)
    offline.clear()


def test_a_pattern_may_look_like_a_query(tmp_path):
    write(tmp_path / "run1_k=3.csv", TABLE)
    assert climext.open_dataarray(tmp_path / "run?_k=3.csv").sum() == 7
