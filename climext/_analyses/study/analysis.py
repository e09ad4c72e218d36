"""`study`: test the peaks-over-threshold model, and follow θ over the years.

One kernel, `from_daily_values`, analyses each series at a known pair of threshold and K. A station
first chooses that pair from the sliding test, and adds other estimators. A field uses one pair for
all cells, and adds false discovery rates and pooled estimates.
"""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from climext import kgaps, pot, robust
from climext._analyses import driver, pairs
from climext._analyses.pairs import PairSettings
from climext._core import diagnostics, inputs, results
from climext._core.apply import cells
from climext._core.apply.cellwise import Cellwise
from climext._core.apply.extremes import Extremes
from climext._core.docstrings import documented
from climext._core.errors import InputError, Option, warn
from climext._core.inputs import Tail
from climext._core.time import daily
from climext._core.time.axis import TimeAxis, time_axis
from climext._core.time.seasons import Season
from climext._kernels.anomalies.standardizing import IMPLAUSIBLE_ANOMALY
from climext._kernels.clustering.study import (
    CHECKED_RUN_LENGTHS,
    FDR,
    MOVING_THRESHOLD_FAULTS,
    NULL,
    WITH_LIMITS,
    Plan,
    averaged,
    from_daily_values,
)
from climext._kernels.clustering.trend import FIXED_QUANTILES, SLOPE_VARIABLES
from climext._kernels.faults import Fault
from climext.kgaps import _trend
from climext.kgaps._estimation import Estimation

# One pair serves all cells, so that maps compare like with like. In 41 summers this one leaves
# 113 exceedances, enough for the test to have power.
COMMON_QUANTILE, COMMON_RUN_LENGTH = 0.97, 4
# The selection rule takes the smallest K that passes, which splits clusters that have short breaks.
# The corrected estimate stays unbiased at a larger K, so it uses one.
ADDED_TO_CHOSEN_K = 6


_CORRECTED = Estimation("corrected")
_PAIRS = ("trend_q", "trend_k")
# The kernel's outputs that are added up over cells, and their dimensions before the last.
_SUMS = {
    "sums_smooth": ("year",),
    "sums_record": (),
    "sums_curve": (),
    "sums_trend": (),
    "sums_overall": (),
    "sums_pair_theta": _PAIRS,
    "sums_pair_trend": _PAIRS,
}
_ACROSS_FIELD = re.compile(
    r"(record|trend|overall)_(p_adjusted|rejected)|corrected_k"
    r"|field_(corrected|averaged|record|trend|overall|by_pair)_\w+"
)
_BATCH_VALUES = 3 * 2**19


@dataclass(frozen=True)
class StudySettings(PairSettings):
    """The options of `study`."""

    window: int
    anomalies: bool
    seed: int = 0
    thresholds: _trend.TrendThresholds = "moving"

    @property
    def recorded(self) -> dict[str, Any]:
        """The settings that become attributes of the result."""
        return super().recorded | {"anomalies": "yes" if self.anomalies else "no"}


@documented()
def study(
    da: xr.DataArray,
    *,
    season: Season | None = None,
    tail: Tail = "upper",
    start: daily.Date | None = None,
    end: daily.Date | None = None,
    window: int = 41,
    q: float | None = None,
    k: int | None = None,
    anomalies: bool = True,
    thresholds: _trend.TrendThresholds = "moving",
    full: bool = False,
    seed: int = 0,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Test whether the peaks-over-threshold model is valid, and follow θ over the years.

    This takes anomalies, and runs the sliding test on a grid of thresholds and run lengths. It
    estimates θ and tests it for a trend twice: as a mean over the twelve pairs of threshold and K
    that `kgaps.overall_trend` uses, and at one pair. ``climext study`` saves the same result.

    Parameters
    ----------
    da : xarray.DataArray
        Daily values. Every other dimension holds separate series, and several lazy series give a
        lazy result.
    q : float
        The quantile of the one pair. By default the test chooses it. Several series all use the
        same pair, so that they can be compared, and their default is 0.97.
    k : int
        The run length of the one pair. With several series the default is 4. A report leads with
        your pair if you fixed one, and otherwise with the mean over twelve.
    thresholds : {"moving", "record"}
        The thresholds of the curves and the trends: see `kgaps.overall_trend`.
    anomalies : bool
        False takes the values as they are, which rain needs.
    full : bool
        With several series, also keep every window's tests: about 5 kB for each cell and year.
    seed : int
        For the bootstrap of the other estimators, at a station.

    Returns
    -------
    xarray.Dataset
        One flat result, with the pair that was used in its attributes `q` and `k`. The manual's
        page on results lists its variables.

    References
    ----------
    Süveges and Davison (2010), for the test and θ̂. The corrected θ̃ and its mean over twelve
    pairs are climext's.

    Examples
    --------
    >>> import climext
    >>> result = climext.study(climext.simulate.station(seed=1), season="JJA")
    >>> bool(result.overall_upper < 0)
    True
    """
    da, axis = daily.daily_record(da, start, end, dim)
    settings = StudySettings(
        season, tail, axis.dim, q, k, full, window, anomalies, seed, thresholds
    )
    with driver.run(STUDY, da, axis, settings) as result:
        return result


def _at_station(da: xr.DataArray, settings: StudySettings) -> xr.Dataset:
    """Study one series in memory, choosing its pair of threshold and K."""
    seed = inputs.whole_number("seed", settings.seed, minimum=0)
    series = _standardized(da, settings) if settings.anomalies else xr.Dataset()
    anomalies = daily.in_season(series.get("anomaly", da), settings.season, settings.dim)
    options = {"window": settings.window, "null": NULL, **settings.grid, **settings.sample}
    with diagnostics.silenced():
        status = kgaps.test(anomalies, q=COMMON_QUANTILE, k=1, **settings.sample)["status"]
    if Fault.SEASONAL_CROWDING in diagnostics.faults_in(status):
        raise InputError(
            "Exceedances crowd into a few months, so the annual cycle would pass for clusters. "
            + ("Choose those months with " + Option("season") + ", such as ")
            + (Option("season", "JJA") + ", or take anomalies.")
        )
    cube = kgaps.sliding_test(anomalies, **options)
    pair = pairs.as_numbers(pairs.choose(cube, settings))
    corrected_k = pair["k"] + (ADDED_TO_CHOSEN_K if settings.k is None else 0)
    at_pair = replace(settings, **pair, full=False, anomalies=False)
    summaries = _cellwise_study(
        anomalies, time_axis(anomalies, settings.dim), at_pair, corrected_k
    ).run()
    if settings.anomalies:
        summaries = summaries.assign(results.described({"largest_anomaly": abs(anomalies).max()}))
    with diagnostics.silenced():  # the test has named the faults
        by_q = kgaps.fit(anomalies, q=cube["q"], k=corrected_k, **settings.sample)
        by_pair = _by_pair(summaries)
        # Use the same test as at the one pair, so that no pair has two different p-values.
        tests = kgaps.trend_test(
            anomalies,
            q=FIXED_QUANTILES,
            k=CHECKED_RUN_LENGTHS,
            thresholds=settings.thresholds,
            **settings.sample,
        )
        by_pair["by_pair_p_value"].data = tests["p_value"].to_numpy()
        result = results.merge(
            kgaps.fdr(cube),
            summaries.drop_vars(_SUMS, errors="ignore"),
            by_pair,
            results.described({"corrected_k": xr.Variable((), np.int32(corrected_k))}),
            results.prefixed("by_q", by_q, WITH_LIMITS),
            *_other_estimators(anomalies, settings, pair["q"], seed),
        )
    diagnostics.warn_of_faults(result["record_status"] & MOVING_THRESHOLD_FAULTS, [])
    return result.assign(series.data_vars).assign_attrs(
        pair | settings.recorded,
        trend_thresholds=summaries.attrs["trend_thresholds"],
        leads_with="one pair" if len(settings.fixed) == 2 else "twelve pairs",
        holds=results.ALL_ESTIMATES,
        seed=seed,
    )


def _on_field(da: xr.DataArray, axis: TimeAxis, settings: StudySettings) -> Cellwise:
    """Prepare the study of every cell, at the common pair."""
    # Check the names that `_across_field` adds now, and not after the long part of the work.
    added = [name for name in (*da.dims, *da.coords) if _ACROSS_FIELD.fullmatch(str(name))]
    cells.check_names(da, [axis.dim], added)
    k = settings.k or COMMON_RUN_LENGTH
    job = _cellwise_study(da, axis, replace(settings, q=settings.q or COMMON_QUANTILE, k=k), k)
    job.template.attrs["leads_with"] = "one pair" if settings.fixed else "twelve pairs"
    return job


def _cellwise_study(
    da: xr.DataArray, axis: TimeAxis, settings: StudySettings, corrected_k: int
) -> Cellwise:
    """Set up the study's kernel at a known pair, with a template of its result."""
    record = Extremes.of(da, settings.q, None, **settings.sample)
    sliding = record.in_windows(settings.window, None, "window", None)
    over_time = record.for_theta().with_thresholds(settings.thresholds, ("moving", "record"))
    grid = settings.grid
    plan = Plan(
        record=record.sampling,
        over_time=over_time.sampling,
        decades=_trend.decades(record),
        window=sliding.sampling.years_in_window,
        quantiles=grid["q"],
        run_lengths=grid["k"],
        corrected_k=corrected_k,
        with_cube=settings.full,
        with_pool=cells.is_field(da, axis.dim),
        **settings.fixed,
    )
    axis = axis if settings.anomalies else record.axis  # anomalies need the whole year
    in_season = np.searchsorted(axis.step, record.axis.step)
    baselines = robust._usual_baselines(axis, in_season) if settings.anomalies else None
    kernel = partial(
        from_daily_values,
        baselines=baselines,
        adds_noise=robust._adds_noise(axis, _anomaly_rounding(settings)),
        plan=plan,
    )
    units = "1" if settings.anomalies else results.units_of(da)
    empty = kernel(np.full((1, len(axis.step)), np.nan), area=np.ones((1, 1)))
    coords = {
        "year": plan.years.astype(np.int32),
        "trend_q": np.array(FIXED_QUANTILES),
        "trend_k": np.array(CHECKED_RUN_LENGTHS, np.int32),
    }
    if settings.full:
        coords |= {"q": np.array(grid["q"]), "k": np.array(grid["k"], np.int32)}
    template = xr.Dataset(
        {name: _as_variable(name, array[0], units) for name, array in empty.items()},
        {name: (name, labels, results.describe(name)) for name, labels in coords.items()},
    )
    template["chosen_q"].attrs["valid_min"] = grid["q"][0]
    attrs: dict[str, Any] = {
        "variance": "adjusted",
        "null": NULL,
        "gaps": "joined",
        "model": "kgaps",
        "trend_thresholds": over_time.settings["thresholds"],
        "holds": results.ALL_ESTIMATES,
    }
    if settings.full:
        attrs |= {"fdr_method": "by", "fdr_level": FDR, "fdr_dim": "year"}
    attrs |= results.subject(da)
    template.attrs = results.stamp(
        {**attrs, **sliding.settings, **settings.fixed, **settings.recorded}
    )
    # A value in season takes three times the working memory of one outside it.
    batch = _BATCH_VALUES * len(axis.step) // (len(axis.step) + 2 * len(in_season))
    if da.chunks:  # larger batches are faster, and dask already keeps the cores busy
        batch *= 2
    return Cellwise.of_kernel(kernel, template, _SUMS.keys() & empty.keys(), da, axis, batch)


def _as_variable(name: str, array: NDArray[Any], units: str) -> xr.Variable:
    """Label one cell's output of the kernel."""
    if name in _SUMS:
        return xr.Variable((*_SUMS[name], f"in_{name}"), array)
    return xr.Variable(("year", "q", "k")[: array.ndim], array, results.describe_part(name, units))


def _across_field(result: xr.Dataset, *_: object) -> xr.Dataset:
    """Add the false discovery rates across cells, and the estimates pooled over them."""
    dims = list(result["record_p_value"].dims)
    result = kgaps.fdr(result, dim=dims, method="bh")
    for prefix in ("trend", "overall"):
        tests = kgaps.fdr(
            results.unprefixed(prefix, result, ["p_value"]).drop_attrs(deep=False),
            dim=dims,
            method="bh",
        )
        result = results.merge(result, results.prefixed(prefix, tests, ["p_adjusted", "rejected"]))
        result.attrs |= {f"{prefix}_{name}": value for name, value in tests.attrs.items()}
    smooth, record, of_curve = (
        _CORRECTED.from_sums(_sums(result, name), False) for name in ("smooth", "record", "curve")
    )
    fixed = _sums(result, "pair_theta").isel(trend_k=slice(-1))
    curve = _mean_over_pairs(fixed, result["year"], result.attrs["window"])
    field = results.merge(
        results.prefixed("corrected", smooth, WITH_LIMITS),
        results.prefixed("averaged", curve.where(smooth["status"] != Fault.SPARSE_WINDOW.value)),
        results.prefixed("record", results.prefixed("corrected", record, WITH_LIMITS)),
        results.prefixed("record", results.prefixed("curve", of_curve, WITH_LIMITS)),
        results.prefixed("record", results.prefixed("averaged", _mean_over_pairs(fixed))),
        results.prefixed("trend", _trend.slope_from_sums(_sums(result, "trend"), SLOPE_VARIABLES)),
        results.prefixed("overall", _trend.slope_from_sums(_sums(result, "overall"))),
        _by_pair(result),
    )
    return results.merge(
        result.drop_vars(_SUMS),
        results.prefixed("field", field),
        results.described({"corrected_k": xr.Variable((), np.int32(result.attrs["k"]))}),
    )


def _by_pair(result: xr.Dataset) -> xr.Dataset:
    """Return θ̃ and its trend at each fixed pair, and the mean θ̃ at the longest K."""
    of_theta, of_trend = _sums(result, "pair_theta"), _sums(result, "pair_trend")
    theta = _CORRECTED.from_sums(of_theta, False)[["theta"]]
    slope = _trend.slope_from_sums(of_trend, ["slope", "p_value"])
    longer = _mean_over_pairs(of_theta.isel(trend_k=[-1]))
    return results.merge(
        results.prefixed("by_pair", results.merge(theta, slope)),
        results.prefixed("record", results.prefixed("longer", longer)),
    )


def _mean_over_pairs(
    sums: xr.DataArray, years: xr.DataArray | None = None, window: int | None = None
) -> xr.Dataset:
    """Return the mean θ̃ over the pairs in `sums`: of the record, or around each year."""
    sizes = {} if years is None else dict(years.sizes)
    outputs = dict.fromkeys(WITH_LIMITS, (tuple(sizes), float))
    kernel = partial(averaged, window=window)
    found = cells.over_dims(kernel, [sums], [*_PAIRS, "sum"], outputs, sizes)
    return found.assign(results.described(found).data_vars)


def _sums(result: xr.Dataset, name: str) -> xr.DataArray:
    """Return one of the kernel's vectors of sums, on the dimension "sum"."""
    return result[f"sums_{name}"].rename({f"in_sums_{name}": "sum"})


def _pages() -> driver.Pages:
    """Import the reports on demand, because they load matplotlib."""

    from climext._analyses.study import grid_report, station_report

    return driver.Pages(station_report, grid_report)


STUDY = driver.Analysis(
    name="study",
    title="Clustering of extremes",
    settings=StudySettings,
    at_station=_at_station,
    on_field=_on_field,
    across_field=_across_field,
    pages=_pages,
    status="record_status",
)


def _anomaly_rounding(settings: StudySettings) -> robust.Rounding:
    """Return how anomalies treat rounding: moving thresholds need it allowed for."""
    return "auto" if settings.thresholds == "moving" else None


def _standardized(da: xr.DataArray, settings: StudySettings) -> xr.Dataset:
    """Return the deseasonalized series and its anomalies. Warn of implausible ones."""
    dim, rounding = settings.dim, _anomaly_rounding(settings)
    deseasonalized = robust.deseasonalize(da, rounding=rounding, dim=dim)
    anomalies = robust.detrend(deseasonalized, rounding=None, dim=dim)
    if n_implausible := int((abs(anomalies) > IMPLAUSIBLE_ANOMALY).sum()):
        worst = da[int(np.nanargmax(abs(anomalies)))]
        warn(
            f"{n_implausible} values lie over {IMPLAUSIBLE_ANOMALY} scales from their median, "
            f"the farthest {float(worst):g} at {str(worst[dim].values)[:10]}. If they are "
            "codes for missing data, make them NaN; if the data are rain, pass "
            + Option("anomalies", False)
            + "."
        )
    deseasonalized.attrs = {"long_name": deseasonalized.attrs["long_name"], "units": "1"}
    anomalies.attrs = {"long_name": "anomaly", "units": "1"}
    return xr.Dataset({"deseasonalized": deseasonalized, "anomaly": anomalies})


def _other_estimators(
    anomalies: xr.DataArray, settings: StudySettings, q: float, seed: int
) -> list[xr.Dataset]:
    """Return the intervals and least squares estimates of θ, in the same windows."""
    shared = {"q": q, "window": settings.window, "seed": seed, **settings.sample}
    names = ["theta", "lower", "upper", "status"]
    return [
        results.prefixed(method, pot.extremal_index(anomalies, method, **shared), names)
        for method in ("intervals", "iwls")
    ]
