"""The information matrix test, on the whole record and in sliding windows."""

from collections.abc import Hashable

import xarray as xr

from climext._kernels.inference import misspecification_test
from climext._kernels.kgaps import VARIANCES
from climext._kernels.nulls import NULLS
from climext._series import options
from climext._series.options import Gaps, Null, Tail, Thresholds, Variance
from climext._series.parameters import QUANTILES, RUN_LENGTHS, Values
from climext._series.request import Request, Years
from climext._series.seasons import Season


def test(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: Values = RUN_LENGTHS,
    threshold: Values | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    gaps: Gaps = "joined",
    variance: Variance = "adjusted",
    null: Null = "chi2",
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Test the K-gaps model on the whole record, for each threshold and run length.

    By default `q` is 0.95, 0.955, …, 0.995. No dates are needed. See `climext.kgaps` for the
    options.

    Returns `theta`, `se`, `statistic` (T), `p_value`, `n_clusters` and `status` on (`q`, `k`), and
    `threshold` and `n_exceedances` on `q`. A T above 3.84 rejects the model at the 5 % level.

    `p_value` comes from ``null="chi2"``, as in the paper, or from the ``"simulated"`` distribution
    of T for that many clusters, which does not overstate small p-values as χ² does.

    >>> import climext
    >>> result = climext.simulate.max_ar(30_000, theta=0.5, seed=1).kgaps.test()
    >>> dict(result.sizes)
    {'q': 10, 'k': 12}
    >>> round(float(result.theta.sel(q=0.98, k=1)), 1)
    0.5
    """
    request = Request.of(da, _or_grid(q, threshold), threshold, season, tail, dim)
    return _run(request.with_run_length(k).with_gaps(gaps), "test", variance, null)


def sliding_test(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: Values = RUN_LENGTHS,
    threshold: Values | None = None,
    window: int = 41,
    years: Years | None = None,
    thresholds: Thresholds = "window",
    season: Season | None = None,
    tail: Tail = "upper",
    gaps: Gaps = "joined",
    variance: Variance = "adjusted",
    null: Null = "chi2",
    window_chunks: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """The same as `test`, in a window of `window` season-years around each `year`.

    Windows are cut short at the ends of the record, and give NaN with data in fewer than half of
    their years. `years` names the windows, by default one for each season-year. `thresholds` takes
    each quantile within the ``"window"``, or once from the ``"record"``. `window_chunks` splits the
    work into parallel tasks of that many windows.

    >>> import climext
    >>> anomalies = climext.simulate.station(seed=1).robust.anomalies()
    >>> anomalies.kgaps.sliding_test(season="JJA").statistic.dims
    ('year', 'q', 'k')
    """
    request = Request.of(da, _or_grid(q, threshold), threshold, season, tail, dim)
    request = request.in_windows(window, years, thresholds, window_chunks)
    return _run(request.with_run_length(k).with_gaps(gaps), "sliding_test", variance, null)


def _or_grid(q: Values | None, threshold: Values | None) -> Values | None:
    return QUANTILES if q is None and threshold is None else q


def _run(request: Request, analysis: str, variance: str, null: str) -> xr.Dataset:
    options.one_of("variance", variance, VARIANCES)
    options.one_of("null", null, NULLS)
    names = ["theta", "se", "statistic", "p_value", "n_clusters"]
    settings = {"analysis": analysis, "variance": variance, "null": null}
    return request.run(misspecification_test, names, settings, variance=variance, null=null)
