"""The extremal index by any of several estimators, for comparison."""

from collections.abc import Hashable
from typing import Literal

import xarray as xr

from climext._errors import InputError
from climext._kernels.estimators import ESTIMATORS
from climext._kernels.inference import other_estimate
from climext._series import options
from climext._series.options import Gaps, Tail, Thresholds, Variance
from climext._series.parameters import Values
from climext._series.request import Request, Years
from climext._series.seasons import Season
from climext.kgaps._estimates import Interval, estimate


def extremal_index(
    da: xr.DataArray,
    method: Literal["kgaps", "intervals", "iwls", "runs", "dgaps"],
    *,
    q: Values | None = None,
    k: Values | None = None,
    threshold: Values | None = None,
    window: int | None = None,
    years: Years | None = None,
    thresholds: Thresholds = "window",
    season: Season | None = None,
    tail: Tail = "upper",
    gaps: Gaps = "joined",
    variance: Variance = "adjusted",
    interval: Interval | None = "bootstrap",
    level: float = 0.95,
    n_resamples: int = 999,
    seed: int | None = None,
    window_chunks: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Estimate θ on the whole record, or in sliding windows of `window` season-years.

    ``"kgaps"``
        Maximum likelihood (Süveges and Davison 2010). It adds `se`, and takes the `variance` and
        the other intervals of `kgaps.fit` too.
    ``"intervals"``
        Moments of the times between exceedances (Ferro and Segers 2003).
    ``"iwls"``
        Iterated weighted least squares (Süveges 2007). `status` flags an iteration that cycles.
    ``"runs"``
        The number of clusters over that of exceedances.
    ``"dgaps"``
        Maximum likelihood with the times up to D = `k` censored (Holešovský and Fusek 2020).

    The intervals and least squares estimators need no `k`; the others add `n_clusters`. For one
    `seed`, all see the same resamples. ``interval=None`` leaves `lower` and `upper` NaN.

    Returns `theta`, `lower`, `upper`, `threshold`, `n_exceedances` and `status`.

    >>> import climext
    >>> series = climext.simulate.max_ar(30_000, theta=0.5, seed=1)
    >>> round(float(series.pot.extremal_index("intervals", q=0.95).theta), 1)
    0.5
    """
    options.one_of("method", method, ("kgaps", *ESTIMATORS))
    request = Request.of(da, q, threshold, season, tail, dim).with_gaps(gaps)
    request = request.maybe_in_windows(window, years, thresholds, window_chunks)
    settings = {"analysis": "extremal_index", "method": method}
    if method == "kgaps":
        request = request.with_run_length(k)
        return estimate(request, settings, variance, interval, level, n_resamples, seed)

    options.one_of("interval", interval, ("bootstrap", None))
    names = ["theta", "lower", "upper"]
    if method in ("runs", "dgaps"):
        request, names = request.with_run_length(k), [*names, "n_clusters"]
    elif gaps != "joined":
        raise InputError(f"The method {method!r} is defined only for gaps='joined'.")
    elif k is not None:
        request.with_run_length(k)  # not used, but a wrong one is a sign of a slip
    level = options.confidence_level(level)
    bootstrap = options.bootstrap_for(interval, n_resamples, seed)
    recorded = {"interval": interval, "level": level, **bootstrap._asdict()} if bootstrap else {}
    return request.run(
        other_estimate, names, settings | recorded, method=method, level=level, bootstrap=bootstrap
    )
