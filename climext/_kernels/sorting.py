"""Sorting and ranking along the last axis."""

import numpy as np

from climext._kernels.jit import Floats, Integers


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
    forward = np.argsort(np.argsort(rows, kind="stable"))
    backward = np.argsort(np.argsort(rows[:, ::-1], kind="stable"))
    return np.asarray((forward + backward[:, ::-1]) / 2)
