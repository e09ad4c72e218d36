"""Each season's maximum, and the generalized extreme value distribution fitted to those.

Maxima need no threshold, and are the field's usual way. They use fewer of the extremes than
`climext.pot` does, so their answers are noisier, and a good check on it.
"""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from climext._core import covariates, diagnostics, inputs, results
from climext._core.apply import cells
from climext._core.apply.batches import Job
from climext._core.apply.extremes import Extremes
from climext._core.apply.pooling import Dims, pooled_dims, recorded
from climext._core.covariates import Covariate, Yearly
from climext._core.docstrings import documented
from climext._core.errors import InputError, Option, warn
from climext._core.inputs import Tail
from climext._core.time import axis as time
from climext._core.time.seasons import Season, months_of, season_name
from climext._fits import checks, regression
from climext._fits.checks import Model, Rounding
from climext._kernels.sizes import yearly
from climext.pot import attribution, return_level, return_period

__all__ = ["attribution", "fit", "maxima", "regress", "return_level", "return_period"]

_OPTIONS = """
da : xarray.DataArray
    Daily or finer values, or one value a year, which is taken as it is: on `year`, on yearly dates,
    or without dates. Every other dimension holds separate series. Lazy data give a lazy result.
season : str or list of int
    Consecutive months, as ``"JJA"`` or ``[6, 7, 8]``; by default those on the time axis. One that
    crosses New Year takes the year in which it ends. Cold extremes need such a season, or each
    winter would count in two years.
"""


@documented(_OPTIONS)
def maxima(
    da: xr.DataArray,
    *,
    season: Season | None = None,
    tail: Tail = "upper",
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Each season's largest value, or with ``tail="lower"`` its smallest.

    Returns
    -------
    xarray.DataArray
        On `year`. A season that lacks over a tenth of its values is NaN, and a warning counts them.

    Examples
    --------
    >>> import climext
    >>> climext.simulate.station(years=30, seed=1).gev.maxima(season="JJA").sizes
    Frozen({'year': 30})
    """
    series, settings = _by_year(da, season, tail, dim, 0.0)
    if diagnostics.can_warn(series["status"]):
        diagnostics.warn_of_faults(series["status"], list(map(str, series["status"].dims)))
    _warn_if_incomplete(series)
    found = series["maximum"].where(series["exposure"] > 0).rename(da.name)
    found["year"].attrs = results.describe("season_year")
    subject = results.subject(da)
    end = "least" if tail == "lower" else "greatest"
    name = f"{end} {subject.get('variable', 'value')} of the season"
    found.attrs = (
        subject | results.stamp(settings) | {"long_name": name, "units": results.units_of(da)}
    )
    return found


@documented(_OPTIONS)
def fit(
    da: xr.DataArray,
    method: Literal["mle", "lmoments"] = "mle",
    *,
    season: Season | None = None,
    tail: Tail = "upper",
    pool: Dims | None = None,
    independent: bool = False,
    rounding: Rounding = "auto",
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Fit the generalized extreme value distribution to each season's maximum.

    Parameters
    ----------
    method : {"mle", "lmoments"}
        Maximum likelihood, or L-moments, which are steadier on a few decades. Those have no
        standard errors and take no account of rounding; their levels get bootstrap intervals.
    pool : str or list of str
        Fit one distribution to the maxima of all the series along these dimensions.

    Returns
    -------
    xarray.Dataset
        `location`, `scale` and `shape`, each with `_se`; `maximum` on `year`; `n_peaks`, the maxima
        used, and `n_incomplete`, the seasons left out; and `status`. A `trend_p_value` under 0.001
        and `record_beyond_endpoint` draw a warning.

    Notes
    -----
    P(maximum ≤ z) = exp(−[1 + ξ (z − μ) / σ]^(−1/ξ)). A positive shape ξ is a heavy tail; scipy's
    ``c`` is −ξ.

    References
    ----------
    Coles (2001), chapter 3; Hosking, Wallis and Wood (1985), Technometrics 27, 251.

    Examples
    --------
    >>> import climext
    >>> da = climext.simulate.station(seed=1).robust.anomalies()
    >>> bool(da.gev.fit(season="JJA").gev.return_level(100).return_level > 3)
    True
    """
    inputs.one_of("method", method, ("mle", "lmoments"))
    step = checks.rounding_step(rounding)
    series, settings = _by_year(da, season, tail, dim, step if method == "mle" else 0.0)
    pooled = pooled_dims(list(map(str, series["status"].dims)), pool, independent)
    settings |= {"analysis": "gev.fit", "method": method} | recorded(pooled, independent)
    if method == "lmoments" and pooled and not independent:
        raise InputError(
            "L-moments cannot allow for series that depend on each other. Use "
            + Option("method", "mle")
            + ", or "
            + Option("independent", True)
            + " if they do not."
        )
    _warn_if_incomplete(series)
    return regression.fit_series(series, da, None, pooled, settings)


@documented(_OPTIONS)
def regress(
    da: xr.DataArray,
    covariate: Covariate,
    *,
    model: Model = "shift",
    exclude: int | Sequence[int] | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    pool: Dims | None = None,
    independent: bool = False,
    rounding: Rounding = "auto",
    level: float = 0.95,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Fit each season's maximum with a distribution that follows a covariate.

    Parameters
    ----------
    pool : str or list of str
        Fit one model to all the series along these dimensions, such as an ensemble's members. They
        must share one distribution.

    Returns
    -------
    xarray.Dataset
        The parameters of `pot.regress`, which mean the same; `maximum` and `covariate` on `year`;
        `n_peaks`, the maxima used, and `n_incomplete`, the seasons left out; and `status`.

    References
    ----------
    Coles (2001), chapter 6; Philip et al. (2020).

    Examples
    --------
    >>> import climext
    >>> fit = climext.simulate.station(seed=1).gev.regress("year", season="JJA")
    >>> fit.gev.return_level(50, year=[1901, 2006]).return_level.dims
    ('climate_year',)
    """
    series, settings = _by_year(
        da, season, tail, dim, checks.rounding_step(rounding), model == "scale"
    )
    if settings.get("dated") == "no":
        raise InputError(
            "A covariate needs the years of the maxima. Give them as the coordinate year."
        )
    checks.check_model(model, tail, da)
    years, level = series["year"].to_numpy(), inputs.confidence_level(level)
    months = months_of(settings.get("season", tuple(range(1, 13))))
    known = Yearly.of(covariate, years, months, series["status"])
    left_out = covariates.left_out(exclude, years)
    _warn_if_incomplete(series)
    is_used = known.values.sel(year=years).notnull().all("term") & ~series["year"].isin(left_out)
    series["exposure"] = series["exposure"].where(is_used, 0)
    settings |= {"analysis": "gev.regress", "model": model, "level": level}
    settings |= {"exclude": covariates.spans(left_out.astype(int))} if left_out.size else {}
    pooled = pooled_dims(list(map(str, series["status"].dims)), pool, independent)
    return regression.fit_series(
        series, da, known, pooled, settings | recorded(pooled, independent)
    )


def _by_year(
    da: xr.DataArray,
    season: Season | None,
    tail: str,
    dim: Hashable | None,
    step: float,
    takes_logs: bool = False,
) -> tuple[xr.Dataset, dict[str, Any]]:
    """Return each series' maxima with their exposure, and the settings to record."""
    inputs.one_of("tail", tail, ("upper", "lower"))
    name = (
        "year" if dim is None and "year" in getattr(da, "dims", ()) else time.find_time_dim(da, dim)
    )
    settings: dict[str, Any] = {"extremes": "maxima", "tail": tail}
    if (years := _yearly_labels(da, name)) is None:
        extremes = Extremes.of(da, 0.5, None, season, tail, name)
        sampling, axis = extremes.sampling, extremes.axis
        year, first, clock = sampling.year, sampling.first_year, axis.clock()
        settings |= {key: extremes.settings[key] for key in ("season", "start", "end")}
    else:
        if da.attrs.get("extremes") == "maxima" and da.attrs.get("tail") != tail:
            raise InputError(
                "These are the extremes of the other tail. Pass "
                + Option("tail", da.attrs["tail"])
                + "."
            )
        order = np.argsort(years)
        axis, first = time.TimeAxis(name, order, years[order]), int(years.min())
        year, clock = years[order] - first, axis.clock()
        if (named := da.attrs.get("season") if season is None else season) is not None:
            settings["season"] = season_name(months_of(named))
        period = {"start": f"{first:04}-01-01", "end": f"{years.max():04}-12-31"}
        settings |= period if name in da.coords else {"dated": "no"}
    kernel = partial(
        yearly.maxima,
        year=year,
        sign=-1.0 if tail == "lower" else 1.0,
        clock=clock,
        step=step,
        takes_logs=takes_logs,
    )
    outputs: dict[str, Any] = dict.fromkeys(["maximum", "exposure"], (("year",), np.float64))
    outputs |= {
        "rounding_step": ((), np.float64),
        "n_incomplete": ((), np.int32),
        "status": ((), np.int32),
    }
    result = cells.along_time(Job(kernel, outputs, {"year": int(year[-1]) + 1}, 2**18), da, axis)
    return result.assign_coords(year=first + np.arange(year[-1] + 1, dtype=np.int32)), settings


def _yearly_labels(da: xr.DataArray, dim: str) -> Any:
    """Return the year of each value if there is one value a year, and otherwise None."""
    stamps = time.date_coordinate(da, dim)
    labels = da[dim].to_numpy() if stamps is None else stamps.dt.year.to_numpy()
    is_yearly = labels.dtype.kind in "iuf" and len(np.unique(labels)) == len(labels) > 0
    if is_yearly and not np.any(labels % 1) and np.ptp(labels) <= time.MOST_YEARS:
        return labels.astype(np.int64)
    if stamps is None:
        raise InputError(
            f"The dimension {dim!r} has no dates, so its values are taken as one a year. Its "
            f"coordinate must then be whole years, each once, over at most {time.MOST_YEARS:,}."
        )
    return None


def _warn_if_incomplete(series: xr.Dataset) -> None:
    """Warn of the seasons that are left out for lack of values."""
    if diagnostics.can_warn(series["status"]) and (count := int(series["n_incomplete"].sum())):
        lost = series["maximum"].notnull() & (series["exposure"] == 0)
        years = series["year"][lost.any([dim for dim in lost.dims if dim != "year"])]
        warn(
            f"Seasons that lack over a tenth of their values are left out: {count:,}, in "
            f"{covariates.spans(years.values)}."
        )
