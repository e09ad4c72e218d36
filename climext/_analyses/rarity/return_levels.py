"""`pot`: from the test to return levels, in the data's own units."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from climext import kgaps, pot
from climext._analyses import driver, pairs
from climext._analyses.pairs import PairSettings
from climext._analyses.rarity.attribution import LEVELS_BY_CLIMATE, PERIODS
from climext._core import diagnostics, inputs, results
from climext._core.apply.cellwise import Cellwise
from climext._core.apply.extremes import Extremes
from climext._core.covariates import Covariate
from climext._core.docstrings import documented
from climext._core.errors import InputError, Option
from climext._core.inputs import Duration, Tail
from climext._core.time import daily
from climext._core.time.axis import TimeAxis
from climext._core.time.seasons import Season
from climext._core.time.spacing import DAY
from climext._fits import checks
from climext._fits.checks import Model
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._kernels.faults import Fault

_LOWEST = 0.8  # the quantile that a threshold in the data's units is given room for
_CHOSEN = ["q", "k", "theta", "statistic"]


@dataclass(frozen=True)
class LevelSettings(PairSettings):
    periods: tuple[float, ...]
    values: tuple[float, ...]
    threshold: float | None = None
    per_year: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.threshold is not None and (
            self.q is not None
            or np.isnan(inputs.numbers("threshold", self.threshold)).any()
            or np.ndim(self.threshold)
        ):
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
        own = {"interval": "profile", "given_threshold": self.threshold, "per_year": self.per_year}
        if self.threshold is not None:
            own["fixed"] = " ".join(["q", *self.fixed])
        return super().recorded | {name: value for name, value in own.items() if value is not None}


@documented()
def return_levels(
    da: xr.DataArray,
    *,
    periods: float | Sequence[float] = PERIODS,
    values: float | Sequence[float] = (),
    season: Season | None = None,
    tail: Tail = "upper",
    start: daily.Date | None = None,
    end: daily.Date | None = None,
    q: float | None = None,
    threshold: float | None = None,
    k: int | Duration | None = None,
    per_year: float | None = None,
    covariate: Covariate | None = None,
    model: Model | None = None,
    year: int | None = None,
    reference: int | None = None,
    full: bool = False,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Choose a threshold and K by the test, fit the peaks, and give return levels.

    With a `covariate`, the levels are those of two climates, such as today's and that of 1950. The
    command ``climext pot`` saves the same result.

    Parameters
    ----------
    da : xarray.DataArray
        Daily, hourly or undated values, in their own units. Every other dimension holds separate
        series, and several lazy series give a lazy result.
    periods : float or list of float
        The return periods, in years, whose levels are wanted.
    values : float or list of float
        Values whose return periods are wanted.
    q : float
        Fix the threshold's quantile. By default the test chooses, for each series.
    threshold : float
        In place of `q`: the threshold in the data's units.
    k : int or duration
        Fix the run length, in steps or as in ``"48h"``.
    per_year : float
        For values without dates: how many there are in a year.
    covariate : xarray.DataArray, xarray.Dataset or "year"
        What the climate follows, such as ``climext.open_covariate("gistemp")``. Needs daily values.
    model : {"shift", "scale", "shift_and_spread"}
        With a covariate: as in `attribute`.
    year : int
        With a covariate: the year whose climate is the present; by default the record's last.
    reference : int
        With a covariate: the year to compare with; by default the record's first.
    full : bool
        With several series, keep their peaks too, which further profile intervals need.

    Returns
    -------
    xarray.Dataset
        A fit of `pot.fit` or `pot.regress`, with `return_level` and its limits on `period`, and the
        pair that was used. Show it with `summary` or `report`.

    Examples
    --------
    >>> import climext
    >>> da = climext.simulate.station(years=30, seed=1)
    >>> result = climext.return_levels(da, season="JJA", periods=[10, 100])
    >>> bool(result.return_level[0] < result.return_level[1])
    True
    """
    da, axis = daily.record(da, start, end, dim)
    asked = {
        name: tuple(np.sort(inputs.numbers_if_any(name, given)).tolist())
        for name, given in (("periods", periods), ("values", values))
    }
    pair: dict[str, Any] = {"season": season, "tail": tail, "q": q, "k": k, "full": full, **asked}
    more = {
        "threshold": threshold,
        "per_year": per_year,
        "covariate": covariate,
        "model": model,
        "year": year,
        "reference": reference,
    }
    analysis, settings = prepared(axis, **pair, **more)
    with driver.run(analysis, da, axis, settings) as result:
        checks.warn_if_rejected(result)
        checks.warn_if_misfit(result)
        return result


def prepared(axis: TimeAxis, **given: Any) -> tuple[driver.Analysis[Any], PairSettings]:
    """A covariate makes it another analysis, with other options."""
    has_covariate = given["covariate"] is not None
    analysis: driver.Analysis[Any] = LEVELS_BY_CLIMATE if has_covariate else RETURN_LEVELS
    own = {one.name for one in fields(analysis.settings)}
    if stray := [name for name, value in given.items() if name not in own and value is not None]:
        relation = " does not go with " if has_covariate else " needs "
        raise InputError(Option(stray[0]) + relation + Option("covariate") + ".")
    if has_covariate:
        axis.require_daily("A covariate")
    options = {name: given[name] for name in own & set(given)} | {
        "periods": given["periods"] or PERIODS
    }
    interval = None if axis.dates is None else axis.interval or DAY
    return analysis, analysis.settings(dim=axis.dim, interval=interval, **options)


def _choose(
    da: xr.DataArray, cube: xr.Dataset, settings: LevelSettings
) -> tuple[xr.Dataset, dict[str, Any]]:
    """The choice, and the level of its threshold as an option."""
    if settings.threshold is None:
        choice = pairs.choose(cube, settings)
        return choice, {"q": choice["q"]}
    level: dict[str, Any] = {"threshold": settings.threshold}
    test = kgaps.test(
        da, k=[settings.k] if settings.k else settings.grid["k"], **level, **settings.sample
    )
    count = daily.in_season(da, settings.season, settings.dim).count(settings.dim)
    choice = kgaps.select(test).drop_vars("threshold")
    q = (1 - test["n_exceedances"] / count).where(choice["k"].notnull())
    return choice.assign(q=(q.dims, q.data, results.describe("q"))), level


def _fit(da: xr.DataArray, settings: LevelSettings, **options: Any) -> xr.Dataset:
    fit = pot.fit(da, **options, **settings.sample).reset_coords(
        ["threshold"] * ("threshold" in options)
    )
    if "threshold" in options:
        fit["threshold"] = xr.full_like(fit["scale"], options["threshold"]).assign_attrs(
            fit["threshold"].attrs
        )
    if settings.per_year is None:
        return fit
    return fit.assign(results.described({"rate": fit["rate"] * settings.per_year}))


def _at_station(da: xr.DataArray, settings: LevelSettings) -> xr.Dataset:
    with diagnostics.silenced():
        cube = kgaps.test(da, **settings.grid, **settings.sample)
    # That some of the many pairs have no test is nothing to act on.
    diagnostics.speak(cube["status"] & ~int(Fault.SINGLE_CLUSTER | Fault.TOO_FEW_EXCEEDANCES), [])
    choice, level = _choose(da, cube, settings)
    pair = pairs.as_numbers(choice)
    if pair["q"] < 0.5:
        raise InputError(
            Option("threshold", settings.threshold)
            + f" is passed by {1 - pair['q']:.0%} of the values, "
            "so those are no extremes. It is in the data's own sign and units, whichever the tail."
        )
    used: dict[str, Any] = {name: float(own) for name, own in level.items()} | {"k": pair["k"]}
    with diagnostics.silenced():  # the report puts its faults into words
        fit = _fit(da, settings, **used)
    if fit["scale"].isnull():
        cause = diagnostics.explain(fit["status"], [])[-1]
        raise InputError("No fit at " + Option(*next(iter(used.items()))) + ": " + cause + ".")
    with diagnostics.silenced():
        returns = _returns(fit, settings)
        events = pot.decluster(da, **used, **settings.sample)[
            ["peak_time", "start", "end", "size"]
        ].drop_vars("threshold", errors="ignore")
        fits = _fit(da, settings, **settings.grid)
        stability = pot.stability(da, q=cube["q"], k=pair["k"], **settings.sample)
        others = _returns(fits, settings, interval=None)
    result = results.merge(
        results.without_pair(fit),
        results.without_pair(events),
        pairs.chosen(choice, _CHOSEN),
        returns,
        _spread(others, cube),
        results.prefixed("pairs", results.merge(cube[["statistic", "theta"]], others)),
        results.prefixed("stability", stability),
    )
    about = {key: da.attrs[key] for key in ("long_name", "units") if key in da.attrs}
    result["series"] = da.drop_attrs(deep=False).assign_attrs({"long_name": "values"} | about)
    return result.assign_attrs(pair | settings.recorded)


def _on_field(da: xr.DataArray, axis: TimeAxis, settings: LevelSettings) -> Cellwise:
    return Cellwise.of(partial(_at_cells, settings=settings), da, axis, settings.season)


def _at_cells(da: xr.DataArray, settings: LevelSettings) -> xr.Dataset:
    cube = kgaps.test(da, **settings.grid, **settings.sample)
    choice, level = _choose(da, cube, settings)
    # Every block must make room for the same number of peaks, whatever its cells choose.
    lowest = settings.q or (min(settings.grid["q"]) if settings.threshold is None else _LOWEST)
    room = Extremes.of(da, lowest, None, None, settings.tail, settings.dim).most_peaks()
    fit = _fit(da, settings, **level, k=choice["k"], max_clusters=room)
    # All 120 pairs would cost ten times the rest, so only the threshold varies.
    along_q: dict[str, Any] = {"q": cube["q"], "k": choice["k"]}
    others = _returns(_fit(da, settings, **along_q), settings, interval=None)
    return results.merge(
        results.without_pair(fit if settings.full else fit.drop_vars("peak")),
        pairs.chosen(choice, _CHOSEN),
        _returns(fit, settings),
        _spread(others, kgaps.test(da, **along_q, **settings.sample)),
    ).assign_attrs(settings.recorded)


def _pages() -> driver.Pages:
    from climext._analyses.rarity import levels_field, levels_station

    return driver.Pages(levels_station, levels_field)


RETURN_LEVELS = driver.Analysis(
    name="pot",
    title="Return levels",
    settings=LevelSettings,
    at_station=_at_station,
    on_field=_on_field,
    pages=_pages,
    status="status",
)


def _returns(fit: xr.Dataset, settings: LevelSettings, **options: Any) -> xr.Dataset:
    found = {"return_level": pot.return_level(fit, settings.periods, **options)}
    if settings.values:
        found["return_period"] = pot.return_period(fit, settings.values, **options)
    parts = [own[[name]] for name, own in found.items()]
    if not options:
        parts += [results.prefixed(name, own.drop_vars(name)) for name, own in found.items()]
    return results.without_pair(results.merge(*parts))


def _spread(others: xr.Dataset, test: xr.Dataset) -> xr.Dataset:
    """The range of the return levels over the pairs that the test does not reject."""
    levels = others["return_level"]
    passing = levels.where(test["statistic"].variable <= CRITICAL_VALUE)
    dims = [dim for dim in ("q", "k") if dim in levels.dims]
    ends = {"return_level_min": passing.min(dims), "return_level_max": passing.max(dims)}
    return results.described(ends, results.units_of(levels))
