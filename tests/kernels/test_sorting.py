import numpy as np
from scipy.stats import rankdata

from climext._kernels.sorting import mid_ranks, sort_with_order


def test_ties_share_their_mean_rank():
    rows = np.random.default_rng(0).integers(5, size=(3, 40)).astype(float)
    np.testing.assert_array_equal(mid_ranks(rows), rankdata(rows, axis=1) - 1)


def test_rows_are_sorted_exactly_whatever_their_range():
    rows = np.random.default_rng(0).normal(size=(9, 500))
    rows[5], rows[6] = rows[5].round(), 1 + 1e-15 * rows[6]  # ties, and all but ties
    rows[0, 7], rows[1, 400:], rows[2], rows[3] = 1e300, -np.inf, 2.0, -np.inf
    rows[7, :2], rows[8] = (-1.7e308, 1.7e308), 1e-320 * rows[8]  # its range over- or underflows
    rising, order = sort_with_order(rows)
    np.testing.assert_array_equal(rising, np.sort(rows))
    np.testing.assert_array_equal(order, np.argsort(rows, kind="stable"))
