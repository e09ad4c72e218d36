"""Sorting and ranking along the last axis."""

import numpy as np

from climext._kernels.jit import Floats, Integers, compiled


def sort_with_order(rows: Floats) -> tuple[Floats, Integers]:
    """Return each row in rising order, and where each value stood.

    NumPy's stable sort is several times as fast on 16-bit integers, and on nearly sorted values, as
    any sort is on the rest. So the values are first put into 65,535 bins, and then sorted exactly.
    """
    rising, order = np.empty(rows.shape), np.empty(rows.shape, np.int32)
    with np.errstate(all="ignore"):  # poor bins cost only time
        for at, row in enumerate(rows):
            low = row.min(where=row > -np.inf, initial=np.inf)
            bins = (np.maximum(row - low, 0) * (65_534 / (row.max() - low))).astype(np.uint16)
            rough = bins.argsort(kind="stable")
            order[at] = rough.take(row.take(rough).argsort(kind="stable"))
            row.take(order[at], out=rising[at], mode="clip")
    return rising, order


def mid_ranks(rows: Floats) -> Floats:
    """Return the ranks from 0, with NaN last. Ties share their mean rank, so they show no trend."""
    ranks = np.empty(rows.shape)
    _fill_ranks(rows, np.argsort(np.where(np.isnan(rows), np.inf, rows)), ranks)
    return ranks


@compiled
def _fill_ranks(rows: Floats, order: Integers, ranks: Floats) -> None:
    """Fill in the mean rank of each run of equal values."""
    for row in range(len(rows)):
        first, n = 0, rows.shape[1]
        for last in range(n):
            if last == n - 1 or rows[row, order[row, last + 1]] != rows[row, order[row, last]]:
                for rank in range(first, last + 1):
                    ranks[row, order[row, rank]] = (first + last) / 2
                first = last + 1
