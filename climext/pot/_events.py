"""The table of events."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from climext._kernels.peaks import events
from climext._series.options import Tail
from climext._series.parameters import Values
from climext._series.request import Request
from climext._series.seasons import Season
from climext.pot import _clusters

_TIMES = ("peak_time", "start", "end")


def decluster(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: Values | None = None,
    threshold: Values | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    max_clusters: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """One row for each `cluster` of exceedances: its `peak`, `peak_time`, `start`, `end`, `size`.

    Exceedances more than `k` steps apart start a new cluster. Steps are counted in calendar time,
    so no cluster spans an off-season, and New Year cuts none.

    With several series the rows are padded with NaN, to a length that `q` bounds. A `threshold` on
    lazy data bounds nothing, and needs `max_clusters`; `status` flags a cell that has more.

    >>> import climext
    >>> rain = xr.DataArray([0, 9, 0, 12, 0, 0, 0, 7, 0], dims="time")
    >>> rain.pot.decluster(threshold=5, k=2).peak.values
    array([12.,  7.])
    """
    request = Request.of(da, q, threshold, season, tail, dim).with_run_length(k)
    table = {"peak": np.float64, "size": np.float64} | dict.fromkeys(_TIMES, np.int32)
    result = _clusters.run(request, events, table, max_clusters, [], {"analysis": "decluster"})
    time = da[request.axis.dim].to_numpy()[request.axis.positions]
    labels, attrs = _labels(time, is_padded=_clusters.is_padded(result))
    for name in _TIMES:
        meaning = result[name].attrs["long_name"]
        result[name] = xr.apply_ufunc(
            partial(np.take, labels),
            result[name],
            dask="parallelized",
            output_dtypes=[labels.dtype],
        )
        result[name].attrs = attrs | {"long_name": meaning + attrs.get("long_name", "")}
    return result


def _labels(time: NDArray[Any], is_padded: bool) -> tuple[NDArray[Any], dict[str, str]]:
    """The stamps, followed by the missing value that the index −1 picks."""
    is_cftime = hasattr(time[0], "calendar")
    if time.dtype.kind == "O" and not is_cftime and hasattr(time[0], "tz_localize"):
        time = np.array([stamp.tz_localize(None) for stamp in time], "M8[us]")
    if time.dtype.kind in "mM":
        return np.append(time, time.dtype.type("NaT")), {}
    if not is_padded:
        return time, {} if is_cftime else {"units": "1"}
    if is_cftime:  # these have no missing value that a file could hold
        days = [(stamp - time[0]).total_seconds() / 86400 for stamp in time]
        return np.append(days, np.nan), {"units": "day", "long_name": f", in days after {time[0]}"}
    numbers = time if time.dtype.kind in "iuf" else np.arange(len(time))
    return np.append(numbers.astype(float), np.nan), {"units": "1"}
