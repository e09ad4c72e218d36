"""The options of the analysis: which go together, and the defaults that depend on the record."""

import datetime
import re
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from climext._analyses.pairs import PairSettings
from climext._core import covariates, inputs, results, units
from climext._core.apply import durations
from climext._core.apply.durations import Aggregate
from climext._core.covariates import Covariate, Yearly
from climext._core.errors import InputError, InPython, Option
from climext._core.inputs import RUN_LENGTHS
from climext._core.time import daily
from climext._core.time.axis import TimeAxis, iso_date
from climext._core.time.seasons import months_of
from climext._core.time.spacing import DAY
from climext._core.units import Quantity
from climext._fits.checks import Distribution, Model
from climext._kernels.jit import Integers
from climext._kernels.sizes.distributions import DISTRIBUTIONS

PERIODS = (10.0, 50.0, 100.0)

ENOUGH_PEAKS = 40  # for a steady fit with a covariate

_MOST_RAIN = 5000  # mm: more is taken for a slip of units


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
    warming: float | None = None
    event: daily.Date | None = None
    value: float | None = None
    days: int | tuple[int, ...] = 1
    aggregate: Aggregate | None = None
    distribution: Distribution | None = None
    # The analysis works these out.
    event_year: int | None = None
    event_step: int | None = None  # the position of an event's date among the season's steps
    climates: tuple[dict[str, float], ...] = ()  # given a warming: the reference, and the present
    is_amount: bool = False
    is_one_of_several: bool = False  # durations
    tests_slopes: bool = True  # not for fits whose slopes the result leaves out
    is_brief: bool = False  # without the answers at other pairs or of other distributions

    def __post_init__(self) -> None:
        """Refuse options that do not go together."""
        super().__post_init__()
        pool = [self.pool] if isinstance(self.pool, str) else self.pool or ()
        object.__setattr__(self, "pool", tuple(pool))
        inputs.one_of("distribution", self.distribution, (*DISTRIBUTIONS, None))
        for name in ("q", "k", "threshold") if self.of_yearly_values else ():
            if getattr(self, name) is not None:
                raise InputError(Option(name) + " is for peaks, and this fit is to yearly values.")
        if self.pool and self.event is not None:
            raise InputError(
                "Each member of a pool has its own " + Option("event") + ". Give its size as "
                + Option("value") + "."
            )  # fmt: skip
        if self.k is not None and self.k < (least := np.max(self.days) - 1):
            raise InputError(
                Option("k", self.k) + (" would count one storm twice, since "
                    "runs of days overlap. Use ")
                + Option("k", int(least)) + " or more."
            )  # fmt: skip
        if self.covariate is None:
            refused, reason = ["model", "reference", "warming", "event", "value"], " needs "
        else:
            refused, reason = ["threshold", "per_year"], " does not go with "
        for name in refused:
            if getattr(self, name) is not None:
                raise InputError(Option(name) + reason + Option("covariate") + ".")
        if self.warming is not None and self.covariate is not None:
            covariates.check_warming("warming", self.warming)
            covariates.check_is_warming(self.covariate)
            if self.reference is not None:
                raise InputError(
                    "Give either " + Option("reference") + " or " + Option("warming") + "."
                )
        if self.threshold is not None:
            threshold = inputs.numbers("threshold", self.threshold)
            if self.q is not None or threshold.ndim or np.isnan(threshold):
                raise InputError(
                    "Give either " + Option("q") + " or one number as " + Option("threshold") + "."
                )
        if self.interval is not None and self.per_year is not None:
            raise InputError("These values have dates. Leave out " + Option("per_year") + ".")
        if self.per_year is not None and (self.distribution or self.year is not None):
            name = "distribution" if self.distribution else "year"
            raise InputError(Option(name) + " needs values with dates, or one for each year.")
        if (
            self.interval is None
            and not self.is_yearly
            and not (isinstance(self.per_year, Real) and 0 < self.per_year < np.inf)
        ):
            raise InputError(
                "These values have no dates, so say how many there are in a year, as in "
                + Option("per_year", 365.25)
                + "."
            )

    @property
    def is_yearly(self) -> bool:
        """Whether the input has one value a year."""
        return self.dim == "year" and self.per_year is None

    @property
    def of_yearly_values(self) -> bool:
        """Whether the main fit is to one value a year, and not to peaks."""
        return self.is_yearly or self.distribution is not None

    @property
    def needs_todays_fit(self) -> bool:
        """Whether there are years, but no covariate, to tell today's climate by."""
        return self.covariate is None and self.per_year is None

    @property
    def usual_model(self) -> Model:
        """The model that suits the data: amounts scale, where the fit can do that."""
        can_scale = self.tail == "upper" or self.of_yearly_values
        return (
            "scale"
            if self.is_amount and can_scale and self.distribution != "lognormal"
            else "shift"
        )

    @property
    def climate(self) -> dict[str, Any]:
        """The options of `pot.regress` and `gev.regress`, besides those of the `sample`."""
        options = {"covariate": self.covariate, "model": self.model, "pool": self.pool or None}
        return options if self.tests_slopes else options | {"level": None}

    @property
    def grid(self) -> dict[str, Any]:
        """The pairs to test. Runs of days overlap, so their K starts at one day less."""
        grid, later = super().grid, max(int(np.max(self.days)) - 2, 0)
        usual = {k + later for k in RUN_LENGTHS}
        return grid | {"k": sorted({*usual, self.k or min(usual)})} if later else grid

    @property
    def recorded(self) -> dict[str, Any]:
        """The attributes that the result keeps."""
        attrs = {
            "interval": "profile",
            "given_threshold": self.threshold,
            "fixed": None if self.threshold is None else " ".join(["q", *self.fixed]),
            "per_year": self.per_year,
            "year": None if self.covariate is None else self.year,
            "reference_year": self.reference,
            "warming": None if self.warming is None else float(self.warming),
            "days": None if self.covariate is None and self.aggregate is None else self.days,
            "aggregate": self.aggregate,
            "values": "yearly" if self.is_yearly else None,
            "event": None if self.event is None else str(self.event),
            "event_year": self.event_year,
        }
        return super().recorded | {key: value for key, value in attrs.items() if value is not None}


def resolve_settings(settings: Settings, da: xr.DataArray, axis: TimeAxis) -> Settings:
    """Check the settings against the record, and fill in the event, the climates and the model."""
    kind, aggregate = Quantity.of_data(da), settings.aggregate
    if settings.days != 1 or aggregate is not None:
        durations.require_days(axis)
        aggregate = durations.checked_aggregate(aggregate, da)
    fitted = da.assign_attrs(units.summed(da.attrs, DAY)[0]) if aggregate == "sum" else da
    for name in ("threshold", "value"):
        units.check_same(name, getattr(settings, name), fitted)
    _check_possible([*settings.values, settings.value, settings.threshold], fitted)
    season = da.attrs.get("season") if settings.is_yearly else settings.season
    settings = replace(settings, aggregate=aggregate, season=season, is_amount=bool(kind.is_amount))
    if settings.per_year is not None:
        return settings

    if settings.is_yearly:
        months, years = months_of(season or range(1, 13)), da["year"].to_numpy()
    else:
        _, months, years = axis.in_season(season)
    if (covariate := settings.covariate) is None:
        return replace(settings, year=_present_year(settings.year, years))
    if settings.event is not None:
        settings = _with_event(settings, axis, years)
    one_day = da.isel(dict.fromkeys([axis.dim, *settings.pool], 0), drop=True)
    known = Yearly.of(covariate, np.unique(years), months, one_day).values
    settings = _with_climates(settings, known, years)
    return replace(
        settings, model=settings.model or (settings.usual_model if kind.is_rain else "shift")
    )


def _check_possible(values: list[Any], da: xr.DataArray) -> None:
    """Refuse values in mm for rain in metres or a flux, although reports show that in mm."""
    kind = Quantity.of_data(da)
    for value in values if (factor := kind.millimetres(DAY) or 1) > 1 else []:
        if isinstance(value, Real) and float(value) * factor > _MOST_RAIN:
            raise InputError(
                f"{value:g} {results.units_of(da)} is more than any rain. Give it in the data's "
                f"units: {value:g} mm{' a day' if kind.seconds else ''} is "
                f"{float(value) / factor:.4g}."
            )


def _present_year(year: int | None, years: Integers) -> int:
    """Return the year that is today: the record's last, or this one in a projection."""
    first, last, now = int(years.min()), int(years.max()), datetime.date.today().year
    if year is None:
        return now if first <= now < last else last
    if not first <= inputs.whole_number("year", year, minimum=0) <= last:
        raise InputError(
            Option("year", year) + f" lies outside the record, {first}–{last}, and a trend says "
            "nothing of it. Give a " + Option("covariate") + " that has that year."
        )
    return int(year)


def _with_event(settings: Settings, axis: TimeAxis, season_years: Integers) -> Settings:
    """Find the event, a year or a date, in the record."""
    text = str(settings.event)
    if re.fullmatch(r"\d{1,4}", text):
        if int(text) not in season_years:
            raise InputError(
                Option("event", settings.event)
                + f" is not in the record's seasons, {covariates.spans(season_years)}."
            )
        return replace(settings, event_year=int(text))

    if settings.is_yearly:
        raise InputError(
            Option("event", text) + " must be a year, since the values are yearly. Give the one in "
            "which the event's season or water year ends."
        )
    in_season = axis.in_season(settings.season)[0]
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
    return replace(settings, event_year=int(season_years[matches[0]]), event_step=int(matches[0]))


def _with_climates(settings: Settings, yearly: xr.DataArray, season_years: Integers) -> Settings:
    """Choose the two years whose climates are compared, and check that the covariate has them."""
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
        if not isinstance(settings.covariate, str) and years[name] not in available:
            raise InputError(
                f"The covariate has no value for {years[name]}, only for "
                f"{covariates.spans(available)}. Name one of those with " + Option(name) + "."
            )
    if settings.warming is not None:
        climates = covariates.cooler_and_present(yearly, years["year"], settings.warming)
        return replace(settings, year=years["year"], climates=tuple(climates))
    if years["year"] == years["reference"]:
        raise InputError(
            f"Both climates are that of {years['year']}. Choose another "
            + Option("reference")
            + "."
        )
    return replace(settings, year=years["year"], reference=years["reference"])
