"""Local worker processes: their results, their errors, their deaths and their end."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from climext import InputError
from climext._cli.runs import dispatch, workers
from climext._cli.runs.local import run_in_processes

INDICES = [(number,) for number in range(6)]


def has_ended(process):
    """Wait up to a minute for a process to end. An orphan may stay a zombie."""
    with contextlib.suppress(psutil.NoSuchProcess):
        for _ in range(600):
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
            time.sleep(0.1)
        return False
    return True


def test_two_workers_run_at_once_with_one_thread_each_and_no_port(tmp_path):
    def describe_worker(_):
        (tmp_path / str(os.getpid())).touch()
        while len(list(tmp_path.iterdir())) < 2:
            time.sleep(0.01)
        worker = psutil.Process()
        ports = [*worker.net_connections("inet"), *worker.parent().net_connections("inet")]
        return os.getpid(), os.environ["OMP_NUM_THREADS"], len(ports)

    results = dict(run_in_processes(2, describe_worker, INDICES))
    pids, threads, ports = map(set, zip(*results.values(), strict=True))
    assert sorted(results) == INDICES
    assert len(pids - {os.getpid()}) == 2
    assert threads == {os.environ.get("OMP_NUM_THREADS", "1")}
    assert ports == {0}


def test_the_task_of_a_killed_worker_is_done_again(tmp_path):
    def die_once_on_each(index):  # more deaths in all than one task is allowed
        if not (mark := tmp_path / str(index)).exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return index[0] ** 2

    results = sorted(run_in_processes(2, die_once_on_each, INDICES))
    assert results == [(index, index[0] ** 2) for index in INDICES]


def test_a_worker_that_is_killed_between_tasks_is_replaced():
    results = run_in_processes(1, lambda _: os.getpid(), INDICES)
    _, pid = next(results)
    os.kill(pid, signal.SIGKILL)
    assert sorted(dict(results)) == INDICES[1:]


def test_a_task_that_kills_four_workers_ends_the_run(tmp_path):
    def die(_):
        (tmp_path / str(os.getpid())).touch()
        os._exit(1)

    with pytest.raises(InputError, match="keep dying"):
        list(run_in_processes(1, die, INDICES))
    assert len(list(tmp_path.iterdir())) == 4


def test_an_error_is_raised_here_with_its_traceback():
    with pytest.raises(ZeroDivisionError) as caught:
        list(run_in_processes(1, lambda index: 1 / index[0], INDICES))
    assert "<lambda>" in str(caught.value.__cause__)


def test_an_idle_worker_ends_the_run_and_is_killed(monkeypatch):
    results = run_in_processes(1, lambda index: time.sleep(*index) or os.getpid(), [(0,), (600,)])
    worker = psutil.Process(next(results)[1])
    monkeypatch.setitem(dispatch.STALL_SECONDS, "idle", 0)
    with pytest.raises(InputError, match="idle"):
        next(results)
    assert has_ended(worker)


def test_workers_do_not_outlive_a_killed_parent():
    code = (
        "import time; from climext._cli.runs.local import run_in_processes\n"
        "def task(_): print(flush=True); time.sleep(600)\n"
        "list(run_in_processes(2, task, [(0,), (1,)]))"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with psutil.Popen([sys.executable, "-c", code], **pipes) as parent:
        assert parent.stdout.read(2) == b"\n\n"  # both are in mid-task
        children, ports = parent.children(recursive=True), parent.net_connections("inet")
        parent.kill()
    assert ports == []
    assert len(children) >= 2
    assert all(has_ended(child) for child in children)


def test_libraries_load_early_only_for_a_large_input(monkeypatch):
    calls, resources = [], workers.Resources.from_options(2, None, None)
    monkeypatch.setattr(workers, "start_server", lambda: calls.append(None))
    resources.warm_up(resources.block_bytes)
    assert not calls
    resources.warm_up(2 * resources.block_bytes)
    assert calls


@pytest.mark.parametrize("temporary", [".", "long" * 40])
def test_workers_start_whatever_the_current_and_temporary_folders_are(tmp_path, temporary):
    (tmp_path / temporary).mkdir(exist_ok=True)
    (tmp_path / "xarray.py").write_text("raise SystemExit('a script of the user')")
    code = "from climext._cli.runs import local; print(*local.run_in_processes(1, sum, [(2, 3)]))"
    settings = os.environ | {"TMPDIR": str(tmp_path / temporary)}
    command = [sys.executable, "-P", "-c", code]
    assert subprocess.check_output(command, cwd=tmp_path, env=settings).strip() == b"((2, 3), 5)"
