import os
from pathlib import Path
from types import SimpleNamespace

import aiohttp
import pandas as pd
import pytest
import xarray as xr
from hypothesis import settings

import climext
from climext._cli import main
from tests.support import literal
from tests.support.series import day_number, month_day

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ["CLIMEXT_QUIET"] = "1"
xr.set_options(use_numbagg=False)  # xclim brings it, and each process would compile it anew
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
    """Stop any request to another host than 127.0.0.1 before a socket is opened, and fail the test.

    The failure comes afterwards, since the readers catch errors, and fsspec has its own thread.
    """
    connect, stopped = aiohttp.TCPConnector.connect, []

    async def loopback_only(self, request, *args, **kwargs):
        if request.url.host != "127.0.0.1":
            stopped.append(request.url.host)
            raise ConnectionRefusedError("the tests are offline")
        return await connect(self, request, *args, **kwargs)

    monkeypatch.setattr(aiohttp.TCPConnector, "connect", loopback_only)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield stopped
    assert not stopped, f"the test tried to reach {stopped[0]}"


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path_factory):
    folder = tmp_path_factory.mktemp("user") / "cache"
    monkeypatch.setenv("CLIMEXT_CACHE", str(folder))
    return folder


@pytest.fixture
def run(capsys):
    """Run the program in this process. Its output comes back with the line breaks undone."""

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(code=code, out=" ".join(printed.out.split()), err=printed.err)

    return run


@pytest.fixture
def no_images(monkeypatch):
    """The figures are still built, but rendering them takes most of a run."""
    monkeypatch.setattr("climext._report.page.Section.png", "")


@pytest.fixture(scope="session")
def station():
    return climext.simulate.station(years=30, seed=3).drop_vars("true_theta")


@pytest.fixture
def station_file(station, tmp_path):
    station.to_netcdf(tmp_path / "station.nc")
    return tmp_path / "station.nc"


@pytest.fixture(scope="session")
def grid():
    return climext.simulate.grid(shape=(4, 6), years=12, seed=2).drop_vars("true_theta")


@pytest.fixture
def yearly_files(grid, tmp_path):
    (folder := tmp_path / "input").mkdir()
    for year, part in grid.groupby("time.year"):
        part.to_netcdf(folder / f"{year}.nc", encoding={"temperature": {"zlib": True}})
    return folder


def dated(table, column, date_format):
    time = pd.to_datetime(table["date"].astype(str), format=date_format)
    return xr.DataArray(table[column].to_numpy(float), coords={"time": time.to_numpy()})


@pytest.fixture(scope="session")
def neuchatel(real_file):
    table = pd.read_csv(real_file("nbcn-daily_NEU_previous.csv"), sep=";", na_values="-")
    return dated(table, "tre200dn", "%Y%m%d").sel(time=slice("1901-01-01", "2006-05-31"))


@pytest.fixture(scope="session")
def literal_anomalies(neuchatel):
    values = literal.anomalies(neuchatel.values, *month_day(neuchatel), day_number(neuchatel))
    return neuchatel.copy(data=values)


@pytest.fixture(
    scope="session", params=["newlyn", "maiquetia_dec_apr", "neuchatel_jja_1935_1975_negated"]
)
def reference_series(request, real_file):
    """The name of a series in the reference files, its whole record, and its season."""
    if request.param == "newlyn":
        surges = pd.read_csv(real_file("newlyn.csv"))["surge_m"].to_numpy()
        return request.param, xr.DataArray(surges, dims="tide"), None
    if request.param == "maiquetia_dec_apr":
        rain = dated(pd.read_csv(real_file("maiquetia.csv")), "rain_mm", "%Y-%m-%d")
        return request.param, rain.sel(time=slice(None, "1999-04-30")), "DJFMA"
    tmin = request.getfixturevalue("neuchatel")
    return request.param, -tmin.sel(time=slice("1935", "1975")), "JJA"
