"""`to_yearly`: each season's mean or total."""

import re
from collections.abc import Hashable
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from climext._core import covariates, diagnostics, inputs, results, units
from climext._core.apply import cells
from climext._core.apply.batches import Job
from climext._core.apply.plausibility import Checked
from climext._core.docstrings import documented
from climext._core.errors import InputError, InPython, warn
from climext._core.time import daily, spacing, totals
from climext._core.time.axis import TimeAxis, date_coordinate, date_parts, find_time_dim, time_axis
from climext._core.time.hourly import STAMPS
from climext._core.time.seasons import Season, season_name
from climext._kernels.sizes import yearly


@documented()
def to_yearly(
    da: xr.DataArray,
    how: Literal["mean", "sum"],
    *,
    season: Season | None = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Make one value for each season-year, from monthly, daily or finer values.

    Parameters
    ----------
    how : {"mean", "sum"}
        What to take of each season. The sum of a rate is an amount.

    Returns
    -------
    xarray.DataArray
        On `year`, ready for `gev.fit`, `return_levels` or `attribute`. A season that lacks over a
        tenth of its values is NaN, and a warning names it. Smaller holes count with their month's
        mean over the record, so that they do not pass for a drought.

    Examples
    --------
    >>> import climext
    >>> da = climext.simulate.station(years=30, seed=1)
    >>> climext.to_yearly(da, "mean", season="JJA").sizes
    Frozen({'year': 30})
    """
    inputs.one_of("how", how, ("mean", "sum"))
    axis, is_monthly = _axis(da, find_time_dim(da, dim))
    if how == "sum" or STAMPS in da.attrs:
        _refuse_running_totals(da, axis)
    checked = Checked.of(da, axis, season, "both")
    if (is_bad := checked.is_implausible) is not None and is_bad.chunks is None:
        warn(f"Series with values that cannot be weather are NaN: {int(is_bad.sum()):,}.")
    da, (axis, months, year) = checked.da, axis.in_season(season)
    dates, days = axis.require_dates("A season"), axis.month_days()
    attrs, factor = units.summed(da.attrs, axis.interval or spacing.DAY)
    # What one value adds to a sum or to a mean, in each month; and how many a month should have.
    weight = np.full(12, factor if how == "sum" else 1.0)
    n_steps = axis.month_lengths() * np.floor(days) / days  # no February lacks a quarter of a day
    if is_monthly:
        is_rate = attrs.get("units") != da.attrs.get("units")
        weight, n_steps = weight * (days if is_rate or how == "mean" else 1), np.ones(12)
    n_steps = np.tile(n_steps * np.isin(np.arange(1, 13), months), (year[-1] - year[0] + 1, 1))
    if days[1] % 1 and not is_monthly:
        n_steps[np.unique(year[(dates[1] == 2) & (dates[2] == 29)]) - year[0], 1] *= 29 / 28
    n_steps = np.round(n_steps - 0.01)
    kernel = partial(
        yearly.totals, year=year - year[0], month=dates[1] - 1, n_steps=n_steps, weight=weight
    )
    outputs = dict.fromkeys(["sum", "mean", "exposure"], (("year",), np.float64))
    years = np.arange(year[0], year[-1] + 1, dtype=np.int32)
    found = cells.along_time(Job(kernel, outputs, {"year": len(years)}), da, axis)
    found = found.assign_coords(year=("year", years, results.describe("season_year")))
    is_lost = found[how].isnull() & (found["exposure"] > 0)
    if diagnostics.can_warn(is_lost) and is_lost.any():
        lost = years[is_lost.any([name for name in is_lost.dims if name != "year"])]
        warn(
            "Seasons that lack over a tenth of their values, or a month that no year has, are NaN: "
            f"{covariates.spans(lost)}."
        )
    name = str(da.attrs.get("long_name") or da.name or "value")
    name = re.sub(r"(?i)\b(daily|hourly|monthly|total) ", "", name)
    name = name[0].lower() + name[1:] if name[1:2].islower() else name
    result = found[how].rename(da.name)
    result.attrs = results.provenance(da.attrs) | {
        "long_name": f"{'total' if how == 'sum' else how} {name} of the season",
        "units": str((attrs if how == "sum" else da.attrs).get("units") or results.UNKNOWN_UNITS),
        "season": season_name(months),
        "of_season": how,
    }
    return result


def _axis(da: xr.DataArray, dim: str) -> tuple[TimeAxis, bool]:
    """Return the time axis, and whether it is monthly, which `time_axis` refuses."""
    stamps = date_coordinate(da, dim)
    if stamps is None or len(stamps) < 2 or stamps.isnull().any():
        return time_axis(da, dim), False
    dates = date_parts(stamps)
    number, order = np.unique(12 * dates[0] + dates[1], return_index=True)
    if len(number) < len(stamps) or np.median(np.diff(number)) > 1:
        return time_axis(da, dim), False
    return TimeAxis(dim, order, number, dates[:, order], calendar=stamps.dt.calendar), True


def _refuse_running_totals(da: xr.DataArray, axis: TimeAxis) -> None:
    """Raise if sub-daily values are running totals, whose sum counts each amount many times."""
    if axis.interval is None or axis.interval == spacing.DAY or spacing.DAY % axis.interval:
        return
    in_order, per_day = daily.within(da, axis, None, None), spacing.DAY // axis.interval
    if totals.restart(in_order, axis, per_day, is_known=False, is_sum=False):
        raise InputError(
            "The values are running totals, as ERA5-Land's rain is. Make daily sums first, with "
            + InPython("climext.to_daily(da, 'sum').", "--daily sum.")
        )
