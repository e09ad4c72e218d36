"""Count spells year by year. A spell is a cluster of at least `min_length` exceedances."""

import numpy as np

from climext._kernels.extremes.exceedances import Exceedances
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats
from climext._kernels.sizes import exposure
from climext._kernels.sizes.events import FAULTS_OF_THETA
from climext._kernels.sizes.exposure import COMPLETE, Clock

NAMES = ("n_spells", "n_days", "longest", "excess")

_UNUSABLE = Fault.NO_DATA | Fault.CONSTANT | Fault.NO_PARAMETERS


def by_year(
    found: Exceedances, *, k: Floats, min_length: int, splits: bool, clock: Clock
) -> Arrays:
    """Return the `NAMES` on (sets of exceedances, K, years).

    If it `splits`, each day of a spell counts in its own year, and else in that of its first day.
    """
    sampling, columns, excess = found.sampling, found.columns(), found.excess()
    sets, cells = np.repeat(np.arange(found.count.size), found.count.ravel()), found.cells()
    year = sampling.year[columns]
    is_cut = splits & (np.diff(year, prepend=0) != 0)
    sums = np.zeros((len(NAMES), found.count.size, k.shape[1], sampling.years_in_window))
    for column in range(k.shape[1]):
        is_apart = np.diff(sampling.step[columns], prepend=0) > k[cells, column]
        is_first = is_apart | (np.diff(sets, prepend=-1) > 0)
        # A part is what one year gets of a cluster.
        cluster, part = np.cumsum(is_first) - 1, np.cumsum(is_first | is_cut) - 1
        starts = np.flatnonzero(is_first | is_cut)
        size, total = np.bincount(part), np.bincount(part, excess)
        in_spell = np.bincount(cluster)[cluster[starts]] >= min_length
        at = (sets[starts][in_spell], year[starts][in_spell])
        for row, combine, of_parts in zip(
            sums[:, :, column],
            (np.add, np.add, np.maximum, np.add),
            (is_first[starts], size, size, total),
            strict=True,
        ):
            combine.at(row, at, of_parts[in_spell])
    status = found.status_for(k) & ~np.int32(FAULTS_OF_THETA)
    is_whole = exposure.in_plain_days(found, clock) >= COMPLETE
    is_known = is_whole[:, None, None, None] & (status & _UNUSABLE == 0)[..., None]
    named = np.where(is_known, sums.reshape(len(NAMES), *is_known.shape), np.nan)
    return dict(zip(NAMES, named, strict=True)) | {"status": status}
