"""The corrected estimate θ̃: the extremal index without the clusters that chance makes.

The paper's θ̂ takes any two exceedances within K steps for one cluster, and so is biased low. This
estimate is climext's; Holešovský and Fusek (2022) built another to the same end.

After K steps without an exceedance a cluster is over, and the next begins at each step with some
probability λ. By the definition of θ, 1 − λ = (1 − p)^θ. For each of the m times T between
exceedances, let I = [T > K] and s = max(T − K, 0). Then (`_ratio_and_gradient`)

    λ = ΣI / Σs,   p = m / ΣT,   a = −log(1 − λ),   b = −log(1 − p),   θ̃ = min(a / b, 1)

By the delta method, a gap's influence on θ̃ is

    ψ = (a / b) · [(I − λs) / (Σs (1 − λ) a) − (1 − pT) / (ΣT (1 − p) b)]

With Ψ the sum of ψ in each of G groups, se² = G / (G − 1) · ΣΨ². The groups are the clusters for
one series (`estimate`), and the season-years for several (`pooled`). Both θ̃ and Ψ depend on the
gaps only through the four sums of 1, I, T and s, which the code keeps in that order.

When smoothing, every term takes its gap's weight. Under an annual cycle, each s is multiplied by
the c of `seasonality.quiet_rate`.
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
    quiet: Floats | None = None,
) -> Arrays:
    """Return θ̃ for each set and K, with its standard error, interval, clusters and status.

    A caller that already has `found.quiet_rate(k)` passes it as `quiet`, here and to `sums`.
    """
    gaps = gaps_between(found)
    quiet = (found.quiet_rate(k) if quiet is None else quiet).reshape(-1, k.shape[1])
    result = _from_moments(_by_cluster(gaps, k, quiet), interval, normal_quantile(level))
    if bootstrap:
        result["lower"], result["upper"] = percentile_limits(
            _point_estimates, found, gaps, k, level, bootstrap, quiet
        )
    return result | clusters_and_status(found, k, count_gaps(gaps, k)[0], result["theta"])


def sums(
    found: Exceedances,
    *,
    k: Floats,
    weight: Floats,
    independent: bool,
    added_up: bool = False,
    quiet: Floats | None = None,
) -> Arrays:
    """Return what each series adds to a pool: its four sums by year, T and s times its rate."""
    gaps, unit = gaps_between(found), pooling.usual_rate(found)
    quiet = found.quiet_rate(k) if quiet is None else quiet
    by_year = pooling.sums_by_year(found, gaps, k, weight, unit, quiet, added_up)
    return pooling.moment_vectors(found, k, weight, by_year, count_gaps(gaps, k)[0], independent)


def pooled(sums: Floats, *, independent: bool, interval: str | None, level: float) -> Arrays:
    """Return θ̃ of a pool and Student's interval, from the total of its series' `sums`."""
    total = Total.of(sums)
    moments = Moments.of_total(total, independent)
    # Turn the times back into steps at the mean rate: unequal rates would pass for clustering.
    units = np.stack([np.ones_like(total.rate)] * 2 + [1 / total.rate] * 2, axis=1)
    products = moments.products * units[:, None] * units[..., None]
    moments = Moments(np.nan_to_num(moments.total * units), products, moments.groups)
    pooling.flag_few_years(total, moments.groups - 1)
    result = _from_moments(moments, interval, student_quantile(level, moments.groups - 1))
    total.reported["status"][result["theta"] == 0] |= Fault.SINGLE_CLUSTER
    return result | total.reported


def averaged(sums: Floats, *, weights: Floats | None, level: float) -> Arrays:
    """Return the mean θ̃ of several pairs, from their whole-record `sums` on (rows, pairs, sum).

    With the `weights` of a window, it is the mean around each year, and a gap counts in the year in
    which it opens. The pairs share their data, so ψ is averaged over them within each season-year.
    With h that year's share of the weighted gaps, se² = Σ(Ψ / (1 − h))², and Student's t has
    1 / Σh² − 1 degrees of freedom.
    """
    total = Total.of(sums.reshape(-1, sums.shape[-1]))
    by_pair = total.model_sums.reshape(*sums.shape[:2], -1, 4)
    by_year = by_pair.transpose(0, 2, 3, 1).copy()  # on (rows, years, 4, pairs)
    by_year[:, :, 2:] /= np.where(total.rate > 0, total.rate, 1).reshape(len(sums), 1, 1, -1)
    windows = _in_windows(by_year.reshape(*by_year.shape[:2], -1), weights)
    gaps = _in_windows(by_pair[..., :1].sum(axis=1), weights)[..., 0]
    weights = np.ones(by_year.shape[1]) if weights is None else weights
    totals = (weights @ windows).reshape(*windows.shape[:2], 4, -1)
    ratio, gradient = _ratio_and_gradient(*np.moveaxis(totals, 2, 0).copy())
    is_used = np.isfinite(gradient.sum(axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = is_used / is_used.sum(axis=-1, keepdims=True)
        theta = (share * np.where(is_used, ratio, 0)).sum(axis=-1)
        gradient = np.moveaxis(share * np.where(is_used, gradient, 0), 0, 2)
        influence = weights * (windows @ gradient.reshape(*theta.shape, -1, 1))[..., 0]
        # A year with a large share of the gaps has pulled θ̃ towards itself, as in a jackknife.
        leverage = weights * gaps
        leverage /= leverage.sum(axis=-1, keepdims=True)
        se = np.sqrt(((influence / (1 - leverage)) ** 2).sum(axis=-1))
        margin = student_quantile(level, 1 / (leverage**2).sum(axis=-1) - 1) * se
    lower, upper = np.clip([np.minimum(theta, 1) - margin, theta + margin], 0, 1)
    return {"theta": np.minimum(theta, 1), "lower": lower, "upper": upper}


def _in_windows(by_year: Floats, weights: Floats | None) -> Floats:
    """Return a view of `by_year` (rows, years, n) on (rows, windows, years of a window, n)."""
    if weights is None:
        return by_year[:, None]
    padded = np.pad(by_year, [(0, 0), (len(weights) // 2, (len(weights) - 1) // 2), (0, 0)])
    return sliding_window_view(padded, len(weights), axis=1).swapaxes(2, 3)


def _point_estimates(gaps: Gaps, k: Floats, quiet: Floats) -> Floats:
    """Return θ̃ alone, on (sets, K), for the bootstrap."""
    theta = _from_moments(_by_cluster(gaps, k, quiet), None, 0.0)["theta"]
    return theta.reshape(-1, k.shape[1])


def _ratio_and_gradient(m: Floats, n1: Floats, time: Floats, wait: Floats) -> tuple[Floats, Floats]:
    """Return a / b and its derivatives by the four sums, on a new first axis.

    A gap's ψ is that gradient times its (1, I, T, s).
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        # Rounding in weighted sums must not lift a probability of 1 above it.
        hazard, p = np.minimum(n1 / wait, 1), np.minimum(m / time, 1)
        a, b = -np.log1p(-hazard), -np.log1p(-p)
        ratio = np.select([m == 0, n1 == 0, p == 1], [np.nan, 0, 1], a / b)
        by_hazard, by_p = ratio / (wait * (1 - hazard) * a), ratio / (time * (1 - p) * b)
        return ratio, np.stack([-by_p, by_hazard, p * by_p, -hazard * by_hazard])


def _from_moments(moments: Moments, interval: str | None, z: float | Floats) -> Arrays:
    """Return θ̃, its standard error, and the limits of the `interval` at the quantile `z`."""
    (m, n1), (ratio, gradient) = moments.total.T[:2], _ratio_and_gradient(*moments.total.T)
    with np.errstate(divide="ignore", invalid="ignore"):
        se = moments.standard_error(*gradient)
        limits = np.full((2, len(m)), np.nan)
        if interval == "wilson":
            limits = _wilson(ratio, se, np.minimum(n1 / m, 1), m, z)
        elif interval == "normal":
            limits = np.minimum(ratio, 1) + np.array([-z * se, z * se])
    lower, upper = np.clip(limits, 0, 1)
    return {"theta": np.minimum(ratio, 1), "se": se, "lower": lower, "upper": upper}


def _wilson(ratio: Floats, se: Floats, f: Floats, m: Floats, z: float | Floats) -> Floats:
    """Return Wilson's limits for the share f of positive gaps, times r = (a / b) / f.

    The number of trials is min(m, f (1 − f) r² / se²), or m if f = 1. Unlike normal limits, these
    stay apart near θ = 1.
    """
    r = ratio / f
    n = np.where(f > 1 - 1e-12, m, np.minimum(m, f * (1 - f) * (r / se) ** 2))
    middle, reach = f + z**2 / (2 * n), z * np.sqrt(f * (1 - f) / n + (z / (2 * n)) ** 2)
    lower, upper = np.array([middle - reach, middle + reach]) * r / (1 + z**2 / n)
    # Where r > 1, the lower limit could reach 1 too. It stays at most that of m gaps, all positive.
    return np.array([np.minimum(lower, m / (m + z**2)), upper])


def _by_cluster(gaps: Gaps, k: Floats, quiet: Floats) -> Moments:
    """Return the moments with clusters as groups: each has its zero gaps and the one after them."""
    size = len(gaps.rate) * k.shape[1]
    moments = Moments(np.zeros((size, 4)), np.zeros((size, 4, 4)), np.zeros(size))
    _add_clusters(gaps, k, np.broadcast_to(quiet, (len(gaps.rate), k.shape[1])).flatten(), *moments)
    return moments


@compiled
def _add_clusters(
    gaps: Gaps, k: Floats, quiet: Floats, total: Floats, products: Floats, groups: Floats
) -> None:
    """Add each cluster's four sums to `total`, their `products`, and one to `groups`."""
    n_sets, n_k = len(gaps.rate), k.shape[1]
    for at in range(n_sets * n_k):
        row = at // n_k
        run, m, sum_t = k[row * len(k) // n_sets, at % n_k], 0.0, 0.0
        if np.isnan(gaps.rate[row] + run):
            continue
        for gap in range(gaps.start[row], gaps.stop[row]):
            w, time = gaps.weights[gap] if len(gaps.weights) else 1.0, gaps.times[gap]
            m, sum_t = m + w, sum_t + w * time
            if time > run or gap == gaps.stop[row] - 1:
                long = w * (time > run)
                cluster = (m, long, sum_t, long * (time - run) * quiet[at])
                for i in range(4):
                    total[at, i] += cluster[i]
                    for j in range(4):
                        products[at, i, j] += cluster[i] * cluster[j]
                groups[at] += 1
                m = sum_t = 0.0
