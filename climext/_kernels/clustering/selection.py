"""Choose a threshold and K from the test, and adjust p-values for false discoveries."""

from typing import Any

import numpy as np

from climext._kernels.jit import Arrays, Floats, Integers

CRITICAL_VALUE = 3.841458820694124  # the 5 % point of χ²₁
RULES = ("clusters", "closest", "fukutome")


def choose_pair(statistic: Floats, n_clusters: Integers, *, rule: str) -> Arrays:
    """Return the best pair of each cell, from arrays on (cells, windows, levels, K).

    "closest" takes the least mean T (Süveges and Davison 2010, section 4.1). The other rules take
    the most clusters: among mean T < 0.05 for "fukutome" (Fukutome, Liniger and Süveges 2015), and
    among mean T ≤ 1 with no window above 3.84 for "clusters", which is climext's.

    Ties go to the first level, then the first K. `pair` is a flat index, −1 without any result.
    """
    cubes, is_tested = [statistic, n_clusters], ~np.isnan(statistic)
    n_tested: Any = statistic.shape[1]
    if not is_tested.all():
        cubes, n_tested = [np.where(is_tested, cube, 0) for cube in cubes], is_tested.sum(axis=1)
    with np.errstate(invalid="ignore"):
        means = [cube.sum(axis=1, dtype=float) / n_tested for cube in cubes]
    worst, mean, clusters = np.reshape([cubes[0].max(axis=1), *means], (3, len(statistic), -1))
    closest = np.argmin(np.nan_to_num(mean, nan=np.inf), axis=1)
    if rule == "closest":
        qualifies, pair = mean <= CRITICAL_VALUE, closest
    else:
        qualifies = (mean <= 1) & (worst <= CRITICAL_VALUE) if rule == "clusters" else mean < 0.05
        richest = np.argmax(np.where(qualifies, clusters, -1), axis=1)
        pair = np.where(qualifies.any(axis=1), richest, closest)
    at = (np.arange(len(pair)), pair)
    return {
        "pair": np.where(np.isnan(mean[at]), -1, pair),
        "statistic": mean[at],
        "n_clusters": clusters[at],
        "well_specified": qualifies[at],
    }


def adjust_p_values(p_value: Floats, *, dependent: bool) -> Arrays:
    """Adjust each cell's p-values by Benjamini–Hochberg, or Benjamini–Yekutieli if `dependent`.

    The i-th smallest of m becomes the least p₍ⱼ₎ m / j over j ≥ i, times Σ 1/j if dependent. NaN is
    left out. Süveges and Davison (2010, section 4.1) use the dependent form over the years.
    """
    families = p_value.reshape(len(p_value), -1)
    order = np.argsort(families)
    rank = np.arange(1, families.shape[1] + 1)
    size = np.count_nonzero(~np.isnan(families), axis=1)[:, None]
    factor = size * np.cumsum(1 / rank)[size - 1] if dependent else size
    scaled = np.take_along_axis(families, order, axis=1) * factor / rank
    adjusted = np.empty(families.shape)
    np.put_along_axis(adjusted, order, np.fmin.accumulate(scaled[:, ::-1], axis=1)[:, ::-1], axis=1)
    return {"p_adjusted": np.minimum(adjusted, 1)}
