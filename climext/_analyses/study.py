"""`study`: from daily values to the validity of the model and the history of θ."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from climext import _inputs, _results, _status, kgaps, pot, robust
from climext._analyses import driver, pairs
from climext._analyses.pairs import PairSettings
from climext._apply.extremes import Extremes
from climext._apply.pooling import Pool
from climext._docstrings import documented
from climext._errors import Option, warn
from climext._inputs import Null, Tail
from climext._kernels.anomalies import IMPLAUSIBLE_ANOMALY
from climext._kernels.faults import Fault
from climext._kernels.selection import CRITICAL_VALUE
from climext._time import daily
from climext._time.seasons import Season
from climext.kgaps import _trend
from climext.kgaps._estimation import Estimation

# One pair serves all cells, so that maps compare like with like. In 41 summers this one leaves
# 113 exceedances, enough for the test to have power.
COMMON_QUANTILE, COMMON_RUN_LENGTH = 0.97, 4
# The rule takes the smallest K that passes, which is too small where clusters have holes. A larger
# one costs the corrected estimate no bias.
ADDED_TO_CHOSEN_K = 6

_WITH_LIMITS = ["theta", "lower", "upper"]
_CORRECTED = Estimation("corrected")


@dataclass(frozen=True)
class StudySettings(PairSettings):
    window: int
    anomalies: bool
    seed: int = 0
    null: ClassVar[Null] = "simulated"  # false discoveries hang on small p-values being right

    @property
    def sliding(self) -> dict[str, Any]:
        return {"window": self.window, "null": self.null, **self.grid, **self.sample}

    @property
    def recorded(self) -> dict[str, Any]:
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
    full: bool = False,
    seed: int = 0,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """From daily values to the validity of the model and the history of θ.

    This takes anomalies, runs the sliding test on the paper's grid, controls the false discovery
    rate, chooses a threshold and a run length, and follows θ there. The command ``climext study``
    saves the same result.

    Parameters
    ----------
    da : xarray.DataArray
        Daily values. Every other dimension holds separate series, and several lazy series give a
        lazy result.
    start : str, int or date
        The first year, month or day to use, such as 1901 or ``"1901-06-15"``.
    end : str, int or date
        The last one, included.
    q : float
        Fix the threshold's quantile. By default the test chooses; with several series, one pair
        serves all so that maps compare like with like, and the default is 0.97.
    k : int
        Fix the run length, likewise. With several series the default is 4.
    anomalies : bool
        False takes the values as they are, which rain needs.
    full : bool
        With several series, keep the whole cube of tests too: about 5 kB for each cell and year.
    seed : int
        For the bootstrap of the other estimators, at a station.

    Returns
    -------
    xarray.Dataset
        One flat result, with the pair that was used in its attributes `q` and `k`. The manual's
        page on results lists its variables.

    Examples
    --------
    >>> import climext
    >>> result = climext.study(climext.simulate.station(seed=1), season="JJA")
    >>> bool(result.overall_upper < 0)
    True
    """
    da, axis = daily.daily_record(da, start, end, dim)
    settings = StudySettings(season, tail, axis.dim, q, k, full, window, anomalies, seed)
    with driver.run(STUDY, da, axis, settings) as result:
        return result


def _at_station(da: xr.DataArray, settings: StudySettings) -> xr.Dataset:
    seed = _inputs.whole_number("seed", settings.seed, minimum=0)
    series = _standardized(da, settings.dim) if settings.anomalies else xr.Dataset()
    anomalies = daily.in_season(series.get("anomaly", da), settings.season, settings.dim)
    cube = kgaps.sliding_test(anomalies, **settings.sliding)
    pair = pairs.as_numbers(pairs.choose(cube, settings))
    corrected_k = pair["k"] + (ADDED_TO_CHOSEN_K if settings.k is None else 0)
    with _status.silenced():  # the test has named the faults
        by_q = kgaps.fit(
            anomalies, q=cube["q"], k=corrected_k, estimator="corrected", **settings.sample
        )
        result = _results.merge(
            kgaps.fdr(cube),
            _summaries(anomalies, cube, settings, pair),
            _corrected(anomalies, settings, pair | {"k": corrected_k}, _is_short(cube)),
            _results.described({"corrected_k": xr.Variable((), np.int32(corrected_k))}),
            _results.prefixed("by_q", by_q, _WITH_LIMITS),
            _results.prefixed("overall", kgaps.overall_trend(anomalies, **settings.sample)),
            *_other_estimators(anomalies, settings, pair["q"], seed),
        )
    return result.assign(series.data_vars).assign_attrs(pair | settings.recorded, seed=seed)


def _at_cells(da: xr.DataArray, area: xr.Variable, settings: StudySettings) -> xr.Dataset:
    settings = replace(settings, q=settings.q or COMMON_QUANTILE, k=settings.k or COMMON_RUN_LENGTH)
    anomalies = robust.anomalies(da, dim=settings.dim) if settings.anomalies else da
    anomalies = daily.in_season(anomalies, settings.season, settings.dim)
    cube = kgaps.sliding_test(anomalies, **settings.sliding)
    is_short = _is_short(cube)
    result = _results.merge(
        kgaps.fdr(cube) if settings.full else xr.Dataset(attrs=cube.attrs),
        _summaries(anomalies, cube, settings, settings.fixed),
        _corrected(anomalies, settings, settings.fixed, is_short),
        _overall_and_field_sums(anomalies, settings, area, is_short),
    )
    return result.assign_attrs(settings.fixed | settings.recorded)


def _across_field(result: xr.Dataset) -> xr.Dataset:
    """The false discovery rates of the maps, and the estimates from all cells together."""
    dims = list(result["record_p_value"].dims)
    result = kgaps.fdr(result, dim=dims, method="bh")
    for prefix in ("trend", "overall"):
        tests = kgaps.fdr(
            _results.unprefixed(prefix, result, ["p_value"]).drop_attrs(deep=False),
            dim=dims,
            method="bh",
        )
        result = _results.merge(
            result, _results.prefixed(prefix, tests, ["p_adjusted", "rejected"])
        )
        result.attrs |= {f"{prefix}_{name}": value for name, value in tests.attrs.items()}
    names = ("smooth", "record", "overall")
    smooth, record, overall = (
        result[f"sums_{name}"].rename({f"sum_{name}": "sum"}) for name in names
    )
    field = _results.merge(
        _with_corrected_names(*(_CORRECTED.from_sums(own, False) for own in (smooth, record))),
        _results.prefixed("overall", _trend.overall_from_sums(overall)),
    )
    return _results.merge(
        result.drop_vars([f"sums_{name}" for name in names]),
        _results.prefixed("field", field),
        _results.described({"corrected_k": xr.Variable((), np.int32(result.attrs["k"]))}),
    )


def _pages() -> driver.Pages:
    from climext._report import study_field, study_station

    return driver.Pages(study_station.report, study_field.report)


STUDY = driver.Analysis(
    name="study",
    title="Clustering of extremes",
    settings=StudySettings,
    at_station=_at_station,
    at_cells=_at_cells,
    across_field=_across_field,
    pages=_pages,
    status="record_status",
)


def _standardized(da: xr.DataArray, dim: str) -> xr.Dataset:
    deseasonalized = robust.deseasonalize(da, dim=dim)
    anomalies = robust.detrend(deseasonalized, dim=dim)
    if wild := int((abs(anomalies) > IMPLAUSIBLE_ANOMALY).sum()):
        worst = da[int(np.nanargmax(abs(anomalies)))]
        warn(
            f"{wild} values lie over {IMPLAUSIBLE_ANOMALY} scales from their median, the "
            f"farthest {float(worst):g} at {str(worst[dim].values)[:10]}. If they are codes for "
            "missing data, make them NaN; if the data are rain, pass "
            + Option("anomalies", False)
            + "."
        )
    deseasonalized.attrs = {"long_name": deseasonalized.attrs["long_name"], "units": "1"}
    anomalies.attrs = {"long_name": "anomaly", "units": "1"}
    return xr.Dataset({"deseasonalized": deseasonalized, "anomaly": anomalies})


def _other_estimators(
    anomalies: xr.DataArray, settings: StudySettings, q: float, seed: int
) -> list[xr.Dataset]:
    shared = {"q": q, "window": settings.window, "seed": seed, **settings.sample}
    names = ["theta", "lower", "upper", "status"]
    return [
        _results.prefixed(method, pot.extremal_index(anomalies, method, **shared), names)
        for method in ("intervals", "iwls")
    ]


def _summaries(
    anomalies: xr.DataArray, cube: xr.Dataset, settings: StudySettings, pair: dict[str, Any]
) -> xr.Dataset:
    """θ̂ over the years, the whole-record tests, and the windows' tests in sum."""
    options, windows = pair | settings.sample, kgaps.fdr(cube.sel(pair, drop=True))
    smooth = kgaps.smooth(anomalies, window=settings.window, **options)
    is_short = _is_short(cube)
    record = _blanked(kgaps.test(anomalies, null=settings.null, **options), is_short)
    trend = _blanked(kgaps.trend_test(anomalies, **options), is_short)
    summary = _over_windows(windows) | _change(anomalies, cube["year"], options)
    if settings.anomalies:
        largest: Any = np.maximum(anomalies.max(settings.dim), -anomalies.min(settings.dim))
        summary["largest_anomaly"] = largest
    counts = ["threshold", "n_exceedances", "n_clusters", "status"]
    return _results.merge(
        pairs.chosen(kgaps.select(cube), ["q", "k"]),
        _results.prefixed("smooth", smooth, ["theta", "se", "lower", "upper"]),
        _results.prefixed("record", record, ["theta", "se", "statistic", "p_value", *counts]),
        _results.prefixed("trend", trend, ["slope", "se", "p_value", "status"]),
        _results.described(summary),
    )


def _corrected(
    anomalies: xr.DataArray, settings: StudySettings, pair: dict[str, Any], is_short: xr.DataArray
) -> xr.Dataset:
    options = {"estimator": "corrected", **pair, **settings.sample}
    smooth = kgaps.smooth(anomalies, window=settings.window, **options)
    return _with_corrected_names(smooth, _blanked(kgaps.fit(anomalies, **options), is_short))


def _with_corrected_names(smooth: xr.Dataset, record: xr.Dataset) -> xr.Dataset:
    smooth, record = (_results.prefixed("corrected", own, _WITH_LIMITS) for own in (smooth, record))
    return _results.merge(smooth, _results.prefixed("record", record))


def _overall_and_field_sums(
    anomalies: xr.DataArray, settings: StudySettings, area: xr.Variable, is_short: xr.DataArray
) -> xr.Dataset:
    """Each cell's verdict on a trend, and what this batch adds to the estimates of the field."""
    weight = area * ~is_short.variable
    alone, together = (
        Pool((), False, xr.Variable((), 1.0)),
        Pool((str(area.dims[0]),), False, weight),
    )
    of_cells = _trend.overall_sums(_trend.at_fixed_pairs(anomalies, **settings.sample), alone)
    overall = _blanked(_trend.overall_from_sums(of_cells), is_short)
    record = Extremes.of(anomalies, settings.q, None, **settings.sample).with_run_length(settings.k)
    smooth = record.in_windows(settings.window, None, "record", None, smoothing="epanechnikov")
    sums = {
        "smooth": _CORRECTED.sums(smooth, together),
        "record": _CORRECTED.sums(record, together),
        "overall": (of_cells * weight).sum(area.dims),
    }
    return _results.prefixed("overall", overall).assign(
        {f"sums_{name}": own.rename(sum=f"sum_{name}").variable for name, own in sums.items()}
    )


def _is_short(cube: xr.Dataset) -> xr.DataArray:
    """A cell with a few years of data must not stand on the map beside those with decades."""
    status = cube["status"].isel(q=0, k=0, drop=True)
    return (status & int(Fault.SPARSE_WINDOW) != 0).all("year")


def _blanked(result: xr.Dataset, is_short: xr.DataArray) -> xr.Dataset:
    short = is_short.to_numpy()
    blanked = {name: np.where(short, np.nan, v) for name, v in result.items() if v.dtype == float}
    blanked["status"] = np.where(short, np.int32(Fault.SPARSE_WINDOW), result["status"])
    return result.assign({name: result[name].copy(data=data) for name, data in blanked.items()})


def _over_windows(windows: xr.Dataset) -> dict[str, xr.DataArray]:
    statistic = windows["statistic"]
    tested = statistic.notnull()
    return {
        "mean_statistic": statistic.mean("year"),
        "worst_statistic": statistic.max("year"),
        "worst_year": statistic.idxmax("year").astype(float),
        "share_above_critical": (statistic > CRITICAL_VALUE).where(tested).mean("year"),
        "share_rejected": windows["rejected"].where(tested).mean("year"),
        "fewest_exceedances": windows["n_exceedances"].where(tested).min("year"),
    }


def _change(
    anomalies: xr.DataArray, years: xr.DataArray, options: dict[str, Any]
) -> dict[str, xr.DataArray]:
    """Between separate fits to the outer thirds: overlapping windows would shrink the change."""
    third = max(years.size // 3, 1)
    middles = sorted({int(years[0]) + third // 2, int(years[-third]) + third // 2})
    fits = kgaps.smooth(anomalies, window=third, years=middles, kernel="uniform", **options)
    early, late = (fits.isel(year=at, drop=True) for at in (0, -1))
    change = (late["theta"] - early["theta"]).where(len(middles) > 1)
    se = (late["se"] ** 2 + early["se"] ** 2) ** 0.5
    return {"theta_change": change, "theta_change_se": se.where(change.notnull())}
