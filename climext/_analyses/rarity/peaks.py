"""Fit the peaks, with or without a covariate: at the chosen threshold and K, and at others."""

from typing import Any

import numpy as np
import xarray as xr

from climext import kgaps, pot
from climext._analyses import pairs
from climext._analyses.rarity.durations import Runs
from climext._analyses.rarity.settings import Settings
from climext._core import diagnostics, results
from climext._core.apply.extremes import Extremes
from climext._core.errors import InputError, Option
from climext._core.time import daily
from climext._kernels.faults import Fault
from climext.pot._regression import QUANTILES

_LOWEST_QUANTILE = 0.8  # a grid keeps room for the peaks of a given threshold as low as this
# Lower thresholds than the default's are tried too, to show how far the answer moves.
_MOVING_QUANTILES = (0.95, 0.96, 0.97, 0.98, *QUANTILES)


def at_chosen_pair(runs: Runs, settings: Settings) -> xr.Dataset:
    """Return the fit at the pair that was given or that the test chooses, with `chosen_…`."""
    if settings.covariate is not None:
        return regress(runs, settings, **settings.fixed)
    da = runs.values
    choice = _choose_pair(da, settings)
    given = settings.threshold is not None
    options: dict[str, Any] = {"threshold": settings.threshold} if given else {"q": choice["q"]}
    if da.ndim > 1:  # every block of cells needs the same room for peaks, whatever it chooses
        lowest = _LOWEST_QUANTILE if given else settings.q or min(settings.grid["q"])
        extremes = Extremes.of(da, lowest, None, None, settings.tail, settings.dim)
        options["max_clusters"] = extremes.most_peaks()
    fit = results.without_pair(_stationary(da, settings, k=choice["k"], **options))
    if given:  # a variable, as it is at a quantile
        threshold = xr.full_like(fit["scale"], options["threshold"]).drop_attrs(deep=False)
        fit = fit.reset_coords("threshold").assign(
            threshold=threshold.drop_vars("threshold").assign_attrs(fit["threshold"].attrs)
        )
    return results.merge(fit, pairs.chosen(choice, ["q", "k", "theta", "statistic"]))


def at_other_pairs(
    runs: Runs, settings: Settings, k: xr.DataArray | None = None
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the fits and the tests on `q` and `k`; or, given each cell's `k`, on `q` alone."""
    if settings.covariate is None:
        tried = settings.grid if k is None else settings.grid | {"k": k}
        test = kgaps.test(runs.values, **tried, **settings.sample)
        return _stationary(runs.values, settings, **tried), test[["statistic", "theta"]]

    # Given lists, `pot.regress` would choose among them. So each pair gets a copy of the series.
    quantiles = np.unique([*_MOVING_QUANTILES, settings.q or QUANTILES[0]])
    grid = {"pair_q": quantiles, "pair_k": np.array(settings.grid["k"], np.int32)}
    copies = [
        daily.in_season(da, settings.season, settings.dim).expand_dims(grid)
        for da in runs
        if da is not None
    ]
    fits = regress(Runs(*copies), settings, q=copies[0]["pair_q"], k=copies[0]["pair_k"])
    fits = fits.rename(pair_q="q", pair_k="k")
    for name in ("q", "k"):
        fits[name].attrs = results.describe(name)
    return fits, fits[["chosen_statistic"]].rename(chosen_statistic="statistic")


def regress(runs: Runs, settings: Settings, **options: Any) -> xr.Dataset:
    """Return the fit of `pot.regress`, in which a season with all its possible runs is complete."""
    shared = {"covariate": settings.covariate, "model": settings.model, **settings.sample}
    fit = pot.regress(runs.values, **shared, **options)
    if runs.padded is None:
        return fit
    # The real runs alone set the threshold and K. The padding only corrects the exposure.
    options |= {"q": None, "threshold": fit["threshold"], "k": fit["chosen_k"]}
    refit = pot.regress(runs.padded, max_clusters=fit.sizes["cluster"], **shared, **options)
    status = (fit["status"] | refit["status"] * fit["shape"].notnull()).variable
    of_the_test = ["chosen_q", "chosen_statistic", "well_specified"]
    return fit.assign(refit.drop_vars(of_the_test).data_vars).assign(
        status=fit["status"].copy(data=status.data)
    )


def _stationary(da: xr.DataArray, settings: Settings, **options: Any) -> xr.Dataset:
    """Return the fit of `pot.fit`, with its rate in events a year even if there are no dates."""
    fit = pot.fit(da, **options, **settings.sample)
    if settings.per_year is None:
        return fit
    return fit.assign(results.described({"rate": fit["rate"] * settings.per_year}))


def _choose_pair(da: xr.DataArray, settings: Settings) -> xr.Dataset:
    """Return each series' pair. A threshold in the data's units comes back as its quantile."""
    tried = settings.grid
    if settings.threshold is not None:
        tried = {"threshold": settings.threshold, "k": tried["k"]}
    test = kgaps.test(da, **tried, **settings.sample)
    choice = pairs.choose(test, settings)
    if settings.threshold is not None:
        n_values = daily.in_season(da, settings.season, settings.dim).count(settings.dim)
        q = (1 - test["n_exceedances"] / n_values).where(choice["k"].notnull())
        choice = choice.drop_vars("threshold").assign(results.described({"q": q}))
    if da.ndim == 1:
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
