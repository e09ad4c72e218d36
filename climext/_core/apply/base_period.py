"""Thresholds for each day of the year, from a base period.

A quantile fits the years that it was taken from too well, so those years get too few exceedances
(Zhang et al. 2005, Journal of Climate 18, 1641–1651). Inside the base period, each year is
therefore compared with the quantile of the other years.

The threshold is a plain array on `dayofyear`. The leave-one-out quantiles are as large as the base
period itself, so they are computed from the data when the threshold is used. Only a single series
stores them, in an attribute.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import xarray as xr

from climext._core import covariates, diagnostics, results
from climext._core.apply import cells
from climext._core.apply.batches import Job
from climext._core.arrays import quiet_nans
from climext._core.errors import InputError, Option
from climext._core.time import daily, spacing
from climext._core.time.axis import TimeAxis, date_coordinate, time_axis
from climext._kernels.extremes import day_quantiles
from climext._kernels.extremes.screening import screen
from climext._kernels.jit import Arrays, Floats, Integers, Mask

_LEAST_YEARS = 5

# Values of the attribute `leave_out`. A whole record is a base period only to a longer one.
_ALWAYS, _IF_LONGER, _NEVER = "each base year", "each year, in a longer record", "none"
_STORED = "quantiles_leaving_out"


@dataclass(frozen=True)
class _Base:
    """The data of a base period, and the steps in the window around each of its days."""

    da: xr.DataArray
    axis: TimeAxis
    steps: Integers  # on (days, years, window): those around each day of each year, or −1

    @classmethod
    def of(cls, da: xr.DataArray, axis: TimeAxis, window: int) -> Self:
        """Index the `window` days around each day of each year."""
        stamps, year = date_coordinate(da, axis.dim), _years(axis)
        assert stamps is not None
        day = stamps.dt.dayofyear.to_numpy()[axis.positions] - 1
        near = np.add.outer(axis.step, np.arange(window) - window // 2)
        at = np.searchsorted(axis.step, near).clip(max=len(near) - 1)
        steps = np.full((366, year[-1] - year[0] + 1, window), -1)
        steps[day, year - year[0]] = np.where(axis.step[at] == near, at, -1)
        return cls(da, axis, steps[: min(int(axis.year_length), 365)])

    @property
    def batch_values(self) -> int:
        """The batch size, allowing for each value being held once for each day of the window."""
        return 2**19 // int(self.steps.shape[-1])


def threshold(
    da: xr.DataArray,
    q: float,
    window: int,
    start: daily.Date | None,
    end: daily.Date | None,
    leave_out: bool,
    dim: Hashable | None,
) -> xr.DataArray:
    """Compute `robust.quantile`, whose options have been checked."""
    base = _Base.of(*daily.daily_record(da, start, end, dim), window)
    axis, n_days, least = base.axis, len(base.steps), _least_years(start, end)
    if len(years := np.unique(_years(axis))) < least:
        raise _too_few_years(years, least)
    job = Job(
        partial(day_quantiles.of_all_years, steps=base.steps, q=q, least_years=least),
        {"threshold": (("dayofyear",), float), "n_thin": ((), np.int32), "status": ((), np.int32)},
        {"dayofyear": n_days},
        base.batch_values,
    )
    result = cells.along_time(job, base.da, axis)
    if diagnostics.can_warn(result["status"]):
        _warn_if_sparse(result, base, least)
    rule = _IF_LONGER if start is None and end is None else _ALWAYS
    attrs = {"long_name": f"{q:g} quantile of the day of the year", "units": results.units_of(da)}
    attrs |= results.stamp(
        {"q": q, "window": window, **daily.extent(axis)}
        | {"leave_out": rule if leave_out else _NEVER}
        | {"base_days": len(axis.step), "base_year_length": axis.year_length}
    )
    found = result["threshold"].assign_attrs(attrs)
    if attrs["leave_out"] == _ALWAYS and da.ndim == 1 and da.chunks is None:
        # Small enough to take along, so that it serves any part of the series.
        values = quiet_nans(base.da.to_numpy()).astype(float)[None]
        found.attrs[_STORED] = day_quantiles.leaving_out(values, steps=base.steps, q=q).ravel()
    days = np.arange(1, n_days + 1, dtype=np.int32)
    return found.assign_coords(
        dayofyear=("dayofyear", days, {"long_name": "day of the year", "units": "1"})
    )


def with_years_left_out(
    threshold: xr.DataArray,
    course: xr.Variable,
    days: Integers,
    column: Integers,
    da: xr.DataArray,
    axis: TimeAxis,
) -> tuple[xr.Variable, Integers]:
    """Add the leave-one-out thresholds of the base period, if `threshold` asks for them.

    `course` is the threshold on the `days` of the year, and `column` is each step's index into it.
    Both are returned, with a new column for each step in the base period.
    """
    attrs = threshold.attrs
    if (
        attrs.get("leave_out") not in (_ALWAYS, _IF_LONGER)
        or (axis.interval, axis.year_length) != (spacing.DAY, attrs["base_year_length"])
        or set(course.dims[:-1]) != set(cells.cell_dims(da, axis.dim))
        or not (is_inside := _is_in_base(axis, threshold)).any()
    ):
        return course, column
    record = time_axis(da, axis.dim)
    is_held = _is_in_base(record, threshold)
    has_base = is_held.sum() >= attrs["base_days"]
    if attrs["leave_out"] == _IF_LONGER and (is_held.all() or not has_base):
        return course, column
    n_days = min(int(axis.year_length), 365)
    given = threshold.astype(float).reindex(dayofyear=np.arange(1, n_days + 1)).variable
    is_stored = _STORED in attrs and da.ndim == 1
    may_be_masked = is_stored and da.chunks is None and bool(da.isnull().any())
    if has_base and not may_be_masked:
        period = daily.daily_record(da, attrs["start"], attrs["end"], axis.dim)
        base = _Base.of(*period, int(attrs["window"]))
        by_year, first_year = _leave_one_out(base, float(attrs["q"]), given), _years(base.axis)[0]
    elif is_stored:
        stored = np.reshape(attrs[_STORED], (1, n_days, -1))
        found = day_quantiles.in_base_years(stored, given.to_numpy()[None])
        by_year, first_year = xr.Variable("dayofyear", found.ravel()), int(attrs["start"][:-6])
    else:
        raise InputError(
            f"The data hold {is_held.sum():,} of the {attrs['base_days']:,} days of the "
            f"threshold's base period, {attrs['start']} to {attrs['end']}, and all are needed to "
            "leave each base year out of its own threshold. Pass the whole record, and choose "
            "months with " + Option("season") + ". If the threshold came from other data, make it "
            "with " + Option("leave_out", False) + "."
        )
    inside = column[is_inside]
    day, year = days[inside].clip(max=n_days) - 1, _years(axis)[is_inside] - first_year
    added = by_year[..., day * (by_year.shape[-1] // n_days) + year].fillna(course[..., inside])
    column = column.copy()
    column[is_inside] = course.shape[-1] + np.arange(len(inside))
    return xr.Variable.concat([course, added.transpose(*course.dims)], "dayofyear"), column


def _leave_one_out(base: _Base, q: float, given: xr.Variable) -> xr.Variable:
    """Return each base year's thresholds, with (day, year) flattened on the last axis."""
    job = Job(
        partial(_in_base_years, steps=base.steps, q=q),
        {"threshold": (("dayofyear",), float)},
        {"dayofyear": math.prod(base.steps.shape[:2])},
        base.batch_values,
    )
    data = base.da.reset_coords(drop=True)
    found = cells.along_time(job, data, base.axis, {"given": given})["threshold"]
    return found.variable.transpose(..., "dayofyear")


def _in_base_years(values: Floats, *, given: Floats, steps: Integers, q: float) -> Arrays:
    """Compute `_leave_one_out` for a batch of cells."""
    quantiles = day_quantiles.leaving_out(values, steps=steps, q=q)
    return {"threshold": day_quantiles.in_base_years(quantiles, given)}


def _years(axis: TimeAxis) -> Integers:
    """Return each step's calendar year."""
    return np.asarray(axis.require_dates("A base period")[0])


def _is_in_base(axis: TimeAxis, threshold: xr.DataArray) -> Mask:
    """Return which steps lie in the threshold's base period."""
    year, month, day = axis.require_dates("A base period")
    start, end = (daily.as_number(name, threshold.attrs[name], 1) for name in ("start", "end"))
    dates = (year * 100 + month) * 100 + day
    return np.asarray((dates >= start) & (dates <= end))


def _least_years(start: daily.Date | None, end: daily.Date | None) -> int:
    """Return how many years with data a day of the year needs."""
    if start is None or end is None:
        return 0 if start is end else _LEAST_YEARS
    n_years = (daily.as_number("end", end, 31) - daily.as_number("start", start, 1)) // 10_000 + 1
    return max(math.ceil(n_years / 2), _LEAST_YEARS)


def _warn_if_sparse(result: xr.Dataset, base: _Base, least: int) -> None:
    """Warn of days with too few years of data. Raise if one series has only such days."""
    others, n_thin = cells.cell_dims(base.da, base.axis.dim), result["n_thin"].to_numpy()
    if not others and n_thin and result["threshold"].isnull().all():
        values = quiet_nans(base.da.to_numpy()).astype(float)
        screen(values[None])
        raise _too_few_years(_years(base.axis)[~np.isnan(values)], least)
    phrases = []
    if n_thin.any():
        where = f"in {np.count_nonzero(n_thin):,} of {n_thin.size:,} series, " if others else ""
        phrases.append(
            f"{where}days of the year with data in under {least} years of the base period give "
            "NaN (choose a period that the record covers)"
        )
    diagnostics.warn_of_faults(result["status"], others, phrases)


def _too_few_years(years: Integers, least: int) -> InputError:
    """Return the error for a base period that has data only in `years`."""
    return InputError(
        f"The base period has data only in {covariates.spans(years)}, but a day of the year needs "
        f"{least} years: half of the period, and at least {_LEAST_YEARS}. Choose a period that the "
        "record covers, such as "
        + Option("start", int(years[0]))
        + " and "
        + Option("end", int(years[0]) + 29)
        + ", or give neither to take the whole record."
    )
