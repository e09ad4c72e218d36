"""Join each cell's values into one series, and place windows of years on it."""

from typing import NamedTuple

import numpy as np

from climext._kernels.jit import Floats, Integers, compiled
from climext._kernels.sorting import sort_with_order


class Sample(NamedTuple):
    """Each cell's values without the holes. A *position* is an index into these rows."""

    values: Floats  # (cells, time), padded at the end with -inf
    steps: Integers  # where in the block each value stood
    rising: Floats  # the values sorted, the padding first
    order: Integers  # their positions
    year_start: Integers  # (cells, years + 1): the first position of each year

    @property
    def size(self) -> Integers:
        """The number n of each cell's values."""
        return self.year_start[:, -1]


class Windows(NamedTuple):
    """Ranges of positions, each of shape (cells, windows)."""

    start: Integers
    stop: Integers


def join(values: Floats, year: Integers) -> Sample:
    """Drop each cell's missing values, and sort the rest. `year` numbers season-years from 0."""
    year_edges = np.searchsorted(year, np.arange(year[-1] + 2))
    joined, steps = np.empty(values.shape), np.zeros(values.shape, np.int32)
    year_start = np.zeros((len(values), len(year_edges)), np.int64)
    _drop_missing(values, year_edges, joined, steps, year_start)
    return Sample(joined, steps, *sort_with_order(joined), year_start)


def whole_record(sample: Sample) -> Windows:
    """Return one window for each cell, which holds all its values."""
    return Windows(sample.year_start[:, :1].copy(), sample.year_start[:, -1:].copy())


def sliding_windows(sample: Sample, first_year: Integers, length: int) -> Windows:
    """Return the windows of `length` years from each `first_year`, cut to the record."""
    return Windows(*_at_window_ends(sample.year_start, first_year, length))


def years_with_data(sample: Sample, first_year: Integers, length: int) -> Integers:
    """Return how many years of each window have any value."""
    so_far = np.cumsum(np.diff(sample.year_start, prepend=0) > 0, axis=1, dtype=np.int64)
    before, after = _at_window_ends(so_far, first_year, length)
    return after - before


def _at_window_ends(table: Integers, first_year: Integers, length: int) -> list[Integers]:
    """Look up a `table` on (cells, years + 1) at the start and at the end of each window."""
    return [table.take(year, axis=1, mode="clip") for year in (first_year, first_year + length)]


@compiled
def _drop_missing(
    values: Floats, year_edges: Integers, joined: Floats, steps: Integers, year_start: Integers
) -> None:
    """Fill in the `joined` values, their `steps` and `year_start`, as `Sample` holds them."""
    for cell in range(len(values)):
        size = 0
        for year in range(1, len(year_edges)):
            for step in range(year_edges[year - 1], year_edges[year]):
                value = values[cell, np.uint64(step)]
                if not np.isnan(value):
                    joined[cell, np.uint64(size)], steps[cell, np.uint64(size)] = value, step
                    size += 1
            year_start[cell, year] = size
        for rest in range(size, values.shape[1]):
            joined[cell, rest] = -np.inf
