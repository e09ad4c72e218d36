"""Local worker processes: their answers, their errors, their deaths and their end."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest

from climext import InputError
from climext._cli.runs import local, patience, workers

INDICES = [(number,) for number in range(6)]


@pytest.fixture(scope="module")
def pool():
    with closing(local.LocalWorkers(2)) as pool:
        yield pool


@pytest.fixture
def lone():
    with closing(local.LocalWorkers(1)) as pool:
        yield pool


def test_both_workers_answer_with_one_thread_each(pool):
    answers = dict(pool.run(lambda _: (os.getpid(), os.environ["OMP_NUM_THREADS"]), INDICES))
    pids, threads = map(set, zip(*answers.values(), strict=True))
    assert sorted(answers) == INDICES
    assert len(pids - {os.getpid()}) == 2
    assert threads == {os.environ.get("OMP_NUM_THREADS", "1")}


def test_the_task_of_a_killed_worker_is_done_by_its_successor(pool, tmp_path):
    def die_once(index):
        if index == (2,) and not (mark := tmp_path / "died").exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return index[0] ** 2

    assert sorted(pool.run(die_once, INDICES)) == [(own, own[0] ** 2) for own in INDICES]
    assert (tmp_path / "died").exists()


def test_a_worker_that_was_killed_while_idle_is_replaced(lone):
    ((_, pid),) = lone.run(lambda _: os.getpid(), [(0,)])
    os.kill(pid, signal.SIGKILL)
    assert dict(lone.run(sum, INDICES)) == {own: own[0] for own in INDICES}


def test_a_task_that_kills_every_worker_ends_the_run(lone, monkeypatch):
    monkeypatch.setattr(local, "_DEATHS", 1)
    with pytest.raises(InputError, match="keep dying"):
        list(lone.run(lambda _: os._exit(1), INDICES))


def test_an_error_is_raised_here_with_its_traceback(lone):
    with pytest.raises(ZeroDivisionError) as caught:
        list(lone.run(lambda index: 1 / index[0], INDICES))
    assert "<lambda>" in caught.value.__notes__[0]


def test_an_idle_worker_ends_the_run_and_is_ended(lone, monkeypatch):
    monkeypatch.setitem(patience.PATIENCE, "idle", 1.5)
    ((_, pid),) = lone.run(lambda _: os.getpid(), [(0,)])
    with pytest.raises(InputError, match="idle"):
        list(lone.run(lambda _: time.sleep(600), [(0,)]))
    lone.close()
    assert not psutil.pid_exists(pid)


def test_libraries_load_early_only_for_a_large_input(monkeypatch):
    calls, resources = [], workers.Resources.of(2, None, None)
    monkeypatch.setattr(workers, "prepare", lambda: calls.append(None))
    resources.get_ready(resources.block_bytes)
    assert not calls
    resources.get_ready(2 * resources.block_bytes)
    assert calls


@pytest.mark.parametrize("temporary", [".", "long" * 40])
def test_workers_start_whatever_the_current_and_temporary_folders_are(tmp_path, temporary):
    (tmp_path / temporary).mkdir(exist_ok=True)
    (tmp_path / "xarray.py").write_text("raise SystemExit('a script of the user')")
    code = "from climext._cli.runs import local; print(*local.LocalWorkers(1).run(sum, [(2, 3)]))"
    settings = os.environ | {"TMPDIR": str(tmp_path / temporary)}
    command = [sys.executable, "-P", "-c", code]
    assert subprocess.check_output(command, cwd=tmp_path, env=settings).strip() == b"((2, 3), 5)"
