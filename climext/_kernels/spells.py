"""Spells, which are the longer clusters, year by year; and a threshold for each day of the year."""

import numpy as np

from climext._kernels.events import Clock, season_lengths
from climext._kernels.exceedances import Exceedances
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats, Integers
from climext._kernels.screening import screen
from climext._kernels.yearly import LEAST_SHARE

NAMES = ("n_spells", "n_days", "longest", "excess")

_NOT_OURS = Fault.TOO_FEW_EXCEEDANCES | Fault.SEASONAL_CROWDING
_VOID = Fault.NO_DATA | Fault.CONSTANT | Fault.NO_PARAMETERS


def by_year(found: Exceedances, *, k: Floats, min_length: int, clock: Clock) -> Arrays:
    """On (sets, K, years). A spell counts whole, in the season-year in which it starts."""
    sampling, columns, excess = found.sampling, found.columns(), found.excess()
    sets, cells = np.repeat(np.arange(found.count.size), found.count.ravel()), found.cells()
    n_years = sampling.years_in_window
    sums = np.zeros((len(NAMES), found.count.size, k.shape[1], n_years))
    for column in range(k.shape[1]):
        is_apart = np.diff(sampling.step[columns], prepend=0) > k[cells, column]
        is_first = is_apart | (np.diff(sets, prepend=-1) > 0)
        cluster = np.cumsum(is_first) - 1
        size, total = np.bincount(cluster), np.bincount(cluster, excess)
        is_spell = size >= min_length
        at = (sets[is_first][is_spell], sampling.year[columns[is_first][is_spell]])
        for row, combine, own in zip(
            sums[:, :, column],
            (np.add, np.add, np.maximum, np.add),
            (size > 0, size, size, total),
            strict=True,
        ):
            combine.at(row, at, own[is_spell])
    status = found.status_for(k) & ~np.int32(_NOT_OURS)
    is_whole = np.diff(found.sample.year_start) >= LEAST_SHARE * season_lengths(found.sample, clock)
    is_known = is_whole[:, None, None, None] & (status & _VOID == 0)[..., None]
    named = np.where(is_known, sums.reshape(len(NAMES), *is_known.shape), np.nan)
    return dict(zip(NAMES, named, strict=True)) | {"status": status}


def day_quantiles(values: Floats, *, steps: Integers, q: float) -> Arrays:
    """NumPy's default quantile of each row of `steps`, which is padded with −1."""
    faults = screen(values)
    table = np.sort(np.column_stack([values, np.full(len(values), np.nan)])[:, steps])
    place = (np.count_nonzero(~np.isnan(table), axis=-1, keepdims=True) - 1).clip(0) * q
    low, high = (
        np.take_along_axis(table, own(place).astype(int), -1) for own in (np.floor, np.ceil)
    )
    return {"threshold": low + (high - low) * (place % 1), "status": faults}
