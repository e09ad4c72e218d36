"""What the reports share: sentences on the answer, the cautions, and the method."""

import numpy as np
import xarray as xr

from climext._analyses.rarity import estimates, today
from climext._analyses.rarity.answers import SEASON_LENGTH
from climext._core import diagnostics
from climext._core.errors import InPython, Option
from climext._core.time.seasons import season_name
from climext._core.units import Quantity
from climext._fits.goodness import LEVEL_OF_TEST
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._kernels.faults import Fault
from climext._kernels.jit import Mask
from climext._report import wording
from climext._report.page import Method
from climext._report.tables import Estimate
from climext.pot._regression import QUANTILES

POSTERIOR = "from the Bayesian posterior, because the profile likelihood gave no reliable limit"
ON_MAXIMA = "Yearly extremes need no threshold, but use fewer of the extremes than the peaks do."

_FAR_BEYOND = 2  # a period of more than so many record lengths rests on the model, not the data
_CLEARLY_BEYOND = 1.05  # times the level's distance from the threshold
_MODELS = {"shift": "shifts", "scale": "scales", "shift_and_spread": "shifts and spreads"}


def size_of(change: Estimate, result: xr.Dataset) -> str:
    """Put a change in intensity into words: "1.7 °C hotter"."""
    words, tail = ("lower", "higher"), result.attrs["tail"]
    if tail == "lower" and Quantity.of_fit(result).is_rain:
        words = ("drier", "wetter")
    if change.units in ("°C", "°F", "K"):
        words = ("cooler", "hotter") if tail == "upper" else ("colder", "warmer")
    size = f"{wording.number(abs(change.value), 2)} {change.units}".strip()
    return f"{size} {words[int(change.value >= 0)]}"


def stronger(result: xr.Dataset, change: Estimate) -> str:
    """Add the climates to that: "1.7 °C hotter in 2003 than in 1950"."""
    now, then = estimates.climate_names(result)
    return f"{size_of(change, result)} in {now} than in {then}"


def climate_of(name: str, noun: str = "the climate") -> str:
    """Write "the climate of 1950". A warming level's name says "climate" already."""
    return f"{noun} of {name}" if name.isdecimal() else name


def on_the_predictive(result: xr.Dataset, level: str) -> str:
    """Say what the predictive `level` of one period is."""
    if result["predictive_return_level"].isnull().all():
        return ""
    period = float(result["period"])
    chance = f"has a {100 / period:.2g} % chance a year"
    if estimates.of_peaks(result) and period < 20:  # several peaks can come in one year
        chance = f"is passed once in {period:g} years"
    return (
        f"Allowing for the record's length, the level that {chance} is "
        f"{level}: the predictive level."
    )


def on_today(result: xr.Dataset) -> str:
    """Say why the answer is for today's climate, if it is."""
    if not estimates.is_todays(result):
        return ""
    p_value, last = result["trend_p_value"], result.isel(period=-1).drop_vars("climate_year")
    evidence = wording.chance(float(p_value.min()))
    if p_value.ndim:
        evidence = (
            f"p < 0.05 in {int((p_value < today.LEVEL_OF_TREND).sum()):,} of "
            f"{int(p_value.count()):,} fits"
        )
    said = (
        f"The extremes have a trend ({evidence}), so this is for the climate of "
        f"{result.attrs['year']}."
    )
    if "days" in result.dims:
        return said
    level = estimates.level(last, "stationary_")
    median = wording.when(p_value.ndim, "median ")
    return (
        f"{said} Without a trend, the whole record's {median}{level.name} would be "
        f"{level.across().text}."
    )


def on_the_season(result: xr.Dataset) -> str:
    """Say where one season alone gives a clearly more extreme level than the whole year."""
    if "season_first_month" not in result:
        return ""
    last = result.isel(period=-1).drop_vars("climate_year", errors="ignore")
    season = estimates.level(last, "season_")
    year = estimates.level(last, "stationary_" if estimates.is_todays(result) else "")
    ordinary = float(result["threshold"].mean())
    if not (season.value - ordinary) / (year.value - ordinary) > _CLEARLY_BEYOND:
        return ""
    months = (int(result["season_first_month"]) - 1 + np.arange(SEASON_LENGTH)) % 12 + 1
    of = wording.when(estimates.duration(result), f" of the {estimates.duration(result)}")
    trend = wording.when(estimates.is_todays(result), " without a trend")
    return (
        f"{wording.season({'season': months.tolist()})} alone gives a {season.name}{of} of "
        f"{season.in_words}, beyond the whole year's {year.text}{trend}. "
        "The year holds that season, "
        "so its level may be understated. See "
        + Option("season", season_name(months.tolist()))
        + "."
    )


def is_rejected(result: xr.Dataset) -> Mask:
    """Tell where the test of the sizes, or for peaks the K-gaps test, rejects the model."""
    found = result["sizes_p_value"] < LEVEL_OF_TEST
    if estimates.of_peaks(result):
        found |= result["chosen_statistic"] > CRITICAL_VALUE
    return found.to_numpy()


def on_the_model(result: xr.Dataset, longest_period: float) -> list[str]:
    """Return the cautions that hold alike for one series and for many."""
    found = []
    if "event_incomplete" in result and result["event_incomplete"].any():
        found.append(diagnostics.incomplete_event(result))
    years = float(today.years_of_data(result).median())
    if longest_period > _FAR_BEYOND * years:
        found.append(
            f"The record holds {years:.0f} years of data. Return periods over about "
            f"{_FAR_BEYOND * round(years)} years are extrapolations, and their intervals assume "
            "that the model is right."
        )
    if estimates.is_todays(result):
        return [*found, "Today's level rests on the trend so far. It says nothing of later years."]
    if not estimates.has_covariate(result):
        return found + _on_a_trend(result["trend_p_value"])
    if estimates.of_peaks(result) and result["chosen_q"].min() < QUANTILES[0]:
        found.append(
            f"With a threshold below the {QUANTILES[0]} quantile, the interval of a probability "
            "ratio is too narrow: it covers far less than 95 %."
        )
    association = (
        "The fit shows an association with the covariate, not a cause. To add climate models, use "
        + InPython("climext.synthesize.", "climext synthesize.")
    )
    return [*found, association]


def _on_a_trend(p_value: xr.DataArray) -> list[str]:
    """Warn of the assumption of no trend, where the test doubts it and no fit can allow for it."""
    n_tested = int(p_value.count())
    if n_tested and (p_value < today.LEVEL_OF_TREND).sum() <= today.BEYOND_CHANCE * n_tested:
        return []
    evidence = ", but the data suggest one" if n_tested else ""
    return [
        f"The fit assumes that extremes have no trend{evidence}. If the climate has changed, these "
        "levels describe the record's average climate, not today's. For today's, add a "
        + Option("covariate")
        + "."
    ]


def credit(result: xr.Dataset) -> str:
    """Return the credit for the covariate, if it has one."""
    about = result["covariate"].attrs if "covariate" in result else {}
    return f" Covariate: {wording.credit(about)}" if "credit" in about else ""


def method(result: xr.Dataset, pair_used: str) -> Method:
    """Describe the method: as a table of settings, and as a paragraph for a paper."""
    attrs, fitted, intervals = result.attrs, model(result), "by profile likelihood"
    statuses = (result[name].to_numpy() for name in result if str(name).endswith("status"))
    if any(np.any(status & int(Fault.POSTERIOR_LIMITS)) for status in statuses):
        intervals += ", or from the posterior where that gave no reliable limit"
    when, rows = f"({wording.season(attrs)}, {wording.period(attrs)})", {}
    if "days" in result.dims:
        rows["Durations"] = "each has its own fit; no total is given below a shorter one's"
    elif estimates.duration(result):
        rows["Duration"] = estimates.duration(result)
    if "pool" in attrs:
        rows["Pooled"] = f"along {attrs['pool']}"
        rows["Pooled"] += wording.when(
            "chosen_q" in result, "; the pair and T are the members' medians"
        )
    if estimates.of_peaks(result):
        rule = "most clusters, with T ≤ 1 over the whole record"
        if "q" not in attrs["fixed"]:
            rule += wording.when("model" in attrs, f", from the {QUANTILES[0]} quantile up")
            rule += wording.when(
                result["sizes_p_value"].count(), "; higher if the sizes did not fit"
            )
        rows |= {
            "Threshold and run length": pair_used,
            "Choice of pair": wording.choice(attrs, rule),
        }
        if "model" in attrs:
            rows["Threshold"] = "a quantile regression, which moves as the distribution does"
        rows["Rate"] = "clusters for each observed year"
        opening = (
            f"Exceedances {when} were declustered at {pair_used}, and checked by the information "
            "matrix test of Süveges and Davison (2010). Their peaks"
        )
    else:
        opening = f"The {estimates.fitted(result)} {when}"
    rows["Model"] = f"{fitted}, fitted to the {estimates.fitted(result)} by maximum likelihood"
    rows["Intervals"] = f"95 %, {intervals}"
    if "origin" in result:
        rows["Intervals"] += "; for the shape and the scale, normal"
    elif estimates.of_peaks(result) or "pool" in attrs:
        rows["Intervals"] += "; widened where a season's extremes come together"
    paragraph = (
        f"{opening} were fitted by maximum likelihood with {fitted}. The 95 % "
        f"intervals are {intervals}."
    )
    if result["sizes_p_value"].count():
        paragraph += (
            " The fit was checked by an Anderson–Darling test. Predictive levels average over the "
            "posterior of the parameters."
        )
    return Method(wording.shared_settings(attrs) | rows, paragraph)


def model(result: xr.Dataset) -> str:
    """Name the distribution, and how it changes."""
    attrs = result.attrs
    name = f"a {estimates.DISTRIBUTIONS[attrs.get('distribution', 'gev')]} distribution"
    if estimates.of_peaks(result):
        name = "a generalized Pareto distribution" if "origin" in result else "a point process"
    if "model" not in attrs:
        return f"{name} without a trend"
    follows = today.TREND
    if not estimates.is_todays(result):
        follows = f"the covariate ({result['covariate'].attrs['long_name']})"
    verb = "scales" if attrs.get("distribution") == "lognormal" else _MODELS[attrs["model"]]
    return f"{name} that {verb} with {follows}"
