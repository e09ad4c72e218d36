"""Tests for a trend in the extremal index θ, over time or with a covariate."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from climext._core import inputs, results
from climext._core.apply.extremes import Extremes, Table
from climext._core.apply.pooling import POOLED_COUNTS, Dims, Pool, from_sums
from climext._core.covariates import YEAR, Yearly
from climext._core.docstrings import documented
from climext._core.errors import InputError
from climext._core.inputs import RunLengths, Tail, Values
from climext._core.time.seasons import Season, months_of
from climext._kernels.clustering import trend
from climext._kernels.extremes.thresholds import Quantile
from climext._kernels.jit import Floats

TrendThresholds = Literal["moving", "record"]

_OPTIONS = """
thresholds : {"moving", "record"}
    ``"moving"`` lets each quantile follow the season's median and spread over the years; it needs
    ten of them. With one threshold for the whole ``"record"``, a season that warms has ever more
    exceedances, and those pass for growing clusters.
covariate : xarray.DataArray
    Regress θ on this in place of time, so that slopes are for each of its units. It is one series,
    on `year` or on dates. Years that it lacks are left out, with a warning. Moving thresholds
    follow it too.
"""


@documented(_OPTIONS)
def trend_test(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    k: RunLengths | None = None,
    threshold: Values | None = None,
    thresholds: TrendThresholds = "moving",
    covariate: xr.DataArray | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    pool: Dims | None = None,
    independent: bool = False,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Test for a linear trend in θ over the whole record, at a given threshold and K.

    Fix both beforehand. For a verdict that does not depend on one choice, use `overall_trend`.

    Returns
    -------
    xarray.Dataset
        `slope` (the change in θ per decade), its `se`, the two-sided `p_value`, `threshold`, the
        counts and `status`. A negative slope means that clusters grow. A moving threshold is on
        `year`, and that of a pool is its mean.

    Notes
    -----
    This test is climext's. With λ the hazard of a new cluster, [T > K] / (1 − λ)ᴷ has the mean θ,
    and is regressed on time. λ may change too, so that a rising rate does not pass for clustering.

    Examples
    --------
    >>> import climext
    >>> anomalies = climext.simulate.station(theta=(0.75, 0.45), seed=1).robust.anomalies()
    >>> result = anomalies.kgaps.trend_test(q=0.97, k=1)
    >>> bool(result.slope < 0), bool(result.p_value < 0.01)
    (True, True)
    """
    extremes = Extremes.of(da, q, threshold, season, tail, dim)
    extremes, time, recorded = _regressor(extremes, covariate, thresholds)
    extremes = extremes.with_run_length(k)
    pooled = Pool.of(extremes, pool, independent)
    names, settings = (
        ["slope", "se", "p_value", "n_clusters"],
        {"analysis": "trend_test", **recorded},
    )
    if not pooled.dims:
        return _describe_slope(_test_each_series(extremes, names, settings, time))
    pooled.check_years(extremes, of_trend=True)
    sums = pooled.sums(extremes, trend.sums, trend.sums_length, time=time, overall=False)
    may_drift = not extremes.sampling.follows_season
    result = slope_from_sums(
        sums, [*names, *POOLED_COUNTS], pooled.independent, flags_drift=may_drift
    )
    return _describe_slope(extremes.labelled(result, settings | pooled.recorded))


@documented(_OPTIONS)
def overall_trend(
    da: xr.DataArray,
    *,
    thresholds: TrendThresholds = "moving",
    covariate: xr.DataArray | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    pool: Dims | None = None,
    independent: bool = False,
    level: float = 0.95,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Test for a linear trend in θ, averaged over twelve fixed pairs of threshold and K.

    The thresholds follow the season, so that only a change in the weather's persistence counts.

    Returns
    -------
    xarray.Dataset
        `slope` (the change in θ per decade; negative if clusters grow), `se`, `lower`, `upper`, the
        two-sided `p_value`, and `status`. `rate_slope` is the change per decade in the rate of
        exceedance, as a share of its mean. `status` flags a `rate_p_value` under 0.01.

    Notes
    -----
    This test is climext's. It averages the slopes of `trend_test` at q = 0.95, 0.96, 0.97 and
    0.98 with K = 1, 2 and 4, less any pair that has too few gaps. Each season-year's influence on
    that mean is summed over the pairs and over pooled series, so they may depend on each other in
    any way. se² is the sum of the squared influences.

    Examples
    --------
    >>> import climext
    >>> anomalies = climext.simulate.station(theta=(0.75, 0.45), seed=1).robust.anomalies()
    >>> verdict = anomalies.kgaps.overall_trend()
    >>> bool(verdict.upper < 0)
    True
    """
    extremes = Extremes.of(da, trend.FIXED_QUANTILES, None, season, tail, dim)
    extremes, time, recorded = _regressor(extremes, covariate, thresholds)
    extremes = extremes.with_run_length(trend.FIXED_RUN_LENGTHS)
    level = inputs.confidence_level(level)
    pooled = Pool.of(extremes, pool, independent)
    pooled.check_years(extremes, of_trend=True)
    names = [*trend.VERDICT, "n_series"] if pooled.dims else trend.VERDICT
    sums = pooled.sums(
        extremes, trend.sums, trend.sums_length, by_pair=False, time=time, overall=True
    )
    result = slope_from_sums(sums, names, pooled.independent, level)
    settings = {"analysis": "overall_trend", "level": level, **recorded, **pooled.recorded}
    return _describe_slope(extremes.labelled(result, settings))


def _test_each_series(
    extremes: Extremes, names: list[str], settings: dict[str, str], time: Floats
) -> xr.Dataset:
    """Test each series alone. A threshold that follows the season is returned on `year`."""
    sampling = extremes.sampling
    if not sampling.follows_season:
        return extremes.run(trend.trend_test, names, settings, time=time)
    years = sampling.first_year + np.arange(sampling.years_in_window, dtype=np.int32)
    table = Table("season_year", len(years), {"yearly_threshold": float}, is_by_k=False)
    result = replace(extremes, table=table).run(trend.trend_test, names, settings, time=time)
    result = result.drop_vars("threshold").rename(yearly_threshold="threshold", season_year="year")
    return result.assign_coords(year=("year", years, results.describe("season_year")))


def slope_from_sums(
    sums: xr.DataArray,
    names: Sequence[str] = trend.VERDICT,
    independent: bool = False,
    level: float = 0.95,
    flags_drift: bool = True,
) -> xr.Dataset:
    """Return the trend test of a pool, from its `sums`."""
    kernel = partial(trend.pooled, independent=independent, level=level, flags_drift=flags_drift)
    return _describe_slope(from_sums(sums, kernel, names))


def decades(extremes: Extremes) -> Floats:
    """Return the time of each step, in decades."""
    return extremes.axis.elapsed_years("A trend per decade") / 10


def _regressor(
    extremes: Extremes, covariate: xr.DataArray | None, thresholds: str
) -> tuple[Extremes, Floats, dict[str, str]]:
    """Return the steps that take part, the time or covariate at each, and its name to record."""
    time = decades(extremes)
    extremes = extremes.for_theta().with_thresholds(thresholds, ("moving", "record"))
    if covariate is None or (isinstance(covariate, str) and covariate == YEAR):
        return extremes, time, {}
    sampling, months = extremes.sampling, months_of(extremes.settings["season"])
    years = sampling.first_year + sampling.year
    known = Yearly.of(covariate, np.unique(years), months, xr.DataArray())
    if known.values.sizes["term"] > 1:
        raise InputError("This test takes one covariate. Pick one from the Dataset.")
    values = known.values.sel(year=years).to_numpy()[:, 0]
    keep = ~np.isnan(values)
    extremes = extremes.at_steps(keep)
    if isinstance(kind := extremes.sampling.threshold, Quantile):
        yearly = np.full(extremes.sampling.years_in_window, np.nan)
        yearly[extremes.sampling.year] = values[keep]
        sampling = replace(extremes.sampling, threshold=replace(kind, covariate=yearly))
        extremes = replace(extremes, sampling=sampling)
    return extremes, values[keep], {"covariate": known.name}


def _describe_slope(result: xr.Dataset) -> xr.Dataset:
    """Label `se`, `p_value` and the limits as a slope's, per decade or per unit of covariate."""
    for name in {"se", "p_value", "lower", "upper"} & set(result.data_vars):
        result[name].attrs = results.describe(f"slope_{name}")
    if "covariate" in result.attrs:
        for variable in result.data_vars.values():
            if "per decade" in (long_name := variable.attrs["long_name"]):
                variable.attrs["long_name"] = long_name.replace("decade", "unit of the covariate")
                variable.attrs["units"] = results.UNKNOWN_UNITS
    return result
