import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_file():
    """Find a provider's file or folder under CLIMEXT_DATA. CI insists; elsewhere the test skips."""
    folder = os.environ.get("CLIMEXT_DATA")

    def find(name):
        found = next(Path(folder).rglob(name), None) if folder else None
        if found is None:
            stop = pytest.fail if os.environ.get("CLIMEXT_REQUIRE_DATA") else pytest.skip
            stop(f"needs the real file {name}: point CLIMEXT_DATA at a folder that holds it")
        return found

    return find


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """Fail any download from elsewhere than this machine, before a socket is opened."""
    import pooch

    fetch = pooch.HTTPDownloader.__call__

    def loopback_only(self, url, *args):
        if not url.startswith("http://127.0.0.1:"):
            pytest.fail(f"a test tried to download {url}")
        return fetch(self, url, *args)

    monkeypatch.setattr(pooch.HTTPDownloader, "__call__", loopback_only)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path_factory):
    folder = tmp_path_factory.mktemp("user") / "cache"
    monkeypatch.setenv("CLIMEXT_CACHE", str(folder))
    return folder
