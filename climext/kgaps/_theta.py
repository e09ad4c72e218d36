"""The extremal index θ: on the whole record, smoothed over the years, and its trend."""

from collections.abc import Hashable
from typing import Any, Literal

import xarray as xr

from climext import _inputs, _results
from climext._apply.extremes import Extremes, Years
from climext._docstrings import documented
from climext._inputs import Tail, Thresholds, Treatment, Values, Variance
from climext._kernels import kgaps, trend
from climext._kernels.exceedances import SMOOTHING_KERNELS
from climext._kernels.gaps import TREATMENTS
from climext._kernels.kgaps import VARIANCES
from climext._time.seasons import Season

Interval = Literal["normal", "likelihood", "bootstrap"]

_OPTIONS = """
interval : {"normal", "likelihood", "bootstrap", None}
    θ̂ ± z · se within [0, 1]; or the θ whose likelihood is near the best, scaled to `variance`;
    or percentiles from resampling the times between exceedances, which is slowest.
"""


@documented(_OPTIONS)
def fit(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: Values | None = None,
    threshold: Values | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    gaps: Treatment = "joined",
    variance: Variance = "adjusted",
    interval: Interval = "normal",
    level: float = 0.95,
    n_resamples: int = 999,
    seed: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Estimate the extremal index θ on the whole record.

    θ is one over the mean number of exceedances in a cluster: at 1 they come alone.

    Returns
    -------
    xarray.Dataset
        `theta`, `se`, `lower`, `upper`, `threshold`, `n_exceedances`, `n_clusters` and `status`.

    Notes
    -----
    With p the rate of exceedance, each time T between exceedances gives c = p · max(T − K, 0). With
    n₀ of these zero and n₁ positive, θ̂ maximises::

        n₀ log(1 − θ) + 2 n₁ log θ − θ Σc

    References
    ----------
    Süveges and Davison (2010), equation 3.

    Examples
    --------
    >>> import climext
    >>> fit = climext.simulate.max_ar(30_000, theta=0.5, seed=1).kgaps.fit(q=0.99, k=1)
    >>> bool(fit.lower < 0.5 < fit.upper)
    True
    """
    extremes = Extremes.of(da, q, threshold, season, tail, dim).with_run_length(k)
    return estimate(
        extremes, {"analysis": "fit"}, gaps, variance, interval, level, n_resamples, seed
    )


@documented(_OPTIONS)
def smooth(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: Values | None = None,
    threshold: Values | None = None,
    window: int = 41,
    kernel: Literal["epanechnikov", "tricube", "uniform"] = "epanechnikov",
    years: Years | None = None,
    thresholds: Thresholds = "record",
    season: Season | None = None,
    tail: Tail = "upper",
    gaps: Treatment = "joined",
    variance: Variance = "adjusted",
    interval: Interval = "normal",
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
    _inputs.one_of("kernel", kernel, SMOOTHING_KERNELS)
    extremes = Extremes.of(da, q, threshold, season, tail, dim).with_run_length(k)
    extremes = extremes.in_windows(window, years, thresholds, window_chunks, smoothing=kernel)
    settings = {"analysis": "smooth", "kernel": kernel}
    return estimate(extremes, settings, gaps, variance, interval, level, n_resamples, seed)


def estimate(
    extremes: Extremes,
    settings: dict[str, Any],
    gaps: str,
    variance: str,
    interval: str | None,
    level: float,
    n_resamples: int,
    seed: int | None,
) -> xr.Dataset:
    _inputs.one_of("gaps", gaps, TREATMENTS)
    _inputs.one_of("variance", variance, VARIANCES)
    _inputs.one_of("interval", interval, ("normal", "likelihood", "bootstrap", None))
    level = _inputs.confidence_level(level)
    bootstrap = _inputs.bootstrap_for(interval, n_resamples, seed)
    settings = settings | {"gaps": gaps, "variance": variance, "interval": interval, "level": level}
    return extremes.run(
        kgaps.estimate,
        ["theta", "se", "lower", "upper", "n_clusters"],
        settings | (bootstrap._asdict() if bootstrap else {}),
        treatment=gaps,
        variance=variance,
        interval=interval,
        level=level,
        bootstrap=bootstrap,
    )


@documented(_OPTIONS)
def trend_test(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: Values | None = None,
    threshold: Values | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Test for a linear trend in θ over the whole record, at a given threshold and K.

    Returns
    -------
    xarray.Dataset
        `slope` (the change in θ per decade), its `se`, the two-sided `p_value`, `threshold`, the
        counts and `status`. A negative slope means that clusters grow.

    Notes
    -----
    This test is climext's own. With λ the hazard of a new cluster, [T > K] / (1 − λ)ᴷ has the mean
    θ, and is regressed on time. λ may change too: else a rising rate would pass for clustering.

    Examples
    --------
    >>> import climext
    >>> anomalies = climext.simulate.station(theta=(0.75, 0.45), seed=1).robust.anomalies()
    >>> result = anomalies.kgaps.trend_test(q=0.97, k=1)
    >>> bool(result.slope < 0), bool(result.p_value < 0.01)
    (True, True)
    """
    extremes = Extremes.of(da, q, threshold, season, tail, dim).with_run_length(k)
    decades = extremes.axis.elapsed_years("A trend per decade") / 10
    names = ["slope", "se", "p_value", "n_clusters"]
    result = extremes.run(trend.trend_test, names, {"analysis": "trend_test"}, time=decades)
    for name in ("se", "p_value"):
        result[name].attrs = _results.describe(f"slope_{name}")
    return result
