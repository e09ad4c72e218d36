"""Daily values from hourly ones, or the like."""

import functools
import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from climext._docstrings import documented
from climext._errors import InputError, Option, warn
from climext._kernels.jit import Integers
from climext._time import daily, spacing
from climext._time.axis import TimeAxis, date_coordinate, iso_date, time_axis

# The attribute by which a reader says that each value is of the period before its stamp.
STAMPS, AT_END = "stamped_at", "end of period"
AT_END_OF_HOUR = "end of an hour or of a running total"  # ECMWF's, however far apart the stamps are
REDUCTIONS: dict[str, np.ufunc] = {"min": np.fmin, "max": np.fmax, "mean": np.add, "sum": np.add}

_TIME = r"(s|sec|h|hr|hour|d|day)"
_PER_TIME = re.compile(
    rf"[ .*]{_TIME}(?:\*\*|\^)?-1\b|(?: ?/ ?| per ){_TIME}\b|[ .*]{_TIME}(?=\)$)"
)
_SECONDS = {"s": 1, "h": spacing.HOUR, "d": spacing.DAY}
_EXTREME = 0.01  # the share of the whole days that count as such
_DAYS_SAMPLED, _CELLS_SAMPLED, _MOVES_SAMPLED = 30, 400, 1000

_OfDays = Callable[[NDArray[Any], Integers], Any]  # takes values, and where their days start


@documented()
def to_daily(
    da: xr.DataArray,
    how: Literal["min", "max", "mean", "sum"],
    *,
    max_missing: float = 0,
    running_totals: bool | None = None,
    start: daily.Date | None = None,
    end: daily.Date | None = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """One value for each day, from hourly values or the like.

    Unlike ``resample``, this allows for running totals, as ERA5-Land's rain is, and for stamps at
    the end of their hour, where `open_dataarray` found those. A sum of a flux is an amount.

    Parameters
    ----------
    how : {"min", "max", "mean", "sum"}
        What to take of each day.
    max_missing : float
        The share of a day's steps that may be missing. A day that lacks more is NaN; a warning
        counts those, and names any that held an extreme.
    running_totals : bool
        Whether the values are totals that start again once a day. By default the values show it.

    Returns
    -------
    xarray.DataArray
        Stamped at the start of each day. Daily input is returned as it is.

    Examples
    --------
    >>> import climext, numpy as np, xarray as xr
    >>> hours = xr.date_range("2001-01-01", periods=48, freq="h")
    >>> flux = xr.DataArray(np.full(48, 1e-4), {"time": hours}, attrs={"units": "kg m-2 s-1"})
    >>> rain = climext.to_daily(flux, "sum")
    >>> rain.values, rain.units
    (array([8.64, 8.64]), 'kg m-2')
    """
    if how not in REDUCTIONS:
        raise InputError(Option("how", how) + f" is not one of {list(REDUCTIONS)}.")
    if not isinstance(max_missing, Real) or not 0 <= float(max_missing) < 1:
        raise InputError(
            Option("max_missing", max_missing) + " must be a share of a day, such as 0.25."
        )
    da, axis = daily.with_axis(da, start, end, dim)
    axis.require_dates("A daily value")
    if (interval := axis.interval) == spacing.DAY:
        return daily.within(da, axis, start, end)
    if interval is None or spacing.DAY % interval:
        raise InputError(
            f"The data are {spacing.describe(interval or 0)}, which does not divide a day. "
            "Daily values need hourly data, or the like."
        )
    per_day, is_at_end = spacing.DAY // interval, STAMPS in da.attrs
    da = daily.within(da, axis, None, None)  # in time order
    axis = time_axis(da, axis.dim)
    restart = None
    if running_totals or (running_totals is None and (how == "sum" or is_at_end)):
        restart = _restart(da, axis, per_day, is_known=bool(running_totals))
    if restart is not None:
        da = _differenced(da, axis, (axis.step - restart) // per_day)
    elif how == "sum" and da.attrs.get(STAMPS) == AT_END_OF_HOUR and interval > spacing.HOUR:
        warn(
            f"The data are {spacing.describe(interval)}, but each of ERA5's amounts covers "
            "one hour, "
            "except in its ensemble. So these sums are too small: download every hour."
        )
    stamps = date_coordinate(da, axis.dim)
    assert stamps is not None
    if is_at_end or restart is not None:
        da = da.assign_coords(
            {stamps.name: (axis.dim, stamps.to_index() - timedelta(seconds=interval))}
        )
    da = daily.within(da, time_axis(da, axis.dim), start, end)
    axis = time_axis(da, axis.dim)
    year, month, day = axis.require_dates("A daily value")
    starts = np.flatnonzero(np.diff((year * 100 + month) * 100 + day, prepend=-1))
    rule = _Rule(
        how,
        round(per_day * (1 - max_missing) + 0.499),
        da.get_axis_num(axis.dim),
    )
    if da.chunks is None:
        partial, is_whole = rule.partial(da.to_numpy(), starts)
        values = np.moveaxis(np.where(is_whole, partial, np.nan), -1, rule.axis)
        _speak(
            rule,
            np.where(is_whole, np.nan, partial),
            np.moveaxis(values, rule.axis, -1),
            axis,
            starts,
        )
    else:
        values = _in_chunks(rule, da, axis.dim, starts, keeps_steps=False)
        if short := np.count_nonzero(np.diff(starts, append=len(day))[1:-1] < rule.least):
            warn(f"{short:,} days lack steps, and are missing. " + _REMEDY)
    days = da.coords.to_dataset().isel({axis.dim: starts})
    days[stamps.name] = days[stamps.name].dt.floor("D")
    attrs, factor = _described(da, how, interval)
    if is_at_end or restart is not None:
        attrs["daily_from"] = (
            "periods stamped at their end" if restart is None else "running totals"
        )
    return xr.DataArray(
        values * factor if factor != 1 else values, days.coords, da.dims, da.name, attrs
    )


_REMEDY = (
    "To keep a day that lacks up to a quarter of its steps, give "
    + Option("max_missing", 0.25)
    + "."
)


@dataclass(frozen=True)
class _Rule:
    how: str
    least: int  # of the steps with a value
    axis: int

    def partial(self, values: NDArray[Any], starts: Integers) -> tuple[Any, Any]:
        """Of whatever steps each day has, and whether those are enough. Days come last."""
        series, dtype = np.moveaxis(values, self.axis, -1), np.result_type(values.dtype, np.float32)
        is_there = ~np.isnan(series)
        count = np.add.reduceat(is_there, starts, axis=-1, dtype=np.int32)
        if self.how in ("mean", "sum"):
            series = np.where(is_there, series, 0)
        # Sums in double precision, so that they do not depend on the order of the terms.
        found = REDUCTIONS[self.how].reduceat(series, starts, axis=-1, dtype=np.float64)
        found = np.where(count > 0, found / (count.clip(1) if self.how == "mean" else 1), np.nan)
        return found.astype(dtype), count >= max(self.least, 1)

    def __call__(self, values: NDArray[Any], starts: Integers) -> Any:
        partial, is_whole = self.partial(values, starts)
        return np.moveaxis(np.where(is_whole, partial, np.nan), -1, self.axis)


def _in_chunks(
    of_days: _OfDays, da: xr.DataArray, dim: str, starts: Integers, keeps_steps: bool
) -> Any:
    # Move each edge between chunks on to the start of a day.
    edges = np.unique(np.searchsorted(starts, np.cumsum([0, *da.chunksizes[dim]])))
    steps, at = np.append(starts, da.sizes[dim])[edges], da.get_axis_num(dim)
    data = da.chunk({dim: tuple(np.diff(steps).tolist())}).data
    chunks = list(data.chunks)
    chunks[at] = tuple(np.diff(steps if keeps_steps else edges).tolist())
    meta = np.empty((0,) * da.ndim, np.result_type(da.dtype, np.float32))
    task = functools.partial(_of_chunk, of_days, np.split(starts, edges[1:-1]), at)
    return data.map_blocks(task, chunks=chunks, meta=meta)


def _of_chunk(
    of_days: _OfDays,
    starts: list[Integers],
    axis: int,
    values: NDArray[Any],
    block_id: tuple[int, ...] = (),
) -> Any:
    own = starts[block_id[axis]]
    return of_days(values, own - own[0])


def _restart(da: xr.DataArray, axis: TimeAxis, per_day: int, is_known: bool) -> int | None:
    """The step of the day at which totals start again; None if the values are no such totals.

    There they collapse. Either nothing else moves them as much, or they hardly ever turn back.
    """
    cells = [dim for dim in da.dims if dim != axis.dim]
    across = _CELLS_SAMPLED ** (1 / max(len(cells), 1))
    some = da.isel({dim: slice(None, None, max(int(da.sizes[dim] / across), 1)) for dim in cells})
    sums, n_moves, length = np.zeros((4, per_day)), 0, _DAYS_SAMPLED * per_day
    for first in range(0, len(axis.step), length):
        values = some.isel({axis.dim: slice(first, first + length)}).transpose(..., axis.dim)
        step = axis.step[first : first + length]
        size = np.abs(values.to_numpy().reshape(-1, len(step)), dtype=float)
        is_pair = ~np.isnan(np.diff(size)) & (np.diff(step) == 1)
        before, after = (np.where(is_pair, own, 0) for own in (size[:, :-1], size[:, 1:]))
        for total, own in zip(
            sums, (before, after, (after - before).clip(0), (before - after).clip(0)), strict=True
        ):
            total += np.bincount(step[1:] % per_day, own.sum(axis=0), per_day)
        if (n_moves := n_moves + int(np.count_nonzero(before != after))) >= _MOVES_SAMPLED:
            break
    before, after, rises, falls = sums
    at = int(falls.argmax())
    rises, falls, collapse = np.delete(rises, at), np.delete(falls, at), falls[at]
    is_steady = falls.sum() < 0.1 * rises.sum() or collapse > 2 * (rises + falls).max()
    return at if is_known or (is_steady and after[at] < (0.25 + 1 / per_day) * before[at]) else None


def _differenced(da: xr.DataArray, axis: TimeAxis, period: Integers) -> xr.DataArray:
    starts = np.flatnonzero(np.diff(period, prepend=period[0] - 1))
    amounts = functools.partial(_amounts, da.get_axis_num(axis.dim))
    if da.chunks is None:
        return da.copy(data=amounts(da.to_numpy(), starts))
    return da.copy(data=_in_chunks(amounts, da, axis.dim, starts, keeps_steps=True))


def _amounts(axis: int, totals: NDArray[Any], starts: Integers) -> NDArray[Any]:
    """Each total less the last that is known, so that a missing step costs the sum nothing."""
    series = np.moveaxis(totals, axis, -1).astype(np.result_type(totals.dtype, np.float32))
    place = np.arange(series.shape[-1], dtype=np.int32)
    known = np.roll(np.maximum.accumulate(np.where(np.isnan(series), -1, place), axis=-1), 1, -1)
    begun = np.repeat(starts, np.diff(starts, append=len(place)))
    before = np.where((known >= begun) & (place > begun), np.take_along_axis(series, known, -1), 0)
    return np.asarray(np.moveaxis(series - before, -1, axis))


def _described(da: xr.DataArray, how: str, interval: int) -> tuple[dict[str, Any], float]:
    attrs = {key: value for key, value in da.attrs.items() if key != STAMPS}
    attrs["long_name"] = f"daily {how} of {da.attrs.get('long_name') or da.name}"
    units = re.sub(r"^W\b(.*)", r"J\1 s-1", str(attrs.get("units")).strip())
    if how != "sum" or not (rate := _PER_TIME.search(units)):
        return attrs, 1
    attrs.pop("standard_name", None)
    amount = units[: rate.start()] + units[rate.end() :]
    return attrs | {"units": amount}, interval / _SECONDS[rate[rate.lastindex or 1][0]]


def _speak(
    rule: _Rule, lost: NDArray[Any], kept: NDArray[Any], axis: TimeAxis, starts: Integers
) -> None:
    """`lost` has the values of the days that lack too many steps. Days come last."""
    if not (count := np.count_nonzero(~np.isnan(lost))):
        return
    sign = -1 if rule.how == "min" else 1
    lost, kept = (sign * own.reshape(-1, len(starts)) for own in (lost, kept))
    rank = (np.count_nonzero(~np.isnan(kept), axis=1) * _EXTREME).astype(int)
    bar = -np.take_along_axis(np.sort(-kept), rank[:, None], 1)
    cell, day = np.nonzero(lost > bar)
    worst = np.argsort(-lost[cell, day])[:5]
    dates = axis.require_dates("A daily value")
    named = ", ".join(
        f"{sign * lost[cell[at], day[at]]:g} on {iso_date(dates, starts[day[at]])}" for at in worst
    )
    held = f" {len(day)} of them held an extreme: {named}{', …' * (len(day) > 5)}." if named else ""
    warn(f"{count:,} day(s) lack steps, and are missing.{held} " + _REMEDY)
