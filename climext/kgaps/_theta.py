"""The extremal index θ: on the whole record, and smoothed over the years."""

from collections.abc import Hashable
from typing import Literal

import xarray as xr

from climext._core import inputs
from climext._core.apply.extremes import Extremes, Years
from climext._core.apply.pooling import Dims, Pool
from climext._core.docstrings import documented
from climext._core.inputs import RunLengths, Tail, Treatment, Values, Variance
from climext._core.time.seasons import Season
from climext._kernels.extremes.exceedances import SMOOTHING_KERNELS
from climext.kgaps._estimation import Estimation

Interval = Literal["auto", "normal", "likelihood", "wilson", "bootstrap"] | None
Estimator = Literal["auto", "corrected", "mle"]

_OPTIONS = """
estimator : {"auto", "corrected", "mle"}
    ``"mle"`` is the estimate of Süveges and Davison (2010). It is biased low, because unrelated
    extremes sometimes fall within K steps: white noise gives 0.90 at q = 0.97 and K = 4.
    ``"corrected"`` allows for that, and for an annual cycle, so a large K does not bias it.
    ``"auto"`` is ``"corrected"``, unless you ask for what only ``"mle"`` has: other `gaps`, another
    `variance`, or the likelihood interval.
interval : {"auto", "normal", "likelihood", "wilson", "bootstrap", None}
    ``"auto"`` is ``"wilson"`` for ``"corrected"``, which keeps its width near θ = 1. For ``"mle"``
    it is ``"normal"``: θ̂ ± z · se within [0, 1]. ``"likelihood"``, for ``"mle"``, holds the θ
    whose likelihood is near the best. ``"bootstrap"`` resamples the times between exceedances; it
    is slowest, and does not go with `pool`.
"""


@documented(_OPTIONS)
def fit(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: RunLengths | None = None,
    threshold: Values | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    estimator: Estimator = "auto",
    pool: Dims | None = None,
    independent: bool = False,
    gaps: Treatment = "joined",
    variance: Variance = "adjusted",
    interval: Interval = "auto",
    level: float = 0.95,
    n_resamples: int = 999,
    seed: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Estimate the extremal index θ on the whole record.

    θ is one over the mean number of exceedances in a cluster, so θ = 1 means no clustering.

    Returns
    -------
    xarray.Dataset
        `theta`, `se`, `lower`, `upper`, `threshold`, `n_exceedances`, `n_clusters` and `status`.

    Notes
    -----
    With p the rate of exceedance, each time T between exceedances gives c = p · max(T − K, 0). With
    n₀ of these zero and n₁ positive, θ̂ maximises::

        n₀ log(1 − θ) + 2 n₁ log θ − θ Σc

    The corrected estimate is climext's. With λ = n₁ / Σ max(T − K, 0), the chance per step that a
    new cluster starts, it is log(1 − λ) / log(1 − p), and at most 1.

    References
    ----------
    Süveges and Davison (2010), equation 3.

    Examples
    --------
    >>> import climext
    >>> fit = climext.simulate.max_ar(30_000, theta=0.5, seed=1).kgaps.fit(q=0.99, k=1)
    >>> bool(fit.lower < 0.5 < fit.upper)
    True
    >>> noise = climext.simulate.max_ar(theta=1, replications=20, seed=1)
    >>> for estimator in ("corrected", "mle"):
    ...     fit = noise.kgaps.fit(q=0.97, k=4, estimator=estimator, pool="replication")
    ...     print(estimator, f"{fit.theta:.1f}")
    corrected 1.0
    mle 0.9
    """
    extremes = Extremes.of(da, q, threshold, season, tail, dim).with_run_length(k)
    estimation = Estimation.of(estimator, gaps, variance, interval, level, n_resamples, seed)
    return estimation.run(extremes, {"analysis": "fit"}, Pool.of(extremes, pool, independent))


@documented(_OPTIONS)
def smooth(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: RunLengths | None = None,
    threshold: Values | None = None,
    window: int = 41,
    kernel: Literal["epanechnikov", "tricube", "uniform"] = "epanechnikov",
    years: Years | None = None,
    thresholds: Literal["moving", "record", "window"] = "moving",
    season: Season | None = None,
    tail: Tail = "upper",
    estimator: Estimator = "auto",
    pool: Dims | None = None,
    independent: bool = False,
    gaps: Treatment = "joined",
    variance: Variance = "adjusted",
    interval: Interval = "auto",
    level: float = 0.95,
    n_resamples: int = 999,
    seed: int | None = None,
    window_chunks: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Estimate θ for each year, from the years around it.

    Parameters
    ----------
    kernel : {"epanechnikov", "tricube", "uniform"}
        How the weight falls from the middle of the window. ``"uniform"`` gives plain sliding
        windows.
    thresholds : {"moving", "record", "window"}
        Where `q` is taken. ``"moving"`` follows the season's median and spread over the years, so
        that a warming season does not pass for growing clusters; it needs ten years. The paper
        takes one threshold from the ``"record"``. One from each ``"window"`` makes the curve jump.

    Returns
    -------
    xarray.Dataset
        The variables of `fit`, on `year`. The intervals hold year by year, not for the whole curve.

    Notes
    -----
    This is the likelihood of `fit`, with each gap weighted by the year in which it opens. At the
    ends of the record the window is one-sided, which flattens a trend.

    References
    ----------
    Süveges and Davison (2010), section 4.1 and Fig. 7.

    Examples
    --------
    >>> import climext
    >>> anomalies = climext.simulate.station(seed=1).robust.anomalies()
    >>> anomalies.kgaps.smooth(q=0.97, k=1).theta.dims
    ('year',)
    """
    inputs.one_of("kernel", kernel, SMOOTHING_KERNELS)
    extremes = Extremes.of(da, q, threshold, season, tail, dim).with_run_length(k)
    extremes = extremes.in_windows(window, years, thresholds, window_chunks, smoothing=kernel)
    settings = {"analysis": "smooth", "kernel": kernel}
    estimation = Estimation.of(estimator, gaps, variance, interval, level, n_resamples, seed)
    return estimation.run(extremes, settings, Pool.of(extremes, pool, independent))
