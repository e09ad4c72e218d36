"""Sorting and ranking along the last axis."""

import numpy as np

from climext._kernels.jit import Floats, Integers


def sort_with_order(rows: Floats) -> tuple[Floats, Integers]:
    """Return each row in rising order, and where each value stood. Ties come in any order."""
    return np.sort(rows), np.argsort(rows).astype(np.int32)


def mid_ranks(rows: Floats) -> Floats:
    """Return the ranks from 0, with NaN last. Ties share their mean rank, so they show no trend."""
    forward = np.argsort(np.argsort(rows, kind="stable"))
    backward = np.argsort(np.argsort(rows[:, ::-1], kind="stable"))
    return np.asarray((forward + backward[:, ::-1]) / 2)
