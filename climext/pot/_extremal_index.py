"""The extremal index by any of several estimators, for comparison."""

from collections.abc import Hashable
from typing import Literal

import xarray as xr

from climext._kernels.inference import other_estimate
from climext._series import options
from climext._series.options import Tail, Thresholds
from climext._series.parameters import Values
from climext._series.request import Request, Years
from climext._series.seasons import Season
from climext.kgaps._estimates import estimate


def extremal_index(
    da: xr.DataArray,
    method: Literal["kgaps", "intervals", "iwls"],
    *,
    q: Values | None = None,
    k: Values | None = None,
    threshold: Values | None = None,
    window: int | None = None,
    years: Years | None = None,
    thresholds: Thresholds = "window",
    season: Season | None = None,
    tail: Tail = "upper",
    interval: Literal["bootstrap"] | None = "bootstrap",
    level: float = 0.95,
    n_resamples: int = 999,
    seed: int | None = None,
    window_chunks: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Estimate θ on the whole record, or in sliding windows of `window` season-years.

    ``"kgaps"``
        Maximum likelihood (Süveges and Davison 2010). It alone uses `k`, and adds `se` and
        `n_clusters`.
    ``"intervals"``
        Moments of the times between exceedances (Ferro and Segers 2003).
    ``"iwls"``
        Iterated weighted least squares (Süveges 2007). `status` flags an iteration that cycles.

    For one `seed`, all methods see the same resamples. ``interval=None`` skips the bootstrap, and
    leaves `lower` and `upper` NaN.

    Returns `theta`, `lower`, `upper`, `threshold`, `n_exceedances` and `status`.

    >>> import climext
    >>> series = climext.simulate.max_ar(30_000, theta=0.5, seed=1)
    >>> round(float(series.pot.extremal_index("intervals", q=0.95).theta), 1)
    0.5
    """
    options.one_of("method", method, ("kgaps", "intervals", "iwls"))
    options.one_of("interval", interval, ("bootstrap", None))
    request = Request.of(da, q, threshold, season, tail, dim)
    request = request.maybe_in_windows(window, years, thresholds, window_chunks)
    settings = {"analysis": "extremal_index", "method": method}

    if method == "kgaps":
        request = request.with_run_length(k)
        kind = interval or "normal"
        result = estimate(request, settings, "adjusted", kind, level, n_resamples, seed)
        if interval is None:
            result = result.assign(result[["lower", "upper"]].where(False).data_vars)
            del result.attrs["interval"]
        return result

    if k is not None:
        request.with_run_length(k)  # not used, but a wrong one is a sign of a slip
    level = options.confidence_level(level)
    bootstrap = options.bootstrap_for(interval, n_resamples, seed)
    recorded = {"interval": interval, "level": level, **bootstrap._asdict()} if bootstrap else {}
    return request.run(
        other_estimate,
        ["theta", "lower", "upper"],
        settings | recorded,
        method=method,
        level=level,
        bootstrap=bootstrap,
    )
