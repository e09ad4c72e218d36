"""The options that name the data and the machine, which the analysis commands share."""

import functools
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import click
import xarray as xr

from climext._core import geography
from climext._core.apply import cells
from climext._core.time import daily, hourly
from climext._core.time.axis import TimeAxis, find_time_dim, time_axis
from climext._core.time.by_day import REDUCTIONS
from climext._io import files_of, open_dataarray, remote
from climext._io.outputs import FORMATS
from climext._kernels.sizes.form import MODELS

Command = TypeVar("Command", bound=Callable[..., None])


def local_folder(given: str) -> Path:
    if remote.is_address(given):
        raise click.BadParameter("this is an address, but a local folder is needed.")
    return Path(given)


def _line(_: object, option: click.Parameter, given: str | None) -> int | None:
    if given is not None and given != "none" and not given.isdecimal():
        raise click.BadParameter(f"{given} is neither a line's number nor none.")
    return None if given is None else given != "none" and int(given)


def _run_length(_: object, option: click.Parameter, given: str | None) -> int | str | None:
    return int(given) if given is not None and re.fullmatch(r"-?\d+", given) else given


READING_NAMES = (
    "date_format",
    "keep_flagged",
    "header",
    "missing",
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
    click.option("--keep-flagged", is_flag=True, help="Keep values that the provider doubts."),
    click.option(
        "--header", callback=_line, metavar="LINE|none", help="Of a table's column names."
    ),
    click.option(
        "--missing", multiple=True, metavar="MARK", help="A further code for a missing value."
    ),
    click.option("--encoding", help="Of a text file, such as cp1250."),
    click.option("--sheet", help="Of a workbook."),
    click.option("--units", help="Of the values, after any --scale."),
    click.option("--scale", type=float, help="Multiply the values by this."),
    click.option(
        "--absent", type=click.Choice(["missing", "zero"]), help="What a day without a row is."
    ),
]
_ANALYSIS = [
    click.option(
        "-o", "--output", type=local_folder, required=True, metavar="DIR", help="The folder."
    ),
    click.option("--start", metavar="DATE", help="The first year, month or day: 1901, 1901-06-15."),
    click.option("--end", metavar="DATE", help="The last year, month or day."),
    click.option("--bbox", metavar="W,S,E,N", help="Only the cells in this box, in degrees."),
    click.option("--daily", type=click.Choice(REDUCTIONS), help="Reduce hourly input."),
    click.option(
        "--max-missing", type=float, metavar="SHARE", help="Of a day's steps.  [default: 0]"
    ),
    click.option(
        "--utc-offset",
        type=float,
        metavar="HOURS",
        help="Of the days of --daily; 0 for UTC.  [default: local solar time for min and max]",
    ),
    click.option(
        "--running-totals/--no-running-totals",
        default=None,
        help="Whether hourly values add up through the day.  [default: as they show]",
    ),
    click.option("--season", help="Months, as JJA or 6,7,8.  [default: all]"),
    click.option(
        "--tail", type=click.Choice(["upper", "lower"]), default="upper", show_default=True
    ),
    click.option("--quantile", "q", type=float, help="Fix the threshold, such as 0.97."),
    click.option("--k", callback=_run_length, help="Fix the run length, in days or as 48h."),
    click.option("--format", type=click.Choice(FORMATS), default="netcdf", show_default=True),
    click.option("--workers", type=click.IntRange(1), help="Processes.  [default: one a core]"),
    click.option("--memory", metavar="SIZE", help="For all local workers together, as 8GB."),
    click.option("--scheduler", metavar="ADDRESS", help="Use this dask.distributed cluster."),
]
_CLIMATE = [
    click.option(
        "--covariate", metavar="NAME|FILE|year", help="What the climate follows, such as gistemp."
    ),
    click.option("--covariate-variable", metavar="NAME", help="Its column, if it has several."),
    click.option(
        "--smooth-years", type=int, metavar="N", help="Take its trailing mean.  [gistemp: 4]"
    ),
    click.option(
        "--model", type=click.Choice(MODELS), help="[default: scale for rain, else shift]"
    ),
    click.option("--reference", type=int, metavar="YEAR", help="The climate to compare with."),
    click.option(
        "--year", type=int, help="The present climate.  [default: the event's, or the last]"
    ),
]


def climate_options(command: Command) -> Command:
    return functools.reduce(lambda own, option: option(own), reversed(_CLIMATE), command)


def reading_options(command: Command) -> Command:
    return functools.reduce(lambda own, option: option(own), reversed(_READING), command)


def reading_among(given: dict[str, Any]) -> dict[str, Any]:
    """Take out the options of `open_dataarray`, and give those that were set."""
    found = {name: given.pop(name) for name in READING_NAMES}
    return {name: value for name, value in found.items() if value is not None and value != ()}


def analysis_options(command: Command) -> Command:
    return functools.reduce(
        lambda own, option: option(own), reversed(_READING + _ANALYSIS), command
    )


@dataclass(frozen=True)
class Selection:
    """Which values the user means."""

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

    @classmethod
    def taken_from(cls, given: dict[str, Any]) -> Self:
        own = [own.name for own in fields(cls) if own.name != "reading"]
        return cls(reading=reading_among(given), **{name: given.pop(name) for name in own})

    def open(self) -> tuple[xr.DataArray, TimeAxis]:
        import dask

        box = None if self.bbox is None else geography.parse_box(self.bbox)
        with dask.config.set({"array.chunk-size": "16MiB"}):  # several are alive in one task
            da = open_dataarray(self.source, self.variable, **self.reading)
        if box:
            da = geography.within_box(da, box)
        if self.daily:
            if not cells.is_field(da, find_time_dim(da)):  # so that its lost days can be named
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
        return daily.record(da, self.start, self.end)

    def files(self) -> list[Path]:
        return [file for source in self.source for file in files_of(source)]

    def is_remote(self) -> bool:
        """Tell whether a store is read at its address. Other files are downloaded first."""
        return any(remote.is_address(source) and remote.is_zarr(source) for source in self.source)

    def date_range(self, file: Path) -> tuple[int, int]:
        """Return the first and last date in one of the files, as numbers such as 19500131."""
        with warnings.catch_warnings(action="ignore"):
            da = open_dataarray(file, self.variable, **self.reading)
        first, last = daily.extent(time_axis(da, None)).values()
        return daily.as_number("start", first, 1), daily.as_number("end", last, 1)

    def attrs(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("bbox", "daily", "max_missing")}
        own |= {name: self.reading.get(name) for name in ("scale", "absent")}
        offset = {} if self.utc_offset is None else {"utc_offset": self.utc_offset}  # 0 counts
        return {name: value for name, value in own.items() if value} | offset

    def recorded(self) -> dict[str, Any]:
        """What tells one run on these files from another."""
        own = {
            name: value for name, value in vars(self).items() if name not in ("source", "reading")
        }
        return own | dict(self.reading)
