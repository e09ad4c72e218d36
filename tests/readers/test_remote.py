"""Data at an address, from a server on this machine."""

import functools
import http.server
import threading

import numpy as np
import pytest

import climext
from climext._readers import remote
from tests.readers.samples import refusal


class _Handler(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        self.server.n_fetched += 1
        if self.server.n_fetched > self.server.n_broken:
            return super().do_GET()
        self.send_response(200)
        self.send_header("Content-Length", "1000")
        self.end_headers()
        return self.wfile.write(b"CDF")

    def log_message(self, *args):
        pass


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "WAITS", (0, 0))
    handler = functools.partial(_Handler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        site.n_fetched, site.n_broken, site.url = 0, 0, f"http://127.0.0.1:{site.server_port}"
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


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_zarr_is_read_in_place(site, grid, tmp_path, cache):
    grid.to_zarr(tmp_path / "grid.zarr", consolidated=True)
    found = climext.open_dataarray(f"{site.url}/grid.zarr")
    assert found.chunks
    np.testing.assert_equal(found.values, grid.values)
    assert not cache.exists()
