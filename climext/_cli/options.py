"""The options that name the data and the machine, which the analysis commands share."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import click
import xarray as xr

from climext import _geography
from climext._cli.output import FORMATS
from climext._kernels.point_process import MODELS
from climext._readers import files_of, open_dataarray
from climext._time import daily
from climext._time.axis import TimeAxis

Command = TypeVar("Command", bound=Callable[..., None])

_READING = [
    click.argument("source"),
    click.option("--variable", help="The variable or column, or tmin, tmax, tmean or precip."),
    click.option("--date-format", metavar="FORMAT", help="For ambiguous dates, as %d/%m/%Y."),
    click.option("--keep-flagged", is_flag=True, help="Keep values that the provider doubts."),
]
_ANALYSIS = [
    click.option("-o", "--output", type=Path, required=True, metavar="DIR", help="The folder."),
    click.option("--start", metavar="DATE", help="The first year, month or day: 1901, 1901-06-15."),
    click.option("--end", metavar="DATE", help="The last year, month or day."),
    click.option("--bbox", metavar="W,S,E,N", help="Only the cells in this box, in degrees."),
    click.option("--daily", type=click.Choice(daily.REDUCTIONS), help="Reduce hourly input."),
    click.option("--season", help="Months, as JJA or 6,7,8.  [default: all]"),
    click.option(
        "--tail", type=click.Choice(["upper", "lower"]), default="upper", show_default=True
    ),
    click.option("--quantile", "q", type=float, help="Fix the threshold, such as 0.97."),
    click.option("--k", type=int, help="Fix the run length, in days."),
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
CLIMATE_NAMES = ("covariate", "covariate_variable", "smooth_years", "model", "reference", "year")


def climate_options(command: Command) -> Command:
    return functools.reduce(lambda own, option: option(own), reversed(_CLIMATE), command)


def reading_options(command: Command) -> Command:
    return functools.reduce(lambda own, option: option(own), reversed(_READING), command)


def analysis_options(command: Command) -> Command:
    return functools.reduce(
        lambda own, option: option(own), reversed(_READING + _ANALYSIS), command
    )


@dataclass(frozen=True)
class Selection:
    """Which values the user means."""

    source: str
    variable: str | None = None
    date_format: str | None = None
    keep_flagged: bool = False
    start: str | None = None
    end: str | None = None
    bbox: str | None = None
    daily: str | None = None

    def open(self) -> tuple[xr.DataArray, TimeAxis]:
        import dask

        box = None if self.bbox is None else _geography.parse_box(self.bbox)
        with dask.config.set({"array.chunk-size": "16MiB"}):  # several are alive in one task
            da = open_dataarray(
                self.source,
                self.variable,
                date_format=self.date_format,
                keep_flagged=self.keep_flagged,
            )
        if box:
            da = _geography.within_box(da, box)
        if self.daily:
            da = daily.to_daily(da, self.daily)
        return daily.daily_record(da, self.start, self.end)

    def files(self) -> list[Path]:
        return files_of(self.source)

    def attrs(self) -> dict[str, str]:
        return {name: value for name in ("bbox", "daily") if (value := getattr(self, name))}

    def recorded(self) -> dict[str, Any]:
        """What tells one run on these files from another."""
        return {name: value for name, value in vars(self).items() if name != "source"}
