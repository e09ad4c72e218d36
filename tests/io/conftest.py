import dataclasses
import http.server
import threading

import pytest

from climext._io import catalog


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append(self.path)
        self.send_response(server.status)
        if server.states_length:
            self.send_header("Content-Length", str(len(server.body) + server.bytes_withheld))
        self.end_headers()
        self.wfile.write(server.body)
        server.may_close.wait(10)

    def do_HEAD(self):
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(self.server.body) + self.server.bytes_withheld))
        self.end_headers()

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch):
    """A loopback server that stands in for every address of the catalog."""
    with http.server.HTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.status, server.body, server.bytes_withheld, server.requests = 200, b"", 0, []
        server.states_length = True
        server.may_close = threading.Event()
        server.may_close.set()
        base = f"http://127.0.0.1:{server.server_port}"
        entries = {
            name: dataclasses.replace(entry, url=f"{base}/{entry.file_names[0]}")
            for name, entry in catalog.records().items()
        }
        monkeypatch.setattr(catalog, "records", lambda: entries)
        monkeypatch.setattr("climext._io.remote.WAITS", (0, 0))
        monkeypatch.delenv("CLIMEXT_DATA", raising=False)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.may_close.set()
        server.shutdown()
