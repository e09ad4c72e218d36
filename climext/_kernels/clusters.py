"""Group exceedances into clusters, in calendar time."""

from typing import NamedTuple

import numpy as np

from climext._kernels.jit import Floats, Integers, compiled
from climext._kernels.survey import Survey


class Clusters(NamedTuple):
    """A row of events for each cell, window, threshold and K, in time order and padded."""

    peak: Floats  # of the upper tail, whichever was asked for; NaN pads
    steps: Integers  # (3, rows, events): of the peak, the first and the last exceedance; -1 pads
    size: Integers
    count: Integers  # type: ignore[assignment]


def find_clusters(found: Survey, step: Integers, k: Floats) -> Clusters:
    """`step` is the time of each column of the block, so that holes and off-seasons count."""
    (positions, counts), (cell, columns) = found.exceedances, found.exceedance_steps()
    values = found.sample.values[cell, positions]
    return Clusters(*_group(values, columns, step, counts.ravel(), k))


@compiled
def _group(
    values: Floats, columns: Integers, step: Integers, counts: Integers, k: Floats
) -> tuple[Floats, Integers, Integers, Integers]:
    shape = (len(counts) * k.shape[1], max(counts.max(), 1))
    peak, size = np.full(shape, np.nan), np.zeros(shape, np.int32)
    steps, count = np.full((3, *shape), -1, np.int32), np.zeros(shape[0], np.int32)
    start = 0
    for index, n_exceedances in enumerate(counts):
        for column, run in enumerate(k[index * len(k) // len(counts)]):
            row, event = index * k.shape[1] + column, -1
            for at in range(start, start + n_exceedances * (not np.isnan(run))):
                if at == start or step[columns[at]] - step[columns[at - 1]] > run:
                    event += 1
                    peak[row, event], steps[1, row, event] = -np.inf, columns[at]
                if values[at] > peak[row, event]:
                    peak[row, event], steps[0, row, event] = values[at], columns[at]
                steps[2, row, event] = columns[at]
                size[row, event] += 1
            count[row] = event + 1
        start += n_exceedances
    return peak, steps, size, count
