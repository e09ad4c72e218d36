"""What the analysis asks of its fit, and of the other fits that check it.

A new question goes into `of_one_fit`, and a new fit to compare with into `_of_other_fits`.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from climext import pot
from climext._analyses.rarity import fits
from climext._analyses.rarity.settings import Settings
from climext._core import results
from climext._core.apply.cellwise import CELL
from climext._core.time.axis import time_axis
from climext._core.time.seasons import months_of
from climext._fits.intervals import PREDICTIVE_ALONE
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._kernels.sizes.distributions import DISTRIBUTIONS
from climext._kernels.sizes.exposure import COMPLETE

SEASON_LENGTH = 5  # in months

_SLOPE = ["slope", "slope_lower", "slope_upper", "slope_p_value"]
_KEPT_OF_MAXIMA = [*_SLOPE, "shape", "n_peaks", "status", "n_incomplete"]


def with_answers(
    fit: xr.Dataset, da: xr.DataArray, event: xr.DataArray | None, settings: Settings
) -> xr.Dataset:
    """Return the fit with its answers, and with those of the fits that check it."""
    parts = [fit, of_one_fit(fit, event, settings), predictive(fit, event, settings)]
    if event is not None:
        parts.append(results.described({"event_value": event}, results.units_of(da)))
    if settings.covariate is not None:
        parts += _of_other_fits(fit, da, event, settings)
    return results.merge(*parts).assign_attrs(settings.recorded)


def of_one_fit(
    fit: xr.Dataset, event: xr.DataArray | None, settings: Settings, **options: Any
) -> xr.Dataset:
    """Ask one fit for the return levels, the return periods and the event's attribution."""
    parts = []
    for name, answer in _levels_and_periods(fit, settings, **options).items():
        parts += [answer[[name]], results.prefixed(name, answer.drop_vars(name))]
    if event is not None:
        parts.append(_attribution(fit, event, settings, **options))
    return results.without_pair(results.merge(*parts))


def predictive(fit: xr.Dataset, event: xr.DataArray | None, settings: Settings) -> xr.Dataset:
    """Return the predictive levels and periods. An event's is in the present climate."""
    how: Any = {"interval": PREDICTIVE_ALONE}
    asked = _levels_and_periods(fit, settings, **how)
    if event is not None:
        period = pot.return_period(fit, event, year=settings.year, **how)
        asked["return_period"] = period.drop_vars(["value", "climate_year"])
    parts = (answer[[f"predictive_{name}"]] for name, answer in asked.items())
    return results.without_pair(results.merge(*parts))


def over_pairs(
    da: xr.DataArray, event: xr.DataArray | None, settings: Settings, k: xr.DataArray | None = None
) -> xr.Dataset:
    """Return the answers at each pair, and the range of the levels where the test passes."""
    at_pairs, tests = fits.at_other_pairs(da, settings, k)
    answers = of_one_fit(at_pairs, event, settings, interval=None)
    extras = [name for name in answers if str(name).endswith(("_lower", "_upper", "_status"))]
    levels = answers["return_level"].where(tests["statistic"].variable <= CRITICAL_VALUE)
    dims = [dim for dim in ("q", "k") if dim in levels.dims]
    ends = {"return_level_min": levels.min(dims), "return_level_max": levels.max(dims)}
    return results.merge(
        results.described(ends, results.units_of(answers["return_level"])),
        results.prefixed("pairs", results.merge(tests, answers.drop_vars(extras))),
    )


def over_distributions(
    da: xr.DataArray, event: xr.DataArray | None, settings: Settings
) -> xr.Dataset:
    """Return the AIC, the test of the sizes and the answers of each distribution."""
    parts = []
    names: list[Any] = [name for name in DISTRIBUTIONS if name != "lognormal"]
    if settings.distribution == "lognormal" or (settings.is_amount and da.min() > 0):
        names.append("lognormal")
    for name in names:
        model = "shift" if (name, settings.model) == ("lognormal", "scale") else settings.model
        fit = fits.main_fit(da, replace(settings, distribution=name, model=model))
        answers = of_one_fit(fit, event, settings, interval=None)
        kept = [key for key in ("return_level", "probability_ratio") if key in answers]
        parts.append(results.merge(fit[["aic", "sizes_p_value"]], answers[kept]))
    labels = xr.DataArray(names, dims="distribution", attrs={"long_name": "distribution"})
    return results.prefixed("distributions", xr.concat(parts, labels.rename("distribution")))


def of_highest_season(da: xr.DataArray, settings: Settings) -> xr.Dataset:
    """Return the levels of the run of five months whose longest period has the most extreme one.

    The year's level cannot truly be milder than a season's. Where its fit says so, the year mixes
    kinds of weather, and the commonest hides the most dangerous.
    """
    month = time_axis(da, settings.dim).require_dates("A season")[1]
    seasons = [(first + np.arange(SEASON_LENGTH)) % 12 + 1 for first in range(12)]
    masked = da.where(xr.Variable((CELL, settings.dim), [np.isin(month, one) for one in seasons]))
    rough = fits.among(masked, settings, [settings.q] if settings.q else settings.grid["q"])
    levels = pot.return_level(rough, settings.periods[-1], interval=None)["return_level"]
    upper = levels * (-1 if settings.tail == "lower" else 1)
    months = months_of(seasons[upper.fillna(-np.inf).values.argmax()].tolist())
    of_season = replace(settings, season=months, values=())
    fit = fits.main_fit(da.expand_dims(CELL), of_season)  # as a batch, which raises no error
    found = of_one_fit(fit, None, of_season).squeeze(CELL)
    first = xr.DataArray(np.int32(months[0]), attrs={"long_name": "first month", "units": "1"})
    return results.prefixed("season", found.assign(first_month=first))


def _levels_and_periods(
    fit: xr.Dataset, settings: Settings, **options: Any
) -> dict[str, xr.Dataset]:
    """Return the levels, and any periods, in each climate."""
    questions: dict[str, Any] = {"return_level": partial(pot.return_level, fit, settings.periods)}
    if settings.values:
        questions["return_period"] = partial(pot.return_period, fit, settings.values)
    if not settings.climates:
        years = sorted(year for year in (settings.reference, settings.year) if year is not None)
        options["year"] = None if settings.covariate is None else years
        return {name: ask(**options) for name, ask in questions.items()}
    dim, first = "covariate_value", [next(iter(climate.values())) for climate in settings.climates]
    about = results.describe(dim, results.units_of(fit["covariate"]))
    labels, found = xr.DataArray(first, dims=dim, name=dim, attrs=about), {}
    for name, ask in questions.items():  # with several covariates, a question takes one climate
        both = [
            ask(covariate=at, **options).drop_vars(dim, errors="ignore") for at in settings.climates
        ]
        joined = xr.concat(both, labels, "all", coords="minimal", compat="override")
        found[name] = joined.transpose("period" if name == "return_level" else "value", ...)
    return found


def _attribution(
    fit: xr.Dataset, event: xr.DataArray, settings: Settings, **options: Any
) -> xr.Dataset:
    """Compare the event in the two climates of one fit."""
    options["reference_covariate"] = settings.climates[0] if settings.climates else None
    change = pot.attribution(
        fit, event, year=settings.year, reference_year=settings.reference, **options
    )
    asked = ["value", "climate_year", "reference_year", "reference_covariate_value"]
    change = change.drop_vars(asked, errors="ignore")
    return change.rename(status="attribution_status")


def _of_other_fits(
    fit: xr.Dataset, da: xr.DataArray, event: xr.DataArray | None, settings: Settings
) -> list[xr.Dataset]:
    """Return the answers from yearly maxima beside peaks, and those without the event's year."""
    parts, maxima = [], fit
    if not settings.of_yearly_values:
        maxima = fits.over_members(fits.to_yearly_values(da, settings), settings)
        answers = results.merge(maxima[_KEPT_OF_MAXIMA], of_one_fit(maxima, event, settings))
        parts.append(results.prefixed("maxima", answers))
    if event is None or (year := settings.event_year) is None:
        return parts
    if settings.event_step is None:  # named by its year, so a hole may hide the true extreme
        exposure = maxima["exposure"].sel(year=year).reset_coords(drop=True)
        is_incomplete = (exposure < COMPLETE) & event.notnull()
        parts.append(results.described({"event_incomplete": is_incomplete}))
    settings = replace(settings, tests_slopes=False)
    refits = {"without": fits.to_yearly_values(da, settings, exclude=year)}
    if not settings.of_yearly_values:
        pair: Any = {"q": fit["chosen_q"], "k": fit["chosen_k"]}
        peaks = pot.regress(da, exclude=year, **pair, **settings.climate, **settings.sample)
        refits = {"without": peaks, "maxima_without": refits["without"]}
    for prefix, refit in refits.items():
        parts.append(results.prefixed(prefix, _attribution(refit, event, settings)))
    return parts
