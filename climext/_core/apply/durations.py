"""The options `days` and `aggregate`: runs of several days, and the order of their totals."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from climext._core import inputs, units
from climext._core.apply import cells
from climext._core.apply.batches import Job
from climext._core.errors import InputError, Option
from climext._core.time.axis import TimeAxis, time_axis
from climext._core.time.spacing import DAY
from climext._core.units import Quantity
from climext._kernels.sizes import runs

Days = int | Sequence[int]
Aggregate = Literal["mean", "sum", "sustained"]

_STEPS = "climext steps"  # a dimension that the data will not have


def require_days(axis: TimeAxis) -> None:
    """Refuse values that are not daily."""
    if axis.dim == "year" and axis.dates is None:
        raise InputError(Option("days") + " needs daily values, and these are yearly.")
    axis.require_daily("A run of days")


def checked_days(days: Days, axis: TimeAxis) -> int | tuple[int, ...]:
    """Return one duration or a rising list, if the record has so many days in a row."""
    given = inputs.numbers("days", days)
    lengths = sorted(inputs.whole_number("days", length) for length in np.ravel(given).tolist())
    if lengths != [1]:
        require_days(axis)
        breaks = np.flatnonzero(np.diff(axis.step) > 1)
        if lengths[-1] > (longest := np.diff([-1, *breaks, len(axis.step) - 1]).max()):
            raise InputError(
                Option("days", lengths[-1])
                + f" is longer than the record's longest run of consecutive days, {longest:,}. "
                "Give the length of the event, such as " + Option("days", 3) + "."
            )
    return tuple(lengths) if given.ndim else lengths[0]


def checked_aggregate(aggregate: Aggregate | None, da: xr.DataArray) -> Aggregate:
    """Return how days are combined: by default, rain is summed and the rest averaged."""
    inputs.one_of("aggregate", aggregate, (*runs.AGGREGATES, None))
    return aggregate or ("sum" if Quantity.of_data(da).is_daily_total else "mean")


def over_days(da: xr.DataArray, days: int, aggregate: str, tail: str, dim: str) -> xr.DataArray:
    """Return the value of the run of `days` days that ends on each day. A sum makes amounts."""
    attrs, factor = units.summed(da.attrs, DAY) if aggregate == "sum" else (da.attrs, 1)
    if days > 1:
        axis, sign = time_axis(da, dim), -1.0 if tail == "lower" else 1.0
        options: Any = {"clock": axis.clock(), "days": days, "aggregate": aggregate, "sign": sign}
        options["is_rain"] = Quantity.of_data(da).is_rain
        kernel = partial(runs.over_days, step=axis.step, **options)
        job = Job(kernel, {"run": ((_STEPS,), np.float64)}, {_STEPS: len(axis.step)})
        values = cells.along_time(job, da, axis)["run"].data
        da = da.isel({dim: axis.positions}).copy(data=values)
    da = da.copy(deep=False, data=da.data * factor if factor != 1 else da.data)
    da.attrs = dict(attrs)
    return da


def recorded(days: int | tuple[int, ...], aggregate: str) -> dict[str, Any]:
    """Return the attributes that record a duration. A list is a coordinate instead."""
    return {"aggregate": aggregate} | ({} if isinstance(days, tuple) else {"days": days})


def coordinate(days: Sequence[int]) -> xr.DataArray:
    """Return the coordinate of a list of durations."""
    # With the units "day", xarray would turn a saved one into timedeltas.
    attrs = {"long_name": "number of days in a run", "units": "1"}
    return xr.DataArray(np.array(days, np.int32), dims="days", name="days", attrs=attrs)


def in_order(answers: xr.Dataset, fit: xr.Dataset) -> xr.Dataset:
    """Raise each return level until its total is at least that of every shorter duration.

    Each duration has its own fit, so the curves could otherwise cross at long periods. The periods
    of one total are put in the same order.
    """
    aggregate, kind = fit.attrs.get("aggregate"), Quantity.of_fit(fit)
    is_total = aggregate == "sum" and kind.is_amount is not False
    if "days" not in answers.indexes or not (is_total or (aggregate == "mean" and kind.is_rain)):
        return answers
    days, ordered = answers["days"].variable, {}
    weight = 1 if is_total else days

    def up_to_each(values: xr.Variable, how: str) -> xr.Variable:
        parts = [values.isel(days=days.values <= length) for length in days.values]
        found: xr.Variable = xr.Variable.concat([getattr(at, how)("days") for at in parts], "days")
        return found

    for name, answer in answers.items():
        if answer.dtype.kind != "f" or "days" not in answer.dims:
            continue
        if "return_level" in str(name) or name in ("lower", "upper"):
            least = up_to_each(total := answer.variable * weight, "max")
            found = answer.variable.where(~(least > total), least / weight)
        elif is_total and "return_period" in str(name) and "value" in answer.dims:
            how = "max" if fit.attrs.get("tail") == "lower" else "min"
            found = up_to_each(answer.variable, how).where(answer.variable.notnull())
        else:
            continue
        ordered[name] = answer.copy(data=found.transpose(*answer.dims).data)
    return answers.assign(ordered)
