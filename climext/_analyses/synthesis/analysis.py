"""`synthesize`: fit each record, grade the models, and combine them all.

The result is one table on `source`. It also holds each observed record's fit, as `observed_…`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from climext import pot
from climext._analyses import driver
from climext._analyses.synthesis import evaluation, records
from climext._analyses.synthesis.combining import combined, is_usable
from climext._analyses.synthesis.fits import Fits, by_layout
from climext._analyses.synthesis.records import Observations, Record, Simulations
from climext._analyses.synthesis.settings import (
    CHANGE,
    COMBINED,
    LAST_FUTURE_YEAR,
    RATIO,
    SOURCE,
    Settings,
    with_limits,
)
from climext._core import diagnostics, results
from climext._core.apply.durations import Aggregate
from climext._core.covariates import Covariate
from climext._core.docstrings import documented
from climext._core.errors import InputError
from climext._core.inputs import Tail
from climext._core.time.seasons import Season
from climext._fits.checks import Distribution, Model

_ANSWERS = with_limits(CHANGE, RATIO)
_TEXTS = ("kind", "evaluation", "reason", "covariate_source")


@documented()
def synthesize(
    observations: Observations,
    covariate: Covariate,
    simulations: Simulations,
    *,
    event: int,
    warming: float,
    future: float | None = None,
    period: float | None = None,
    include: Sequence[str] | None = None,
    model: Model | None = None,
    distribution: Distribution = "gev",
    days: int = 1,
    aggregate: Aggregate | None = None,
    season: Season | None = None,
    tail: Tail = "upper",
    convert_units: bool = False,
) -> xr.Dataset:
    """Attribute an event from observed records and climate models together.

    Each record is fitted to its years up to the event's. The models are graded against the first
    observed record that holds the event. The changes in intensity are then combined, and the
    probability ratio is derived from them. ``climext synthesize`` saves the same result.

    Parameters
    ----------
    observations : dict of xarray.DataArray
        One series by each name, daily or yearly, such as an `area_mean`.
    covariate : xarray.DataArray or xarray.Dataset
        The observed global mean temperature. In a Dataset it comes first, and the other covariates
        keep their values of the event's year.
    simulations : dict of (xarray.DataArray, covariate)
        Each model's series and its own covariate, of any period and calendar. An ensemble along
        `member` gets one fit.
    event : int
        The season-year of the event, whose climate is the present.
    future : float
        Also compare the present with a climate so much warmer, by the models' years up to 2070.
    period : float
        The return period at which a record without the event, and every model, is read. By default
        it is the event's own.
    include : list of str
        The models to combine. By default, all but those that grade as poor, have under 30 of the
        observed years, or whose change lies far from the others'.
    model : {"shift", "scale", "shift_and_spread"}
        As in `gev.regress`. By default rain scales, and all else shifts.
    days : int
        Take runs of so many days from the daily records. Yearly ones are used as they are.
    convert_units : bool
        Convert temperatures and rain to the first record's units. By default units that differ are
        refused.

    Returns
    -------
    xarray.Dataset
        A table on `source`, which ends in "observations", "models" and "synthesis":
        `intensity_change` and `probability_ratio`, with `_lower` and `_upper`; their `future_…`
        twins; and `kind`, `evaluation`, `included` and `reason`. If the fits scale, the change is
        in per cent.

    References
    ----------
    Philip et al. (2020) and Otto et al. (2024), Advances in Statistical Climatology, Meteorology
    and Oceanography 6, 177 and 10, 159.

    Examples
    --------
    >>> import numpy as np, xarray as xr, climext
    >>> gmst = xr.DataArray(np.linspace(0, 1.3, 100), {"year": np.arange(1926, 2026)})
    >>> era5, a, b = (2 * gmst + x for x in np.random.default_rng(1).gumbel(size=(3, 100)))
    >>> runs = {"a": (a, gmst), "b": (b, gmst)}
    >>> result = climext.synthesize({"ERA5": era5}, gmst, runs, event=2025, warming=1.3)
    >>> result.source.values.tolist()
    ['ERA5', 'a', 'b', 'observations', 'models', 'synthesis']
    """
    fit = (model, distribution, days, aggregate, season, tail, convert_units)
    settings = Settings(event, warming, future, period, include, *fit)
    return run(observations, covariate, simulations, settings, {})


def run(
    observations: Observations,
    covariate: Covariate,
    simulations: Simulations,
    settings: Settings,
    unread: Mapping[str, str],
) -> xr.Dataset:
    """Do as `synthesize`. `unread` says why the files of further models could not be read."""
    _check_names(observations, simulations, unread)
    observed, settings = records.of_observations(observations, covariate, settings)
    simulated, failed = records.of_models(simulations, observed, settings)
    records.check_alike(observed, simulated)
    failed |= unread
    if not simulated:
        raise evaluation.no_model_left(failed)

    with diagnostics.silenced(), np.errstate(all="ignore"):  # the table has the faults
        event, values = settings.event, [record.value(settings.event) for record in observed]
        fits = Fits.of(observed, settings, lambda years: years <= event)
        period = settings.period or fits.period_of(values[0])
        seen = fits.change(-settings.warming, period, values).join(fits.variability())
        for name, row in seen[~is_usable(seen)].iterrows():
            raise InputError(f"{name} cannot be fitted: {evaluation.why_no_fit(row)}.")

        groups = by_layout(simulated)
        models = pd.concat(_of_models(group, observed[0], period, settings) for group in groups)
        models = evaluation.evaluated(models, seen.iloc[0], settings.form)
        models = models.reindex([*map(str, simulations), *unread]).fillna(
            {"reason": pd.Series(failed)}
        )
        table = _whole_table(seen, evaluation.chosen(models, settings), fits, period)
        return _as_dataset(table, fits, replace(settings, period=period))


def _check_names(observations: Any, simulations: Any, unread: Mapping[str, str]) -> None:
    """Refuse inputs that are not dicts, and names that clash."""
    for name, given, example in (
        ("observations", observations, "{'ERA5': series}"),
        ("simulations", unread or simulations, "{'CanESM2': (series, covariate)}"),
    ):
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"{name} must be a dict with at least one entry, such as {example}.")
    names = pd.Index([*map(str, observations), *map(str, simulations), *unread, *COMBINED])
    for name in names[names.duplicated()]:
        raise InputError(f"The name {name!r} is taken. Give each record its own.")


def _of_models(
    group: Sequence[Record], lead: Record, period: float, settings: Settings
) -> pd.DataFrame:
    """Return the estimates of models that can be fitted together, and what they are graded by."""
    event, last = settings.event, max(LAST_FUTURE_YEAR, settings.event)
    past = Fits.of(group, settings, lambda years: years <= event)
    graded = Fits.of(group, settings, lambda years: np.isin(years, lead.years) & (years <= event))
    table = past.change(-settings.warming, period).join(graded.variability())
    table["covariate_source"] = [record.covariate.values.attrs.get("source") for record in group]
    if settings.future is None:
        return table
    future = Fits.of(group, settings, lambda years: years <= last).change(settings.future, period)
    return table.join(future[[*_ANSWERS, "status"]].add_prefix("future_"))


def _whole_table(
    seen: pd.DataFrame, models: pd.DataFrame, fits: Fits, period: float
) -> pd.DataFrame:
    """Return all the rows, with each variant of the study under its prefix."""
    settings, kept = fits.settings, models[models["included"]]
    rows = [
        seen.assign(kind="observation", included=True),
        models.assign(kind="model"),
        combined(seen, kept, fits).assign(kind="combination", included=True),
    ]
    refits = Fits.of(fits.records, settings, lambda years: years < settings.event)
    without = refits.change(-settings.warming, period, seen["event_value"].to_numpy())
    parts = [without[_ANSWERS], kept[_ANSWERS], combined(without, kept, refits)]
    variants = {
        "without_": pd.concat(parts)[[*_ANSWERS, "impossible_share"]],
        "all_": combined(seen, models[is_usable(models)], fits)[_ANSWERS],
    }
    if settings.future is not None:
        variants["future_"] = combined(seen, kept, fits, "future_")
    table = pd.concat(rows)
    for prefix, variant in variants.items():
        table.loc[variant.index, list(prefix + variant.columns)] = variant.to_numpy()
    return table


def _as_dataset(table: pd.DataFrame, fits: Fits, settings: Settings) -> xr.Dataset:
    """Label the table, and add the observed fits."""
    form, variables = settings.form, {}
    for name in map(str, table):
        about = results.describe_part(name, results.units_of(fits.records[0].values))
        if form.scales and (CHANGE in name or "_scale" in name):
            about["units"] = "percent" if CHANGE in name else "1"
        if name in _TEXTS:
            values = np.char.rstrip(table[name].fillna("").to_numpy(str), ".")
        elif name.endswith(("n_years", "status")):
            values = table[name].fillna(0).to_numpy(np.int32)
        else:
            values = table[name].to_numpy(bool if name == "included" else float)
        variables[name] = (SOURCE, values, about)
    names = (SOURCE, table.index.to_numpy(str), results.describe(SOURCE))
    tests = results.described({"sizes_p_value": pot.goodness_of_fit(fits.dataset)["p_value"]})
    observed = results.prefixed("observed", fits.dataset.assign(tests)).rename({SOURCE: "record"})
    result = results.merge(xr.Dataset(variables, {SOURCE: names}), observed)

    credits = dict.fromkeys(filter(None, (at.values.attrs.get("credit") for at in fits.records)))
    amounts = {name: getattr(settings, name) for name in ("warming", "future", "period")}
    attrs = {
        **{name: float(amount) for name, amount in amounts.items() if amount is not None},
        "analysis": "synthesize",
        "event": str(settings.event),
        "year": settings.event,
        "start": f"{min(record.years[0] for record in fits.records):04}-01-01",
        "end": f"{settings.event:04}-12-31",
        "chosen_by": "evaluation" if settings.include is None else "user",
        "n_series": len(table),
        "source": ", ".join(record.name for record in fits.records),
        "credit": "; ".join(credits) or None,
    }
    result.attrs = fits.dataset.attrs | results.stamp(attrs)
    for name in ("time_step_seconds", "of_season"):
        result.attrs.pop(name, None)
    return results.follow_cf(result, "Attribution from observations and climate models")


class _Synthesis(driver.Reported):
    """What `report` and `summary` need to know of a study."""

    def is_whole(self, result: xr.Dataset) -> bool:
        """Tell whether the table has all its rows in their order, and the observed fits."""
        kind, fits = result.get("kind"), result.get("observed_exposure")
        if kind is None or fits is None or result["included"].dtype.kind == "f":
            return False
        names = np.ravel(result[SOURCE]).tolist()
        observed = [
            name for name, one in zip(names, np.ravel(kind), strict=True) if one == "observation"
        ]
        is_in_order = names[: len(observed)] == np.ravel(fits["record"]).tolist()
        return bool(
            is_in_order and names[-3:] == COMBINED and len(names) == result.attrs["n_series"]
        )

    def page(self, result: xr.Dataset) -> driver.Page:
        """Import the report, which loads matplotlib."""
        from climext._analyses.synthesis import report

        return report


SYNTHESIS = _Synthesis()
