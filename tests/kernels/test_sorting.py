import numpy as np
import pytest

from climext._kernels.sorting import sort_with_order

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    "values",
    [
        RANDOM.normal(size=5000),
        RANDOM.choice([-np.inf, -1.0, -0.0, 0.0, 5e-324, np.inf, 2.0], 500),
        1 + RANDOM.integers(4, size=12) * 2.0**-52,  # apart only in the bits that the index takes
        -1 - RANDOM.permutation(4000) * 2.0**-52,  # so many that the insertion sort gives up
        np.array([-np.inf]),
    ],
)
def test_it_sorts_as_numpy_does(values):
    (_, rising), (_, order) = sort_with_order(np.stack([-values, values]))
    np.testing.assert_array_equal(rising, np.sort(values))
    np.testing.assert_array_equal(values[order], rising)
    assert len(set(order)) == len(order)
