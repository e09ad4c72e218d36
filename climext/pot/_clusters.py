"""Results with a row for each cluster, whose length must be known before any value is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr
from numpy.typing import DTypeLike

from climext._errors import InputError
from climext._kernels.jit import Arrays
from climext._series import options
from climext._series.request import Request, Table


def run(
    request: Request,
    kernel: Callable[..., Arrays],
    table: Mapping[str, DTypeLike],
    max_clusters: int | None,
    names: Sequence[str],
    settings: Mapping[str, Any],
    **arguments: Any,
) -> xr.Dataset:
    n = (
        _bound(request)
        if max_clusters is None
        else options.whole_number("max_clusters", max_clusters)
    )
    request = replace(request, table=Table("cluster", n, table))
    result = request.run(kernel, [*names, "n_clusters"], settings, n=n, **arguments)
    # A grid keeps the length that it would have if it were lazy.
    is_loose = request.level.name == "threshold" or request.da.ndim == 1
    if is_loose and max_clusters is None and result["peak"].chunks is None:
        return result.head(cluster=max(int(result["n_clusters"].max()), 1))
    return result


def is_padded(result: xr.Dataset) -> bool:
    peak = result["peak"]
    return peak.ndim > 1 or peak.chunks is not None or bool(peak.isnull().any())


def _bound(request: Request) -> int:
    """No cell has more clusters than it has exceedances."""
    level, plan = request.level.coordinate, request.plan
    is_lazy = level.chunks is not None or request.da.chunks is not None
    if request.level.name == "threshold" and not is_lazy:
        mildest = (plan.sign * level).min(request.level.name if request.level.is_list else [])
        beyond = plan.sign * request.da.variable.astype(float) > mildest
        return max(int(beyond.sum(request.axis.dim).max()), 1)
    if request.level.name == "threshold" or request.level.lowest is None:
        raise InputError(
            "On lazy data, the number of clusters must be bounded beforehand, and only a known q "
            "does that. Pass max_clusters=, such as max_clusters=1000."
        )
    n = request.values_in_window() if plan.local_thresholds else len(plan.year)
    return int((n - 1) * (1 - request.level.lowest)) + 2
