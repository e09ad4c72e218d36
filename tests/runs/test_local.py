"""Local worker processes: their answers, their errors, their deaths and their end."""

import os
import signal
import time
from contextlib import closing

import psutil
import pytest

from climext import InputError
from climext._runs import local, patience, workers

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


def test_workers_start_early_only_for_a_large_input():
    resources = workers.Resources.of(2, None, None)
    with resources.ready_for(resources.block_bytes) as ready:
        assert ready.started is None
    with resources.ready_for(3 * resources.block_bytes) as ready:
        processes = [worker.process for worker in ready.started.workers]
        with workers.pool_for(ready, 5) as pool:
            assert pool is ready.started
    assert [process.is_alive() for process in processes] == [False, False]


@pytest.mark.parametrize(("n_blocks", "n_left"), [(1, 0), (2, 2)])
def test_early_workers_without_a_block_go_at_once(n_blocks, n_left):
    with workers.Resources.of(3, None, None).ready_for(10**12) as ready:
        processes = [worker.process for worker in ready.started.workers]
        with workers.pool_for(ready, n_blocks):
            assert sum(process.is_alive() for process in processes) == n_left
