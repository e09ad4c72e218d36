"""The options of the analysis: which go together, and the defaults that depend on the record."""

import re
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal

import numpy as np
import xarray as xr

from climext._analyses.pairs import PairSettings
from climext._core import covariates, inputs, results
from climext._core.covariates import Covariate, Yearly
from climext._core.errors import InputError, InPython, Option
from climext._core.time import daily
from climext._core.time.axis import TimeAxis, iso_date
from climext._fits.checks import Model

PERIODS = (10.0, 50.0, 100.0)

_DEPTH = r"([mc]m|(milli|centi)met(er|re)s?|in(ch(es)?)?|kg ?/? ?m(-|\*\*-|\^-?)?2)"
# A daily mean in mm/day is also that day's amount.
_RAIN_AMOUNT = re.compile(rf"{_DEPTH}( ?(/|per)? ?(d|day)(-1|\*\*-1|\^-1)?)?")
_RAIN_RATE = re.compile(rf"({_DEPTH} ?/? ?(s|h|hr)|m ?/? ?(d|day))(-1|\*\*-1|\^-1)?")


@dataclass(frozen=True)
class Settings(PairSettings):
    """The options of `return_levels` and `attribute`, whose docstrings explain them."""

    periods: tuple[float, ...] = PERIODS
    values: tuple[float, ...] = ()
    threshold: float | None = None
    per_year: float | None = None
    covariate: Covariate | None = None
    model: Model | None = None
    year: int | None = None
    reference: int | None = None
    event: daily.Date | None = None
    value: float | None = None
    days: int = 1
    # `resolve_settings` works these out.
    aggregate: Literal["sum", "mean"] = "mean"
    event_year: int | None = None
    event_steps: slice | None = None  # for a date: the last days of the runs that hold it

    def __post_init__(self) -> None:
        """Refuse options that do not go together."""
        super().__post_init__()
        if self.covariate is None:
            refused, reason = ["model", "year", "reference", "event", "value"], " needs "
        else:
            refused, reason = ["threshold", "per_year"], " does not go with "
        for name in refused:
            if getattr(self, name) is not None:
                raise InputError(Option(name) + reason + Option("covariate") + ".")
        if self.threshold is not None:
            threshold = inputs.numbers("threshold", self.threshold)
            if self.q is not None or threshold.ndim or np.isnan(threshold):
                raise InputError(
                    "Give either " + Option("q") + " or one number as " + Option("threshold") + "."
                )
        if self.interval is not None and self.per_year is not None:
            raise InputError("These values have dates. Leave out " + Option("per_year") + ".")
        if self.interval is None and not (
            isinstance(self.per_year, Real) and 0 < self.per_year < np.inf
        ):
            raise InputError(
                "These values have no dates, so say how many there are in a year, as in "
                + Option("per_year", 365.25)
                + "."
            )

    @property
    def recorded(self) -> dict[str, Any]:
        """The attributes that the result keeps."""
        attrs = {
            "interval": "profile",
            "given_threshold": self.threshold,
            "fixed": None if self.threshold is None else " ".join(["q", *self.fixed]),
            "per_year": self.per_year,
            "year": self.year,
            "reference_year": self.reference,
            "days": None if self.covariate is None else self.days,
            "event": None if self.event is None else str(self.event),
            "event_year": self.event_year,
        }
        return super().recorded | {key: value for key, value in attrs.items() if value is not None}


def resolve_settings(settings: Settings, da: xr.DataArray, axis: TimeAxis) -> Settings:
    """Check the settings against the record, and fill in the event, the climates and the model."""
    if (covariate := settings.covariate) is None:
        return settings
    settings = replace(settings, days=_checked_days(settings.days, axis))
    if settings.event is not None:
        settings = _with_event(settings, axis)
    settings = _with_climates(settings, covariate, da, axis)

    units = results.units_of(da).strip()
    is_amount = bool(_RAIN_AMOUNT.fullmatch(units))
    is_rate = bool(_RAIN_RATE.fullmatch(units)) and not is_amount
    is_rain = is_amount or is_rate or "precipitation" in str(da.attrs.get("standard_name"))
    return replace(
        settings,
        model=settings.model or ("scale" if is_rain and settings.tail == "upper" else "shift"),
        aggregate="sum" if is_rain and not is_rate else "mean",
    )


def _checked_days(days: int, axis: TimeAxis) -> int:
    """Return `days` as an integer, if the record has so many days in a row."""
    days = inputs.whole_number("days", days)
    breaks = np.flatnonzero(np.diff(axis.step) > 1)
    if days > (longest := np.diff([-1, *breaks, len(axis.step) - 1]).max()):
        raise InputError(
            Option("days", days)
            + f" is longer than the record's longest run of consecutive days, {longest:,}. Give "
            "the length of the event, such as " + Option("days", 3) + "."
        )
    return days


def _with_event(settings: Settings, axis: TimeAxis) -> Settings:
    """Find the event, a year or a date, in the record."""
    in_season, _, season_years = axis.in_season(settings.season)
    text = str(settings.event)
    if re.fullmatch(r"\d{1,4}", text):
        if int(text) not in season_years:
            raise InputError(
                Option("event", settings.event)
                + f" is not in the record's seasons, {covariates.spans(season_years)}."
            )
        return replace(settings, event_year=int(text))

    year, month, day = in_season.require_dates("An event")
    # The two differ if only a month was given.
    earliest, latest = (daily.as_number("event", text, fill) for fill in (1, 31))
    matches = np.flatnonzero((year * 100 + month) * 100 + day == earliest)
    if earliest != latest or not matches.size:
        dates = axis.require_dates("An event")
        raise InputError(
            Option("event", text)
            + f" must be a year, or a day in the season between {iso_date(dates, 0)} and "
            f"{iso_date(dates, -1)}."
        )
    step = in_season.step[matches[0]]
    steps = slice(*np.searchsorted(axis.step, [step, step + settings.days]))
    return replace(settings, event_year=int(season_years[matches[0]]), event_steps=steps)


def _with_climates(
    settings: Settings, covariate: Covariate, da: xr.DataArray, axis: TimeAxis
) -> Settings:
    """Choose the two years whose climates are compared, and check that the covariate has them."""
    _, months, season_years = axis.in_season(settings.season)
    one_day = da.isel({axis.dim: 0}, drop=True)
    yearly = Yearly.of(covariate, np.unique(season_years), months, one_day).values
    if yearly.ndim > 2:
        raise InputError(
            f"The covariate varies over {list(yearly.dims[:-2])}, but this analysis takes one for "
            "all series. Average it" + InPython(", or use pot.regress.", ".")
        )
    available = yearly["year"][yearly.notnull().all("term")].to_numpy()
    fitted = np.intersect1d(available, season_years)
    years = {"year": settings.event_year or fitted[-1], "reference": fitted[0]}
    for name in years:
        if (given := getattr(settings, name)) is not None:
            years[name] = given
        years[name] = inputs.whole_number(name, years[name])
        # The covariate "year" has a value in any year.
        if not isinstance(covariate, str) and years[name] not in available:
            raise InputError(
                f"The covariate has no value for {years[name]}, only for "
                f"{covariates.spans(available)}. Name one of those with " + Option(name) + "."
            )
    if years["year"] == years["reference"]:
        raise InputError(
            f"Both climates are that of {years['year']}. Choose another "
            + Option("reference")
            + "."
        )
    return replace(settings, year=years["year"], reference=years["reference"])
