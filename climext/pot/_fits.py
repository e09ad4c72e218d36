"""The generalized Pareto distribution, fitted to the peaks of clusters."""

from collections.abc import Hashable
from typing import Literal

import numpy as np
import xarray as xr

from climext._kernels import peaks
from climext._series import labels, options
from climext._series.options import Tail, Thresholds
from climext._series.parameters import Values
from climext._series.request import Request, Years
from climext._series.seasons import Season
from climext.pot import _clusters

STABILITY_QUANTILES = tuple(round(0.9 + 0.005 * step, 3) for step in range(20))


def fit(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: Values | None = None,
    threshold: Values | None = None,
    rate: Literal["clusters", "exceedances"] = "clusters",
    window: int | None = None,
    years: Years | None = None,
    thresholds: Thresholds = "window",
    season: Season | None = None,
    tail: Tail = "upper",
    max_clusters: int | None = None,
    window_chunks: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Fit the generalized Pareto distribution to the peaks that `decluster` finds.

    This is maximum likelihood, on the whole record or in sliding windows of `window` season-years.
    `scale` is in the data's units. A positive `shape` is a heavy tail, and it stays above −1.
    `rate` counts clusters for each observed year, or for each step if there are no dates; the paper
    counts ``"exceedances"``, which leaves θ out and shortens return periods.

    Returns those, `scale_se`, `shape_se`, `covariance`, `threshold`, the counts, the `peak`s, and
    `status`, which tells too few peaks, a boundary estimate and no convergence apart.

    >>> import climext
    >>> fit = climext.simulate.max_ar(50_000, seed=1).pot.fit(q=0.99, k=1)
    >>> bool(abs(fit.shape - 1) < 2 * fit.shape_se)
    True
    """
    options.one_of("rate", rate, ("clusters", "exceedances"))
    request = Request.of(da, q, threshold, season, tail, dim).with_run_length(k)
    request = request.maybe_in_windows(window, years, thresholds, window_chunks)
    names = ["scale", "shape", "scale_se", "shape_se", "covariance", "rate"]
    settings = {"analysis": "pot.fit", "rate": rate}
    axis = request.axis
    clock = peaks.Clock(None if axis.dates is None else axis.dates[1].copy(), axis.month_lengths())
    table = {"peak": np.float64}
    result = _clusters.run(
        request, peaks.pareto_fit, table, max_clusters, names, settings, rate=rate, clock=clock
    )
    result["scale"].attrs = labels.describe("pareto_scale", labels.units_of(da))
    if request.axis.dates is None:
        result["rate"].attrs = {"long_name": "events for each time step", "units": "1"}
    return result


def stability(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: Values = 0,
    threshold: Values | None = None,
    window: int | None = None,
    years: Years | None = None,
    thresholds: Thresholds = "window",
    season: Season | None = None,
    tail: Tail = "upper",
    level: float = 0.95,
    window_chunks: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """`mean_excess`, `modified_scale` and `shape` against the threshold, with pointwise limits.

    Above a good threshold the first is linear and the others are constant. The limits are named
    like `shape_lower` and `shape_upper`. By default `q` is 0.9, 0.905, …, 0.995, and every
    exceedance counts, as in the classical plots; give `k` to use the peaks of clusters, which
    widens the limits to their honest size. `window` and `years` choose windows.

    >>> import climext
    >>> climext.simulate.max_ar(20_000, seed=1).pot.stability(k=1).shape.dims
    ('q',)
    """
    q = STABILITY_QUANTILES if q is None and threshold is None else q
    request = Request.of(da, q, threshold, season, tail, dim).with_run_length(k)
    request = request.maybe_in_windows(window, years, thresholds, window_chunks)
    level = options.confidence_level(level)
    quantities = ("mean_excess", "modified_scale", "shape")
    names = [name + end for name in quantities for end in ("", "_lower", "_upper")]
    return request.run(
        peaks.stability,
        [*names, "n_clusters"],
        {"analysis": "stability", "level": level},
        level=level,
    )
