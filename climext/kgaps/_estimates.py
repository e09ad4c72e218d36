"""The K-gaps estimate of θ with its interval, on the whole record and smoothed over the years."""

from collections.abc import Hashable
from typing import Any, Literal

import xarray as xr

from climext._kernels.inference import kgaps_estimate
from climext._kernels.kgaps import VARIANCES
from climext._kernels.survey import SMOOTHING_KERNELS
from climext._series import options
from climext._series.options import Gaps, Tail, Thresholds, Variance
from climext._series.parameters import Values
from climext._series.request import Request, Years
from climext._series.seasons import Season

Interval = Literal["normal", "likelihood", "bootstrap"]


def fit(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: Values | None = None,
    threshold: Values | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    gaps: Gaps = "joined",
    variance: Variance = "adjusted",
    interval: Interval = "normal",
    level: float = 0.95,
    n_resamples: int = 999,
    seed: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Estimate the extremal index θ on the whole record, at the given `q` and `k`.

    The interval covers θ with probability `level`. It is θ̂ ± z · se within [0, 1]; or the values
    whose ``"likelihood"`` is near enough to the best, scaled to `variance`; or the percentiles of
    `n_resamples` resamples of the times between exceedances. See `climext.kgaps` for the rest.

    Returns `theta`, `se`, `lower`, `upper`, `threshold`, the counts and `status`.

    >>> import climext
    >>> fit = climext.simulate.max_ar(30_000, theta=0.5, seed=1).kgaps.fit(q=0.99, k=1)
    >>> bool(fit.lower < 0.5 < fit.upper)
    True
    """
    request = Request.of(da, q, threshold, season, tail, dim).with_run_length(k).with_gaps(gaps)
    return estimate(request, {"analysis": "fit"}, variance, interval, level, n_resamples, seed)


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
    gaps: Gaps = "joined",
    variance: Variance = "adjusted",
    interval: Interval = "normal",
    level: float = 0.95,
    n_resamples: int = 999,
    seed: int | None = None,
    window_chunks: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """The same as `fit` for each `year`, with the years around it weighted by `kernel`.

    This is the locally constant weighted likelihood. The windows are those of `sliding_test`, but
    the threshold comes by default from the whole record, which keeps the curve smooth. The
    intervals are pointwise.

    >>> import climext
    >>> anomalies = climext.simulate.station(seed=1).robust.anomalies()
    >>> anomalies.kgaps.smooth(q=0.97, k=1).theta.dims
    ('year',)
    """
    options.one_of("kernel", kernel, SMOOTHING_KERNELS)
    request = Request.of(da, q, threshold, season, tail, dim).with_run_length(k).with_gaps(gaps)
    request = request.in_windows(window, years, thresholds, window_chunks, smoothing=kernel)
    settings = {"analysis": "smooth", "kernel": kernel}
    return estimate(request, settings, variance, interval, level, n_resamples, seed)


def estimate(
    request: Request,
    settings: dict[str, Any],
    variance: str,
    interval: str | None,
    level: float,
    n_resamples: int,
    seed: int | None,
) -> xr.Dataset:
    options.one_of("variance", variance, VARIANCES)
    options.one_of("interval", interval, ("normal", "likelihood", "bootstrap", None))
    level = options.confidence_level(level)
    bootstrap = options.bootstrap_for(interval, n_resamples, seed)
    settings = settings | {"variance": variance, "interval": interval, "level": level}
    return request.run(
        kgaps_estimate,
        ["theta", "se", "lower", "upper", "n_clusters"],
        settings | (bootstrap._asdict() if bootstrap else {}),
        variance=variance,
        interval=interval,
        level=level,
        bootstrap=bootstrap,
    )
