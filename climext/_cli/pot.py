"""`climext pot`."""

from typing import Any

import click
import xarray as xr

from climext._cli import console
from climext._cli.invocation import Invocation
from climext._cli.source import analysis_options
from climext._report.page import Report
from climext._series import cells
from climext._study import extremes

_PERIODS = (10.0, 50.0, 100.0)


def _numbers(_: object, option: click.Parameter, given: tuple[str, ...]) -> tuple[float, ...]:
    try:
        return tuple(sorted({float(part) for text in given for part in text.split(",")}))
    except ValueError:
        raise click.BadParameter(f"{' '.join(given)} is not a list such as 10,100.") from None


@click.command()
@analysis_options
@click.option(
    "--period",
    "periods",
    multiple=True,
    callback=_numbers,
    metavar="YEARS",
    help="Return periods to give levels for.  [default: 10,50,100]",
)
@click.option(
    "--value",
    "values",
    multiple=True,
    callback=_numbers,
    metavar="X",
    help="Values to give return periods for.",
)
@click.option("--full", is_flag=True, help="On a grid, keep every cell's peaks.")
def pot(periods: tuple[float, ...], **given: Any) -> None:
    """Choose a threshold and K by the test, fit the peaks, and give return levels.

    SOURCE is as for `study`, and is taken in its own units. On a grid, each cell gets its own pair.
    """
    call = Invocation.of(periods=periods or _PERIODS, **given)
    with console.data_warnings() as warnings:
        da, axis = call.selection.open()
        settings = extremes.PotSettings(dim=axis.dim, **call.options)
        if not cells.is_field(da, axis.dim):
            result = extremes.at_station(cells.only_series(da, axis.dim), settings)
            call.output.publish(result, _report, warnings)
            return
        plan = extremes.plan(da, axis, settings)
        with call.in_blocks("pot", plan) as result:
            call.output.publish(extremes.finish(result, plan, settings), _report, warnings)


def _report(result: xr.Dataset) -> Report:
    from climext._report.pot import pot_report  # loads matplotlib

    return pot_report(result)
