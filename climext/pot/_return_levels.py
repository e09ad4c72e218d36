"""Return levels, return periods and attribution, from any fit."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import xarray as xr

from climext._core import inputs, results
from climext._core.apply import durations
from climext._core.docstrings import documented
from climext._core.errors import InputError, Option
from climext._core.units import Quantity
from climext._fits import answers, goodness, intervals, questions
from climext._fits.datasets import FitDataset
from climext._fits.questions import Climate, Numbers
from climext._kernels.jit import Arrays

Interval = Literal["auto", "profile", "delta", "bootstrap", "posterior"] | None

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
interval : {"auto", "profile", "posterior", "delta", "bootstrap", None}
    ``"auto"`` is the profile likelihood, or for L-moments the bootstrap. Where a profile limit is
    not found, or the shape is −0.5 or less, the posterior's is given, and `status` says so. The
    delta method and the bootstrap cover too little at long periods.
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
        short to reach the threshold gives NaN. The posterior adds `predictive_return_level`, which
        is passed that often once the parameters' uncertainty is allowed for.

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
    checked = FitDataset.of(fit)
    how = _interval(checked, interval, level, n_resamples, seed)
    periods = questions.periods_or_values("period", period, checked)
    asked = [periods, questions.climate(checked, year, covariate, along=periods)]
    kernel = partial(answers.return_levels, is_amount=Quantity.of_fit(checked.dataset).is_amount)
    return durations.in_order(_answer(checked, "return_level", kernel, how, asked), checked.dataset)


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
        In the data's units. A list adds the dimension `value`. A DataArray keeps its
        dimensions: ``da.max("time")`` gives each cell one period, and ``da.gev.maxima()`` one for
        each year. With a covariate, `year` may then vary along with it.

    Returns
    -------
    xarray.Dataset
        `return_period`, `lower` and `upper` in years, and `status`. A value beyond the endpoint of
        a short tail has an infinite period. One that does not reach the threshold gives NaN. The
        posterior adds `predictive_return_period`, which allows for the parameters' uncertainty.

    Notes
    -----
    With λ events a year, the period is (1 + ξ (z − u) / σ)^(1/ξ) / λ.

    References
    ----------
    Coles (2001), section 4.3.3.

    Examples
    --------
    >>> import climext
    >>> fit = climext.simulate.station(seed=1).pot.fit(q=0.97, k=2, season="JJA")
    >>> level = fit.pot.return_level(50).return_level
    >>> round(float(fit.pot.return_period(float(level)).return_period))
    50
    """
    checked = FitDataset.of(fit)
    how = _interval(checked, interval, level, n_resamples, seed)
    values = questions.periods_or_values("value", value, checked)
    asked = [values, questions.climate(checked, year, covariate, along=values)]
    kernel = partial(answers.return_periods, is_amount=Quantity.of_fit(checked.dataset).is_amount)
    return _answer(checked, "return_period", kernel, how, asked)


@documented(_OPTIONS)
def attribution(
    fit: xr.Dataset,
    value: Numbers,
    *,
    year: Numbers | None = None,
    covariate: Climate | None = None,
    reference_year: Numbers | None = None,
    reference_covariate: Climate | None = None,
    interval: Interval = "profile",
    level: float = 0.95,
    n_resamples: int = 999,
    seed: int | None = None,
) -> xr.Dataset:
    """How much likelier, and how much stronger, an event is in one climate than in another.

    This shows an association with the covariate. `climext.synthesize` adds climate models.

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

    Returns
    -------
    xarray.Dataset
        `probability_ratio`, `intensity_change`, `return_period` and `reference_return_period`, each
        with `_lower` and `_upper`, and `status`. A value beyond the reference's endpoint has an
        infinite ratio. One that does not reach the threshold in both climates gives NaN. The
        scale model and the lognormal add `relative_change`, the change in intensity in per cent.

    Notes
    -----
    The ratio is the reference's period over the present one. The intensity change is the value,
    less the level that has its present period in the reference climate. From GEV maxima, the
    ratio's profile limits also hold those of a fit that censors the lower half of the maxima.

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
    checked = FitDataset.of(fit)
    how = _interval(checked, interval, level, n_resamples, seed)
    values = questions.periods_or_values("value", value, checked)
    asked = [
        values,
        questions.climate(checked, year, covariate, along=values),
        questions.climate(checked, reference_year, reference_covariate, "reference_", values),
    ]
    return _answer(checked, "attribution", answers.attribution, how, asked)


@documented(_OPTIONS)
def goodness_of_fit(fit: xr.Dataset) -> xr.Dataset:
    """Test whether the sizes of the peaks, or the yearly values, follow the fitted distribution.

    The K-gaps test sees only when the extremes come. This one sees how large they are.

    Returns
    -------
    xarray.Dataset
        The Anderson–Darling `statistic`, its `p_value`, and `status`. Under 0.05, try a higher
        threshold or another distribution.

    Notes
    -----
    The p-value comes from a table of refitted, simulated samples, which allows for rounding. It is
    the same in every run.

    References
    ----------
    Choulakian and Stephens (2001), Technometrics 43, 478.

    Examples
    --------
    >>> import climext
    >>> fit = climext.simulate.station(seed=1).pot.fit(q=0.98, k=2, season="JJA")
    >>> bool(fit.pot.goodness_of_fit().p_value > 0.05)
    True
    """
    checked, names = FitDataset.of(fit), ["statistic", "p_value"]
    if any(form.is_pareto for form in checked.forms):
        results.require(checked.dataset, ("peak",), "pot.fit")
    result = questions.answer(checked, goodness.test, names, None, [xr.DataArray(0.0)])
    for name in result:
        result[name].attrs = results.describe(f"sizes_{name}" if name in names else name)
    return result.assign_attrs(
        checked.dataset.attrs | results.stamp({"analysis": "goodness_of_fit"})
    )


def _interval(
    fit: FitDataset,
    method: Interval | intervals.Interval,
    level: float,
    n_resamples: int,
    seed: int | None,
) -> intervals.Interval:
    """Check that the fit can give such an interval, and return its settings."""
    if isinstance(method, intervals.Interval):
        return method
    inputs.one_of("interval", method, ("auto", *intervals.METHODS, None))
    by_moments = [form.method == "lmoments" for form in fit.forms]
    if any(by_moments) and method not in ("auto", "bootstrap", None):
        raise InputError(
            Option("interval", method)
            + " needs a likelihood, which a fit by L-moments lacks. Use "
            + (Option("interval", "bootstrap") + ".")
        )
    if method in ("auto", "profile", "posterior") and any(form.is_pareto for form in fit.forms):
        results.require(fit.dataset, ("peak",), "pot.fit")
    # Until it is computed, a lazy fit of maxima might hold any method.
    resamples = method == "bootstrap" or (method == "auto" and "maximum" in fit.dataset)
    seed = 0 if seed is None and method == "auto" else seed  # a default gives one answer
    bootstrap = inputs.bootstrap_for("bootstrap" if resamples else None, n_resamples, seed)
    return intervals.Interval(method, inputs.confidence_level(level), bootstrap)


def _answer(
    fit: FitDataset,
    analysis: str,
    kernel: Callable[..., Arrays],
    interval: intervals.Interval,
    asked: Sequence[xr.DataArray],
) -> xr.Dataset:
    """Answer the questions, and label the result."""
    is_single = analysis != "attribution"  # then its limits are plain `lower` and `upper`
    stems = [analysis] if is_single else [*answers.QUANTITIES]
    if not is_single and any(form.scales for form in fit.forms):
        stems.append("relative_change")
    names = [stem + end for stem in stems for end in ("", "_lower", "_upper")]
    if is_single and interval.method in ("posterior", "predictive"):
        names.append(f"predictive_{analysis}")
    result, dataset = questions.answer(fit, kernel, names, interval, asked), fit.dataset

    # Without dates, periods are in time steps.
    time_units = "1" if results.units_of(dataset["rate"]) == "1" else "year"
    labels = set(result.coords) - set(fit.status.coords)
    for name in {*result.data_vars, *(name for name in labels if not result[name].attrs)}:
        if name in labels and not results.is_described(name):  # of a series of values
            continue
        like = dataset["covariate" if "covariate" in str(name) else "rounding_step"]
        result[name].attrs = results.describe(name, results.units_of(like))
        if "period" in str(name):
            result[name].attrs["units"] = time_units
    if is_single:
        inputs.check_names([*result.dims, *result.coords], ["lower", "upper"])
        result = result.rename({f"{analysis}_{end}": end for end in ("lower", "upper")})

    method = interval.method or "none"
    by_moments = [form.method == "lmoments" for form in fit.forms]
    if method == "auto" and all(by_moments) == any(by_moments):
        method = "bootstrap" if all(by_moments) else "profile"
    settings = {"analysis": analysis, "interval": method, "level": interval.level}
    if interval.bootstrap and method != "profile":
        settings |= interval.bootstrap._asdict()
    return result.assign_attrs(dataset.attrs | results.stamp(settings))
