"""Opening files again, from threads and in a forked child. A crash must not end the tests."""

import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest
import xarray as xr

import climext
from climext._io.grids import netcdf

SETUP = """
import numpy as np, xarray as xr, climext

values = np.random.default_rng(0).normal(size=(800, 3))
names = np.array(["north", "mid", "south"], object)
tmax = xr.DataArray(values, {"time": xr.date_range("2000", periods=800), "cell": names})
xr.Dataset({"tmax": tmax, "tmin": tmax - 9}).to_netcdf("a.nc")
"""


@pytest.fixture
def succeeds(tmp_path):
    def run(script):
        code = f"import os; os.chdir({str(tmp_path)!r})" + SETUP + textwrap.dedent(script)
        spoiling = os.environ | {"MALLOC_PERTURB_": "165"}  # glibc then overwrites freed memory
        done = subprocess.run([sys.executable, "-c", code], env=spoiling, timeout=300)
        return done.returncode == 0

    return run


def test_a_file_with_names_is_opened_again_and_again(succeeds):
    assert succeeds("""
        kept = []
        for n in range(20):
            if n == 10:
                users = xr.open_dataset("a.nc")
            kept.append(climext.open_dataarray("a.nc", "tmax"))
            assert kept[-1].equals(tmax) and kept[0].equals(tmax)
            assert climext.open_dataarray("a.nc", "tmin").equals(tmax - 9)
            assert climext.open_covariate("a.nc", "tmax").equals(tmax)
        assert users["tmax"].equals(tmax)
        users.close()
        tmax.to_netcdf("a.nc")  # refused, if a handle were left
    """)


def test_saved_results_are_opened_again_and_again(succeeds):
    assert succeeds("""
        from climext._analyses.reports import opened

        result = xr.Dataset({"theta": ("station", [0.2, 0.4, 0.6])}, {"station": names})
        result.assign_attrs(climext_format_version=1).to_netcdf("results.nc")
        users = xr.open_dataset("results.nc")
        expected = climext.summary(users)
        for _ in range(20):
            with opened(".") as saved:
                assert saved["theta"].values.tolist() == [0.2, 0.4, 0.6]
            assert climext.summary(".").equals(expected)
    """)


def test_threads_open_files_while_others_read_them(succeeds):
    assert succeeds("""
        from concurrent.futures import ThreadPoolExecutor

        for n in range(8):
            tmax[100 * n : 100 * n + 100].to_netcdf(f"grid{n}.nc")
            tmax[100 * n : 100 * n + 100, 0].to_netcdf(f"series{n}.nc")
        lazy = climext.open_dataarray("grid*.nc")
        tasks = [
            lambda: climext.open_dataarray("grid*.nc").equals(tmax),
            lambda: climext.open_dataarray("series*.nc").equals(tmax[:, 0]),
            lambda: climext.open_covariate("a.nc", "tmax").equals(tmax),
            lambda: lazy.equals(tmax),
        ]
        with ThreadPoolExecutor(6) as pool:
            assert all(pool.map(lambda task: task(), tasks * 8))
    """)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a safe fork")
def test_a_child_that_is_forked_during_a_read_can_read(succeeds):
    assert succeeds("""
        import signal, threading
        from climext._io.grids import netcdf

        tmax[:, 0].to_netcdf("series.nc")
        netcdf.LOCK.acquire()  # as a reading thread would, until the fork is under way
        os.register_at_fork(before=threading.Timer(0.05, netcdf.LOCK.release).start)
        if not os.fork():
            signal.alarm(60)
            os._exit(not climext.open_dataarray("series.nc").equals(tmax[:, 0]))
        assert os.wait()[1] == 0
        assert climext.open_dataarray("series.nc").equals(tmax[:, 0])
    """)


def test_many_strings_are_read_only_when_needed(tmp_path, monkeypatch):
    flags = np.full((3000, 4), "ok", object)
    flags[5, 2] = "doubtful"
    dims, time = ("time", "cell"), {"time": xr.date_range("2000", periods=3000)}
    dataset = xr.Dataset({"t": (dims, np.ones(flags.shape)), "flag": (dims, flags)}, time)
    dataset.to_netcdf(path := tmp_path / "a.nc")
    assert netcdf.open_dataset(path)["flag"][5, 1:3].values.tolist() == ["ok", "doubtful"]
    read, strings = [], netcdf._strings
    monkeypatch.setattr(netcdf, "_strings", lambda *given: read.append(strings(*given)) or read[-1])
    assert climext.open_dataarray(path).sum() == flags.size
    assert sum(part.size for part in read) < 10  # xarray looks at the first, for dates
