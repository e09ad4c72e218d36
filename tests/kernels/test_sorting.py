import numpy as np
import pytest

from climext._kernels import sorting

RANDOM = np.random.default_rng(0)
SERIES = {
    "normal": RANDOM.normal(size=5000),
    "rounded": RANDOM.normal(size=5000).round(1),
    "every magnitude": RANDOM.normal(size=3000) * 10.0 ** RANDOM.integers(-37, 37, 3000),
    "special values": RANDOM.choice([-np.inf, -1.0, -0.0, 0.0, 5e-324, np.inf, 2.0], 500),
    "a few alike in single precision": 1 + RANDOM.integers(4, size=12) * 2.0**-52,
    "too many alike for the insertion sort": -1 - RANDOM.permutation(4000) * 2.0**-52,
    "too large for single precision": RANDOM.normal(size=300) * 1e200,
    "too small for it": RANDOM.normal(size=300) * 1e-200,
    "one value": np.array([-np.inf]),
    "none": np.array([]),
}


@pytest.mark.parametrize("values", SERIES.values(), ids=SERIES)
def test_it_sorts_as_numpy_does(values):
    rows = np.stack([-values, np.cos(np.arange(len(values))), values])
    rising, order = sorting.sort_with_order(rows)
    np.testing.assert_array_equal(rising, np.sort(rows))
    np.testing.assert_array_equal(np.take_along_axis(rows, order, axis=1), rising)
    assert (np.sort(order) == np.arange(len(values))).all()


def test_it_runs_uncompiled_too_as_a_debugger_needs(monkeypatch):
    monkeypatch.setattr(sorting, "_sort", sorting._sort.py_func)
    rising, _ = sorting.sort_with_order(np.array([[2.0, -1.0, 0.5]]))
    assert rising.tolist() == [[-1, 0.5, 2]]
