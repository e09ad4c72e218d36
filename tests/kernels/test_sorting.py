import numpy as np
from scipy.stats import rankdata

from climext._kernels.sorting import mid_ranks


def test_ties_share_their_mean_rank():
    rows = np.random.default_rng(0).integers(5, size=(3, 40)).astype(float)
    np.testing.assert_array_equal(mid_ranks(rows), rankdata(rows, axis=1) - 1)
