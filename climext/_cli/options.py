"""Declare the options that several commands share, and open the data that they select."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import click
import xarray as xr

from climext._area import area_mean
from climext._core import geography
from climext._core.apply import cells
from climext._core.errors import InputError
from climext._core.time import daily, hourly, yearly
from climext._core.time.axis import find_time_dim, time_axis
from climext._core.time.by_day import REDUCTIONS
from climext._io import files_of, open_dataarray, remote
from climext._io.outputs import FORMATS
from climext._kernels.sizes.distributions import DISTRIBUTIONS
from climext._kernels.sizes.form import MODELS
from climext._kernels.sizes.runs import AGGREGATES
from climext._yearly import to_yearly

Command = TypeVar("Command", bound=Callable[..., None])


def local_folder(given: str) -> Path:
    """Convert an argument to a path, and refuse a URL."""
    if remote.is_address(given):
        raise click.BadParameter("this is an address, but a local folder is needed.")
    return Path(given)


def _header_line(_: object, option: click.Parameter, given: str | None) -> int | None:
    """Convert --header to a line number, or to False for "none"."""
    if given is None:
        return None
    if given == "none":
        return False
    if not given.isdecimal():
        raise click.BadParameter(f"{given} is neither a line's number nor none.")
    return int(given)


def _run_length(_: object, option: click.Parameter, given: str | None) -> int | str | None:
    """Convert --k to a number of days, but leave a duration such as 48h as text."""
    return int(given) if given is not None and re.fullmatch(r"-?\d+", given) else given


def _days(_: object, option: click.Parameter, given: str) -> int | list[int]:
    """Convert --days to one duration, or to a list."""
    if not re.fullmatch(r" *\d+ *(, *\d+ *)*", given):
        raise click.BadParameter(f"{given} is neither a number of days nor a list such as 1,2,5.")
    days = sorted(set(map(int, given.split(","))))
    return days if len(days) > 1 else days[0]


_READING_NAMES = (
    "date_format",
    "keep_flagged",
    "header",
    "missing",
    "zero",
    "encoding",
    "sheet",
    "units",
    "scale",
    "absent",
)
_READING = [
    click.argument("source", nargs=-1, required=True),
    click.option("--variable", help="The variable or column, or tmin, tmax, tmean or precip."),
    click.option("--date-format", metavar="FORMAT", help="For ambiguous dates, as %d/%m/%Y."),
    click.option(
        "--keep-flagged/--no-keep-flagged", default=None, help="Whether to use doubtful values."
    ),
    click.option(
        "--header", callback=_header_line, metavar="LINE|none", help="The line of column names."
    ),
    click.option(
        "--missing", multiple=True, metavar="MARK", help="Another code for a missing value."
    ),
    click.option("--zero", multiple=True, metavar="MARK", help="A code for 0, as for a dry day."),
    click.option("--encoding", help="A text file's encoding, such as cp1250."),
    click.option("--sheet", help="The sheet of a workbook."),
    click.option("--units", help="The units of the values, after any --scale."),
    click.option("--scale", type=float, help="Multiply the values by this."),
    click.option(
        "--absent", type=click.Choice(["missing", "zero"]), help="How to count a day with no row."
    ),
]
_ANALYSIS = [
    click.option(
        "-o", "--output", type=local_folder, required=True, metavar="DIR", help="Where to write."
    ),
    click.option("--start", metavar="DATE", help="The first year, month or day: 1901, 1901-06-15."),
    click.option("--end", metavar="DATE", help="The last year, month or day."),
    click.option("--bbox", metavar="W,S,E,N", help="Only the cells in this box, in degrees."),
    click.option(
        "--area-mean", is_flag=True, help="Analyse the mean over the grid, or over --bbox."
    ),
    click.option("--region", metavar="FILE", help="Take that mean over polygons or a mask."),
    click.option("--daily", type=click.Choice(REDUCTIONS), help="Make hourly values daily."),
    click.option(
        "--max-missing",
        type=float,
        metavar="SHARE",
        help="The share of a day's steps that may be missing.  [default: 0]",
    ),
    click.option(
        "--utc-offset",
        type=float,
        metavar="HOURS",
        help="The time zone for --daily; 0 for UTC.  [default: local solar time for min and max]",
    ),
    click.option(
        "--running-totals/--no-running-totals",
        default=None,
        help="Whether hourly values add up through the day.  [default: detected]",
    ),
    click.option("--season", help="Months, as JJA or 6,7,8.  [default: all]"),
    click.option(
        "--tail", type=click.Choice(["upper", "lower"]), default="upper", show_default=True
    ),
    click.option("--format", type=click.Choice(FORMATS), default="netcdf", show_default=True),
]
_CELLWISE = [
    click.option("--quantile", "q", type=float, help="Fix the threshold, such as 0.97."),
    click.option("--k", callback=_run_length, help="Fix the run length, in days or as 48h."),
    click.option("--workers", type=click.IntRange(1), help="Processes.  [default: one a core]"),
    click.option("--memory", metavar="SIZE", help="Total for all local workers, such as 8GB."),
    click.option("--scheduler", metavar="ADDRESS", help="Use this dask.distributed cluster."),
]
_FIT = [
    click.option(
        "--yearly", type=click.Choice(["mean", "sum"]), help="Fit each season's mean or total."
    ),
    click.option(
        "--days", default="1", callback=_days, help="Runs of so many days, as 3 or 1,2,5."
    ),
    click.option(
        "--aggregate", type=click.Choice(AGGREGATES), help="[default: sum for rain, else mean]"
    ),
    click.option(
        "--distribution",
        type=click.Choice(list(DISTRIBUTIONS)),
        help="Fit this to one value a year.  [default: peaks, or for yearly input gev]",
    ),
    click.option("--covariate-variable", metavar="NAME", help="Its column, if it has several."),
    click.option(
        "--smooth-years", type=int, metavar="N", help="Take its trailing mean.  [gistemp: 4]"
    ),
    click.option(
        "--model", type=click.Choice(MODELS), help="[default: scale for rain, else shift]"
    ),
    click.option(
        "--warming", type=float, metavar="°C", help="Compare with a climate so much cooler."
    ),
]
_RARITY = [
    click.option("--pool", multiple=True, metavar="DIM", help="Fit one model along it, as member."),
    click.option(
        "--covariate", metavar="NAME|FILE|year", help="A measure of warming, such as gistemp."
    ),
    click.option("--reference", type=int, metavar="YEAR", help="The climate to compare with."),
    click.option(
        "--year", type=int, help="The present climate.  [default: the event's, or the last]"
    ),
]


def _decorator(options: Sequence[Callable[..., Any]]) -> Callable[[Command], Command]:
    """Return a decorator that gives a command all the options, in this order."""

    def add_options(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add_options


reading_options = _decorator(_READING)
analysis_options = _decorator(_READING + _ANALYSIS + _CELLWISE)
rarity_options = _decorator(_FIT + _RARITY)
synthesis_options = _decorator(_READING + _ANALYSIS + _FIT)


def pop_reading_options(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the keywords of `open_dataarray` from `options`, and return those that were set."""
    reading = {name: options.pop(name) for name in _READING_NAMES}
    return {name: value for name, value in reading.items() if value is not None and value != ()}


@dataclass(frozen=True)
class Selection:
    """The options that say which data to analyse."""

    source: tuple[str, ...]
    variable: str | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)
    start: str | None = None
    end: str | None = None
    bbox: str | None = None
    daily: Literal["min", "max", "mean", "sum"] | None = None
    max_missing: float | None = None
    utc_offset: float | None = None
    running_totals: bool | None = None
    area_mean: bool = False
    region: str | None = None
    yearly: Literal["mean", "sum"] | None = None

    @classmethod
    def pop_from(cls, options: dict[str, Any]) -> Self:
        """Make a selection from a command's options, and remove those that it takes."""
        names = [entry.name for entry in fields(cls) if entry.name in options]
        reading = pop_reading_options(options)
        return cls(reading=reading, **{name: options.pop(name) for name in names})

    @property
    def takes_mean(self) -> bool:
        """Whether the area mean is analysed, in place of each cell."""
        return self.area_mean or self.region is not None

    def open(self, season: str | None, is_one_of_several: bool = False) -> xr.DataArray:
        """Open the data, and take the box, the daily values, the area mean and the yearly values.

        Of several inputs, some may have had the last two steps already.
        """
        import dask

        box = None if self.bbox is None else geography.as_box(self.bbox)
        with dask.config.set({"array.chunk-size": "16MiB"}):  # a task holds several chunks
            da = open_dataarray(self.source, self.variable, **self.reading)
        is_series = is_one_of_several and not geography.is_grid(da)
        if box and not is_series:
            da = geography.within_box(da, box)
        if self.daily:
            if not cells.is_field(da, find_time_dim(da)):  # in memory, lost days are reported
                da = da.compute()
            da = hourly.to_daily(
                da,
                self.daily,
                max_missing=self.max_missing or 0,
                running_totals=self.running_totals,
                utc_offset=self.utc_offset,
                start=self.start,
                end=self.end,
            )
        elif (self.max_missing, self.utc_offset, self.running_totals) != (None, None, None):
            raise click.UsageError("--max-missing, --utc-offset and --running-totals need --daily.")
        if self.takes_mean and not is_series:
            da = area_mean(da, self.region).compute()
        if self.yearly and not (
            is_one_of_several and yearly.is_yearly(da, yearly.time_dim(da, None))
        ):
            da = to_yearly(da, self.yearly, season=season)
        return da

    def files(self) -> list[Path]:
        """Return the input's files and stores."""
        return [file for source in self.source for file in files_of(source)]

    def is_remote(self) -> bool:
        """Tell whether a store is read at its address. Other files are downloaded first."""
        return any(remote.is_address(source) and remote.is_zarr(source) for source in self.source)

    def estimated_bytes(self) -> int:
        """Return the size of the local files, or 0 if only a part of them is selected."""
        if not (self.bbox or self.start or self.end or self.daily or self.takes_mean):
            with suppress(InputError, OSError):  # `open` reports these
                files = [file for name in self.source for file in files_of(name, may_fetch=False)]
                return sum(file.stat().st_size for file in files)
        return 0

    def date_range(self, file: Path) -> tuple[int, int]:
        """Return the first and last date in one of the files, as numbers such as 19500131."""
        with warnings.catch_warnings(action="ignore"):
            da = open_dataarray(file, self.variable, **self.reading)
        first, last = daily.extent(time_axis(da, None)).values()
        return daily.as_number("start", first, 1), daily.as_number("end", last, 1)

    def attrs(self) -> dict[str, Any]:
        """Return the options that are saved with the results, as attributes."""
        names = ("bbox", "daily", "max_missing", "scale", "absent", "yearly")
        options = self.as_dict()
        attrs = {name: options[name] for name in names if options.get(name)}
        if self.utc_offset is not None:  # 0 is not the default
            attrs["utc_offset"] = self.utc_offset
        if self.takes_mean:
            attrs["region"] = (
                Path(self.region).name if self.region else self.bbox or "the whole grid"
            )
        return attrs

    def as_dict(self) -> dict[str, Any]:
        """Return all the options but the source."""
        options = vars(self) | dict(self.reading)
        del options["source"], options["reading"]
        return options
