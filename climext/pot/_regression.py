"""Peaks over a threshold in a changing climate: the threshold and the fit follow a covariate."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from climext._core import covariates, diagnostics, inputs, results
from climext._core.apply import cells
from climext._core.apply.batches import Job
from climext._core.apply.extremes import Extremes
from climext._core.apply.plausibility import Checked
from climext._core.apply.pooling import Dims, Pool
from climext._core.covariates import Covariate, Yearly
from climext._core.docstrings import documented
from climext._core.errors import InputError, Option
from climext._core.inputs import RUN_LENGTHS, RunLengths, Tail, Values
from climext._core.time.seasons import Season, months_of
from climext._fits import checks, regression
from climext._fits.checks import Model, Rounding
from climext._kernels.sizes import yearly
from climext._kernels.sizes.form import Form

# The rule favours low thresholds, and below these the intervals cover too little.
QUANTILES = (0.985, 0.99, 0.995)

_ON_YEARS = ("threshold", "exposure", "maximum")
_OF_A_SERIES = {
    **dict.fromkeys(["chosen_q", "chosen_k", "chosen_statistic", "rounding_step"], np.float64),
    **dict.fromkeys(["n_exceedances", "n_clusters", "status"], np.int32),
    "well_specified": np.bool_,
}


@documented()
def moving_threshold(
    da: xr.DataArray,
    covariate: Covariate,
    *,
    q: Values,
    model: Model = "shift",
    season: Season | None = None,
    tail: Tail = "upper",
    dim: Hashable | None = None,
) -> xr.DataArray:
    """A threshold that follows a covariate, so that it is passed as often in every climate.

    Pass it as ``threshold=`` to the tests, the estimators or `decluster`.

    Parameters
    ----------
    q : float, list of float or DataArray
        The quantile, counted towards the chosen tail. A list adds the dimension `q`.

    Returns
    -------
    xarray.DataArray
        On the record's season-years, `year`, in the data's units. Its coordinate `status` says why
        it is NaN, where it is.

    Notes
    -----
    This is the exact linear quantile regression of the values in season on the covariate; for the
    scale model, of their logarithms. The few values that lie on the line do not exceed it.

    References
    ----------
    Koenker and Bassett (1978), Econometrica 46, 33.

    Examples
    --------
    >>> import climext
    >>> da = climext.simulate.station(seed=1)
    >>> threshold = da.pot.moving_threshold("year", q=0.97, season="JJA")
    >>> round(float(threshold[-1] - threshold[0]))
    2
    """
    extremes = Extremes.of(da, q, None, season, tail, dim)
    known, more = _checked_covariate(extremes, covariate, model)
    sampling, sizes = extremes.sampling, {"q": extremes.level.size}
    kernel = partial(yearly.thresholds, sampling=sampling, takes_logs=model == "scale")
    outputs: Any = {"threshold": (("q", "year"), np.float64), "status": (("q",), np.int32)}
    job = Job(kernel, outputs, sizes | {"year": sampling.years_in_window}, 2**18)
    result = cells.along_time(job, da, extremes.axis, {"levels": extremes.level.coordinate, **more})
    result = _on_years(result if extremes.level.is_list else result.squeeze("q"), extremes)
    result = cells.with_coords(result, {"q": extremes.level.coordinate})
    if diagnostics.can_warn(result["status"]):
        diagnostics.warn_of_faults(result["status"], cells.cell_dims(da, extremes.axis.dim))
    settings = {"analysis": "moving_threshold", "model": model, "covariate": known.name}
    result = results.label(result, da, settings | dict(extremes.settings))
    threshold = result.set_coords("status")["threshold"]
    return threshold.assign_attrs(result.attrs | threshold.attrs)


@documented()
def regress(
    da: xr.DataArray,
    covariate: Covariate,
    *,
    model: Model = "shift",
    q: Values | None = None,
    k: RunLengths | None = None,
    threshold: xr.DataArray | None = None,
    exclude: int | Sequence[int] | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    pool: Dims | None = None,
    independent: bool = False,
    rounding: Rounding = "auto",
    level: float | None = 0.95,
    max_clusters: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Fit the peaks with a distribution that follows a covariate, such as global warming.

    Ask the fit for `return_level`, `return_period` or `attribution` in any year's climate.

    Parameters
    ----------
    q : float, list of float or DataArray
        The quantile of the moving threshold. Among a list, the K-gaps test chooses for each series;
        by default among 0.985, 0.99 and 0.995. Lower ones cost the intervals coverage.
    k : int, list of int or DataArray
        The run length, likewise; by default among 1 to 12.
    threshold : xarray.DataArray
        In place of `q`: your own threshold, on `year`.
    pool : str or list of str
        Fit one model to all the series along these dimensions, such as an ensemble's members. They
        must share one distribution. Each keeps its own threshold and K.
    level : float or None
        The confidence level of the slopes' limits. None saves time: those and the p-values are NaN.

    Returns
    -------
    xarray.Dataset
        `location`, `slope`, `scale`, `shape` and any `spread`, each with `_se`; `slope_lower`,
        `slope_upper` and `slope_p_value`; `chosen_q`, `chosen_k`, `chosen_statistic` and
        `well_specified`; `status`; and what the fit rests on: `peak`, `threshold`, `covariate`.

    Notes
    -----
    A season-year has Λ = [1 + ξ (z − μ) / σ]^(−1/ξ) events beyond z. In the shift model
    μ = location + slope · g. In the scale model μ and σ both grow by exp(slope · g). So the
    parameters are those of the yearly maximum, at any threshold. Errors allow for hot summers
    bringing several events at once.

    References
    ----------
    Coles (2001), section 7.6.

    Examples
    --------
    >>> import climext
    >>> fit = climext.simulate.station(seed=1).pot.regress("year", season="JJA")
    >>> print(f"{fit.slope:.1f} °C a decade")
    0.1 °C a decade
    """
    if threshold is not None and "year" not in getattr(threshold, "dims", ()):
        raise InputError(
            "This fit takes a threshold on year, as from pot.moving_threshold, or "
            + Option("q")
            + "."
        )
    q = QUANTILES if q is None and threshold is None else q
    extremes = Extremes.of(da, _rising("q", q), threshold, season, tail, dim)
    k = RUN_LENGTHS if k is None else _rising("k", inputs.in_steps(k, extremes.axis.interval))
    known, more = _checked_covariate(extremes := extremes.with_run_length(k), covariate, model)
    level = None if level is None else inputs.confidence_level(level)
    settings = {"analysis": "pot.regress", "model": model, "level": level}
    pooled, left_out = (
        Pool.of(extremes, pool, independent),
        covariates.left_out(exclude, _years(extremes)),
    )
    if left_out.size:
        settings["exclude"] = covariates.spans(left_out.astype(int))
    sampler = partial(_peaks, more=more, left_out=left_out, takes_logs=model == "scale")
    return _fit(extremes, sampler, known, pooled, rounding, max_clusters, settings)


def pooled_fit(
    extremes: Extremes, pooled: Pool, rounding: Rounding, max_clusters: int | None
) -> xr.Dataset:
    """Return one fit without a covariate to a pool. Among lists of q and K, the test chooses."""
    extremes.axis.require_dates("A pool")
    if extremes.level.name == "threshold":
        years = _years(extremes)
        # In the data's precision, so that a value that was written as the threshold equals it.
        given = extremes.level.coordinate.astype(np.result_type(extremes.da.dtype, np.float32))
        threshold = xr.DataArray(given).expand_dims(year=years)
        extremes = extremes.with_course(threshold, "year")
    sampler = partial(_peaks, more={}, left_out=[], takes_logs=False)
    return _fit(extremes, sampler, None, pooled, rounding, max_clusters, {"analysis": "pot.fit"})


def _fit(
    extremes: Extremes,
    sampler: Callable[[Extremes, float, int | None], xr.Dataset],
    covariate: Yearly | None,
    pooled: Pool,
    rounding: Rounding,
    max_clusters: int | None,
    settings: dict[str, Any],
) -> xr.Dataset:
    """Check the values, take each series' peaks with `sampler`, and fit the point process."""
    checked = Checked.for_extremes(extremes)
    extremes = replace(extremes, da=checked.da, sampling=replace(extremes.sampling, month=None))
    series = checked.flagged(sampler(extremes, checks.rounding_step(rounding), max_clusters))
    settings = settings | {"extremes": "peaks", **extremes.settings, **pooled.recorded}
    result = regression.fit_series(series, extremes.da, covariate, pooled.dims, settings)
    checks.warn_if_rejected(result)
    return result


def _rising(name: str, values: Any) -> Any:
    """Sort a list, so that ties in the test go to the lower threshold and the smaller K."""
    inputs.check_length(name, values)
    return sorted(values) if isinstance(values, list | tuple | range) else values


def _years(extremes: Extremes) -> Any:
    """Return the season-years that the record has."""
    return extremes.sampling.first_year + np.unique(extremes.sampling.year)


def _on_years(result: xr.Dataset, extremes: Extremes) -> xr.Dataset:
    """Label the dimension `year`."""
    years = extremes.sampling.first_year + np.arange(result.sizes["year"], dtype=np.int32)
    return result.assign_coords(year=("year", years, results.describe("season_year")))


def _checked_covariate(
    extremes: Extremes, covariate: Covariate, model: str
) -> tuple[Yearly, dict[str, xr.Variable]]:
    """Check the model and the covariate. Return that by year, and as the kernels' argument."""
    da, sampling = extremes.da, extremes.sampling
    extremes.axis.require_dates("A covariate")
    _check_size(extremes)
    checks.check_model(model, da, Form(tail=extremes.settings["tail"]))
    cell = da.isel({extremes.axis.dim: 0}, drop=True)
    known = Yearly.of(covariate, _years(extremes), months_of(extremes.settings["season"]), cell)
    return known, {"covariate": known.flat(sampling.first_year, sampling.years_in_window)}


def _check_size(extremes: Extremes) -> None:
    """Refuse too large a call: each q needs a threshold for each year and a test for each K."""
    sizes, level = extremes.sizes(), extremes.level
    share = np.sum(1 - level.coordinate.to_numpy()) if level.is_list else 0.05
    n_values = level.size * (sizes.get("k", 0) + extremes.sampling.years_in_window)
    inputs.check_size(sizes, 8 * n_values, share * len(extremes.sampling.year))


def _peaks(
    extremes: Extremes,
    step: float,
    max_clusters: int | None,
    *,
    more: dict[str, xr.Variable],
    left_out: Any,
    takes_logs: bool,
) -> xr.Dataset:
    """Return each series' peaks, thresholds and exposures, at the pair that the test chooses."""
    assert extremes.k is not None
    sampling, levels = extremes.sampling, extremes.level.coordinate
    n_years = sampling.years_in_window
    if extremes.course is not None:  # on every year, also those that the record skips
        levels = extremes.course[..., np.searchsorted(np.unique(sampling.year), np.arange(n_years))]
    inputs.check_max_clusters(max_clusters, bytes_each=16)  # a peak and its year
    n = (
        extremes.most_peaks()
        if max_clusters is None
        else inputs.whole_number("max_clusters", max_clusters)
    )
    kernel = partial(
        yearly.peaks,
        sampling=sampling,
        clock=extremes.axis.clock(),
        is_left_out=np.isin(sampling.first_year + np.arange(n_years), left_out),
        takes_logs=takes_logs,
        step=step,
        n=n,
    )
    outputs: dict[str, Any] = {name: ((), dtype) for name, dtype in _OF_A_SERIES.items()}
    outputs |= dict.fromkeys(_ON_YEARS, (("year",), np.float64))
    outputs |= dict.fromkeys(["peak", "peak_year"], (("cluster",), np.float64))
    job = Job(kernel, outputs, {"year": n_years, "cluster": n}, 2**18)
    per_cell = {"levels": levels, "k": extremes.k.coordinate, **more}
    result = _on_years(cells.along_time(job, extremes.da, extremes.axis, per_cell), extremes)
    if extremes.da.ndim == 1 and max_clusters is None and result["peak"].chunks is None:
        return result.head(cluster=max(int(result["n_clusters"]), 1))
    return result
