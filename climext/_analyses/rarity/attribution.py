"""`attribute`, and `pot` with a covariate: how rare extremes are in two climates."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from climext import gev, kgaps, pot
from climext._analyses import driver
from climext._analyses.pairs import PairSettings
from climext._core import covariates, diagnostics, inputs, results
from climext._core.apply.cellwise import Cellwise
from climext._core.covariates import Covariate, Yearly
from climext._core.docstrings import documented
from climext._core.errors import InputError, InPython, Option, warn
from climext._core.inputs import RUN_LENGTHS, Tail
from climext._core.time import daily
from climext._core.time.axis import TimeAxis, iso_date, time_axis
from climext._core.time.seasons import Season
from climext._fits import checks
from climext._fits.answers import QUANTITIES
from climext._fits.checks import Model
from climext.pot._regression import QUANTILES

PERIODS = (10.0, 50.0, 100.0)

_DEPTH = r"([mc]m|(milli|centi)met(er|re)s?|in(ch(es)?)?|kg ?/? ?m(-|\*\*-|\^-?)?2)"
# A day's mean rate per day is that day's amount.
_AMOUNTS = re.compile(rf"{_DEPTH}( ?(/|per)? ?(d|day)(-1|\*\*-1|\^-1)?)?")
_RATES = re.compile(rf"({_DEPTH} ?/? ?(s|h|hr)|m ?/? ?(d|day))(-1|\*\*-1|\^-1)?")
_OF_A_FIT = ["slope", "slope_lower", "slope_upper", "slope_p_value", "shape", "n_peaks", "status"]
# Lower thresholds than the default's too, to show how far the answer moves.
_SHOWN_QUANTILES = (0.95, 0.96, 0.97, 0.98, *QUANTILES)


@dataclass(frozen=True)
class ClimateSettings(PairSettings):
    covariate: Covariate
    model: Model | None = None
    year: int | None = None
    reference: int | None = None
    event: daily.Date | None = None
    value: float | None = None
    days: int = 1
    periods: tuple[float, ...] = PERIODS
    values: tuple[float, ...] = ()
    smooth_years: int | None = None  # already applied

    @property
    def has_event(self) -> bool:
        return self.event is not None or self.value is not None


@dataclass(frozen=True)
class _Plan:
    """The settings, as they are understood for one record."""

    settings: ClimateSettings
    how: Literal["sum", "mean"]
    event_year: int | None
    event_steps: slice | None  # of the windows that hold its date

    @property
    def recorded(self) -> dict[str, Any]:
        own = self.settings
        named = {"year": own.year, "reference_year": own.reference, "days": own.days}
        event = {"event": str(own.event), "event_year": self.event_year} if own.event else {}
        return own.recorded | named | event | {"interval": "profile"}


@documented()
def attribute(
    da: xr.DataArray,
    covariate: Covariate,
    *,
    reference: int,
    event: daily.Date | None = None,
    value: float | None = None,
    year: int | None = None,
    model: Model | None = None,
    days: int = 1,
    season: Season | None = None,
    tail: Tail = "upper",
    start: daily.Date | None = None,
    end: daily.Date | None = None,
    q: float | None = None,
    k: int | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """How much likelier and stronger an event has become, and how firm that answer is.

    This fits the peaks and the yearly maxima, each with and without the event's year. The command
    ``climext attribute`` saves the same result.

    Parameters
    ----------
    da : xarray.DataArray
        Daily values, in their own units. Every other dimension holds separate series, and several
        lazy series give a lazy result.
    covariate : xarray.DataArray, xarray.Dataset or "year"
        What the climate follows, such as ``climext.open_covariate("gistemp")``; the same for all
        series.
    reference : int
        The year whose climate to compare with.
    event : int, str or date
        A year, for that season's extreme, or a date. Either this or `value` is needed.
    value : float
        The event as a number, in the data's units.
    year : int
        The year whose climate is the present; by default the event's, or else the record's last.
    model : {"shift", "scale", "shift_and_spread"}
        As in `pot.regress`. By default rain, known by its units, scales, and all else shifts.
    days : int
        Study means over so many days, or sums for rain. A date then stands for the most extreme
        such spell that holds it.
    q : float
        Fix the quantile of the moving threshold. By default the test chooses.
    k : int
        Fix the run length, likewise.

    Returns
    -------
    xarray.Dataset
        A fit of `pot.regress`, with the variables of `pot.attribution`, `event_value` and return
        levels; and the same from maxima and without the event, under prefixes.

    Examples
    --------
    >>> import climext
    >>> da = climext.simulate.station(seed=1)
    >>> result = climext.attribute(da, "year", value=30, reference=1901, season="JJA")
    >>> print(f"{result.probability_ratio:.0f} times as likely")
    2 times as likely
    """
    da, axis = daily.daily_record(da, start, end, dim)
    asked: dict[str, Any] = {
        "year": year,
        "reference": reference,
        "event": event,
        "value": value,
        "days": days,
    }
    settings = ClimateSettings(season, tail, axis.dim, q, k, False, covariate, model, **asked)
    with driver.run(ATTRIBUTION, da, axis, settings) as result:
        checks.warn_if_rejected(result)
        incomplete = result.get("event_incomplete", xr.DataArray(False))
        if diagnostics.should_speak(incomplete) and incomplete.any():
            warn(diagnostics.incomplete_event(result))
        return result


def _understood(
    da: xr.DataArray, axis: TimeAxis, settings: ClimateSettings, needs_event: bool
) -> _Plan:
    if needs_event and (settings.event is None) == (settings.value is None):
        raise InputError(
            "Name the event with either "
            + Option("event", 2003)
            + " or "
            + Option("value", 38.6)
            + "."
        )
    _, months, season_years = axis.in_season(settings.season)
    years = np.unique(season_years)
    cell = da.isel({axis.dim: 0}, drop=True)
    known = Yearly.of(settings.covariate, years, months, cell).values
    if known.ndim > 2:
        raise InputError(
            f"The covariate varies over {list(known.dims[:-2])}, but this analysis takes one for "
            "all series. Average it" + InPython(", or use pot.regress.", ".")
        )
    covered = years[known.sel(year=years).notnull().all("term").to_numpy()]
    days = inputs.whole_number("days", settings.days)
    breaks = np.flatnonzero(np.diff(axis.step) > 1)
    if days > (longest := np.diff([-1, *breaks, len(axis.step) - 1]).max()):
        raise InputError(
            Option("days", days)
            + f" is longer than the record's longest run of consecutive days, {longest:,}. Give "
            "the length of the event, such as " + Option("days", 3) + "."
        )
    event_year, steps = _event(axis, settings, days) if settings.event is not None else (None, None)
    if event_year is not None and event_year not in years:
        raise InputError(
            Option("event", settings.event)
            + f" is not in the record's seasons, {covariates.spans(years)}."
        )
    year = settings.year if settings.year is not None else event_year or covered[-1]
    reference = covered[0] if settings.reference is None else settings.reference
    year, reference = (
        inputs.whole_number("year", year),
        inputs.whole_number("reference", reference),
    )
    held = known["year"][known.notnull().all("term")].to_numpy()
    for name, own in (("year", year), ("reference", reference)):
        if not isinstance(settings.covariate, str) and own not in held:
            raise InputError(
                f"The covariate has no value for {own}, only for {covariates.spans(held)}. Name "
                "one of those climates with " + Option(name) + "."
            )
    if year == reference:
        raise InputError(
            f"Both climates are that of {year}. Choose another " + Option("reference") + "."
        )
    units, name = results.units_of(da).strip(), str(da.attrs.get("standard_name"))
    is_rate = bool(_RATES.fullmatch(units)) and not _AMOUNTS.fullmatch(units)
    is_rain = bool(_AMOUNTS.fullmatch(units)) or is_rate or "precipitation" in name
    model = settings.model or ("scale" if is_rain and settings.tail == "upper" else "shift")
    settings = replace(settings, model=model, year=year, reference=reference, days=days)
    return _Plan(settings, "sum" if is_rain and not is_rate else "mean", event_year, steps)


def _event(axis: TimeAxis, settings: ClimateSettings, days: int) -> tuple[int, slice | None]:
    if re.fullmatch(r"\d{1,4}", text := str(settings.event)):
        return int(text), None
    in_season, _, season_years = axis.in_season(settings.season)
    year, month, day = in_season.require_dates("An event")
    first, last = (daily.as_number("event", text, fill) for fill in (1, 31))
    at = np.flatnonzero((year * 100 + month) * 100 + day == first)
    if first != last or not at.size:
        dates = axis.require_dates("An event")
        raise InputError(
            Option("event", text)
            + f" must be a year, or a day in the season between {iso_date(dates, 0)} and "
            f"{iso_date(dates, -1)}."
        )
    step = in_season.step[at[0]]
    return int(season_years[at[0]]), slice(*np.searchsorted(axis.step, [step, step + days]))


def _analyse(da: xr.DataArray, plan: _Plan, with_pairs: bool = False) -> xr.Dataset:
    own = plan.settings
    da = daily.over_days(da, own.days, plan.how, own.dim)
    shared = {"model": own.model, **own.sample}
    peaks = pot.regress(da, own.covariate, **own.fixed, **shared)
    maxima = gev.regress(da, own.covariate, **shared)
    event = _event_value(da, peaks, plan)
    parts = [
        peaks,
        _answers(peaks, event, own),
        results.prefixed(
            "maxima",
            results.merge(maxima[[*_OF_A_FIT, "n_incomplete"]], _answers(maxima, event, own)),
        ),
    ]
    if event is not None:
        parts.append(results.described({"event_value": event}, results.units_of(da)))
    if event is not None and plan.event_year is not None and plan.event_steps is None:
        whole = gev.maxima(da, **own.sample).sel(year=plan.event_year).reset_coords(drop=True)
        parts.append(results.described({"event_incomplete": whole.isnull() & event.notnull()}))
    if plan.event_year is not None:
        pair: dict[str, Any] = {"q": peaks["chosen_q"], "k": peaks["chosen_k"]}
        others = {
            "without": pot.regress(da, own.covariate, exclude=plan.event_year, **pair, **shared),
            "maxima_without": gev.regress(da, own.covariate, exclude=plan.event_year, **shared),
        }
        parts += [
            results.prefixed(name, _attribution(fit, event, own)) for name, fit in others.items()
        ]
    if with_pairs:
        parts.append(_over_pairs(da, event, own))
    return results.merge(*parts).assign_attrs(plan.recorded)


def _event_value(da: xr.DataArray, fit: xr.Dataset, plan: _Plan) -> xr.DataArray | None:
    own = plan.settings
    if plan.event_steps is not None:
        spells = da.isel({own.dim: plan.event_steps})
        return spells.min(own.dim) if own.tail == "lower" else spells.max(own.dim)
    if plan.event_year is not None:
        return fit["maximum"].sel(year=plan.event_year, drop=True)
    if own.value is None:
        return None
    return xr.full_like(fit["shape"], float(inputs.numbers("value", own.value)))


def _attribution(fit: xr.Dataset, event: Any, own: ClimateSettings, **options: Any) -> xr.Dataset:
    found = pot.attribution(fit, event, year=own.year, reference_year=own.reference, **options)
    return found.drop_vars(["value", "climate_year", "reference_year"]).rename(
        status="attribution_status"
    )


def _answers(fit: xr.Dataset, event: Any, own: ClimateSettings, **options: Any) -> xr.Dataset:
    years = sorted([int(own.reference or 0), int(own.year or 0)])
    found = {"return_level": pot.return_level(fit, own.periods, year=years, **options)}
    if own.values:
        found["return_period"] = pot.return_period(fit, own.values, year=years, **options)
    parts = [part[[name]] for name, part in found.items()]
    parts += [results.prefixed(name, part.drop_vars(name)) for name, part in found.items()]
    return results.merge(
        *parts, *([] if event is None else [_attribution(fit, event, own, **options)])
    )


def _over_pairs(da: xr.DataArray, event: Any, own: ClimateSettings) -> xr.Dataset:
    grid = {
        "q": np.unique([*_SHOWN_QUANTILES, own.q or QUANTILES[0]]),
        "k": np.unique([*RUN_LENGTHS, own.k or 1]).astype(np.int32),
    }
    copies = daily.in_season(da, own.season, own.dim).expand_dims(
        pair_q=grid["q"], pair_k=grid["k"]
    )
    pair: dict[str, Any] = {"q": copies["pair_q"], "k": copies["pair_k"]}
    fits = pot.regress(copies, own.covariate, model=own.model or "shift", **pair, **own.sample)
    found = _answers(fits, event, own, interval=None)
    names = [name for name in ("return_level", *QUANTITIES) if name in found]
    found = found[names].assign(statistic=fits["chosen_statistic"]).rename(pair_q="q", pair_k="k")
    for name in grid:
        found[name].attrs = results.describe(name)
    return results.prefixed("pairs", found)


def _at_station(da: xr.DataArray, settings: ClimateSettings, needs_event: bool) -> xr.Dataset:
    plan = _understood(da, time_axis(da, settings.dim), settings, needs_event)
    checks.check_model(plan.settings.model or "shift", settings.tail, da)
    with diagnostics.silenced():  # the report puts the faults into words
        result = _analyse(da, plan, with_pairs=True)
    if result["shape"].isnull():
        raise InputError(
            "No fit to the peaks: " + diagnostics.explain(result["status"], [])[-1] + "."
        )
    if settings.has_event and result["event_value"].isnull():
        raise InputError(Option("event", settings.event) + " has no value in the record.")
    return result.assign_attrs(q=float(result["chosen_q"]), k=int(result["chosen_k"]))


def _on_field(
    da: xr.DataArray, axis: TimeAxis, settings: ClimateSettings, needs_event: bool
) -> Cellwise:
    if "location" in {*da.dims, *da.coords} and "station" not in {*da.dims, *da.coords}:
        da = da.rename(location="station")  # a fit has a parameter of that name
    plan = _understood(da, axis, settings, needs_event)
    only = settings.season if plan.settings.days == 1 else None  # a mean reaches out of the season
    return Cellwise.of(partial(_analyse, plan=plan), da, axis, only)


def _across_field(result: xr.Dataset) -> xr.Dataset:
    tests = results.unprefixed("slope", result, ["p_value"]).drop_attrs(deep=False)
    tests = kgaps.fdr(tests, dim=list(result["status"].dims), method="bh")
    added = results.prefixed("slope", tests, ["p_adjusted", "rejected"])
    return results.merge(result, added).assign_attrs(slope_fdr_level=tests.attrs["fdr_level"])


def _pages() -> driver.Pages:
    from climext._analyses.rarity import climates_field, climates_station

    return driver.Pages(climates_station, climates_field)


def _record(name: str, title: str, needs_event: bool) -> driver.Analysis[ClimateSettings]:
    return driver.Analysis(
        name=name,
        title=title,
        settings=ClimateSettings,
        at_station=partial(_at_station, needs_event=needs_event),
        on_field=partial(_on_field, needs_event=needs_event),
        across_field=_across_field,
        pages=_pages,
        status="status",
    )


ATTRIBUTION = _record("attribute", "Attribution of an event", needs_event=True)
LEVELS_BY_CLIMATE = _record("pot", "Return levels in two climates", needs_event=False)
