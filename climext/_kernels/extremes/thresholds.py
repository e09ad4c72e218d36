"""The kinds of threshold: a quantile, a fixed value, or one that moves in time.

Each kind's `place` turns the `levels` (cells, n) that were asked for into thresholds u of the upper
tail, which broadcast to (cells, windows, n), and gives their faults. `exceedances.find` calls it.
"""

from dataclasses import dataclass

import numpy as np

from climext._kernels.extremes.sample import Sample, Windows, whole_record
from climext._kernels.faults import Fault
from climext._kernels.jit import Flags, Floats, Integers, Mask, compiled, inlined


@dataclass(frozen=True)
class Quantile:
    """u is NumPy's default quantile (R's type 7), of each window or of the whole record."""

    within_windows: bool = True
    follows_season: bool = False  # then it is a quantile of the values without their drift
    covariate: Floats | None = None  # of each year, which that drift may follow too

    def place(
        self, sample: Sample, windows: Windows, levels: Floats, sign: float
    ) -> tuple[Floats, Flags]:
        """Return the quantiles, and flag those whose rate is distorted by ties."""
        within = windows if self.within_windows else whole_record(sample)
        shape = (*within.start.shape, levels.shape[1])
        thresholds, tied = np.full(shape, np.nan), np.zeros(shape, bool)
        lowest, room = np.fmin.reduce(levels, axis=1), np.empty(sample.rising.shape[1] + 1)
        _quantiles(sample.rising, sample.order, *within, levels, lowest, room, thresholds, tied)
        return thresholds, np.where(tied, Fault.TIES_AT_THRESHOLD, 0).astype(np.int32)


@dataclass(frozen=True)
class Fixed:
    """u is given, in the data's sign and units, and is the same in every window."""

    within_windows: bool = True
    is_single: bool = False  # the data are float32, and a value stored as u must not exceed u

    def place(
        self, sample: Sample, windows: Windows, levels: Floats, sign: float
    ) -> tuple[Floats, Flags]:
        """Return the given thresholds, negated for a lower tail."""
        if self.is_single:
            with np.errstate(over="ignore"):
                levels = levels.astype(np.float32).astype(float)
        return sign * levels[:, None], np.zeros((1, 1, 1), np.int32)


@dataclass(frozen=True)
class Moving:
    """u is given for each year, day of the year or step. The `levels` are its course."""

    column: Integers  # of the course, for each step
    n_columns: int
    within_windows: bool = True
    follows_cycle: bool = False  # it moves within each year, with the annual cycle

    def course(self, levels: Floats, sign: float) -> Floats:
        """Return the thresholds on (cells, n, columns), negated for a lower tail."""
        return sign * levels.reshape(len(levels), -1, self.n_columns)

    def place(
        self, sample: Sample, windows: Windows, levels: Floats, sign: float
    ) -> tuple[Floats, Flags]:
        """Return the mean of the course. Results report it, and no value is compared with it."""
        course = self.course(levels, sign)
        known = np.count_nonzero(~np.isnan(course), axis=-1)
        mean = np.nansum(course, axis=-1) / np.where(known, known, np.nan)
        return mean[:, None], np.zeros((1, 1, 1), np.int32)


Threshold = Quantile | Fixed | Moving


@compiled
def _quantiles(
    rising: Floats,
    order: Integers,
    start: Integers,
    stop: Integers,
    q: Floats,
    lowest: Floats,
    largest: Floats,
    thresholds: Floats,
    tied: Mask,
) -> None:
    """Fill in the quantiles `q` (cells, n) in each window, and whether ties distort their rates."""
    for cell in range(len(rising)):
        for window in range(start.shape[1]):
            first, size = start[cell, window], stop[cell, window] - start[cell, window]
            if size == 0 or np.isnan(lowest[cell]):
                continue
            # Only the window's few largest values matter.
            needed, found, rank = size - int((size - 1) * lowest[cell]), 0, rising.shape[1]
            while found < needed:
                rank -= 1
                largest[np.uint64(found)] = rising[cell, np.uint64(rank)]
                place = order[cell, np.uint64(rank)] - first
                found += int(np.uint64(place) < np.uint64(size))
            for column in range(q.shape[1]):
                if not np.isnan(q[cell, column]):
                    at = (cell, window, column)
                    thresholds[at], tied[at] = _quantile(largest, size, q[cell, column])


@inlined
def _quantile(largest: Floats, size: int, q: float) -> tuple[float, bool]:
    """Return NumPy's quantile to the last bit, from the `largest` values, and if ties matter."""
    index = (size - 1) * q
    fraction, nominal = index - int(index), size - 1 - int(index)
    below, above = largest[nominal], largest[max(nominal - 1, 0)]
    step = above - below
    threshold = below + step * fraction if fraction < 0.5 else above - step * (1 - fraction)
    # Ties matter once they cost more than a quarter of the exceedances, and more than a few.
    lost = max(nominal // 4, 4) + 1
    return threshold, lost <= nominal and largest[nominal - lost] <= threshold


def common_value(rising: Floats, size: Integers) -> Floats:
    """Return the highest value that a quarter of each sample share, as dry days do; else NaN."""
    common = np.full(len(rising), np.nan)
    for cell, n in enumerate(size.tolist()):
        values, apart = rising[cell, rising.shape[1] - n :], max(n // 4, 10)
        if (shared := values[apart:][values[apart:] == values[:-apart]]).size:
            common[cell] = shared[-1]
    return common
