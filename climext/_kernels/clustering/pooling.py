"""Estimate one θ, or one trend, from several series. The method is climext's.

Each series gives a vector of sums. The vectors are added up elsewhere, over any cells and in any
order, and the estimate follows from their total. So no step holds more than a batch of series.

The first `HEAD` entries of a vector are the same for all models: the number of series, their
weight, exceedances, clusters, weighted threshold and weighted rate, and a count of each fault. The
model's sums follow.
"""

from typing import NamedTuple

import numpy as np

from climext._kernels.clustering.gaps import Gaps
from climext._kernels.extremes.exceedances import Exceedances
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Flags, Floats, Integers, Mask, compiled

_BITS = np.array(list(Fault), np.int32)
_COUNTS = 6
HEAD = _COUNTS + len(_BITS)
# These say why a series takes no part, which is no fault of an estimate from the others.
_LEFT_OUT = np.int32(
    Fault.NO_DATA
    | Fault.CONSTANT
    | Fault.SPARSE_WINDOW
    | Fault.TOO_FEW_EXCEEDANCES
    | Fault.NO_PARAMETERS
    | Fault.TOO_FEW_GAPS
    | Fault.NO_CONVERGENCE
)


class Total(NamedTuple):
    """The sums of all series, with a row for each result."""

    weight: Floats
    rate: Floats  # of exceedance, on average
    model_sums: Floats
    reported: Arrays

    @classmethod
    def of(cls, sums: Floats) -> "Total":
        """Unpack the added vectors."""
        n_series, weight, n_exceedances, n_clusters, threshold, rate = sums[:, :_COUNTS].T
        faults = (sums[:, _COUNTS:HEAD] > 0) @ _BITS
        weight = np.where(n_series > 0, weight, np.nan)
        why_none = np.where(faults == 0, np.int32(Fault.NO_DATA), faults)
        reported = {
            "n_series": n_series.astype(np.int32),
            "n_exceedances": n_exceedances.astype(np.int64),
            "n_clusters": n_clusters.astype(np.int64),
            "threshold": threshold / weight,
            "status": np.where(n_series > 0, faults & ~_LEFT_OUT, why_none),
        }
        return cls(weight, rate / weight, sums[:, HEAD:], reported)


def vectors(
    length: int, weight: Floats, status: Flags, *counts: Floats | Integers
) -> tuple[Floats, Floats]:
    """Return a vector for each element of `status`, and a view of the model's `length` sums.

    `weight` is zero for a series that takes no part. `counts` are its exceedances, its clusters,
    its threshold and, optionally, its rate.
    """
    sums = np.zeros((*status.shape, HEAD + length))
    sums[..., 0], sums[..., 1] = weight > 0, weight
    for at, count in enumerate(counts, start=2):
        sums[..., at] = np.where(weight > 0, count, 0)
    sums[..., _COUNTS - 2 : _COUNTS] *= weight[..., None]
    sums[..., _COUNTS:HEAD] = status[..., None] & _BITS != 0
    return sums, sums[..., HEAD:]


def weight_where(is_used: Mask, weight: Floats) -> Floats:
    """Return each cell's `weight` where it `is_used`, and 0 elsewhere."""
    return np.where(is_used, weight.reshape(-1, *[1] * (is_used.ndim - 1)), 0.0)


class Moments(NamedTuple):
    """The total and the cross-products of four sums, over independent groups of gaps.

    A gap's influence ψ on θ is linear in its four terms, so these give the variance for any θ.
    """

    total: Floats  # (rows, 4)
    products: Floats  # (rows, 4, 4)
    groups: Floats

    @classmethod
    def of_groups(cls, sums: Floats) -> "Moments":
        """Reduce `sums` on (rows, groups, 4), the first of which is each group's weight."""
        groups = np.count_nonzero(sums[..., 0], axis=1).astype(float)
        return cls(sums.sum(axis=1), sums.swapaxes(1, 2) @ sums, groups)

    @classmethod
    def of_total(cls, total: Total, independent: bool) -> "Moments":
        """Unpack a pool's moments. Its groups are years, within each series if `independent`."""
        sums = total.model_sums
        if independent:
            return cls(sums[:, :4], sums[:, 4:20].reshape(-1, 4, 4), sums[:, 20])
        return cls.of_groups(sums.reshape(len(sums), -1, 4))

    def standard_error(self, *gradient: Floats) -> Floats:
        """Return √(G / (G − 1) · ΣΨ²), where Ψ is a group's four sums times the `gradient`."""
        slope = np.stack(gradient, axis=-1)
        squares = np.einsum("ri,rij,rj->r", slope, self.products, slope).clip(0)
        freedom = np.where(self.groups > 1, self.groups - 1, np.nan)
        return np.asarray(np.sqrt(squares * self.groups / freedom))


def moments_length(n_years: int, independent: bool) -> int:
    """Return the number of sums: those of `Moments` if `independent`, else four a year."""
    return 21 if independent else 4 * n_years


def usual_rate(found: Exceedances) -> Floats:
    """Return the rate of exceedance where the threshold was set: in the window, or the record."""
    if found.sampling.window is None or found.sampling.threshold.within_windows:
        return np.nan_to_num(found.rate)
    rising, placed = found.sample.rising, found.threshold[:, 0]
    below = [row.searchsorted(at, "right") for row, at in zip(rising, placed, strict=True)]
    above = rising.shape[1] - np.array(below)
    return np.asarray((above / np.maximum(found.sample.size, 1)[:, None])[:, None])


def flag_few_years(total: Total, freedom: Floats) -> None:
    """Flag the pools whose standard error has no degree of `freedom`."""
    is_short = (total.reported["n_series"] > 0) & ~(freedom > 0)
    total.reported["status"][is_short] |= Fault.TOO_FEW_YEARS


def sums_by_year(
    found: Exceedances,
    gaps: Gaps,
    k: Floats,
    weight: Floats,
    unit: Floats,
    quiet_rate: Floats | float = 1.0,
    added_up: bool = False,
) -> Floats:
    """Return Σw, ΣwI, ΣwT and Σws by the year in which gaps open; I = [T > K], s = (T − K)₊.

    w includes each cell's `weight`. T and s are multiplied by each set's `unit`, and s also by its
    `quiet_rate`. The shape is (cells, windows, levels, K, years of a window, 4), with one cell if
    they are `added_up`.
    """
    first = found.sampling.first_years(found.years)
    n_years, shape = found.sampling.years_in_window, found.count.shape
    sums = np.zeros((1 if added_up else shape[0], *shape[1:], k.shape[1], n_years, 4))
    quiet = np.broadcast_to(quiet_rate, (*shape, k.shape[1])).reshape(-1, k.shape[1])
    factors = (weight.flatten(), np.broadcast_to(unit, shape).flatten(), quiet.copy())
    _add_by_year(gaps, found.positions, found.sample.year_start, first, k, *factors, sums)
    return sums


def moment_vectors(
    found: Exceedances,
    k: Floats,
    weight: Floats,
    by_year: Floats,
    n_zero: Integers,
    independent: bool,
) -> Arrays:
    """Return each series' vector, from its `sums_by_year`; or their total if those are added up."""
    weight = weight_where(~np.isnan(found.rate[..., None] + k[:, None, None]), weight)
    count, threshold = found.count[..., None], found.reported_threshold()[..., None]
    counts = (count, count - n_zero.reshape(weight.shape), threshold, usual_rate(found)[..., None])
    head = vectors(0, weight, found.status_for(k), *counts)[0]
    if len(by_year) < len(head):
        head = head.sum(axis=0, keepdims=True)
    parts = (
        Moments.of_groups(by_year.reshape(-1, *by_year.shape[-2:])) if independent else [by_year]
    )
    model_sums = [part.reshape(*head.shape[:-1], -1) for part in parts]
    return {"sums": np.concatenate([head, *model_sums], axis=-1)}


@compiled
def _add_by_year(
    gaps: Gaps,
    positions: Integers,
    year_start: Integers,
    first: Integers,
    k: Floats,
    weight: Floats,
    unit: Floats,
    quiet_rate: Floats,
    sums: Floats,
) -> None:
    """Fill in the `sums` of `sums_by_year`."""
    for row, (cell, window, level) in enumerate(np.ndindex(len(k), sums.shape[1], sums.shape[2])):
        ends, share, scale = year_start[cell, 1:], weight[cell], unit[row]
        for column in range(k.shape[1]):
            run, opening, quiet = k[cell, column], int(first[window]), quiet_rate[row, column]
            if np.isnan(gaps.rate[row] + run):
                continue
            by_year, year = sums[cell % len(sums), window, level, column], max(opening, 0)
            for gap in range(np.uint64(gaps.start[row]), np.uint64(gaps.stop[row])):
                while positions[gap] >= ends[np.uint64(year)]:
                    year += 1
                w = share * gaps.weights[gap] if len(gaps.weights) else share
                at, time = np.uint64(year - opening), gaps.times[gap]
                long = w * (time > run)
                by_year[at, 0] += w
                by_year[at, 1] += long
                by_year[at, 2] += w * time * scale
                by_year[at, 3] += long * (time - run) * scale * quiet
