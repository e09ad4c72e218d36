"""Choose a threshold and K from the test, and adjust p-values for false discoveries.

See "Choosing the threshold and K" and "Many tests".
"""

import numpy as np

from climext._kernels.jit import Arrays, Floats, Integers, compiled

CRITICAL_VALUE = 3.841458820694124  # the 5 % point of χ²₁
RULES = ("clusters", "closest", "fukutome")


def choose_pair(statistic: Floats, theta: Floats, n_clusters: Integers, *, rule: str) -> Arrays:
    """The best pair of each cell, from arrays of shape (cells, windows, levels, K).

    Ties go to the first level, then the first K. `pair` is a flat index, -1 without any result.
    """
    shape = (*statistic.shape[:2], -1)
    cubes = [np.require(own, float, "CW").reshape(shape) for own in (statistic, theta, n_clusters)]
    sums = np.zeros((5, len(statistic), cubes[0].shape[2]))
    _over_windows(cubes[0], cubes[1], cubes[2], sums)
    with np.errstate(invalid="ignore"):
        (mean, mean_theta, clusters), worst = sums[1:4] / sums[0], sums[4]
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
        "theta": mean_theta[at],
        "statistic": mean[at],
        "n_clusters": clusters[at],
        "well_specified": qualifies[at],
    }


@compiled
def _over_windows(statistic: Floats, theta: Floats, n_clusters: Floats, sums: Floats) -> None:
    """Fill in how many windows have a T; their sums of T, θ̂ and clusters; and the largest T."""
    for cell, window in np.ndindex(statistic.shape[0], statistic.shape[1]):
        for pair in range(statistic.shape[2]):
            value = statistic[cell, window, pair]
            own_theta, clusters = theta[cell, window, pair], n_clusters[cell, window, pair]
            is_tested = not np.isnan(value)
            value = value if is_tested else 0.0
            sums[0, cell, pair] += is_tested
            sums[1, cell, pair] += value
            sums[2, cell, pair] += own_theta if is_tested else 0.0
            sums[3, cell, pair] += clusters if is_tested else 0.0
            sums[4, cell, pair] = max(sums[4, cell, pair], value) + 0.0  # no masked store


def adjust_p_values(p_value: Floats, *, dependent: bool) -> Arrays:
    """Benjamini–Hochberg in each cell, or Benjamini–Yekutieli if `dependent`. NaN is left out.

    The i-th smallest of m becomes the least p₍ⱼ₎ m / j over j ≥ i, times Σ 1/j if dependent.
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
