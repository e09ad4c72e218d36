"""The records of a study: each one's yearly values and covariate, checked against the others'."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr

from climext import gev
from climext._analyses.synthesis.settings import MEMBER, Settings
from climext._core import covariates, diagnostics, results, units
from climext._core.apply import cells
from climext._core.covariates import Covariate, Yearly
from climext._core.errors import InputError, InPython, Option, message_of, uncapitalized
from climext._core.from_pandas import as_xarray
from climext._core.time import yearly
from climext._core.time.axis import time_axis
from climext._core.time.seasons import months_of
from climext._fits import checks
from climext._kernels.extremes.quantile_lines import MIN_YEARS
from climext._kernels.jit import Floats, Integers

Observations = Mapping[str, xr.DataArray]
Simulations = Mapping[str, tuple[xr.DataArray, Covariate]]

_MOST_BIAS = 15  # of a model, in degrees
_STEP = "time_step_seconds"
_OF_SEASON = "of_season"  # the attribute in which `to_yearly` says what it took
_MEMBER_NAMES = ("realization", "member_id", "number", "run")


@dataclass(frozen=True)
class Record:
    """An observed record or a model's run."""

    name: str
    series: xr.Dataset  # each season-year's value and exposure, as a fit takes them
    covariate: Yearly
    values: xr.DataArray  # that the yearly ones were taken from, for their name and units
    attrs: Mapping[str, Any]  # of its fit

    @classmethod
    def of(
        cls, name: str, da: xr.DataArray, covariate: Covariate, settings: Settings, is_model: bool
    ) -> Self:
        """Take each year's value from daily data. Yearly data have had their duration applied."""
        dim, form = yearly.time_dim(da, None), settings.form
        da, runs, known = (
            cells.only_series(da, dim, [MEMBER]),
            (1, None),
            dict[str, Any](values="yearly"),
        )
        if not yearly.is_yearly(da, dim):
            runs = settings.days, settings.aggregate  # type: ignore[assignment]
            known = {_STEP: time_axis(da, dim).interval, "days": settings.days}
        known[_OF_SEASON] = da.attrs.get(_OF_SEASON, "extreme" if _STEP in known else None)
        checks.check_model(str(form.model), da, form)
        series, values, attrs = gev.by_year(da, form, *runs, settings.season, dim, "auto")
        if attrs.get("dated") == "no":
            raise InputError("It needs dates, or its years as the coordinate 'year'.")
        years = series["year"].values[series["maximum"].notnull().any(series["status"].dims)]
        if years.size < MIN_YEARS:
            raise InputError(f"It has values in {years.size} seasons, and a fit needs {MIN_YEARS}.")
        months = months_of(attrs.get("season", range(1, 13)))
        # A model's smoothed covariate lacks the first years as a rule, which needs no warning.
        with diagnostics.silenced() if is_model else nullcontext():
            by_year = Yearly.of(covariate, years, months, series["status"])
        series = series.drop_vars(set(series.coords) - {"year"})
        return cls(name, series, by_year, values, known | attrs)

    @cached_property
    def years(self) -> Integers:
        """The years that have both a value and the covariate."""
        both = (self.series["exposure"] > 0) & self.covariate.values.notnull().all("term")
        return np.asarray(both["year"].values[both.any(set(both.dims) - {"year"})])

    def value(self, year: int) -> float:
        """Return one year's value of an observed record, or NaN."""
        return float(self.series["maximum"].sel(year=year)) if year in self.years else np.nan

    def climate(self, year: int) -> Floats:
        """Return each covariate in one year, or NaN. For an ensemble, it is the members' mean."""
        found = self.covariate.values.reindex(year=[year])
        return found.mean(set(found.dims) - {"term"}).values

    def in_units_of(self, others: Sequence["Record"]) -> Self:
        """Convert the yearly values to the first units that the others state."""
        stated = [other.values for other in others if units.identity(other.values)]
        if not stated or units.identity(self.values) in (None, units.identity(stated[0])):
            return self
        factor, offset = units.conversion(self.values, stated[0])
        series = self.series.assign(
            maximum=self.series["maximum"] * factor + offset,
            rounding_step=self.series["rounding_step"] * factor,
        )
        return replace(self, series=series, values=self.values.assign_attrs(units=stated[0].units))


def of_observations(
    observations: Observations, covariate: Covariate, settings: Settings
) -> tuple[list[Record], Settings]:
    """Return the records, led by the first that holds the event, and the settings with a model."""
    found: list[Record] = []
    for name, da in observations.items():
        with _naming(name):
            da, covariate = _as_series(da, may_pool=False), _as_covariate(covariate)
            settings = _with_defaults(settings, units.Quantity.of_data(da).is_rain)
            record = Record.of(str(name), da, covariate, settings, is_model=False)
            found.append(record.in_units_of(found if settings.convert_units else []))
    lead = next((record for record in found if settings.event in record.years), None)
    if lead is None:
        held = covariates.spans(np.concatenate([record.years for record in found]))
        raise InputError(
            Option("event", settings.event)
            + f" is outside the record. The observations and their covariate share {held}."
        )
    return [lead, *(record for record in found if record is not lead)], settings


def of_models(
    simulations: Simulations, observed: Sequence[Record], settings: Settings
) -> tuple[list[Record], dict[str, str]]:
    """Return the models that can be used, and why each of the others cannot."""
    found: list[Record] = []
    failed = {}
    for name, pair in simulations.items():
        if not isinstance(pair, tuple | list) or len(pair) != 2 or pair[1] is None:
            raise InputError(
                f"The model {name} has no covariate. Each needs its own global mean temperature: "
                f"give it as {name!r}: (series, covariate)."
            )
        try:
            da, covariate = _as_series(pair[0], may_pool=True), _as_covariate(pair[1])
            covariate = _in_order_of(covariate, observed[0].covariate.values["term"].values)
            record = Record.of(str(name), da, covariate, settings, is_model=True)
            if np.isnan(record.climate(settings.event)).any():
                raise InputError(f"Its covariate lacks {settings.event}, the event's year.")
            if not settings.form.scales:  # a scaling is the same in any units
                _check_same_size(observed[0], record, is_model=True)
        except InputError as error:
            failed[str(name)] = "it cannot be used: " + uncapitalized(message_of(error))
            continue
        with _naming(name):
            found.append(record.in_units_of([*observed, *found] if settings.convert_units else []))
    return found, failed


def _with_defaults(settings: Settings, is_rain: bool) -> Settings:
    """Let the first record choose the model and the aggregate for all. Rain scales and adds up."""
    scales = is_rain and settings.distribution != "lognormal"
    usual: Any = None if settings.days == 1 else "sum" if is_rain else "mean"
    model: Any = settings.model or ("scale" if scales else "shift")
    return replace(settings, model=model, aggregate=settings.aggregate or usual)


def _in_order_of(covariate: Covariate, observed: Any) -> Covariate:
    """Put a model's covariates in the observed ones' order, since the first is the warming."""
    if not isinstance(covariate, xr.Dataset):
        return covariate
    rank = {name: at + 1 if at else -1 for at, name in enumerate(observed)}
    return covariate[sorted(covariate, key=lambda name: rank.get(name, 0))]


@contextmanager
def _naming(name: object) -> Iterator[None]:
    """Start an error's message with the record's name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: " + message_of(error)) from None


def _as_series(given: Any, may_pool: bool) -> xr.DataArray:
    """Return one series, or for a model one ensemble. Refuse anything else."""
    if not isinstance(da := as_xarray("da", given), xr.DataArray):
        raise InputError(f"A DataArray is needed, not {type(da).__name__}.")
    for name in set(_MEMBER_NAMES) & set(da.dims) if may_pool and MEMBER not in da.coords else []:
        da = da.rename({name: MEMBER})
    allowed = [yearly.time_dim(da, None), *([MEMBER] if may_pool else [])]
    if others := [dim for dim, size in da.sizes.items() if dim not in allowed and size != 1]:
        raise InputError(
            f"This holds several series, along {others}, and a study needs one. For a grid, "
            + InPython("take climext.area_mean", "give --area-mean")
            + (f". An ensemble must lie along {MEMBER!r}." if may_pool else ".")
        )
    return da.rename(time="year") if "time" in da.indexes and da["time"].dtype.kind in "iu" else da


def _as_covariate(given: Any) -> Covariate:
    """Return a covariate that a warming can be read off."""
    covariates.check_is_warming(covariate := as_xarray("covariate", given))
    return covariate  # type: ignore[no-any-return]


def check_alike(observed: Sequence[Record], simulated: Sequence[Record]) -> None:
    """Refuse records of different units, seasons or durations."""
    differing = partial(_differing, [*observed, *simulated])
    if pair := differing(lambda record: units.identity(record.values)):
        one, other = (f"{record.name} is in {results.units_of(record.values)}" for record in pair)
        raise InputError(
            f"The units differ: {one}, but {other}. Give all records in the same units, or let "
            + (Option("convert_units", True) + " convert temperatures and rain.")
        )
    if pair := differing(lambda record: units.identity(record.covariate.values, of_changes=True)):
        one, other = (f"{at.name} is in {results.units_of(at.covariate.values)}" for at in pair)
        raise InputError(f"The covariate of {one}, but that of {other}. Give both the same units.")
    remedies = {
        _OF_SEASON: (
            "value of each season",
            "Take the same of all, with " + InPython("to_yearly.", "--yearly."),
        ),
        _STEP: ("time step in seconds", "Make all of them daily."),
        **{
            key: (key, "Name one with " + Option(key) + ".")
            for key in ("season", "days", "aggregate")
        },
    }
    for key, (what, remedy) in remedies.items():
        if pair := differing(partial(lambda record, key: record.attrs.get(key), key=key)):
            one, other = (f"{record.attrs[key]} in {record.name}" for record in pair)
            raise InputError(f"The records differ in their {what}: {one}, {other}. " + remedy)
    for record in observed[1:]:
        _check_same_size(observed[0], record, is_model=False)


def _differing(records: Sequence[Record], key: Callable[[Record], Any]) -> list[Record]:
    """Return two records whose `key` is known and differs, or none."""
    first: dict[Any, Record] = {}
    for record in records:
        first.setdefault(key(record), record)
    found = [record for value, record in first.items() if value is not None]
    return found[:2] if len(found) > 1 else []


def _check_same_size(lead: Record, record: Record, is_model: bool) -> None:
    """Refuse a record that cannot be in the leading one's units, where those are not stated.

    A model may be far off, and in kelvin, which shifts alike. Its spread is left to its grade.
    """
    if units.identity(lead.values) and units.identity(record.values):
        return
    (centre, spread), (median, other) = (
        (float(x.median()), float(x.std()))
        for x in (lead.series["maximum"], record.series["maximum"])
    )
    distance, (low, high) = abs(median - centre), sorted([spread, other])
    if is_model:
        is_apart = min(distance, abs(distance - 273.15)) > max(10 * high, _MOST_BIAS)
    else:
        is_apart = high > 3 * low > 0 or distance > 10 * high
    if is_apart:
        raise InputError(
            f"The yearly values of {lead.name} are about {centre:.3g} ± {spread:.2g}, and those of "
            f"{record.name} {median:.3g} ± {other:.2g}. Give the same quantity, in the same units."
        )
