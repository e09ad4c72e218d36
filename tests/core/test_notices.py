import sys

import numba

from climext._core import notices


def test_compiling_is_announced_once(monkeypatch, capsys):
    monkeypatch.delenv("CLIMEXT_QUIET")
    numba.njit(lambda: 0)()
    numba.njit(eval("lambda: 0", {}))()  # of no module at all
    assert capsys.readouterr().err == ""
    for _ in range(2):
        kernel = lambda: 0  # noqa: E731
        kernel.__module__ = "climext._kernels"
        numba.njit(kernel)()
    assert capsys.readouterr().err.count("compiling") == 1


def test_long_work_in_memory_shows_progress_to_a_person(monkeypatch, capsys, grid):
    grid.robust.anomalies()
    monkeypatch.delenv("CLIMEXT_QUIET")
    monkeypatch.setattr(notices, "PROGRESS_DELAY", 0)
    monkeypatch.setenv("TERM", "xterm")
    many = grid.expand_dims(copy=3)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    many.robust.anomalies()
    assert capsys.readouterr().err == ""
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    many.robust.anomalies()
    assert "100%" in capsys.readouterr().err
