"""Daily values from hourly ones, or the like."""

import functools
import itertools
import re
from collections.abc import Hashable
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
from climext._time.axis import TimeAxis, date_coordinate, find_time_dim, iso_date, time_axis

# The attribute by which a reader says that each value is of the period before its stamp.
STAMPS, AT_END = "stamped_at", "end of period"
REDUCTIONS: dict[str, np.ufunc] = {"min": np.fmin, "max": np.fmax, "mean": np.add, "sum": np.add}

_PER_TIME = re.compile(r"(.+?) ?(?:[ .](s|h|hr|d|day)(?:\*\*|\^)?-1|/ ?(s|h|hr|hour|d|day))")
_SECONDS = {"s": 1, "h": spacing.HOUR, "d": spacing.DAY}
_EXTREME = 0.01  # the share of the whole days that count as such
_DAYS_SAMPLED, _CELLS_SAMPLED = 30, 400


@documented()
def to_daily(
    da: xr.DataArray,
    how: Literal["min", "max", "mean", "sum"],
    *,
    max_missing: float = 0,
    start: daily.Date | None = None,
    end: daily.Date | None = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """One value for each day, from hourly values or the like.

    Unlike ``resample``, this knows what `open_dataarray` found: values stamped at the end of their
    hour, as ERA5's rain is, and running totals, as ERA5-Land's is. A sum of a flux is an amount.

    Parameters
    ----------
    how : {"min", "max", "mean", "sum"}
        What to take of each day.
    max_missing : float
        The share of a day's steps that may be missing. A day that lacks more is NaN; a warning
        counts those, and names any that held an extreme.
    start : str, int or date
        The first year, month or day to use.
    end : str, int or date
        The last one, included.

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
        return da
    if interval is None or spacing.DAY % interval:
        raise InputError(
            f"The data are {spacing.describe(interval or 0)}, which does not divide a day. "
            "Daily values need hourly data, or the like."
        )
    stamps = date_coordinate(da, find_time_dim(da, dim))
    assert stamps is not None
    if is_at_end := da.attrs.get(STAMPS) == AT_END:
        da = da.assign_coords(
            {stamps.name: (axis.dim, stamps.to_index() - timedelta(seconds=interval))}
        )
    da = daily.within(da, time_axis(da, axis.dim), start, end)
    axis = time_axis(da, axis.dim)
    year, month, day = axis.require_dates("A daily value")
    starts = np.flatnonzero(np.diff((year * 100 + month) * 100 + day, prepend=-1))
    per_day, is_running = spacing.DAY // interval, is_at_end and _is_running(da, axis, starts)
    rule = _Rule(
        how,
        per_day,
        round(per_day * (1 - max_missing) + 0.499),
        is_running,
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
        values = _in_chunks(rule, da, axis.dim, starts)
        if short := np.count_nonzero(np.diff(starts, append=len(day))[1:-1] < rule.least):
            warn(f"{short:,} days lack steps, and are missing. " + _REMEDY)
    days = da.coords.to_dataset().isel({axis.dim: starts})
    days[stamps.name] = days[stamps.name].dt.floor("D")
    attrs, factor = _described(da, rule, interval)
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
    per_day: int
    least: int  # of the steps with a value
    is_running: bool  # whether the values are totals since the start of their day
    axis: int

    def partial(self, values: NDArray[Any], starts: Integers) -> tuple[Any, Any]:
        """Of whatever steps each day has, and whether those are enough. Days come last."""
        series, dtype = np.moveaxis(values, self.axis, -1), np.result_type(values.dtype, np.float32)
        if self.is_running:
            before = np.roll(series.astype(float), 1, axis=-1)
            before[..., starts] = 0
            series = series - before
        is_there = ~np.isnan(series)
        count = np.add.reduceat(is_there, starts, axis=-1, dtype=np.int32)
        if self.how in ("mean", "sum"):
            series = np.where(is_there, series, 0)
        # Sums in double precision, so that they do not depend on the order of the terms.
        found = REDUCTIONS[self.how].reduceat(series, starts, axis=-1, dtype=np.float64)
        found = np.where(count > 0, found / (count.clip(1) if self.how == "mean" else 1), np.nan)
        return found.astype(dtype), count >= max(self.least, 1)

    def __call__(
        self,
        values: NDArray[Any],
        starts: Integers,
        edges: Integers,
        block_id: tuple[int, ...] = (),
    ) -> Any:
        own = starts[edges[block_id[self.axis]] : edges[block_id[self.axis] + 1]]
        partial, is_whole = self.partial(values, own - own[0])
        return np.moveaxis(np.where(is_whole, partial, np.nan), -1, self.axis)


def _in_chunks(rule: _Rule, da: xr.DataArray, dim: str, starts: Integers) -> Any:
    # Move each edge between chunks on to the start of a day.
    edges = np.unique(np.searchsorted(starts, np.cumsum([0, *da.chunksizes[dim]])))
    steps = np.append(starts, da.sizes[dim])[edges]
    data = da.chunk({dim: tuple(np.diff(steps).tolist())}).data
    chunks = [
        *data.chunks[: rule.axis],
        tuple(np.diff(edges).tolist()),
        *data.chunks[rule.axis + 1 :],
    ]
    meta = np.empty((0,) * da.ndim, np.result_type(da.dtype, np.float32))
    return data.map_blocks(
        functools.partial(rule, starts=starts, edges=edges), chunks=chunks, meta=meta
    )


def _is_running(da: xr.DataArray, axis: TimeAxis, starts: Integers) -> bool:
    """Totals since midnight all but never turn back within a day. Hourly amounts often do."""
    cells = [dim for dim in da.dims if dim != axis.dim]
    across = _CELLS_SAMPLED ** (1 / max(len(cells), 1))
    some = da.isel({dim: slice(None, None, max(int(da.sizes[dim] / across), 1)) for dim in cells})
    edges = np.append(starts[::_DAYS_SAMPLED], len(axis.step))
    rises = falls = 0
    for first, stop in itertools.pairwise(edges):
        values = some.isel({axis.dim: slice(first, stop)}).transpose(..., axis.dim).to_numpy()
        change = np.diff(values)[..., ~np.isin(np.arange(first + 1, stop), starts)]
        noise = 1e-3 * np.max(np.abs(values), where=~np.isnan(values), initial=0)  # of packing
        rises, falls = (
            rises + np.count_nonzero(change > noise),
            falls + np.count_nonzero(change < -noise),
        )
        if rises + falls >= 100:
            break
    # A day's temperatures or sunshine both rise and fall, so only accumulations pass.
    return min(rises, falls) < 0.1 * (rises + falls)


def _described(da: xr.DataArray, rule: _Rule, interval: int) -> tuple[dict[str, Any], float]:
    attrs = {key: value for key, value in da.attrs.items() if key != STAMPS}
    attrs["long_name"] = f"daily {rule.how} of {da.attrs.get('long_name') or da.name}"
    if STAMPS in da.attrs:
        attrs["daily_from"] = (
            "running totals" if rule.is_running else "periods stamped at their end"
        )
    units = re.sub(r"^W\b(.*)", r"J\1 s-1", str(attrs.get("units")))
    if rule.how != "sum" or not (rate := _PER_TIME.fullmatch(units)):
        return attrs, 1
    attrs.pop("standard_name", None)
    return attrs | {"units": rate[1]}, interval / _SECONDS[(rate[2] or rate[3])[0]]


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
