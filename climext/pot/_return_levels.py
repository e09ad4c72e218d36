"""Return levels, return periods and attribution, from any fit."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from climext._core import diagnostics, inputs, results
from climext._core.apply import cells
from climext._core.docstrings import documented
from climext._core.errors import InputError, InPython, Option, warn
from climext._fits import questions
from climext._fits.questions import Climate, Numbers
from climext._kernels.clustering.bootstrap import Bootstrap
from climext._kernels.faults import Fault
from climext._kernels.sizes import attribution as attribution_kernels
from climext._kernels.sizes.attribution import Limits
from climext._kernels.sizes.return_levels import Models, returns

Interval = Literal["auto", "profile", "delta", "bootstrap"] | None


_OPTIONS = """
fit : xarray.Dataset
    Of `pot.fit`, `pot.regress`, `gev.fit` or `gev.regress`, or what the commands ``climext pot``
    and ``climext attribute`` save; fresh or reopened.
year : int or list of int
    For a fit with a covariate: the year whose climate is meant. A list adds the dimension
    `climate_year`. Either this or `covariate` is needed: such a fit never guesses the climate.
covariate : float, list of float or dict
    In place of `year`: the covariate's value, such as a warming of 2 °C. A list adds the dimension
    `covariate_value`. Several covariates take a dict by name.
interval : {"auto", "profile", "delta", "bootstrap", None}
    Profile likelihood follows the skew of long periods; the other two cover too little there.
    ``"auto"`` is that, but the bootstrap for L-moments. Other fits of maxima, and those with a
    covariate, have no bootstrap. All allow for the rate being estimated.
"""


@documented(_OPTIONS)
def return_level(
    fit: xr.Dataset,
    period: Numbers,
    *,
    year: Numbers | None = None,
    covariate: Climate | None = None,
    interval: Interval = "auto",
    level: float = 0.95,
    n_resamples: int = 999,
    seed: int | None = None,
) -> xr.Dataset:
    """The level that events pass once in a given number of years, on average.

    Parameters
    ----------
    period : float, list of float or DataArray
        In years; without dates, in time steps. A list adds the dimension `period`, and a DataArray
        gives each cell its own.

    Returns
    -------
    xarray.Dataset
        `return_level`, `lower` and `upper` in the data's sign and units, and `status`. A period too
        short to reach the threshold gives NaN.

    Notes
    -----
    With λ events a year, z = u + σ ((λ · period)^ξ − 1) / ξ. For a fit of maxima, the period is the
    customary one: one over the chance that a year's maximum passes z.

    References
    ----------
    Süveges and Davison (2010), section 1.

    Examples
    --------
    >>> import climext
    >>> fit = climext.simulate.station(seed=1).pot.fit(q=0.97, k=2, season="JJA")
    >>> levels = fit.pot.return_level([10, 100])
    >>> bool((levels.lower < levels.return_level).all()), levels.upper.attrs["units"]
    (True, 'degC')
    """
    return _returns(fit, "period", period, (year, covariate), interval, level, n_resamples, seed)


@documented(_OPTIONS)
def return_period(
    fit: xr.Dataset,
    value: Numbers,
    *,
    year: Numbers | None = None,
    covariate: Climate | None = None,
    interval: Interval = "auto",
    level: float = 0.95,
    n_resamples: int = 999,
    seed: int | None = None,
) -> xr.Dataset:
    """The mean time between events beyond a value: the inverse of `return_level`.

    Parameters
    ----------
    value : float, list of float or DataArray
        In the data's units. A list adds the dimension `value`, and a DataArray, such as
        ``da.max("time")``, gives each cell its own.

    Returns
    -------
    xarray.Dataset
        `return_period`, `lower` and `upper` in years, and `status`. A value beyond the endpoint of
        a short tail has an infinite period. One that does not reach the threshold gives NaN.

    Notes
    -----
    With λ events a year, the period is (1 + ξ (z − u) / σ)^(1/ξ) / λ.

    Examples
    --------
    >>> import climext
    >>> fit = climext.simulate.station(seed=1).pot.fit(q=0.97, k=2, season="JJA")
    >>> level = fit.pot.return_level(50).return_level
    >>> round(float(fit.pot.return_period(float(level)).return_period))
    50
    """
    return _returns(fit, "value", value, (year, covariate), interval, level, n_resamples, seed)


@documented(_OPTIONS)
def attribution(
    fit: xr.Dataset,
    value: Numbers,
    *,
    year: Numbers | None = None,
    covariate: Climate | None = None,
    reference_year: Numbers | None = None,
    reference_covariate: Climate | None = None,
    interval: Literal["profile", "delta"] | None = "profile",
    level: float = 0.95,
) -> xr.Dataset:
    """How much likelier, and how much stronger, an event is in one climate than in another.

    This shows an association with the covariate. A full attribution study adds climate models.

    Parameters
    ----------
    fit : xarray.Dataset
        Of `pot.regress` or `gev.regress`, fresh or reopened.
    value : float, list of float or DataArray
        The event, in the data's units. A list adds the dimension `value`, and a DataArray gives
        each cell its own.
    reference_year : int or list of int
        The year whose climate to compare with. A list adds that dimension.
    reference_covariate : float, list of float or dict
        In place of `reference_year`, as `covariate` is of `year`.
    interval : {"profile", "delta", None}
        Profile likelihood follows the skew of a ratio, and gives an infinite one its lower limit.

    Returns
    -------
    xarray.Dataset
        `probability_ratio`, `intensity_change`, `return_period` and `reference_return_period`, each
        with `_lower` and `_upper`, and `status`. A value beyond the reference's endpoint has an
        infinite ratio. One that does not reach the threshold in both climates gives NaN.

    Notes
    -----
    The ratio is the reference's period over the present one. The intensity change is the value,
    less the level that has its present period in the reference climate.

    References
    ----------
    Philip et al. (2020), Advances in Statistical Climatology, Meteorology and Oceanography 6, 177.

    Examples
    --------
    >>> import climext
    >>> fit = climext.simulate.station(seed=1).pot.regress("year", season="JJA")
    >>> change = fit.pot.attribution(30, year=2006, reference_year=1901)
    >>> print(f"{change.probability_ratio:.0f} times as likely")
    2 times as likely
    """
    results.require(fit, ("slope", "covariate"), "pot.regress or gev.regress")
    fit = without_answers(fit)
    questions.require(fit)
    inputs.one_of("interval", interval, ("profile", "delta", None))
    how = Limits(interval, inputs.confidence_level(level), None)
    climates = [
        questions.climate(fit, year, covariate),
        questions.climate(fit, reference_year, reference_covariate, "reference_"),
    ]
    kernel, target = (
        partial(attribution_kernels.attribution, how=how),
        questions.wanted("value", value, fit["status"]),
    )
    result = questions.answer(fit, kernel, attribution_kernels.QUANTITIES, target, climates)
    _describe(result, fit, {})
    settings = {"analysis": "attribution", "interval": interval or "none", "level": how.level}
    return result.assign_attrs(fit.attrs | results.stamp(settings))


def without_answers(fit: xr.Dataset) -> xr.Dataset:
    """A saved analysis holds answers of its own, whose dimensions would clash with new ones."""
    asked = ["period", "value", "climate_year", "reference_year"]
    if "pairs_statistic" in fit:
        asked += ["q", "k"]
    return fit.drop_dims([dim for dim in asked if dim in fit.dims]).drop_vars(
        asked, errors="ignore"
    )


def with_rounding(fit: xr.Dataset) -> xr.Dataset:
    """A fit that names no step of rounding measures its excesses from the threshold."""
    results.require(fit, ("threshold", "scale"), "pot.fit")
    none = {"rounding_step": xr.zeros_like(fit["scale"]), "origin": fit["threshold"].variable}
    return fit.assign({name: own for name, own in none.items() if name not in fit})


def _returns(
    fit: xr.Dataset,
    given: str,
    numbers: Numbers,
    climate: tuple[Numbers | None, Climate | None],
    interval: Interval,
    level: float,
    n_resamples: int,
    seed: int | None,
) -> xr.Dataset:
    results.require(fit, (), "pot.fit")
    interval, level = _interval_for(fit, interval), inputs.confidence_level(level)
    bootstrap = inputs.bootstrap_for(interval, n_resamples, seed)
    name = "return_level" if given == "period" else "return_period"
    fit = without_answers(fit)
    if "location" in fit.data_vars:
        questions.require(fit)
        kernel: Any = (
            attribution_kernels.return_levels
            if given == "period"
            else attribution_kernels.return_periods
        )
        how = Limits(interval, level, bootstrap)
        asked = questions.wanted(given, numbers, fit["status"]), [questions.climate(fit, *climate)]
        inputs.check_resamples(bootstrap, {given: asked[0].sizes.get(given, 1)})
        result = questions.answer(fit, partial(kernel, how=how), [name], *asked)
        result = result.rename({f"{name}_lower": "lower", f"{name}_upper": "upper"})
    else:
        questions.climate(fit, *climate)
        result = _of_pareto(fit, given, numbers, interval, level, bootstrap).rename(estimate=name)
    _describe(result, fit, dict.fromkeys(["lower", "upper"], name))
    settings = {"analysis": name, "interval": interval or "none", "level": level}
    result.attrs = fit.attrs | results.stamp(settings | (bootstrap._asdict() if bootstrap else {}))
    return result


def _interval_for(fit: xr.Dataset, interval: Interval) -> Interval:
    inputs.one_of("interval", interval, ("auto", "profile", "delta", "bootstrap", None))
    offered: tuple[Interval, ...] = ("profile", "delta", "bootstrap")
    if "location" in fit.data_vars:
        offered = ("bootstrap",) if fit.attrs.get("method") == "lmoments" else ("profile", "delta")
    if interval not in ("auto", None, *offered):
        raise InputError(
            Option("interval", interval)
            + " does not go with this fit. Use "
            + Option("interval", offered[0])
            + "."
        )
    return offered[0] if interval == "auto" else interval


def _of_pareto(
    fit: xr.Dataset,
    given: str,
    numbers: Numbers,
    interval: Interval,
    level: float,
    bootstrap: Bootstrap | None,
) -> xr.Dataset:
    fields = _fields(fit, needs_peaks=interval == "profile")
    wanted = questions.wanted(given, numbers, fields[0]).variable
    inputs.check_resamples(bootstrap, {given: wanted.sizes.get(given, 1)})
    is_list = given in wanted.dims
    kernel = partial(
        returns,
        of_level=given == "period",
        sign=-1.0 if fit.attrs.get("tail") == "lower" else 1.0,
        interval=interval,
        level=level,
        bootstrap=bootstrap,
        of_rounded=attribution_kernels.of_rounded_pareto,
    )
    outputs = dict.fromkeys(["estimate", "lower", "upper"], ((given,), float))
    result = cells.over_dims(
        kernel,
        [xr.DataArray(wanted if is_list else wanted.set_dims([*wanted.dims, given])), *fields],
        [given, "cluster"],
        outputs | {"status": ((given,), np.int32)},
        {given: wanted.sizes.get(given, 1)},
    )
    result = result.transpose(given, *fields[0].dims)
    result = (result if is_list else result.squeeze(given)).assign_coords({given: wanted})
    _speak(result, fit, given)
    return result


def _fields(fit: xr.Dataset, needs_peaks: bool) -> list[xr.DataArray]:
    names, fit = ("status", *Models._fields[:-1]), with_rounding(fit)
    results.require(fit, names + ("peak",) * needs_peaks, "pot.fit")
    if "tail" not in fit.attrs:
        raise InputError(
            "This fit has lost its attributes, and with them its tail."
            + InPython(" Restore that with fit.assign_attrs(tail='upper') or 'lower'.")
        )
    return [fit[name] for name in (*names, "peak" if needs_peaks else "origin")]


def _describe(result: xr.Dataset, fit: xr.Dataset, limits_of: Mapping[str, str]) -> None:
    data_units = results.units_of(fit["scale"])
    time_units = "1" if results.units_of(fit["rate"]) == "1" else "year"
    for name in {*map(str, result.data_vars), *(set(result.coords) - set(fit.coords))}:
        stem = limits_of.get(str(name), str(name))
        units = time_units if "period" in stem else data_units
        if "covariate" in stem:
            units = results.units_of(fit["covariate"])
        result[name].attrs = results.describe(name, units)
        if name in limits_of or "period" in stem:
            result[name].attrs["units"] = units


def _speak(result: xr.Dataset, fit: xr.Dataset, given: str) -> None:
    """Only of what is new: the fit has named its own faults."""
    if not diagnostics.should_speak(result["status"]):
        return
    if short := int((result["status"] & int(Fault.BELOW_THRESHOLD) != 0).sum()):
        reason = (
            f"the period is shorter than the mean time between events, which is up to "
            f"{float(1 / fit['rate'].where(fit['scale'].notnull()).min()):.3g}"
            if given == "period"
            else "the value is no extreme"
        )
        warn(
            f"{short} of {result['status'].size} results are NaN, as they do not reach the "
            f"threshold: {reason}. Ask for a rarer {given}, or fit with a milder threshold."
        )
