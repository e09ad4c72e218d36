"""The fits of the analysis: to yearly values, or to the peaks at the chosen threshold and K."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from climext import gev, kgaps, pot
from climext._analyses import pairs
from climext._analyses.rarity.settings import Settings
from climext._core import diagnostics, results
from climext._core.apply.cellwise import CELL
from climext._core.apply.extremes import Extremes
from climext._core.apply.pooling import Pool
from climext._core.errors import InputError, Option
from climext._core.time import daily
from climext._fits.goodness import LEVEL_OF_TEST
from climext._kernels.clustering.selection import CRITICAL_VALUE
from climext._kernels.faults import Fault
from climext.pot._regression import QUANTILES, pooled_fit

_LOWEST_QUANTILE = 0.8  # a grid keeps room for the peaks of a given threshold as low as this
# Lower thresholds than the default's are tried too, to show how far the answer moves.
_MOVING_QUANTILES = (0.95, 0.96, 0.97, 0.98, *QUANTILES)


def main_fit(da: xr.DataArray, settings: Settings) -> xr.Dataset:
    """Return the fit that the settings ask for, with `sizes_p_value`."""
    if settings.of_yearly_values:
        return over_members(_with_test(to_yearly_values(da, settings)), settings)
    return _at_chosen_pair(da, settings)


def to_yearly_values(da: xr.DataArray, settings: Settings, **options: Any) -> xr.Dataset:
    """Return the fit of `gev.fit` or `gev.regress`."""
    options = {"distribution": settings.distribution or "gev", **settings.sample, **options}
    if settings.covariate is None:
        return gev.fit(da, pool=settings.pool or None, **options)
    return gev.regress(da, **settings.climate, **options)


def at_other_pairs(
    da: xr.DataArray, settings: Settings, k: xr.DataArray | None = None
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the fits and the tests on `q` and `k`; or, given each cell's `k`, on `q` alone."""
    if settings.covariate is None:
        tried = settings.grid if k is None else settings.grid | {"k": k}
        test = kgaps.test(da, **tried, **settings.sample)
        return _stationary(da, settings, **tried), test[["statistic", "theta"]]

    # Given lists, `pot.regress` would choose among them. So each pair gets a copy of the series.
    quantiles = np.unique([*_MOVING_QUANTILES, settings.q or QUANTILES[0]])
    grid = {"pair_q": quantiles, "pair_k": np.array(settings.grid["k"], np.int32)}
    copies = daily.in_season(da, settings.season, settings.dim).expand_dims(grid)
    pair: Any = {"q": copies["pair_q"], "k": copies["pair_k"]}
    settings = replace(settings, tests_slopes=False)
    fits = pot.regress(copies, **settings.climate, **settings.sample, **pair)
    fits = fits.rename(pair_q="q", pair_k="k")
    for name in ("q", "k"):
        fits[name].attrs = results.describe(name)
    return fits, fits[["chosen_statistic"]].rename(chosen_statistic="statistic")


def among(da: xr.DataArray, settings: Settings, quantiles: Sequence[float]) -> xr.Dataset:
    """Return the fit of the peaks at the pair that the K-gaps test prefers, with `chosen_…`."""
    is_given, k = settings.threshold is not None, [settings.k] if settings.k else settings.grid["k"]
    level: Any = {"q": None if is_given else list(quantiles), "threshold": settings.threshold}
    room = None
    if CELL in da.dims:  # every block of cells needs the same room for peaks, whatever it chooses
        lowest = _LOWEST_QUANTILE if is_given else _quantiles(settings)[0]
        room = Extremes.of(da, lowest, None, **settings.sample).most_peaks()
    if settings.covariate is not None:
        return pot.regress(
            da, k=k, max_clusters=room, **level, **settings.climate, **settings.sample
        )
    if settings.pool:
        extremes = Extremes.of(da, **level, **settings.sample).with_run_length(k)
        return pooled_fit(extremes, Pool.of(extremes, settings.pool, False), "auto", room)

    choice = _choose_pair(da, settings, level)
    level |= {} if is_given else {"q": choice["q"]}
    fit = results.without_pair(_stationary(da, settings, k=choice["k"], max_clusters=room, **level))
    if is_given:  # a variable, as it is at a quantile
        threshold = xr.full_like(fit["scale"], level["threshold"]).drop_attrs(deep=False)
        fit = fit.reset_coords("threshold").assign(
            threshold=threshold.drop_vars("threshold").assign_attrs(fit["threshold"].attrs)
        )
    return results.merge(fit, pairs.chosen(choice, ["q", "k", "theta", "statistic"]))


def _quantiles(settings: Settings) -> list[float]:
    """Return the quantiles that the threshold is chosen among, in rising order."""
    if settings.q is not None:
        return [settings.q]
    return list(settings.grid["q"] if settings.covariate is None else QUANTILES)


def _at_chosen_pair(da: xr.DataArray, settings: Settings) -> xr.Dataset:
    """Choose by the K-gaps test. Where the sizes do not fit, choose among higher thresholds.

    If none of those passes both tests, the first choice stays.
    """
    quantiles = _quantiles(settings)

    def tested(part: xr.DataArray, lowest: int) -> xr.Dataset:
        return over_members(_with_test(among(part, settings, quantiles[lowest:])), settings)

    fit = tested(da, 0)
    last_tried = fit["chosen_q"].to_numpy().copy()
    for lowest in range(1, len(quantiles) if settings.threshold is None else 0):
        fails = fit["sizes_p_value"].to_numpy() < LEVEL_OF_TEST
        if not (is_open := fails & (last_tried < quantiles[lowest])).any():
            continue
        other = tested(da.isel({CELL: is_open}, missing_dims="ignore"), lowest)
        last_tried[is_open] = other["chosen_q"]
        passes = other["sizes_p_value"] >= LEVEL_OF_TEST
        passes &= other["chosen_statistic"] <= CRITICAL_VALUE
        passes &= other["status"] & int(Fault.BOUNDARY_ESTIMATE) == 0  # that is no better fit
        if CELL in da.dims:
            fit = with_rows(fit, np.flatnonzero(is_open)[passes], other.isel({CELL: passes.values}))
        elif passes:
            fit = other
    return fit


def with_rows(fit: xr.Dataset, rows: Any, other: xr.Dataset) -> xr.Dataset:
    """Return a batch of fits in which the cells at `rows` are those of `other`."""
    fit = fit.copy(deep=True)
    for name, array in other.items():
        if CELL in array.dims:
            fit.variables[name][{CELL: rows}] = array.variable
    return fit


def _with_test(fit: xr.Dataset) -> xr.Dataset:
    """Add the p-value of the test of the sizes."""
    return fit.assign(sizes_p_value=pot.goodness_of_fit(fit)["p_value"].variable)


def over_members(fit: xr.Dataset, settings: Settings) -> xr.Dataset:
    """Sum the counts of a pool's members, and take the median of their pairs and tests."""
    if not (pool := list(settings.pool)):
        return fit
    reduced: dict[Any, xr.DataArray] = {}
    for name, array in fit.items():
        if name in ("n_exceedances", "n_clusters", "n_incomplete"):
            reduced[name] = array.sum(pool, keep_attrs=True).astype(array.dtype)
        elif str(name).startswith("chosen_"):
            known = array.fillna(array.max(pool))
            middle = known.quantile(0.5, pool, method="lower", skipna=False, keep_attrs=True)
            reduced[name] = middle.drop_vars("quantile")
        elif name == "well_specified":
            reduced[name] = (array.mean(pool) >= 0.5).assign_attrs(array.attrs)
    return fit.assign(reduced)


def _stationary(da: xr.DataArray, settings: Settings, **options: Any) -> xr.Dataset:
    """Return the fit of `pot.fit`, with its rate in events a year even if there are no dates."""
    fit = pot.fit(da, **options, **settings.sample)
    if settings.per_year is None:
        return fit
    return fit.assign(results.described({"rate": fit["rate"] * settings.per_year}))


def _choose_pair(da: xr.DataArray, settings: Settings, level: dict[str, Any]) -> xr.Dataset:
    """Return each series' pair. A threshold in the data's units comes back as its quantile."""
    test = kgaps.test(da, **level, k=settings.grid["k"], **settings.sample)
    choice = pairs.choose(test, settings)
    if settings.threshold is not None:
        n_values = daily.in_season(da, settings.season, settings.dim).count(settings.dim)
        q = (1 - test["n_exceedances"] / n_values).where(choice["k"].notnull())
        choice = choice.drop_vars("threshold").assign(results.described({"q": q}))
    is_first_choice = level["q"] is None or level["q"] == _quantiles(settings)
    if da.ndim == 1 and is_first_choice:
        # That some of the many pairs cannot be tested is nothing to warn of.
        untestable = int(Fault.SINGLE_CLUSTER | Fault.TOO_FEW_EXCEEDANCES)
        diagnostics.warn_of_faults(test["status"] & ~untestable, [])
        if (share := 1 - pairs.as_numbers(choice)["q"]) > 0.5:
            raise InputError(
                Option("threshold", settings.threshold)
                + f" is passed by {share:.0%} of the values, so those are no extremes. Give it in "
                "the data's own sign and units, whichever the tail."
            )
    return choice
