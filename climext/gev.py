"""One value a year, by default each season's maximum, and a distribution fitted to those.

Maxima need no threshold, and are the field's usual way. They use fewer of the extremes than
`climext.pot` does, so their answers are noisier, and a good check on it.
"""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from climext._core import covariates, diagnostics, inputs, results
from climext._core.apply import cells, durations
from climext._core.apply.batches import Job
from climext._core.apply.durations import Aggregate, Days
from climext._core.apply.plausibility import Checked
from climext._core.apply.pooling import Dims, pooled_dims, recorded
from climext._core.covariates import Covariate, Yearly
from climext._core.docstrings import documented
from climext._core.errors import InputError, Option, warn
from climext._core.inputs import Tail
from climext._core.time import daily
from climext._core.time import yearly as years
from climext._core.time.axis import TimeAxis, date_coordinate, time_axis
from climext._core.time.seasons import Season, months_of, season_name
from climext._fits import checks, regression
from climext._fits.checks import Distribution, Model, Rounding
from climext._kernels.jit import Integers
from climext._kernels.sizes import yearly
from climext._kernels.sizes.distributions import DISTRIBUTIONS
from climext._kernels.sizes.exposure import COMPLETE
from climext._kernels.sizes.form import MODELS, Form
from climext.pot import attribution, goodness_of_fit, return_level, return_period

__all__ = [
    "attribution",
    "fit",
    "goodness_of_fit",
    "maxima",
    "regress",
    "return_level",
    "return_period",
]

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
    days: Days = 1,
    aggregate: Aggregate | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Each season's largest value, or with ``tail="lower"`` its smallest.

    Returns
    -------
    xarray.DataArray
        On `year`. A season with an exposure under 0.9 is NaN, with a warning, unless its value
        passes the median of the others. `fit` makes better use of such seasons.

    Examples
    --------
    >>> import climext
    >>> climext.simulate.station(years=30, seed=1).gev.maxima(season="JJA").sizes
    Frozen({'year': 30})
    """
    series, da, settings = by_year(da, Form("maxima", tail), days, aggregate, season, dim, None)
    if diagnostics.can_warn(series["status"]):
        diagnostics.warn_of_faults(series["status"], list(map(str, series["status"].dims)))
    is_complete, upper = series["exposure"] >= COMPLETE, Form(tail=tail).sign * series["maximum"]
    complete = upper.where(is_complete).where(is_complete.any("year"), np.inf)
    is_kept = is_complete | (upper > complete.median("year"))
    _warn_of_lost_seasons(series, is_kept, tail)
    found = series["maximum"].where(is_kept).rename(da.name)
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
    distribution: Distribution = "gev",
    days: Days = 1,
    aggregate: Aggregate | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    pool: Dims | None = None,
    independent: bool = False,
    rounding: Rounding = "auto",
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Fit a distribution to each season's maximum, or to any other value of each year.

    Parameters
    ----------
    method : {"mle", "lmoments"}
        Maximum likelihood, or L-moments, which are steadier on a few decades. Those are for the
        GEV alone, and leave incomplete seasons out. They have no standard errors and take no
        account of rounding; their levels get bootstrap intervals.
    pool : str or list of str
        Fit one distribution to the maxima of all the series along these dimensions.

    Returns
    -------
    xarray.Dataset
        `location`, `scale` and `shape`, each with `_se`; `log_likelihood` and `aic`; `maximum`
        and `exposure` on `year`; `n_peaks`, `n_incomplete` and `status`. A `trend_p_value` under
        0.001 and `record_beyond_endpoint` draw a warning.

    Notes
    -----
    P(maximum ≤ z) = exp(−[1 + ξ (z − μ) / σ]^(−1/ξ)). A positive shape ξ is a heavy tail; scipy's
    ``c`` is −ξ. The location and scale of the lognormal are those of the logarithms.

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
    if method == "lmoments" and distribution != "gev":
        raise InputError("L-moments fit the GEV alone. Use " + Option("method", "mle") + ".")
    form = Form("maxima", tail, method=method, distribution=distribution)
    series, da, settings = by_year(da, form, days, aggregate, season, dim, rounding)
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
    if method == "lmoments":
        _warn_of_lost_seasons(series, series["exposure"] > 0, tail)
    return regression.fit_series(series, da, None, pooled, settings)


@documented(_OPTIONS)
def regress(
    da: xr.DataArray,
    covariate: Covariate,
    *,
    model: Model = "shift",
    distribution: Distribution = "gev",
    days: Days = 1,
    aggregate: Aggregate | None = None,
    exclude: int | Sequence[int] | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    pool: Dims | None = None,
    independent: bool = False,
    rounding: Rounding = "auto",
    level: float | None = 0.95,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Fit each season's maximum with a distribution that follows a covariate.

    Parameters
    ----------
    pool : str or list of str
        Fit one model to all the series along these dimensions, such as an ensemble's members. They
        must share one distribution.
    level : float or None
        The confidence level of the slopes' limits. None saves time: those and the p-values are NaN.

    Returns
    -------
    xarray.Dataset
        The parameters of `pot.regress`, which mean the same; `maximum` and `covariate` on `year`;
        `n_peaks`, `n_incomplete` and `status`.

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
    inputs.one_of("model", model, MODELS)
    form = Form("maxima", tail, model, distribution=distribution)
    series, da, settings = by_year(da, form, days, aggregate, season, dim, rounding)
    if settings.get("dated") == "no":
        raise InputError(
            "A covariate needs the years of the maxima. Give them as the coordinate year."
        )
    checks.check_model(model, da, form)
    held = series["year"].to_numpy()
    level = None if level is None else inputs.confidence_level(level)
    months = months_of(settings.get("season", tuple(range(1, 13))))
    known = Yearly.of(covariate, held, months, series["status"])
    left_out = covariates.left_out(exclude, held)
    is_used = known.of_years(held).notnull().all("term")
    is_used = is_used & xr.Variable("year", ~np.isin(held, left_out))
    series["exposure"] = series["exposure"].variable.where(is_used, 0)
    settings |= {"analysis": "gev.regress", "model": model, "level": level}
    settings |= {"exclude": covariates.spans(left_out.astype(int))} if left_out.size else {}
    pooled = pooled_dims(list(map(str, series["status"].dims)), pool, independent)
    return regression.fit_series(
        series, da, known, pooled, settings | recorded(pooled, independent)
    )


class ByYear(NamedTuple):
    """Each series' maxima with their exposure, the values that they are of, and the settings."""

    series: xr.Dataset
    values: xr.DataArray
    settings: dict[str, Any]


def by_year(
    da: xr.DataArray,
    form: Form,
    days: Days,
    aggregate: Aggregate | None,
    season: Season | None,
    dim: Hashable | None,
    rounding: Rounding,
) -> ByYear:
    """Check the options and the values, and take each season's extreme of each duration."""
    inputs.one_of("tail", form.tail, ("upper", "lower"))
    inputs.one_of("distribution", form.distribution, DISTRIBUTIONS)
    dim, step = years.time_dim(da, dim), checks.rounding_step(rounding)
    settings: dict[str, Any] = {"extremes": "maxima", "tail": form.tail}
    settings |= {} if form.distribution == "gev" else {"distribution": form.distribution}
    step = step if form.method == "mle" else 0.0
    if date_coordinate(da, dim) is None or years.is_yearly(da, dim):
        if days != 1 or aggregate is not None:
            raise InputError(Option("days") + " needs daily values, and these are yearly.")
        return _as_they_are(da, form, season, dim, step, settings)

    record = time_axis(da, dim)
    days, (axis, months, _) = durations.checked_days(days, record), record.in_season(season)
    settings |= {"season": season_name(months), **daily.extent(axis)}
    # A run may begin before its season.
    checked = Checked.for_fit(da, record, season if days == 1 else None, form.tail)
    values = [checked.da]
    if days != 1 or aggregate is not None:
        aggregate = durations.checked_aggregate(aggregate, da)
        settings |= durations.recorded(days, aggregate)
        lengths = np.atleast_1d(days).tolist()
        values = [durations.over_days(checked.da, n, aggregate, form.tail, dim) for n in lengths]
    parts = []
    for runs in values:
        axis, _, year = time_axis(runs, dim).in_season(season)
        parts.append(_maxima(runs, axis, year, form, step))
    if isinstance(days, tuple):
        inputs.check_names([*da.dims, *da.coords], ["days"])
        parts = [xr.concat(parts, durations.coordinate(days), data_vars="all")]
    return ByYear(checked.flagged(parts[0]), values[0], settings)


def _as_they_are(
    da: xr.DataArray,
    form: Form,
    season: Season | None,
    dim: str,
    step: float,
    settings: dict[str, Any],
) -> ByYear:
    """Do as `by_year`, for one value a year."""
    if da.attrs.get("extremes") == "maxima" and da.attrs.get("tail") != form.tail:
        raise InputError(
            "These are the extremes of the other tail. Pass "
            + Option("tail", da.attrs["tail"])
            + "."
        )
    is_dated = dim in da.coords or date_coordinate(da, dim) is not None
    da = years.on_years(da, dim, season, needs_season=form.model is not None)
    year, axis = da["year"].to_numpy().astype(np.int64), time_axis(da, "year")
    settings |= {key: da.attrs[key] for key in ("season", "aggregate", "days") if key in da.attrs}
    period = {"start": f"{year[0]:04}-01-01", "end": f"{year[-1]:04}-12-31"}
    checked = Checked.for_fit(da, axis, None, "both")
    series = checked.flagged(_maxima(checked.da, axis, year, form, step))
    return ByYear(series, da, settings | (period if is_dated else {"dated": "no"}))


def _maxima(
    da: xr.DataArray, axis: TimeAxis, year: Integers, form: Form, step: float
) -> xr.Dataset:
    """Return the extreme and the exposure of each season-year. `year` is that of each step."""
    kernel = partial(yearly.maxima, year=year - year[0], form=form, clock=axis.clock(), step=step)
    outputs: dict[str, Any] = dict.fromkeys(["maximum", "exposure"], (("year",), np.float64))
    outputs |= dict.fromkeys(["n_incomplete", "status"], ((), np.int32))
    outputs["rounding_step"] = ((), np.float64)
    labels = np.arange(year[0], year[-1] + 1, dtype=np.int32)
    series = cells.along_time(Job(kernel, outputs, {"year": len(labels)}, 2**20), da, axis)
    if series["status"].size == 1 and diagnostics.can_warn(series["status"]):
        checks.check_positive(series["maximum"], form.distribution)
    return series.assign_coords(year=labels)


def _warn_of_lost_seasons(series: xr.Dataset, is_kept: xr.DataArray, tail: str) -> None:
    """Warn of the seasons that are left out for lack of values, and of the extreme among them."""
    lost = series["maximum"].where(~is_kept & (series["n_incomplete"] > 0))
    if diagnostics.can_warn(series["status"]) and (count := int(lost.count())):
        named = lost["year"][lost.notnull().any([dim for dim in lost.dims if dim != "year"])]
        extreme = float(lost.min() if tail == "lower" else lost.max())
        warn(
            f"Incomplete seasons are left out: {count:,}, in {covariates.spans(named.values)}. "
            f"The most extreme value in them is {extreme:g}."
        )
