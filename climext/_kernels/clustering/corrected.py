"""θ̃: the extremal index without the clusters that chance makes. See "The corrected estimate".

After K quiet steps a cluster is over, and the next begins at each step with a probability λ. By θ's
definition, 1 − λ = (1 − p)^θ. So, with I = [T > K] and s = max(T − K, 0) for each of m gaps,

    θ̃ = log(1 − λ) / log(1 − p),   λ = ΣI / Σs,   p = m / ΣT

Under an annual cycle, each s is multiplied by the c of `seasonality.quiet_rate`.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from climext._kernels.clustering import pooling
from climext._kernels.clustering.bootstrap import Bootstrap, percentile_limits
from climext._kernels.clustering.gaps import Gaps, clusters_and_status, count_gaps, gaps_between
from climext._kernels.clustering.pooling import Moments, Total
from climext._kernels.confidence import normal_quantile, student_quantile
from climext._kernels.extremes.exceedances import Exceedances
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Floats, compiled


def estimate(
    found: Exceedances,
    *,
    k: Floats,
    interval: str | None,
    level: float,
    bootstrap: Bootstrap | None,
) -> Arrays:
    gaps, quiet = gaps_between(found), found.quiet_rate(k).reshape(-1, k.shape[1])
    result = _from_moments(_by_cluster(gaps, k, quiet), interval, normal_quantile(level))
    if bootstrap:
        result["lower"], result["upper"] = percentile_limits(
            _point_estimates, found, gaps, k, level, bootstrap, quiet
        )
    return result | clusters_and_status(found, k, count_gaps(gaps, k)[0], result["theta"])


def sums(
    found: Exceedances, *, k: Floats, weight: Floats, independent: bool, added_up: bool = False
) -> Arrays:
    """What each series adds to a pool. Its times are multiplied by its rate."""
    gaps, unit = gaps_between(found), pooling.usual_rate(found)
    by_year = pooling.sums_by_year(found, gaps, k, weight, unit, found.quiet_rate(k), added_up)
    return pooling.moment_vectors(found, k, weight, by_year, count_gaps(gaps, k)[0], independent)


def pooled(sums: Floats, *, independent: bool, interval: str | None, level: float) -> Arrays:
    total = Total.of(sums)
    moments = Moments.of_total(total, independent)
    # Back to steps, as if all series had the mean rate. Unequal ones would pass for clustering.
    units = np.stack([np.ones_like(total.rate)] * 2 + [1 / total.rate] * 2, axis=1)
    products = moments.products * units[:, None] * units[..., None]
    moments = Moments(np.nan_to_num(moments.total * units), products, moments.groups)
    pooling.flag_few_years(total, moments.groups - 1)
    result = _from_moments(moments, interval, student_quantile(level, moments.groups - 1))
    total.reported["status"][result["theta"] == 0] |= Fault.SINGLE_CLUSTER
    return result | total.reported


def averaged(sums: Floats, *, weights: Floats | None, level: float) -> Arrays:
    """The mean θ̃ of several pairs, from their `sums` over the whole record (rows, pairs, sum).

    With the `weights` of a window, it is that around each year, and a gap counts in the year in
    which it opens. The pairs share their data, so ψ is averaged over them within each season-year.
    """
    total = Total.of(sums.reshape(-1, sums.shape[-1]))
    by_year = total.own.reshape(*sums.shape[:2], -1, 4).copy()
    by_year[..., 2:] /= total.rate.reshape(*sums.shape[:2], 1, 1)
    by_year = np.nan_to_num(by_year).swapaxes(1, 2).reshape(len(sums), by_year.shape[2], -1)
    if weights is None:
        windows, weights = by_year[:, None], np.ones(by_year.shape[1])
    else:
        padded = np.pad(by_year, [(0, 0), (len(weights) // 2, (len(weights) - 1) // 2), (0, 0)])
        windows = sliding_window_view(padded, len(weights), axis=1).swapaxes(2, 3)
    # Now on (rows, windows, years of a window, pairs × 4).
    totals = (weights @ windows).reshape(*windows.shape[:2], -1, 4)
    ratio, slopes = _ratio_and_slopes(totals)
    is_used = np.isfinite(slopes.sum(axis=-1))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = is_used / is_used.sum(axis=-1, keepdims=True)
        theta = (share * np.where(is_used, ratio, 0)).sum(axis=-1)
        slopes = share[..., None] * np.where(is_used[..., None], slopes, 0)
        influence = weights * (windows @ slopes.reshape(*theta.shape, -1, 1))[..., 0]
        # A year with a large share of the gaps has pulled θ̃ towards itself, as in a jackknife.
        leverage = weights * windows[..., ::4].sum(axis=-1)
        leverage /= leverage.sum(axis=-1, keepdims=True)
        se = np.sqrt(((influence / (1 - leverage)) ** 2).sum(axis=-1))
        margin = student_quantile(level, 1 / (leverage**2).sum(axis=-1) - 1) * se
    lower, upper = np.clip([np.minimum(theta, 1) - margin, theta + margin], 0, 1)
    return {"theta": np.minimum(theta, 1), "lower": lower, "upper": upper}


def _point_estimates(gaps: Gaps, k: Floats, quiet: Floats) -> Floats:
    theta = _from_moments(_by_cluster(gaps, k, quiet), None, 0.0)["theta"]
    return theta.reshape(-1, k.shape[1])


def _ratio_and_slopes(total: Floats) -> tuple[Floats, Floats]:
    """a / b from the sums of 1, I, T and s on the last axis, and its derivatives by those.

    They give ψ = (a / b) · [(I − λs) / (Σs (1 − λ) a) − (1 − pT) / (ΣT (1 − p) b)].
    """
    m, n1, time, wait = np.moveaxis(total, -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Rounding in weighted sums must not lift a probability of 1 above it.
        hazard, p = np.minimum(n1 / wait, 1), np.minimum(m / time, 1)
        a, b = -np.log1p(-hazard), -np.log1p(-p)
        ratio = np.select([m == 0, n1 == 0, p == 1], [np.nan, 0, 1], a / b)
        by_hazard, by_p = ratio / (wait * (1 - hazard) * a), ratio / (time * (1 - p) * b)
        return ratio, np.stack([-by_p, by_hazard, p * by_p, -hazard * by_hazard], axis=-1)


def _from_moments(moments: Moments, interval: str | None, z: float | Floats) -> Arrays:
    (m, n1), (ratio, slopes) = moments.total.T[:2], _ratio_and_slopes(moments.total)
    with np.errstate(divide="ignore", invalid="ignore"):
        se = moments.standard_error(*slopes.T)
        limits = np.full((2, len(m)), np.nan)
        if interval == "wilson":
            limits = _wilson(ratio, se, np.minimum(n1 / m, 1), m, z)
        elif interval == "normal":
            limits = np.minimum(ratio, 1) + np.array([-z * se, z * se])
    lower, upper = np.clip(limits, 0, 1)
    return {"theta": np.minimum(ratio, 1), "se": se, "lower": lower, "upper": upper}


def _wilson(ratio: Floats, se: Floats, f: Floats, m: Floats, z: float | Floats) -> Floats:
    """Wilson's limits for the share f of positive gaps, scaled to θ̃. They stay apart at f = 1."""
    r = ratio / f
    n = np.where(f > 1 - 1e-12, m, np.minimum(m, f * (1 - f) * (r / se) ** 2))
    middle, reach = f + z**2 / (2 * n), z * np.sqrt(f * (1 - f) / n + (z / (2 * n)) ** 2)
    lower, upper = np.array([middle - reach, middle + reach]) * r / (1 + z**2 / n)
    # Where r > 1, the lower limit could reach 1 too. It stays at most that of m gaps, all positive.
    return np.array([np.minimum(lower, m / (m + z**2)), upper])


def _by_cluster(gaps: Gaps, k: Floats, quiet: Floats) -> Moments:
    """Its groups are the clusters: their zero gaps, and the gap that ends them."""
    size = len(gaps.rate) * k.shape[1]
    moments = Moments(np.zeros((size, 4)), np.zeros((size, 4, 4)), np.zeros(size))
    _add_clusters(gaps, k, np.broadcast_to(quiet, (len(gaps.rate), k.shape[1])).flatten(), *moments)
    return moments


@compiled
def _add_clusters(
    gaps: Gaps, k: Floats, quiet: Floats, total: Floats, products: Floats, groups: Floats
) -> None:
    n_sets, n_k = len(gaps.rate), k.shape[1]
    for at in range(n_sets * n_k):
        row = at // n_k
        run, m, time = k[row * len(k) // n_sets, at % n_k], 0.0, 0.0
        if np.isnan(gaps.rate[row] + run):
            continue
        for gap in range(gaps.start[row], gaps.stop[row]):
            w, own = gaps.weights[gap] if len(gaps.weights) else 1.0, gaps.times[gap]
            m, time = m + w, time + w * own
            if own > run or gap == gaps.stop[row] - 1:
                long = w * (own > run)
                cluster = (m, long, time, long * (own - run) * quiet[at])
                for i in range(4):
                    total[at, i] += cluster[i]
                    for j in range(4):
                        products[at, i, j] += cluster[i] * cluster[j]
                groups[at] += 1
                m = time = 0.0
