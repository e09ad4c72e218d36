"""Check the options that define extremes, and run any model of them over the cells.

A public function builds an `Extremes` step by step, as in
``Extremes.of(...).with_run_length(k).in_windows(...)``, and passes its kernel to `run`.
"""

import math
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from climext._core import diagnostics, inputs, results
from climext._core.apply import cells, moving
from climext._core.apply.batches import Job
from climext._core.arrays import quiet_nans
from climext._core.errors import InputError, InPython, Option, did_you_mean
from climext._core.inputs import Parameter, RunLengths, Values, exceedance_level, run_length
from climext._core.time import daily
from climext._core.time.axis import TimeAxis, time_axis
from climext._core.time.seasons import Season, season_name
from climext._kernels.extremes.drift import FEWEST_YEARS
from climext._kernels.extremes.exceedances import Sampling, analyse
from climext._kernels.extremes.thresholds import Fixed, Moving, Quantile
from climext._kernels.faults import Fault
from climext._kernels.jit import Arrays, Integers, Mask

Years = int | Sequence[int] | Integers | xr.DataArray

_WITHOUT_K = ("threshold", "n_exceedances")
_TYPES = dict.fromkeys(["n_exceedances", "n_clusters", "status"], np.int32) | {
    "record_beyond_endpoint": np.bool_
}


class Table(NamedTuple):
    """Variables of a result that have one more dimension."""

    dim: str
    size: int
    columns: Mapping[str, DTypeLike]
    is_by_k: bool = True


@dataclass(frozen=True)
class Extremes:
    """Which values count as exceedances, in which windows, and at which run lengths."""

    da: xr.DataArray
    axis: TimeAxis
    sampling: Sampling
    level: Parameter
    settings: Mapping[str, Any]
    k: Parameter | None = None
    years: Integers | None = None
    window_chunks: int | None = None
    table: Table | None = None
    course: xr.Variable | None = None  # of a threshold that moves; `level` is then its mean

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
        """Select the season's values beyond the quantile `q`, or beyond `threshold`."""
        inputs.one_of("tail", tail, ("upper", "lower"))
        axis = time_axis(da, dim)
        if (
            q is None
            and isinstance(threshold, xr.DataArray)
            and (along := moving.along(threshold, da, axis))
        ):
            unset = Parameter("threshold", xr.Variable((), np.nan), None)
            return cls._in_season(da, axis, unset, season, tail).with_course(threshold, along)
        level = exceedance_level(da, axis.dim, q, threshold, tail)
        return cls._in_season(da, axis, level, season, tail)

    @classmethod
    def of_blocks(
        cls,
        da: xr.DataArray,
        block: Values | None,
        season: Season | None,
        tail: str,
        dim: Hashable | None,
    ) -> Self:
        """Select the maxima of runs of `block` values, in place of exceedances."""
        inputs.one_of("tail", tail, ("upper", "lower"))
        axis = time_axis(da, dim)
        return cls._in_season(da, axis, inputs.block_length(da, axis.dim, block), season, tail)

    @classmethod
    def _in_season(
        cls, da: xr.DataArray, axis: TimeAxis, level: Parameter, season: Season | None, tail: str
    ) -> Self:
        """Cut the axis to the season, and describe the sample for the kernels."""
        months: tuple[int, ...] = ()
        year = np.zeros(len(axis.step), np.int64)
        if axis.dates is not None or season is not None:
            axis, months, year = axis.in_season(season)
        sampling = Sampling(
            year=year - year[0],
            first_year=int(year[0]),
            step=axis.step,
            month=None if axis.dates is None else axis.dates[1].copy(),
            day=axis.steps_of_the_year(),
            is_whole_year=len(months) == 12,
            sign=-1.0 if tail == "lower" else 1.0,
            threshold=Quantile() if level.name == "q" else Fixed(is_single=da.dtype == np.float32),
        )
        settings = {"season": months and season_name(months), "tail": tail}
        settings |= {} if axis.dates is None else daily.extent(axis)
        return cls(da, axis, sampling, level, settings)

    def with_course(self, threshold: xr.DataArray, along: str) -> Self:
        """Return a copy with a threshold that moves along the dimension `along`."""
        years = self.sampling.first_year + self.sampling.year
        course, column = moving.course(threshold, along, self.da, self.axis, years)
        kind = Moving(column, course.shape[-1], follows_cycle=along != "year")
        return replace(
            self,
            sampling=replace(self.sampling, threshold=kind),
            level=Parameter("threshold", course.mean(course.dims[-1:]), None),
            course=course,
            settings={**self.settings, "threshold_moves_with": along},
        )

    def at_steps(self, keep: Mask) -> Self:
        """Return a copy that uses only the steps where `keep` is true."""
        axis, old = self.axis, self.sampling
        dates = axis.require_dates("A covariate")[:, keep]
        axis = replace(axis, positions=axis.positions[keep], step=axis.step[keep], dates=dates)
        kind = old.threshold
        sampling = replace(
            old,
            year=old.year[keep],
            step=axis.step,
            month=None if old.month is None else old.month[keep],
            day=axis.steps_of_the_year(),
            threshold=replace(kind, column=kind.column[keep]) if isinstance(kind, Moving) else kind,
        )
        return replace(self, axis=axis, sampling=sampling)

    def with_run_length(self, k: RunLengths | None) -> Self:
        """Return a copy with the run length K, checked."""
        return replace(self, k=run_length(self.da, self.axis.dim, k, self.axis.interval))

    def for_theta(self) -> Self:
        """Return a copy for estimating θ, which a strong annual cycle makes NaN."""
        return replace(self, sampling=replace(self.sampling, is_for_theta=True))

    def with_thresholds(self, thresholds: str, choices: Sequence[str]) -> Self:
        """Return a copy that takes quantiles as the option `thresholds` says.

        A threshold that was given stays as it is. On a short record, "moving" becomes "record".
        """
        if isinstance(thresholds, int | float | list):
            raise InputError(
                Option("thresholds", thresholds)
                + f" says where quantiles are taken: {' or '.join(map(repr, choices))}."
                + did_you_mean("threshold", thresholds)
            )
        inputs.one_of("thresholds", thresholds, choices)
        kind = replace(self.sampling.threshold, within_windows=thresholds == "window")
        if thresholds == "moving":
            if isinstance(kind, Quantile) and self._n_years() >= FEWEST_YEARS:
                kind = replace(kind, follows_season=True)
            else:
                thresholds = "record"
        sampling = replace(self.sampling, threshold=kind)
        return replace(
            self, sampling=sampling, settings={**self.settings, "thresholds": thresholds}
        )

    def _n_years(self) -> int:
        """Return the number of season-years that have steps."""
        return int(np.count_nonzero(np.bincount(self.sampling.year)))

    def in_windows(
        self,
        window: int,
        years: Years | None,
        thresholds: str,
        window_chunks: int | None,
        smoothing: str | None = None,
    ) -> Self:
        """Return a copy that is analysed in a window of years around each of `years`."""
        choices = ("moving", "window", "record") if smoothing else ("window", "record")
        placed = self.with_thresholds(thresholds, choices)
        window = inputs.whole_number("window", window)
        self.axis.require_dates("A window of years")
        first = self.sampling.first_year
        last = first + int(self.sampling.year[-1])
        if 2 * (n_years := self._n_years()) < window:
            raise _too_short(f"The record holds {n_years} season-year(s)", window, n_years)
        if window_chunks is not None:
            window_chunks = inputs.whole_number("window_chunks", window_chunks)
        return replace(
            self,
            sampling=replace(placed.sampling, window=window, smoothing=smoothing),
            years=_checked_years(years, first, last),
            window_chunks=window_chunks,
            settings={**placed.settings, "window": window},
        )

    def maybe_in_windows(
        self, window: int | None, years: Years | None, thresholds: str, window_chunks: int | None
    ) -> Self:
        """Return `in_windows` if a window is given, and otherwise self."""
        if window is not None:
            return self.in_windows(window, years, thresholds, window_chunks)
        if years is not None:
            raise InputError(
                Option("years")
                + " names windows, so it needs their length: "
                + Option("window", 41)
                + ", say."
            )
        return self

    def run(
        self,
        model: Callable[..., Arrays],
        names: Sequence[str],
        settings: Mapping[str, Any],
        **arguments: Any,
    ) -> xr.Dataset:
        """Return the variables `names` that `model` makes of the exceedances."""
        names = [name for name in (*names, "threshold", "n_exceedances") if name != self.level.name]
        return self.run_on_values(analyse, names, settings, model=model, **arguments)

    def run_on_values(
        self,
        kernel: Callable[..., Arrays],
        names: Sequence[str],
        settings: Mapping[str, Any],
        **arguments: Any,
    ) -> xr.Dataset:
        """Return the variables `names` that `kernel` makes of the raw values."""
        sizes = self.sizes()
        dims = tuple(sizes)
        outputs: dict[str, tuple[tuple[str, ...], DTypeLike]] = {
            name: (dims[:2] if name in _WITHOUT_K else dims, _TYPES.get(name, np.float64))
            for name in (*names, "status")
        }
        if table := self.table:
            before = dims if table.is_by_k else dims[:2]
            outputs |= {
                name: ((*before, table.dim), dtype) for name, dtype in table.columns.items()
            }
            sizes = sizes | {table.dim: table.size}
        kernel = partial(kernel, sampling=self.sampling, **arguments)
        job = Job(kernel, outputs, sizes, constants_agree=True)
        is_slow = arguments.get("bootstrap") is not None
        inputs.check_resamples(arguments.get("bootstrap"), {"k": sizes.get("k", 1)})
        return self.labelled(self.over_cells(job, {}, is_slow), settings)

    def sizes(self) -> dict[str, int]:
        """Return the numbers of windows, thresholds and run lengths."""
        n_years = 1 if self.years is None else self.years.size
        return {"year": n_years} | {one.name: one.size for one in (self.level, self.k) if one}

    def over_cells(
        self, job: Job, more: Mapping[str, xr.Variable], is_slow: bool = False
    ) -> xr.Dataset:
        """Run a job whose kernel takes `levels`, `years`, any `k`, and `more` for each cell."""
        parameters = {"levels": self.level} | ({"k": self.k} if self.k else {})
        years = np.zeros(1, np.int64) if self.years is None else self.years.ravel()
        n_bytes = replace(job, summed=()).result_bytes()
        inputs.check_size(self.sizes(), n_bytes, len(years) * self._exceedances())
        if self.years is None:  # a cell's working arrays are small, and the cost of a call counts
            has_list = any(given.is_list for given in parameters.values())
            job = replace(job, batch_values=2**18 if has_list else 2**20)
        per_cell = {name: given.coordinate for name, given in parameters.items()} | dict(more)
        if self.course is not None:
            per_cell["levels"] = self.course
        per_task = self._years_per_task(is_slow)
        coords = {given.name: given.coordinate for given in parameters.values()}
        if self.years is not None:
            coords["year"] = xr.Variable(["year"] * self.years.ndim, self.years.astype(np.int32))
        labels = {dim: coords.get(dim) for dim in self.sizes() if dim in job.sizes}
        return cells.along_time(job, self.da, self.axis, per_cell, years, per_task, labels)

    def labelled(self, result: xr.Dataset, settings: Mapping[str, Any]) -> xr.Dataset:
        """Warn of the result's faults, and add its attributes."""
        self.warn_of_faults(result)
        shared = {key: value for key, value in self.settings.items() if value}
        result = results.label(result, self.da, {**settings, **shared})
        if self.course is not None and "threshold" in result.coords:
            result["threshold"].attrs["long_name"] = "mean of the moving threshold"
        return result

    def run_with_events(
        self,
        model: Callable[..., Arrays],
        columns: Mapping[str, DTypeLike],
        max_clusters: int | None,
        names: Sequence[str],
        settings: Mapping[str, Any],
        **arguments: Any,
    ) -> xr.Dataset:
        """Return what `run` does, and a table with a row for each cluster."""
        n = self.most_peaks() if max_clusters is None else max_clusters
        n = inputs.whole_number("max_clusters", n)
        tabled = replace(self, table=Table("cluster", n, columns))
        result = tabled.run(model, [*names, "n_clusters"], settings, n=n, **arguments)
        # A grid keeps the length that it would have if it were lazy.
        may_trim = self.level.name == "threshold" or self.da.ndim == 1
        if may_trim and max_clusters is None and result["peak"].chunks is None:
            return result.head(cluster=max(int(result["n_clusters"].max()), 1))
        return result

    def most_peaks(self) -> int:
        """Return an upper bound on a cell's clusters: its number of exceedances."""
        is_lazy = self.level.coordinate.chunks is not None or self.da.chunks is not None
        if self.level.name == "threshold" and not is_lazy:
            with diagnostics.silenced():
                counted = replace(self, k=None).run(lambda found: {"status": found.status}, [], {})
            return max(int(counted["n_exceedances"].max()), 1)
        if self.level.name == "threshold" or self.level.lowest is None:
            raise InputError(
                "On lazy data, the number of clusters must be bounded beforehand, and only a known "
                "q does that." + InPython(" Pass max_clusters=, such as max_clusters=1000.")
            )
        is_local = self.sampling.threshold.within_windows
        n = self._values_in_window() if is_local else len(self.sampling.year)
        return int((n - 1) * (1 - self.level.lowest)) + 2

    def _values_in_window(self) -> int:
        """Return the most values that a window can hold."""
        n, window = len(self.sampling.year), self.sampling.window
        return n if window is None else min(n, window * int(np.bincount(self.sampling.year).max()))

    def _exceedances(self) -> float:
        """Return about how many exceedances a window has, over all its thresholds."""
        is_known = self.level.name == "q" and self.level.is_list
        shares = 1 - self.level.coordinate.to_numpy() if is_known else [0.05] * self.level.size
        return float(np.sum(shares) * self._values_in_window())

    def _years_per_task(self, is_slow: bool) -> int | None:
        """Return the windows for each task, if slow ones would leave cores idle."""
        if self.window_chunks is not None or self.years is None or not is_slow:
            return self.window_chunks
        chunks = [sizes for dim, sizes in self.da.chunksizes.items() if dim != self.axis.dim]
        wanted = math.ceil(4 * (os.cpu_count() or 1) / math.prod(map(len, chunks)))
        return math.ceil(self.years.size / wanted)

    def warn_of_faults(self, result: xr.Dataset) -> None:
        """Warn of the faults in `status`. Raise if one series has no result."""
        flags = result["status"]
        if not diagnostics.can_warn(flags):
            return
        has_any = "n_exceedances" not in result or result.variables["n_exceedances"].values.any()
        if has_any and not flags.to_numpy().any():
            return
        others = [dim for dim in cells.cell_dims(self.da, self.axis.dim) if dim in flags.dims]
        window = self.sampling.window
        if not others and window and np.all(flags.to_numpy() & Fault.SPARSE_WINDOW):
            raise _too_short("No window has data in enough years", window, None)
        excuses = Fault.NO_DATA | Fault.CONSTANT | Fault.NO_PARAMETERS
        is_one_series = self.da.ndim == 1 and "n_series" not in result
        if is_one_series and not (diagnostics.faults_in(flags) & excuses or has_any):
            raise self._no_exceedance(result["threshold"])
        diagnostics.warn_of_faults(flags, others)

    def _no_exceedance(self, threshold: xr.DataArray) -> InputError:
        """Return the error for a series that never crosses the threshold."""
        values = quiet_nans(self.da.to_numpy()[self.axis.positions])
        mildest = self.sampling.sign * float((self.sampling.sign * threshold).min())
        return InputError(
            f"No value is {'above' if self.sampling.sign > 0 else 'below'} the threshold "
            f"{mildest:zg}: the values run from {np.nanmin(values):g} to {np.nanmax(values):g}. "
            "Choose a milder threshold, or the other tail."
        )


def _too_short(finding: str, window: int, n_years: int | None) -> InputError:
    """Return the error for a record that is too short for its window."""
    if n_years is None:
        remedy = "Use a shorter " + Option("window")
    elif n_years < 5:
        remedy = "Get a longer record: a shorter " + Option("window") + " has too few exceedances"
    else:
        remedy = "Use " + Option("window", n_years) + " or less"
    needs = Option("window", window) + f" needs data in at least {math.ceil(window / 2)}"
    return InputError(f"{finding}, and " + needs + ". " + remedy + ".")


def _checked_years(years: Years | None, first: int, last: int) -> Integers:
    """Return the windows' middle years: by default all from `first` to `last`."""
    if years is None:
        return np.arange(first, last + 1)
    named = inputs.numbers("years", years)
    is_year = (named % 1 == 0) & (np.abs(named) < 2**31)
    if not is_year.all() or not np.any((named >= first) & (named <= last)):
        raise InputError(
            Option("years", years)
            + f" must be whole season-years of the record, which runs from {first} "
            f"to {last}."
        )
    return named.astype(np.int64)
