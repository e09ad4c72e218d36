"""Has the clustering changed?"""

from collections.abc import Hashable

import xarray as xr

from climext._kernels import trend
from climext._series import labels
from climext._series.options import Tail
from climext._series.parameters import Values
from climext._series.request import Request
from climext._series.seasons import Season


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
    """Test for a linear trend in θ over the whole record. This is climext's own test.

    It regresses "this gap is positive" on time. It corrects for a changing rate of exceedance,
    which would make chance neighbours pass for clusters.

    Returns `slope` (the change in θ per decade), its `se`, the two-sided `p_value`, the counts and
    `status`. A negative slope means that clusters grow.

    >>> import climext
    >>> anomalies = climext.simulate.station(theta=(0.75, 0.45), seed=1).robust.anomalies()
    >>> result = anomalies.kgaps.trend_test(q=0.97, k=1)
    >>> bool(result.slope < 0), bool(result.p_value < 0.01)
    (True, True)
    """
    request = Request.of(da, q, threshold, season, tail, dim).with_run_length(k)
    decades = request.axis.elapsed_years("A trend per decade") / 10
    names = ["slope", "se", "p_value", "n_clusters"]
    result = request.run(trend.trend_test, names, {"analysis": "trend_test"}, time=decades)
    for name in ("se", "p_value"):
        result[name].attrs = labels.describe(f"slope_{name}")
    return result
