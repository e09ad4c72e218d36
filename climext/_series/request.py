"""The options that every analysis of exceedances shares, checked and ready to run."""

import math
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from climext._errors import InputError
from climext._kernels.breaks import GAPS
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Integers
from climext._kernels.survey import Plan
from climext._series import cells, labels, limits, options, status
from climext._series.batches import Job
from climext._series.parameters import Parameter, Values, exceedance_level, run_length
from climext._series.seasons import Season, season_name
from climext._series.timeaxis import TimeAxis, time_axis

Years = int | Sequence[int] | Integers | xr.DataArray

_WITHOUT_K = ("threshold", "n_exceedances")
_TYPES = {"n_exceedances": np.int32, "n_clusters": np.int32, "status": np.int32}


class Table(NamedTuple):
    """Variables of a result that have one more dimension."""

    dim: str
    size: int
    columns: Mapping[str, DTypeLike]


@dataclass(frozen=True)
class Request:
    """Which values count as exceedances, in which windows, and at which run lengths."""

    da: xr.DataArray
    axis: TimeAxis
    plan: Plan
    level: Parameter
    settings: Mapping[str, Any]
    k: Parameter | None = None
    years: Integers | None = None
    window_chunks: int | None = None
    table: Table | None = None

    @classmethod
    def of(
        cls,
        da: xr.DataArray,
        q: Values | None,
        threshold: Values | None,
        season: Season | None,
        tail: str,
        dim: Hashable | None,
    ) -> Self:
        options.one_of("tail", tail, ("upper", "lower"))
        axis = time_axis(da, dim)
        level = exceedance_level(da, axis.dim, q, threshold, tail)
        months: tuple[int, ...] = ()
        year = np.zeros(len(axis.step), np.int64)
        if axis.dates is not None or season is not None:
            axis, months, year = axis.in_season(season)
        plan = Plan(
            year=year - year[0],
            first_year=int(year[0]),
            step=axis.step,
            month=axis.require_dates("A season")[1].copy() if len(months) == 12 else None,
            sign=-1.0 if tail == "lower" else 1.0,
            by_quantile=level.name == "q",
        )
        return cls(da, axis, plan, level, {"season": months and season_name(months), "tail": tail})

    def with_run_length(self, k: Values | None) -> Self:
        return replace(self, k=run_length(self.da, self.axis.dim, k))

    def with_gaps(self, gaps: str) -> Self:
        options.one_of("gaps", gaps, GAPS)
        plan, settings = replace(self.plan, gaps=gaps), {**self.settings, "gaps": gaps}
        return replace(self, plan=plan, settings=settings)

    def in_windows(
        self,
        window: int,
        years: Years | None,
        thresholds: str,
        window_chunks: int | None,
        smoothing: str | None = None,
    ) -> Self:
        if isinstance(thresholds, int | float | list):
            raise InputError(
                f"thresholds={thresholds!r} says where quantiles are taken: 'window' or 'record'. "
                f"Did you mean threshold={thresholds!r}?"
            )
        options.one_of("thresholds", thresholds, ("window", "record"))
        window = options.whole_number("window", window)
        self.axis.require_dates("A window of years")
        first, last = self.plan.first_year, self.plan.first_year + int(self.plan.year[-1])
        n_years = int(np.count_nonzero(np.bincount(self.plan.year)))
        if 2 * n_years < window:
            raise _too_short(f"The record holds {n_years} season-year(s)", window, n_years)
        if window_chunks is not None:
            window_chunks = options.whole_number("window_chunks", window_chunks)
        plan = replace(
            self.plan, window=window, local_thresholds=thresholds == "window", smoothing=smoothing
        )
        return replace(
            self,
            plan=plan,
            years=_checked_years(years, first, last),
            window_chunks=window_chunks,
            settings={**self.settings, "window": window, "thresholds": thresholds},
        )

    def maybe_in_windows(
        self, window: int | None, years: Years | None, thresholds: str, window_chunks: int | None
    ) -> Self:
        if window is not None:
            return self.in_windows(window, years, thresholds, window_chunks)
        if years is not None:
            raise InputError("years= names windows, so it needs their length: window=41, say.")
        return self

    def run(
        self,
        kernel: Callable[..., Arrays],
        names: Sequence[str],
        settings: Mapping[str, Any],
        **arguments: Any,
    ) -> xr.Dataset:
        """The variables `names` that `kernel` makes of the gaps, labelled and checked."""
        level, k = self.level, self.k
        parameters = {"levels": level} | ({"k": k} if k else {})
        years = np.zeros(1, np.int64) if self.years is None else self.years.ravel()
        sizes = {"year": len(years)} | {own.name: own.size for own in parameters.values()}
        job = self._job(partial(kernel, plan=self.plan, **arguments), names, sizes)
        limits.check_request(sizes, job.result_bytes(), len(years) * self._exceedances())
        per_cell = {name: own.coordinate for name, own in parameters.items()}
        per_task = self._years_per_task(is_slow=arguments.get("bootstrap") is not None)
        result = cells.along_time(job, self.da, self.axis, per_cell, years, per_task)
        coords = {own.name: own.coordinate for own in parameters.values()}
        if self.years is not None:
            coords["year"] = xr.Variable(["year"] * self.years.ndim, self.years.astype(np.int32))
        scalars = [dim for dim in sizes if dim not in coords or coords[dim].dims != (dim,)]
        result = cells.with_coords(result.squeeze(scalars), coords)
        self._speak(result)
        shared = {key: value for key, value in self.settings.items() if value}
        return labels.label(result, self.da, {**settings, **shared})

    def _job(
        self, kernel: Callable[..., Arrays], names: Sequence[str], sizes: dict[str, int]
    ) -> Job:
        dims = tuple(sizes)
        outputs: dict[str, tuple[tuple[str, ...], DTypeLike]] = {
            name: (dims[:2] if name in _WITHOUT_K else dims, _TYPES.get(name, np.float64))
            for name in (*names, "threshold", "n_exceedances", "status")
            if name != self.level.name
        }
        if table := self.table:
            outputs |= {name: ((*dims, table.dim), own) for name, own in table.columns.items()}
            sizes = sizes | {table.dim: table.size}
        # Without windows a cell's working arrays are small, and the cost of a call counts more.
        return Job(kernel, outputs, sizes, 2**18 if self.years is None else Job.batch_values)

    def values_in_window(self) -> int:
        """At most."""
        n, window = len(self.plan.year), self.plan.window
        return n if window is None else min(n, window * int(np.bincount(self.plan.year).max()))

    def _exceedances(self) -> float:
        """About how many one window has, over all its thresholds."""
        is_known = self.level.name == "q" and self.level.is_list
        shares = 1 - self.level.coordinate.to_numpy() if is_known else [0.05] * self.level.size
        return float(np.sum(shares) * self.values_in_window())

    def _years_per_task(self, is_slow: bool) -> int | None:
        """Split the windows only where they are costly and the cells alone leave cores idle."""
        if self.window_chunks is not None or self.years is None or not is_slow:
            return self.window_chunks
        chunks = [own for dim, own in self.da.chunksizes.items() if dim != self.axis.dim]
        wanted = math.ceil(4 * (os.cpu_count() or 1) / math.prod(map(len, chunks)))
        return math.ceil(self.years.size / wanted)

    def _speak(self, result: xr.Dataset) -> None:
        flags = result["status"]
        if not status.should_speak(flags):
            return
        others = cells.cell_dims(self.da, self.axis.dim)
        window = self.plan.window
        if not others and window and np.all(flags.to_numpy() & Fault.SPARSE_WINDOW):
            raise _too_short("No window has data in enough years", window, None)
        excuses = Fault.NO_DATA | Fault.CONSTANT | Fault.NO_PARAMETERS
        if not (others or status.faults_in(flags) & excuses or result["n_exceedances"].any()):
            raise self._no_exceedance(result["threshold"])
        status.speak(flags, others)

    def _no_exceedance(self, threshold: xr.DataArray) -> InputError:
        values = self.da.isel({self.axis.dim: self.axis.positions})
        mildest = self.plan.sign * float((self.plan.sign * threshold).min())
        return InputError(
            f"No value is {'above' if self.plan.sign > 0 else 'below'} the threshold {mildest:g}: "
            f"the values run from {float(values.min()):g} to {float(values.max()):g}. Choose a "
            "milder threshold or q, or the other tail."
        )


def _too_short(finding: str, window: int, n_years: int | None) -> InputError:
    remedy = "Use a shorter window=" if n_years is None else f"Use window={n_years} or less"
    if n_years is not None and n_years < 5:
        remedy = "A shorter window= would leave too few exceedances: get a longer record"
    return InputError(
        f"{finding}, and window={window} needs data in at least {math.ceil(window / 2)}. {remedy}."
    )


def _checked_years(years: Years | None, first: int, last: int) -> Integers:
    if years is None:
        return np.arange(first, last + 1)
    named = options.numbers("years", years)
    if np.any(named % 1) or not np.any((named >= first) & (named <= last)):
        raise InputError(
            f"years={years!r} must be whole season-years of the record, which runs from {first} "
            f"to {last}."
        )
    return named.astype(np.int64)
