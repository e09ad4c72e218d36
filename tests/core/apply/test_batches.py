"""Which threads run the batches."""

import threading

import dask
import numpy as np
import pytest
import xarray as xr

import climext
from climext._analyses.study import analysis
from climext._core.apply.batches import Job
from climext._core.apply.cells import along_time
from climext._core.time.axis import time_axis

CELLS = xr.DataArray(np.arange(80.0).reshape(8, 10), dims=["cell", "time"])


def on_each_cell(kernel, da):
    job = Job(kernel, {"first": ((), float)}, {}, batch_values=1)
    return along_time(job, da, time_axis(da))["first"].compute()


def test_data_in_memory_are_worked_on_side_by_side_and_stay_in_order():
    together = threading.Barrier(2, timeout=60)

    def kernel(values):
        together.wait()
        return {"first": values[:, 0]}

    with dask.config.set(num_workers=2):
        np.testing.assert_array_equal(on_each_cell(kernel, CELLS), CELLS[:, 0])


@pytest.mark.parametrize(
    ("settings", "chunks"),
    [
        ({"num_workers": 1}, None),
        ({"num_workers": 4, "scheduler": "synchronous"}, None),
        ({"num_workers": 4}, -1),
        ({"num_workers": 4, "scheduler": "synchronous"}, -1),
    ],
)
def test_one_task_or_one_worker_is_one_thread(settings, chunks):
    threads = set()

    def kernel(values):
        threads.add(threading.current_thread().name)
        threading.Event().wait(0.01)  # long enough for any other thread to take a batch
        return {"first": values[:, 0]}

    with dask.config.set(settings):
        on_each_cell(kernel, CELLS if chunks is None else CELLS.chunk(chunks))
    assert len(threads) == 1


def test_a_study_is_the_same_on_any_number_of_threads(grid, monkeypatch):
    monkeypatch.setattr(analysis, "_BATCH_VALUES", 1)
    found = []
    for n in (1, 3):
        with dask.config.set(num_workers=n):
            found.append(climext.study(grid, season="JJA", window=11))
    xr.testing.assert_equal(*found)
