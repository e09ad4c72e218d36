"""Spells: heat waves, cold snaps and wet spells, counted year by year."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from climext._core import inputs, results
from climext._core.apply.extremes import Extremes, Table
from climext._core.docstrings import documented
from climext._core.inputs import RunLengths, Tail, Values
from climext._core.time.seasons import Season
from climext._kernels.sizes import spells as kernels


@documented()
def spells(
    da: xr.DataArray,
    *,
    q: Values | None = None,
    threshold: Values | None = None,
    k: RunLengths = 1,
    min_length: int = 3,
    year_of: Literal["day", "start"] = "day",
    season: Season | None = None,
    tail: Tail = "upper",
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Count each year's spells: the clusters of at least `min_length` extreme days.

    For heat waves relative to the time of year, pass `robust.quantile` as the `threshold`.

    Parameters
    ----------
    k : int, duration, list of them or DataArray
        At 1 a spell's days are consecutive. At 2 it may pause for a day, and so on.
    min_length : int
        The fewest exceedances that make a spell.
    year_of : {"day", "start"}
        Where the days of a spell count if it runs on into another season-year: each in the year
        in which it falls, or all in the year in which the spell starts.

    Returns
    -------
    xarray.Dataset
        On `year`: `n_spells`; `n_days`, the extreme days in spells; `longest`, those in the longest
        spell; and `excess`, the sum of their distances from the threshold. A year that lacks over a
        tenth of its values gives NaN. For hourly data, the "days" are hours.

    Notes
    -----
    `min_length` applies to the whole spell, so New Year loses none. Its days are then shared out
    among the years, as climdex does for the warm spell duration index: `n_days`, `excess` and
    `longest` take only the days within each year. `n_spells` counts a spell once, in the year in
    which it starts, so a year can have days in spells and yet count no spell.

    With ``min_length=1``, `n_spells` / `n_days` is the runs estimate of θ.

    Examples
    --------
    >>> import climext
    >>> da = climext.simulate.station(seed=1)
    >>> hot = da.pot.spells(threshold=da.robust.quantile(0.9, end=1930), season="JJA")
    >>> bool(hot.n_days[-30:].mean() > hot.n_days[:30].mean())
    True
    """
    inputs.one_of("year_of", year_of, ("day", "start"))
    extremes = Extremes.of(da, q, threshold, season, tail, dim).with_run_length(k)
    extremes.axis.require_dates("A count by year")
    sampling, min_length = extremes.sampling, inputs.whole_number("min_length", min_length)
    table = Table("season_year", sampling.years_in_window, dict.fromkeys(kernels.NAMES, np.float64))
    settings = {"analysis": "spells", "min_length": min_length, "year_of": year_of}
    result = replace(extremes, table=table).run(
        kernels.by_year,
        [],
        settings,
        min_length=min_length,
        splits=year_of == "day",
        clock=extremes.axis.clock(),
    )
    years = sampling.first_year + np.arange(table.size, dtype=np.int32)
    return result.rename(season_year="year").assign_coords(
        year=("year", years, results.describe("season_year"))
    )
